import numpy as np
import pytest

import cofire
from cofire.measures.groups import with_matched_others


@pytest.fixture(scope="module")
def recording():
    return cofire.simulate_assembly(n_units=24, duration=300).recording


def test_each_member_is_followed_by_the_nearest_rate_and_silent_units_come_last():
    counts = np.array([0, 10, 1000, 12, 300, 900, 11])
    order = with_matched_others(np.array([2, 1]), counts, np.random.default_rng(0)).tolist()
    assert order[:4] == [2, 5, 1, 6]
    assert sorted(order[4:6]) == [3, 4]
    assert order[6:] == [0]


def test_ising_fits_of_a_subset_hold_the_assembly(recording):
    config = {"ising": {"subset": {"max_units": 12}}}
    results = cofire.analyze(recording, only="potentiation", config=config)
    [assembly] = cofire.replayed_assemblies(recording.spikes, **recording.epochs).assemblies
    assert len(results["ising"].unit_ids) == 12
    assert "All 24 units would cost too much, so 12 are used" in results["ising"].warnings[0]
    assert set(assembly.unit_ids) < set(results["ising"].unit_ids)
    assert results["potentiation"].unit_ids.tolist() == results["ising"].unit_ids.tolist()


def test_durations_are_matched_on_a_subset_above_the_limit(recording):
    config = {"potentiation": {"duration_matched": {"max_refit_units": 22}}}
    found = cofire.analyze(recording, only="potentiation", config=config)["potentiation"]
    assert set(found.group) < set(found.duration_matched.unit_ids)
    assert found.duration_matched.pot == pytest.approx(found.pot, rel=0.2)
    assert any("models of 20 of the 24 units" in text for text in found.warnings)


def test_the_subsets_share_of_significant_pairs_is_the_populations():
    """A fifth of the units are fast, and fire in a chain: so 4% of the pairs lead and lag."""
    rng = np.random.default_rng(0)
    volleys = rng.uniform(0, 119, 240)
    trains = [np.sort(rng.uniform(0, 120, 60)) for _ in range(32)]
    trains += [np.sort(volleys + 0.012 * place) for place in range(8)]
    recording = cofire.Recording.from_spiketrains(trains, task=(0, 120))

    def entropy(seed, **subset):
        options = {"n_surrogates": 20, "n_times": 10, "test": {"enabled": False}, "subset": subset}
        config = {"causal_entropy": options}
        result = cofire.analyze(recording, only="causal_entropy", config=config, seed=seed)
        return result["causal_entropy"]

    whole, parts = entropy(0), [entropy(seed, max_work=96 * 16**2) for seed in range(30)]
    assert {len(part.unit_ids) for part in parts} == {16}
    share, *shares = (part.n_significant_pairs.mean() / part.n_pairs for part in (whole, *parts))
    n_fast = [np.sum(part.unit_ids >= 32) for part in parts]
    for sample, expected in ((shares, share), (n_fast, 16 / 5)):
        assert np.mean(sample) == pytest.approx(expected, abs=3 * np.std(sample) / np.sqrt(30))
