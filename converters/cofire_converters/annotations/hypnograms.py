"""Sleep stages in a table with a row for each bout, or a row for each scoring epoch."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from typing_extensions import TypeAliasType

from cofire_converters import limits
from cofire_converters.annotations.intervals import Columns
from cofire_converters.errors import ConversionError, shorten
from cofire_converters.session import Floats
from cofire_converters.text import numerals
from cofire_converters.text.columns import counts_rows, is_unnamed, with_role
from cofire_converters.text.decoding import normal_name
from cofire_converters.text.reading import Grounds
from cofire_converters.text.tables import Table
from ndx_cofire.vocabulary import is_unscored, sleep_stage, stage_codes

Codes = dict[str, str | None]  # by `_key`; None for time without a stage
StageCodes = TypeAliasType("StageCodes", str | Mapping[str, str] | Mapping[int, str])
_GIVE_LENGTH = "Give the seconds that one row lasts, as in --scoring-epoch 4"
_GIVE_CODES = "say what the codes mean, as in --stage-codes 1=wake,2=nrem,3=rem"
_CODE = re.compile(r"-?\d\d?(\.0*)?|nan|", re.I)
_JITTER = 0.01  # the share of a scoring epoch by which written times may be off


class Scoring(Columns):
    """The columns of a table of stages, whose times may be counted in scoring epochs."""

    length: float | None = None  # of one of those, in seconds
    counted: Sequence[int] = ()  # the columns that count them without being named so

    def counts_epochs(self, column: int) -> bool:
        is_meant = bool(self.length and not self.base.unit)
        if "epoch" in self.table.heading(column).text.casefold():
            is_meant = bool(self.length) or self.base.unit != "s"
        return (
            column in self.counted
            or self.table.name(column) == "epochs"
            or (is_meant and self.is_index(column))
        )

    def times(
        self, column: int, what: str, beside: Sequence[int | None] = (), *, optional: bool = False
    ) -> Floats:
        table = self.table
        if not self.counts_epochs(column):
            return super().times(column, what, beside, optional=optional)
        if self.length is None:
            message = f"{table.title(column)} counts scoring epochs. Give the seconds that one"
            raise table.error(None, f"{message} lasts, as in --scoring-epoch 4.")
        self.take(column)
        table.use(column, what, (f"epochs of {self.length:g} s", Grounds.GIVEN))
        counts = table.numbers(column, what)
        if what != "duration":
            start = next(iter(beside), None) if what == "end" else None
            firsts = counts if start is None else self.values(start)
            # A bout includes its last epoch, unless the next bout begins with that one.
            is_included = what == "end" and not (counts[:-1] == firsts[1:]).any()
            counts = counts + is_included - min(firsts.min(), 1)
            table.note(f"epoch {min(firsts.min(), 1):g} is taken to begin at 0 s.")
        return table.checked_times(counts * self.length, what)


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


def bouts_in(columns: Scoring, codes: Codes) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Intervals, their stages (empty if unscored), and the row at which each begins."""
    table, rows, length = columns.table, np.arange(len(columns.table)), columns.length
    label = _stage_column(columns, codes)
    labels, timed = table.labels(label), _time_columns(columns)
    if len(timed) > 1:
        return _bouts(columns, timed), stages_of(table, labels, rows, codes), rows
    if not timed and length is None:
        are_codes = not codes and any(re.match(r"-?\d", label) for label in labels)
        remedy = f"{_GIVE_LENGTH}{f', and {_GIVE_CODES}' * are_codes}"
        raise table.error(0, f"the rows have no times. {remedy}.")
    stages = stages_of(table, labels, rows, codes)
    if timed:
        intervals = _timed_rows(columns, timed[0], stages, label < timed[0])
    else:
        starts = table.checked_times(_epoch_numbers(columns) * (length or 0), "start")
        intervals = np.column_stack([starts, starts + (length or 0)])
    return _joined(intervals, stages[: len(intervals)])


def _time_columns(columns: Scoring) -> list[int]:
    """The columns of times, without the measurements that often stand beside each epoch."""
    table, numbers = columns.table, columns.unnamed_numbers()
    edges = [at for at in columns.edges() if at is not None]
    if len(edges) > 1 or (not edges and columns.length is None and _is_pair(table, numbers)):
        return edges or numbers
    rest = numbers[1:] if numbers and counts_rows(table, numbers[0]) else numbers
    named = [*edges, *with_role(table, "time")]
    return [*edges, *_without_measurements(columns, rest, named)] or named[:1]


