"""The posterior of a hidden Markov chain, by the forward-backward algorithm."""

import numpy as np

from cofire.runtime.arrays import FloatArray

_LEAST_LIKELIHOOD = 1e-30  # of the likeliest state's; it keeps some path open


def smoothed_states(
    first: FloatArray, transitions: FloatArray, log_likelihoods: FloatArray
) -> tuple[FloatArray, float]:
    """The probability of each state at each step, and the log likelihood of all steps.

    `transitions` has a matrix from each step to the next.
    """
    tops = log_likelihoods.max(axis=1, keepdims=True)
    likelihoods = np.exp(log_likelihoods - tops).clip(_LEAST_LIKELIHOOD)
    steps = transitions * likelihoods[1:, None, :]
    start = first * likelihoods[0]
    forward = _running_products(start, steps)
    backward = _running_products(np.ones(len(first)), steps[::-1].transpose(0, 2, 1))[::-1]
    gains = np.einsum("ti,tij->t", forward[:-1], steps)
    return _shares(forward * backward), float(
        np.log(np.append(gains, start.sum())).sum() + tops.sum()
    )


def _running_products(start: FloatArray, steps: FloatArray) -> FloatArray:
    """`start` times none, one, two and so on of the matrices, each scaled to a sum of one.

    Neighbours are multiplied in pairs, so NumPy does the work of a loop over time.
    """
    if not len(steps):
        return _shares(start[None])
    pairs = steps[:-1:2] @ steps[1::2]
    products = np.empty((len(steps) + 1, len(start)))
    products[::2] = _running_products(start, pairs / pairs.max(axis=(1, 2), keepdims=True))
    products[1::2] = _shares(np.einsum("ti,tij->tj", products[:-1:2], steps[::2]))
    return products


def _shares(rows: FloatArray) -> FloatArray:
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))
