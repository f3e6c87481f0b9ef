"""Permutation tests of one value per animal, with the intervals that invert them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, product
from math import factorial, prod

import numpy as np
import scipy  # its subpackages load when they are first used

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.seeds import generator

ALPHA = 0.05
POWER = 0.8
MOST_EXACT = 20_000  # arrangements; more would take over a second for a cohort's measures
N_DRAWS = 9_999  # a p of 0.05 is then known to about 0.003
# With more arrangements than this, a test's power is within a few percent of the t test's.
_COARSE = 300
_POWER_STUDIES = 2000
_TIE = 1e-9  # statistics this close differ by rounding alone

# Of arrangements by animals, and animals by data sets; gives arrangements by data sets.
Statistic = Callable[[FloatArray, FloatArray], FloatArray]


@dataclass(frozen=True)
class Inference:
    """`least_p` is the smallest p that these animals can give. Above `ALPHA`, the interval and the
    `detectable` difference are those of the t test, since the permutation test has none."""

    estimate: float = np.nan
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan
    least_p: float = np.nan
    detectable: float = np.nan
    is_exact: bool = True

    @property
    def can_reject(self) -> bool:
        return bool(self.least_p <= ALPHA)


@dataclass(frozen=True, eq=False)
class _Null:
    """The arrangements of the animals' labels, of which the first is the observed one."""

    rows: FloatArray
    is_exact: bool

    def p_values(self, statistic: Statistic, values: FloatArray) -> FloatArray:
        """Twice the smaller tail, as in SciPy."""
        scores = statistic(self.rows, values / (np.abs(values).max() or 1.0))
        return np.minimum(2 * np.minimum(_upper_tail(scores), _upper_tail(-scores)), 1.0)

    @property
    def least_p(self) -> float:
        return min(2 * float((self.rows == self.rows[0]).all(axis=1).mean()), 1.0)


def sign_flips(values: FloatArray, seed: int = 0) -> Inference:
    """Whether the mean of the animals' differences or slopes is zero."""
    n = len(values)
    if n < 2:
        return Inference(float(values.mean()) if n else np.nan)
    error = values.std(ddof=1) / np.sqrt(n)
    return _infer(_signs(n, seed), np.matmul, values, values.mean(), error, n - 1, n**-0.5)


def two_groups(values: FloatArray, is_later: np.ndarray, seed: int = 0) -> Inference:
    """The later group's mean less the first's. Welch's statistic allows for unequal spreads."""
    groups = values[~is_later], values[is_later]
    estimate, sizes = groups[1].mean() - groups[0].mean(), np.array([len(g) for g in groups])
    if sizes.min() < 2:
        return Inference(float(estimate))
    parts = np.array([group.var(ddof=1) for group in groups]) / sizes
    df = parts.sum() ** 2 / (parts**2 / (sizes - 1)).sum() if parts.any() else sizes.sum() - 2
    null = _shuffles(tuple(is_later.astype(float)), seed)
    error, unit_error = np.sqrt(parts.sum()), np.sqrt((1 / sizes).sum())
    return _infer(null, _welch_t, values - values.mean(), estimate, error, df, unit_error)


def slope(values: FloatArray, numbers: FloatArray, seed: int = 0) -> Inference:
    """The least-squares slope across animals, tested by their correlation."""
    spread = numbers.std()
    x, y = (numbers - numbers.mean()) / spread, values - values.mean()
    n, estimate = len(x), x @ y / len(x)
    if n < 3:
        return Inference(float(estimate / spread))
    error = np.sqrt(((y - estimate * x) ** 2).sum() / (n - 2) / n)
    # The correlation's denominator is the same in every arrangement.
    null = _shuffles(tuple(x), seed)
    return _infer(null, np.matmul, y, estimate, error, n - 2, n**-0.5, per=spread)


def several_groups(values: FloatArray, levels: IntArray, seed: int = 0) -> Inference:
    """Whether any of several groups of animals differs, by Welch's F."""
    null = _shuffles(tuple(levels.astype(float)), seed)
    return _omnibus(null, _welch_f, (values - values.mean())[:, None])


def repeated_levels(profiles: FloatArray, seed: int = 0) -> Inference:
    """Whether any level differs within animals. `profiles` are animals by levels, or NaN.

    An animal's deviations from its mean flip their signs together. Shuffling its levels instead
    would reject too often where animals differ in their response to one level.
    """
    if len(profiles) < 2:
        return Inference()
    deviations = np.nan_to_num(profiles - np.nanmean(profiles, axis=1, keepdims=True))
    counts = np.isfinite(profiles).sum(axis=0)

    def between_levels(signs: FloatArray, y: FloatArray) -> FloatArray:
        return ((signs @ y) ** 2 / counts).sum(axis=1, keepdims=True)

    return _omnibus(_signs(len(profiles), seed), between_levels, deviations)


def _omnibus(null: _Null, statistic: Statistic, values: FloatArray) -> Inference:
    p = float(_upper_tail(statistic(null.rows, values / (np.ptp(values) or 1.0)))[0])
    # An arrangement that only renames the levels ties with the observed one.
    _, firsts, level = np.unique(null.rows[0], return_index=True, return_inverse=True)
    least = float((null.rows == null.rows[:, firsts[level]]).all(axis=1).mean())
    return Inference(p_value=p, least_p=min(p, least), is_exact=null.is_exact)


