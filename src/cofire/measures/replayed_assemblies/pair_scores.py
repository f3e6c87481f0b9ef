"""How clearly each pair fires together in the task, beyond what the whole population shares."""

from dataclasses import dataclass, replace

import numpy as np

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.correlograms import (
    Stream,
    both_sides,
    chance_counts,
    lag_centers,
    triangles,
)
from cofire.runtime.arrays import FloatArray
from cofire.runtime.parallel import kernel, parallel_map
from cofire.spikes.intervals import Intervals

_LEAST_REACH = 0.3
_PAIRS_FOR_MEDIAN = 3000
_TINY = 1e-9


@dataclass(frozen=True)
class PairScores:
    """At one time scale, ``[a, b, k]`` is about b firing k lag steps after a.

    `z` is the excess of coincidences in standard deviations. `expected` is what the excess is
    over, and `dispersion` is the variance of a pair's count over its mean.
    """

    timescale: float
    lag_step: float
    z: np.ndarray
    excess: np.ndarray
    shared: FloatArray  # by lag; a pair's count rises by this share, times both loadings
    loadings: FloatArray
    dispersion: FloatArray
    pieces: Intervals

    def without_pairs(self) -> "PairScores":
        """Without the two large arrays, so that one search's memory serves the next."""
        return replace(self, z=self.z[:0].copy(), excess=self.excess[:0].copy())

    @property
    def population_wide(self) -> bool:
        """Whether the shared part has a sharp peak, as an assembly of most units gives it."""
        beside = round(2 * self.timescale / self.lag_step)
        rise = self.shared[0] - self.shared[beside] if beside < len(self.shared) else -np.inf
        return bool(rise > thresholds.SHARP_RISE)


def score_pairs(task: Stream, timescales: FloatArray, max_lag: float) -> list[PairScores]:
    step = timescales[0] / 2
    n_lags = int(np.ceil(max(max_lag + timescales[-1], _LEAST_REACH) / step - 1e-9))
    counts, chance = task.correlograms(step, n_lags)[0], task.chance()
    lags = lag_centers(step, n_lags)
    loadings = _slow_loadings(counts, chance, lags)
    spectra = _spectra(counts, chance, lags, task.counts.sum(0))

    def at_scale(width: float) -> PairScores:
        lag_step = max(round(width / 2 / step), 1) * step
        weights = triangles(lags, np.arange(int(max_lag / lag_step + 1e-9) + 1) * lag_step, width)
        observed = counts @ weights[n_lags:].astype(np.float32)
        if len(behind := np.flatnonzero(weights[:n_lags].any(0))):
            backward = weights[n_lags - 1 :: -1, behind].astype(np.float32)
            observed[:, :, behind] += (counts @ backward).transpose(1, 0, 2)
        power = np.abs(np.fft.fft(weights[:, 0])) ** 2 / len(lags)
        dispersion = (spectra * power) @ spectra.T / weights[:, 0].sum()
        shared = _shared_part(observed, chance, lags, weights, loadings)
        z = np.empty_like(observed)
        sums = step * np.stack([weights.sum(0), np.abs(lags) @ weights])
        _standardise(observed, chance, sums, shared, loadings, dispersion, z)
        return PairScores(
            float(width), lag_step, z, observed, shared, loadings, dispersion, task.pieces
        )

    return parallel_map(at_scale, timescales)


def shrunk_loadings(by_unit: FloatArray, overall: FloatArray, variance: FloatArray) -> FloatArray:
    """Each unit's correlation with the rest over that of all pairs; near 1 where that is noise."""
    prior = 4 * variance  # loadings are taken to spread by about a half
    return np.clip((by_unit * overall + prior) / (overall**2 + prior), 0, None)


