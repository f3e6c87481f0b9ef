"""The tasks of a day and their sleeps: the right ones, or a question."""

import re
import shlex

import numpy as np
import pytest
from days import bounds_of, day_file, table
from hdmf.common import DynamicTable
from hypothesis import given, settings
from hypothesis import strategies as st

from cofire import Recording, read_nwb
from cofire.nwb.read import periods
from cofire.nwb.read.day import wording

DAYS = {
    "srs": [(0, 1, 2)],
    "srsr": [(0, 1, 2)],
    "rsrs": [(1, 2, 3)],
    "psrsp": [(1, 2, 3)],
    "srsrs": [(0, 1, 2), (2, 3, 4)],
    "psrsrsr": [(1, 2, 3), (3, 4, 5)],
    "srsrsrs": [(0, 1, 2), (2, 3, 4), (4, 5, 6)],
    "prs": [],
}
NAMES = {
    "s": ["sleep", "Sleep2", "rest", "home_cage", "sleep box", "nap 1"],
    "r": ["run", "task", "MazeEpoch", "wake", "wake_square", "W-track 2"],
    "p": ["prerun", "postrun", "probe", "test 1"],
}
MEANINGLESS = ["", "A", "box", "epoch 7", "recording1", "día"]


def found(recording):
    return [[(t.start, t.stop) for t in task.epochs.values()] for task in recording.tasks]


def assert_day(recording, plan, triples, tolerance=0.0, **clock):
    bounds = bounds_of(plan, **clock)
    expected = [[bounds[row] for row in triple] for triple in triples]
    assert len(found(recording)) == len(expected), recording.warnings
    np.testing.assert_allclose(found(recording), expected, rtol=0, atol=tolerance)


def flags_in(text):
    offers = re.findall(r"--pre \S+ --task \S+ --post \S+", text)
    return [dict(zip(("pre", "task", "post"), shlex.split(o)[1::2], strict=True)) for o in offers]


@st.composite
def relabelled_days(draw):
    plan = draw(st.sampled_from(list(DAYS)))
    options = {
        "stages": draw(st.sampled_from([None, "all", "nrem"])),
        "trials": draw(st.booleans()),
        "tracked": draw(st.sampled_from(["", "rp", "srp"])),
        "column": draw(st.sampled_from(["tags", "paradigm"])),
        "start": draw(st.sampled_from([0.0, 1623456789.123])),
        "gap": draw(st.sampled_from([0.0, 30.0])),
    }
    # A false label can be found out only where something else shows both sleep and waking.
    checkable = options["stages"] == "all" or options["tracked"] == "srp"
    lies = [*NAMES["s"], *NAMES["r"], *NAMES["p"], "pre", "post"] if checkable else []
    labels = [draw(st.sampled_from(NAMES[kind] * 2 + MEANINGLESS + lies)) for kind in plan]
    labels = draw(st.permutations(labels)) if checkable else labels
    # Likewise, a run without a row leaves a trace only in the tracking.
    optional = [row for row, kind in enumerate(plan) if kind == "s" or options["tracked"]]
    dropped = draw(st.sets(st.sampled_from(optional)))
    rows = draw(st.permutations([row for row in range(len(plan)) if row not in dropped]))
    return plan, draw(st.sampled_from([labels, labels, None])), {**options, "rows": rows}


@settings(max_examples=100)
@given(relabelled_days())
def test_any_labels_give_the_right_day_or_a_question(case):
    plan, labels, options = case
    recording = read_nwb(day_file(plan, labels, **options))
    if recording.tasks:
        assert_day(recording, plan, DAYS[plan], 5.0, start=options["start"], gap=options["gap"])
    elif DAYS[plan]:
        assert len(recording.epochs) < 3
        assert flags_in(" ".join(recording.warnings)), recording.warnings


@pytest.mark.parametrize("plan", DAYS)
@pytest.mark.parametrize(
    "evidence",
    [
        {"stages": "all"},
        {"stages": "nrem", "trials": True},
        {"tracked": "srp"},
        {"stages": "all", "tracked": "rp", "rows": []},
    ],
    ids=str,
)
def test_a_day_without_labels_is_found(plan, evidence):
    assert_day(read_nwb(day_file(plan, **evidence)), plan, DAYS[plan])


