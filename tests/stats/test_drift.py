import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from cofire.stats.drift import Timeline, drift_p_value, slow_estimate

TIMES = 10.0 * np.arange(40)
TIMELINE = Timeline(TIMES, np.ones(40), (30, 100, 300))


def wandering(rng):
    kept = np.exp(-10 / 100)
    slow = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=40), zi=[rng.normal()])[0]
    return slow + rng.normal(size=40)


def difference(before, after):
    return slow_estimate(after.mean() - before.mean(), (TIMELINE, before), (TIMELINE, after))


def test_without_a_slow_part_it_is_welchs_test():
    rng = np.random.default_rng(0)
    before, after = rng.normal(0, 1, 40), rng.normal(1, 2, 40)
    steady, welch = (
        difference(before, after).steady,
        stats.ttest_ind(after, before, equal_var=False),
    )
    assert steady.p_value == pytest.approx(welch.pvalue)
    assert steady.interval == pytest.approx(tuple(welch.confidence_interval()))


def test_the_interval_of_wandering_values_covers_where_welchs_does_not():
    rng = np.random.default_rng(1)
    estimates = [difference(wandering(rng), wandering(rng)) for _ in range(200)]
    assert np.mean([estimate.interval.prod() < 0 for estimate in estimates]) > 0.88
    assert np.mean([estimate.steady.interval.prod() < 0 for estimate in estimates]) < 0.7


def test_the_interval_leaves_out_zero_just_when_the_test_passes():
    rng = np.random.default_rng(2)
    for shift in np.linspace(-1, 3, 30):
        estimate = difference(wandering(rng), shift + wandering(rng))
        assert (estimate.interval[0] > 0) == (estimate.p_value < 0.05)


def test_runs_of_like_trials_do_not_pass_for_an_effect_and_a_true_one_does():
    rng, ones = np.random.default_rng(3), np.ones((40, 1))
    runs = (np.arange(40) // 5 % 2)[:, None].astype(float)
    draws = [wandering(rng) for _ in range(200)]
    false = [drift_p_value(TIMELINE, values, runs, ones) < 0.05 for values in draws]
    true = [drift_p_value(TIMELINE, values + 2 * runs[:, 0], runs, ones) < 0.05 for values in draws]
    assert np.mean(false) <= 0.08
    assert np.mean(true) > 0.9
    assert drift_p_value(TIMELINE, draws[0], runs, np.c_[ones, runs]) == 1


def test_what_comes_and_goes_in_one_sleep_alone_is_clear_as_a_ratio():
    rng = np.random.default_rng(4)
    before, after = rng.normal(0, 1, 40), rng.normal(0, 1, 40) + 20 * (np.arange(40) >= 20)
    series = (TIMELINE, before), (TIMELINE, after)
    change = after.mean() - before.mean()
    as_ratio = slow_estimate(change, *series, baseline=before.mean())
    assert as_ratio.p_value < 0.05 < slow_estimate(change, *series).p_value
    swapped = slow_estimate(-change, *series[::-1], baseline=after.mean())
    assert swapped.interval == pytest.approx(-as_ratio.interval[::-1])
