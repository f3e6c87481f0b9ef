"""When an assembly is active: the share of its members that fire within one window."""

from dataclasses import dataclass

import numpy as np

from cofire.measures.replayed_assemblies import thresholds
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import kernel
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes
from cofire.spikes.timecourse import TimeCourse

_STEP = 0.05
_MOST_SAMPLES = 2_000_000


@dataclass(frozen=True)
class Activity:
    """For each spike of a member, less its lag: the members that fire in the window it opens."""

    times: FloatArray
    n_active: IntArray
    window: float
    threshold: int
    members: Spikes

    @classmethod
    def of(cls, members: Spikes, lags: FloatArray, timescale: float) -> "Activity":
        units = np.repeat(np.arange(len(members)), members.counts)
        times, window = members.times - lags[units], thresholds.WINDOW_SCALES * timescale
        order = np.argsort(times, kind="stable")
        n_active = _count_active(times[order], units[order], len(members), window)
        rates = members.counts / members.support.duration
        return cls(times[order], n_active, window, _threshold(rates, window), members)

    def events(self) -> tuple[FloatArray, FloatArray]:
        """The start of each event, and the share of members in it. Events do not overlap."""
        high = np.flatnonzero(self.n_active >= self.threshold)
        strongest_first = np.argsort(-self.n_active[high], kind="stable")
        kept = high[_apart(self.times[high], strongest_first, self.window)]
        return self.times[kept], self.n_active[kept] / len(self.members)

    def series(self) -> TimeCourse:
        support = self.members.support.merged()
        step = _STEP * np.ceil(support.duration / _STEP / _MOST_SAMPLES)
        grid = BinGrid.over(support, float(step))
        bins = grid.locate(self.times + self.window / 2)
        values = np.zeros(grid.n_bins, dtype=np.float32)
        np.maximum.at(values, bins[bins >= 0], self.n_active[bins >= 0].astype(np.float32))
        return TimeCourse(grid.centers(), values / len(self.members), float(step))


def _threshold(rates: FloatArray, window: float) -> int:
    """The fewest members, from three, that chance seldom brings together; at most all."""
    chances = np.ones(1)
    for firing in -np.expm1(-rates * window):
        chances = np.convolve(chances, [1 - firing, firing])
    # Any of the k spikes may open the window.
    per_second = np.cumsum((chances * np.arange(len(chances)))[::-1])[::-1] / window
    fewest = int(np.count_nonzero(per_second > thresholds.CHANCE_EVENTS))
    return min(max(fewest, thresholds.LEAST_EVENT_MEMBERS), len(rates))


@kernel
def _count_active(times: FloatArray, units: IntArray, n_units: int, window: float) -> IntArray:
    inside, active_counts = np.zeros(n_units, dtype=np.int64), np.zeros(len(times), dtype=np.int64)
    end, n_active = 0, 0
    for start in range(len(times)):
        while end < len(times) and times[end] < times[start] + window:
            n_active += inside[units[end]] == 0
            inside[units[end]] += 1
            end += 1
        active_counts[start] = n_active
        inside[units[start]] -= 1
        n_active -= inside[units[start]] == 0
    return active_counts


@kernel
def _apart(times: FloatArray, order: IntArray, window: float) -> BoolArray:
    kept, blocked = np.zeros(len(times), dtype=np.bool_), np.zeros(len(times), dtype=np.bool_)
    for index in order:
        if not blocked[index]:
            kept[index] = True
            first = np.searchsorted(times, times[index] - window, side="right")
            blocked[first : np.searchsorted(times, times[index] + window)] = True
    return kept
