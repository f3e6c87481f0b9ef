"""The spike trains of a population, in the flat layout that kernels take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.timebase import edge_tolerance, to_seconds


@dataclass(frozen=True, eq=False, repr=False)
class Spikes:
    """Spike trains: unit ``i`` fires at ``times[offsets[i]:offsets[i + 1]]``, sorted, in seconds.

    Iterating gives one array per unit. Every measure takes this object.

    Attributes
    ----------
    unit_ids
        One distinct id per unit.
    support
        The time in which the units were observed.
    inferred
        The source gave no such time, so `support` runs from the first spike to just past the last,
        and intervals that reach past those are taken at their word.
    resolution
        The bin size, if the source was already binned and `times` are bin centres.
    warnings
        What had to be repaired.
    time_step
        The step in seconds of a coarse grid on which a file's times lie. Finer bins are refused.
    """

    times: FloatArray
    offsets: IntArray
    unit_ids: IntArray
    support: Intervals
    inferred: bool = False
    resolution: float | None = None
    warnings: tuple[str, ...] = ()
    time_step: float | None = None

    @classmethod
    def from_trains(
        cls, trains: Sequence[Any], unit_ids: Any = None, support: IntervalsLike | None = None
    ) -> "Spikes":
        """Gather one array of times per unit, sorting them and dropping non-finite ones.

        Parameters
        ----------
        trains : sequence of array_like
            Each unit's spike times, in seconds or as a quantity.
        unit_ids : array_like of int, optional
            One distinct id for each train. By default 0, 1, 2, ...
        support : IntervalsLike, optional
            The time in which the units were observed, in seconds. By default from the first spike
            to just past the last.

        Returns
        -------
        Spikes
            The trains, with any repair noted in `warnings`.

        Examples
        --------
        >>> from cofire import Spikes
        >>> Spikes.from_trains([[0.1, 2.5], [1.2]], support=(0, 3))
        <Spikes: 2 units, 3 spikes, 3 s>
        """
        ids = _checked_ids(unit_ids, len(trains))
        cleaned, n_dropped, n_unsorted, n_unsorted_units = [], 0, 0, 0
        for unit_id, train in zip(ids, trains, strict=True):
            times = to_seconds(train, f"The spikes of unit {unit_id}")
            if times.ndim != 1:
                raise InputError(
                    f"The spikes of unit {unit_id} have shape {times.shape}. "
                    "Give a list with one flat array of spike times per unit."
                )
            finite = times[np.isfinite(times)]
            n_dropped += len(times) - len(finite)
            if backward := int(np.count_nonzero(finite[1:] < finite[:-1])):
                n_unsorted += backward
                n_unsorted_units += 1
                finite.sort()
            cleaned.append(finite)
        warnings = []
        if n_dropped:
            warnings.append(f"Dropped {n_dropped} spike times that were NaN or infinite.")
        if n_unsorted:
            whose = "one unit" if n_unsorted_units == 1 else f"{n_unsorted_units} units"
            warnings.append(
                f"Sorted the spikes of {whose}, in which {n_unsorted} times were out of order."
            )
        flat = np.concatenate([np.empty(0), *cleaned])
        offsets = np.cumsum([0, *map(len, cleaned)], dtype=np.int64)
        inferred = support is None
        if support is None:
            support = (flat.min(), flat.max() + _margin(flat)) if len(flat) else ()
        return cls(flat, offsets, ids, Intervals(support), inferred, warnings=tuple(warnings))

    def __len__(self) -> int:
        return len(self.unit_ids)

    def __getitem__(self, index: int) -> FloatArray:
        index = range(len(self))[index]
        return self.times[self.offsets[index] : self.offsets[index + 1]]

    def __iter__(self) -> Iterator[FloatArray]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"<Spikes: {len(self)} units, {len(self.times)} spikes, {self.support.duration:g} s>"

    @property
    def counts(self) -> IntArray:
        """The number of spikes of each unit."""
        return np.diff(self.offsets)

    def positions(self, unit_ids: Any) -> IntArray:
        """Where the units with these ids stand.

        Parameters
        ----------
        unit_ids : array_like of int
            Ids from `unit_ids`. An unknown one raises `InputError`.

        Returns
        -------
        ndarray of int
            The position of each, from 0, so that ``spikes[position]`` is its train.
        """
        where = {unit_id: index for index, unit_id in enumerate(self.unit_ids.tolist())}
        wanted = np.asarray(unit_ids).ravel().tolist()
        if missing := [unit_id for unit_id in wanted if unit_id not in where]:
            raise InputError(
                f"There is no unit with id {format_ids(missing)}. "
                f"Choose from {format_ids(self.unit_ids)}."
            )
        return np.array([where[unit_id] for unit_id in wanted], dtype=np.int64)

    def select(self, unit_ids: Any) -> "Spikes":
        """The units with these ids, in this order.

        Parameters
        ----------
        unit_ids : array_like of int
            Ids from `unit_ids`. An unknown one raises `InputError`.

        Returns
        -------
        Spikes
            Their trains, with the same support.

        Examples
        --------
        >>> from cofire import Spikes
        >>> Spikes.from_trains([[0.1, 2.5], [1.2]], unit_ids=[4, 7]).select([7])[0]
        array([1.2])
        """
        chosen = self.positions(unit_ids)
        return replace(
            self,
            times=np.concatenate([np.empty(0), *(self[index] for index in chosen)]),
            offsets=np.cumsum([0, *self.counts[chosen]], dtype=np.int64),
            unit_ids=_checked_ids(self.unit_ids[chosen], len(chosen)),
        )

    def restrict(self, intervals: IntervalsLike) -> "Spikes":
        """The spikes in the observed part of `intervals`, which becomes the support.

        Parameters
        ----------
        intervals : IntervalsLike
            The time to keep, in seconds. A spike on a stop is left out.

        Returns
        -------
        Spikes
            Every unit, also those that do not fire in that time.

        Examples
        --------
        >>> from cofire import Spikes
        >>> Spikes.from_trains([[0.1, 2.5], [1.2]]).restrict((0, 1)).counts.tolist()
        [1, 0]
        """
        wanted = Intervals(intervals)
        support = wanted if self.inferred else wanted & self.support
        return replace(self._within(support), support=support, inferred=False)

    def _within(self, support: Intervals) -> "Spikes":
        """As `Intervals.contains` would choose, but with a search for each edge, not each spike."""
        edges, tolerance = support.to_array().ravel(), support._tolerance
        cuts = np.empty((len(self), len(edges)), dtype=np.int64)
        for unit, train in enumerate(self):
            cuts[unit] = self.offsets[unit] + np.searchsorted(train + tolerance, edges)
        offsets = np.append(0, np.cumsum((cuts[:, 1::2] - cuts[:, ::2]).sum(axis=1)))
        if offsets[-1] == len(self.times):
            return self
        runs = np.diff(cuts.ravel(), prepend=0, append=len(self.times))
        inside = np.repeat(np.arange(len(runs)) % 2 == 1, runs)
        return replace(self, times=self.times[inside], offsets=offsets)


def _margin(times: FloatArray) -> float:
    """How far a stop must lie past a spike for the half-open interval to hold it."""
    return 2 * edge_tolerance(max(times.max(), -times.min()))


def with_closed_support(spikes: Spikes) -> Spikes:
    """Move each stop that has a spike on it just past that spike.

    Neo and pynapple count an interval's stop as inside it, and often put it on the last spike.
    """
    support = spikes.support
    outside = spikes.times[~support.contains(spikes.times)]
    if not support or not len(outside):
        return spikes
    margin = _margin(support.to_array())
    reached = support.index(outside - margin)
    stops = support.stops.copy()
    stops[np.unique(reached[reached >= 0])] += margin
    return replace(spikes, support=Intervals(np.column_stack([support.starts, stops])))


def require_times(spikes: Spikes, purpose: str) -> None:
    """Refuse spikes that came already binned."""
    if spikes.resolution is not None:
        raise InsufficientDataError(
            f"{purpose} needs spike times, but the input is binned. Pass the spike trains."
        )


def format_ids(unit_ids: Any) -> str:
    """Ids as ``--units`` takes them, such as ``1-20, 25``."""
    runs: list[list[Any]] = []
    for unit_id in np.asarray(unit_ids).tolist():
        if runs and isinstance(unit_id, int) and unit_id == runs[-1][-1] + 1:
            runs[-1].append(unit_id)
        else:
            runs.append([unit_id])
    parts = [f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs]
    return ", ".join(parts) or "none"


def units_text(unit_ids: Any) -> str:
    """As in "unit 40", since a bare 40 reads as a count."""
    return f"unit{'s' * (len(unit_ids) > 1)} {format_ids(unit_ids)}" if len(unit_ids) else "none"


def _checked_ids(unit_ids: Any, n_units: int) -> IntArray:
    if unit_ids is None:
        return np.arange(n_units, dtype=np.int64)
    ids = np.asarray(unit_ids)
    if ids.shape != (n_units,) or (n_units and ids.dtype.kind not in "iu"):
        raise InputError(f"unit_ids must be {n_units} whole numbers, one for each spike train.")
    values, counts = np.unique(ids, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"Unit id {format_ids(values[counts > 1])} is repeated. Give each once.")
    return ids.astype(np.int64)
