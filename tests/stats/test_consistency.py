import numpy as np
import pytest

from cofire.stats.consistency import _tail, consistency


@pytest.mark.parametrize("share", [0.2, 0.05, 0.005])
def test_the_saddlepoint_agrees_with_sampling(share):
    weights = np.array([3.0, 1.0, 0.5, -0.5, -1.0, -3.0])
    sums = np.random.default_rng(0).normal(size=(200_000, 6)) ** 2 @ weights
    assert _tail(np.quantile(sums, 1 - share), weights) == pytest.approx(share, rel=0.2)


def test_blocks_that_differ_in_rate_alone_agree_on_nothing_and_a_shared_shape_shows():
    rng, shape = np.random.default_rng(1), 1 + (np.arange(8) == 2)
    p_values = []
    for _ in range(200):
        expected = rng.gamma(1, size=(30, 8))
        rates = expected * rng.lognormal(1, 1, (30, 1))
        counts = (rng.poisson(rates * factor).astype(float) for factor in (1, shape))
        p_values.append([consistency(part, expected, np.eye(8)).p_value for part in counts])
    false, true = (np.array(p_values) < 0.05).mean(axis=0)
    assert false <= 0.07
    assert true > 0.9
