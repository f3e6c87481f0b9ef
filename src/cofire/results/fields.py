"""Field declarations. One declaration gives a field its NWB storage, its JSON and its table.

Any field may hold ``None``, which means absent. A field added after a release needs
``optional=True`` so that older files still load; renaming one needs a migration.
"""

from dataclasses import MISSING, dataclass, field, fields
from enum import Enum, auto
from functools import cache
from typing import Any


class Kind(Enum):
    VALUE = auto()
    PER_UNIT = auto()
    PER_PAIR = auto()
    COLUMN = auto()
    TABLE = auto()
    SERIES = auto()
    PERIODS = auto()
    PART = auto()


@dataclass(frozen=True)
class Declaration:
    """What a field holds. `table` is set for the kinds that are columns of a table."""

    kind: Kind
    description: str
    unit: str = ""
    table: str = ""
    directed: bool = False
    inline: bool = False
    json: bool = True
    shown: bool = True


def _declare(declaration: Declaration, optional: bool) -> Any:
    return field(default=None if optional else MISSING, metadata={"cofire": declaration})


def value(description: str, unit: str = "", *, optional: bool = False, json: bool = True) -> Any:
    """A number, flag or text; a short flat array or tuple of texts; or a dict of scalars."""
    return _declare(Declaration(Kind.VALUE, description, unit, "summary", json=json), optional)


def stored_only(description: str, *, json: bool = True) -> Any:
    """An optional `value` that is kept for the record, and left out of displays and tables."""
    return _declare(Declaration(Kind.VALUE, description, json=json, shown=False), True)


def per_unit(description: str, unit: str = "", *, optional: bool = False, json: bool = True) -> Any:
    """A 1-D or 2-D array whose first axis follows ``unit_ids``."""
    return _declare(Declaration(Kind.PER_UNIT, description, unit, "units", json=json), optional)


def per_pair(
    description: str,
    unit: str = "",
    *,
    directed: bool = False,
    optional: bool = False,
    json: bool = True,
) -> Any:
    """A square matrix over ``unit_ids``, symmetric unless `directed`. Its diagonal is kept."""
    declaration = Declaration(Kind.PER_PAIR, description, unit, "pairs", directed, json=json)
    return _declare(declaration, optional)


def column(
    table: str, description: str, unit: str = "", *, optional: bool = False, json: bool = True
) -> Any:
    """A column of the named table: an array with rows on its first axis (numbers, flags or
    texts), or a tuple of flat arrays where rows differ in length."""
    return _declare(Declaration(Kind.COLUMN, description, unit, table, json=json), optional)


def table(description: str, *, optional: bool = False, json: bool = True) -> Any:
    """A whole ``pandas.DataFrame``, whose cells are numbers, flags, texts or flat arrays."""
    return _declare(Declaration(Kind.TABLE, description, json=json), optional)


def series(description: str, unit: str = "", *, optional: bool = False) -> Any:
    """A `TimeCourse`, or a dict of them by name. Too long for the JSON."""
    return _declare(Declaration(Kind.SERIES, description, unit, json=False), optional)


def periods(description: str, *, optional: bool = False, json: bool = False) -> Any:
    """`Intervals`, or a dict of them by name."""
    return _declare(Declaration(Kind.PERIODS, description, "s", json=json), optional)


def part(
    description: str, *, inline: bool = False, optional: bool = False, json: bool = True
) -> Any:
    """Another result, or a dict or tuple of them. `inline` lifts its JSON keys into the parent."""
    return _declare(Declaration(Kind.PART, description, inline=inline, json=json), optional)


@cache
def declarations(result_type: type) -> dict[str, Declaration]:
    """The declared fields of a result type, in order."""
    return {f.name: f.metadata["cofire"] for f in fields(result_type) if "cofire" in f.metadata}