@pytest.mark.parametrize(
    ("plan", "labels", "evidence", "triples"),
    [
        ("srsrs", "sleep1,run1,sleep2,run2,sleep3", {}, DAYS["srsrs"]),
        ("srsrs", "01_s1,02_r1,03_s2,04_r2,05_s3", {}, DAYS["srsrs"]),
        ("srsrs", "pre,task,post,task,post", {}, DAYS["srsrs"]),
        ("srssrs", "pre,run1,post sleep,pre sleep,run2,post", {}, [(0, 1, 2), (3, 4, 5)]),
        ("psrsp", "prerun,sleep,run,sleep,postrun", {}, [(1, 2, 3)]),
        ("psrsp", "pre,sleep,task,sleep,post", {}, [(1, 2, 3)]),
        ("psrsp", "presleep,a,run,b,postsleep", {"stages": "all"}, [(1, 2, 3)]),
        ("sprps", "a,pre,task,post,b", {"stages": "all"}, [(0, 2, 4)]),
        ("sprps", "rest,sleep,maze,sleep,rest", {"tracked": "srp"}, [(0, 2, 4)]),
        ("prp", "pre,task,post", {"tracked": "rp"}, []),
        ("ssrss", "BaselinePre,PreStim,Maze,PostStim,BaselinePost", {"stages": "all"}, [(0, 2, 4)]),
    ],
)
def test_labels_are_weighed_against_the_evidence(plan, labels, evidence, triples):
    assert_day(read_nwb(day_file(plan, labels.split(","), **evidence)), plan, triples)


def test_the_reason_and_the_unused_epochs_are_stated():
    labels = ["prerun", "home", "B", "home", "postrun"]
    recording = read_nwb(day_file("psrsp", labels, stages="all", trials=True))
    assert recording.origins["epochs"] == recording.tasks[0].reason
    assert "task: intervals/epochs:tags=B, no NREM, trials" in recording.origins["epochs"]
    [warning] = recording.warnings
    assert "'prerun' (0-100 s), 'postrun' (1200-1300 s): awake, not a task" in warning


def test_sleep_is_the_time_between_labelled_mazes():
    file = day_file("srsr", ["", "EightMaze", "", "OpenField_Old"], rows=[1, 3], stages="all")
    assert_day(read_nwb(file), "srsr", [(0, 1, 2)])


@pytest.mark.parametrize("rows", [[(0, 1100)], [(0, 500), (500, 1100)]])
@pytest.mark.parametrize("evidence", [{"trials": True}, {"tracked": "r"}], ids=str)
def test_epochs_that_are_only_files_are_divided(rows, evidence):
    file = day_file("srs", rows=[], stages="all", **evidence)
    file.epochs = table("epochs", rows)
    assert_day(read_nwb(file), "srs", [(0, 1, 2)])


@pytest.mark.parametrize("slept", [[], [0, 4]])
def test_a_still_rest_without_scored_nrem_divides_two_runs(slept):
    file, bounds = day_file("srsrs", tracked="srp"), bounds_of("srsrs")
    rows = {bounds[1]: "wake", bounds[3]: "wake"} | {bounds[row]: "nrem" for row in slept}
    file.add_time_intervals(table("sleep_stages", rows, stage=list(rows.values())))
    assert_day(read_nwb(file), "srsrs", DAYS["srsrs"])


@pytest.mark.parametrize("labels", [None, ["rest", "maze", "rest"]])
def test_tables_of_bouts_are_not_taken_for_epochs(labels):
    file = day_file("srs", labels)
    file.add_time_intervals(table("running", [(5, 30), (410, 500), (520, 690), (720, 760)]))
    stages = ["nrem", "wake", "nrem"]
    file.add_time_intervals(table("sleep", bounds_of("srs"), stage=stages))
    assert_day(read_nwb(file), "srs", DAYS["srs"])


def test_a_table_for_each_kind_of_epoch_gives_the_day():
    file, bounds = day_file("srsrs", rows=[]), bounds_of("srsrs")
    file.add_time_intervals(table("sleep", bounds[::2]))
    file.add_time_intervals(table("maze", bounds[1::2]))
    assert_day(read_nwb(file), "srsrs", DAYS["srsrs"])


