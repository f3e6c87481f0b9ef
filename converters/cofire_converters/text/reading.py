"""The record of how a table is read, and the columns that the user names by hand."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from cofire_converters.errors import ConversionError, nearest, shorten

Grounds = StrEnum("Grounds", "GIVEN HEADING REMARK FORMAT VALUES ASSUMED")
Flag = StrEnum("Flag", "TIME_UNIT CLOCK_START")  # those that all tables of a command share
Named = dict[str, Any]  # a column's name or number by its role; a list of them for `unit`
_TIMES = ("start", "stop", "duration")
ROLES_BY_HAND = {
    "spikes": ("time", "unit", "region", "layout", "part"),
    "epochs": (*_TIMES, "label", "part"),
    "sleep": (*_TIMES, "label", "epoch", "part"),
    "ripples": (*_TIMES, "peak", "part"),
    "trials": (*_TIMES, "part"),
    "position": ("time", "x", "y", "part"),
}
LAYOUTS = ("spikes", "columns", "rows", "cells")
_SYNONYMS = {"end": "stop", "stage": "label", "name": "label"}


@dataclass(frozen=True)
class Use:
    """What one column is read as. Without a role, it is left out."""

    column: int  # from 1
    heading: str
    above: str  # its cell in a header row above the header
    role: str | None = None
    grounds: Grounds | None = None
    unit: str | None = None
    unit_grounds: Grounds | None = None


@dataclass
class Reading:
    place: str
    kind: str = ""  # its prefix in --columns, if that flag can name its columns
    rows: int = 0
    columns: dict[int, Use] = field(default_factory=dict)
    flags: set[Flag] = field(default_factory=set)  # those that decided it, or agree with it


kept_readings: ContextVar[dict[str, Reading]] = ContextVar("readings")


@contextmanager
def readings() -> Iterator[dict[str, Reading]]:
    """Collect, by its place, the reading of each table that the block takes a column from."""
    outer, inner = kept_readings.get({}), dict[str, Reading]()
    token = kept_readings.set(inner)
    try:
        yield inner
    finally:
        kept_readings.reset(token)
        outer.update(inner)


def named_columns(given: str | Mapping[str, Any] | None, tables: Sequence[str]) -> dict[str, Named]:
    """What `--columns start=2,sleep.stop=End` says of each of the `tables` that are read."""
    named: dict[str, Named] = {table: {} for table in tables}
    parts = given.split(",") if isinstance(given, str) else []
    pairs = given.items() if isinstance(given, Mapping) else (x.partition("=")[::2] for x in parts)
    for key, value in pairs:
        table, role = _table_and_role(str(key).strip().casefold(), tables)
        names = [str(x).strip() for x in (value if isinstance(value, list | tuple) else [value])]
        names = [part for name in names for part in name.split("+")] if role == "unit" else names
        if not (names and all(names)) or (role != "unit" and len(names) > 1):
            raise ConversionError(f"--columns needs one column for {role}, as in {role}=2.")
        if role == "layout" and names[0] not in LAYOUTS:
            raise ConversionError(f"--columns has no such layout. {nearest(names[0], LAYOUTS)}")
        named[table][role] = names if role == "unit" else names[0]
    return named


def _table_and_role(key: str, tables: Sequence[str]) -> tuple[str, str]:
    prefix, _, role = key.rpartition(".")
    role = _SYNONYMS.get(role, role)
    keys = [f"{table}.{each}" for table in tables for each in ROLES_BY_HAND[table]]
    fitting = [table for table in tables if f"{table}.{role}" in keys and prefix in ("", table)]
    if len(fitting) > 1:
        choices = " or ".join(f"{table}.{role}" for table in fitting)
        raise ConversionError(f"--columns has {role}, which fits several tables. Write {choices}.")
    if not fitting:
        hint = nearest(key if prefix else f"{tables[-1]}.{key}", keys) if keys else "Leave it out."
        raise ConversionError(f"--columns has {shorten(key)!r}, which no given table has. {hint}")
    return fitting[0], role
