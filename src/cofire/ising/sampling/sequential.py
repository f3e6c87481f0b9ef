"""Sequential Monte Carlo over the number of active units in a group.

Patterns with m active members are drawn from those with m - 1 by switching one more on. The mean
odds of doing so give the ratio of the two levels' weights, so that a level is weighed correctly
however improbable the levels below it are. A Markov chain would have to cross those by chance.
"""

import numpy as np

from cofire.ising.problem import off_diagonal
from cofire.ising.sampling.pool import Pool, Units, fill_odds, log_total, systematic_draw
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import fast_kernel, parallel_map

_PIECE = 2048  # patterns per task: enough to outweigh the cost of handing it to a thread
# Swaps make the copies of a resampled pattern differ. One per two active members renews much of it;
# the cap bounds the cost at high levels.
_MAX_SWAPS = 12
_STRIDE = 32


@fast_kernel
def _scale(odds: FloatArray, factors: FloatArray, unit: int, free: FloatArray) -> float:
    """Multiply the odds by a unit's factors; return their sum over the free members."""
    total = 0.0
    for other in range(len(odds)):
        odds[other] *= factors[unit, other]
        total += odds[other] * free[other]
    return total


@fast_kernel
def _growth(
    starts: IntArray,
    units: Units,
    factors: FloatArray,
    base: FloatArray,
    members: FloatArray,
    totals: FloatArray,
) -> None:
    """For each pattern, the summed odds of its silent members."""
    odds = np.empty(len(base))
    for row in range(len(totals)):
        active = units[starts[row] : starts[row + 1]]
        fill_odds(active, factors, base, odds)
        for unit in active:
            odds[unit] = 0.0
        total = 0.0
        for unit in range(len(odds)):
            total += odds[unit] * members[unit]
        totals[row] = total


@fast_kernel
def _advance(
    states: BoolArray,
    factors: FloatArray,
    inverses: FloatArray,
    base: FloatArray,
    members: FloatArray,
    n_swaps: int,
    uniforms: FloatArray,
    totals: FloatArray,
) -> None:
    """Switch one member on, swap members, and redraw the other units, all by heat bath."""
    n_units = len(base)
    odds, free = np.empty(n_units), np.empty(n_units)
    active = np.empty(n_units + 1, np.uint16)
    for row in range(len(states)):
        count = 0
        for unit in range(n_units):
            active[count] = unit
            count += states[row, unit]
        fill_odds(active[:count], factors, base, odds)
        total = 0.0
        for unit in range(n_units):
            free[unit] = 0.0 if states[row, unit] else members[unit]
            total += odds[unit] * free[unit]
        n_on = 0
        for place in range(count):
            active[n_on] = active[place]
            n_on += members[active[place]] > 0

        slot = n_on
        for swap in range(n_swaps + 1):
            if swap:
                slot = int(uniforms[row, 2 * swap - 1] * (n_on + 1))
                unit = int(np.int64(active[slot]))
                states[row, unit], free[unit] = False, 1.0
                total = _scale(odds, inverses, unit, free)
            left = uniforms[row, 2 * swap] * total
            chosen = 0
            # Whole strides first, since their sums vectorise.
            while chosen + _STRIDE < n_units:
                part = 0.0
                for other in range(np.uint64(chosen), np.uint64(chosen + _STRIDE)):
                    part += odds[other] * free[other]
                if part > left:
                    break
                left, chosen = left - part, chosen + _STRIDE
            while chosen < n_units - 1:
                left -= odds[chosen] * free[chosen]
                if left < 0:
                    break
                chosen += 1
            while free[chosen] == 0:  # rounding ran past the last free member
                chosen -= 1
            active[slot] = chosen
            states[row, chosen], free[chosen] = True, 0.0
            total = _scale(odds, factors, chosen, free)

        column = 2 * n_swaps + 1
        if column < uniforms.shape[1]:
            for unit in range(n_units):
                if members[unit] == 0:
                    fires = uniforms[row, column] * (1 + odds[unit]) < odds[unit]
                    column += 1
                    if fires != states[row, unit]:
                        states[row, unit] = fires
                        total = _scale(odds, factors if fires else inverses, unit, free)
        totals[row] = total


class SequentialSampler:
    """Samples the levels of one group, until their log weight lies `depth` below the best."""

    def __init__(self, theta: FloatArray, members: BoolArray, depth: float = np.inf) -> None:
        self._depth = depth
        self._factors = np.exp(off_diagonal(theta))
        self._inverses = 1 / self._factors
        self._base = np.exp(np.diag(theta))
        self._members = members.astype(np.float64)
        self._size = int(members.sum())

    def draw_levels(
        self, initial: Pool, level: int, counts: IntArray, rng: np.random.Generator
    ) -> list[Pool]:
        """``counts[m]`` patterns for each level m above that of `initial`, up to a count of 0."""
        totals = np.empty(len(initial))
        model = self._factors, self._base, self._members
        initial.map(lambda starts, rows: _growth(starts, initial.units, *model, totals[rows]))
        log_weight = best = log_total(initial.log_weights)
        shares = np.exp(initial.log_weights - log_weight) * totals

        pools: list[Pool] = []
        states = np.empty((0, 0), np.bool_)
        for above in range(level + 1, self._size + 1):
            growth = shares.sum()
            if not growth < np.inf:
                raise OverflowError("The model's odds exceed the range of floating point.")
            if growth == 0 or not counts[above] or log_weight < best - self._depth:
                break
            log_weight += np.log(growth / above)
            best = max(best, log_weight)
            count = int(counts[above])
            parents = systematic_draw(shares, count, rng)
            states = states[parents] if pools else initial.states(parents, len(self._base))
            shares = self._step(states, above, rng) / count
            pools.append(Pool.of_states(states, np.full(count, log_weight - np.log(count))))
        return pools

    def _step(self, states: BoolArray, level: int, rng: np.random.Generator) -> FloatArray:
        n_swaps = min(level // 2 + 1, _MAX_SWAPS)
        width = 2 * n_swaps + 1 + len(self._base) - self._size
        uniforms, totals = rng.random((len(states), width)), np.empty(len(states))

        def advance(first: int) -> None:
            rows = slice(first, first + _PIECE)
            model = self._factors, self._inverses, self._base, self._members
            _advance(states[rows], *model, n_swaps, uniforms[rows], totals[rows])

        if len(states) <= _PIECE:
            advance(0)
        else:
            parallel_map(advance, range(0, len(states), _PIECE))
        return totals
