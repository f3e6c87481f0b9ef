"""Flawed recordings give a result or a true reason, never a traceback or a made-up number."""

import json
from dataclasses import replace

import neo
import numpy as np
import pynapple as nap
import pytest
import quantities as pq
from elephant.conversion import BinnedSpikeTrain
from measures.awkward_recordings import CASES, CONFIG, POST, PRE, TASK, recording, trains

import cofire
from cofire.analysis.context import Context
from cofire.analysis.registry import analyses
from cofire.pipeline.configuration.config import resolve_config

EPOCHS = {"pre": PRE, "task": TASK, "post": POST}
STORED = ("a unit without spikes", "large unordered ids")
# The verdict, and what some analyses must say in a warning or as their reason for being skipped.
EXPECTED = {
    "one unit": ("too_little_data", {"ising": "needs 2 units"}),
    "a unit without spikes": ("assembly", {"ising": "unit 5"}),
    "no spikes at all": ("too_little_data", {"reactivation": "0 do", "causal_entropy": "has 0"}),
    "identical units": ("no_evidence", {"verdict": "Units 0 and 5"}),
    "no spikes in pre": ("too_little_data", {"potentiation": "which count as unrecorded"}),
    "no spikes in the task": (
        "too_little_data",
        {"potentiation": "which count as unrecorded", "reactivation": "enough recorded time"},
    ),
    "clock times": ("assembly", {}),
    "large unordered ids": ("assembly", {}),
    # Four units are left, of which the assembly holds three.
    "differing observation": ("too_little_data", {"ising": "Left out units 3"}),
    "NREM in one sleep": ("assembly", {"verdict": "cannot match sleep stages"}),
    "1 s NREM bouts": ("assembly", {}),
    "sleeps overlap the task": ("too_little_data", {"potentiation": "120 s of sleep"}),
    "only a task": ("too_little_data", {"dictionary": "no pre or post"}),
    "only NaN trial times": ("assembly", {"dictionary": "no timed trials"}),
    "some NaN ripple peaks": ("assembly", {"ripple_response": "12 of 48 ripples"}),
    "NaN position": ("assembly", {"dictionary": "Skipped maze"}),
    "very low rates": ("too_little_data", {"ising": "at least 10 bins"}),
}


@pytest.mark.parametrize("case", EXPECTED)
def test_gives_a_result_or_a_reason(case, tmp_path):
    made = CASES[case]()
    results = cofire.analyze(made, config=CONFIG)
    outcome, notes = EXPECTED[case]
    assert {*results, *results.skipped} == set(analyses())
    assert results["verdict"].outcome == outcome
    for name, text in notes.items():
        assert text in (results.skipped.get(name) or " ".join(results[name].warnings))
    assert "nan" not in repr(results)
    json.dumps(results.to_dict(), allow_nan=False)
    if case in STORED:
        path = cofire.write_results(results, tmp_path / "run.nwb", recording=made)
        assert cofire.read_results(path).to_dict() == results.to_dict()


@pytest.mark.parametrize(
    ("case", "name", "reason"),
    [
        ("no spikes in pre", "reactivation", "two units that fire in pre"),
        ("no spikes in the task", "reactivation", "fire in task"),
        ("no spikes in the task", "causal_entropy", "no unit fires in early or late"),
    ],
)
def test_a_silent_epoch_that_is_kept_gives_a_reason(case, name, reason):
    results = cofire.analyze(CASES[case](), only=name, config=CONFIG, keep_silence=True)
    assert reason in (results.skipped.get(name) or " ".join(results[name].warnings))


def test_a_silent_sleep_has_no_replay_and_no_score():
    spikes = CASES["no spikes in pre"]().spikes
    totals = cofire.reactivation(spikes, **EPOCHS).total_replay
    assert np.isnan(totals["pre"])
    assert totals["post"] > 0
    assert cofire.coactivation(spikes, group=[0, 1], **EPOCHS).delta_log_max is None
    with pytest.raises(cofire.InsufficientDataError, match="never fires"):
        cofire.coactivation_test(spikes, group=[0, 1], pre=PRE, post=POST)


def test_few_blocks_give_no_p_value_below_their_floor():
    spikes = recording().spikes
    for seed in range(6):
        test = cofire.reactivation_test(spikes, **EPOCHS, block_duration=50, seed=seed)
        assert test.p_value >= test.least_p_value == 1 / 6


def test_a_named_group_does_not_support_the_verdict():
    config = CONFIG | {"coactivation": {"group": [0, 1, 2]}}
    results = cofire.analyze(recording(), only="verdict", config=config)
    assert results["coactivation"].test
    assert results["verdict"].test_names.tolist() == ["potentiation", "reactivation"]


def with_named_group(name, made, group):
    options = resolve_config({name: {"group": group}})[name]
    return analyses()[name].run(Context(analyses()[name], made, {}, options, 0, 60.0))


@pytest.mark.parametrize("name", ["coactivation", "ripple_response"])
@pytest.mark.parametrize("kept", [(), ("task",), ("post",), ("pre", "post")])
def test_a_named_group_needs_only_one_epoch(name, kept):
    made = recording()
    made = replace(made, epochs={epoch: made.epochs[epoch] for epoch in kept})
    assert with_named_group(name, made, [0, 1]).group.tolist() == [0, 1]


def test_a_named_unit_that_was_hardly_observed_is_a_reason_to_skip():
    with pytest.raises(cofire.InsufficientDataError, match="unit 3, which was observed"):
        with_named_group("coactivation", CASES["differing observation"](), [0, 3])


MEASURES = {
    "potentiation": EPOCHS,
    "coactivation": {"group": [0, 1], "n_random_groups": 2, **EPOCHS},
    "ripple_response": {"group": [0, 1], "ripples": np.r_[335:405:3.0], "post": POST},
    "reactivation": {"n_surrogates": 19, **EPOCHS},
    "reactivation_test": EPOCHS,
    "dictionary": {"bin_sizes": [0.005], **EPOCHS},
    "population_coupling": EPOCHS,
    "causal_entropy": {"n_surrogates": 5, "n_times": 5},
    "clustering": {"n_surrogates": 20, "early": (100, 200), "late": (220, 320)},
}
NEED_TIMES = ("causal_entropy", "clustering")


@pytest.mark.parametrize("name", MEASURES)
def test_every_kind_of_input_gives_the_same_result(name):
    def summary(source):
        return getattr(cofire, name)(source, **MEASURES[name]).summary()

    # In the middle of 1 ms bins, so that binning loses nothing.
    times = [np.unique(np.floor(train * 1000) + 0.5) / 1000 for train in trains()]
    in_ms = [neo.SpikeTrain(train * 1000, units="ms", t_stop=420_000) for train in times]
    support = nap.IntervalSet(0, 420)
    group = nap.TsGroup(dict(enumerate(map(nap.Ts, times))), time_support=support)
    binned = BinnedSpikeTrain(in_ms, bin_size=1 * pq.ms)
    expected = summary(cofire.Spikes.from_trains(times, support=(0, 420)))
    assert summary(in_ms) == summary(group) == expected
    if name in NEED_TIMES:
        with pytest.raises(cofire.InsufficientDataError, match="binned"):
            summary(binned)
    else:
        assert summary(binned) == expected