def test_ripples_tell_a_rest():
    file = day_file("srs", trials=True)
    peaks = np.r_[10:390:4, 710:1090:4]
    file.add_time_intervals(table("ripples", np.c_[peaks, peaks + 0.05], peak_time=peaks + 0.02))
    assert_day(read_nwb(file), "srs", [(0, 1, 2)])


@pytest.mark.parametrize(
    ("name", "is_sure"), [("Haight", True), ("Home", False), ("rest choice", False)]
)
def test_what_lies_between_numbered_sleeps_is_the_task_or_a_question(name, is_sure):
    file = day_file("srsrsr", ["01", "02", "03", "04", "05", "06"])
    module = file.create_processing_module(name="tasks", description="Tasks.")
    for row, (called, epochs) in enumerate([("Sleep", [1, 3, 5]), (name, [2, 4])]):
        tasks = DynamicTable(name=f"task_{row}", description="A task.")
        tasks.add_column(name="task_name", description="Its name.")
        tasks.add_column(name="task_epochs", description="Its epochs.")
        tasks.add_row(task_name=called, task_epochs=epochs)
        module.add(tasks)
    day = read_nwb(file).day
    starts = [task.task.start for task in (day.tasks if is_sure else day.candidates)]
    assert starts == [bounds_of("srsrsr")[row][0] for row in (1, 3)]


@pytest.mark.parametrize("first", [0, 1])
def test_a_table_of_tasks_names_the_epochs(first):
    file, tasks = day_file("srsrs"), DynamicTable(name="tasks", description="Tasks.")
    tasks.add_column(name="task_name", description="Its name.")
    tasks.add_column(name="task_epochs", description="Its epochs.", index=True)
    tasks.add_row(task_name="sleep", task_epochs=[first, first + 2, first + 4])
    tasks.add_row(task_name="alternation", task_epochs=[first + 1, first + 3])
    file.create_processing_module(name="tasks", description="Tasks.").add(tasks)
    assert_day(read_nwb(file), "srsrs", DAYS["srsrs"])


@pytest.mark.parametrize(
    ("plan", "labels", "evidence", "right"),
    [
        ("srs", None, {"trials": True}, (0, 1, 2)),
        ("srrs", "sleep,maze 1,maze 2,sleep", {"stages": "all"}, (0, 2, 3)),
        ("srss", "sleep,run,sleep,sleep", {}, (0, 1, 3)),
        ("prs", "nap,run,sleep", {"stages": "nrem"}, (0, 1, 2)),
        ("srsrs", "rest,wake,,run,rest", {"rows": [0, 1, 3, 4]}, (0, 3, 4)),
        ("sprs", "sleep,prerun,run,sleep", {}, (0, 2, 3)),
    ],
)
def test_each_candidate_can_be_pasted_on_a_unix_clock(plan, labels, evidence, right):
    start = 1623456789.1234567
    file = day_file(plan, labels and labels.split(","), start=start, **evidence)
    recording = read_nwb(file)
    assert not recording.tasks
    assert "in doubt" in recording.day.obstacle
    [question] = recording.warnings
    assert "e+09" not in question
    answers = [read_nwb(file, **flags) for flags in flags_in(question)]
    assert not any(answer.warnings for answer in answers)
    assert [[bounds_of(plan, start)[row] for row in right]] in list(map(found, answers))


@pytest.mark.parametrize(
    ("plan", "labels"), [("prs", "post,task,pre"), ("psrsp", "a,pre,b,post,task")]
)
def test_misplaced_tags_do_not_make_a_day(plan, labels):
    recording = read_nwb(day_file(plan, labels.split(","), tracked="srp"))
    assert_day(recording, plan, DAYS[plan])


def test_a_home_cage_has_no_task():
    recording = read_nwb(day_file("srs", rows=[], stages="all"))
    assert "has no task" in recording.day.obstacle
    assert not recording.epochs


def test_waking_bouts_of_a_filmed_home_cage_are_not_taken_for_tasks():
    recording = read_nwb(day_file("srsrs", rows=[], stages="all", tracked="srp"))
    assert not recording.tasks
    assert len(recording.day.candidates) == 2


