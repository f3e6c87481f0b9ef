"""Series of labels or codes, seen as interval tables so that one reader serves for both."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from cofire.nwb.files.nodes import Node, series_times, text
from cofire.runtime.arrays import FloatArray
from ndx_cofire import names
from ndx_cofire.vocabulary import sleep_stage

LABEL = "label"

_PARTS = {"start": "start|begin(?:ning)?|onset|on", "peak": "peak", "stop": "stop|end|offset|off"}
_MARK = re.compile(
    "(?<![a-z])(?:{})(?: of)?(?![a-z])".format(
        "|".join(f"(?P<{k}>{v})" for k, v in _PARTS.items())
    ),
    re.IGNORECASE,
)
_MOST_CODES = 32  # a series with more values is a signal
_GAP = 1.5  # steps of a regular series, after which a sample no longer holds


class View(Node):
    """A node that stands for another, and by default shows what that one holds."""

    def __init__(self, source: Node) -> None:
        super().__init__(source.content, source.path)
        self.source = source

    def attribute(self, name: str, default: Any = None) -> Any:
        return self.source.attribute(name, default)

    def dataset(self, name: str) -> Any:
        return self.source.dataset(name)

    def dataset_attribute(self, dataset: str, name: str, default: Any = None) -> Any:
        return self.source.dataset_attribute(dataset, name, default)

    def group(self, name: str) -> Node | None:
        return self.source.group(name)

    def groups(self) -> Iterator[Node]:
        return self.source.groups()

    def remarks(self) -> list[str]:
        return self.source.remarks()


class SeriesTable(View):
    """A series as rows with a start, peak, stop and label. Nothing is read until it is asked for.

    Marks such as ``Ripple start`` and ``Ripple stop`` are paired, a stage or a code holds until
    the next sample, and any other label is an event without duration.
    """

    _COLUMNS = ("start_time", "stop_time", names.PEAK_COLUMN, LABEL)

    def attribute(self, name: str, default: Any = None) -> Any:
        return self._COLUMNS if name == "colnames" else super().attribute(name, default)

    def dataset(self, name: str) -> Any:
        if name == "id":
            return np.arange(len(self.dataset(LABEL)))
        return self._table[0][self._COLUMNS.index(name)] if name in self._COLUMNS else None

    def dataset_attribute(self, dataset: str, name: str, default: Any = None) -> Any:
        return super().dataset_attribute("data" if dataset == LABEL else dataset, name, default)

    def remarks(self) -> list[str]:
        return [*super().remarks(), *(f"{self.path}: {remark}" for remark in self._table[1])]

    def _samples(self) -> tuple[FloatArray, np.ndarray]:
        times, _ = series_times(self.source) or (np.empty(0), None)
        values = self.source.array("data").ravel()
        spelled = self.source.dataset_attribute("data", "labels")  # as ndx-events keeps them
        if spelled is not None and np.isin(values, np.arange(len(spelled))).all():
            values = np.array([text(label) for label in spelled], dtype=object)[values.astype(int)]
        return times, values

    @cached_property
    def _table(self) -> tuple[tuple[np.ndarray, ...], list[str]]:
        times, values = self._samples()
        remarks: list[str] = []
        if len(times) != len(values):
            remarks.append(f"not used, as it has {len(values)} samples but {len(times)} times.")
            times, values = times[:0], values[:0]
        if (untimed := ~np.isfinite(times)).any():
            remarks.append(f"ignored {untimed.sum()} samples without a time.")
        order = np.argsort(times, kind="stable")
        order = order[~untimed[order]]
        times, values = times[order], values[order]
        if values.dtype.kind != "O":
            is_signal = len(np.unique(values)) > _MOST_CODES
            return _held(times[:0] if is_signal else times, values, remarks), remarks
        labels = set(values)
        if has_marks(labels):
            return _paired(times, values, remarks), remarks
        if any(sleep_stage(label) or label.strip().isdigit() for label in labels):
            return _held(times, values, remarks), remarks
        return (times, times, times, values), remarks


class MarkedTable(SeriesTable):
    """An events table whose `column` holds marks of start, peak and stop."""

    def __init__(self, source: Node, column: str) -> None:
        super().__init__(source)
        self._column = column

    def _samples(self) -> tuple[FloatArray, np.ndarray]:
        time = "timestamp" if "timestamp" in self.source.columns else "start_time"
        return self.source.numbers(time), self.source.array(self._column)


def series_of(table: Node) -> Node | None:
    """The series or the marks behind a table, if it was derived from any."""
    while isinstance(table, View) and not isinstance(table, SeriesTable):
        table = table.source
    return table.source if isinstance(table, SeriesTable) else None


def holds_labels(node: Node) -> bool:
    """Whether this is a series of texts, or of numbers that stand for listed texts."""
    data = None if node.columns else node.dataset("data")
    if data is None or len(getattr(data, "shape", None) or ()) > 1:
        return False
    if isinstance(data, list | tuple):
        return bool(data) and isinstance(data[0], str | bytes)
    if getattr(getattr(data, "dtype", None), "kind", "f") in "SUO":
        return bool(data.shape and data.shape[0]) and isinstance(data[0], str | bytes)
    return node.dataset_attribute("data", "labels") is not None


def has_marks(labels: Any) -> bool:
    return {"start", "stop"} <= {_mark(label)[1] for label in labels}


def _mark(label: str) -> tuple[str, str | None]:
    """``Ripple start 23`` as ``Ripple 23`` and ``start``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", label)
    marks = list(_MARK.finditer(spaced))
    if not marks:
        return label, None
    longest = max(marks, key=lambda mark: len(mark[0]))  # "on" may be a mere preposition
    rest = f"{spaced[: longest.start()]} {spaced[longest.end() :]}"
    return " ".join(rest.split()).strip("-:. "), longest.lastgroup


