import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import cofire
from cofire.measures.cohort.rows import Row, row_of
from cofire.measures.cohort.statistics import summarize_cohort
from cofire.report.sections.cohort_papers import paper_panels


@pytest.fixture(scope="module")
def results():
    simulated = cofire.simulate_assembly(n_units=7, group_size=3, duration=300, event_rate=0.6)
    return cofire.analyze(simulated.recording, only=["potentiation", "reactivation"])


def test_each_column_holds_the_value_of_its_name(results):
    values, replay = row_of(results).values, results["reactivation"]
    assert values["replay_pre"] == replay.total_replay["pre"]
    assert values["replay_post"] == replay.total_replay["post"] > values["replay_pre"]
    assert values["ev"] == replay.explained_variance["ev"]
    assert values["rev"] == replay.explained_variance["rev"]
    for name in ("pot", "pot_swapped", "adj", "adj_swapped", "group_pot"):
        assert values[name] == getattr(results["potentiation"], name)


def test_depth_comes_from_the_tests_where_its_analysis_did_not_run(results):
    assert "sleep_depth" not in results
    assert row_of(results).values["sleep_depth"] == "no_difference"


def test_only_fits_that_converged_give_their_couplings(results):
    assert [len(epoch.J) for epoch in row_of(results).couplings] == [21] * 3
    fits = results["ising"]
    models = {**fits.models, "post": replace(fits.models["post"], converged=False)}
    failed = replace(fits, models=models, converged=False)
    row = row_of(replace(results, analyses={**results.analyses, "ising": failed}))
    assert (row.couplings, row.values["converged"]) == ((), False)


def test_the_scan_of_the_threshold_passes_through_the_group(results):
    row, result = row_of(results), results["potentiation"]
    scan, without = row.curves["thresholds"], result.leave_one_out.pot_without
    assert scan["pot"][scan["size"] == len(result.group)][0] == pytest.approx(result.group_pot)
    expected = -np.corrcoef(result.weights, without)[0, 1]
    assert row.curves["leave_one_out"]["correlation"] == pytest.approx([expected])
    assert row.values["replay_gain"] == row.values["replay_post"] - row.values["replay_pre"]


def test_a_real_learning_day_gives_singhs_figures(pfc6_recording):
    recording = pfc6_recording("201229")
    quick = {"bin_sizes": [0.05], "n_surrogates": 2}
    options = {"bin_sizes": [0.05], "n_resamples": 2, "test": {"enabled": False}}
    options |= {"shuffled": {"n_surrogates": 2}, "locations": quick}
    options["jittered"] = {"jitters": [0.01], "bin_size": 0.05, "n_surrogates": 2}
    few = recording.select(recording.spikes.unit_ids[:8])
    done = cofire.analyze(few, only="behavior,dictionary", config={"dictionary": options})
    cohort = summarize_cohort({"a": row_of(done)})
    rewards = cohort.curves["learning"].set_index("trial")["reward"]
    assert rewards.loc[-1:2].tolist() == [-1, 0, 1, 2]  # the learning trial begins a correct run
    drawn = paper_panels(cohort)
    for panel in drawn:
        panel.draw(Figure().add_subplot())
    sources = set(re.findall(r"Figure (\d)", " ".join(panel.how_to_read for panel in drawn)))
    assert sources == set("135678")
    assert paper_panels(summarize_cohort({"a": Row()})) == []
