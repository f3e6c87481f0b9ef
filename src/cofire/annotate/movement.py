"""Speed in the windows in which sleep is scored, and which of them hold movement."""

from typing import Any

import numpy as np

from cofire.annotate.band_power import WINDOW
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from cofire.spikes.timebase import to_seconds
from cofire.spikes.timecourse import TimeCourse


def speed_in_windows(speed: Any, bounds: FloatArray) -> FloatArray:
    """The mean absolute speed in each window, or NaN where it has no sample."""
    if speed is None:
        return np.full(len(bounds), np.nan)
    if hasattr(speed, "times"):
        speed = (speed.times, speed.magnitude if hasattr(speed, "magnitude") else speed.values)
    try:
        times, values = speed
        times, values = to_seconds(times), np.asarray(values, dtype=np.float64).squeeze()
        values = values.reshape(len(times))
    except (TypeError, ValueError):
        raise InputError(
            "speed cannot be read. Give (times, speeds) of equal length, or a Neo signal."
        ) from None
    window = np.searchsorted(bounds[:, 0], times, side="right") - 1
    usable = np.isfinite(values) & (window >= 0) & (times < bounds[window, 1])
    counts = np.bincount(window[usable], minlength=len(bounds))
    sums = np.bincount(window[usable], np.abs(values[usable]), len(bounds))
    return np.asarray(sums / np.where(counts, counts, np.nan))


def movement_threshold(speeds: FloatArray, asleep: BoolArray) -> float:
    """A speed well above the tracker's noise. It needs no unit, which files often lack."""
    at_rest = np.median(speeds[asleep]) if asleep.any() else np.percentile(speeds, 10)
    return float(max(3 * at_rest, 0.1 * np.percentile(speeds, 95)))


def moving_time(speed: TimeCourse | None, nrem: Intervals) -> Intervals:
    """The windows outside NREM in which the head is seen to move."""
    if speed is None:
        return Intervals()
    bounds = (np.unique(speed.times // WINDOW)[:, None] + [0, 1]) * WINDOW
    speeds = speed_in_windows(speed, bounds)
    bounds, speeds = bounds[np.isfinite(speeds)], speeds[np.isfinite(speeds)]
    if not len(speeds):
        return Intervals()
    threshold = movement_threshold(speeds, nrem.contains(bounds.mean(axis=1)))
    return Intervals(bounds[speeds > threshold]).merged() - nrem
