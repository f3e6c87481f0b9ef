"""The one reader for tables, as people, programs and spreadsheets really save them."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import ConversionError, shorten
from cofire_converters.text import lines, numerals
from cofire_converters.text.cells import read_cells
from cofire_converters.text.decoding import encoding_notices, read_text_and_encoding
from cofire_converters.text.headings import Heading, heading
from cofire_converters.text.layout import find_layout

_SAMPLE_ROWS = 200
_SUMMARY = re.compile(r"\s*((grand )?totals?|sum|mean|average|median):?\s*", re.I)


class Table:
    """The rows of a text file. Columns are counted from 0; errors name the line.

    What the user should know is added to `notices`. `sheet` is the name of a workbook's sheet,
    with its cells as tab-separated text.
    """

    row_word = "line"
    header_end = 0  # the last line of the header, if there is one

    def __init__(
        self, path: Path, notices: list[str] | None = None, sheet: tuple[str, str] | None = None
    ) -> None:
        self.path, self.place = path, str(path)
        self.notices = [] if notices is None else notices
        if sheet is None:
            text, encoding = read_text_and_encoding(path, limits.MAX_TEXT_BYTES)
            self.notices += encoding_notices(path, encoding)
            _check_last_line(path, text)
        else:
            self.place, text = f"{path}, sheet {sheet[0]!r}", sheet[1]
        layout = find_layout(self.place, text, None if sheet is None else "\t")
        self.delimiter, self.width, self.header = layout.delimiter, layout.width, layout.header
        self.remarks, self.header_end = layout.remarks, layout.header_end
        self._cells = read_cells(self.place, text, layout)
        self._skipped = 0  # rows at the top that turned out to be the header
        self._allows_short_rows = False
        self._numbers: dict[int, NDArray[np.float64]] = {}
        for number, title in list(layout.titles.items())[:5]:
            more = f", as are {len(layout.titles) - 5} more" * (len(layout.titles) > 5)
            last = number == list(layout.titles)[:5][-1]
            self.note(f"line {number}, {shorten(title)!r}, is taken as a title{more * last}.")
        last_row = [blocks[-1].rpartition("\n")[2] for blocks in self._cells.columns if blocks]
        if len(self) > 1 and any(map(_SUMMARY.fullmatch, last_row)):
            raise self.error(-1, "this row sums up the others, and is no data. Delete it.")
        if out := self._cells.commented_out:
            self.note(f"left out {len(out)} commented-out rows, the first on line {out[0]}.")

    def __len__(self) -> int:
        return sum(map(len, self._cells.lines)) - self._skipped

    def note(self, message: str) -> None:
        """Add to what the user is told about this table."""
        self.notices.append(f"{self.path.name}{self.place.removeprefix(str(self.path))}: {message}")

    def error(self, row: int, message: str) -> ConversionError:
        """An error that points at the line of a row."""
        return ConversionError(f"{self.place}, {self.row_word} {self.line(row)}: {message}")

    def line(self, row: int) -> int:
        """The line of the file, counted from 1, that holds a row."""
        return int(self.line_numbers()[row])

    def line_numbers(self) -> NDArray[np.int64]:
        """The line of each row."""
        return np.concatenate([np.asarray(block) for block in self._cells.lines])[self._skipped :]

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
        """What the header says of a column, if anything."""
        return heading(self.header[column]) if self.header else Heading()

    def title(self, column: int) -> str:
        """How a message names a column."""
        text = self.heading(column).text
        return repr(shorten(text)) if text else f"column {column + 1}"

    def find(self, *names: str) -> int | None:
        """The column that the header gives one of these names, with or without a time unit."""
        for name in names:
            wanted = heading(name).name
            columns = [i for i in range(self.width) if self.heading(i).name == wanted]
            if len(columns) > 1:
                raise ConversionError(
                    f"{self.place}: {len(columns)} columns are named {self.header[columns[0]]!r}. "
                    "Remove or rename all but one."
                )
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
        """Take the cells that a row lacks at its end as empty, unless spaces part the cells.

        With spaces, nothing shows which cell a short row has left out.
        """
        self._allows_short_rows = self.delimiter is not None

    def head(self, column: int) -> list[str]:
        """The first cells of a column."""
        cells = (cell for block in self._cells.columns[column] for cell in block.split("\n"))
        return [cell.strip() for cell in islice(cells, self._skipped, _SAMPLE_ROWS)]

    def is_empty(self, column: int) -> bool:
        """Whether a column holds nothing at all."""
        return not any(block.strip() for block in self._cells.columns[column])

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first cells, missing ones aside, are numbers or clocks."""
        cells = [cell for cell in self.head(column) if not numerals.is_missing(cell)]
        return 2 * sum(map(lines.is_value, cells)) >= len(cells)

    def labels(self, column: int) -> list[str]:
        """A column as text."""
        return [cell.strip() for block in self._blocks(column) for cell in block.split("\n")]

    def categories(self, column: int) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct cells of a column in order of appearance, and the index of each row's."""
        index: dict[str, int] = {}
        codes = [np.empty(0, np.intp)]
        for block in self._blocks(column):
            cells = block.split("\n")
            seen = {
                cell: index.setdefault(cell.strip(), len(index)) for cell in dict.fromkeys(cells)
            }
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
            raise ConversionError(
                f"{self.place}: the header gives the {what} in {stated}, but this format counts "
                f"{ticks_per_second:g} to the second. Correct the header, or convert the times."
            )
        times = self.numbers(column, what, optional=optional) / ticks_per_second
        return self.checked_times(times, what)

    def checked_times(self, times: NDArray[np.float64], what: str) -> NDArray[np.float64]:
        """One time for each row, all within the longest span that a recording may have."""
        known = times[~np.isnan(times)]
        if len(known) and (
            np.abs(known).max() > limits.MAX_TIME or np.ptp(known) > limits.MAX_SPAN
        ):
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
        if self._cells.short and not self._allows_short_rows:
            raise self._cells.short
        blocks = self._cells.columns[column]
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
        if mark is None and self.delimiter != ";":
            raise self.error(
                with_comma[0],
                f"{with_comma[1]!r} may have a decimal comma or a thousands separator. "
                "Save the file with decimal points and no thousands separators.",
            )
        return mark or ","

    def _parse(self, column: int, what: str) -> NDArray[np.float64]:
        parts: list[NDArray[np.float64]] = []
        for block in self._blocks(column):
            values = _plain_numbers(block, self._decimal)
            if values is None:
                cells = enumerate(block.split("\n"), sum(map(len, parts)))
                values = np.array([self._number(row, cell.strip(), what) for row, cell in cells])
            parts.append(values)
        return np.concatenate(parts)

    def _number(self, row: int, cell: str, what: str) -> float:
        value = numerals.parse_number(cell, self._decimal)
        if value is None and not numerals.is_missing(cell):
            cause = "has another decimal mark than the lines before"
            raise self.error(
                row,
                f"the {what}, {shorten(cell)!r}, "
                f"{cause if numerals.is_number(cell) else 'is not a number'}. "
                "Correct or delete the line.",
            )
        return np.nan if value is None else value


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
