"""Annotations on their way into a recording: imported, checked, and shaped for their place."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cofire.annotate.sleep import SleepScoring, confidence_at
from cofire.nwb.build import trials_table
from cofire.nwb.files.nodes import contents
from cofire.nwb.files.sources import Source, open_root
from cofire.nwb.read.clock import tables_in_seconds
from cofire.nwb.read.day.rows import EPOCHS_TABLE
from cofire.nwb.read.epochs import with_epochs
from cofire.nwb.store.checks import insert_checks, read_checks
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Annotation
from cofire.pipeline.recording.behaviour import Behaviour, import_behaviour
from cofire.pipeline.recording.table_flags import checking_flags, imported_columns
from cofire.results.base import Result
from cofire.runtime.arrays import FloatArray
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from cofire.spikes.movement import Motion
from cofire.spikes.recording import Recording, ReleasedMark, Ripples
from cofire.spikes.timebase import clock_span
from ndx_cofire import names

_EPOCHS_TABLE = "epochs"
_WINDOW_TAGS = (names.EARLY, names.LATE)


@dataclass
class Extras:
    """What detection gives besides stages and ripples. `checks` are its whole results, by table."""

    checks: dict[str, Result] = field(default_factory=dict)
    down_states: tuple[Intervals, str] | None = None  # with their origin

    def tables(self) -> list[Any]:
        from ndx_cofire.annotations import down_states_table

        if self.down_states is None:
            return []
        return [down_states_table(self.down_states[0].to_array(), self.down_states[1])]


@dataclass(frozen=True)
class Examples:
    """The bouts that a person scored, to teach the sleep scorer."""

    stages: dict[str, Intervals]
    file_name: str


@dataclass
class NewAnnotations:
    """What is new. `origins` has an entry for each table that is to be written."""

    epochs: dict[str, FloatArray] = field(default_factory=dict)
    source_names: dict[str, list[str]] = field(default_factory=dict)
    windows: dict[str, FloatArray] = field(default_factory=dict)
    stages: dict[str, Intervals] = field(default_factory=dict)
    examples: Examples | None = None
    ripples: Ripples | None = None
    origins: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)
    extras: Extras = field(default_factory=Extras)
    behaviour: Behaviour = field(default_factory=Behaviour)
    motion: tuple[Motion | None, str] = (None, "")  # with the position that it comes from


@checking_flags
def import_files(request: Annotation) -> NewAnnotations:
    from cofire_converters import ConversionError
    from cofire_converters.annotations import files as annotation_files
    from cofire_converters.session import imported_from

    epochs, sleep, ripples, unit = request.epochs, request.sleep, request.ripples, request.time_unit
    scoring_epoch, stage_codes = request.scoring_epoch, request.stage_codes
    new = NewAnnotations()
    common: dict[str, Any] = {"clock_start": request.clock_start, "notices": new.lines}
    for flag, given, file, needed in (
        ("--scoring-epoch", scoring_epoch, sleep or request.sleep_examples, "--sleep"),
        ("--stage-codes", stage_codes, sleep or request.sleep_examples, "--sleep"),
    ):
        if given is not None and file is None:
            raise InputError(f"{flag} is for imported tables. Give {needed}, or leave it out.")

    def note(kind: str, path: PathLike, what: str) -> None:
        new.origins[kind] = imported_from(Path(path))
        new.lines.append(f"Imported {what} from {Path(path).name}.")

    columns = imported_columns(request)

    def read_stages(path: PathLike) -> dict[str, Intervals]:
        common["columns"] = columns["sleep"]
        bouts, labels = annotation_files.read_sleep_stages(
            path, unit, scoring_epoch=scoring_epoch, stage_codes=stage_codes, **common
        )
        return {stage: Intervals(bouts[np.array(labels) == stage]) for stage in sorted(set(labels))}

    try:
        if (taught := request.sleep_examples) is not None:
            new.examples = Examples(read_stages(taught), Path(taught).name)
        if epochs is not None:
            common["columns"] = columns["epochs"]
            tagged, new.source_names = annotation_files.read_named_epochs(epochs, unit, **common)
            for tag, rows in tagged.items():
                (new.windows if tag in _WINDOW_TAGS else new.epochs)[tag] = rows
            if new.epochs:
                note(_EPOCHS_TABLE, epochs, f"the epochs {', '.join(new.epochs)}")
            if new.windows:
                note(names.WINDOWS, epochs, f"the exploration windows {', '.join(new.windows)}")
        if sleep is not None:
            new.stages = read_stages(sleep)
            counts = ", ".join(f"{len(rows)} {stage}" for stage, rows in new.stages.items())
            note(names.SLEEP_STAGES, sleep, f"{counts} bouts")
        if ripples is not None:
            common["columns"] = columns["ripples"]
            bounds, peaks = annotation_files.read_ripples(ripples, unit, **common)
            new.ripples = Ripples(bounds[:, 0], peaks, bounds[:, 1])
            note(names.RIPPLES, ripples, f"{len(peaks)} ripple{'s' * (len(peaks) != 1)}")
        new.behaviour = import_behaviour(request, new.lines)
        new.origins |= new.behaviour.origins
    except ConversionError as error:
        raise InputError(str(error)) from None
    return new


def fit_to_recording(new: NewAnnotations, recording: Recording | None) -> None:
    """Catch imports on another clock, and move windows that followed from the old task epoch."""
    if recording is None:
        return
    spikes = recording.spikes.times
    if len(spikes) and spikes.max() > spikes.min():
        new.behaviour.require_clock_of(Intervals((spikes.min(), spikes.max())))
    trials = new.behaviour.trials
    imported = {
        "trials": [] if trials is None else [trials[["start_time", "stop_time"]].to_numpy()],
        _EPOCHS_TABLE: list(new.epochs.values()),
        names.WINDOWS: list(new.windows.values()),
        names.SLEEP_STAGES: [bouts.to_array() for bouts in new.stages.values()],
        names.RIPPLES: [_bounds(new.ripples)] if new.ripples else [],
    }
    for kind, origin in new.origins.items() if len(spikes) else ():
        if kind not in imported:
            continue
        starts, stops = np.concatenate(imported[kind]).T
        first, last = spikes.min(), spikes.max()
        outside = (stops < first) | (starts > last)
        problem = (
            f"{outside.sum()} of the {len(starts)} rows {origin} "
            f"({clock_span(starts.min(), stops.max())}) lie outside the spikes "
            f"({clock_span(first, last)}). Check --time-unit, and that both are on one clock."
        )
        if outside.all():
            raise InputError(problem)
        if outside.mean() > 0.25:
            new.lines.append(problem)
    follow_task = f"({ReleasedMark.DERIVED}:" in recording.origins.get("windows", "")
    if new.epochs and not new.windows and follow_task:
        from ndx_cofire.annotations import exploration_windows

        duration = round(max(window.duration for window in recording.windows.values()), 6)
        new.windows = exploration_windows(new.epochs.get(names.TASK, np.empty((0, 2))), duration)
        origin = f"{ReleasedMark.DERIVED}: the first and last {duration:g} s of the task epoch"
        new.origins[names.WINDOWS] = origin
        fate = "moved to the new one" if new.windows else "removed, as no new one can hold them"
        new.lines.append(f"The exploration windows of the old task epoch were {fate}.")


def nwb_tables(new: NewAnnotations) -> list[Any]:
    from ndx_cofire import annotations

    origins, tables = new.origins, new.extras.tables()
    if new.epochs:
        tables.append(
            annotations.epochs_table(new.epochs, origins[_EPOCHS_TABLE], new.source_names)
        )
    if names.WINDOWS in origins:
        tables.append(annotations.exploration_windows_table(new.windows, origins[names.WINDOWS]))
    if new.stages:
        bouts = np.concatenate([rows.to_array() for rows in new.stages.values()])
        labels = [stage for stage, rows in new.stages.items() for _ in rows]
        scoring = new.extras.checks.get(names.SLEEP_STAGES)
        sure = confidence_at(scoring, bouts[:, 0]) if isinstance(scoring, SleepScoring) else None
        origin = origins[names.SLEEP_STAGES]
        tables.append(annotations.sleep_stages_table(bouts, labels, origin, sure))
    if new.ripples:
        bounds, peaks = _bounds(new.ripples), new.ripples.peaks
        tables.append(annotations.ripples_table(bounds, peaks, origins[names.RIPPLES]))
    if trials := trials_table(new.behaviour.trials, origins.get("trials", "")):
        tables.append(trials)
    return tables


def store_extras(companion: Path, source: Source, extras: Extras) -> None:
    """Give a companion the new extras, and the source's checks, which its report draws."""
    from cofire.nwb.files.editing import add_intervals

    with open_root(source) as root:
        checks = read_checks(root) | extras.checks
    if checks or extras.down_states:
        also = partial(insert_checks, checks=checks)
        add_intervals(companion, extras.tables(), overwrite=True, also=also)


