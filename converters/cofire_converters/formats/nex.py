"""NeuroExplorer .nex and .nex5 files: neurons, named intervals, events and signals.

Neo's reader is not used: it reads no .nex5, fails on padded markers, counts waveforms as units,
and closes the gaps in a signal.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import RECOPY, ConversionError
from cofire_converters.formats.binary import layout, read_array
from cofire_converters.formats.plexon import by_source
from cofire_converters.metadata import Metadata
from cofire_converters.session import Channel, Floats, Session, Signal, Unit
from cofire_converters.side_files import side_file
from cofire_converters.signals import join_blocks, wants_lfp
from cofire_converters.text.decoding import header_text, tetrode_in

_NEURON, _EVENT, _INTERVAL, _CONTINUOUS, _MARKER = 0, 1, 2, 5, 6
_LAST_TYPE = 6
_CHANNEL_AND_UNIT = re.compile(r"((?:sig|dsp|spk|tetspk)_?\d+)_?([a-z])", re.I)
# The Berke lab names a channel by animal, date and tetrode (T) or stereotrode (R), run together.
_LAB_CHANNEL = re.compile(r".*\d{8}[_-]?([TR])(\d\d)(?:[_-]?[a-z])?", re.I)
_LAB_GROUPS = {"T": "TT", "R": "stereotrode"}

_HEADERS = {
    b"NEX1": layout(544, rate=("<f8", 264), n_variables=("<i4", 280)),
    b"NEX5": layout(356, rate=("<f8", 264), n_variables=("<i4", 280), json_offset=("<u8", 284)),
}
_VARIABLES = {
    b"NEX1": layout(
        208,
        type=("<i4", 0),
        name=("S64", 8),
        offset=("<u4", 72),
        count=("<i4", 76),
        wire=("<i4", 80),
        unit=("<i4", 84),
        rate=("<f8", 112),
        gain=("<f8", 120),
        n_samples=("<i4", 128),
        shift=("<f8", 140),
    ),
    b"NEX5": layout(
        244,
        type=("<i4", 0),
        name=("S64", 8),
        offset=("<u8", 72),
        count=("<u8", 80),
        long_times=("<i4", 88),
        float_samples=("<i4", 92),
        rate=("<f8", 96),
        gain=("<f8", 136),
        shift=("<f8", 144),
        n_samples=("<u8", 152),
        long_indices=("<i4", 180),
    ),
}


def read_into(session: Session, path: Path, metadata: Metadata) -> list[Signal]:
    """Add the file's units, intervals and events to the session, and return its signals."""
    tick_rate, variables = _read_headers(path)
    session.resolution = 1 / tick_rate
    neurons = [(v, _ticks(path, v) / tick_rate) for v in variables if v["type"] == _NEURON]
    for variable, times in neurons:
        # A .nex file's ticks overflow after 2^31, which is 15 hours at 40 kHz.
        if not variable.get("long_times") and np.diff(times).min(initial=0) * tick_rate < -(2**31):
            raise ConversionError(
                f"{path}: the times of {variable['name']!r} overflow at "
                f"{2**31 / tick_rate:,.0f} s. Export the recording as .nex5."
            )
    session.units = _units(neurons)
    signals = []
    for variable in variables:
        kind, name = variable["type"], variable["name"]
        if kind == _NEURON:
            continue
        with side_file(session, path, "a NeuroExplorer file", part=repr(name)):
            if kind in (_EVENT, _MARKER):
                session.events[name] = _ticks(path, variable) / tick_rate
            elif kind == _INTERVAL:
                session.named_intervals[name] = _intervals(path, variable) / tick_rate
            elif kind == _CONTINUOUS and variable["n_samples"] and wants_lfp(metadata):
                signals.append(_signal(path, variable, tick_rate))
    return by_source(session, signals, metadata)  # exports from Plexon keep its channel names


def _intervals(path: Path, variable: dict[str, Any]) -> NDArray[Any]:
    ticks = _ticks(path, variable, per_count=2).reshape(2, -1).T
    if (ticks[:, 1] < ticks[:, 0]).any():
        name = variable["name"]
        raise ConversionError(f"{path}: an interval of {name!r} runs backwards. {RECOPY}")
    return ticks[ticks[:, 1] > ticks[:, 0]]


