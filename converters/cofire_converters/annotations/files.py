"""Epochs, sleep stages and ripples from tables, .evt files and buzcode states."""

import logging
import os
import re
from itertools import groupby
from pathlib import Path

import numpy as np

from cofire_converters import limits
from cofire_converters.annotations import buzcode, hypnograms
from cofire_converters.annotations.intervals import Columns, ripples_in
from cofire_converters.errors import ConversionError, reading
from cofire_converters.session import Floats
from cofire_converters.text import numerals
from cofire_converters.text.columns import with_role
from cofire_converters.text.containers import one_table
from cofire_converters.text.decoding import normal_name
from cofire_converters.text.tables import Table
from cofire_converters.text.times import TimeBase
from ndx_cofire import names
from ndx_cofire.vocabulary import TEST, epoch_hint, epoch_tag

_WORDS = {  # in the name of the sheet or array that holds each kind, if there are several
    "epochs": "epoch|session|period",
    "sleep stages": "sleep|stage|state|hypno|scor|label",
    "ripples": "rip|swr",
}
_BUZCODE_STATES = dict(zip(buzcode.STATES, (names.NREM, names.REM, names.WAKE), strict=True))
_EDGE_WORDS = {
    **dict.fromkeys(("start", "begin", "beginning", "beg", "onset", "on"), "start"),
    **dict.fromkeys(("stop", "end", "offset", "off"), "stop"),
    "peak": "peak",
}
_ROUNDING = 1e-6  # seconds by which neighbours may overlap after a sum or a change of unit
# Columns are told apart by their values, before absurd times are refused.
_without_overflow_warnings = np.errstate(over="ignore", invalid="ignore")


def read_epochs(
    path: str | os.PathLike[str],
    time_unit: str | None = None,
    *,
    clock_start: str | None = None,
    notices: list[str] | None = None,
) -> dict[str, Floats]:
    """The (n, 2) intervals of each epoch tag, in seconds, from a table or an .evt file.

    In a day of one task, usual names such as `sleep1` and `maze` become pre, task and post. In any
    other, all epochs keep their names. Rows without a label column are tagged epoch1, epoch2 and
    so on. `time_unit` is that of a table whose header states none, or a rate such as `30000Hz`.
    `clock_start` is the time of day at the recording's time 0, for a table of such times.
    What is assumed or not used is added to `notices`, or else goes to the `cofire` logger.
    """
    return read_named_epochs(path, time_unit, clock_start=clock_start, notices=notices)[0]


@_without_overflow_warnings
def read_named_epochs(
    path: str | os.PathLike[str],
    time_unit: str | None = None,
    *,
    clock_start: str | None = None,
    notices: list[str] | None = None,
) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    """`read_epochs`, and for each tag the names that its intervals have in the source."""
    table = _open(Path(path), "epochs")
    labels: list[str] | None
    if is_event_file(table.path):
        intervals, _, labels, rows = _events(table)
    else:
        columns = Columns(table, time_base(time_unit, clock_start))
        column = columns.label(("period", "label", "stage"), lambda name: epoch_hint(name).role)
        intervals, rows = columns.intervals()[0], np.arange(len(table))
        labels = None if column is None else table.labels(column)
        columns.report()
    if labels is None:
        labels = [f"epoch{number}" for number in range(1, len(intervals) + 1)]
    tags = np.array([epoch_tag(label) or normal_name(label) for label in labels])
    if not _is_one_task(tags, intervals):  # as when sleep2 comes before a maze
        tags = np.array([normal_name(label) for label in labels])
    for bad, message in (
        (tags == "", "the epoch has no name. Add one, such as pre, task or post."),
        (intervals[:, 1] == intervals[:, 0], "the epoch has no length. Correct the line."),
    ):
        if bad.any():
            raise table.error(rows[bad.argmax()], message)
    analysed = np.isin(tags, [names.PRE, names.TASK, names.POST])
    if (overlap := _first_overlap(intervals[analysed])) is not None:
        message = "the epoch overlaps another. Correct the times, so that each moment is in one."
        raise table.error(rows[analysed][overlap], message)
    order = np.argsort(intervals[:, 0], kind="stable")
    intervals, tags = intervals[order], tags[order]
    _tell(table, notices)
    rows_of = {tag: tags == tag for tag in dict.fromkeys(tags.tolist())}
    source_names = np.array(labels, dtype=object)[order]
    epochs = {tag: intervals[mask] for tag, mask in rows_of.items()}
    return epochs, {tag: source_names[mask].tolist() for tag, mask in rows_of.items()}


@_without_overflow_warnings
def read_sleep_stages(
    path: str | os.PathLike[str],
    time_unit: str | None = None,
    *,
    stage_codes: hypnograms.StageCodes | None = None,
    scoring_epoch: float | None = None,
    clock_start: str | None = None,
    notices: list[str] | None = None,
) -> tuple[Floats, list[str]]:
    """(n, 2) bouts in seconds and their stages, from a table, an .evt file or buzcode states.

    The stages are nrem, rem and wake. Rows labelled as unscored or as artefacts are left out.
    `stage_codes` says what other labels mean, as `{1: "wake"}` or `1=wake,2=nrem`. `scoring_epoch`
    is the seconds that a row lasts, if the rows have no ends. The rest is as for `read_epochs`.
    """
    file, codes = Path(path), hypnograms.checked_codes(stage_codes)
    hypnograms.check_length(scoring_epoch)
    scoring = _buzcode_states(file) if file.suffix.casefold() == ".mat" else None
    if scoring is None:
        table = _open(file, "sleep stages")
        scoring = _table_of_stages(table, time_base(time_unit, clock_start), codes, scoring_epoch)
        _tell(table, notices)
    intervals, stages = scoring
    order = [i for i in np.argsort(intervals[:, 0]) if intervals[i, 1] > intervals[i, 0]]
    if not order:
        raise ConversionError(f"{file}: holds no scored bout. Check that this is the right file.")
    return intervals[order], [stages[i] for i in order]


