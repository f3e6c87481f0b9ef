"""What Neuralynx's Cheetah stores beside the spikes: events, position and .ncs signals.

Neo's reader is not used: it reads no position, and with its import takes over twice as long.
"""

import re
import zipfile
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import RECOPY, ConversionError
from cofire_converters.formats.binary import count_records, layout, read_array
from cofire_converters.metadata import Metadata
from cofire_converters.session import Channel, Position, Session, Signal
from cofire_converters.side_files import side_file
from cofire_converters.signals import join_blocks, side_by_side, wants_lfp
from cofire_converters.text.decoding import files_ending, header_text, tetrode_in

HEADER_BYTES = 16384
TICKS = 1e6
_RECORDS_PER_READ = 8192
_SAMPLES_PER_RECORD = 512
_EVENT = layout(184, time=("<u8", 6), text=("S128", 56))
_FRAME = layout(1828, time=("<u8", 6), xy=("2<i4", 1616))
_CLOCK = layout(1044, time=("<u8", 0), rate=("<u4", 12), count=("<u4", 16))
_SAMPLES = layout(1044, values=(f"{_SAMPLES_PER_RECORD}<i2", 20))
_OPENED = (
    r"-TimeCreated (?P<Y>\d{4})/(?P<M>\d+)/(?P<D>\d+) (?P<h>\d+):(?P<m>\d+):(?P<s>\d+)",
    r"Time Opened\D+(?P<M>\d+)/(?P<D>\d+)/(?P<Y>\d{4})\D+(?P<h>\d+):(?P<m>\d+):(?P<s>\d+)",
)


def add_companions(session: Session, source: Path, metadata: Metadata) -> None:
    """Add the events, position and signals of a folder, or the one such file that `source` is."""
    for file in files_ending(source, ".nev"):
        with side_file(session, file, "a Neuralynx event file"):
            _add_events(session, file)
    videos = files_ending(source, ".nvt") or [
        file for file in files_ending(source, ".zip") if re.search(r"vt\d*$", file.stem, re.I)
    ]
    if videos:
        with side_file(session, videos[0], "a Neuralynx video tracker file"):
            session.position = _read_position(videos[0])
    if len(videos) > 1 and session.position:
        session.files |= {*videos}
        session.notices.append(f"Of several video files, position is from {videos[0].name}.")
    files = files_ending(source, ".ncs")
    if files and wants_lfp(metadata):
        signals = []
        for file in files:
            with side_file(session, file, "a Neuralynx .ncs file"):
                signals += _read_signal(session, file)
        session.lfp = side_by_side(signals, session, metadata)


def read_header(session: Session, path: Path) -> str:
    """A file's text header. The earliest date in one is the session's."""
    text = read_array(path, "u1", HEADER_BYTES, 0).tobytes().replace(b"\0", b"").decode("latin-1")
    if "neuralynx" not in text.casefold():
        raise ConversionError(f"{path}: has no Neuralynx header. {RECOPY}")
    session.running_clock = True
    for pattern in _OPENED:
        if opened := re.search(pattern, text):
            year, month, day, hour, minute, second = (int(opened[part]) for part in "YMDhms")
            with suppress(ValueError):
                moment = datetime(year, month, day, hour, minute, second)
                if moment >= session.facts.get("session_start_time", datetime.max):
                    continue
                session.facts["session_start_time"] = moment
                session.start_time_caveat = (
                    f"The start time is when {path.name} was opened, with UTC as a placeholder for "
                    "the zone."
                )
    return text


def read_fields(path: Path, record: np.dtype[Any]) -> dict[str, NDArray[Any]]:
    """The fields of all records, without ever holding the rest of each record in memory."""
    count = count_records(path, HEADER_BYTES, record.itemsize)
    with path.open("rb") as file:
        return _stream_fields(file, record, count)


def _stream_fields(file: IO[bytes], record: np.dtype[Any], count: int) -> dict[str, NDArray[Any]]:
    fields = {name: np.empty(count, record[name]) for name in record.names or ()}
    file.read(HEADER_BYTES)
    for first in range(0, count, _RECORDS_PER_READ):
        records = np.frombuffer(file.read(_RECORDS_PER_READ * record.itemsize), record)
        for name, values in fields.items():
            values[first : first + _RECORDS_PER_READ] = records[name]
    return fields


