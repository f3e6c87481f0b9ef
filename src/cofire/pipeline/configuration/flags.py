"""Choices made in Python, written as a command that can be pasted."""

import os
from collections.abc import Mapping
from typing import Any

from cofire.nwb.files.sources import is_url, location
from cofire.nwb.read.codes import codes_text
from cofire.nwb.read.epochs import MOST_CANDIDATES
from cofire.nwb.read.selectors import conditions
from cofire.nwb.store.runs import DEFAULT_RUN
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Request
from cofire.runtime import shell
from cofire.spikes.container import format_ids
from cofire.spikes.day import as_flag
from cofire.spikes.recording import Recording


def spelled_out(recording: Recording) -> dict[str, str]:
    """The units, epochs and windows of a recording, as their flags take them."""
    return {"units": format_ids(recording.spikes.unit_ids).replace(" ", "")} | {
        name: as_flag(period) for name, period in {**recording.epochs, **recording.windows}.items()
    }


def as_typed(selection: Mapping[str, Any]) -> dict[str, Any]:
    """The choices as their flags take them, or ``None`` for one that only a recording can spell."""
    typed: dict[str, Any] = {
        key: given if isinstance(given, str) else None for key, given in selection.items()
    }
    if "where" in selection and typed["where"] is None:
        several = [str(condition) for condition in conditions(selection["where"])]
        typed["where"] = several[0] if len(several) == 1 else several
    if "stage_codes" in selection:
        typed["stage_codes"] = codes_text(selection["stage_codes"])
    return typed


def choice_commands(
    recording: Recording, verb: str, path: PathLike, request: Request
) -> tuple[str, ...]:
    """A command for each task that the file could mean, with the other options as they were.

    The first takes the place of the run without a verdict, and the others stand beside it.
    """
    flags, commands = _as_flags(request), []
    for number, task in enumerate(recording.day.candidates[:MOST_CANDIDATES], 1):
        choice: dict[str, Any] = {name: as_flag(time) for name, time in task.epochs.items()}
        if number > 1 and verb == "run":
            choice["output"] = os.path.join(flags["output"], f"choice{number}")
        elif number > 1:
            choice["name"] = "-".join(filter(None, [flags["name"], f"choice{number}"]))
        file = location(path) if is_url(path) else path
        commands.append(analyze_command(file, {**flags, **choice}, verb))
    return tuple(commands)


def _as_flags(request: Request) -> dict[str, Any]:
    analyses, output = request.analyses, request.output
    plain = str | int | float | os.PathLike
    return {
        **{key: str(item) for key, item in request.typed.items() if isinstance(item, plain)},
        **{key: item for key, item in request.typed.items() if isinstance(item, bool)},
        "output": output.path and str(output.path),
        "name": None if output.run_name == DEFAULT_RUN else output.run_name,
        "overwrite": output.overwrite,
        "only": ",".join(analyses.only),
        "skip": ",".join(analyses.skip),
        "seed": analyses.seed and str(analyses.seed),
        "groups": None,
        "group": [f"{name}={ids}" for name, ids in analyses.groups.items()],
        "detect": None,
        "no_detect": not request.annotation.detect,
        **as_typed(request.selection.given),
    }


def analyze_command(path: PathLike, flags: Mapping[str, Any], verb: str = "analyze") -> str:
    """``cofire analyze`` with the flags that are not empty. A list repeats its flag."""
    words = ["cofire", verb, str(path)]
    for key, given in flags.items():
        for value in filter(None, given if isinstance(given, list) else [given]):
            words.append(f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}"))
    return shell.join(words)
