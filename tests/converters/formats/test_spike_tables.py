"""Every line and column of a table of spikes is used, reported or refused."""

import re

import numpy as np
import openpyxl
import pytest
from mat_files import VERSIONS, write_mat

from cofire_converters import ConversionError, convert, detect_format
from cofire_converters.formats import table
from cofire_converters.metadata import load_metadata
from cofire_converters.text import grid
from cofire_converters.text.reading import named_columns

TRAINS = [[0.11, 0.32, 0.58, 2.5], [0.25, 0.47]]
SPIKES = np.array(sorted((time, unit) for unit, x in enumerate(TRAINS, 4) for time in x))


def read(path, **metadata):
    return table.read(path, load_metadata(metadata))


def trains(session):
    return [unit.times.tolist() for unit in session.units]


@pytest.fixture
def text(tmp_path):
    def read_text(content, **metadata):
        (tmp_path / "a.csv").write_text(content, "utf-8")
        return read(tmp_path / "a.csv", **metadata)

    return read_text


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("id,spike_times,spike_clusters\n0,0.5,4\n1,1.5,7\n2,2.5,4\n", "'id' only numbers"),
        (",t,unit\n9,0.5,4\n2,1.5,7\n5,2.5,4\n", "column 1 only numbers"),
        ("0,0.5,4\n1,1.5,7\n2,2.5,4\n", "column 1 only numbers"),
        ('"time" "unit"\n"1" 0.5 4\n"2" 1.5 7\n"3" 2.5 4\n', "column 1 only numbers"),
        ("0,1\n0.5,4\n1.5,7\n2.5,4\n", "line 1 is taken as a header"),
        (",0,1\n0,4,0.5\n1,7,1.5\n2,4,2.5\n", "line 1 is taken as a header"),
        ("Spike times\n0.5 4\n1.5 7\n2.5 4\n", "'Spike times', is taken as a title"),
        ("Rat,20\ntime,unit\n0.5,4\n1.5,7\n2.5,4\n", "'Rat,20', is taken as a title"),
        ("time,unit\n0.5,4\n#0.9,4\n1.5,7\n2.5,4\n", "1 commented-out rows, the first on line 3"),
        ("time,unit,amp,area\n0.5,4,9,CA1\n1.5,7,8,PFC\n2.5,4,7,CA1\n", "not use 'amp'."),
        ("sample,time_s,unit\n5,0.5,4\n15,1.5,7\n25,2.5,4\n", "did not use 'sample'"),
        ("spike,unit,t,burst\n1,4,0.5,no\n1,7,1.5,no\n2,4,2.5,yes\n", "not use 'spike', 'burst'"),
        ("Zeit,Zelle\n0.5,4\n1.5,7\n2.5,4\n", "'Zeit' is taken as the time"),
        ("time,unit\n00:00:00.5,4\n00:00:01.5,7\n00:00:02.5,4\n", "read as time elapsed"),
        ("# times in ms\n500,4\n1500,7\n2500,4\n", ""),
        ("time,unit,neuron\n500,ms,4\n1500,ms,7\n2500,ms,4\n", ""),
        ("spike time (ms) unit id\n500 4\n1500 7\n2500 4\n", ""),
        ("time (2 kHz),unit\n1000,4\n3000,7\n5000,4\n", ""),
        ("| time_s | unit |\n|---|---|\n| 0.5 | 4 |\n| 1.5 | 7 |\n| 2.5 | 4 |\n", ""),
    ],
)
def test_what_is_not_a_spike_is_told(text, content, told):
    session = text(content)
    assert [unit.id for unit in session.units] == [4, 7]
    assert trains(session) == [[0.5, 2.5], [1.5]]
    assert told in " ".join(session.notices)


