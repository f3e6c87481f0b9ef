"""What a cohort keeps of each recording's results."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from cofire.analysis.declaration import Column
from cofire.analysis.registry import VERDICT, analyses
from cofire.measures.cohort.curves import Table, curves_of
from cofire.measures.couplings.changes import Couplings
from cofire.measures.couplings.potentiation import epoch_couplings
from cofire.measures.replayed_assemblies.results import Reason
from cofire.measures.verdict import Outcome
from cofire.results.base import DayEntry, Results
from cofire.spikes.intervals import Intervals

# The tests measure depth for themselves where that analysis did not run.
_DEPTH_OF_TESTS = ("potentiation.test.sleep_depth", "reactivation.test.sleep_depth")
# The columns that rest on several analyses, or on the day's other tasks.
_JOINT_COLUMNS = {
    "skipped": "object",
    "n_assemblies": "Int64",
    "n_candidates": "Int64",
    "candidate_effect": "float",
    "replayed_effect": "float",
}
# What can move a measure without any change in memory. A gain depends on both rests.
COVARIATES = {
    "nrem_pre": "seconds of NREM before the task",
    "nrem_post": "seconds of NREM after the task",
    "ripple_rate_pre": "ripples per second of the rest before the task",
    "ripple_rate_post": "ripples per second of the rest after the task",
    "moving_pre": "the share of the rest before the task spent moving",
    "moving_post": "the share of the rest after the task spent moving",
    "n_units": "the number of cells",
}
_LEAST_TRACKED = 0.5  # of a rest; the task's tracking often runs on into its first seconds
ASSEMBLY_COLUMNS = (
    *("cells", "n_cells", "replayed", "reason", "pooled", "timescale", "p"),
    *("effect", "effect_low", "effect_high", "planned_effect"),
)
# These are decided before the gain is looked at, so leaving them out does not select for it.
_NOT_POOLED = (Reason.PAIR, Reason.SHARED_SPIKES, Reason.ONE_TETRODE, Reason.MOST_UNITS)


@dataclass(frozen=True)
class Row:
    """One task in a cohort. `couplings` are the flat pairs of pre, task and post.

    The row of a recording's first task holds those of its `later` ones, the `animal`, and the
    file's `facts` about it.
    """

    values: dict[str, Any] = field(default_factory=dict)
    by_bin_size: dict[str, np.ndarray] = field(default_factory=dict)
    couplings: tuple[Couplings, ...] = ()
    status: str = "done"
    error: str = ""
    run: str = "default"
    later: tuple["Row", ...] = ()
    assemblies: tuple[dict[str, Any], ...] = ()
    animal: str | None = None
    facts: dict[str, str] = field(default_factory=dict)
    curves: dict[str, Table] = field(default_factory=dict)


def declared_columns() -> dict[str, tuple[str, Column]]:
    """Each analysis's columns with its name, the verdict's first."""
    return {
        key: (name, Column(column) if isinstance(column, str) else column)
        for name in dict.fromkeys([VERDICT, *analyses()])
        for key, column in analyses()[name].columns.items()
    }


def column_types() -> dict[str, str]:
    declared = {key: column.dtype for key, (_, column) in declared_columns().items()}
    covariates = {key: "float" for key in COVARIATES if key != "n_units"}
    return {"n_units": "Int64", **declared, **_JOINT_COLUMNS, **covariates}


def row_names(table: pd.DataFrame) -> pd.Series:
    """The recording, with the run for each task of a day but the first."""
    later = ~table["run"].isin(["", Row.run])
    return table["recording"].mask(later, table["recording"] + " (" + table["run"] + ")")


def row_of_day(runs: Mapping[str, Results]) -> Row:
    """The rows of a recording's runs, with the verdicts corrected for their number."""
    day = {entry["name"]: entry for entry in next(iter(runs.values())).day if len(runs) > 1}
    rows = {name: replace(row_of(run, day.get(name)), run=name) for name, run in runs.items()}
    first, *later = rows.values()
    return replace(first, later=tuple(later))


