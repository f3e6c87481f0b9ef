"""Days of several tasks, and questions, from the command to the file, the report and a cohort."""

import html
import json
import re
import shlex
from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from days import bounds_of, day_file

import cofire
from cofire.measures.day import day_entries
from cofire.nwb.store import results as store

QUICK = ("--only", "population_coupling")
TWO = ["sleep1", "run1", "sleep2", "run2", "sleep3"]


@pytest.fixture(autouse=True)
def _in_own_folder_without_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("cofire.report.page.pictures", lambda own, *_: dict.fromkeys(own, ()))


def written(plan, labels=None, name="day.nwb", **options):
    return cofire.write_nwb(day_file(plan, labels, planted=[()], **options), name)


def day_of(cli, *arguments):
    shown = cli("show", *arguments, "--json")
    assert shown.status == 0, shown.err
    return json.loads(shown.out)["day"]


def times(day):
    return [[tuple(entry[epoch][0]) for epoch in ("pre", "task", "post")] for entry in day]


def commands_in(text):
    return [shlex.split(line) for line in re.findall(r"^ +cofire (.*)", text, re.MULTILINE)]


def test_each_task_is_a_run_and_the_report_opens_with_the_day(cli):
    path, bounds = written("srsrs", TWO), bounds_of("srsrs")
    assert cli("run", path, "-o", "out", *QUICK).status == 0
    day = day_of(cli, "out/day.nwb")
    assert (
        [entry["name"] for entry in day] == cofire.list_runs("out/day.nwb") == ["default", "task2"]
    )
    assert times(day) == [bounds[:3], bounds[2:]]
    assert day_of(cli, "out/day.nwb", "--name", "task2") == day
    second = cofire.read_results("out/day.nwb", "task2")["population_coupling"]
    assert second.intervals["task"].to_list() == [list(bounds[3])]
    with open("out/day.html") as page:
        text = page.read()
    assert re.search(r'<section id="(\w+)"', text)[1] == "day"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir("out")
        for command in re.findall(r"<pre>cofire (.*?)</pre>", text):
            assert cli(*shlex.split(html.unescape(command))).status == 0
        with open("day-task2.html") as page:
            assert "shows the run task2" in page.read()


def test_a_single_task_is_a_day_under_the_name_of_its_run(cli):
    path = written("srs", ["pre", "task", "post"])
    cofire.write_results(cofire.analyze(cofire.read_nwb(path), only=QUICK[1]), path, name="mine")
    [entry] = day_of(cli, path)
    assert (entry["name"], times([entry])) == ("mine", [bounds_of("srs")])


def test_overwriting_with_fewer_tasks_removes_the_rest_of_that_day_alone(cli):
    path = written("srsrs", TWO)
    for name in ("b", "default"):
        assert cli("analyze", path, *QUICK, "--name", name).status == 0
    one_task = ("analyze", path, *QUICK, "--task", "run1", "--overwrite")
    assert "Removed the run 'task2'" in cli(*one_task).err
    assert cofire.list_runs(path) == ["b", "b-task2", "default"]
    with h5py.File(path) as file:
        assert all("-b" in name for name in file["processing"] if name.endswith("task2"))

    assert cli(*one_task, "--name", "b-task2").status == 0  # now the user's own run
    assert "Removed" not in cli(*one_task, "--name", "b").err
    assert cofire.list_runs(path) == ["default", "b-task2", "b"]


def test_a_clash_of_any_run_is_refused_and_a_failed_write_saves_all(cli, monkeypatch):
    path = written("srsrs", TWO)
    assert cli("analyze", path, *QUICK, "--task", "run2", "--name", "task2").status == 0
    refused = cli("analyze", path, *QUICK)
    assert (refused.status, cofire.list_runs(path)) == (2, ["task2"])
    assert cli("analyze", path, *QUICK, "--name", "b").status == 0
    assert cofire.list_runs(path) == ["task2", "b", "b-task2"]

    def full(*_):
        raise OSError("No space left")

    monkeypatch.setattr(store, "working_copy", full)
    rescued = re.search(r"saved in (\S+);", cli("analyze", path, *QUICK, "--name", "c").err)[1]
    assert cofire.list_runs(rescued) == ["c", "c-task2"]
    assert cofire.list_runs(path) == ["task2", "b", "b-task2"]


def test_analyze_says_that_it_takes_one_task_of_several():
    results = cofire.analyze(cofire.read_nwb(day_file("srsrs", TWO, planted=[()])), only=QUICK[1])
    assert "has 2 tasks, and this is the first alone" in results.warnings[0]


