"""SpikeGLX recordings, and what CatGT makes of them. Neo works out the gains."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cofire_converters import limits
from cofire_converters.errors import ConversionError, reading
from cofire_converters.formats.binary import count_records, read_interleaved
from cofire_converters.formats.recorders.pieces import Piece, with_restarts
from cofire_converters.formats.recorders.streams import (
    SPIKE_BAND,
    Device,
    Stream,
    in_sequence,
    is_brain,
)
from cofire_converters.formats.recorders.vendors import parsing
from cofire_converters.session import Channel
from cofire_converters.text.decoding import natural_order, read_text

_TITLE = "a SpikeGLX recording"
_AP_PER_LF = 12  # samples of a Neuropixels 1.0 probe's spike band for one of its LFP
_TABLES = ("imroTbl", "snsChanMap")  # some programs write them without the ~ of a table


def devices(metas: Sequence[Path]) -> list[Device]:
    """A device for each run and probe."""
    return [_device(bands) for bands in _runs(metas)]


def clocks(metas: Sequence[Path]) -> list[Device]:
    """The probes with these headers, without signals: all that is needed of one that was sorted."""
    probes = []
    for bands in _runs(metas):
        if pieces := _spike_band(bands.get("ap", [])):
            files = [piece.file for piece in pieces]
            probes.append(Device(files[0], _TITLE, [], files, pieces[0].rate, counted=pieces))
    return probes


def _runs(metas: Sequence[Path]) -> list[dict[str, list[Path]]]:
    runs: dict[str, dict[str, list[Path]]] = {}
    for meta in sorted(dict.fromkeys(metas), key=lambda path: natural_order(path.name)):
        name = re.sub(r"_g\d+_t\d+(?=\.)", "", meta.name.removesuffix(".meta"))
        band = name[-2:] if name.endswith((".ap", ".lf")) else ""
        runs.setdefault(name.removesuffix(f".{band}"), {}).setdefault(band, []).append(meta)
    return list(runs.values())


def _device(bands: dict[str, list[Path]]) -> Device:
    metas = bands.get("lf") or next(iter(bands.values()))
    if len({meta.name for meta in metas}) < len(metas):
        raise ConversionError(f"{metas[0]}: there are several files of this name. Give one.")
    [stream] = in_sequence(metas[0].parent, [[_stream(meta)] for meta in metas])
    stream.pieces = with_restarts(stream.pieces, overlap=limits.MAX_SPAN)
    with reading(metas[0], f"the header of {_TITLE}"):
        has_lf_band = int(f"{_header(metas[0]).get('acqApLfSy', '0')},0".split(",")[1]) > 0
    files = [meta.with_suffix(".bin") for band in bands.values() for meta in band]
    device = Device(metas[0].with_suffix(".bin"), _TITLE, [stream], files, stream.rate)
    if "lf" not in bands:
        return replace(device, caveat=SPIKE_BAND if has_lf_band else None)
    twins = [meta.with_name(meta.name.removesuffix("lf.meta") + "ap.meta") for meta in metas]
    by_name = {meta.name: meta for meta in (*twins, *bands.get("ap", []))}
    if counted := _spike_band([by_name[name] for name in sorted(by_name, key=natural_order)]):
        return replace(device, sorted_rate=counted[0].rate, counted=counted)
    # CatGT makes the LF band of a 2.0 probe from every nth sample, and does not note n.
    rate = stream.rate * _AP_PER_LF if has_lf_band else None
    return replace(device, sorted_rate=rate, decimated=not has_lf_band)


def _spike_band(metas: Sequence[Path]) -> list[Piece]:
    """The pieces of these files. None if any is missing, since the LF band then has to do."""
    with suppress(ConversionError):
        pieces = [_piece(meta) for meta in metas]
        if len({piece.rate for piece in pieces}) == 1 and all(p.n_samples for p in pieces):
            return with_restarts(pieces, overlap=limits.MAX_SPAN)
    return []


def _header(meta: Path) -> dict[str, Any]:
    """Neo's own reader drops the lines that hold CatGT's command."""
    header: dict[str, Any] = {}
    for line in read_text(meta, max_bytes=limits.MAX_SETTINGS_BYTES).splitlines():
        key, _, value = line.strip().removeprefix("~").partition("=")
        header[key] = value[1:-1].split(")(")[1:] if key in _TABLES else value
    return header


def _piece(meta: Path) -> Piece:
    samples = meta.with_suffix(".bin")
    with reading(meta, f"the header of {_TITLE}"):
        header = _header(meta)
        width, first = int(header["nSavedChans"]), int(header.get("firstSample", 0))
        rates = [header[key] for key in ("niSampRate", "imSampRate", "obSampRate") if key in header]
        rate = limits.check_rate(meta, float(rates[-1]))
        limits.check_count(meta, width, limits.MAX_CHANNELS, "channels")
        if samples.is_file():
            count = count_records(samples, 0, 2 * width)
        else:
            count = int(header["fileSizeBytes"]) // (2 * width)
        for number in (first, count):
            limits.check_count(meta, number, int(limits.MAX_SPAN * rate), "samples")
        run = re.sub(r"(_g\d+_t(\d+|cat))?\.(imec\d*|nidq|obx\d*)\b.*", "", meta.name)
        command = " ".join(value for key, value in header.items() if key.startswith("catGTCmd"))
        if "-supercat=" in command:
            return Piece(samples, 0, count, first, rate, f"{run} with other runs")
        if limit := re.search(r"-zerofillmax=(\d+)", command):
            fill = int(limit[1]) / 1000
            return Piece(samples, 0, count, first, rate, f"{run} with gaps of {fill} s", fill)
    return Piece(samples, 0, count, first, rate, run)


def _stream(meta: Path) -> Stream:
    # SpikeGLXRawIO takes in every file below a folder, and fails on CatGT's copies there.
    from neo.rawio.spikeglxrawio import extract_stream_info

    piece = _piece(meta)
    with parsing(meta, f"the header of {_TITLE}"):
        info = extract_stream_info(meta, _header(meta))
    width, names = info["num_chan"], info["channel_names"]
    gains = info["channel_gains"] * (1e-6 if info["units"] == "uV" else 1)
    if info["units"] == "uV" and width > 1 and is_brain(names[-1]):
        gains[-1] = gains[-2]  # Neo takes the last channel for the sync line, saved or not
    return Stream(
        [Channel(name, None, float(gain)) for name, gain in zip(names, gains, strict=True)],
        piece.rate,
        [piece],
        partial(read_interleaved, piece.file, "<i2", 0, width),
        [i for i, name in enumerate(names) if is_brain(name)],
    )
