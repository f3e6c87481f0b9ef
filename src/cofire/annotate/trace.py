"""One channel of LFP with its clock, read piece by piece so that any length fits in memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.checks import require_between
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.intervals import Intervals
from cofire.spikes.timebase import Time, clock, seconds, to_seconds

_TIMES_PER_READ = 2**20
_SAMPLES_PER_KNOT = 256
_LONGEST_JITTER = 0.002  # seconds by which a timestamp may be late without making a gap
_SHORTEST_DROPOUT = 0.05  # seconds for which a live signal never stays constant


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of every sample: linear between knots, in stretches that have no gap."""

    rate: float
    stretches: IntArray  # rows of first sample and one past the last
    knot_samples: IntArray
    knot_times: FloatArray

    @classmethod
    def regular(cls, n_samples: int, rate: float, t_start: float) -> "Clock":
        knots = np.array([0, n_samples])
        return cls(rate, knots[None], knots, t_start + knots / rate)

    @classmethod
    def from_times(cls, times: Any) -> "Clock":
        """The clock of one timestamp per sample. The timestamps are read once and not kept.

        A sample whose time is NaN or infinite belongs to no stretch.
        """
        period, latest = np.nan, -np.inf
        samples, knots, firsts, lasts = [], [], [], []
        for first in range(0, len(times), _TIMES_PER_READ):
            # With a neighbour on each side, which tells whether a stretch goes on there.
            block = to_seconds(times[max(first - 1, 0) : first + _TIMES_PER_READ + 1])
            block = np.where(np.isfinite(block), block, np.nan)
            ends = int(first == 0), int(first + _TIMES_PER_READ >= len(times))
            block = np.pad(block, ends, constant_values=np.nan)
            core, steps = block[1:-1], np.diff(block)
            timed = np.flatnonzero(np.isfinite(core))
            latest = _require_rising(first + timed, core[timed], latest)
            if np.isnan(period) and np.isfinite(steps).any():
                period = float(np.nanmedian(steps))
            joined = steps <= period + max(period / 2, _LONGEST_JITTER)
            opens, closes = timed[~joined[timed]], timed[~joined[timed + 1]]
            rows = np.unique(np.concatenate([timed[::_SAMPLES_PER_KNOT], opens, closes]))
            samples.append(first + rows)
            knots.append(core[rows])
            firsts.append(first + opens)
            lasts.append(first + closes)
        if np.isnan(period):
            raise InputError("No two successive samples of the LFP have a time. Give finite times.")
        knot_samples, knot_times = np.concatenate(samples), np.concatenate(knots)
        edges = np.column_stack([np.concatenate(firsts), np.concatenate(lasts)])
        # The median step is biased where timestamps are rounded; whole stretches are not.
        spans = np.diff(np.interp(edges, knot_samples, knot_times)).sum()
        stretches = edges + np.array([0, 1])
        return cls(float(np.diff(edges).sum() / spans), stretches, knot_samples, knot_times)

    def times(self, samples: Any) -> FloatArray:
        return np.asarray(np.interp(samples, self.knot_samples, self.knot_times))

    def bounds(self, samples: IntArray) -> FloatArray:
        """Start and stop of rows of (first sample, one past the last)."""
        return self.times(samples - [0, 1]) + np.array([0, 1 / self.rate])

    @property
    def covered(self) -> Intervals:
        return Intervals(self.bounds(self.stretches))

    def pieces(self, length: int) -> Iterator[tuple[int, int, int, int]]:
        """Runs of at most `length` samples, each followed by the bounds of its stretch."""
        for begin, end in self.stretches.tolist():
            for first in range(begin, end, length):
                yield first, min(first + length, end), begin, end


def _require_rising(samples: IntArray, times: FloatArray, latest: float) -> float:
    """The last of these times, if they rise from the `latest` before them."""
    times = np.append(latest, times)
    if (bad := np.diff(times) <= 0).any():
        row = int(np.argmax(bad))
        raise InputError(
            f"The LFP's times go from {clock(times[row])} to {clock(times[row + 1])} s at sample "
            f"{samples[row]}. Give finite times that rise, one for each sample."
        )
    return float(times[-1])


@dataclass(frozen=True, eq=False)
class Trace:
    """`samples` is anything with a length that gives numbers when sliced."""

    samples: Any
    clock: Clock

    def read(self, first: int, last: int) -> tuple[FloatArray, BoolArray]:
        """The samples, and which are missing: not finite, or constant as in a dropout.

        Missing samples are bridged by straight lines, so that filters do not ring at them.
        """
        try:
            values = np.array(self.samples[first:last], dtype=np.float64).reshape(last - first)
        except (TypeError, ValueError) as error:
            raise InputError(f"The LFP cannot be read ({error}). Give numbers.") from None
        missing = ~np.isfinite(values)
        repeats = runs(values[1:] == values[:-1])
        for begin, end in repeats[np.diff(repeats)[:, 0] >= _SHORTEST_DROPOUT * self.clock.rate]:
            missing[begin : end + 1] = True
        if missing.all():
            values[:] = 0
        elif missing.any():
            known = np.flatnonzero(~missing)
            values[missing] = np.interp(np.flatnonzero(missing), known, values[known])
        return values, missing


def as_trace(lfp: Any, sampling_rate: Any, t_start: Time | None, times: Any) -> Trace:
    """Check what a user gave as one channel and its clock."""
    if isinstance(lfp, Trace):
        return lfp
    if not hasattr(lfp, "shape"):
        lfp = np.asarray(lfp)
    if len(lfp.shape) not in (1, 2) or tuple(lfp.shape[1:]) not in ((), (1,)):
        raise InputError(
            f"The LFP has shape {tuple(lfp.shape)}. Give one channel, such as lfp[:, 0]."
        )
    n_samples = lfp.shape[0]
    if n_samples < 2:
        raise InsufficientDataError(f"The LFP has {n_samples} samples. Give a longer signal.")
    if hasattr(lfp, "times") and hasattr(lfp, "magnitude"):  # Neo's signals
        if not (sampling_rate is None and t_start is None and times is None):
            raise InputError("A Neo signal has its clock. Leave out sampling_rate, t_start, times.")
        if hasattr(lfp, "sampling_rate"):
            sampling_rate, t_start = lfp.sampling_rate, lfp.t_start
        else:
            times = lfp.times
        lfp = lfp.magnitude
    if times is not None:
        if sampling_rate is not None or t_start is not None:
            raise InputError("Give either times, or sampling_rate and t_start, but not both.")
        if len(times) != n_samples:
            raise InputError(
                f"The LFP has {n_samples} samples and {len(times)} times. Give one time for each."
            )
        return Trace(lfp, Clock.from_times(times))
    if sampling_rate is None:
        raise InputError("The LFP has no clock. Give sampling_rate in Hz, or times in seconds.")
    if hasattr(sampling_rate, "dimensionality"):
        sampling_rate = 1 / seconds(1 / sampling_rate, "1 / sampling_rate")
    require_between(sampling_rate, "sampling_rate")
    start = 0.0 if t_start is None else seconds(t_start, "t_start")
    return Trace(lfp, Clock.regular(n_samples, float(sampling_rate), start))


def runs(flags: BoolArray) -> IntArray:
    """Rows of (first, one past the last) for each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