def _add_events(session: Session, path: Path) -> None:
    read_header(session, path)
    events = read_fields(path, _EVENT)
    stretches, start = [], None
    by_text: dict[str, list[float]] = {}
    for time, raw in zip((events["time"] / TICKS).tolist(), events["text"], strict=True):
        text = header_text(raw)
        by_text.setdefault(text, []).append(time)
        if text.casefold() == "starting recording":
            start = time
        elif text.casefold() == "stopping recording" and start is not None and time > start:
            stretches.append((start, time))
            start = None
    for text, times in by_text.items():
        session.events[text] = np.append(session.events.get(text, []), times)
    for stretch in stretches:
        label = f"recording{len(session.named_intervals) + 1}"
        session.named_intervals[label] = np.array([stretch])
    if len(stretches) > 1:
        session.notices.append(
            f"{path.name} shows {len(stretches)} stretches of recording with pauses between them, "
            "but not what they were. They are in the table named_intervals: choose epochs from "
            "them as in --pre recording1, or with --epochs."
        )


def _read_position(path: Path) -> Position:
    frames = _zipped_frames(path) if path.suffix.casefold() == ".zip" else read_fields(path, _FRAME)
    xy = frames["xy"].astype(np.float64)
    xy[xy[:, 0] == 0] = np.nan
    description = f"The tracked x and y from {path.name}. NaN marks a frame with no target."
    return Position(frames["time"] / TICKS, xy, description, "pixels")


def _zipped_frames(path: Path) -> dict[str, NDArray[Any]]:
    with zipfile.ZipFile(path) as archive:
        members = [
            member
            for member in archive.infolist()
            if member.filename.casefold().endswith(".nvt") and "__MACOSX" not in member.filename
        ]
        if len(members) != 1:
            raise ConversionError(f"{path}: holds {len(members)} .nvt files. Unpack the right one.")
        limits.check_count(path, members[0].file_size, limits.MAX_UNPACKED_BYTES, "unpacked bytes")
        count, rest = divmod(members[0].file_size - HEADER_BYTES, _FRAME.itemsize)
        if count < 0 or rest:
            raise ConversionError(f"{path}: its .nvt file ends in the middle of a frame. {RECOPY}")
        with archive.open(members[0]) as file:
            return _stream_fields(file, _FRAME, count)


def _read_signal(session: Session, path: Path) -> list[Signal]:
    header = read_header(session, path)
    records = read_fields(path, _CLOCK)
    counts = records["count"].astype(np.int64)
    if not counts.any():
        return []  # Cheetah writes a header for every channel, even one that is switched off
    if counts.max() > _SAMPLES_PER_RECORD:
        raise ConversionError(
            f"{path}, record {counts.argmax() + 1:,}: claims {counts.max():,} samples, but can "
            f"hold {_SAMPLES_PER_RECORD}. {RECOPY}"
        )
    nominal = limits.check_rate(path, _setting(header, "SamplingFrequency") or records["rate"][0])
    rate = _true_rate(records["time"], counts, nominal)
    volts = _setting(header, "ADBitVolts")
    if volts and re.search(r"-InputInverted\s+True", header, re.I):
        volts = -volts
    firsts = np.cumsum(counts) - counts

    def read(first: int, last: int) -> NDArray[np.int16]:
        low, high = np.searchsorted(firsts, [first, last - 1], side="right") - [1, 0]
        block = read_array(path, _SAMPLES, high - low, HEADER_BYTES + low * _SAMPLES.itemsize)
        values = block["values"][np.arange(_SAMPLES_PER_RECORD) < counts[low:high, None]]
        return values[first - firsts[low] : last - firsts[low], None]

    segments = join_blocks(path, records["time"] / TICKS, counts, rate)
    channel = Channel(path.stem, tetrode_in(path.stem), volts)
    return [Signal([channel], rate, segments, read, "Neuralynx .ncs channels.")]


def _setting(header: str, name: str) -> float | None:
    match = re.search(rf"-{name}\s+(\d+\.?\d*(e[+-]?\d{{1,2}})?)", header, re.I)
    return float(match[1]) if match else None


def _true_rate(ticks: NDArray[Any], counts: NDArray[np.int64], nominal: float) -> float:
    """The stated rate, unless the timestamps drift from it, as those of older systems do."""
    steps = np.diff(ticks.astype(np.float64)) / TICKS
    excess = steps - counts[:-1] / nominal
    near = np.abs(excess) < 0.02 * steps
    if not near.any():
        return nominal
    near &= np.abs(excess - np.median(excess[near])) < max(0.5 / nominal, 1e-4)
    if abs(excess[near].sum()) < 0.5 / nominal:
        return nominal
    return float(counts[:-1][near].sum() / steps[near].sum())
