"""What every analysis in the catalog must do."""

import json
import re
from dataclasses import replace
from io import BytesIO

import neo
import numpy as np
import pandas as pd
import pynwb
import pytest
from matplotlib.figure import Figure
from nwbinspector import Importance, inspect_nwbfile_object

import cofire
from cofire.analysis.registry import analyses
from cofire.report.catalog import section_of
from cofire.report.citations import CITATIONS
from cofire.results.export import walk

# The keys that scripts rely on.
KEYS = {
    "ising": [f"task.{key}" for key in ("unit_ids", "n_bins", "h", "J", "J_error", "converged")],
    "sleep_depth": ["outcome", "differs", "deeper", "statement", "synchrony.pre", "p_values"],
    "potentiation": ["pot", "pot_swapped", "adj", "group", "p_value"],
    "coactivation": ["group", "taus", "pre", "task", "post", "delta_log_max", "p_value"],
    "assemblies": ["pre", "task", "post"],
    "ripple_response": ["z_fast", "z_slow", "ar_fast", "ar_slow"],
    "reactivation": [
        "eigenvalues",
        "n_above_marchenko_pastur",
        "n_significant",
        "total_replay.pre",
        "total_replay.post",
        "explained_variance.ev",
        "explained_variance.rev",
        "p_value",
    ],
    "dictionary": ["bin_sizes", "task_pre", "task_post", "convergence"],
    "population_coupling": ["unit_ids", "pre", "task", "post"],
    "behavior": ["learning_trial", "stable"],
    "causal_entropy": ["times", "n_significant_pairs"],
    "clustering": ["early.clusters", "late.clusters", "area_change"],
    "reactivation_strength": ["pre", "post", "awake", "gain", "gain_interval", "p_value"],
    "assembly_coding": ["findings", "groups"],
    "replayed_assemblies": ["assemblies", "thresholds"],
    "trajectories": ["events", "decoding_error", "false_positive_rate", "share.post", "gain"],
    "verdict": ["outcome", "statement", "group", "p_value", "assemblies", "reactivated", "cause"],
}
each_analysis = pytest.mark.parametrize("name", analyses())
pytestmark = pytest.mark.xdist_group("contract")


@pytest.fixture(scope="module")
def recording():
    simulated = cofire.simulate_assembly(
        n_units=8, group_size=4, duration=320, event_rate=0.6, participation=0.9
    )
    starts = np.arange(330.0, 630, 20)
    trials = pd.DataFrame(
        {
            "start_time": starts,
            "stop_time": starts + 15,
            "correct": np.arange(15) > 3,
            "choice": np.where(np.arange(15) > 3, "left", "right"),
        }
    )
    return replace(simulated.recording, trials=trials)


def analysed(recording):
    """Paths need place cells, so that one result comes from a maze."""
    maze = cofire.simulate_maze(n_units=24, durations=(400, 400, 400)).recording
    results = cofire.analyze(recording, seed=3)
    every = {**results, **cofire.analyze(maze, only="trajectories", seed=3)}
    return replace(results, analyses={name: every[name] for name in analyses()}, skipped={})


@pytest.fixture(scope="module")
def results(recording):
    with cofire.limit_threads(1):
        return analysed(recording)


@pytest.fixture(scope="module")
def on_three_threads(recording):
    with cofire.limit_threads(3):
        return analysed(recording)


@pytest.fixture(scope="module")
def path(recording, results, tmp_path_factory):
    path = tmp_path_factory.mktemp("contract") / "all.nwb"
    return cofire.write_results(results, path, recording=recording)


@pytest.fixture(scope="module")
def stored(path):
    return cofire.read_results(path)


def assert_same(first, second):
    assert first.to_dict() == second.to_dict()
    tables = first.tables(), second.tables()
    assert list(tables[0]) == list(tables[1])
    for name, table in tables[0].items():
        pd.testing.assert_frame_equal(table, tables[1][name], check_exact=True)


@each_analysis
def test_the_result_survives_nwb(name, results, stored):
    assert_same(stored[name], results[name])
    assert stored[name].summary() == results[name].summary()


@each_analysis
def test_the_seed_and_not_the_threads_decides_the_result(name, results, on_three_threads):
    assert_same(on_three_threads[name], results[name])


@each_analysis
def test_the_json_is_strict_and_has_the_promised_keys(name, stored):
    data = json.loads(json.dumps(stored.to_dict(), allow_nan=False))[name]
    for key in KEYS[name]:
        *parents, last = key.split(".")
        assert last in (data[parents[0]] if parents else data)


@each_analysis
def test_the_result_displays_and_converts(name, stored):
    result = stored[name]
    assert result.summary() in repr(result)
    assert "<table>" in result._repr_html_()
    assert isinstance(result.to_neo(), neo.Segment)
    assert all(type(nested).__doc__ for _, nested in walk(result))


@each_analysis
def test_every_plot_draws_on_labelled_axes(name, stored):
    names = cofire.plot_names(stored[name])
    assert len(set(names)) == len(names) > 0
    for plot_name in names:
        axes = Figure().add_subplot()
        cofire.plot(stored[name], plot_name, ax=axes).savefig(BytesIO(), format="svg", dpi=40)
        assert axes.has_data(), plot_name
        assert axes.get_xlabel() or axes.get_ylabel() or not axes.axison, plot_name


@each_analysis
def test_the_report_has_its_section_and_methods(name, stored):
    section = section_of(name)
    assert section.caveats
    assert set(section.citations) <= set(CITATIONS)
    assert re.fullmatch(r"[A-Z][^{}]+\.", section.methods(stored[name]).strip())


def test_a_file_with_every_analysis_is_sound(path, stored):
    assert list(stored) == list(analyses())
    with pynwb.NWBHDF5IO(path) as io:
        nwbfile = io.read()
        assert pynwb.validate(io=io) == []
        threshold = Importance.BEST_PRACTICE_VIOLATION
        messages = inspect_nwbfile_object(nwbfile, importance_threshold=threshold)
        found = {message.check_function_name for message in messages}
    # A simulation has no subject and no clock.
    assert found == {"check_subject_exists", "check_units_resolution_is_set"}


@pytest.mark.filterwarnings("ignore:Some starts and ends are equal")  # epochs that touch
def test_pynapple_loads_every_series_and_interval_set_with_its_times(path):
    import pynapple

    with pynwb.NWBHDF5IO(path) as io:
        nwbfile = io.read()
        loaded, members = pynapple.NWBFile(nwbfile), nwbfile.objects.values()
        series = [item for item in members if isinstance(item, pynwb.TimeSeries)]
        tables = [item for item in members if isinstance(item, pynwb.epoch.TimeIntervals)]
        assert len(series) > 3
        assert len(tables) > 3
        for item in series:
            times = item.get_timestamps()[:]
            np.testing.assert_allclose(loaded[item.name].t, times, atol=1e-8, rtol=0)
        for item in tables:
            bounds = np.column_stack([item.start_time[:], item.stop_time[:]])
            np.testing.assert_allclose(loaded[item.name].values, bounds, atol=2e-6, rtol=0)
