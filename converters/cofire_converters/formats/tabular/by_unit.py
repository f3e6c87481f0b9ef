"""Tables with a column, a row, an array, a sheet or a file for each unit."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters.errors import ConversionError, shorten
from cofire_converters.formats.tabular.spike_times import Train, spike_count
from cofire_converters.session import Floats
from cofire_converters.text import lines, numerals
from cofire_converters.text.columns import (
    content_columns,
    counts_rows,
    is_unnamed,
    is_written_unlike_the_rest,
    report_unused,
    settle_numbered_header,
    with_role,
)
from cofire_converters.text.containers import ArrayTable
from cofire_converters.text.decoding import read_text
from cofire_converters.text.headings import heading, unit_in_remark
from cofire_converters.text.tables import Table
from cofire_converters.text.times import has_clocks

_OTHER_THINGS = re.compile(
    r"ripple|swr|epoch|hypno|stage|state|event|reward|lick|trial|stim|ttl|posit|track|readme"
    r"|note|param|start|stop|allfile|(?<![a-z])(pos|lfp|eeg|emg|fs|rate|info|log|sleep)(?![a-z])",
    re.I,
)
_SAY_WIDE = "`table: {layout: columns}` in the metadata file"


def names_another_thing(name: str) -> bool:
    """Whether a file or array is named as events or settings are, and not as a unit."""
    return _OTHER_THINGS.search(name) is not None


def kind_of_name(name: str) -> str:
    """What the names of a series have in common: `TT1a` and `TT12b` are of one kind."""
    return re.sub(r"\d+[a-z]?(?![a-z])|\d+", "0", name.casefold())


def single(table: Table, name: str) -> Train | None:
    """The train of a table that holds one unit's times, or None if it holds something else."""
    if not len(table):
        return Train(name, table)
    settle_numbered_header(table, labels_recur=False)
    content, named = content_columns(table), with_role(table, "time")
    rest = [at for at in content if at not in named[:1]]
    if len(content) == 1 and table.heading(content[0]).role in (None, "time", "unit", "label"):
        column = content[0]
    elif len(named) == 1 and all(table.heading(at).role == "measure" for at in rest):
        column = named[0]
    else:
        return None
    head = table.head(column)
    if not table.is_numeric(column) or (len(head) > 3 and 2 * len(set(head)) <= len(head)):
        return None  # labels or codes repeat; spike times do not
    values = [numerals.parse_number(cell.replace(",", ".")) or 0 for cell in head]
    if len(values) > 9 and (np.diff(values) < 0).mean() > 0.2:
        return None  # amplitudes or positions; spike times mostly rise
    report_unused(table, [column])
    is_name = not named and not re.search(r"[(\[]", table.heading(column).text)
    return Train(name, table, column, heading_is_name=is_name and isinstance(table, ArrayTable))


def parts(tables: Mapping[str, Table]) -> list[Train]:
    """The trains of a file whose arrays or sheets form a series, with one unit in each."""
    names = [name for name in tables if not names_another_thing(name.rpartition(".")[2])]
    kinds = Counter(map(kind_of_name, names))
    series = {
        kind: [single(tables[name], name) for name in names if kind_of_name(name) == kind]
        for kind, count in kinds.items()
        if count > 1
    }
    candidates = [
        [train for train in trains if train]
        for trains in series.values()
        if all(trains) and any(train and len(train.table) > 1 for train in trains)
    ]
    timed = [
        trains for trains in candidates if re.search("time|ts|spike|spk", trains[0].name, re.I)
    ]
    candidates = timed or candidates
    return candidates[0] if len(candidates) == 1 else []


def columns(table: Table, given: Mapping[str, Any]) -> list[Train]:
    """The trains of a table with a column for each unit; none if it has a row for each spike."""
    is_forced = given.get("layout") in ("columns", "rows")
    if not table.header and table.head(0)[0] == "":
        settle_numbered_header(table, labels_recur=False)
    if not is_forced and (given.keys() & {"layout", "time", "unit"} or _names_roles(table)):
        return []
    table.allow_short_rows()  # as one of spikes, the table is then refused for its missing values
    content = [at for at in content_columns(table) if not _is_remark(table, at)]
    if not is_forced and (len(content) < 2 or not all(map(table.is_numeric, content))):
        return []
    if any(has_clocks(table, at) for at in content):
        return []
    values = {at: table.numbers(at, "value", optional=True) for at in content}
    if not table.header and len(values) > 2 and counts_rows(table, 0):
        del values[0]
    if not is_forced and not _are_trains(table, list(values.values())):
        return []
    if not table.header and _first_row_names_units(table, values):
        table.take_first_row_as_header()
        values = {at: table.numbers(at, "value", optional=True) for at in values}
    if zeros := sum(int((x[spike_count(x) :] == 0).sum()) for x in values.values()):
        table.note(f"{zeros:,} zeros at the ends of columns are padding, not spikes.")
    report_unused(table, values)
    suffixes = {table.heading(at).unit for at in values}
    trains = []
    for number, at in enumerate(values, 1):
        text = table.heading(at).text
        name = re.sub(r"\s*[(\[].*", "", text) if table.heading(at).unit else text
        is_name = len(suffixes) > 1 and not re.search(r"[(\[]", text)
        trains.append(Train(name or str(number), table, at, True, heading_is_name=is_name))
    return trains


