"""Build an NWBFile from a recording."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np

from cofire.nwb.files.objects import Column, Table, regular_rate, storable
from cofire.nwb.read.position import LINEAR_SERIES
from cofire.nwb.read.reader import PRESET_KEYWORD
from cofire.runtime.arrays import FloatArray
from cofire.spikes.movement import Motion, motion_of
from cofire.spikes.recording import Recording, ReleasedMark
from cofire.spikes.timecourse import TimeCourse
from ndx_cofire import names
from ndx_cofire.compression import GZIP

if TYPE_CHECKING:
    import pandas as pd

_PLACEHOLDER_START = datetime(names.PLACEHOLDER_YEAR, 1, 1, tzinfo=UTC)
# DANDI demands these four. The taxon is "synthetic construct", and an open range is any age.
# The only mark of that in released files, so never reword it.
SIMULATED_START = "The start time is that of the simulation, as a placeholder."
_NO_ANIMAL = {
    "subject_id": "simulated",
    "species": "http://purl.obolibrary.org/obo/NCBITaxon_32630",
    "sex": "U",
    "age": "P0D/",
    "description": "A simulation; no animal was recorded.",
}
_COMPRESS_FROM = 8192  # bytes
# Columns that NWB defines as references or as ragged, which a plain column cannot stand in for.
_SPECIAL_COLUMNS = frozenset(
    {"id", "spike_times", "obs_intervals", "electrodes", "electrode_group", "tags", "timeseries"}
    | {"waveforms", "waveform_mean", "waveform_sd"}
)
_ATTRIBUTE_NAMES = ("name", "description", "resolution", "columns", "colnames", "parent", "fields")
_MEANINGS = {
    "planted": "Whether the unit belongs to a planted assembly.",
    "planted_group": "The number of the planted assembly that holds the unit; 0 for none.",
    names.RULE_COLUMN: "The rule in force.",
    names.CORRECT_COLUMN: "Whether the choice was rewarded.",
    names.CHOICE_COLUMN: "The arm that the animal chose.",
    names.LIGHT_COLUMN: "The arm that was lit.",
}


@dataclass(frozen=True)
class Measurement:
    """What a source may state about its data and a `Recording` does not carry."""

    spike_resolution: float | None = None


def recording_to_nwb(recording: Recording, *, metadata: Mapping[str, Any] | None = None) -> Any:
    """A ``pynwb.NWBFile`` with the units and annotations of a recording, as `read_nwb` reads it.

    Parameters
    ----------
    recording : Recording
        A simulated recording, or one from `Recording.from_neo` or `Recording.from_spiketrains`.
    metadata : dict, optional
        Further arguments of ``pynwb.NWBFile``, such as ``session_start_time`` and ``subject``.
        Without a start time, the file gets a placeholder and says so in its description. A
        simulation starts now, and its subject says that it is no animal.

    Returns
    -------
    pynwb.NWBFile
        A file in memory, which `write_nwb` writes.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=8, duration=60).recording
    >>> len(cofire.recording_to_nwb(recording).units)
    8
    """
    from pynwb.file import Subject

    facts, resolution = dict(metadata or {}), None
    if recording.origins.get("epochs") == ReleasedMark.SIMULATED:
        if "session_start_time" not in facts:
            facts["session_start_time"] = datetime.now(UTC).replace(microsecond=0)
            facts["notes"] = "\n".join(filter(None, [SIMULATED_START, facts.get("notes")]))
        facts.setdefault("subject", Subject(**_NO_ANIMAL))
        # No clock samples simulated spikes, so only floating point limits their precision.
        resolution = float(np.spacing(np.abs(recording.spikes.times).max(initial=1.0)))
    return build_file(recording, facts, Measurement(resolution))


def build_file(recording: Recording, metadata: Mapping[str, Any], measured: Measurement) -> Any:
    from pynwb import NWBFile

    facts = dict(metadata)
    texts = [*recording.origins.values(), recording.description]
    simulated = any(ReleasedMark.SIMULATED in text.lower() for text in texts)
    notes = ["The data are simulated; no animal was recorded."] * simulated
    description = facts.pop("session_description", None) or recording.description
    description = description or f"Units of {recording.name}."
    start = facts.get("session_start_time", _PLACEHOLDER_START)
    if undated := start.year == names.PLACEHOLDER_YEAR:
        notes.append(f"The start time, {start:%Y-%m-%d}, is a placeholder.")
        description += f" {names.PLACEHOLDER_WARNING}"
    notes += [*recording.spikes.warnings, *filter(None, [facts.pop("notes", None)])]
    keywords = ["spike trains", *["simulated"] * simulated, *facts.pop("keywords", ())]
    keywords += [names.PLACEHOLDER_KEYWORD] * undated
    if recording.preset:
        keywords.append(PRESET_KEYWORD + recording.preset)
    defaults = {
        "session_description": storable(description),
        "identifier": str(uuid4()),
        "session_id": storable(recording.name),
        "session_start_time": _PLACEHOLDER_START,
        "notes": storable("\n".join(notes)) or None,
        "keywords": list(map(storable, keywords)),
    }
    nwbfile = NWBFile(**defaults | facts)
    nwbfile.units = _units(recording, measured.spike_resolution)
    _add_annotations(nwbfile, recording)
    _add_positions(nwbfile, recording)
    return nwbfile


def _units(recording: Recording, resolution: float | None) -> Any:
    from hdmf.common import VectorData, VectorIndex
    from pynwb.misc import Units

    def ragged(name: str, meaning: str, data: np.ndarray, ends: Any) -> list[Any]:
        column = VectorData(name=name, description=meaning, data=_compressed(data))
        ends = np.asarray(ends, dtype=np.uint64)
        return [column, VectorIndex(name=f"{name}_index", data=ends, target=column)]

    spikes, ids = recording.spikes, recording.spikes.unit_ids.tolist()
    columns = ragged("spike_times", "Spike times, in seconds.", spikes.times, spikes.offsets[1:])
    if recording.observed or not spikes.inferred:
        unstated = np.empty((0, 2)) if spikes.inferred else spikes.support.to_array()
        observed = {
            key: (seen if spikes.inferred else seen & spikes.support).to_array()
            for key, seen in recording.observed.items()
        }
        rows = [observed.get(unit_id, unstated) for unit_id in ids]
        meaning = "When the unit was observed, in seconds."
        ends = np.cumsum([len(row) for row in rows])
        columns += ragged("obs_intervals", meaning, np.concatenate(rows), ends)
    if recording.unit_info is not None:
        for name, (meaning, data) in _columns(recording.unit_info.loc[ids], "unit").items():
            columns.append(VectorData(name=name, description=meaning, data=data))
    return Units(
        name="units",
        description="Spike-sorted units.",
        id=ids,
        columns=columns,
        resolution=resolution,
    )


def _columns(frame: "pd.DataFrame", row: str) -> dict[str, tuple[str, np.ndarray]]:
    columns = {}
    for key in frame.columns:
        name = storable(str(key)).replace("/", "_").replace(":", "_")
        if name in _SPECIAL_COLUMNS or name in _ATTRIBUTE_NAMES or name.endswith("_index"):
            name += "_value"
        data = frame[key].to_numpy()
        if data.dtype.kind not in "fiub":
            absent = frame[key].isna()
            texts = ["" if gap else storable(str(x)) for x, gap in zip(data, absent, strict=True)]
            data = np.array(texts, dtype=object)
        columns[name] = _MEANINGS.get(name, f"The {row}'s {key}, as the source gives it."), data
    return columns


def _add_annotations(nwbfile: Any, recording: Recording) -> None:
    from ndx_cofire import annotations

    def origin(key: str) -> str:
        return storable(recording.origins.get(key, "given with the recording"))

    epochs = {name: epoch.to_array() for name, epoch in recording.epochs.items()}
    annotations.add_epochs(nwbfile, epochs, origin("epochs"))
    if windows := {name: window.to_array() for name, window in recording.windows.items()}:
        annotations.add_exploration_windows(nwbfile, windows, origin("windows"))
    if stages := recording.sleep_stages:
        bouts = np.concatenate([intervals.to_array() for intervals in stages.values()])
        labels = [stage for stage, intervals in stages.items() for _ in intervals]
        annotations.add_sleep_stages(nwbfile, bouts, labels, origin("sleep_stages"))
    if ripples := recording.ripples:
        bounds = np.column_stack([ripples.starts, ripples.stops])
        annotations.add_ripples(nwbfile, bounds, ripples.peaks, origin("ripples"))
    if trials := trials_table(recording.trials):
        nwbfile.trials = _time_intervals(trials)
    motion = motion_of(recording.position or recording.linear_position)
    for table in filter(None, (movement_table(motion), events_table(recording.events))):
        nwbfile.add_time_intervals(_time_intervals(table))


def trials_table(trials: "pd.DataFrame | None", origin: str = "") -> Table | None:
    if trials is None:
        return None
    times = ["start_time", "stop_time"]
    description = "The trials of the task." + f" Origin: {origin}" * bool(origin)
    columns = _columns(trials.drop(columns=times), "trial")
    return _table("trials", description, trials[times].to_numpy(dtype=np.float64), columns)


def movement_table(motion: Motion | None) -> Table | None:
    if motion is None:
        return None
    description = (
        f"{names.DERIVED_MARK} When the animal runs (faster than {motion.running_speed:.4g}) and "
        f"when it is still (slower than {motion.still_speed:.4g}), in the position's unit per "
        "second. cofire computes this anew from the position, so edits have no effect."
    )
    rows = {state: bouts.to_array() for state, bouts in motion.states.items()}
    return _labelled(names.MOVEMENT, description, rows, names.STATE_COLUMN, "Running or still.")


def events_table(events: Mapping[str, FloatArray]) -> Table | None:
    description = f"{names.DERIVED_MARK} The onset or the peak of each event in the source."
    rows = {storable(name): np.column_stack([times, times]) for name, times in events.items()}
    return _labelled(names.EVENTS, description, rows, names.EVENT_COLUMN, "The kind of event.")


def _labelled(
    name: str, description: str, rows: Mapping[str, FloatArray], column: str, meaning: str
) -> Table | None:
    labels = (
        np.repeat(np.array(list(rows), dtype=object), [len(some) for some in rows.values()])
        if rows
        else np.empty(0)
    )
    bounds = np.concatenate([np.empty((0, 2)), *rows.values()])
    return _table(name, description, bounds, {column: (meaning, labels)})


def _table(
    name: str, description: str, bounds: FloatArray, columns: Mapping[str, tuple[str, np.ndarray]]
) -> Table | None:
    """A plain table, which can be added to a stored file without the slow import of pynwb."""
    starts, stops = ("Start, in seconds.", bounds[:, 0]), ("End, in seconds.", bounds[:, 1])
    order = np.argsort(bounds[:, 0], kind="stable")
    described = {"start_time": starts, "stop_time": stops, **columns}
    ordered = {key: Column(meaning, data[order]) for key, (meaning, data) in described.items()}
    return Table(name, "TimeIntervals", description, len(order), ordered) if len(order) else None


def _time_intervals(table: Table) -> Any:
    from ndx_cofire.annotations import interval_table

    columns = {key: (column.description, column.data) for key, column in table.columns.items()}
    bounds = np.column_stack([columns.pop(key)[1] for key in ("start_time", "stop_time")])
    return interval_table(table.name, table.description, bounds, columns)


def _add_positions(nwbfile: Any, recording: Recording) -> None:
    from pynwb.behavior import Position

    courses = {
        names.POSITION_SERIES: ("The animal's x and y.", recording.position),
        LINEAR_SERIES: ("The animal's position along the track.", recording.linear_position),
    }
    series = [
        _spatial(name, meaning, course, course.unit or "n.a.")
        for name, (meaning, course) in courses.items()
        if course
    ]
    if series:
        module = nwbfile.create_processing_module(names.BEHAVIOR_MODULE, "The animal's position.")
        module.add(Position(spatial_series=series))


def _spatial(name: str, meaning: str, course: TimeCourse, unit: str) -> Any:
    from pynwb.behavior import SpatialSeries

    clock: dict[str, Any] = {"timestamps": _compressed(course.times)}
    if rate := regular_rate(course.times, course.sampling_period):
        clock = {"starting_time": float(course.times[0]), "rate": rate}
    return SpatialSeries(
        name=name,
        description=meaning,
        data=_compressed(course.values),
        unit=unit,
        reference_frame="That of the source.",
        **clock,
    )


def _compressed(data: np.ndarray) -> Any:
    from pynwb import H5DataIO

    if data.nbytes < _COMPRESS_FROM:
        return data
    return H5DataIO(data, **GZIP)