def _infer(
    null: _Null,
    statistic: Statistic,
    values: FloatArray,
    estimate: float,
    error: float,
    df: float,
    unit_error: float,
    per: float = 1.0,
) -> Inference:
    """`unit_error` is the standard error for animals with an SD of 1."""

    def p_at(effect: float) -> float:
        return float(null.p_values(statistic, (values - effect * null.rows[0])[:, None])[0])

    p, critical = p_at(0.0), scipy.stats.t.ppf(1 - ALPHA / 2, df)
    needed = critical + scipy.stats.t.ppf(POWER, df)
    ends = [estimate - critical * error, estimate + critical * error]
    if null.least_p <= ALPHA:
        steps = (-critical * error, critical * error)
        ends = [_end(lambda effect: p_at(effect) > ALPHA, estimate, step) for step in steps]
        if len(null.rows) <= _COARSE:
            needed = _errors_needed(null, statistic, unit_error)
    detectable = needed * error / per if error else np.nan
    low, high = (float(end / per) for end in ends)
    return Inference(float(estimate / per), low, high, p, null.least_p, detectable, null.is_exact)


def _end(accepts: Callable[[float], bool], inner: float, step: float) -> float:
    """The last effect that the test accepts, going from the estimate in the direction of `step`."""
    outer = inner + step
    # Zero is tried first, so that the interval agrees with p even where p does not fall steadily.
    if inner * step < 0:
        inner, outer = (0.0, step) if accepts(0.0) else (inner, 0.0)
    for _ in range(60):
        if not step or not accepts(outer):
            break
        inner, outer, step = outer, outer + step, 2 * step
    for _ in range(26):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if accepts(middle) else (inner, middle)
    return inner


@lru_cache(maxsize=64)
def _errors_needed(null: _Null, statistic: Statistic, unit_error: float) -> float:
    """The effect, in standard errors, that this test finds with `POWER` in normal animals."""
    noise = generator(0, "power").normal(size=(null.rows.shape[1], _POWER_STUDIES))

    def is_weak(errors: float) -> bool:
        values = noise + errors * unit_error * null.rows[0][:, None]
        return bool((null.p_values(statistic, values) <= ALPHA).mean() < POWER)

    low, high = 2.0, 64.0
    for _ in range(9):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if is_weak(middle) else (low, middle)
    return float(high)


def _upper_tail(scores: FloatArray) -> FloatArray:
    return (scores >= scores[0] - _TIE * (1 + np.abs(scores[0]))).mean(axis=0)


def _moments(members: FloatArray, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A group's mean and its squared standard error, which is kept above zero for equal values."""
    n = members[0].sum()
    mean = members @ values / n
    return mean, np.maximum((members @ values**2 / n - mean**2) / (n - 1), 1e-14)


def _welch_t(rows: FloatArray, values: FloatArray) -> FloatArray:
    (later, later_error), (first, first_error) = _moments(rows, values), _moments(1 - rows, values)
    return (later - first) / np.sqrt(later_error + first_error)


def _welch_f(rows: FloatArray, values: FloatArray) -> FloatArray:
    levels, sizes = np.unique(rows[0], return_counts=True)
    means, errors = np.stack([_moments(1.0 * (rows == level), values) for level in levels], axis=1)
    shares, k = (1 / errors) / (1 / errors).sum(axis=0), len(levels)
    spread = ((means - (shares * means).sum(axis=0)) ** 2 / errors).sum(axis=0) / (k - 1)
    unevenness = ((1 - shares) ** 2 / (sizes - 1)[:, None, None]).sum(axis=0)
    return spread / (1 + 2 * (k - 2) / (k**2 - 1) * unevenness)


@lru_cache(maxsize=8)
def _signs(n: int, seed: int) -> _Null:
    if 2**n <= MOST_EXACT:
        return _Null(np.array(list(product((1.0, -1.0), repeat=n))), True)
    drawn = generator(seed, "sign flips").choice((1.0, -1.0), (N_DRAWS, n))
    return _Null(np.vstack([np.ones(n), drawn]), False)


@lru_cache(maxsize=8)
def _shuffles(labels: tuple[float, ...], seed: int) -> _Null:
    """Every distinct order of the labels, or random ones if there are too many."""
    observed = np.array(labels)
    distinct, counts = np.unique(observed, return_counts=True)
    if factorial(len(labels)) // prod(map(factorial, counts.tolist())) > MOST_EXACT:
        return _Null(_drawn(observed, generator(seed, "shuffled labels")), False)
    rows = np.full((1, len(labels)), np.nan)
    for label, count in zip(distinct, counts, strict=True):
        free = np.nonzero(np.isnan(rows))[1].reshape(len(rows), -1)
        choices = np.array(list(combinations(range(free.shape[1]), count)))
        rows = np.repeat(rows, len(choices), axis=0)
        np.put_along_axis(rows, free[:, choices].reshape(-1, count), label, axis=1)
    return _Null(rows[np.argsort((rows != observed).any(axis=1), kind="stable")], True)


def _drawn(labels: np.ndarray, rng: np.random.Generator) -> FloatArray:
    drawn = rng.permuted(np.tile(labels, (N_DRAWS, 1)), axis=1)
    return np.vstack([labels, drawn]).astype(float)
