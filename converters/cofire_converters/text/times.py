"""A column of times in seconds, whatever unit or clock it is written in."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cofire_converters.errors import ConversionError, shorten
from cofire_converters.text import clocks, numerals
from cofire_converters.text.clocks import DAY, Clock, parse_clock
from cofire_converters.text.headings import Heading, unit_in_remark
from cofire_converters.text.reading import Flag, Grounds
from cofire_converters.text.tables import Table

GIVE_UNIT = f"Give --time-unit: {', '.join(numerals.TIME_UNITS)}, or a rate such as 30000Hz."
_LATEST_ELAPSED_START = 5 * 3600  # a table that starts later may well show the time of day
Floats = NDArray[np.float64]
Unit = tuple[str, Grounds]
ASSUMED: Unit = ("s", Grounds.ASSUMED)


@dataclass(frozen=True)
class TimeBase:
    """What the user says of a table's times."""

    unit: str | None = None
    rate: float | None = None  # of samples or frames
    clock_start: str | None = None  # what the clock showed at the recording's time 0


def has_clocks(table: Table, column: int) -> bool:
    """Whether a column shows times as a clock does."""
    cells = [cell for cell in table.head(column) if not numerals.is_missing(cell)]
    return 2 * sum(map(clocks.looks_like_clock, cells)) > len(cells)


def stated_unit(table: Table, columns: Sequence[int], base: TimeBase) -> Unit | None:
    """The unit of the first of these columns that states one; else the one given or in a title."""
    name = table.heading(columns[0]) if columns else Heading()
    if name.has_other_unit and not base.unit:
        message = f"the header {name.text!r} says {shorten(str(name.unread))!r}, which is no known"
        raise table.error(None, f"{message} unit of time. {GIVE_UNIT}")
    if name.has_other_unit:
        table.note(f"{name.text!r} is read in {base.unit}, as given.")
        return str(base.unit), Grounds.GIVEN
    if name.unread and not name.unit:
        table.note(f"{shorten(name.unread)!r} in {name.text!r} is not taken as a unit of time.")
    if unit := next(filter(None, (table.heading(at).unit for at in columns)), None):
        return unit, Grounds.HEADING
    if base.unit:
        return base.unit, Grounds.GIVEN
    for number, remark in reversed(table.grid.layout.remarks.items()):
        unit, is_plain = unit_in_remark(remark)
        if unit and is_plain:
            return unit, Grounds.REMARK
        if unit not in (None, "s"):
            raise ConversionError(
                f"{table.place}, line {number}: {shorten(remark, 60)!r} speaks of {unit}, but the "
                f"header states no unit, so the times may be in {unit} or in s. {GIVE_UNIT}"
            )
    return None


def in_seconds(
    table: Table, column: int, what: str, unit: Unit, base: TimeBase, optional: bool
) -> Floats:
    """A column of numbers in `unit`."""
    rate = numerals.rate_in(base.unit)
    try:
        ticks = numerals.ticks_per_second(unit[0], rate or base.rate)
    except ConversionError as error:
        raise table.error(None, str(error)) from None
    table.use(column, what, unit)
    if unit[0] == base.unit or ticks == rate:
        table.reading.flags.add(Flag.TIME_UNIT)
    values = table.numbers(column, what, optional=optional)
    with np.errstate(over="ignore"):
        seconds = values / ticks if ticks >= 1 else values * round(1 / ticks)
    return table.checked_times(seconds, what)


def clock_lengths(table: Table, column: int, base: TimeBase, optional: bool = True) -> Floats:
    """A column of clock times, as the seconds since 00:00:00."""
    return np.array([c.seconds if c else np.nan for c in _clocks(table, column, base, optional)])


def clock_times(
    table: Table, column: int, what: str, base: TimeBase, optional: bool, first: int | None = None
) -> Floats:
    """A column of clock times in seconds of the recording. `first` is the column of the starts."""
    table.use(column, what, ("clock", Grounds.VALUES))
    shown = _clocks(table, column, base, optional)
    seconds = np.array([clock.seconds if clock else np.nan for clock in shown])
    of_day = any(clock.of_day for clock in filter(None, shown))
    if base.clock_start is None:
        if first is None:
            _check_elapsed(table, column, of_day, np.nanmin(seconds))
        return table.checked_times(seconds, what)
    if (zero := parse_clock(base.clock_start)) is None:
        raise ConversionError(
            f"--clock-start is {base.clock_start!r}. Give a time of day such as 13:30:00, or a "
            "date and time such as 2020-05-06T13:30:00."
        )
    table.reading.flags.add(Flag.CLOCK_START)
    seconds -= zero.seconds
    days = np.array([clock.day if clock else None for clock in shown], float)
    if not np.isnan(days).all():
        table.refuse(np.isnan(days) & ~np.isnan(seconds), "has no date. Add it.")
        starts = filter(None, shown if first is None else _clocks(table, first, base, True))
        seconds += DAY * (days - (zero.day or min(x.day or np.nanmin(days) for x in starts)))
    elif zero.seconds or of_day:
        seconds = _past_midnight(table, seconds, first, base)
    return table.checked_times(seconds, what)


