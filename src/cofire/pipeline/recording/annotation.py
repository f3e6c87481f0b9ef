"""Give a recording its epochs, sleep stages and ripples: from files, or else from its LFP."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from cofire.annotate.alignment import clock_warnings
from cofire.nwb.files.nodes import Node, contents
from cofire.nwb.files.sources import Source, is_url, location, open_root
from cofire.nwb.read.clock import tables_in_seconds
from cofire.nwb.read.reader import read_nwb
from cofire.nwb.read.regions import HIPPOCAMPUS
from cofire.nwb.read.sleep import find_ripples, find_scorings, find_sleep_stages
from cofire.nwb.read.sleep_signals import SleepChoices
from cofire.nwb.store.behaviour import insert_movement, insert_position
from cofire.nwb.store.checks import insert_checks
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Annotation
from cofire.pipeline.recording.behaviour import (
    lacks_movement,
    motion_in_file,
    movement_line,
    require_free_position,
)
from cofire.pipeline.recording.down_states import cortical_down_states
from cofire.pipeline.recording.new_annotations import (
    Extras,
    NewAnnotations,
    fit_to_recording,
    import_files,
    nwb_tables,
    recording_fields,
    with_day_again,
    with_down_states,
)
from cofire.pipeline.recording.stale import stale_runs
from cofire.runtime import shell
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.intervals import Intervals
from cofire.spikes.movement import motion_of
from cofire.spikes.recording import Recording, ReleasedMark
from ndx_cofire import names

_TITLES = {names.SLEEP_STAGES: "sleep stages", names.RIPPLES: "ripples"}
_FLAGS = {names.SLEEP_STAGES: "--sleep-channel", names.RIPPLES: "--ripple-channel"}
_DOWN_STATES = re.compile(r"down.?state", re.IGNORECASE)


def _sleep_choices(request: Annotation) -> SleepChoices:
    return SleepChoices(
        request.sleep_channel, request.theta_channel, request.emg, request.accelerometer
    )


def _detection_flags(request: Annotation) -> dict[str, str]:
    """For each annotation whose detection was asked for, a flag that did so."""
    asking = {
        names.SLEEP_STAGES: [*vars(_sleep_choices(request)), "sleep_examples"],
        names.RIPPLES: ["ripple_channel", "ripple_band"],
    }
    return {
        kind: f"--{option.replace('_', '-')}"
        for kind, options in asking.items()
        for option in reversed(options)
        if getattr(request, option) is not None
    }


def annotate_file(
    path: PathLike,
    *,
    overwrite: bool = False,
    required: bool = True,
    epochs: PathLike | None = None,
    sleep: PathLike | None = None,
    ripples: PathLike | None = None,
    trials: PathLike | None = None,
    position: PathLike | None = None,
    frame_rate: float | None = None,
    frame_start: float | None = None,
    frame_times: PathLike | None = None,
    individual: str | None = None,
    time_unit: str | None = None,
    columns: str | Mapping[str, Any] | None = None,
    clock_start: str | None = None,
    scoring_epoch: float | None = None,
    stage_codes: str | Mapping[Any, str] | None = None,
    sleep_channel: int | None = None,
    ripple_channel: int | None = None,
    theta_channel: int | None = None,
    emg: str | int | None = None,
    accelerometer: str | int | None = None,
    sleep_examples: PathLike | None = None,
    ripple_band: str | tuple[float, float] | None = None,
    lfp: str | None = None,
    detect: bool = True,
    export: PathLike | None = None,
    seed: int = 0,
) -> list[str]:
    r"""Add epochs, stages, ripples and behaviour to an NWB file, as ``cofire annotate`` does.

    The given files are imported. Sleep stages and ripples that are neither given nor in the file
    are detected from its LFP, and cortical down states from its spikes. Everything is written at
    once, or nothing is.

    Parameters
    ----------
    path : str or path-like
        The NWB file.
    overwrite : bool, default False
        Let new annotations replace those of the same kind. If no file is given, and `required`
        is true, what cofire detected earlier is detected again.
    required : bool, default True
        Raise an error if there is nothing to add.
    epochs, sleep, ripples : str or path-like, optional
        Tables or ``.evt`` files; for sleep also buzcode's ``SleepState.states.mat``.
        Epochs tagged ``early`` and ``late`` become the windows of exploration.
    trials : str or path-like, optional
        A table with a start and a stop. Its other columns are kept.
    position : str or path-like, optional
        A table of time, x and y, DeepLabCut's ``.csv`` or a SLEAP file. Or else the names of the
        file's own series. Running and still time are stored with it.
    frame_rate, frame_start : float, optional
        For a position that counts frames, their rate in Hz and the time of frame 0 in seconds.
    frame_times : str or path-like, optional
        A table with the time of each frame, in place of `frame_rate`.
    individual : str, optional
        The recorded animal, if several are tracked.
    time_unit : str, optional
        The unit of tables whose header states none, or a rate such as ``"30000Hz"``. By default,
        seconds.
    columns : str or dict, optional
        The columns of the tables, by name or by number from 1, as in ``"start=2,sleep.stop=End"``.
    clock_start : str, optional
        The time of day at which the recording began, for tables that give times of day.
    scoring_epoch : float, optional
        The seconds that one row of `sleep` lasts, if its rows have no ends.
    stage_codes : str or dict, optional
        What the codes in `sleep` mean, as in ``"1=wake,2=nrem"``.
    sleep_channel, ripple_channel : int, optional
        The column of the LFP to use, from 0. By default the clearest is chosen.
    theta_channel : int, optional
        The column for theta. By default `sleep_channel` if that is given, or else the clearest.
    emg, accelerometer : str or int, optional
        The name or path of a series, ``"NAME:0,1"`` for some of its columns, columns of the LFP,
        or ``"none"``. By default a series or channel that is named so.
    sleep_examples : str or path-like, optional
        A table like `sleep`, with a few minutes that a person scored. They are kept as given, and
        the scorer learns from them.
    ripple_band : str or (float, float), optional
        In Hz, as ``"100:200"``. By default it is found from the LFP.
    lfp : str, optional
        The name or path of the series, where the file leaves it in doubt.
    detect : bool, default True
        False only imports.
    export : str or path-like, optional
        A folder that `export_annotations` then fills with figures and tables.
    seed : int, default 0
        Seeds the control for down states.

    Returns
    -------
    list of str
        What was done and what was not, in words.

    Examples
    --------
    >>> import cofire, pathlib, tempfile
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_nwb(cofire.recording_to_nwb(recording), f"{folder}/rat.nwb")
    ...     table = pathlib.Path(folder, "stages.csv")
    ...     _ = table.write_text("start,stop,stage\n0,20,W\n20,90,NR\n")
    ...     lines = cofire.annotate_file(path, sleep=table, overwrite=True, detect=False)
    ...     cofire.read_nwb(path).sleep_stages["nrem"]
    Intervals([[20.0, 90.0]])
    """
    return annotate_as_asked(path, Annotation.of(locals()), overwrite, required, export)


def annotate_as_asked(
    path: PathLike,
    request: Annotation,
    overwrite: bool,
    required: bool,
    export: PathLike | None = None,
) -> list[str]:
    from cofire.nwb.files.editing import add_intervals, require_free_intervals

    new = import_files(request)
    _check_request(new, request)
    recording = cache(lambda: _recording_if_any(path))
    if new.origins:
        fit_to_recording(new, recording())
    if asked := [*new.origins, *_detection_flags(request)]:
        require_free_intervals(path, asked, overwrite=overwrite)
    if new.behaviour.position and not overwrite:
        require_free_position(path, new.behaviour)
    if not is_url(path):
        new.motion = motion_in_file(path, new.behaviour, request.position_series)
    motion = new.motion[0]
    adds_movement = motion is not None and _may_add_movement(path, request, required)
    obstacles = ["No file was given, and detection is off."]
    if request.detect:
        obstacles = _detect_in_file(new, path, request, recording, overwrite, required)
    if new.ripples and (units := recording()):
        new.lines += clock_warnings(replace(units, ripples=new.ripples), HIPPOCAMPUS)
    if new.origins or adds_movement or (new.extras.checks and (export or not required)):
        replacing = overwrite or bool(new.extras.down_states)
        require_free_intervals(
            path, [*new.origins.keys() - {names.DOWN_STATES}], overwrite=overwrite
        )
        add_intervals(path, nwb_tables(new), overwrite=replacing, also=partial(_insert_rest, new))
        new.lines += _about_the_write(path, new, request)
    elif required and not export:
        raise InputError(
            f"{path}: there is nothing to add. {' '.join(obstacles)} "
            "Files are imported with --epochs, --sleep, --ripples, --trials and --position."
        )
    return new.lines + (_export(path, export, overwrite) if export else [])


def _about_the_write(path: PathLike, new: NewAnnotations, request: Annotation) -> list[str]:
    motion = new.motion[0]
    moved = [movement_line(path, motion)] if motion and request.position else []
    return [*moved, *stale_runs(path)]


def _may_add_movement(path: PathLike, request: Annotation, required: bool) -> bool:
    """Movement alone is no reason to change a user's file, unless they named a position."""
    from cofire.nwb.files.editing import obstacle_to_editing

    is_due = request.position is not None or (not required and lacks_movement(path))
    return is_due and not obstacle_to_editing(Path(path))


