"""Recordings to and from Neo, and from any spike trains."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from cofire.runtime.errors import InputError, suggest
from cofire.spikes.adapters import ID_ANNOTATIONS, as_numbers, with_observed
from cofire.spikes.container import Spikes, require_times
from cofire.spikes.events import EPOCHS, Ripples
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.position import as_position, as_rows, as_trials
from cofire.spikes.timebase import seconds, to_seconds
from cofire.spikes.timecourse import TimeCourse

if TYPE_CHECKING:
    import pandas as pd

_GROUPS = {
    "epochs": EPOCHS,
    "windows": ("early", "late"),
    "sleep_stages": ("nrem", "rem", "wake"),
}
_POSITIONS = ("position", "linear_position")
_OWN_ANNOTATIONS = ("unit_id", "obs_intervals")
_OTHER_UNITS = "The segments differ in their units. Give each the same spike trains."


def to_block(recording: Any) -> Any:
    """A `Recording` as a ``neo.Block``. That class imports this module, so it is not named here."""
    import neo
    import quantities as pq

    def epoch(name: str, starts: Any, stops: Any, **columns: Any) -> Any:
        labels = np.full(len(starts), name)
        made = neo.Epoch(starts * pq.s, (stops - starts) * pq.s, labels, name=name)
        made.array_annotate(**columns)
        return made

    spikes = recording.spikes
    segment = neo.Segment(name=recording.name, inferred_span=spikes.inferred)
    # Elephant wants one span for all trains, and Neo wants every spike inside it.
    edges = np.concatenate([spikes.support.starts, spikes.support.stops, spikes.times])
    start, stop = (edges.min(), edges.max()) if len(edges) else (0.0, 0.0)
    info = {} if recording.unit_info is None else recording.unit_info.to_dict("index")
    for unit_id, times in zip(spikes.unit_ids.tolist(), spikes, strict=True):
        train = neo.SpikeTrain(
            times.copy(), units="s", t_start=start, t_stop=stop, name=f"unit {unit_id}"
        )
        train.annotations.update({str(k): v for k, v in info.get(unit_id, {}).items()})
        train.annotations["unit_id"] = unit_id
        seen = recording.observed.get(unit_id, None if spikes.inferred else spikes.support)
        if seen is not None:
            seen = seen if spikes.inferred else seen & spikes.support
            train.annotations["obs_intervals"] = seen.to_array() * pq.s
        segment.spiketrains.append(train)
    for group in _GROUPS:
        for name, intervals in getattr(recording, group).items():
            segment.epochs.append(epoch(name, intervals.starts, intervals.stops))
    if ripples := recording.ripples:
        peaks = ripples.peaks * pq.s
        segment.epochs.append(epoch("ripples", ripples.starts, ripples.stops, peak_time=peaks))
    if (trials := recording.trials) is not None:
        columns = {str(name): _neo_column(trials[name]) for name in trials.columns}
        starts, stops = columns.pop("start_time"), columns.pop("stop_time")
        segment.epochs.append(epoch("trials", starts, stops, **columns))
    for name in _POSITIONS:
        if course := getattr(recording, name):
            [signal] = replace(course, sampling_period=None).to_neo(name)
            signal.annotate(length_unit=course.unit)
            segment.add(signal)
    for name, times in recording.events.items():
        segment.events.append(neo.Event(times * pq.s, np.full(len(times), name), name=name))
    block = neo.Block(name=recording.name, description=recording.description)
    block.annotations.update(
        preset=recording.preset,
        origins=dict(recording.origins),
        warnings=[*recording.warnings, *spikes.warnings],
    )
    block.segments.append(segment)
    return block


def _neo_column(column: "pd.Series") -> np.ndarray:
    values = column.to_numpy()
    return values if values.dtype.kind in "fiub" else values.astype(str)


def fields_from_block(
    block: Any, given: Mapping[str, IntervalsLike | str | None]
) -> dict[str, Any]:
    """The fields of a `Recording`. `given` maps pre, task and so on to a name or to intervals."""
    if not hasattr(block, "segments") and not hasattr(block, "spiketrains"):
        raise InputError(
            f"from_neo takes a neo.Block or neo.Segment, not a {type(block).__name__}. "
            "For a list of trains, use Recording.from_spiketrains."
        )
    segments = list(getattr(block, "segments", [block]))
    sorted_segments = [segment for segment in segments if len(segment.spiketrains)]
    if not sorted_segments:
        raise InputError("The block has no spike trains. cofire needs spike-sorted units.")
    trains, spikes, observed = _units_of(sorted_segments)
    ids = spikes.unit_ids.tolist()
    epochs = [_loaded(epoch) for segment in segments for epoch in segment.epochs]
    named = _named_intervals(epochs, sorted_segments)
    fields = _grouped(_chosen(named, given), "from the Neo block")
    fields["origins"] |= dict(block.annotations.get("origins", {}))
    by_name = {epoch.name: epoch for epoch in epochs}
    if "ripples" in by_name:
        peaks = by_name["ripples"].array_annotations.get("peak_time")
        fields["ripples"] = _ripples(_bounds(by_name["ripples"]), peaks)
    if "trials" in by_name:
        fields["trials"] = _trials(_bounds(by_name["trials"]), by_name["trials"].array_annotations)
    fields |= _positions(segments) | {"events": _events(segments)}
    return fields | {
        **_observed_fields(spikes, observed),
        "name": block.name or "recording",
        "description": block.description or "",
        "unit_info": _unit_info(trains, ids),
        "preset": block.annotations.get("preset"),
        "warnings": tuple(block.annotations.get("warnings", ())),
    }


def _positions(segments: list[Any]) -> dict[str, TimeCourse]:
    signals = [
        s for part in segments for s in (*part.irregularlysampledsignals, *part.analogsignals)
    ]
    courses = {}
    for name, columns in zip(_POSITIONS, (slice(2), 0), strict=True):
        if pieces := [_loaded(signal) for signal in signals if signal.name == name]:
            times = np.concatenate([to_seconds(piece.times) for piece in pieces])
            values = np.concatenate([piece.magnitude[:, columns] for piece in pieces])
            unit = pieces[0].annotations.get("length_unit", pieces[0].dimensionality.string)
            course = as_position((times, values))
            courses[name] = replace(course, unit=unit.replace("dimensionless", ""))
    return courses


def _events(segments: list[Any]) -> dict[str, np.ndarray]:
    pieces: dict[str, list[np.ndarray]] = {}
    for event in (_loaded(event) for segment in segments for event in segment.events):
        pieces.setdefault(event.name or "events", []).append(to_seconds(event.times))
    return {name: np.sort(np.concatenate(times)) for name, times in pieces.items()}


def _loaded(item: Any) -> Any:
    return item.load() if hasattr(item, "load") else item  # Neo's lazy readers give proxies


def _chosen(
    named: Mapping[str, np.ndarray], given: Mapping[str, IntervalsLike | str | None]
) -> dict[str, IntervalsLike]:
    chosen: dict[str, IntervalsLike] = {
        name: named[name] for names in _GROUPS.values() for name in names if name in named
    }
    for name, selector in given.items():
        if isinstance(selector, str) and selector.casefold() not in named:
            raise InputError(f"{name}: there is no epoch {selector!r}. {suggest(selector, named)}")
        if selector is not None:
            chosen[name] = named[selector.casefold()] if isinstance(selector, str) else selector
    return chosen


def _units_of(segments: list[Any]) -> tuple[list[Any], Spikes, dict[int, Intervals]]:
    """The first segment's trains, the spikes of all segments, and when each unit was observed."""
    by_segment = [[_loaded(train) for train in segment.spiketrains] for segment in segments]
    spikes, observed = _joined_spikes(by_segment)
    inferred = len(segments) == 1 and bool(segments[0].annotations.get("inferred_span"))
    return by_segment[0], replace(spikes, inferred=inferred), observed


