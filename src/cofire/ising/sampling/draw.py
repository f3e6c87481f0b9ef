"""Patterns drawn from a model."""

import numpy as np

from cofire.ising.enumeration import AUTO_UNITS, pattern_weights
from cofire.ising.problem import off_diagonal
from cofire.ising.sampling.pool import fill_odds, next_uniform, systematic_draw
from cofire.ising.sampling.stratified import stratified_sample
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.runtime.parallel import fast_kernel, parallel_map

_PIECE = 8192  # patterns per task and random stream; fixed, so that threads change no draw
_SWEEPS = 4  # the draws already follow the model; sweeps only make copies of one pattern differ
_MIN_SAMPLES = 50_000  # so that a few draws still come from well-weighed levels


def draw_patterns(theta: FloatArray, count: int, rng: np.random.Generator) -> BoolArray:
    """Exact draws for few units. Otherwise draws from a weighted sample, then Gibbs sweeps."""
    n_units = len(theta)
    if n_units <= AUTO_UNITS:
        weights = pattern_weights(theta)
        codes = rng.choice(len(weights), count, p=weights / weights.sum()).astype("<u4")
        bits = np.unpackbits(codes.view(np.uint8).reshape(-1, 4), axis=1, bitorder="little")
        return bits[:, :n_units].astype(np.bool_)

    pool = stratified_sample(theta, max(count, _MIN_SAMPLES), rng).pool
    rows = rng.permutation(systematic_draw(pool.weights, count, rng))
    states, firsts = np.empty((count, n_units), np.bool_), range(0, count, _PIECE)

    def fill(piece: tuple[int, np.random.Generator]) -> None:
        span = slice(piece[0], piece[0] + _PIECE)
        states[span] = pool.states(rows[span], n_units)
        run_chains(theta, states[span], _SWEEPS, piece[1])

    parallel_map(fill, zip(firsts, rng.spawn(len(firsts)), strict=True))
    return states


def run_chains(
    theta: FloatArray, states: BoolArray, n_sweeps: int, rng: np.random.Generator
) -> None:
    """Advance each row of `states` by plain Gibbs sweeps, in place."""
    factors = np.exp(off_diagonal(theta))
    model = factors, 1 / factors, np.exp(np.diag(theta))
    _sweep(states, *model, n_sweeps, int(rng.integers(2**63)))


@fast_kernel
def _sweep(
    states: BoolArray,
    factors: FloatArray,
    inverses: FloatArray,
    base: FloatArray,
    n_sweeps: int,
    seed: int,
) -> None:
    n_units, counter = len(base), np.uint64(seed)
    odds, active = np.empty(n_units), np.empty(n_units + 1, np.uint16)
    for row in range(len(states)):
        count = 0
        for unit in range(n_units):
            active[count] = unit
            count += states[row, unit]
        fill_odds(active[:count], factors, base, odds)
        counter, uniform = next_uniform(counter)
        for _ in range(n_sweeps):
            for unit in range(n_units):
                # A number that stays below 1 is uniform again, and serves the next unit.
                uniform *= 1 + odds[unit]
                fires = uniform >= 1
                if fires:
                    counter, uniform = next_uniform(counter)
                if fires != states[row, unit]:
                    states[row, unit] = fires
                    change = factors[unit] if fires else inverses[unit]
                    for other in range(n_units):
                        odds[other] *= change[other]
