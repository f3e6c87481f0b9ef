"""Candidate events, and the spikes in them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cofire.measures.trajectories import thresholds as limits
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.spikes.container import Spikes
from cofire.spikes.events import SLEEPS
from cofire.spikes.intervals import Intervals
from cofire.spikes.movement import STEP, Motion

_GRID = 0.005  # seconds between the samples of the pooled rate
_ROUNDING = 1e-9  # seconds; a spike on an edge goes to the later side


def pauses(task: Intervals, motion: Motion | None) -> Intervals:
    """Unlike `Motion.still`, these include halts of a second or two, as at a reward."""
    if motion is None:
        return task
    times = motion.speed.times[motion.speed.values <= motion.still_speed]
    return Intervals(np.round(times[:, None] + [-STEP / 2, STEP / 2], 6)).merged() & task


def too_few_ripples(peaks: FloatArray, searched: Mapping[str, Intervals]) -> bool:
    """Whether they are a sample, or lacking in one sleep, which would make the sleeps unlike."""
    return any(
        np.count_nonzero(time.contains(peaks)) < limits.LEAST_RIPPLE_RATE * time.duration
        for name, time in searched.items()
        if name in SLEEPS
    )


def find_bursts(spikes: Spikes, searched: Mapping[str, Intervals], peaks: FloatArray) -> FloatArray:
    """Rows of start and stop: raised pooled firing that peaks high enough or holds a ripple."""
    times = [time for time in searched.values() if time]
    rates = [_pooled_rate(spikes, time) for time in times]
    pooled = np.concatenate([np.empty(0, np.float32), *(rate[inside] for rate, inside in rates)])
    if not len(pooled):
        return np.empty((0, 2))
    mean, spread = pooled.mean(dtype=np.float64), pooled.std(dtype=np.float64)
    bursts, peaks = [], np.sort(peaks)
    for time, (rate, inside) in zip(times, rates, strict=True):
        raised = inside & (rate > mean + limits.BURST_EDGE * spread)
        steps = np.flatnonzero(np.diff(raised, prepend=False, append=False)).reshape(-1, 2)
        rows, lengths = time.start + _GRID * steps, np.round(_GRID * np.diff(steps)[:, 0], 6)
        high = np.flatnonzero(rate > mean + limits.BURST_PEAK * spread)
        marked = np.diff(np.searchsorted(high, steps)) + np.diff(np.searchsorted(peaks, rows))
        sized = (lengths >= limits.SHORTEST_EVENT) & (lengths <= limits.LONGEST_EVENT)
        bursts.append(rows[sized & (marked[:, 0] > 0)])
    return np.unique(np.vstack(bursts), axis=0)


def _pooled_rate(spikes: Spikes, time: Intervals) -> tuple[np.ndarray, BoolArray]:
    """From the first start to the last stop, and which of its samples lie in that time."""
    from scipy.ndimage import gaussian_filter1d

    n_steps = int((time.stop - time.start) / _GRID)
    counts = np.zeros(n_steps + 1, np.float32)
    for train in spikes:
        within = train[slice(*np.searchsorted(train, [time.start, time.stop]))]
        np.add.at(counts, ((within - time.start) / _GRID).astype(np.int64), np.float32(1))
    inside = np.zeros(n_steps + 1, dtype=bool)
    for start, stop in (time.to_array() - time.start) / _GRID:
        inside[int(np.ceil(start)) : int(stop)] = True
    return gaussian_filter1d(counts, limits.BURST_SMOOTHING / _GRID), inside


@dataclass(frozen=True, eq=False)
class Firing:
    """The spikes of all events, in order of event and time. Events may overlap."""

    n_events: int
    n_cells: int
    event: IntArray
    cell: IntArray
    delay: FloatArray

    @classmethod
    def of(cls, spikes: Spikes, events: FloatArray) -> "Firing":
        parts = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        for cell, train in enumerate(spikes):
            first, last = np.searchsorted(train, events.T - _ROUNDING)
            counts = last - first
            event = np.repeat(np.arange(len(events)), counts)
            rows = np.arange(len(event)) + (last - np.cumsum(counts))[event]
            parts.append((event, np.full(len(event), cell), train[rows] - events[event, 0]))
        event, cells, delay = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((delay, event))
        return cls(len(events), len(spikes), event[order], cells[order], delay[order])

    def bins(self, bin_size: float) -> IntArray:
        return ((self.delay + _ROUNDING) / bin_size).astype(np.int64)

    def counts(self) -> np.ndarray:
        """Events by cells."""
        counts = np.zeros((self.n_events, self.n_cells), np.float32)
        np.add.at(counts.reshape(-1), self.event * self.n_cells + self.cell, np.float32(1))
        return counts

    def keeping(self, spikes: BoolArray) -> "Firing":
        kept = self.event[spikes], self.cell[spikes], self.delay[spikes]
        return Firing(self.n_events, self.n_cells, *kept)

    def can_be_scored(self, bin_size: float) -> BoolArray:
        opens = (np.diff(self.event, prepend=-1) > 0) | (
            np.diff(self.bins(bin_size), prepend=-1) > 0
        )
        enough = np.bincount(self.event[opens], minlength=self.n_events) >= limits.LEAST_BINS
        return enough & (np.count_nonzero(self.counts(), axis=1) >= limits.LEAST_ACTIVE)