def _observed_fields(spikes: Spikes, observed: dict[int, Intervals]) -> dict[str, Any]:
    """Time in which no unit was observed is cut from the support, as for an NWB file."""
    if len(observed) == len(spikes) and not spikes.inferred:
        anyone = reduce(Intervals.__or__, set(observed.values()))
        spikes = replace(spikes, support=spikes.support & anyone)
    return {"spikes": spikes, "observed": observed}


def _in_one_order(segments: list[list[Any]]) -> list[list[Any]] | None:
    """Each segment's trains in the order of the first, by the id or name that tells them apart."""
    for key in (*ID_ANNOTATIONS, "name"):
        marks = [
            [train.name if key == "name" else train.annotations.get(key) for train in trains]
            for trains in segments
        ]
        by_mark = [
            {
                str(mark): train
                for mark, train in zip(named, trains, strict=True)
                if mark is not None
            }
            for named, trains in zip(marks, segments, strict=True)
        ]
        if list(map(len, by_mark)) != list(map(len, segments)):
            continue
        if all(trains.keys() == by_mark[0].keys() for trains in by_mark):
            return [[trains[mark] for mark in by_mark[0]] for trains in by_mark]
        # Names that no two segments share, such as "pre 1" and "post 1", name trains and not units.
        if key == "unit_id" or len(set().union(*by_mark)) < sum(map(len, by_mark)):
            raise InputError(f"{_OTHER_UNITS} They are told apart by their {key}.")
    if len(set(map(len, segments))) > 1:
        raise InputError(_OTHER_UNITS)
    return None