def rows(path: Path, *, required: bool) -> list[Train]:
    """The trains of a text file with a line for each unit, which may begin with its name."""
    unit_lines: list[tuple[int, list[str]]] = []
    above = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if lines.is_blank(line):
            continue
        has_decimal_commas = "." not in line and re.search(r"\d[;\t]", line)
        cells = re.findall(r"[^\s;|\"\[\]]+" if has_decimal_commas else r"[^\s,;|\"\[\]]+", line)
        cells = [cell.replace(",", ".") for cell in cells if not numerals.is_missing(cell)]
        is_row = all(map(numerals.is_number, cells[1:]))
        if lines.is_marked(line) or not (unit_lines or any(map(numerals.is_number, cells))):
            above.append(line)
        elif is_row and cells:
            unit_lines.append((number, cells))
        elif required:
            raise ConversionError(
                f"{path}, line {number}: {shorten(line.strip())!r} is not a name and spike times. "
                "Correct or delete the line."
            )
        else:
            return []
        if len(unit_lines) == 50 and not required and sum(len(row) for _, row in unit_lines) < 250:
            return []
    firsts = [cells[0] for _, cells in unit_lines]
    has_fractions = any("." in cell for _, cells in unit_lines for cell in cells[1:])
    are_words = not any(map(numerals.is_number, firsts))
    are_ids = all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts)
    is_named = are_words or (are_ids and has_fractions)
    try:
        arrays = [np.array(cells[is_named:], float) for _, cells in unit_lines]
    except ValueError:
        arrays = []
    lengths = [len(array) for array in arrays]
    is_plain = bool(arrays) and (is_named or not are_ids) and len(set(firsts)) > 1
    is_likely = is_plain and max(lengths) > 3 and all(map(_is_train, arrays))
    if not (is_plain if required else is_likely and len(set(lengths)) > 1):
        if required:
            raise ConversionError(
                f"{path}: it is unclear whether the lines begin with a unit's number or with a "
                "spike. Begin every line with a name such as unit1."
            )
        return []
    remarks = [cell for line in above for cell in [line, *re.split("[,;\t]", line)]]
    named = [name.unit for name in map(heading, remarks) if name.role or " " not in name.text]
    stated = [*(unit_in_remark(cell)[0] for cell in remarks), *named]
    names = firsts if is_named else [str(at) for at in range(1, len(unit_lines) + 1)]
    return [
        Train(name, ArrayTable(path, name, [array]), 0, True, next(filter(None, stated), None))
        for name, array in zip(names, arrays, strict=True)
    ]


def _names_roles(table: Table) -> bool:
    named = [at for at in range(table.width) if table.heading(at).role not in (None, "index")]
    return not all(_is_remark(table, at) for at in named)


def _is_remark(table: Table, column: int) -> bool:
    return table.heading(column).role == "measure" and not table.is_numeric(column)


def _is_train(values: Floats) -> bool:
    """Whether values rise from the top, with nothing but padding below them."""
    times = values[: spike_count(values)]
    with np.errstate(over="ignore"):  # such times are refused later
        steps = np.diff(times)
    may_repeat = (
        bool((times != np.floor(times)).any()) or (steps == 0).mean() < 0.01 if len(steps) else True
    )
    return bool((steps >= 0).all() and may_repeat and not np.isnan(times).any())


def _are_trains(table: Table, columns: list[Floats]) -> bool:
    has_ids = not table.header and all(x[0] % 1 == 0 for x in columns) and len(table) > 2
    if not all(_is_train(x[1:] if has_ids else x) for x in columns):
        return False
    is_ragged = len({spike_count(x) for x in columns}) > 1
    is_named = not all(is_unnamed(table, at) for at in range(table.width))
    whole = [not np.nan_to_num(x % 1).any() for x in columns if spike_count(x)]
    if len(columns) == 2 and any(whole) and not (is_named and is_ragged and all(whole)):
        return False  # times and units
    may_lie = not is_named and len(columns) > max(len(table), 3)
    if may_lie and all(map(_is_train, np.column_stack(columns))):
        raise table.error(
            0, f"each row may be a unit, or each column. Say which: {_SAY_WIDE}, or `rows`."
        )
    kinds = {
        kind_of_name(table.heading(at).name)
        for at in content_columns(table)
        if not _is_remark(table, at)
    }
    is_series = is_named and len(kinds) == 1
    if any(whole) and not all(whole) and not (is_series or (is_named and is_ragged)):
        return False  # a column of unit numbers may be among them
    if not is_ragged and not is_series:
        # Trains are seldom of one length. If they also take turns, they are starts and ends.
        in_turns = (np.diff(np.column_stack(columns).ravel()) >= 0).all()
        if in_turns or len(table) < 2 or all(whole) or not is_named:
            raise table.error(
                0,
                "each column may be a unit's spike times, or each row one event. For the first, "
                f"set {_SAY_WIDE}; for the second, name time and unit in a header line.",
            )
    return True


def _first_row_names_units(table: Table, values: dict[int, Floats]) -> bool:
    heads = [table.head(at) for at in values]
    first = [head[0] for head in heads]
    if isinstance(table, ArrayTable) or not all(map(str.isdecimal, first)):
        return False
    if len(set(first)) < len(first):
        return False
    counts = [int(cell) - int(first[0]) for cell in first] == list(range(len(first)))
    has_fractions = any(np.nan_to_num(x % 1).any() for x in values.values())
    breaks_order = any(x[0] > x[1] > 0 for x in values.values() if len(x) > 1)
    if breaks_order or is_written_unlike_the_rest(heads) or (counts and int(first[0]) <= 1):
        return True
    if has_fractions:
        raise table.error(
            0,
            "its whole numbers may be the numbers of the units, or their first spikes. Write "
            "names such as unit1 in their place, or above them.",
        )
    return False
