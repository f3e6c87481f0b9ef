import numpy as np
import pytest
import recorder_files
from mat_files import VERSIONS, write_mat
from numpy.testing import assert_allclose, assert_array_equal

import cofire
from cofire_converters import ConversionError, convert, detect_format

TRAINS = [np.linspace(0.1, 899.5, 500), np.array([350.0]), np.array([1.0, 2]), np.arange(1, 899)]
EPOCHS = [
    {"name": "rat_171129_1055", "behavioralParadigm": "Sleep", "startTime": 0, "stopTime": 300},
    {"name": "rat_171129_1230", "behavioralParadigm": "Maze", "startTime": 300, "stopTime": 600},
    {"name": "rat_171129_1400", "behavioralParadigm": "Sleep", "startTime": 600, "stopTime": 900},
    {"name": "extra", "behavioralParadigm": "", "startTime": 900, "stopTime": np.empty((0, 0))},
]
SPIKES = {"times": [t[:, None] for t in TRAINS], "UID": np.array([1, 2, 4, 5])}


def save(folder, kind, struct, version="7"):
    variable = kind.split(".")[0]
    return write_mat(folder / f"rat.{kind}.mat", {variable: struct}, version)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_whole_session(tmp_path, sound, version):
    structs = {
        "spikes.cellinfo": SPIKES | {"shankID": np.array([1, 1, 2, 2]), "sr": 20_000},
        "cell_metrics.cellinfo": {
            "UID": np.array([5, 4, 2, 1]),
            "putativeCellType": ["Wide Interneuron", "Unknown", "Unknown", "Pyramidal Cell"],
            "brainRegion": ["Unknown", "PFC", "CA3", "CA1"],
            "tags": {"Bad": 2},
        },
        "session": {
            "general": {"date": "2017-11-29", "time": "10:55:07"},
            "animal": {"name": "MS13", "species": "Rat", "sex": "Male", "strain": "Long Evans"},
            "epochs": EPOCHS if version == "7" else tuple(EPOCHS),
            "extracellular": {
                "nChannels": 5,
                "srLfp": 200,
                "leastSignificantBit": 0.195,
                "electrodeGroups": {"channels": [np.array([1, 2]), np.array([3, 4])]},
            },
            "brainRegions": {"CA1": {"channels": 1}, "PFC": {"electrodeGroups": 2}},
            "channelTags": {"Bad": {"channels": 4}, "EMG": {"channels": 5}},
        },
        "ripples.events": {
            "timestamps": np.array([[10, 10.1], [20, 20.1], [700, 700.05]]),
            "peaks": np.array([[10.05], [20.05], [700.01]]),
            "flagged": 2,
        },
        "SleepState.states": {"ints": {"NREMstate": np.array([[5.0, 250], [650, 880]])}},
    }
    (folder := tmp_path / "rat").mkdir()
    for kind, struct in structs.items():
        save(folder, kind, struct, version)
    (counts := recorder_files.waves(900 * 200, 5, 200)).tofile(folder / "rat.lfp")
    (folder / "rat.theta.channelinfo.mat").touch()
    file = sound(folder)
    assert list(file.units.id[:]) == [1, 2, 5]
    for ours, row in zip(file.units["spike_times"][:], (0, 1, 3), strict=True):
        assert_array_equal(ours, TRAINS[row])
    assert list(file.units["cell_type"][:]) == ["pyramidal", "unknown", "interneuron"]
    assert list(file.electrodes["location"][:]) == ["CA1", "unknown", "PFC"]
    lfp = file.processing["ecephys"]["LFP"]["lfp"]
    assert_array_equal(lfp.data[:], counts[:, :3])
    assert (lfp.rate, lfp.conversion) == (200, pytest.approx(0.195e-6))
    assert_array_equal(file.acquisition["EMG"].data[:], counts[:, 4:])
    assert (file.subject.strain, file.session_start_time.hour) == ("Long Evans", 10)
    for told in (
        "1 noise or multi-unit",
        "1 ripples that are flagged",
        "epochs extra",
        "rat.theta",
    ):
        assert told in file.notes
    recording = cofire.read_nwb(file.container_source)
    assert list(recording.unit_info["region"]) == ["CA1", "CA3", "PFC"]
    bounds = [(e.start, e.stop) for e in map(recording.epochs.get, ("pre", "task", "post"))]
    assert_allclose(bounds, [[0, 300], [300, 600], [600, 900]], atol=0.6)
    assert recording.sleep_stages["nrem"].duration == 475
    assert list(file.intervals["ripples"]["peak_time"][:]) == [10.05, 700.01]


def test_the_sessions_gain_holds_over_that_of_the_xml_file(tmp_path):
    recorder_files.neuroscope(tmp_path, 6)
    spikes = {"times": [np.array([0.1, 5.9])] * 2, "sr": 30_000.0}
    write_mat(tmp_path / "rat.spikes.cellinfo.mat", {"spikes": spikes})
    described = {"extracellular": {"leastSignificantBit": 0.195}}
    write_mat(tmp_path / "rat.session.mat", {"session": described})
    file = convert(tmp_path).nwbfile
    assert file.processing["ecephys"]["LFP"]["lfp"].conversion == pytest.approx(0.195e-6)
    assert "not the 0.3052 µV of the .xml file" in file.notes


