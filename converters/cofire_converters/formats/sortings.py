"""A SpikeInterface `Sorting` as a Session, whether it came from a folder or from Python."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cofire_converters import limits
from cofire_converters.cells import UNKNOWN, keep_cells, set_qualities
from cofire_converters.errors import ConversionError, shorten
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, SampleClock, Session, Unit, imported_from
from cofire_converters.text.decoding import normal_name
from ndx_cofire.curation import Labels, label_column

_EMPTY = ("", "nan", "none")
_SHORTEST_PAUSE = 0.01  # seconds; a shorter step in a time vector may be the jitter of its clock
_COLUMNS = {"location": ("brain_area", "brain_region", "region"), "cell_type": ("cell_type",)}


class Sorting(Protocol):
    """SpikeInterface's `Sorting` or `SortingAnalyzer`."""

    def get_num_units(self) -> int: ...


def is_sorting(source: object) -> bool:
    """Whether this is a `Sorting` or a `SortingAnalyzer`, told without importing SpikeInterface."""
    return hasattr(getattr(source, "sorting", source), "get_unit_spike_train")


def read_object(source: Any, metadata: Metadata) -> Session:
    sorting = getattr(source, "sorting", source)
    session = Session(Path(type(source).__name__), "sorting", "a SpikeInterface sorting")
    lengths = None
    if source is not sorting or sorting.has_recording():
        lengths = [source.get_num_samples(i) for i in range(sorting.get_num_segments())]
    add_units(session, sorting, metadata, lengths)
    return session


def add_units(
    session: Session,
    sorting: Any,
    metadata: Metadata,
    lengths: Sequence[int] | None = None,
    beside: Sequence[Labels] = (),
) -> None:
    """`lengths` are the numbers of samples of the recording's segments, if they are known.

    `beside` are the labels that stand in other files.
    """
    rate = limits.check_rate(session.source, sorting.get_sampling_frequency())
    ids = list(sorting.get_unit_ids())
    limits.check_count(session.source, len(ids), limits.MAX_UNITS, "units")
    n_segments = sorting.get_num_segments()
    limits.check_count(session.source, n_segments, limits.MAX_SEGMENTS, "segments")
    segments = [
        [sorting.get_unit_spike_train(unit, segment_index=i, return_times=True) for unit in ids]
        for i in range(n_segments)
    ]
    session.resolution = 1 / rate
    shifts = _place_segments(session, sorting, segments, lengths)
    numbers = [int(str(unit)) for unit in ids if re.fullmatch(r"\d{1,15}", str(unit))]
    numbered = len(set(numbers)) == len(ids)
    for row, name in enumerate(ids):
        times = [trains[row] + shift for trains, shift in zip(segments, shifts, strict=True)]
        unit = Unit(np.concatenate(times).astype(np.float64), numbers[row] if numbered else None)
        if not numbered:
            unit.columns["source_name"] = str(name)
        session.units.append(unit)
    labels = [*labels_of(sorting), *beside]
    if labels:
        set_qualities(session.units, labels, session.notices)
    properties = {key: sorting.get_property(key) for key in sorting.get_property_keys()}
    _add_properties(session, properties, {column.name for column in labels})
    keep_cells(session, metadata)


def labels_of(sorting: Any) -> list[Labels]:
    """Its properties that label the units. SpikeInterface's `group` is the shank."""
    columns = []
    for key in sorted({*sorting.get_property_keys()} - {"group"}):
        values = [v.tolist() if hasattr(v, "tolist") else v for v in sorting.get_property(key)]
        columns.append(label_column(key, values))
    return list(filter(None, columns))


def _recorded(sorting: Any, segment: int) -> Floats | None:
    """The stretches between the pauses of a segment's time vector, if it has one."""
    if not (sorting.has_recording() and sorting.has_time_vector(segment)):
        return None
    times, step = sorting.get_times(segment), 1 / sorting.get_sampling_frequency()
    lasts = np.flatnonzero(np.diff(times) > step + _SHORTEST_PAUSE)
    return np.column_stack([times[np.r_[0, lasts + 1]], times[np.r_[lasts, -1]] + step])


