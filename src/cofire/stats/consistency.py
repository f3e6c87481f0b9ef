"""Whether blocks of time agree in where their events fall, each against its own rate.

Slow drift changes a block's rate and not its shape, and blocks need not look like shifted copies of
each other, as they must for a test by circular shifts.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from cofire.runtime.arrays import FloatArray


class Evidence(NamedTuple):
    """`size` is a squared effect, comparable between two tests of the same events."""

    size: float
    p_value: float


def consistency(counts: FloatArray, expected: FloatArray, smoothing: FloatArray) -> Evidence:
    """Both are by block and bin; `expected` is known up to a factor for each block."""
    totals = counts.sum(axis=1, keepdims=True)
    residuals = counts - expected * totals / (expected.sum(axis=1, keepdims=True) + 1e-12)
    usual = (
        counts.sum(axis=0) + totals.sum() * expected.sum(axis=0) / (expected.sum() + 1e-12)
    ) / 2
    shapes = residuals @ smoothing / np.sqrt(usual @ smoothing + 1) / np.sqrt(totals + 1)
    # Neighbours share a run of events, or the same drift, so they do not vouch for each other.
    products = np.triu(shapes @ shapes.T, 2)
    products += products.T
    return Evidence(
        float(products.sum()), _tail(float(products.sum()), np.linalg.eigvalsh(products))
    )


def _tail(observed: float, weights: FloatArray) -> float:
    """The chance that a sum of squared normals with these weights is as large, by saddlepoint.

    That is the sum with each block's sign drawn at random, but for a heavier tail.
    """
    from scipy.optimize import brentq

    spread = np.sqrt(2 * (weights**2).sum())
    if not observed > 0.05 * spread or spread < 1e-9:
        return 1.0
    weights, observed = weights / spread, observed / spread
    limit = (1 - 1e-12) / (2 * weights.max())
    point = brentq(lambda s: (weights / (1 - 2 * s * weights)).sum() - observed, 0, limit)
    deviate = np.sqrt(2 * point * observed + np.log1p(-2 * point * weights).sum())
    curvature = point * np.sqrt(2 * ((weights / (1 - 2 * point * weights)) ** 2).sum())
    return float(special.ndtr(-deviate - np.log(curvature / deviate) / deviate))
