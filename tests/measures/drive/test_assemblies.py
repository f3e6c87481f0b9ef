import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cofire.ising.fit import fit_ising_moments
from cofire.measures.couplings.epoch_models import fit_ising_epochs
from cofire.measures.drive.assemblies import assemblies
from cofire.measures.drive.response import drive_response
from cofire.measures.drive.scenarios import scenarios
from cofire.pipeline.analyze import analyze
from cofire.runtime.errors import InputError
from cofire.runtime.parallel import limit_threads

IDS = np.arange(11, 31)


@pytest.fixture(scope="module")
def fits():
    trains = dict(
        zip(IDS, np.sort(np.random.default_rng(0).uniform(0, 300, (20, 900))), strict=True)
    )
    return fit_ising_epochs(trains, pre=(0, 100), task=(100, 200), post=(200, 300))


def planted(model, *groups):
    """Each group excites itself, and races against a unit that inhibits it."""
    h, J = np.full(20, -6.0), np.zeros((20, 20))
    for rank, group in enumerate(groups):
        members, rival = np.array(group) - 11, 19 - rank
        J[np.ix_(members, members)] = 1.5
        J[rival, members] = J[members, rival] = -2
        h[members] = h[rival] = -3.01 - rank
    np.fill_diagonal(J, 0)
    return replace(model, h=h, J=J)


def test_a_planted_jump_in_closed_form(fits):
    model = planted(fits.models["task"], [11, 13, 15, 17])
    response = drive_response(model, active_share=0.2, search="silence")
    assert response.assemblies() == [
        {"unit_ids": [11, 13, 15, 17], "drive": 3.02, "delta_log_p": 9}
    ]
    assert response.low_state[0].tolist() == [30]
    assert response.rises[0, 0] == pytest.approx(1 / (1 + np.exp(-4.51)) - 1 / (1 + np.exp(1.99)))
    assert_allclose(response.subgroup_delta_log_p, [9, 4.5, 1.5])
    assert response.delta_log_p_within([11, 12, 13, 15]).tolist() == [4.5]
    with pytest.raises(InputError, match="no unit 99"):
        response.delta_log_p_within([11, 99])


A, B = [11, 12, 13, 14], [15, 16, 17]


@pytest.mark.parametrize(
    ("pre", "post", "scenario"),
    [([], [A], "replayed"), ([B], [A + B], "merged"), ([A], [A], "conserved"), ([B], [B], "none")],
)
@pytest.mark.parametrize("search", ["downward", "silence"])
def test_planted_scenarios(fits, search, pre, post, scenario):
    groups = {"pre": pre, "task": [A], "post": post}
    models = {name: planted(model, *groups[name]) for name, model in fits.models.items()}
    data = assemblies([], fits=replace(fits, models=models), search=search).to_dict()
    assert data["scenario"] == scenario
    assert {name: [found["unit_ids"] for found in data[name]] for name in groups} == groups


def test_each_task_assembly_has_its_own_scenario():
    a, b = set(A), set(B)
    assert scenarios([b], [a, b, {1, 11}], [a, b]) == ["replayed", "conserved", "none"]


def test_only_assemblies_without_reliable_couplings_are_called_noise(fits):
    model = planted(fits.models["task"], A)
    sure, unsure = (
        drive_response(replace(model, J_error=np.full((20, 20), error)), search="silence")
        for error in (0.4, 0.6)
    )
    assert (sure.reliable_delta_log_p.tolist(), sure.warnings) == ([9], ())
    assert unsure.reliable_delta_log_p.tolist() == [0]
    assert unsure.warnings[0].startswith("1 of the 1 assemblies in task may be noise")
    from_silence = assemblies([], fits=fits, search="silence")
    assert any("may be noise" in text for text in from_silence.warnings)
    assert not any(r.assemblies() for r in assemblies([], fits=fits).responses.values())


def test_threads_do_not_change_the_result(fits):
    with limit_threads(2):
        threaded = assemblies([], fits=fits).to_dict()
    with limit_threads(1):
        assert assemblies([], fits=fits).to_dict() == threaded


def test_our_own_fit_of_the_37_cell_example(shared):
    reference = json.loads((shared / "reference" / "ace-neural-recording.json").read_text())
    model = fit_ising_moments(reference["frequencies"], reference["n_bins"], unit_ids=range(1, 38))
    response = drive_response(model)
    assert len(response.drive) == 2
    assert ((response.drive > 2) & (response.drive < 3)).all()
    assert set(response.members[1]) >= {1, 9, 10, 16, 26, 29}
    assert len(response.members[1]) <= 12
    assert response.reliable_delta_log_p[1] > 0.5 * response.delta_log_p[1]


def test_the_cluster_expansion_gives_the_preprints_assembly(shared):
    reference = json.loads((shared / "reference" / "ace-neural-recording.json").read_text())
    data = reference["frequencies"], reference["n_bins"]
    # The preprint's rule, at which the search stops, is the first fit within sampling error.
    response = drive_response(
        fit_ising_moments(*data, unit_ids=range(1, 38), solver="ace"), n_runs=3000
    )
    jump = response.delta_log_p.argmax()
    largest = response.unit_ids[np.argsort(-response.rises[:, jump])[:9]]
    assert sorted(largest) == [1, 9, 10, 16, 18, 20, 21, 26, 29]
    assert response.delta_log_p[jump] == pytest.approx(16.2, rel=0.05)
    [group] = response.assemblies()
    assert set(group["unit_ids"]) >= {1, 9, 20, 21, 26}


def test_json_of_a_real_recording(pfc6_recording):
    config = {"ising": {"validation": {"enabled": False}}}
    data = analyze(pfc6_recording("200206"), only=["assemblies"], config=config).to_dict()
    found = json.loads(json.dumps(data["assemblies"], allow_nan=False))
    listed = found["pre"] + found["task"] + found["post"]
    assert listed
    assert all(set(entry) == {"unit_ids", "drive", "delta_log_p"} for entry in listed)
    assert found["task_assemblies"] == [entry["unit_ids"] for entry in found["task"]]
