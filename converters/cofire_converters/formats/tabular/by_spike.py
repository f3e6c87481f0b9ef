"""A table with one row for each spike: its time, and whatever tells its unit from the others."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import ConversionError, nearest
from cofire_converters.formats.tabular.spike_times import Train, read_trains
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, Session, Unit, split_by_label
from cofire_converters.text import numerals
from cofire_converters.text.columns import (
    column_of_time_units,
    content_columns,
    counts_rows,
    is_unnamed,
    only_one,
    report_unused,
    settle_numbered_header,
    with_role,
)
from cofire_converters.text.decoding import natural_order, normal_name
from cofire_converters.text.headings import Heading
from cofire_converters.text.tables import Table
from cofire_converters.text.times import has_clocks

Codes = NDArray[np.intp]
_MAY_COUNT = ("spike", "spikes", "spk")  # beside a column of times, these number the spikes
_LARGEST_ID = 2**53
_MAY_SPLIT = ("group", "channel", "device", "unit", "recording", "period")
_MAY_BE_STATES = ("location", "area", "group")  # of the animal, rather than parts of its brain
_SORTED_TOGETHER = re.compile("tet|tt|stereo|shank")  # so a unit shows on several of their channels
_MOST_UNITS_OF_A_CHANNEL = 26
_SHORTEST_STATE = 5  # spikes in a row, on average, for a column to describe time and not units


@dataclass(frozen=True)
class _Labels:
    names: list[int] | list[str]  # distinct and in order
    codes: Codes  # the index among them of each row's


def read_units(table: Table, session: Session, metadata: Metadata) -> list[Unit]:
    """The units of a table in which each row is a spike."""
    settle_numbered_header(table, labels_recur=True)
    given = metadata.get("table", {})
    free = content_columns(table)
    stating, stated = column_of_time_units(table)
    free = [at for at in free if at != stating]
    time = _given(table, metadata, "time")[:1] or [_time_column(table, free)]
    free = [at for at in free if at not in time]
    *groups, unit = _given(table, metadata, "unit") or [_unit_column(table, free)]
    [times] = read_trains([Train("time", table, time[0], unit=stated)], session, metadata)
    labels = {at: _labels(table, at, "unit" if at == unit else "group") for at in [*groups, unit]}
    if "unit" not in given:
        groups = _grouping_columns(table, [at for at in free if at != unit], labels, times)
    codes = _combined([labels[at].codes for at in [*groups, unit]])
    codes = codes.astype(np.min_scalar_type(codes.max() + 1))  # small integers sort in linear time
    firsts = np.zeros(codes.max() + 1, np.intp)
    firsts[codes] = np.arange(len(codes))  # any row of each unit
    quality = _quality_column(table, free, codes)
    used = [*time, unit, *groups, quality, stating]
    report_unused(table, used)

    units = []
    grades = None if quality is None else table.categories(quality)
    for code, train in split_by_label(table.path, times, codes):
        *places, label = (
            labels[at].names[labels[at].codes[firsts[code]]] for at in [*groups, unit]
        )
        columns: dict[str, Any] = {"cluster" if isinstance(label, int) else "source_name": label}
        each = Unit(train, None, "-".join(map(str, places)) or None, columns)
        if grades:
            columns["quality"] = grades[0][grades[1][firsts[code]]]
        units.append(each)
    if len(units) == len(labels[unit].names) and "cluster" in units[0].columns:
        for each in units:  # no number repeats across tetrodes, so they can be the ids
            each.id = each.columns["cluster"] if groups else each.columns.pop("cluster")
    elif len(units) > len(labels[unit].names):
        titles = " and ".join(table.title(at) for at in [*groups, unit])
        table.note(f"{titles} together tell {len(units)} units apart.")
    return units


def _given(table: Table, metadata: Metadata, key: str) -> list[int]:
    """The columns that the metadata file names, by their names or their numbers from 1."""
    names = metadata.get("table", {}).get(key, [])
    by_name = {str(at + 1): at for at in range(table.width)}
    by_name |= {normal_name(name): at for at, name in enumerate(table.header) if name}
    columns = []
    for name in [names] if isinstance(names, str) else names:
        if normal_name(name) not in by_name:
            hint = nearest(name, filter(None, table.header) if table.header else by_name)
            raise metadata.error(("table", key), f"{table.place} has no column {name!r}. {hint}")
        columns.append(by_name[normal_name(name)])
    return columns


def _time_column(table: Table, free: list[int]) -> int:
    named = with_role(table, "time") or with_role(table, "start", "peak")[:1] * (
        not with_role(table, "stop", "duration")
    )
    named = [at for at in named if table.heading(at).name not in _MAY_COUNT] or named
    if (time := only_one(table, named, "time")) is not None:
        return time
    if len(free) == 3 and not table.heading(free[0]).role and counts_rows(table, free[0]):
        del free[0]
    if len(free) != 2 or with_role(table, "stop", "duration", "stage"):
        raise _unnamed(table, len(free))
    rest = [at for at in free if table.heading(at).role is None or "time" in table.heading(at).name]
    if not rest:
        raise _unnamed(table, len(free))
    likeness = {at: _likeness_to_times(table, at) for at in rest}
    time = max(rest, key=likeness.__getitem__)
    if len(rest) == 2 and likeness[rest[0]] == likeness[rest[1]] and len(table) > 1:
        spans = [np.ptp(table.numbers(at, "value")) for at in rest]
        time = rest[int(np.argmax(spans))]
    if not is_unnamed(table, time):
        table.note(f"{table.title(time)} is taken as the time, from its values.")
    return time


def _likeness_to_times(table: Table, column: int) -> tuple[bool, bool, int]:
    """Times are numbers, often with fractions, and repeat less than units do."""
    if not table.is_numeric(column):
        return False, False, 0
    if has_clocks(table, column):
        return True, True, len(table)
    values = table.numbers(column, "value")
    has_fractions = bool((values % 1).any())
    return True, has_fractions, len(np.unique(values[: 10_000 if has_fractions else None]))


def _unit_column(table: Table, free: list[int]) -> int:
    for roles in (("unit",), ("label",), ("channel",), ("group",)):
        named = [at for at in with_role(table, *roles) if at in free]
        # Of several, as a cluster on its tetrode and a number for all, the finest tells most.
        sizes = {at: len(table.categories(at)[0]) for at in named} if len(named) > 1 else {}
        named = [at for at in named if sizes.get(at, 0) < len(table)] or named
        if named:
            named = [at for at in named if table.heading(at).name == "id"] or named
            return max(named, key=lambda at: sizes.get(at, 0))
    rest = [at for at in free if table.heading(at).role in (None, "index")]
    rest = rest or [at for at in free if table.heading(at).name == "code"]
    if len(rest) == 2 and counts_rows(table, rest[0]):
        del rest[0]
    if len(rest) != 1 or (rest == [0] and len(table) > 9 and counts_rows(table, 0)):
        raise _unnamed(table, len(free) + 1)
    if len(free) > 1 or not is_unnamed(table, rest[0]):
        table.note(f"{table.title(rest[0])} is taken as the unit.")
    return rest[0]


def _unnamed(table: Table, count: int) -> ConversionError:
    if count == 1:
        return table.error(
            0,
            "expected 2 values (time, unit), but found 1. Add a column of units; or, for a file "
            "per unit, give their folder.",
        )
    instead = f"found {count}" if count != 2 else "found no such pair"
    return table.error(
        0,
        f"expected 2 values (time, unit), but {instead}. Give each spike a row and name time, "
        "unit and tetrode in a header line, or choose them in the metadata file, as in "
        "`table: {time: 1, unit: 2}`. If each column is a unit, its times must rise.",
    )


def _grouping_columns(
    table: Table, free: list[int], labels: dict[int, _Labels], times: Floats
) -> list[int]:
    """The columns that say where a unit is. One that may or may not is refused."""
    [(unit, units)] = labels.items()
    groups: list[int] = []
    codes = units.codes
    places = [at for at in with_role(table, "group", "channel") if at in free]
    for at in [*places, *(at for at in free if at not in places)]:
        name = table.heading(at)
        if name.role not in _MAY_SPLIT or "time" in name.name or table.is_empty(at):
            continue
        cells, other = table.categories(at)
        splits = _combined([codes, other]).max() > codes.max()
        is_place = name.role == "group" or (not groups and at in places and _restart(units, other))
        is_wire = name.role == "channel" and any(
            _SORTED_TOGETHER.match(table.heading(g).name) for g in groups
        )
        if splits and (is_wire or (name.name in _MAY_BE_STATES and not _takes_turns(other, times))):
            continue
        if at in places and (is_place if splits else _names_electrodes(table, at, groups)):
            labels[at] = _labels(table, at, "tetrode")
            groups.append(at)
            codes = _combined([codes, labels[at].codes])
        elif splits and (cause := _doubt(name, len(cells), other, times)):
            kept = [table.header[g] or str(g + 1) for g in [*groups, unit]] if table.header else []
            kept = kept or [str(unit + 1)]
            mine = name.text or str(at + 1)
            raise ConversionError(
                f"{table.place}: {table.title(at)} changes within a unit, so {cause} To split the "
                f"units by it, set `table: {{unit: {[mine, *kept]}}}` in the metadata file; to "
                f"pass over it, set `table: {{unit: {kept}}}`."
            )
    return sorted(
        groups, key=lambda at: table.heading(at).rank + 99 * (table.heading(at).role != "group")
    )


def _names_electrodes(table: Table, column: int, groups: list[int]) -> bool:
    """Whether a column that is not needed to tell units apart still gives them their tetrode."""
    is_anatomy = re.search("region|area|loc|struct|hemi|^group$", table.heading(column).name)
    is_complete = not any(map(numerals.is_missing, table.categories(column)[0]))
    is_finer = not groups or table.heading(column).role == "group"
    return is_complete and is_finer and not is_anatomy


def _restart(units: _Labels, channels: Codes) -> bool:
    """Whether units are counted anew on each channel, rather than seen on several channels."""
    if len(units.names) > _MOST_UNITS_OF_A_CHANNEL:
        return False
    lowest = np.full(channels.max() + 1, len(units.names))
    np.minimum.at(lowest, channels, units.codes)
    first = units.names[0]
    return bool((lowest <= 1).mean() > 0.5) and (isinstance(first, str) or first <= 2)


def _doubt(name: Heading, count: int, codes: Codes, times: Floats) -> str | None:
    """Why a column that changes within a unit cannot just be passed over."""
    if name.role in ("channel", "device") or (name.role == "unit" and count < len(codes)):
        return "it may tell units apart, or describe single spikes."
    if name.role == "recording" and re.match("animal|rat|mouse|subject", name.name):
        return "the table may hold several recordings, which need a file each."
    runs = _runs(codes, times)
    overlap = 2 * (runs > 1).sum() >= count and runs.sum() > count + (len(codes) > 9)
    if overlap and _takes_turns(codes, times):
        return "the times may start anew with each of its values, and need one clock."
    return None


def _runs(codes: Codes, times: Floats) -> NDArray[np.intp]:
    """For each value, the number of stretches of time in which all spikes have it."""
    in_time = codes[np.argsort(times, kind="stable")]
    return np.bincount(in_time[np.append(True, np.diff(in_time) != 0)])


def _takes_turns(codes: Codes, times: Floats) -> bool:
    return bool((np.bincount(codes) < _SHORTEST_STATE * _runs(codes, times)).any())


def _quality_column(table: Table, free: list[int], codes: Codes) -> int | None:
    for at in free:
        if table.heading(at).name in ("quality", "kslabel") and not table.is_numeric(at):
            is_per_unit = (
                _combined([codes.astype(np.intp), table.categories(at)[1]]).max() == codes.max()
            )
            return at if is_per_unit else None
    return None


def _combined(columns: list[Codes]) -> Codes:
    """One code from 0 up for each combination that occurs, in the order of the columns."""
    codes = columns[0]
    for column in columns[1:]:
        codes = codes * (column.max() + 1) + column
        if codes.max() > 4 * len(codes):
            codes = np.unique(codes, return_inverse=True)[1]
        else:
            codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
    return codes


def _labels(table: Table, column: int, what: str) -> _Labels:
    cells, codes = table.categories(column)
    cells = [cell[1:-1] if re.fullmatch("'.+'", cell) else cell for cell in cells]
    cells = [unicodedata.normalize("NFC", cell) for cell in cells]
    missing = np.array([numerals.is_missing(cell) for cell in cells])
    table.refuse(missing[codes], f"the {what} is missing. Add it, or delete the line.")
    words = ~np.array([numerals.is_number(cell) for cell in cells])
    counts = np.bincount(codes)
    # Among numbers, a word that never comes again is more likely a slip than a name.
    if not words.any() or (2 * counts[words].sum() <= len(codes) and counts[words].min() == 1):
        numbers = np.zeros(len(cells), np.int64)
        if all(re.fullmatch(r"[0-9]{1,15}(\.0)?", cell) for cell in cells):  # spares a second pass
            numbers[:] = [float(cell) for cell in cells]
        else:
            numbers[codes] = table.integers(column, what, 0, _LARGEST_ID)
        distinct, index = np.unique(numbers, return_inverse=True)
        limits.check_count(table.path, len(distinct), limits.MAX_UNITS, f"{what}s")
        return _Labels(distinct.tolist(), index[codes])
    spellings = {cell.casefold(): cell for cell in reversed(cells)}
    limits.check_count(table.path, len(spellings), limits.MAX_UNITS, f"{what}s")
    for cell in [cell for cell in cells if spellings[cell.casefold()] != cell][:1]:
        table.note(f"names such as {cell!r} and {spellings[cell.casefold()]!r} are one {what}.")
    order = {key: code for code, key in enumerate(sorted(spellings, key=natural_order))}
    index = np.array([order[cell.casefold()] for cell in cells])
    return _Labels([spellings[key] for key in order], index[codes])
