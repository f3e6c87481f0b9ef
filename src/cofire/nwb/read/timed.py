"""Anything in a file that marks times, as rows of start and stop."""

import re
from collections.abc import Sequence

import numpy as np

from cofire.nwb.files.nodes import Node, series_times, text
from cofire.nwb.read.derived import SeriesTable, holds_labels
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.spikes.intervals import Intervals
from ndx_cofire import names

_MAX_LABELS = 200  # a column with more holds comments or ids, not kinds of interval
_STAGE_SERIES = re.compile(
    r"hypnogram|vigilance|(stat(e|us)|stage|scor(e|ing))s?(.?codes?)?$", re.IGNORECASE
)
_MOST_SAMPLES = 2_000_000  # a longer series of states is a digital input, too large to read unasked


def timed_nodes(nodes: Sequence[Node], scoring: str | None = None) -> list[Node]:
    """Interval tables, events tables, interval series, lists of events, and series of labels.

    A series of numbers counts if it is named like a scoring of sleep, or is the named `scoring`.
    """
    timed: list[Node] = []
    for node in nodes:
        if is_derived(node):
            continue
        if (
            {"start_time", "stop_time"} <= set(node.columns)
            or "timestamp" in node.columns
            or node.type in ("IntervalSeries", "Events")
        ):
            timed.append(node)
        elif holds_labels(node) or _may_hold_stages(node, scoring):
            timed.append(SeriesTable(node))
    return timed


def is_derived(node: Node) -> bool:
    """Whether this is cofire's table of movement, or its copy of a source's events."""
    is_named = node.name in (names.MOVEMENT, names.EVENTS)
    return is_named and text(node.attribute("description", "")).startswith(names.DERIVED_MARK)


def _may_hold_stages(node: Node, scoring: str | None) -> bool:
    named = scoring is not None and f"/{node.path}".endswith(f"/{scoring.strip('/')}")
    if node.columns or not (named or _STAGE_SERIES.search(node.name)):
        return False
    data = node.dataset("data")
    shape = np.shape(data) if isinstance(data, list | tuple) else getattr(data, "shape", None)
    return bool(shape and np.prod(shape[1:]) == 1 and (named or shape[0] <= _MOST_SAMPLES))


def bounds_of(node: Node) -> FloatArray:
    """Start and stop of each row. An event without a duration stops where it starts."""
    if "start_time" in node.columns:
        return np.column_stack([node.numbers("start_time"), node.numbers("stop_time")])
    if "timestamp" in node.columns:
        starts = node.numbers("timestamp")
        durations = np.nan_to_num(node.numbers("duration")) if "duration" in node.columns else 0.0
        return np.column_stack([starts, starts + durations])
    times, _ = series_times(node) or (np.empty(0), None)
    if node.type != "IntervalSeries":
        return np.column_stack([times, times])
    marks = node.numbers("data")[: len(times)]
    opens = np.flatnonzero((marks[:-1] > 0) & (marks[1:] < 0))
    return np.column_stack([times[opens], times[opens + 1]])


def valid_rows(node: Node, bounds: FloatArray, notes: list[str]) -> BoolArray:
    notes += node.remarks()
    valid = np.isfinite(bounds).all(axis=1) & (bounds[:, 1] >= bounds[:, 0])
    if not valid.all():
        notes.append(
            f"Ignored {(~valid).sum()} rows of {node.path} without a valid start and stop."
        )
    return valid


def intervals_of(node: Node, rows: BoolArray | None, notes: list[str]) -> Intervals:
    bounds = bounds_of(node) if rows is None else bounds_of(node)[rows]
    return Intervals(bounds[valid_rows(node, bounds, notes)])


def text_labels(node: Node) -> dict[str, dict[str, BoolArray]]:
    """For each column of texts, the rows that carry each of its labels."""
    by_column = {}
    for column in node.columns:
        rows = None if column == names.ORIGIN_COLUMN else node.labels(column)
        labels = dict.fromkeys(label for row in rows or () for label in row)
        texts = [label for label in labels if isinstance(label, str)]
        if rows and 0 < len(texts) <= _MAX_LABELS:
            by_column[column] = {label: np.array([label in row for row in rows]) for label in texts}
    return by_column


def words(name: str) -> list[str]:
    """``PREEpoch_2`` as ``pre``, ``epoch``, ``2``."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", name)]


def listed(labels: Sequence[str], most: int = 12) -> str:
    rest = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + rest


def provenance(node: Node, place: str = "") -> str:
    """Where an annotation stands, and where it came from if it says so."""
    stated = node.plain_column(names.ORIGIN_COLUMN) if names.ORIGIN_COLUMN in node.columns else None
    origins = [] if stated is None else list(dict.fromkeys(map(str, stated)))
    return (place or node.path) + (f" ({'; '.join(origins[:3])})" if origins else "")
