"""What a recorder's files hold, and the choice of LFP, EMG and accelerometer from it."""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import RECOPY, ConversionError, reading, shorten
from cofire_converters.formats.recorders.pieces import Piece, TimeMap, seamless
from cofire_converters.metadata import Metadata
from cofire_converters.session import Channel, Session, Signal
from cofire_converters.signals import (
    ACCELEROMETER,
    CHANNEL_KEYS,
    LFP,
    SLOWEST_LFP_RATE,
    WIDE_BAND_RATE,
    divide_channels,
)

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
_NOT_BRAIN = re.compile(
    r"(?<![a-z])(adc|aux|sync|ttl|(ai|xa|xd|ma|sy)\d|e[ck]g|eog|resp|temp(?!or)|activity"
    r"|signal ?str)",
    re.I,
)
SPIKE_BAND = "holds only the probe's spike band, whose filter takes out most of the LFP"
_SLOWEST_RATE = 1e-6
_VALUES_PER_READ = 2**22


Reader = Callable[[Sequence[int], int, int], NDArray[Any]]  # columns, first row, last row


@dataclass(eq=False)
class Stream:
    """Channels that were sampled together."""

    channels: list[Channel]
    rate: float
    pieces: list[Piece]  # in the order of its rows
    read: Reader
    field_channels: list[int]  # those that are LFP unless the user says otherwise
    tagged: dict[str, list[int]] = field(default_factory=dict)  # known as EMG or accelerometer
    dtype: type = np.int16

    @property
    def n_samples(self) -> int:
        return sum(piece.n_samples for piece in self.pieces)

    @property
    def segments(self) -> list[tuple[float, int]]:
        return [(round(piece.start, 9) + 0.0, piece.n_samples) for piece in self.pieces]


@dataclass
class Device:
    """The streams of one probe or amplifier, which share a clock."""

    path: Path  # names this device and no other
    title: str
    streams: list[Stream]
    files: list[Path]  # that a sorter may have been given
    sorted_rate: float | None = None  # of the samples that a sorter would count
    caveat: str | None = None  # why its channels make a poor LFP
    counted: list[Piece] = field(default_factory=list)  # by a sorter, if not the main stream
    decimated: bool = False  # a sorter counted an unknown whole number of samples for each of these
    obstacle: str | None = None  # why its streams cannot be placed against each other

    @property
    def sortable(self) -> list[Piece]:
        return self.counted or self.main.pieces

    @property
    def main(self) -> Stream:
        return max(self.streams, key=lambda stream: (bool(stream.field_channels), stream.rate))


def is_brain(name: str) -> bool:
    return not _NOT_BRAIN.search(name)


def channel_in(name: str, unit: str, gain: float) -> Channel:
    """A channel whose counts are `gain` of a unit."""
    if (unit := unit.strip()).casefold() in _VOLTS:
        return Channel(name, None, gain * _VOLTS[unit.casefold()])
    return Channel(name, None, gain if unit else None, unit=unit)


def stream_of(channels: list[Channel], rate: float, pieces: list[Piece], read: Reader) -> Stream:
    """A stream whose channels are told apart by their names and units."""
    brain = [i for i, c in enumerate(channels) if is_brain(c.name) and c.unit in ("volts", "")]
    # An Intan headstage has its accelerometer on three auxiliary inputs.
    auxiliary = [i for i, c in enumerate(channels) if re.search(r"AUX\d", c.name)]
    tagged = {ACCELEROMETER: auxiliary if len(auxiliary) % 3 == 0 else []}
    return Stream(channels, rate, pieces, read, brain if rate >= SLOWEST_LFP_RATE else [], tagged)


