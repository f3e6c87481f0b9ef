"""Weighted patterns, stored as lists of active units, and the sums that are taken over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from cofire.ising.problem import pack, unpack
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import fast_kernel, kernel, parallel_map

Value = TypeVar("Value")
Units = NDArray[np.uint16]  # unsigned, so that compiled code does not check for negative indices

_WORK_PER_PIECE = 1_000_000  # pairs of active units: enough to outweigh the cost of a task
_MAX_PIECES = 8  # each has its own N by N sums, which must then be added
_ONE, _TWO, _THREE, _FOUR = np.arange(1, 5, dtype=np.uint64)  # sums with them stay unsigned


@dataclass(frozen=True)
class Pool:
    """Pattern n has the active units ``units[starts[n]:starts[n + 1]]``, in rising order."""

    starts: IntArray
    units: Units
    log_weights: FloatArray

    @classmethod
    def of_sizes(cls, sizes: IntArray, units: Units, log_weights: FloatArray) -> "Pool":
        return cls(np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64), units, log_weights)

    @classmethod
    def of_states(cls, states: BoolArray, log_weights: FloatArray) -> "Pool":
        states = np.ascontiguousarray(states)
        starts = np.zeros(len(states) + 1, np.int64)
        units = np.empty(np.count_nonzero(states) + 1, np.uint16)
        _list_active(states, starts, units)
        return cls(starts, units[:-1], log_weights)

    @classmethod
    def join(cls, pools: Sequence["Pool"]) -> "Pool":
        return cls.of_sizes(
            np.concatenate([pool.sizes for pool in pools]),
            np.concatenate([pool.units for pool in pools]),
            np.concatenate([pool.log_weights for pool in pools]),
        )

    def __len__(self) -> int:
        return len(self.log_weights)

    @cached_property
    def sizes(self) -> IntArray:
        return np.diff(self.starts)

    @cached_property
    def weights(self) -> FloatArray:
        return np.exp(self.log_weights)

    @cached_property
    def _pieces(self) -> list[slice]:
        # A pattern costs its pairs, and about 8 more in overhead. An even count suits two threads.
        work = np.cumsum(self.sizes * (self.sizes + 1) // 2 + 8)
        total = int(work[-1]) if len(work) else 0
        count = min(_MAX_PIECES, 2 * (total // (2 * _WORK_PER_PIECE))) or 1
        edges = [0, *np.searchsorted(work, total * np.arange(1, count) / count), len(self)]
        return [slice(first, last) for first, last in pairwise(edges)]

    def map(self, function: Callable[[IntArray, slice], Value]) -> list[Value]:
        """``function(starts, rows)`` on pieces of equal work, which the data alone decide."""
        return parallel_map(
            lambda rows: function(self.starts[rows.start : rows.stop + 1], rows), self._pieces
        )

    def with_log_weights(self, log_weights: FloatArray) -> "Pool":
        return Pool(self.starts, self.units, log_weights)

    def select(self, keep: BoolArray) -> "Pool":
        units = self.units[np.repeat(keep, self.sizes)]
        return Pool.of_sizes(self.sizes[keep], units, self.log_weights[keep])

    def thin(self, chances: FloatArray, rng: np.random.Generator) -> "Pool":
        """Keep each pattern with its chance, and give it the weight of those dropped."""
        keep = rng.random(len(self)) < chances
        kept = self.select(keep)
        return kept.with_log_weights(kept.log_weights - np.log(np.minimum(chances[keep], 1)))

    def states(self, rows: IntArray, n_units: int) -> BoolArray:
        """The given patterns as rows of a boolean matrix."""
        sizes = self.sizes[rows]
        places = np.repeat(self.starts[rows] - np.cumsum(sizes) + sizes, sizes)
        states = np.zeros((len(rows), n_units), np.bool_)
        owners = np.repeat(np.arange(len(rows)), sizes)
        states[owners, self.units[places + np.arange(len(places))]] = True
        return states

    def count(self, members: BoolArray) -> IntArray:
        """How many of `members` are active in each pattern."""
        counts = np.zeros(len(self), np.int64)
        _count_members(self.starts, self.units, members, counts)
        return counts

    def energies(self, theta: FloatArray) -> FloatArray:
        """The log of each pattern's unnormalised probability."""
        energies = np.empty(len(self))
        self.map(lambda starts, rows: _energies(starts, self.units, theta, energies[rows]))
        return energies

    def moments(self, weights: FloatArray, n_units: int) -> FloatArray:
        """The sum of weight * s_i * s_j, as a symmetric matrix."""

        return unpack(self.packed_moments(weights, n_units), n_units)

    def packed_moments(self, weights: FloatArray, n_units: int) -> FloatArray:
        def piece(starts: IntArray, rows: slice) -> FloatArray:
            sums = np.zeros((n_units, n_units))
            _add_moments(starts, self.units, weights[rows], sums)
            return pack(sums)

        return reduce(np.add, self.map(piece))


