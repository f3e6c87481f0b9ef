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

_COPIES_PER_TASK = 128
_LEAST_SPREAD = 1e-12  # seconds


class Distances:
    """The distances between trains, which can be merged. Copy 0 is the data.

    Every copy must have as many spikes as the data in each unit and interval. A distance stays
    within an interval, and a spike is left out where the other train has none in its interval.
    """

    def __init__(self, copy: Callable[[int], Spikes], n_copies: int) -> None:
        spikes = copy(0)
        n_units, n_intervals = len(spikes), len(spikes.support)
        owners = np.repeat(np.arange(n_units), spikes.counts)
        self._counts = np.zeros((n_units, n_intervals))
        np.add.at(self._counts, (owners, spikes.support.index(spikes.times)), 1)
        self._bounds = np.cumsum([0, *self._counts.sum(axis=0)]).astype(np.int64)
        self._times = np.empty((n_copies, len(owners)))
        self._owners = np.empty((n_copies, len(owners)), dtype=np.uint32)

        def pool(index: int) -> None:
            self._times[index], self._owners[index] = pooled_spikes(copy(index))

        parallel_map(pool, range(n_copies))
        self.train_of_unit = np.arange(n_units)
        # The summed distance from the spikes of a source to a target: [target, source, copy].
        self._sums = np.empty((n_units, n_units, n_copies))
        self._measure(_sum_all_distances)

    def _measure(self, sum_distances: Callable[..., None], *arguments: object) -> None:
        def fill(first: int) -> None:
            end = min(first + _COPIES_PER_TASK, len(self._times))
            layout = self._times, self._owners, self._bounds
            sum_distances(*layout, first, end, self._sums, *arguments)

        parallel_map(fill, range(0, len(self._times), _COPIES_PER_TASK))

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
        self._measure(_sum_distances_to, self.train_of_unit, kept)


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
def _sum_all_distances(
    times: FloatArray,
    owners: Owners,
    bounds: IntArray,
    first_copy: int,
    end_copy: int,
    sums: FloatArray,
) -> None:
    """Follow every unit's last and next spike, so that each spike meets all units in one loop."""
    n_units = len(sums)
    before, after, totals = np.empty(n_units), np.empty(n_units), np.empty((n_units, n_units))
    following = np.empty(times.shape[1])
    for copy in range(first_copy, end_copy):
        pooled, units = times[copy], owners[copy]
        totals[:] = 0.0
        for interval in range(len(bounds) - 1):
            before[:], after[:] = -np.inf, np.inf
            for spike in range(bounds[interval + 1] - 1, bounds[interval] - 1, -1):
                following[spike], after[units[spike]] = after[units[spike]], pooled[spike]
            for unit in range(n_units):
                if after[unit] == np.inf:  # silent here: its distances fall below 0 and are cut
                    after[unit] = -np.inf
            for spike in range(bounds[interval], bounds[interval + 1]):
                time, source = pooled[spike], units[spike]
                for target in range(n_units):
                    since, until = time - before[target], after[target] - time
                    nearest = since if since < until else until
                    totals[source, target] += nearest if nearest > 0 else 0.0
                before[source], after[source] = time, following[spike]
        for target in range(n_units):
            for train in range(n_units):
                sums[target, train, copy] = totals[train, target]


@kernel
def _sum_distances_to(
    times: FloatArray,
    owners: Owners,
    bounds: IntArray,
    first_copy: int,
    end_copy: int,
    sums: FloatArray,
    train_of_unit: IntArray,
    target: int,
) -> None:
    """The same for one merged train. Neither pass has a branch, which could not be predicted."""
    n_units, one = len(sums), np.uint64(1)
    marks, totals, inside = (
        np.empty(times.shape[1] + 2),
        np.empty(n_units),
        np.empty(n_units, np.uint64),
    )
    for unit in range(n_units):
        inside[unit] = train_of_unit[unit] == target
    for copy in range(first_copy, end_copy):
        totals[:] = 0.0
        for interval in range(len(bounds) - 1):
            span = slice(bounds[interval], bounds[interval + 1])
            pooled, units, mark = times[copy][span], owners[copy][span], one
            for spike in range(len(pooled)):
                marks[mark] = pooled[spike]
                mark += inside[units[spike]]
            if mark == one:
                continue
            marks[0], marks[mark], passed = -np.inf, np.inf, np.uint64(0)
            for spike in range(len(pooled)):
                passed += inside[units[spike]]
                since, until = pooled[spike] - marks[passed], marks[passed + one] - pooled[spike]
                totals[units[spike]] += since if since < until else until
        for train in range(n_units):
            sums[target, train, copy] = 0.0
        for unit in range(n_units):
            sums[target, train_of_unit[unit], copy] += totals[unit]
