"""The starts, ends and labels in a table of epochs, bouts or ripples."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from cofire_converters.session import Floats
from cofire_converters.text import columns as roles
from cofire_converters.text import numerals, times
from cofire_converters.text.columns import counts_rows, is_unnamed, with_role
from cofire_converters.text.headings import TIMED
from cofire_converters.text.reading import Grounds, Named
from cofire_converters.text.tables import Table
from cofire_converters.text.times import TimeBase, has_clocks

_LONGEST_RIPPLE = 1.0  # seconds
_FEWEST_SAMPLES = 20  # of a ripple, which never lasts as many seconds
_MOST_LOPSIDED = 20  # the time after a peak over the time before it
_MAY_BE_LENGTH = re.compile(r"dur|duur|dauer|span|l[eä]ng|len$|width|delta|^dt$")


class Columns:
    """The columns of an annotation table, each taken for its purpose; the rest are reported."""

    def __init__(self, table: Table, base: TimeBase, named: Named | None = None) -> None:
        roles.settle_numbered_header(table, labels_recur=False)
        for role in sorted((named or {}).keys() - {"part"}):
            table.assign({"epoch": "period"}.get(role, role), (named or {})[role])
        self.table, self.base = table, base
        self.free = roles.content_columns(table)
        self._used: list[int] = []
        stating, self._unit = roles.column_of_time_units(table)
        self.take(stating)

    def take(self, *columns: int | None) -> None:
        self._used += [at for at in columns if at is not None]
        self.free = [at for at in self.free if at not in columns]

    def report(self) -> None:
        roles.report_unused(self.table, self._used)

    def named(self, role: str) -> int | None:
        """The column of times with this role."""
        table = self.table
        candidates = [at for at in with_role(table, role) if at in self.free]
        if given := [at for at in candidates if at in table.given]:
            return given[0]
        if role == "peak":  # as `peak (uV)`, which is a height
            candidates = [at for at in candidates if not table.heading(at).unread]
        if not all(map(self._counts, with_role(table, "start"))) and role != "duration":
            candidates = [at for at in candidates if not self._counts(at)]
        return roles.only_one(table, candidates, role)

    def edges(self) -> tuple[int | None, int | None, int | None]:
        """The columns of the start, the stop and, unless both are there, the duration."""
        table, given = self.table, {*self.table.given.values()} & {"stop", "duration"}
        start, stop = self.named("start"), None if given == {"duration"} else self.named("stop")
        if start is None or stop is None:
            return start, stop, self.named("duration")
        # As `onset,duration,epoch_start,epoch_end`, where the stop belongs to the other start.
        is_paired = table.heading(stop).is_plain or len(with_role(table, "start")) == 1
        if table.heading(stop).name in roles.MAY_BE_NO_TIME and with_role(table, "duration"):
            is_paired &= has_clocks(table, stop) or all(self.values(stop) >= self.values(start))
        duration = None if is_paired or "stop" in given else self.named("duration")
        return start, stop if duration is None else None, duration

    def _counts(self, column: int) -> bool:
        """Whether a column holds indices, or samples at an unknown rate."""
        name, rate = self.table.heading(column), numerals.rate_in(self.base.unit)
        return name.is_index or (name.unit == numerals.SAMPLES and not rate)

    def is_index(self, column: int) -> bool:
        """Whether a column is named as an index, and holds whole numbers alone."""
        name = self.table.heading(column)
        is_time = "epoch" in name.name and self.table.kind != "sleep"  # the start of the epoch
        is_named = name.is_index and not (is_time or self._unit or has_clocks(self.table, column))
        return is_named and not (np.nan_to_num(self.values(column)) % 1).any()

    def unnamed_numbers(self) -> list[int]:
        """The numeric columns whose names do not say what they are."""
        table = self.table
        unknown = [at for at in self.free if table.heading(at).role in (None, "time")]
        return [at for at in unknown if table.is_numeric(at) and not table.is_empty(at)]

    def label(self, names: Sequence[str], is_known: Callable[[str], object]) -> int | None:
        """The column of labels: words rather than numbers, and known words rather than others."""
        table = self.table
        named = [at for at in with_role(table, *names) if at in self.free]
        given = [at for at, role in table.given.items() if role == "label"]
        column = next(iter(given or self._words(named, is_known) or named), None)
        if column is not None:
            self.take(column)
            table.use(column, "label")
        return column

    def _words(self, named: list[int], is_known: Callable[[str], object]) -> list[int]:
        """The columns of words, with the likeliest labels first."""
        table, ranks = self.table, {}
        for at in [*named, *self.free]:
            is_aside = table.heading(at).role in ("measure", "recording")
            if not (
                table.is_numeric(at) or table.heading(at).role in TIMED or (named and is_aside)
            ):
                known = np.mean([bool(is_known(cell)) for cell in table.head(at)])
                # A column that is named as the labels is passed over only if it makes no sense.
                ranks[at] = (at in named and known > 0, known, not is_aside)
        if with_role(table, "stage") and not any(at in named or ranks[at][1] for at in ranks):
            return []  # the stages are number codes
        return sorted(ranks, key=ranks.__getitem__, reverse=True)

    def times(
        self, column: int, what: str, beside: Sequence[int | None] = (), *, optional: bool = False
    ) -> Floats:
        """A column in seconds. Without a unit of its own, it has that of one `beside` it."""
        table, others = self.table, [at for at in beside if at is not None]
        self.take(column)
        if has_clocks(table, column) and what == "duration":
            table.use(column, what, ("clock", Grounds.VALUES))
            return times.clock_lengths(table, column, self.base, optional)
        if has_clocks(table, column):
            first = next(
                (at for at in others[:1] if what != "start" and has_clocks(table, at)), None
            )
            return times.clock_times(table, column, what, self.base, optional, first)
        if self.is_index(column) and not self.base.unit:
            message = f"{table.title(column)} counts samples, and holds no seconds. Give their rate"
            raise table.error(None, f"{message}, as in --time-unit 1250Hz.")
        stated = table.heading(column).unit or self._unit
        others = [column, *(at for at in others if not has_clocks(table, at))]
        unit = (stated, Grounds.HEADING) if stated else times.stated_unit(table, others, self.base)
        return times.in_seconds(table, column, what, unit or times.ASSUMED, self.base, optional)

    def values(self, column: int) -> Floats:
        """A column's numbers or clock times as they stand, to compare it with another."""
        if has_clocks(self.table, column):
            return times.clock_lengths(self.table, column, self.base)
        return self.table.numbers(column, "time", optional=True)

    def intervals(self) -> tuple[Floats, int]:
        """The (n, 2) intervals in seconds, and the column of their starts."""
        table = self.table
        start, stop, duration = self.edges()
        if [start, stop, duration].count(None) > 1:
            start, stop = self._by_position(start, stop, duration)
        if start is None:
            assert stop is not None
            assert duration is not None
            stops = self.times(stop, "end")
            starts = stops - self.times(duration, "duration", [stop])
            return table.checked_intervals(starts, stops), stop
        starts = self.times(start, "start", [stop])
        if stop is not None:
            return table.checked_intervals(starts, self.times(stop, "end", [start])), start
        assert duration is not None
        self._check_unit_of_start(start, duration)
        stops = starts + self.times(duration, "duration", [start])
        return table.checked_intervals(starts, stops), start

    def _check_unit_of_start(self, start: int, duration: int) -> None:
        """Durations in ms often stand beside starts in s. For other units, nothing is usual."""
        table, unit = self.table, self.table.heading(duration).unit
        is_stated = self._unit or has_clocks(table, start)
        if not (
            is_stated or times.stated_unit(table, [start], self.base) or unit in (None, "s", "ms")
        ):
            message = f"{table.title(start)} may be in seconds, or in {unit} as the duration is."
            raise table.error(None, f"{message} Add its unit to the header, or give --time-unit.")

    def _by_position(self, *edges: int | None) -> tuple[int, int | None]:
        table, numbers, (start, stop, _) = self.table, self.unnamed_numbers(), edges
        known = 3 - edges.count(None)
        if len(numbers) + known == 3 and counts_rows(table, numbers[0]):
            del numbers[0]
        if len(numbers) + known != 2:
            numeric = filter(table.is_numeric, self.free)
            message = f"expected two columns of times, but found {len(numbers) + known}."
            example = dict(zip(("start", "stop"), numeric, strict=False))
            raise table.error(0, f"{message} Each row needs a start and an end.", **example)
        start = numbers.pop(0) if start is None else start
        if numbers and not (is_unnamed(table, start) and is_unnamed(table, numbers[0])):
            self._check_not_durations(start, numbers[0])
            titles = " and ".join(map(table.title, (start, numbers[0])))
            table.note(f"{titles} are taken as start and stop.")
        return start, next(iter(numbers), stop)

    def _check_not_durations(self, start: int, stop: int) -> None:
        """Under names that we do not know, refuse what may as well be durations."""
        table = self.table
        starts, others = self.values(start), self.values(stop)
        follow_on = np.allclose((starts + others)[:-1], starts[1:]) and starts[:-1].any()
        is_early = (others <= starts).mean() >= 0.5 and self.base.clock_start is None
        if follow_on or is_early or _MAY_BE_LENGTH.search(table.heading(stop).name):
            message = f"{table.title(stop)} may be the end of each row, or its duration. Give"
            raise table.error(
                None, f"{message} {table.flag(stop=stop)} or {table.flag(duration=stop)}."
            )


