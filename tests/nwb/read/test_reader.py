import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nwb.samples import START, assert_same, foreign_file, full_recording, labelled, spans, trains
from pynwb import NWBFile
from pynwb.behavior import BehavioralEpochs, CompassDirection, Position, SpatialSeries
from pynwb.misc import IntervalSeries, Units

import cofire_converters
from cofire.nwb.build import recording_to_nwb
from cofire.nwb.files.writer import write_nwb
from cofire.nwb.read.reader import is_nwb, open_source, read_nwb
from cofire.nwb.read.selectors import chosen_ids
from cofire.pipeline.analyze import analyze
from cofire.runtime.errors import InputError
from cofire.spikes.container import format_ids
from cofire.spikes.intervals import Intervals


def with_epochs(*tags):
    nwbfile = foreign_file()
    step = 60 / len(tags)
    for row, tag in enumerate(tags):
        nwbfile.add_epoch(row * step, (row + 1) * step, [tag])
    return nwbfile


def test_a_recording_round_trips(read):
    recording = full_recording()
    nwbfile = recording_to_nwb(recording)
    assert "simulated" in nwbfile.notes
    assert "placeholder" in nwbfile.notes
    found = read(nwbfile)
    assert_same(replace(found, origins={}, source={}, name="sample"), recording)
    assert found.source["identifier"] == nwbfile.identifier
    assert found.origins["linear_position"] == "processing/behavior/Position/linear_position"


def test_a_converted_recording_reads_the_same_from_memory_and_from_its_file(shared, tmp_path):
    nwbfile = cofire_converters.convert(shared / "data/pfc-6/201229").nwbfile
    before = read_nwb(nwbfile)
    after = read_nwb(write_nwb(nwbfile, tmp_path / "201229.nwb"))
    assert (len(after.spikes), len(after.spikes.times)) == (21, 330827)
    assert_same(replace(after, source={}), replace(before, source={}))


@pytest.mark.parametrize(
    "tags",
    [
        ("PREEpoch", "MazeEpoch", "POSTEpoch"),
        ("pre_sleep", "run", "post-sleep"),
        ("sleep1", "Linear Track", "sleep2"),
        ("rest", "task", "rest"),
        ("01_sleep", "02_run", "03_sleep"),
    ],
)
def test_epochs_are_found_under_common_names(tags):
    recording = read_nwb(with_epochs(*tags))
    assert spans(recording.epochs) == {"pre": [[0, 20]], "task": [[20, 40]], "post": [[40, 60]]}
    assert f"task: intervals/epochs:tags={tags[1]}" in recording.origins["epochs"]


@pytest.mark.parametrize(
    ("tags", "found", "asked"),
    [
        (("sleep1", "run1", "run2", "sleep2"), [], "--task"),
        (("sleep", "run", "sleep", "sleep"), ["pre", "task"], "--post"),
        (("box A", "box B"), [], "(box A, box B)"),
    ],
)
def test_no_epoch_is_guessed_between_candidates(tags, found, asked):
    recording = read_nwb(with_epochs(*tags))
    assert list(recording.epochs) == found
    assert any(asked in warning for warning in recording.warnings)


def test_epochs_can_be_named_in_every_form(read):
    nwbfile = with_epochs("a", "b", "c")
    nwbfile.add_time_intervals(labelled("blocks", [[0, 5], [50, 55]], level=[1, 2]))
    nwbfile.add_time_intervals(labelled("box", [[21, 22]]))
    recording = read(
        nwbfile, pre="a", task="box", post="blocks:level=2", early="1.5:3", late=(7, 8)
    )
    assert spans(recording.epochs) == {"pre": [[0, 20]], "task": [[21, 22]], "post": [[50, 55]]}
    assert spans(recording.windows) == {"early": [[1.5, 3]], "late": [[7, 8]]}
    assert "share 10 s" in read(nwbfile, pre="a", task="10:30").warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pre": "pree"}, "--pre.*Did you mean 'pre'"),
        ({"task": "epoch:tags=task"}, "Did you mean 'epochs'"),
        ({"task": "epochs:tag=task"}, "Did you mean 'tags'"),
        ({"task": "epochs:tags=tusk"}, "Did you mean 'task'"),
        ({"post": "9:3"}, "--post.*start before the stop"),
        ({"post": "3:3"}, "covers no time"),
        ({"post": "nan:3"}, "finite"),
        ({"post": "40000:60000"}, "outside the spikes"),
        ({"units": "3,4"}, "no unit with id 4. Choose from 3, 5, 8, 13"),
        ({"units": "3;5"}, "not a list of ids"),
        ({"units": []}, "one or more"),
        ({"where": "quality"}, "COLUMN=VALUE"),
        ({"where": "quality=god"}, "Did you mean 'good'"),
        ({"where": "quality=mua", "units": [3]}, "none of the chosen"),
        ({"units_table": "unit"}, "Did you mean 'units'"),
        ({"sleep_table": "trials"}, "names a stage"),
        ({"ripple_table": "riples"}, "Did you mean 'ripples'"),
    ],
)
def test_a_bad_choice_names_the_file_and_the_remedy(path, options, message):
    with pytest.raises(InputError, match=f"sample.nwb: .*{message}"):
        read_nwb(path, **options)


