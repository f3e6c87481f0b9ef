"""Error bars from a weighted sample."""

from functools import reduce

import numpy as np

from cofire.ising.problem import Problem, inverse_diagonal, off_diagonal, pack, unpack, upper
from cofire.ising.sampling.pool import Pool, Units, fill_odds
from cofire.ising.sampling.sequential import SequentialSampler
from cofire.ising.sampling.stratified import StratifiedSample
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.parallel import fast_kernel, kernel, parallel_map

# The most units whose Hessian is formed: 7,260 parameters take 0.4 GB, and that grows as N^4.
DENSE_UNITS = 120
_BLOCK = 16  # units regressed at once: their sums take 128 MB at 1,000 units
_PATTERNS_PER_UNIT = 500  # at least, for its correlations with the others
_RARE = 10  # coincidences; a fit's sample holds such a pair only a few dozen times
_PATTERNS_PER_RARE_PAIR = 2  # in each level; the noise is then below that of the fit itself
_LEAST_BINS = 5  # a level that fills fewer bins of the data says little about any one pair


def error_bars(
    problem: Problem, sample: StratifiedSample, moments: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, str]:
    """The error bars and the name of their kind."""
    is_dense = problem.n_units <= DENSE_UNITS
    pool = _topped_up(problem, sample, rng) if is_dense else sample.pool
    # The lightest patterns are the largest and most costly; a few of them stand for the rest.
    # Kept for sure is any that so many recordings of this length would hold once.
    recordings = 300 if is_dense else 50
    pool = pool.thin(np.where(pool.sizes <= 2, 1, recordings * problem.n_bins * pool.weights), rng)
    if is_dense:
        return np.sqrt(_fisher(problem, pool, moments) / problem.n_bins), "fisher"
    return np.sqrt(_conditional(problem, pool, sample.theta, rng) / problem.n_bins), "conditional"


def toward_the_optimum(problem: Problem, theta: FloatArray, moments: FloatArray) -> FloatArray:
    """The moments that set the Hessian's diagonal, for a fit that stopped near the optimum.

    The optimum's own follow from the data. A fit misses them in part through the weight of very
    active patterns, which hardly inform on any one pair, and it offsets that with the couplings.
    So its own moments and the optimum's err in opposite directions, and their mean is steadier.
    """
    wanted = problem.frequencies - problem.ridge * theta
    return moments * np.sqrt(np.clip(wanted / np.maximum(moments, 1e-300), 0.25, 4))


def _topped_up(problem: Problem, sample: StratifiedSample, rng: np.random.Generator) -> Pool:
    """The sample with more patterns of a few active units, which carry the rare pairs."""
    pool, listed = sample.pool, sample.n_listed
    n_rare = np.count_nonzero(pack(problem.frequencies) * problem.n_bins < _RARE)
    wanted, held = _PATTERNS_PER_RARE_PAIR * n_rare, np.bincount(pool.sizes)
    bins = problem.n_bins * np.bincount(pool.sizes, pool.weights)
    levels = np.arange(len(held))
    thin = levels[(levels > listed) & (bins >= _LEAST_BINS) & (2 * held < wanted)]
    if not len(thin):
        return pool
    counts = np.where(np.arange(problem.n_units + 1) <= thin[-1], wanted, 0)
    sampler = SequentialSampler(sample.theta, np.ones(problem.n_units, np.bool_))
    added = sampler.draw_levels(pool.select(pool.sizes == listed), listed, counts, rng)
    # Both samples stand for a whole level, so they share its weight by their numbers.
    joined = Pool.join([pool, *added])
    numbers = np.concatenate([held[pool.sizes], np.full(len(joined) - len(pool), wanted)])
    shares = numbers / np.bincount(joined.sizes)[joined.sizes]
    return joined.with_log_weights(joined.log_weights + np.log(shares))


def _fisher(problem: Problem, pool: Pool, moments: FloatArray) -> FloatArray:
    """The diagonal of the inverse Hessian."""
    from scipy.linalg import blas

    n_units = problem.n_units
    count = len(upper(n_units)[0])
    places = unpack(np.arange(count, dtype=np.float64), n_units).astype(np.uint32)
    hessian = np.zeros((count, count))
    _add_products(pool.starts, pool.units, pool.weights / pool.weights.sum(), places, hessian)
    counted = np.diag(hessian).copy()
    blas.dsyr(-1.0, counted, a=hessian.T, lower=False, overwrite_a=True)
    # A rare pair's curvature is its frequency, which `moments` knows better than a count.
    # Ridge and result are scaled in place of the matrix, which so keeps its correlations.
    known = pack(moments)
    scale = np.where(counted > 0, counted / np.maximum(known, 1e-300), 1)
    curvature = np.where(counted > 0, np.diag(hessian), known)
    np.fill_diagonal(hessian, curvature + scale * pack(problem.ridge))
    # Single precision halves the time, and its rounding is far below the sample's noise.
    variances = inverse_diagonal(hessian.astype(np.float32))
    if np.isnan(variances).any():
        variances = inverse_diagonal(hessian)
    return unpack(scale * variances, n_units)


