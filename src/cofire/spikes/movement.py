"""Speed, running and stillness, from a tracked position in any unit.

Files often lack the unit of length or state a wrong one, so every threshold comes from the data.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse

RUNNING, STILL = "running", "still"
STEP = 0.1  # seconds between the samples of speed
_FASTEST_FRAMES = 30.0  # Hz; an animal's path holds nothing faster, so more frames only cost time
_SMOOTHING = 0.25  # seconds, the SD of a Gaussian; it removes jitter and keeps a brief dash
_LONGEST_GAP = 2.0  # seconds of lost frames that are bridged. Longer ones are unknown
# A step is a jump of the tracker, or the animal being set down elsewhere, if it is this many times
# as fast as the steps around it, and also longer than this share of the arena and than the jitter.
_JUMP_RATIO, _JUMP_SHARE, _JUMP_JITTERS = 5.0, 0.01, 8.0
_JUMP_WINDOW = 0.4  # seconds, and at least five frames, of the steps around it
_LEAP_SHARE = 0.5  # of the arena; such a step is always a jump, as where a circular track wraps
_LONGEST_REPEAT = 0.25  # seconds for which a tracker may repeat its last frame
# A brisk pace is the speed below which this share of the distance is covered. Head movements make
# up most of the distance, so the median would be too slow. On a maze, a rat's is about 30 cm/s.
_BRISK_QUANTILE = 0.85
_STILL_SHARE, _RUNNING_SHARE = 0.15, 0.3  # of that pace, and so near the field's 5 and 10 cm/s
_CARRIED_SHARE = 5.0  # no animal runs five times as fast
_NOISE_SPEEDS = 5.0  # in SD of what the jitter leaves in the speed; a faster sample is movement
_FLICKER_PIXELS = 1.5  # a step to a diagonal neighbour is no movement
_SHORTEST_STILL = 5.0  # seconds; a briefer halt is part of moving about
_SHORTEST_RUN = 0.5
_FEWEST_FRAMES = 10


@dataclass(frozen=True, eq=False)
class Motion:
    """`speed` and `place` are regular, but for the time that is not `tracked`.

    Time that is neither `running` nor `still` is slow movement, a brief halt, or being carried.
    """

    speed: TimeCourse
    place: TimeCourse
    tracked: Intervals
    running: Intervals
    still: Intervals
    still_speed: float
    running_speed: float

    @property
    def states(self) -> dict[str, Intervals]:
        return {RUNNING: self.running, STILL: self.still}


_known: WeakKeyDictionary[TimeCourse, Motion | None] = WeakKeyDictionary()


def motion_of(position: TimeCourse | None) -> Motion | None:
    """``None`` if the animal is hardly ever tracked, or the tracker never moves at all."""
    if position is not None and position not in _known:
        _known[position] = _motion(position)
    return None if position is None else _known[position]


def _motion(position: TimeCourse) -> Motion | None:
    from scipy.ndimage import gaussian_filter1d

    times, points = _frames(position)
    if len(times) < _FEWEST_FRAMES or not np.ptp(points, axis=0).any():
        return None
    frame = float(np.median(np.diff(times)))
    ends = np.flatnonzero(np.diff(times) > max(_LONGEST_GAP, 3 * frame))
    tracked = Intervals(
        np.column_stack([times[np.r_[0, ends + 1]], times[np.r_[ends, -1]] + frame])
    )
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    arena = float(np.linalg.norm(np.subtract(*np.percentile(points[::10], [99.5, 0.5], axis=0))))
    jitter = _jitter(steps[lengths <= _LEAP_SHARE * arena])
    # Whole pixels hide the jitter, and leave a flicker between neighbours in its place.
    pixel = np.min(np.abs(steps), where=steps != 0, initial=np.inf) * (steps == 0).any()
    least = max(_JUMP_SHARE * arena, _JUMP_JITTERS * max(jitter, pixel / np.sqrt(12)))
    is_jump = _is_sudden(lengths / np.diff(times), frame) | (lengths > _LEAP_SHARE * arena)
    steps[is_jump & (lengths > least)] = steps[ends] = 0
    path = np.vstack([0 * points[:1], np.cumsum(steps, axis=0)])

    grid = _grid(tracked)
    if not len(grid):
        return None
    velocity = [
        gaussian_filter1d(_means(grid, times, axis), _SMOOTHING / STEP, order=1, mode="nearest")
        for axis in path.T
    ]
    speed = np.linalg.norm(velocity, axis=0) / STEP
    noise = jitter * np.sqrt(max(frame, 1 / _FASTEST_FRAMES) / (4 * np.sqrt(np.pi) * _SMOOTHING**3))
    flicker = _FLICKER_PIXELS * pixel / (np.sqrt(2 * np.pi) * _SMOOTHING)
    floor = max(_NOISE_SPEEDS * noise, flicker)
    pace = _brisk_pace(speed[speed > floor])
    still_speed = max(_STILL_SHARE * pace, floor)
    running_speed = max(_RUNNING_SHARE * pace, 1.5 * floor)
    is_running = (speed > running_speed) & (speed < _CARRIED_SHARE * pace)
    nearest = np.minimum(np.searchsorted(times, grid), len(times) - 1)
    return Motion(
        TimeCourse(grid, speed, STEP),
        TimeCourse(grid, points[nearest], STEP),
        tracked,
        bouts_of(grid, is_running) & tracked,
        bouts_of(grid, speed <= still_speed, _SHORTEST_STILL) & tracked,
        float(still_speed),
        float(running_speed),
    )


def _frames(position: TimeCourse) -> tuple[FloatArray, FloatArray]:
    """The tracked frames, at most about 30 a second, each at a time of its own."""
    step = np.median(np.diff(position.times[:10_000])) if len(position) > 1 else 0.0
    every = max(int(1.01 / (_FASTEST_FRAMES * step)), 1) if step > 0 else 1
    values = position.values.reshape(len(position), -1) if len(position) else np.empty((0, 1))
    kept = np.flatnonzero(np.isfinite(values).all(axis=1) & np.isfinite(position.times))[::every]
    kept = kept[np.diff(position.times[kept], prepend=-np.inf) > 0]
    times, points = position.times[kept], values[kept].astype(np.float64, copy=False)
    changes = np.flatnonzero(np.diff(points, axis=0).any(axis=1))
    if len(changes) < _FEWEST_FRAMES:
        return times, points
    # Frames that a slow tracker repeats would make each of its steps look like a jump.
    most = _LONGEST_REPEAT / np.median(np.diff(times[:10_000]))
    every = max(int(min(np.percentile(np.diff(changes), 25), most)), 1)
    return times[::every], points[::every]


def _jitter(steps: FloatArray) -> float:
    """A normal's median absolute value is 0.6745 SD, and a second difference has 6 variances."""
    changes = np.abs(np.diff(steps, axis=0))
    return float(np.median(changes) / 0.6745 / np.sqrt(6)) if len(changes) else 0.0