def with_down_states(events: Mapping[str, FloatArray], extras: Extras) -> dict[str, FloatArray]:
    """The events, with the down states that were just detected in place of earlier ones."""
    new = {names.DOWN_STATES: extras.down_states[0].starts} if extras.down_states else {}
    return {name: times for name, times in sorted({**events, **new}.items()) if len(times)}


def recording_fields(new: NewAnnotations) -> dict[str, Any]:
    fields = new.behaviour.fields
    if names.WINDOWS in new.origins:
        fields["windows"] = {tag: Intervals(rows) for tag, rows in new.windows.items()}
    if new.stages:
        fields["sleep_stages"] = new.stages
    if new.ripples:
        starts, stops = new.ripples.starts, new.ripples.stops
        peaks = np.where(np.isnan(new.ripples.peaks), (starts + stops) / 2, new.ripples.peaks)
        order = np.argsort(peaks, kind="stable")
        fields["ripples"] = Ripples(starts[order], peaks[order], stops[order])
    return fields


def with_day_again(
    recording: Recording, source: Source, new: NewAnnotations, given: Mapping[str, Any]
) -> Recording:
    """Find the day as if the new epochs, stages and ripples stood in the source."""
    with ExitStack() as stack:
        nodes = contents(stack.enter_context(open_root(source)))
        timed = tables_in_seconds(nodes)
        if new.epochs:
            imported = contents(stack.enter_context(open_root(_holder(new))))
            timed = imported + [table for table in timed if table.path != EPOCHS_TABLE]
        dated = with_epochs(recording, timed, nodes, given)
    origins = {key: at for key, at in recording.origins.items() if key != "epochs"}
    origins |= {key: at for key, at in dated.origins.items() if key == "epochs" and dated.epochs}
    return replace(dated, windows=recording.windows, origins=origins)


def _holder(new: NewAnnotations) -> Any:
    from pynwb import NWBFile

    from ndx_cofire.annotations import epochs_table

    table = epochs_table(new.epochs, new.origins[_EPOCHS_TABLE], new.source_names)
    return NWBFile("Imported epochs.", "epochs", datetime.now(UTC), epochs=table)


def _bounds(ripples: Ripples) -> FloatArray:
    return np.column_stack([ripples.starts, ripples.stops])
