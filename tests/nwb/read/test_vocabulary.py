"""A label means the same in an imported table and in an NWB file."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynwb import NWBFile

import cofire
from cofire.pipeline.configuration.request import Annotation
from cofire.pipeline.recording.annotation import annotated
from cofire_converters import ConversionError, read_epochs, read_sleep_stages
from ndx_cofire.annotations import add_epochs, interval_table
from ndx_cofire.vocabulary import EpochMeaning, epoch_meaning, sleep_stage

STAGES = {
    "nrem": "NREM,Non-REM,SWS,SWS2,slow wave sleep,NREMstate,N,N1,N2,N3,N4,NR,Sleep stage N2,"
    "NREM stage 3,deep sleep,quiet sleep,QS,sleep_sws,NREM episodes",
    "rem": "REM,R,PS,REM sleep,REMstate,paradoxical sleep,Sleep stage R,phasic REM,active sleep",
    "wake": "W,Wake,Awake,waking,wakefulness,WAKEstate,quiet wake,ActiveWake,QW,AW,QWake",
}
EPOCHS = {
    "pre": "pre,PREEpoch,pre sleep,sleep_pre,sleep1,Rest 1,prerun,prerecord,before,sleep,home cage,"
    "pre-task sleep,asleep,PreSleep1",
    "task": "task,MazeEpoch,run1,Linear Track,explore,exploring,training,open field,W-track 2,"
    "EightMaze,behaviour",
    "post": "post,POSTEpoch,sleep after,sleep2,rest2,postrun,postrecord,post-task rest,sleep3,nap",
}


def pairs(labels):
    return [(key, label) for key, text in labels.items() for label in text.split(",")]


def bounds(labels):
    return [[10.0 * row, 10.0 * row + 10] for row in range(len(labels))]


def nwb(labels=(), name="epochs"):
    file = NWBFile("A session.", "id", datetime(2020, 1, 1, tzinfo=UTC))
    file.add_unit(spike_times=[0.1, 0.3, 15.2, 29.9])
    if labels and name == "epochs":
        file.epochs = interval_table(name, "Epochs.", bounds(labels), tags=labels)
    elif labels:
        columns = {"label": ("A label.", labels)}
        file.add_time_intervals(interval_table(name, "Bouts.", bounds(labels), columns))
    return file


def csv(folder, labels):
    rows = [f"{a},{b},{label}\n" for (a, b), label in zip(bounds(labels), labels, strict=True)]
    (folder / "table.csv").write_text("start,stop,label\n" + "".join(rows))
    return folder / "table.csv"


def listed(periods):
    return {name: period.to_list() for name, period in periods.items()}


@pytest.mark.parametrize(("stage", "label"), pairs(STAGES))
def test_both_routes_give_the_same_stage(tmp_path, stage, label):
    labels = list(({"wake": "W", "nrem": "NR", "rem": "R"} | {stage: label}).values())
    assert read_sleep_stages(csv(tmp_path, labels))[1] == ["wake", "nrem", "rem"]
    recording = cofire.read_nwb(nwb(labels, "states"))
    expected = {"wake": [[0, 10]], "nrem": [[10, 20]], "rem": [[20, 30]]}
    assert listed(recording.sleep_stages) == expected
    assert not recording.warnings


@pytest.mark.parametrize(("epoch", "label"), pairs(EPOCHS))
def test_both_routes_give_the_same_epoch(tmp_path, epoch, label):
    labels = list(({name: name for name in EPOCHS} | {epoch: label}).values())
    table, converted, bare = csv(tmp_path, labels), nwb(), nwb()
    add_epochs(converted, read_epochs(table), "imported")
    in_memory, _ = annotated(cofire.read_nwb(bare), bare, Annotation(epochs=table, detect=False))
    expected = {"pre": [[0, 10]], "task": [[10, 20]], "post": [[20, 30]]}
    for recording in (cofire.read_nwb(nwb(labels)), cofire.read_nwb(converted), in_memory):
        assert listed(recording.epochs) == expected


@pytest.mark.parametrize("label", ["drowsy", "pre-REM", "非REM", "sleep", "5"])
def test_both_routes_report_an_unknown_stage(tmp_path, label):
    labels = ["W", "N2", label, "artifact"]
    with pytest.raises(ConversionError, match=f"'{label}' is no known stage"):
        read_sleep_stages(csv(tmp_path, labels))
    recording = cofire.read_nwb(nwb(labels, "hypnogram"))
    assert listed(recording.sleep_stages) == {"nrem": [[10, 20]], "wake": [[0, 10]]}
    [warning] = recording.warnings
    assert f"(10 s) are not used, as their labels are no known sleep stage: '{label}'." in warning


@pytest.mark.parametrize("labels", [["a", "b"], [1, 2]])
def test_a_hypnogram_that_gives_no_stage_is_reported(labels):
    [warning] = cofire.read_nwb(nwb(labels, "SleepStates")).warnings
    assert "intervals/SleepStates is not used" in warning


def test_initials_alone_are_not_taken_for_sleep():
    assert not cofire.read_nwb(nwb(["L", "R"], "states")).sleep_stages
    file = nwb(["NR", "R"], "states")
    recording = cofire.read_nwb(file)
    assert not recording.sleep_stages
    assert "--sleep-table intervals/states" in recording.warnings[0]
    assert list(cofire.read_nwb(file, sleep_table="intervals/states").sleep_stages) == [
        "nrem",
        "rem",
    ]


def test_an_unknown_epoch_is_reported_unless_it_is_chosen():
    file = nwb(["pre", "maze", "box B"])
    [warning] = cofire.read_nwb(file).warnings
    assert "not understood, so their time is in no epoch: 'box B'" in warning
    assert not cofire.read_nwb(file, post="box B").warnings


def test_a_meaning_says_no_more_than_its_label():
    assert epoch_meaning("sleep2") == EpochMeaning("rest", None)
    assert epoch_meaning("prerun") == EpochMeaning(None, "pre")
    assert epoch_meaning("post-run sleep") == EpochMeaning("rest", "post")
    assert epoch_meaning("run2") == EpochMeaning("task", None)
    assert epoch_meaning("pressure") == EpochMeaning(None, None)


@given(st.sampled_from(pairs(STAGES) + pairs(EPOCHS)), st.sampled_from(["", " ", "_", "-"]))
def test_case_and_separators_make_no_difference(pair, separator):
    label = pair[1]
    other = label.swapcase().replace(" ", separator) + separator
    assert (sleep_stage(other), epoch_meaning(other)) == (sleep_stage(label), epoch_meaning(label))
