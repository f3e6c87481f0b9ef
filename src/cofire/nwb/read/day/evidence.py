"""What a recording shows of the animal, whatever its epochs are called."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cofire.runtime.arrays import FloatArray
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Recording
from cofire.spikes.timecourse import TimeCourse

SHORTEST_BOUT = 60.0  # seconds of a task that no row marks
LONG_PAUSE = 120.0  # seconds without trials or movement that end such a task
_STRIDE = 2  # seconds over which a change of place is measured
_FAR = 0.05  # of the arena: 4 cm/s on a track of 1.6 m. Files often lack the unit of length.
_SHORT_PAUSE = 10.0  # seconds at a reward, which are part of running
_SNAP = 4.0  # seconds by which a bout's edge moves to an edge that the file states
MOSTLY = 0.5  # of a stretch, from which one state describes it
STRAY_NREM = 0.02  # of a waking stretch, which coarse scoring may give to NREM
_SLEEP_SHARE = 0.1  # of a rest that is NREM; a poor sleeper is awake for most of it
_SLEEP_SECONDS = 600.0  # of NREM, which are a sleep however long the rest is
_MOST_TRIALS_ASLEEP = 0.2  # of their time; beyond it they are pulses or files, not a task's trials
_TRIAL_SPREAD = 0.25  # of an epoch that its trials span; less may spill over from the next
_ROUNDING = 1e-3  # seconds by which a trial may overlap an epoch that it only touches
_MOST_FIDGETING = 0.25  # of a rest, as the animal also grooms and turns
_LEAST_RUNNING = 0.3  # of a filmed task, as the animal also waits and drinks
_NEARLY_SILENT = 0.1  # of the mean spike rate; below it the recording was paused
_FEWEST_FRAMES = 10  # fewer give no measure of the arena or of the jitter
_ARENA_PERCENTILES = (99, 1)  # its extent without the tracker's jumps
_JITTERS = 2  # a shorter stride, in units of the tracker's jitter, may be noise
_TRACKING_GAP = SHORTEST_BOUT / 3  # a shorter one is lost frames, not a camera turned off
_LEAST_MOVEMENT = SHORTEST_BOUT / 2  # in a day; with less, the tracker may not see the animal


@dataclass(frozen=True)
class Evidence:
    """`span` is the recorded time, and `stated` the edges of scored bouts and of tracking."""

    span: Intervals
    spikes: FloatArray
    nrem: Intervals
    wake: Intervals
    scored: Intervals
    trials: Intervals
    tracked: Intervals
    moving: Intervals
    ripples: FloatArray
    stated: FloatArray

    @classmethod
    def of(cls, recording: Recording) -> "Evidence":
        nrem, rem, wake = (
            recording.sleep_stages.get(stage, Intervals()) for stage in ("nrem", "rem", "wake")
        )
        if not nrem and "sleep_stages" in recording.detected:
            rem = wake = Intervals()  # a poor channel gives the same as a day without sleep
        tracked, moving = movement(recording.position or recording.linear_position)
        trials = recording.trial_intervals
        if share(trials, nrem) > _MOST_TRIALS_ASLEEP:
            trials = Intervals()
        stated = np.concatenate([time.to_array().ravel() for time in (nrem, rem, wake, tracked)])
        times = (recording.population or recording.spikes).times
        edges = (times.min(), times.max()) if len(times) else ()
        return cls(
            span=Intervals([_snapped(edge, stated) for edge in edges]),
            spikes=times,
            nrem=nrem,
            wake=wake,
            scored=nrem | rem | wake,
            trials=trials,
            tracked=tracked,
            moving=moving - nrem,
            ripples=np.empty(0) if recording.ripples is None else recording.ripples.peaks,
            stated=stated,
        )

    def sleeps(self, time: Intervals) -> bool:
        nrem = (time & self.nrem).duration
        return share(time, self.nrem) >= _SLEEP_SHARE or nrem >= _SLEEP_SECONDS

    def is_awake(self, time: Intervals) -> bool:
        """Whether it is scored as wake, without NREM, and not spent lying still."""
        return share(time, self.wake) >= MOSTLY and not (time & self.nrem or self.is_still(time))

    def has_trials(self, time: Intervals) -> bool:
        inside = self.trials & time
        least = _TRIAL_SPREAD * time.duration
        return inside.duration > _ROUNDING and inside.stop - inside.start >= least

    def is_moving(self, time: Intervals) -> bool:
        return share(time, self.moving) >= MOSTLY

    def is_still(self, time: Intervals) -> bool:
        tracked = time & self.tracked
        calm = share(tracked, self.moving) <= _MOST_FIDGETING
        return tracked.duration >= MOSTLY * time.duration and calm

    def ripple_rate(self, time: Intervals) -> float:
        return float(time.contains(self.ripples).sum() / time.duration) if time else 0.0

    def recorded(self, time: Intervals) -> Intervals:
        """The part of one interval from its first spike to its last, if it is not nearly silent."""
        inside = self.spikes[(self.spikes >= time.start) & (self.spikes < time.stop)]
        fewest = _NEARLY_SILENT * len(self.spikes) * time.duration / self.span.duration
        if len(inside) < max(2, fewest):
            return Intervals()
        edges = np.array([time.start, time.stop])
        return Intervals(sorted(_snapped(edge, edges) for edge in (inside.min(), inside.max())))

    def bouts(self, time: Intervals) -> list[Intervals]:
        """The stretches of `time` that are filled with trials or with running."""
        filmed = [
            stretch
            for stretch in map(Intervals, self.tracked & time)
            if share(stretch, self.nrem) < STRAY_NREM
            if share(stretch, self.moving) >= _LEAST_RUNNING
            if (stretch - self.moving).durations.max(initial=0) < LONG_PAUSE
        ]
        running = [
            Intervals(sorted(_snapped(edge, self.stated) for edge in bounds)) & time
            for bounds in bridged(self.moving & time, SHORTEST_BOUT, self.nrem)
            if self.is_moving(Intervals(bounds))
        ]
        active = bridged(self.trials & time, LONG_PAUSE, self.nrem)
        for stretch in filmed + running:
            if stretch.duration >= SHORTEST_BOUT:
                active |= stretch
        return [bout for bout in map(Intervals, active.merged()) if bout.duration >= SHORTEST_BOUT]


def union(times: Iterable[Intervals]) -> Intervals:
    return Intervals([bounds for time in times for bounds in time])


def share(time: Intervals, other: Intervals) -> float:
    """How much of `time` lies in `other`."""
    return (time & other).duration / time.duration if time else 0.0


def bridged(time: Intervals, pause: float, barrier: Intervals | None = None) -> Intervals:
    """The time with its short pauses filled, except those that reach into the barrier."""
    gaps = Intervals(np.column_stack([time.stops[:-1], time.starts[1:]]))
    short = gaps.durations < pause
    if barrier and gaps:
        short[gaps.index((gaps & barrier).to_array().mean(axis=1))] = False
    return (time | Intervals(gaps.to_array()[short])).merged()


def movement(position: TimeCourse | None) -> tuple[Intervals, Intervals]:
    """When the animal is tracked, and when it moves. Tracking that never moves shows nothing."""
    nothing = Intervals(), Intervals()
    if position is None or len(position) < _FEWEST_FRAMES:
        return nothing
    points = np.asarray(position.values, dtype=np.float64).reshape(len(position), -1)
    seen = np.isfinite(points).all(axis=1)
    times, points = position.times[seen], points[seen]
    if len(times) < _FEWEST_FRAMES:
        return nothing
    seconds, second, counts = np.unique(np.floor(times), return_inverse=True, return_counts=True)
    places = np.column_stack([np.bincount(second, axis) / counts for axis in points.T])
    arena = np.linalg.norm(np.subtract(*np.percentile(places, _ARENA_PERCENTILES, axis=0)))
    jitter = np.median(np.linalg.norm(np.diff(points, 2, axis=0), axis=1))
    least = max(_FAR * arena, _JITTERS * jitter / np.sqrt(np.median(counts)))
    starts, stops = seconds[:-_STRIDE], seconds[_STRIDE:]
    far = np.linalg.norm(places[_STRIDE:] - places[:-_STRIDE], axis=1) > least
    far &= stops - starts < _SHORT_PAUSE
    moving = bridged(Intervals(np.column_stack([starts[far], stops[far]]) + 0.5), _SHORT_PAUSE)
    # A jump of the tracker is a single stride.
    moving = Intervals(moving.to_array()[moving.durations > 2 * _STRIDE + 1])
    ends = np.append(np.diff(times) >= _TRACKING_GAP, True)
    step = np.median(np.diff(times))
    tracked = Intervals(np.column_stack([times[np.roll(ends, 1)], np.round(times[ends] + step, 6)]))
    return (tracked, moving) if moving.duration >= _LEAST_MOVEMENT else nothing


def _snapped(edge: float, stated: FloatArray) -> float:
    nearest = stated[np.abs(stated - edge).argmin()] if len(stated) else edge
    return float(nearest if abs(nearest - edge) <= _SNAP else edge)
