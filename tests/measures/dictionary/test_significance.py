import numpy as np
import pytest
from measures.sleep_recordings import EPOCHS, nrem_epochs, poisson

import cofire
from cofire.measures.dictionary.significance import _unit_contributions
from cofire.measures.dictionary.words import hellinger, label_words
from cofire.spikes.binning import bin_spikes


def test_the_units_contributions_add_up_to_the_difference_of_squared_distances():
    spikes = poisson(np.random.default_rng(0).uniform(2, 20, (5, 3)))
    words = label_words([bin_spikes(spikes.restrict(time), 0.02) for time in EPOCHS.values()])
    in_task = np.flatnonzero(words.counts[1])
    pre, post = (words.counts[[k]][:, in_task].astype(float) for k in (0, 2))
    to_pre, to_post = (hellinger(sleep[0], words.counts[1, in_task]) for sleep in (pre, post))
    assert _unit_contributions(words, in_task, pre, post, 5).sum() == pytest.approx(
        to_pre**2 - to_post**2
    )


def test_the_correction_removes_the_advantage_of_the_longer_sleep():
    spikes, uneven = poisson([[4] * 3] * 20), {**EPOCHS, "post": (1200, 1350)}
    paper = cofire.dictionary(spikes, **uneven, bin_sizes=0.05).convergence[0]
    test = cofire.convergence_test(spikes, 0.05, **uneven)
    assert paper < -0.1
    assert abs(test.corrected_convergence[0]) < 0.02
    assert test.p_value > 0.05


def test_rates_that_last_from_the_task_converge():
    before, after = np.random.default_rng(0).uniform(1, 3, (2, 15))
    spikes = poisson(np.column_stack([before, after, after]))
    test = cofire.convergence_test(spikes, 0.005, **EPOCHS)
    assert test.p_value <= 0.01
    assert test.corrected_convergence == pytest.approx(
        cofire.dictionary(spikes, **EPOCHS, bin_sizes=0.005).convergence
    )


def test_on_a_real_recording(pfc6_recording):
    recording = pfc6_recording("201229")
    words = cofire.convergence_test(recording.spikes, 0.1, **nrem_epochs(recording))
    paper = cofire.dictionary(recording.spikes, **nrem_epochs(recording), bin_sizes=0.1)
    assert words.corrected_convergence[0] > paper.convergence[0] + 0.02


def test_three_units_cannot_pass_however_clear_the_blocks_are():
    test = cofire.convergence_test(poisson([[1, 5, 5]] * 3), 0.02, **EPOCHS)
    assert test.p_blocks[0] <= 0.01
    assert test.p_value == test.p_units[0] >= test.least_p_value == 1 / 8
    assert "at least 5 units" in test.warnings[0]