def _read_headers(path: Path) -> tuple[float, list[dict[str, Any]]]:
    magic = read_array(path, "S4", 1, 0)[0]
    if magic not in _HEADERS:
        raise ConversionError(f"{path}: does not start as a NeuroExplorer file does. {RECOPY}")
    header = read_array(path, _HEADERS[magic], 1, 0)[0]
    count = int(header["n_variables"])
    limits.check_count(path, count, 5 * limits.MAX_UNITS, "variables")
    records = read_array(path, _VARIABLES[magic], count, header.itemsize)
    variables = [dict(zip(records.dtype.names or (), r, strict=True)) for r in records.tolist()]
    for variable in variables:
        variable["name"] = header_text(variable["name"])
        if not 0 <= variable["type"] <= _LAST_TYPE:
            raise ConversionError(f"{path}: {variable['name']!r} has no known type. {RECOPY}")
    spikes = sum(variable["count"] for variable in variables if variable["type"] == _NEURON)
    limits.check_count(path, spikes, limits.MAX_SPIKES, "spikes")
    if magic == b"NEX5" and header["json_offset"]:
        _add_wires(path, int(header["json_offset"]), variables)
    return limits.check_rate(path, header["rate"]), variables


def _add_wires(path: Path, offset: int, variables: list[dict[str, Any]]) -> None:
    """A .nex5 file keeps wire and unit numbers in JSON at its end."""
    text = read_array(path, "u1", path.stat().st_size - offset, offset).tobytes()
    described = json.loads(header_text(text)).get("variables", [])
    by_name = {entry.get("name"): entry for entry in described}
    for variable in variables:
        entry = by_name.get(variable["name"], {})
        variable["wire"] = int(entry.get("probe", {}).get("wireNumber", 0))
        variable["unit"] = int(entry.get("unitNumber", 0))


def _ticks(path: Path, variable: dict[str, Any], per_count: int = 1) -> NDArray[Any]:
    dtype = "<i8" if variable.get("long_times") else "<i4"
    return read_array(path, dtype, per_count * variable["count"], variable["offset"])


def lab_group(letter: str, number: str) -> str:
    """The group that the Berke lab calls T01 or R01, by the name that it has in an .hsd file."""
    return f"{_LAB_GROUPS[letter.upper()]}{int(number)}"


def group_in_lab_name(name: str) -> str | None:
    return lab_group(*match.groups()) if (match := _LAB_CHANNEL.fullmatch(name)) else None


def _units(neurons: list[tuple[dict[str, Any], Floats]]) -> list[Unit]:
    """Tetrode and cluster come from names such as T03b and sig012a, or else from the header."""
    all_names = {variable["name"] for variable, _ in neurons}
    has_wires = any(variable.get("wire") for variable, _ in neurons)
    units = []
    for variable, times in neurons:
        name = variable["name"]
        group, cluster = group_in_lab_name(name) or tetrode_in(name), variable.get("unit") or -1
        if channel := _CHANNEL_AND_UNIT.fullmatch(name):
            group = channel[1]
        if group and (ending := re.search(r"\d[ _-]?([a-zA-Z])$|\d\D+(\d{1,4})$", name)):
            cluster = int(ending[2]) if ending[2] else ord(ending[1].lower()) - ord("a") + 1
            # Plexon's tools mark unsorted spikes with U or i, which could also be a late letter.
            if ending[1] in ("U", "i") and name[:-1] + chr(ord(name[-1]) - 1) not in all_names:
                cluster = 0 if channel or ending[1] == "U" else cluster
        if group is None and has_wires:
            group = f"wire{variable['wire']}"
        units.append(Unit(times, group=group, columns={"source_name": name, "cluster": cluster}))
    return units


def _signal(path: Path, variable: dict[str, Any], tick_rate: float) -> Signal:
    name, n_samples = variable["name"], variable["n_samples"]
    place = f"{path}, signal {name!r}"
    ticks = _ticks(path, variable)
    offset = variable["offset"] + ticks.nbytes
    firsts = read_array(path, "<u8" if variable.get("long_indices") else "<u4", len(ticks), offset)
    offset += firsts.nbytes
    stored = np.dtype("<f4" if variable.get("float_samples") else "<i2")
    read_array(path, stored, 1, offset + (n_samples - 1) * stored.itemsize)  # is it all there?
    counts = np.diff(np.append(firsts.astype(np.int64), n_samples))
    gain, shift = (1.0, 0.0) if stored.kind == "f" else (variable["gain"], variable["shift"])
    rate = variable["rate"]
    sound = 0 < rate <= limits.MAX_SAMPLING_RATE and max(abs(gain), abs(shift)) < 1e12
    if not (
        sound and np.isfinite(gain + shift) and firsts[:1].tolist() == [0] and counts.min() >= 0
    ):
        raise ConversionError(f"{place}: has an impossible rate, gain or index. {RECOPY}")

    def read(first: int, last: int) -> NDArray[Any]:
        values = read_array(path, stored, last - first, offset + first * stored.itemsize)[:, None]
        return values * gain + shift if shift else values

    return Signal(
        [Channel(name, tetrode_in(name), 1e-3 * (1.0 if shift else gain))],
        rate,
        join_blocks(place, ticks / tick_rate, counts, rate),
        read,
        f"Continuous variables of {path.name}.",
        np.float32 if shift or stored.kind == "f" else np.int16,
    )