def row_of(results: Results, in_day: DayEntry | None = None) -> Row:
    values = {
        key: _cell(results.analyses.get(name), column.value)
        for key, (name, column) in declared_columns().items()
    }
    values |= {"n_units": results.recording["n_units"], "skipped": " ".join(results.skipped)}
    values |= _covariates(results.recording)
    for path in _DEPTH_OF_TESTS:
        values["sleep_depth"] = values["sleep_depth"] or _cell(results.analyses, path)
    done: Any = results.analyses
    by_bin_size = {}
    couplings: tuple[Couplings, ...] = ()
    if "potentiation" in done and done["ising"].converged:
        couplings = tuple(epoch.pairs() for epoch in epoch_couplings(done["ising"].models))
    if (words := done.get("dictionary")) and words.test:
        by_bin_size = {
            "bin_size": words.bin_sizes,
            "convergence": words.convergence,
            "corrected_convergence": words.test.corrected_convergence,
            "p": words.test.p_values,
        }
    assemblies: tuple[dict[str, Any], ...] = ()
    if values["verdict"] not in (None, Outcome.TOO_LITTLE_DATA):
        passing = in_day["assemblies"] if in_day else _named_by(done["verdict"])
        values["n_assemblies"] = len(passing)
        if "replayed_assemblies" in done:
            assemblies = tuple(
                _assembly(
                    group, group.replayed and not group.name and group.unit_ids.tolist() in passing
                )
                for group in done["replayed_assemblies"].assemblies
            )
            values |= _effects(assemblies)
    if in_day:
        values["verdict"] = in_day["outcome"]
        if values["reactivated"] and not in_day["reactivated"]:
            values |= {"reactivated": in_day["reactivated"], "cause": None}
    return Row(values, by_bin_size, couplings, assemblies=assemblies, curves=curves_of(done))


def _covariates(facts: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    stated = facts.get("in_rests", {})
    lengths = {name: Intervals(time).duration for name, time in facts.get("analysed", {}).items()}
    for rest, seconds in stated.get("nrem_seconds", {}).items():
        yield f"nrem_{rest}", seconds
    for rest, count in stated.get("n_ripples", {}).items():
        if lengths[rest]:
            yield f"ripple_rate_{rest}", count / lengths[rest]
    for rest, running in stated.get("running_seconds", {}).items():
        if (tracked := running + stated["still_seconds"][rest]) > _LEAST_TRACKED * lengths[rest]:
            yield f"moving_{rest}", running / tracked


def _named_by(verdict: Any) -> list[list[int]]:
    if verdict.assemblies is None:  # the first release named one group, and gave no effect
        return [verdict.group.tolist()] if verdict.outcome == Outcome.ASSEMBLY else []
    return [group.unit_ids.tolist() for group in verdict.assemblies]


def _assembly(group: Any, replayed: bool) -> dict[str, Any]:
    return {
        "cells": " ".join(map(str, group.unit_ids)),
        "n_cells": len(group.unit_ids),
        "replayed": replayed,
        "reason": "" if replayed else group.reason or Reason.NOT_SIGNIFICANT.value,
        "pooled": group.reason not in _NOT_POOLED and not group.name,
        "timescale": group.timescale,
        "p": group.p_value,
        "effect": group.effect,
        "effect_low": group.effect_interval[0],
        "effect_high": group.effect_interval[1],
        "planned_effect": group.planned_effect,
    }


def _effects(assemblies: tuple[dict[str, Any], ...]) -> dict[str, Any]:
    candidates = [group["planned_effect"] for group in assemblies if group["pooled"]]
    replayed = [group["effect"] for group in assemblies if group["replayed"]]
    return {
        "n_candidates": len(candidates),
        "candidate_effect": np.mean(candidates) if candidates else None,
        "replayed_effect": np.mean(replayed) if replayed else None,
    }


def _cell(result: Any, place: str | Callable[[Any], Any]) -> Any:
    def step(item: Any, key: str) -> Any:
        if item is None:
            return None
        return item.get(key) if hasattr(item, "get") else getattr(item, key)

    if result is None:
        return None
    cell = place(result) if callable(place) else reduce(step, place.split("."), result)
    return " ".join(map(str, cell)) if isinstance(cell, np.ndarray) else cell