def test_an_older_buzcode_session(tmp_path):
    recorder_files.neuroscope(tmp_path, 6)
    one = {"times": [np.array([[0.5, 5.5]])], "region": ["hpc"], "samplingRate": 30_000}
    save(tmp_path, "spikes.cellinfo", one, "7.3")
    save(tmp_path, "CellClass.cellinfo", {"UID": 1, "pE": False, "pI": True})
    save(tmp_path, "ripples.events", {"times": np.array([1, 1.1])})
    points = {"timestamps": np.array([[0, 3], [3, 6]]), "foldernames": ["Presleep", "Maze"]}
    save(tmp_path, "MergePoints.events", points)
    assert detect_format(tmp_path / "rat.xml") == "cellexplorer"
    file = convert(tmp_path).nwbfile
    assert list(file.units["spike_times"][0]) == [0.5, 5.5]
    assert (file.units["cell_type"][0], file.units["location"][0]) == ("interneuron", "hpc")
    assert [list(tags) for tags in file.epochs["tags"][:]] == [["presleep"], ["maze"]]
    assert len(file.intervals["ripples"]) == 1
    assert file.processing["ecephys"]["LFP"]["lfp"].rate == 1250


def test_bad_side_files_are_reported_and_bad_spikes_refused(tmp_path):
    save(tmp_path, "spikes.cellinfo", SPIKES)
    save(tmp_path, "cell_metrics.cellinfo", {"UID": 9, "putativeCellType": ["Pyramidal Cell"]})
    recorder_files.neuroscope(tmp_path, 6)
    file = convert(tmp_path).nwbfile
    assert (len(file.units), "cell_type" in file.units.colnames) == (4, False)
    assert "its cells are not those of the spikes" in file.notes
    assert "rat.lfp: is on another clock" in file.notes
    save(tmp_path, "spikes.cellinfo", {"times": [np.ones((3, 2))]})
    with pytest.raises(ConversionError, match=r"spikes\.times\{1\} is not a list"):
        convert(tmp_path)


def test_klusters_files_beside_a_session_are_still_read_as_such(samples):
    (samples.neuroscope() / "a.spikes.cellinfo.mat").touch()
    assert "--format cellexplorer" in convert(samples.folder).nwbfile.notes
    assert detect_format(samples.folder / "a.spikes.cellinfo.mat") == "cellexplorer"


def test_cell_metrics_alone_give_their_copy_of_the_spikes(tmp_path):
    metrics = {"spikes": {"times": [np.array([1.0, 2])]}, "UID": 7, "electrodeGroup": 3}
    save(tmp_path, "cell_metrics.cellinfo", metrics | {"brainRegion": ["CA1"]}, "7.3")
    units = convert(tmp_path).nwbfile.units.to_dataframe()
    assert units.loc[7, ["tetrode", "location"]].tolist() == ["shank3", "CA1"]
    assert list(units.loc[7, "spike_times"]) == [1, 2]


def channels(*groups):
    return {"channels": [np.array(group) for group in groups]}


@pytest.mark.parametrize(
    ("layout", "regions", "spikes", "right"),
    [
        ({}, {"CTX": [1, 2], "CA1": [3]}, {"maxWaveformCh1": [2, 3]}, ["CTX", "CA1"]),
        ({}, {"CA1": [3]}, {"maxWaveformCh": [1, 2]}, ["", "CA1"]),
        ({}, {"HIP": [1, 2, 3], "CA1": [3]}, {"maxWaveformCh1": [3, np.nan]}, ["CA1", ""]),
        (
            {"spikeGroups": channels([4, 5], [6, 7])},
            {"OB": [1, 2, 3], "CA1": [4, 5], "PFC": [6, 7]},
            {"shankID": [1, 2]},
            ["CA1", "PFC"],
        ),
    ],
)
def test_regions_follow_the_peak_channel_or_a_whole_shank(tmp_path, layout, regions, spikes, right):
    numbers = {key: np.array(value) for key, value in ({"shankID": [1, 1]} | spikes).items()}
    save(tmp_path, "spikes.cellinfo", {"times": SPIKES["times"][:2], **numbers})
    described = {
        "extracellular": {"electrodeGroups": channels([1, 2, 3], [4, 5], [6, 7]), **layout},
        "brainRegions": {name: {"channels": np.array(each)} for name, each in regions.items()},
    }
    save(tmp_path, "session", described)
    assert list(cofire.read_nwb(convert(tmp_path).nwbfile).unit_info["region"]) == right


def test_ripples_that_were_drawn_by_hand_are_added(tmp_path):
    save(tmp_path, "spikes.cellinfo", SPIKES)
    ripples = {"timestamps": np.array([[1, 1.1], [9, 9.1]]), "added_intervals": np.array([5, 5.1])}
    save(tmp_path, "ripples.events", ripples | {"flagged": 2})
    assert list(convert(tmp_path).nwbfile.intervals["ripples"]["start_time"][:]) == [1, 5]
