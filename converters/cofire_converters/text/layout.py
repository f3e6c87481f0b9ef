"""What the first lines of a text table are: titles, comments, the header, or data."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import zip_longest

from cofire_converters.errors import ConversionError, shorten
from cofire_converters.text import lines, numerals
from cofire_converters.text.headings import TIMED, Heading, heading, is_unit

_SAMPLE_LINES = 200
MAX_LINE_LENGTH = 100_000
Row = list[str]
_MAY_BE_ROW = ("row", "either")
_STARRED = re.compile(r"\*\w+([\t,;][^\t,;]*| +\S+)[\s,;]*")  # a setting, as Visbrain writes them


@dataclass
class Layout:
    delimiter: str | None = None  # None: spaces
    width: int = 0
    header: Row = field(default_factory=list)
    above: Row = field(default_factory=list)  # a header row above it, with merged cells filled
    is_header_comment: bool = False
    header_end: int = 0  # its last line, or 0
    first_line: int = 0  # of the data, counted from 1; 0 if there are none
    numeric: list[int] = field(default_factory=list)  # the columns that mostly hold values
    hash_names: bool = False  # whether every row starts with a name such as #a
    joins_words: bool = False  # whether names have spaces, which also part the cells
    titles: dict[int, str] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)  # titles, and comments above the data

    def split(self, line: str) -> Row:
        """The cells of a row of data."""
        row = lines.split(line, self.delimiter)
        return lines.join_words(row) if self.joins_words and _has_value(row) else row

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


def find_layout(path: str, text: str, delimiter: str | None = None) -> Layout:
    """The layout of a table, from its first lines. `delimiter` is given where it is known."""
    sample, starred = _sample(path, text)
    layout, rows = _find_rows(sample, delimiter)
    layout.titles, layout.remarks = dict(starred), dict(starred)
    if (first := _first_fitting(layout, rows)) is None:
        return layout
    above = {n: line for n, line in sample.items() if n < first}
    header_lines = _find_header(path, layout, above, rows)
    layout.header_end = max(header_lines, default=0)
    if layout.header_end in rows:
        layout.first_line = next(n for n in rows if n > layout.header_end)
    else:
        layout.first_line = next(n for n in rows if n == first or _is_damaged(layout, n, rows))
    for n in sorted(above.keys() - header_lines):
        if n < layout.first_line:
            layout.remarks[n] = above[n].strip(lines.PADDING)
            layout.titles |= {n: layout.remarks[n]} if n in rows else {}
    layout.width = max(layout.width, len(layout.header))
    return layout


def _sample(path: str, text: str) -> tuple[dict[int, str], dict[int, str]]:
    """The first lines that are not blank, by number, and apart from them the settings on top."""
    sample, starred, budget = dict[int, str](), dict[int, str](), _SAMPLE_LINES
    for number, match in enumerate(re.finditer("^.*$", text, re.M), 1):
        if not lines.is_blank(match[0]):
            line = check_length(path, number, match[0])
            (starred if not sample and _STARRED.fullmatch(line) else sample)[number] = line
            budget -= not lines.is_marked(line)
        if not budget or len(sample) == 10 * _SAMPLE_LINES:
            break
    return sample, starred


def _split_all(sample: dict[int, str], delimiter: str | None) -> dict[int, Row]:
    return {n: lines.split(line, delimiter) for n, line in sample.items()}


def _find_rows(sample: dict[int, str], delimiter: str | None) -> tuple[Layout, dict[int, Row]]:
    """The delimiter and the shape, and the cells of each line that is no comment."""
    plain = {n: lines.without_comment(x) for n, x in sample.items() if not lines.is_marked(x)}
    hashed = {n: x for n, x in sample.items() if re.match(r'[ "]*#[^\s#]', x)}
    layout = Layout(delimiter or lines.find_delimiter([*plain.values()]))
    rows = _split_all(plain, layout.delimiter)
    if hashed and not any(map(_has_value, rows.values())):
        other = delimiter or lines.find_delimiter([*hashed.values()])
        named = {n: row for n, row in _split_all(hashed, other).items() if _has_value(row)}
        if named and not any(re.fullmatch(r"#\d*\.\d+", row[0]) for row in named.values()):
            layout, rows = Layout(other, hash_names=True), _split_all(plain, other) | named
    elif layout.delimiter is None and _names_have_spaces([*plain.values()]):
        layout.joins_words = True
        rows = {n: layout.split(line) for n, line in plain.items()}
    _find_shape(layout, rows)
    rows |= {n: layout.split(x) for n, x in hashed.items() if layout.marked_line(x) in _MAY_BE_ROW}
    return layout, dict(sorted(rows.items()))


def _names_have_spaces(sample: list[str]) -> bool:
    """Whether rows of intervals come to have one shape once neighbouring words are joined."""
    rows = [lines.split(line, None) for line in sample]
    data = [row for row in rows if sum(map(lines.is_value, row)) > 1]
    headers = [row for row in rows if _known(row) == len(row) > 2 and '"' not in sample[-1]]
    shapes = {tuple(map(lines.is_value, lines.join_words(row))) for row in data}
    lengths = {*map(len, data), *{*map(len, headers)} & {*map(len, shapes)}}
    return len(shapes) == 1 < len(lengths)


def _first_fitting(layout: Layout, rows: dict[int, Row]) -> int | None:
    """The first line that surely is data. In a list of sleep stages, that is one of words."""
    data = [n for n in rows if layout.fits(rows[n])] or [n for n in rows if _has_value(rows[n])]
    naming = {"stage", "label", "time", "start"}
    words = (n for n, row in rows.items() if not naming & {heading(cell).role for cell in row})
    return next(iter(data or words), None)


def check_length(path: str, number: int, line: str) -> str:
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
    valued = {n: row for n, row in rows.items() if _has_value(row)}
    named = next((n for n, row in rows.items() if _known(row) > 1 and n not in valued), 0)
    body = [row for n, row in valued.items() if n > named] or [*(valued or rows).values()]
    counts = list(map(lines.filled, body))
    widths = Counter(counts)
    layout.width = max(widths, key=lambda width: (widths[width], width), default=0)
    if layout.delimiter and body:  # a last column that is mostly empty still has its delimiter
        layout.width = max([layout.width, *(x for x in widths if x <= min(map(len, body)))])
        tapers = not named and counts == sorted(counts, reverse=True)
        if tapers and all(map(lines.is_value, body[0])):
            layout.width = counts[0]  # columns of different lengths
    values = Counter(at for row in body for at, cell in enumerate(row) if lines.is_value(cell))
    layout.numeric = list(filter(lambda at: 2 * values[at] > len(body), range(layout.width)))


def _is_damaged(layout: Layout, line: int, rows: dict[int, Row]) -> bool:
    """Whether a line that does not fit still looks like data, unlike `Rat 20, day 3`."""
    row = rows[line]
    cells = [row[at] for at in layout.numeric if at < len(row)]
    if (surplus := lines.filled(row) - layout.width) > 0:
        return numerals.is_number(row[0]) or (len(cells) > 1 and layout.fits(row[surplus:]))
    if any(map(numerals.is_number, cells)):
        return len(row) >= layout.width or 0 not in layout.numeric or numerals.is_number(row[0])
    data = list(filter(layout.fits, rows.values()))
    return len(row) >= layout.width and not _known(row) and _lost_values(layout, row, cells, data)


def _lost_values(layout: Layout, row: Row, cells: Row, data: list[Row]) -> bool:
    """Whether a row is like the data, but for the `cells` in which those have their values."""
    words = [at for at in range(layout.width) if at not in layout.numeric and row[at]]
    recurs = any(row[at] in other[at : at + 1] for at in words for other in data)
    is_numberlike = len(cells) == 1 and re.match(r"[-+]?[.,]?\d\S*$", cells[0])
    mistyped = is_numberlike and (words or layout.width == 1)
    emptied = (any(cells) or words not in ([], [0])) and all(map(numerals.is_missing, cells))
    return bool(recurs or mistyped or emptied)


def _find_header(
    path: str, layout: Layout, above: dict[int, str], rows: dict[int, Row]
) -> list[int]:
    """Set the header to the line above the data that names the columns best; give its lines."""
    below = dict(zip(above, list(above)[1:], strict=False))
    units = {n for n in below.values() if _is_unit_row(_bare(layout, above[n]))}
    candidates = [_scored(layout, n, above, rows) for n in above if n not in units]
    if not any(candidates):
        for n in [n for n in reversed(above) if n in rows]:
            if 1 < _known(rows[n]) == lines.filled(rows[n]) != layout.width:
                raise ConversionError(
                    f"{path}, line {n}: the header, {shorten(above[n].strip())!r}, has "
                    f"{lines.filled(rows[n])} names, but line {min(rows.keys() - above)} has "
                    f"{layout.width} values. Name every column, and check that no comma is both "
                    "delimiter and decimal mark."
                )
        return []
    _, is_plain, _, line, layout.header = max(filter(None, candidates))
    layout.is_header_comment, taken = not is_plain, [line]
    if below.get(line) in units:
        _add_units(layout, [cell.strip("()[]") for cell in _bare(layout, above[below[line]])])
        taken.append(below[line])
    is_upper = layout.delimiter and _add_upper_row(layout, rows.get(line - 1, []))
    return [line - 1] * bool(is_upper) + taken


def _scored(
    layout: Layout, n: int, above: dict[int, str], rows: dict[int, Row]
) -> tuple[int, bool, int, int, Row] | None:
    """A line as a header: the better one has usual names, is no comment, and comes later."""
    if n in rows and _known(rows[n]) < 2 and _is_damaged(layout, n, rows):
        return None
    names = _names(layout, above[n], [row for m, row in rows.items() if m > n and layout.fits(row)])
    is_header = names and (n in rows or n == max(above) or _known(names) > 1)
    if not (names and is_header):
        return None
    telling = [name for name in names if heading(name).role != "recording"]  # unlike `Rat 3, day 2`
    return min(_known(telling), 2), n in rows, _known(names), n, names


def _add_units(layout: Layout, units: Row) -> None:
    units = [""] * (layout.delimiter is None and layout.header[0] == "") + units
    layout.header = [
        name if numerals.is_missing(unit) or unit == name else f"{name} ({unit})"
        for name, unit in zip_longest(layout.header, units[: len(layout.header)], fillvalue="")
    ]


def _add_upper_row(layout: Layout, row: Row) -> bool:
    """Let a row such as `,Minutes,` or `Start,,End,` speak for the columns below its cells."""
    if _has_value(row) or not (any(row[1:]) or (row[1:] and numerals.known_time_unit(row[0]))):
        return False
    before = list(layout.header)
    for cell in row + [""] * layout.width:
        layout.above.append(cell or "".join(layout.above[-1:]))
    for at in [at for at in layout.numeric if at < len(before)]:
        upper, lower = heading(layout.above[at]), heading(before[at])
        if upper.role in TIMED[1:] and lower.role == "time":
            layout.header[at] = f"{upper.text} {lower.text}"
        elif not lower.unit and (unit := _unit_of_upper(upper)):
            layout.header[at] = f"{lower.text} ({unit})"
    return layout.header != before


def _unit_of_upper(upper: Heading) -> str | None:
    if upper.role in TIMED:
        return upper.unit or upper.unread
    return upper.name if is_unit(upper.name) else None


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
    if heading(line).role and layout.width == 1 and not is_comment:
        return [line.strip(lines.PADDING)]
    is_title = {heading(word).role for word in line.split()} <= {"time", None}  # as `Spike times`
    if heading(line).role and layout.width > 1 and is_title and not re.search(r"[\t,;|]", line):
        return None
    for cells, is_delimited in _splittings(layout, line, is_comment):
        count, known = lines.filled(cells), _known(cells)
        has_spare_names = is_delimited and layout.delimiter and not is_comment
        if count == layout.width or (has_spare_names and count > layout.width):
            return cells[:count]
        if count < layout.width <= len(cells) and known > (count == 1):
            return cells[: layout.width]
        if count == layout.width - 1 and _lacks_row_names(layout, line, cells, data):
            return ["", *cells[:count]]
    return None


def _splittings(layout: Layout, line: str, is_comment: bool) -> Iterator[tuple[Row, bool]]:
    """The ways to part a line into names, and whether each is the way in which the data are."""
    delimited = lines.split(line, layout.delimiter)
    spaced = re.sub(r"(?<!\s)\s+(?=[(\[])", "", line)
    first = delimited if layout.delimiter else lines.split(spaced, None)
    loose = re.split(r"\s*[\t,;|]\s*|\s{2,}", line.strip())
    for cells in (first, loose, spaced.split(), _joined(spaced)):
        cells = [cell.strip('"') for cell in cells]
        is_delimited = cells == delimited and bool(layout.delimiter or not is_comment)
        # Parted in another way than the data, a line needs usual names to pass for a header.
        needed = bool(is_comment or layout.delimiter) if cells == spaced.split() else 2
        needed = 2 if _has_value(cells) else 0 if is_delimited else min(needed, layout.width)
        is_prose = is_comment and any(map(_is_prose, cells))
        if any(cells) and _known(cells) >= needed and not is_prose:
            yield cells, is_delimited


def _is_prose(cell: str) -> bool:
    words = re.sub(r"[(\[].*?[)\]]| in \w+$", "", cell).split()
    return heading(cell).role is None and len(words) > 2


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


def _lacks_row_names(layout: Layout, line: str, cells: Row, data: list[Row]) -> bool:
    """Whether the data begin with row names, which R leaves without a name in the header."""
    firsts = [row[0] for row in data]
    if _known(cells) < min(2, lines.filled(cells)) and '"' not in line:
        return False
    if layout.delimiter == "," and '"' not in line:  # a decimal comma may have made the cell
        return firsts == [str(number) for number in range(1, len(firsts) + 1)]
    is_name = all(name.isdecimal() or not lines.is_value(name) for name in firsts)
    return is_name and len(set(firsts)) == len(firsts)
