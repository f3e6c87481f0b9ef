"""Intan, EDF and Open Ephys's older .continuous files, through Neo."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cofire_converters.errors import ConversionError, reading, shorten
from cofire_converters.formats.recorders.pieces import with_restarts
from cofire_converters.formats.recorders.streams import Device, Stream, in_sequence, neo_stream
from cofire_converters.signals import ACCELEROMETER


@contextmanager
def parsing(path: Path, title: str) -> Iterator[None]:
    with reading(path, title), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Neo's advice is for programmers
        try:
            yield
        except (ConversionError, OSError):
            raise
        except Exception as error:
            raise ConversionError(
                f"{path}: Neo cannot read it as {title} ({shorten(repr(error), 200)}). If it is "
                "intact, try a newer Neo, or export the signal to EDF or NeuroScope files."
            ) from error


def open_ephys_legacy(files: Sequence[Path]) -> list[Device]:
    """A device for each folder of .continuous files."""
    from neo.rawio import OpenEphysRawIO

    title, devices = "an Open Ephys recording", []
    for folder in dict.fromkeys(file.parent for file in files):
        with parsing(folder, title):
            io = OpenEphysRawIO(str(folder))
            io.parse_header()
            parts = [_streams(io, folder, segment) for segment in range(io.segment_count(0))]
        caveat = "has gaps, which are filled with zeros" if getattr(io, "_gap_mode", 0) else None
        streams = in_sequence(folder, parts)
        for stream in streams:
            stream.pieces = with_restarts(stream.pieces)
        devices.append(Device(folder, title, streams, [], streams[0].rate, caveat))
    return devices


def _streams(io: Any, file: Path, segment: int = 0) -> list[Stream]:
    return [neo_stream(io, file, index, segment) for index in range(io.signal_streams_count())]


def intan(files: Sequence[Path]) -> list[Device]:
    """A device for each recording, which the software may have split into files by time."""
    recordings: dict[tuple[Path, str], list[Path]] = {}
    for file in sorted(files):
        name = re.sub(r"_\d{6}_\d{6}(?=\.)", "", file.name)
        recordings.setdefault((file.parent, name), []).append(file)
    title, devices = "an Intan recording", []
    for (folder, _), parts in recordings.items():
        streams = in_sequence(folder, [_intan_streams(file, title) for file in parts])
        beside = [folder / "amplifier.dat"] * (parts[0].stem == "info")
        devices.append(Device(parts[0], title, streams, [*parts, *beside], streams[0].rate))
    return devices


def _intan_streams(file: Path, title: str) -> list[Stream]:
    from neo.rawio import IntanRawIO

    with parsing(file, title):
        io = IntanRawIO(str(file))
        io.parse_header()
        streams = _streams(io, file.with_name("amplifier.dat") if file.stem == "info" else file)
    first = streams[0]
    for name, stream in zip(io.header["signal_streams"]["name"], streams, strict=True):
        if not re.fullmatch("RH.2000 amplifier channel", name):
            stream.field_channels = []
        if "auxiliary" not in name:
            stream.tagged = {}
        elif len(stream.channels) % 3 == 0:
            stream.tagged = {ACCELEROMETER: list(range(len(stream.channels)))}
        if stream.n_samples == first.n_samples:
            # .dat files repeat slow samples, and Neo overlooks that.
            stream.rate, stream.pieces = first.rate, first.pieces
    return streams


def edf(files: Sequence[Path]) -> list[Device]:
    from neo.rawio import EDFRawIO, edfrawio

    title, devices = "a continuous EDF recording", []
    for file in files:
        if not edfrawio.HAS_PYEDF:
            raise ConversionError(f"{file}: needs pyedflib. Install it with: pip install pyedflib")
        with parsing(file, title):
            io = EDFRawIO(str(file))
            io.parse_header()
            devices.append(Device(file, title, _streams(io, file), [file]))
    return devices