@pytest.mark.parametrize(
    ("flags", "triples"),
    [
        ({"task": "wake"}, [(0, 1, 2), (2, 3, 4)]),
        ({"task": "wake", "pre": "sleep", "post": "sleep"}, [(0, 1, 2), (2, 3, 4)]),
        ({"task": "wake", "pre": "0:400"}, [(0, 1, 2)]),
        ({"task": "1100:1400"}, [(2, 3, 4)]),
        ({"task": "1100:1400", "pre": "0:400"}, [(0, 3, 4)]),
        ({"task": "400:700", "pre": "sleep", "post": "sleep"}, [(0, 1, 2)]),
        ({"pre": "700:1100"}, [(2, 3, 4)]),
        ({"post": "700:1100"}, [(0, 1, 2)]),
    ],
    ids=str,
)
def test_flags_choose_among_the_runs(flags, triples):
    file = day_file("srsrs", ["sleep", "wake", "sleep", "wake", "sleep"])
    assert_day(read_nwb(file, **flags), "srsrs", triples)


def test_runs_are_merged_only_on_demand_and_with_a_warning():
    file = day_file("srsrs", ["s1", "wake", "sleep", "wake", "s3"])
    recording = read_nwb(file, pre="s1", task="wake", post="s3")
    assert recording.epochs["task"].to_list() == [[400, 700], [1100, 1400]]
    assert "The task joins 2 runs" in recording.warnings[0]
    assert "The task joins 2 runs" in read_nwb(file, task="400:700,1100:1400").warnings[-1]


@pytest.mark.parametrize(("nrem", "triples"), [(100, [(0, 1, 2)]), (20, [])])
def test_a_rest_with_a_quarter_of_nrem_is_a_sleep(nrem, triples):
    file, bouts = day_file("srs", trials=True), {(400, 700): "wake"}
    for start, stop in bounds_of("srs")[::2]:
        bouts |= {(start, stop - nrem): "wake", (stop - nrem, stop): "nrem"}
    file.add_time_intervals(table("states", bouts, stage=list(bouts.values())))
    assert_day(read_nwb(file), "srs", triples)


@pytest.mark.parametrize("text", ["", "9 s of NREM"])
def test_rewording_does_not_change_the_choice(text, monkeypatch):
    # Only NREM tells the two rests before the run apart.
    scored = day_file("ssrs", ["rest", "rest", "run", "rest"], tracked="sr")
    scored.add_time_intervals(table("states", [(500, 700), (1200, 1400)], stage=["nrem"] * 2))
    files = [scored, day_file("srs", trials=True)]
    before = list(map(read_nwb, files))
    assert_day(before[0], "ssrs", [(1, 2, 3)])
    assert before[1].day.candidates
    for name in ("_FACTS", "_QUESTIONS", "_UNUSED"):
        monkeypatch.setattr(wording, name, dict.fromkeys(getattr(wording, name), text))
    for old, new in zip(before, map(read_nwb, files), strict=True):
        assert new.warnings != old.warnings
        assert (new.epochs, found(new)) == (old.epochs, found(old))
        assert [t.epochs for t in new.day.candidates] == [t.epochs for t in old.day.candidates]


def test_a_task_knows_that_it_was_given_in_seconds(monkeypatch):
    file = day_file("srs", ["sleep", "run", "sleep"])
    times = {"pre": "0:400", "task": "400:700", "post": "700:1100"}
    assert not read_nwb(file).tasks[0].given_in_seconds
    assert not read_nwb(file, **times | {"task": "run"}).tasks[0].given_in_seconds
    assert Recording.from_neo(read_nwb(file, **times).to_neo()).tasks[0].given_in_seconds
    monkeypatch.setattr(periods, "IN_SECONDS", "reworded")
    assert read_nwb(file, **times).tasks[0].given_in_seconds


@pytest.mark.parametrize(
    ("origin", "detected"), [("detected by cofire 0.1.0", {"sleep_stages"}), ("imported", set())]
)
def test_detected_stages_without_nrem_do_not_deny_a_sleep(origin, detected):
    file = day_file("srs", ["sleep", "run", "sleep"])
    file.add_time_intervals(table("sleep_stages", [(0, 1100)], stage=["wake"], origin=[origin]))
    recording = read_nwb(file)
    assert recording.detected == detected
    assert_day(recording, "srs", [(0, 1, 2)] if detected else [])
