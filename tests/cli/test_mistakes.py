"""Slips of the hand: each gets one message, and costs no data."""

import shutil

import pandas as pd
import pytest

import cofire
from cofire.nwb.files.editing import obstacle_to_editing
from cofire.pipeline.cohort.fingerprint import fingerprint
from cofire.pipeline.configuration.request import Request

QUICK = ("--only", "population_coupling")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recording = cofire.simulate_assembly(n_units=5, duration=100).recording
    cofire.write_nwb(cofire.recording_to_nwb(recording), "a.nwb")
    rows = "".join(f"{i * 0.037:.3f},{i * i % 7}\n" for i in range(9000))
    (tmp_path / "spikes.csv").write_text(f"time,unit\n{rows}")


@pytest.mark.parametrize("command", [("convert", "spikes.csv"), ("analyze", "a.nwb", *QUICK)])
def test_a_raw_file_is_never_replaced_by_an_output(cli, tmp_path, command):
    before = (tmp_path / "spikes.csv").read_bytes()
    done = cli(*command, "-o", "spikes.csv", "--overwrite")
    assert (done.status, "End it with .nwb" in done.err) == (2, True)
    assert (tmp_path / "spikes.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "config", "message"),
    [
        ((), "[clustering]\nn_surrogates = -1", "c.toml: clustering.n_surrogates is -1"),
        ((), "[dictionary]\nbin_sizes = [0.01, 0]", "c.toml: dictionary.bin_sizes is 0"),
        ((), "[verdict]\nalpha = 5", "c.toml: verdict.alpha is 5"),
        (("--units", "one"), "", "not a list of ids"),
        (("--ripples", "none.evt"), "", "--ripples none.evt: no such file"),
        (("--only", "ising", "--skip", "ising"), "", "both name ising"),
    ],
)
def test_a_cohort_refuses_a_bad_request_before_any_work(cli, tmp_path, flags, config, message):
    (tmp_path / "c.toml").write_text(config)
    done = cli("cohort", "a.nwb", "spikes.csv", "-o", "out", "--config", "c.toml", *flags)
    assert (done.status, done.err.count(message)) == (2, 1)
    assert not (tmp_path / "out").exists()


def test_a_value_that_only_its_measure_refuses_stops_a_cohort_once(cli, tmp_path):
    (tmp_path / "c.toml").write_text("[population_coupling]\nsigma = 0")
    flags = ("--config", "c.toml", "--jobs", 1, *QUICK)
    done = cli("cohort", "a.nwb", "spikes.csv", "-o", "out", *flags)
    assert (done.status, done.err.count("sigma is 0")) == (2, 1)
    assert "under [population_coupling]" in done.err
    assert not list(tmp_path.glob("out/*"))


def test_a_source_points_to_its_companion(cli, tmp_path):
    (tmp_path / "a.nwb").chmod(0o444)
    assert obstacle_to_editing(tmp_path / "a.nwb")
    assert cofire.show("a.nwb").companion is None
    assert cli("analyze", "a.nwb", *QUICK).status == 0
    assert f"cofire show {tmp_path / 'a.cofire.nwb'}" in cli("show", "a.nwb").out
    assert "Give its companion" in cli("report", "a.nwb").err

    cofire.convert("spikes.csv", "b.nwb")
    shutil.copy("a.cofire.nwb", "b.cofire.nwb")
    assert cofire.show("b.nwb").companion is None


def test_epochs_named_in_a_run_stay_in_the_new_file(tmp_path):
    (tmp_path / "epochs.csv").write_text("tag,start,stop\npre,0,100\nother,100,200\n")
    given = {"pre": "0:90", "task": "other", "post": "200:300", "epochs": "epochs.csv"}
    done = cofire.run("spikes.csv", "out", report=False, only="population_coupling", **given)
    stored = cofire.read_nwb(done.path, early="other")
    assert {tag: epoch.to_list() for tag, epoch in stored.epochs.items()} == {
        "pre": [[0, 100]],
        "task": [[100, 200]],
        "post": [[200, 300]],
    }
    assert done.results.recording["epochs"]["pre"] == [[0, 90]]
    assert "given with --post 200:300" in stored.origins["epochs"]
    assert b".partial" not in done.path.read_bytes()


def test_a_failed_redo_says_that_the_file_is_old(cli, tmp_path):
    command = ("cohort", "spikes.csv", "a.nwb", "--jobs", 1, "--no-reports", *QUICK)
    assert cli(*command, "-o", "out").status == 0
    (tmp_path / "spikes.csv").write_text("time,unit\n1,2\nx,y\n")
    assert cli(*command, "-o", "out").status == 2
    row = pd.read_csv("out/cohort.csv", index_col="recording").loc["spikes"]
    assert "spikes.nwb still holds an earlier run" in row["error"]
    assert row.drop(["status", "error"]).isna().all()
    assert "replaced by its own results" in cli(*command, "-o", ".").err


@pytest.mark.parametrize("output", [".", "day", "day/out"])
def test_a_changed_source_is_noticed_wherever_the_output_is(tmp_path, output):
    source, output = tmp_path / "day", tmp_path / output
    (source / "out").mkdir(parents=True)
    (source / "1.t").write_text("1")
    first = fingerprint(source, Request.parse({}), output)
    for name in ("day.nwb", "day.html", "cohort.csv", ".day.lock"):
        (output / name).touch()
    assert fingerprint(source, Request.parse({}), output) == first
    (source / "1.t").write_text("2")
    assert fingerprint(source, Request.parse({}), output) != first


def test_a_verdict_alone_is_not_offered():
    assert cofire.show("a.nwb", pre="0:1", task="1:2", post="2:3").runnable == ()


def test_a_url_is_not_taken_for_a_missing_file(cli):
    url = "http://127.0.0.1:1/a.nwb"  # refused before any request
    assert "it is remote" in cli("annotate", url, "--sleep-channel", 0).err
    assert "only local files" in cli("convert", url, "-o", "b.nwb").err
