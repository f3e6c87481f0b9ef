"""Planted assemblies are named, and what only looks like one gets its reason."""

import importlib
import re
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

import cofire
from cofire.measures.groups import jaccard
from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.plan import Plan
from cofire.measures.replayed_assemblies.results import REASONS, Reason

EPOCHS = {"pre": (0, 300), "task": (300, 600), "post": (600, 900)}
CELLS = [1, 3, 5, 7]
MANUAL = Path(__file__).parents[3] / "docs/methods/replayed-assemblies.md"


def trains_with(*groups, n_units=12, rates=(0, 0.5, 0.5), jitter=0.003, lag=0.0, epochs=EPOCHS):
    """Poisson units; each group's cells join 70% of its events, at these rates by epoch."""
    rng, end = np.random.default_rng(0), epochs["post"][1]
    trains = [rng.uniform(0, end, rng.poisson(2 * end)) for _ in range(n_units)]
    for cells in groups:
        times = zip(rates, epochs.values(), strict=True)
        events = np.concatenate(
            [rng.uniform(a, b, round(rate * (b - a))) for rate, (a, b) in times]
        )
        for place, cell in enumerate(cells):
            joined = events[rng.random(len(events)) < 0.7] + place * lag
            trains[cell] = np.r_[trains[cell], joined + rng.normal(0, jitter, len(joined))]
    return [np.sort(train) for train in trains]


def found_in(trains, **options):
    return cofire.replayed_assemblies(trains, **{**EPOCHS, **options})


@pytest.fixture(scope="module")
def planted():
    return found_in(trains_with(CELLS), regions=["CA1"] * 4 + ["PFC"] * 8)


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return importlib.import_module("assemblies")


def test_an_assembly_is_described(planted):
    [assembly] = planted.assemblies
    assert (assembly.unit_ids.tolist(), assembly.timescale, assembly.replayed) == (
        CELLS,
        0.01,
        True,
    )
    assert assembly.effect_interval[0] < 60 * 0.5 * 0.7**2 < assembly.effect_interval[1]
    assert assembly.effect > assembly.other_effects.max() > 0
    assert (assembly.stability.min(), assembly.lags.max(), assembly.regions) == (
        1,
        0,
        ("CA1", "PFC"),
    )
    assert assembly.event_rates["post"] > 10 > 3 > assembly.event_rates["pre"]
    peak = np.abs(assembly.correlogram_lags) < 0.005
    assert assembly.correlograms["post"][peak].min() > 3 > assembly.correlograms["pre"][peak].max()
    assert assembly.activation.values.max() == 1


def test_overlapping_assemblies_are_each_named():
    groups = [[0, 1, 2, 3], [3, 4, 5, 6, 7], [9, 10, 11]]
    result = found_in(trains_with(*groups, n_units=18))
    assert sorted(assembly.unit_ids.tolist() for assembly in result.replayed) == groups
    assert result.n_tests == 3


def test_a_sequence_gives_its_lags():
    [assembly] = found_in(trains_with([7, 1, 5, 3], lag=0.03)).replayed
    assert assembly.lags == pytest.approx([0.03, 0.09, 0.06, 0], abs=0.0051)
    assert assembly.keeps_lags


def test_a_sequence_that_is_compressed_in_sleep_is_found():
    slow, fast = trains_with(CELLS, lag=0.03), trains_with(CELLS)
    trains = [np.r_[a[a < 600], b[b >= 600]] for a, b in zip(slow, fast, strict=True)]
    [assembly] = found_in(trains).replayed
    assert not assembly.keeps_lags


def test_replay_that_fades_is_tested_on_the_early_sleep_and_its_decay_is_shown():
    fading = EPOCHS | {"post": (600, 2400)}
    trains = trains_with(CELLS, n_units=8, rates=(0, 0.5, 0.2), epochs=fading)
    rng = np.random.default_rng(1)
    trains = [np.r_[train, np.sort(rng.uniform(2400, 6000, 7200))] for train in trains]
    [assembly] = found_in(trains, post=(600, 6000)).replayed
    assert assembly.tested_duration == pytest.approx(1800, abs=20)
    early = assembly.decay_stop <= 2420
    assert assembly.decay_excess[early].mean() > 1 > assembly.decay_excess[~early].mean()


