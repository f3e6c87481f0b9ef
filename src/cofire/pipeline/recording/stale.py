"""Stored runs that used other annotations than their file has now."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from cofire.nwb.files.nodes import Node
from cofire.nwb.files.sources import location, open_root
from cofire.nwb.read.periods import IN_SECONDS
from cofire.nwb.read.reader import CHOICES, read_nwb
from cofire.nwb.store.decode import json_attribute
from cofire.nwb.store.destination import find_companion
from cofire.nwb.store.results import list_runs
from cofire.nwb.store.runs import choose_run, used_by_run
from cofire.pipeline.configuration.options import PathLike
from cofire.runtime.errors import InputError
from cofire.spikes.recording import Recording, ReleasedMark

_FIELDS = ("epochs", "windows", "sleep_stages", "ripples")


def annotations_of(recording: Recording) -> dict[str, Any]:
    """What can be replaced after a run, in a form that compares with ``==``."""
    ripples = recording.ripples
    times = (ripples.starts, ripples.peaks, ripples.stops) if ripples else ()
    return {
        "epochs": dict(recording.epochs),
        "exploration windows": dict(recording.windows),
        "sleep stages": dict(recording.sleep_stages),
        "ripples": [column.tolist() for column in times],
    }


def stale_runs(path: PathLike, names: Sequence[str] | None = None) -> list[str]:
    """A sentence for each such run among `names`, or else in the file or in its companion."""
    holder = path if names or list_runs(path) else find_companion(path)
    if holder is None:
        return []
    readings: dict[str, Recording] = {}  # runs often share their choices
    told = []
    with open_root(holder) as root:
        for name in names or list_runs(holder):
            # A run that cannot be read is reported by whatever asks for its results.
            with suppress(InputError, LookupError, TypeError, ValueError):
                if changed := _changed(path, root, choose_run(root, name), readings):
                    place = "" if holder is path else f" in {location(holder)}"
                    told.append(
                        f"The stored run {name!r}{place} used other annotations than the file has "
                        f"now: its {', '.join(changed)} differ. Its results, and what is shown "
                        "with them, are still those of the run. To renew them, analyse the file "
                        "again with --overwrite."
                    )
    return told


def _changed(path: PathLike, root: Node, run: Node, readings: dict[str, Recording]) -> list[str]:
    used = used_by_run(root, run)
    tables = {key: used["source"][key] for key in CHOICES if used["source"].get(key)}
    typed = json_attribute(run, "settings").get("selection") or {}
    # What was typed may name a tag or a table that is gone.
    choices = [tables | typed, tables, {}]
    now = next(filter(None, (_read(path, choice, readings) for choice in choices)), None)
    if now is None:
        return []
    then = Recording(spikes=now.spikes, **{key: used[key] for key in _FIELDS})
    before, after = annotations_of(then), annotations_of(now)
    if any(task.epochs == before["epochs"] for task in now.tasks):  # a later task of the day
        del before["epochs"]
    for key, title in (("epochs", "epochs"), ("windows", "exploration windows")):
        origin = used["origins"].get(key, "")
        if origin.startswith(ReleasedMark.DERIVED) or (IN_SECONDS in origin and not typed):
            before.pop(title, None)  # they were never the file's
    # A run keeps no trials of its own, only their number.
    before["trials"] = json_attribute(run, "recording")["n_trials"]
    after["trials"] = 0 if now.trials is None else len(now.trials)
    return [title for title in before if before[title] != after[title]]


def _read(
    path: PathLike, choice: Mapping[str, Any], readings: dict[str, Recording]
) -> Recording | None:
    if (key := repr(choice)) not in readings:
        with suppress(InputError):
            readings[key] = read_nwb(path, **choice)
    return readings.get(key)
