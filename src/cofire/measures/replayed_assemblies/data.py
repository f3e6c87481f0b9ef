"""The time and the labels that are used, and whether they suffice. No test has a say in that."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.correlograms import cut_pieces
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.container import Spikes
from cofire.spikes.events import SLEEPS
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.sleep_time import sleep_time


def usable_pieces(
    epochs: Mapping[str, Spikes], nrem: IntervalsLike | None, origin: float
) -> tuple[dict[str, Intervals], list[str]]:
    """The pieces of each epoch, and warnings about the time that is left out."""
    task, warnings = epochs["task"].support, []
    time = {"pre": epochs["pre"].support - task, "task": task}
    time["post"] = epochs["post"].support - task
    least, brief = thresholds.LEAST_DURATION, thresholds.SHORTEST_PIECE
    origin = origin if np.isfinite(origin) else task.start
    sleeps = {name: time[name] for name in SLEEPS}
    chosen = sleep_time(sleeps, nrem, least, lambda bouts: cut_pieces(bouts, origin))
    time.update(chosen.periods)
    if chosen.has_nrem and chosen.too_little_nrem:
        shortest, seconds = min(chosen.too_little_nrem.items(), key=lambda item: item[1])
        warnings.append(
            f"Whole sleep epochs are used, since {shortest} has {seconds:.3g} s "
            f"of NREM and the test needs {least:g} s. It cannot match sleep stages, so "
            "more NREM after the task can strengthen an old assembly."
        )
    elif not chosen.has_nrem:
        warnings.append(
            "The sleeps are compared whole, without sleep stages. More NREM after the task can "
            "then strengthen an old assembly; score or import stages to rule that out."
        )
    pieces = {name: cut_pieces(stretches, origin) for name, stretches in time.items()}
    for name, usable in pieces.items():
        if usable.duration < least:
            what = "the task is" if name == "task" else "the sleeps are"
            raise InsufficientDataError(
                f"{what} too short to test: {name} has {usable.duration:.3g} s in stretches of "
                f"{brief:g} s or more, and {least:g} s are needed."
            )
        if (lost := time[name].duration - usable.duration) >= brief:
            warnings.append(f"Left out {lost:.3g} s of {name} in stretches of under {brief:g} s.")
        n_firing = np.count_nonzero(epochs[name].restrict(usable).counts >= thresholds.LEAST_SPIKES)
        if n_firing < thresholds.LEAST_UNITS:
            raise InsufficientDataError(
                f"too few units fire: {n_firing} have {thresholds.LEAST_SPIKES} spikes in {name}, "
                f"and {thresholds.LEAST_UNITS} are needed to compare a group with the rest."
            )
    return pieces, warnings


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
