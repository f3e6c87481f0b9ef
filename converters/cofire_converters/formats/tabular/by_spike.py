"""A table with one row for each spike: its time, and whatever tells its unit from the others."""

import re
import unicodedata
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import ConversionError
from cofire_converters.formats.tabular.names import leave_out_others
from cofire_converters.formats.tabular.spike_times import Train, read_trains
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, Session, Unit, leave_out, split_by_label
from cofire_converters.text import columns as roles
from cofire_converters.text import numerals
from cofire_converters.text.columns import counts_rows, is_unnamed, with_role
from cofire_converters.text.decoding import natural_order
from cofire_converters.text.tables import Table
from cofire_converters.text.times import has_clocks

Codes = NDArray[np.intp]
_MAY_COUNT = ("spike", "spikes", "spk")  # beside a column of times, these number the spikes
_LARGEST_ID = 2**53
_MAY_SPLIT = ("group", "channel", "device", "unit", "recording", "period")
# These may as well describe the animal, or the wire on which one spike was largest.
_MAY_DESCRIBE = ("location", "area", "group", "ch", "chan", "wire", "site")
_REGION = re.compile("(brain)?(region|area)|location|structure")
_BRAIN_PART = re.compile(r"[a-z]{0,2}([A-Z]{2,3}\d?|[VMS][12])|(?i:ca[1-4]|m?pfc|.*(cort|hipp).*)")
_SORTED_TOGETHER = re.compile("tet|tt|stereo|shank")  # so a unit shows on several of their channels
_MOST_UNITS_OF_A_CHANNEL = 26
_SHORTEST_STATE = 5  # spikes in a row, on average, for a column to describe time and not units


@dataclass(frozen=True)
class _Labels:
    names: list[int] | list[str]  # distinct and in order
    codes: Codes  # the index among them of each row's


def add_units(table: Table, session: Session, metadata: Metadata) -> list[Train]:
    """Give the session the units of a table in which each row is a spike. No trains are left."""
    roles.settle_numbered_header(table, labels_recur=True)
    given = metadata.get("table", {})
    *places, last = given.get("unit") or [None]
    groups = [table.assign("group", name) for name in places]
    named = {"time": given.get("time"), "unit": last}
    at = {role: table.assign(role, name) for role, name in named.items() if name}
    stating, stated = roles.column_of_time_units(table)
    free = [x for x in roles.content_columns(table) if x != stating]
    time = at["time"] if "time" in at else _time_column(table, free)
    free = [x for x in free if x != time]
    unit = at["unit"] if last else _unit_column(table, free)
    [times] = read_trains([Train("time", table, time, unit=stated)], session, metadata)
    labels = {x: _labels(table, x, "unit" if x == unit else "group") for x in [*groups, unit]}
    if not last:
        groups = _grouping_columns(table, [x for x in free if x != unit], labels, times)
    facts = _fill(
        session, table, times, {x: labels[x] for x in [*groups, unit]}, given.get("region")
    )
    roles.report_unused(table, [time, unit, *groups, *facts, stating])
    _leave_out_unsorted(session, table, [*groups, unit], metadata)
    return []


def _fill(
    session: Session, table: Table, times: Floats, keys: dict[int, _Labels], region: str | None
) -> list[int]:
    """Make a unit of each combination of `keys`, and give the columns that describe the units."""
    *groups, unit = keys
    codes = _combined([labels.codes for labels in keys.values()])
    rows = np.zeros(codes.max() + 1, np.intp)
    rows[codes] = np.arange(len(codes))  # any row of each unit
    facts = _facts(table, codes, rows, region)
    for at, role in [*((x, "group") for x in groups), (unit, "unit")]:
        table.use(at, role)
    session.units = []
    small = codes.astype(np.min_scalar_type(len(rows)))  # small integers sort in linear time
    for code, train in split_by_label(table.path, times, small):
        *places, label = (x.names[x.codes[rows[code]]] for x in keys.values())
        columns = {"cluster" if isinstance(label, int) else "source_name": label}
        columns |= {key: values[code] for key, (_, values) in facts.items()}
        session.units.append(Unit(train, None, "-".join(map(str, places)) or None, columns))
    if len(rows) > len(keys[unit].names):
        table.note(f"{' and '.join(map(table.title, keys))} together tell {len(rows)} units apart.")
    elif isinstance(keys[unit].names[0], int):
        for each in session.units:  # no number repeats across tetrodes, so they can be the ids
            each.id = each.columns["cluster"] if groups else each.columns.pop("cluster")
    return [at for at, _ in facts.values()]


