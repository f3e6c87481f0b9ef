"""A table is read in the shape that its file gives it, and as the user names its columns."""

import re
import shlex
from datetime import time, timedelta

import numpy as np
import openpyxl
import pytest
from mat_files import write_mat
from scipy.io import savemat

from cofire_converters import ConversionError, read_epochs, read_ripples, read_sleep_stages
from cofire_converters.formats import table
from cofire_converters.metadata import Metadata
from cofire_converters.text.reading import named_columns

EPOCHS = {"pre": [[0, 600]], "task": [[600, 1500]]}
BOUTS = [["wake", 0, 20], ["nrem", 20, 50], ["rem", 50, 60]]
TRAINS = [[0.5, 1.25, 4.5, 6.0], [0.75, 2.5], [0.25, 3.5, 3.75]]
TENS = {"scoring_epoch": 10}


def epochs(path, **options):
    return {tag: rows.tolist() for tag, rows in read_epochs(path, **options).items()}


def bouts(path, **options):
    rows, stages = read_sleep_stages(path, **options)
    return [[stage, *row] for stage, row in zip(stages, rows.tolist(), strict=True)]


def session(path, columns=None, **settings):
    named = named_columns(columns, ["spikes"])["spikes"]
    return table.read(path, Metadata({"table": named, **settings}))


def trains(path, **options):
    return [unit.times.tolist() for unit in session(path, **options).units]


def workbook(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path / "a.xlsx")
    return path / "a.xlsx"


def cells(rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for at in np.ndindex(array.shape):
        array[at] = rows[at[0]][at[1]]
    return array


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",Time (min),\nname,from,to\npre,0,10\ntask,10,25\n", {}),
        ("Minutes\nname,start,stop\npre,0,10\ntask,10,25\n", {}),
        (",Start,,End,\nname,ms,frame,ms,frame\npre,0,0,6e5,9\ntask,6e5,9,15e5,30\n", {}),
        ("pre sleep 0 600\ntask 600 1500\n", {}),
        ('name,start,stop,note\npre,0,600,"a\n""b"", 1,2"\ntask,600,1500,\n', {}),
        ('name,start,stop,note\npre,0,600,5" dish\ntask,600,1500,2" gap\n', {}),
        ("name,start,stop,offset,from\npre,0,600,2,1\ntask,600,1500,3,1\n", {}),
        ("name,start,duration,offset\npre,0,600,2\ntask,600,900,3\n", {}),
        ("name,start_epoch,end_epoch\npre,0,600\ntask,600,1500\n", {}),
        ("# data from rat 3 (h)\n# sleep scoring results\n0,600,pre\n600,1500,task\n", {}),
        ("pre,0:00,10:00\ntask,10:00,25:00\n", {"time_unit": "min"}),
        ("name,start_idx,end_idx\npre,0,6000\ntask,6000,15000\n", {"time_unit": "10Hz"}),
        ("7,pre,600,0\n3,task,1500,600\n", {"columns": "start=4,end=3,label=2"}),
        ("name,start,stop,Len\npre,0,1,600\ntask,600,2,900\n", {"columns": {"duration": "len"}}),
        (
            "pre,31.05.2024 23:50:00,01.06.2024 00:00:00\n"
            "task,01.06.2024 00:00:00,01.06.2024 00:15:00\n",
            {"clock_start": "23:50:00"},
        ),
    ],
)
def test_epochs(file, text, options):
    assert epochs(file(text), **options) == EPOCHS


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("start_epoch,end_epoch,stage\n1,2,W\n3,5,N\n6,6,R\n", TENS),
        ("start_idx,end_idx,stage\n0,2,W\n2,5,N\n5,6,R\n", TENS),
        ("first_epoch,last_epoch,stage\n1,2,W\n3,5,N\n6,6,R\n", TENS),
        ("stage,epochs\nW,2\nN,3\nR,1\n", TENS | {"columns": "duration=epochs"}),
        ("stage start stop\nquiet wake 0 20\ndeep sleep 20 50\nphasic rem 50 60\n", {}),
        ("1,2,W\n3,5,N\n6,6,R\n", TENS),
        ("stage,number of epochs\nW,2\nN,3\nR,1\n", TENS),
        ("start,stop,stage\n0,20,W\n20,50,N\n50,60,R\n", TENS),
        ("stage,EMG,delta\nW,9,1\nW,8,2\nN,2,9\nN,3,8\nN,2,9\nR,1,2\n", TENS),
        ("*Duration_sec\t60.0\n*Datafile\tx\nW\t20\nN\t50\nR\t60\n", {}),
        ("W\t20\nN\t50\nR\t60\n", {"columns": "stop=2"}),
        ("# time unit\n0;20;W\n20;50;N\n50;60;R\n", {}),
    ],
)
def test_stages(file, text, options):
    assert bouts(file(text), **options) == BOUTS


