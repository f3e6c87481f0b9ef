"""The cells of a text table, split a block of lines at a time since there may be millions."""

import re
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from cofire_converters.errors import ConversionError, shorten
from cofire_converters.text import lines
from cofire_converters.text.layout import Layout, check_length

_BLOCK = 2**18  # characters
_END = "\0"  # stands for the end of a line; the decoder lets none through


@dataclass
class Cells:
    """Each column is a list of blocks, and each block is its cells joined by newlines."""

    columns: list[list[str]]
    lines: list[Sequence[int]] = field(default_factory=list)  # of the rows of each block
    commented_out: list[int] = field(default_factory=list)  # lines that would fit as rows
    short: ConversionError | None = None  # about the first row that lacks its last cells


def read_cells(path: Path | str, text: str, layout: Layout) -> Cells:
    """Every line from the first of the data on is a row, a comment or blank; or it is refused."""
    cells = Cells([[] for _ in range(layout.width)])
    if not (layout.first_line and layout.width):
        return cells
    for first, block in _blocks(text, layout.first_line):
        numbers: Sequence[int] = range(first, first + block.count("\n") + 1)
        columns = _regular_columns(block, len(numbers), layout)
        if columns is None:
            numbers, columns = _columns_line_by_line(path, block, first, layout, cells)
        if len(numbers):
            cells.lines.append(numbers)
            for blocks, column in zip(cells.columns, columns, strict=True):
                blocks.append(column)
    return cells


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
    if "%" in block or "//" in block or "`" in block or "--" in block or "==" in block:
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


def _columns_line_by_line(
    path: Path | str, block: str, first: int, layout: Layout, cells: Cells
) -> tuple[Sequence[int], list[str]]:
    numbers, rows, width = [], [], layout.width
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
                cells.commented_out.append(number)
            continue
        row = lines.split(lines.without_comment(line), layout.delimiter)
        if len(row) != width:
            is_long = any(row[width:])
            if is_long or (len(row) < width and cells.short is None):
                error = ConversionError(
                    f"{path}, line {number}: expected {width} values, but found "
                    f"{lines.filled(row)} in {shorten(line.strip())!r}. Correct or delete the line."
                )
                if is_long:
                    raise error
                cells.short = error
            row = row[:width] + [""] * (width - len(row))
        numbers.append(number)
        rows.append(row)
    return array("q", numbers), ["\n".join(column) for column in zip(*rows, strict=True)]
