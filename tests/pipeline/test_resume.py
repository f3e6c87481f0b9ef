"""A run gives its verdict first, keeps what it finishes, and goes on from there."""

import os
import re
import signal
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from days import day_file

import cofire
from cofire.analysis.registry import analyses
from cofire.nwb.store import kept
from cofire.pipeline import forecast, resume, resume_key
from cofire.pipeline.recording import run as runs

TWO = ("--only", "population_coupling,sleep_depth")
QUICK = ("--only", "replayed_assemblies,population_coupling", "--config", "quick.toml")
CONFIG = """
[replayed_assemblies]
coactivation.enabled = false
ripple_response.enabled = false
"""


@pytest.fixture(scope="module")
def recording():
    planted = {"n_units": 10, "group_size": 4, "event_rate": 0.6}
    return cofire.simulate_assembly(**planted, duration=200).recording


@pytest.fixture(scope="module")
def content(recording, tmp_path_factory):
    path = tmp_path_factory.mktemp("resume") / "rat.nwb"
    return cofire.write_nwb(cofire.recording_to_nwb(recording), path).read_bytes()


class Watch:
    """The analyses that are `computed`, and what is to happen `before` some of them."""

    def __init__(self):
        self.computed, self.before = [], {}

    def around(self, analysis):
        def run(context):
            self.before.pop(analysis.name, lambda: None)()
            result = analysis.run(context)
            self.computed.append(analysis.name)
            return result

        return replace(analysis, run=run)


