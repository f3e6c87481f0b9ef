"""Average minimum distances (AMD) between trains, in the data and in many copies at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between
from cofire.runtime.errors import InsufficientDataError
from cofire.runtime.parallel import fast_kernel, kernel, parallel_map
from cofire.spikes.container import Spikes
from cofire.spikes.pooling import Owners, pooled_spikes
from cofire.spikes.timebase import clock_span

_COPIES_PER_TASK, _COPIES_PER_MERGE_TASK = 32, 128
_LANES = 8  # rows are padded to whole vectors
_LEAST_SPREAD = 1e-12  # seconds


class Distances:
    """The distances between trains, which can be merged. Copy 0 is the data.

    Every copy must have as many spikes as the data in each unit and interval. A distance stays
    within an interval, and a spike is left out where the other train has none in its interval.
    """

    def __init__(
        self, copy: Callable[[int], Spikes], n_copies: int, mergeable: bool = True
    ) -> None:
        spikes = copy(0)
        n_units, n_intervals = len(spikes), len(spikes.support)
        owners = np.repeat(np.arange(n_units), spikes.counts)
        self._counts = np.zeros((n_units, n_intervals))
        np.add.at(self._counts, (owners, spikes.support.index(spikes.times)), 1)
        self._bounds = np.cumsum([0, *self._counts.sum(axis=0)]).astype(np.int64)
        # Only a merge needs the copies again.
        self._times = np.empty((n_copies * mergeable, len(owners)))
        self._owners = np.empty(self._times.shape, dtype=np.uint32)
        self.train_of_unit = np.arange(n_units)
        # The summed distance from the spikes of a source to a target: [target, source, copy].
        self._sums = np.empty((n_units, n_units, n_copies))

        def measure(first: int) -> None:
            end, n_lanes = min(first + _COPIES_PER_TASK, n_copies), -(-n_units // _LANES) * _LANES
            totals = np.zeros((end - first, n_units, n_lanes))
            scratch = np.empty(n_lanes), np.empty(n_lanes), np.empty(len(owners))
            for index in range(first, end):
                times, units = pooled_spikes(copy(index))
                sum_all_distances(times, units, self._bounds, totals[index - first], *scratch)
                if mergeable:
                    self._times[index], self._owners[index] = times, units
            self._sums[:, :, first:end] = totals[:, :, :n_units].T

        parallel_map(measure, range(0, n_copies, _COPIES_PER_TASK))

    def amd(self, train: int, others: IntArray) -> FloatArray:
        """The AMD by other train and copy, or NaN for trains that share no interval."""
        counts, theirs = self._counts[train], self._counts[others]
        sizes = np.array([theirs @ (counts > 0), (theirs > 0) @ counts])[:, :, None]
        sizes[sizes == 0] = np.nan
        return (self._sums[train, others] / sizes[0] + self._sums[others, train] / sizes[1]) / 2

    def merge(self, kept: int, absorbed: int) -> None:
        """Join two trains. Distances from their spikes add up; only those to them are new."""
        self.train_of_unit[self.train_of_unit == absorbed] = kept
        self._counts[kept] += self._counts[absorbed]
        self._sums[:, kept] += self._sums[:, absorbed]
        inside = (self.train_of_unit == kept).astype(np.uint64)
        order = np.argsort(self.train_of_unit, kind="stable")
        trains, opens = np.unique(self.train_of_unit[order], return_index=True)

        def measure(copies: slice) -> None:
            times, owners = self._times[copies], self._owners[copies]
            by_unit, marks = np.zeros((len(times), len(inside))), np.empty(times.shape[1] + 2)
            _sum_distances_to(times, owners, self._bounds, inside, by_unit, marks)
            self._sums[kept, trains, copies] = np.add.reduceat(by_unit[:, order], opens, axis=1).T

        firsts = range(0, len(self._times), _COPIES_PER_MERGE_TASK)
        parallel_map(measure, [slice(first, first + _COPIES_PER_MERGE_TASK) for first in firsts])


def scaled_significance(amd: FloatArray, null: FloatArray) -> FloatArray:
    """(median - AMD) / (median - 5th percentile) of each row of `null`; NaN if those are equal."""
    # As np.percentile, which takes several times as long as a sort.
    ordered, places = np.sort(null, axis=1), (null.shape[1] - 1) * np.array([0.05, 0.5])
    below, above = (ordered[:, side(places).astype(np.int64)] for side in (np.floor, np.ceil))
    low, median = np.hsplit(below + (above - below) * (places % 1), 2)
    return (median - amd) / np.where(median - low > _LEAST_SPREAD, median - low, np.nan)


def gigabytes_needed(n_units: int | IntArray, n_spikes: int | IntArray, n_copies: int) -> Any:
    return n_copies * (12 * n_spikes + 8 * n_units**2) / 1e9


def active_units(spikes: Spikes, n_copies: int, max_gigabytes: float) -> Spikes:
    """The units that fire, if they make a pair and their copies fit in memory."""
    require_between(max_gigabytes, "max_gigabytes")
    active = spikes.select(spikes.unit_ids[spikes.counts > 0])
    place = clock_span(spikes.support.start, spikes.support.stop)
    if len(active) < 2:
        raise InsufficientDataError(
            f"clustering needs at least 2 units that fire in {place}, and has {len(active)}."
        )
    needed = gigabytes_needed(len(active), len(active.times), n_copies)
    if needed > max_gigabytes:
        raise InsufficientDataError(
            f"clustering {len(active)} units with {len(active.times)} spikes in {place} takes "
            f"{needed:.3g} GB, more than max_gigabytes, {max_gigabytes:g}. Raise max_gigabytes, "
            "or use fewer units, fewer surrogates or a shorter window."
        )
    return active


def groups_of(labels: IntArray, unit_ids: IntArray) -> tuple[IntArray, ...]:
    """The ids that share each label, for labels with two or more; the largest group first."""
    groups = [np.sort(unit_ids[labels == label]) for label in np.unique(labels)]
    return tuple(sorted((g for g in groups if len(g) > 1), key=lambda g: (-len(g), g[0])))


@fast_kernel
def sum_all_distances(
    pooled: FloatArray,
    units: Owners,
    bounds: IntArray,
    totals: FloatArray,
    before: FloatArray,
    after: FloatArray,
    following: FloatArray,
) -> None:
    """Follow every unit's last and next spike, so that each spike meets all units in one loop."""
    for interval in range(len(bounds) - 1):
        for unit in range(len(before)):
            before[unit], after[unit] = -np.inf, np.inf
        for spike in range(bounds[interval + 1] - 1, bounds[interval] - 1, -1):
            following[spike], after[units[spike]] = after[units[spike]], pooled[spike]
        for unit in range(len(before)):
            if after[unit] == np.inf:  # silent here: its distances fall below 0 and are cut
                after[unit] = -np.inf
        for spike in range(bounds[interval], bounds[interval + 1]):
            time, source = pooled[spike], units[spike]
            for target in range(len(before)):
                since, until = time - before[target], after[target] - time
                nearest = since if since < until else until
                totals[source, target] += nearest if nearest > 0 else 0.0
            before[source], after[source] = time, following[spike]


@kernel
def _sum_distances_to(
    times: FloatArray,
    owners: Owners,
    bounds: IntArray,
    inside: np.ndarray,
    totals: FloatArray,
    marks: FloatArray,
) -> None:
    """The same for one merged train. Neither pass has a branch, which could not be predicted."""
    one = np.uint64(1)
    for copy in range(len(times)):
        pooled, units, by_unit = times[copy], owners[copy], totals[copy]
        for interval in range(len(bounds) - 1):
            first, end, mark = np.uint64(bounds[interval]), np.uint64(bounds[interval + 1]), one
            for spike in range(first, end):
                marks[mark] = pooled[spike]
                mark += inside[units[spike]]
            if mark == one:
                continue
            marks[0], marks[mark], passed = -np.inf, np.inf, np.uint64(0)
            for spike in range(first, end):
                passed += inside[units[spike]]
                since, until = pooled[spike] - marks[passed], marks[passed + one] - pooled[spike]
                by_unit[units[spike]] += since if since < until else until