def _slow_loadings(counts: np.ndarray, chance: FloatArray, lags: FloatArray) -> FloatArray:
    slow = np.abs(lags) > thresholds.SLOW_LAG
    observed = (counts @ slow[len(lags) // 2 :].astype(np.float32)).astype(np.float64)
    expected = chance_counts(chance, lags, slow[:, None].astype(np.float64))[..., 0]
    # Without weights, the few fastest units would be the population.
    weight = 1 / np.sqrt(np.diag(chance[0]) + np.median(np.diag(chance[0])) + _TINY)
    others = (1 - np.eye(len(weight))) * weight
    excess, total = ((observed + observed.T - expected) * others).sum(1), (expected * others).sum(1)
    overall = excess @ weight / (total @ weight + _TINY)
    variance = 2 * ((expected * others**2).sum(1) + _TINY) / (total + _TINY) ** 2
    return shrunk_loadings(excess / (total + _TINY), overall, variance)


def _spectra(
    counts: np.ndarray, chance: FloatArray, lags: FloatArray, n_spikes: FloatArray
) -> FloatArray:
    """Each unit's power spectrum over that of a Poisson train. Bursts raise it."""
    unit, n_lags = np.arange(len(counts)), counts.shape[2]
    expected = chance_counts(chance[:, unit, unit], lags, np.eye(len(lags)))
    excess = (both_sides(counts[unit, unit], counts[unit, unit]) - expected)[:, n_lags:]
    waves = np.cos(2 * np.pi * np.outer(lags[n_lags:], np.fft.fftfreq(len(lags), 2 * lags[n_lags])))
    return np.clip(1 + 2 * excess @ waves / np.maximum(n_spikes, 1)[:, None], 0.5, None)


def _shared_part(
    observed: np.ndarray,
    chance: FloatArray,
    lags: FloatArray,
    weights: FloatArray,
    loadings: FloatArray,
) -> FloatArray:
    """At each lag, the weighted median over pairs, which a minority of them cannot move."""
    first, second = np.nonzero((chance[0] * np.outer(loadings, loadings) > 0) & _distinct(observed))
    if not len(first):
        return np.zeros(weights.shape[1])
    spread = np.unique(np.linspace(0, len(first) - 1, _PAIRS_FOR_MEDIAN).astype(np.int64))
    first, second = first[spread], second[spread]
    expected = chance_counts(chance[:, first, second], lags, weights)
    loading = (loadings[first] * loadings[second])[:, None]
    rise = (observed[first, second] / expected - 1) / loading
    # Capped, or an assembly of the fastest units would outweigh all other pairs.
    precision = loading[:, 0] * np.sqrt(expected[:, 0])
    precision = np.minimum(precision, np.quantile(precision, 0.75))
    order = np.argsort(rise, axis=0, kind="stable")
    middle = (np.cumsum(precision[order], axis=0) < precision.sum() / 2).sum(0)
    columns = np.arange(rise.shape[1])
    return np.clip(rise[order[middle, columns], columns], 0, None)


def _distinct(by_pair: np.ndarray) -> np.ndarray:
    return ~np.eye(len(by_pair), dtype=bool)


@kernel
def root_deviance(count: float, expected: float, dispersion: float) -> float:
    """A count's distance from `expected` in standard deviations, also where counts are few."""
    if expected <= 0:
        return 0.0
    gain = count * np.log(count / expected) if count > 0 else 0.0
    size = np.sqrt(2 * max(gain - count + expected, 0.0) / dispersion)
    return float(size if count > expected else -size)


@kernel
def _standardise(
    observed: np.ndarray,
    chance: FloatArray,
    sums: FloatArray,
    shared: FloatArray,
    loadings: FloatArray,
    dispersion: FloatArray,
    z: np.ndarray,
) -> None:
    """Fill `z`, and turn the counts in `observed` into their excess."""
    for a in range(len(observed)):
        for b in range(len(observed)):
            for k in range(len(shared)):
                expected = chance[0, a, b] * sums[0, k] - chance[1, a, b] * sums[1, k]
                expected *= 1 + shared[k] * loadings[a] * loadings[b]
                z[a, b, k] = root_deviance(observed[a, b, k], expected, dispersion[a, b]) * (a != b)
                observed[a, b, k] -= expected
