"""The flags that say how an imported table is read."""

import json

import numpy as np
import pytest

import cofire


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{time:.3f},{n % 3}\n" for n, time in enumerate(np.linspace(0, 20, 200)))
    (tmp_path / "spikes.csv").write_text(f"time (s),unit\n{rows}")
    (tmp_path / "codes.csv").write_text("brain_state,note\n2,a\n2,a\n3,a\n3,a\n1,a\n")
    (tmp_path / "epochs.csv").write_text("task,13:30:00,13:30:08\npost,13:30:08,13:30:20\n")
    return tmp_path


HYPNOGRAM = ("--sleep", "codes.csv", "--scoring-epoch", 4, "--stage-codes", "1=rem,2=wake,3=nrem")


def test_the_refusal_of_codes_names_the_flags_that_read_them(cli, folder):
    command = ("convert", "spikes.csv", "-o", "a.nwb", "--epochs", "epochs.csv")
    command += ("--clock-start", "13:30:00")
    refused = cli(*command, *HYPNOGRAM[:2])
    assert (refused.status, (folder / "a.nwb").exists()) == (2, False)
    assert all(flag in refused.err for flag in HYPNOGRAM[2::2])
    assert "did not use 'note'" in cli(*command, *HYPNOGRAM).err
    recording = cofire.read_nwb("a.nwb")
    assert recording.sleep_stages["nrem"].to_array().tolist() == [[8, 16]]
    assert recording.epochs["task"].to_array().tolist() == [[0, 8]]


@pytest.mark.parametrize("source", ["spikes.csv", "spikes.nwb"])
def test_run_gives_the_codes_to_the_table_alone(cli, folder, source):
    cofire.convert("spikes.csv", "spikes.nwb")
    only = ("--only", "population_coupling", "--verbose")
    done = cli("run", source, "-o", "out", *only, *HYPNOGRAM)
    assert done.status == 0
    assert "1 nrem, 1 rem, 1 wake bouts" in done.err
    assert "--stage-codes is not used" not in done.err + done.out


@pytest.mark.parametrize("flag", [HYPNOGRAM[2:4], HYPNOGRAM[4:], ("--clock-start", "13:30:00")])
def test_a_flag_without_its_table_is_refused(cli, folder, flag):
    done = cli("convert", "spikes.csv", "-o", "a.nwb", *flag)
    assert (done.status, f"{flag[0]} is for imported tables" in done.err) == (2, True)


def test_show_tells_how_a_source_would_be_read_and_writes_nothing(cli, folder):
    before = sorted(folder.iterdir())
    command = ("show", "spikes.csv", *HYPNOGRAM, "--columns", "label=1")
    shown = json.loads(cli(*command, "--json").out)["read_as"]["spikes"]
    assert [(unit["id"], unit["count"]) for unit in shown["units"]] == [(0, 67), (1, 67), (2, 66)]
    assert [[(x["role"], x["grounds"]) for x in table["columns"]] for table in shown["tables"]] == [
        [("spike time", "heading"), ("unit", "heading")],
        [("label", "given"), (None, None)],
    ]
    assert {row["name"]: row["stop"] for row in shown["annotations"]} == {
        "wake": 8,
        "nrem": 16,
        "rem": 20,
    }
    assert "column 2 'note': left out" in cli(*command).out
    assert sorted(folder.iterdir()) == before


def test_show_reads_a_lone_table_as_each_kind_that_fits(folder):
    (folder / "a.csv").write_text("start (min),stop,stage\n0,1,W\n1,3,N\n")
    shown = cofire.show("a.csv")
    assert (list(shown.read_as), list(shown.refused)) == (
        ["epochs", "sleep", "trials"],
        ["spikes", "ripples", "position"],
    )
    assert "column 2 'stop': end, by the header; unit min, by the header" in repr(shown)


def test_spikes_take_the_columns_and_the_clock(folder):
    (folder / "a.csv").write_text("7,13:30:01,4\n8,13:30:02.5,4\n")
    cofire.convert("a.csv", "a.nwb", columns="time=2,unit=3", clock_start="13:30:00")
    assert cofire.read_nwb("a.nwb").spikes.times.tolist() == [1, 2.5]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--epochs a.csv --sleep a.csv --columns stop=2", "epochs.stop or sleep.stop"),
        ("--epochs a.csv --columns sleep.stop=2", "which no given table has"),
        ("--epochs a.csv --clock-start 13:30:00", "--clock-start is for"),
        ("--epochs a.csv --time-unit 30Hz", "states another unit"),
        ("--units 1", "--units is for an NWB file"),
    ],
)
def test_a_flag_is_never_without_effect(cli, folder, flags, message):
    (folder / "a.csv").write_text("start (s),stop,stage\n0,1,W\n")
    done = cli("show", "spikes.csv", *flags.split())
    assert (done.status, message in done.err) == (2, True)


def test_the_columns_of_trials_and_position(folder):
    (folder / "a.csv").write_text("a,b,c\n7,1,3\n8,4,6\n")
    named = "start=b,stop=c,position.time=c,x=b,y=a"
    shown = cofire.show("spikes.csv", trials="a.csv", position="a.csv", columns=named)
    rows = shown.read_as["spikes"]["annotations"]
    assert [(row["kind"], row["start"], row["stop"]) for row in rows] == [
        ("trials", 1, 6),
        ("position", 3, 6),
    ]
