"""Read a Units table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cofire.nwb.files.nodes import Node, missing_link, text
from cofire.nwb.read.selectors import (
    Condition,
    chosen_ids,
    conditions,
    require_column,
    require_table,
)
from cofire.nwb.read.spike_checks import oddities, on_one_clock, require_seconds, with_time_step
from cofire.nwb.read.trains import Trains, read_trains
from cofire.nwb.read.unit_facts import decisions, unit_columns
from cofire.runtime import shell
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.errors import InputError
from cofire.spikes.container import Spikes, format_ids
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import ReleasedMark
from ndx_cofire.curation import Kind, author_of

if TYPE_CHECKING:
    import pandas as pd

RATE = "rate"


@dataclass(frozen=True)
class Units:
    spikes: Spikes
    observed: dict[int, Intervals]
    info: "pd.DataFrame"
    span: tuple[float, float] | None  # from the first spike to the last, of chosen units or not


def find_units_table(
    nodes: Sequence[Node], name: str | None, broken: Mapping[str, str] | None = None
) -> Node:
    """The named table, or the only one. `broken` has the links that lead nowhere."""
    tables = [node for node in nodes if node.type == "Units" or "spike_times" in node.columns]
    for path, file in (broken or {}).items():
        if f"/{path}".endswith(f"/{name}") or (not tables and "unit" in path.casefold()):
            raise InputError(missing_link(path, file))
    if broken and not tables:
        raise InputError(f"has no Units table, but {missing_link(*next(iter(broken.items())))}")
    if name is not None:
        tables = [require_table(name, tables, "--units-table")]
    if not tables:
        raise InputError("has no Units table. cofire needs spike-sorted units: sort it first.")
    usable = [table for table in tables if "spike_times" in table.columns]
    if not usable:
        raise InputError(
            f"the Units table ({tables[0].path}) has no spike times. cofire needs spike-sorted "
            "units: give the file that holds the sorting."
        )
    if len(usable) > 1:
        listed = ", ".join(f"{table.path} ({len(table.array('id'))} units)" for table in usable)
        raise InputError(f"has several Units tables: {listed}. Choose one with --units-table.")
    return usable[0]


def distinct_ids(table: Node) -> IntArray:
    """Each row's id. A row that repeats an id gets the next one above the largest."""
    ids = table.array("id").astype(np.int64)
    repeats = np.ones(len(ids), dtype=bool)
    repeats[np.unique(ids, return_index=True)[1]] = False
    ids[repeats] = ids.max(initial=0) + 1 + np.arange(repeats.sum())
    return ids


def read_units(root: Node, table: Node, units: Any, where: Any, notes: list[str]) -> Units:
    """The chosen units. Remarks are added to `notes`."""
    import pandas as pd

    all_ids = distinct_ids(table)
    if not len(all_ids):
        raise InputError(f"the Units table ({table.path}) is empty. Sort the spikes first.")
    if (renamed := all_ids != table.array("id")).any():
        notes.append(
            f"{renamed.sum()} rows of the Units table repeat an id "
            f"({format_ids(np.unique(table.array('id')[renamed]))}). They are kept as separate "
            f"units, with ids {format_ids(all_ids[renamed])} in row order."
        )
    rows = np.arange(len(all_ids))
    if units is not None:
        row_of = dict(zip(all_ids.tolist(), rows.tolist(), strict=True))
        rows = np.array([row_of[unit_id] for unit_id in chosen_ids(units, all_ids)])
    columns, wanted = unit_columns(root, table, notes), conditions(where)
    by_rate = [each for each in wanted if each.column == RATE and RATE not in columns]
    rows = _meeting([each for each in wanted if each not in by_rate], table, columns, rows, notes)
    # Few units are cheaper to read one by one, above all over a network.
    stored = read_trains(table, all_ids, rows if 2 * len(rows) <= len(all_ids) else None, notes)
    rows = _undamaged(table, stored, all_ids, rows, notes)
    rows, span = on_one_clock(stored, all_ids, rows, notes)
    observed = _observed(table, rows, all_ids[rows], notes)
    if RATE not in columns:
        columns[RATE] = np.full(len(all_ids), np.nan)
        columns[RATE][rows] = [
            _rate(stored[row], observed.get(int(all_ids[row])), span) for row in rows
        ]
    rows = _meeting(by_rate, table, columns, rows, notes)
    # `cofire convert` keeps noise only where the user asks it to.
    converted = text(table.attribute("description", "")).startswith(ReleasedMark.CONVERTED)
    rows = _without_noise(columns, all_ids, rows, units is not None or converted, wanted, notes)
    ids, trains = all_ids[rows], [stored[row] for row in rows]
    observed = {key: observed[key] for key in ids.tolist() if key in observed}
    support = None
    if len(observed) == len(ids):
        support = Intervals(np.concatenate([seen.to_array() for seen in set(observed.values())]))
    spikes = Spikes.from_trains(trains, ids, support)
    require_seconds(spikes, table.path)
    notes += oddities(spikes, trains, observed)
    spikes = with_time_step(spikes, table.path, notes)
    info = pd.DataFrame({name: values[rows] for name, values in columns.items()}, index=ids)
    return Units(spikes, observed, info, span)


