"""The spike times of a plain table, in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, Session
from cofire_converters.text import numerals, times
from cofire_converters.text.reading import Flag, Grounds
from cofire_converters.text.tables import Table
from cofire_converters.text.times import GIVE_UNIT, TimeBase, Unit, has_clocks

_LONGEST_GUESSED_SPAN = 86_400.0
_WHAT = "spike time"


@dataclass(frozen=True)
class Train:
    """A column of spike times."""

    name: str
    table: Table
    column: int = 0
    is_padded: bool = False  # whether it may end in empty cells or zeros
    unit: str | None = None  # stated outside the column's name
    heading_is_name: bool = False  # as `TT1_h`, which is not in hours

    @property
    def values(self) -> Floats:
        """The numbers as they stand."""
        return self.table.numbers(self.column, _WHAT, optional=self.is_padded)


def read_trains(trains: Sequence[Train], session: Session, metadata: Metadata) -> list[Floats]:
    """The seconds of each row of each train; NaN for padding."""
    start = metadata.get("table", {}).get("clock_start")
    base = TimeBase(metadata.get("time_unit"), metadata.get("sampling_rate"), start)
    rate = numerals.rate_in(base.unit) or base.rate
    session.resolution = 1 / rate if rate else None
    plain = [t for t in trains if len(t.table) and not has_clocks(t.table, t.column)]
    units = {train: _unit(train, base) for train in plain}
    if unstated := [train for train in plain if units[train] is None]:
        if others := {unit[0] for unit in units.values() if unit} - {"s"}:
            message = f"{unstated[0].name!r} states no unit of time, while others are in"
            raise unstated[0].table.error(None, f"{message} {others.pop()}. {GIVE_UNIT}")
        _check_like_seconds(unstated)
        session.notices.append(f"The table states no time unit; seconds are assumed. {GIVE_UNIT}")
    return [_seconds(train, units.get(train) or times.ASSUMED, base) for train in trains]


def _seconds(train: Train, unit: Unit, base: TimeBase) -> Floats:
    table, column, is_padded = train.table, train.column, train.is_padded
    if not len(table):
        return np.empty(0)
    if has_clocks(table, column):
        return times.clock_times(table, column, _WHAT, base, is_padded)
    seconds = times.in_seconds(table, column, _WHAT, unit, base, is_padded)
    if is_padded:
        seconds[spike_count(seconds) :] = np.nan
    return seconds


def spike_count(times: Floats) -> int:
    """The length of a column without the empty cells or zeros that fill it up."""
    last = np.flatnonzero(np.nan_to_num(times))[-1:]
    if len(last) and times[last[0]] > 0:
        return int(last[0]) + 1
    known = np.flatnonzero(~np.isnan(times))
    is_all_padding = not len(last) and len(known) != 1
    return 0 if is_all_padding else int(known[-1]) + 1


def _unit(train: Train, base: TimeBase) -> Unit | None:
    table, given = train.table, base.unit
    stated = train.unit or (None if train.heading_is_name else table.heading(train.column).unit)
    if not stated:
        return times.stated_unit(table, [] if train.heading_is_name else [train.column], base)
    if given == numerals.SAMPLES and numerals.rate_in(stated):
        table.reading.flags.add(Flag.TIME_UNIT)
    # A rate may be meant for the annotation tables beside this one.
    elif given and given != stated and not numerals.rate_in(given):
        message = f"the header says that times are in {stated}, but the time unit given is {given}."
        raise table.error(None, f"{message} Correct one of them.")
    return stated, Grounds.HEADING


def _check_like_seconds(trains: Sequence[Train]) -> None:
    values = np.concatenate([train.values for train in trains])
    values = values[~np.isnan(values)]
    is_long = len(values) and values.max() > values.min() + _LONGEST_GUESSED_SPAN
    if is_long or (len(values) and not (values % 1).any()):
        middle = np.median(values)
        distances = [np.nan_to_num(np.abs(train.values - middle)) for train in trains]
        at = int(np.argmax([distance.max() for distance in distances]))
        table = trains[at].table
        raise table.error(
            None,
            f"its times, from {values.min():.15g} to {values.max():.15g}, have no stated unit and "
            f"do not look like seconds. {GIVE_UNIT} The most extreme time is on {table.row_word} "
            f"{table.line(int(distances[at].argmax()))}.",
        )
