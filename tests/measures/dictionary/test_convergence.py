import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cofire.measures.dictionary.convergence import dictionary
from cofire.measures.dictionary.words import label_words
from cofire.pipeline.analyze import analyze
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.binning import bin_spikes
from cofire.spikes.container import Spikes

EPOCHS = {"pre": (0, 20), "task": (20, 30), "post": (30, 60)}


def poisson(rates, stop=60, seed=0):
    rng = np.random.default_rng(seed)
    return [np.sort(rng.uniform(0, stop, rng.poisson(rate * stop))) for rate in rates]


def plain_counts(trains, start, stop, size):
    edges = np.linspace(start, stop, round((stop - start) / size) + 1)
    return np.array([np.histogram(train, edges)[0] for train in trains]).T


def plain_words(counts):
    return Counter(tuple(np.flatnonzero(row).tolist()) for row in counts)


def plain_distance(first, second, words):
    totals = [sum(counter[word] for word in words) for counter in (first, second)]
    gaps = [(first[w] / totals[0]) ** 0.5 - (second[w] / totals[1]) ** 0.5 for w in words]
    return (sum(gap**2 for gap in gaps) / 2) ** 0.5


@given(
    st.lists(st.lists(st.integers(0, 19), max_size=8), min_size=1, max_size=70),
    st.sampled_from([20, 5000]),
)
def test_words_are_told_apart_exactly(bins, stop):
    trains = [np.sort(own) + 0.5 for own in bins]
    spikes = Spikes.from_trains(trains, support=(0, stop))
    periods = [(0, 8), (8, stop)]
    words = label_words([bin_spikes(spikes.restrict(period), 1.0) for period in periods])
    spelled = [tuple(units.tolist()) for units in words.active_units(np.arange(len(words.sizes)))]
    assert len(set(spelled)) == len(spelled)
    for counts, period in zip(words.counts, periods, strict=True):
        expected = plain_words(plain_counts(trains, *period, 1.0))
        assert {w: n for w, n in zip(spelled, counts, strict=True) if n} == expected


def test_agrees_with_plain_code_beyond_64_units():
    trains = poisson(np.linspace(0.2, 3, 70))
    result = dictionary(trains, **EPOCHS, bin_sizes=0.02)
    counts = [plain_counts(trains, *period, 0.02) for period in EPOCHS.values()]
    pre, task, post = map(plain_words, counts)
    every = {*pre, *task, *post}
    coactive = {word for word in every if len(word) > 1}
    for ours, to_task, between in (
        (result.task_words, set(task), set(task)),
        (result.all_words, every, every),
        (result.coactive_words, coactive & set(task), coactive),
    ):
        first, second = (plain_distance(sleep, task, to_task) for sleep in (pre, post))
        assert (ours.task_pre[0], ours.task_post[0]) == pytest.approx((first, second))
        assert ours.convergence[0] == pytest.approx((first - second) / (first + second))
        assert ours.pre_post[0] == pytest.approx(plain_distance(pre, post, between))
    assert result.convergence == result.task_words.convergence
    both = set(pre) & set(post)
    assert result.n_words.post[0] == len(post)
    assert result.shared_words.pre[0] == pytest.approx(len(both) / len(pre))
    assert result.shared_time.post[0] == pytest.approx(sum(post[w] for w in both) / post.total())
    assert result.coactivity_fraction.task[0] == np.mean((counts[1] > 0).sum(axis=1) > 1)
    assert result.binary_error_fraction.pre[0] == (counts[0] > 1).sum() / (counts[0] > 0).sum()


def test_resampling_predicts_the_distance_between_like_sleeps_and_not_unlike_ones():
    trains = poisson([10] * 6)
    same = dictionary(trains, **EPOCHS, bin_sizes=(0.005, 0.02))
    assert (abs(same.pre_post - same.pre_post_resampled) < 3 * same.pre_post_resampled_sd).all()
    trains[0] = np.sort(np.append(trains[0], np.random.default_rng(1).uniform(20, 60, 1500)))
    moved = dictionary(trains, **EPOCHS, bin_sizes=(0.005, 0.02))
    assert (moved.pre_post - moved.pre_post_resampled > 5 * moved.pre_post_resampled_sd).all()
    assert (moved.convergence > 0.2).all()


def test_the_cap_keeps_the_steadiest_units():
    trains = poisson([20] * 5)
    trains[1], trains[3] = trains[1][trains[1] > 20], np.empty(0)
    assert dictionary(trains, **EPOCHS, max_units=3).unit_ids.tolist() == [0, 2, 4]


def test_without_coactive_words_their_distances_are_null():
    result = dictionary(poisson([5]), **EPOCHS, bin_sizes=0.01).to_dict()
    assert result["coactive_words"]["convergence"] == [None]
    assert result["convergence"] != [None]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bin_sizes": (0.01, 0)}, InputError, "bin_sizes"),
        ({"max_units": -1}, InputError, "max_units"),
        ({"post": None}, InputError, "three epochs"),
        ({"post": (70, 80)}, InsufficientDataError, "no unit fires in post"),
    ],
)
def test_refuses(options, error, message):
    with pytest.raises(error, match=message):
        dictionary(poisson([5, 5]), **{**EPOCHS, **options})


@pytest.mark.parametrize("name", ["201229", "200206"])
def test_matches_the_reference(name, pfc6_recording, shared):
    ours = analyze(pfc6_recording(name), only="dictionary").to_dict()["dictionary"]
    reference = json.loads((shared / "reference" / f"pfc-6-{name}-recorded.json").read_text())
    for key, expected in reference["dictionary"].items():
        assert ours[key] == pytest.approx(expected, abs=1e-4), key


def test_matches_the_authors(pfc6_recording, shared):
    theirs = json.loads((shared / "reference" / "singh-2019-201229.json").read_text())
    recording = pfc6_recording("201229").select(theirs["unit_ids"])
    ours = analyze(recording, only="dictionary").to_dict()["dictionary"]
    assert ours["bin_sizes"] == theirs["bin_sizes"]
    tolerances = {"all_words": 0.001, "task_words": 0.001, "coactivity_fraction": 0.002}
    for group, tolerance in tolerances.items():
        for key, expected in theirs[group].items():
            assert ours[group][key][:6] == pytest.approx(expected[:6], abs=tolerance), (group, key)
            # The authors keep a partial bin between trials, which shows in the widest bins.
            assert ours[group][key][6:] == pytest.approx(expected[6:], abs=0.011), (group, key)


def test_the_words_probabilities_give_the_distances():
    result = dictionary(poisson(np.linspace(1, 20, 12)), **EPOCHS, bin_sizes=(0.005, 0.05))
    words = result.probabilities
    assert words.n_words @ (words.task > 0) == result.n_words.task[0] > np.sum(words.task > 0)
    squares = words.n_words @ (np.sqrt(words.pre) - np.sqrt(words.post)) ** 2
    assert np.sqrt(squares / 2) == pytest.approx(result.pre_post[0])
