"""Sets of half-open time intervals."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from typing_extensions import TypeAliasType

from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.errors import InputError
from cofire.spikes.timebase import Times, clock, clock_span, edge_tolerance, to_seconds


class _IntervalTable(Protocol):
    """A table whose columns are attributes, such as pynwb's ``TimeIntervals``."""

    @property
    def start_time(self) -> Any: ...
    @property
    def stop_time(self) -> Any: ...


class Intervals:
    """Sorted intervals ``[start, stop)`` in seconds.

    Overlapping intervals are merged. Those that only touch stay apart, so that no bin spans two
    trials. Empty ones are dropped.

    Parameters
    ----------
    bounds : IntervalsLike, optional
        One ``(start, stop)`` or rows of them, a ``neo.Epoch``, a pynapple ``IntervalSet``, or a
        table with ``start_time`` and ``stop_time``.

    Examples
    --------
    >>> from cofire import Intervals
    >>> (Intervals([[0, 10], [20, 30]]) & Intervals([5, 25])).to_list()
    [[5.0, 10.0], [20.0, 25.0]]
    """

    __slots__ = ("starts", "stops")
    starts: FloatArray
    stops: FloatArray

    def __init__(self, bounds: "IntervalsLike" = ()) -> None:
        rows = _as_rows(bounds)
        bad = ~np.isfinite(rows).all(axis=1) | (rows[:, 1] < rows[:, 0])
        if bad.any():
            row = int(np.argmax(bad))
            raise InputError(
                f"Interval {row + 1} runs from {clock(rows[row, 0])} to {clock(rows[row, 1])} s. "
                "Give finite times, with the start before the stop."
            )
        rows = rows[rows[:, 1] > rows[:, 0]]
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        self.starts, self.stops = _merge(rows[:, 0], rows[:, 1], touching=False)
        self.starts.flags.writeable = self.stops.flags.writeable = False

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[tuple[float, float]]:
        return zip(self.starts.tolist(), self.stops.tolist(), strict=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Intervals) and self.to_list() == other.to_list()

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        if len(self) <= 4:
            return f"Intervals({self.to_list()})"
        return (
            f"<{len(self)} Intervals: {self.duration:g} s in {clock_span(self.start, self.stop)}>"
        )

    def __and__(self, other: "Intervals") -> "Intervals":
        """The time in both, cut at the edges of either."""
        first = np.searchsorted(other.stops, self.starts, side="right")
        counts = np.maximum(np.searchsorted(other.starts, self.stops) - first, 0)
        mine = np.repeat(np.arange(len(self)), counts)
        theirs = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
        starts = np.maximum(self.starts[mine], other.starts[theirs])
        stops = np.minimum(self.stops[mine], other.stops[theirs])
        return Intervals(np.column_stack([starts, stops]))

    def __or__(self, other: "Intervals") -> "Intervals":
        """The time in either."""
        return Intervals(np.concatenate([self.to_array(), other.to_array()]))

    def __sub__(self, other: "Intervals") -> "Intervals":
        """The time in this and not in `other`."""
        if not self or not other:
            return self
        starts = np.append(min(self.start, other.start), other.stops)
        stops = np.append(other.starts, max(self.stop, other.stop))
        return self & Intervals(np.column_stack([starts, stops]))

    @property
    def durations(self) -> FloatArray:
        """Each interval's length in seconds."""
        return self.stops - self.starts

    @property
    def duration(self) -> float:
        """The time covered, in seconds."""
        return float(self.durations.sum())

    @property
    def start(self) -> float:
        """The first start, or NaN if there is no interval."""
        return float(self.starts[0]) if self else np.nan

    @property
    def stop(self) -> float:
        """The last stop, or NaN if there is no interval."""
        return float(self.stops[-1]) if self else np.nan

    @property
    def _tolerance(self) -> float:
        return edge_tolerance(max(abs(self.start), abs(self.stop)) if self else 0.0)

    def index(self, times: FloatArray | Sequence[float]) -> IntArray:
        """The interval that holds each time, or -1. A time on an edge goes to the later side.

        Parameters
        ----------
        times : array_like of float
            Times in seconds.

        Returns
        -------
        ndarray of int
            For each time, the position of its interval, from 0.

        Examples
        --------
        >>> from cofire import Intervals
        >>> Intervals([[0, 1], [2, 3]]).index([0.5, 1.0, 2.0]).tolist()
        [0, -1, 1]
        """
        nudged = np.asarray(times, dtype=np.float64) + self._tolerance
        index = np.searchsorted(self.starts, nudged, side="right") - 1
        stops = np.append(self.stops, -np.inf)
        return np.where(nudged < stops[index], index, -1)

    def contains(self, times: FloatArray | Sequence[float]) -> BoolArray:
        """Whether each time lies in an interval.

        Parameters
        ----------
        times : array_like of float
            Times in seconds.

        Returns
        -------
        ndarray of bool
            One value for each time. A start lies inside, and a stop does not.
        """
        return self.index(times) >= 0

    def merged(self) -> "Intervals":
        """The same time, with touching intervals joined.

        Returns
        -------
        Intervals
            Intervals with a gap between each two.

        Examples
        --------
        >>> from cofire import Intervals
        >>> Intervals([[0, 1], [1, 2]]).merged()
        Intervals([[0.0, 2.0]])
        """
        return Intervals(np.column_stack(_merge(self.starts, self.stops, touching=True)))

    def portion(self, begin: float, end: float) -> "Intervals":
        """The part from `begin` to `end` seconds of covered time, not counting gaps.

        Parameters
        ----------
        begin, end : float
            Seconds of covered time since the first start.

        Returns
        -------
        Intervals
            That part, on the recording's clock.

        Examples
        --------
        >>> from cofire import Intervals
        >>> Intervals([[0, 10], [20, 30]]).portion(5, 15)
        Intervals([[5.0, 10.0], [20.0, 25.0]])
        """
        before = np.cumsum(self.durations) - self.durations
        starts = self.starts + np.clip(begin - before, 0, None)
        stops = np.minimum(self.stops, self.starts + (end - before))
        keep = stops - starts > self._tolerance
        return Intervals(np.column_stack([starts[keep], stops[keep]]))

    def to_array(self) -> FloatArray:
        """Rows of start and stop.

        Returns
        -------
        ndarray of float, shape (n_intervals, 2)
            A copy of the bounds, in seconds.
        """
        return np.column_stack([self.starts, self.stops])

    def to_list(self) -> list[list[float]]:
        """Rows of start and stop, as plain lists.

        Returns
        -------
        list of list of float
            One ``[start, stop]`` for each interval, in seconds.
        """
        return [list(bounds) for bounds in self]


