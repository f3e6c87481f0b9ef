"""What a person who opens the file in a viewer sees first: the assemblies, in flat objects.

All of it repeats what the analyses' own modules hold, so cofire never reads it back. Viewers hide
ragged columns, so there are none.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cofire.measures.day import for_tasks, passes_in_day
from cofire.measures.replayed_assemblies.results import EFFECT_UNIT, ReplayedAssembly
from cofire.nwb.files.objects import Column, Image, Images, Series, Table, regular_rate
from cofire.nwb.store.encode import UnitRows
from cofire.nwb.store.event_spacing import without_overlap
from cofire.nwb.store.front_door_paths import path_objects
from cofire.results.base import DayEntry, Results
from cofire.spikes.events import epoch_labels
from cofire.spikes.recording import Recording
from cofire.spikes.timecourse import TimeCourse

FIGURES = "figures"
_NUMBER = "The assembly's number in the table of assemblies."

# By its number, which is its place in `replayed_assemblies` and in the report.
Groups = Mapping[int, ReplayedAssembly]


def front_door(
    results: Results, recording: Recording, units: UnitRows, images: Sequence[Image]
) -> list[Table | Series | Images]:
    """The objects for a run's first module, without the run's suffix. None is empty."""
    named, others = _groups(results)
    objects: list[Table | Series | Images] = [*_strength(results), *_coding(results)]
    if named:
        meaning = "The groups of cells that are reactivated after the task, the strongest first."
        objects.append(_overview("assemblies", "assembly", meaning, named, results))
        objects += [_members(named, recording, units), *_activation(named)]
        objects += _events(named, recording)
    if others:
        meaning = "Groups that fire together in the task but do not count as reactivated, and why."
        objects.append(_overview("rejected_candidates", "candidate", meaning, others, results))
    objects += path_objects(results.analyses.get("trajectories"))
    if len(results.day) > 1:
        objects.append(_day(results.day))
    if images:
        objects.append(Images(FIGURES, "The main figures of the report.", images))
    return objects


def signpost(results: Results, name: str) -> str:
    """The description of a run's first module."""
    head = f"The run {name!r} of cofire: what ran, on what, and what it found."
    statements = [entry["statement"] for entry in results.day if entry["name"] == name]
    if "verdict" not in results.analyses:
        return head
    if len(results.day) > 1:
        return f"Start here. {head} It is one of {len(results.day)} tasks. {' '.join(statements)}"
    return f"Start here. {head} {results['verdict'].statement}"


def is_named(candidate: ReplayedAssembly, results: Results) -> bool:
    """Whether it counts as an assembly. The verdict, if there is one, may pass over it."""
    if not candidate.replayed or candidate.name or "verdict" not in results.analyses:
        return candidate.replayed and not candidate.name
    named = results["verdict"].assemblies or ()
    return any(np.array_equal(group.unit_ids, candidate.unit_ids) for group in named)


def _groups(results: Results) -> tuple[Groups, Groups]:
    candidates = getattr(results.analyses.get("replayed_assemblies"), "assemblies", ())
    numbered = dict(enumerate(candidates, 1))
    named = {number: group for number, group in numbered.items() if is_named(group, results)}
    return named, {number: group for number, group in numbered.items() if number not in named}


def _table(name: str, meaning: str, columns: Mapping[str, tuple[str, Any]]) -> Table:
    made = {key: Column(about, np.asarray(data)) for key, (about, data) in columns.items()}
    return Table(name, "CofireTable", meaning, len(next(iter(made.values())).data), made)


def _listed(ids: Any) -> str:
    return ", ".join(map(str, ids))


def _strength(results: Results) -> list[Table]:
    if "reactivation_strength" not in results.analyses:
        return []
    strength = results["reactivation_strength"]
    intervals = {**strength.strength_intervals, "gain": strength.gain_interval}
    low, high = np.array(list(intervals.values())).T
    tested = {"gain": strength.p_value, "awake": strength.awake_p_value}
    columns = {
        "measure": (
            "The sleep before, after, the task's pauses, or after less before.",
            [*intervals],
        ),
        "value": (
            "Extra bursts of the task's closest pairs. Unit: %.",
            [getattr(strength, n) for n in intervals],
        ),
        "low": ("The lower end of its 95% confidence interval.", low),
        "high": ("The upper end of that interval.", high),
        "p_value": ("Where it is tested against zero.", [tested.get(n, np.nan) for n in intervals]),
    }
    return [_table("strength", strength.summary(), columns)]


def _coding(results: Results) -> list[Table]:
    if "assembly_coding" not in results.analyses or results["assembly_coding"].findings.empty:
        return []
    groups = results["assembly_coding"].groups
    columns = {
        "group": ("Its number among the assemblies and rejected candidates.", groups["group"]),
        "cells": ("The ids of its members.", [*map(_listed, groups["unit_ids"])]),
        "codes_for": (
            "A column of the trials, position, speed, or none.",
            [v or "none" for v in groups["codes_for"]],
        ),
        "finding": ("In words.", [f"It {finding}" for finding in groups["finding"]]),
    }
    return [_table("coding", "What each group of cells codes for in the task.", columns)]