def _without_measurements(columns: Scoring, numbers: list[int], named: list[int]) -> list[int]:
    if len(named) == 1 and (columns.length or _is_evenly_spaced(columns.values(named[0]))):
        return [at for at in numbers if at in named or _may_end(columns, named[0], at)]
    return [
        at for at in numbers if named or not columns.length or _may_be_times(columns, at, numbers)
    ]


def _may_end(columns: Scoring, start: int, stop: int) -> bool:
    """Whether two columns give intervals that do not overlap, or the second has no name."""
    order = np.argsort(columns.values(start))
    starts, stops = columns.values(start)[order], columns.values(stop)[order]
    are_ends = (stops > starts).all() and (stops[:-1] <= starts[1:] + 1e-6).all()
    return bool(are_ends) or (is_unnamed(columns.table, stop) and not columns.table.given)


def _may_be_times(columns: Scoring, column: int, others: list[int]) -> bool:
    is_edge = (_may_end(columns, at, column) or _may_end(columns, column, at) for at in others)
    return bool((np.diff(columns.values(column)) > 0).all()) or any(is_edge)


def _bouts(columns: Scoring, timed: list[int]) -> Floats:
    """Rows with their own ends. Those such as 1-30, 31-150 number the scoring epochs."""
    table, length = columns.table, columns.length
    if (
        length
        and len(table) > 1
        and not any([columns.base.unit, *(table.heading(at).unit for at in timed)])
    ):
        firsts, lasts = map(columns.values, timed[:2])
        if (firsts[1:] == lasts[:-1] + 1).all() and ((lasts - firsts + 1) % length).any():
            columns.counted = timed
    return in_whole_epochs(table, columns.intervals()[0], length)


def in_whole_epochs(table: Table, bouts: Floats, length: float | None) -> Floats:
    """Refuse a scoring epoch that the bouts contradict. The last of several may be cut short."""
    if length:
        counts = np.diff(bouts[: max(len(bouts) - 1, 1)]).ravel() / length
        table.refuse(
            np.abs(counts - np.round(counts)) > _JITTER,
            f"the bout has its own length, which is no multiple of --scoring-epoch, {length:g} s. "
            "Leave out that flag; or, if the numbers count scoring epochs, name the columns "
            "start_epoch and end_epoch, or n_epochs.",
        )
    return bouts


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
        coded = [at for at in unknown if all(_CODE.fullmatch(_key(x)) for x in table.head(at))]
        coded = [at for at in coded if all(_key(x) in codes for x in table.head(at))] or coded
        if not coded or (len(columns.free) == 2 and len(table) < 2):
            raise table.error(
                0, "the bout has no stage, such as nrem or wake.", label=table.width - 1
            )
        column = coded[-1]
        columns.take(column)
        table.use(column, "label")
    return column


def _is_evenly_spaced(times: Floats) -> bool:
    return len(times) > 2 and bool(np.allclose(np.diff(times), times[1] - times[0], rtol=_JITTER))


def _is_pair(table: Table, numbers: list[int]) -> bool:
    """Whether two unnamed columns, of which the first counts 0, 1, 2, are starts and ends."""
    if len(numbers) != 2 or not all(is_unnamed(table, at) for at in numbers):
        return False
    firsts, seconds = (table.head(at) for at in numbers)
    return firsts[1:] == seconds[:-1]


def _epoch_numbers(columns: Columns) -> Floats:
    """How many scoring epochs lie before each row."""
    table = columns.table
    named = [at for at in with_role(table, "period") if table.is_numeric(at)]
    if named:
        columns.take(named[0])
        table.use(named[0], "epoch")
        numbers = table.integers(named[0], "epoch number", 0, 10**9)
        steps = np.diff(numbers)
        may_be_lengths = table.name(named[0]) == "epochs" and not (table.given or 1 in steps)
        remedy = f"If they are lengths, give {table.flag(duration=named[0])}."
        table.refuse(
            np.append(False, (steps <= 0) | may_be_lengths),
            f"the epoch numbers must count up. {remedy}",
        )
        first = min(numbers[0], 1)
        table.note(f"epoch {first} is taken to begin at 0 s.")
        return (numbers - first).astype(float)
    _check_every_line_counts(table)
    table.note("the first row is taken to begin at 0 s.")
    return np.arange(len(table), dtype=float)


def _check_every_line_counts(table: Table) -> None:
    lines, header_end = table.line_numbers(), table.grid.layout.header_end
    gaps = np.diff(lines, prepend=header_end or lines[0] - 1)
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
                f"{table.place}, line {header_end}: {name!r} may be the header, or the "
                "first epoch. Put the header `stage` above it, or in its place."
            )
    if table.width == 1 and table.header and table.head(0)[0] == "-":
        raise table.error(0, "'-' may be the unit, or an epoch. Write unscored, or delete it.")


