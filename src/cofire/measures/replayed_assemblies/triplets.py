"""Triplets tell joint events from a shared state, which pairs cannot.

If rates rise and fall together, the third cumulant of three cells' counts over the second of two,
both relative to chance, is the typical excursion in units of the mean rate. It is negative for
down states, near zero for a rhythm, and large for brief joint events.
"""

import numpy as np

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.correlograms import Stream
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.parallel import kernel

_TINY = 1e-12


def moments_by_block(
    members: Stream, edges: IntArray, lags: FloatArray, timescale: float, rates: FloatArray
) -> FloatArray:
    """By block: the sums over pairs and over triplets of centred counts, then of mean counts."""
    pieces, weights = members.pieces, 1 / np.sqrt(rates + np.median(rates) + _TINY)
    times = members.times - lags[members.units]
    by_piece = _moments(
        times, members.units, members.bounds, pieces.starts, pieces.durations, timescale, weights
    )
    return np.add.reduceat(by_piece, edges[:-1])


def beyond_modulation(by_block: FloatArray, timescale: float) -> FloatArray:
    """How far triplets exceed what a modulation gives; then the same without each block."""
    sums = by_block.sum(0) - np.vstack([np.zeros(4), by_block])
    second, third = (sums[:, :2] / (sums[:, 2:] + _TINY)).T
    excursion = min(thresholds.LEAST_EXCURSION, thresholds.LEAST_EXCURSION_SECONDS / timescale)
    return third - excursion * second


@kernel
def _symmetric_sums(values: FloatArray) -> tuple[float, float]:
    singles, pairs, triplets = 0.0, 0.0, 0.0
    for value in values:
        triplets += pairs * value
        pairs += singles * value
        singles += value
    return pairs, triplets


@kernel
def _moments(
    times: FloatArray,
    units: IntArray,
    bounds: IntArray,
    starts: FloatArray,
    durations: FloatArray,
    timescale: float,
    weights: FloatArray,
) -> FloatArray:
    """Windows of 1.5 time scales, a third of their width apart, which wrap around each piece."""
    moments = np.zeros((len(starts), 4))
    for piece in range(len(starts)):
        n_steps = max(int(2 * durations[piece] / timescale), 3)
        counts = np.zeros((n_steps, len(weights)))
        means = np.zeros(len(weights))
        for spike in range(bounds[piece], bounds[piece + 1]):
            unit = units[spike]
            step = int(np.floor((times[spike] - starts[piece]) / durations[piece] * n_steps))
            for window in range(step, step + 3):
                counts[window % n_steps, unit] += weights[unit]
            means[unit] += 3 * weights[unit] / n_steps
        counts -= means
        for window in range(n_steps):
            pairs, triplets = _symmetric_sums(counts[window])
            moments[piece, 0] += pairs
            moments[piece, 1] += triplets
        pairs, triplets = _symmetric_sums(means)
        moments[piece, 2], moments[piece, 3] = n_steps * pairs, n_steps * triplets
    return moments
