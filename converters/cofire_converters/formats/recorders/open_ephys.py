"""Open Ephys recordings in the binary format.

Neo's reader is not used: it overlooks lost samples, and fails without the samples' numbers.
"""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import RECOPY, ConversionError, note_read, reading
from cofire_converters.formats.binary import count_records, read_interleaved
from cofire_converters.formats.recorders.pieces import SAME_TIME, Piece, with_restarts
from cofire_converters.formats.recorders.streams import (
    SPIKE_BAND,
    Device,
    Stream,
    channel_in,
    in_sequence,
    stream_of,
)
from cofire_converters.signals import WIDE_BAND_RATE
from cofire_converters.text.decoding import natural_order, read_text

_TITLE = "an Open Ephys recording"
_NUMBERS_PER_READ = 2**22
_MOST_JUMPS = 10_000  # numbers that jump more often are damaged


def devices(structures: Sequence[Path]) -> list[Device]:
    """A device for each probe or board, over all these recordings."""
    by_probe: dict[tuple[str, str], dict[Path, list[Stream]]] = {}
    for structure in sorted(dict.fromkeys(structures), key=natural_order):
        with reading(structure, _TITLE):
            text = read_text(structure, max_bytes=16 * limits.MAX_SETTINGS_BYTES)
            entries = {e["folder_name"].split("/")[0]: e for e in json.loads(text)["continuous"]}
            for name in sorted(entries, key=natural_order):
                file = structure.parent / "continuous" / name / "continuous.dat"
                if file.is_file() and (streams := _streams(structure, file, entries[name])):
                    probe = re.sub(r"-(AP|LFP)$", "", name)
                    older = re.fullmatch(r"(.*Neuropix.*\.)(\d+)", name)  # numbers bands in turn
                    if older and streams[0].rate <= WIDE_BAND_RATE:
                        probe = f"{older[1]}{int(older[2]) - 1}"
                    node = structure.absolute().parent.parent.parent.name
                    key = node * node.startswith("Record"), probe
                    by_probe.setdefault(key, {}).setdefault(structure, []).extend(streams)
    return [_device(probe, list(parts.values())) for (_, probe), parts in by_probe.items()]


def _device(probe: str, recordings: list[list[Stream]]) -> Device:
    streams = in_sequence(recordings[0][0].pieces[0].file.parent, recordings)
    files = list(dict.fromkeys(piece.file for stream in streams for piece in stream.pieces))
    fastest = max(streams, key=lambda stream: stream.rate)
    slow = [stream for stream in streams if stream.rate <= WIDE_BAND_RATE]
    obstacle = _set_acquisitions(streams, f" on the clock of {probe}" * _drifts(fastest.pieces[-1]))
    path = next((file for file in files if file.parent.name.endswith("-LFP")), files[0]).parent
    return Device(
        path,
        _TITLE,
        slow or streams,
        files,
        fastest.rate if fastest.rate > WIDE_BAND_RATE else None,
        SPIKE_BAND if path.name.endswith("-AP") else None,
        counted=fastest.pieces,
        decimated=path.name.endswith("-LFP") and fastest.rate <= WIDE_BAND_RATE,
        obstacle=obstacle,
    )


def _set_acquisitions(streams: list[Stream], clock: str) -> str | None:
    """Say which pieces of a probe's bands share a clock. Returns why that cannot be known."""
    # Bands that lack their numbers can only be taken to start together.
    unnumbered = {p.file.parents[2] for s in streams for p in s.pieces if not p.acquisition}
    for stream in streams:
        stream.pieces = with_restarts(
            [
                replace(p, first=p.offset, acquisition=str(p.file.absolute().parents[2]))
                if p.file.parents[2] in unnumbered
                else replace(p, acquisition=p.acquisition + clock)
                for p in stream.pieces
            ]
        )
    if unnumbered and np.ptp([stream.n_samples / stream.rate for stream in streams]) > SAME_TIME:
        return "its bands differ in length, and sample_numbers.npy is missing or damaged"
    if len({frozenset(piece.acquisition for piece in s.pieces) for s in streams}) > 1:
        return "the samples' numbers start again in only one of its bands"
    return None


def _streams(structure: Path, file: Path, entry: dict[str, Any]) -> list[Stream]:
    """The channels of the headstage, and apart from them the board's analog inputs."""
    rate, rows = limits.check_rate(structure, float(entry["sample_rate"])), entry["channels"]
    limits.check_count(structure, len(rows), limits.MAX_CHANNELS, "channels")
    pieces = _pieces(file, count_records(file, 0, 2 * len(rows)), rate)
    kinds: dict[bool, list[int]] = {False: [], True: []}
    channels = []
    for column, row in enumerate(rows):
        name, gain = str(row["channel_name"]), float(row["bit_volts"])
        if not isfinite(gain):
            raise ConversionError(f"{structure}: a channel's gain is no number. {RECOPY}")
        channels.append(channel_in(name, row["units"] or ("V" if "ADC" in name else "uV"), gain))
        if "SYNC" not in name:
            kinds["ADC" in name].append(column)

    def stream(kept: list[int]) -> Stream:
        def read(columns: Sequence[int], first: int, last: int) -> NDArray[Any]:
            chosen = [kept[column] for column in columns]
            return read_interleaved(file, "<i2", 0, len(rows), chosen, first, last)

        return stream_of([channels[column] for column in kept], rate, pieces, read)

    return [stream(kept) for kept in kinds.values() if kept]


def _column(path: Path, kinds: str) -> NDArray[Any] | None:
    if not path.is_file():
        return None
    note_read(path)
    with reading(path, "a NumPy array of numbers"):
        values = np.lib.format.open_memmap(path, mode="r")
    return values if values.ndim == 1 and values.dtype.kind in kinds and len(values) else None


def _pieces(file: Path, n_samples: int, rate: float) -> list[Piece]:
    """A piece from each jump in the samples' numbers. Without them, it has no acquisition."""
    unnumbered = [Piece(file, 0, n_samples, 0, rate)]
    path = file.with_name("sample_numbers.npy")
    # Before version 0.6, the numbers had the name that times in seconds have now.
    numbers = _column(path if path.is_file() else file.with_name("timestamps.npy"), "iu")
    if numbers is None:
        return unnumbered
    numbers, offsets = numbers[:n_samples], [0]
    for at in range(0, len(numbers), _NUMBERS_PER_READ):
        block = numbers[at : at + _NUMBERS_PER_READ + 1]
        if int(block[-1]) - int(block[0]) != len(block) - 1:  # spares reading gigabytes
            offsets += (at + 1 + np.flatnonzero(np.diff(block) != 1)[:_MOST_JUMPS]).tolist()
    firsts = numbers[offsets].tolist() if n_samples else [0]
    if len(offsets) > _MOST_JUMPS or max(map(abs, firsts)) > limits.MAX_SPAN * rate:
        return unnumbered
    experiment = file.absolute().parents[3].name or "experiment"
    return [
        Piece(file, offset, end - offset, first, rate, experiment)
        for offset, end, first in zip(offsets, [*offsets[1:], n_samples], firsts, strict=True)
    ]


def _drifts(piece: Piece) -> bool:
    """Whether the times that were synchronised with other devices depart from its numbers."""
    with suppress(ConversionError):
        times = _column(piece.file.with_name("timestamps.npy"), "f")
        if times is not None and 0 < (end := piece.offset + piece.n_samples) <= len(times):
            return not abs(float(times[end - 1]) - piece.stop + 1 / piece.rate) <= SAME_TIME
    return False