def _stretches(bounds: Floats, recorded: list[Floats | None], shifts: Floats) -> Floats:
    parts = [bounds[[i]] if rows is None else rows + shifts[i] for i, rows in enumerate(recorded)]
    stretches = np.concatenate(parts)
    return stretches[stretches[:, 1] > stretches[:, 0]]


def _spans_of_spikes(sorting: Any, segments: list[list[Floats]], rate: float) -> Floats:
    """The time of each segment's first sample, and that just after its last spike."""
    starts, stops = spans = np.zeros((2, len(segments)))
    for i, trains in enumerate(segments):
        stops[i] = max((train.max() + 1 / rate for train in trains if len(train)), default=0)
        if firing := [row for row, train in enumerate(trains) if len(train)]:
            unit = sorting.get_unit_ids()[firing[0]]
            first_sample = sorting.get_unit_spike_train(unit, segment_index=i).min()
            starts[i] = round(trains[firing[0]].min() - first_sample / rate, 9)
    return spans


def _place_segments(
    session: Session, sorting: Any, segments: list[list[Floats]], lengths: Sequence[int] | None
) -> Floats:
    """What to add to each segment's times, and the clock and epochs that follow from it."""
    rate = float(sorting.get_sampling_frequency())
    starts, stops = _spans_of_spikes(sorting, segments, rate)
    if lengths is not None and len(lengths) != len(segments):
        raise ConversionError(
            f"{session.source}: the sorting has {len(segments)} segments, but its recording has "
            f"{len(lengths)}. Save the sorting again."
        )
    if lengths is not None:
        stops = np.maximum(stops, starts + np.divide(lengths, rate))
    recorded = [_recorded(sorting, i) for i in range(len(segments))]
    for i, rows in enumerate(recorded):
        if rows is not None:
            starts[i], stops[i] = rows[0, 0], rows[-1, 1]
    durations = stops - starts
    total = None if lengths is None else sum(lengths) / rate
    session.sample_clock = clock = SampleClock(rate, float(starts[0]), total)
    shifts = np.zeros(len(segments))
    if (starts[1:] < stops[:-1] - 1 / rate).any():
        shifts = starts[0] + np.cumsum(durations) - durations - starts
        session.notices.append(
            f"The sorting's {len(segments)} segments do not follow each other in time, so they "
            "were laid end to end, as the epochs segment1, segment2 and so on."
            + " Each is taken to end at its last spike."
            * (lengths is None)
        )
        clock.obstacle = None if lengths else "the lengths of the sorting's segments are unknown"
    elif (starts[1:] > stops[:-1] + 1 / rate).any():
        clock.obstacle = "the sorting's segments have gaps between them"
    bounds = np.column_stack([starts, stops]) + shifts[:, None]
    paused = any(rows is not None and len(rows) > 1 for rows in recorded)
    if paused or (clock.obstacle and not shifts.any()):
        session.observed = _stretches(bounds, recorded, shifts)
        clock.obstacle = clock.obstacle or "the time vector of the sorted recording has pauses"
    if len(segments) == 1:
        return shifts
    session.named_intervals = {f"segment{i}": row[None] for i, row in enumerate(bounds, 1)}
    session.epochs = dict(session.named_intervals)
    session.epoch_origin = f"{imported_from(session.source)}: its segments"
    return shifts


def _add_properties(session: Session, properties: Mapping[str, Any], labels: set[str]) -> None:
    columns = {
        key: [value.decode() if isinstance(value, bytes) else str(value) for value in values]
        for key, values in properties.items()
        if np.ndim(values) == 1
    }

    def first_given(keys: Sequence[str]) -> list[str | None]:
        rows = zip(*(columns[key] for key in keys if key in columns), strict=True)
        return [next((v for v in row if normal_name(v) not in _EMPTY), None) for row in rows]

    for unit, group in zip(session.units, first_given(["group"]), strict=False):
        unit.group = f"group{group}" if group and group.isdigit() else group
    for column, keys in _COLUMNS.items():
        for unit, value in zip(session.units, first_given(keys), strict=False):
            unit.columns[column] = value or UNKNOWN
    used = {"group", *(key for keys in _COLUMNS.values() for key in keys)} & {*columns}
    if unused := sorted({*properties} - used - labels):
        listed = shorten(", ".join(unused), 300)
        session.notices.append(f"These properties of the units are not kept: {listed}.")