def _joined_spikes(segments: list[list[Any]]) -> tuple[Spikes, dict[int, Intervals]]:
    if len(segments) == 1:
        return with_observed(segments[0])
    matched = _in_one_order(segments)
    first, *later = matched or segments
    read = [with_observed(first)]
    ids = read[0][0].unit_ids
    read += [with_observed(dict(zip(ids.tolist(), trains, strict=True))) for trains in later]
    parts = sorted((part for part, _ in read), key=lambda part: part.support.start)
    rows = np.concatenate([part.support.to_array() for part in parts])
    # A stop that was moved past a spike must not join two segments that only touch.
    rows[:-1, 1] = np.minimum(rows[:-1, 1], rows[1:, 0])
    support = Intervals(rows)
    if sum(part.support.duration for part in parts) - support.duration > 1e-6:
        raise InputError(
            "The segments overlap in time, so they do not share a clock. Shift them with "
            "time_shift, or pass one segment."
        )
    trains = [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
    notes = tuple(dict.fromkeys(note for part in parts for note in part.warnings))
    if matched is None and len(ids) > 1:
        notes += ("The segments' trains share no ids or names, so they are joined by position.",)
    observed = {
        key: reduce(
            Intervals.__or__, (seen.get(key, part.support) & part.support for part, seen in read)
        )
        for key in ids.tolist()
        if any(key in seen for _, seen in read)
    }
    return replace(Spikes.from_trains(trains, ids, support), warnings=notes), observed


def _named_intervals(epochs: list[Any], segments: list[Any]) -> dict[str, np.ndarray]:
    """Rows of start and stop, by the name of a segment or an epoch, or by an epoch's label."""
    pieces: dict[str, list[np.ndarray]] = {}
    for segment in segments if len(segments) > 1 else ():
        train = segment.spiketrains[0]
        span = np.array([[seconds(train.t_start), seconds(train.t_stop)]])
        pieces.setdefault(str(segment.name).casefold(), []).append(span)
    for epoch in epochs:
        bounds, labels = _bounds(epoch), np.char.lower(np.asarray(epoch.labels).astype(str))
        if epoch.name:
            pieces.setdefault(epoch.name.casefold(), []).append(bounds)
        for label in np.unique(labels).tolist() if epoch.name != "trials" else ():
            pieces.setdefault(label, []).append(bounds[labels == label])
    return {name: np.concatenate(rows) for name, rows in pieces.items()}


def _bounds(epoch: Any) -> np.ndarray:
    starts = to_seconds(epoch.times)
    return np.column_stack([starts, starts + to_seconds(epoch.durations)])


def fields_from_trains(
    spiketrains: Any,
    unit_ids: Any,
    periods: Mapping[str, IntervalsLike | None],
    ripples: Any,
    trials: Any,
    position: Any = None,
    events: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    spiketrains = list(spiketrains) if isinstance(spiketrains, Iterator) else spiketrains
    spikes, observed = with_observed(spiketrains)
    require_times(spikes, "A recording")
    if not len(spikes):
        raise InputError("There are no spike trains. Give one per unit.")
    info = None
    if hasattr(spiketrains, "time_support"):  # a TsGroup, whose rate is computed, not given
        info = spiketrains.metadata.drop(columns="rate", errors="ignore")
    elif hasattr(sorting := getattr(spiketrains, "sorting", spiketrains), "get_unit_ids"):
        info = _sorting_info(sorting)
    elif hasattr(spiketrains, "__len__"):
        trains = spiketrains.values() if isinstance(spiketrains, Mapping) else spiketrains
        info = _unit_info(list(trains), spikes.unit_ids.tolist())
    if unit_ids is not None:
        given = Spikes.from_trains([()] * len(spikes), unit_ids).unit_ids
        renamed = dict(zip(spikes.unit_ids.tolist(), given.tolist(), strict=True))
        observed = {renamed[key]: seen for key, seen in observed.items()}
        spikes = replace(spikes, unit_ids=given)
    fields = _grouped({k: v for k, v in periods.items() if v is not None}, "given in Python")
    if ripples is not None:
        if not isinstance(ripples, Ripples):
            ripples = _ripples(as_rows(ripples, "ripples", moments=True), None)
        fields["ripples"] = ripples
        fields["origins"]["ripples"] = "given in Python"
    if trials is not None:
        fields["trials"] = as_trials(trials)
    if position is not None:
        course = as_position(position, spikes.support)
        fields["position" if course.values.ndim == 2 else "linear_position"] = course
    fields["events"] = {
        str(name): np.sort(as_rows(times, f"events[{name!r}]", moments=True)[:, 0])
        for name, times in (events or {}).items()
    }
    if info is not None and len(info.columns):
        fields["unit_info"] = info.set_axis(spikes.unit_ids)
    return fields | _observed_fields(spikes, observed)


def _grouped(periods: Mapping[str, IntervalsLike], origin: str) -> dict[str, Any]:
    intervals = {}
    for name, bounds in periods.items():
        try:
            intervals[name] = Intervals(bounds)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    groups = {
        group: {name: intervals[name] for name in names if intervals.get(name)}
        for group, names in _GROUPS.items()
    }
    return {**groups, "origins": {group: origin for group, named in groups.items() if named}}


def _ripples(bounds: np.ndarray, peak_times: Any) -> Ripples | None:
    peaks = bounds.mean(axis=1) if peak_times is None else to_seconds(peak_times)
    order = np.argsort(peaks, kind="stable")
    return Ripples(bounds[order, 0], peaks[order], bounds[order, 1]) if len(order) else None


def _trials(bounds: np.ndarray, columns: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame({"start_time": bounds[:, 0], "stop_time": bounds[:, 1], **columns})


def _unit_info(trains: list[Any], ids: list[int]) -> "pd.DataFrame | None":
    import pandas as pd

    rows = [
        {
            key: value
            for key, value in getattr(train, "annotations", {}).items()
            if np.isscalar(value) and key not in _OWN_ANNOTATIONS
        }
        for train in trains
    ]
    for row, train, unit_id in zip(rows, trains, ids, strict=True):
        stated = getattr(train, "annotations", None)
        name = None if stated is None else train.name or stated.get("id")
        if name is not None and str(name) not in (f"unit {unit_id}", str(unit_id)):
            row.setdefault("source_name", str(name))
    return pd.DataFrame(rows, index=ids) if any(rows) else None


def _sorting_info(sorting: Any) -> "pd.DataFrame | None":
    """The names of a sorting's units, where they cannot be the ids."""
    import pandas as pd

    names = list(map(str, sorting.get_unit_ids()))
    return None if as_numbers(names) else pd.DataFrame({"source_name": names})
