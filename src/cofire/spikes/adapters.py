"""Spikes from Neo, Elephant, pynapple, SpikeInterface and arrays, without importing those."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, Protocol

import numpy as np
from typing_extensions import TypeAliasType

from cofire.runtime.arrays import FloatArray
from cofire.runtime.errors import InputError
from cofire.spikes.container import Spikes, with_closed_support
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.timebase import Time, Times, clock, clock_span, seconds

ID_ANNOTATIONS = ("unit_id", "cluster_id", "id")  # the most telling first
_SHORTEST_PAUSE = 0.01  # seconds; a shorter step in a time vector may be the jitter of its clock


class _BinnedTrains(Protocol):
    """Elephant's ``BinnedSpikeTrain``."""

    @property
    def sparse_matrix(self) -> Any: ...
    @property
    def bin_size(self) -> Any: ...


class _Sorting(Protocol):
    """SpikeInterface's ``Sorting`` or ``SortingAnalyzer``."""

    def get_num_units(self) -> int: ...


# A list of neo.SpikeTrain or of arrays in seconds, a mapping from unit id to either, a pynapple
# TsGroup, an Elephant BinnedSpikeTrain, a SpikeInterface Sorting, or `Spikes`.
SpikesLike = TypeAliasType(
    "SpikesLike", Spikes | Iterable[Times] | Mapping[Any, Times] | _BinnedTrains | _Sorting
)


def as_spikes(
    spiketrains: SpikesLike,
    *,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
) -> Spikes:
    """Convert any supported input, cut to `intervals` and to `t_start` and `t_stop`."""
    spikes = _while_all_observed(*with_observed(spiketrains))
    if intervals is None and t_start is None and t_stop is None:
        return spikes
    if intervals is not None:
        spikes = spikes.restrict(intervals)
    if t_start is None and t_stop is None:
        return spikes
    start = spikes.support.start if t_start is None else seconds(t_start, "t_start")
    stop = spikes.support.stop if t_stop is None else seconds(t_stop, "t_stop")
    if not start < stop:
        raise InputError(
            f"t_start ({clock(start)} s) is not before t_stop ({clock(stop)} s). Give both, "
            "within the data."
        )
    return spikes.restrict((start, stop))


def with_observed(source: Any) -> tuple[Spikes, dict[int, Intervals]]:
    """The spikes, and by unit id the ``obs_intervals`` of the Neo trains that state them."""
    if isinstance(source, Iterator):
        source = list(source)
    spikes = _convert(source)
    trains = source.values() if isinstance(source, Mapping) else source
    if isinstance(source, Spikes) or not isinstance(trains, Iterable):
        return spikes, {}
    stated = (getattr(train, "annotations", {}).get("obs_intervals") for train in trains)
    pairs = zip(spikes.unit_ids.tolist(), stated, strict=False)
    return spikes, {
        key: time for key, rows in pairs if rows is not None and (time := Intervals(rows))
    }


def _while_all_observed(spikes: Spikes, observed: Mapping[int, Intervals]) -> Spikes:
    if not (distinct := set(observed.values())):
        return spikes
    shared = reduce(Intervals.__and__, distinct, spikes.support)
    if not shared:
        raise InputError("The spike trains share no time. Check their obs_intervals.")
    spikes = spikes.restrict(with_closed_support(replace(spikes, support=shared)).support)
    if len(distinct) == 1 and len(observed) == len(spikes):
        return spikes
    warning = (
        "The spike trains differ in their obs_intervals, so only the "
        f"{shared.duration:.4g} s in which all were observed are used."
    )
    return replace(spikes, warnings=(*spikes.warnings, warning))


def _convert(source: Any) -> Spikes:
    if isinstance(source, Spikes):
        return source
    if hasattr(source, "sparse_matrix") and hasattr(source, "bin_size"):
        return _from_binned(source)
    if hasattr(getattr(source, "sorting", source), "get_unit_spike_train"):
        return _from_sorting(source)
    if (support := getattr(source, "time_support", None)) is not None and isinstance(
        source, Mapping
    ):
        ids = list(source.keys())
        return with_closed_support(Spikes.from_trains([source[key].t for key in ids], ids, support))
    if isinstance(source, Mapping):
        return _from_list(list(source.values()), list(source))
    if isinstance(source, str | bytes) or not hasattr(source, "__iter__"):
        raise InputError(
            f"A {type(source).__name__} is not a set of spike trains. Pass a list of "
            "neo.SpikeTrain or of arrays in seconds, a pynapple TsGroup, or recording.spikes."
        )
    trains = list(source)
    return _from_list(trains, _annotated_ids(trains))


