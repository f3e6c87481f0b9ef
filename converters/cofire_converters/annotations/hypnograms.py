"""Sleep stages in a table with a row for each bout, or a row for each scoring epoch."""

import re
from collections.abc import Mapping

import numpy as np
from typing_extensions import TypeAliasType

from cofire_converters import limits
from cofire_converters.annotations.intervals import Columns
from cofire_converters.errors import ConversionError, shorten
from cofire_converters.session import Floats
from cofire_converters.text import numerals
from cofire_converters.text.columns import counts_rows, is_unnamed, with_role
from cofire_converters.text.decoding import normal_name
from cofire_converters.text.tables import Table
from ndx_cofire.vocabulary import is_unscored, sleep_stage, stage_codes

Codes = dict[str, str | None]  # by `_key`; None for time without a stage
StageCodes = TypeAliasType("StageCodes", str | Mapping[str, str] | Mapping[int, str])
_GIVE_LENGTH = "Give the seconds that one row lasts, as in --scoring-epoch 4"
_GIVE_CODES = "say what the codes mean, as in --stage-codes 1=wake,2=nrem,3=rem"


def checked_codes(given: StageCodes | None) -> Codes:
    """The stage of each code, from a mapping or from text such as `1=wake,2=nrem`."""
    if given is None or given == {}:
        return {}
    try:
        return {code: sleep_stage(label) for code, label in stage_codes(given, _key).items()}
    except ValueError as error:
        raise ConversionError(str(error)) from None


def stages_of(table: Table, labels: list[str], rows: np.ndarray, codes: Codes) -> np.ndarray:
    """The stage of each label, or an empty name if it is unscored."""
    meanings = {}
    for label in dict.fromkeys(labels):
        stage = codes.get(_key(label), sleep_stage(label))
        is_number = numerals.is_number(label) and not numerals.is_missing(label)
        if stage is None and _key(label) not in codes and not is_unscored(label):
            remedy = "Write nrem, rem, wake or unscored, or " if not is_number else "Please "
            raise table.error(
                rows[labels.index(label)],
                f"{shorten(label)!r} is no known stage. {remedy}{_GIVE_CODES}.",
            )
        meanings[label] = stage or ""
    stages = np.array([meanings[label] for label in labels])
    if unscored := int((stages == "").sum()):
        table.note(f"{unscored:,} of {len(stages):,} rows are unscored.")
    return stages