def _timed_rows(columns: Scoring, column: int, stages: np.ndarray, follows_stage: bool) -> Floats:
    """Intervals from one time in each row. The last is missing if nothing tells its end."""
    table, role = columns.table, columns.table.heading(column).role
    if role == "duration":
        stops = table.checked_times(np.cumsum(columns.times(column, "duration")), "end")
        return in_whole_epochs(table, _from_zero(table, stops), columns.length)
    is_whole = role != "start" and _ends_with_recording(table, columns.values(column)[-1])
    times = columns.times(column, "end" if is_whole or role == "stop" else "start")
    table.refuse(np.append(False, np.diff(times) <= 0), "its time must be after the one before.")
    if is_whole:
        return in_whole_epochs(table, _from_zero(table, times), columns.length)
    # In `Wake 8`, with the time after the stage and no row at 0, the time is often an end.
    return _between(columns, column, times, stages, follows_stage and times[0] > 0 and stages[-1])


def _between(
    columns: Scoring, column: int, times: Floats, stages: np.ndarray, may_be_ends: bool
) -> Floats:
    """Rows that each last a scoring epoch, or that mark the changes of stage."""
    table, are_ends = columns.table, columns.table.heading(column).role == "stop"
    steps, changes = np.diff(times), (stages[1:] != stages[:-1]).all()
    if not (columns.length or len(steps)):
        raise table.error(0, f"the row has no end. {_GIVE_LENGTH}.")
    step = columns.length or float(np.median(steps))
    is_next = np.abs(steps - step) <= _JITTER * step
    _check_starts(table, column, times, step if is_next.all() else None, may_be_ends and changes)
    if is_next.all() or (columns.length and not (changes and columns.counts_epochs(column))):
        return _scoring_epochs(table, times, step, is_next, are_ends)
    if not changes:
        raise table.error(
            int(is_next.argmin()) + 1,
            "the rows are unevenly spaced, so each may last until the next, or the gaps may "
            f"be unscored. Add a column of ends for the first. For the second: {_GIVE_LENGTH}.",
        )
    return _from_zero(table, times) if are_ends else _until_next(table, times, stages)


def _check_starts(
    table: Table, column: int, times: Floats, step: float | None, may_be_ends: bool
) -> None:
    """Refuse times that may as well be ends. `step` is their spacing, if that is even."""
    if step is not None:
        may_be_ends = abs(times[0] - step) < 1e-9 or (may_be_ends and len(times) == 2)
    if may_be_ends and table.heading(column).role not in ("start", "stop"):
        message = f"{table.title(column)} may be where each row starts, or where it ends. Give"
        raise table.error(0, f"{message} {table.flag(start=column)} or {table.flag(stop=column)}.")


def _ends_with_recording(table: Table, last: float) -> bool:
    """Whether a line above gives the last time as the duration, so that the times are ends."""
    remarks = "\n".join(table.grid.layout.remarks.values())
    stated = re.findall(r"^\W*duration\w*\W+(\d+(?:[.,]\d+)?)\W*$", remarks, re.I | re.M)
    return any(abs(float(x.replace(",", ".")) - last) < 1 for x in stated)


def _from_zero(table: Table, stops: Floats) -> Floats:
    table.note("the bouts are taken to follow each other from 0 s.")
    return table.checked_intervals(np.append(0, stops[:-1]), stops)


def _until_next(table: Table, starts: Floats, stages: np.ndarray) -> Floats:
    last = f" Line {table.line(-1)} has no end, and is left out; to keep it, add a row labelled"
    last = f"{last} unscored at its end." * bool(stages[-1])
    table.note(f"each stage lasts until the next row.{last}")
    return np.column_stack([starts[:-1], starts[1:]])


def _scoring_epochs(
    table: Table, times: Floats, step: float, is_next: np.ndarray, are_ends: bool
) -> Floats:
    table.refuse(
        np.append(False, ~is_next & (np.diff(times) < step)),
        f"it begins less than --scoring-epoch, {step:g} s, after the row before. Check both.",
    )
    starts = np.append(times[0] - step, np.where(is_next, times[:-1], times[1:] - step))
    stops = np.append(np.where(is_next, times[1:], times[:-1] + step), times[-1] + step)
    return np.column_stack([starts, times] if are_ends else [times, stops])


def _joined(intervals: Floats, stages: np.ndarray) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Rows of one stage that touch, as one bout."""
    is_apart = np.abs(intervals[1:, 0] - intervals[:-1, 1]) > 1e-6
    opens = np.append(True, is_apart | (stages[1:] != stages[:-1]))
    stops = intervals[np.append(opens[1:], True), 1]
    return np.column_stack([intervals[opens, 0], stops]), stages[opens], np.flatnonzero(opens)
