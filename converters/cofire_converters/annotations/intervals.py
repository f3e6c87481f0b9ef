"""The starts, ends and labels in a table of epochs, bouts or ripples."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from cofire_converters.errors import ConversionError
from cofire_converters.session import Floats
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
from cofire_converters.text.headings import TIMED
from cofire_converters.text.tables import Table
from cofire_converters.text.times import (
    TimeBase,
    clock_lengths,
    clock_times,
    has_clocks,
    in_seconds,
    stated_unit,
)

_LONGEST_RIPPLE = 1.0  # seconds
_MOST_LOPSIDED = 20  # the time after a peak over the time before it
_MAY_BE_LENGTH = re.compile(r"dur|duur|dauer|span|l[eä]ng|len$|width|delta|^dt$")


class Columns:
    """The columns of an annotation table, each taken for its purpose; the rest are reported."""

    def __init__(self, table: Table, base: TimeBase) -> None:
        settle_numbered_header(table, labels_recur=False)
        self.table, self.base = table, base
        self.free = content_columns(table)
        self._used: list[int] = []
        stating, self._unit = column_of_time_units(table)
        self.take(stating)

    def take(self, *columns: int | None) -> None:
        self._used += [at for at in columns if at is not None]
        self.free = [at for at in self.free if at not in columns]

    def report(self) -> None:
        report_unused(self.table, self._used)

    def named(self, role: str) -> int | None:
        """The column of times with this role."""
        table = self.table
        candidates = [at for at in with_role(table, role) if at in self.free]
        if role == "peak":  # as `peak (uV)`, which is a height
            candidates = [at for at in candidates if not table.heading(at).unread]
        if not all(map(self._counts, with_role(table, "start"))) and role != "duration":
            candidates = [at for at in candidates if not self._counts(at)]
        return only_one(table, candidates, role)

    def edges(self) -> tuple[int | None, int | None, int | None]:
        """The columns of the start, the stop and, unless both are there, the duration."""
        start, stop = self.named("start"), self.named("stop")
        if start is None or stop is None:
            return start, stop, self.named("duration")
        # As `onset,duration,epoch_start,epoch_end`, where the stop belongs to the other start.
        is_paired = self.table.heading(stop).is_plain or len(with_role(self.table, "start")) == 1
        duration = None if is_paired else self.named("duration")
        return start, stop if duration is None else None, duration

    def _counts(self, column: int) -> bool:
        """Whether a column holds indices, or samples at an unknown rate."""
        name = self.table.heading(column)
        return name.is_index or (
            name.unit == numerals.SAMPLES and not numerals.rate_in(self.base.unit)
        )

    def unnamed_numbers(self) -> list[int]:
        """The numeric columns whose names do not say what they are."""
        table = self.table
        return [
            at
            for at in self.free
            if table.heading(at).role in (None, "time")
            and table.is_numeric(at)
            and not table.is_empty(at)
        ]

    def label(self, roles: Sequence[str], is_known: Callable[[str], object]) -> int | None:
        """The column of labels: words rather than numbers, and known words rather than others."""
        table = self.table
        named = [at for at in with_role(table, *roles) if at in self.free]
        words = [
            at
            for at in [*named, *self.free]
            if not table.is_numeric(at) and table.heading(at).role not in TIMED
        ]
        is_aside = {at: table.heading(at).role in ("measure", "recording") for at in words}
        words = [at for at in words if not (named and is_aside[at])]
        known = {at: np.mean([bool(is_known(cell)) for cell in table.head(at)]) for at in words}
        # A column that is named as the labels is passed over only if it makes no sense at all.
        ranks = {at: (at in named and known[at] > 0, known[at], not is_aside[at]) for at in words}
        if with_role(table, "stage") and not any(at in named or known[at] for at in words):
            ranks.clear()  # the stages are number codes
        column = max(ranks, key=ranks.__getitem__) if ranks else next(iter(named), None)
        self.take(column)
        return column

    def times(
        self, column: int, what: str, beside: Sequence[int | None] = (), *, optional: bool = False
    ) -> Floats:
        """A column in seconds. Without a unit of its own, it has that of one `beside` it."""
        table, others = self.table, [at for at in beside if at is not None]
        self.take(column)
        if has_clocks(table, column):
            if what == "duration":
                return clock_lengths(table, column, what)
            first = others[0] if what != "start" and others else None
            first = first if first is not None and has_clocks(table, first) else None
            return clock_times(table, column, what, self.base, first=first, optional=optional)
        others = [at for at in others if not has_clocks(table, at)]
        unit = table.heading(column).unit or self._unit
        unit = unit or stated_unit(table, [column, *others], self.base) or "s"
        return in_seconds(table, column, what, unit, self.base, optional=optional)

    def values(self, column: int) -> Floats:
        """A column's numbers or clock times as they stand, to compare it with another."""
        if has_clocks(self.table, column):
            return clock_lengths(self.table, column, "time", optional=True)
        return self.table.numbers(column, "time", optional=True)

    def intervals(self) -> tuple[Floats, int]:
        """The (n, 2) intervals in seconds, and the column of their starts."""
        table = self.table
        start, stop, duration = self.edges()
        if start is None or (stop is None and duration is None):
            start, stop = self._by_position(start, stop, duration)
        if start is None:
            assert stop is not None
            assert duration is not None
            stops = self.times(stop, "end")
            starts = stops - self.times(duration, "duration", [stop])
            return table.checked_intervals(starts, stops), stop
        starts = self.times(start, "start", [stop])
        if stop is not None:
            stops = self.times(stop, "end", [start])
        else:
            assert duration is not None
            self._check_unit_of_start(start, duration)
            stops = starts + self.times(duration, "duration", [start])
        return table.checked_intervals(starts, stops), start

    def _check_unit_of_start(self, start: int, duration: int) -> None:
        """Durations in ms often stand beside starts in s. For other units, nothing is usual."""
        table, unit = self.table, self.table.heading(duration).unit
        is_stated = self._unit or has_clocks(table, start) or stated_unit(table, [start], self.base)
        if unit not in (None, "s", "ms") and not is_stated:
            raise ConversionError(
                f"{table.place}: {table.title(start)} may be in seconds, or in {unit} as the "
                "duration is. Add its unit to the header, or give --time-unit."
            )

    def _by_position(
        self, start: int | None, stop: int | None, duration: int | None
    ) -> tuple[int | None, int | None]:
        table = self.table
        if start is None and stop is not None and duration is not None:
            return None, stop
        numbers = self.unnamed_numbers()
        known = sum(at is not None for at in (start, stop, duration))
        if len(numbers) + known == 3 and counts_rows(table, numbers[0]):
            del numbers[0]
        if len(numbers) + known != 2:
            raise table.error(
                0,
                f"expected two columns of times, but found {len(numbers) + known}. Give each row "
                "a start and an end, and name those columns start and stop in a header line.",
            )
        if start is None:
            start = numbers.pop(0)
        if not numbers:
            return start, stop
        [stop] = numbers
        if not (is_unnamed(table, start) and is_unnamed(table, stop)):
            self._check_not_durations(start, stop)
            table.note(f"{table.title(start)} and {table.title(stop)} are taken as start and stop.")
        return start, stop

    def _check_not_durations(self, start: int, stop: int) -> None:
        """Under names that we do not know, refuse what may as well be durations."""
        table = self.table
        starts, others = self.values(start), self.values(stop)
        follow_on = np.allclose((starts + others)[:-1], starts[1:]) and starts[:-1].any()
        is_early = (others <= starts).mean() >= 0.5 and self.base.clock_start is None
        if follow_on or is_early or _MAY_BE_LENGTH.search(table.heading(stop).name):
            raise ConversionError(
                f"{table.place}: {table.title(stop)} may be the end of each row, or its duration. "
                "Name that column stop or duration."
            )


def ripples_in(columns: Columns) -> tuple[Floats, Floats]:
    """The intervals and peaks of a table of ripples."""
    table = columns.table
    peak, numbers = columns.named("peak"), columns.unnamed_numbers()
    if len(numbers) == len(columns.free) > 2 and all(is_unnamed(table, at) for at in numbers):
        peak = _peak_by_values(columns, numbers)
    columns.take(peak)
    stop = columns.named("stop")
    intervals, start = columns.intervals()
    if peak is None:
        return intervals, np.full(len(table), np.nan)
    return intervals, columns.times(peak, "peak", [start, stop], optional=True)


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
        raise table.error(
            0,
            "the third value may be the end of a ripple, or something else such as its frequency. "
            "Name the columns start, stop and peak in a header line.",
        )
    return numbers[2 if is_last else 1]
