"""Exact fits of one small set of units to many tables of moments at once."""

import numpy as np

from cofire.ising.enumeration import packed_sets
from cofire.ising.problem import Problem, pack
from cofire.ising.solvers.exact import solve_exact
from cofire.runtime.arrays import FloatArray

_SHARED_STEPS = 4  # with the Hessian of the centre, which costs far less than each row's own
_MAX_STEPS = 40
_MAX_STEP = 1.0  # per parameter, since the quadratic model fails far out
_TOLERANCE = 0.3  # the last step, in error bars, over all parameters together


def solve_batch(centre: Problem, moments: FloatArray, n_bins: FloatArray) -> FloatArray:
    """The packed parameters for each row of packed `moments`, most of which lie near `centre`.

    A row's result does not depend on the other rows.
    """
    sets = packed_sets(centre.n_units)
    unions, places = np.unique(sets[:, None] | sets, return_inverse=True)
    patterns = np.arange(1 << centre.n_units)[:, None]
    features, products = ((patterns & s == s).astype(np.float64) for s in (sets, unions))
    ridge = pack(centre.ridge) * centre.n_bins / n_bins[:, None]

    def chances(theta: FloatArray) -> FloatArray:
        energies = theta @ features.T
        weights = np.exp(energies - energies.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def hessians(weights: FloatArray, ridge: FloatArray) -> FloatArray:
        means = weights @ features
        matrices = (weights @ products)[:, places.reshape(len(sets), -1)]
        matrices -= means[:, None] * means[..., None]
        # The floor keeps a step finite where a pattern's weight has vanished.
        matrices[:, *np.diag_indices(len(sets))] += ridge + 1e-12
        return np.asarray(matrices)

    start = pack(solve_exact(centre, None).theta)[None]
    inverse = np.linalg.inv(hessians(chances(start), pack(centre.ridge)[None])[0])
    theta, rows = np.repeat(start, len(moments), axis=0), np.arange(len(moments))
    for iteration in range(_MAX_STEPS):
        weights = chances(theta[rows] if iteration else start)
        gradient = weights @ features - moments[rows] + ridge[rows] * theta[rows]
        if iteration < _SHARED_STEPS:
            step = gradient @ inverse
        else:
            step = np.linalg.solve(hessians(weights, ridge[rows]), gradient[..., None])[..., 0]
        theta[rows] -= step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _MAX_STEP, 1)
        rows = rows[n_bins[rows] * np.sum(step * gradient, axis=1) > _TOLERANCE**2]
        if not len(rows):
            break
    return theta
