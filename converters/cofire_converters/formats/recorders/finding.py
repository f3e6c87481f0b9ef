"""The recording that the user names, or that lies beside a sorter's folder, added to a session."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from cofire_converters.errors import ConversionError, note_read, reading, shorten
from cofire_converters.formats.recorders import neuroscope, open_ephys, spikeglx, vendors
from cofire_converters.formats.recorders.clocks import aligned
from cofire_converters.formats.recorders.sorted_files import joined_into, local_path, was_sorted
from cofire_converters.formats.recorders.streams import Device, add_signals, in_sequence
from cofire_converters.metadata import Metadata, MetadataError
from cofire_converters.session import SampleClock, Session, SortedFile
from cofire_converters.signals import wants_lfp

_MOST_CHANNELS = 64  # of an LFP; all 384 of a Neuropixels probe take 7 GB an hour
_DEPTH = 3  # from an Open Ephys session down to a recording
_MOST_NEIGHBOURS = 20
_MOST_SEARCHED = 3000  # files and folders
_KINDS = "a SpikeGLX, Open Ephys, Intan, NeuroScope or EDF recording"


def holds_recording(folder: Path) -> bool:
    """Whether a recorder's files lie in this folder, whatever state they are in."""
    endings = (".meta", ".oebin", ".continuous", ".rhd", ".rhs", ".edf", *neuroscope.ENDINGS)
    return folder.is_dir() and any(f.suffix.casefold() in endings for f in _below(folder, _DEPTH))


def add_named_recording(session: Session, path: Path, metadata: Metadata) -> None:
    """Take the signals from `path`, in place of any that the source has."""
    with reading(path, _KINDS):
        path.stat()
        devices = _devices_at(session, [path], _DEPTH)
    if not devices:
        raise ConversionError(
            f"{path}: is not {_KINDS}. Give its folder or one of its files; samples need their "
            "header (.meta, structure.oebin, info.rhd or .xml) in its usual place."
        )
    _take_users_list(session, metadata, devices[0].sorted_rate or devices[0].main.rate)
    had_lfp, session.lfp = session.lfp is not None, None
    _add(session, _choose(session, path, devices), devices, metadata, named=True)
    if had_lfp:
        session.notices.append(f"The source's own LFP was left out in favour of {path.name}.")


def add_recording_beside(session: Session, folder: Path, metadata: Metadata) -> None:
    """Take the signals from what was sorted, if it is near. Nothing here stops the conversion."""
    if not wants_lfp(metadata):
        return
    _take_users_list(session, metadata, 1.0)
    sorted_files = _sorted_paths(session)
    sorted_file = sorted_files[0] if sorted_files else None
    failures = []
    for places, depth in _places_near(folder.resolve(), sorted_files):
        try:
            with reading(place := places[0], _KINDS):
                if len(list(islice(_below(place, depth), _MOST_SEARCHED))) == _MOST_SEARCHED:
                    continue  # no session's folder holds as much
                devices = _devices_at(session, places, depth)
            if devices:
                device = _choose(session, place, devices)
                named = was_sorted(device, session.sample_clock)
                name = sorted_file.name if sorted_file else ""
                if name.endswith(".ap.bin") and not (named or _was_joined(device, session)):
                    raise ConversionError(f"{device.path}: is not of {name}.")
                if device.caveat:
                    raise ConversionError(f"{device.path}: {device.caveat}.")
                # continuous.dat and amplifier.dat are names that any recording may have.
                _add(session, device, devices, metadata, named=named and depth == 0)
                return
        except ConversionError as error:
            if isinstance(error, MetadataError):
                raise
            failures.append(str(error))
    if failures or sorted_file:
        noted = session.sample_clock.files[0].path if sorted_file and session.sample_clock else ""
        cause = failures[0] if failures else f"{shorten(noted, 300)} was not found as {_KINDS}."
        session.notices.append(f"There is no LFP. {cause} Name a recording with --lfp.")