@pytest.mark.parametrize("name", ["probe", "shank_id", "TetrodeNo", "channel", "brain region"])
def test_a_column_that_tells_units_apart_is_used(text, name):
    session = text(f"time,cluster,{name}\n0.1,1,A\n0.2,1,B\n0.3,2,A\n0.4,1,A\n")
    assert [(unit.group, unit.columns["cluster"]) for unit in session.units] == [
        ("A", 1),
        ("A", 2),
        ("B", 1),
    ]
    assert trains(session) == [[0.1, 0.4], [0.3], [0.2]]


def test_each_unit_keeps_its_region(text):
    session = text("time,unit,region\n0.1,1,CA1\n0.2,2,PFC\n0.3,1,CA1\n")
    assert [unit.columns["location"] for unit in session.units] == ["CA1", "PFC"]


def test_probe_and_shank_together(text):
    session = text("shank,probe,time,unit\n1,A,0.1,1\n2,A,0.2,1\n1,B,0.3,1\n")
    assert [unit.group for unit in session.units] == ["A-1", "A-2", "B-1"]


def test_both_readings_of_an_unknown_column_can_be_pasted(text):
    content = "time,unit,implant\n0.1,1,L\n0.2,1,R\n0.3,1,L\n"
    with pytest.raises(ConversionError, match="'implant' changes within a unit") as refusal:
        text(content)
    flags = re.findall(r"--columns (\S+)[;.]", str(refusal.value))
    split, merged = ({"table": named_columns(flag, ["spikes"])["spikes"]} for flag in flags)
    assert trains(text(content, **split)) == [[0.1, 0.3], [0.2]]
    assert trains(text(content, **merged)) == [[0.1, 0.2, 0.3]]


def test_a_column_that_describes_time_is_only_reported(text):
    rows = "".join(f"{n}.5,{n % 2},{'light' if n < 10 else 'dark'}\n" for n in range(20))
    session = text(f"time,unit,room\n{rows}")
    assert len(session.units) == 2
    assert "did not use 'room'" in session.notices[-1]


def test_columns_can_be_chosen_by_number(text):
    assert trains(text("9,4,0.5\n8,7,1.5\n", table={"time": 3, "unit": 2})) == [[0.5], [1.5]]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("unit,time\n#1,0.11\n#2,0.25\n#1,0.32\nb,0.4\n", ["#1", "#2", "b"]),
        ("#a,0.1\n#b,0.2\n", ["#a", "#b"]),
        ("time,unit\n0.1,cell #a\n0.2,cell #b\n", ["cell #a", "cell #b"]),
        ("time,unit\n0.1,1_1\n0.2,11_1\n", ["1_1", "11_1"]),
    ],
)
def test_names_stay_whole(text, content, names):
    assert [unit.columns["source_name"] for unit in text(content).units] == names


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time (ms),unit\n,TT1a\n120.5,TT1a\n480.25,TT2b\n", "line 2: the spike time is missing"),
        ("NaN,c\n0.5,a\n0.7,b\n", "line 1: .* is missing"),
        ("0.5,1\ntime,unit\n0.7,2\n", "line 2: .* is not a number"),
        ("0,1\n0.5,1\n0.7,2\n", "line 1: 0,1 may be a row of data, or the header"),
        ("unit,time\n#a,0.1\nb,0.2\n", "line 2: .* may be a comment, or a row"),
        ("unit,time\na,0.1\nb,0.2\nTotal,0.3\n", "line 4: this row sums up"),
        ("time,unit\n0,5,3\n1,7,4\n", "has 2 names, but line 2 has 3 values"),
        ("time (days),unit\n1.5,1\n", "'days', which is no known unit"),
        ("time_bins,unit\n1.5,1\n", "'bins', which is no known unit"),
        ("Spikes (ms)\nt,unit\n1.5,1\n", "line 1: .* may be in ms or in s"),
        ("time,timestamp,unit\n1.5,9.5,1\n2.5,9.7,1\n", "the time may be 'time' .* or 'timestamp'"),
        ("time,cluster,channel\n0.5,17,3\n0.6,17,4\n0.7,9,1\n", "'channel' changes within"),
        ("trial,time,unit\n1,.1,1\n1,.5,1\n2,.2,1\n2,.6,1\n", "the times may start anew"),
        ("time,unit,rat\n.1,1,a\n.2,1,b\n", "several recordings"),
        (",time\n0,0.5\n1,0.7\n", "for a file per unit, give their folder"),
        ("time,amplitude\n0.5,30\n0.7,40\n", "expected 2 values"),
        ("1.5,2.5\n3.5,4.5\n", "each column may be a unit's spike times, or each row one event"),
        ("a b\n0.1 0.2\n0.3 0.4\n0.5\n", "line 4: expected 2 values"),
        ("a (ms),b\n100.5,0.2\n300,0.4\n500,\n", "'b' states no unit"),
    ],
)
def test_refusals(text, content, message):
    with pytest.raises(ConversionError, match=f"a.csv.*{message}"):
        text(content)