@pytest.mark.parametrize("command", [["show"], ["analyze", *QUICK], ["run", "-o", "o ut", *QUICK]])
def test_every_command_offered_with_a_question_works(cli, command):
    start, labels = 1623456789.1234567, ["sleep", "maze 1", "maze 2", "sleep"]
    path = written("srrs", labels, "my day.nwb", start=start)
    asked = cli(command[0], path, *command[1:], "--where", "rate>1")
    offers = commands_in(asked.out)
    assert len(offers) == 3
    tasks = []
    for offer in offers:
        assert "--where=rate>1" in offer
        done = cli(*offer, *(QUICK if command == ["show"] else ()))
        assert (done.status, "share" in done.err) == (0, False), done.err
        name = [word for word in offer if word.startswith("--name")]
        [entry] = day_of(cli, re.search(r"Wrote (.*\.nwb)", done.out)[1], *name)
        tasks.append(entry["task"])
    _, first, second, _ = map(list, bounds_of("srrs", start))
    assert tasks == [[first], [second], [first, second]]


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"trials": True}, "in doubt"), ({"rows": [], "stages": "all"}, "has no task")],
)
def test_no_verdict_is_stored_without_a_known_task(cli, options, reason):
    path = written("srs", **options)
    done = cli("analyze", path, "--only", "verdict", "--skip", "ising,reactivation")
    results = cofire.read_results(path)
    assert "verdict" not in results.analyses
    assert reason in results.skipped["verdict"]
    assert reason in " ".join(done.out.split())
    assert day_of(cli, path) == []


@pytest.mark.parametrize("source", ["spikes.csv", "day.nwb"])
def test_imported_epochs_keep_their_names(cli, tmp_path, source):
    spikes = cofire.read_nwb(written("srsrs", rows=[])).spikes
    rows = [f"{i},{t:.5f}" for i, own in zip(spikes.unit_ids, spikes, strict=True) for t in own]
    (tmp_path / "spikes.csv").write_text("\n".join(["unit,time", *rows]))
    bounds = bounds_of("srsrs")
    for name, n_rows in (("two", 5), ("one", 3)):
        labels = TWO if n_rows == 5 else ["Sleep 1", "maze", "sleep2"]
        lines = [f"{a},{b},{label}" for (a, b), label in zip(bounds, labels, strict=False)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["start,stop,epoch", *lines]))
    stored = source.replace("csv", "nwb")
    assert cli("run", source, "-o", "a", "--epochs", "two.csv", *QUICK).status == 0
    assert times(day_of(cli, f"a/{stored}")) == [bounds[:3], bounds[2:]]
    done = cli("run", source, "-o", "b", "--epochs", "one.csv", "--pre", "Sleep 1", *QUICK)
    assert done.status == 0, done.err
    assert times(day_of(cli, f"b/{stored}")) == [bounds[:3]]


def test_a_cohort_has_a_row_per_task_and_tests_each_day_once(monkeypatch):
    def here(work, jobs, _):
        return ((job, work(job)) for job in jobs)

    monkeypatch.setitem(cofire.cohort.__globals__, "on_processes", here)
    paths = [written("srsrs", TWO, "a.nwb"), written("srs", TWO[:3], "b.nwb")]
    for _ in ("computed", "resumed"):
        study = cofire.cohort(paths, "study", jobs=1, reports=False, only=QUICK[1])
        rows = study.recordings[["recording", "run"]].to_numpy().tolist()
        assert rows == [["a", "default"], ["a", "task2"], ["b", "default"]]
    assert "2 of 2 recordings" in study.summary()
    gain = study.recordings.eval("coupling_task_post - coupling_pre_task")
    assert set(study.tests["n"]) == {2}
    assert study.tests["estimate"][0] == pytest.approx(np.median([gain[:2].mean(), gain[2]]))


def run_with(*found, candidates=()):
    groups = [
        SimpleNamespace(unit_ids=np.array(ids), p_value=p, regions=(), name=None)
        for ids, p in found
    ]
    least = min((p for _, p in found), default=0.7)
    verdict = SimpleNamespace(
        outcome="assembly" if found else "no_evidence",
        statement="Its own.",
        p_value=least,
        reactivated=bool(found),
        reactivated_p_value=least,
        gain=None,
        gain_interval=None,
        gain_p_value=None,
        assemblies=groups,
        parameters={"alpha": 0.05},
    )
    others = [SimpleNamespace(unit_ids=np.array(ids), name=None) for ids in candidates]
    analyses = {
        "verdict": verdict,
        "replayed_assemblies": SimpleNamespace(assemblies=groups + others),
    }
    epochs = {name: [[0.0, 1.0]] for name in ("pre", "task", "post")}
    return replace(cofire.Results(analyses=analyses), recording={"epochs": epochs})


def test_verdicts_are_corrected_for_their_number_and_matched():
    runs = {
        "default": run_with(([1, 2, 3, 4], 0.001), ([7, 8, 9], 0.02)),
        "task2": run_with(([5, 6, 9], 0.03), candidates=[[1, 2, 3]]),
        "task3": run_with(),
    }
    first, second, third = day_entries(runs)
    assert [e["outcome"] for e in (first, second, third)] == [
        "assembly",
        "inconclusive",
        "no_evidence",
    ]
    assert [e["reactivated"] for e in (first, second, third)] == [True, None, False]
    assert [e["p_value"] for e in (first, second, third)] == pytest.approx([0.003, 0.09, 1])
    assert (first["assemblies"], second["assemblies"]) == ([[1, 2, 3, 4]], [])
    assert first["recurring"] == [{"unit_ids": [1, 2, 3, 4], "also_in": ["task2"]}]
    assert third["recurring"] == []
    assert day_entries({"default": runs["task2"]})[0]["assemblies"] == [[5, 6, 9]]