def _add(
    session: Session, device: Device, devices: list[Device], metadata: Metadata, *, named: bool
) -> None:
    rest = [d for d in devices if d is not device and not {*d.files} & {*device.files}]
    probes = [*rest, *_probes_near(session, device)]
    placed, notices = aligned(session, device, metadata, probes, named=named)
    add_signals(session, placed, metadata, _MOST_CHANNELS)
    for file in device.files:
        note_read(file)
    opening = "The LFP is from" if session.lfp else "No channel is taken as LFP from"
    session.notices += [f"{opening} {device.path.name}, {device.title}.", *notices]
    if device.caveat:
        session.notices.append(f"{device.path.name} {device.caveat}.")
    if others := [other.path.name for other in rest]:
        listed = shorten(", ".join(others), 200)
        session.notices.append(f"Left out signals that run on another clock: {listed}.")


def _take_users_list(session: Session, metadata: Metadata, rate: float) -> None:
    """Let sorted_files replace the sorter's list. Times in seconds then count at `rate`."""
    if names := metadata.get("sorted_files"):
        clock = session.sample_clock or SampleClock(rate)
        session.sample_clock = replace(clock, files=tuple(map(SortedFile, names)), vouched=True)


def _sorted_paths(session: Session) -> list[Path]:
    clock = session.sample_clock or SampleClock(1)
    return [local_path(entry.path, clock.folder) for entry in clock.files if entry.path != "None"]


def _is_local(path: Path) -> bool:
    return not path.as_posix().startswith("//")  # never a host on the network


def _probes_near(session: Session, device: Device) -> list[Device]:
    """The probes that may have been sorted in place of this one: those near it, or the sorting."""
    if session.sample_clock is None or not device.files:
        return []
    file, folder = device.files[0].absolute(), session.sample_clock.folder
    named = list(filter(_is_local, _sorted_paths(session)))
    places = [path if os.path.isdir(path) else path.parent for path in named if path.is_absolute()]
    places += [folder.absolute(), *folder.absolute().parents[:2]] if folder else []
    probes = []
    if file.suffix == ".bin":
        probes = _spikeglx_probes(file, places)
    elif file.name == "continuous.dat" and not was_sorted(device, session.sample_clock):
        probes = _open_ephys_probes(file, places)
    known = {piece.file.absolute() for piece in device.sortable}
    return [probe for probe in probes if not {f.absolute() for f in probe.files} <= known]


def _spikeglx_probes(file: Path, places: list[Path]) -> list[Device]:
    if run := re.fullmatch(r"(.*_imec)\d+", file.parent.name):  # a folder for each probe
        places = [*places, *(f for f in _below(file.parent.parent, 0) if f.name.startswith(run[1]))]
    return [
        probe
        for place in dict.fromkeys([file.parent, *places])
        for probe in spikeglx.clocks([f for f in _below(place, 0) if f.name.endswith(".ap.meta")])
    ]


def _open_ephys_probes(file: Path, places: list[Path]) -> list[Device]:
    headers = (place.parent.parent / "structure.oebin" for place in (file.parent, *places))
    probes = []
    for header in dict.fromkeys(filter(os.path.isfile, headers)):
        if header.parents[1:3] == file.parents[3:5]:  # another session's has the same names
            with suppress(ConversionError):
                probes += open_ephys.devices([header])
    return probes


def _places_near(folder: Path, sorted_files: list[Path]) -> Iterator[tuple[list[Path], int]]:
    """Where to look and how deep, nearest first."""
    if sorted_files and all(map(_is_local, sorted_files)):
        moved = ([place / file.name for file in sorted_files] for place in (folder, folder.parent))
        yield from (
            (files, 0) for files in (sorted_files, *moved) if all(map(os.path.isfile, files))
        )
    above = folder.parent.parent if folder.name == "sorter_output" else folder.parent
    yield from (([folder], 0), ([above], 0), ([folder], _DEPTH))
    # A folder of one session may hold the recording in a folder of its own. One with several
    # sortings, or much else, is not that.
    neighbours = os.listdir(above) if os.access(above, os.R_OK | os.X_OK) else []
    sortings = [name for name in neighbours if os.path.isfile(above / name / "spike_times.npy")]
    if len(neighbours) <= _MOST_NEIGHBOURS and len(sortings) <= 1 and above != above.parent:
        yield [above], _DEPTH + 1


