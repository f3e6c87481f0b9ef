"""The few tables that most users want: a row for each unit, group of cells, or event."""

from typing import Any

import pandas as pd

from cofire.report.figure_one.groups import Group, candidates
from cofire.results.base import Results
from cofire.spikes.events import epoch_labels
from cofire.spikes.recording import Recording

ROWS_OF = {
    "index": "file in this folder",
    "units": "unit, with its quality, its groups, its part of the gain and its place field",
    "assemblies": "group of cells that was tested, whether the verdict names it or not",
    "assembly_events": "moment at which enough cells of one of those groups fire together",
    "replay_events": "burst of place cells, with the path that it follows",
}
_OF_UNITS = {
    "reactivation_strength": {"gain_contribution": "contributions"},
    "trajectories": {
        "has_place_field": "has_field",
        "spatial_information": "spatial_information",
        "map_stability": "stability",
    },
}


def tidy_tables(
    recording: Recording, results: Results, quality: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    groups = candidates(results)
    tables = {"units": _units(recording, results, quality, groups)}
    if groups:
        tables["assemblies"] = pd.DataFrame(map(_group_row, groups))
        tables["assembly_events"] = pd.concat([_events(recording, group) for group in groups])
    if "trajectories" in results.analyses:
        tables["replay_events"] = results["trajectories"].events
    return tables


def indexed(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """With an index of them first."""
    rows = [
        (f"{name}.csv", ROWS_OF.get(name, ""), len(table), [*table.columns])
        for name, table in tables.items()
    ]
    return {
        "index": pd.DataFrame(rows, columns=["file", "a_row_for_each", "n_rows", "columns"])
    } | tables


def _units(
    recording: Recording, results: Results, quality: pd.DataFrame, groups: list[Group]
) -> pd.DataFrame:
    table = quality.copy()
    for column, chosen in (("assemblies", [g for g in groups if g.named]), ("groups", groups)):
        table[column] = [
            [group.place for group in chosen if unit in group.assembly.unit_ids]
            for unit in table.index
        ]
    for name, fields in _OF_UNITS.items():
        result: Any = results.analyses.get(name)
        for column, field in fields.items():
            if (values := getattr(result, field, None)) is not None:
                table[column] = pd.Series(values, result.unit_ids)
    table.insert(0, "unit_id", table.index)
    if (info := recording.unit_info) is not None:
        table = table.join(info.rename(columns={name: f"{name}_in_source" for name in table}))
    return table


def _group_row(group: Group) -> dict[str, Any]:
    assembly = group.assembly
    shared = ("name", "state", "timescale", "recovery", "p_value", "effect")
    return {
        "group": group.place,
        "unit_ids": assembly.unit_ids,
        "n_cells": len(assembly.unit_ids),
        "is_assembly": group.named,
        "reason": assembly.reason,
        **{field: getattr(assembly, field) for field in shared},
        "effect_low": assembly.effect_interval[0],
        "effect_high": assembly.effect_interval[1],
        "codes_for": group.coding and group.coding.groups["codes_for"].iloc[group.place - 1],
        "finding": group.description,
    }


def _events(recording: Recording, group: Group) -> pd.DataFrame:
    assembly = group.assembly
    epochs = epoch_labels(assembly.event_starts, recording.epochs)
    times = {"start_time": assembly.event_starts, "stop_time": assembly.event_stops}
    return pd.DataFrame(
        {"group": group.place, **times, "epoch": epochs, "strength": assembly.event_strengths}
    )
