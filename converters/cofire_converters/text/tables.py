"""The one reader for tables, as people, programs and spreadsheets really save them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import ConversionError, nearest, shorten
from cofire_converters.text import lines, numerals
from cofire_converters.text.decoding import encoding_notices, normal_name, read_text_and_encoding
from cofire_converters.text.grid import Grid, text_grid
from cofire_converters.text.headings import Heading, heading
from cofire_converters.text.reading import Grounds, Reading, Use, kept_readings

_SAMPLE_ROWS = 200
_SUMMARY = re.compile(r"\s*((grand )?totals?|sum|mean|average|median):?\s*", re.I)


class Table:
    """The values in a grid, by default that of a text file. Columns are counted from 0.

    Errors name the line. What the user should know is added to `notices`.
    """

    def __init__(
        self, path: Path, notices: list[str] | None = None, grid: Grid | None = None, kind: str = ""
    ):
        self.path, self.notices = path, [] if notices is None else notices
        if grid is None:
            text, encoding = read_text_and_encoding(path, limits.MAX_TEXT_BYTES)
            self.notices += encoding_notices(path, encoding)
            _check_last_line(path, text)
            grid = text_grid(str(path), text)
        self.grid, self.place, self.reading = grid, grid.place, Reading(grid.place, kind)
        self.width, self.header = grid.layout.width, grid.layout.header
        self.is_array = any(isinstance(column, np.ndarray) for column in grid.columns)
        self.row_word = "row" if self.is_array else "line"
        self.kind = kind  # its prefix in --columns, if that flag can name its columns
        self.given: dict[int, str] = {}  # the roles that the user gave
        self._skipped = 0  # rows at the top that turned out to be the header
        self._allows_short_rows = False
        self._numbers: dict[int, NDArray[np.float64]] = {}
        self._account_for_lines()

    def _account_for_lines(self) -> None:
        grid, titles = self.grid, list(self.grid.layout.titles.items())
        for at, (number, title) in enumerate(titles[:5], 1):
            more = f", as are {len(titles) - 5} more" * (at == 5 < len(titles))
            self.note(f"line {number}, {shorten(title)!r}, is taken as a title{more}.")
        last_row = [x[-1].rpartition("\n")[2] for x in grid.columns if isinstance(x, list) and x]
        if len(self) > 1 and any(map(_SUMMARY.fullmatch, last_row)):
            raise self.error(-1, "this row sums up the others, and is no data. Delete it.")
        if out := grid.commented_out:
            self.note(f"left out {len(out)} commented-out rows, the first on line {out[0]}.")
        if grid.broken:
            self.note(f"a quoted cell on line {grid.broken[0]} goes on in the next line.")

    def __len__(self) -> int:
        return sum(map(len, self.grid.lines)) - self._skipped

    def note(self, message: str) -> None:
        """Add to what the user is told about this table."""
        self.notices.append(f"{self.path.name}{self.place.removeprefix(str(self.path))}: {message}")

    def error(self, row: int | None, message: str, **columns: object) -> ConversionError:
        """An error that points at the line of a row, and shows how to name `columns` by hand."""
        line = "" if row is None else f", {self.row_word} {self.line(row)}"
        remedy = f" To say which, give {self.flag(**columns)}." if columns and self.kind else ""
        return ConversionError(f"{self.place}{line}: {message}{remedy}")

    def flag(self, **columns: object) -> str:
        """The flag that gives each role a column; an int counts from 0."""
        typed = {role: self.key(at) if isinstance(at, int) else at for role, at in columns.items()}
        return "--columns " + ",".join(f"{self.kind}.{role}={at}" for role, at in typed.items())

    def key(self, column: int) -> str:
        """A column's name, if it can be typed as it is and is no other's; or else its number."""
        text = self.heading(column).text
        is_unique = list(map(normal_name, self.header)).count(normal_name(text)) == 1
        return text if is_unique and re.fullmatch(r"\w+", text) else str(column + 1)

    def assign(self, role: str, name: str) -> int:
        """Give the user's role to the column with this name, or this number from 1."""
        named = [at for at, x in enumerate(self.header) if normal_name(x) == normal_name(name)]
        named = named or [at for at in range(self.width) if heading(name).name == self.name(at)]
        named = named or [at for at in range(self.width) if name == str(at + 1)]
        if len(named) != 1 or self.given.setdefault(named[0], role) != role:
            hint = nearest(name, filter(None, self.header)) if self.header and not named else ""
            raise self.error(
                None,
                f"{shorten(name)!r}, given as the {role}, is not one column without another role. "
                + (hint or f"Give its number, from 1 to {self.width}."),
            )
        return named[0]

    def use(
        self, column: int, role: str | None, unit: tuple[str, Grounds] | tuple[()] = ()
    ) -> None:
        """Record what a column is read as, and in which unit on what grounds."""
        uses, above = self.reading.columns, self.grid.layout.above + [""] * self.width
        if not uses:
            uses |= {at: Use(at + 1, self.heading(at).text, above[at]) for at in range(self.width)}
        grounds = Grounds.HEADING if self.heading(column).role else Grounds.VALUES
        grounds = (
            Grounds.GIVEN if column in self.given else grounds if self.kind else Grounds.FORMAT
        )
        name = uses[column].heading
        uses[column] = Use(column + 1, name, above[column], role, grounds if role else None, *unit)
        self.reading.rows = len(self)
        kept_readings.get({})[self.place] = self.reading

    def line(self, row: int) -> int:
        """The line of the file, counted from 1, that holds a row."""
        return int(self.line_numbers()[row])

    def line_numbers(self) -> NDArray[np.int64]:
        """The line of each row."""
        return np.concatenate([np.asarray(block, int) for block in self.grid.lines])[
            self._skipped :
        ]

    def refuse(self, bad: NDArray[np.bool_], message: str) -> None:
        """Raise `message` for the first row where `bad` holds."""
        if bad.any():
            raise self.error(int(bad.argmax()), message)

    def expect(self, *columns: str) -> None:
        """Refuse a table that does not have exactly these columns."""
        if len(self) and self.width != len(columns):
            raise self.error(
                0,
                f"expected {len(columns)} values ({', '.join(columns)}), but found {self.width}. "
                "Check that this is the right file and that the line is complete.",
            )

    def heading(self, column: int) -> Heading:
        """What the user says of a column, or else the header. A given role is no other's."""
        name = heading(self.header[column]) if self.header else Heading()
        if column in self.given:
            return replace(name, role=self.given[column], rank=-1)
        return replace(name, role="measure") if name.role in self.given.values() else name

    def name(self, column: int) -> str | None:
        """A column's name without its case, punctuation and unit."""
        return self.heading(column).name or None

    def title(self, column: int) -> str:
        """How a message names a column."""
        text = self.heading(column).text
        return repr(shorten(text)) if text else f"column {column + 1}"

    def find(self, *names: str) -> int | None:
        """The column that the header gives one of these names, with or without a time unit."""
        for name in names:
            columns = [at for at in range(self.width) if self.name(at) == heading(name).name]
            if len(columns) > 1:
                message = f"{len(columns)} columns are named {self.header[columns[0]]!r}."
                raise self.error(None, f"{message} Remove or rename all but one.")
            if columns:
                return columns[0]
        return None

    def take_first_row_as_header(self) -> None:
        """For a header of numbers, which only the meaning of the columns tells from data."""
        self.header = [self.head(column)[0] for column in range(self.width)]
        self.note(f"line {self.line(0)} is taken as a header that numbers the columns.")
        self._skipped += 1
        self._numbers.clear()

    def allow_short_rows(self) -> None:
        """Take a row's missing last cells as empty. With spaces, nothing shows which it lacks."""
        self._allows_short_rows = self.grid.layout.delimiter is not None

    def head(self, column: int) -> list[str]:
        """The first cells of a column."""
        if isinstance(blocks := self.grid.columns[column], np.ndarray):
            return _as_text(blocks[:_SAMPLE_ROWS])
        cells = (cell for block in blocks for cell in block.split("\n", _SAMPLE_ROWS))
        return [cell.strip() for cell in islice(cells, self._skipped, _SAMPLE_ROWS)]

    def is_empty(self, column: int) -> bool:
        """Whether a column holds nothing at all."""
        return not self.is_array and not any(map(str.strip, self.grid.columns[column]))

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first cells, missing ones aside, are numbers or clocks."""
        cells = [cell for cell in self.head(column) if not numerals.is_missing(cell)]
        return 2 * sum(map(lines.is_value, cells)) >= len(cells)

    def labels(self, column: int) -> list[str]:
        """A column as text."""
        return [cell.strip() for block in self._blocks(column) for cell in block.split("\n")]

    def categories(self, column: int) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct cells of a column, and the index of each row's."""
        if self.is_array:
            distinct, inverse = np.unique(self.grid.columns[column], return_inverse=True)
            return _as_text(distinct), inverse
        index: dict[str, int] = {}
        codes = [np.empty(0, np.intp)]
        for block in self._blocks(column):
            cells = block.split("\n")
            seen = {x: index.setdefault(x.strip(), len(index)) for x in dict.fromkeys(cells)}
            codes.append(np.fromiter(map(seen.__getitem__, cells), np.intp, len(cells)))
        return list(index), np.concatenate(codes)

    def numbers(self, column: int, what: str, *, optional: bool = False) -> NDArray[np.float64]:
        """A column of finite numbers. If `optional`, missing ones are NaN."""
        if not len(self):
            return np.empty(0)
        if column not in self._numbers:
            self._numbers[column] = self._parse(column, what)
        values = self._numbers[column]
        bad = np.isinf(values) if optional else ~np.isfinite(values)
        self.refuse(bad, f"the {what} is missing or not finite. Correct or delete the line.")
        return values

    def integers(self, column: int, what: str, low: int, high: int) -> NDArray[np.int64]:
        """A column of whole numbers from `low` to `high`, which may be written as 1.0."""
        values = self.numbers(column, what)
        bad = (values != np.round(values)) | (values < low) | (values > high)
        if bad.any():
            raise self.error(
                int(bad.argmax()),
                f"the {what} is {values[bad][0]:.12g}, but must be a whole number from {low} to "
                f"{high:,}. Correct or delete the line.",
            )
        return values.astype(np.int64)

    def seconds(
        self, column: int, what: str, ticks_per_second: float, *, optional: bool = False
    ) -> NDArray[np.float64]:
        """A column of times in the unit that its format prescribes, in seconds."""
        stated = self.heading(column).unit
        if stated and numerals.ticks_per_second(stated, ticks_per_second) != ticks_per_second:
            message = f"the header gives the {what} in {stated}, but this format counts"
            raise self.error(None, f"{message} {ticks_per_second:g} to the second. Correct it.")
        self.use(column, what, (f"{ticks_per_second:g}Hz", Grounds.FORMAT))
        times = self.numbers(column, what, optional=optional) / ticks_per_second
        return self.checked_times(times, what)

    def checked_times(self, times: NDArray[np.float64], what: str) -> NDArray[np.float64]:
        """One time for each row, all within the longest span that a recording may have."""
        known = times[~np.isnan(times)]
        is_far = len(known) and np.abs(known).max() > limits.MAX_TIME
        if is_far or (len(known) and np.ptp(known) > limits.MAX_SPAN):
            middle = np.sort(np.clip(known, -1e300, 1e300))[(len(known) - 1) // 2]
            row = int(np.nanargmax(np.abs(times - middle)))
            raise self.error(
                row,
                f"the {what}, {times[row]:.15g} s, makes the recording longer than "
                f"{limits.MAX_DAYS} days. Correct the line, or check the time unit.",
            )
        return times

    def intervals(self, start: int, stop: int, ticks_per_second: float) -> NDArray[np.float64]:
        """Two columns as (n, 2) intervals in seconds."""
        starts = self.seconds(start, "start", ticks_per_second)
        return self.checked_intervals(starts, self.seconds(stop, "end", ticks_per_second))

    def checked_intervals(
        self, starts: NDArray[np.float64], stops: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """One start and stop for each row, as (n, 2) intervals."""
        self.refuse(stops < starts, "the interval ends before it starts. Correct the line.")
        self.refuse(
            stops - starts > limits.MAX_SPAN,
            f"the interval lasts over {limits.MAX_DAYS} days. Correct it, or check the time unit.",
        )
        return np.column_stack([starts, stops])

    def _blocks(self, column: int) -> Iterator[str]:
        if self.grid.short and not self._allows_short_rows:
            raise self.grid.short
        if isinstance(blocks := self.grid.columns[column], np.ndarray):
            blocks = ["\n".join(_as_text(blocks))]
        yield from blocks[0].split("\n", self._skipped)[self._skipped :] if blocks else ()
        yield from blocks[1:]

    @cached_property
    def _decimal(self) -> str:
        def cells_with(*marks: str) -> Iterable[tuple[int, str]]:
            for column in filter(self.is_numeric, range(self.width)):
                if any(mark in block for block in self._blocks(column) for mark in marks):
                    cells = (c.strip() for block in self._blocks(column) for c in block.split("\n"))
                    yield from (x for x in enumerate(cells) if any(m in x[1] for m in marks))

        with_comma = next((x for x in cells_with(",") if numerals.is_number(x[1])), None)
        if with_comma is None:
            return "."
        mark = numerals.decimal_mark(cell for _, cell in cells_with(",", "."))
        if mark is None and self.grid.layout.delimiter != ";":
            raise self.error(
                with_comma[0],
                f"{with_comma[1]!r} may have a decimal comma or a thousands separator. "
                "Save the file with decimal points and no thousands separators.",
            )
        return mark or ","

    def _parse(self, column: int, what: str) -> NDArray[np.float64]:
        if isinstance(cells := self.grid.columns[column], np.ndarray) and cells.dtype.kind != "U":
            return cells.astype(float)
        parts: list[NDArray[np.float64]] = []
        for block in self._blocks(column):
            values = _plain_numbers(block, self._decimal)
            if values is None:
                rows = enumerate(block.split("\n"), sum(map(len, parts)))
                values = np.array([self._number(row, cell.strip(), what) for row, cell in rows])
            parts.append(values)
        return np.concatenate(parts)

    def _number(self, row: int, cell: str, what: str) -> float:
        value = numerals.parse_number(cell, self._decimal)
        if value is None and not numerals.is_missing(cell):
            is_number = numerals.is_number(cell)
            cause = "has another decimal mark than those before" if is_number else "is not a number"
            raise self.error(row, f"the {what}, {shorten(cell)!r}, {cause}. Correct the line.")
        return np.nan if value is None else value


def _as_text(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "U":
        return [value.strip().replace("\n", " ") for value in values.tolist()]
    return [repr(value).removesuffix(".0") for value in values.astype(float).tolist()]


def _plain_numbers(block: str, decimal: str) -> NDArray[np.float64] | None:
    """The cells of a block at once, if all are plain or empty, which is many times faster."""
    if "_" in block or not block.isascii() or (decimal == "," and "." in block):
        return None  # Python would read 1_2 as 12
    cells = (block.replace(",", ".") if decimal == "," else block).split("\n")
    with suppress(ValueError):
        return np.fromiter(map(float, cells), float, len(cells))
    with suppress(ValueError):
        return np.array([np.nan if cell in ("", "NA") else float(cell) for cell in cells])
    return None


def _check_last_line(path: Path, text: str) -> None:
    """In a padded table, an unfinished last line shows that a number lost its last digits."""
    *before, last = text[-2000:].split("\n")[-5:]
    padded = len(before) == 4 and all("  " in line for line in before)
    if not padded or len({len(line.rstrip()) for line in before}) > 1:
        return
    whole = before[-1].rstrip()
    aligned = all(a == b or "\t" not in (a, b) for a, b in zip(last, whole, strict=False))
    is_cut = aligned and "  " in last and len(last) < len(whole)
    if is_cut and last.strip()[:1].isdigit() and whole[-1].isdigit():
        line = text.count("\n") + 1
        raise ConversionError(
            f"{path}, line {line}: the file ends in the middle of this line. "
            "Copy the file again, or complete or delete the line."
        )