def log_total(log_weights: FloatArray) -> float:
    """log(sum(exp(log_weights))), without overflow."""
    largest = log_weights.max()
    return float(largest + np.log(np.exp(log_weights - largest).sum()))


def systematic_draw(weights: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """`count` indices in proportion to `weights`, evenly spaced to keep the noise low."""
    totals = np.cumsum(weights)
    points = (np.arange(count) + rng.random()) * (totals[-1] / count)
    return np.minimum(np.searchsorted(totals, points), len(weights) - 1)


@kernel
def _list_active(states: BoolArray, starts: IntArray, units: Units) -> None:
    place = 0
    for row in range(len(states)):
        for unit in range(states.shape[1]):
            units[place] = unit
            place += states[row, unit]
        starts[row + 1] = place


@kernel
def _count_members(starts: IntArray, units: Units, members: BoolArray, counts: IntArray) -> None:
    for row in range(len(counts)):
        for place in range(starts[row], starts[row + 1]):
            counts[row] += members[units[place]]


# The loops below take four active units at a time, since short loops spend their time on
# mispredicted ends, and long ones on loads and stores.


@fast_kernel
def _energies(starts: IntArray, units: Units, theta: FloatArray, energies: FloatArray) -> None:
    for row in range(len(energies)):
        first, end, total = np.uint64(starts[row]), np.uint64(starts[row + 1]), 0.0
        while first + _FOUR <= end:
            a, b = units[first], units[first + _ONE]
            c, d = units[first + _TWO], units[first + _THREE]
            total += theta[a, a] + theta[a, b] + theta[a, c] + theta[a, d] + theta[b, b]
            total += theta[b, c] + theta[b, d] + theta[c, c] + theta[c, d] + theta[d, d]
            first += _FOUR
            for place in range(first, end):
                other = units[place]
                total += (theta[a, other] + theta[b, other]) + (theta[c, other] + theta[d, other])
        for lead in range(first, end):
            for place in range(lead, end):
                total += theta[units[lead], units[place]]
        energies[row] = total


@kernel
def _add_moments(starts: IntArray, units: Units, weights: FloatArray, sums: FloatArray) -> None:
    """Fills the upper triangle; what it adds below the diagonal is of no use."""
    for row in range(len(weights)):
        weight = weights[row]
        if weight < 1e-16:  # lost in rounding beside a total of 1
            continue
        first, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        while first + _FOUR <= end:
            a, b = units[first], units[first + _ONE]
            c, d = units[first + _TWO], units[first + _THREE]
            for place in range(first, end):
                other = units[place]
                sums[a, other] += weight
                sums[b, other] += weight
                sums[c, other] += weight
                sums[d, other] += weight
            first += _FOUR
        for lead in range(first, end):
            for place in range(lead, end):
                sums[units[lead], units[place]] += weight


@fast_kernel
def fill_odds(active: Units, factors: FloatArray, base: FloatArray, odds: FloatArray) -> None:
    """Each unit's odds of firing given the others: exp(h_i + sum_j J_ij s_j)."""
    for other in range(len(odds)):
        odds[other] = base[other]
    for first in range(0, len(active) - 3, 4):
        a, b, c, d = active[first], active[first + 1], active[first + 2], active[first + 3]
        for other in range(len(odds)):
            odds[other] *= (
                factors[a, other] * factors[b, other] * factors[c, other] * factors[d, other]
            )
    for unit in active[len(active) - len(active) % 4 :]:
        for other in range(len(odds)):
            odds[other] *= factors[unit, other]


@kernel
def next_uniform(counter: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64: a call to NumPy's generator would cost more than a Gibbs update."""
    counter += np.uint64(0x9E3779B97F4A7C15)
    bits = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return counter, float(np.int64(bits >> np.uint64(11)) * 2.0**-53)
