from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import cofire
from cofire.measures.cohort.assemblies import pool
from cofire.measures.cohort.rows import Row, row_of, row_of_day
from cofire.measures.cohort.statistics import summarize_cohort
from cofire.report.cohort_page import cohort_page

OFF = {"enabled": False}
LEAN = {"replayed_assemblies": {"coactivation": OFF, "ripple_response": OFF}}
RATE, SHARE = 0.4, 0.8


def analysed(seed, pre, post):
    """Four of ten cells join events in the task, and at these rates in the sleeps."""
    rng = np.random.default_rng(seed)
    trains = [rng.uniform(0, 900, 1800) for _ in range(10)]
    for start, rate in ((0, pre), (300, 0.5), (600, post)):
        events = rng.uniform(start + 1, start + 299, rng.poisson(300 * rate))
        for cell in range(4):
            joined = events[rng.random(len(events)) < SHARE]
            trains[cell] = np.append(trains[cell], joined + rng.uniform(0, 0.008, len(joined)))
    epochs = {"pre": (0, 300), "task": (300, 600), "post": (600, 900)}
    recording = cofire.Recording.from_spiketrains([np.sort(own) for own in trains], **epochs)
    return cofire.analyze(recording, only="replayed_assemblies", config=LEAN)


def row(animal=None, effect=1.0, n_assemblies=0, p=1.0, **values):
    values |= {"candidate_effect": effect, "n_assemblies": n_assemblies, "n_candidates": 1}
    return Row({**values, "verdict_p": p}, animal=animal)


def cohort_of(rows, per="recording"):
    return summarize_cohort({f"r{k:02}": own for k, own in enumerate(rows)}, per=per)


def pooled(cohort, measure="candidate_effect"):
    return cohort.pooled.set_index("measure").loc[measure]


def test_the_interval_covers_a_planted_effect():
    cohort = cohort_of(row_of(analysed(seed, 0, RATE)) for seed in range(8))
    effect = pooled(cohort)
    assert 0 < effect["low"] < 60 * RATE * SHARE**2 < effect["high"] < 1.5 * effect["low"]
    assert cohort.assemblies.query("replayed")["cells"].tolist() == ["0 1 2 3"] * 8
    assert "8, in 8 of 8 tasks" in cohort.summary()
    assert "<td>0 1 2 3</td>" in cohort_page(cohort, linked=False)
    axes = Figure().add_subplot()
    cofire.plot(cohort, "effects", ax=axes)
    assert [effect["low"], effect["high"]] in [list(line.get_ydata()) for line in axes.lines]


def test_assemblies_that_do_not_grow_pool_to_no_effect():
    cohort = cohort_of(row_of(analysed(seed, RATE, RATE)) for seed in range(8))
    assert pooled(cohort)["n"] == 8
    assert pooled(cohort)["low"] < 0 < pooled(cohort)["high"]


def test_a_weak_effect_is_overstated_by_the_replayed_and_not_by_all_groups():
    cohort, planted = cohort_of(row_of(analysed(k, 0.2, 0.26)) for k in range(20)), 3.6 * SHARE**2
    assert pooled(cohort)["low"] < planted < pooled(cohort)["high"]
    chosen = pooled(cohort, "replayed_effect")
    assert chosen["estimate"] > pooled(cohort)["high"]
    assert np.isnan(chosen["low"])


def test_the_pool_takes_the_effect_that_no_result_in_sleep_has_chosen():
    results = analysed(0, 0, RATE)
    found = results["replayed_assemblies"]
    group = replace(found.assemblies[0], effect=9.0, planned_effect=2.0)
    groups = (group, replace(group, replayed=False, reason="shared_spikes", planned_effect=99.0))
    analyses = {**results.analyses, "replayed_assemblies": replace(found, assemblies=groups)}
    values = row_of(replace(results, analyses=analyses)).values
    assert (values["candidate_effect"], values["replayed_effect"]) == (2, 9)


def test_a_day_counts_only_what_passes_its_correction():
    results = analysed(0, 0, RATE)
    day = (
        {
            "name": "default",
            "outcome": "assembly",
            "reactivated": True,
            "assemblies": [[0, 1, 2, 3]],
        },
        {"name": "task2", "outcome": "inconclusive", "reactivated": None, "assemblies": []},
    )
    cohort = cohort_of([row_of_day({"default": replace(results, day=day), "task2": results})])
    assert cohort.recordings["n_assemblies"].tolist() == [1, 0]
    assert cohort.recordings["reactivated"].eq(True).tolist() == [True, False]
    assert cohort.assemblies["replayed"].tolist() == [True, False]
    assert pooled(cohort, "assemblies_per_task")[["n", "estimate"]].tolist() == [1, 0.5]


