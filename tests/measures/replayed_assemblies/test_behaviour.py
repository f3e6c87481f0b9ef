"""Movement, the user's groups, recovery and the ripples that are given."""

from dataclasses import replace

import numpy as np
import pytest
from scenarios import CASES, real_recording

import cofire
from cofire.measures.replayed_assemblies import thresholds

pytestmark = pytest.mark.xdist_group("behaviour")


def drawn(part, name):
    return CASES[part][name](np.random.default_rng(0))


def search(scenario, **changes):
    return cofire.replayed_assemblies(scenario.trains, **{**scenario.annotations, **changes})


def test_a_group_that_fires_in_walking_gains_only_if_movement_is_kept():
    scenario = drawn("nulls", "more_walking")
    result = search(scenario)
    assert (result.sleep_basis, result.replayed) == ("still", ())
    assert result.assemblies[0].state == "running"
    assert result.movement_left_out["post"] > 2 * result.movement_left_out["pre"] > 0
    kept = search(scenario, keep_movement=True)
    assert kept.sleep_basis == "whole"
    # 0.8 events a second, of which a pair joins half, in a further 30% of the rest.
    assert kept.assemblies[0].planned_effect == pytest.approx(60 * 0.8 * 0.49 * 0.3, rel=0.4)
    assert abs(result.assemblies[0].planned_effect) < 1.5
    assert "leave out --keep-movement" in " ".join(kept.warnings)


def test_without_stages_or_position_the_verdict_says_that_whole_rests_were_compared():
    recording = drawn("nulls", "more_nrem_unstaged").recording()
    verdict = cofire.analyze(recording, only="replayed_assemblies")["verdict"]
    assert "Whole rests were compared" in verdict.statement


def test_an_assembly_of_the_still_time_is_named_with_its_state():
    scenario = drawn("truths", "one_in_still_time")
    (assembly,) = search(scenario).replayed
    assert [assembly.unit_ids.tolist()] == scenario.truth
    assert assembly.state == "still"
    assert assembly.recovery > 0.9
    assert assembly.effect_interval[0] > 0


def test_a_group_that_is_seldom_found_again_is_not_named(monkeypatch):
    monkeypatch.setattr(thresholds, "RECOVERED_JACCARD", 1.1)
    results = cofire.analyze(drawn("truths", "one").recording(), only="replayed_assemblies")
    group, verdict = results["replayed_assemblies"].assemblies[0], results["verdict"]
    assert (group.recovery, group.reason) == (0, "seldom_recovered")
    assert (verdict.reactivated, verdict.cause) == (True, "no_distinct_group")
    assert verdict.outcome == "inconclusive"


def test_given_groups_are_tested_apart_and_change_no_other_result():
    scenario = drawn("truths", "one")
    others = sorted(set(range(20)) - set(scenario.truth[0]))[:4]
    plain = search(scenario)
    result = search(scenario, groups={"planted": scenario.truth[0], "others": others})
    *searched, planted, unrelated = result.assemblies
    assert [group.p_value for group in searched] == [group.p_value for group in plain.assemblies]
    assert (planted.name, planted.replayed, unrelated.replayed) == ("planted", True, False)
    assert "not tested fairly" in unrelated.warnings[0]
    assert len(unrelated.activation) > 0
    with pytest.raises(cofire.InputError, match=r"The group odd.*99"):
        search(scenario, groups={"odd": [1, 2, 99]})


def test_a_sample_of_the_ripples_is_reported_and_scales_nothing():
    scenario = drawn("truths", "one")
    ripples = scenario.annotations["ripples"]
    sampled = search(scenario, ripples=np.r_[ripples[:2], ripples[-40:]].mean(axis=1))
    assert "implausibly few" in " ".join(sampled.warnings)
    assert sampled.assemblies[0].p_value == search(scenario, ripples=None).assemblies[0].p_value


def test_looser_assemblies_need_a_larger_effect_to_be_detected():
    result = search(drawn("nulls", "deeper_sleep"))
    assert result.detectable_effect == result.detectable_effects[0]
    assert (np.diff(result.detectable_effects) > 0).all()


def test_sleeps_of_a_hundred_seconds_still_show_a_strong_assembly():
    named = []
    for seed in range(5):
        recording = cofire.simulate_assembly(n_units=15, duration=200, seed=seed).recording
        nrem = recording.sleep_stages["nrem"]
        named.append(
            cofire.replayed_assemblies(recording.spikes, **recording.epochs, nrem=nrem).replayed
        )
    assert sum(map(bool, named)) >= 4


def test_the_pedestal_group_of_r050_is_not_reactivated(shared):
    recording = real_recording("R050")
    pedestal = [26, 27, 30, 31, 33, 38, 40, 44, 54, 57, 59, 92]
    known = {**recording.epochs, "position": recording.position, "groups": {"it": pedestal}}
    still, kept = (
        cofire.replayed_assemblies(recording.spikes, **known, keep_movement=keep)
        for keep in (False, True)
    )
    assert still.assemblies[-1].p_value == 1
    assert still.assemblies[-1].effect < kept.assemblies[-1].effect
    assert not any(len(np.intersect1d(g.unit_ids, pedestal)) > 3 for g in still.replayed)


def test_the_advice_on_an_assemblys_ripple_response_works():
    recording = replace(drawn("truths", "one").recording(), ripples=None)

    def response(**options):
        config = {"replayed_assemblies": {"ripple_response": options}}
        results = cofire.analyze(recording, only="replayed_assemblies", config=config)
        return results["replayed_assemblies"].assemblies[0].ripple_response

    assert "[replayed_assemblies.ripple_response]" in response().warnings[-1]
    assert response(events="population_bursts").p_fast is not None
