"""Epochs, sleep stages and ripples from tables, .evt files and buzcode states."""

import logging
import os
import re
from collections.abc import Callable, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cofire_converters.annotations import buzcode, hypnograms
from cofire_converters.annotations.intervals import Columns, ripples_in
from cofire_converters.errors import ConversionError, reading
from cofire_converters.session import Floats
from cofire_converters.text import numerals
from cofire_converters.text.columns import with_either_header, with_role
from cofire_converters.text.containers import Parts, array_table, one_table, open_tables
from cofire_converters.text.decoding import normal_name
from cofire_converters.text.reading import Flag, Named, named_columns
from cofire_converters.text.tables import Table
from cofire_converters.text.times import TimeBase
from ndx_cofire import names
from ndx_cofire.vocabulary import TEST, epoch_hint, epoch_tag, sleep_stage

_WORDS = {  # in the name of the sheet or array that holds each kind, if there are several
    "epochs": "epoch|session|period",
    "sleep": "sleep|stage|state|hypno|scor|label",
    "ripples": "rip|swr",
}
_EDGE_WORDS = {
    **dict.fromkeys(("start", "begin", "beginning", "beg", "onset", "on"), "start"),
    **dict.fromkeys(("stop", "end", "offset", "off"), "stop"),
    "peak": "peak",
}
_ROUNDING = 1e-6  # seconds by which neighbours may overlap after a sum or a change of unit
ByHand = str | Mapping[str, Any] | None
T = TypeVar("T")


def read_epochs(
    path: str | os.PathLike[str],
    time_unit: str | None = None,
    *,
    clock_start: str | None = None,
    columns: ByHand = None,
    notices: list[str] | None = None,
) -> dict[str, Floats]:
    """The (n, 2) intervals of each epoch tag, in seconds, from a table or an .evt file.

    In a day of one task, usual names such as `sleep1` and `maze` become pre, task and post. In any
    other, all epochs keep their names. Rows without a label column are tagged epoch1, epoch2 and
    so on. `time_unit` is that of a table whose header states none, or a rate such as `30000Hz`.
    `clock_start` is the time of day at the recording's time 0, for a table of such times.
    `columns` names columns by hand, as in `start=2,stop=End,label=1`.
    What is assumed or not used is added to `notices`, or else goes to the `cofire` logger.
    """
    return read_named_epochs(path, time_unit, clock_start, columns, notices)[0]


def read_named_epochs(
    path: str | os.PathLike[str],
    time_unit: str | None = None,
    clock_start: str | None = None,
    columns: ByHand = None,
    notices: list[str] | None = None,
) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    """`read_epochs`, and for each tag the names that its intervals have in the source."""
    return _read(Path(path), "epochs", _epochs, time_base(time_unit, clock_start), columns, notices)


def _epochs(table: Table, base: TimeBase, named: Named) -> Any:
    labels: list[str] | None
    if is_event_file(table.path):
        intervals, _, labels, rows = _events(table)
    else:
        columns = Columns(table, base, named)
        column = columns.label(("period", "label", "stage"), lambda name: epoch_hint(name).role)
        intervals, rows = columns.intervals()[0], np.arange(len(table))
        labels = None if column is None else table.labels(column)
        columns.report()
    if labels is None:
        labels = [f"epoch{number}" for number in range(1, len(intervals) + 1)]
    tags = np.array([epoch_tag(label) or normal_name(label) for label in labels])
    if not _is_one_task(tags, intervals):  # as when sleep2 comes before a maze
        tags = np.array([normal_name(label) for label in labels])
    analysed = np.isin(tags, [names.PRE, names.TASK, names.POST])
    _refuse(table, rows[tags == ""], "the epoch has no name, such as pre, task or post")
    _refuse(table, rows[intervals[:, 1] == intervals[:, 0]], "the epoch has no length")
    _refuse(table, rows[analysed][_overlapping(intervals[analysed])], "the epoch overlaps another")
    order = np.argsort(intervals[:, 0], kind="stable")
    intervals, tags = intervals[order], tags[order]
    rows_of = {tag: tags == tag for tag in dict.fromkeys(tags.tolist())}
    source_names = np.array(labels, dtype=object)[order]
    epochs = {tag: intervals[mask] for tag, mask in rows_of.items()}
    return epochs, {tag: source_names[mask].tolist() for tag, mask in rows_of.items()}


