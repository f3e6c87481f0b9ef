"""Laps on a circular track, and events that keep to one place on it."""

import numpy as np

from cofire.runtime.arrays import FloatArray
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse

_STEP = 0.1
_RADIUS, _SWAY = 50.0, 2.0
_LAP_SECONDS = 10.0
_FIELD_SHARPNESS = 8.0  # of a von Mises distribution: an SD of about 20 degrees


def laps(task: Intervals, rng: np.random.Generator) -> TimeCourse:
    """x and y through the task."""
    times = np.arange(task.start, task.stop, _STEP)
    knots = np.arange(task.start, task.stop + 1)
    pace, sway = (np.interp(times, knots, noise) for noise in rng.standard_normal((2, len(knots))))
    angles = np.cumsum(np.exp(0.3 * pace)) * 2 * np.pi * _STEP / _LAP_SECONDS
    places = (_RADIUS + _SWAY * sway) * np.exp(1j * angles)
    return TimeCourse(times, np.column_stack([places.real, places.imag]), _STEP)


def times_near(
    position: TimeCourse, angle: float, count: int, rng: np.random.Generator
) -> FloatArray:
    """Random times at which the animal passes that angle of the track."""
    x, y = position.values.T
    weights = np.exp(_FIELD_SHARPNESS * np.cos(np.arctan2(y, x) - angle))
    return rng.choice(position.times, count, p=weights / weights.sum()) + _STEP * rng.random(count)
