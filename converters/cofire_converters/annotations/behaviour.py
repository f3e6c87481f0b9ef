"""Position from a table or a pose tracker's file, with a time for each frame."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cofire_converters import limits
from cofire_converters.annotations import pose
from cofire_converters.annotations.intervals import Columns
from cofire_converters.errors import ConversionError, reading
from cofire_converters.session import Floats
from cofire_converters.text import numerals
from cofire_converters.text.containers import listed, one_table
from cofire_converters.text.headings import heading
from cofire_converters.text.times import TimeBase

_LENGTH_UNIT = re.compile(
    r"[(\[]\s*([^()\[\]]+?)\s*[)\]]$|[ _./]([cm]?m|px|pix|pixels?|(?:centi)?met(?:er|re)s?)$", re.I
)
_AXIS = re.compile(r"(.*?)(?:(?<![a-z])|(?<=pos)|(?<=position))([xy])((?:pos|coord|(?![a-z])).*)")
_NO_PLACE = re.compile(r"speed|vel|accel|direction|heading|likel|confid|err|^y$")
_LARGE = 1 << 20  # bytes, from which a plain CSV file is read without the general reader
_CHUNK_ROWS = 200_000


@dataclass(frozen=True)
class Frames:
    """What is said of a video: its `rate` in Hz and `start` in seconds, or a file of `times`."""

    rate: float | None = None
    start: float | None = None
    times: Path | None = None
    individual: str | None = None


@dataclass(frozen=True)
class Track:
    """`values` has one column or two. `unit` is that of length, or empty."""

    times: Floats
    values: Floats
    unit: str


@np.errstate(over="ignore", invalid="ignore")
def read_position(path: Path, base: TimeBase, frames: Frames, notices: list[str]) -> Track:
    """The position in the order of the file, with NaN for lost frames."""
    _check(frames)
    is_counted = frames.rate is not None or frames.times is not None
    if pose.is_pose_file(path):
        if not is_counted:
            raise ConversionError(f"{path}: counts frames, and has no times. {_GIVE_FRAMES}")
        numbers, values = pose.read_pose(path, frames.individual, notices)
        track = Track(numbers, values, "pixels")
    elif frames.individual is not None:
        raise ConversionError(f"{path}: names no animals. Leave out --individual.")
    elif is_counted:
        track = _from_table(path, base, True, notices)
    else:
        track = _from_plain_csv(path, base, notices) or _from_table(path, base, False, notices)
    if not np.isfinite(track.values).all(axis=1).any():
        raise ConversionError(f"{path}: the animal is tracked in no frame. Check the tracking.")
    if is_counted:
        return replace(track, times=_frame_times(path, track.times, base, frames, notices))
    return track


_GIVE_FRAMES = (
    "Give --frame-times with a table of each frame's time, or --frame-rate, with --frame-start "
    "if the video began after the recording's time 0."
)


def _check(frames: Frames) -> None:
    if frames.rate is not None and frames.times is not None:
        raise ConversionError("--frame-rate and --frame-times both time the frames. Give one.")
    if frames.rate is not None and not 0 < frames.rate < np.inf:
        raise ConversionError(f"--frame-rate is {frames.rate:g}. Give the frames per second.")
    if frames.start is not None and (frames.rate is None or not np.isfinite(frames.start)):
        raise ConversionError("--frame-start takes seconds, and needs --frame-rate. Give both.")


def _frame_times(
    path: Path, numbers: Floats, base: TimeBase, frames: Frames, notices: list[str]
) -> Floats:
    if frames.times is None:
        start = frames.start or 0.0
        notices.append(
            f"{path.name}: frame 0 is put at {start:g} s, and no frame taken as dropped."
        )
        return start + numbers / (frames.rate or 1.0)
    table = one_table(frames.times, "frame times", [])
    columns = Columns(table, base)
    column = columns.named("time")
    if column is None and len(columns.free) != 1:
        raise ConversionError(f"{table.place}: name the column with the frames' times time.")
    times = columns.times(columns.free[0] if column is None else column, "time")
    columns.report()
    notices += dict.fromkeys(table.notices)
    needed = int(numbers.max()) + 1
    # SLEAP leaves out the last frames if they show no animal.
    if len(times) < needed or (len(times) > needed and not pose.is_hdf5(path)):
        raise ConversionError(
            f"{table.place}: has {len(times)} times, but {path.name} has {needed} frames. Give "
            "one time for each frame."
        )
    if len(times) > needed:
        notices.append(f"{path.name}: has no pose for the last {len(times) - needed} frame times.")
    return times[numbers.astype(np.int64)]


def _from_table(path: Path, base: TimeBase, is_counted: bool, notices: list[str]) -> Track:
    """With `is_counted`, the times are frame numbers."""
    table = one_table(path, "position", [lambda name, _: bool(re.search("pos|xy", name, re.I))])
    columns = Columns(table, base)
    time = columns.named("time")
    titles = {at: table.heading(at).text for at in columns.free}
    if not any(titles.values()) and not is_counted and len(titles) in (2, 3):
        time, *places = titles
        table.note(f"its columns are taken as time, {'x and y' if places[1:] else 'and place'}.")
    else:
        places = _places(table.place, {at: title for at, title in titles.items() if at != time})
    if not is_counted:
        if time is None or (table.heading(time).unit == numerals.SAMPLES and not base.unit):
            raise ConversionError(f"{table.place}: has no column named time. {_GIVE_FRAMES}")
        times = columns.times(time, "time")
    elif time is None:
        times = np.arange(len(table), dtype=np.float64)
    elif table.heading(time).unit == numerals.SAMPLES:
        times = table.integers(time, "frame", 0, 2**31).astype(np.float64)
    else:
        raise ConversionError(
            f"{table.place}: has times of its own. Leave out --frame-rate and --frame-times."
        )
    values = np.column_stack([table.numbers(at, "position", optional=True) for at in places])
    columns.take(time, *places)
    columns.report()
    notices += dict.fromkeys(table.notices)
    return Track(times, values, _unit(table.place, [titles[at] for at in places]))


def _places(place: str, titles: dict[int, str]) -> list[int]:
    """The columns of x and y, or the only one that can be the place along a track."""
    names = {
        at: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _LENGTH_UNIT.sub("", title)).strip().casefold()
        for at, title in titles.items()
    }
    axes = {
        (match[1], match[3], match[2]): at
        for at, name in names.items()
        if (match := _AXIS.fullmatch(name)) and (name == "y" or not _NO_PLACE.search(name))
    }
    pairs = {
        (before, after): [at, axes[before, after, "y"]]
        for (before, after, axis), at in axes.items()
        if axis == "x" and (before, after, "y") in axes
    }
    if ("", "") in pairs or len(pairs) == 1:
        return pairs.get(("", "")) or next(iter(pairs.values()))
    single = [at for at, name in names.items() if not _NO_PLACE.search(name)]
    named = [at for at in single if re.search("^x$|pos|^lin", names[at])]
    if not pairs and len(named or single) == 1:
        return named or single
    raise ConversionError(
        f"{place}: it is not clear which columns hold the position. Name them time, x and y in a "
        "header line, or time and position for the place along a track."
    )


def _unit(place: str, titles: Sequence[str]) -> str:
    units = {match[1] or match[2] for title in titles if (match := _LENGTH_UNIT.search(title))}
    if len(units) > 1:
        raise ConversionError(f"{place}: x and y are in {' and '.join(sorted(units))}. Use one.")
    return units.pop() if units else ""


def _plain_layout(path: Path) -> tuple[dict[int, str], int]:
    """The titles and the number of rows, or no titles unless the file is large and regular."""
    with reading(path, "a table"), path.open("rb") as file:
        first = file.readline(1000).removeprefix(b"\xef\xbb\xbf")
        if path.stat().st_size < _LARGE or not re.fullmatch(rb'[\w ,"()\[\]./]+\r?\n', first):
            return {}, 0
        n_rows, n_commas, last = 0, 0, b"\n"
        while block := file.read(_LARGE):
            n_rows += block.count(b"\n")
            n_commas += block.count(b",")
            last = block
    n_rows += not last.endswith(b"\n")
    titles = dict(enumerate(title.strip(' "\r\n') for title in first.decode().split(",")))
    return titles if n_commas == n_rows * (len(titles) - 1) else {}, n_rows


def _from_plain_csv(path: Path, base: TimeBase, notices: list[str]) -> Track | None:
    """A large file of a header and plain numbers. Any doubt is left to the general reader."""
    titles, n_rows = _plain_layout(path)
    timed = [at for at, title in titles.items() if heading(title).role == "time"]
    timed = [at for at in timed if heading(titles[at]).unit != numerals.SAMPLES]
    if len(timed) != 1:
        return None
    name = heading(titles.pop(timed[0]))
    try:
        places = _places(str(path), {at: title for at, title in titles.items() if title})
        ticks = numerals.ticks_per_second(name.unit or base.unit or "s")
        times, values = _numbers(path, n_rows, timed[0], places)
    except ValueError:
        return None
    times /= ticks
    if name.unread or np.isinf(values).any() or not np.ptp(times) <= limits.MAX_SPAN:
        return None
    if unused := [repr(title) for at, title in titles.items() if title and at not in places]:
        notices.append(f"{path.name}: did not use {listed(unused)}.")
    return Track(times, values, _unit(str(path), [titles[at] for at in places]))


def _numbers(path: Path, n_rows: int, time: int, places: list[int]) -> tuple[Floats, Floats]:
    """Read in pieces, so that the numbers are in memory only once."""
    import pandas as pd

    times, values, row = np.full(n_rows, np.nan), np.empty((n_rows, len(places))), 0
    options = {"header": None, "skiprows": 1, "dtype": np.float64, "chunksize": _CHUNK_ROWS}
    with pd.read_csv(path, usecols=[time, *places], **options) as pieces:
        for piece in pieces:
            rows = slice(row, row := row + len(piece))
            times[rows], values[rows] = piece[time], piece[places]
    return times, values
