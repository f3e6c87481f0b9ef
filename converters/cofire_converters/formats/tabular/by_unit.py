"""Tables with a column, a row, an array, a sheet or a file for each unit."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters.errors import ConversionError, shorten
from cofire_converters.formats.tabular.names import is_event
from cofire_converters.formats.tabular.spike_times import Train, spike_count
from cofire_converters.session import Floats
from cofire_converters.text import columns as roles
from cofire_converters.text import lines, numerals
from cofire_converters.text.columns import content_columns, is_unnamed, report_unused, with_role
from cofire_converters.text.containers import array_table
from cofire_converters.text.decoding import read_text
from cofire_converters.text.headings import heading, unit_in_remark
from cofire_converters.text.reading import Named
from cofire_converters.text.tables import Table
from cofire_converters.text.times import has_clocks

_SUBSCRIPTS = re.compile(r"(?<=[{,])[0-9]{1,9}(?=[,}])")


def kind_of_name(name: str) -> str:
    """What the names of a series have in common: `TT1a` and `TT12b` are of one kind."""
    return re.sub(r"\d+[a-z]?(?![a-z])|\d+", "0", name.casefold())


def single(table: Table, name: str, given: Named) -> Train | None:
    """The train of a table that holds one unit's times, or None if it holds something else."""
    if not len(table):
        return Train(name, table)
    roles.settle_numbered_header(table, labels_recur=False)
    column = table.assign("time", given["time"]) if "time" in given else _lone_times(table)
    if column is None:
        return None
    report_unused(table, [column])
    is_name = not with_role(table, "time") and not re.search(r"[(\[]", table.heading(column).text)
    return Train(name, table, column, heading_is_name=is_name and table.is_array)


def _lone_times(table: Table) -> int | None:
    content = content_columns(table)
    if len(with_role(table, "time")) == 1:
        content = [at for at in content if table.heading(at).role != "measure"]
    if len(content) != 1 or table.heading(content[0]).role not in (None, "time", "unit", "label"):
        return None
    head = table.head(content[0])
    values = [numerals.parse_number(cell.replace(",", ".")) or 0 for cell in head]
    repeat = len(head) > 3 and 2 * len(set(head)) <= len(head)  # as labels and codes do
    wander = len(values) > 9 and (np.diff(values) < 0).mean() > 0.2  # as amplitudes do
    return content[0] if table.is_numeric(content[0]) and not (repeat or wander) else None


def parts(tables: Mapping[str, Table], given: Named) -> list[Train]:
    """The trains of a file with an array or a sheet for each unit."""
    names = [name for name in tables if not is_event(name.rpartition(".")[2])]
    kinds = defaultdict[str, list[Train | None]](list)
    for name in names:
        kinds[kind_of_name(name)].append(single(tables[name], name, given))
    whole = {kind: [*filter(None, trains)] for kind, trains in kinds.items() if all(trains)}
    trains = _gathered(whole)
    # Unless there is a series, a matrix beside the vectors may hold the spikes.
    is_open = len(trains) == len({kind_of_name(x.name) for x in trains})
    is_open &= len(trains) < 2 or any(
        tables[x].width > 1 for x in names if kind_of_name(x) not in whole
    )
    return [] if is_open else trains


def _gathered(kinds: dict[str, list[Train]]) -> list[Train]:
    """The series that is most like spikes by its name, and others that are so by their values."""
    series = [kind for kind, x in kinds.items() if len(x) > 1 and max(len(t.table) for t in x) > 1]
    series = roles.preferring(series, lambda kind: re.search("time|ts|spike|spk", kind))
    trains = list(kinds[series[0]]) if series else []
    for kind in [kind for kind in kinds if kind not in series[:1]]:
        is_copy = any(_is_copy(train, kinds[kind][0]) for train in trains)
        if is_copy and kind in series:
            return []  # the same units twice, as in samples and in seconds
        if not is_copy and _are_spikes(kinds[kind], trains):
            trains += kinds[kind]
    return trains


def _is_copy(train: Train, other: Train) -> bool:
    is_alike = len(train.table) == len(other.table) > 1 and _is_plain(train) and _is_plain(other)
    return is_alike and roles.are_proportional(train.values, other.values)


def _is_plain(train: Train) -> bool:
    return bool(len(train.table)) and not has_clocks(train.table, train.column)


def _are_spikes(others: list[Train], trains: list[Train]) -> bool:
    """Whether arrays under another name hold spikes, unlike a list of ids or an axis of time."""
    steps = [np.diff(train.values) for train in others if _is_plain(train)]
    is_uneven = any(0 < len(x) < 4 or (len(x) and np.ptp(x) > 1e-3 * x.max()) for x in steps)
    has_fractions = [
        any(_is_plain(t) and (t.values % 1).any() for t in x) for x in (trains, others)
    ]
    is_list = heading(others[0].name).role in ("unit", "label") and not has_fractions[1]
    is_rising = all((x >= 0).all() for x in steps)
    return is_uneven and is_rising and has_fractions != [True, False] and not is_list