def test_units_are_chosen_by_id_and_by_value(path):
    whole, some = read_nwb(path), read_nwb(path, units="1-10", where="quality=good")
    assert some.spikes.unit_ids.tolist() == some.unit_info.index.tolist() == [3, 8]
    assert_same(some.spikes.times, whole.select([3, 8]).spikes.times)


@given(st.sets(st.integers(-5, 40), min_size=1))
def test_printed_ids_can_be_typed_back(ids):
    assert chosen_ids(format_ids(sorted(ids)), np.arange(-5, 41)) == sorted(ids)


def test_several_units_tables_need_a_choice(read):
    nwbfile, other = foreign_file(), Units(name="curated")
    other.add_unit(spike_times=[1.0, 2.0], id=9)
    nwbfile.create_processing_module("ecephys", "Sorting.").add(other)
    with pytest.raises(InputError, match=r"processing/ecephys/curated \(1 units\).*--units-table"):
        read(nwbfile)
    assert read(nwbfile, units_table="curated").spikes.unit_ids.tolist() == [9]


def test_bad_spikes_are_repaired_and_counted(read):
    recording = read(foreign_file([[3.0, np.nan, 1.0], [], [-1.0, 2.0], [5.0]], ids=[4, 7, 4, 2]))
    assert [train.tolist() for train in recording.spikes] == [[1, 3], [], [-1, 2], [5]]
    assert recording.spikes.unit_ids.tolist() == [4, 7, 8, 2]
    said = " ".join(recording.warnings + recording.spikes.warnings)
    for phrase in (
        "Dropped 1",
        "1 times were out of",
        "no spikes: unit 7",
        "repeat an id (4)",
        "negative",
    ):
        assert phrase in said


def test_times_that_restart_are_reported():
    joined = [np.concatenate(pair) for pair in zip(trains(seed=1), trains(seed=2), strict=True)]
    assert "start again" in read_nwb(foreign_file(joined)).warnings[0]


@pytest.mark.parametrize(("factor", "unit"), [(1e3, "like milliseconds"), (3e4, "like samples")])
def test_times_in_other_units_are_refused(factor, unit):
    scaled = [np.round(train * factor, 1 if factor == 1e3 else 0) for train in trains()]
    with pytest.raises(InputError, match=unit):
        read_nwb(foreign_file(scaled))


def test_slow_units_in_a_long_recording_are_not_refused():
    assert len(read_nwb(foreign_file(trains(duration=6000.0))).spikes) == 4  # 0.05 Hz


def test_unobserved_and_invalid_time_is_left_out(read):
    nwbfile = foreign_file([[1.0, 15.0], [2.0]], obs_intervals=[[[0.0, 10.0]], [[0.0, 20.0]]])
    nwbfile.add_invalid_time_interval(4.0, 5.0)
    recording = read(nwbfile)
    assert spans(recording.observed) == {0: [[0, 4], [5, 10]], 1: [[0, 4], [5, 20]]}
    assert "1 spikes lie outside" in recording.warnings[0]


def test_stages_and_ripples_are_found_in_processing_modules(read):
    nwbfile = foreign_file()
    module = nwbfile.create_processing_module("ecephys", "Events.")
    labels = ["Non-REM", "REMstate", "Awake", "transit"]
    module.add(labelled("states", [[0, 5], [5, 7], [7, 9], [9, 10]], label=labels))
    module.add(labelled("SWRs", [[1, 1.5], [2, 2.5]], peaks=[1.1, 900.0]))
    recording = read(nwbfile)
    assert spans(recording.sleep_stages) == {"nrem": [[0, 5]], "rem": [[5, 7]], "wake": [[7, 9]]}
    assert recording.ripples.peaks.tolist() == [1.1, 2.25]
    assert recording.origins["ripples"] == "processing/ecephys/SWRs"
    unknown_stage, no_peak = recording.warnings
    assert "no known sleep stage: 'transit'" in unknown_stage
    assert "1 ripples have no peak" in no_peak


