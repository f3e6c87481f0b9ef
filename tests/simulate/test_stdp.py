import numpy as np
import pynwb
import pytest
from matplotlib.figure import Figure

import cofire
from cofire.simulate.stdp import _checked_radius
from cofire.simulate.stdp_dynamics import N_CELLS, State, Synapses, advance, wire

pytestmark = pytest.mark.xdist_group("stdp")
QUICK = {
    "causal_entropy": {"n_surrogates": 20, "test": {"enabled": False}},
    "clustering": {"n_surrogates": 50, "test": {"enabled": False}},
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return cofire.write_stdp(tmp_path_factory.mktemp("stdp") / "stdp.nwb")


@pytest.fixture(scope="module")
def network(path):
    return cofire.read_stdp(path)


def two_cells(weight, forced, n_steps, current=0.0):
    """Cell 0 has a modifiable synapse onto cell 1; `forced` maps steps to the cell that fires."""
    state = State(*np.zeros((3, N_CELLS)), np.full(N_CELLS, -20_000))
    synapse = Synapses(np.array([0]), np.array([1]), np.array([weight]), np.array([True]))
    spontaneous = np.zeros((n_steps, N_CELLS), dtype=bool)
    spontaneous[list(forced), list(forced.values())] = True
    drive = np.full(N_CELLS, current)
    fired = advance(state, synapse, np.ones(N_CELLS), drive, spontaneous, 0, True)
    return state.voltage[1], synapse.weights[0], np.flatnonzero(fired[:, 0])


def test_a_lone_cell_fires_at_the_analytic_period():
    steps = two_cells(0.0, {0: 5}, 4000, current=1.55)[2]
    np.testing.assert_allclose(np.diff(steps) * 0.05, 10 + 30 * np.log(1.55 / 0.55), atol=0.1)


def test_a_synaptic_potential_has_the_analytic_size():
    slow, fast = (tau / (30 - tau) * (np.exp(-5 / 30) - np.exp(-5 / tau)) for tau in (1.5, 0.15))
    assert two_cells(2.0, {0: 0}, 101)[0] == pytest.approx(2 * (slow - fast), rel=0.01)


@pytest.mark.parametrize(
    ("forced", "change"),
    [
        ({0: 0, 300: 1}, 0.1),
        ({0: 0, 500: 1}, 0),
        ({0: 0, 4100: 1}, -2 / 70),
        ({0: 0, 1000: 1, 1300: 0}, -0.1),
    ],
)
def test_the_learning_rule(forced, change):
    assert two_cells(1.0, forced, 4200)[1] == pytest.approx(1 + change)


def test_every_cell_has_its_inputs():
    sources, targets, weights, modifiable = wire(8, np.random.default_rng(0))
    assert len(set(zip(sources, targets, strict=True))) == len(sources)
    assert (sources != targets).all()
    assert (weights[modifiable] == 0).all()
    for cell, expected in ((17, {-2: 10, 0: 12, 2: 4}), (550, {-10: 2, 4: 5})):
        assert (
            dict(zip(*np.unique(weights[targets == cell], return_counts=True), strict=True))
            == expected
        )
    apart = np.abs(sources - targets)[(sources < 500) & (targets < 500)]
    assert np.mean(np.minimum(apart, 500 - apart) > 8) == pytest.approx(0.15, abs=0.015)


def test_the_file_is_valid_and_holds_the_simulation(path, network):
    assert not pynwb.validate(path=str(path))
    simulated = cofire.simulate_stdp()
    np.testing.assert_array_equal(network.recording.spikes.times, simulated.recording.spikes.times)
    np.testing.assert_array_equal(network.weights_at(11.5), simulated.weights_at(11.5))
    assert network.recording.epochs == simulated.recording.epochs
    assert network.recording.windows == simulated.recording.windows


def test_a_file_without_weights_is_refused(tmp_path):
    nwbfile = cofire.recording_to_nwb(cofire.simulate_assembly(duration=10).recording)
    with pytest.raises(cofire.InputError, match="no synaptic weights"):
        cofire.read_stdp(cofire.write_nwb(nwbfile, tmp_path / "other.nwb"))


def test_the_stimulated_cells_learn_and_reactivate(network):
    weight = network.mean_weight()
    assert not weight.values[weight.times <= 3].any()
    assert weight.values[-1] > 0.8 > 0.1 > network.mean_weight(range(1, 190)).values[-1]
    sleep = list(network.recording.spikes.restrict(network.recording.epochs["post"]))
    bursts = [
        np.histogram(np.concatenate(sleep[first : first + 100]), np.arange(6.5, 8.5, 0.03))[0].max()
        for first in range(0, 500, 100)
    ]
    assert bursts.pop(2) >= 1.5 * max(bursts)


def test_the_preset_shows_a_rise_that_needs_plasticity(network):
    control = cofire.simulate_stdp(plasticity=False)
    assert (control.weights.values == control.weights.values[0]).all()
    on, off = (cofire.analyze(own.recording, config=QUICK) for own in (network, control))
    assert list(on) == ["causal_entropy", "clustering"]
    assert on["causal_entropy"].unit_ids.tolist() == list(range(201, 301))
    for field in ("share", "share_equal_history"):
        shares = (getattr(own["causal_entropy"], field) for own in (on, off))
        with_learning, without = (share["late"] - share["early"] for share in shares)
        assert with_learning > max(without, 0)
    assert on["clustering"].area_change > max(off["clustering"].area_change, 0)
    asymmetry = cofire.weight_asymmetry(on["causal_entropy"], network.weights_at(11.5), time=11.5)
    assert asymmetry.agreement > 0.5
    assert cofire.plot(asymmetry, ax=Figure().add_subplot()).axes[0].has_data()


def test_an_active_radius_of_3_gives_6_near_active_inputs_and_18_silent_ones():
    synapses = wire(_checked_radius(None, 3), np.random.default_rng(0), active_radius=3)
    recurrent = (synapses.sources < 500) & (synapses.targets < 500)
    apart = np.abs((synapses.sources - synapses.targets + 250) % 500 - 250)
    for silent, count, near in ((False, 6, apart <= 3), (True, 18, (apart > 3) & (apart <= 12))):
        chosen = recurrent & (synapses.modifiable == silent)
        assert set(np.bincount(synapses.targets[chosen])) == {count}
        assert set(synapses.weights[chosen]) == {0 if silent else 2}
        assert near[chosen].mean() == pytest.approx(0.85, abs=0.02)
    with pytest.raises(cofire.InputError, match="Give at most 2"):
        cofire.simulate_stdp(radius=3, active_radius=3)