@pytest.mark.parametrize(
    "content",
    [
        "sig01a\tsig02a\n0.11\t0.25\n0.32\t0.47\n0.58\t\n2.5\n",
        "a (ms);b (ms);notes\n110;250;ok\n320;470;ok\n580;NaN;ok\n2500;NaN;ok\n",
        "0.11 0.25\n0.32 0.47\n0.58 0\n2.5 0\n",
        "4,5\n0.11,0.25\n0.32,0.47\n0.58,\n2.5,\n",
        "a,0.11,0.32,0.58,2.5\nb,0.25,0.47\n",
        'unit,spike_times\n4,"[0.11, 0.32, 0.58, 2.5]"\n5,"[0.25, 0.47]"\n',
    ],
)
def test_a_column_or_a_row_for_each_unit(text, content):
    assert trains(text(content)) == TRAINS


@pytest.mark.parametrize("ending", [".txt", ".npy"])
def test_a_file_for_each_unit(tmp_path, written, ending):
    save = np.savetxt if ending == ".txt" else np.save
    for name, times in (
        ("unit10", TRAINS[1]),
        ("unit2", TRAINS[0]),
        ("unit11", []),
        ("ripples", [1.5]),
    ):
        save(tmp_path / f"{name}{ending}", times)
    (tmp_path / "README.txt").write_text("Sorted in May.\n")
    assert detect_format(tmp_path) == "table"
    file = written(tmp_path)
    assert file.units["source_name"][:].tolist() == ["unit2", "unit10", "unit11"]
    assert [train.tolist() for train in file.units["spike_times"][:]] == [*TRAINS, []]
    assert f"README.txt, ripples{ending}" in file.notes


def test_a_bad_file_among_units_is_not_passed_over(tmp_path):
    for name, content in (("u1", "0.5\n0.7\n"), ("u2", "0.1\n0.2\n"), ("u3", "0,5\n0,7\n")):
        (tmp_path / f"{name}.txt").write_text(content)
    with pytest.raises(ConversionError, match=r"u3\.txt: is named like the units"):
        convert(tmp_path)


def test_files_that_are_columns_are_not_taken_for_units(tmp_path):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "times.npy", np.sort(rng.random(50)))
    np.save(tmp_path / "clusters.npy", rng.integers(3, size=50))
    with pytest.raises(ConversionError, match="may give the unit of each spike"):
        convert(tmp_path)
    (tmp_path / "clusters.npy").unlink()
    np.save(tmp_path / "heights.npy", rng.random(50))
    assert "Did not use heights.npy." in read(tmp_path).notices


def test_a_title_in_a_fixed_format_is_told(samples):
    file = samples.pfc6() / "201229_CellType.dat"
    file.write_text(f"Rat 20, day 3\n{file.read_text()}")
    assert "'Rat 20, day 3', is taken as a title" in convert(file.parent).nwbfile.notes
    file.write_text("2.O\n0.0\n1.0\n")
    with pytest.raises(ConversionError, match="line 1: "):
        convert(file.parent)


