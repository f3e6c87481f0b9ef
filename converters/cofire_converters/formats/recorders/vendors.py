"""SpikeGLX, Open Ephys, Intan and EDF recordings, through Neo."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cofire_converters import limits
from cofire_converters.errors import ConversionError, reading, shorten
from cofire_converters.formats.binary import count_records, read_interleaved
from cofire_converters.formats.recorders.streams import (
    Device,
    Stream,
    in_sequence,
    is_brain,
    neo_stream,
)
from cofire_converters.session import Channel
from cofire_converters.signals import ACCELEROMETER, WIDE_BAND_RATE
from cofire_converters.text.decoding import natural_order

_SPIKE_BAND = "holds only the probe's spike band, whose filter takes out most of the LFP"
_AP_PER_LF = 12  # samples of a Neuropixels 1.0 probe's spike band for one of its LFP


@contextmanager
def _parsing(path: Path, title: str) -> Iterator[None]:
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


def spikeglx(metas: Sequence[Path]) -> list[Device]:
    """A device for each run and probe. Its gates and triggers follow each other."""
    runs: dict[str, dict[str, list[Path]]] = {}
    for meta in sorted(metas, key=lambda path: natural_order(path.name)):
        name = re.sub(r"_g\d+_t\d+(?=\.)", "", meta.name.removesuffix(".meta"))
        band = name[-2:] if name.endswith((".ap", ".lf")) else ""
        runs.setdefault(name.removesuffix(f".{band}"), {}).setdefault(band, []).append(meta)
    return [_spikeglx_device(bands) for bands in runs.values()]


def _spikeglx_device(bands: dict[str, list[Path]]) -> Device:
    # SpikeGLXRawIO takes in every file below a folder, and fails on CatGT's copies there.
    from neo.rawio.spikeglxrawio import extract_stream_info, read_meta_file

    title = "a SpikeGLX recording"
    metas = bands.get("lf") or next(iter(bands.values()))
    if len({meta.name for meta in metas}) < len(metas):
        raise ConversionError(f"{metas[0]}: there are several files of this name. Give one.")
    parts = []
    for meta in metas:
        with _parsing(meta, f"the header of {title}"):
            info = extract_stream_info(meta, read_meta_file(meta))
        width, names, rate = info["num_chan"], info["channel_names"], info["sampling_rate"]
        limits.check_count(meta, width, limits.MAX_CHANNELS, "channels")
        gains = info["channel_gains"] * (1e-6 if info["units"] == "uV" else 1)
        if info["units"] == "uV" and width > 1 and is_brain(names[-1]):
            gains[-1] = gains[-2]  # Neo takes the last channel for the sync line, saved or not
        samples = meta.with_suffix(".bin")
        start = float(info["meta"].get("firstSample", 0)) / limits.check_rate(meta, rate)
        stream = Stream(
            [Channel(name, None, float(gain)) for name, gain in zip(names, gains, strict=True)],
            rate,
            [(start, count_records(samples, 0, 2 * width))],
            partial(read_interleaved, samples, "<i2", 0, width),
            [i for i, name in enumerate(names) if is_brain(name)],
        )
        parts.append([stream])
    has_lf_band = int(f"{info['meta'].get('acqApLfSy', '0')},0".split(",")[1]) > 0
    return Device(
        metas[0].with_suffix(".bin"),
        title,
        in_sequence(metas[0].parent, parts),
        [meta.with_suffix(".bin") for band in bands.values() for meta in band],
        rate * (_AP_PER_LF if "lf" in bands else 1) if "lf" not in bands or has_lf_band else None,
        _SPIKE_BAND if has_lf_band and "lf" not in bands else None,
    )


def open_ephys(structures: Sequence[Path]) -> list[Device]:
    """A device for each probe or board in the binary format, over all these recordings."""
    from neo.rawio import OpenEphysBinaryRawIO

    title = "an Open Ephys recording"
    by_probe: dict[str, list[dict[Path, list[Stream]]]] = {}
    for structure in sorted(structures, key=natural_order):
        with _parsing(structure, title):
            io = OpenEphysBinaryRawIO(str(structure.absolute().parent))
            io.parse_header()
            streams: dict[str, list[Stream]] = {}
            for index, name in enumerate(io.header["signal_streams"]["name"]):
                if not name.endswith("SYNC"):
                    folder = name.removesuffix("_ADC")
                    streams.setdefault(folder, []).append(neo_stream(io, index))
        devices: dict[str, dict[Path, list[Stream]]] = {}
        for name in sorted(streams, key=natural_order):
            probe = re.sub(r"-(AP|LFP)$", "", name)
            older = re.fullmatch(r"(.*Neuropix.*\.)(\d+)", name)  # numbers the two bands in turn
            if older and streams[name][0].rate <= WIDE_BAND_RATE:
                probe = f"{older[1]}{int(older[2]) - 1}"
            file = structure.parent / "continuous" / name.split("#")[-1] / "continuous.dat"
            devices.setdefault(probe, {})[file] = streams[name]
        for probe, files in devices.items():
            by_probe.setdefault(probe, []).append(files)
    return [_open_ephys_device(title, recordings) for recordings in by_probe.values()]


def _open_ephys_device(title: str, recordings: list[dict[Path, list[Stream]]]) -> Device:
    files = [file for recording in recordings for file in recording]
    parts = [[s for each in recording.values() for s in each] for recording in recordings]
    streams = in_sequence(files[0].parent, parts)
    fastest = max(stream.rate for stream in streams)
    slow = [stream for stream in streams if stream.rate <= WIDE_BAND_RATE]
    path = next((file for file in files if file.parent.name.endswith("-LFP")), files[0]).parent
    return Device(
        path,
        title,
        slow or streams,
        files,
        fastest if fastest > WIDE_BAND_RATE else None,
        _SPIKE_BAND if path.name.endswith("-AP") else None,
    )


def open_ephys_legacy(files: Sequence[Path]) -> list[Device]:
    """A device for each folder of .continuous files."""
    from neo.rawio import OpenEphysRawIO

    title, devices = "an Open Ephys recording", []
    for folder in dict.fromkeys(file.parent for file in files):
        with _parsing(folder, title):
            io = OpenEphysRawIO(str(folder))
            io.parse_header()
            parts = [_streams(io, segment) for segment in range(io.segment_count(0))]
        caveat = "has gaps, which are filled with zeros" if getattr(io, "_gap_mode", 0) else None
        streams = in_sequence(folder, parts)
        devices.append(Device(folder, title, streams, [], streams[0].rate, caveat))
    return devices


def _streams(io: Any, segment: int = 0) -> list[Stream]:
    return [neo_stream(io, index, segment) for index in range(io.signal_streams_count())]


def intan(files: Sequence[Path]) -> list[Device]:
    """A device for each recording, which the software may have split into files by time."""
    recordings: dict[tuple[Path, str], list[Path]] = {}
    for file in sorted(files):
        name = re.sub(r"_\d{6}_\d{6}(?=\.)", "", file.name)
        recordings.setdefault((file.parent, name), []).append(file)
    title, devices = "an Intan recording", []
    for (folder, _), parts in recordings.items():
        streams = in_sequence(folder, [_intan_streams(file, title) for file in parts])
        streams = [replace(stream, segments=[(0.0, stream.n_samples)]) for stream in streams]
        beside = [folder / "amplifier.dat"] * (parts[0].stem == "info")
        devices.append(Device(parts[0], title, streams, [*parts, *beside], streams[0].rate))
    return devices


def _intan_streams(file: Path, title: str) -> list[Stream]:
    from neo.rawio import IntanRawIO

    with _parsing(file, title):
        io = IntanRawIO(str(file))
        io.parse_header()
        streams = _streams(io)
    first = streams[0]
    for name, stream in zip(io.header["signal_streams"]["name"], streams, strict=True):
        if not re.fullmatch("RH.2000 amplifier channel", name):
            stream.field_channels = []
        if "auxiliary" not in name:
            stream.tagged = {}
        elif len(stream.channels) % 3 == 0:
            stream.tagged = {ACCELEROMETER: list(range(len(stream.channels)))}
        if stream.n_samples == first.n_samples:
            stream.rate = first.rate  # .dat files repeat slow samples, and Neo overlooks that
    return streams


def edf(files: Sequence[Path]) -> list[Device]:
    from neo.rawio import EDFRawIO, edfrawio

    title, devices = "a continuous EDF recording", []
    for file in files:
        if not edfrawio.HAS_PYEDF:
            raise ConversionError(f"{file}: needs pyedflib. Install it with: pip install pyedflib")
        with _parsing(file, title):
            io = EDFRawIO(str(file))
            io.parse_header()
            devices.append(Device(file, title, _streams(io), [file]))
    return devices
