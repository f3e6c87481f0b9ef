"""The epochs that a file's tables list, each with all that its labels say."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cofire.nwb.files.nodes import Node, text
from cofire.nwb.read.day.evidence import LONG_PAUSE, union
from cofire.nwb.read.timed import bounds_of, text_labels, valid_rows
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from ndx_cofire import names
from ndx_cofire.vocabulary import REST, EpochMeaning, epoch_hint, epoch_meaning, sleep_stage

EPOCHS_TABLE = "intervals/epochs"
_EPOCH_TABLE = re.compile("epoch|session|block|phase|period|recording|named_int", re.IGNORECASE)
_NEVER_EPOCHS = re.compile("trial|lap|ripple|invalid|stim|pulse", re.IGNORECASE)
_REFERS = re.compile(r"(task_)?epoch(s|_?(ids?|numbers?|index|indices))?", re.IGNORECASE)
_NUMBERED = re.compile(r"(\d+)_([sr])\d+")  # 01_s1, 02_r1, ...
_MOST_ROWS = 60  # a table with more rows lists bouts or events, not the parts of a day
_SHORTEST = 60.0  # seconds; so does a table of some other name with shorter rows


@dataclass(frozen=True)
class Row:
    """`place` is its table, or the selector of the label that says most. `labels` may conflict."""

    time: Intervals
    place: str
    labels: tuple[str, ...] = ()
    meaning: EpochMeaning = EpochMeaning()
    disputed: bool = False


def is_epoch_table(table: Node) -> bool:
    return bool(_EPOCH_TABLE.search(table.name))


def epoch_rows(timed: Sequence[Node], nodes: Sequence[Node], notes: list[str]) -> list[Row]:
    """The epochs of all tables in time order, without overlaps."""
    tables = sorted(timed, key=lambda t: (t.path != EPOCHS_TABLE, "epoch" not in t.name.lower()))
    epochs: list[Row] = []
    for table in tables:
        has_rows = "start_time" in table.columns and table.name != names.WINDOWS
        if has_rows and is_epoch_table(table) and not epoch_meaning(table.name).role:
            rows = _rows_of(table, nodes, notes)
            # Unexplained rows of a second table, such as blocks of trials, are no further epochs.
            if len(epochs) > 1 or len(rows) > _MOST_ROWS:
                rows = [row for row in rows if row.meaning.role]
        else:
            rows = []
            with suppress(InputError):  # a table that may be of no concern must not stop the read
                rows = _named_by_table(table, notes)
                rows = rows or (_named_by_labels(table, nodes) if has_rows else [])
        if len(epochs) > 1:  # what lies inside an epoch is a bout of it
            rows = [row for row in rows if not any(_holds(epoch, row) for epoch in epochs)]
        epochs += _grouped(rows) if len(rows) > _MOST_ROWS else rows
    return _without_overlaps(epochs)


def _grouped(rows: list[Row]) -> list[Row]:
    """Laps or bouts of one name that follow each other closely make one epoch."""
    groups: list[list[Row]] = []
    for row in sorted(rows, key=lambda row: row.time.start):
        last = groups[-1][-1] if groups else None
        if last and last.meaning == row.meaning and row.time.start - last.time.stop < LONG_PAUSE:
            groups[-1].append(row)
        else:
            groups.append([row])
    return [replace(group[0], time=union(row.time for row in group)) for group in groups]


def _named_by_table(table: Node, notes: list[str]) -> list[Row]:
    meaning = epoch_meaning(table.name)
    if not meaning.role:
        return []
    labels = (label for column in text_labels(table).values() for label in column)
    if any(sleep_stage(label) == names.WAKE for label in labels):  # a scoring, called "sleep"
        return []
    bounds = bounds_of(table)
    time = Intervals(bounds[valid_rows(table, bounds, notes)])
    return [Row(Intervals(row), table.path, (table.name,), meaning) for row in time]


def _named_by_labels(table: Node, nodes: Sequence[Node]) -> list[Row]:
    """A table of any name counts if it has a few long rows, named as sleeps and tasks."""
    if _NEVER_EPOCHS.search(table.name) or len(table.array("id")) > _MOST_ROWS:
        return []
    rows = _rows_of(table, nodes, [])
    roles = {row.meaning.role for row in rows}
    long = all(row.time.duration >= _SHORTEST for row in rows)
    return rows if long and names.TASK in roles and roles & {REST, names.PRE, names.POST} else []


def _rows_of(table: Node, nodes: Sequence[Node], notes: list[str]) -> list[Row]:
    bounds = bounds_of(table)
    valid = valid_rows(table, bounds, notes) & (bounds[:, 1] > bounds[:, 0])
    selectors: list[dict[str, str]] = [{} for _ in bounds]
    for column, labels in text_labels(table).items():
        for label, mask in labels.items():
            for row in np.flatnonzero(mask).tolist() if label.strip() else ():
                selectors[row].setdefault(label, f"{table.path}:{column}={label}")
    known = _shorthand(set().union(*selectors))
    if "epoch" in table.name.lower():
        for row, label, place, meaning in _from_task_tables(bounds, selectors, nodes):
            selectors[row].setdefault(label, place)
            known.setdefault(label, meaning)
    meanings = _meanings(selectors, known)
    scoring = any(sleep_stage(label) in (names.NREM, names.REM) for label in meanings)
    rows = []
    for row in np.flatnonzero(valid).tolist():
        places = selectors[row]
        is_bout = scoring and any(map(sleep_stage, places))
        if (is_bout or places.keys() & {names.EARLY, names.LATE}) and not any(
            meanings[label].role for label in places
        ):
            continue
        ranked = sorted(places, key=lambda label: _silence(label, meanings[label]))
        meaning, disputed = combined(meanings[label] for label in ranked)
        place = places[ranked[0]] if ranked else table.path
        rows.append(Row(Intervals(bounds[row]), place, tuple(ranked), meaning, disputed))
    return rows


def _meanings(
    labels: Sequence[Iterable[str]], known: Mapping[str, EpochMeaning]
) -> dict[str, EpochMeaning]:
    every = {label for row in labels for label in row}
    meanings = {label: known.get(label) or epoch_hint(label) for label in every}
    # What all rows share, such as the name of the protocol, cannot tell them apart.
    shared = every.intersection(*labels)
    if any(meanings[label].role for label in every - shared):
        meanings |= dict.fromkeys(shared, EpochMeaning())
    return meanings


def _silence(label: str, meaning: EpochMeaning) -> tuple[bool, ...]:
    return not meaning.side, not epoch_meaning(label).role, meaning == EpochMeaning()


def combined(meanings: Iterable[EpochMeaning]) -> tuple[EpochMeaning, bool]:
    """What several labels say together, and whether they contradict each other."""
    said = list(meanings)
    activities = {meaning.activity for meaning in said} - {None}
    sides = {meaning.side for meaning in said} - {None}
    if REST in activities and len(activities) > 1:
        return EpochMeaning(), True
    activity = names.TASK if names.TASK in activities else next(iter(activities), None)
    return EpochMeaning(activity, sides.pop() if len(sides) == 1 else None), False


def _shorthand(labels: set[str]) -> dict[str, EpochMeaning]:
    letters = {label: match[2] for label in labels if (match := _NUMBERED.fullmatch(label))}
    if set(letters.values()) != {"s", "r"}:  # an r alone could be a rest
        return {}
    return {key: EpochMeaning(REST if s == "s" else names.TASK) for key, s in letters.items()}


def _from_task_tables(
    bounds: np.ndarray, labels: Sequence[Iterable[str]], nodes: Sequence[Node]
) -> list[tuple[int, str, str, EpochMeaning]]:
    """Row, label, place and meaning, from tables that list the epochs of each task by number."""
    entries, base = _task_entries(nodes)
    rows = _rows_by_number({n for numbers, *_ in entries for n in numbers}, bounds, labels, base)
    meanings = {name: epoch_hint(name) for _, name, _ in entries}
    if any(meaning.activity == REST for meaning in meanings.values()):
        task = EpochMeaning(names.TASK)
        meanings = {name: meaning if meaning.role else task for name, meaning in meanings.items()}
    sleeps = {name for name in meanings if "sleep" in name.casefold()}
    if sleeps and all(meaning.activity == REST for meaning in meanings.values()):
        # A lab that calls its sleeps "Sleep" may well call its only task "Home" or "rest choice".
        meanings |= dict.fromkeys(meanings.keys() - sleeps, EpochMeaning())
    return [
        (rows[number], name, f"{name} in {path}", meanings[name])
        for numbers, name, path in entries
        for number in numbers
        if number in rows
    ]


def _task_entries(nodes: Sequence[Node]) -> tuple[list[tuple[list[int], str, str]], int | None]:
    """Each task's epoch numbers, name and table, and the first epoch's number if it is known."""
    entries: list[tuple[list[int], str, str]] = []
    base = None
    for table in (node for node in nodes if "task" in node.path.lower()):
        column = next(filter(_REFERS.fullmatch, table.columns), None)
        texts = [c for c in table.columns if c != column and re.search("name|label|type|task$", c)]
        called = table.labels(texts[0]) if texts else None
        if column is None or not called or "start_time" in table.columns:
            continue
        values = table.array(column)
        cells = [values[s] for s in table.row_slices(column)] if table.is_ragged(column) else values
        for cell, name in zip(cells, called, strict=False):
            numbers = re.findall(r"(?<![\d.])\d+", " ".join(map(str, np.ravel(cell))))
            entries += [(list(map(int, numbers)), str(label), table.path) for label in name]
        if text(table.dataset_attribute(column, "neurodata_type", "")) == "DynamicTableRegion":
            base = 0
    return entries, base


def _rows_by_number(
    used: set[int], bounds: np.ndarray, labels: Sequence[Iterable[str]], base: int | None
) -> dict[int, int]:
    """The row that each number means; none where they could count from either 0 or 1."""
    if base is None:
        leading = {
            int(match[0]): row
            for row, row_labels in enumerate(labels)
            for label in row_labels
            if (match := re.match(r"\d{1,3}(?=_|$)", label))
        }
        if len(leading) == len(bounds) and used <= leading.keys():
            return leading
        fitting = [first for first in (0, 1) if used <= set(range(first, first + len(bounds)))]
        if len(fitting) != 1 or (np.diff(bounds[:, 0]) < 0).any():
            return {}
        [base] = fitting
    return {row + base: row for row in range(len(bounds))}


def _without_overlaps(rows: list[Row]) -> list[Row]:
    """Rows that overlap become one, unless one of them only frames the other."""
    rows = sorted(rows, key=lambda row: row.time.start)
    frames = [row for row in rows if any(_holds(row, other) for other in rows)]
    kept: list[Row] = []
    for row in rows:
        if row in frames and not _agrees(row, [other for other in rows if _holds(row, other)]):
            continue
        shared = (row.time & kept[-1].time).duration if kept else 0.0
        if not kept or shared < 0.1 * min(row.time.duration, kept[-1].time.duration):
            kept.append(replace(row, time=row.time - kept[-1].time) if shared > 1e-3 else row)
        else:
            kept[-1] = _joined(kept[-1], row)
    return kept


def _holds(outer: Row, inner: Row) -> bool:
    if inner.time.start >= outer.time.stop or inner.time.stop <= outer.time.start:
        return False
    length = inner.time.duration
    return length < 0.9 * outer.time.duration and (outer.time & inner.time).duration > 0.9 * length


def _agrees(frame: Row, inside: list[Row]) -> bool:
    return bool(frame.meaning.role) and not combined(r.meaning for r in (frame, *inside))[1]


def _joined(first: Row, second: Row) -> Row:
    lead, other = sorted((first, second), key=lambda row: not row.meaning.role)
    meaning, disputed = combined([lead.meaning, other.meaning])
    keeps_own = lead.meaning.role and not other.meaning.role
    return Row(
        lead.time if keeps_own else (lead.time | other.time).merged(),
        lead.place,
        tuple(dict.fromkeys(lead.labels + other.labels)),
        meaning,
        disputed or lead.disputed or other.disputed,
    )
