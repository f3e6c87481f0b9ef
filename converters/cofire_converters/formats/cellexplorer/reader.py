"""Find a session's files, and read them."""

import glob
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters import limits
from cofire_converters.errors import ConversionError
from cofire_converters.formats import neuroscope
from cofire_converters.formats.cellexplorer import cells, description, values
from cofire_converters.formats.recorders import neuroscope as neuroscope_signals
from cofire_converters.formats.recorders.clocks import aligned
from cofire_converters.formats.recorders.streams import Device, add_signals
from cofire_converters.matlab.files import field, read_mat
from cofire_converters.metadata import Metadata
from cofire_converters.session import SampleClock, Session, imported_from
from cofire_converters.side_files import report_passed_over, side_file
from cofire_converters.signals import wants_lfp
from cofire_converters.text.decoding import files_ending, visible_files

_SPIKES = ".spikes.cellinfo.mat"
_METRICS = ".cell_metrics.cellinfo.mat"
_ENTRANCES = (_SPIKES, _METRICS, ".session.mat", ".xml", ".lfp", ".eeg")
_MATLAB = "a MATLAB file as CellExplorer or buzcode saves it"


def matches(source: Path) -> bool:
    """Beside Klusters' own files of spikes, a session has to be asked for by its .mat file."""
    files = spike_files(source)
    if source.suffix.casefold() == ".mat":
        return bool(files)
    return any(not any(f.parent.glob("*.res.[0-9]*")) for f in files)


def spike_files(source: Path) -> list[Path]:
    folder = source if source.is_dir() else source.parent
    name = source.name.casefold()
    bases = [name.removesuffix(ending) for ending in _ENTRANCES if name.endswith(ending)]
    if not (source.is_dir() or bases):
        return []
    files = files_ending(folder, ".mat")
    for ending in (_SPIKES, _METRICS):
        wanted = "*" if source.is_dir() else glob.escape(bases[0])
        if matching := [f for f in files if fnmatchcase(f.name.casefold(), wanted + ending)]:
            return matching
    return []


def read(source: Path, metadata: Metadata) -> Session:
    candidates = spike_files(source)
    if len(candidates) != 1:
        held = f"several ({', '.join(file.name for file in candidates)})" if candidates else "none"
        raise ConversionError(f"{source}: expected one *{_SPIKES}, but found {held}. Give one.")
    name = candidates[0].name.rsplit(".", 3)[0]
    session = Session(source, name, "a CellExplorer or buzcode session", files={candidates[0]})
    namesakes = [file for file in visible_files(candidates[0].parent) if file.name.startswith(name)]
    files = {file.name[len(name) :].casefold(): file for file in namesakes}
    cells.add_spikes(session, candidates[0], metadata)
    if path := files.get(".cellclass.cellinfo.mat"):
        with side_file(session, path, _MATLAB):
            cells.add_classes(session, path)
    if path := files.get(_METRICS):  # later, so that its types prevail
        with side_file(session, path, _MATLAB):
            cells.add_metrics(session, path, metadata)
    described = _add_description(session, files.get(".session.mat"))
    if not session.epochs and (path := files.get(".mergepoints.events.mat")):
        with side_file(session, path, _MATLAB):
            _add_merge_points(session, path)
    if path := files.get(".ripples.events.mat"):
        with side_file(session, path, _MATLAB):
            _add_ripples(session, path)
    if session.ripples is not None:  # its .evt file is a copy for viewing
        namesakes = [file for file in namesakes if file.suffix.casefold() == ".mat"]
    neuroscope.add_annotations(session, namesakes)
    if wants_lfp(metadata) and (path := files.get(".lfp") or files.get(".eeg")):
        with side_file(session, path, "a file of 16-bit samples"):
            _add_signals(session, path, files.get(".xml"), described, metadata)
    report_passed_over(session, source, metadata)
    return session


def _add_description(session: Session, path: Path | None) -> dict[str, Any]:
    described: dict[str, Any] = {}
    if path:
        with side_file(session, path, _MATLAB):
            described = description.read_description(path)
            description.add_facts(session, described)
            description.add_epochs(session, described, path)
            if not session.resolution and (rate := values.number(described, "extracellular.sr")):
                cells.set_rate(session, limits.check_rate(path, rate))
    if path and described:
        with side_file(session, path, _MATLAB, "the regions"):
            description.place_units(session, described)
    else:
        description.place_units(session, {})
    return described


def _add_merge_points(session: Session, path: Path) -> None:
    """The recordings that were joined into the session, by the names of their folders."""
    points = field(
        read_mat(path, "MergePoints.timestamps", "MergePoints.foldernames"), "MergePoints"
    )
    bounds = values.intervals(points, "timestamps")
    labels = values.texts(points, "foldernames") or [""] * len(bounds)
    named = [(label, start, stop) for label, (start, stop) in zip(labels, bounds, strict=True)]
    description.set_epochs(session, named, path)


def _add_ripples(session: Session, path: Path) -> None:
    wanted = ("timestamps", "times", "peaks", "flagged", "added", "added_intervals")
    ripples = field(read_mat(path, *(f"ripples.{name}" for name in wanted)), "ripples")
    older = field(ripples, "timestamps") is None and field(ripples, "times") is not None
    bounds = values.intervals(ripples, "times" if older else "timestamps")
    peaks = values.numbers(ripples, "peaks")
    peaks = peaks if len(peaks) else np.full(len(bounds), np.nan)
    if len(peaks) != len(bounds) or ((peaks < bounds[:, 0]) | (peaks > bounds[:, 1])).any():
        raise ValueError("ripples.peaks does not give a time inside each ripple")
    kept = ~np.isin(np.arange(1, len(bounds) + 1), values.numbers(ripples, "flagged"))
    kept &= bounds[:, 1] > bounds[:, 0]
    if not kept.all():
        session.notices.append(
            f"Left out {(~kept).sum()} ripples that are flagged or have no length."
        )
    if added := len(values.numbers(ripples, "added")):
        session.notices.append(
            f"Left out {added} ripples that were added without a start and stop."
        )
    rows = np.column_stack([bounds, peaks])[kept]
    if len(values.numbers(ripples, "added_intervals")):  # drawn by hand, so without a peak
        drawn = values.intervals(ripples, "added_intervals")
        drawn = drawn[drawn[:, 1] > drawn[:, 0]]
        rows = np.vstack([rows, np.column_stack([drawn, np.full(len(drawn), np.nan)])])
        session.notices.append(f"{len(drawn)} of the ripples were drawn by hand.")
    if len(rows):
        session.ripples, session.ripple_origin = rows[np.argsort(rows[:, 0])], imported_from(path)
    else:
        session.notices.append(f"{path.name} holds no ripples.")


def _add_signals(
    session: Session, path: Path, xml: Path | None, described: Any, metadata: Metadata
) -> None:
    if xml:
        session.files.add(xml)
        stream = neuroscope_signals.open_stream(session, path, neuroscope_signals.Parameters(xml))
    else:
        stream = description.plain_stream(described, path)
    description.set_gain(session, stream, described)
    description.describe_channels(stream, described)
    # The spikes of a session count from its first sample, whether or not it states their rate.
    clock = session.sample_clock = session.sample_clock or SampleClock(stream.rate)
    device = Device(path, "counted from 0", [stream], [path], clock.rate)
    placed, notices = aligned(session, device, metadata, named=True, namesake=True)
    add_signals(session, placed, metadata)
    session.notices += notices
