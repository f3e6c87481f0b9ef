import shlex
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
from matplotlib.figure import Figure

import cofire
from cofire.nwb.store.results import read_analysed
from cofire.pipeline.cohort.fingerprint import fingerprint
from cofire.pipeline.configuration.request import Request
from cofire.pipeline.recording.new_annotations import Extras, with_down_states
from cofire.report.sections.annotations import check_panels
from cofire.report.sections.recording import _tracks
from cofire.spikes.timecourse import TimeCourse
from ndx_cofire.annotations import interval_table

TIMES = np.arange(3000) / 10
XY = np.column_stack([np.interp(TIMES, [100, 150], [0, 1000]), np.zeros(3000)])
QUICK = {"only": "population_coupling", "report": False}


@pytest.fixture(scope="module")
def plain():
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.uniform(0, 300, 900)) for _ in range(5)]
    return cofire.Recording.from_spiketrains(trains, pre=(0, 100), task=(100, 200), post=(200, 300))


@pytest.fixture
def files(tmp_path, plain, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cofire.write_nwb(cofire.recording_to_nwb(plain), "rat.nwb")
    table = pd.DataFrame({"time": TIMES, "x (cm)": XY[:, 0], "y (cm)": XY[:, 1]})
    table.to_csv("xy.csv", index=False)
    (tmp_path / "trials.csv").write_text("start,stop,arm,ok\n100,110,left,true\n120,130,,false\n")
    return {"trials": "trials.csv", "position": "xy.csv"}


def check(path, start=100):
    recording = cofire.read_nwb(path)
    assert recording.trials.to_dict("list") == {
        "start_time": [100, 120],
        "stop_time": [110, 130],
        "arm": ["left", ""],
        "ok": [True, False],
    }
    assert recording.position.unit == "cm"
    assert not recording.events
    with pynwb.NWBHDF5IO(path) as io:
        assert not pynwb.validate(io=io)
        stored = io.read().intervals["movement"].to_dataframe()
    assert stored["state"].tolist() == ["still", "running", "still"]
    assert stored["start_time"][1] == recording.movement["running"].start
    assert stored["start_time"][1] == pytest.approx(start, abs=0.5)
    assert {"running", "still"} <= _tracks(recording).keys()


def test_convert_imports_both(files, plain):
    rows = [(unit, time) for unit, train in enumerate(plain.spikes) for time in train]
    pd.DataFrame(rows, columns=["unit", "time_s"]).to_csv("spikes.csv", index=False)
    check(*cofire.convert("spikes.csv", "new.nwb", **files))


@pytest.mark.parametrize("verb", ["analyze", "show"])
def test_other_commands_give_one_that_imports(files, cli, verb):
    refusal = cli(verb, "rat.nwb", "--position", "xy.csv", "--trials", "trials.csv")[2]
    assert cli(*shlex.split(refusal.partition("first with: cofire")[2]))[0] == 0
    check("rat.nwb")
    with pytest.raises(cofire.InputError, match="position already"):
        cofire.annotate_file("rat.nwb", position="xy.csv")


def test_a_companion_follows_the_imported_files(files, tmp_path):
    def key():
        return fingerprint("rat.nwb", Request.parse(files), tmp_path / "out")

    check(cofire.run("rat.nwb", "out", **files, **QUICK).path)
    before = key()
    pd.read_csv("xy.csv").eval("time = time + 20").to_csv("xy.csv", index=False)
    assert key() != before
    check(cofire.run("rat.nwb", "out", overwrite=True, **files, **QUICK).path, start=120)
    used, _ = read_analysed(cofire.run("rat.nwb", "out", overwrite=True, **QUICK).path)
    assert used.position is None
    assert used.trials is None


def test_another_clock_is_refused_and_nothing_written(files, tmp_path):
    pd.read_csv("xy.csv").eval("time = time * 1000").to_csv("xy.csv", index=False)
    before = (tmp_path / "rat.nwb").read_bytes()
    with pytest.raises(cofire.InputError, match=r"xy\.csv.*milliseconds.*--time-unit"):
        cofire.annotate_file("rat.nwb", **files)
    assert (tmp_path / "rat.nwb").read_bytes() == before
    with pytest.raises(cofire.InputError, match="no such file"):
        cofire.run("rat.nwb", "out", position="absent.csv")


def test_results_bring_movement_and_a_labs_own_data_stay(files, plain):
    cofire.write_nwb(
        cofire.recording_to_nwb(replace(plain, position=TimeCourse(TIMES, -XY))), "lab.nwb"
    )
    with h5py.File("lab.nwb", "r+") as file:
        del file["intervals/movement"]
    cofire.analyze_file("lab.nwb", only="population_coupling")
    with h5py.File("lab.nwb", "r+") as file:
        file["intervals/movement"].attrs["description"] = "By hand."
    cofire.annotate_file("lab.nwb", position="xy.csv", overwrite=True)
    with h5py.File("lab.nwb") as file:
        assert file["intervals/movement"].attrs["description"] == "By hand."
        np.testing.assert_array_equal(file["processing/behavior/Position/position/data"], -XY)
    np.testing.assert_allclose(cofire.read_nwb("lab.nwb").position.values, XY)


def test_ndx_pose_gives_the_position(files):
    with h5py.File("rat.nwb", "r+") as file:
        for name, shift in (("nose", 2), ("neck", 0), ("tail_tip", 50)):
            group = file.create_group(f"processing/behavior/PoseEstimation/{name}")
            group.attrs["neurodata_type"] = "PoseEstimationSeries"
            group.update(data=XY + shift, timestamps=TIMES, confidence=1.0 * (TIMES > 0))
    for name, shift in ((None, 1), ("PoseEstimation", 1), ("tail_tip", 50)):
        recording = cofire.read_nwb("rat.nwb", position=name)
        assert np.isnan(recording.position.values[0]).all()
        np.testing.assert_allclose(recording.position.values[1:], XY[1:] + shift)
    assert "median of neck, nose," in " ".join(cofire.read_nwb("rat.nwb").warnings)


def test_events_are_found_and_kept(plain):
    nwbfile = cofire.recording_to_nwb(replace(plain, position=TimeCourse(TIMES, XY)))
    rows = [[5, 6], [9, 10]]
    for name, columns in {
        "down_states": {},
        "spindles": {"peak_time": ("", [5.5, 80.0])},
        "stimuli": {"type": ("", ["tone", "light"])},
        "ripples": {},
        "sleep_stages": {"stage": ("", ["nrem", "rem"])},
        "blocks": {},
    }.items():
        nwbfile.add_time_intervals(interval_table(name, "A table.", rows, columns))
    rewards = nwbfile.create_events_table(name="reward", description="Drops of water.")
    for time in (7.0, 3.0):
        rewards.add_row(timestamp=time)
    expected = {"down_states": [5, 9], "reward": [3, 7], "spindles": [5.5, 9]}
    expected |= {"stimuli:light": [9], "stimuli:tone": [5]}
    first = cofire.read_nwb(nwbfile)
    for again in (
        first,
        cofire.read_nwb(cofire.recording_to_nwb(first)),
        cofire.Recording.from_neo(first.to_neo()),
    ):
        assert {name: times.tolist() for name, times in again.events.items()} == expected
        assert again.movement == first.movement != {}
    detected = Extras(down_states=(cofire.Intervals((1, 2)), "detected"))
    assert with_down_states(first.events, detected)["down_states"].tolist() == [1]


def test_movement_is_drawn_under_the_hypnogram(plain):
    scoring = cofire.score_sleep(np.random.default_rng(0).normal(size=30_000), sampling_rate=100)
    movement = replace(plain, position=TimeCourse(TIMES, XY)).movement
    axes = Figure().subplots()
    check_panels({"sleep_stages": scoring}, movement)[0].draw(axes)
    labels = [[tick.get_text() for tick in row.get_yticklabels()] for row in axes.child_axes[1:3]]
    assert labels == [["NREM", "REM", "Wake"], ["Running", "Still"]]
