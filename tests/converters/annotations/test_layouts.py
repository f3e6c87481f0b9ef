"""Units, clocks, hypnograms and containers in tables of epochs, stages and ripples."""

from datetime import time, timedelta

import numpy as np
import openpyxl
import pytest
from mat_files import write_mat

from cofire_converters import ConversionError, read_epochs, read_ripples, read_sleep_stages

CODES = {"stage_codes": {1: "rem", 2: "wake", 3: "nrem"}}
ROWS = {"scoring_epoch": 4}


def plain(epochs):
    return {tag: rows.tolist() for tag, rows in epochs.items()}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("epoch,name,start,stop\n1,pre,0,900\n2,task,900,1800\n", {}),
        ("1,pre,0,900\n2,task,900,1800\n", {}),
        ("rat,x,start,stop\nr1,pre,0,900\nr1,task,900,1800\n", {}),
        ("name,start (min),stop (min)\npre,0,15\ntask,15,30\n", {}),
        ("name,start,stop (min)\npre,0,15\ntask,15,30\n", {}),
        ("name,start_h,dur_min\npre,0,15\ntask,0.25,15\n", {}),
        ("name,start,stop\n,min,min\npre,0,15\ntask,15,30\n", {}),
        ("name,start,stop,unit\npre,0,15,min\ntask,15,30,min\n", {}),
        ("Times in minutes\nname,start,stop\npre,0,15\ntask,15,30\n", {}),
        ("name,start_frame,end_frame\npre,0,27000\ntask,27000,54000\n", {"time_unit": "30 Hz"}),
        ("name,start,stop\npre,00:00:00,00:15:00\ntask,00:15:00,00:30:00\n", {}),
        ("name,start (mm:ss),stop (mm:ss)\npre,0:00,15:00\ntask,15:00,30:00\n", {}),
        ("name,start,dur\npre,0 days 00:00:00,0:15:00\ntask,0 days 00:15:00,0:15:00\n", {}),
        ("pre,23:40:00,23:55:00\ntask,23:55:00,00:10:00\n", {"clock_start": "23:40:00"}),
        ("pre,11:50 AM,12:05 PM\ntask,12:05 PM,12:20 PM\n", {"clock_start": "11:50"}),
        (
            "pre,2020-05-06 23:45:00,2020-05-07 00:00:00\n"
            "task,2020-05-07 00:00:00,2020-05-07 00:15:00\n",
            {"clock_start": "23:45:00"},
        ),
    ],
)
def test_epochs(file, text, options):
    assert plain(read_epochs(file(text), **options)) == {"pre": [[0, 900]], "task": [[900, 1800]]}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("epoch,time,stage\n1,0,W\n2,4,W\n3,8,N\n4,12,N\n5,16,R\n", {}),
        ("time,stage,delta\n0,W,9\n4,W,8\n8,N,50\n12,N,60\n16,R,20\n", {}),
        ("end,stage\n4,W\n8,W\n12,N\n16,N\n20,R\n", {}),
        ("00:00:00 W\n00:00:04 W\n00:00:08 N\n00:00:12 N\n00:00:16 R\n", {}),
        ("onset,stage\n0,W\n8,N\n16,R\n20,unscored\n", {}),
        ("stage,duration\nW,8\nN,8\nR,4\n", {}),
        ("onset,dur,stage\n0,8,wake\n8,8,nrem\n16,4,rem\n", {}),
        ("W\nW\nN\nN\nR\n", ROWS),
        ("1,W\n2,W\n3,N\n4,N\n5,R\n", ROWS),
        ("brain_state\n2\n2\n3\n3\n1\n", ROWS | CODES),
        ("state,remarks\n2,ok\n2,ok\n3,ok\n3,ok\n1,ok\n", ROWS | CODES),
        ("2.0e0\n2\n3\n3\n1\n-1\n", ROWS | {"stage_codes": "1=R, 2=W, 3=SWS, -1=unscored"}),
        ("0,8,2\n8,16,3\n16,20,1\n", CODES),
    ],
)
def test_hypnograms(file, text, options):
    bouts, stages = read_sleep_stages(file(text), **options)
    assert (bouts.tolist(), stages) == ([[0, 8], [8, 16], [16, 20]], ["wake", "nrem", "rem"])


@pytest.mark.parametrize(
    "text",
    ["NaN\n3\n3\n", "stage\nNaN\n3\n3\n", "epoch,stage\n2,N\n3,N\n", "t,stage\n0,?\n4,N\n8,N\n"],
)
def test_an_unscored_first_epoch_keeps_its_place(file, text):
    assert read_sleep_stages(file(text), **ROWS, **CODES)[0].tolist() == [[4, 12]]


def test_a_first_stage_is_no_header(file):
    assert read_sleep_stages(file("N\nW\n"), **ROWS)[1] == ["nrem", "wake"]


