"""A run in a file: one module that describes it, and one module per analysis."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from cofire.nwb.files.nodes import Node, StoredNode, text
from cofire.nwb.files.objects import Column, Image, Module, Table, cache_spec
from cofire.nwb.store.decode import UPGRADE, decode, json_attribute, member
from cofire.nwb.store.encode import Encoder, UnitRows, first_line
from cofire.nwb.store.exact_json import dumps
from cofire.nwb.store.front_door import FIGURES, front_door, signpost
from cofire.results.base import Results, UnknownResult
from cofire.runtime.errors import InputError, suggest
from cofire.runtime.notices import tell
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Recording, Ripples

FORMAT_VERSION = 3
DEFAULT_RUN = "default"
_RIPPLE_COLUMNS = ("start_time", "peak_time", "stop_time")


def require_run_name(name: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", name):
        raise InputError(
            f"{name!r} cannot name a run. Use up to 64 letters, digits, dots, - and _, starting "
            "with a letter or digit."
        )


def _suffix(name: str) -> str:
    return "" if name == DEFAULT_RUN else f"-{name}"


def stored_runs(root: Node) -> dict[str, Node]:
    """The table of each run in the file, by name, the oldest first."""
    processing = root.group("processing")
    tables = []
    for module in processing.groups() if processing else ():
        table = module.group("analyses" + module.name.removeprefix("cofire"))
        if table and table.type == "CofireRun":
            tables.append(table)
    tables.sort(key=lambda table: text(table.attribute("created")))
    return {text(table.attribute("run_name")): table for table in tables}


def choose_run(root: Node, name: str | None) -> Node:
    runs = stored_runs(root)
    if not runs:
        raise InputError("holds no results. Run `cofire analyze` on it first.")
    if name is None:
        name = DEFAULT_RUN if DEFAULT_RUN in runs else list(runs)[-1]
    if name not in runs:
        raise InputError(f"has no run named {name!r}. {suggest(name, runs)}")
    table = runs[name]
    if (version := int(table.attribute("format_version"))) > FORMAT_VERSION:
        raise InputError(
            f"its run {name!r} is in format {version}, from cofire "
            f"{text(table.attribute('cofire_version'))}, and this version reads up to format "
            f"{FORMAT_VERSION}. {UPGRADE}"
        )
    return table


def run_modules(
    results: Results, recording: Recording, name: str, units: UnitRows, images: Sequence[Image] = ()
) -> list[Module]:
    suffix = _suffix(name)
    encoder = Encoder(units, suffix)
    head = Module(f"cofire{suffix}", signpost(results, name))
    for shown in front_door(results, recording, units, images):
        head.members.append(replace(shown, name=shown.name + suffix))
    modules, places = [head], {}
    for analysis, result in results.items():
        module = Module(encoder.name(f"cofire_{analysis}"), first_line(type(result)))
        places[analysis] = [module.name, encoder.encode(result, analysis, module)]
        modules.append(module)
    rows = [(key, "done", places[key][0], result.summary()) for key, result in results.items()]
    rows += [(key, "skipped", "none", reason) for key, reason in results.skipped.items()]
    meanings = {
        "analysis": "The name of the analysis.",
        "status": "Whether it was done or skipped.",
        "module": "The processing module that holds its results.",
        "finding": "What it found, or why it was skipped.",
    }
    columns = {
        key: Column(meaning, np.array([row[index] for row in rows], dtype=object))
        for index, (key, meaning) in enumerate(meanings.items())
    }
    attributes = {
        "run_name": name,
        "format_version": FORMAT_VERSION,
        "cofire_version": results.version,
        "created": datetime.now(UTC).isoformat(timespec="microseconds"),
        "settings": dumps(results.settings),
        "recording": dumps(results.recording),
        "warnings": dumps(list(results.warnings)),
        "layout": dumps(
            {
                "results": places,
                "skipped": results.skipped,
                "used": _used(recording, head, suffix),
                "day": list(results.day),
            }
        ),
    }
    meaning = "The analyses of this run."
    head.members.append(
        Table(f"analyses{suffix}", "CofireRun", meaning, len(rows), columns, attributes)
    )
    return modules


def _used(recording: Recording, head: Module, suffix: str) -> dict[str, Any]:
    """Keep the annotations with the run, because the file's own can be replaced afterwards."""
    used: dict[str, Any] = {
        key: getattr(recording, key)
        for key in ("name", "epochs", "windows", "sleep_stages", "preset", "origins", "source")
    }
    used |= {"unit_ids": recording.spikes.unit_ids.tolist(), "ripples": None}
    behaviour = ("trials", "position", "linear_position")
    used |= {key: None for key in behaviour if getattr(recording, key) is None}
    used["warnings"] = [*recording.warnings, *recording.spikes.warnings]
    if ripples := recording.ripples:
        times = (ripples.starts, ripples.peaks, ripples.stops)
        columns = {
            key: Column(f"The ripple's {key.replace('_', ' ')}, in seconds.", np.asarray(values))
            for key, values in zip(_RIPPLE_COLUMNS, times, strict=True)
        }
        used["ripples"] = f"ripples_used{suffix}"
        meaning = "The ripples that this run used."
        head.members.append(Table(used["ripples"], "CofireTable", meaning, len(ripples), columns))
    return used