@pytest.fixture(autouse=True)
def watch(content, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rat.nwb").write_bytes(content)
    Path("quick.toml").write_text(CONFIG)
    monkeypatch.setattr(resume, "WORTH_RESCUING", 0)
    monkeypatch.setattr(runs, "write_page", lambda path, page, *_: page.touch() or page)
    monkeypatch.setattr(runs.Illustrator, "__call__", lambda *_: [])
    seen = Watch()
    for name, analysis in analyses().items():
        monkeypatch.setitem(analyses(), name, seen.around(analysis))
    # A shell's background job inherits an ignored Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield seen
    signal.signal(signal.SIGINT, before)


def ctrl_c(*arguments, **options):
    signal.raise_signal(signal.SIGINT)


def interrupted(cli, watch, *command, at="population_coupling"):
    watch.before[at] = ctrl_c
    stopped = cli(*command)
    assert stopped.status == 1, stopped.err
    watch.computed.clear()
    return stopped


def kept_files():
    return list(kept.kept_folder().glob("*"))


def stored(path):
    """Every dataset and attribute under processing, but for times of writing and random ids."""
    found = {}

    def add(name, item):
        values = {"": item[()]} if isinstance(item, h5py.Dataset) else {}
        for key, value in {**item.attrs, **values}.items():
            if key not in ("object_id", "created") and not isinstance(value, h5py.Reference):
                array = np.asarray(value)
                found[name, key] = array.tolist() if array.dtype.hasobject else array.tobytes()

    with h5py.File(path) as file:
        file["processing"].visititems(add)
    return found


def test_after_ctrl_c_the_same_command_gives_the_file_of_an_unbroken_run(cli, watch, content):
    only = "replayed_assemblies,sleep_depth,coactivation,assemblies,ripple_response"
    command = ("analyze", "rat.nwb", "--only", only)
    stopped = interrupted(cli, watch, *command, at="potentiation")
    assert "Kept 4 finished results" in stopped.err
    assert "--skip" not in stopped.err
    assert stopped.out.startswith("Verdict\n  The task is reactivated")
    assert Path("rat.nwb").read_bytes() == content
    assert sorted(os.listdir()) == ["quick.toml", "rat.nwb"]
    assert "Kept 5 finished" in interrupted(cli, watch, *command, at="coactivation").err

    resumed = cli(*command)
    assert "replayed_assemblies, ising, sleep_depth, potentiation." in resumed.err
    assert set(watch.computed) == {"coactivation", "assemblies", "ripple_response", "verdict"}
    assert not kept_files()
    after_resuming = stored("rat.nwb")
    Path("rat.nwb").write_bytes(content)
    assert cli(*command).out == resumed.out
    assert stored("rat.nwb") == after_resuming


@pytest.mark.parametrize("only", [TWO[1], "sleep_depth"])
def test_a_failing_analysis_costs_none_before_it(cli, watch, capsys, only):
    watch.before["population_coupling"] = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        cli("analyze", "rat.nwb", *TWO)
    assert "without population_coupling, which failed" in capsys.readouterr().err
    assert cli("analyze", "rat.nwb", "--only", only).status == 0
    assert sorted(watch.computed) == only.split(",")
    assert not kept_files()


def test_a_killed_conversion_resumes(cli, watch, recording):
    spikes = recording.spikes
    units = np.repeat(spikes.unit_ids, spikes.counts)
    pd.DataFrame({"unit": units, "time_s": spikes.times}).to_csv("raw.csv", index=False)
    command = ["run", "raw.csv", "-o", "out", *TWO]
    command += ["--pre", "0:200", "--task", "200:400", "--post", "400:600"]
    script = """
import os, sys
from cofire.cli.main import main
from cofire.pipeline import resume
from cofire.analysis.registry import analyses
resume.WORTH_KEEPING = 0
object.__setattr__(analyses()["population_coupling"], "run", lambda _: os.kill(os.getpid(), 9))
main(sys.argv[1:])
"""
    killed = subprocess.run([sys.executable, "-c", script, *command], capture_output=True)
    assert killed.returncode in (-9, 9), killed.stderr
    assert cli(*command).status == 0
    assert watch.computed == ["population_coupling"]
    assert list(cofire.read_results("out/raw.nwb")) == ["sleep_depth", "population_coupling"]
    assert (sorted(os.listdir("out")), kept_files()) == (["raw.html", "raw.nwb"], [])


@pytest.mark.parametrize(
    "change", [("--seed", 1), ("--pre", "0:190"), ("--config", "quick.toml"), "version", "spike"]
)
def test_nothing_is_resumed_if_an_input_differs(cli, watch, monkeypatch, change):
    interrupted(cli, watch, "analyze", "rat.nwb", *TWO)
    if change == "version":
        monkeypatch.setattr(resume_key, "_program", lambda: "another")
    elif change == "spike":
        with h5py.File("rat.nwb", "r+") as file:
            file["units/spike_times"][5] += 1e-6
    done = cli("analyze", "rat.nwb", *TWO, *(() if isinstance(change, str) else change))
    assert (watch.computed[0], "Resuming" in done.err) == ("sleep_depth", False)
    assert len(kept_files()) == 1  # the first command can still resume


def test_the_key_follows_each_part_of_a_recording_and_what_ran_before(recording):
    def key(earlier=(), **changes):
        return resume.Inputs(replace(recording, **changes), {}, 0).key("ising", list(earlier))

    long = np.zeros(5000)
    tables = [pd.DataFrame({"x": x, "label": "a"}) for x in (long, np.eye(1, 5000, 2500)[0])]
    keys = [key(**{own.name: "other"}) for own in fields(recording) if own.name != "source"]
    keys += [key(), key(["sleep_depth"]), *(key(trials=table) for table in tables)]
    keys.append(key(trials=tables[0].assign(label="b")))
    assert len(set(keys)) == len(keys)
    assert key(source={"identifier": "converted again"}) == key()


def test_a_damaged_result_is_computed_again(cli, watch):
    interrupted(cli, watch, "analyze", "rat.nwb", *TWO)
    [path] = kept_files()
    damaged = bytearray(path.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    path.write_bytes(damaged)
    done = cli("analyze", "rat.nwb", *TWO)
    assert (done.status, watch.computed[0], kept_files()) == (0, "sleep_depth", [])
    assert "sleep_depth is damaged" in done.err


def test_a_failed_write_is_repeated_without_computing(cli, watch, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr("cofire.nwb.store.results.working_copy", lambda *_: 1 / 0)
        assert "cofire-rescued-" in cli("analyze", "rat.nwb", *TWO).err
    assert cli("analyze", "rat.nwb", *TWO).status == 0
    assert watch.computed == ["sleep_depth", "population_coupling"]


def test_a_run_stopped_in_its_report_replaces_only_its_own_file(cli, watch, monkeypatch):
    command = ("run", "rat.nwb", "-o", "out", *TWO)
    with monkeypatch.context() as patch:
        patch.setattr(runs, "write_page", ctrl_c)
        assert cli(*command).status == 1
    assert "--overwrite" in cli(*command, "--seed", 1).err
    status = os.stat("out/rat.nwb")
    os.utime("out/rat.nwb", (0, 0))  # as if the user had added to it
    assert "--overwrite" in cli(*command).err
    os.utime("out/rat.nwb", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert cli(*command).status == 0
    assert watch.computed == ["sleep_depth", "population_coupling"]
    assert (Path("out/rat.html").exists(), kept_files()) == (True, [])
    assert "--overwrite" in cli(*command).err


def test_a_short_run_keeps_nothing(cli, watch, monkeypatch):
    monkeypatch.setattr(resume, "WORTH_RESCUING", 1e9)
    stopped = interrupted(cli, watch, "analyze", "rat.nwb", *TWO)
    assert (stopped.err, kept_files()) == ("Interrupted. No file is half-written.\n", [])


def test_a_run_goes_on_if_nothing_can_be_kept(cli, monkeypatch):
    monkeypatch.setattr(resume, "WORTH_KEEPING", 0)
    monkeypatch.setenv("COFIRE_CACHE", "quick.toml")
    done = cli("analyze", "rat.nwb", *TWO)
    assert (done.status, done.err.count("Set COFIRE_CACHE")) == (0, 1)


def test_abandoned_results_are_removed(cli):
    for key in ("old", "recent"):
        kept.write_note(key, "")
    os.utime(kept.kept_folder() / "old.kept", (0, 0))
    assert cli("analyze", "rat.nwb", *TWO).status == 0
    assert [path.stem for path in kept_files()] == ["recent"]


def test_the_verdict_is_printed_once_before_the_other_analyses(cli, watch, capsys):
    early = []
    watch.before["population_coupling"] = lambda: early.extend(capsys.readouterr())
    done = cli("analyze", "rat.nwb", *QUICK)
    assert cofire.read_results("rat.nwb")["verdict"].statement in " ".join(early[0].split())
    assert "Verdict" not in done.out
    assert "roughly" not in early[1]


def test_each_task_of_a_long_day_has_its_corrected_verdict_first(cli, watch, monkeypatch):
    monkeypatch.setattr(forecast, "LONG", 0)
    labels = ["sleep1", "run1", "sleep2", "run2", "sleep3"]
    cofire.write_nwb(day_file("srsrs", labels, planted=[(0, 1, 2, 3), (6, 7, 8, 9)]), "day.nwb")
    stopped = interrupted(cli, watch, "analyze", "day.nwb", *QUICK)
    assert re.search(r"day: the analyses will take roughly \d+ s", stopped.err)
    assert cli("analyze", "day.nwb", *QUICK).status == 0
    assert "replayed_assemblies" not in watch.computed
    first, second = (own["statement"] for own in cofire.read_results("day.nwb").day)
    assert "corrected p" in first
    assert first != second
    assert stopped.out.startswith(f"Verdict on task 1 of 2: {first}\n")
    assert second in " ".join(stopped.out.split())


def test_in_python_a_long_run_logs_its_verdict(monkeypatch, caplog, capsys):
    monkeypatch.setattr(forecast, "LONG", 0)
    done = cofire.analyze_file("rat.nwb", only=QUICK[1], config="quick.toml")
    assert f"Verdict: {done.results['verdict'].statement}" in caplog.messages
    assert not capsys.readouterr().out


def test_the_estimate_follows_the_time_and_the_analyses_that_are_chosen(recording):
    halves = {
        name: cofire.Intervals((own.start, own.start + 100))
        for name, own in recording.epochs.items()
    }
    one, names = forecast.expected_seconds(recording, ["dictionary"]), ["dictionary", "ising"]
    half = forecast.expected_seconds(replace(recording, epochs=halves), ["dictionary"])
    assert half == pytest.approx(one / 2)
    assert 0 < one < forecast.expected_seconds(recording, names) < forecast.LONG


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0.2, "1 s"), (34, "30 s"), (56, "1 min"), (170, "3 min"), (1400, "20 min"), (7000, "2 h")],
)
def test_an_estimate_has_one_digit(seconds, words):
    assert forecast.roughly(seconds) == words
