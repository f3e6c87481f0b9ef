import numpy as np
import pandas as pd
import pytest
from coding import CASES, coded, session
from scenarios import real_recording

import cofire
from cofire.measures.coding.responses import Around, stage_rates

pytestmark = pytest.mark.xdist_group("coding")
FIVE = {"five": range(5)}


@pytest.mark.parametrize("case", [case for case in CASES if CASES[case]])
def test_the_planted_variable_comes_first(case):
    assert coded(case, 0)[:1] == [CASES[case]]


def test_a_drifting_group_codes_for_nothing():
    assert sum(bool(coded("nothing", draw)) for draw in range(8)) <= 1


def test_two_columns_that_always_agree_cannot_be_told_apart():
    trains, known = session("after_correct", 0)
    known["trials"]["side"] = np.where(known["trials"]["correct"], "left", "right")
    finding = cofire.assembly_coding(trains, FIVE, **known).groups["finding"][0]
    assert "cannot be told apart" in finding
    assert {"side", "correct"} <= set(finding.rstrip(".").split())


def test_columns_that_are_not_tested_are_named():
    trains, known = session("nothing", 0)
    known["trials"] = known["trials"].assign(number=range(len(known["trials"])), rat="a")
    assert "number, rat" in " ".join(cofire.assembly_coding(trains, FIVE, **known).warnings)


def test_a_map_is_normalised_by_occupancy():
    """The animal lingers at the ends of a track, and the group fires once a second everywhere."""
    times = np.arange(0, 600, 0.05)
    along = 50 * np.clip(2 * np.sin(times / 3.3), -1, 1)
    trains = [np.arange(0.5, 600)] * 5
    coding = cofire.assembly_coding(trains, FIVE, task=(0, 600), position=(times, along))
    assert coding.place_maps[0].ravel() == pytest.approx(np.full(24, 60), rel=0.25)
    assert coding.groups["codes_for"][0] == ""


def test_a_response_counts_only_observed_time():
    references, events = np.arange(5.0, 200, 10), np.arange(0.01, 200, 0.05)
    observed = cofire.Intervals((0, 106))
    around = Around(references, 2.0, observed)
    response = around.response(events[observed.contains(events)], tested=True)
    assert response["rates"] == pytest.approx(np.full(40, 1200))
    assert response["p_value"] > 0.05


def test_a_group_that_follows_a_tone_responds_to_it_and_to_no_other_event():
    rng = np.random.default_rng(0)
    tones, lights = np.sort(rng.uniform(0, 900, (2, 80)))
    trains = [np.sort(np.r_[tones + 0.4, rng.uniform(0, 900, 900)]) for _ in range(5)]
    coding = cofire.assembly_coding(trains, FIVE, events={"tone": tones, "light": lights})
    responses = coding.responses.set_index("event")
    assert responses["p_value"]["tone"] < 0.001 < responses["p_value"]["light"]
    peak = responses["lags"]["tone"][np.argmax(responses["rates"]["tone"])]
    assert peak == pytest.approx(0.4, abs=0.2)


def test_rates_by_stage_are_counts_over_time():
    stages = {("post", "rem"): cofire.Intervals([(0, 30), (60, 90)])}
    (row,) = stage_rates(np.arange(0.5, 100), stages)
    assert row["low"] < row["rate"] == pytest.approx(60)


def test_without_anything_to_relate_to_it_says_what_to_give():
    with pytest.raises(cofire.InsufficientDataError, match="--trials or --position"):
        cofire.assembly_coding([np.arange(100.0)] * 5, FIVE)


def test_the_result_survives_nwb(tmp_path):
    made = cofire.simulate_maze(n_units=20, durations=(400, 600, 400), assembly=True).recording
    path = cofire.write_nwb(cofire.recording_to_nwb(made), tmp_path / "maze.nwb")
    results = cofire.analyze(made, only="assembly_coding")
    again = cofire.read_results(cofire.write_results(results, path, recording=made))
    before, after = results["assembly_coding"], again["assembly_coding"]
    for table in ("groups", "findings", "responses", "stages"):
        pd.testing.assert_frame_equal(
            getattr(before, table), getattr(after, table), check_dtype=False
        )
    np.testing.assert_array_equal(before.place_maps, after.place_maps)
    assert again["reactivation_strength"].gain == results["reactivation_strength"].gain
    assert again["verdict"].statement == results["verdict"].statement


def test_the_assembly_of_200206_fires_after_correct_trials(shared):
    verdict = cofire.analyze(real_recording("200206"), only="assembly_coding")["verdict"]
    assert verdict.group.tolist() == [5, 10, 14, 20]
    assert "fires after correct trials" in verdict.statement