@pytest.mark.parametrize(
    ("read", "text", "options", "message"),
    [
        (bouts, "start_epoch,end_epoch,stage\n1,2,W\n", {}, "--scoring-epoch 4"),
        (bouts, "start,stop,stage\n0,25,W\n25,50,N\n", TENS, "no multiple of --scoring-epoch"),
        (bouts, "W\t20\nN\t50\nR\t60\n", {}, "--columns sleep.stop=2"),
        (bouts, "W\t20\nN\t24\n", {}, "--columns sleep.stop=2"),
        (bouts, "stage,epochs\nW,30\nN,120\n", TENS, "--columns sleep.duration=epochs"),
        (epochs, ",Days,\nname,start,stop\npre,0,1\n", {}, "no known unit"),
        (epochs, "name,start (mm:ss),stop (mm:ss)\npre,0:00:00,7:30:00\n", {}, "shows hours"),
        (read_ripples, "start,stop\n163125,163250\n", {}, "too long for a ripple"),
        (read_ripples, "start_idx,end_idx\n100,150\n", {}, "--time-unit 1250Hz"),
        (epochs, "a,b\n0,9\n", {"columns": "start=c"}, "'c', given as the start"),
        (epochs, "a,b\n0,9\n", {"columns": "start=1,stop=a"}, "without another role"),
        (epochs, "a,b\n0,9\n", {"columns": "strat=1"}, "Did you mean 'epochs.start'"),
        (epochs, "a,b\n0,9\n", {"columns": "start"}, "needs one column"),
        (trains, "trial,time,unit\n1,.1,1\n1,.5,1\n2,.2,1\n2,.6,1\n", {}, "may start anew"),
    ],
)
def test_what_is_open_is_refused(file, read, text, options, message):
    with pytest.raises(ConversionError, match=message):
        read(file(text), **options)


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (epochs, "name,start,begin,stop\npre,0,1,9\n"),
        (epochs, "name,onset,span (s)\npre,0,9\n"),
        (epochs, "pre,0,9,5,7\n"),
        (read_ripples, "1.5,1.6,150\n2.5,2.6,160\n"),
        (trains, "time,timestamp,unit\n1.5,9.5,1\n2.5,9.7,1\n"),
        (trains, "time,unit,my implant,port\n.1,1,L,a\n.2,1,R,b\n"),
        (trains, "1.5,2,9\n3.5,4,1\n"),
    ],
)
def test_the_flag_that_a_refusal_shows_settles_it(file, read, text):
    with pytest.raises(ConversionError) as refusal:
        read(file(text))
    flags = re.findall(r"--columns (\S+?)[.,;]?(?: |$)", str(refusal.value))
    assert flags
    assert all(len(read(file(text), columns=shlex.split(flag)[0])) for flag in flags)


def test_a_height_is_no_peak(file):
    rows = "start,stop,peak_ripple\n10.5,10.6,{}\n"
    assert np.isnan(read_ripples(file(rows.format(80)))[1]).all()
    assert read_ripples(file(rows.format(10.55)))[1].tolist() == [10.55]


def test_merged_cells(tmp_path):
    rows = [["Rat 3"], ["Stage", "Minutes"], [None, "Start", "End"]]
    rows += [["N", 0, 1], [None, 2, 3], ["R", 1, 2], []]
    path = workbook(tmp_path, rows, "A1:C1", "A2:A3", "B2:C2", "A4:A5", "A6:A7")
    assert bouts(path) == [["nrem", 0, 60], ["rem", 60, 120], ["nrem", 120, 180]]


