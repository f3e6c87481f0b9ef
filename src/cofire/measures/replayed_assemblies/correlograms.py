"""Cross-correlograms of all pairs, and what each pair's local firing rates predict."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from cofire.measures.replayed_assemblies import thresholds
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import kernel, parallel_map
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals
from cofire.spikes.pooling import pooled_spikes

_COUNTS_PER_JOB = 2**20


def cut_pieces(time: Intervals, origin: float) -> Intervals:
    """Cut at multiples of `PIECE` from `origin`, so that moving an epoch changes its ends alone."""
    rows: list[tuple[float, float]] = []
    piece = thresholds.PIECE
    for start, stop in time.merged():
        if stop - start >= thresholds.SHORTEST_PIECE:
            first, last = np.ceil((start - origin) / piece + 0.5), (stop - origin) / piece - 0.5
            rows += pairwise([start, *(origin + piece * np.arange(first, last)), stop])
    return Intervals(rows)


def first_of_bursts(spikes: Spikes, interval: float) -> Spikes:
    """Without the spikes that come within `interval` of the last one that is kept."""
    kept = np.flatnonzero(_after_pause(spikes.times, spikes.offsets, interval))
    return replace(spikes, times=spikes.times[kept], offsets=np.searchsorted(kept, spikes.offsets))


@kernel
def _after_pause(times: FloatArray, offsets: IntArray, interval: float) -> BoolArray:
    kept = np.zeros(len(times), dtype=np.bool_)
    for unit in range(len(offsets) - 1):
        last = -np.inf
        for spike in range(offsets[unit], offsets[unit + 1]):
            if times[spike] - last >= interval:
                kept[spike], last = True, times[spike]
    return kept


@dataclass(frozen=True)
class Stream:
    """All units' spikes in time order. Those of piece p are ``bounds[p]:bounds[p + 1]``."""

    times: FloatArray
    units: IntArray
    bounds: IntArray
    pieces: Intervals
    counts: FloatArray  # piece by unit

    @classmethod
    def of(cls, spikes: Spikes, pieces: Intervals) -> "Stream":
        n_units = len(spikes)
        times, units = pooled_spikes(replace(spikes, inferred=True).restrict(pieces))
        piece = pieces.index(times)
        counts = np.bincount(piece * n_units + units, minlength=len(pieces) * n_units)
        bounds = np.searchsorted(piece, np.arange(len(pieces) + 1))
        by_piece = counts.reshape(len(pieces), n_units).astype(np.float64)
        return cls(times, units.astype(np.int64), bounds, pieces, by_piece)

    def correlograms(self, step: float, n_lags: int, edges: IntArray | None = None) -> np.ndarray:
        """``[block, a, b, k]`` counts b's spikes from k to k + 1 steps after a's, within a piece.

        Blocks are the pieces between `edges`; by default there is one, of all pieces.
        """
        edges = np.array([0, len(self.pieces)]) if edges is None else edges
        bounds, n_units = self.bounds[edges[0] : edges[-1] + 1], self.counts.shape[1]
        times, units = self.times[bounds[0] : bounds[-1]], self.units[bounds[0] : bounds[-1]]
        ends = np.repeat(bounds[1:] - bounds[0], np.diff(bounds))
        rows = np.repeat(np.arange(len(edges) - 1), np.diff(self.bounds[edges])) * n_units + units
        counts = np.zeros(((len(edges) - 1) * n_units, n_units, n_lags), dtype=np.float32)
        # Row by row, the counts that are written stay in the processor's cache.
        order = np.argsort(rows.astype(np.min_scalar_type(len(counts))), kind="stable")
        rows_per_job = max(_COUNTS_PER_JOB // (n_units * n_lags), 1)
        cuts = np.searchsorted(rows[order], np.arange(rows_per_job, len(counts), rows_per_job))
        parallel_map(
            lambda leaders: _count_followers(times, units, rows, ends, leaders, step, counts),
            np.split(order, cuts),
        )
        return counts.reshape(-1, n_units, n_units, n_lags)

    def chance(self, pieces: slice = slice(None)) -> FloatArray:
        """Two matrices c: chance gives a pair ``c[0] - c[1] * |lag|`` counts per second of lag."""
        counts, rates = self.counts[pieces], self.rates[pieces]
        return np.array([rates.T @ counts, rates.T @ rates])

    @cached_property
    def rates(self) -> FloatArray:
        return self.counts / self.pieces.durations[:, None]


@kernel
def _count_followers(
    times: FloatArray,
    units: IntArray,
    rows: IntArray,
    ends: IntArray,
    leaders: IntArray,
    step: float,
    counts: np.ndarray,
) -> None:
    n_lags, per_second = counts.shape[2], 1 / step
    for leader in leaders:
        row, start = counts[rows[leader]], times[leader]
        for follower in range(leader + 1, ends[leader]):
            lag = int((times[follower] - start) * per_second)
            if lag >= n_lags:
                break
            row[units[follower], lag] += 1


def lag_centers(step: float, n_lags: int) -> FloatArray:
    """The lags of a correlogram that runs `n_lags` steps to either side."""
    return (np.arange(-n_lags, n_lags) + 0.5) * step


def both_sides(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    """One correlogram from the counts of b after a, and of a after b."""
    return np.concatenate([backward[..., ::-1], forward], axis=-1)


def triangles(lags: FloatArray, centers: FloatArray, width: float) -> FloatArray:
    """Weights over `lags`, a column per centre, that fall from 1 to 0 at `width` from it."""
    return np.clip(1 - np.abs(lags[:, None] - centers) / width, 0, None)


def chance_counts(chance: FloatArray, lags: FloatArray, weights: FloatArray) -> FloatArray:
    """What `Stream.chance` gives for each column of weights over `lags`, on a new last axis."""
    step = lags[1] - lags[0]
    return step * (
        chance[0][..., None] * weights.sum(0) - chance[1][..., None] * (np.abs(lags) @ weights)
    )