def _insert_rest(new: NewAnnotations, file: Any) -> None:
    insert_checks(file, new.extras.checks)
    if position := new.behaviour.position:
        insert_position(file, position, new.behaviour.position_origin)
    if new.motion[1]:
        insert_movement(file, new.motion[0])


def _export(path: PathLike, folder: PathLike, overwrite: bool) -> list[str]:
    from cofire.pipeline.recording.annotation_export import export_annotations, import_command

    written = export_annotations(path, folder, overwrite=overwrite)
    lines = [f"Wrote {file}" for file in written]
    if command := import_command(path, written):
        lines.append(f"To import the tables once they are corrected: {command}")
    return lines


def _detect_in_file(
    new: NewAnnotations,
    path: PathLike,
    request: Annotation,
    recording: Callable[[], Recording | None],
    overwrite: bool,
    required: bool,
) -> list[str]:
    redoes_all = request.lfp is not None or not _detection_flags(request)
    with open_root(path) as root:
        nodes = contents(root)
        stages, present = _present(nodes)
        if overwrite and required and redoes_all and not new.origins:
            present = {kind: at for kind, at in present.items() if ReleasedMark.OURS not in at}
        obstacles = _detect(new, path, root, nodes, stages, present, request, recording)
        if required and not (new.origins or new.stages):
            obstacles += _add_down_states(new, nodes, stages, recording, request.seed, again=False)
    return obstacles