def test_a_folder_of_other_tables_is_no_recording(tmp_path):
    for name in ("rat1.csv", "rat2.csv"):
        (tmp_path / name).write_text("time,unit\n0.5,1\n0.7,2\n")
    with pytest.raises(ConversionError, match="no spikes in a format"):
        convert(tmp_path)


def test_numpy_files(tmp_path):
    named = np.rec.fromarrays(SPIKES.T[::-1], names="cluster,time")
    padded = [TRAINS[0], [*TRAINS[1], np.nan, np.nan]]
    for array in (SPIKES, SPIKES.T, SPIKES[:, ::-1], named, padded):
        np.save(tmp_path / "a.npy", array)
        assert trains(read(tmp_path / "a.npy")) == TRAINS
    for arrays in (
        {"times": SPIKES[:, 0], "units": SPIKES[:, 1]},
        dict(zip(("u1", "u2"), TRAINS, strict=True)),
    ):
        np.savez(tmp_path / "a.npz", fs=3e4, **arrays)
        session = read(tmp_path / "a.npz")
        assert trains(session) == TRAINS
        assert "a.npz: did not use fs." in session.notices


def test_pickled_arrays_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.save(tmp_path / "a.npy", np.array([Trap()]))
    np.savez(tmp_path / "a.npz", np.array([Trap()]))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(ConversionError, match="pickled objects are never loaded"):
            convert(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("version", VERSIONS)
def test_matlab_files(tmp_path, version):
    content = {
        "matrix": SPIKES,
        "pairs": {"spike_times": SPIKES[:, :1], "clu": SPIKES[:, 1:]},
        "cells": [np.array([train]) for train in TRAINS],
    }
    path = tmp_path / "a.mat"
    write_mat(path, content, version)
    for part in content:
        assert trains(read(path, table={"part": part})) == TRAINS


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    for number, train in enumerate(TRAINS, 1):
        sheet = book.create_sheet(f"Unit {number}")
        for cell in ["time (ms)", *(round(1000 * time) for time in train)]:
            sheet.append([cell])
    book.save(path := tmp_path / "a.xlsx")
    assert trains(read(path)) == TRAINS

    for name in ("day1", "day2"):
        sheet = book.create_sheet(name)
        for row in [["time", "unit"], *SPIKES.tolist(), [None, 4]][: 7 + (name == "day2")]:
            sheet.append(row)
    book.save(path)
    with pytest.raises(ConversionError, match="could be in any of day1, day2"):
        read(path)
    assert trains(read(path, table={"part": "day1"})) == TRAINS
    with pytest.raises(ConversionError, match="sheet 'day2', line 8: the spike time is missing"):
        read(path, table={"part": "day2"})


@pytest.mark.parametrize("row", ['{},"u {}"', '"{}",#{}', "{} \t{}", "{};{};", "u{1},{0}"])
def test_blocks_of_lines_give_what_single_lines_give(text, monkeypatch, row):
    rng = np.random.default_rng(0)
    lines = [row.format(n + 0.5, rng.integers(3)) for n in range(300)]
    for at, odd in zip(rng.choice(300, 4), ["", "# a note", "% 1", "  "], strict=True):
        lines.insert(at, odd)
    monkeypatch.setattr(grid, "_BLOCK", 100)
    quick = trains(text("\n".join(lines)))
    assert sum(map(len, quick)) == 300
    with pytest.raises(ConversionError, match="line 305: "):
        text("\n".join([*lines, row.format("x", 1)]))
    monkeypatch.setattr(grid, "_regular_columns", lambda *_: None)
    assert trains(text("\n".join(lines))) == quick


def test_a_format_with_its_own_unit_refuses_another_in_the_header(samples):
    file = samples.pfc6() / "201229_WakeEpoch.dat"
    file.write_text("start (s)\tend (s)\n1.0\t2.0\n")
    with pytest.raises(ConversionError, match="the header gives the start in s"):
        convert(file.parent)