def test_interval_series_and_events_tables_are_understood(read):
    nwbfile = foreign_file()
    module = nwbfile.create_processing_module("behavior", "Events.")
    sws = IntervalSeries(name="SWS", data=[1, -1, 1, -1], timestamps=[0.0, 3.0, 5.0, 9.0])
    module.add(BehavioralEpochs(interval_series=sws))
    events = nwbfile.create_events_table(name="detected", description="Events.")
    events.add_column("kind", "What was detected.")
    for time, kind in ((1.0, "ripple"), (2.0, "spindle"), (3.0, "ripple")):
        events.add_row(timestamp=time, kind=kind)
    recording = read(nwbfile)
    assert spans(recording.sleep_stages) == {"nrem": [[0, 3], [5, 9]]}
    assert recording.ripples.peaks.tolist() == [1, 3]


def test_several_ripple_tables_need_a_choice():
    nwbfile = foreign_file()
    for name, start in (("ripples_left", 1), ("ripples_right", 2)):
        nwbfile.add_time_intervals(labelled(name, [[start, start + 1]]))
    unsure = read_nwb(nwbfile)
    assert unsure.ripples is None
    assert "--ripple-table" in unsure.warnings[0]
    assert read_nwb(nwbfile, ripple_table="ripples_right").ripples.starts.tolist() == [2]


def test_position_is_scaled_and_not_confused_with_direction(read):
    nwbfile = foreign_file()
    module = nwbfile.create_processing_module("behavior", "Tracking.")
    clock = {"reference_frame": "corner", "starting_time": 2.0, "rate": 2.0}
    module.add(Position(SpatialSeries(name="led", data=np.ones((3, 2)), conversion=0.5, **clock)))
    module.add(CompassDirection(SpatialSeries(name="head", data=np.ones(3), **clock)))
    recording = read(nwbfile)
    assert recording.position.times.tolist() == [2, 2.5, 3]
    assert (recording.position.values == 0.5).all()
    assert recording.linear_position is None


def test_what_is_not_a_readable_nwb_file_is_refused_with_the_cause(path, tmp_path):
    (tmp_path / "text.nwb").write_text("time,unit")
    (tmp_path / "cut.nwb").write_bytes(path.read_bytes()[:5000])
    h5py.File(tmp_path / "plain.h5", "w").close()
    write_nwb(NWBFile("No units.", "none", START), tmp_path / "bare.nwb")
    with h5py.File(path, "r+") as file:
        file["units/spike_times_index"][-1] = 60_000
    causes = {"absent.nwb": "no such file", "text.nwb": "not an HDF5", "cut.nwb": "cut short"}
    causes |= {"plain.h5": "not an NWB", "bare.nwb": "no Units", "sample.nwb": "does not fit"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_nwb(tmp_path / name)
    assert not is_nwb(tmp_path)
    assert not is_nwb(tmp_path / "plain.h5")
    assert is_nwb(path.rename(tmp_path / "renamed.h5"))


def test_a_damaged_table_is_not_taken_for_an_absent_one(path):
    with h5py.File(path) as file:
        address = h5py.h5o.get_info(file["intervals/ripples"].id).addr
    with open(path, "r+b") as file:
        file.seek(address)
        file.write(bytes(16))
    with pytest.raises(InputError, match=r"intervals/ripples.*damaged"):
        read_nwb(path)


def test_open_source_gives_pynwb_objects(path):
    with open_source(path) as nwbfile:
        assert nwbfile.units.id[:].tolist() == [3, 5, 8, 13]


@pytest.mark.parametrize(
    ("name", "outcome"),
    [
        ("sub-anm369963_ses-20170228.nwb", 1),
        ("A8604-211122.nwb", 3),
        ("schema-2.7.0-electrodes.nwb", 2),
        ("nwbindexer_basic_example.nwb", 3),
        ("v2.0.1_test_Units.nwb", 2),
        ("nwbindexer_ecephys_example.nwb", "has no spike times"),
        ("20080606_R1.nwb", "is NWB 1.0"),
    ],
)
def test_other_labs_files_are_analysed_or_refused(shared, name, outcome):
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read_nwb(shared / "data/nwb" / name)
        return
    recording = read_nwb(shared / "data/nwb" / name)
    assert len(recording.spikes) == outcome
    assert not recording.sleep_stages
    results = analyze(recording, only=["ising"])
    assert ("ising" in results) != bool(results.skipped.get("ising"))
    assert "ising" in results or not name.startswith("A8604")


def test_the_dandi_file_matches_its_reference(shared):
    reference = json.loads((shared / "reference/dandi-000006.json").read_text())
    recording = read_nwb(shared / "data/nwb/sub-anm372904_ses-20170619.nwb")
    assert recording.trial_intervals == Intervals()
    assert "65 units" in recording.spikes.warnings[0]
    found = analyze(recording, only=["ising", "reactivation"]).to_dict()
    assert reference["recording"].items() <= found["recording"].items()
    assert found["ising"]["all"]["converged"]
    expected = reference["reactivation"]["eigenvalues"]
    np.testing.assert_allclose(found["reactivation"]["eigenvalues"], expected, atol=1e-3, rtol=0)
