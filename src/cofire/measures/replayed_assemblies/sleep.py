"""A group's joint firing in a sleep, less what the rest of the population predicts for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.correlograms import (
    Stream,
    both_sides,
    chance_counts,
    lag_centers,
    triangles,
)
from cofire.measures.replayed_assemblies.pair_scores import shrunk_loadings
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import parallel_map
from cofire.stats.drift import Timeline

_MOST_BLOCKS = 40
_COUNTS_AT_ONCE = 2**19
_TINY = 1e-9
# The columns of `Template.weights`; the flanks follow.
PEAK, WINDOW = 0, 1


@dataclass(frozen=True)
class Template:
    """A pattern to look for: members by position, their lags in steps, and a time scale.

    `pairs` are places in `members`.
    """

    members: IntArray
    steps: IntArray
    timescale: float
    pairs: tuple[IntArray, IntArray]
    flanks: bool = True

    @classmethod
    def of(
        cls, members: IntArray, timescale: float, steps: IntArray | None = None, flanks: bool = True
    ) -> "Template":
        first, second = np.triu_indices(len(members), 1)
        return cls(
            members, 0 * members if steps is None else steps, timescale, (first, second), flanks
        )

    def half_width(self, step: float) -> int:
        """The steps to either side of a pair's own lag that are looked at."""
        if not self.flanks:
            return round(thresholds.WINDOW_SCALES * self.timescale / step)
        farthest = max(self.timescale + thresholds.FLANK_GAP, thresholds.FARTHEST_FLANK)
        return round((farthest + self.timescale) / step)

    def weights(self, step: float) -> FloatArray:
        """Over lags from a pair's own: a triangle, a plain window, and triangles in the flanks."""
        width, lags = self.timescale, lag_centers(step, self.half_width(step))
        nearest = max(width + thresholds.FLANK_GAP, thresholds.SLOW_LAG)
        farthest = max(nearest, thresholds.FARTHEST_FLANK)
        centers = np.arange(nearest, farthest + _TINY, max(width / 2, 0.01))
        flanks = triangles(np.abs(lags), centers if self.flanks else centers[:0], width) / 2
        window = np.abs(lags) < thresholds.WINDOW_SCALES * width
        return np.column_stack([triangles(lags, np.zeros(1), width), window, flanks])


@dataclass(frozen=True)
class Counts:
    """What one epoch holds, with blocks of time on the first axis of every array.

    `pairs` are the correlograms of the pairs asked for, and `rest` each unit's summed correlogram
    with the reference units. Each has its `Stream.chance` beside it, on the second axis.
    """

    step: float
    slots: IntArray
    pairs: np.ndarray
    pairs_chance: FloatArray
    rest: np.ndarray
    rest_chance: FloatArray
    rest_variance: FloatArray
    unit_weights: FloatArray
    durations: FloatArray
    ripples: FloatArray
    timeline: Callable[[int], Timeline]  # of that many blocks, from the first


def sleep_timeline(times: FloatArray, precisions: FloatArray, most_stretch: float = 1) -> Timeline:
    """A brief sleep cannot show a slow fluctuation, and allowing for it unseen leaves no power.

    A long one can show a slower one, so the memories grow with it, by up to `most_stretch`.
    """
    span = max(float(np.ptp(times)), thresholds.PIECE)
    shown = max(span / (2 * thresholds.LONG_MEMORY), 1)
    stretch = min((span / thresholds.SHOWS_FLUCTUATION) ** 2, shown, most_stretch)
    memories = thresholds.SHORT_MEMORY, thresholds.MEMORY, thresholds.LONG_MEMORY
    return Timeline(times, precisions, [stretch * memory for memory in memories])


def block_bounds(start: int, stop: int) -> IntArray:
    """Where blocks of consecutive pieces begin, and the end of the last."""
    return np.linspace(start, stop, min(stop - start, _MOST_BLOCKS) + 1).round().astype(np.int64)


