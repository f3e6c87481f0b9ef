"""How much more often closely tied pairs share a burst than their cells' own firing predicts.

Within a class of burst sizes, a pair is expected to share ``a_i a_j`` bursts, where the ``a`` match
how often each cell joins one. The strength is the slope of ``shared / expected - 1`` on the tie. It
is a sum over bursts, and all epochs weigh a pair alike, so a unit that is seen less in one of them
changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from cofire.measures.replayed_assemblies.sleep import sleep_timeline
from cofire.measures.strength import thresholds
from cofire.measures.strength.bursts import Bursts
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.stats.drift import SlowEstimate, Timeline, slow_estimate

_TINY = 1e-12


@dataclass(frozen=True)
class Terms:
    """By burst: its terms of the strength (at the peak, then in each flank), and its weight.

    `by_unit` shares the strength out among the units.
    """

    times: FloatArray
    values: FloatArray
    weights: FloatArray
    by_unit: FloatArray

    def part(self, bursts: slice) -> "Terms":
        weights = self.weights[bursts]
        share = weights.sum() + _TINY
        return Terms(self.times[bursts], self.values[bursts] / share, weights / share, self.by_unit)

    @cached_property
    def _blocks(self) -> tuple[Timeline, np.ndarray, FloatArray]:
        used = self.weights > 0
        n_blocks = min(thresholds.BLOCKS, max(int(used.sum()) // 2, 1))
        block = (np.cumsum(used) - 1).clip(0) * n_blocks // max(int(used.sum()), 1)
        weights = np.bincount(block, self.weights).astype(np.float64) + _TINY
        times = np.bincount(block, self.times) / np.bincount(block)
        return sleep_timeline(times, weights), block, weights

    def series(self, column: int) -> tuple[Timeline, FloatArray]:
        timeline, block, weights = self._blocks
        return timeline, np.bincount(block, self.values[:, column]) / weights

    def estimate(self, slow: bool = True) -> SlowEstimate:
        """Without `slow` fluctuation, the error is that of this very stretch of time."""
        estimate = slow_estimate(self.values[:, 0].sum(), self.series(0))
        return estimate if slow else estimate.steady


def gain(pre: Terms, post: Terms, column: int = 0, factor: float = 1.0) -> SlowEstimate:
    """The later strength less `factor` times the earlier."""
    timeline, earlier = pre.series(column)
    before, after = factor * pre.values[:, column].sum(), post.values[:, column].sum()
    both = (timeline, factor * earlier), post.series(column)
    return slow_estimate(after - before, *both)


def strength_terms(
    ties: FloatArray, usable: BoolArray, epochs: Sequence[Bursts], kinds: Sequence[BoolArray] = ()
) -> list[Terms] | None:
    """In percent, for each epoch; ``None`` if their bursts hold no pairs to compare.

    `kinds` are sets of pairs, such as those within a region, whose common level does not count.
    """
    sizes = np.concatenate([bursts.sizes for bursts in epochs])
    cuts = np.arange(1, thresholds.SIZE_CLASSES) / thresholds.SIZE_CLASSES
    edges = np.unique(np.r_[sizes.min(), np.quantile(sizes, cuts, method="higher"), np.inf])
    terms = [
        Terms(b.times, np.zeros((len(b), len(b.active))), np.zeros(len(b)), np.zeros(len(ties)))
        for b in epochs
    ]
    total = 0.0
    for low, high in pairwise(edges):
        chosen = [(bursts.sizes >= low) & (bursts.sizes < high) for bursts in epochs]
        if min(rows.sum() for rows in chosen) < 2:
            continue
        expected = [
            _expected(b.active[0, rows].sum(0)) for b, rows in zip(epochs, chosen, strict=True)
        ]
        # The harmonic mean is how precisely a pair's ratios can be compared.
        weights = usable * (sizes[(sizes >= low) & (sizes < high)].mean() - 1)
        weights = weights / sum(1 / (counts + _TINY) for counts in expected)
        residual = _beyond_cells(ties, weights, kinds)
        information = float((weights * residual**2).sum())
        total += information
        for epoch, bursts, rows, counts in zip(terms, epochs, chosen, expected, strict=True):
            _add(epoch, bursts, rows, weights * residual / (counts + _TINY))
            epoch.weights[rows] = information / rows.sum()
    if total < 1e-6:
        return None
    return [
        Terms(t.times, 100 * t.values / total, t.weights / total, 100 * t.by_unit / total)
        for t in terms
    ]


def _add(terms: Terms, bursts: Bursts, rows: BoolArray, kernel: FloatArray) -> None:
    # Over the partners of one cell, the weights of a burst add up to one.
    shares = 1 / (bursts.sizes[rows] - 1)
    active = bursts.active[0, rows].astype(np.float32)
    pull = active @ kernel.astype(np.float32)
    terms.by_unit[:] += shares @ (pull * active)
    terms.values[rows, 0] = shares * (pull * active).sum(axis=1, dtype=np.float64)
    pull -= pull.mean(axis=0)  # cells have other rates outside bursts
    for flank in range(1, len(bursts.active)):
        terms.values[rows, flank] = shares * (pull * bursts.active[flank, rows]).sum(axis=1) / 2


def _expected(joined: np.ndarray) -> FloatArray:
    """``a_i a_j``, such that each cell's sum over the others is the bursts that it joined."""
    factors = joined / np.sqrt(joined.sum() + _TINY)
    for _ in range(40):
        factors = (factors + joined / (factors.sum() - factors + _TINY)) / 2
    return np.outer(factors, factors)


def _beyond_cells(ties: FloatArray, weights: FloatArray, kinds: Sequence[BoolArray]) -> FloatArray:
    """The ties, less what a term for each of the two cells and for each kind of pair explains."""
    sums = weights.sum(axis=1)
    normal = np.diag(sums + 1e-9 * sums.max() + _TINY) + weights
    layers = np.array([ties, *kinds], dtype=np.float64)
    terms = np.linalg.solve(normal, (weights * layers).sum(axis=2).T).T
    layers -= terms[:, :, None] + terms[:, None]
    flat = layers.reshape(len(layers), -1)
    products = (flat[1:] * weights.ravel()) @ flat.T
    # Kinds that the cells' terms explain already leave only rounding, which must not be fitted.
    ridge = 1e-6 * weights.sum() * np.eye(len(kinds))
    return layers[0] - np.tensordot(
        np.linalg.solve(products[:, 1:] + ridge, products[:, 0]), layers[1:], 1
    )
