"""Place and speed as variables: each step of the task falls in one of their bins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cofire.measures.coding import thresholds
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.spikes.binning import BinGrid
from cofire.spikes.movement import Motion
from cofire.stats.consistency import Evidence, consistency

POSITION, SPEED = "position", "speed"


def tuning(counts: FloatArray, bins: IntArray, smoothing: FloatArray) -> FloatArray:
    """For each step, the events that its bin leads one to expect. Steps in no bin are -1."""
    known, mean = bins >= 0, counts.mean() + 1e-9
    events, steps = (
        np.bincount(bins[known], weights, len(smoothing)) @ smoothing
        for weights in (counts[known], None)
    )
    # Half an event at the mean rate keeps a bin that was hardly visited from deciding.
    return np.where(known, ((events + 0.5) / (steps + 0.5 / mean))[bins], mean)


@dataclass(frozen=True)
class Binned:
    """`bins` has each step's bin, or -1 where it is unknown. `edges` has those of each axis."""

    name: str
    bins: IntArray
    edges: tuple[FloatArray, ...]
    width: float  # of the smoothing, in bins

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @cached_property
    def smoothing(self) -> FloatArray:
        points = np.indices(self.shape).reshape(len(self.shape), -1).T
        return np.exp(-((points[:, None] - points) ** 2).sum(axis=2) / (2 * self.width**2))

    @cached_property
    def _cells(self) -> tuple[IntArray, int]:
        """Each known step's place in a table by block and bin, and the number of blocks."""
        steps = np.flatnonzero(self.bins >= 0)
        wanted = len(steps) * thresholds.STEP / thresholds.BLOCK
        n_blocks = int(np.clip(wanted, thresholds.FEWEST_BLOCKS, thresholds.MOST_BLOCKS))
        blocks = np.arange(len(steps)) * n_blocks // len(steps)
        return blocks * len(self.smoothing) + self.bins[steps], n_blocks

    def _by_block(self, by_step: FloatArray) -> FloatArray:
        cells, n_blocks = self._cells
        sums = np.bincount(cells, by_step[self.bins >= 0], n_blocks * len(self.smoothing))
        return sums.astype(np.float64).reshape(n_blocks, -1)

    def test(self, counts: FloatArray, expected: FloatArray) -> Evidence:
        size, p_value = consistency(
            self._by_block(counts), self._by_block(expected), self.smoothing
        )
        caution = thresholds.PLACE_CAUTION if self.name == POSITION else 1
        return Evidence(size, min(caution * p_value, 1.0))

    def expectation(self, counts: FloatArray) -> FloatArray:
        return tuning(counts, self.bins, self.smoothing**2)

    @cached_property
    def occupancy(self) -> FloatArray:
        """Seconds in each bin."""
        return thresholds.STEP * self._by_block(np.ones(len(self.bins))).sum(axis=0)

    def rates(self, counts: FloatArray) -> FloatArray:
        """Events per minute spent in each bin; NaN where the animal hardly was."""
        events, seconds = (
            self._by_block(counts).sum(axis=0) @ self.smoothing,
            self.occupancy @ self.smoothing,
        )
        seen = (self.occupancy > 0) & (seconds >= thresholds.LEAST_OCCUPANCY)
        return np.where(seen, 60 * events / (seconds + 1e-12), np.nan).reshape(self.shape)


def place_and_speed(motion: Motion | None, grid: BinGrid) -> list[Binned]:
    """Those of the two that vary in the task."""
    if motion is None:
        return []
    times = grid.centers()
    tracked = motion.tracked.contains(times)
    if tracked.sum() * thresholds.STEP < thresholds.FEWEST_BLOCKS * thresholds.BLOCK / 2:
        return []
    nearest = np.searchsorted(motion.speed.times, times[tracked] - thresholds.STEP / 2)
    nearest = np.minimum(nearest, len(motion.speed) - 1)
    places, speeds = motion.place.values[nearest], motion.speed.values[nearest]
    moving = speeds[speeds > motion.still_speed]
    if len(moving) * thresholds.STEP < thresholds.BLOCK:
        return []

    def binned(name: str, values: FloatArray, edges: list[FloatArray], width: float) -> Binned:
        along = [
            np.searchsorted(cuts[1:-1], axis) for cuts, axis in zip(edges, values.T, strict=True)
        ]
        bins = np.full(len(times), -1)
        bins[tracked] = np.ravel_multi_index(along, [len(cuts) - 1 for cuts in edges])
        return Binned(name, bins, tuple(edges), width)

    low, high = np.percentile(places, [0.2, 99.8], axis=0)
    size = (high - low).max() / thresholds.PLACE_BINS or 1.0
    counts = np.maximum(np.ceil((high - low) / size - 1e-6), 1)
    sides = [start + size * np.arange(count + 1) for start, count in zip(low, counts, strict=True)]
    paces = np.unique(
        np.r_[0, np.quantile(moving, np.linspace(0, 0.99, thresholds.SPEED_BINS + 1))]
    )
    return [binned(POSITION, places, sides, 1.0), binned(SPEED, speeds[:, None], [paces], 0.6)]