@pytest.mark.parametrize(
    ("reason", "made", "options"),
    [
        ("as_strong_before", {"rates": (0.5, 0.5, 0.5)}, {}),
        ("weaker_after", {"rates": (0.8, 0.5, 0.2)}, {}),
        ("not_in_sleep", {"rates": (0, 0.5, 0)}, {}),
        ("more_ripples", {"rates": (0.4, 0.5, 0.8)}, {"ripples": np.r_[0:300:2, 600:900:1]}),
        ("shared_spikes", {"jitter": 0.0002}, {}),
        ("one_tetrode", {}, {"tetrodes": list("babacadacddb")}),
        ("pair", {}, {"min_size": 5}),
    ],
)
def test_a_candidate_that_fails_says_why(reason, made, options):
    [assembly] = found_in(trains_with(CELLS, **made), **options).assemblies
    assert (assembly.unit_ids.tolist(), assembly.replayed, assembly.reason) == (
        CELLS,
        False,
        reason,
    )
    assert len(assembly.activation) > 0
    assert type(assembly.reason) is str
    assert assembly.explanation == REASONS[reason]


@pytest.mark.parametrize("kept", [0.0, 0.15])
def test_units_that_drift_in_make_no_new_assembly(kept):
    trains, rng = trains_with(CELLS, rates=(0.5, 0.5, 0.5)), np.random.default_rng(2)
    for cell in CELLS[:2]:
        trains[cell] = trains[cell][(trains[cell] > 300) | (rng.random(len(trains[cell])) < kept)]
    [assembly] = found_in(trains).assemblies
    assert assembly.reason == "drift" if kept else not assembly.replayed


def test_a_gain_of_one_pair_is_not_the_groups():
    task, pair = trains_with(CELLS, rates=(0, 0.5, 0)), trains_with(CELLS[:2], rates=(0, 0, 1))
    trains = [np.r_[a[a < 600], b[b >= 600]] for a, b in zip(task, pair, strict=True)]
    [assembly] = found_in(trains).assemblies
    assert assembly.p_value < 0.05
    assert assembly.reason in ("one_cell", "shared_state")


def test_a_gain_that_rests_on_one_cell_fails():
    epochs = {"pre": (0, 3400), "task": (3400, 3700), "post": (3700, 7100)}
    trains, rng = trains_with(CELLS, rates=(0, 0.5, 0), epochs=epochs), np.random.default_rng(1)
    # A few events of the whole group give triplets, so the gain is not taken for a state's.
    for cells, n_events in [(CELLS, 50), *(([CELLS[0], other], 800) for other in CELLS[1:])]:
        events = rng.uniform(*epochs["post"], n_events)
        for cell in cells:
            trains[cell] = np.sort(np.r_[trains[cell], rng.normal(events, 0.003)])
    [assembly] = found_in(trains, **epochs).assemblies
    assert assembly.p_value < 1e-4
    assert (assembly.unit_ids.tolist(), assembly.reason) == (CELLS, "one_cell")


def test_a_group_whose_ties_each_come_from_one_moment_is_unstable():
    cells, rng = CELLS[:3], np.random.default_rng(1)
    trains = trains_with(cells, rates=(0, 0, 0.5))
    for start, pair in zip((351, 451, 551), combinations(cells, 2), strict=True):
        for cell in pair:
            events = rng.normal(np.linspace(start, start + 8, 120), 0.003)
            trains[cell] = np.sort(np.r_[trains[cell], events])
    [assembly] = found_in(trains, max_lag=0, n_resamples=2000).assemblies
    assert assembly.p_value < 0.001
    # A member needs two blocks, and a resample holds each with a chance of 1 - 1/e.
    assert assembly.stability == pytest.approx(0.4, abs=0.05)
    assert (assembly.unit_ids.tolist(), assembly.reason) == (cells, "unstable")


def test_p_values_are_corrected_for_the_other_candidates():
    trains = trains_with(range(5), range(5, 8), range(8, 11), n_units=18)
    # The same candidates and counts, but as mere pairs two of them take no share of the error rate.
    three, one = found_in(trains), found_in(trains, min_size=4)
    assert (three.n_tests, one.n_tests) == (3, 1)
    [alone] = one.replayed
    [among_three] = (group for group in three.replayed if len(group.unit_ids) == 5)
    assert among_three.p_value / alone.p_value == pytest.approx(1 + 1 / 2 + 1 / 3)


def test_the_error_rate_is_shared_by_rank_and_then_among_a_candidates_tests():
    plan = Plan(None, None, [["lags", "no lags"], ["no lags"], ["no lags"]], {}, None)
    n_tests, factors = plan.corrections(n_periods=2, n_groups=3)
    assert n_tests == 8
    assert [4, 2, 2] / factors == pytest.approx([6 / 11, 3 / 11, 2 / 11])


def test_many_pairs_that_form_no_group_are_inconclusive():
    trains = trains_with(
        *np.arange(24).reshape(-1, 2), n_units=24, rates=(0, 0.09, 0.3), jitter=0.01
    )
    recording = cofire.Recording.from_spiketrains(trains, **EPOCHS)
    verdict = cofire.analyze(recording, only="replayed_assemblies")["verdict"]
    assert (verdict.outcome, verdict.group.tolist()) == ("inconclusive", [])