def _facts(
    table: Table, codes: Codes, rows: Codes, region: str | None
) -> dict[str, tuple[int, list[str]]]:
    """The column of the region and of the quality, with each unit's value, if it has just one."""
    facts = {}
    names = {at: table.heading(at).name for at in range(table.width) if not table.is_numeric(at)}
    regions = [at for at, name in names.items() if _REGION.fullmatch(name)]
    regions = [table.assign("region", region)] if region else regions
    grades = [at for at, name in names.items() if name in ("quality", "kslabel")]
    for key, at in [*zip(repeat("location"), regions), *zip(repeat("quality"), grades)]:
        cells, other = table.categories(at)
        if key not in facts and (other[rows][codes] == other).all():
            facts[key] = at, [cells[x] or "unknown" for x in other[rows]]
            table.use(at, key)
    if region and "location" not in facts:
        raise table.error(None, f"{region!r} changes within a unit. Give a region to each unit.")
    return facts


def _leave_out_unsorted(
    session: Session, table: Table, keys: list[int], metadata: Metadata
) -> None:
    """Where units are counted anew on each channel, as Plexon does, unit 0 is unsorted."""
    leave_out_others(session, metadata)
    zeros = [x for x in session.units if x.columns.get("cluster") == 0 and x.id is None]
    is_plexon = table.name(keys[-1]) == "unit" and (table.name(keys[0]) or "").startswith("ch")
    if is_plexon and len(zeros) < len(session.units):
        leave_out(session, zeros, "unsorted (unit 0)", "include_unsorted", metadata)


def _time_column(table: Table, free: list[int]) -> int:
    named = with_role(table, "time") or with_role(table, "start", "peak")[:1] * (
        not with_role(table, "stop", "duration")
    )
    named = [at for at in named if table.heading(at).name not in _MAY_COUNT] or named
    if (time := roles.only_one(table, named, "time")) is not None:
        return time
    if len(free) == 3 and not table.heading(free[0]).role and counts_rows(table, free[0]):
        del free[0]
    rest = [at for at in free if table.heading(at).role is None or "time" in table.heading(at).name]
    if len(free) != 2 or with_role(table, "stop", "duration", "stage") or not rest:
        raise _unnamed(table, len(free))
    time = max(rest, key=lambda at: _likeness_to_times(table, at))
    if not is_unnamed(table, time):
        table.note(f"{table.title(time)} is taken as the time, from its values.")
    return time


def _likeness_to_times(table: Table, column: int) -> tuple[bool, bool, int, float]:
    """Times are numbers, often with fractions, and repeat less and span more than units do."""
    if not table.is_numeric(column) or has_clocks(table, column):
        return table.is_numeric(column), True, len(table), 0
    values = table.numbers(column, "value")
    has_fractions = bool((values % 1).any())
    distinct = len(np.unique(values[: 10_000 if has_fractions else None]))
    return True, has_fractions, distinct, float(values.max()) - float(values.min())


