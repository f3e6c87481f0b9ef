"""Lay a result out as NWB tables and series, as its fields declare.

Each field gets an entry in the result's layout, which says where `decode` finds it. Short values
and empty tables stand in the layout itself; the summary row repeats the values for viewers.
"""

import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.nwb.files.objects import Column, Module, Series, Table
from cofire.nwb.store.exact_json import dumps
from cofire.results.base import Result
from cofire.results.fields import Declaration, Kind, declarations
from cofire.runtime.arrays import IntArray

Entry = dict[str, Any]

# hdmf makes every column an attribute of its table, and warns of those that exist already.
_RESERVED = frozenset(
    {"id", "name", "description", "colnames", "columns", "parent", "children", "fields", "get"}
    | {"copy", "modified", "namespace", "neurodata_type", "object_id", "container_source"}
    | {"data_type", "result_kind", "parameters", "seed", "warnings", "layout", "meanings_tables"}
)
_TABLE_MEANINGS = {
    "units": "One row per unit.",
    "pairs": "One row per pair of units, a and b.",
}


@dataclass(frozen=True)
class UnitRows:
    """The file's Units table: its path, and the row of each id."""

    path: str
    rows: Mapping[int, int]


class Encoder:
    """Fills the modules of one run. Names end in `suffix`, and are unique within the file."""

    def __init__(self, units: UnitRows, suffix: str) -> None:
        self.units, self._suffix = units, suffix
        self._names: set[str] = set()

    def name(self, wanted: str) -> str:
        name = _unused(wanted, self._names)
        self._names.add(name)
        return name + self._suffix

    def encode(self, result: Result, stem: str, module: Module) -> str:
        """Add the result and those nested in it to the module; return the name of its summary."""
        return _Layout(self, result, stem, module).complete()


class _Layout:
    """The objects of one result."""

    def __init__(self, encoder: Encoder, result: Result, stem: str, module: Module) -> None:
        self._encoder, self._result, self._stem, self._module = encoder, result, stem, module
        self._ids = np.asarray(result.unit_ids)
        self._pairs = np.triu_indices(len(self._ids), 1)
        self._title = first_line(type(result))
        self._tables: dict[tuple[str, int], Table] = {}
        self._summary = Table(encoder.name(f"{stem}_summary"), "CofireResult", self._title, 1)
        module.members.append(self._summary)

    def complete(self) -> str:
        result = self._result
        result_type: type = type(result)
        self._show("unit_ids", "The units that were analysed.", self._ids)
        layout = {
            name: self._field(name, declared, getattr(result, name))
            for name, declared in declarations(result_type).items()
        }
        if not self._summary.columns:
            self._show("result", "The type of the result.", result._kind)
        self._summary.attributes = {
            "result_kind": result._kind,
            "cofire_version": result.version,
            "parameters": dumps(result.parameters),
            "seed": dumps(result.seed),
            "analysed_intervals": dumps({k: v.to_list() for k, v in result.intervals.items()}),
            "warnings": dumps(list(result.warnings)),
            "layout": dumps(
                {"module": type(result).__module__, "unit_ids": self._ids, "fields": layout}
            ),
        }
        return self._summary.name

    def _field(self, name: str, declared: Declaration, content: Any) -> Entry:
        meaning = declared.description + (f" Unit: {declared.unit}." if declared.unit else "")
        if declared.kind is Kind.VALUE or content is None:
            self._show(name, meaning, content if declared.shown else None)
            return {"value": content}
        if isinstance(content, Mapping):
            prefix = "" if declared.inline else f"{name}_"
            return {
                "entries": {k: self._field(f"{prefix}{k}", declared, v) for k, v in content.items()}
            }
        stem = f"{self._stem}_{name}"
        if declared.kind is Kind.PART and isinstance(content, tuple):
            parts = enumerate(content, 1)
            return {"sequence": [self._field(f"{name}_{k}", declared, part) for k, part in parts]}
        if declared.kind is Kind.PART:
            return {"part": self._encoder.encode(content, stem, self._module)}
        if declared.kind is Kind.SERIES:
            return self._series(stem, declared, content)
        if declared.kind is Kind.TABLE:
            columns = {key: _cells(content[key]) for key in content}
            return {"frame": {k: self._column(name, k, meaning, v) for k, v in columns.items()}}
        if not len(content):
            return {"value": content}
        if declared.kind is Kind.PERIODS:
            return self._periods(stem, declared, content)
        if declared.kind is Kind.PER_PAIR:
            return self._matrix(name, meaning, declared, content)
        return self._column(declared.table, name, meaning, content)

    def _show(self, name: str, meaning: str, content: Any) -> None:
        """Repeat a value in the summary row, if a table can show it."""
        if isinstance(content, Mapping):
            for key, entry in content.items():
                self._show(f"{name}_{key}", meaning, entry)
        elif (data := _plain_array(content)) is not None and data.size and data.ndim < 2:
            ends = np.array([len(data)]) if data.ndim else None
            _add(self._summary, name, Column(meaning, np.atleast_1d(data), ends))

    def _series(self, stem: str, declared: Declaration, course: Any) -> Entry:
        entry = {"sampling_period": course.sampling_period}
        if not np.size(course.values):
            return entry | {"empty_series": [course.times, course.values]}
        series = Series(self._encoder.name(stem), declared.description, declared.unit, course)
        self._module.members.append(series)
        return entry | {"series": series.name}

    def _periods(self, stem: str, declared: Declaration, intervals: Any) -> Entry:
        columns = {
            "start_time": Column("Start, in seconds.", intervals.starts),
            "stop_time": Column("End, in seconds.", intervals.stops),
        }
        name = self._encoder.name(stem)
        self._module.members.append(
            Table(name, "CofireIntervals", declared.description, len(intervals), columns)
        )
        return {"periods": name}

    def _matrix(self, name: str, meaning: str, declared: Declaration, matrix: Any) -> Entry:
        n_units = len(self._ids)
        if n_units < 2 or not isinstance(matrix, np.ndarray) or matrix.shape[:2] != (n_units,) * 2:
            return {"value": matrix}
        first, second = self._pairs
        upper, lower = matrix[first, second], matrix[second, first]
        if declared.directed:
            meaning += " The value at row a, column b."
        entry = {"pairs": self._column("pairs", name, meaning, upper)}
        if declared.directed or upper.tobytes() != lower.tobytes():
            reverse = f"As {name}, with a and b exchanged."
            entry["reverse"] = self._column("pairs", f"{name}_reverse", reverse, lower)
        diagonal = matrix[np.arange(n_units), np.arange(n_units)]
        if diagonal.tobytes() == diagonal[:1].tobytes() * n_units:
            return entry | {"diagonal": {"value": diagonal[0]}}
        about = f"The diagonal of {name} in the table of pairs."
        return entry | {"diagonal": self._column("units", f"{name}_diagonal", about, diagonal)}

    def _column(self, table_name: str, name: str, meaning: str, content: Any) -> Entry:
        entry: Entry = {}
        if isinstance(content, np.ndarray):
            data, ends = _plain_array(content), None
            entry["dtype"] = content.dtype.str
        else:
            data, ends = _joined(content)
            entry["container"] = type(content).__name__
            if ends is not None:
                dtypes = [row.dtype.str for row in content]
                entry["row_dtypes"] = dtypes[:1] if len(set(dtypes)) == 1 else dtypes
        if data is None or not data.size or data.ndim > 4:
            return {"value": content}
        table = self._table(table_name, len(content))
        return entry | {
            "table": table.name,
            "column": _add(table, name, Column(meaning, data, ends)),
        }

    def _table(self, name: str, n_rows: int) -> Table:
        if (name, n_rows) not in self._tables:
            meaning = _TABLE_MEANINGS.get(name, f"The table of {name.replace('_', ' ')}.")
            full_name = self._encoder.name(f"{self._stem}_{name}")
            table = Table(full_name, "CofireTable", f"{self._title} {meaning}", n_rows)
            if name == "units" and n_rows == len(self._ids):
                self._name_units(table, "", self._ids)
            if name == "pairs" and n_rows == len(self._pairs[0]):
                self._name_units(table, "_a", self._ids[self._pairs[0]])
                self._name_units(table, "_b", self._ids[self._pairs[1]])
            self._tables[name, n_rows] = table
            self._module.members.append(table)
        return self._tables[name, n_rows]

    def _name_units(self, table: Table, side: str, ids: IntArray) -> None:
        units = self._encoder.units
        table.columns[f"unit_id{side}"] = Column("The unit's id.", ids)
        if all(unit_id in units.rows for unit_id in self._ids.tolist()):
            rows = np.array([units.rows[unit_id] for unit_id in ids.tolist()], dtype=np.int32)
            meaning = "The unit's row in the Units table."
            table.columns[f"unit{side}"] = Column(meaning, rows, target=units.path)