def _choose(session: Session, place: Path, devices: list[Device]) -> Device:
    """The only device, or the only one that the spikes may be from."""
    rate = session.sample_clock.rate if session.sample_clock else None
    joined = [device for device in devices if _was_joined(device, session)]
    tests: list[Callable[[Device], object]] = [
        lambda device: device.main.field_channels,
        lambda device: was_sorted(device, session.sample_clock) or device in joined,
        lambda device: not (device.caveat and joined),
        lambda device: was_sorted(device, session.sample_clock),
        # Only a calibrated rate is a probe's own.
        lambda device: rate and rate % 1 and abs((device.sorted_rate or 0) - rate) < 1e-4,
    ]
    for test in tests:
        devices = [device for device in devices if test(device)] or devices
    if len(devices) > 1 and _sorted_in_turn(session.sample_clock, devices):
        return _as_one(place, devices)
    if len(devices) > 1:
        listed = shorten(", ".join(str(device.path) for device in devices), 600)
        raise ConversionError(
            f"{place}: holds several recordings, each on its own clock ({listed}). "
            "Give the one that was sorted."
        )
    return devices[0]


def _as_one(place: Path, devices: list[Device]) -> Device:
    return replace(
        devices[0],
        streams=in_sequence(place, [device.streams for device in devices]),
        files=[file for device in devices for file in device.files],
        counted=[piece for device in devices for piece in device.sortable],
    )


def _was_joined(device: Device, session: Session) -> bool:
    """Whether CatGT made what was sorted from the device's files."""
    return any(joined_into(path.name, device.sortable) for path in _sorted_paths(session))


def _sorted_in_turn(clock: SampleClock | None, devices: list[Device]) -> bool:
    """Whether the sorter's list joins these runs, each of which has a clock of its own."""
    acquisitions = {device.main.pieces[0].acquisition for device in devices}
    is_list = clock and len(clock.files) >= len(devices) == len(acquisitions)
    return bool(is_list) and all(was_sorted(device, clock) for device in devices)


def _devices_at(session: Session, paths: Sequence[Path], depth: int) -> list[Device]:
    """The devices that files belong to, or whose files lie in a folder or so far below it."""
    streams = [path.absolute() if path.is_dir() else path.absolute().parent for path in paths]
    structures = [stream.parent.parent / "structure.oebin" for stream in streams]
    if all(map(Path.is_file, [*structures, *(stream / "continuous.dat" for stream in streams)])):
        return [
            device
            for device in open_ephys.devices(structures)
            if any(file.parent in streams for file in device.files)
        ]
    return _open(session, list(dict.fromkeys(f for path in paths for f in _members(path, depth))))


def _members(path: Path, depth: int) -> list[Path]:
    if path.is_dir():
        return list(_below(path, depth))
    if path.suffix in (".bin", ".meta"):
        run = path.stem.removesuffix(".ap").removesuffix(".lf")
        return [path.with_name(f"{run}{band}.meta") for band in ("", ".ap", ".lf")]
    if path.name == "amplifier.dat" and (intan := sorted(path.parent.glob("info.rh[ds]"))):
        return intan
    if path.suffix in (".xml", ".dat"):  # the .lfp beside them spares filtering the wide band
        return [path.with_suffix(ending) for ending in neuroscope.ENDINGS]
    return [path]


def _below(folder: Path, depth: int) -> Iterator[Path]:
    if os.path.isdir(folder) and os.access(folder, os.R_OK | os.X_OK):
        for path in sorted(folder.iterdir()):
            if not path.name.startswith("."):
                yield path
                yield from _below(path, depth - 1) if depth else ()


def _open(session: Session, paths: Sequence[Path]) -> list[Device]:
    def ending(*endings: str) -> list[Path]:
        return [path for path in paths if path.suffix.casefold() in endings and path.is_file()]

    metas = [path for path in ending(".meta") if path.with_suffix(".bin").is_file()]
    # NeuroScope files are made from another recorder's, and are what is sorted then.
    if devices := neuroscope.devices(session, ending(*neuroscope.ENDINGS)):
        return devices
    readers = (
        (spikeglx.devices, metas),
        (open_ephys.devices, ending(".oebin")),
        (vendors.open_ephys_legacy, ending(".continuous")),
        (vendors.intan, ending(".rhd", ".rhs")),
        (vendors.edf, ending(".edf")),
    )
    return [device for reader, files in readers if files for device in reader(files)]
