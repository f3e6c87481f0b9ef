import json

import numpy as np
import pytest

from cofire.measures.dictionary.population_coupling import population_coupling
from cofire.pipeline.analyze import analyze
from cofire.runtime.errors import InputError, InsufficientDataError


@pytest.mark.parametrize("padding", [0.0, 0.3])
def test_agrees_with_a_dense_sum_of_gaussians(padding):
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.uniform(0, 12, n)) for n in (30, 60, 90)]
    periods = [(0, 4.13), (6, 12)]
    rates = []
    for start, stop in periods:
        clock = np.arange(start - padding + 0.0005, stop + padding, 0.001)[:, None]

        def smooth(times, clock=clock, start=start, stop=stop):
            return np.exp(-50 * (clock - times[(times >= start) & (times < stop)]) ** 2).sum(axis=1)

        inside = 1 if padding else smooth(np.arange(start + 0.005, stop, 0.01))
        rates.append([smooth(train) / inside for train in trains])
    rates = np.hstack(rates)
    expected = [np.corrcoef(own, rates.sum(axis=0) - own)[0, 1] for own in rates]
    found = population_coupling(trains, intervals=periods, padding=padding)
    assert found.all == pytest.approx(expected, abs=1e-3)


def test_edges_of_short_trials_couple_independent_units_only_with_padding():
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.uniform(0, 600, 12000)) for _ in range(20)]
    trials = [(start, start + 2) for start in range(0, 600, 3)]
    assert abs(population_coupling(trains, task=trials).task.mean()) < 0.02
    assert population_coupling(trains, task=trials, padding=0.3).task.min() > 0.5


def test_finds_the_units_that_follow_a_shared_rate_in_every_epoch():
    rng = np.random.default_rng(0)
    busy = rng.choice(600, 200, replace=False)
    trains = [np.sort(rng.choice(busy, 3000) + rng.random(3000)) for _ in range(4)]
    trains += [np.sort(rng.uniform(0, 600, 3000)) for _ in range(4)]
    found = population_coupling(trains, pre=(0, 300), post=(300, 600))
    assert found.pre[:4].min() > 0.6
    assert np.abs(found.pre[4:]).max() < 0.12
    assert found.correlations == {"pre_post": np.corrcoef(found.pre, found.post)[0, 1]}
    assert found.task is None


def test_refuses():
    with pytest.raises(InsufficientDataError, match="two units"):
        population_coupling([[1, 2]])
    with pytest.raises(InputError, match="padding"):
        population_coupling([[1, 2], [3]], padding=-1)


def test_matches_the_authors(pfc6_recording, shared):
    theirs = json.loads((shared / "reference" / "singh-2019-201229.json").read_text())
    recording = pfc6_recording("201229").select(theirs["unit_ids"])
    config = {"population_coupling": {"padding": 0.3}}
    ours = analyze(recording, only="population_coupling", config=config).to_dict()
    theirs["population_coupling"]["task"][17] = None  # unit 18 never fires in a trial
    for epoch, expected in theirs["population_coupling"].items():
        assert ours["population_coupling"][epoch] == pytest.approx(expected, abs=0.003)


def test_sparse_spikes_and_the_example_agree_with_dense_gaussians():
    trains = [np.array([1.0, 1.1, 20.0]), np.array([1.05, 3.0, 20.02, 33.0]), np.array([27.0])]
    clock = np.arange(0.01, 40, 0.02)[:, None]
    rates = np.array([np.exp(-50 * (clock - train) ** 2).sum(axis=1) for train in trains])
    rates /= 0.1 * np.sqrt(2 * np.pi)
    others, result = rates.sum(axis=0) - rates, population_coupling(trains, task=(0, 40))
    assert result.task == pytest.approx(np.corrcoef(rates, others).diagonal(3), abs=1e-5)
    assert result.example_unit == result.task.argmax()
    expected = np.column_stack([rates[result.example_unit], others[result.example_unit]])[:250]
    assert result.example_rates["task"].values == pytest.approx(expected, abs=1e-4)
