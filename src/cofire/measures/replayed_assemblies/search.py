"""Grow groups of cells from the pairs that fire together in the task."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.pair_scores import PairScores
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import kernel

_SEEDS_PER_ROUND = 10
_SEEDS_KEPT = 20_000
MOST_PAIRS = 5
_Rule = tuple[float, float, float, float, float]


@dataclass(frozen=True)
class Candidate:
    """Members by position, clearest first, each with its lag in steps after the earliest."""

    members: IntArray
    steps: IntArray
    member_z: FloatArray
    least_z: float
    score: float
    scores: PairScores
    name: str | None = None  # of a group that the user gave

    @property
    def lags(self) -> FloatArray:
        return self.steps.astype(np.float64) * self.scores.lag_step

    @property
    def tie(self) -> float:
        """The mean z of its pairs."""
        return float(self.member_z.mean() / np.sqrt(len(self.members) - 1))

    def is_core_of(self, other: "Candidate") -> bool:
        """Whether it is a far tighter part of it, as an assembly is of the cells in ripples."""
        tighter = self.tie >= thresholds.CORE_TIE * other.tie
        smaller = 2 < len(self.members) < len(other.members)
        return tighter and smaller and _share_inside(self, other) > thresholds.MOST_OVERLAP


def _share_inside(group: Candidate, other: Candidate) -> float:
    return float(np.isin(group.members, other.members).mean())


class _Search:
    """The search at one time scale, with or without lags between members."""

    def __init__(self, scores: PairScores, lagged: bool, n_units: int) -> None:
        self.scores, self.n_units = scores, n_units
        self.reach = scores.z.shape[2] - 1 if lagged else 0
        n_choices = n_units * (2 * self.reach + 1)
        self.least_z = float(-special.ndtri(thresholds.STRAY_MEMBERS / n_choices))
        best = scores.z[:, :, : self.reach + 1].max(axis=2)
        first, second = np.nonzero((best > thresholds.SEED_Z) & (best >= best.T))
        order = np.argsort(-best[first, second], kind="stable")[:_SEEDS_KEPT]
        self.seeds = np.column_stack([first[order], second[order]])
        self.grown: dict[tuple[int, int], Candidate | None] = {}

    def groups(self, free: BoolArray) -> list[Candidate]:
        """What grows from the best free pairs, each outside the groups before it."""
        groups: list[Candidate] = []
        seeds = self.seeds = self.seeds[free[self.seeds[:, 0], self.seeds[:, 1]]]
        for _ in range(_SEEDS_PER_ROUND):
            if not len(seeds):
                break
            seed, seeds = (int(seeds[0, 0]), int(seeds[0, 1])), seeds[1:]
            if seed not in self.grown:
                self.grown[seed] = self._from(seed, free)
            if group := self.grown[seed]:
                groups.append(group)
                inside = np.zeros(len(free), dtype=bool)
                inside[group.members] = True
                seeds = seeds[~(inside[seeds[:, 0]] & inside[seeds[:, 1]])]
        return groups

    def forget(self, members: IntArray) -> None:
        """Drop the groups that lean on a pair of these cells."""
        taken = set(members.tolist())
        self.grown = {
            seed: group
            for seed, group in self.grown.items()
            if group is None or len(taken.intersection(group.members.tolist())) < 2
        }

    def _from(self, seed: tuple[int, int], free: BoolArray) -> Candidate | None:
        z, excess = self.scores.z, self.scores.excess
        members, steps = _grow(z, excess, free, seed[0], seed[1], self.reach, self.least_z)
        size, n_units = len(members), self.n_units
        if size < 2:
            return None
        pair_z = _among(z, free, members, steps)
        ways = -np.log(n_units + 1) - special.betaln(size + 1, n_units - size + 1)
        ways += (size - 1) * np.log(2 * self.reach + 1)
        if pair_z.sum() ** 2 / (4 * size * (size - 1)) - ways < thresholds.LEAST_LOG_ODDS:
            return None
        member_z = pair_z.sum(1) / np.sqrt(size - 1)
        order = np.argsort(-member_z, kind="stable")
        score = float((pair_z * np.abs(pair_z)).sum() / 4 - ways)
        score *= thresholds.LAGGED_SHARE if self.reach else 1
        steps = steps[order] - steps.min()
        return Candidate(members[order], steps, member_z[order], self.least_z, score, self.scores)


def find_candidates(
    scales: list[PairScores], min_size: int, most: int, n_units: int | None = None
) -> tuple[list[Candidate], BoolArray, bool]:
    """The groups, clearest first; the pairs that are in none; and whether more were left.

    `n_units` is the size of the population, if the scores are those of a part that stands for it.
    """
    n_units = n_units or len(scales[0].z)
    searches = [_Search(scores, lagged, n_units) for scores in scales for lagged in (False, True)]
    free = ~np.eye(len(scales[0].z), dtype=bool)
    chosen: list[Candidate] = []
    small: list[Candidate] = []
    for _ in range(4 * most + MOST_PAIRS):
        offered = [group for search in searches for group in search.groups(free)]
        if not offered or len(chosen) == most:
            break
        best = max(offered, key=lambda group: (len(group.members) >= min_size, group.score))
        if len(best.members) < min_size and len(small) == MOST_PAIRS:
            break
        around = best.members
        cores = [g for g in offered if len(g.members) >= min_size and g.is_core_of(best)]
        best = max(cores, key=lambda group: group.score, default=best)
        around = np.union1d(around, best.members)
        free[np.ix_(best.members, around)] = free[np.ix_(around, best.members)] = False
        for search in searches:
            search.forget(around)
        if is_new(best, chosen):
            (chosen if len(best.members) >= min_size else small).append(best)
    return chosen + small, free, any(len(group.members) >= min_size for group in offered)


def is_new(group: Candidate, earlier: list[Candidate]) -> bool:
    overlaps = (_share_inside(group, other) for other in earlier if not group.is_core_of(other))
    return max(overlaps, default=0) <= thresholds.MOST_OVERLAP


def given_candidate(name: str, members: IntArray, scales: list[PairScores]) -> Candidate:
    """These cells, without lags, at the time scale at which the task shows them most clearly."""
    scores = max(scales, key=lambda scale: scale.z[members[:, None], members, 0].sum())
    member_z = scores.z[members[:, None], members, 0].sum(1) / np.sqrt(len(members) - 1)
    least_z = float(-special.ndtri(thresholds.STRAY_MEMBERS / len(scores.z)))
    order = np.argsort(-member_z, kind="stable")
    return Candidate(members[order], 0 * members, member_z[order], least_z, 0.0, scores, name)


@kernel
def _at(values: np.ndarray, a: int, b: int, step: int) -> float:
    return float(values[a, b, step] if step >= 0 else values[b, a, -step])


@kernel
def _among(values: np.ndarray, free: BoolArray, members: IntArray, steps: IntArray) -> FloatArray:
    by_pair = np.zeros((len(members), len(members)))
    for i, a in enumerate(members):
        for j, b in enumerate(members):
            if free[a, b]:
                by_pair[i, j] = _at(values, a, b, steps[j] - steps[i])
    return by_pair


def _rule(least_z: float) -> _Rule:
    """What membership asks, in the form that kernels take."""
    shares = thresholds.LEAST_SHARE, thresholds.ABSENT_TIE, thresholds.LEAST_TIED
    return least_z, thresholds.LEAST_Z_WITHOUT_BEST, *shares


def standing(z: FloatArray, excess: FloatArray, least_z: float) -> FloatArray:
    """For each member, its weakest claim to membership over what is asked: it belongs from 1.

    Fast units have a small z for their excess, and slow ones a small excess for their z, so the
    better of the two shares counts. Members are on the last two axes.
    """
    each = (np.array(tie, np.float64, order="C").reshape(-1, *z.shape[-2:]) for tie in (z, excess))
    claims = [_standing(pair_z, gain, _rule(least_z)) for pair_z, gain in zip(*each, strict=True)]
    return np.reshape(claims, z.shape[:-1])


# Plain loops, since sorting and array expressions take numba many seconds to compile.
@kernel
def _standing(z: FloatArray, excess: FloatArray, rule: _Rule) -> FloatArray:
    least_z, least_rest, least_share, absent_tie, least_tied = rule
    size, claims = len(z), np.empty(len(z))
    z_sums, typical_z, strong_z = _usual_ties(z)
    excess_sums, typical_excess, strong_excess = _usual_ties(excess)
    for member in range(size):
        share = max(z_sums[member] / typical_z, excess_sums[member] / typical_excess)
        claims[member] = min(z_sums[member] / np.sqrt(size - 1) / least_z, share / least_share)
        if size > 2:
            absent, best = 0, -np.inf
            for other in range(size):
                weak = z[member, other] < absent_tie * strong_z
                absent += (
                    other != member and weak and excess[member, other] < absent_tie * strong_excess
                )
                best = max(best, z[member, other])
            rest = (z_sums[member] - best) / np.sqrt(size - 2) / least_rest
            claims[member] = min(claims[member], min(rest, (1 - absent / (size - 1)) / least_tied))
    return claims


@kernel
def _usual_ties(ties: FloatArray) -> tuple[FloatArray, float, float]:
    """Each member's sum, the median of those, and a strong tie: the upper quartile over pairs."""
    size = len(ties)
    sums, spare, flat = np.zeros(size), np.empty(size), np.empty(size * size)
    for member in range(size):
        for other in range(size):
            sums[member] += ties[member, other]
            flat[member * size + other] = ties[member, other]
        spare[member] = sums[member]
    median = (_ranked(spare, (size - 1) // 2) + _ranked(spare, size // 2)) / 2
    # Counted from the top, which skips the zeros of the diagonal.
    return sums, max(median, 1e-9), _ranked(flat, size * size - 1 - size * (size - 1) // 4)


@kernel
def _ranked(values: FloatArray, rank: int) -> float:
    """``np.sort(values)[rank]``, by Hoare's selection, which reorders the values."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while pivot < values[right]:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]


@kernel
def _claims(
    z: np.ndarray,
    excess: np.ndarray,
    free: BoolArray,
    members: IntArray,
    steps: IntArray,
    rule: _Rule,
) -> FloatArray:
    pair_z = _among(z, free, members, steps)
    return _standing(pair_z, _among(excess, free, members, steps), rule)


@kernel
def _clearest(
    ties: FloatArray, passed: BoolArray, steps: IntArray, reach: int
) -> tuple[int, int, float]:
    """The open unit with the largest summed z within reach of all members, its step and that z."""
    earliest = latest = steps[0]
    for member_step in steps:
        earliest, latest = min(earliest, member_step), max(latest, member_step)
    chosen, step, best = 0, 0, 0.0
    for unit in range(len(ties)):
        if not passed[unit]:
            for place in range(latest, earliest + 2 * reach + 1):
                if ties[unit, place] > best:
                    chosen, step, best = unit, place - reach, ties[unit, place]
    return chosen, step, best


@kernel
def _ties(z: np.ndarray, free: BoolArray, member: int, step: int, reach: int) -> FloatArray:
    """Each unit's z with one member, at each step from -reach to reach."""
    ties = np.zeros((len(z), 2 * reach + 1))
    for unit in range(len(z)):
        if free[member, unit]:
            for place in range(max(step - reach, -reach), min(step + reach, reach) + 1):
                ties[unit, place + reach] = _at(z, member, unit, place - step)
    return ties


def _grow(
    z: np.ndarray,
    excess: np.ndarray,
    free: BoolArray,
    first: int,
    second: int,
    reach: int,
    least_z: float,
) -> tuple[IntArray, IntArray]:
    """Add the unit with the clearest tie while it belongs; then drop those that no longer do."""
    members = np.array([first, second])
    steps = np.array([0, np.argmax(z[first, second, : reach + 1])])
    ties = _ties(z, free, first, 0, reach) + _ties(z, free, second, int(steps[1]), reach)
    passed = np.zeros(len(z), dtype=np.bool_)
    passed[members] = True
    while True:
        unit, step, best = _clearest(ties, passed, steps, reach)
        share = thresholds.FIRST_DEMAND + thresholds.DEMAND_PER_MEMBER * len(members)
        demand = least_z * min(1.0, share)
        if best < demand * np.sqrt(len(members)):
            break
        passed[unit] = True
        wider, at = np.concatenate((members, (unit,))), np.concatenate((steps, (step,)))
        if _claims(z, excess, free, wider, at, _rule(demand))[-1] >= 1:
            members, steps = wider, at
            ties += _ties(z, free, unit, step, reach)
    while len(members) > 1:
        claims = _claims(z, excess, free, members, steps, _rule(least_z))
        if claims.min() >= 1:
            break
        kept = np.arange(len(members)) != np.argmin(claims)
        members, steps = members[kept], steps[kept]
    return members, steps
