"""The recording that the user names, or that lies beside a sorter's folder, added to a session."""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path, PureWindowsPath

from cofire_converters.errors import ConversionError, note_read, reading, shorten
from cofire_converters.formats.recorders import neuroscope, vendors
from cofire_converters.formats.recorders.clocks import aligned
from cofire_converters.formats.recorders.streams import Device, add_signals
from cofire_converters.metadata import Metadata, MetadataError
from cofire_converters.session import Session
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
        devices = _devices_at(session, path, _DEPTH)
    if not devices:
        raise ConversionError(
            f"{path}: is not {_KINDS}. Give its folder or one of its files; samples need their "
            "header (.meta, structure.oebin, info.rhd or .xml) in its usual place."
        )
    had_lfp, session.lfp = session.lfp is not None, None
    _add(session, _choose(session, path, devices), devices, metadata, named=True)
    if had_lfp:
        session.notices.append(f"The source's own LFP was left out in favour of {path.name}.")


def add_recording_beside(session: Session, folder: Path, metadata: Metadata) -> None:
    """Take the signals from what was sorted, if it is near. Nothing here stops the conversion."""
    if not wants_lfp(metadata):
        return
    sorted_file = _sorted_file(session)
    failures = []
    for place, depth in _places_near(folder.resolve(), sorted_file):
        try:
            with reading(place, _KINDS):
                if len(list(islice(_below(place, depth), _MOST_SEARCHED))) == _MOST_SEARCHED:
                    continue  # no session's folder holds as much
                devices = _devices_at(session, place, depth)
            if devices:
                device = _choose(session, place, devices)
                named = _was_sorted(device, sorted_file)
                if not named and sorted_file and sorted_file.name.endswith(".ap.bin"):
                    raise ConversionError(f"{device.path}: is not of {sorted_file.name}.")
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
        cause = failures[0] if failures else f"{sorted_file} was not found as {_KINDS}."
        session.notices.append(f"There is no LFP. {cause} Name a recording with --lfp.")


def _add(
    session: Session, device: Device, devices: list[Device], metadata: Metadata, *, named: bool
) -> None:
    placed, notices = aligned(session, device, metadata, named=named)
    add_signals(session, placed, metadata, _MOST_CHANNELS)
    for file in device.files:
        note_read(file)
    opening = "The LFP is from" if session.lfp else "No channel is taken as LFP from"
    session.notices += [f"{opening} {device.path.name}, {device.title}.", *notices]
    if device.caveat:
        session.notices.append(f"{device.path.name} {device.caveat}.")
    if others := [other.path.name for other in devices if other is not device]:
        listed = shorten(", ".join(others), 200)
        session.notices.append(f"Left out signals that run on another clock: {listed}.")


def _sorted_file(session: Session) -> Path | None:
    noted = session.sample_clock.file if session.sample_clock else None
    if noted is None or noted == "None":
        return None
    return Path(PureWindowsPath(noted).as_posix() if "\\" in noted else noted)


def _was_sorted(device: Device, file: Path | None) -> bool:
    """Whether the path names one of the device's files, even on the computer that sorted it."""
    if file is None:
        return False
    length = 2 if file.name == "continuous.dat" and len(file.parts) > 1 else 1
    wanted = "/".join(file.parts[-length:]).replace(".ap.", ".lf.")
    return any(
        "/".join(raw.parts[-length:]).replace(".ap.", ".lf.") == wanted for raw in device.files
    )


def _places_near(folder: Path, sorted_file: Path | None) -> Iterator[tuple[Path, int]]:
    """Where to look and how deep, nearest first."""
    if sorted_file and not str(sorted_file).startswith("//"):  # never a host on the network
        tries = (folder / sorted_file, folder / sorted_file.name, folder.parent / sorted_file.name)
        yield from ((Path(os.path.normpath(path)), 0) for path in tries if os.path.isfile(path))
    above = folder.parent.parent if folder.name == "sorter_output" else folder.parent
    yield from ((folder, 0), (above, 0), (folder, _DEPTH))
    # A folder of one session may hold the recording in a folder of its own. One with several
    # sortings, or much else, is not that.
    neighbours = os.listdir(above) if os.access(above, os.R_OK | os.X_OK) else []
    sortings = [name for name in neighbours if os.path.isfile(above / name / "spike_times.npy")]
    if len(neighbours) <= _MOST_NEIGHBOURS and len(sortings) <= 1 and above != above.parent:
        yield above, _DEPTH + 1


def _choose(session: Session, place: Path, devices: list[Device]) -> Device:
    """The only device, or the only one that the spikes may be from."""
    rate = session.sample_clock.rate if session.sample_clock else None
    tests: list[Callable[[Device], object]] = [
        lambda device: device.main.field_channels,
        lambda device: _was_sorted(device, _sorted_file(session)),
        # Only a calibrated rate is a probe's own.
        lambda device: rate and rate % 1 and abs((device.sorted_rate or 0) - rate) < 1e-4,
    ]
    for test in tests:
        devices = [device for device in devices if test(device)] or devices
    if len(devices) > 1:
        listed = shorten(", ".join(str(device.path) for device in devices), 600)
        raise ConversionError(
            f"{place}: holds several recordings, each on its own clock ({listed}). "
            "Give the one that was sorted."
        )
    return devices[0]


def _devices_at(session: Session, path: Path, depth: int) -> list[Device]:
    """The devices that a file belongs to, or whose files lie in a folder or so far below it."""
    stream = path if path.is_dir() else path.parent
    structure = stream.absolute().parent.parent / "structure.oebin"
    if (stream / "continuous.dat").is_file() and structure.is_file():
        devices = vendors.open_ephys([structure])
        return [
            d
            for d in devices
            if any(file.parent.name == stream.absolute().name for file in d.files)
        ]
    if path.is_dir():
        return _open(session, list(_below(path, depth)))
    name = path.name
    if path.suffix in (".bin", ".meta"):
        run = path.stem.removesuffix(".ap").removesuffix(".lf")
        return _open(session, [path.with_name(f"{run}{band}.meta") for band in ("", ".ap", ".lf")])
    if name == "amplifier.dat" and (intan := _open(session, sorted(stream.glob("info.rh[ds]")))):
        return intan
    if path.suffix in (".xml", ".dat"):  # the .lfp beside them spares filtering the wide band
        return _open(session, [path.with_suffix(ending) for ending in neuroscope.ENDINGS])
    return _open(session, [path])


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
        (vendors.spikeglx, metas),
        (vendors.open_ephys, ending(".oebin")),
        (vendors.open_ephys_legacy, ending(".continuous")),
        (vendors.intan, ending(".rhd", ".rhs")),
        (vendors.edf, ending(".edf")),
    )
    return [device for reader, files in readers if files for device in reader(files)]