def unit_names(trains: list[Train], seconds: list[Floats], given: Named) -> list[str]:
    """Each train's unit. MATLAB cells that follow each other in time along one axis share one."""
    names = [train.name for train in trains]
    arrays = defaultdict[str, list[int]](list)
    for at, name in enumerate(names):
        arrays[_SUBSCRIPTS.sub("\0", name)].append(at)
    for members in arrays.values():
        cells = {tuple(map(int, _SUBSCRIPTS.findall(names[at]))): seconds[at] for at in members}
        axes = np.flatnonzero(np.ptp([*cells], axis=0))
        if len(axes) < 2 or given.get("layout") == "cells":
            continue
        axis = _axis_of_time(cells, axes, trains[members[0]].table)
        for at in members if axis is not None else ():
            start, stop = list(_SUBSCRIPTS.finditer(names[at]))[axis or 0].span()
            names[at] = f"{names[at][:start]}:{names[at][stop:]}"
    return names


def _axis_of_time(
    cells: dict[tuple[int, ...], Floats], axes: Iterable[Any], table: Table
) -> int | None:
    """The axis of epochs. Without one, cells that are filled to different lengths are units."""
    is_ragged = False
    for axis in axes:
        runs = defaultdict[tuple[int, ...], dict[int, Floats]](dict)
        for index in sorted(index for index in cells if len(cells[index])):
            runs[index[:axis] + index[axis + 1 :]][index[axis]] = cells[index]
        steps = [a.max() < b.min() for run in runs.values() for a, b in pairwise(run.values())]
        if len(steps) > 1 and all(steps):
            return axis
        sizes = {len(run) for run in runs.values()}
        is_ragged |= len(sizes) > 1 and all(max(run) == len(run) for run in runs.values())
    if not is_ragged:
        raise ConversionError(
            f"{table.path}: its cells have several dimensions, and their times overlap. If each is "
            "a unit in one trial, put the trials on one clock. If each is a whole unit, give "
            f"{table.flag(layout='cells')}."
        )
    return None


def columns(table: Table, given: Named) -> list[Train]:
    """The trains of a table with a column for each unit; none if it has a row for each spike."""
    is_forced = given.get("layout") in ("columns", "rows")
    if not table.header and table.head(0)[0] == "":
        roles.settle_numbered_header(table, labels_recur=False)
    if not is_forced and (given.keys() & {"layout", "time", "unit"} or _names_roles(table)):
        return []
    if not (values := _columns_of_times(table, is_forced)):
        return []
    if not table.header and _first_row_names_units(table, values):
        table.take_first_row_as_header()
    return _named_trains(table, list(values))


def _columns_of_times(table: Table, is_forced: bool) -> dict[int, Floats]:
    table.allow_short_rows()  # as one of spikes, the table is then refused for its missing values
    content = [at for at in content_columns(table) if not _is_remark(table, at)]
    is_numeric = len(content) > 1 and all(map(table.is_numeric, content))
    if not (is_forced or is_numeric) or any(has_clocks(table, at) for at in content):
        return {}
    values = {at: table.numbers(at, "value", optional=True) for at in content}
    if not table.header and len(values) > 2 and roles.counts_rows(table, 0):
        del values[0]
    return values if is_forced or _are_trains(table, values) else {}


def _named_trains(table: Table, columns: list[int]) -> list[Train]:
    values = (table.numbers(at, "value", optional=True) for at in columns)
    if zeros := sum(int((x[spike_count(x) :] == 0).sum()) for x in values):
        table.note(f"{zeros:,} zeros at the ends of columns are padding, not spikes.")
    report_unused(table, columns)
    suffixes, trains = {table.heading(at).unit for at in columns}, []
    for number, at in enumerate(columns, 1):
        text = table.heading(at).text
        name = re.sub(r"\s*[(\[].*", "", text) if table.heading(at).unit else text
        is_name = len(suffixes) > 1 and not re.search(r"[(\[]", text)
        trains.append(Train(name or str(number), table, at, True, heading_is_name=is_name))
    return trains


def rows(path: Path, *, required: bool) -> list[Train]:
    """The trains of a text file with a line for each unit, which may begin with its name."""
    above, units = _unit_lines(path, required)
    names = [cells[0] for cells in units]
    are_ids = all(map(str.isdecimal, names)) and len(set(names)) == len(names)
    has_fractions = any("." in cell for cells in units for cell in cells[1:])
    is_named = not any(map(numerals.is_number, names)) or (are_ids and has_fractions)
    arrays = [np.array([*map(numerals.parse_number, x[is_named:])], float) for x in units]
    is_plain = (
        (is_named or not are_ids) and len(set(names)) > 1 and not np.isnan(np.hstack(arrays)).any()
    )
    if required and not is_plain:
        raise ConversionError(
            f"{path}: it is unclear whether the lines begin with a unit's number or with a "
            "spike. Begin every line with a name such as unit1."
        )
    if not (required or (is_plain and _are_ragged_trains(arrays))):
        return []
    unit, names = (
        _unit_above(above),
        names if is_named else [str(at + 1) for at in range(len(names))],
    )
    tables = (array_table(path, "spikes", name, [x]) for name, x in zip(names, arrays, strict=True))
    return [Train(name, table, 0, True, unit) for name, table in zip(names, tables, strict=True)]


