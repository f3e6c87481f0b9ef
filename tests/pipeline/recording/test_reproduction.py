"""The report's command is run as printed, and must give the run's results."""

import html
import re
import shlex
from dataclasses import replace

import pytest

import cofire
from cofire import Intervals
from ndx_cofire.annotations import interval_table

QUICK = {"only": "population_coupling", "config": {"min_epoch_duration": 20}}
PIECES = [[100 + 1 / 3, 130.0], [130.0, 150.0], [160.1, 190.0]]


@pytest.fixture(scope="module")
def recording():
    return cofire.simulate_assembly(n_units=6, duration=100).recording


@pytest.fixture
def path(recording, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "cofire.report.page.pictures", lambda panels, *_: {key: [] for key in panels}
    )
    nwbfile = cofire.recording_to_nwb(recording)
    nwbfile.add_time_intervals(interval_table("my laps", "Laps.", PIECES))
    stages = {"stage": ("The stage.", ["NR", "NR"])}
    nwbfile.add_time_intervals(interval_table("second", "Bouts.", [[5, 70], [210, 280]], stages))
    cofire.write_nwb(nwbfile, tmp_path / "-rat's $day 1.nwb")
    return tmp_path / "-rat's $day 1.nwb"


def page_of(path):
    return cofire.write_report(path, "page.html", overwrite=True).read_text()


def assert_repeats(cli, path):
    page = page_of(path)
    assert "will not give the same" not in page
    command, *config = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL))
    (path.parent / "cofire.toml").write_text("".join(config))
    assert cli(*shlex.split(command)[1:]).status == 0
    first, again = (
        cofire.read_results(path, name) for name in ("default", cofire.list_runs(path)[-1])
    )
    assert first["population_coupling"].to_dict() == again["population_coupling"].to_dict()
    assert first.settings["config"] == again.settings["config"]
    for key in ("epochs", "windows", "unit_ids", "sleep_seconds", "n_ripples"):
        assert first.recording[key] == again.recording[key]


def test_choices_made_in_python_are_repeated_more_than_once(cli, path):
    choices = {"task": PIECES, "early": PIECES[:2], "units": [5, 1, 2, 3], "sleep_table": "second"}
    cofire.write_results(cofire.analyze(cofire.read_nwb(path, **choices), seed=3, **QUICK), path)
    assert_repeats(cli, path)
    assert_repeats(cli, path)
    assert cofire.list_runs(path) == ["default", "repeat", "repeat2"]


@pytest.mark.parametrize("output", [None, "companion.nwb"])
def test_tables_of_the_source_are_repeated(cli, path, output):
    done = cofire.analyze_file(path, output=output, task="my laps", sleep_table="second", **QUICK)
    assert_repeats(cli, done.path.absolute())


def test_epochs_that_were_replaced_since_are_spelled_out(cli, path):
    cofire.analyze_file(path, **QUICK)
    (path.parent / "epochs.csv").write_text("0,50,pre\n50,220,task\n220,300,post\n")
    cofire.annotate_file(path, epochs="epochs.csv", overwrite=True, detect=False)
    assert_repeats(cli, path)


@pytest.mark.parametrize("config", [{"preset": "none"}, {"skip": []}])
def test_a_preset_that_was_overruled_stays_so(cli, recording, path, config):
    other = path.with_name("preset.nwb")
    cofire.write_nwb(cofire.recording_to_nwb(replace(recording, preset="stdp")), other)
    cofire.analyze_file(other, only=QUICK["only"], config=config)
    assert_repeats(cli, other)


def test_what_no_flag_can_carry_is_admitted(path):
    edited = replace(cofire.read_nwb(path), sleep_stages={"nrem": Intervals([0, 90])}, ripples=None)
    cofire.write_results(cofire.analyze(edited, **QUICK), path, recording=edited)
    assert "sleep stages, ripples differ from those that the run used" in page_of(path)


def test_the_command_that_show_suggests_keeps_choices_made_in_python(cli, path):
    shown = cofire.show(path.name, task=Intervals(PIECES), units=[1, 2, 3, 5], pre="0:80")
    assert cli(*shlex.split(shown.command)[1:], "--only", QUICK["only"]).status == 0
    analysed = cofire.read_results(path).recording
    assert analysed["epochs"] == shown.results.recording["epochs"]
    assert analysed["epochs"]["task"] == Intervals(PIECES).to_list()
    assert analysed["unit_ids"] == [1, 2, 3, 5]


def test_annotate_and_show_name_a_run_whose_annotations_were_replaced(cli, path):
    cofire.analyze_file(path, **QUICK)
    cofire.analyze_file(path, name="own", pre="0:90", task="100:190", post="200:290", **QUICK)
    assert "other annotations" not in repr(cofire.show(path))
    (table := path.parent / "epochs.csv").write_text(
        "label,start,stop\npre,0,80\ntask,100,200\npost,200,300\n"
    )
    lines = cofire.annotate_file(path, epochs=table, overwrite=True, detect=False)
    [told] = [line for line in lines if "other annotations" in line]
    assert "'default'" in told
    assert "its epochs differ" in told
    assert "used other annotations" in " ".join(repr(cofire.show(path)).split())
    (table := path.parent / "ripples.csv").write_text("start,stop\n10,10.1\n")
    cofire.annotate_file(path, ripples=table, overwrite=True, detect=False)
    assert "its ripples differ" in cofire.show(path, name="own").results.warnings[0]


def test_a_suggested_command_takes_a_file_that_begins_with_a_dash(cli, path):
    cofire.analyze_file(path, **QUICK)
    assert cli(*shlex.split(cofire.show(path.name).command)[1:]).status == 0