def _unit_column(table: Table, free: list[int]) -> int:
    for role in ("unit", "label", "channel", "group"):
        if named := [at for at in with_role(table, role) if at in free]:
            return named[0] if len(named) == 1 else _finest(table, named)
    rest = [at for at in free if table.heading(at).role in (None, "index")]
    rest = rest or [at for at in free if table.heading(at).name == "code"]
    if len(rest) == 2 and counts_rows(table, rest[0]):
        del rest[0]
    if len(rest) != 1 or (rest == [0] and len(table) > 9 and counts_rows(table, 0)):
        raise _unnamed(table, len(free) + 1)
    if len(free) > 1 or not is_unnamed(table, rest[0]):
        table.note(f"{table.title(rest[0])} is taken as the unit.")
    return rest[0]


def _finest(table: Table, named: list[int]) -> int:
    """Of several, as a cluster on its tetrode and a number for all, the finest tells most."""
    sizes = {at: len(table.categories(at)[0]) for at in named}
    tests = (lambda at: sizes[at] < len(table), lambda at: table.name(at) == "id")
    return max(roles.preferring(named, *tests), key=sizes.__getitem__)


def _unnamed(table: Table, count: int) -> ConversionError:
    found = f"expected 2 values (time, unit), but found {count if count != 2 else 'no such pair'}."
    if count == 1:
        return table.error(0, f"{found} Add the units; or, for a file per unit, give their folder.")
    remedy = "Give each spike a row, and name time, unit and tetrode in a header line."
    return table.error(0, f"{found} {remedy}", time=0, unit=1)


def _grouping_columns(
    table: Table, free: list[int], labels: dict[int, _Labels], times: Floats
) -> list[int]:
    """The columns that say where a unit is. One that may or may not is refused."""
    [unit], groups = labels, list[int]()
    places = [at for at in with_role(table, "group", "channel") if at in free]
    for at in dict.fromkeys([*places, *with_role(table, *_MAY_SPLIT)]):
        if at not in free or "time" in table.heading(at).name or not _holds_labels(table, at):
            continue
        codes, other = _combined([x.codes for x in labels.values()]), table.categories(at)[1]
        if _combined([codes, other]).max() == codes.max():
            is_group = at in places and _names_electrodes(table, at, groups)
        elif not (is_group := at in places and _is_place(table, at, groups, labels[unit], times)):
            _check_harmless(table, at, [*groups, unit], codes, times)
        if is_group:
            labels[at] = _labels(table, at, "tetrode")
            groups.append(at)
    return [at for at in places if at in groups]


def _holds_labels(table: Table, column: int) -> bool:
    """Whether a column is neither empty nor a measurement, such as the area of each spike."""
    numbers = [numerals.parse_number(cell.replace(",", ".")) or 0 for cell in table.head(column)]
    return not table.is_empty(column) and 2 * sum(x % 1 > 0 for x in numbers) < len(numbers)


def _names_electrodes(table: Table, column: int, groups: list[int]) -> bool:
    """Whether a column that is not needed to tell units apart still gives them their tetrode."""
    is_anatomy = re.search("region|area|loc|struct|hemi|^group$", table.heading(column).name)
    is_complete = not any(map(numerals.is_missing, table.categories(column)[0]))
    is_finer = not groups or table.heading(column).role == "group"
    return is_complete and is_finer and not is_anatomy


def _is_place(table: Table, at: int, groups: list[int], units: _Labels, times: Floats) -> bool:
    """Whether a column that changes within a unit number tells different units apart."""
    name, (cells, codes) = table.heading(at), table.categories(at)
    if name.role == "channel" and (groups or not _restart(units, codes)):
        return False
    if name.name not in _MAY_DESCRIBE:
        return True
    pairs = np.unique(codes * len(units.names) + units.codes)
    places, numbers = np.divmod(pairs, len(units.names))
    # Electrodes have different numbers of units, each counted from the first without a gap.
    is_counted = (numbers < np.bincount(places)[places]).all() and np.ptp(np.bincount(places)) > 0
    is_heading = at < min(with_role(table, "unit", "label") or [0])  # stands before the unit
    is_anatomy = all(map(_BRAIN_PART.fullmatch, cells))
    is_stated = is_counted or is_heading or is_anatomy or _starts_anew(codes, units.codes, times)
    return is_stated and (name.role == "channel" or _takes_turns(codes, times))


