"""The one tokenizer of text tables: which lines hold values, and where their cells part."""

import csv
import re
from collections.abc import Sequence
from itertools import groupby

from cofire_converters.text import numerals
from cofire_converters.text.clocks import looks_like_clock
from cofire_converters.text.headings import heading

COMMENT_MARKS = ("#", "%", "//", "```")
PADDING = ' \t,;|"\u00a0'
# After a word, `#a` and `# 2` are more likely part of a name than a comment.
_TRAILING_COMMENT = re.compile(
    r"(?<=\s)((#|%|//)(\s(?!\d+\s*$)[^\t,;|]*)?|#\s(?!\d+\s*($|[\t,;|]))[^\"]*)$"
    r"|(?<=[\d\"])\s+(#|%|//)[A-Za-z][^\t,;|\"]*$"
)
_QUOTED = re.compile(r'(?<![^\n\t,;| ])"(?:[^"\n]++|"")++(?:[^"]++|"")*+"(?![^\n\t,;| ])')


def without_quoted_breaks(text: str) -> tuple[str, list[int]]:
    """Put each row on one line, and give the lines of those that had a break within quotes."""
    others = bytes(set(range(256)) - set(b'"\n'))
    if '"' not in text or b'"' not in text.encode().translate(None, others).replace(b'""', b""):
        return text, []
    rows = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\0"), text).split("\n")
    # Empty lines stand in for the breaks, so that later lines keep their numbers.
    rows = [line for row in rows for line in [row, *[""] * row.count("\0")]]
    return "\n".join(rows).replace("\0", " "), [n for n, x in enumerate(rows, 1) if "\0" in x]


def is_blank(line: str) -> bool:
    """Whether a line is empty, holds only empty cells, or is a rule such as `---|---`."""
    content = line.strip(PADDING).strip()
    return not content or (len(content) > 2 and not content.strip(PADDING + "-=+:_"))


def is_marked(line: str) -> bool:
    """Whether a line starts as a comment does. A spreadsheet's #N/A or #VALUE! does not."""
    content = line.lstrip(PADDING)
    return content.startswith(COMMENT_MARKS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", content)


def without_comment(line: str) -> str:
    """A line without the comment at its end."""
    return _TRAILING_COMMENT.sub("", line) if "#" in line or "%" in line or "//" in line else line


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time on a clock."""
    return (numerals.is_number(cell) and not numerals.is_missing(cell)) or looks_like_clock(cell)


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, with the empty ones at its end."""
    if '"' in line:
        line = line if delimiter else line.strip().replace("\t", " ")
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def list_items(line: str) -> list[str]:
    """The cells of a line of any length, in which a list such as `[0.1, 0.3]` gives several."""
    has_decimal_commas = "." not in line and re.search(r"\d[;\t]", line)
    line = re.sub(r'[;|"\[\]]', " ", line).replace(",", "." if has_decimal_commas else " ")
    return [cell for cell in split(line, None) if not numerals.is_missing(cell)]


def join_words(cells: Sequence[str]) -> list[str]:
    """Cells that spaces part, with neighbouring words as one name, as in `pre sleep 0 900`."""
    runs = groupby(cells, is_value)
    return [cell for are_values, run in runs for cell in (run if are_values else [" ".join(run)])]


def filled(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    return max((at for at, cell in enumerate(cells, 1) if cell), default=0)


def find_delimiter(lines: Sequence[str]) -> str | None:
    """The character between the cells of most lines with numbers, or None for spaces."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    rows = [line for line in lines if re.search(r"(^|[\s,;|])[-+.]?\d", line)] or lines
    for delimiter in "\t;|,":
        having = [line for line in rows if delimiter in line]
        if having and (2 * len(having) >= len(rows) or _is_ragged(rows, having, delimiter)):
            if delimiter == "," and _are_decimal_commas(having, lines):
                return None
            return "," if delimiter == "\t" and all(",\t" in x for x in having) else delimiter
    return None


def _is_ragged(rows: Sequence[str], having: Sequence[str], delimiter: str) -> bool:
    """Whether the rows without the delimiter are lone values, as at the foot of a wide table."""
    lone = [line for line in rows if re.fullmatch(r"[-+\d.,e]+", line) and is_value(line)]
    with_values = any(is_value(cell.strip()) for row in having for cell in row.split(delimiter))
    return with_values and rows[0] in having and {*having, *lone} == {*rows}


def _are_decimal_commas(having: Sequence[str], lines: Sequence[str]) -> bool:
    """Whether the commas lie inside numbers that spaces part, or that stand under one name."""
    if all(re.fullmatch(r"-?\d+,\d+", line) for line in having):
        above = lines[: lines.index(having[0])][-1:]
        return any("," not in line and heading(line).role == "time" for line in above)
    return all(
        len(words := line.split()) > 1
        and all(is_value(word) and word.strip(",") == word for word in words if "," in word)
        for line in having
    )