def _cells(column: Any) -> Any:
    """A DataFrame's column as a declared one would hold it."""
    data = column.to_numpy()
    return tuple(data) if data.dtype.hasobject else data


def first_line(result_type: type) -> str:
    return (inspect.getdoc(result_type) or "A result.").split("\n\n")[0].replace("\n", " ")


def _add(table: Table, name: str, column: Column) -> str:
    # pynapple takes a table with a ragged column of "_times" for spike trains.
    misread = name.endswith("_index") or (name.endswith("_times") and column.ends is not None)
    name = _unused(f"{name}_value" if name in _RESERVED or misread else name, table.columns)
    table.columns[name] = column
    return name


def _unused(wanted: str, taken: Any) -> str:
    name = wanted = re.sub(r"[^A-Za-z0-9_.]", "_", wanted)
    count = 1
    while name in taken:
        count += 1
        name = f"{wanted}_{count}"
    return name


def _plain_array(content: Any) -> np.ndarray | None:
    """The content as an array of numbers, flags or texts, if it is one."""
    if isinstance(content, list | tuple) and not all(map(np.isscalar, content)):
        return None
    data = np.asarray(content) if not hasattr(content, "starts") else np.array(None)
    texts = data.dtype.kind == "O" and all(isinstance(entry, str) for entry in data.flat)
    return data if texts or data.dtype.kind in "fiubU" else None


def _joined(rows: Any) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The data of a tuple or list of like rows, and their ends if the rows are arrays."""
    if all(isinstance(row, np.ndarray) and row.ndim for row in rows):
        filled = [row for row in rows if len(row)]
        alike = len({row.shape[1:] for row in rows}) == 1
        if alike and len({row.dtype.kind for row in filled}) == 1:
            return _plain_array(np.concatenate(filled)), np.cumsum([len(row) for row in rows])
    elif len(set(map(type, rows))) == 1:
        return _plain_array(rows), None
    return None, None
