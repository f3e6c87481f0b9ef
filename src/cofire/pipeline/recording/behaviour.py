"""Trials and position on their way into a recording, and the movement that follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cofire.nwb.files.nodes import contents
from cofire.nwb.files.sources import is_url, location, open_root
from cofire.nwb.read.clock import course_in_seconds, spike_span
from cofire.nwb.read.position import lost_frames, read_position, series_name
from cofire.nwb.store.behaviour import has_imported, has_own_movement
from cofire.pipeline.configuration.flags import analyze_command
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Annotation, is_position_file
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from cofire.spikes.movement import Motion, motion_of
from cofire.spikes.position import as_position, as_trials, require_same_clock, require_trials_fit
from cofire.spikes.timecourse import TimeCourse
from ndx_cofire import names


@dataclass
class Behaviour:
    """What was imported. `origins` are keyed by the fields of a `Recording`."""

    trials: Any = None
    position: TimeCourse | None = None
    origins: dict[str, str] = field(default_factory=dict)

    @property
    def fields(self) -> dict[str, Any]:
        return {key: self.trials if key == "trials" else self.position for key in self.origins}

    @property
    def position_origin(self) -> str:
        return self.origins[series_name(self.position)] if self.position else ""

    def require_clock_of(self, spikes: Intervals) -> None:
        remedy = " Check --time-unit, or for a video --frame-rate and --frame-start."
        if self.position:
            what = f"the position {self.position_origin}"
            require_same_clock(self.position.times, spikes, what, remedy)
        if self.trials is not None:
            what = f"the trials {self.origins['trials']}"
            starts = self.trials["start_time"].to_numpy()
            require_trials_fit(starts, spikes, what, " Check --time-unit.")


def import_behaviour(request: Annotation, lines: list[str]) -> Behaviour:
    from cofire_converters.annotations import behaviour, trials
    from cofire_converters.annotations.files import time_base
    from cofire_converters.session import imported_from

    new, base = Behaviour(), time_base(request.time_unit, request.clock_start)
    times = None if request.frame_times is None else Path(request.frame_times)
    frames = behaviour.Frames(request.frame_rate, request.frame_start, times, request.individual)
    if request.trials is not None:
        path = Path(request.trials)
        new.trials = as_trials(trials.read_trials(path, base, lines))
        new.origins["trials"] = imported_from(path)
        lines.append(f"Imported {len(new.trials)} trials from {path.name}.")
    if request.position_file is not None:
        path = request.position_file
        track = behaviour.read_position(path, base, frames, lines)
        if (lost := lost_frames(track.values)).any():
            track.values[lost] = np.nan
            lines.append(f"{path.name}: {lost.sum()} frames are -1, and are taken as not tracked.")
        new.position = replace(as_position((track.times, track.values)), unit=track.unit)
        new.origins[series_name(new.position)] = imported_from(path)
        lines.append(f"Imported the position in {len(new.position)} frames from {path.name}.")
    elif frames != behaviour.Frames():
        raise InputError(
            "--frame-rate, --frame-start, --frame-times and --individual are for an imported "
            "position. Give --position FILE, or leave them out."
        )
    return new


def require_free_position(path: PathLike, new: Behaviour) -> None:
    with open_root(path) as root:
        if new.position and has_imported(root, new.position):
            raise InputError(f"{path}: has an imported position already. Replace with --overwrite.")


def motion_in_file(path: PathLike, new: Behaviour, series: str | None) -> tuple[Motion | None, str]:
    """The movement that the file will give once it has what is new, and its source."""
    with open_root(path) as root:
        nodes = contents(root)
        for linear in (False, True):
            if new.position and linear == (new.position.values.ndim == 1):
                return motion_of(new.position), f"the position {new.position_origin}"
            course, place = read_position(nodes, [], linear=linear, name=None if linear else series)
            if course:
                return motion_of(course_in_seconds(course, spike_span(nodes), place, [])), place
    return None, ""


def lacks_movement(path: PathLike) -> bool:
    with open_root(path) as root:
        return root.group(f"intervals/{names.MOVEMENT}") is None


def movement_line(path: PathLike, motion: Motion) -> str:
    with open_root(path) as root:
        kept = " The file's own table of movement stays as it is." * has_own_movement(root)
    running, still = motion.running.duration, motion.still.duration
    return f"The animal runs for {running:.0f} s, and is still for {still:.0f} s.{kept}"


def refuse_imports(path: PathLike, options: Mapping[str, Any]) -> None:
    """A run is drawn from its file alone, so trials and position must be put there first."""
    from cofire.nwb.files.editing import require_free_intervals

    files = {"trials": options.get("trials")}
    files["position"] = options["position"] if is_position_file(options.get("position")) else None
    if not (files := {key: str(file) for key, file in files.items() if file is not None}):
        return
    try:
        require_free_intervals(path, list(files))
        flags = {**files, "no_detect": True, "overwrite": "position" in files}
        remedy = f"Add it first with: {analyze_command(path, flags, 'annotate')}"
    except InputError:  # it cannot be changed, or has trials that should not be lost
        source = location(path) if is_url(path) else path
        remedy = f"Use: {analyze_command(source, {'output': 'out', **files}, 'run')}"
    raise InputError(f"--{next(iter(files))} FILE is not imported by this command. {remedy}")