@pytest.mark.parametrize(
    ("edges", "formats"),
    [
        ([time(0, 0), time(10, 0), timedelta(hours=25)], ["h:mm", "h:mm", "[h]:mm:ss"]),
        ([time(0, 0), time(0, 10), time(0, 25)], ["mm:ss", "h:mm:ss", "mm:ss"]),
    ],
)
def test_minutes_that_excel_stored_as_hours(tmp_path, edges, formats):
    rows = [["name", "start (mm:ss)", "stop (mm:ss)"], ["pre", *edges[:2]], ["task", *edges[1:]]]
    book = openpyxl.load_workbook(path := workbook(tmp_path, rows))
    for cell, at in {"B2": 0, "C2": 1, "B3": 1, "C3": 2}.items():
        book.active[cell].number_format = formats[at]
    book.save(path)
    assert epochs(path) == EPOCHS


@pytest.mark.parametrize("name", ["ch", "wire", "location", "area", "group", "trial", "session"])
def test_a_column_that_alternates_within_units_splits_none(file, name):
    rows = "".join(f"{n}.5,{1 + n % 2},{1 + n // 2 % 2}\n" for n in range(20))
    read = session(file(f"time (sample clock),unit,{name}\n{rows}"))
    assert [len(unit.times) for unit in read.units] == [10, 10]
    assert f"--columns spikes.unit={name}+unit" in " ".join(read.notices)


@pytest.mark.parametrize(("name", "places"), [("ch", "1 1 2"), ("area", "CA1 CA1 PFC")])
def test_units_that_are_counted_anew_in_each_place_stay_apart(file, name, places):
    units = zip(TRAINS, "121", places.split(), strict=True)
    rows = sorted(f"{time},{unit},{place}\n" for train, unit, place in units for time in train)
    assert trains(file(f"time,unit,{name}\n{''.join(rows)}")) == TRAINS


@pytest.mark.parametrize(
    ("text", "more"),
    [
        ("sig01a,sig01i,Lick,reward_cell_2\n.5,.1,.2,.75\n1.5,.3,.4,\n", 1),
        ("time,unit\n.1,unsorted\n.2,Reward\n.5,a\n.75,b\n1.5,a\n", 1),
        ("channel,unit,time\n1,0,.1\n2,0,.2\n1,1,.5\n2,1,.75\n1,1,1.5\n", 2),
    ],
)
def test_events_and_unsorted_spikes_are_left_out(file, text, more):
    assert trains(file(text)) == [[0.5, 1.5], [0.75]]
    assert "Left out" in " ".join(session(file(text)).notices)
    assert len(trains(file(text), include_unsorted=True)) == 2 + more


def test_no_array_is_dropped_for_its_name(tmp_path):
    arrays = dict(zip(("u1", "u2", "odd one"), TRAINS, strict=True))
    others = {"licks": [0.1, 0.7], "ids": [1, 2, 5], "axis": np.arange(9) / 2, "u1_ts": TRAINS[0]}
    np.savez(tmp_path / "a.npz", **arrays, **others)
    assert trains(tmp_path / "a.npz") == TRAINS


def test_arrays_can_be_named_by_hand(tmp_path):
    np.savez(tmp_path / "a.npz", a=[0.5, 0.75, 1.5], b=[1, 2, 1])
    assert trains(tmp_path / "a.npz", columns="time=a,unit=b") == [[0.5, 1.5], [0.75]]


def test_the_dimensions_of_cells(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"spikes": cells([[np.add(x, at) for x in TRAINS] for at in (0, 10)])})
    assert trains(path) == [[*train, *np.add(train, 10)] for train in TRAINS]
    savemat(path, {"spikes": cells([[np.add(x, at) for x in TRAINS] for at in (0, 0.125)])})
    with pytest.raises(ConversionError, match=r"--columns spikes\.layout=cells"):
        trains(path)
    savemat(path, {"spikes": cells([TRAINS[:2], [TRAINS[2], []]])})
    assert sorted(filter(None, trains(path))) == sorted(TRAINS)


def test_annotations_in_matlab_variables(tmp_path):
    records = tuple({"name": tag, "start": a, "stop": b} for tag, [(a, b)] in EPOCHS.items())
    assert epochs(write_mat(tmp_path / "a.mat", {"day": records}, "7.3")) == EPOCHS
    named = {"day": {tag: np.array(rows) for tag, rows in EPOCHS.items()}}
    path = write_mat(tmp_path / "b.mat", named | {x: np.array(row) for x, *row in BOUTS})
    assert (epochs(path), bouts(path)) == (EPOCHS, BOUTS)