def _are_ragged_trains(arrays: list[Floats]) -> bool:
    lengths = set(map(len, arrays))
    return len(lengths) > 1 and max(lengths) > 3 and all(map(_is_train, arrays))


def _unit_above(above: list[str]) -> str | None:
    remarks = [cell for line in above for cell in [line, *re.split("[,;\t]", line)]]
    named = [name.unit for name in map(heading, remarks) if name.role or " " not in name.text]
    return next(filter(None, [*(unit_in_remark(cell)[0] for cell in remarks), *named]), None)


def _unit_lines(path: Path, required: bool) -> tuple[list[str], list[list[str]]]:
    """The lines above the units, and the cells of each unit's line."""
    above, units = list[str](), list[list[str]]()
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = [] if lines.is_blank(line) else lines.list_items(line)
        if lines.is_marked(line) or not (units or any(map(numerals.is_number, cells))):
            above.append(line)
        elif cells and all(map(numerals.is_number, cells[1:])):
            units.append(cells)
        elif required and not lines.is_blank(line):
            message = f"{shorten(line.strip())!r} is not a name and spike times."
            raise ConversionError(f"{path}, line {number}: {message} Correct or delete the line.")
        elif not lines.is_blank(line):
            return above, []
        if len(units) == 50 and not required and sum(map(len, units)) < 250:
            return above, []  # a row for each spike
    return above, units


def _names_roles(table: Table) -> bool:
    names = {at: table.heading(at) for at in range(table.width) if not _is_remark(table, at)}
    # Start, Stop and Trial may be events beside the units, as NeuroExplorer exports them.
    others = [name for name in names.values() if not is_event(name.text)]
    is_mixed = len(others) > 1 and len({kind_of_name(x.name) for x in others}) < len(others)
    return any(x.role not in (None, "index") for x in (others if is_mixed else names.values()))


def _is_remark(table: Table, column: int) -> bool:
    return table.heading(column).role == "measure" and not table.is_numeric(column)


def _is_train(values: Floats) -> bool:
    """Whether values rise from the top, with nothing but padding below them."""
    times = values[: spike_count(values)]
    with np.errstate(over="ignore"):  # such times are refused later
        steps = np.diff(times)
    may_repeat = not len(steps) or (times != np.floor(times)).any() or (steps == 0).mean() < 0.01
    return bool((steps >= 0).all() and may_repeat and not np.isnan(times).any())


def _are_trains(table: Table, values: dict[int, Floats]) -> bool:
    columns = list(values.values())
    has_ids = not table.header and all(x[0] % 1 == 0 for x in columns) and len(table) > 2
    if not all(_is_train(x[1:] if has_ids else x) for x in columns):
        return False
    is_ragged = len({spike_count(x) for x in columns}) > 1
    is_named = not all(is_unnamed(table, at) for at in range(table.width))
    is_series = is_named and len({kind_of_name(table.heading(at).name) for at in values}) == 1
    whole = [not np.nan_to_num(x % 1).any() for x in columns if spike_count(x)]
    if len(columns) == 2 and any(whole) and not (is_named and is_ragged and all(whole)):
        return False  # times and units
    return _are_plainly_trains(table, columns, whole, is_named, is_ragged, is_series)


def _are_plainly_trains(
    table: Table, columns: list[Floats], whole: list[bool], named: bool, ragged: bool, series: bool
) -> bool:
    matrix, say_wide = np.column_stack(columns), table.flag(layout="columns")
    if not named and len(columns) > max(len(table), 3) and all(map(_is_train, matrix)):
        raise table.error(0, f"each row may be a unit, or each column. Give {say_wide} or =rows.")
    if any(whole) and not all(whole) and not (series or (named and ragged)):
        return False  # a column of unit numbers may be among them
    # Trains are seldom of one length. If they also take turns, they are starts and ends.
    in_turns = (np.diff(matrix.ravel()) >= 0).all()
    if not (ragged or series) and (in_turns or len(table) < 2 or all(whole) or not named):
        message = "each column may be a unit's spike times, or each row one event. Give"
        raise table.error(0, f"{message} {say_wide}, or {table.flag(time=0, unit=1)}.")
    return True


def _first_row_names_units(table: Table, values: dict[int, Floats]) -> bool:
    heads = [table.head(at) for at in values]
    first = [head[0] for head in heads]
    if table.is_array or not all(map(str.isdecimal, first)) or len(set(first)) < len(first):
        return False
    counts = [int(cell) - int(first[0]) for cell in first] == list(range(len(first)))
    has_fractions = any(np.nan_to_num(x % 1).any() for x in values.values())
    breaks_order = any(x[0] > x[1] > 0 for x in values.values() if len(x) > 1)
    if breaks_order or roles.is_written_unlike_the_rest(heads) or (counts and int(first[0]) <= 1):
        return True
    if has_fractions:
        raise table.error(
            0,
            "its whole numbers may be the numbers of the units, or their first spikes. Write "
            "names such as unit1 in their place, or above them.",
        )
    return False