def test_an_assembly_of_most_units_gets_a_warning_and_never_no_evidence(planted):
    recording = cofire.Recording.from_spiketrains(trains_with(range(11)), **EPOCHS)
    results = cofire.analyze(recording, only="replayed_assemblies")
    assert results["replayed_assemblies"].population_wide
    assert results["verdict"].outcome != "no_evidence"
    assert any("Most units" in text for text in results["verdict"].warnings)
    assert not planted.population_wide


def test_independent_units_give_nothing_and_longer_sleeps_would_show_less():
    short = found_in(trains_with())
    longer = {"pre": (0, 1200), "task": (1200, 2400), "post": (2400, 3600)}
    long = found_in(trains_with(epochs=longer), **longer)
    assert short.replayed == long.replayed == ()
    assert 2 < short.detectable_effect / long.detectable_effect < 4


def test_the_manual_lists_each_threshold_that_the_result_holds(planted):
    rows = re.findall(
        r"`(\w+)` = (\d+(?:\.\d+)?)", MANUAL.read_text().partition("## Thresholds")[2]
    )
    assert sorted((name, float(number)) for name, number in rows) == sorted(
        thresholds.by_name().items()
    )
    assert planted.to_dict()["thresholds"] == thresholds.by_name()
    assert "least_share" not in repr(planted)


def test_each_reason_has_words_and_is_in_the_manual():
    assert set(REASONS) == set(Reason)
    assert [reason for reason in Reason if f"`{reason}`" not in MANUAL.read_text()] == []


@pytest.mark.parametrize("name", ["LEAST_SHARE", "LEAST_Z_WITHOUT_BEST", "LEAST_TIED"])
def test_a_changed_threshold_reaches_kernels_that_are_compiled(planted, monkeypatch, name):
    monkeypatch.setattr(thresholds, name, 100.0)
    result = found_in(trains_with(CELLS))
    assert (len(planted.replayed), len(result.replayed)) == (1, 0)
    assert result.thresholds[name.lower()] == 100


def test_threads_and_the_clock_change_nothing(planted):
    with cofire.limit_threads(1):
        again = found_in(trains_with(CELLS), regions=["CA1"] * 4 + ["PFC"] * 8)
    assert again.to_dict() == planted.to_dict()
    later = {name: np.add(epoch, 1.6e9) for name, epoch in EPOCHS.items()}
    [moved] = found_in([train + 1.6e9 for train in trains_with(CELLS)], **later).replayed
    assert moved.effect == pytest.approx(planted.replayed[0].effect, rel=0.01)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"post": (600, 660)}, cofire.InsufficientDataError, "too short"),
        ({"pre": None}, cofire.InputError, "three epochs"),
        ({"timescales": [10, 150]}, cofire.InputError, "seconds"),
        ({"max_lag": -1}, cofire.InputError, "max_lag"),
        ({"tetrodes": [1, 2]}, cofire.InputError, "12 labels"),
    ],
)
def test_bad_input_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        found_in(trains_with(), **options)


@pytest.mark.parametrize("name", ["spindle_locking", "regional_down_states", "arousals"])
def test_a_change_of_state_is_no_assembly(benchmark, name):
    assert not any(benchmark.outcome(("confounds", name, draw))["assembly"] for draw in range(3))


def test_the_calibrations_scenarios(benchmark):
    for name in ("deeper_sleep", "deeper_sleep_old_assembly", "shared_spikes", "chewing"):
        assert benchmark.outcome(("nulls", name, 0))["no_evidence"]
    for name in ("one_in_deeper_sleep", "three", "30_of_80", "sequence", "two_regions"):
        counts = benchmark.outcome(("truths", name, 0))
        assert (counts["all named"], counts["extra"]) == (1, 0)


@pytest.mark.usefixtures("shared")
def test_a_real_assembly_survives_another_seed_and_moved_epochs_but_not_a_swap(benchmark):
    recording = benchmark.real_recording("200206")
    epochs = recording.epochs
    first = benchmark.judged(recording)["verdict"]
    moved = {name: cofire.Intervals(time.to_array() + 0.006) for name, time in epochs.items()}
    again = benchmark.judged(replace(recording, epochs=moved), seed=1)["verdict"]
    assert first.outcome == again.outcome == "assembly"
    assert jaccard(first.group, again.group) >= 0.8
    swapped = {**epochs, "pre": epochs["post"], "post": epochs["pre"]}
    assert not cofire.replayed_assemblies(recording.spikes, **swapped).replayed
