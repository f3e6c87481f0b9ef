from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare, kstest

from cofire.runtime.errors import InputError
from cofire.runtime.parallel import limit_threads
from cofire.spikes.binning import bin_spikes
from cofire.spikes.container import Spikes
from cofire.spikes.surrogates import SurrogateSource, surrogates

METHODS = ("isi_shuffle", "uniform_jitter", "gaussian_jitter", "bin_permutation", "circular_shift")
PERIODS = [(0, 1), (1, 1.25), (2, 2.01), (3, 10)]


def poisson(n_spikes, stop=10):
    return np.sort(np.random.default_rng(0).uniform(0, stop, n_spikes))


@pytest.mark.parametrize("method", METHODS)
@given(
    st.lists(st.lists(st.integers(0, 200), max_size=25), min_size=1, max_size=4),
    st.sampled_from([0.0, 1.7e9]),
    st.sampled_from([0.1, 5.0]),
)
def test_every_spike_stays_in_its_interval_and_in_order(method, ticks, offset, width):
    trains = [offset + np.sort(own) * 0.05 for own in ticks]
    spikes = Spikes.from_trains(trains).restrict(np.array(PERIODS) + offset)
    drawn = SurrogateSource(spikes, method, width).draw(0)
    for before, after in zip(spikes, drawn, strict=True):
        assert (np.diff(after) >= 0).all()
        assert spikes.support.index(after).tolist() == spikes.support.index(before).tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_draw_depends_on_its_seed_and_number_alone(method):
    trains = [poisson(50)] * 2
    with limit_threads(3):
        drawn = surrogates(trains, method, n_surrogates=3, width=0.1, intervals=(0, 10), seed=4)
    spikes = Spikes.from_trains(trains, support=(0, 10))
    assert (SurrogateSource(spikes, method, 0.1, 4).draw(2).times == drawn[2].times).all()
    assert (SurrogateSource(spikes, method, 0.1, 5).draw(2).times != drawn[2].times).any()
    assert (drawn[0].times != drawn[1].times).any()
    assert (drawn[0][0] != drawn[0][1]).any()


def test_the_shuffle_draws_every_order_and_start_alike():
    drawn = surrogates([[0, 1, 3, 6]], "isi_shuffle", n_surrogates=1200, intervals=(0, 10))
    orders = Counter(tuple(np.diff(own.times).round(9)) for own in drawn)
    assert {tuple(sorted(order)) for order in orders} == {(1, 2, 3)}
    assert len(orders) == 6
    assert chisquare(list(orders.values())).pvalue > 0.001
    assert kstest([own.times[0] for own in drawn], "uniform", (0, 4)).pvalue > 0.001


@pytest.mark.parametrize(
    ("method", "law", "shape"),
    [("uniform_jitter", "uniform", (-0.01, 0.02)), ("gaussian_jitter", "norm", (0, 0.02))],
)
def test_jitter_has_the_stated_width_and_keeps_a_steady_rate_at_edges(method, law, shape):
    train = np.arange(1.0, 3000)
    [drawn] = surrogates([train], method, width=0.02, intervals=(0, 3000))
    assert kstest(drawn.times - train, law, shape).pvalue > 0.001
    [drawn] = surrogates([np.arange(0, 1, 1e-4)], method, width=0.5, intervals=(0, 1))
    assert kstest(drawn.times, "uniform").pvalue > 0.001


def test_bin_permutation_draws_every_arrangement_alike():
    trains = [[0.5, 1.2, 1.7, 4.1]] * 2
    drawn = surrogates(trains, "bin_permutation", n_surrogates=1200, width=1, intervals=(0, 4.5))
    rows = np.array([bin_spikes(own, 1).matrix().toarray() for own in drawn])
    assert (np.sort(rows) == [0, 0, 1, 2]).all()
    assert all(own[0][-1] == 4.1 for own in drawn)
    arrangements = Counter(map(tuple, rows[:, 1]))
    assert len(arrangements) == 12
    assert chisquare(list(arrangements.values())).pvalue > 0.001
    assert (rows[:, 0] == rows[:, 1]).all(axis=1).mean() == pytest.approx(1 / 12, abs=0.03)


def test_the_shift_keeps_the_intervals_round_the_circle():
    train = poisson(40)
    gaps = np.diff(train, append=train[0] + 10)
    for drawn in surrogates([train], "circular_shift", n_surrogates=5, intervals=(0, 10)):
        found = np.diff(drawn.times, append=drawn.times[0] + 10)
        assert np.roll(found, gaps.argmax() - found.argmax()) == pytest.approx(gaps, abs=1e-7)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("isi_shufle", {}, "Did you mean 'isi_shuffle'"),
        ("uniform_jitter", {}, "width"),
        ("circular_shift", {"n_surrogates": 0}, "n_surrogates"),
    ],
)
def test_refuses(method, options, message):
    with pytest.raises(InputError, match=message):
        surrogates([poisson(5)], method, **options)


def test_one_draw_at_several_widths_is_that_of_each_widths_source():
    spikes = Spikes.from_trains(list(np.random.default_rng(0).uniform(0, 10, (3, 50))))
    sources = [SurrogateSource(spikes, "gaussian_jitter", width) for width in (0.01, 2.0)]
    for source, drawn in zip(sources, sources[0].draw_at_widths(3, (0.01, 2.0)), strict=True):
        np.testing.assert_array_equal(drawn.times, source.draw(3).times)
