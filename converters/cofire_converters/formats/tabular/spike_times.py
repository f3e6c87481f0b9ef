"""The spike times of a plain table, in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cofire_converters.errors import ConversionError
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, Session
from cofire_converters.text import numerals
from cofire_converters.text.tables import Table
from cofire_converters.text.times import (
    GIVE_UNIT,
    TimeBase,
    clock_times,
    has_clocks,
    in_seconds,
    stated_unit,
)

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


def read_trains(trains: Sequence[Train], session: Session, metadata: Metadata) -> list[Floats]:
    """The seconds of each row of each train; NaN for padding."""
    start = metadata.get("table", {}).get("clock_start")
    base = TimeBase(metadata.get("time_unit"), metadata.get("sampling_rate"), start)
    rate = numerals.rate_in(base.unit) or base.rate
    session.resolution = 1 / rate if rate else None
    plain = [t for t in trains if len(t.table) and not has_clocks(t.table, t.column)]
    units = {train: _unit(train, base) for train in plain}
    if unstated := [train for train in plain if units[train] is None]:
        if others := set(units.values()) - {None, "s"}:
            raise ConversionError(
                f"{unstated[0].table.place}: {unstated[0].name!r} states no unit of time, while "
                f"others are in {others.pop()}. State it for every unit, or for none."
            )
        _check_like_seconds(unstated)
        session.notices.append(f"The table states no time unit; seconds are assumed. {GIVE_UNIT}")
    seconds = []
    for train in trains:
        table, column, optional = train.table, train.column, train.is_padded
        if train in units:
            times = in_seconds(table, column, _WHAT, units[train] or "s", base, optional=optional)
        elif len(table):
            times = clock_times(table, column, _WHAT, base, optional=optional)
        else:
            times = np.empty(0)
        if train.is_padded:
            times[spike_count(times) :] = np.nan
        seconds.append(times)
    return seconds


def spike_count(times: Floats) -> int:
    """The length of a column without the empty cells or zeros that fill it up."""
    last = np.flatnonzero(np.nan_to_num(times))[-1:]
    if len(last) and times[last[0]] > 0:
        return int(last[0]) + 1
    known = np.flatnonzero(~np.isnan(times))
    is_all_padding = not len(last) and len(known) != 1
    return 0 if is_all_padding else int(known[-1]) + 1


def _unit(train: Train, base: TimeBase) -> str | None:
    table, given = train.table, base.unit
    stated = train.unit or (None if train.heading_is_name else table.heading(train.column).unit)
    if stated == numerals.SAMPLES and numerals.rate_in(given):
        return given
    # A rate may be meant for the annotation tables beside this one.
    if given and stated and given != stated and not numerals.rate_in(given):
        if given == numerals.SAMPLES and numerals.rate_in(stated):
            return stated
        raise ConversionError(
            f"{table.place}: the header says that times are in {stated}, but the time unit given "
            f"is {given}. Correct one of them."
        )
    return stated or stated_unit(table, [] if train.heading_is_name else [train.column], base)


def _check_like_seconds(trains: Sequence[Train]) -> None:
    columns = [t.table.numbers(t.column, _WHAT, optional=t.is_padded) for t in trains]
    values = np.concatenate(columns)
    values = values[~np.isnan(values)]
    if len(values) and (
        not (values % 1).any() or values.max() > values.min() + _LONGEST_GUESSED_SPAN
    ):
        distances = [np.nan_to_num(np.abs(column - np.median(values))) for column in columns]
        at = int(np.argmax([distance.max() for distance in distances]))
        table = trains[at].table
        raise ConversionError(
            f"{table.place}: its times, from {values.min():.15g} to {values.max():.15g}, have "
            f"no stated unit and do not look like seconds. {GIVE_UNIT} The most extreme time "
            f"is on {table.row_word} {table.line(int(distances[at].argmax()))}."
        )