def test_a_verdict_of_the_first_release_is_counted_and_has_no_effect():
    results = analysed(0, 0, RATE)
    old = replace(results, analyses={"verdict": replace(results["verdict"], assemblies=None)})
    cohort = cohort_of([row_of(old), row_of(results)])
    assert cohort.recordings["n_assemblies"].tolist() == [1, 1]
    assert pooled(cohort)["n"] == 1
    assert "no interval" in cohort_page(cohort, linked=False)


def test_each_animal_counts_once():
    rows = [row("a", 1.0, 1, 0.02), row("a", 2.0), row("a", 6.0), row("b", 5.0, 2, 0.02)]
    cohort = cohort_of([*rows, row("c", 10.0), row(None, 99.0)], "animal")
    margin = stats.t.ppf(0.975, 2) * stats.sem([3, 5, 10])
    expected = [3, 6, 6 - margin, 6 + margin]
    assert pooled(cohort)[["n", "estimate", "low", "high"]].tolist() == pytest.approx(expected)
    assert cohort.animals["has_assembly"].tolist() == [False, True, False]
    assert pooled(cohort, "share_with_assembly")["p"] == pytest.approx(1 - 0.95**3)
    assert "their animal is not known: r05." in cohort.summary()
    assert "take 4 recordings of 2 animals as independent" in cohort_of(rows).summary()


def test_intervals_hold_by_animal_and_not_by_recording_when_animals_differ():
    table = cohort_of(row(f"rat{k // 8}") for k in range(32)).recordings
    rng, covered = np.random.default_rng(0), {"animal": 0, "recording": 0}
    for _ in range(60):
        table["candidate_effect"] = 5 + np.repeat(rng.normal(0, 2, 4), 8) + rng.normal(size=32)
        for per in covered:
            effect = pool(table, per).set_index("measure").loc["candidate_effect"]
            covered[per] += effect["low"] < 5 < effect["high"]
    assert covered["animal"] >= stats.binom.ppf(0.01, 60, 0.95) > covered["recording"]


def test_the_papers_tests_take_animals_too_and_pair_those_in_both_groups():
    stages = ("neither", "learning_trial", "rule_change")
    rows = [
        row(
            f"rat{animal}",
            label="learning" if day else "stable",
            coupling_task_post=10.0 * animal + day,
            coupling_pre_task=0.0,
            stage=stages[day],
            ripple_z_fast=10.0 * animal + day,
            pot=1.0 + day,
            pot_swapped=0.0,
        )
        for animal in range(4)
        for day in range(3)
    ]
    tests = cohort_of(rows, "animal").tests.set_index(["recordings", "test", "measure"])
    found = dict(zip(tests.index, tests[["n", "estimate", "p"]].to_numpy().tolist(), strict=True))
    assert found["all", "sign", "pot - pot_swapped"] == [4, 2, 2 / 2**4]
    nearer = "coupling_task_post - coupling_pre_task"
    assert found["learning - stable", "sign", nearer] == [4, 1.5, 2 / 2**4]
    assert found["by stage", "Friedman", "ripple_z_fast"][2] == pytest.approx(np.exp(-4))
    assert not {"rank-sum", "Kruskal-Wallis"} & {test for _, test, _ in found}
    assert {"rank-sum", "Kruskal-Wallis"} <= set(cohort_of(rows).tests["test"])


def test_without_any_animal_nothing_is_pooled_by_animal():
    cohort = cohort_of([row(pot=1.0, pot_swapped=0.0)] * 3, "animal")
    assert cohort.pooled.empty
    assert cohort.tests.empty
    assert "not known: r00, r01, r02." in cohort_page(cohort, linked=False)


def test_two_spellings_of_an_animal_are_pointed_out():
    assert "'Rat 1', 'rat1' count" in cohort_of([row("rat1"), row("Rat 1")], "animal").summary()


def test_the_verdict_does_not_rest_on_an_ising_fit():
    assert cohort_of([row(p=0.01, converged=False)]).recordings["verdict_q"].tolist() == [0.01]
