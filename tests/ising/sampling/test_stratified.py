import numpy as np
import pytest
from ising.plain_ising import clique
from scipy.special import expit, gammaln, logsumexp, softmax

from cofire.ising.sampling.stratified import stratified_sample


@pytest.mark.parametrize(
    ("n_units", "size", "field", "full_energy"),
    [(40, 40, -5, 0), (80, 20, -6, 0), (80, 20, -6, -7), (130, 130, -9, 0), (130, 12, -7, 3)],
)
def test_the_sample_weighs_a_hidden_state(n_units, size, field, full_energy):
    theta = clique(n_units, size, field, full_energy)
    k = np.arange(size + 1)
    log_ways = gammaln(size + 1) - gammaln(k + 1) - gammaln(size - k + 1)
    levels = log_ways + field * k + theta[0, 1] * k * (k - 1) / 2

    sample = stratified_sample(theta, 200_000, np.random.default_rng(0))
    rates = np.diag(sample.moments())
    log_z = logsumexp(levels) + (n_units - size) * np.log1p(np.exp(field))
    assert sample.log_z == pytest.approx(log_z, abs=0.05)
    np.testing.assert_allclose(rates[:size], softmax(levels) @ k / size, rtol=0.05)
    np.testing.assert_allclose(rates[size:], expit(field), rtol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_small_assemblies_are_weighed_among_many_active_units(seed):
    theta, k = np.diag(np.full(200, -2.5)), np.arange(6)
    for first in (0, 5, 10):
        theta[first : first + 5, first : first + 5] = 1.35 - 5.35 * np.eye(5)
    levels = softmax(-gammaln(k + 1) - gammaln(6 - k) - 4 * k + 1.35 * k * (k - 1) / 2)
    moments = stratified_sample(theta, 80_000, np.random.default_rng(seed)).moments()
    np.testing.assert_allclose(moments[[0, 5, 10], [1, 6, 11]], levels @ (k * (k - 1)) / 20, 0.15)
