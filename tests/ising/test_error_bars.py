import numpy as np
from ising.plain_ising import random_model

from cofire.ising.enumeration import exact_moments
from cofire.ising.error_bars import error_bars
from cofire.ising.problem import Problem
from cofire.ising.sampling.stratified import stratified_sample
from cofire.ising.solvers.exact import describe_exactly


def test_sampled_error_bars_of_rare_bursty_pairs_are_the_exact_ones():
    h, J = random_model(18, 0, field=-5.5)
    theta, n_bins = J + 0.5 * (1 - np.eye(18)) + np.diag(h), 40_000
    problem = Problem(exact_moments(theta), n_bins, 0.2 / n_bins)
    assert np.median(problem.frequencies) * n_bins < 5
    rng = np.random.default_rng(0)
    sample = stratified_sample(theta, 4 * n_bins, rng)
    errors, _ = error_bars(problem, sample, sample.moments(), rng)
    np.testing.assert_allclose(errors, describe_exactly(problem, theta).errors, rtol=0.03)