def _check_elapsed(table: Table, column: int, of_day: bool, earliest: float) -> None:
    if of_day or earliest >= _LATEST_ELAPSED_START:
        raise table.error(
            0,
            f"{table.head(column)[0]!r} {'is' if of_day else 'may be'} a time of day. Give the "
            "time of day at which the recording began, as in --clock-start 13:30:00."
            + " If it is time elapsed, give --clock-start 00:00:00."
            * (not of_day),
        )
    table.note("clock times are read as time elapsed. For times of day, give --clock-start.")


def _past_midnight(table: Table, seconds: Floats, first: int | None, base: TimeBase) -> Floats:
    """Times of day, with a day added wherever the clock has gone round."""
    if first is not None:
        starts = clock_times(table, first, "start", base, False)
        seconds = seconds + DAY * np.ceil((starts - seconds) / DAY)
        table.refuse(seconds - starts > 0.75 * DAY, "it ends before it starts. Correct the line.")
        return seconds
    # A time shortly before the start is early, rather than nearly a day late.
    seconds[0] = (seconds[0] + DAY / 4) % DAY - DAY / 4
    return np.unwrap(seconds, period=DAY)


def _with_years_first(table: Table, cells: list[str], base: TimeBase) -> list[str]:
    """Dates that end in the year, if a day after the 12th or else a lone date settles them."""
    if not any(map(clocks.YEAR_LAST.match, cells)):
        return cells
    everything = (cell for at in range(table.width) for cell in table.labels(at))
    dates = {(int(x[1]), int(x[2])) for x in map(clocks.YEAR_LAST.match, everything) if x}
    day_first, month_first = np.max([*dates], axis=0) > 12
    is_one_day = len(dates) == 1 and not re.match(r"\d{4}", base.clock_start or "")
    if day_first == month_first and not is_one_day:
        return cells
    return [clocks.with_year_first(cell, day_first) for cell in cells]


def _clocks(table: Table, column: int, base: TimeBase, optional: bool) -> list[Clock | None]:
    stated = (table.heading(column).unread or "").casefold().replace(" ", "")
    leading = "min" if re.fullmatch("m(m|in)?:s(s|ec)?", stated) else None
    leading = "h" if re.fullmatch("hh?:m(m|in)?", stated) else leading
    cells, shown = _with_years_first(table, table.labels(column), base), []
    for row, (cell, line) in enumerate(zip(cells, table.line_numbers().tolist(), strict=True)):
        clock = parse_clock(cell)
        if clock is None and not (optional and numerals.is_missing(cell)):
            raise table.error(
                row,
                f"{shorten(cell)!r} is no clock time that can be read in one way. Write it as "
                "14:05:30, or with a date as 2020-05-06 14:05:30, without a zone.",
            )
        if clock and _has_two_fields(clock, table.grid.formats.get((line, column))):
            clock = _of_two_fields(table, row, clock, leading, base)
        elif clock and leading == "min" and _shows_hours(clock, cell):
            message = "is under mm:ss, but shows hours, which a spreadsheet may have added."
            raise table.error(row, f"{cell!r} {message} Correct the times or the header.")
        shown.append(clock)
    return shown


def _of_two_fields(table: Table, row: int, clock: Clock, unit: str | None, base: TimeBase) -> Clock:
    """7:30, whose first field is in the `unit` of its heading, or else in the one given."""
    if not unit and clock.two_fields:
        if (unit := base.unit) not in ("min", "h"):
            message = "its time may be hours and minutes, or minutes and seconds."
            raise table.error(row, f"{message} Give --time-unit h or --time-unit min.")
        table.reading.flags.add(Flag.TIME_UNIT)
    return replace(clock, seconds=clock.seconds / 60) if unit == "min" else clock


def _shows_hours(clock: Clock, cell: str) -> bool:
    return cell.count(":") == 2 and not clock.of_day and clock.seconds >= _LATEST_ELAPSED_START


def _has_two_fields(clock: Clock, number_format: str | None) -> bool:
    """Excel stores a typed 7:30 as 7:30:00 and shows it as h:mm; from 24:00 on, as [h]:mm:ss."""
    form = (number_format or "").casefold()
    is_typed = "h" in form and ("s" not in form or clock.seconds >= DAY)
    return clock.two_fields or (is_typed and clock.seconds % 60 == 0)