def insert_run(file: Any, name: str, modules: list[Module]) -> None:
    """Write a run into an open working copy, in place of any run of that name."""
    processing = file.require_group("processing")
    _remove_run(file, name)
    for new in modules:
        if new.name in processing:
            raise InputError(
                f"processing/{new.name} exists, and holds something that cofire did not write. "
                "Choose another run name with --name."
            )
        new.write(processing)
    cache_spec(file)


def remove_former_tasks(file: Any, runs: Mapping[str, Results]) -> list[str]:
    """Remove and name the later tasks of the day that these runs replace, where they have none."""
    current = {*runs, *(entry["name"] for results in runs.values() for entry in results.day)}
    former = [run for run in _later_tasks(file, next(iter(runs))) if run not in current]
    for run in former:
        _remove_run(file, run)
    return former


def _later_tasks(file: Any, first: str) -> list[str]:
    """By the day that they state, not by name: a user may call a run of their own ``task2``."""
    days = {}
    for run, table in stored_runs(StoredNode(file, "")).items():
        with suppress(InputError, LookupError, TypeError, ValueError):  # a damaged run has no day
            days[run] = [entry["name"] for entry in json_attribute(table, "layout")["day"]]
    day = days.get(first, [])
    return [run for run in day[1:] if day[0] == first and days.get(run) == day]


def _remove_run(file: Any, name: str) -> None:
    for old in _modules_of_run(StoredNode(file, ""), name):
        del file["processing"][old]


def _modules_of_run(root: Node, name: str) -> list[str]:
    """Names only: HDF5 reuses the space of a deleted group only if nothing holds it open."""
    if name not in stored_runs(root):
        return []
    return [
        module.name
        for module in member(root, "processing").groups()
        if re.fullmatch(rf"cofire(_[^-]+)?{re.escape(_suffix(name))}", module.name)
        and all(_is_own(child, name) for child in module.groups())
    ]


def _is_own(child: Node, run: str) -> bool:
    is_figures = child.type == "Images" and child.name == FIGURES + _suffix(run)
    return is_figures or child.type.startswith("Cofire")


def read_run(root: Node, table: Node) -> Results:
    layout = json_attribute(table, "layout")
    processing = member(root, "processing")
    analyses = {
        analysis: decode(member(processing, module), summary)
        for analysis, (module, summary) in layout["results"].items()
    }
    unknown = [
        f"The result {name} is of the kind {result._kind!r}, which no installed package knows. Its "
        "values are read, but for its finding and figures install the package that computed it."
        for name, result in analyses.items()
        if isinstance(result, UnknownResult)
    ]
    tell(unknown)
    return Results(
        analyses=analyses,
        skipped=layout["skipped"],
        recording=json_attribute(table, "recording"),
        settings=json_attribute(table, "settings"),
        warnings=(*json_attribute(table, "warnings"), *unknown),
        version=text(table.attribute("cofire_version")),
        day=tuple(layout.get("day", ())),
    )


def used_by_run(root: Node, table: Node) -> dict[str, Any]:
    """The ``unit_ids`` that a run used, and the fields of its `Recording` that it kept."""
    used: dict[str, Any] = json_attribute(table, "layout")["used"]
    if used["ripples"]:
        module = member(member(root, "processing"), table.path.split("/")[-2])
        used["ripples"] = Ripples(*map(member(module, used["ripples"]).numbers, _RIPPLE_COLUMNS))
    return used | {"warnings": tuple(used["warnings"])}


def as_analysed(recording: Recording, results: Results) -> Recording:
    """The recording, with the epochs, windows and origins that the results state."""
    facts = results.recording
    stated: dict[str, Any] = {key: facts[key] for key in ("name", "origins") if key in facts}
    for key in {"epochs", "windows"} & facts.keys():
        stated[key] = {name: Intervals(rows) for name, rows in facts[key].items()}
    return replace(recording, **stated)
