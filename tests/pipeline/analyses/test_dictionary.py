import tracemalloc

import numpy as np
import pytest

import cofire
from cofire.analysis.registry import analyses

EPOCHS = {"pre": (0, 100), "task": (100, 200), "post": (200, 300)}


def test_memory_follows_the_spikes_and_not_the_bins():
    """Eighteen hours hold 65 million bins of 1 ms, and a number for each would take 520 MB."""
    trains = np.sort(np.random.default_rng(0).uniform(0, 64_800, (6, 1300)))
    epochs = {name: (216 * start, 216 * stop) for name, (start, stop) in EPOCHS.items()}
    result = cofire.dictionary(list(trains), **epochs, bin_sizes=0.001, n_resamples=2)
    lap = np.arange(21_600, 21_700, 0.1)

    def run():
        cofire.convergence_test(list(trains), 0.001, **epochs, n_exchanges=99)
        cofire.shuffled_dictionary(list(trains), result, n_surrogates=2)
        cofire.word_locations(list(trains), result, (lap, lap % 10 / 10), n_surrogates=1)
        cofire.population_coupling(list(trains), **epochs, sigma=0.01)

    run()  # compiles and imports
    tracemalloc.start()
    try:
        run()
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("change", "source"), [("rate", "mostly follows single"), ("synchrony", "differs from the")]
)
def test_the_finding_says_whether_single_cells_give_the_convergence(change, source):
    rng = np.random.default_rng(0)
    trains = list(rng.uniform(0, 300, (5, 1500)))
    if change == "rate":
        trains[0] = np.append(trains[0], rng.uniform(100, 300, 4000))
    else:
        volleys = rng.uniform(100, 300, 400)
        trains = [np.concatenate([train, volleys, rng.uniform(0, 100, 200)]) for train in trains]
    recording = cofire.Recording.from_spiketrains(list(map(np.sort, trains)), **EPOCHS)
    config = {"dictionary": {"bin_sizes": [0.005], "jittered": {"enabled": False}}}
    result = cofire.analyze(recording, only="dictionary", config=config)["dictionary"]
    finding = analyses()["dictionary"].finding(result)
    assert source in finding
    assert f"{result.coactive_words.convergence[0]:.2f} on coactive words" in finding
