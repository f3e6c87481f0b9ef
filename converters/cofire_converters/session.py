"""What a format's reader hands to the builder: plain arrays, with all times in seconds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeAliasType

from cofire_converters import limits
from cofire_converters.errors import nearest
from cofire_converters.metadata import Metadata
from cofire_converters.text.decoding import normal_name
from ndx_cofire import names
from ndx_cofire.curation import Kind

Floats = TypeAliasType("Floats", NDArray[np.float64])
Columns = dict[str, tuple[str, Any]]  # name -> description, one value per row
PLACEHOLDER_YEAR = names.PLACEHOLDER_YEAR


class Gap(Enum):
    """A fact about the session that the source lacks. No result depends on it."""

    ABSENT = auto()
    PLACEHOLDER = auto()


@dataclass
class Unit:
    times: Floats
    id: int | None = None  # None: units are numbered from 1 in their order
    group: str | None = None  # the tetrode or shank
    columns: dict[str, Any] = field(default_factory=dict)  # described in build.UNIT_COLUMNS
    kind: Kind = Kind.UNKNOWN  # by its labels
    peak_channel: int | None = None  # from 0; the one on which its spikes are largest


@dataclass
class Channel:
    name: str
    group: str | None = None
    volts_per_count: float | None = None
    region: str | None = None  # where it differs from channel to channel of a group
    unit: str = "volts"  # what that gain gives; an accelerometer may have another


@dataclass
class Signal:
    """Channels on one clock, read a piece at a time while the NWB file is written."""

    channels: list[Channel]
    rate: float
    segments: list[tuple[float, int]]  # start and number of samples of each stretch without a gap
    read: Callable[[int, int], NDArray[Any]]  # samples [first, last) as (samples, channels)
    description: str
    dtype: type = np.int16

    @property
    def n_samples(self) -> int:
        return sum(count for _, count in self.segments)


@dataclass(frozen=True)
class SortedFile:
    """An entry in a sorter's list of what it read."""

    path: str  # as the sorter noted it
    stream: str | None = None  # if the path is a folder: the stream whose files in it were read
    segment: int | None = None  # if only one of those was


@dataclass
class SampleClock:
    """How a sorter's count of samples, from the first of its recording, became spike times."""

    rate: float
    start: float = 0.0
    duration: float | None = None  # of the recording that was sorted
    files: tuple[SortedFile, ...] = ()  # of that recording, in the order in which they were read
    vouched: bool = False  # the user gave those
    folder: Path | None = None  # near which to look for them
    synchronised: bool = False  # the rate and start were fitted to another device's clock
    obstacle: str | None = None  # why no signal can be put on this clock


@dataclass
class Position:
    times: Floats
    xy: Floats
    description: str
    unit: str | None = None


@dataclass
class Session:
    source: Path
    name: str
    format_title: str
    units: list[Unit] = field(default_factory=list)
    resolution: float | None = None
    observed: Floats | None = None  # when every unit was recorded, if the source says
    epochs: dict[str, Floats] = field(default_factory=dict)
    epoch_origin: str = ""
    sleep: dict[str, Floats] = field(default_factory=dict)
    sleep_origin: str = ""
    ripples: Floats | None = None  # start, stop, peak
    ripple_origin: str = ""
    named_intervals: dict[str, Floats] = field(default_factory=dict)
    events: dict[str, Floats] = field(default_factory=dict)
    trials: tuple[Floats, Columns] | None = None
    position: Position | None = None
    lfp: Signal | None = None
    body_signals: dict[str, Signal] = field(default_factory=dict)  # EMG and accelerometer
    sample_clock: SampleClock | None = None
    regions: dict[str, str] = field(default_factory=dict)  # by group
    explores: bool = False  # whether the task is exploration, with an early and a late window
    facts: dict[str, Any] = field(default_factory=dict)  # by metadata key, which overrides them
    start_time_caveat: str | None = None  # told unless the metadata give the start time
    running_clock: bool = False  # whether the clock had been running before the session started
    files: set[Path] = field(default_factory=set)  # those that were read, or said to be left out
    notices: list[str] = field(default_factory=list)
    gaps: dict[str, Gap] = field(default_factory=dict)  # by the notice that tells of each


def split_by_label(
    place: Path, times: Floats, labels: NDArray[Any]
) -> Iterator[tuple[Any, Floats]]:
    """Each distinct label, in order, with its times."""
    order = np.argsort(labels, kind="stable")
    distinct, firsts = np.unique(labels[order], return_index=True)
    limits.check_count(place, len(distinct), limits.MAX_UNITS, "units")
    return zip(distinct.tolist(), np.split(times[order], firsts[1:]), strict=False)


def leave_out(
    session: Session, units: list[Unit], kind: str, setting: str, metadata: Metadata
) -> None:
    """Drop these units and say so, unless the metadata's `setting` asks to keep them."""
    if metadata.get(setting) or not units:
        return
    dropped = set(map(id, units))
    session.units = [unit for unit in session.units if id(unit) not in dropped]
    session.notices.append(
        f"Left out {len(units)} {kind} cluster{'s' * (len(units) > 1)} with "
        f"{sum(len(unit.times) for unit in units):,} spikes. To keep such clusters, set "
        f"`{setting}: true` in the metadata file."
    )


def given_intervals(session: Session, metadata: Metadata, key: str, label: str) -> Floats:
    """The intervals under `key` and `label` in the metadata, as times or by their names."""
    given = metadata.get(key)[label]
    if isinstance(given, np.ndarray):
        return given
    by_name = {normal_name(name): rows for name, rows in session.named_intervals.items()}
    for name in given:
        if normal_name(name) not in by_name:
            hint = nearest(name, session.named_intervals) if by_name else "Give [start, stop]."
            raise metadata.error((key, label), f"the source has no interval named {name!r}. {hint}")
    return np.concatenate([by_name[normal_name(name)] for name in given])


def source_name(source: Path) -> str:
    """The name of a recording that is one file or one folder."""
    return source.resolve().name if source.is_dir() else source.stem


def imported_from(*paths: Path) -> str:
    """The origin of annotations that were read from these files."""
    return "imported from " + " and ".join(printable(path.name) for path in paths)


def printable(text: str) -> str:
    """Text that HDF5 can store, even from a file name or a header in an unknown encoding."""
    return text.replace("\0", "").encode(errors="replace").decode()


def note_gap(session: Session, gap: Gap, notice: str) -> None:
    session.notices.append(notice)
    session.gaps[notice] = gap