def _restart(units: _Labels, channels: Codes) -> bool:
    """Whether units are counted anew on each channel, rather than seen on several channels."""
    lowest, first = np.full(channels.max() + 1, len(units.names)), units.names[0]
    np.minimum.at(lowest, channels, units.codes)
    are_few = len(units.names) <= _MOST_UNITS_OF_A_CHANNEL
    return are_few and bool((lowest <= 1).mean() > 0.5) and (isinstance(first, str) or first <= 2)


def _check_harmless(table: Table, at: int, keys: list[int], units: Codes, times: Floats) -> None:
    """Refuse a column that changes within a unit, if it cannot just be passed over."""
    name, (cells, codes) = table.heading(at), table.categories(at)
    split, kept = (table.flag(unit="+".join(map(table.key, x))) for x in ([at, *keys], keys))
    is_wire = name.role == "channel" and any(
        _SORTED_TOGETHER.match(table.heading(x).name) for x in keys
    )
    if name.name in _MAY_DESCRIBE or is_wire:
        cause = ""
    elif name.role in ("channel", "device") or (name.role == "unit" and len(cells) < len(codes)):
        cause = "it may tell units apart, or describe single spikes"
    elif name.role == "recording" and re.match("animal|rat|mouse|subject", name.name):
        cause = "the table may hold several recordings, which need a file each"
    else:
        cause = "the times may start anew with each of its values, and need one clock"
        cause *= _starts_anew(codes, units, times) and _takes_turns(codes, times)
    doubt = (
        f"{table.title(at)} changes within a unit, so {cause or 'it is taken to describe spikes'}"
    )
    doubt += f". To split the units by it, give {split}"
    if cause:
        raise table.error(None, f"{doubt}; to pass over it, {kept}.")
    if _takes_turns(codes, times):
        table.note(f"{doubt}.")


def _starts_anew(codes: Codes, units: Codes, times: Floats) -> bool:
    """Whether a unit's times, in the order of the rows, fall back just where the value changes."""
    order = np.argsort(units, kind="stable")
    falls = (np.diff(times[order]) < 0) & (np.diff(units[order]) == 0)
    return bool(falls.any() and (np.diff(codes[order]) != 0)[falls].all())


def _takes_turns(codes: Codes, times: Floats) -> bool:
    """Whether a value holds for only a few spikes in a row, unlike a state of the animal."""
    in_time = codes[np.argsort(times, kind="stable")]
    runs = np.bincount(in_time[np.append(True, np.diff(in_time) != 0)])
    return bool((np.bincount(codes) < _SHORTEST_STATE * runs).any())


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
        return _numbered(table, column, what, cells, codes)
    spellings = {cell.casefold(): cell for cell in reversed(cells)}
    limits.check_count(table.path, len(spellings), limits.MAX_UNITS, f"{what}s")
    for cell in [cell for cell in cells if spellings[cell.casefold()] != cell][:1]:
        table.note(f"names such as {cell!r} and {spellings[cell.casefold()]!r} are one {what}.")
    order = {key: code for code, key in enumerate(sorted(spellings, key=natural_order))}
    index = np.array([order[cell.casefold()] for cell in cells])
    return _Labels([spellings[key] for key in order], index[codes])


def _numbered(table: Table, column: int, what: str, cells: list[str], codes: Codes) -> _Labels:
    numbers = np.zeros(len(cells), np.int64)
    if all(re.fullmatch(r"[0-9]{1,15}(\.0)?", cell) for cell in cells):  # spares a second pass
        numbers[:] = [float(cell) for cell in cells]
    else:
        numbers[codes] = table.integers(column, what, 0, _LARGEST_ID)
    distinct, index = np.unique(numbers, return_inverse=True)
    limits.check_count(table.path, len(distinct), limits.MAX_UNITS, f"{what}s")
    return _Labels(distinct.tolist(), index[codes])
