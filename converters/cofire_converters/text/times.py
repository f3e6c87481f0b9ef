"""A column of times in seconds, whatever unit or clock it is written in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cofire_converters.errors import ConversionError, shorten
from cofire_converters.text import numerals
from cofire_converters.text.clocks import DAY, Clock, looks_like_clock, parse_clock
from cofire_converters.text.headings import Heading, unit_in_remark
from cofire_converters.text.tables import Table

GIVE_UNIT = f"Give --time-unit: {', '.join(numerals.TIME_UNITS)}, or a rate such as 30000Hz."
_LATEST_ELAPSED_START = 5 * 3600  # a table that starts later may well show the time of day


@dataclass(frozen=True)
class TimeBase:
    """What the user says of a table's times."""

    unit: str | None = None
    rate: float | None = None  # of samples or frames
    clock_start: str | None = None  # what the clock showed at the recording's time 0


def has_clocks(table: Table, column: int) -> bool:
    """Whether a column shows times as a clock does."""
    cells = [cell for cell in table.head(column) if not numerals.is_missing(cell)]
    return 2 * sum(map(looks_like_clock, cells)) > len(cells)


def stated_unit(table: Table, columns: Sequence[int], base: TimeBase) -> str | None:
    """The unit of the first of these columns that states one; else the one given or in a title."""
    name = table.heading(columns[0]) if columns else Heading()
    if name.has_other_unit and not base.unit:
        raise ConversionError(
            f"{table.place}: the header {name.text!r} says {shorten(str(name.unread))!r}, which "
            f"is no known unit of time. {GIVE_UNIT}"
        )
    if name.has_other_unit:
        table.note(f"{name.text!r} is read in {base.unit}, as given.")
        return base.unit
    if name.unread and not name.unit:
        table.note(f"{shorten(name.unread)!r} in {name.text!r} is not taken as a unit of time.")
    units = [table.heading(at).unit for at in columns]
    if unit := next(filter(None, units), base.unit):
        return unit
    for number, remark in reversed(table.remarks.items()):
        unit, is_plain = unit_in_remark(remark)
        if unit and is_plain:
            return unit
        if unit not in (None, "s"):
            raise ConversionError(
                f"{table.place}, line {number}: {shorten(remark, 60)!r} speaks of {unit}, but the "
                f"header states no unit, so the times may be in {unit} or in s. {GIVE_UNIT}"
            )
    return None


def in_seconds(
    table: Table, column: int, what: str, unit: str, base: TimeBase, *, optional: bool = False
) -> NDArray[np.float64]:
    """A column of numbers in `unit`."""
    try:
        ticks = numerals.ticks_per_second(unit, numerals.rate_in(base.unit) or base.rate)
    except ConversionError as error:
        raise ConversionError(f"{table.place}: {error}") from None
    values = table.numbers(column, what, optional=optional)
    with np.errstate(over="ignore"):
        seconds = values / ticks if ticks >= 1 else values * round(1 / ticks)
    return table.checked_times(seconds, what)


def clock_lengths(
    table: Table, column: int, what: str, *, optional: bool = False
) -> NDArray[np.float64]:
    """A column of clock times, as the seconds since 00:00:00."""
    return np.array([c.seconds if c else np.nan for c in _clocks(table, column, what, optional)])


def clock_times(
    table: Table,
    column: int,
    what: str,
    base: TimeBase,
    *,
    first: int | None = None,
    optional: bool = False,
) -> NDArray[np.float64]:
    """A column of clock times in seconds of the recording. `first` is the column of the starts."""
    clocks = _clocks(table, column, what, optional)
    seconds = np.array([clock.seconds if clock else np.nan for clock in clocks])
    of_day = any(clock and clock.of_day for clock in clocks)
    if base.clock_start is None:
        if first is None and (of_day or np.nanmin(seconds) >= _LATEST_ELAPSED_START):
            elapsed = "" if of_day else " If it is time elapsed, give --clock-start 00:00:00."
            raise table.error(
                0,
                f"{table.head(column)[0]!r} {'is' if of_day else 'may be'} a time of day. Give "
                f"the time of day at which the recording began, as in --clock-start 13:30:00."
                + elapsed,
            )
        if first is None:
            table.note(
                "clock times are read as time elapsed in the recording. If they are times of day, "
                "give --clock-start."
            )
        return table.checked_times(seconds, what)
    zero = parse_clock(base.clock_start)
    if zero is None:
        raise ConversionError(
            f"--clock-start is {base.clock_start!r}. Give a time of day such as 13:30:00, or a "
            "date and time such as 2020-05-06T13:30:00."
        )
    seconds -= zero.seconds
    if any(clock and clock.day for clock in clocks):
        table.refuse(np.array([bool(c and not c.day) for c in clocks]), "has no date. Add it.")
        days = np.array([clock.day if clock else np.nan for clock in clocks], float)
        starts = _clocks(table, column if first is None else first, what, True)
        day = zero.day or min(clock.day for clock in starts if clock and clock.day)
        seconds += DAY * (days - day)
    elif zero.seconds or of_day:
        seconds = _past_midnight(table, seconds, first, base)
    return table.checked_times(seconds, what)


def _past_midnight(
    table: Table, seconds: NDArray[np.float64], first: int | None, base: TimeBase
) -> NDArray[np.float64]:
    """Times of day, with a day added wherever the clock has gone round."""
    if first is not None:
        starts = clock_times(table, first, "start", base)
        seconds = seconds + DAY * np.ceil((starts - seconds) / DAY)
        table.refuse(seconds - starts > 0.75 * DAY, "it ends before it starts. Correct the line.")
        return seconds
    # A time shortly before the start is early, rather than nearly a day late.
    seconds[0] = (seconds[0] + DAY / 4) % DAY - DAY / 4
    return np.unwrap(seconds, period=DAY)


def _clocks(table: Table, column: int, what: str, optional: bool) -> list[Clock | None]:
    stated = (table.heading(column).unread or "").casefold().replace(" ", "")
    in_minutes = stated in ("mm:ss", "m:s", "m:ss", "min:s", "min:sec")
    in_hours = stated in ("hh:mm", "h:m", "h:mm", "h:min")
    clocks = []
    for row, cell in enumerate(table.labels(column)):
        clock = parse_clock(cell)
        if clock is None and not (optional and numerals.is_missing(cell)):
            raise table.error(
                row,
                f"the {what}, {shorten(cell)!r}, is no clock time that can be read in one way. "
                "Write it as 14:05:30, or with a date as 2020-05-06 14:05:30, without a zone.",
            )
        if clock and clock.two_fields and not in_hours:
            if not in_minutes:
                raise table.error(
                    row,
                    f"{cell!r} may be hours and minutes, or minutes and seconds. Write all three, "
                    "or add (hh:mm) or (mm:ss) to the column's name.",
                )
            clock = Clock(clock.seconds / 60, None, False, False)
        clocks.append(clock)
    return clocks
