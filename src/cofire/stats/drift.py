"""Errors that allow for slow fluctuation, whose size and speed the data only partly tell.

Values in time are taken as independent noise plus a process that forgets exponentially. Each
strength and memory of that process gives a t distribution, and these are averaged by how well each
explains the residuals (their restricted likelihood). Steady data thus keep nearly all their power,
and wandering ones get the wide errors that they need.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from cofire.runtime.arrays import FloatArray

# The slow variance over the independent one of a typical value, from none to nearly all.
_RATIOS = np.array([0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0])
_STEADY_PRIOR = 0.3  # the weight of no slow part; the others share the rest
_LOG_FLOOR = 4.0  # errors that are added to a level, so that its logarithm is about normal
_TINY = 1e-300


class Timeline:
    """Values at these `times`, whose independent variances are as one over `precisions`.

    Arrays with a leading axis of models have one entry for each memory and ratio.
    """

    def __init__(self, times: FloatArray, precisions: FloatArray, memories: Sequence[float]):
        self.shares = precisions / precisions.sum()
        self._roots = np.sqrt(precisions / precisions.mean())
        lags = np.abs(times[:, None] - times)
        kernels = np.exp(-lags / np.array(memories)[:, None, None])
        values, self._vectors = np.linalg.eigh(kernels * np.outer(self._roots, self._roots))
        self.variances = (1 + _RATIOS[:, None] * values.clip(0)[:, None]).reshape(-1, len(times))
        prior = np.where(_RATIOS > 0, (1 - _STEADY_PRIOR) / (len(_RATIOS) - 1), _STEADY_PRIOR)
        self.log_prior = np.tile(np.log(prior), len(memories))

    def rotated(self, columns: FloatArray) -> FloatArray:
        """By model, the columns in the coordinates in which values are independent."""
        turned = self._vectors.swapaxes(1, 2) @ (self._roots[:, None] * columns)
        return np.repeat(turned, len(_RATIOS), axis=0)

    def fit(self, values: FloatArray, design: FloatArray) -> tuple[FloatArray, FloatArray]:
        """By model: the residual sum of squares, and the log determinants of the likelihood."""
        white = self.rotated(np.column_stack([design, values])) / np.sqrt(self.variances)[..., None]
        diagonal = np.abs(np.diagonal(np.linalg.qr(white, mode="r"), axis1=1, axis2=2)) + 1e-150
        determinants = np.log(self.variances).sum(1) + 2 * np.log(diagonal[:, :-1]).sum(1)
        return diagonal[:, -1] ** 2, determinants

    @cached_property
    def mean_variance(self) -> FloatArray:
        """By model, the variance of the precision-weighted mean, over the independent variance."""
        loadings = self.rotated((self.shares / self._roots**2)[:, None])[..., 0]
        return (loadings**2 * self.variances).sum(1)


@dataclass(frozen=True)
class SlowEstimate:
    """A value whose error is a mixture of t distributions, with an entry for each model."""

    value: float
    errors: FloatArray
    freedom: FloatArray
    weights: FloatArray

    def tail(self, distance: float) -> float:
        return float(self.weights @ special.stdtr(self.freedom, -distance / (self.errors + _TINY)))

    @property
    def p_value(self) -> float:
        """Two-sided, and 1 for a value that is not above zero, since only a rise is claimed."""
        return min(2 * self.tail(self.value), 1.0) if self.value > 0 else 1.0

    @property
    def error(self) -> float:
        return float(self.weights @ self.errors)

    @property
    def t(self) -> float:
        return self.value / self.error if self.error > 0 else 0.0

    @property
    def steady(self) -> "SlowEstimate":
        """By the first model alone, which has no slow part."""
        return SlowEstimate(self.value, self.errors[:1], self.freedom[:1], np.ones(1))

    def margin(self, tail: float = 0.025) -> float:
        from scipy.optimize import brentq

        widest = float((-special.stdtrit(self.freedom, tail) * self.errors).max())
        if not widest > 0:
            return 0.0
        return float(brentq(lambda x: self.tail(x) - tail, 0, 1.01 * widest, xtol=1e-9 * widest))

    @property
    def interval(self) -> FloatArray:
        return self.value + np.array([-1, 1]) * self.margin()


def slow_estimate(
    value: float, *series: tuple[Timeline, FloatArray], baseline: float | None = None
) -> SlowEstimate:
    """For one series' mean, or the second's less the first's. They share one law, but not its size.

    With the first one's mean as `baseline`, a slow change is taken to multiply a series.
    """
    log_weights, variances, freedoms = series[0][0].log_prior, [], []
    for timeline, values in series:
        freedoms.append(max(len(values) - 1, 1))
        squares, determinants = timeline.fit(values, np.ones(len(values)))
        log_weights = log_weights - (determinants + freedoms[-1] * np.log(squares)) / 2
        variances.append(squares / freedoms[-1] * timeline.mean_variance)
    weights, parts = special.softmax(log_weights), np.array(variances)
    welch = np.maximum(parts.sum(0) ** 2 / (1 / np.array(freedoms) @ parts**2 + _TINY), 1)
    total = parts.sum(0)
    if baseline is not None and value:
        lower, level = int(value < 0), max(min(baseline, baseline + value), 0)
        # A multiple of nothing is nothing, so the lower series wanders by no more than its level.
        parts[lower] = np.minimum(parts[lower], parts[lower, 0] + level**2)
        level += _LOG_FLOOR * np.sqrt(parts[lower]) @ weights
        as_ratio = _log_slopes(level, value) ** 2 @ parts
        total = np.minimum(total, np.maximum(as_ratio, total[0]))
    return SlowEstimate(float(value), np.sqrt(total), welch, weights)


def _log_slopes(lower: float, change: float) -> FloatArray:
    """The factors on two errors that make a test of the difference one of the log ratio.

    What comes and goes with the stages of one sleep, and is absent from the other, has a wide error
    and yet a clear ratio.
    """
    levels = lower + 1e-150 + np.array([max(-change, 0), max(change, 0)])
    return np.asarray(abs(change) / np.log1p(abs(change) / levels.min()) / levels)


def drift_p_value(
    timeline: Timeline, values: FloatArray, tested: FloatArray, known: FloatArray, least: float = 0
) -> float:
    """The F test of the columns `tested` beside those `known`, with a variance of at `least`."""
    design = np.column_stack([known, tested])
    n_known, n_all = np.linalg.matrix_rank(known), np.linalg.matrix_rank(design)
    if n_all == n_known or len(values) - n_all < 2:
        return 1.0
    squares, determinants = timeline.fit(values, _independent(design))
    explained = timeline.fit(values, _independent(known))[0] - squares
    freedom, n_tested = len(values) - n_all, n_all - n_known
    variance = np.maximum(squares / freedom, least)
    fit = determinants + freedom * np.log(variance) + squares / variance
    tails = special.fdtrc(n_tested, freedom, np.maximum(explained, 0) / n_tested / variance)
    return float(special.softmax(timeline.log_prior - fit / 2) @ tails)


def _independent(design: FloatArray) -> FloatArray:
    basis = np.linalg.svd(design, full_matrices=False)[0]
    return basis[:, : np.linalg.matrix_rank(design)]