@pytest.mark.parametrize(
    "text",
    [
        '"start" "stop"\n"1" 130.5 130.6\n"2" 245.1 245.18\n',
        "1,130.5,130.6\n2,245.1,245.18\n",
        "0,1\n130.5,130.6\n245.1,245.18\n",
        "start,stop,peak (uV)\n130.5,130.6,80\n245.1,245.18,90\n",
    ],
)
def test_ripples(file, text):
    ripples, peaks = read_ripples(file(text))
    assert ripples.tolist() == [[130.5, 130.6], [245.1, 245.18]]
    assert np.isnan(peaks).all()


@pytest.mark.parametrize(
    ("read", "text", "options", "message"),
    [
        (read_epochs, "name,start,stop\npre,0,9,lights off\ntask,9,18\npost,18,27\n", {}, "line 2"),
        (read_epochs, "pre,0,9,lights off\ntask,9,18\npost,18,27\n", {}, "line 1"),
        (read_epochs, "pre,0\ntask,9,18\npost,18,27\n", {}, "line 1"),
        (read_epochs, "name,start,stop\npre,,\ntask,9,18\n", {}, "line 2: the start is missing"),
        (read_epochs, "name,onset,span\npre,0,9\n", {}, "the end of each row, or its duration"),
        (read_epochs, "name,start (frames),stop\npre,0,9\n", {}, "as in --time-unit 30000Hz"),
        (read_epochs, "name,start,stop (weeks)\npre,0,1\n", {}, "no known unit"),
        (read_epochs, "pre,14:00:00,14:15:00\n", {}, "may be a time of day.*--clock-start"),
        (read_epochs, "pre,00:00,15:00\n", {}, "hours and minutes, or minutes and seconds"),
        (read_epochs, "pre,01/02/2020 14:00:00,02/02/2020 15:00:00\n", {}, "no clock time"),
        (read_epochs, "name,start,dur (min)\npre,60,15\n", {}, "may be in seconds, or in min"),
        (read_ripples, "1.5,1.6,150\n2.5,2.6,160\n", {}, "or something else such as its freq"),
        (read_sleep_stages, "brain_state\n2\n3\n", {}, "--scoring-epoch 4.*--stage-codes 1="),
        (read_sleep_stages, "2\n5\n", ROWS | CODES, "line 2: '5' is no known stage"),
        (read_sleep_stages, "stage\nW\n\nN\nR\n", ROWS, "line 4: the line before may be"),
        (read_sleep_stages, "?\n2\n3\n", ROWS | CODES, "may be the header, or the first epoch"),
        (read_sleep_stages, "time,stage\n4,W\n8,N\n", {}, "where each row starts, or where it"),
        (read_sleep_stages, "time,stage\n0,W\n4,W\n8,N\n40,N\n", {}, "line 5: .* unevenly"),
        (read_sleep_stages, "time,stage\n0,W\n2,W\n4,N\n", ROWS, "line 3: it begins less than"),
    ],
)
def test_refusals(file, read, text, options, message):
    with pytest.raises(ConversionError, match=f"a.csv.*{message}"):
        read(file(text), **options)


@pytest.mark.parametrize(
    "options", [{"stage_codes": "1=dozing"}, {"stage_codes": "1=W,1=N"}, {"scoring_epoch": 0}]
)
def test_bad_options(file, options):
    with pytest.raises(ConversionError, match=f"--{next(iter(options)).replace('_', '-')} "):
        read_sleep_stages(file("1\n1\n"), **options)


def test_what_is_not_used_is_told(file, caplog):
    path, notices = file("time,stage,note\n0,W,a\n100,N,b\n130,R,c\n"), []
    assert read_sleep_stages(path, notices=notices)[1] == ["wake", "nrem"]
    assert "Line 4 has no end" in notices[0]
    assert (notices[1:], caplog.messages) == (["a.csv: did not use 'note'."], [])
    read_sleep_stages(path)
    assert caplog.messages == notices


def test_one_workbook_holds_all_three(tmp_path):
    book = openpyxl.Workbook()
    for name, rows in {
        "Epochs": [["name", "start", "stop"], ["pre", time(0, 0), timedelta(hours=25)]],
        "Sleep scoring": [["start", "stop", "stage"], [0, 8, "N"]],
        "SWRs": [[1.5, 1.6]],
    }.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "a.xlsx")
    assert plain(read_epochs(path)) == {"pre": [[0, 90_000]]}
    assert read_sleep_stages(path)[0].tolist() == [[0, 8]]
    assert read_ripples(path)[0].tolist() == [[1.5, 1.6]]


def test_arrays(tmp_path):
    bounds, codes = np.array([[1.5, 1.6], [2.5, 2.6], [3.5, 3.6]]), np.array([[2], [2], [3], [1]])
    np.save(tmp_path / "ripples.npy", bounds)
    np.save(tmp_path / "codes.npy", codes[:, 0])
    write_mat(tmp_path / "a.mat", {"swr": bounds, "labels": codes, "fs": np.array([[1250.0]])})
    for name in ("ripples.npy", "a.mat"):
        assert read_ripples(tmp_path / name)[0].tolist() == bounds.tolist()
    for name in ("codes.npy", "a.mat"):
        bouts, _ = read_sleep_stages(tmp_path / name, **ROWS, **CODES)
        assert bouts.tolist() == [[0, 8], [8, 12], [12, 16]]
