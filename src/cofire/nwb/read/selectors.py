"""What a user types to choose tables, rows and units."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.nwb.files.nodes import Node
from cofire.runtime.arrays import BoolArray, IntArray
from cofire.runtime.errors import InputError, suggest
from cofire.spikes.container import format_ids

_CONDITION = re.compile(r"(.+?)(!=|==|<=|>=|=|<|>)(.*)", re.DOTALL)
_ORDERS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_ID_RANGE = re.compile(r"(-?\d{1,18})(?:\s*-\s*(-?\d{1,18}))?")

# Each row's values in one column.
Labels = Sequence[tuple[Any, ...]]


def find_table(name: str, tables: Sequence[Node], option: str) -> Node | None:
    """The table with this path or name, if there is one."""
    path = name.strip("/")
    matches = [table for table in tables if table.path == path]
    matches = matches or [table for table in tables if f"/{table.path}".endswith(f"/{path}")]
    if len(matches) > 1:
        paths = ", ".join(table.path for table in matches)
        raise InputError(f"{option} {name} could mean any of {paths}. Give the whole path.")
    return matches[0] if matches else None


def require_table(name: str, tables: Sequence[Node], option: str) -> Node:
    table = find_table(name, tables, option)
    if table is None:
        valid = [table.path if "/" in name else table.name for table in tables]
        raise InputError(f"{option}: there is no such table as {name!r}. {suggest(name, valid)}")
    return table


@dataclass(frozen=True)
class Condition:
    """``COLUMN=A,B``, ``COLUMN!=A,B``, or a column compared with a number."""

    column: str
    relation: str
    wanted: str
    option: str

    @classmethod
    def parse(cls, condition: Any, option: str) -> "Condition":
        parts = _CONDITION.fullmatch(condition) if isinstance(condition, str) else None
        if parts is None:
            raise InputError(
                f"{option}: {condition!r} is not a condition. Write COLUMN=VALUE, COLUMN=A,B, "
                "'COLUMN!=VALUE', 'COLUMN<NUMBER' or 'COLUMN>NUMBER', with the quotes."
            )
        column, relation, wanted = (part.strip() for part in parts.groups())
        if relation in _ORDERS and _number(wanted) is None:
            raise InputError(
                f"{option}: {condition!r} must compare with one number. For two limits, give "
                "two conditions."
            )
        return cls(column, "=" if relation == "==" else relation, wanted, option)

    def __str__(self) -> str:
        return f"{self.column}{self.relation}{self.wanted}"

    def rows(self, labels: Labels | None, table: str, notes: list[str]) -> BoolArray:
        """Which of the column's rows meet it. At least one must."""
        if labels is None:
            raise InputError(
                f"{self.option}: {self.column} does not hold one label per row. Use another column."
            )
        if self.relation in _ORDERS:
            mask, hint = self._compared(labels)
        else:
            mask, hint = self._equal(labels, table, notes)
        if not mask.any():
            raise InputError(f"{self.option}: no row of {table} has {self}. {hint}")
        return mask

    def _equal(self, labels: Labels, table: str, notes: list[str]) -> tuple[BoolArray, str]:
        def having(wanted: str) -> BoolArray:
            return np.array([any(_equals(x, wanted) for x in row) for row in labels], dtype=bool)

        # A label may itself hold a comma.
        values = [self.wanted] if having(self.wanted).any() else self.wanted.split(",")
        masks = {value.strip(): having(value.strip()) for value in values}
        matching = np.any(list(masks.values()), axis=0)
        absent = [value for value, mask in masks.items() if not mask.any()]
        present = list(dict.fromkeys(str(value) for row in labels for value in row))[:30]
        for value in absent if matching.any() or self.relation == "!=" else ():
            notes.append(
                f"{self.option} {self}: no row of {table} has {self.column}={value}. "
                f"{suggest(value, present)}"
            )
        hint = suggest(absent[0], present) if absent else "Leave out fewer values."
        return matching if self.relation == "=" else ~matching, hint

    def _compared(self, labels: Labels) -> tuple[BoolArray, str]:
        numbers = [_number(row[0]) if len(row) == 1 else None for row in labels]
        values = np.array([np.nan if number is None else number for number in numbers])
        if np.isnan(values).all():
            raise InputError(
                f"{self.option} {self}: {self.column} holds no numbers. Use = or != with it."
            )
        limit = float(self.wanted)
        values[[_equals(value, self.wanted) for value in values]] = limit
        hint = f"Its values run from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}."
        return _ORDERS[self.relation](values, limit), hint


def conditions(where: str | Iterable[str] | None) -> list[Condition]:
    """What ``--where`` was given, once or several times."""
    if where is None:
        return []
    is_list = isinstance(where, Iterable) and not isinstance(where, str | Mapping)
    several: Iterable[Any] = where if is_list else [where]
    return [Condition.parse(condition, "--where") for condition in several]


def matching_rows(table: Node, condition: str, option: str) -> BoolArray:
    """The rows that meet a condition such as ``COLUMN=VALUE``. At least one must."""
    parsed, absent = Condition.parse(condition, option), list[str]()
    require_column(parsed, table.columns, table.path)
    rows = parsed.rows(table.labels(parsed.column), table.path, absent)
    if absent:
        raise InputError(absent[0])
    return rows


def require_column(condition: Condition, columns: Sequence[str], table: str) -> None:
    if condition.column not in (*columns, "id"):
        hint = suggest(condition.column, columns)
        raise InputError(f"{condition.option}: {table} has no column {condition.column!r}. {hint}")


def _number(value: Any) -> float | None:
    try:
        number = float(value)
    except ValueError:
        return None
    return None if np.isnan(number) else number


def _equals(value: Any, wanted: str) -> bool:
    if isinstance(value, str):
        return value.strip() == wanted
    number = _number({"true": "1", "false": "0"}.get(wanted.casefold(), wanted))
    if number is None:
        return wanted.casefold() == "nan" and bool(np.isnan(value))
    # A float32 column holds 0.1 as a slightly different number.
    return bool(value == number or (abs(number) < 1e6 and value == float(np.float32(number))))


def id_ranges(units: Any, flag: str = "--units") -> list[tuple[int, int]]:
    """The first and last id of each range that `units` names."""
    if not isinstance(units, str):
        ids = np.asarray(list(units) if np.iterable(units) else [units])
        if not ids.size or ids.dtype.kind not in "iu":
            raise InputError("units must be one or more unit ids, or text such as '1-20,25'.")
        return [(unit_id, unit_id) for unit_id in ids.ravel().tolist()]
    parts = [_ID_RANGE.fullmatch(part.strip()) for part in units.split(",")]
    if not all(parts):
        raise InputError(f"{flag} {units!r} is not a list of ids. Write it as 1-20,25.")
    return [(int(part[1]), int(part[2] or part[1])) for part in parts if part]


def chosen_ids(units: Any, available: IntArray, flag: str = "--units") -> list[int]:
    """The ids that `units` names, each once. A range may have holes, but not be empty."""
    chosen: list[int] = []
    for first, last in id_ranges(units, flag):
        inside = np.sort(available[(available >= first) & (available <= last)]).tolist()
        if not inside:
            which = first if first == last else f"{first}-{last}"
            raise InputError(
                f"{flag}: there is no unit with id {which}. Choose from {format_ids(available)}."
            )
        chosen += inside
    return list(dict.fromkeys(chosen))
