import h5py
import numpy as np
import pandas as pd
import pytest

from cofire_converters import ConversionError
from cofire_converters.annotations import behaviour
from cofire_converters.annotations.behaviour import Frames, read_position
from cofire_converters.annotations.keypoints import body_centre
from cofire_converters.annotations.trials import read_trials
from cofire_converters.text.times import TimeBase


@pytest.fixture
def write(tmp_path):
    def made(text, name="table.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return made


def position(path, unit=None, **frames):
    return read_position(path, TimeBase(unit), Frames(**frames), [])


def test_trials_keep_every_column_with_its_type(write):
    notices = []
    text = (
        "trial,trial_start_ms,trial_end_ms,from,Correct,reward (ml),onset\n"
        "1,5000,6000,left,TRUE,0.5,1\n2,1000,2000,none,false,,2\n3,7000,,left,true,1,3\n"
    )
    trials = read_trials(write(text), TimeBase(), notices)
    expected = {"start_time": [1.0, 5.0], "stop_time": [2.0, 6.0], "trial": [2, 1]}
    expected |= {"from": ["none", "left"], "Correct": [False, True], "reward (ml)": [np.nan, 0.5]}
    pd.testing.assert_frame_equal(pd.DataFrame(trials), pd.DataFrame(expected | {"onset": [2, 1]}))
    assert "left out 1 of 3 trials without a start and a later stop (line 4)" in notices[-1]


@pytest.mark.parametrize(
    "text", ["onset;duration\n10;2,5\n20;1", "10,12.5\n20,21", "startTime,stopTime\n10,12.5\n20,21"]
)
def test_trials_in_other_shapes(write, text):
    assert read_trials(write(text), TimeBase(), [])["stop_time"].tolist() == [12.5, 21]


def test_a_number_is_never_taken_for_the_end_of_a_trial(write):
    with pytest.raises(ConversionError, match="needs a start and an end"):
        read_trials(write("start,reward\n1,50\n4,70\n"), TimeBase(), [])


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("time,x,y", ""),
        ("t (s),X (cm),Y (cm)", "cm"),
        ("timestamp,pos_x_px,pos_y_px", "px"),
        ("time,xpos,ypos", ""),
        ("Time,headX,headY", ""),
        ("", ""),
    ],
)
def test_position_under_usual_names(write, header, unit):
    track = position(write(f"{header}\n0.5,1,2\n0.6,,\n0.7,NaN,4\n".lstrip()))
    np.testing.assert_array_equal(track.values, [[1, 2], [np.nan, np.nan], [np.nan, 4]])
    assert (track.times.tolist(), track.unit) == ([0.5, 0.6, 0.7], unit)


def test_linear_position_and_counted_frames(write):
    track = position(write("time,speed,position (m)\n500,9,3\n600,9,7\n"), "ms")
    assert (track.times.tolist(), track.values.tolist()) == ([0.5, 0.6], [[3], [7]])
    counted = write("frame,x,y\n0,1,2\n1,1,2\n4,1,2\n")
    assert position(counted, rate=2, start=10).times.tolist() == [10, 10.5, 12]
    with pytest.raises(ConversionError, match="--frame-rate"):
        position(counted)


@pytest.mark.parametrize("header", ["time,x1,y1,x2,y2", "time,a,b,c,d"])
def test_unclear_columns_are_refused(write, header):
    with pytest.raises(ConversionError, match="not clear which"):
        position(write(f"{header}\n0.5,1,2,3,4\n"))


def test_the_fast_path_agrees_with_the_general_reader(write, monkeypatch):
    text = "time (ms),y (cm),x (cm),led\n" + "".join(
        f"{33 * i},{i / 8},{i if i % 7 else ''},1\n" for i in range(50)
    )
    slow = position(write(text))
    monkeypatch.setattr(behaviour, "_LARGE", 64)
    monkeypatch.setattr(behaviour, "_CHUNK_ROWS", 16)
    for damage in ("1700,3\n", "1700,x,1,1\n", ",1,1,1\n"):
        with pytest.raises(ConversionError, match="line 52"):
            position(write(text + damage))
    monkeypatch.setattr(behaviour, "_from_table", None)
    np.testing.assert_equal(vars(position(write(text))), vars(slow))


def test_a_keypoint_that_drops_out_does_not_move_the_animal():
    points = np.tile([[0.0, 0], [4, 0], [10, 0], [90, 90], [50, 50]], (6, 1, 1))
    likelihoods = np.ones((6, 5))
    likelihoods[2, 0] = likelihoods[4] = 0.1
    names = ["snout", "leftEar", "tail_base", "tail_tip", "back_paw"]
    centre, used, _ = body_centre(names, points, likelihoods)
    assert used == [0, 1, 2]
    np.testing.assert_array_equal(centre[:, 0], [4, 4, 4, 4, np.nan, 4])


def test_deeplabcut(write):
    columns = pd.MultiIndex.from_product(
        [["net"], ["ann", "bob"], ["nose", "tailtip"], ["x", "y", "likelihood"]],
        names=["scorer", "individuals", "bodyparts", "coords"],
    )
    frame = pd.DataFrame([[1, 2, 0.9, 9, 9, 1, 5, 6, 0.9, 9, 9, 1]] * 3, columns=columns)
    frame.iloc[1, 8] = 0.2
    both = write(frame.to_csv())
    track = position(both, rate=10, individual="bob")
    np.testing.assert_array_equal(track.values, [[5, 6], [np.nan, np.nan], [5, 6]])
    one = write(frame.xs("ann", axis=1, level=1).to_csv(), "one.csv")
    assert position(one, times=write("5.5\n5.6\n5.8\n", "t.txt")).times.tolist() == [5.5, 5.6, 5.8]
    for path, frames, cause in (
        (both, {"rate": 10}, "--individual"),
        (one, {}, "--frame-rate"),
        (one, {"times": write("5.5\n5.6\n", "few.txt")}, "has 2 times"),
    ):
        with pytest.raises(ConversionError, match=cause):
            position(path, **frames)


def test_deeplabcuts_pickles_are_not_loaded(tmp_path):
    with h5py.File(tmp_path / "dlc.h5", "w") as file:
        file.create_group("df_with_missing")
    with pytest.raises(ConversionError, match=r"Give its \.csv"):
        position(tmp_path / "dlc.h5", rate=30)


@pytest.mark.parametrize("name", ["rat.slp", "rat.analysis.h5"])
def test_sleap(tmp_path, name):
    sio = pytest.importorskip("sleap_io")
    skeleton, video = sio.Skeleton(["head", "tail"]), sio.Video("absent.mp4", open_backend=False)
    tracks = [sio.Track("ann"), sio.Track("bob")]

    def instance(frame, animal):
        points, scores = np.array([[frame, animal], [99, 99.0]]), np.array([frame != 1, 1.0])
        return sio.PredictedInstance.from_numpy(
            points, skeleton=skeleton, point_scores=scores, score=1, track=tracks[animal]
        )

    labels = sio.Labels(
        [sio.LabeledFrame(video, i, [instance(i, 0), instance(i, 1)]) for i in (0, 1, 3)]
    )
    (sio.save_slp if name.endswith("slp") else sio.save_analysis_h5)(labels, str(tmp_path / name))
    track = position(tmp_path / name, rate=2, individual="bob")
    np.testing.assert_array_equal(track.values, [[0, 1], [np.nan] * 2, [np.nan] * 2, [3, 1]])
    assert track.times.tolist() == [0, 0.5, 1, 1.5]
