"""Plexon .plx files.

Neo's reader is not used: it drops the signals' start and gaps, and takes over ten times as long.
"""

import mmap
import re
import struct
from array import array
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import RECOPY, ConversionError, shorten
from cofire_converters.formats.binary import layout, read_array
from cofire_converters.metadata import Metadata
from cofire_converters.session import Channel, Session, Signal, Unit, split_by_label
from cofire_converters.side_files import side_file
from cofire_converters.signals import LFP, divide_channels, join_blocks, wants_lfp
from cofire_converters.text.decoding import header_text, normal_name

_SPIKE, _EVENT, _SAMPLES = 1, 4, 5
# OmniPlex names a channel after its source: field potential, wide band, spike band, auxiliary.
_SOURCE_NAME = re.compile(r"(FP|WB|SPKC|AI|AUXAI)[ _]?\d+", re.I)
_NEVER_LFP = {"SPKC", "AI", "AUXAI"}
_HEADER = layout(
    7504,
    magic=("S4", 0),
    version=("<i4", 4),
    rate=("<i4", 136),
    n_channels=("3<i4", 140),
    date=("6<i4", 160),
    trodalness=("u1", 200),
    bits=("u1", 203),
    range_mv=("<u2", 206),
)
_CHANNELS = {
    _SPIKE: layout(1020, name=("S32", 0), number=("<i4", 64)),
    _EVENT: layout(296, name=("S32", 0), number=("<i4", 32)),
    _SAMPLES: layout(
        296,
        name=("S32", 0),
        number=("<i4", 32),
        rate=("<i4", 36),
        gain=("<i4", 40),
        preamp=("<i4", 48),
        source=("<u2", 184),
    ),
}
_BLOCK = np.dtype(
    [("type", "<u2"), ("high", "<u2"), ("low", "<u4")]
    + [(name, "<u2") for name in ("channel", "unit", "waves", "words")]
)


def read_into(session: Session, path: Path, metadata: Metadata) -> list[Signal]:
    """Add the file's units and events to the session, and return its signals."""
    header = read_array(path, _HEADER, 1, 0)[0]
    if header["magic"] != b"PLEX":
        raise ConversionError(f"{path}: does not start as a Plexon .plx file does. {RECOPY}")
    rate = limits.check_rate(path, header["rate"])
    session.resolution = 1 / rate
    with suppress(ValueError):
        session.facts["session_start_time"] = datetime(*header["date"].tolist())
    offset, channels = _HEADER.itemsize, {}
    for (kind, dtype), count in zip(_CHANNELS.items(), header["n_channels"].tolist(), strict=True):
        limits.check_count(path, count, limits.MAX_CHANNELS, "channels")
        channels[kind] = {int(c["number"]): c for c in read_array(path, dtype, count, offset)}
        offset += count * dtype.itemsize
    blocks, positions = _index_blocks(path, offset)
    times = (blocks["high"] * 2.0**32 + blocks["low"]) / rate
    keys = blocks["type"].astype(np.int64) << 16 | blocks["channel"]
    order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    signals = []
    for key, rows in zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False):
        kind, number = divmod(key, 2**16)
        if number not in channels.get(kind, {}):
            raise ConversionError(
                f"{path}, byte {positions[rows[0]]:,}: this block belongs to no channel. {RECOPY}"
            )
        name = header_text(channels[kind][number]["name"])
        if kind == _SPIKE:
            for cluster, train in split_by_label(path, times[rows], blocks["unit"][rows]):
                session.units.append(Unit(train, group=name, columns={"cluster": cluster}))
        elif kind == _EVENT:
            session.events[name] = times[rows]
        elif wants_lfp(metadata):
            channel = channels[kind][number]
            with side_file(session, path, "a Plexon file", part=f"channel {name}"):
                signals += _signal(
                    path, header, channel, blocks[rows], positions[rows], times[rows]
                )
    if header["version"] >= 103 and header["trodalness"] > 1:
        session.units = _without_copies(session.units)
    # A channel that was renamed still has the number of its source.
    numbers = {header_text(c["name"]): int(c["source"]) for c in channels[_SAMPLES].values()}
    by_number = {number: _source_in(name) for name, number in numbers.items() if _source_in(name)}
    known = {name: by_number.get(number) for name, number in numbers.items() if number}
    return by_source(session, signals, metadata, known)


