from dataclasses import replace

import pytest

import cofire
from cofire.measures.verdict import verdict

LEAN = {
    "ising": {"validation": {"enabled": False}},
    "potentiation": {"leave_one_out": {"enabled": False}},
}


def judged(recording, only="verdict"):
    return cofire.analyze(recording, only=only, config=LEAN)


@pytest.fixture(scope="module")
def planted():
    simulated = cofire.simulate_assembly(n_units=12, duration=900, seed=5)
    return simulated, judged(simulated.recording, "verdict,assemblies")


def with_first(results, **changes):
    found = results["replayed_assemblies"]
    only = (replace(found.assemblies[0], **changes),)
    return {"replayed_assemblies": replace(found, assemblies=only, diffuse_p_value=1.0)}


def test_a_planted_assembly_is_named_and_the_methods_are_compared(planted):
    simulated, results = planted
    found = results["verdict"]
    assert found.outcome == "assembly"
    assert found.group.tolist() == simulated.group.tolist()
    assert found.methods.tolist() == ["Ising group", "drive assembly", "PCA/ICA assembly"]
    assert "same cells are named by: Ising group" in found.summary()


def test_the_verdict_repeats_the_replayed_assemblies_and_quotes_the_papers(planted):
    results = planted[1]
    found, [own] = results["verdict"], results["replayed_assemblies"].replayed
    assert found.p_value == found.assemblies[0].p_value == own.p_value
    assert found.to_dict()["assemblies"][0]["effect_interval"] == own.effect_interval.tolist()
    assert found.test_names.tolist() == ["potentiation", "coactivation", "reactivation"]
    assert found.test_p_values[0] == results["potentiation"].p_value
    assert own.coactivation.group.tolist() == own.unit_ids.tolist()
    assert own.ripple_response.p_fast < 0.01


@pytest.mark.parametrize(
    ("reason", "p_value", "outcome", "reported", "words"),
    [
        ("not_significant", 0.2, "no_evidence", 0.2, "would have shown from about"),
        ("shared_spikes", 1e-5, "no_evidence", 1.0, "likely artefacts: 1 group"),
        ("unstable", 1e-5, "inconclusive", 1e-5, "No distinct group"),
        ("shared_state", 1e-5, "inconclusive", 1.0, "shared rhythm"),
        ("most_units", 0.3, "inconclusive", 0.3, "most units"),
    ],
)
def test_a_group_that_fails_is_not_named(planted, reason, p_value, outcome, reported, words):
    found = verdict(with_first(planted[1], replayed=False, reason=reason, p_value=p_value))
    assert (found.outcome, found.p_value) == (outcome, reported)
    assert (found.assemblies, found.group.tolist()) == ((), [])
    assert words in found.statement


@pytest.mark.parametrize(
    ("p_value", "doubt", "answer"),
    [
        (0.01, None, (True, "no_distinct_group", "inconclusive")),
        (0.01, "drift", (None, "drift", "inconclusive")),
        (0.2, None, (False, "no_gain", "no_evidence")),
    ],
)
def test_without_a_group_the_strength_decides(planted, p_value, doubt, answer):
    results = with_first(planted[1], replayed=False, reason="not_in_sleep", p_value=1.0)
    strength = replace(planted[1]["reactivation_strength"], p_value=p_value, doubt=doubt)
    judged = verdict({**results, "reactivation_strength": strength})
    assert (judged.reactivated, judged.cause, judged.outcome) == answer


def test_a_group_that_shows_a_shared_state_puts_the_strength_in_doubt(planted):
    results = with_first(planted[1], replayed=False, reason="shared_state", p_value=0.01)
    strength = replace(planted[1]["reactivation_strength"], p_value=0.01, doubt=None)
    judged = verdict({**results, "reactivation_strength": strength})
    assert (judged.reactivated, judged.cause) == (None, "shared_state")


def test_the_verdict_keeps_its_own_level(planted):
    results = with_first(planted[1], p_value=0.03)
    assert verdict(results).outcome == "assembly"
    assert verdict(results, alpha=0.01).outcome == "no_evidence"


@pytest.mark.parametrize(
    "order", [("post", "task", "pre"), ("task", "pre", "post"), ("pre", "post", "task")]
)
def test_epochs_out_of_order_get_no_verdict(planted, order):
    recording = planted[0].recording
    epochs = dict(zip(("pre", "task", "post"), map(recording.epochs.get, order), strict=True))
    found = judged(replace(recording, epochs=epochs), "replayed_assemblies")["verdict"]
    assert (found.outcome, found.p_value) == ("too_little_data", None)
    assert "out of order" in found.statement


def test_an_assembly_without_sleep_stages_comes_with_a_warning(planted):
    simulated, results = planted
    unscored = judged(replace(simulated.recording, sleep_stages={}), "replayed_assemblies")
    unscored = unscored["verdict"]
    assert unscored.outcome == "assembly"
    assert any("without sleep stages" in text for text in unscored.warnings)
    assert results["verdict"].warnings == ()


def test_a_fit_that_did_not_converge_says_so_beside_its_p_value(planted):
    results = planted[1]
    found = verdict({**results, "ising": replace(results["ising"], converged=False)})
    assert found.outcome == "assembly"
    assert found.test_cautions.tolist() == ["(NOT CONVERGED)", "(NOT CONVERGED)", ""]
    assert "NOT CONVERGED" in found.summary()


def test_short_or_missing_sleep_is_too_little_data():
    recording = cofire.simulate_assembly(n_units=6, group_size=0, duration=70).recording
    assert "too short" in judged(recording)["verdict"].statement
    found = judged(replace(recording, epochs={}))["verdict"]
    assert (found.outcome, found.p_value) == ("too_little_data", None)
    assert "--pre" in found.statement


def test_the_verdict_comes_with_the_analyses_that_it_weighs():
    recording = cofire.simulate_assembly(n_units=5, duration=70).recording
    assert "verdict" in judged(recording, "potentiation,reactivation")
    assert "verdict" not in judged(recording, "reactivation")
    assert set(judged(recording)) >= {"ising", "potentiation", "reactivation", "verdict"}
    assert "ising" not in judged(recording, "replayed_assemblies")


def test_no_assembly_is_claimed_in_a_real_recording_whose_pot_is_within_noise(pfc6_recording):
    found = judged(pfc6_recording("201229"))["verdict"]
    assert found.outcome in ("no_evidence", "inconclusive")
    assert not len(found.group)