def _from_list(trains: list[Any], unit_ids: list[Any] | None) -> Spikes:
    if not trains or not all(hasattr(train, "t_stop") for train in trains):
        return Spikes.from_trains(trains, unit_ids)
    starts = [seconds(train.t_start, "t_start") for train in trains]
    stops = [seconds(train.t_stop, "t_stop") for train in trains]
    if max(starts) >= min(stops):
        raise InputError("The spike trains share no time. Check their t_start and t_stop.")
    spikes = with_closed_support(Spikes.from_trains(trains, unit_ids, (max(starts), min(stops))))
    if max(np.ptp(starts), np.ptp(stops)) > 1e-6:
        warning = (
            "The spike trains differ in t_start or t_stop, so only the time that all share is "
            f"used: {clock_span(max(starts), min(stops))}."
        )
        spikes = replace(spikes, warnings=(*spikes.warnings, warning))
    return spikes


def _annotated_ids(trains: list[Any]) -> list[int] | None:
    """The first of Neo's annotations that gives each train its own number."""
    stated = ([getattr(t, "annotations", {}).get(key) for t in trains] for key in ID_ANNOTATIONS)
    return next(filter(None, map(as_numbers, stated)), None)


def as_numbers(names: Sequence[Any]) -> list[int] | None:
    """The names as ids, if they are distinct whole numbers. Readers often give them as text."""
    ids = [int(str(name)) for name in names if re.fullmatch(r"-?\d{1,18}", str(name))]
    return ids if len(set(ids)) == len(names) else None


def _from_sorting(source: Any) -> Spikes:
    sorting = getattr(source, "sorting", source)  # an analyzer holds one
    if (n_segments := sorting.get_num_segments()) != 1:
        raise InputError(
            f"The sorting has {n_segments} segments. Pass one, from select_segment_sorting, or "
            "give the whole to cofire.convert, which makes each an epoch."
        )
    names = list(sorting.get_unit_ids())
    trains = [sorting.get_unit_spike_train(name, return_times=True) for name in names]
    ids = as_numbers(names)
    support: IntervalsLike | None = None
    has_length = source is not sorting or sorting.has_recording()
    if sorting.has_recording() and sorting.has_time_vector():
        support = _between_pauses(sorting.get_times(), 1 / sorting.get_sampling_frequency())
    elif has_length and hasattr(sorting, "sample_index_to_time"):  # older versions lack it
        start = sorting.sample_index_to_time(0)
        stop = sorting.sample_index_to_time(source.get_num_samples() - 1)
        support = (float(start), float(stop) + 1 / sorting.get_sampling_frequency())
    spikes = Spikes.from_trains(trains, ids, support)
    if support is not None:
        spikes = with_closed_support(spikes)
    renamed = "The sorting's unit ids are not numbers, so its units are numbered from 0, in order."
    return replace(spikes, warnings=(*spikes.warnings, renamed)) if ids is None else spikes


def _between_pauses(times: FloatArray, step: float) -> Intervals:
    resumed = np.flatnonzero(np.diff(times) > step + _SHORTEST_PAUSE) + 1
    return Intervals([(part[0], part[-1] + step) for part in np.split(times, resumed)])


def _from_binned(binned: Any) -> Spikes:
    size, start = seconds(binned.bin_size), seconds(binned.t_start)
    matrix = binned.sparse_matrix.tocsr().sorted_indices()
    centres = start + (matrix.indices + 0.5) * size
    rows = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    trains = [np.repeat(centres[row], matrix.data[row]) for row in rows]
    support = Intervals((start, start + matrix.shape[1] * size))
    return replace(Spikes.from_trains(trains, support=support), resolution=size)
