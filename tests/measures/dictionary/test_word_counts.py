import numpy as np
import pytest

from cofire import Spikes
from cofire.measures.dictionary.word_counts import Urn, count_words, distance_on
from cofire.measures.dictionary.words import hellinger, label_words
from cofire.spikes.binning import bin_spikes


@pytest.mark.parametrize("size", [1e-5, 0.001, 0.02, 0.3])
def test_counts_equal_those_of_labelled_words(size):
    rng = np.random.default_rng(0)
    spikes = Spikes.from_trains([rng.uniform(0, 100, n) for n in rng.integers(400, size=70)])
    epochs = [spikes.restrict(time) for time in ([(0, 20.5), (21, 40)], (40, 50), (50, 99))]
    binned = [bin_spikes(epoch, size) for epoch in epochs]
    counted, labelled = count_words(epochs, size, list_task=True), label_words(binned)
    bins, words = counted.in_task[:, np.argsort(counted.in_task[0])]
    np.testing.assert_array_equal(bins, labelled.bins[1])
    np.testing.assert_array_equal(counted.counts[:, words], labelled.counts[:, labelled.labels[1]])
    found, expected = (np.vstack([own.sizes, own.counts]).T.tolist() for own in (counted, labelled))
    assert found[0] == expected[0]
    assert sorted(found) == sorted(expected)
    assert counted.entries == [(len(own.counts), np.sum(own.counts > 1)) for own in binned]


@pytest.mark.parametrize("counts", [[50, 0, 1, 3, 8, 9, 29], [1, 2], [40, 60]])
def test_an_urn_draws_multinomial_counts(counts):
    urn, rng = Urn(np.array(counts)), np.random.default_rng(0)
    draws, shares = np.array([urn.draw(200, rng) for _ in range(4000)]), counts / np.sum(counts)
    covariance = 200 * (np.diag(shares) - np.outer(shares, shares))
    variances = np.diag(covariance)
    assert (np.abs(draws.mean(axis=0) - 200 * shares) <= 4 * np.sqrt(variances / 4000)).all()
    assert (np.abs(np.cov(draws.T) - covariance) <= 0.1 * np.outer(*[variances**0.5] * 2)).all()


def test_the_distance_equals_hellinger():
    first, second, keep = np.random.default_rng(0).integers(5, size=(3, 100))
    keep = keep > 1
    assert distance_on(first, second, keep) == pytest.approx(hellinger(first[keep], second[keep]))
    assert distance_on(first, 3 * first, keep) == 0
    assert np.isnan(distance_on(first, 0 * second, keep))


def test_counts_survive_the_growth_of_the_hash_table():
    rng = np.random.default_rng(0)
    spikes = Spikes.from_trains(list(rng.uniform(0, 900, (30, 9000))))
    epochs = [spikes.restrict((start, start + 300)) for start in (0, 300, 600)]
    counted = count_words(epochs, 0.012, list_task=True)
    labelled = label_words([bin_spikes(epoch, 0.012) for epoch in epochs])
    assert len(counted.sizes) > 2**15
    assert sorted(counted.counts.T.tolist()) == sorted(labelled.counts.T.tolist())
    assert sorted(counted.in_task[0]) == labelled.bins[1].tolist()