def ripples_in(columns: Columns) -> tuple[Floats, Floats]:
    """The intervals and peaks of a table of ripples."""
    table = columns.table
    peak, numbers = columns.named("peak"), columns.unnamed_numbers()
    if len(numbers) == len(columns.free) > 2 and all(is_unnamed(table, at) for at in numbers):
        peak = _peak_by_values(columns, numbers)
    elif peak is not None and _is_height(columns, peak):
        peak = None
    columns.take(peak)
    stop = columns.named("stop")
    intervals, start = columns.intervals()
    is_assumed = table.reading.columns[start].unit_grounds == Grounds.ASSUMED
    if is_assumed and np.diff(intervals).min() >= _FEWEST_SAMPLES:
        raise table.error(
            None, f"in seconds, every row is too long for a ripple. {times.GIVE_UNIT}"
        )
    if peak is None:
        return intervals, np.full(len(table), np.nan)
    return intervals, columns.times(peak, "peak", [start, stop], optional=True)


def _is_height(columns: Columns, peak: int) -> bool:
    """Whether a column under a name such as `peak_ripple` holds no time within its row."""
    name, start = columns.table.heading(peak), columns.named("start")
    if start is None or name.is_plain or name.unit or peak in columns.table.given:
        return False
    peaks, starts = columns.values(peak), columns.values(start)
    stops = starts if (stop := columns.named("stop")) is None else columns.values(stop)
    return not ((peaks >= starts) & ((peaks <= stops) | (stop is None))).any()


def _peak_by_values(columns: Columns, numbers: list[int]) -> int | None:
    """Both start, peak, stop and start, stop, peak are in use; the values tell which."""
    table = columns.table
    if any(has_clocks(table, at) for at in numbers):
        return None
    values = [table.numbers(at, "time", optional=True) for at in numbers]
    ticks = numerals.ticks_per_second(columns.base.unit or "s", 1.0)
    is_far = (np.abs(values[1] - values[0]) > _LONGEST_RIPPLE * ticks).any()
    if counts_rows(table, numbers[0]) and (is_far or len(numbers) > 3):
        numbers, values = numbers[1:], values[1:]
    if len(numbers) != 3:
        return None
    first, second, third = values
    if (first > second).all() and (third > first).all():
        return numbers[0]
    is_last = np.isnan(third).any() or (third < second).mean() > 0.5
    if not is_last and np.median(third - second) > _MOST_LOPSIDED * np.median(second - first) > 0:
        message = (
            "the third value may be the end of a ripple, or something else such as its frequency."
        )
        raise table.error(0, message, start=numbers[0], stop=numbers[1])
    return numbers[2 if is_last else 1]
