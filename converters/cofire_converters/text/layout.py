"""What the first lines of a text table are: titles, comments, the header, or data."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path

from cofire_converters.errors import ConversionError, shorten
from cofire_converters.text import lines, numerals
from cofire_converters.text.headings import heading

_SAMPLE_LINES = 200
MAX_LINE_LENGTH = 100_000
Row = list[str]


@dataclass
class Layout:
    delimiter: str | None = None  # None: spaces
    width: int = 0
    header: Row = field(default_factory=list)
    header_end: int = 0  # its last line, or 0
    first_line: int = 0  # of the data, counted from 1; 0 if there are none
    numeric: list[int] = field(default_factory=list)  # the columns that mostly hold values
    hash_names: bool = False  # whether every row starts with a name such as #a
    titles: dict[int, str] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)  # titles, and comments above the data

    def fits(self, row: Row) -> bool:
        """Whether a row has a value wherever the data have one."""
        return bool(self.numeric) and all(
            at < len(row) and lines.is_value(row[at]) for at in self.numeric
        )

    def marked_line(self, line: str) -> str:
        """Whether a line that starts as a comment is a `comment`, a `row`, `either`, or a row
        that was `commented out`."""
        row = lines.split(line, self.delimiter)
        bare = lines.split(line.lstrip(lines.PADDING + "#%/"), self.delimiter)
        if not (self.fits(bare) and lines.filled(bare) <= self.width):
            return "comment"
        if not self.fits(row) or not re.match(r"#\w", row[0]):
            return "commented out"
        is_name = self.hash_names or re.match(r"#\d", row[0]) or line.lstrip().startswith('"')
        return "row" if is_name else "either"


def find_layout(path: Path | str, text: str, delimiter: str | None = None) -> Layout:
    """The layout of a table, from its first lines. `delimiter` is given where it is known."""
    sample = _sample(path, text)
    plain = {n: lines.without_comment(x) for n, x in sample.items() if not lines.is_marked(x)}
    hashed = {n: x for n, x in sample.items() if re.match(r'[ "]*#[^\s#]', x)}
    layout = Layout(delimiter or lines.find_delimiter([*plain.values()]))
    rows = {n: lines.split(line, layout.delimiter) for n, line in plain.items()}
    if hashed and not any(map(_has_value, rows.values())):
        other = delimiter or lines.find_delimiter([*hashed.values()])
        named = {n: lines.split(line, other) for n, line in hashed.items()}
        named = {n: row for n, row in named.items() if _has_value(row)}
        if named and not any(re.fullmatch(r"#\d*\.\d+", row[0]) for row in named.values()):
            layout = Layout(other, hash_names=True)
            rows = {n: lines.split(line, other) for n, line in plain.items()} | named
    _find_shape(layout, rows)
    for n, line in hashed.items():
        if layout.marked_line(line) in ("row", "either"):
            rows[n] = lines.split(line, layout.delimiter)
    rows = dict(sorted(rows.items()))

    data = [n for n, row in rows.items() if layout.fits(row)]
    data = data or [n for n, row in rows.items() if _has_value(row)]
    if not data:  # words alone, as in a list of sleep stages
        roles = {n: {heading(cell).role for cell in row} for n, row in rows.items()}
        data = [n for n in rows if not roles[n] & {"stage", "label", "time", "start"}][:1]
    above = {n: line for n, line in sample.items() if not data or n < data[0]}
    header_lines = _find_header(path, layout, above, rows) if data else []
    layout.header_end = max(header_lines, default=0)
    if header_lines and header_lines[-1] in rows:
        layout.first_line = next(n for n in rows if n > header_lines[-1])
    elif data:
        layout.first_line = next(
            n for n in rows if n == data[0] or _is_damaged(layout, rows[n], rows)
        )
    for n, line in above.items():
        if n < layout.first_line and n not in header_lines:
            layout.remarks[n] = line.strip(lines.PADDING)
            if n in rows:
                layout.titles[n] = layout.remarks[n]
    layout.width = max(layout.width, len(layout.header))
    return layout


def _sample(path: Path | str, text: str) -> dict[int, str]:
    """The first lines that are not blank, by number. Comments do not count towards the size."""

    def numbered() -> Iterator[tuple[int, str]]:
        for number, match in enumerate(re.finditer("^.*$", text, re.M), 1):
            if not lines.is_blank(match[0]):
                yield number, check_length(path, number, match[0])

    sample, budget = {}, _SAMPLE_LINES
    for number, line in islice(numbered(), 10 * _SAMPLE_LINES):
        sample[number] = line
        budget -= not lines.is_marked(line)
        if not budget:
            break
    return sample


def check_length(path: Path | str, number: int, line: str) -> str:
    """Return a line, unless it is too long to be a row."""
    if len(line) > MAX_LINE_LENGTH:
        raise ConversionError(
            f"{path}, line {number}: has {len(line):,} characters. "
            "Save the table with one row on each line."
        )
    return line


def _has_value(row: Row) -> bool:
    return any(map(lines.is_value, row))


def _known(row: Row) -> int:
    """The number of cells that are usual names of columns."""
    return sum(heading(cell).role is not None for cell in row)


def _find_shape(layout: Layout, rows: dict[int, Row]) -> None:
    """Set the width and the numeric columns to those of most rows."""
    valued = [row for row in rows.values() if _has_value(row)]
    named = [n for n, row in rows.items() if _known(row) > 1 and not _has_value(row)]
    below = [row for n, row in rows.items() if named and n > named[0] and _has_value(row)]
    body = below or valued or list(rows.values())
    widths = Counter(map(lines.filled, body))
    layout.width = max(widths, key=lambda width: (widths[width], width), default=0)
    if layout.delimiter:  # a last column that is mostly empty still has its delimiter in each row
        written = min(map(len, body), default=0)
        layout.width = max([layout.width, *(width for width in widths if width <= written)])
        counts = list(map(lines.filled, body))
        tapers = counts and not named and counts == sorted(counts, reverse=True)
        if tapers and all(map(lines.is_value, body[0])):
            layout.width = counts[0]  # columns of different lengths
    layout.numeric = [
        at
        for at in range(layout.width)
        if 2 * sum(at < len(row) and lines.is_value(row[at]) for row in body) > len(body)
    ]


def _is_damaged(layout: Layout, row: Row, rows: dict[int, Row]) -> bool:
    """Whether a line that does not fit still looks like data, unlike `Rat 20, day 3`."""
    cells = [row[at] for at in layout.numeric if at < len(row)]
    if lines.filled(row) > layout.width:
        return numerals.is_number(row[0])
    if any(map(numerals.is_number, cells)):
        return len(row) >= layout.width or 0 not in layout.numeric or numerals.is_number(row[0])
    if len(row) < layout.width:
        return False
    words = [at for at in range(layout.width) if at not in layout.numeric and row[at]]
    data = [other for other in rows.values() if layout.fits(other)]
    recurs = any(row[at] in other[at : at + 1] for at in words for other in data)
    is_numberlike = len(cells) == 1 and re.match(r"[-+]?[.,]?\d\S*$", cells[0])
    mistyped = is_numberlike and (words or layout.width == 1)
    emptied = (any(cells) or words not in ([], [0])) and all(map(numerals.is_missing, cells))
    return bool(recurs or mistyped or emptied) and not _known(row)


def _find_header(
    path: Path | str, layout: Layout, above: dict[int, str], rows: dict[int, Row]
) -> list[int]:
    """Set the header to the line above the data that names the columns best; give its lines."""
    best: tuple[tuple[int, bool, int], Row] | None = None
    previous = dict(zip(list(above)[1:], above, strict=False))
    units = {n for n in above if n in previous and _is_unit_row(_bare(layout, above[n]))}
    for n, line in above.items():
        if n in units or (n in rows and _known(rows[n]) < 2 and _is_damaged(layout, rows[n], rows)):
            continue
        names = _names(layout, line, [row for m, row in rows.items() if m > n and layout.fits(row)])
        if names is not None and (n in rows or n == max(above) or _known(names) > 1):
            score = (_known(names), n in rows, n)
            best = max(best, (score, names)) if best else (score, names)
    if best is None:
        for n in reversed(above):
            if n in rows and 1 < _known(rows[n]) == lines.filled(rows[n]) != layout.width:
                first = next(m for m in rows if m > n and m not in above)
                raise ConversionError(
                    f"{path}, line {n}: the header, {shorten(above[n].strip())!r}, has "
                    f"{lines.filled(rows[n])} names, but line {first} has {layout.width} values. "
                    "Name every column, and check that no comma is both delimiter and decimal mark."
                )
        return []
    (_, _, line_number), layout.header = best
    for n in units:
        if previous[n] == line_number:
            stated = [cell.strip("()[]") for cell in _bare(layout, above[n])]
            if layout.delimiter is None and layout.header[0] == "":
                stated.insert(0, "")
            layout.header = [
                name if numerals.is_missing(unit) else f"{name} ({unit})"
                for name, unit in zip_longest(layout.header, stated, fillvalue="")
            ][: len(layout.header)]
            return [line_number, n]
    return [line_number]


def _bare(layout: Layout, line: str) -> Row:
    return lines.split(line.lstrip("#%/ "), layout.delimiter)


def _is_unit_row(row: Row) -> bool:
    stated = [cell for cell in row if not numerals.is_missing(cell.strip("()[]"))]
    named = [cell for cell in stated if not numerals.known_time_unit(cell.strip("()[]"))]
    if _has_value(row) or any(heading(cell).role in ("unit", "start", "time") for cell in named):
        return False
    is_bracketed = all(cell[0] in "([" for cell in stated) and (bool(stated) or len(row) > 1)
    return len(named) < len(stated) or is_bracketed


def _names(layout: Layout, line: str, data: list[Row]) -> Row | None:
    """The line as one name for each column, if it can be that."""
    is_comment = lines.is_marked(line)
    line = lines.without_comment(line.lstrip("#%/ "))
    if layout.width > 1 and heading(line).role:
        words = [heading(word).role for word in line.split()]
        if set(words) <= {"time", None} and not re.search(r"[\t,;|]", line):
            return None  # a title such as `Spike times`
    delimited = lines.split(line, layout.delimiter)
    spaced = re.sub(r"(?<!\s)\s+(?=[(\[])", "", line)
    others = [re.split(r"\s*[\t,;|]\s*|\s{2,}", line.strip()), spaced.split(), _joined(spaced)]
    if layout.width == 1 and not is_comment and heading(line).role:
        return [line.strip(lines.PADDING)]
    for cells in [delimited, *others] if layout.delimiter else [lines.split(spaced, None), *others]:
        cells = [cell.strip('"') for cell in cells]
        count = lines.filled(cells)
        is_delimited = cells == delimited and (layout.delimiter is not None or not is_comment)
        if not count or (_has_value(cells) and not _known(cells) > 1):
            continue
        if not is_delimited and _known(cells) < min(2, layout.width) and cells != spaced.split():
            continue
        if not is_delimited and (is_comment or layout.delimiter) and not _known(cells):
            continue
        if is_comment and any(map(_is_prose, cells)):
            continue
        if count == layout.width or (
            is_delimited and layout.delimiter and count > layout.width and not is_comment
        ):
            return cells[:count]
        if count < layout.width <= len(cells) and _known(cells) > (count == 1):
            return cells[: layout.width]
        is_short = count == layout.width - 1 and (_known(cells) == count or '"' in line)
        is_short |= count == layout.width - 1 and _known(cells) > 1
        if is_short and _are_row_names(data, layout.delimiter == "," and '"' not in line):
            return ["", *cells[:count]]  # R leaves the row names without a name
    return None


def _is_prose(cell: str) -> bool:
    return (
        heading(cell).role is None and len(re.sub(r"[(\[].*?[)\]]| in \w+$", "", cell).split()) > 2
    )


def _joined(line: str) -> Row:
    """Words that spaces part, put together where they form one name, as in `start time`."""
    names: Row = []
    for word in line.split():
        pair = f"{names[-1]} {word}" if names else ""
        if heading(pair).role and heading(names[-1]).role in (heading(pair).role, None):
            names[-1] = pair
        else:
            names.append(word)
    return names


def _are_row_names(data: list[Row], must_count: bool) -> bool:
    """`must_count` is for files in which the surplus cell could come from a decimal comma."""
    firsts = [row[0] for row in data]
    if must_count:
        return firsts == [str(number) for number in range(1, len(firsts) + 1)]
    is_name = all(name.isdecimal() or not lines.is_value(name) for name in firsts)
    return is_name and len(set(firsts)) == len(firsts)