def read_sleep_stages(
    path: str | os.PathLike[str],
    time_unit: str | None = None,
    *,
    stage_codes: hypnograms.StageCodes | None = None,
    scoring_epoch: float | None = None,
    clock_start: str | None = None,
    columns: ByHand = None,
    notices: list[str] | None = None,
) -> tuple[Floats, list[str]]:
    """(n, 2) bouts in seconds and their stages, from a table, an .evt file or buzcode states.

    The stages are nrem, rem and wake. Rows labelled as unscored or as artefacts are left out.
    `stage_codes` says what other labels mean, as `{1: "wake"}` or `1=wake,2=nrem`. `scoring_epoch`
    is the seconds that a row lasts, if the rows have no ends. The rest is as for `read_epochs`.
    """
    codes, base = hypnograms.checked_codes(stage_codes), time_base(time_unit, clock_start)
    hypnograms.check_length(scoring_epoch)

    def bouts(table: Table, base: TimeBase, named: Named) -> tuple[Floats, list[str]]:
        if is_event_file(table.path):
            intervals, _, labels, rows = _events(table)
            stages = hypnograms.stages_of(table, labels, rows, codes)
            hypnograms.in_whole_epochs(table, intervals, scoring_epoch)
        else:
            scoring = hypnograms.Scoring(table, base, named)
            scoring.length = scoring_epoch
            intervals, stages, rows = hypnograms.bouts_in(scoring, codes)
            scoring.report()
        intervals, stages, rows = (values[stages != ""] for values in (intervals, stages, rows))
        _refuse(table, rows[_overlapping(intervals)], "the bout overlaps another")
        order = [i for i in np.argsort(intervals[:, 0]) if intervals[i, 1] > intervals[i, 0]]
        if not order:
            raise table.error(None, "holds no scored bout. Check that this is the right file.")
        return intervals[order], stages[order].tolist()

    return _read(Path(path), "sleep", bouts, base, columns, notices)


def read_ripples(
    path: str | os.PathLike[str],
    time_unit: str | None = None,
    *,
    clock_start: str | None = None,
    columns: ByHand = None,
    notices: list[str] | None = None,
) -> tuple[Floats, Floats]:
    """(n, 2) ripples and their peaks in seconds, from a table or an .evt file.

    A peak that the file does not give is NaN. The options are those of `read_epochs`.
    """
    base = time_base(time_unit, clock_start)
    return _read(Path(path), "ripples", _ripples, base, columns, notices)


def _ripples(table: Table, base: TimeBase, named: Named) -> tuple[Floats, Floats]:
    if is_event_file(table.path):
        intervals, peaks, _, rows = _events(table)
    else:
        columns = Columns(table, base, named)
        (intervals, peaks), rows = ripples_in(columns), np.arange(len(table))
        columns.report()
    outside = (peaks < intervals[:, 0]) | (peaks > intervals[:, 1])
    _refuse(table, rows[intervals[:, 1] == intervals[:, 0]], "the ripple has no length")
    _refuse(table, rows[outside], "the peak is outside its ripple")
    order = np.argsort(intervals[:, 0], kind="stable")
    return intervals[order], peaks[order]


def is_event_file(path: Path) -> bool:
    """NeuroScope lets `.evt` stand anywhere among a name's endings."""
    return ".evt" in map(str.casefold, path.suffixes)


def _read(
    path: Path,
    kind: str,
    read: Callable[[Table, TimeBase, Named], T],
    base: TimeBase,
    columns: ByHand,
    notices: list[str] | None,
) -> T:
    named = named_columns(columns, [kind])[kind]
    if named and is_event_file(path):
        raise ConversionError(f"{path}: an .evt file has no columns to name. Leave out --columns.")

    def is_named(name: str, table: Table) -> bool:
        return re.search(_WORDS[kind], name.rpartition(".")[2], re.I) is not None

    def has_pairs(name: str, table: Table) -> bool:
        return table.width > 1 and not with_role(table, "unit")

    parts = _parts(path, kind, named)
    table = one_table(path, kind.replace("sleep", "sleep stages"), [is_named, has_pairs], parts)
    with np.errstate(over="ignore", invalid="ignore"):  # absurd times are refused in the end
        table, annotations = with_either_header(table, lambda each: read(each, base, named))
    if base.unit and Flag.TIME_UNIT not in table.reading.flags:
        table.note(f"its times have their own unit, so --time-unit {base.unit} is not for it.")
    for notice in dict.fromkeys(table.notices):
        (logging.getLogger("cofire").warning if notices is None else notices.append)(notice)
    return annotations


def _parts(path: Path, kind: str, named: Named) -> Parts:
    """The tables of a file. Arrays of intervals that are named for stages or epochs form one."""
    if kind == "sleep" and path.suffix.casefold() == ".mat" and not named:
        with reading(path, "a MATLAB file"):
            states = buzcode.read_bouts(path)
        if states is not None:
            return {kind: _labelled(path, kind, states, " (s)")}, []
    tables, others = open_tables(path, named, kind)
    pairs = {name: x for name, x in tables.items() if x.is_array and _is_pairs(x)}
    means = sleep_stage if kind == "sleep" else lambda name: epoch_hint(name).role
    known = [name for name in pairs if means(name.rpartition(".")[2])]
    if len(known) < 1 + (kind == "epochs") or kind == "ripples":
        return tables, others
    structs = {name.rpartition(".")[0] for name in known if kind == "epochs"} - {""}
    known = [name for name in pairs if name in known or name.rpartition(".")[0] in structs]
    arrays = {name: np.array(tables.pop(name).grid.columns).T for name in known}
    return {**tables, f"{kind} by name": _labelled(path, kind, arrays)}, others


