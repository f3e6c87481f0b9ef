"""Epochs, sleep stages, ripples and exploration windows as NWB tables that state their origin.

Intervals are (n, 2) arrays of start and stop in seconds, and rows are stored in order of start.
A `*_table` function only builds its table; the matching `add_*` also puts it in an NWBFile.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from hdmf.common import VectorData, VectorIndex
from numpy.typing import ArrayLike, NDArray
from pynwb import NWBFile
from pynwb.epoch import TimeIntervals

from ndx_cofire import names

WINDOW_DURATION = 100.0  # seconds


def interval_table(
    name: str,
    description: str,
    intervals: ArrayLike,
    columns: Mapping[str, tuple[str, Any]] | None = None,
    *,
    tags: Sequence[str] | None = None,
    origin: str | Sequence[str] | None = None,
) -> TimeIntervals:
    """A table of intervals. `columns` maps a name to its description and one value per row."""
    bounds = _bounds(intervals)
    order = np.argsort(bounds[:, 0], kind="stable")

    def column(column_name: str, meaning: str, values: Any) -> VectorData:
        data = np.asarray(values)
        if len(data) != len(bounds):
            raise ValueError(f"{column_name} has {len(data)} values for {len(bounds)} intervals")
        if data.dtype.kind in "US":
            data = data.astype(object)
        return VectorData(name=column_name, description=meaning, data=data[order])

    built = [
        column("start_time", "Start, in seconds.", bounds[:, 0]),
        column("stop_time", "End, in seconds.", bounds[:, 1]),
    ]
    if tags is not None:
        tag_data = column("tags", "What the interval is.", np.array(tags, dtype=object))
        tag_data.transform(lambda data: data.tolist())
        ends = list(range(1, len(bounds) + 1))
        built += [tag_data, VectorIndex(name="tags_index", data=ends, target=tag_data)]
    built += [column(key, *described) for key, described in (columns or {}).items()]
    if origin is not None:
        origins = [origin] * len(bounds) if isinstance(origin, str) else origin
        meaning = "Where the row came from: imported, or detected and how."
        built.append(column(names.ORIGIN_COLUMN, meaning, np.array(origins, dtype=object)))
    return TimeIntervals(
        name=name, description=description, columns=built, id=np.arange(len(bounds))
    )


def epochs_table(
    epochs: Mapping[str, ArrayLike],
    origin: str | Mapping[str, str],
    source_names: Mapping[str, Sequence[str]] | None = None,
) -> TimeIntervals:
    """The epochs table, from the intervals of each tag. The origin may differ by tag.

    `source_names` has a name for each interval of a tag, and is stored if any differs from it.
    """
    columns = {}
    if source_names and any(set(labels) != {tag} for tag, labels in source_names.items()):
        called = [
            name
            for tag, rows in epochs.items()
            for name in source_names.get(tag) or [tag] * len(_bounds(rows))
        ]
        columns[names.SOURCE_NAME_COLUMN] = ("What the source calls the epoch.", called)
    description = "Parts of the recording, named by their tags."
    return _tagged_table("epochs", description, epochs, origin, columns)


def sleep_stages_table(
    intervals: ArrayLike, stages: Sequence[str], origin: str, confidence: ArrayLike | None = None
) -> TimeIntervals:
    """The table of scored bouts, with one stage (nrem, rem or wake) for each interval."""
    unknown = set(stages) - {names.NREM, names.REM, names.WAKE}
    if unknown:
        raise ValueError(f"Stages must be nrem, rem or wake, not {sorted(unknown)}")
    labels = np.array([str(stage) for stage in stages], dtype=object)
    columns: dict[str, tuple[str, Any]] = {
        names.STAGE_COLUMN: ("The stage: nrem, rem or wake.", labels)
    }
    if confidence is not None:
        meaning = "The scorer's probability of the stage, averaged over the bout."
        columns[names.CONFIDENCE_COLUMN] = meaning, confidence
    return interval_table(
        names.SLEEP_STAGES,
        f"Bouts of sleep and wake. Time outside them is unscored. Origin: {origin}",
        intervals,
        columns,
        origin=origin,
    )


def down_states_table(intervals: ArrayLike, origin: str) -> TimeIntervals:
    """The table of down states. They are many, so only its description states the origin."""
    description = f"Brief silences of the cortical population in NREM. Origin: {origin}"
    return interval_table(names.DOWN_STATES, description, intervals)


def ripples_table(intervals: ArrayLike, peak_times: ArrayLike, origin: str) -> TimeIntervals:
    """The table of ripples. A peak that the source does not give is NaN."""
    peaks = np.asarray(peak_times, dtype=np.float64)
    return interval_table(
        names.RIPPLES,
        f"Sharp-wave ripples. Origin: {origin}",
        intervals,
        {names.PEAK_COLUMN: ("Time of the ripple's peak, in seconds.", peaks)},
        origin=origin,
    )


def exploration_windows(
    exploration: ArrayLike, duration: float = WINDOW_DURATION
) -> dict[str, NDArray[np.float64]]:
    """The first and last `duration` seconds of exploration, or nothing if they would overlap.

    Only time inside the intervals counts, so a window that spans a pause has several pieces.
    """
    bounds = _bounds(exploration)
    bounds = bounds[np.argsort(bounds[:, 0])]
    if np.diff(bounds).sum() < 2 * duration:
        return {}

    def first_seconds(pieces: NDArray[np.float64]) -> NDArray[np.float64]:
        lengths = pieces[:, 1] - pieces[:, 0]
        remaining = duration - (np.cumsum(lengths) - lengths)
        stops = np.minimum(pieces[:, 1], pieces[:, 0] + remaining)
        return np.column_stack([pieces[:, 0], stops])[remaining > 1e-9]

    late = -first_seconds(-bounds[::-1, ::-1])[::-1, ::-1]
    return {names.EARLY: first_seconds(bounds), names.LATE: late}


def exploration_windows_table(windows: Mapping[str, ArrayLike], origin: str) -> TimeIntervals:
    """The table of the intervals tagged early and late."""
    description = "The start (early) and the end (late) of exploration."
    return _tagged_table(names.WINDOWS, description, windows, origin)


def add_epochs(
    nwbfile: NWBFile, epochs: Mapping[str, ArrayLike], origin: str | Mapping[str, str]
) -> None:
    """Give a file that has no epochs those of `epochs_table`."""
    table = epochs_table(epochs, origin)
    if len(table):
        nwbfile.epochs = table


def add_sleep_stages(
    nwbfile: NWBFile, intervals: ArrayLike, stages: Sequence[str], origin: str
) -> None:
    """Add `sleep_stages_table`, unless it is empty."""
    _add_unless_empty(nwbfile, sleep_stages_table(intervals, stages, origin))


def add_ripples(nwbfile: NWBFile, intervals: ArrayLike, peak_times: ArrayLike, origin: str) -> None:
    """Add `ripples_table`, unless it is empty."""
    _add_unless_empty(nwbfile, ripples_table(intervals, peak_times, origin))


def add_exploration_windows(
    nwbfile: NWBFile, windows: Mapping[str, ArrayLike], origin: str
) -> None:
    """Add `exploration_windows_table`, unless it is empty."""
    _add_unless_empty(nwbfile, exploration_windows_table(windows, origin))


def _bounds(intervals: ArrayLike) -> NDArray[np.float64]:
    return np.asarray(intervals, dtype=np.float64).reshape(-1, 2)


def _tagged_table(
    name: str,
    description: str,
    tagged: Mapping[str, ArrayLike],
    origin: str | Mapping[str, str],
    columns: Mapping[str, tuple[str, Any]] | None = None,
) -> TimeIntervals:
    pieces = {tag: _bounds(intervals) for tag, intervals in tagged.items()}
    tags = [tag for tag, bounds in pieces.items() for _ in bounds]
    origins = origin if isinstance(origin, str) else [origin[tag] for tag in tags]
    intervals = np.concatenate([np.empty((0, 2)), *pieces.values()])
    return interval_table(name, description, intervals, columns, tags=tags, origin=origins)


def _add_unless_empty(nwbfile: NWBFile, table: TimeIntervals) -> None:
    if len(table):
        nwbfile.add_time_intervals(table)