def _overview(name: str, row: str, meaning: str, groups: Groups, results: Results) -> Table:
    every, n_tasks = list(groups.values()), len(results.day)
    p_values = np.array([group.p_value for group in every])
    low, high = np.array([group.effect_interval for group in every]).T
    columns: dict[str, tuple[str, Any]] = {
        row: ("Its number in the report.", [*groups]),
        "cells": ("The ids of its members.", [_listed(group.unit_ids) for group in every]),
        "n_cells": ("How many members it has.", [len(group.unit_ids) for group in every]),
        "timescale": (
            "The width within which its members fire in the task. Unit: s.",
            [group.timescale for group in every],
        ),
        "effect": (
            f"Its gain in the sleep after the task. Unit: {EFFECT_UNIT}.",
            [group.effect for group in every],
        ),
        "effect_low": ("The lower end of the effect's 95% confidence interval.", low),
        "effect_high": ("The upper end of that interval.", high),
        "p_value": ("For that gain, corrected for everything tried in this task.", p_values),
    }
    if n_tasks > 1:
        about = f"The same, corrected for the day's {n_tasks} tasks too; it decides the verdict."
        columns["p_value_day"] = about, [for_tasks(p, n_tasks) for p in p_values]
    if any(group.regions for group in every):
        columns["regions"] = "Where its members lie.", [_listed(group.regions) for group in every]
    if any(group.state for group in every):
        columns["state"] = "When it fires in the task.", [group.state or "" for group in every]
    if any(group.name for group in every):
        columns["given_name"] = "If the user chose it.", [group.name or "" for group in every]
    if any(group.recovery is not None for group in every):
        recovery = [np.nan if group.recovery is None else group.recovery for group in every]
        columns["recovery"] = "How often the search finds it again on less data.", recovery
    columns["finding"] = "What was found, in words.", [_finding(group, results) for group in every]
    return _table(name, meaning, columns)


def _finding(assembly: ReplayedAssembly, results: Results) -> str:
    if assembly.replayed and not is_named(assembly, results):
        return "passes its test, but the verdict does not name it" + ", since it was given" * bool(
            assembly.name
        )
    judge = results.analyses.get("verdict") or results["replayed_assemblies"]
    n_tasks = len(results.day)
    if assembly.replayed and not passes_in_day(assembly.p_value, judge, n_tasks):
        return f"passes in this task alone, but not once the day's {n_tasks} tasks are allowed for"
    return assembly.explanation


def _members(groups: Groups, recording: Recording, units: UnitRows) -> Table:
    ids, lags, stability = (
        np.concatenate([getattr(group, field) for group in groups.values()])
        for field in ("unit_ids", "lags", "stability")
    )
    columns: dict[str, tuple[str, Any]] = {
        "assembly": (_NUMBER, [number for number, group in groups.items() for _ in group.unit_ids]),
        "unit_id": ("The unit's id.", ids),
    }
    info: Any = recording.unit_info
    for key in ("region", "cell_type"):
        known = info is not None and key in info
        labels = info[key].reindex(ids).fillna("").tolist() if known else [""] * len(ids)
        if known or key == "region":
            about = f"The unit's {key.replace('_', ' ')}; unknown where the source gives none."
            columns[key] = about, [str(label) or "unknown" for label in labels]
    columns["lag"] = "When it fires in the task, after the earliest member. Unit: s.", lags
    columns["stability"] = "The share of resampled tasks in which it is a member.", stability
    table = _table("assembly_members", "One row for each cell of each assembly.", columns)
    if all(unit_id in units.rows for unit_id in ids.tolist()):
        rows = np.array([units.rows[unit_id] for unit_id in ids.tolist()], dtype=np.int32)
        table.columns["unit"] = Column("Its row in the Units table.", rows, target=units.path)
    return table


def _activation(groups: Groups) -> list[Series]:
    courses = [group.activation for group in groups.values() if group.activation is not None]
    if len(courses) < len(groups) or not len(courses[0]):
        return []
    times, step = courses[0].times, courses[0].sampling_period
    if rate := regular_rate(times, step):  # spares the file the rounding errors of the times
        times = times[0] + np.arange(len(times)) / rate
    meaning = (
        "The greatest share of an assembly's members that fire together in each step, with a "
        "column for each row of the table of assemblies."
    )
    course = TimeCourse(times, np.column_stack([course.values for course in courses]), step)
    return [Series("assembly_activation", meaning, "share of members", course)]


def _events(groups: Groups, recording: Recording) -> list[Table]:
    numbers = np.repeat([*groups], [len(group.event_starts) for group in groups.values()])
    starts, stops, strengths = (
        np.concatenate([getattr(group, f"event_{field}") for group in groups.values()])
        for field in ("starts", "stops", "strengths")
    )
    if not len(starts):
        return []
    order = np.argsort(starts, kind="stable")
    starts, stops = starts[order], stops[order]
    epochs = epoch_labels(starts, recording.epochs)
    first, last = without_overlap(starts, stops)
    table = _table(
        "assembly_events",
        "The moments at which enough of an assembly's members fire together, by chance or not.",
        {
            "start_time": ("When the earliest member is due to fire, in seconds.", first),
            "stop_time": ("The end, in seconds, cut short where the next event starts.", last),
            "assembly": (_NUMBER, numbers[order]),
            "epoch": ("The epoch in which it starts: pre, task, post or other.", epochs),
            "strength": ("The share of the members that fire in it.", strengths[order]),
            "full_duration": ("How long it lasts if it is not cut short. Unit: s.", stops - starts),
        },
    )
    table.type = "CofireIntervals"
    return [table]


def _day(day: Sequence[DayEntry]) -> Table:
    columns = {
        "run": ("Its run; all but default are in cofire-<run>.", [task["name"] for task in day]),
        "task_start": ("When the task starts. Unit: s.", [task["task"][0][0] for task in day]),
        "task_stop": ("When it ends. Unit: s.", [task["task"][-1][1] for task in day]),
        "finding": ("Its verdict, corrected for the day.", [task["statement"] for task in day]),
    }
    return _table("day", "The day's tasks, as they were when this run was written.", columns)