def bouts_in(
    columns: Columns, codes: Codes, length: float | None
) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Intervals, their stages (empty if unscored), and the row at which each begins."""
    table, rows = columns.table, np.arange(len(columns.table))
    labels = table.labels(_stage_column(columns, codes))
    edges = [at for at in columns.edges() if at is not None]
    numbers = columns.unnamed_numbers()
    times = numbers[1:] if numbers and counts_rows(table, numbers[0]) else numbers
    named = [*edges, *with_role(table, "time")]
    if len(named) == 1 and (length is not None or _is_evenly_spaced(columns.values(named[0]))):
        # Such a table often has the power of the EEG or EMG beside each epoch.
        ends = [at for at in times if _are_ends(columns.values(named[0]), columns.values(at))]
        times = [at for at in times if at in named + ends or is_unnamed(table, at)]
    is_pair = len(numbers) == 2 and not edges and length is None and _is_pair(table, numbers)
    if len(edges) > 1 or (edges and times) or len(times) > 1 or is_pair:
        if length is not None:
            table.note("--scoring-epoch has no effect, since each row has its own end.")
        return columns.intervals()[0], stages_of(table, labels, rows, codes), rows
    clock = [*edges, *times, *(at for at in numbers if table.heading(at).role == "time")][:1]
    if not clock and length is None:
        are_codes = not codes and any(re.match(r"-?\d", label) for label in labels)
        raise table.error(
            0,
            f"the rows have no times. {_GIVE_LENGTH}{f', and {_GIVE_CODES}' * are_codes}.",
        )
    stages = stages_of(table, labels, rows, codes)
    if clock:
        intervals = _timed_rows(columns, clock[0], stages, length)
    else:
        assert length is not None
        starts = table.checked_times(_epoch_numbers(columns) * length, "start")
        intervals = np.column_stack([starts, starts + length])
    return _joined(intervals, stages[: len(intervals)])


def check_length(length: float | None) -> None:
    """Refuse a scoring epoch that no hypnogram could have."""
    if length is not None and not 0 < length <= limits.MAX_SPAN:
        raise ConversionError(f"--scoring-epoch is {length:g}. {_GIVE_LENGTH}.")


def _key(label: str) -> str:
    number = numerals.parse_number(label)
    return normal_name(label) or label.strip() if number is None else repr(number + 0.0)


def _stage_column(columns: Columns, codes: Codes) -> int:
    table = columns.table
    column = columns.label(("stage", "label"), lambda x: _key(x) in codes or sleep_stage(x))
    if column is None:
        unknown = [at for at in columns.free if table.heading(at).role is None]
        coded = [
            at
            for at in unknown
            if all(re.fullmatch(r"-?\d\d?(\.0*)?|nan|", x, re.I) for x in _plain(table, at))
        ]
        coded = [at for at in coded if all(_key(x) in codes for x in table.head(at))] or coded
        if not coded or (len(columns.free) == 2 and len(table) < 2):
            raise table.error(0, "the bout has no stage. Add a column with nrem, rem or wake.")
        column = coded[-1]
        columns.take(column)
    return column


def _plain(table: Table, column: int) -> list[str]:
    """The first cells, with numbers such as 2.000e+00 written as 2.0."""
    return [_key(cell) for cell in table.head(column)]


def _are_ends(starts: Floats, values: Floats) -> bool:
    return bool((values > starts).all() and (values[:-1] <= starts[1:] + 1e-6).all())


def _is_evenly_spaced(times: Floats) -> bool:
    return len(times) > 2 and bool(np.allclose(np.diff(times), times[1] - times[0], rtol=0.01))


def _is_pair(table: Table, numbers: list[int]) -> bool:
    """Whether two unnamed columns, of which the first counts 0, 1, 2, are starts and ends."""
    if not all(is_unnamed(table, at) for at in numbers):
        return False
    firsts, seconds = (table.head(at) for at in numbers)
    return firsts[1:] == seconds[:-1]


def _epoch_numbers(columns: Columns) -> Floats:
    """How many scoring epochs lie before each row."""
    table = columns.table
    named = [at for at in with_role(table, "period") if table.is_numeric(at)]
    if named:
        columns.take(named[0])
        numbers = table.integers(named[0], "epoch number", 0, 10**9)
        table.refuse(np.append(False, np.diff(numbers) <= 0), "the epoch numbers must rise.")
        first = min(numbers[0], 1)
        table.note(f"epoch {first} is taken to begin at 0 s.")
        return (numbers - first).astype(float)
    lines = table.line_numbers()
    gaps = np.diff(lines, prepend=table.header_end or lines[0] - 1)
    is_counted = any(counts_rows(table, at) for at in range(table.width) if table.is_numeric(at))
    if len(gaps) > 1 and not is_counted:
        table.refuse(
            gaps > gaps[1:].min(),
            "the line before may be an unscored epoch, or no row at all, which moves every later "
            "row. Write unscored on it, or delete it.",
        )
    for name in table.header:
        if table.width == 1 and (is_unscored(name) or sleep_stage(name)):
            raise ConversionError(
                f"{table.place}, line {table.header_end}: {name!r} may be the header, or the "
                "first epoch. Put the header `stage` above it, or in its place."
            )
    if table.width == 1 and table.header and table.head(0)[0] == "-":
        raise table.error(
            0, "'-' may be the unit, or the first epoch. Write unscored, or delete it."
        )
    table.note("the first row is taken to begin at 0 s.")
    return np.arange(len(table), dtype=float)


def _timed_rows(columns: Columns, column: int, stages: np.ndarray, length: float | None) -> Floats:
    """Intervals from one time in each row. The last is missing if nothing tells its end."""
    table, role = columns.table, columns.table.heading(column).role
    if role == "duration":
        durations = columns.times(column, "duration")
        stops = np.cumsum(durations)
        table.note("the bouts are taken to follow each other from 0 s.")
        return table.checked_intervals(np.append(0, stops[:-1]), table.checked_times(stops, "end"))
    times = columns.times(column, "end" if role == "stop" else "start")
    steps = np.diff(times)
    table.refuse(np.append(False, steps <= 0), "its time must be later than the one before.")
    step = length or (float(np.median(steps)) if len(steps) else None)
    if step is None:
        raise table.error(0, f"the row has no end. {_GIVE_LENGTH}.")
    is_next = np.abs(steps - step) <= 0.01 * step
    if role not in ("start", "stop") and abs(times[0] - step) < 1e-9 and is_next.all():
        raise table.error(
            0,
            f"{table.title(column)} may be where each row starts, or where it ends. Name that "
            "column start or stop.",
        )
    repeats = bool((stages[1:] == stages[:-1]).any())
    if length is None and not is_next.all():
        if repeats:
            raise table.error(
                int(is_next.argmin()) + 1,
                "the rows are unevenly spaced, so each may last until the next, or the gaps may "
                f"be unscored. Add a column of ends for the first. For the second: {_GIVE_LENGTH}.",
            )
        if role == "stop":
            table.note("the first bout is taken to begin at 0 s.")
            return table.checked_intervals(np.append(0, times[:-1]), times)
        table.note(
            f"each stage lasts until the next row. Line {table.line(-1)} has no end, and is left "
            "out; to keep it, add a row labelled unscored at its end."
            if stages[-1]
            else "each stage lasts until the next row."
        )
        return np.column_stack([times[:-1], times[1:]])
    table.refuse(
        np.append(False, ~is_next & (steps < step)),
        f"it begins less than --scoring-epoch, {step:g} s, after the row before. Check both.",
    )
    if role == "stop":
        return np.column_stack(
            [np.append(times[0] - step, np.where(is_next, times[:-1], times[1:] - step)), times]
        )
    return np.column_stack(
        [times, np.append(np.where(is_next, times[1:], times[:-1] + step), times[-1] + step)]
    )


def _joined(intervals: Floats, stages: np.ndarray) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Rows of one stage that touch, as one bout."""
    is_apart = np.abs(intervals[1:, 0] - intervals[:-1, 1]) > 1e-6
    opens = np.append(True, is_apart | (stages[1:] != stages[:-1]))
    stops = intervals[np.append(opens[1:], True), 1]
    return np.column_stack([intervals[opens, 0], stops]), stages[opens], np.flatnonzero(opens)