def annotated(
    recording: Recording,
    source: Source,
    request: Annotation,
    given: Mapping[str, Any] | None = None,
    extras: Extras | None = None,
) -> tuple[Recording, list[str]]:
    """`annotate_file` in memory, for a recording that was read from `source`.

    The source stays as it is, so what is given replaces what the recording has. `given` are the
    flags that name epochs, which hold when the day is found anew. `extras` receives what a
    `Recording` has no place for.
    """
    new = import_files(request)
    _check_request(new, request)
    new.extras = extras or new.extras
    fit_to_recording(new, recording)
    if request.position is not None:
        place = new.behaviour.position_origin or recording.origins.get("position", "")
        new.motion = motion_of(new.behaviour.position or recording.position), place
    if request.detect:
        with open_root(source) as root:
            nodes = contents(root)
            present = _present(nodes)[1]
            present |= {kind: "the recording" for kind in _TITLES if getattr(recording, kind)}
            stages = recording.sleep_stages
            _detect(new, source, root, nodes, stages, present, request, lambda: recording)
    new.origins.pop(names.DOWN_STATES, None)
    changes = recording_fields(new)
    changes["events"] = with_down_states(recording.events, new.extras)
    origins = {"windows" if kind == names.WINDOWS else kind: at for kind, at in new.origins.items()}
    recording = replace(recording, **changes, origins={**recording.origins, **origins})
    if new.epochs or new.stages or new.ripples or new.behaviour.origins:
        recording = with_day_again(recording, source, new, given or {})
    return recording, new.lines


def _check_request(new: NewAnnotations, request: Annotation) -> None:
    detect = request.detect
    for kind, flag in _detection_flags(request).items():
        if kind in new.origins or not detect:
            cause = "they are imported" if detect else "detection is off"
            raise InputError(
                f"{flag} is for detecting {_TITLES[kind]}, but {cause}. Leave one out."
            )
    if request.lfp is not None and not detect:
        raise InputError("--lfp is for detection, but detection is off. Leave one out.")


def _recording_if_any(path: PathLike) -> Recording | None:
    """A file without usable units may still be annotated."""
    try:
        return read_nwb(path)
    except InputError:
        return None