def count_blocks(
    stream: Stream,
    edges: IntArray,
    templates: list[Template],
    step: float,
    reference: BoolArray,
    ripples: FloatArray,
) -> Counts:
    """Count in the blocks of pieces between `edges`. `reference` marks the pairs in no group."""
    wanted = np.zeros(reference.shape, dtype=bool)
    for template in templates:
        a, b = (template.members[places] for places in template.pairs)
        wanted[a, b] = wanted[b, a] = True
    n_lags = max(pattern.half_width(step) + int(np.ptp(pattern.steps)) for pattern in templates)
    rates = stream.counts.sum(0) / stream.pieces.duration
    # Without weights, the few fastest units would be the population.
    unit_weights = 1 / np.sqrt(rates + np.median(rates) + _TINY)
    first, second = np.nonzero(wanted)
    slots = np.full(wanted.shape, -1)
    slots[first, second] = np.arange(len(first))
    others = reference * unit_weights
    narrow = others.astype(np.float32)

    def of_blocks(batch: IntArray) -> tuple[np.ndarray, ...]:
        counts = stream.correlograms(step, n_lags, batch)
        chance = np.array([stream.chance(slice(*bounds)) for bounds in pairwise(batch)])
        # Folded about zero, since which of two units leads is no part of the population's state.
        rest = (narrow[:, None] @ counts + narrow[:, None] @ counts.swapaxes(1, 2))[:, :, 0] / 2
        pairs = counts[:, first, second], chance[:, :, first, second]
        return *pairs, rest, (chance * others).sum(3), (chance[:, 0] * others**2).sum(2)

    at_once = max(_COUNTS_AT_ONCE // (wanted.size * n_lags), 1)
    batches = [edges[start : start + at_once + 1] for start in range(0, len(edges) - 1, at_once)]
    pairs, pairs_chance, rest, rest_chance, variance = map(
        np.concatenate, zip(*parallel_map(of_blocks, batches), strict=True)
    )
    piece = stream.pieces.index(ripples)
    in_piece = np.bincount(piece[piece >= 0], minlength=len(stream.pieces))
    durations, n_ripples = np.add.reduceat([stream.pieces.durations, in_piece], edges[:-1], axis=1)
    middles = (stream.pieces.starts[edges[:-1]] + stream.pieces.stops[edges[1:] - 1]) / 2
    return Counts(
        step,
        slots,
        pairs,
        pairs_chance,
        rest,
        rest_chance,
        variance,
        unit_weights,
        durations,
        n_ripples,
        cache(lambda n: sleep_timeline(middles[:n], durations[:n], thresholds.MOST_STRETCH)),
    )


@dataclass(frozen=True)
class Excess:
    """Per second of sleep. The first axis follows the rows of `select` in `Sums.excess`."""

    beyond: FloatArray  # by pair and column of the weights
    chance: FloatArray  # by pair, the product of the two rates
    synchrony: FloatArray  # the share by which reference pairs exceed chance
    ripple_rate: FloatArray

    @property
    def whole(self) -> "Excess":
        """The first row alone."""
        return Excess(self.beyond[:1], self.chance[:1], self.synchrony[:1], self.ripple_rate[:1])


class Sums:
    """One template's counts in one epoch, by block. Any choice of blocks gives an `Excess`."""

    def __init__(self, counts: Counts, template: Template) -> None:
        step, n_lags = counts.step, counts.pairs.shape[2]
        self.durations, self._ripples = counts.durations, counts.ripples
        self.timeline = counts.timeline
        self._pairs = first, second = template.pairs
        a, b = template.members[first], template.members[second]
        forward, backward = counts.slots[a, b], counts.slots[b, a]
        weights = template.weights(step)
        lags = lag_centers(step, n_lags)
        shape = (len(self.durations), len(first), weights.shape[1])
        self.observed, self.expected, self._all, self._all_expected = np.zeros((4, *shape))
        everyone = counts.unit_weights @ counts.rest
        everyone = both_sides(everyone, everyone)
        all_chance = (counts.rest_chance @ counts.unit_weights).T
        chance = counts.pairs_chance[:, :, forward].transpose(1, 0, 2)

        half = len(weights) // 2
        self.correlogram = np.zeros((len(first), 2 * half))  # by pair, about its own lag
        shifts = template.steps[second] - template.steps[first]
        for shift in np.unique(shifts):
            alike, start, stop = shifts == shift, shift - half, shift + half
            counted = both_sides(
                counts.pairs[:, forward[alike], max(start, 0) : max(stop, 0)],
                counts.pairs[:, backward[alike], max(-stop, 0) : max(-start, 0)],
            )
            seen = slice(n_lags + start, n_lags + stop)
            self.correlogram[alike] = counted.sum(0)
            self.observed[:, alike] = counted @ weights
            self.expected[:, alike] = chance_counts(chance[:, :, alike], lags[seen], weights)
            self._all[:, alike] = (everyone[:, seen] @ weights)[:, None]
            self._all_expected[:, alike] = chance_counts(all_chance, lags[seen], weights)[:, None]
        self.chance = chance[0]
        # Loadings are measured over a wide window, since a narrow one holds few counts.
        near = triangles(lags, np.zeros(1), max(template.timescale, thresholds.SLOW_LAG))
        rest = counts.rest[:, template.members]
        rest_chance = counts.rest_chance[:, :, template.members].transpose(1, 0, 2)
        self._rest = (both_sides(rest, rest) @ near)[..., 0]
        self._rest_expected = chance_counts(rest_chance, lags, near)[..., 0]
        self._rest_variance = counts.rest_variance[:, template.members] * step * (near**2).sum()
        self._overall = (everyone @ near)[:, 0]
        self._overall_expected = chance_counts(all_chance, lags, near)[:, 0]

    def excess(self, select: FloatArray) -> Excess:
        """For each row of `select`, over the blocks that it marks."""

        def total(by_block: FloatArray) -> FloatArray:
            return (select @ by_block.reshape(len(by_block), -1)).reshape(-1, *by_block.shape[1:])

        def rise(observed: FloatArray, expected: FloatArray) -> FloatArray:
            return total(observed - expected) / (total(expected) + _TINY)

        synchrony = rise(self._overall, self._overall_expected)
        variance = (total(self._rest_variance) + _TINY) / (total(self._rest_expected) + _TINY) ** 2
        loadings = shrunk_loadings(
            rise(self._rest, self._rest_expected), synchrony[:, None], variance
        )
        both = loadings[:, self._pairs[0]] * loadings[:, self._pairs[1]]
        shared = both[..., None] * rise(self._all, self._all_expected)
        beyond = total(self.observed) - total(self.expected) * (1 + shared)
        seconds = total(self.durations)
        return Excess(
            beyond / seconds[:, None, None],
            total(self.chance) / seconds[:, None],
            synchrony,
            total(self._ripples) / seconds,
        )
