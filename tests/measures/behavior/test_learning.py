from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cofire.analysis.registry import analyses
from cofire.measures.behavior.learning import behavior
from cofire.pipeline.analyze import analyze
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.simulate.assembly import simulate_assembly
from cofire_converters import read_pfc6_trials


@given(st.lists(st.sampled_from([True] * 5 + [False]), min_size=1, max_size=40), st.integers(0, 40))
def test_criteria_agree_with_plain_loops(correct, change):
    rule = [trial >= change for trial in range(len(correct))]
    learning, criterion = [], []
    for trial in range(len(correct)):
        ahead = [c for c, r in zip(correct[trial:], rule[trial:], strict=True) if r == rule[trial]]
        behind = [correct[k] for k in range(trial + 1) if rule[k] == rule[trial]]
        if sum(ahead[:3]) == 3 and 5 * sum(ahead) >= 4 * len(ahead):
            learning.append(trial + 1)
        if sum(behind[-10:]) == 10 or (len(behind) >= 12 and sum(behind[-12:]) >= 11):
            criterion.append(trial + 1)
    result = behavior({"correct": correct, "rule": rule})
    assert result.learning_trial == min(learning, default=None)
    assert result.criterion_trial == min(criterion, default=None)
    assert result.stage == (
        "rule_change" if criterion else "learning_trial" if learning else "neither"
    )
    assert result.stable is None


@pytest.mark.parametrize(
    ("n_left", "n_trials", "stable"), [(18, 20, True), (17, 20, False), (9, 9, False)]
)
def test_stable_needs_over_85_percent_of_ten_trials(n_left, n_trials, stable):
    choice = ["left"] * n_left + ["right"] * (n_trials - n_left)
    result = behavior({"correct": [True] * n_trials, "choice": choice})
    assert (result.stable, result.dominant_strategy) == (stable, "left")
    assert result.label == ("stable" if stable else "learning")


def test_published_trials_decide_the_label_where_a_data_set_has_them():
    trials = pd.DataFrame({"correct": [True] * 12, "published_learning_trial": False})
    assert behavior(trials).label == "other"
    trials.loc[4, "published_learning_trial"] = True
    result = behavior(trials)
    assert (result.label, result.learning_trial, result.published_learning_trial) == (
        "learning",
        1,
        5,
    )


def test_another_labs_table_runs_once_its_columns_are_named():
    sides = np.array([1.0, -1, -1, 1, 1, -1, 1, 1, -1, 1, -1, np.nan])
    trials = pd.DataFrame({"outcome": ["Hit"] * 11 + [None], "turn": sides, "cue": sides})
    recording = replace(simulate_assembly(n_units=5, duration=60).recording, trials=trials)
    assert "correct_column" in analyze(recording, only="behavior").skipped["behavior"]
    names = {"correct_column": "outcome", "choice_column": "turn", "light_column": "cue"}
    values = {"correct_value": "hit", "left_value": "-1", "right_value": "1"}
    result = analyze(recording, only="behavior", config={"behavior": names | values})["behavior"]
    assert result.strategies == {"left": 5 / 12, "right": 6 / 12, "lit_arm": 11 / 12}
    expected = pd.Series(sides == -1).rolling(7, center=True).mean()
    assert result.left == pytest.approx(expected.to_numpy(), nan_ok=True)
    assert "1 trials have no outcome" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"correct_column": "outcom"}, InputError, "Did you mean 'outcome'"),
        ({"correct_column": "outcome"}, InsufficientDataError, "correct_value"),
        ({"correct_column": "outcome", "correct_value": "hits"}, InputError, "Did you mean 'hit'"),
        ({"window": 4}, InputError, "odd"),
    ],
)
def test_refuses(options, error, message):
    with pytest.raises(error, match=message):
        behavior({"outcome": ["hit", "miss"]}, **options)


def test_all_86_recordings(shared):
    folders = [path for path in (shared / "data" / "pfc-6").iterdir() if path.is_dir()]
    found = {folder.name: behavior(read_pfc6_trials(folder)) for folder in folders}
    assert len(found) == 86
    published = {name: own for name, own in found.items() if own.label == "learning"}
    assert len(published) == 10
    agreeing = {
        k for k, own in published.items() if own.learning_trial == own.published_learning_trial
    }
    assert agreeing == {"201227", "181012", "150628", "150630", "190214", "190228"}
    assert all(found[name].stable for name in ("181024", "190302", "200105"))
    assert not any(found[name].stable for name in ("150628", "201229"))
    assert sum(len(own.rule_changes) > 0 for own in found.values()) == 21


def test_the_finding_sets_the_published_trial_beside_the_computed_one(pfc6_recording):
    finding = analyses()["behavior"].finding(behavior(pfc6_recording("201229").trials))
    assert finding.endswith("learning from trial 7 by the rule (published: trial 14)")