def _present(nodes: Sequence[Node]) -> tuple[dict[str, Intervals], dict[str, str]]:
    """The file's own stages, and where it has stages and ripples."""
    timed = tables_in_seconds(nodes)
    doubts: dict[str, list[str]] = {kind: [] for kind in _TITLES}
    stages, sleep_place = find_sleep_stages(timed, None, [])
    doubts[names.SLEEP_STAGES] = list(find_scorings(timed))
    _, ripple_place = find_ripples(timed, None, doubts[names.RIPPLES])
    places = {names.SLEEP_STAGES: sleep_place, names.RIPPLES: ripple_place}
    # A detected table would silently win over several of the lab's own.
    return stages, {k: at or "several tables" for k, at in places.items() if at or doubts[k]}


def _detect(
    new: NewAnnotations,
    source: Source,
    root: Node,
    nodes: Sequence[Node],
    stages: Mapping[str, Intervals],
    present: Mapping[str, str],
    request: Annotation,
    recording: Callable[[], Recording | None],
) -> list[str]:
    """Detect what is missing or has a channel given. Returns why anything else was not."""
    from cofire.nwb.read.signals import NoLfpError

    flags = _detection_flags(request)
    kept = [kind for kind in present if kind not in flags and kind not in new.origins]
    wanted = [kind for kind in _TITLES if kind not in kept and kind not in new.origins]
    obstacles = [
        f"It already has {_TITLES[kind]}; to replace them, give --overwrite with {_FLAGS[kind]}."
        for kind in kept
    ]
    insisted = request.lfp is not None or bool(flags)

    def pass_over(what: str, error: InputError, fatal: bool) -> None:
        if fatal or not isinstance(error, InsufficientDataError):
            raise type(error)(f"{location(source)}: {error}") from None
        obstacles.append(str(error))
        if not isinstance(error, NoLfpError):
            new.lines.append(f"No {what} were detected. {error}")

    detector = None
    try:
        if wanted:
            detector = _detector(new, root, nodes, request, insisted or not is_url(source))
    except InputError as error:
        pass_over(" or ".join(_TITLES[kind] for kind in wanted), error, insisted)
    if detector and (kind := names.SLEEP_STAGES) in wanted:
        try:
            new.stages, new.origins[kind] = detector.sleep(
                _sleep_choices(request), new.examples, request.seed
            )
        except InputError as error:
            pass_over(_TITLES[kind], error, kind in flags)
    too_few = _add_down_states(new, nodes, new.stages, recording, request.seed, again=True)
    new.lines += too_few
    if detector and (kind := names.RIPPLES) in wanted:
        try:
            new.ripples, new.origins[kind] = detector.ripples(
                request.ripple_channel, request.band, new.stages or stages
            )
        except InputError as error:
            pass_over(_TITLES[kind], error, kind in flags)
    return obstacles


def _detector(
    new: NewAnnotations, root: Node, nodes: Sequence[Node], request: Annotation, may_read: bool
) -> Any:
    from cofire.pipeline.recording.detection import Detector

    detector = Detector(root, nodes, request.lfp, new.lines, new.extras.checks)
    if request.position is not None and (motion := new.motion[0]):
        detector.use_speed(motion.speed, new.motion[1])
    for use in ("sleep", "theta", "ripple"):
        if (channel := getattr(request, f"{use}_channel")) is not None:
            detector.lfp.require_channel(channel, f"--{use}-channel")
    if not may_read:
        path = shell.quote(detector.lfp.path)
        raise InsufficientDataError(f"To download the LFP, give --lfp {path}.")
    return detector


def _add_down_states(
    new: NewAnnotations,
    nodes: Sequence[Node],
    stages: Mapping[str, Intervals],
    recording: Callable[[], Recording | None],
    seed: int,
    again: bool,
) -> list[str]:
    """Find the down states of NREM, or return why not. `again` replaces cofire's earlier ones."""
    earlier = [node for node in nodes if _DOWN_STATES.search(node.name)]
    are_ours = all(ReleasedMark.OURS in str(node.attribute("description", "")) for node in earlier)
    if not stages or (earlier and not (are_ours and again)):
        return []
    reasons = []
    try:
        if (nrem := stages.get(names.NREM)) and (units := recording()):
            states, origin, line = cortical_down_states(units, nrem, seed)
            new.extras.down_states, new.origins[names.DOWN_STATES] = (states, origin), origin
            new.lines.append(line)
            return []
    except InsufficientDataError as error:
        reasons.append(f"No down states were stored: {error}")
    if earlier:  # they belong to stages that are gone
        origin = f"{ReleasedMark.OURS}: none in the present stages"
        new.extras.down_states, new.origins[names.DOWN_STATES] = (Intervals(), origin), origin
    return reasons
