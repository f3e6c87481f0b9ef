"""The one binning rule.

Bins are half-open and start at each interval's start, and a partial last bin is dropped. A spike
on an edge belongs to the later bin, whatever rounding did to it.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.errors import InputError, UnsuitableOptionError
from cofire.runtime.parallel import kernel
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals
from cofire.spikes.timebase import Time, positive_seconds

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class BinGrid:
    """Bins over intervals: interval ``k`` holds bins ``first_bins[k]:first_bins[k + 1]``."""

    intervals: Intervals
    bin_size: float
    first_bins: IntArray

    @classmethod
    def over(cls, intervals: Intervals, bin_size: Time) -> "BinGrid":
        size = positive_seconds(bin_size, "bin_size")
        per_interval = np.floor((intervals.durations + intervals._tolerance) / size)
        if per_interval.sum() > 2**53:
            raise UnsuitableOptionError(
                f"bin_size is {size:g} s, too small to count with. Give a wider bin.",
                option="bin_size",
            )
        return cls(intervals, size, np.append(0, np.cumsum(per_interval)).astype(np.int64))

    @property
    def n_bins(self) -> int:
        return int(self.first_bins[-1])

    def interval_of(self, bins: IntArray) -> IntArray:
        return np.searchsorted(self.first_bins, bins, side="right") - 1

    def centers(self, bins: IntArray | None = None) -> FloatArray:
        """The middle of each bin, or of the given ones, in seconds."""
        bins = np.arange(self.n_bins) if bins is None else bins
        interval = self.interval_of(bins)
        within = bins - self.first_bins[interval]
        return self.intervals.starts[interval] + (within + 0.5) * self.bin_size

    def locate(self, times: FloatArray) -> IntArray:
        """The bin of each time, or -1. Quickest on runs of sorted times."""
        times = np.require(times, np.float64, ("C", "W"))  # one type, so one compiled kernel
        bins, starts = (
            np.empty(len(times), dtype=np.int64),
            np.append(self.intervals.starts, np.inf),
        )
        _locate(times, starts, self.first_bins, self.bin_size, self.intervals._tolerance, bins)
        return bins

    def bins_before(self, times: FloatArray) -> IntArray:
        """How many bins have their middle before each time, without listing the bins."""
        low, high = np.zeros(len(times), np.int64), np.full(len(times), self.n_bins)
        for _ in range(self.n_bins.bit_length()):
            middle = np.minimum((low + high) // 2, self.n_bins - 1)
            before = self.centers(middle) < times
            low, high = np.where(before, middle + 1, low), np.where(before, high, middle)
        return low


@dataclass(frozen=True, eq=False)
class Binned:
    """Sparse counts: unit ``i`` has ``counts[k]`` spikes in ``bins[k]``, for its slice of offsets.

    Memory follows the number of spikes, not bins times units.
    """

    grid: BinGrid
    unit_ids: IntArray
    offsets: IntArray
    bins: IntArray
    counts: IntArray

    @property
    def n_bins(self) -> int:
        return self.grid.n_bins

    @property
    def n_units(self) -> int:
        return len(self.unit_ids)

    @property
    def active_bins(self) -> IntArray:
        """The number of bins in which each unit fires."""
        return np.diff(self.offsets)

    def matrix(self, binary: bool = False) -> "csr_array":
        """Units by bins, as floats."""
        from scipy.sparse import csr_array

        values = np.ones(len(self.bins)) if binary else self.counts.astype(np.float64)
        return csr_array((values, self.bins, self.offsets), shape=(self.n_units, self.n_bins))

    def frequencies(self) -> FloatArray:
        """The share of bins in which a unit fires on the diagonal, and a pair off it."""
        active = self.matrix(binary=True)
        return (active @ active.T).toarray() / max(self.n_bins, 1)

    def take(self, positions: IntArray) -> "Binned":
        """The units at these positions."""
        rows = [np.arange(self.offsets[index], self.offsets[index + 1]) for index in positions]
        entries = np.concatenate([np.empty(0, dtype=np.int64), *rows])
        return replace(
            self,
            unit_ids=self.unit_ids[positions],
            offsets=np.cumsum([0, *map(len, rows)], dtype=np.int64),
            bins=self.bins[entries],
            counts=self.counts[entries],
        )


def bin_spikes(spikes: Spikes, bin_size: Time) -> Binned:
    """Count spikes in bins over their support."""
    grid = BinGrid.over(spikes.support, bin_size)
    if spikes.resolution is not None:
        ratio = grid.bin_size / spikes.resolution
        if round(ratio) < 1 or abs(ratio - round(ratio)) > 1e-6:
            raise InputError(
                f"The input is binned at {spikes.resolution:g} s, which does not divide the "
                f"{grid.bin_size:g} s asked for. Pass a multiple as bin_size, or the spike trains."
            )
    bins, offsets = grid.locate(spikes.times), np.zeros(len(spikes) + 1, dtype=np.int64)
    counts = np.empty_like(bins)
    _tally(bins, spikes.offsets, offsets, counts)
    return Binned(grid, spikes.unit_ids, offsets, bins[: offsets[-1]], counts[: offsets[-1]])


@kernel
def _locate(
    times: FloatArray,
    starts: FloatArray,
    first_bins: IntArray,
    size: float,
    tolerance: float,
    bins: IntArray,
) -> None:
    """Fill `bins`. The intervals' `starts` end with infinity."""
    start, following, first, length = np.inf, np.inf, 0, 0
    for index in range(len(times)):
        time = times[index] + tolerance
        if not start <= time < following:
            interval, later = -1, len(starts) - 1
            while later - interval > 1:  # np.searchsorted would take a second to compile
                middle = (interval + later) // 2
                if starts[middle] <= time:
                    interval = middle
                else:
                    later = middle
            if interval < 0:
                bins[index] = -1
                continue
            start, following, first = starts[interval], starts[later], first_bins[interval]
            length = first_bins[interval + 1] - first
        within = (time - start) / size
        bins[index] = first + int(within) if within < length else -1


@kernel
def _tally(bins: IntArray, spike_offsets: IntArray, offsets: IntArray, counts: IntArray) -> None:
    """Turn each spike's bin into each unit's distinct bins, in place, and count their spikes."""
    filled = 0
    for unit in range(len(spike_offsets) - 1):
        previous = -1
        for spike in range(spike_offsets[unit], spike_offsets[unit + 1]):
            current = bins[spike]
            if current < 0:
                continue
            if current == previous:
                counts[filled - 1] += 1
            else:
                bins[filled] = previous = current
                counts[filled] = 1
                filled += 1
        offsets[unit + 1] = filled