def _is_pairs(table: Table) -> bool:
    is_paired = table.width == 2 or len(table) * table.width == 2
    return is_paired and all(np.asarray(x).dtype.kind != "U" for x in table.grid.columns)


def _labelled(path: Path, kind: str, arrays: Mapping[str, Any], unit: str = "") -> Table:
    pairs = [np.reshape(rows, (-1, 2)) for rows in arrays.values()]
    labels = np.repeat([name.rpartition(".")[2] for name in arrays], list(map(len, pairs)))
    header = (f"start{unit}", f"stop{unit}", "label")
    return array_table(path, kind, ", ".join(arrays), [*np.concatenate(pairs).T, labels], header)


def _refuse(table: Table, rows: np.ndarray, cause: str) -> None:
    if len(rows):
        flag = table.flag(start="COLUMN", stop="COLUMN")
        raise table.error(rows[0], f"{cause}. Correct the line, or name the columns with {flag}.")


def time_base(time_unit: str | None, clock_start: str | None) -> TimeBase:
    if time_unit is not None:
        numerals.ticks_per_second(time_unit, 1.0)  # refuses an unknown unit
    return TimeBase(time_unit and numerals.known_time_unit(time_unit), clock_start=clock_start)


def _events(table: Table) -> tuple[Floats, Floats, list[str], np.ndarray]:
    """Intervals, peaks, labels and first rows, from lines such as `734.4  Ripple start 1`."""
    table.allow_short_rows()
    times = table.seconds(0, "time", numerals.TICKS_PER_SECOND["ms"])
    for column in range(1, table.width):
        table.use(column, "label")
    texts = zip(*(table.labels(column) for column in range(table.width)), strict=True)
    opened: dict[str, tuple[int, float]] = {}
    events = []
    for row, cells in enumerate(texts):
        words = re.findall(r"[^\W_]+", " ".join(cells[1:]).casefold())
        at = next((i for i, word in enumerate(words) if word in _EDGE_WORDS), None)
        if at is None:
            raise table.error(row, "the label must say start, peak or stop. Correct the line.")
        edge = _EDGE_WORDS[words[at]]
        # A number after the edge counts events or names a channel; it is no part of the name.
        label = " ".join(words[:at] or [word for word in words[at + 1 :] if not word.isdigit()])
        if (edge == "start") == (label in opened):
            cause = "the event before has no stop" if edge == "start" else "its start is missing"
            raise table.error(row, f"this is a {edge}, but {cause}. Add or delete a line.")
        if edge == "start":
            opened[label] = row, np.nan
        elif edge == "peak":
            opened[label] = opened[label][0], times[row]
        else:
            first, peak = opened.pop(label)
            if times[row] < times[first]:
                raise table.error(row, "the event stops before it starts. Correct the line.")
            events.append((times[first], times[row], peak, label, first))
    for first, _ in opened.values():
        raise table.error(first, "this start has no stop. Copy the file again, or delete the line.")
    starts, stops, peaks, labels, rows = zip(*events, strict=True)
    return np.column_stack([starts, stops]), np.array(peaks), list(labels), np.array(rows)


def _is_one_task(tags: np.ndarray, intervals: Floats) -> bool:
    """Whether pre, task and post follow each other, and no other task lies between two rests."""
    order = [names.PRE, names.TASK, names.POST]
    in_time = tags[np.argsort(intervals[:, 0], kind="stable")].tolist()
    places = [order.index(tag) for tag in in_time if tag in order]
    others = [tag for tag in in_time if tag not in order and epoch_hint(tag).role]
    hints = [hint for hint in map(epoch_hint, in_time) if hint.role and hint.activity != TEST]
    turns = [is_task for is_task, _ in groupby(hint.role == names.TASK for hint in hints)]
    framed = in_time[in_time.index(names.PRE) :] if names.PRE in in_time else []
    framed = framed[: framed.index(names.POST)] if names.POST in framed else []
    is_whole = any(epoch_hint(tag).role == names.TASK for tag in framed) and sum(turns[1:-1]) == 1
    return places == sorted(places) and (is_whole or len(set(places)) + len(others) <= len(order))


def _overlapping(intervals: Floats) -> np.ndarray:
    order = np.lexsort(intervals.T[::-1])
    return order[1:][intervals[order[1:], 0] < intervals[order[:-1], 1] - _ROUNDING]
