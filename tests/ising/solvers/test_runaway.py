"""States of high activity that a chain started from silence would not find."""

from dataclasses import replace

import numpy as np
import pytest
from ising.plain_ising import clique, frequencies_of, gibbs_patterns, misfit

from cofire.ising.enumeration import exact_moments
from cofire.ising.fit import fit_ising_moments
from cofire.ising.problem import Problem
from cofire.ising.solvers import monte_carlo


@pytest.fixture(scope="module")
def trap():
    """A model that runs away, and the data that chains from silence draw from it."""
    theta, n_bins = clique(24, 24, -5.5, 5), 50_000
    h, couplings = np.diag(theta), theta - np.diag(np.diag(theta))
    patterns = gibbs_patterns(h, couplings, n_bins, 8, seed=0)
    assert patterns.sum(axis=1).max() < 8
    assert np.trace(exact_moments(theta)) > 20
    frequencies = frequencies_of(patterns)
    optimum = fit_ising_moments(frequencies, n_bins, solver="exact")
    return replace(optimum, h=h, J=couplings), optimum


def test_the_solver_escapes_a_runaway_start(trap):
    runaway, optimum = trap
    model = fit_ising_moments(optimum.frequencies, optimum.n_bins, start=runaway)
    assert (model.solver, model.converged) == ("monte_carlo", True)
    assert misfit(model.J, optimum.J, optimum.J_error)[0] < 0.2
    assert np.trace(exact_moments(model._theta)) < 1.02 * np.trace(optimum.frequencies)


def test_a_runaway_model_is_not_called_converged(trap, monkeypatch):
    runaway, optimum = trap
    monkeypatch.setattr(monte_carlo, "_MAX_ITERATIONS", 0)
    monkeypatch.setattr(Problem, "independent", lambda problem: runaway._theta)
    monkeypatch.setattr(monte_carlo, "weak_coupling_guess", lambda problem: runaway._theta)
    model = fit_ising_moments(optimum.frequencies, optimum.n_bins)
    np.testing.assert_array_equal(model.J, runaway.J)
    assert not model.converged
    assert model.z_rms_singles > 100


def test_a_sample_that_flattered_its_model_does_not_hold_the_solver(trap, monkeypatch):
    """Every later sample looks worse, however short the step."""
    _, optimum = trap
    seen, visit = [], monte_carlo.visit

    def flattering(problem, *arguments):
        seen.append(point := visit(problem, *arguments))
        if len(seen) > 1:
            return point
        return replace(point, moments=problem.frequencies, objective=-1.0, residual=0.01)

    monkeypatch.setattr(monte_carlo, "visit", flattering)
    start = replace(optimum, h=optimum.h + 0.3)
    model = fit_ising_moments(optimum.frequencies, optimum.n_bins, start=start)
    assert model.converged
    assert misfit(model.J, optimum.J, optimum.J_error)[0] < 0.2


def test_hippocampal_sleep_reaches_the_optimum(shared):
    """The 24 units that burst most together, which are few enough to check by enumeration."""
    from cofire.spikes.adapters import as_spikes
    from cofire.spikes.binning import bin_spikes

    files = sorted((shared / "data" / "tetrode" / "mclust-R050").glob("*.t"))
    stamps = [np.frombuffer(f.read_bytes().split(b"%%ENDHEADER\n")[1], ">u4") for f in files]
    spikes = as_spikes([np.sort(s) / 1e4 for s in stamps], intervals=(8062.073104, 8976.760604))
    binned = bin_spikes(spikes, 0.01)
    frequencies = binned.frequencies()
    rates = np.diag(frequencies)
    company = (frequencies.sum(axis=1) - rates) / np.maximum(rates, 100 / binned.n_bins)
    chosen = np.argsort(-company)[:24]
    data = frequencies[np.ix_(chosen, chosen)], binned.n_bins

    model, exact = fit_ising_moments(*data), fit_ising_moments(*data, solver="exact")
    rms, largest = misfit(model.J, exact.J, exact.J_error)
    assert model.converged
    assert rms <= 0.2
    assert largest <= 0.8
    assert (
        Problem(*data, 0.2 / data[1]).quality(model._theta, exact_moments(model._theta)).converged
    )
