"""The cells of a table in the shape that its file gave them, whatever kind of file that is."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cofire_converters.errors import ConversionError, shorten
from cofire_converters.text import lines
from cofire_converters.text.layout import Layout, check_length, find_layout

_BLOCK = 2**18  # characters that are split at a time, since there may be millions of lines
_END = "\0"  # stands for the end of a line; the decoder lets none through


@dataclass
class Grid:
    """A column is an array, or a list of blocks, each of which is cells joined by newlines."""

    place: str
    layout: Layout
    columns: list[list[str] | np.ndarray] = field(default_factory=list)
    lines: list[Sequence[int]] = field(default_factory=list)  # of the rows of each block
    commented_out: list[int] = field(default_factory=list)  # lines that would fit as rows
    broken: list[int] = field(default_factory=list)  # rows with a line break within quotes
    short: ConversionError | None = None  # about the first row that lacks its last cells
    formats: dict[tuple[int, int], str] = field(default_factory=dict)  # Excel's, by line and column


def array_grid(place: str, columns: Sequence[np.ndarray], header: Sequence[str] = ()) -> Grid:
    """Arrays of one length as the columns of a table."""
    layout = Layout("\t", len(columns), list(header))
    return Grid(place, layout, list(columns), [range(1, len(columns[0]) + 1)])


def text_grid(place: str, text: str, delimiter: str | None = None) -> Grid:
    """Every line from the first of the data on is a row, a comment or blank; or it is refused."""
    text, broken = lines.without_quoted_breaks(text)
    layout = find_layout(place, text, delimiter)
    blocks: list[list[str]] = [[] for _ in range(layout.width)]
    grid = Grid(place, layout, [*blocks], broken=broken)
    for first, block in _blocks(text, layout.first_line) if layout.first_line and blocks else ():
        numbers: Sequence[int] = range(first, first + block.count("\n") + 1)
        columns = _regular_columns(block, len(numbers), layout)
        if columns is None:
            numbers, columns = _columns_line_by_line(grid, block, first)
        if len(numbers):
            grid.lines.append(numbers)
            for earlier, column in zip(blocks, columns, strict=True):
                earlier.append(column)
    return grid


def _blocks(text: str, line: int) -> Iterator[tuple[int, str]]:
    start = 0
    for _ in range(line - 1):
        start = text.index("\n", start) + 1
    while start < len(text):
        stop = text.find("\n", start + _BLOCK)
        stop = len(text) if stop < 0 else stop
        yield line, text[start:stop].rstrip("\n")
        line += text.count("\n", start, stop) + 1
        start = stop + 1


def _regular_columns(block: str, count: int, layout: Layout) -> list[str] | None:
    """The columns of a block whose lines are all plain rows of one length."""
    delimiter = layout.delimiter
    if any(map(block.__contains__, ("%", "//", "`", "--", "=="))):
        return None
    if "#" in block and (0 in layout.numeric or re.search(r"#(?!\d)|[ \t]#", block)):
        return None
    if '"' in block:
        parts = block.split('"')
        quoted = "x".join(parts[1::2])
        if re.search("[\n" + (delimiter or " \t") + "]", quoted) or "" in parts[2:-1:2]:
            return None
        block = "".join(parts)
    gap = delimiter or " "
    flat = f"{block}\n".replace("\n", f"{gap}{_END}{gap}").split(delimiter)
    step = flat.index(_END) + 1
    if step <= layout.width or flat[step - 1 :: step].count(_END) != count:
        return None
    columns = ["\n".join(flat[at : count * step : step]) for at in range(step - 1)]
    if any(surplus.strip() for surplus in columns[layout.width :]):
        return None
    may_be_blank = (re.search(r"\n[ \t\u00a0]*\n", f"\n{column}\n") for column in columns)
    return None if all(may_be_blank) else columns[: layout.width]


def _columns_line_by_line(grid: Grid, block: str, first: int) -> tuple[Sequence[int], list[str]]:
    numbers, rows, path, layout, width = [], [], grid.place, grid.layout, grid.layout.width
    for number, line in enumerate(block.split("\n"), first):
        if lines.is_blank(line):
            continue
        check_length(path, number, line)
        if lines.is_marked(line) and (kind := layout.marked_line(line)) != "row":
            if kind == "either":
                raise ConversionError(
                    f"{path}, line {number}: {shorten(line.strip())!r} may be a comment, or a row "
                    "whose name starts with #. For a comment, put a space after the #; for a "
                    "name, put it in double quotes."
                )
            if kind == "commented out":
                grid.commented_out.append(number)
            continue
        row = layout.split(lines.without_comment(line))
        if any(row[width:]) or (len(row) < width and grid.short is None):
            grid.short = ConversionError(
                f"{path}, line {number}: expected {width} values, but found "
                f"{lines.filled(row)} in {shorten(line.strip())!r}. Correct or delete the line."
            )
            if len(row) > width:
                raise grid.short
        numbers.append(number)
        rows.append(row[:width] + [""] * (width - len(row)))
    return array("q", numbers), ["\n".join(column) for column in zip(*rows, strict=True)]
