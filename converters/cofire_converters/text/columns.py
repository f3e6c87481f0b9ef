"""What the columns of a table are for. Each is used, is a row index, or is reported."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from cofire_converters.errors import ConversionError
from cofire_converters.text import numerals
from cofire_converters.text.containers import listed
from cofire_converters.text.headings import TIMED
from cofire_converters.text.tables import Table

# The names that pandas, R, readr and MATLAB give to columns that have none.
_UNNAMED = re.compile(r"|#|(unnamed: ?|\.\.\.|v|x|var|col|column|field) ?_?\d*|\d+", re.I)
_INDEX_NAMES = re.compile(r"|#|unnamed: ?0(\.\d)?|\.\.\.1|row(names?)?|index|level_0", re.I)
MAY_BE_NO_TIME = ("from", "to", "onset", "onsets", "offset", "offsets")
T = TypeVar("T")


def with_either_header(table: Table, read: Callable[[Table], T]) -> tuple[Table, T]:
    """Read a table. A comment above its data is the header only if the data can be read by it."""
    layout, names = table.grid.layout, [table.heading(at) for at in range(table.width)]
    timed = with_role(table, *TIMED)
    is_telling = timed and with_role(table, "measure", "duration")
    if not layout.is_header_comment or is_telling or any(x.unit or x.unread for x in names):
        return table, read(table)
    grid = replace(table.grid, layout=replace(layout, header=[]))
    bare = Table(table.path, list(table.notices), grid, table.kind)
    bare.note(f"line {layout.header_end} is taken as a comment, and not as the header.")
    known = sum(name.role is not None for name in names)
    is_astray = table.kind != "spikes" and with_role(table, "unit")
    is_prose = len(timed) < 2 and (0 < 2 * known < table.width or "" in layout.header or is_astray)
    refusals = []
    for each in (bare, table) if is_prose else (table, bare):
        try:
            return each, read(each)
        except ConversionError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def with_role(table: Table, *roles: str) -> list[int]:
    """The columns whose names give them one of these roles, best first."""
    names = enumerate(map(table.heading, range(table.width)))
    ranks = [(roles.index(x.role), x.rank, at) for at, x in names if x.role and x.role in roles]
    return [at for *_, at in sorted(ranks)]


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
    may_be = name.role in (None, "index", "label", "measure") and column not in table.given
    if not (table.header and may_be):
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
    filled = [at for at in range(table.width) if table.heading(at).text or not table.is_empty(at)]
    return [at for at in filled if not is_row_index(table, at)]


def column_of_time_units(table: Table) -> tuple[int | None, str | None]:
    """A column named `unit` or `time_unit` that holds the unit of time, and that unit."""
    for at in range(table.width if table.width > 2 else 0):
        is_named = table.heading(at).name in ("unit", "units", "timeunit", "timeunits")
        if is_named and all(map(numerals.known_time_unit, table.head(at))):
            cells, codes = table.categories(at)
            units = np.array([str(numerals.known_time_unit(cell)) for cell in cells])
            table.refuse(units[codes] != units[codes[0]], "the unit of time changes. Use one.")
            table.use(at, "unit of time")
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
    if table.header or table.is_array or len(table) < 2:
        return
    heads = [table.head(at) for at in range(table.width)]
    first = [head[0] for head in heads]
    has_index = first[0] == ""
    if first[has_index:] != [str(number) for number in range(table.width - has_index)]:
        return
    if has_index or is_written_unlike_the_rest(heads):
        table.take_first_row_as_header()
    elif labels_recur:
        if _may_be_data(table):
            message = f"{','.join(first)} may be a row of data, or the header that pandas gives to"
            remedy = "If it is a header, replace it with names; if not, put names above it."
            raise table.error(0, f"{message} unnamed columns. {remedy}")
        table.take_first_row_as_header()
    elif _stands_apart(heads):
        table.take_first_row_as_header()


def _stands_apart(heads: list[list[str]]) -> bool:
    has_fractions = any(all(re.search("[.,]", cell) for cell in head[1:]) for head in heads)
    return has_fractions or min(numerals.parse_number(cell) or 0 for cell in heads[0][1:]) > 10


def _may_be_data(table: Table) -> bool:
    columns = [table.numbers(at, "value", optional=True) for at in range(table.width)]
    recurs = any((values[1:] == values[0]).any() for values in columns)
    # A column that is in order, except for its first row, did not begin with that row.
    breaks_order = any(x[0] > x[1] and len(x) > 9 and (np.diff(x[1:]) >= 0).all() for x in columns)
    return recurs and not breaks_order


def is_written_unlike_the_rest(heads: list[list[str]]) -> bool:
    """Whether a first row of whole numbers stands above words, or above numbers such as 3.0."""
    for _, *rest in heads:
        rest = [cell for cell in rest if not numerals.is_missing(cell)]
        if rest and not any(map(numerals.is_number, rest)):
            return True
        if any(re.search(r"[.,]\d*0(e|$)", cell, re.I) for cell in rest):
            return True
    return False


def preferring(columns: list[T], *tests: Callable[[T], object]) -> list[T]:
    """The columns that pass each test in turn. A test that none passes is skipped."""
    for test in tests:
        columns = list(filter(test, columns)) or columns
    return columns


def only_one(table: Table, columns: list[int], role: str) -> int | None:
    """The column of times among several with one role. Those named as plainly must agree."""
    if len(columns) < 2 or all(map(table.is_empty, columns)):
        return next(iter(columns), None)
    names = {at: table.heading(at) for at in columns}
    numeric = [at for at in columns if all(map(_is_number_or_missing, table.head(at)))]
    columns = preferring(
        columns,
        lambda at: not table.is_empty(at),
        lambda at: not names[at].is_index,
        numeric.__contains__,  # elapsed seconds rather than the time of day beside them
        lambda at: names[at].unit != numerals.SAMPLES,
    )
    plain = preferring(
        columns, lambda at: names[at].is_plain, lambda at: names[at].name not in MAY_BE_NO_TIME
    )

    def restates(at: int, other: int) -> bool:
        values = (table.numbers(x, "time", optional=True) for x in (at, other))
        return at in numeric and other in numeric and are_proportional(*values)

    # `seconds` may give a plain `time` its unit, while `hour` or `event_time` is something else.
    rivals = [at for at in columns if at in plain or (names[at].unit and restates(at, plain[0]))]
    best, *others = sorted(rivals, key=lambda at: names[at].unit is None)
    for at in others:
        has_same_unit = names[at].unit == names[best].unit
        if not (table.labels(at) == table.labels(best) if has_same_unit else restates(at, best)):
            both = " or ".join(f"{table.title(x)} (column {x + 1})" for x in (best, at))
            raise table.error(None, f"the {role} may be {both}.", **{role: best})
    return best


def _is_number_or_missing(cell: str) -> bool:
    return numerals.is_number(cell) or numerals.is_missing(cell)


def are_proportional(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns hold the same times, perhaps in different units."""
    a, b = (x / (np.abs(x).max() or 1) for x in map(np.nan_to_num, (first, second)))
    return bool(np.abs(a - b).max() < 1e-3)
