"""The time and the labels that are used, and whether they suffice. No test has a say in that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.correlograms import cut_pieces
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.container import Spikes
from cofire.spikes.events import SLEEPS
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.movement import Motion, motion_of
from cofire.spikes.position import PositionLike, as_position
from cofire.spikes.sleep_time import Basis, SleepTime, sleep_time
from cofire.spikes.timebase import to_seconds
from cofire.spikes.timecourse import TimeCourse


@dataclass(frozen=True)
class ComparedTime:
    """The pieces of each epoch and of the task's `states`, and warnings about what is left out."""

    pieces: dict[str, Intervals]
    states: dict[str, Intervals]
    sleep: SleepTime
    disorder: str
    warnings: list[str]


def compared_time(
    spikes: Spikes,
    epochs: Mapping[str, Intervals],
    nrem: IntervalsLike | None,
    motion: Motion | None,
    keep_movement: bool,
) -> ComparedTime:
    task = epochs["task"]
    least, brief = thresholds.LEAST_DURATION, thresholds.SHORTEST_PIECE
    origin = spikes.times.min() if len(spikes.times) else task.start
    cut = partial(cut_pieces, origin=origin)
    rests = {name: epochs[name] - task for name in SLEEPS}
    sleep = sleep_time(rests, nrem, least, cut, None if keep_movement else motion)
    time = {"pre": sleep.periods["pre"], "task": task, "post": sleep.periods["post"]}
    warnings = _about_sleep(sleep, keep_movement and motion is not None)
    pieces = {name: cut(stretches) for name, stretches in time.items()}
    for name, usable in pieces.items():
        if usable.duration < least:
            what = "the task is" if name == "task" else "the sleeps are"
            still = name != "task" and sleep.basis is Basis.STILL
            remedy = " To count the time in which the animal moved, pass --keep-movement." * still
            raise InsufficientDataError(
                f"{what} too short to test: {name} has {usable.duration:.3g} s"
                f"{' of stillness' * still} in stretches of {brief:g} s or more, and {least:g} s "
                f"are needed.{remedy}"
            )
        if (lost := time[name].duration - usable.duration) >= brief:
            warnings.append(f"Left out {lost:.3g} s of {name} in stretches of under {brief:g} s.")
        n_firing = np.count_nonzero(counts_in(spikes, usable) >= thresholds.LEAST_SPIKES)
        if n_firing < thresholds.LEAST_UNITS:
            raise InsufficientDataError(
                f"too few units fire: {n_firing} have {thresholds.LEAST_SPIKES} spikes in {name}, "
                f"and {thresholds.LEAST_UNITS} are needed to compare a group with the rest."
            )
    if problem := disorder(epochs):
        warnings.append(f"The epochs are out of order: {problem}")
    states = {name: cut(task & bouts) for name, bouts in (motion.states if motion else {}).items()}
    return ComparedTime(pieces, states, sleep, problem, warnings)


def counts_in(spikes: Spikes, time: Intervals) -> IntArray:
    """Each unit's spikes in this time, without copying them."""
    edges = time.merged().to_array()
    return np.array([np.diff(np.searchsorted(train, edges)).sum() for train in spikes])


def _about_sleep(sleep: SleepTime, movement_kept: bool) -> list[str]:
    moving = " and ".join(f"{seconds:,.0f} s of {name}" for name, seconds in sleep.moving.items())
    if sleep.basis is Basis.NREM:
        ran = sum(sleep.moving.values()) >= thresholds.PIECE
        return [f"Left out of NREM for movement: {moving}."] * ran
    lack = "the recording is without sleep stages"
    if sleep.has_nrem:
        name, seconds = min(sleep.too_little_nrem.items(), key=lambda item: item[1])
        lack = (
            f"{name} has {seconds:.3g} s of NREM and the test needs {thresholds.LEAST_DURATION:g} s"
        )
    if sleep.basis is Basis.STILL:
        return [f"Still time stands for sleep, since {lack}. Left out for movement: {moving}."]
    remedy = "leave out --keep-movement" if movement_kept else "give stages or position"
    return [
        f"The rests are compared whole, since {lack}. As the test cannot match sleep stages, more "
        f"NREM or movement afterwards can pass for reactivation; {remedy} to rule that out."
    ]


def usable_ripples(ripples: Any, sleeps: Mapping[str, Intervals]) -> tuple[FloatArray, list[str]]:
    """The peak times, unless they are too few to be all of a sleep's ripples."""
    peaks = to_seconds(getattr(ripples, "peaks", () if ripples is None else ripples), "ripples")
    peaks = peaks[np.isfinite(peaks)]
    counts = {name: int(sleeps[name].contains(peaks).sum()) for name in SLEEPS}
    fewest = min(SLEEPS, key=lambda name: counts[name] / sleeps[name].duration)
    if not len(peaks) or counts[fewest] >= thresholds.FEWEST_RIPPLES * sleeps[fewest].duration:
        return peaks, []
    return peaks[:0], [
        f"The ripples are implausibly few ({counts[fewest]} in {sleeps[fewest].duration:,.0f} s of "
        f"{fewest}), as a sample or a poor channel gives, so the test does not scale by their rate."
    ]


def disorder(epochs: Mapping[str, Intervals]) -> str:
    """What keeps these epochs from being a sleep, then a task, then a sleep; or nothing."""
    pre, task, post = epochs["pre"], epochs["task"], epochs["post"]
    misplaced = {
        "pre": ("after", pre & Intervals((task.start, max(pre.stop, task.start)))),
        "post": ("before", post & Intervals((min(post.start, task.start), task.start))),
    }
    for name, (side, time) in misplaced.items():
        tolerated = thresholds.TOLERATED_OVERLAP * epochs[name].duration
        if (shared := (epochs[name] & task).duration) > tolerated:
            return f"{name} and the task share {shared:.4g} s."
        if time.duration > tolerated:
            return f"{time.duration:.4g} s of {name} lie {side} the start of the task."
    return ""


def labels_of(given: Sequence[Any] | None, name: str, n_units: int) -> list[str]:
    """One text for each unit, empty where it is unknown."""
    if given is None:
        return [""] * n_units
    if isinstance(given, str) or len(given) != n_units:
        raise InputError(f"{name} must hold {n_units} labels, one for each spike train.")
    return ["" if str(label) in ("None", "nan", "<NA>") else str(label) for label in given]


def group_positions(groups: Mapping[str, Any] | None, spikes: Spikes) -> dict[str, IntArray]:
    """The user's groups, as positions among the units."""
    if not isinstance(groups or {}, Mapping):
        raise InputError(f"groups is {groups!r}. Give unit ids by name, as in {{'left': [5, 14]}}.")
    positions = {}
    for name, ids in (groups or {}).items():
        try:
            positions[str(name)] = spikes.positions(list(dict.fromkeys(np.ravel(ids).tolist())))
        except InputError as error:
            raise InputError(str(error)).at(f"The group {name}") from None
        if len(positions[str(name)]) < 2 or not str(name):
            raise InputError(f"The group {name!r} needs a name and at least two units.")
    return positions


def motion_for(position: PositionLike, spikes: Spikes) -> Motion | None:
    """A recording's own position was checked against the spikes' clock when it was read."""
    if position is None or isinstance(position, TimeCourse):
        return motion_of(position)
    return motion_of(as_position(position, spikes.support))
