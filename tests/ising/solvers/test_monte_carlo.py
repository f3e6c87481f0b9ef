import h5py
import numpy as np
import pytest
from ising.plain_ising import frequencies_of, gibbs_patterns, misfit, random_model

from cofire.ising import error_bars
from cofire.ising.fit import fit_ising, fit_ising_moments
from cofire.ising.solvers import monte_carlo
from cofire.runtime.parallel import limit_threads


@pytest.mark.parametrize("seed", range(10))
def test_ace_example_matches_its_optimum(ace_example, seed):
    model = fit_ising_moments(ace_example["frequencies"], ace_example["n_bins"], seed=seed)
    rms, largest = misfit(model.J, ace_example["J"], ace_example["J_error"])
    pairs = np.triu_indices(37, 1)
    assert (model.solver, model.converged) == ("monte_carlo", True)
    assert rms <= 0.2
    assert largest <= 0.8
    assert np.median(np.abs(model.J_error[pairs] / ace_example["J_error"][pairs] - 1)) <= 0.1


@pytest.mark.parametrize("epoch", ["pre", "task", "post"])
def test_agrees_with_the_exact_solver_on_real_spikes(pfc6_recording, epoch):
    recording = pfc6_recording("201229")
    exact, sampled = (
        fit_ising(recording.spikes, intervals=recording.epochs[epoch], solver=solver)
        for solver in ("exact", "monte_carlo")
    )
    rms, largest = misfit(sampled.J, exact.J, exact.J_error)
    assert sampled.converged
    assert rms <= 0.2
    assert largest <= 0.8
    np.testing.assert_allclose(sampled.J_error, exact.J_error, rtol=0.1)
    assert sampled.log_z == pytest.approx(exact.log_z, abs=1e-3)


@pytest.mark.parametrize("solver", ["monte_carlo", "ace"])
def test_threads_do_not_change_the_fit(ace_example, solver):
    fits = []
    for threads in (1, 3):
        with limit_threads(threads):
            fits.append(
                fit_ising_moments(ace_example["frequencies"], ace_example["n_bins"], solver=solver)
            )
    np.testing.assert_array_equal(fits[0].J, fits[1].J)
    np.testing.assert_array_equal(fits[0].J_error, fits[1].J_error)
    assert fits[0].log_z == fits[1].log_z


def test_converges_on_66_real_units(shared):
    with h5py.File(shared / "data" / "nwb" / "sub-anm372904_ses-20170619.nwb") as file:
        times = file["units/spike_times"][:]
        trains = np.split(times, file["units/spike_times_index"][:-1])
    model = fit_ising([np.sort(train) for train in trains], intervals=(times.min(), times.max()))
    assert model.converged
    assert len(model.h) == 66


def test_a_start_saves_steps_and_leaves_the_optimum(ace_example, monkeypatch):
    # The closed-form guess is as good as a start here, so the cold fit begins without couplings.
    monkeypatch.setattr(monte_carlo, "weak_coupling_guess", lambda problem: problem.independent())
    frequencies, n_bins = ace_example["frequencies"], ace_example["n_bins"]
    whole = fit_ising_moments(frequencies, n_bins)
    part = frequencies[1:, 1:], n_bins
    cold, warm = (fit_ising_moments(*part, unit_ids=range(1, 37), start=s) for s in (None, whole))
    assert warm.converged
    assert warm.n_iterations < cold.n_iterations
    assert misfit(warm.J, cold.J, cold.J_error)[0] < 0.2


def test_a_fit_cut_short_says_so(ace_example, monkeypatch):
    monkeypatch.setattr(monte_carlo, "_MAX_ITERATIONS", 1)
    model = fit_ising_moments(ace_example["frequencies"], ace_example["n_bins"])
    assert not model.converged
    assert "NOT CONVERGED" in model.summary()
    assert "did not converge" in model.warnings[0]


@pytest.mark.parametrize(
    ("n_units", "n_models", "kind"), [(20, 12, "fisher"), (40, 3, "fisher"), (70, 1, "conditional")]
)
def test_two_error_bars_cover_the_truth(n_units, n_models, kind, monkeypatch):
    monkeypatch.setattr(error_bars, "DENSE_UNITS", 60)
    n_bins, pairs, covered = 30_000, np.triu_indices(n_units, 1), []
    for seed in range(n_models):
        h, couplings = random_model(n_units, seed, field=-3.5, density=5 / n_units)
        frequencies = frequencies_of(gibbs_patterns(h, couplings, n_bins, 8, seed))
        model = fit_ising_moments(frequencies, n_bins)
        assert (model.converged, model.error_kind) == (True, kind)
        rates = np.diag(frequencies)
        counted = (n_bins * np.outer(rates, rates) * np.exp(couplings) >= 10)[pairs]
        covered.extend((np.abs(model.J - couplings) <= 2 * model.J_error)[pairs][counted])
    assert len(covered) > 2000
    assert 0.93 <= np.mean(covered) <= 0.97


def test_approximate_error_bars_are_close_to_the_full_ones(ace_example, monkeypatch):
    monkeypatch.setattr(error_bars, "DENSE_UNITS", 10)
    model = fit_ising_moments(ace_example["frequencies"], ace_example["n_bins"])
    assert model.error_kind == "conditional"
    np.testing.assert_allclose(model.J_error, ace_example["J_error"], rtol=0.15)