def without_time(units: Units, invalid: Intervals, notes: list[str]) -> Units:
    """The same units, not observed in the time that the file marks as `invalid`."""
    if not invalid:
        return units
    notes.append(f"Left out the {invalid.duration:.4g} s that the file marks as invalid.")
    ids, whole = units.spikes.unit_ids.tolist(), units.spikes.support
    return replace(units, observed={key: units.observed.get(key, whole) - invalid for key in ids})


def _meeting(
    wanted: Sequence[Condition],
    table: Node,
    columns: dict[str, np.ndarray],
    rows: IntArray,
    notes: list[str],
) -> IntArray:
    for condition in wanted:
        name = condition.column
        require_column(condition, [*dict.fromkeys([*table.columns, *columns, RATE])], table.path)
        is_plain = name in columns and not (author_of(name) and table.is_ragged(name))
        labels = [(x,) for x in columns[name].tolist()] if is_plain else table.labels(name)
        rows = rows[condition.rows(labels, table.path, notes)[rows]]
        if not len(rows):
            raise InputError(f"none of the chosen units has {condition}. Widen --units or --where.")
    return rows


def _undamaged(
    table: Node, stored: Trains, ids: IntArray, rows: IntArray, notes: list[str]
) -> IntArray:
    damaged = np.isin(rows, stored.damaged)
    problem = (
        f"{table.path}/spike_times_index does not fit the spike times of units "
        f"{format_ids(ids[rows[damaged]])}: they run on from one unit into the next, and start "
        "again within a unit."
    )
    if damaged.all():
        raise InputError(f"{problem} Choose other units, or export the file again.")
    if damaged.any():
        notes.append(f"{problem} These units are left out. To use them, export the file again.")
    return rows[~damaged]


def _rate(train: FloatArray, observed: Intervals | None, span: tuple[float, float] | None) -> float:
    """Spikes per second, while the unit was observed or else while any unit of the file fires."""
    if observed:
        return float(observed.contains(train).sum() / observed.duration)
    duration = span[1] - span[0] if span else 0.0
    return float(np.isfinite(train).sum() / duration) if duration else np.nan


def _without_noise(
    columns: dict[str, np.ndarray],
    ids: IntArray,
    rows: IntArray,
    asked: bool,
    wanted: Sequence[Condition],
    notes: list[str],
) -> IntArray:
    """Noise is `asked` for by its ids, or by a condition that names its label."""
    decided = decisions(columns, rows, notes)
    marks = [each.column if each.kind is Kind.NOT_A_CELL else "" for each in decided]
    if not any(marks):
        return rows
    named = [each.column for each in wanted if each.relation == "="]
    noise, kept = np.array(list(map(bool, marks))), np.full(len(rows), asked or "id" in named)
    for name in columns.keys() & named:
        alone = decisions({name: columns[name]}, rows, [])
        kept |= [each.kind is Kind.NOT_A_CELL for each in alone]
    source = f"marked as noise in {' or '.join(filter(None, dict.fromkeys(marks)))}"
    remedy = shell.quote(f"--units={format_ids(ids[rows]).replace(' ', '')}")
    if (noise & ~kept).all():
        raise InputError(f"every chosen unit is {source}. To use them all the same, give {remedy}")
    if (noise & kept).any():
        notes.append(f"Units {format_ids(ids[rows[noise & kept]])} are used, though {source}.")
    if (left := noise & ~kept).any():
        notes.append(
            f"Left out units {format_ids(ids[rows[left]])}, which are {source}. To keep them, "
            f"give {remedy}"
        )
    return rows[~left]


def _ragged_rows(table: Node, column: str, rows: IntArray) -> list[FloatArray]:
    slices, data = table.row_slices(column), table.numbers(column)
    return [data[slices[row]] for row in rows]


def _observed(table: Node, rows: IntArray, ids: IntArray, notes: list[str]) -> dict[int, Intervals]:
    if "obs_intervals" not in table.columns:
        return {}
    observed, n_bad = {}, 0
    known: dict[bytes, Intervals] = {}
    for unit_id, flat in zip(ids.tolist(), _ragged_rows(table, "obs_intervals", rows), strict=True):
        if flat.size % 2:
            raise InputError(
                f"the obs_intervals of unit {unit_id} are not pairs. Export the file again."
            )
        bounds = flat.reshape(-1, 2)
        valid = np.isfinite(bounds).all(axis=1) & (bounds[:, 1] >= bounds[:, 0])
        n_bad += int((~valid).sum())
        if (key := bounds.tobytes()) not in known:
            known[key] = Intervals(bounds[valid]).merged()
        if known[key]:
            observed[unit_id] = known[key]
    if n_bad:
        notes.append(f"Ignored {n_bad} observation intervals without a valid start and stop.")
    return observed
