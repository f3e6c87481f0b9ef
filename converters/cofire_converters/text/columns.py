"""What the columns of a table are for. Each is used, is a row index, or is reported."""

import re
from collections.abc import Iterable

import numpy as np

from cofire_converters.errors import ConversionError
from cofire_converters.text import numerals
from cofire_converters.text.containers import ArrayTable, listed
from cofire_converters.text.tables import Table

# The names that pandas, R, readr and MATLAB give to columns that have none.
_UNNAMED = re.compile(r"|#|(unnamed: ?|\.\.\.|v|x|var|col|column|field) ?_?\d*|\d+", re.I)
_INDEX_NAMES = re.compile(r"|#|unnamed: ?0(\.\d)?|\.\.\.1|row(names?)?|index|level_0", re.I)


def with_role(table: Table, *roles: str) -> list[int]:
    """The columns whose names give them one of these roles, best first."""
    columns = [at for at in range(table.width) if table.heading(at).role in roles]
    return sorted(
        columns, key=lambda at: (roles.index(str(table.heading(at).role)), table.heading(at).rank)
    )


def is_unnamed(table: Table, column: int) -> bool:
    """Whether a column has no name, or one such as V1 that says nothing."""
    return _UNNAMED.fullmatch(table.heading(column).text) is not None


def counts_rows(table: Table, column: int) -> bool:
    """Whether a column counts the rows, from 0 or from 1."""
    head = [numerals.parse_number(cell) for cell in table.head(column)]
    if len(table) < 2 or head[0] not in (0, 1) or None in head or head[1] != (head[0] or 0) + 1:
        return False
    return bool((np.diff(table.numbers(column, "row number", optional=True)) == 1).all())


def is_row_index(table: Table, column: int) -> bool:
    """Whether the header marks a column as one that only numbers or names the rows."""
    name = table.heading(column)
    if not table.header or name.role not in (None, "index", "label", "measure"):
        return False
    if not (_INDEX_NAMES.fullmatch(name.text) and column < table.width - 1):
        return not is_unnamed(table, column) and counts_rows(table, column)
    head = table.head(column)
    if not all(cell.isdecimal() for cell in head):
        return False
    values = table.numbers(column, "row number", optional=True)
    # Tables that were joined without a new index count up several times.
    return len(np.unique(values)) == len(values) or bool((np.diff(values) == 1).mean() > 0.5)


def content_columns(table: Table) -> list[int]:
    """The columns that are neither empty and unnamed, nor a row index."""
    return [
        at
        for at in range(table.width)
        if (table.heading(at).text or not table.is_empty(at)) and not is_row_index(table, at)
    ]


def column_of_time_units(table: Table) -> tuple[int | None, str | None]:
    """A column named `unit` or `time_unit` that holds the unit of time, and that unit."""
    for at in range(table.width if table.width > 2 else 0):
        is_named = table.heading(at).name in ("unit", "units", "timeunit", "timeunits")
        if is_named and all(map(numerals.known_time_unit, table.head(at))):
            cells, codes = table.categories(at)
            units = np.array([str(numerals.known_time_unit(cell)) for cell in cells])
            table.refuse(units[codes] != units[codes[0]], "the unit of time changes. Use one.")
            return at, str(units[0])
    return None, None


def report_unused(table: Table, used: Iterable[int | None]) -> None:
    """Tell of every column that holds something and was not used."""
    rest = sorted(set(range(table.width)) - set(used))
    index = [at for at in rest if is_row_index(table, at) or (at == 0 and counts_rows(table, at))]
    unused = [at for at in rest if at not in index and not table.is_empty(at)]
    if index:
        table.note(f"{listed([table.title(at) for at in index])} only numbers the rows.")
    if unused:
        table.note(f"did not use {listed([table.title(at) for at in unused], 40)}.")


def settle_numbered_header(table: Table, *, labels_recur: bool) -> None:
    """Take a first row of 0, 1, 2... as the header that pandas gives to unnamed columns.

    If `labels_recur`, that row could be data as long as one of its values comes again below.
    """
    if table.header or isinstance(table, ArrayTable) or len(table) < 2:
        return
    heads = [table.head(at) for at in range(table.width)]
    first = [head[0] for head in heads]
    has_index = first[0] == ""
    if first[has_index:] != [str(number) for number in range(table.width - has_index)]:
        return
    if has_index or is_written_unlike_the_rest(heads):
        table.take_first_row_as_header()
        return
    has_fractions = any(all(re.search("[.,]", cell) for cell in head[1:]) for head in heads)
    if not labels_recur:
        later = [numerals.parse_number(cell) or 0 for cell in heads[0][1:]]
        if has_fractions or min(later) > 10:  # rather than the first of several rows
            table.take_first_row_as_header()
        return
    columns = [table.numbers(at, "value", optional=True) for at in range(table.width)]
    recurs = any((values[1:] == values[0]).any() for values in columns)
    # A column that is in order, except for its first row, did not begin with that row.
    breaks_order = any(x[0] > x[1] and len(x) > 9 and (np.diff(x[1:]) >= 0).all() for x in columns)
    if recurs and not breaks_order:
        raise table.error(
            0,
            f"{','.join(first)} may be a row of data, or the header that pandas gives to unnamed "
            "columns. If it is a header, replace it with names; if not, put names above it.",
        )
    table.take_first_row_as_header()


def is_written_unlike_the_rest(heads: list[list[str]]) -> bool:
    """Whether a first row of whole numbers stands above words, or above numbers such as 3.0."""
    for _, *rest in heads:
        rest = [cell for cell in rest if not numerals.is_missing(cell)]
        if rest and not any(map(numerals.is_number, rest)):
            return True
        if any(re.search(r"[.,]\d*0(e|$)", cell, re.I) for cell in rest):
            return True
    return False


def only_one(table: Table, columns: list[int], what: str) -> int | None:
    """The column of times among several with one role. Those named as plainly must agree."""
    columns = [at for at in columns if not table.is_empty(at)] or columns[:1]
    columns = [at for at in columns if not table.heading(at).is_index] or columns
    numeric = [at for at in columns if all(map(_is_number_or_missing, table.head(at)))]
    columns = numeric or columns  # elapsed seconds rather than the time of day beside them
    units = {at: table.heading(at).unit for at in columns}
    columns = [at for at in columns if units[at] != numerals.SAMPLES] or columns
    if len(columns) < 2:
        return next(iter(columns), None)
    plain = [at for at in columns if table.heading(at).is_plain] or columns
    # `seconds` may give a plain `time` its unit, while `hour` or `event_time` is something else.
    restating = [at for at in numeric if units.get(at) and _are_proportional(table, plain[0], at)]
    rivals = [at for at in columns if at in plain or at in restating]
    best, *others = sorted(rivals, key=lambda at: units[at] is None)
    for other in others:
        is_rescaled = numeric and units[other] != units[best]
        if not (is_rescaled and _are_proportional(table, best, other)) and (
            units[other] != units[best] or table.labels(other) != table.labels(best)
        ):
            raise ConversionError(
                f"{table.place}: the {what} may be {table.title(best)} (column {best + 1}) or "
                f"{table.title(other)} (column {other + 1}). Remove or rename one of them."
            )
    return best


def _is_number_or_missing(cell: str) -> bool:
    return numerals.is_number(cell) or numerals.is_missing(cell)


def _are_proportional(table: Table, first: int, second: int) -> bool:
    a, b = (np.nan_to_num(table.numbers(at, "time", optional=True)) for at in (first, second))
    a, b = (x / (np.abs(x).max() or 1) for x in (a, b))
    return bool(np.abs(a - b).max() < 1e-3)
