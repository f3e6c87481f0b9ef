"""Multicanonical Gibbs chains, for a tail of highly active patterns with many competing states.

A bias on the number of active units makes all numbers about equally likely, so that a chain keeps
leaving one state through low activity and entering another. Sequential Monte Carlo passes
only once, upward.
"""

import numpy as np

from cofire.ising.problem import off_diagonal
from cofire.ising.sampling.pool import Pool, next_uniform
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import fast_kernel, parallel_map

_N_CHAINS = 4  # averaged, in case one sticks in a state; fixed, so that threads change no result
_MIN_VISITS = 20  # to the link level, whose count scales all weights: 20 leave 22% noise or more


@fast_kernel
def _run_chain(
    factors: FloatArray,
    base: FloatArray,
    boosts: FloatArray,
    lowest: int,
    highest: int,
    n_learning: int,
    stride: int,
    seed: int,
    kept: BoolArray,
    visits: IntArray,
) -> None:
    """Learn the bias (Wang-Landau, with gain 1/t), then freeze it, count levels and keep states.

    ``boosts[k]`` multiplies the odds of going from k active units to k + 1.
    """
    n_units = len(base)
    inverses = 1 / factors
    state, odds = np.zeros(n_units, np.bool_), base.copy()
    counter, level, width = np.uint64(seed), 0, highest - lowest + 1
    for sweep in range(-n_learning, stride * len(kept)):
        counter, uniform = next_uniform(counter)
        for unit in range(n_units):
            # A number that stays below 1 is uniform again, and serves the next unit.
            uniform *= 1 + odds[unit] * boosts[level - state[unit]]
            fires = uniform >= 1
            if fires:
                counter, uniform = next_uniform(counter)
            if fires != state[unit]:
                state[unit] = fires
                if fires:
                    level += 1
                    for other in range(n_units):
                        odds[other] *= factors[unit, other]
                else:
                    level -= 1
                    for other in range(n_units):
                        odds[other] *= inverses[unit, other]
        if sweep < 0:
            # Starts at 5% and falls as 1/t; both scale with the number of levels to flatten.
            gain = 1 + 2 * width / (sweep + n_learning + 40 * width)
            band = min(max(level, lowest), highest)
            if band > lowest:
                boosts[band - 1] /= gain
            if band < highest:
                boosts[band] *= gain
        else:
            visits[level] += 1
            if sweep % stride == 0:
                for unit in range(n_units):
                    kept[sweep // stride, unit] = state[unit]


def sample_tail(
    theta: FloatArray,
    log_shares: FloatArray,
    levels: tuple[int, int, int],
    n_sweeps: int,
    n_kept: int,
    rng: np.random.Generator,
) -> Pool | None:
    """The patterns above a link level, weighted so that the link level itself would sum to 1.

    `levels` are the lowest biased, the link and the highest biased level, and `log_shares` is a
    guess at each level's weight. None if no chain came back to the link level.
    """
    lowest, link, highest = levels
    n_units = len(theta)
    factors, base = np.exp(off_diagonal(theta)), np.exp(np.diag(theta))
    rows = n_kept // _N_CHAINS
    stride = max(n_sweeps // n_kept, 1)

    def chain(seed: int) -> Pool | None:
        boosts = np.ones(n_units + 1)
        boosts[lowest:highest] = np.exp(-np.diff(log_shares[lowest : highest + 1]))
        kept, visits = np.empty((rows, n_units), np.bool_), np.zeros(n_units + 1, np.int64)
        # The bias is learnt for a third as many sweeps as are then counted.
        _run_chain(
            factors, base, boosts, lowest, highest, rows * stride // 3, stride, seed, kept, visits
        )
        if visits[link] < _MIN_VISITS:
            return None
        log_levels = np.log(np.maximum(visits, 1)) - np.cumsum(np.log([1, *boosts[:-1]]))
        sizes = kept.sum(axis=1)
        log_weights = log_levels[sizes] - log_levels[link] - np.log(np.bincount(sizes)[sizes])
        return Pool.of_states(kept[sizes > link], log_weights[sizes > link])

    seeds = rng.integers(2**63, size=_N_CHAINS).tolist()
    pools = [pool for pool in parallel_map(chain, seeds) if pool is not None and len(pool)]
    if not pools:
        return None
    joined = Pool.join(pools)
    return joined.with_log_weights(joined.log_weights - np.log(len(pools)))