def _paired(times: FloatArray, labels: np.ndarray, remarks: list[str]) -> tuple[np.ndarray, ...]:
    marks = {label: _mark(label) for label in set(labels)}
    rows: list[tuple[float, float, float, str]] = []
    opened: dict[str, list[float]] = {}
    n_single = 0
    for time, label in zip(times.tolist(), labels, strict=True):
        kind, part = marks[label]
        if part is None:
            rows.append((time, time, time, kind))
        elif part == "start":
            n_single += kind in opened
            opened[kind] = [time, np.nan]
        elif kind not in opened:
            n_single += part == "stop"
        elif part == "peak":
            opened[kind][1] = time
        else:
            start, peak = opened.pop(kind)
            rows.append((start, time, peak, kind))
    if n_single := n_single + len(opened):
        remarks.append(f"ignored {n_single} marks of a start without a stop, or the reverse.")
    kinds = [row[3] for row in rows]
    unnumbered = [re.sub(r"\W*\d+", "", kind).strip() for kind in kinds]
    # A number names the channel, unless many events each have their own.
    if len(set(kinds)) == len(kinds) > _MOST_CODES:
        kinds = unnumbered
    bounds = np.array([row[:3] for row in rows], dtype=np.float64).reshape(-1, 3)
    return *bounds.T, np.array(kinds, dtype=object)


def _held(times: FloatArray, values: np.ndarray, remarks: list[str]) -> tuple[np.ndarray, ...]:
    """Runs of one value. A regular series has gaps; one of changes has no known end."""
    if len(times) < 2:
        return times[:0], times[:0], times[:0], values[:0]
    steps = np.diff(times)
    step = np.median(steps)
    repeats = np.mean(values[1:] == values[:-1])
    if repeats > 0.5 or np.mean(np.abs(steps - step) < 0.01 * step) > 0.75:
        stops = np.append(
            np.where(steps > _GAP * step, times[:-1] + step, times[1:]), times[-1] + step
        )
    else:
        remarks.append(f"its last label, {values[-1]}, has no end and is not used.")
        times, stops, values = times[:-1], times[1:], values[:-1]
    firsts = np.flatnonzero(np.append(True, (values[1:] != values[:-1]) | (stops[:-1] < times[1:])))
    lasts = np.append(firsts[1:], len(times)) - 1
    return times[firsts], stops[lasts], np.full(len(firsts), np.nan), values[firsts]
