"""The Berke lab's .hsd and .hsdf (LFP) files: a big-endian header, then 16-bit samples."""

from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters import limits
from cofire_converters.errors import RECOPY, ConversionError
from cofire_converters.formats.binary import count_records, read_array, read_interleaved
from cofire_converters.metadata import Metadata
from cofire_converters.session import Channel, Session, Signal
from cofire_converters.signals import LFP, WIDE_BAND_RATE, divide_channels, rate_that_fits
from cofire_converters.text.decoding import header_text

_MAIN_AT, _WIRES_AT, _SAMPLES_AT = 3072, 5120, 20480
_TETRODE, _STEREOTRODE, _EEG = 1, 2, 3
_GROUP_PREFIXES = {_TETRODE: "TT", _STEREOTRODE: "stereotrode", _EEG: "EEG"}
_VOLTS_PER_COUNT = 20 / 65536  # before the gain
_WIRE_FIELDS = ("number", "good", "type", "channel", "wire", "bank", "gain", "low", "high")


def read_signal(session: Session, path: Path, metadata: Metadata) -> Signal | None:
    """By default the first good wire of each tetrode, stereotrode and EEG channel."""
    override = path.with_name(f"{path.name}.header")
    main, wires = _read_header(override if override.is_file() else path)
    n_samples = count_records(path, _SAMPLES_AT, 2 * len(wires))
    _add_facts(session, main)
    groups = [f"{_GROUP_PREFIXES.get(w['type'], 'wire')}{w['channel']}" for w in wires]
    first_good: dict[str, int] = {}
    for index, wire in enumerate(wires):
        if wire["good"]:
            first_good.setdefault(groups[index], index)
    labels = [str(number) for number in range(1, len(wires) + 1)]
    by_name = divide_channels([header_text(wire["name"]) for wire in wires], Metadata(), [])
    by_kind = divide_channels(labels, metadata, list(first_good.values()), by_name)
    chosen = by_kind[LFP]
    if not any(by_kind.values()) or not n_samples:
        session.notices.append(f"{path.name} holds no samples of a wire marked good, so no LFP.")
        return None
    if sum(map(len, by_kind.values())) < len(wires) and not metadata.get("lfp_channels"):
        session.notices.append(
            f"The LFP holds {len(chosen)} of the {len(wires)} wires of {path.name}: the first good "
            "one of each tetrode or channel. Choose others with lfp_channels in the metadata file."
        )
    gains = [_VOLTS_PER_COUNT / wire["gain"] if wire["gain"] else None for wire in wires]
    rate = _rate(session, path, main, n_samples)
    signals = {
        kind: Signal(
            [Channel(labels[i], groups[i], gains[i]) for i in columns],
            rate,
            [(0.0, n_samples)],
            partial(read_interleaved, path, ">i2", _SAMPLES_AT, len(wires), columns),
            f"Wires of {path.name}, counted from 1.",
        )
        for kind, columns in by_kind.items()
        if columns
    }
    lfp = signals.pop(LFP, None)
    session.body_signals |= signals
    return lfp


def _rate(session: Session, path: Path, main: Any, n_samples: int) -> float:
    stated, reduced = limits.check_rate(path, main["rate"]), float(main["downsampled"])
    if path.suffix.casefold() != ".hsdf":
        rates = [reduced, stated] if 1 <= reduced < stated else [stated]
        return rate_that_fits(session, n_samples, rates)
    if 1 <= reduced < stated + 1 and reduced != stated:
        return reduced
    if stated > WIDE_BAND_RATE:
        raise ConversionError(f"{path}: does not give the rate that it was reduced to. {RECOPY}")
    # One of the lab's scripts rounds the rate. It is a whole fraction of that of the spikes' ticks.
    ticks = 1 / session.resolution if session.resolution else stated
    exact = round(ticks / max(round(ticks / stated), 1), 9)
    if not 0 < abs(exact - stated) <= 0.5:
        return stated
    session.notices.append(
        f"{path.name} gives its rate as {stated:g} Hz, taken to be {exact:.10g} Hz rounded."
    )
    return exact


def _read_header(path: Path) -> tuple[Any, list[dict[str, Any]]]:
    if read_array(path, "S4", 1, 0)[0] != b"HSD ":
        raise ConversionError(f"{path}: does not start as an .hsd file does. {RECOPY}")
    version = int(read_array(path, ">u2", 1, _MAIN_AT)[0])
    if version not in (1, 2, 3):
        raise ConversionError(
            f"{path}: has header version {version}, but only 1 to 3 are known. {RECOPY}"
        )
    layout = [(name, ">u2") for name in ("version", "rate", "n_wires")]
    layout += [("files", "V1792"), ("subject", "S100"), ("date", "S10"), ("time", "S5")]
    layout += [("recording_type", "S20")] * (version == 3) + [("downsampled", ">f8")]
    main = read_array(path, layout, 1, _MAIN_AT)[0]
    fields = [f for f in _WIRE_FIELDS if version > 1 or f not in ("good", "type", "bank")]
    wire = np.dtype([(name, ">u2") for name in fields] + [("name", "S64")])
    count, room = int(main["n_wires"]), (_SAMPLES_AT - _WIRES_AT) // wire.itemsize
    if not 1 <= count <= room:
        raise ConversionError(f"{path}: gives {count:,} wires, but can hold 1 to {room}. {RECOPY}")
    records = read_array(path, wire, count, _WIRES_AT).tolist()
    defaults = {"good": 1, "type": _TETRODE}
    return main, [
        defaults | dict(zip([*fields, "name"], record, strict=True)) for record in records
    ]


def _add_facts(session: Session, main: Any) -> None:
    if subject := header_text(main["subject"]):
        session.facts["subject"] = {"subject_id": subject}
    with suppress(ValueError):  # any other way to write a date would be a guess
        moment = f"{header_text(main['date'])} {header_text(main['time'])}"
        session.facts["session_start_time"] = datetime.strptime(moment, "%Y-%m-%d %H:%M")
