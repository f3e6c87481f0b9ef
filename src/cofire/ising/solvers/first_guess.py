"""Parameters in closed form, which are close to the optimum where couplings are weak."""

import numpy as np

from cofire.ising.problem import Problem, off_diagonal
from cofire.runtime.arrays import FloatArray


def weak_coupling_guess(problem: Problem) -> FloatArray:
    """Each pair's own coupling, less what other units explain (Sessak and Monasson 2009)."""
    rates = np.diag(problem.frequencies)
    chance, spread = np.outer(rates, rates), np.outer(rates * (1 - rates), rates * (1 - rates))
    # Newton's method from above, on: chance e^x + ridge x = the joint frequency.
    excess = np.log(np.maximum(problem.frequencies / chance, 1))
    for _ in range(12):
        joint = chance * np.exp(excess)
        excess -= (joint + problem.ridge * excess - problem.frequencies) / (joint + problem.ridge)
    covariance = off_diagonal(chance * np.expm1(excess))
    alone = np.maximum(rates[:, None] - chance - covariance, 0.5 / problem.n_bins)
    neither = np.maximum(1 - rates[:, None] - alone.T, 0.5 / problem.n_bins)
    pairwise = np.log((chance + covariance) * neither / (alone * alone.T))
    inverse = np.linalg.pinv(covariance + np.diag(rates * (1 - rates)), hermitian=True)
    direct = covariance / np.maximum(spread - covariance**2, 1e-3 * spread)
    couplings = off_diagonal(pairwise - inverse - direct)
    couplings = (couplings + couplings.T) / 2
    # A unit's odds are e^h times the mean of its partners' factors while it is silent.
    partners = alone.T / (1 - rates[:, None])
    lent = np.log1p(np.expm1(np.minimum(couplings, 50)) * np.minimum(partners, 1 - 1e-9)).sum(
        axis=1
    )
    return couplings + problem.independent() - np.diag(lent)
