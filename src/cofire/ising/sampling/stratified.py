"""A sample stratified by activity, which covers a whole model, runaway states included.

Patterns with few active units are listed in full. From there, a main run of sequential Monte Carlo
over all units goes up to full activity. Each self-sustaining group gets a run of its own, since the
main run can pass it by. A level is the set of patterns with one number of active units.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import comb

import numpy as np

from cofire.ising.problem import off_diagonal, require_moderate
from cofire.ising.sampling.modes import find_cliques, find_groups
from cofire.ising.sampling.multicanonical import sample_tail
from cofire.ising.sampling.pool import Pool, Units, fill_odds, log_total
from cofire.ising.sampling.sequential import SequentialSampler
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import fast_kernel

_PILOT = 48  # patterns per level in a pilot run, which only has to show where the weight lies
_MIN_SWEEPS = 40_000  # a multicanonical chain must cross its levels many times, even for short data
_MAIN_DEPTH = 150.0  # a state beyond so deep a valley is left to its group's own run
_TAIL_DEPTH = 25.0  # chains go up to levels of weight e^-25, or 1e-11: far below one bin's
_MIN_PATTERNS = 4_000  # drawn in any case: they cost little, and count to about 2%
_MAX_PATTERNS = 2_000_000  # of 3 or more active units, to bound the memory
_LISTING_COST = 0.4  # of listing a pattern, against drawing one
# Active units in a mean pattern. From here on, the main run resamples so often that a small group's
# patterns descend from a few, however many they are.
_BUSY = 4.0
_N_PARENTS = 20_000  # of a group's run: their noise, under 1%, is far below that of the run


@dataclass(frozen=True)
class StratifiedSample:
    """Patterns whose weights sum to 1. All those with up to `n_listed` active units are there."""

    theta: FloatArray
    pool: Pool
    log_z: float
    n_listed: int

    def moments(self) -> FloatArray:
        """f_i and f_ij from conditional probabilities, which are far less noisy than counts."""
        pool, n_units = self.pool, len(self.theta)
        factors, base = np.exp(off_diagonal(self.theta)), np.exp(np.diag(self.theta))
        weights = pool.weights

        def piece(starts: IntArray, rows: slice) -> FloatArray:
            sums = np.zeros((2, n_units + 2, n_units))
            _add_conditionals(starts, pool.units, weights[rows], factors, base, self.n_listed, sums)
            return sums

        listed, drawn = np.sum(pool.map(piece), axis=0)
        singles = listed[-2] + drawn[-2]
        # Unit i was drawn a little more or less often than its probability; undo that in row i.
        surplus = listed[-1] + drawn[-1] - singles
        # By a factor of 2 at most: a larger correction would rest on very few draws.
        scale = np.clip(1 - surplus / np.maximum(drawn[-1], 1e-300), 0.5, 2)
        pairs = listed[:-2] + drawn[:-2] * scale[:, None]
        # Counting the more active unit and averaging over the other has the lower variance.
        trust = singles + 1e-300
        pairs *= trust[:, None] / (trust[:, None] + trust)
        return off_diagonal(pairs + pairs.T) + np.diag(singles)


@fast_kernel
def _add_conditionals(
    starts: IntArray,
    units: Units,
    weights: FloatArray,
    factors: FloatArray,
    base: FloatArray,
    n_listed: int,
    sums: FloatArray,
) -> None:
    """Add s_i p_j to row i, then p_j and s_j to the last two rows; listed and drawn apart.

    Two patterns that differ in unit j share the estimate of j's firing. Where the one without j
    is listed, it takes all of it, which makes one more level exact.
    """
    n_units = len(base)
    odds, shares = np.empty(n_units), np.empty(n_units)
    for row in range(len(weights)):
        weight = weights[row]
        if weight < 1e-16:  # lost in rounding beside a total of 1
            continue
        active = units[starts[row] : starts[row + 1]]
        fill_odds(active, factors, base, odds)
        part = int(len(active) > n_listed)
        if part:
            for other in range(n_units):
                shares[other] = weight * odds[other] / (1 + odds[other])
        else:
            for other in range(n_units):
                shares[other] = weight * odds[other]
        for unit in active:
            sums[part, n_units + 1, unit] += weight
            if len(active) <= n_listed + 1:
                shares[unit] = 0.0
        for other in range(n_units):
            sums[part, n_units, other] += shares[other]
        for unit in active:
            for other in range(n_units):
                sums[part, unit, other] += shares[other]


@lru_cache(maxsize=8)
def _combinations(n_units: int, size: int) -> Units:
    if size == 0:
        return np.empty((1, 0), np.uint16)
    shorter = _combinations(n_units, size - 1)
    last = shorter[:, -1:].astype(np.int64) if size > 1 else np.array([[-1]])
    rows, added = np.nonzero(np.arange(n_units) > last)
    return np.column_stack([shorter[rows], added.astype(np.uint16)])


def _listed_level(theta: FloatArray, size: int) -> Pool:
    units = _combinations(len(theta), size)
    pool = Pool(np.arange(len(units) + 1) * size, units.ravel(), np.zeros(len(units)))
    return pool.with_log_weights(pool.energies(theta))


def stratified_sample(
    theta: FloatArray, n_samples: float, rng: np.random.Generator, max_log_z: float = np.inf
) -> StratifiedSample:
    """Sample the model about as well as `n_samples` independent patterns would, or better.

    If a first look shows that log Z exceeds `max_log_z`, that look is all that is returned.
    """
    require_moderate(theta)
    n_units = len(theta)
    sampler = SequentialSampler(theta, np.ones(n_units, np.bool_), _MAIN_DEPTH)
    levels = [_listed_level(theta, size) for size in (0, 1)]
    sizes = np.arange(n_units + 1)
    # Large patterns cost more, and serve only as a warning until they have weight.
    # So the full pilot goes up to 15 active units, and falls to 4 patterns from 49 on.
    fewest = np.clip(12_000 // np.maximum(sizes, 1) ** 2, 4, _PILOT)
    pilot = levels + sampler.draw_levels(levels[-1], 1, fewest, rng)
    if (rough := _normalised(theta, Pool.join(pilot), 1)).log_z > max_log_z:
        return rough
    shares = np.exp(_log_shares(pilot, n_units))

    # The floor of 0.1 also caps the sample of a very sparse model. A level is then listed if that
    # costs less than drawing its share, or than a quarter of the smallest sample.
    n_samples = min(n_samples, _MAX_PATTERNS / max(shares[3:].sum(), 0.1))
    while (size := len(levels)) <= n_units and _LISTING_COST * comb(n_units, size) <= max(
        n_samples * shares[size], _MIN_PATTERNS / 4
    ):
        levels.append(_listed_level(theta, size))
    n_listed = len(levels) - 1

    # A level serves all those above it, and a pattern counts and costs by its number of pairs.
    need = np.sqrt(np.cumsum((shares * sizes**2)[::-1])[::-1]) / np.maximum(sizes, 1)
    total = max(n_samples * shares[n_listed + 1 :].sum(), _MIN_PATTERNS)
    # The floor keeps the scale finite if the levels left to draw have next to no weight.
    scale = total / max(need[n_listed + 1 :].sum(), 1e-3)
    counts = np.maximum(scale * need, fewest).astype(np.int64)
    levels += sampler.draw_levels(levels[-1], n_listed, counts, rng)

    groups = find_groups(theta) if n_listed < n_units else []
    if groups:
        levels = _with_multicanonical_tail(theta, levels, n_listed, n_samples, rng)
    pool = Pool.join(levels)
    is_busy = float(shares @ sizes) > _BUSY and n_listed < n_units
    if is_busy:
        groups += find_cliques(theta, _rates(pool, n_units), groups)
    if groups:
        pool = _add_groups(theta, pool, groups, n_listed, scale, is_busy, rng)
    return _normalised(theta, pool, n_listed)


def _normalised(theta: FloatArray, pool: Pool, n_listed: int) -> StratifiedSample:
    log_z = log_total(pool.log_weights)
    return StratifiedSample(theta, pool.with_log_weights(pool.log_weights - log_z), log_z, n_listed)


def _rates(pool: Pool, n_units: int) -> FloatArray:
    weights = np.exp(pool.log_weights - log_total(pool.log_weights))
    return np.minimum(np.bincount(pool.units, np.repeat(weights, pool.sizes), n_units), 1 - 1e-9)


def _log_shares(levels: list[Pool], n_units: int) -> FloatArray:
    log_weights = np.full(n_units + 1, -np.inf)
    log_weights[: len(levels)] = [log_total(pool.log_weights) for pool in levels]
    return log_weights - log_total(log_weights)


def _with_multicanonical_tail(
    theta: FloatArray, levels: list[Pool], n_listed: int, n_samples: float, rng: np.random.Generator
) -> list[Pool]:
    """Replace the main run's rare upper levels with what multicanonical chains find there."""
    log_shares = _log_shares(levels, len(theta))
    peak = int(log_shares.argmax())
    # The chains are tied to the main run at a level that it weighs well: just below the top 1%.
    link = max(_usual_limit(np.exp(log_shares), 1e-2) - 1, n_listed, peak)
    highest = int(np.flatnonzero(log_shares > -_TAIL_DEPTH)[-1])
    if highest <= link + 1:
        return levels
    n_sweeps = int(max(n_samples / 2, _MIN_SWEEPS))
    # Successive sweeps are alike, so about one in 20 is kept, within bounds on noise and memory.
    n_kept = int(np.clip(n_sweeps // 20, 4_000, 40_000))
    bounds = max(peak, min(link, 2)), link, highest
    tail = sample_tail(theta, log_shares, bounds, n_sweeps, n_kept, rng)
    if tail is None:
        return levels
    tail = tail.with_log_weights(tail.log_weights + log_total(levels[link].log_weights))
    visited = np.bincount(tail.sizes, minlength=len(levels))
    return [pool for size, pool in enumerate(levels) if not visited[size]] + [tail]


@dataclass(frozen=True)
class _Stratum:
    """The patterns in which a group is unusually active while the other units are not."""

    members: BoolArray
    fewest_inside: int
    most_outside: int
    n_listed: int

    def likeness(self, pool: Pool) -> FloatArray:
        """How much each pattern resembles the group; 0 outside the stratum."""
        inside = pool.count(self.members)
        within = (inside >= self.fewest_inside) & (pool.sizes - inside <= self.most_outside)
        return (within & (pool.sizes > self.n_listed)) * inside / np.sqrt(self.members.sum())


def _usual_limit(shares: np.ndarray, rare: float = 1e-3) -> int:
    """The first count from which all larger ones together are rare."""
    return max(int(np.sum(np.cumsum(shares[::-1])[::-1] > rare * shares.sum())), 1)


def _add_groups(
    theta: FloatArray,
    main: Pool,
    groups: list[BoolArray],
    n_listed: int,
    scale: float,
    is_busy: bool,
    rng: np.random.Generator,
) -> Pool:
    """Hand each group's stratum to a run of its own, where the main one serves it badly."""
    log_z = log_total(main.log_weights)
    weights = np.exp(main.log_weights - log_z) + 1e-300
    strata, pools = [], []
    for members in groups:
        inside, size = main.count(members), int(members.sum())
        outside = main.sizes - inside
        shares = np.bincount(inside, weights, size + 1)[: size // 2 + 1]
        # Two more than usual, since an active group excites the other units too.
        most_outside = _usual_limit(np.bincount(outside, weights)) + 2
        stratum = _Stratum(members, _usual_limit(shares), most_outside, n_listed)
        level = int(shares.argmax())
        sampler = SequentialSampler(theta, members)
        # A few patterns of the commonest level give its odds, and serve as parents.
        chances = np.where(inside == level, _N_PARENTS * weights / shares[level], 0)
        initial = main.thin(chances, rng)

        pool = Pool.join(
            [initial, *sampler.draw_levels(initial, level, np.full(size + 1, _PILOT), rng)]
        )
        alike = pool.log_weights[stratum.likeness(pool) > 0]
        # Patterns in proportion to the root of the weight, as the main run's levels get them.
        root = np.exp(min(log_total(alike) - log_z, 0) / 2) if len(alike) else 0
        count = int(2 * scale * min(root, 1 / size))
        # The main run will do if it takes a quarter as many patterns through each of the group's
        # levels, up to three quarters of its members.
        passing = np.bincount(inside[outside <= most_outside], minlength=size + 1)
        fewest = passing[level : max(3 * size // 4, level + 1)].min()
        if not is_busy and 4 * fewest >= max(count, _PILOT):
            continue
        if count > _PILOT:
            pool = Pool.join(
                [initial, *sampler.draw_levels(initial, level, np.full(size + 1, count), rng)]
            )
        strata.append(stratum)
        pools.append(pool)

    def owned(pool: Pool, owner: int) -> Pool:
        """Each pattern has one owner: the group that it resembles most, or else the main run."""
        likeness = [np.zeros(len(pool)), *(stratum.likeness(pool) for stratum in strata)]
        return pool.select(np.argmax(likeness, axis=0) == owner)

    return Pool.join([owned(pool, owner) for owner, pool in enumerate([main, *pools])])
