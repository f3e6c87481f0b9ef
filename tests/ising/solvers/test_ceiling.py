"""Wide populations whose optimum lies at the edge of runaway activity.

Where all units are alike, a model is a sum over the number of active ones, so the optimum is known.
"""

import numpy as np
import pytest
from ising.plain_ising import gibbs_patterns
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp

from cofire.ising.fit import fit_ising_moments
from cofire.ising.problem import Problem, off_diagonal
from cofire.ising.sampling.stratified import stratified_sample
from cofire.ising.solvers import monte_carlo
from cofire.ising.solvers.ceiling import Ceiling, far_activity
from cofire.ising.solvers.first_guess import weak_coupling_guess
from cofire.ising.solvers.mean_field import MeanField
from cofire.runtime.parallel import limit_threads

N_UNITS, RATE, N_BINS = 160, 0.02, 20_000
COUNTS = np.arange(N_UNITS + 1)
PAIRS = np.triu_indices(N_UNITS, 1)


def alike(diagonal, other):
    return np.where(np.eye(N_UNITS), diagonal, other)


def log_levels(h, coupling):
    ways = gammaln(N_UNITS + 1) - gammaln(COUNTS + 1) - gammaln(N_UNITS - COUNTS + 1)
    return ways + h * COUNTS + coupling * COUNTS * (COUNTS - 1) / 2


def optimum(excess):
    """The field, the coupling and the share of each level, for pairs that far above chance."""

    def shares(h, coupling):
        return np.exp(log_levels(h, coupling) - logsumexp(log_levels(h, coupling)))

    def field(coupling):
        return brentq(lambda h: shares(h, coupling) @ COUNTS / N_UNITS - RATE, -30, 0, xtol=1e-14)

    def slope(coupling):
        joint = shares(field(coupling), coupling) @ (COUNTS * (COUNTS - 1))
        return joint / (N_UNITS * (N_UNITS - 1)) - excess * RATE**2 + 0.4 / N_BINS * coupling

    coupling = brentq(slope, 0, 0.2, xtol=1e-14)
    return field(coupling), coupling, shares(field(coupling), coupling)


@pytest.fixture(scope="module")
def edge():
    return fit_ising_moments(alike(RATE, 1.1 * RATE**2), N_BINS)


def test_the_fit_finds_the_couplings_of_an_optimum_that_runs_away(edge):
    h, coupling, shares = optimum(1.1)
    assert shares[N_UNITS // 2 :].sum() > 1e-5 > shares[30 : N_UNITS // 2].sum()
    assert edge.converged
    assert np.sqrt(np.mean(((edge.J - coupling) / edge.J_error.clip(1e-9))[PAIRS] ** 2)) < 0.2
    assert np.sqrt(np.mean(((edge.h - h) / edge.h_error) ** 2)) < 0.5


def test_plain_chains_from_silence_match_the_data_and_no_far_state_has_weight(edge):
    patterns = gibbs_patterns(edge.h, edge.J, N_BINS, 2, seed=0)
    assert patterns.mean() == pytest.approx(RATE, rel=0.02)
    pool = stratified_sample(edge._theta, 20_000, np.random.default_rng(1)).pool
    assert pool.sizes.max() > 0.9 * N_UNITS
    assert pool.weights[pool.sizes > 60].sum() < 1e-9


def test_error_bars_are_those_of_a_count(edge):
    counted = 1 / np.sqrt(N_BINS * 1.05 * RATE**2 * (1 - RATE) ** 2 + 0.4)
    np.testing.assert_allclose(edge.J_error[PAIRS], counted, rtol=0.15)


def test_threads_change_nothing(edge):
    with limit_threads(1):
        again = fit_ising_moments(edge.frequencies, N_BINS)
    np.testing.assert_array_equal(again.J, edge.J)
    np.testing.assert_array_equal(again.J_error, edge.J_error)


@pytest.mark.parametrize("excess", [1.1, 1.5])
def test_the_stated_cost_bounds_the_true_distance_from_the_optimum(excess):
    problem, rng = (
        Problem(alike(RATE, excess * RATE**2), N_BINS, 0.2 / N_BINS),
        np.random.default_rng(0),
    )
    h, coupling, _ = optimum(excess)
    best = problem.objective(alike(h, coupling), logsumexp(log_levels(h, coupling)))
    ceiling, theta = Ceiling.over(problem).press(alike(h, coupling), best, rng)
    point = monte_carlo.visit(problem, theta, 1, rng)
    ceiling = ceiling.anticipating(point, rng)
    log_z = logsumexp(log_levels(np.diag(theta).mean(), theta[PAIRS].mean()))
    distance = np.sqrt(2 * N_BINS * (problem.objective(theta, log_z) - best) / len(PAIRS[0]))
    assert distance < ceiling.cost(point.sample) < 2 * distance


def test_far_states_that_the_data_need_are_weighed():
    """Without them the model would miss the pairs' frequencies by more than their errors."""
    excess = 1.6
    _, coupling, shares = optimum(excess)
    model = fit_ising_moments(alike(RATE, excess * RATE**2), N_BINS)
    assert model.converged
    assert np.sqrt(np.mean(((model.J - coupling) / model.J_error.clip(1e-9))[PAIRS] ** 2)) < 0.3
    pool = stratified_sample(model._theta, 20_000, np.random.default_rng(1)).pool
    assert pool.weights[pool.sizes > 80].sum() == pytest.approx(shares[81:].sum(), rel=0.3)


def test_a_state_that_the_search_missed_is_taken_from_the_sample():
    problem, rng = Problem(alike(RATE, RATE**2), N_BINS, 0.2 / N_BINS), np.random.default_rng(0)
    entropy, theta = problem.independent_objective(), alike(-4.0, 0.06)
    assert far_activity(problem) < N_UNITS / 2
    ceiling = Ceiling.over(problem).corrected(stratified_sample(theta, 5000, rng), entropy)
    assert ceiling.states.sum(axis=1).min() > 0.9 * N_UNITS
    ceiling, theta = ceiling.press(theta, entropy, rng)
    assert ceiling.corrected(stratified_sample(theta, 5000, rng), entropy) is None


def test_mean_field_settles_among_many_frustrated_couplings():
    """Simultaneous updates at a fixed pace swing ever wider there, and miss the heavy states."""
    rng = np.random.default_rng(0)
    couplings = np.triu(rng.normal(0, 0.5, (N_UNITS, N_UNITS)), 1)
    model, sizes = MeanField(couplings + couplings.T), np.full(4, N_UNITS / 3)
    means = model.relax(rng.uniform(0.2, 0.45, (4, N_UNITS)), sizes, 100, slowing=True)
    assert np.abs(model.relax(means, sizes, 1) - means).max() < 0.01


def test_the_first_guess_is_close_for_weak_couplings():
    rng = np.random.default_rng(0)
    couplings = np.triu(rng.normal(0.1, 0.2, (14, 14)), 1)
    theta = couplings + couplings.T + np.diag(rng.uniform(-4.5, -3, 14))
    patterns = (np.arange(2**14)[:, None] >> np.arange(14) & 1).astype(float)
    weights = np.exp(patterns @ np.diag(theta) + (patterns @ couplings * patterns).sum(axis=1))
    problem = Problem((patterns.T * weights) @ patterns / weights.sum(), 10**9, 1e-10)
    guess = weak_coupling_guess(problem)
    np.testing.assert_allclose(off_diagonal(guess), off_diagonal(theta), atol=0.01)
    np.testing.assert_allclose(np.diag(guess), np.diag(theta), atol=0.01)