# `Intervals`, one (start, stop), rows of them, or a table with start_time and stop_time. A
# neo.Epoch, a pynapple IntervalSet and a DataFrame count as arrays.
IntervalsLike = TypeAliasType("IntervalsLike", Intervals | Times | Sequence[Times] | _IntervalTable)


def _as_rows(bounds: IntervalsLike) -> FloatArray:
    if isinstance(bounds, Intervals):
        return bounds.to_array()
    if hasattr(bounds, "durations") and hasattr(bounds, "times"):  # neo.Epoch
        starts = to_seconds(bounds.times)
        return np.column_stack([starts, starts + to_seconds(bounds.durations)])
    for start, stop in (("start_time", "stop_time"), ("start", "end")):
        if hasattr(bounds, start) and hasattr(bounds, stop):
            return np.column_stack([to_seconds(getattr(bounds, name)[:]) for name in (start, stop)])
    rows = to_seconds(bounds, "intervals")
    if rows.size and (rows.ndim not in (1, 2) or rows.shape[-1] != 2):
        raise InputError(f"Intervals have shape {rows.shape}. Give rows of (start, stop).")
    return rows.reshape(-1, 2)


def _merge(starts: FloatArray, stops: FloatArray, touching: bool) -> tuple[FloatArray, FloatArray]:
    if not len(starts):
        return starts.copy(), stops.copy()
    reach = np.maximum.accumulate(stops)
    # A start and the stop before it often differ by rounding alone.
    slack = edge_tolerance(max(abs(starts[0]), abs(reach[-1])))
    opens = np.append(True, starts[1:] - reach[:-1] > (slack if touching else -slack))
    opens[1:] &= starts[1:] > starts[:-1]
    merged_starts, merged_stops = starts[opens], reach[np.append(opens[1:], True)]
    merged_stops[:-1] = np.minimum(merged_stops[:-1], merged_starts[1:])
    return merged_starts, merged_stops