@_without_overflow_warnings
def read_ripples(
    path: str | os.PathLike[str],
    time_unit: str | None = None,
    *,
    clock_start: str | None = None,
    notices: list[str] | None = None,
) -> tuple[Floats, Floats]:
    """(n, 2) ripples and their peaks in seconds, from a table or an .evt file.

    A peak that the file does not give is NaN. The options are those of `read_epochs`.
    """
    table = _open(Path(path), "ripples")
    if is_event_file(table.path):
        intervals, peaks, _, rows = _events(table)
    else:
        columns = Columns(table, time_base(time_unit, clock_start))
        (intervals, peaks), rows = ripples_in(columns), np.arange(len(table))
        columns.report()
    for bad, message in (
        (intervals[:, 1] == intervals[:, 0], "the ripple has no length"),
        ((peaks < intervals[:, 0]) | (peaks > intervals[:, 1]), "the peak is outside its ripple"),
    ):
        if bad.any():
            raise table.error(rows[bad.argmax()], f"{message}. Correct or delete the line.")
    _tell(table, notices)
    order = np.argsort(intervals[:, 0], kind="stable")
    return intervals[order], peaks[order]


def is_event_file(path: Path) -> bool:
    """NeuroScope lets `.evt` stand anywhere among a name's endings."""
    return ".evt" in map(str.casefold, path.suffixes)


def _open(path: Path, what: str) -> Table:
    def is_named(name: str, table: Table) -> bool:
        return re.search(_WORDS[what], name.rpartition(".")[2], re.I) is not None

    def has_pairs(name: str, table: Table) -> bool:
        return table.width > 1 and not with_role(table, "unit")

    return one_table(path, what, [is_named, has_pairs])


def time_base(time_unit: str | None, clock_start: str | None) -> TimeBase:
    if time_unit is not None:
        numerals.ticks_per_second(time_unit, 1.0)  # refuses an unknown unit
    return TimeBase(time_unit and numerals.known_time_unit(time_unit), clock_start=clock_start)


def _tell(table: Table, notices: list[str] | None) -> None:
    for notice in dict.fromkeys(table.notices):
        if notices is None:
            logging.getLogger("cofire").warning("%s", notice)
        else:
            notices.append(notice)


def _table_of_stages(
    table: Table, base: TimeBase, codes: hypnograms.Codes, scoring_epoch: float | None
) -> tuple[Floats, list[str]]:
    if is_event_file(table.path):
        intervals, _, labels, rows = _events(table)
        stages = hypnograms.stages_of(table, labels, rows, codes)
    else:
        columns = Columns(table, base)
        intervals, stages, rows = hypnograms.bouts_in(columns, codes, scoring_epoch)
        columns.report()
    scored = stages != ""
    if (overlap := _first_overlap(intervals[scored])) is not None:
        message = "the bout overlaps another. Correct the times, so that each moment has one stage."
        raise table.error(rows[scored][overlap], message)
    return intervals[scored], stages[scored].tolist()


def _events(table: Table) -> tuple[Floats, Floats, list[str], np.ndarray]:
    """Intervals, peaks, labels and first rows, from lines such as `734.4  Ripple start 1`."""
    table.allow_short_rows()
    times = table.seconds(0, "time", numerals.TICKS_PER_SECOND["ms"])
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


def _buzcode_states(path: Path) -> tuple[Floats, list[str]] | None:
    """The bouts of buzcode's SleepState, or None if the file may hold a table instead."""
    with reading(path, "a MATLAB file"):
        states = buzcode.read_bouts(path)
    if states is None:
        if "sleepstate" not in path.name.casefold():
            return None
        raise ConversionError(
            f"{path}: holds no SleepState.ints. Give buzcode's SleepState.states.mat."
        )
    bouts = {stage: np.reshape(states[key], (-1, 2)) for key, stage in _BUZCODE_STATES.items()}
    intervals = np.concatenate(list(bouts.values()))
    stages = [stage for stage, rows in bouts.items() for _ in rows]
    valid = (intervals[:, 0] <= intervals[:, 1]) & (np.abs(intervals) < limits.MAX_SPAN).all(axis=1)
    bad = _first_overlap(intervals) if valid.all() else int(valid.argmin())
    if bad is not None:
        raise ConversionError(
            f"{path}: the {stages[bad]} bout from {intervals[bad, 0]:.15g} to "
            f"{intervals[bad, 1]:.15g} s overlaps another or has impossible times. Correct the "
            "scoring."
        )
    return intervals, stages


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


def _first_overlap(intervals: Floats) -> int | None:
    order = np.lexsort(intervals.T[::-1])
    overlaps = intervals[order[1:], 0] < intervals[order[:-1], 1] - _ROUNDING
    return int(order[1:][overlaps.argmax()]) if overlaps.any() else None