def neo_stream(io: Any, file: Path, index: int, segment: int = 0) -> Stream:
    """One stream of a Neo RawIO whose header is parsed."""
    rows = io.header["signal_channels"]
    rows = rows[rows["stream_id"] == io.header["signal_streams"][index]["id"]]
    gains, offsets, rate = rows["gain"], rows["offset"], rows["sampling_rate"][0]
    if not (np.isfinite(gains).all() and np.isfinite(offsets).all()):
        raise ConversionError(f"{io.source_name()}: a channel's gain is no number. {RECOPY}")
    # Samples stay 16-bit counts unless they have an offset, which NWB cannot hold by channel.
    middle = 2**15 * (rows["dtype"] == "uint16")
    counts = np.isin(rows["dtype"], ("int16", "uint16")).all() and np.allclose(
        offsets, -middle * gains, rtol=1e-9, atol=0
    )
    channels = [
        channel_in(str(row["name"]), str(row["units"]), float(row["gain"]) if counts else 1.0)
        for row in rows
    ]
    step = max(_VALUES_PER_READ // len(rows), 1)

    def read(columns: Sequence[int], first: int, last: int) -> NDArray[Any]:
        chosen = np.array(columns)
        raw = np.concatenate(
            [
                io.get_analogsignal_chunk(0, segment, at, min(at + step, last), index, chosen)
                for at in range(int(first), int(last), step)
            ]
        )
        if counts:
            return (raw - middle[chosen].astype(np.int32)).astype(np.int16)
        return (raw * gains[chosen] + offsets[chosen]).astype(np.float32)

    # A thermometer or the like may be slower than any signal that we keep.
    rate = float(rate) if _SLOWEST_RATE < rate <= 1 else limits.check_rate(io.source_name(), rate)
    first = float(io.get_signal_t_start(0, segment, index)) * rate
    piece = Piece(file, 0, int(io.get_signal_size(0, segment, index)), first, rate, str(file))
    stream = stream_of(channels, rate, [piece], read)
    return replace(stream, dtype=np.int16 if counts else np.float32)


def in_sequence(place: Path, parts: Sequence[Sequence[Stream]]) -> list[Stream]:
    """The streams of several recordings by one device, one recording after the other."""
    layouts = [[(stream.channels, stream.rate) for stream in part] for part in parts]
    if any(layout != layouts[0] for layout in layouts):
        raise ConversionError(
            f"{place}: its recordings differ in channels, gain or rate. Give one of them."
        )
    return [_joined(streams) for streams in zip(*parts, strict=True)]


def _joined(streams: Sequence[Stream]) -> Stream:
    read = _spliced([(stream.read, 0, stream.n_samples) for stream in streams])
    return replace(streams[0], pieces=[p for each in streams for p in each.pieces], read=read)


def _spliced(parts: Sequence[tuple[Reader, int, int]]) -> Reader:
    """A reader of these parts in turn, each of which is a reader, its first row and a count."""
    begins = list(accumulate((count for _, _, count in parts), initial=0))

    def read(columns: Sequence[int], first: int, last: int) -> NDArray[Any]:
        blocks = []
        while first < last:
            at = bisect_right(begins, first) - 1
            (source, row, _), stop = parts[at], min(last, begins[at + 1])
            blocks.append(source(columns, row + first - begins[at], row + stop - begins[at]))
            first = stop
        return np.concatenate(blocks)

    return read


def placed(stream: Stream, time_map: TimeMap) -> Stream:
    """The stream as the spikes' clock counts it, with a piece for each stretch without a gap."""
    rate = stream.rate * time_map.scale
    pieces: list[Piece] = []
    parts = []
    for (time, row, count), goes_on in seamless(time_map.runs(stream.pieces), rate):
        parts.append((stream.read, row, count))
        if goes_on:
            pieces[-1] = replace(pieces[-1], n_samples=pieces[-1].n_samples + count)
        else:
            pieces.append(Piece(stream.pieces[0].file, row, count, time * rate, rate))
    return replace(stream, rate=rate, pieces=pieces, read=_spliced(parts))


def add_signals(
    session: Session, device: Device, metadata: Metadata, most: int = limits.MAX_CHANNELS
) -> None:
    """Give the session the device's signals, and by default at `most` so many LFP channels."""
    streams = [stream for stream in device.streams if stream.n_samples]
    places = [(stream, i) for stream in streams for i in range(len(stream.channels))]
    labels = [stream.channels[i].name for stream, i in places]
    limits.check_count(device.path, len(labels), limits.MAX_CHANNELS, "channels")
    default = [at for at, (stream, i) in enumerate(places) if i in stream.field_channels]
    tagged = {
        kind: [at for at, (stream, i) in enumerate(places) if i in stream.tagged.get(kind, ())]
        for kind in CHANNEL_KEYS
    }
    kept: set[str] = set()
    divided = divide_channels(labels, metadata, default, tagged)
    for kind, chosen in divided.items():
        offers = [(s, [places[at][1] for at in chosen if places[at][0] is s]) for s in streams]
        if not (offers := [offer for offer in offers if offer[1]]):
            continue
        stream, columns = max(offers, key=partial(_merit, kind))
        kept |= {stream.channels[i].name for i in columns}
        if kind == LFP and len(columns) > most and not metadata.get(CHANNEL_KEYS[LFP]):
            step = -(-len(columns) // most)
            session.notices.append(
                f"The LFP holds one in {step} of the {len(columns)} channels. "
                "For all of them, set `lfp_channels: all` in the metadata file."
            )
            columns = columns[::step]
        signal = _signal(device, stream, columns)
        if kind == LFP:
            session.lfp = signal
        else:
            session.body_signals[kind] = signal
    offered = [at for chosen in divided.values() for at in chosen]
    offered = offered if metadata.get(CHANNEL_KEYS[LFP]) else list(range(len(labels)))
    if left := list(dict.fromkeys(labels[at] for at in offered if labels[at] not in kept)):
        session.notices.append(
            f"Left out these channels of {device.path.name}: {shorten(', '.join(left), 200)}. "
            f"Choose with {', '.join(CHANNEL_KEYS.values())} in the metadata file."
        )


def _merit(kind: str, offer: tuple[Stream, list[int]]) -> tuple[bool, int]:
    stream, columns = offer
    is_field = stream.rate <= WIDE_BAND_RATE and bool({*columns} & {*stream.field_channels})
    return kind == LFP and is_field, len(columns)


def _signal(device: Device, stream: Stream, columns: list[int]) -> Signal:
    def read(first: int, last: int) -> NDArray[Any]:
        with reading(device.path, device.title):
            return stream.read(columns, int(first), int(last))

    channels = [stream.channels[i] for i in columns]
    description = f"Channels of {device.path.name}, {device.title}."
    return Signal(channels, stream.rate, stream.segments, read, description, stream.dtype)
