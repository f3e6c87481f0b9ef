"""Position on a Y-maze as one number, from the start of the departure arm to the goal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.measures.polylines import onto_segments
from cofire.results.base import Result
from cofire.results.display import counted
from cofire.results.fields import column, series, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.position import as_position
from cofire.spikes.timecourse import TimeCourse

_LEAST_TRIALS = 3
_LEAST_SAMPLES = 5
_MOST_FITTED_SAMPLES = 3000
# The ends of trials are two goals if they lie this far apart, as a share of the way from the start.
_GOALS_APART = 0.4
# Arms that run on in one line, or fold back on each other, have no junction to find.
_LEAST_BEND = np.radians(20)
# A whole run begins below the first position, and ends above the second.
_DEPARTING, _ARRIVED = 0.47, 0.8


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class YMaze(Result, kind="y_maze"):
    """A maze fitted to the trials' paths, in the units of the position that was given."""

    start: FloatArray = value("x and y of the departure arm's far end, where the position is 0.")
    junction: FloatArray = value("x and y of the choice point, where the position is 0.5.")
    deviation: float = value("What 90% of samples stay within of the arms, in goal arm lengths.")
    goals: FloatArray = column("goals", "x and y of each goal, where the position is 1.")
    n_trials: IntArray = column("goals", "The trials that end at this goal.")
    position: TimeCourse = series("Position along the maze in trials, from 0 to 1.")
    path: TimeCourse = series("x and y at the same times.")

    def summary(self) -> str:
        return f"{self.n_trials.sum()} trials to {counted(len(self.goals), 'goal')}"


@measure
def linearize_y_maze(
    position: Any, trials: IntervalsLike | None, *, max_deviation: float = 0.2
) -> YMaze:
    """Express position in trials as the share of the way from the start to the chosen goal.

    The goals are where the trials end, and the junction is placed so that straight arms fit the
    paths best. Each sample is projected on the departure arm or its own trial's goal arm, giving
    0 at the start, 0.5 at the junction and 1 at the goal (Singh et al. 2019). Trials often begin
    part of the way along, so the departure arm is taken to be at least as long as the goal arms.

    Parameters
    ----------
    position : TimeCourse, tuple, Neo signal or TsdFrame
        x and y over time: ``recording.position``, ``(times, xy)``, a Neo signal or a pynapple
        ``TsdFrame``. Lost frames may be NaN.
    trials : intervals
        The runs from the departure arm to a goal, as ``(start, stop)`` pairs in seconds.
    max_deviation : float, default 0.2
        The data are refused unless 90% of the samples lie this near to the arms, in goal arm
        lengths.

    Returns
    -------
    YMaze
        The linear `position` over time, and where the start, the junction and the goals lie.

    References
    ----------
    Singh, Peyrache and Humphries (2019). Medial prefrontal cortex population activity is plastic
    irrespective of learning. Journal of Neuroscience 39:3470-3483.

    Examples
    --------
    >>> import cofire, numpy as np
    >>> times = np.arange(0, 40, 0.1)
    >>> way, side = times % 10 / 5 - 1, np.where(times % 20 < 10, 1, -1)
    >>> xy = np.column_stack([side * 0.87 * way.clip(0), np.where(way < 0, way, way / 2)])
    >>> maze = cofire.linearize_y_maze((times, xy), [(t, t + 10) for t in range(0, 40, 10)])
    >>> maze.position.values[[0, 50, 99]].round(1).tolist()
    [0.0, 0.5, 1.0]
    """
    require_between(max_deviation, "max_deviation")
    if trials is None:
        raise InsufficientDataError("there are no trials to fit a maze to. Give their intervals.")
    course, periods = tracked_samples(position, n_dimensions=2), Intervals(trials)
    trial = periods.index(course.times)
    sizes = np.bincount(trial + 1, minlength=len(periods) + 1)[1:]
    tracked = np.flatnonzero(sizes >= _LEAST_SAMPLES)
    if len(tracked) < _LEAST_TRIALS:
        raise InsufficientDataError(
            f"{len(tracked)} trials have position samples, and a maze needs {_LEAST_TRIALS}."
        )
    inside, sizes = np.isin(trial, tracked), sizes[tracked]
    times, xy, ends = course.times[inside], course.values[inside], np.cumsum(sizes)
    origin = np.median(xy[ends - sizes], axis=0)
    goals, chosen = _goals(origin, xy[ends - 1])
    targets = goals[np.repeat(chosen, sizes)]
    junction, heading = _fit_arms(xy, origin, targets)
    goal_length = np.linalg.norm(goals - junction, axis=1).mean()
    bent = np.abs(_unit(goals - junction) @ heading).max() < np.cos(_LEAST_BEND)
    start = junction + heading * max(goal_length, ((xy - junction) @ heading).max())
    linear, off_track = _project(xy, start, junction, targets)
    deviation = float(np.quantile(off_track, 0.9) / max(goal_length, 1e-12))
    arrived = linear[ends - 1] > _ARRIVED
    whole = arrived & (linear[ends - sizes] < _DEPARTING)
    if deviation > max_deviation or not bent or whole.mean() < 0.5:
        raise InsufficientDataError(
            "the trials' paths do not follow a Y-maze from one arm to the end of another. "
            "Give a linear position instead."
        )
    warnings = []
    if untracked := len(periods) - len(tracked):
        warnings.append(f"{untracked} of {len(periods)} trials have no tracked position.")
    if not arrived.all():
        warnings.append(f"The tracked path of {np.sum(~arrived)} trials ends short of a goal.")
    return YMaze(
        intervals={"task": Intervals(periods.to_array()[tracked])},
        warnings=tuple(warnings),
        start=start,
        junction=junction,
        deviation=deviation,
        goals=goals,
        n_trials=np.bincount(chosen),
        position=TimeCourse(times, linear),
        path=TimeCourse(times, xy),
    )


