"""The kernels against plain code, and the statistics against closed forms."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from cofire import Intervals, Spikes
from cofire.measures.replayed_assemblies.activation import Activity
from cofire.measures.replayed_assemblies.correlograms import Stream, cut_pieces, first_of_bursts
from cofire.measures.replayed_assemblies.pair_scores import score_pairs
from cofire.measures.replayed_assemblies.significance import gain, jackknife
from cofire.measures.replayed_assemblies.sleep import PEAK, Excess, Sums, Template, count_blocks
from cofire.measures.replayed_assemblies.triplets import _symmetric_sums


def poisson(rates, duration, seed=0):
    rng = np.random.default_rng(seed)
    trains = [np.sort(rng.uniform(0, duration, rng.poisson(rate * duration))) for rate in rates]
    return Spikes.from_trains(trains, support=(0, duration))


def test_correlograms_count_each_pair_of_spikes_within_a_piece():
    spikes, pieces = poisson([5, 9, 3], 40), Intervals([[1, 9], [9, 20], [25, 38]])
    counts = Stream.of(spikes, pieces).correlograms(0.01, 12, np.array([0, 2, 3]))
    expected = np.zeros_like(counts)
    for block, (start, stop) in zip((0, 0, 1), pieces, strict=True):
        inside = [train[(train >= start) & (train < stop)] for train in spikes]
        for a, b in np.ndindex(3, 3):
            lags = (inside[b][None] - inside[a][:, None]).ravel()
            expected[block, a, b] += np.histogram(lags[lags > 0], np.arange(13) * 0.01)[0]
    np.testing.assert_array_equal(counts, expected)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 300), min_size=2, max_size=12, unique=True), st.floats(-50, 50))
def test_pieces_cover_all_stretches_of_a_second_or_more(bounds, origin):
    time = Intervals(np.sort(bounds)[: len(bounds) // 2 * 2].reshape(-1, 2)).merged()
    pieces = cut_pieces(time, origin)
    assert pieces.duration == pytest.approx(time.durations[time.durations >= 1].sum())
    assert not pieces - time
    assert ((pieces.durations >= 1) & (pieces.durations <= 20 + 1e-9)).all()


def test_a_burst_counts_once():
    spikes = Spikes.from_trains([[1, 1.005, 1.012, 1.02, 2], [1.001]])
    assert [list(train) for train in first_of_bursts(spikes, 0.015)] == [[1, 1.02, 2], [1.001]]


def test_bursty_independent_units_have_standard_scores():
    rng = np.random.default_rng(1)
    trains = [np.r_[t, t + rng.uniform(0.003, 0.03, len(t))] for t in poisson([2] * 30, 400)]
    stream = Stream.of(Spikes.from_trains(trains), cut_pieces(Intervals((0, 400)), 0))
    for scores in score_pairs(stream, np.array([0.01, 0.08]), 0.1):
        z = scores.z[np.triu_indices(30, 1)]
        assert abs(z.mean()) < 0.2
        assert z.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("steps", [[0, 0, 0], [0, 30, 4], [70, 0, 9]])
def test_a_template_weighs_coincidences_about_each_pairs_lag(steps):
    spikes, template = poisson([6, 8, 4], 30), Template.of(np.arange(3), 0.02, np.array(steps))
    stream, nobody = Stream.of(spikes, Intervals((0, 30))), np.zeros((3, 3), dtype=bool)
    counts = count_blocks(stream, np.array([0, 1]), [template], 0.005, nobody, np.empty(0))
    sums = Sums(counts, template)
    for pair, (a, b) in enumerate(combinations(range(3), 2)):
        lag = 0.005 * (steps[b] - steps[a])
        centers = (np.floor((spikes[b][None] - spikes[a][:, None]) / 0.005) + 0.5) * 0.005
        weights = np.clip(1 - abs(centers - lag) / 0.02, 0, None)
        assert sums.observed[0, pair, PEAK] == pytest.approx(weights.sum())
        chance = weights.size * 0.02 / 30 * (1 - abs(lag) / 30)
        assert sums.expected[0, pair, PEAK] == pytest.approx(chance, rel=1e-3)


def test_the_jackknife_of_two_means_is_welchs_test():
    rng = np.random.default_rng(0)
    post, pre = rng.normal(1, 2, 12), rng.normal(0, 1, 20)
    after, before = (np.r_[x.mean(), (x.sum() - x) / (len(x) - 1)] for x in (post, pre))
    estimate = jackknife(after - before[0], after[0] - before)
    expected = stats.ttest_ind(post, pre, equal_var=False)
    assert (estimate.t, estimate.p_value) == pytest.approx((expected.statistic, expected.pvalue))
    assert estimate.interval == pytest.approx(tuple(expected.confidence_interval()))
    assert jackknife(before[0] - after, before - after[0]).p_value == 1


@pytest.mark.parametrize(
    ("rates", "synchrony", "ripples", "ratio"),
    [(1, 0.15, 1, 1), (0.5, 0.05, 0.2, 1), (3, 0.15, 2, 3), (1, 0.45, 2, 2.5), (1, 0.15, 2, 2)],
)
def test_the_earlier_excess_is_scaled_by_the_largest_change_of_state(
    rates, synchrony, ripples, ratio
):
    def excess(beyond, chance, *others):
        return Excess(np.full((1, 1, 1), beyond), np.full((1, 1), chance), *np.c_[list(others)])

    gained = gain(excess(2, 1, 0.15, 1), excess(10, rates, synchrony, ripples))
    assert gained.item() == pytest.approx(10 - 2 * ratio)


def test_sums_over_pairs_and_triplets():
    values = np.random.default_rng(0).normal(size=6)
    expected = [sum(map(np.prod, combinations(values, size))) for size in (2, 3)]
    assert _symmetric_sums(values) == pytest.approx(expected)


def test_events_are_the_times_at_which_enough_members_fire_in_their_order():
    events, lags = np.array([10.0, 40.0, 70.0]), np.array([0, 0.05, 0.1, 0.15])
    trains = [events + lag + 0.001 * k for k, lag in enumerate(lags)]
    trains[3], trains[2] = trains[3][:1], trains[2][:2]
    activity = Activity.of(Spikes.from_trains(trains, support=(0, 100)), lags, 0.01)
    starts, strengths = activity.events()
    assert (starts.tolist(), strengths.tolist()) == ([10, 40], [1, 0.75])
    series = activity.series()
    assert series.values[series.values > 0].tolist() == [1, 0.75, 0.5]
    assert series.times[series.values > 0] == pytest.approx(events, abs=0.05)
