import numpy as np
import pytest

import cofire
from cofire.measures.couplings.refit import CouplingRefit
from cofire.stats.exchanges import SleepBlocks


def test_the_refit_is_near_a_full_fit():
    recording = cofire.simulate_assembly(
        n_units=8, group_size=3, active_in=("pre", "task", "post"), drift=0, rate_change=0
    ).recording
    spikes = recording.spikes
    fits = cofire.fit_ising_epochs(spikes, **recording.epochs)
    blocks = SleepBlocks.cut(recording.epochs["pre"], recording.epochs["post"], 30)
    refit = CouplingRefit(spikes, fits, blocks, 3.0, seed=0)
    chosen = blocks.exchanges(1, np.random.default_rng(0))[1][1]
    full = cofire.fit_ising(
        spikes, intervals=blocks.pieces.to_array()[chosen[blocks.block_of_piece] > 0]
    )
    stepped, pairs = refit.couplings(chosen, relative=False), (refit.first, refit.second)
    assert len(stepped.J) >= 3
    assert np.abs((stepped.J - full.J[pairs]) / full.J_error[pairs]).max() < 1
    assert stepped.error == pytest.approx(full.J_error[pairs], rel=0.25)


def test_a_strong_assembly_in_one_sleep_keeps_its_pot_and_its_cells():
    simulated = cofire.simulate_assembly(
        n_units=10, duration=600, event_rate=0.6, participation=0.8, jitter=0.003, median_rate=1.5
    )
    spikes = simulated.recording.spikes
    fits = cofire.fit_ising_epochs(spikes, **simulated.recording.epochs)
    pot = cofire.potentiation(spikes, fits=fits, n_resamples=0).pot
    assert cofire.potentiation_test(spikes, fits).refitted_pot == pytest.approx(pot, rel=0.15)
    assert cofire.coactivation_test(spikes, fits).group.tolist() == simulated.group.tolist()