def tracked_samples(given: Any, n_dimensions: int) -> TimeCourse:
    """The finite samples in order of time; values are flat if there is one dimension."""
    course = as_position((given.times, given.values) if isinstance(given, TimeCourse) else given)
    values = course.values[:, None] if course.values.ndim == 1 else course.values
    if values.shape[1] != n_dimensions:
        wanted = "one linear position" if n_dimensions == 1 else "x and y"
        raise InputError(
            f"position has shape {values.shape} for {len(course)} times. "
            f"Give {wanted} at each time."
        )
    kept = np.isfinite(course.times) & np.isfinite(values).all(axis=1)
    return TimeCourse(course.times[kept], course.values[kept])


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def _goals(origin: FloatArray, ends: FloatArray) -> tuple[FloatArray, IntArray]:
    """One goal or two, and the goal of each trial."""
    reach = np.linalg.norm(ends - origin, axis=1)
    # A trial that stops half way must not pass for a goal.
    far = ends[reach >= 0.75 * np.median(reach)]
    first = far[np.argmin(np.linalg.norm(far[:, None] - far, axis=2).sum(axis=1))]
    elsewhere = np.linalg.norm(far - first, axis=1) > _GOALS_APART * np.median(reach)
    goals = np.array([np.median(far[arm], axis=0) for arm in (~elsewhere, elsewhere) if arm.any()])
    return goals, np.linalg.norm(ends[:, None] - goals, axis=2).argmin(axis=1)


def _fit_arms(
    xy: FloatArray, origin: FloatArray, targets: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The junction, and the direction from it along the departure arm."""
    from scipy.optimize import least_squares

    step = -(-len(xy) // _MOST_FITTED_SAMPLES)
    xy, targets = xy[::step], targets[::step]
    scale = max(float(np.ptp(xy, axis=0).max()), 1e-12)

    def arms(guess: FloatArray) -> tuple[FloatArray, FloatArray]:
        return origin + scale * guess[:2], np.array([np.cos(guess[2]), np.sin(guess[2])])

    def misses(guess: FloatArray) -> FloatArray:
        junction, heading = arms(guess)
        return _project(xy, junction + 2 * scale * heading, junction, targets)[1] / scale

    # Trials may start anywhere on their arm, so the search starts from several junctions.
    goal = np.unique(targets, axis=0).mean(axis=0)
    along = (xy - origin) @ (goal - origin)
    fits = []
    for rank in (0.2, 0.4, 0.6):
        junction = xy[np.argsort(along)[int(rank * len(xy))]]
        away = origin - junction if (origin != junction).any() else origin - goal
        guess = np.append((junction - origin) / scale, np.arctan2(away[1], away[0]))
        fits.append(least_squares(misses, guess, loss="soft_l1", f_scale=0.05))
    return arms(min(fits, key=lambda fit: fit.cost).x)


def _project(
    xy: FloatArray, start: FloatArray, junction: FloatArray, targets: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each sample's position from 0 to 1, and its distance from its trial's two arms."""
    back, off_departure = onto_segments(xy - junction, start - junction)
    onward, off_goal = onto_segments(xy - junction, targets - junction)
    linear = 0.5 + np.where(off_departure < off_goal, -back, onward) / 2
    return linear, np.minimum(off_departure, off_goal)