def by_source(
    session: Session,
    signals: list[Signal],
    metadata: Metadata,
    known: Mapping[str, str | None] | None = None,
) -> list[Signal]:
    """The signals that the metadata name or that may be LFP, which field channels are first."""
    labels = [signal.channels[0].name for signal in signals]
    sources = [_source_in(label) or (known or {}).get(label) for label in labels]
    suited = [i for i, source in enumerate(sources) if source not in _NEVER_LFP]
    asked = [normal_name(label) for label in metadata.get("lfp_channels", [])]
    by_kind = divide_channels(labels, metadata, suited)
    if asked == ["all"]:
        by_kind[LFP] = [i for i in by_kind[LFP] if i in suited]
    elif not asked:
        by_kind[LFP] = [i for i in by_kind[LFP] if sources[i] == "FP"] or by_kind[LFP]
    kept = sorted({i for chosen in by_kind.values() for i in chosen})
    if asked in ([], ["all"]) and (left := [x for i, x in enumerate(labels) if i not in kept]):
        session.notices.append(
            f"Left out {shorten(', '.join(left), 200)}: field channels (FP) come first as LFP, and "
            "SPKC and AI channels are none. To use one, name it under lfp_channels in the metadata "
            "file."
        )
    return [signals[i] for i in kept]


def _source_in(name: str) -> str | None:
    return match[1].upper() if (match := _SOURCE_NAME.fullmatch(name)) else None


def _index_blocks(path: Path, offset: int) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """The header and the position of every data block."""
    positions, headers, size = array("q"), bytearray(), path.stat().st_size
    shape = struct.Struct("<12x2H")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        while offset + _BLOCK.itemsize <= size:
            header = data[offset : offset + _BLOCK.itemsize]
            waves, words = shape.unpack(header)
            positions.append(offset)
            headers += header
            offset += _BLOCK.itemsize + 2 * waves * words
    if offset != size:
        raise ConversionError(
            f"{path}: ends at byte {size:,}, in the middle of a data block, so it is cut short or "
            f"damaged. {RECOPY}"
        )
    return np.frombuffer(headers, _BLOCK), np.array(positions, np.int64)


def _without_copies(units: list[Unit]) -> list[Unit]:
    """In tetrode mode, every spike is stored once for each wire."""
    distinct: dict[tuple[int, bytes], Unit] = {}
    for unit in units:
        distinct.setdefault((unit.columns["cluster"], unit.times.tobytes()), unit)
    return list(distinct.values())


def _signal(
    path: Path,
    header: Any,
    channel: Any,
    blocks: NDArray[Any],
    positions: NDArray[np.int64],
    times: NDArray[np.float64],
) -> list[Signal]:
    name = header_text(channel["name"])
    place = f"{path}, channel {name}"
    counts = blocks["waves"].astype(np.int64) * blocks["words"]
    if not counts.any():
        return []
    firsts, rate = np.cumsum(counts) - counts, limits.check_rate(place, channel["rate"])
    preamp = int(channel["preamp"]) if header["version"] >= 102 else 1000
    full_range, bits = (
        (header["range_mv"], header["bits"]) if header["version"] >= 103 else (5e3, 12)
    )
    divisor = 2.0 ** (int(bits) - 1) * int(channel["gain"]) * preamp

    def read(first: int, last: int) -> NDArray[np.int16]:
        low, high = np.searchsorted(firsts, [first, last - 1], side="right")
        pieces = []
        with path.open("rb", buffering=0) as file:
            for block in range(low - 1, high):
                file.seek(positions[block] + _BLOCK.itemsize)
                pieces.append(file.read(2 * counts[block]))
        skipped = first - firsts[low - 1]
        return np.frombuffer(b"".join(pieces), "<i2")[skipped : skipped + last - first, None]

    volts = 1e-3 * float(full_range) / divisor if divisor else None
    segments = join_blocks(place, times, counts, rate)
    description = f"Continuous channels of {path.name}."
    return [Signal([Channel(name, None, volts)], rate, segments, read, description)]
