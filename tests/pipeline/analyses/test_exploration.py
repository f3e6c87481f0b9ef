from dataclasses import replace

import pytest

import cofire
import cofire_converters
from cofire import Intervals
from cofire.analysis.registry import analyses

BOTH = ["causal_entropy", "clustering"]


@pytest.fixture(scope="module")
def recording():
    return cofire.simulate_assembly(n_units=4, group_size=0, duration=250).recording


def analyzed(recording, **options):
    quick = {"n_surrogates": 20, "test": {"n_shifts": 19}, **options}
    return cofire.analyze(recording, only=BOTH, config=dict.fromkeys(BOTH, quick))


@pytest.mark.parametrize(
    ("changes", "early", "late"),
    [
        ({}, [(250, 350)], [(400, 500)]),
        ({"windows": {"late": Intervals((600, 700))}}, [(250, 350)], [(600, 700)]),
        ({"epochs": {"task": Intervals((0, 120))}}, [(0, 60)], [(60, 120)]),
        ({"epochs": {"task": Intervals([(0, 60), (90, 300)])}}, [(0, 60), (90, 130)], [(200, 300)]),
    ],
)
def test_the_windows(recording, changes, early, late):
    results = analyzed(replace(recording, **changes))
    for name in BOTH:
        assert results[name].intervals["early"] == Intervals(early)
        assert results[name].intervals["late"] == Intervals(late)
    data = results.to_dict()
    assert 0 < data["causal_entropy"]["p_value"] <= 1
    assert 0 < data["clustering"]["late"]["p_value"] <= 1


def test_without_a_task_only_causal_entropy_runs(recording):
    results = analyzed(replace(recording, epochs={"pre": recording.epochs["pre"]}))
    assert results["causal_entropy"].share == {}
    assert "--early and --late" in results.skipped["clustering"]


def test_configured_units_that_were_not_selected_are_named(recording):
    results = analyzed(recording, units=[2, 3, 9])
    for name in BOTH:
        assert results[name].unit_ids.tolist() == [2, 3]
        assert "Of the option units, 9 are not analysed." in results[name].warnings
    assert "units names 8, 9" in analyzed(recording, units=[8, 9]).skipped["clustering"]


def test_without_a_subset_300_units_are_skipped_with_the_option_that_lifts_the_limit():
    recording = cofire.simulate_assembly(n_units=300, duration=200).recording
    skipped = analyzed(recording, n_surrogates=1000, subset={"enabled": False}).skipped
    assert "Raise max_units" in skipped["causal_entropy"]
    assert "Raise max_gigabytes" in skipped["clustering"]


def test_too_many_units_give_a_stated_subset_that_no_other_analysis_changes(tmp_path):
    recording = cofire.simulate_assembly(n_units=30, duration=300).recording
    quick = {"n_surrogates": 20, "test": {"enabled": False}}
    config = {
        "causal_entropy": {**quick, "max_units": 14},
        "clustering": {**quick, "subset": {"max_work": 5e4}},
    }
    alone, together = (
        cofire.analyze(recording, only=names, config=config)
        for names in (BOTH, [*BOTH, "replayed_assemblies"])
    )
    stored = cofire.read_results(
        cofire.write_results(together, tmp_path / "subset.nwb", recording=recording)
    )
    members = set(together["replayed_assemblies"].assemblies[0].unit_ids)
    assert len(members) >= 4
    assert len(alone["causal_entropy"].unit_ids) == 14
    for name in BOTH:
        ids, apart = alone[name].unit_ids, stored[name].members
        assert ids.tolist() == together[name].unit_ids.tolist()
        assert f"so {len(ids)} are used: drawn at random" in alone[name].warnings[0]
        assert analyses()[name].finding(stored[name]).endswith(f"{len(ids)} of 30 units")
        assert alone[name].members is None
        assert set(apart.unit_ids) == members
        assert "no confirmation" in apart.warnings[0]
        assert any(plot.startswith("members_") for plot in cofire.plot_names(stored[name]))


def test_both_run_on_the_hippocampal_recording(shared):
    nwbfile = cofire_converters.convert(shared / "data" / "tetrode" / "mclust-R050").nwbfile
    epochs = {"task": Intervals((5879.163104, 8056.698604))}
    results = analyzed(replace(cofire.read_nwb(nwbfile), epochs=epochs))
    assert results["causal_entropy"].n_pairs == 92 * 91 // 2
    assert results["causal_entropy"].p_value == 0.05
    late = results["clustering"].late
    assert len(late.unit_ids) + len(late.silent_units) == 92