@kernel
def _add_products(
    starts: IntArray, units: Units, weights: FloatArray, places: np.ndarray, lower: FloatArray
) -> None:
    present = np.empty(len(lower), np.uint32)
    for row in range(len(weights)):
        active = units[starts[row] : starts[row + 1]]
        count = 0
        for first in range(len(active)):
            for second in range(first, len(active)):
                present[count] = places[active[first], active[second]]
                count += 1
        weight = weights[row]
        for first in range(count):
            place = present[first]
            for second in range(first + 1):
                lower[place, present[second]] += weight


def _conditional(
    problem: Problem, pool: Pool, theta: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Variances from the logistic regression of each unit on all the others.

    Each regression uses part of the information, so the smaller of a pair's two variances is the
    closer one. This needs N matrices of size N, where the Hessian has size N^2 / 2.
    """
    n_units = problem.n_units
    factors, base = np.exp(off_diagonal(theta)), np.exp(np.diag(theta))
    diagonals = _diagonals(pool, factors, base)
    # The diagonals decide nearly all. For the correlations around them, few patterns will do.
    rarity = _PATTERNS_PER_UNIT / np.maximum(np.bincount(pool.units, minlength=n_units), 1)
    chances = np.full(len(pool), rarity.max())
    active = pool.sizes > 0
    chances[active] = np.maximum.reduceat(rarity[pool.units], pool.starts[:-1][active])
    pool = pool.thin(chances * np.maximum(pool.weights * len(pool), 1), rng)
    weights = pool.weights
    # Unit by unit, the sums that are written stay in the processor's cache.
    places = np.argsort(pool.units, kind="stable")
    rows = np.repeat(np.arange(len(pool)), pool.sizes)[places]

    def block(first: int) -> FloatArray:
        columns = slice(first, min(first + _BLOCK, n_units))
        sums = np.zeros((n_units, n_units, columns.stop - first))
        shares = np.empty((len(pool), columns.stop - first))
        model = np.ascontiguousarray(factors[:, columns]), base[columns]
        _add_information(pool.starts, pool.units, weights, *model, places, rows, shares, sums)
        constants = shares.sum(axis=0)
        variances = np.empty((columns.stop - first, n_units))
        for column, unit in enumerate(range(first, columns.stop)):
            lower = sums[:, :, column].copy()
            # The unit's own row and column stand for the constant, whose coefficient is h.
            lower[unit, :] = lower[:, unit] = np.diag(lower).copy()
            lower[unit, unit] = constants[column]
            # Ridge and result are scaled in place of the matrix, which so gets its exact diagonal.
            counted, exact = np.diag(lower).copy(), diagonals[:, unit]
            scale = np.where(counted > 0, counted / np.maximum(exact, 1e-300), 1)
            np.fill_diagonal(lower, scale * (exact + ridge[unit]))
            variances[column] = scale * inverse_diagonal(lower)
        return variances

    ridge = problem.ridge
    variances = np.concatenate(parallel_map(block, range(0, n_units, _BLOCK)))
    return np.minimum(variances, variances.T)


def _diagonals(pool: Pool, factors: FloatArray, base: FloatArray) -> FloatArray:
    """The mean of s_i p_j (1 - p_j), and for i = j that of p_j (1 - p_j)."""
    weights = pool.weights

    def piece(starts: IntArray, rows: slice) -> FloatArray:
        sums = np.zeros((len(base) + 1, len(base)))
        _add_diagonals(starts, pool.units, weights[rows], factors, base, sums)
        return sums

    sums = reduce(np.add, pool.map(piece))
    return off_diagonal(sums[:-1]) + np.diag(sums[-1])


@fast_kernel
def _add_diagonals(
    starts: IntArray,
    units: Units,
    weights: FloatArray,
    factors: FloatArray,
    base: FloatArray,
    sums: FloatArray,
) -> None:
    n_units = len(base)
    shares = np.empty(n_units)
    for row in range(len(weights)):
        active, weight = units[starts[row] : starts[row + 1]], weights[row]
        fill_odds(active, factors, base, shares)
        for other in range(n_units):
            shares[other] *= weight / (1 + shares[other]) ** 2
            sums[n_units, other] += shares[other]
        for unit in active:
            for other in range(n_units):
                sums[unit, other] += shares[other]


@fast_kernel
def _add_information(
    starts: IntArray,
    units: Units,
    weights: FloatArray,
    factors: FloatArray,
    base: FloatArray,
    places: IntArray,
    rows: IntArray,
    shares: FloatArray,
    sums: FloatArray,
) -> None:
    """Put p (1 - p) of each regressed unit in `shares`, and add it to each active pair."""
    for row in range(len(weights)):
        odds, weight = shares[row], weights[row]
        fill_odds(units[starts[row] : starts[row + 1]], factors, base, odds)
        for column in range(len(base)):
            odds[column] *= weight / (1 + odds[column]) ** 2
    for entry in range(len(places)):
        its_row, unit = np.uint64(rows[entry]), units[places[entry]]
        for other in units[starts[its_row] : places[entry] + 1]:
            for column in range(len(base)):
                sums[unit, other, column] += shares[its_row, column]