def _is_sudden(speeds: FloatArray, frame: float) -> BoolArray:
    from scipy.ndimage import median_filter

    around = median_filter(speeds, max(round(_JUMP_WINDOW / frame), 5) | 1, mode="mirror")
    return speeds > _JUMP_RATIO * around


def _grid(tracked: Intervals) -> FloatArray:
    """The middles of the steps, counted from zero, that lie in tracked time."""
    first, last = (np.round(edges / STEP).astype(np.int64) for edges in tracked.to_array().T)
    counts = last - first
    return (
        np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum()) + 0.5
    ) * STEP


def _means(grid: FloatArray, times: FloatArray, values: FloatArray) -> FloatArray:
    """The mean of the frames in each step, which keeps all their evidence against the jitter."""
    return np.mean([np.interp(grid + k * STEP / 3, times, values) for k in (-1, 0, 1)], axis=0)


def _brisk_pace(speeds: FloatArray) -> float:
    """A quantile by distance, which does not depend on how long the animal rests."""
    if not len(speeds):
        return 0.0
    ordered = np.sort(np.minimum(speeds, np.quantile(speeds, 0.99)))  # a lift is brief and far
    distance = np.cumsum(ordered)
    return float(ordered[np.searchsorted(distance, _BRISK_QUANTILE * distance[-1])])


def bouts_of(grid: FloatArray, holds: BoolArray, shortest: float = _SHORTEST_RUN) -> Intervals:
    """The stretches of at least `shortest` seconds in which something holds at each step."""
    times = grid[holds]
    if not len(times):
        return Intervals()
    ends = np.flatnonzero(np.diff(times) > 1.5 * STEP)
    bounds = np.column_stack(
        [times[np.r_[0, ends + 1]] - STEP / 2, times[np.r_[ends, -1]] + STEP / 2]
    )
    return Intervals(np.round(bounds[bounds[:, 1] - bounds[:, 0] > shortest - STEP / 2], 6))
