from datetime import UTC, datetime

import numpy as np
import pynwb
import pytest
from nwbinspector import Importance, inspect_nwbfile
from pynwb.behavior import SpatialSeries
from pynwb.ecephys import LFP, ElectricalSeries
from pynwb.file import Subject
from simulated_lfp import detection_f1, simulate_lfp, stage_agreement

import cofire
from cofire import InputError, Intervals
from cofire.pipeline.configuration.request import Annotation
from cofire.pipeline.recording.annotation import annotate_file, annotated
from ndx_cofire import annotations

RATE = 1000
STATES = {"active": [0, 60], "quiet": [[60, 90], [260, 300]], "nrem": [90, 210], "rem": [210, 260]}


@pytest.fixture(scope="module")
def truth():
    return simulate_lfp({name: Intervals(rows) for name, rows in STATES.items()}, RATE, depth=0.4)


def bare_file(duration=300):
    nwbfile = pynwb.NWBFile("A test.", "test", datetime(2020, 1, 1, tzinfo=UTC))
    nwbfile.subject = Subject(subject_id="r1", species="Rattus norvegicus", sex="M", age="P90D")
    nwbfile.add_unit(spike_times=np.linspace(0.1, duration, 50))
    return nwbfile


def file_with_lfp(truth, regions=("unknown",) * 3, series=("wideband",), kept=slice(None)):
    """Channel 0 is dead, 1 is noise with spikes, and 2 is the simulated hippocampus."""
    nwbfile = bare_file()
    device = nwbfile.create_device("amplifier")
    group = nwbfile.create_electrode_group("probe", "A probe.", "brain", device)
    for region in regions:
        nwbfile.add_electrode(group=group, location=region)
    noise = np.random.default_rng(0).normal(size=len(truth.samples))
    noise[::700] += 40
    data = np.column_stack([0 * noise, noise, truth.samples]).astype(np.float32)[kept]
    clock = {"rate": float(RATE)}
    if len(data) < len(noise):
        clock = {"timestamps": (np.arange(len(noise)) / RATE)[kept]}
    container = LFP()
    nwbfile.create_processing_module("ecephys", "Signals.").add(container)
    for name in series:
        electrodes = nwbfile.create_electrode_table_region([0, 1, 2], "All.")
        container.add_electrical_series(
            ElectricalSeries(name=name, data=data, electrodes=electrodes, **clock)
        )
    path = np.outer(np.cumsum(truth.speed.values) / 20, [0.6, 0.8])
    nwbfile.add_acquisition(SpatialSeries(name="head", data=path, unit="cm", rate=20.0))
    return nwbfile


@pytest.fixture
def save(tmp_path):
    return lambda nwbfile: cofire.write_nwb(nwbfile, tmp_path / "rat.nwb")


@pytest.fixture
def table(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def ripple_f1(truth, recording):
    found = recording.ripples
    return detection_f1(truth.ripples, Intervals(np.column_stack([found.starts, found.stops])))


def violations(path):
    messages = inspect_nwbfile(path, importance_threshold=Importance.BEST_PRACTICE_VIOLATION)
    return [(message.check_function_name, message.object_name) for message in messages]


def test_detects_on_the_best_channel_and_leaves_a_valid_file(truth, save, table):
    path = save(file_with_lfp(truth))
    before = violations(path)
    lines = annotate_file(path, epochs=table("e.csv", "task,0,60\npost,60,300\nearly,0,20\n"))
    recording = cofire.read_nwb(path)
    assert stage_agreement(truth.stages, recording.sleep_stages) >= 0.9
    assert ripple_f1(truth, recording) >= 0.9
    assert recording.windows == {"early": Intervals([0, 20])}
    assert "imported from e.csv" in recording.origins["epochs"]
    for fact in ("score_sleep(theta_ratio=1.25", "channel 2 (chosen)", "acquisition/head"):
        assert fact in recording.origins["sleep_stages"]
    for fact in ("peak_threshold=5.0", "channel 2", "outside REM and movement", "over NREM"):
        assert fact in recording.origins["ripples"]
    assert f"{len(recording.ripples)} ripples" in lines[-1]
    assert pynwb.validate(path=path) == []
    assert violations(path) == before


def test_in_memory_gives_the_same_and_leaves_the_source(truth, save, table):
    path = save(file_with_lfp(truth, regions=("PFC", "CA1", "CA1")))
    content, epochs = path.read_bytes(), table("e.csv", "maze,0,60\nsleep2,60,300\n")
    recording, lines = annotated(cofire.read_nwb(path), path, Annotation(epochs=epochs))
    assert path.read_bytes() == content
    assert annotate_file(path, epochs=epochs) == lines
    stored = cofire.read_nwb(path)
    assert (recording.epochs, recording.sleep_stages) == (stored.epochs, stored.sleep_stages)
    np.testing.assert_array_equal(recording.ripples.peaks, stored.ripples.peaks)
    nwbfile = file_with_lfp(truth, regions=("PFC", "CA1", "CA1"))
    assert annotated(cofire.read_nwb(nwbfile), nwbfile, Annotation(epochs=epochs))[1] == lines


def test_gaps_and_invalid_times_hold_no_annotation(truth, save):
    nwbfile = file_with_lfp(truth, kept=np.r_[:120_000, 140_000:300_000])
    nwbfile.add_invalid_time_interval(170.0, 180.0)
    annotate_file(path := save(nwbfile))
    recording, unusable = cofire.read_nwb(path), Intervals([[120, 140], [170, 180]])
    assert (recording.sleep_stages["nrem"] & unusable).duration < 1e-6
    assert not unusable.contains(recording.ripples.peaks).any()
    later = truth.ripples.peaks[truth.ripples.peaks > 181]
    assert np.median(abs(later[:, None] - recording.ripples.peaks).min(axis=1)) < 0.005


def test_what_the_file_has_is_kept_unless_asked(truth, save, table):
    path = save(file_with_lfp(truth))
    annotate_file(path, sleep=table("s.csv", "90,210,nrem\n"))
    content = path.read_bytes()
    assert annotate_file(path, overwrite=True, required=False) == []
    with pytest.raises(InputError, match="already has sleep stages"):
        annotate_file(path)
    for clash in ({"sleep": table("t.csv", "0,9,rem\n")}, {"ripple_channel": 2}):
        with pytest.raises(InputError, match="--overwrite"):
            annotate_file(path, epochs=table("e.csv", "task,0,60\n"), **clash)
    assert path.read_bytes() == content
    [redone] = annotate_file(path, overwrite=True)
    assert "ripples" in redone
    assert cofire.read_nwb(path).sleep_stages == {"nrem": Intervals([90, 210])}
    annotate_file(path, overwrite=True, sleep_channel=2)
    assert "channel 2 (given)" in cofire.read_nwb(path).origins["sleep_stages"]


def test_another_labs_tables_count_as_present(truth, save):
    nwbfile = file_with_lfp(truth)
    for name in ("SWS", "SharpWaveRipples"):
        nwbfile.add_time_intervals(annotations.interval_table(name, "Theirs.", [[100, 101]]))
    assert annotate_file(save(nwbfile), required=False) == []


def test_cortex_is_scored_but_not_searched_for_ripples(truth, save):
    lines = annotate_file(path := save(file_with_lfp(truth, regions=("PFC",) * 3)))
    recording = cofire.read_nwb(path)
    assert recording.sleep_stages["nrem"]
    assert recording.ripples is None
    assert "they are in PFC" in lines[-1]


def test_an_unclear_series_must_be_named(truth, save):
    path = save(file_with_lfp(truth, series=("left", "right", "theta")))
    [line] = annotate_file(path, required=False)
    assert line.endswith("--lfp: processing/ecephys/LFP/left, processing/ecephys/LFP/right.")
    with pytest.raises(InputError, match="no series 'rihgt'"):
        annotate_file(path, lfp="rihgt")
    assert "LFP/right" in annotate_file(path, lfp="right")[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ripple_channel": 3}, "from 0 to 2"),
        ({"ripple_channel": 0}, "too little live signal"),
        ({"sleep_channel": 0}, "0 s of live signal"),
        ({"sleep_channel": 2, "detect": False}, "detection is off"),
        ({"detect": False}, "nothing to add"),
        ({"ripples": "missing.csv"}, "missing.csv"),
    ],
)
def test_a_refusal_writes_nothing(truth, save, options, message):
    path = save(file_with_lfp(truth))
    content = path.read_bytes()
    with pytest.raises(InputError, match=message):
        annotate_file(path, **options)
    assert path.read_bytes() == content


def test_without_lfp_nothing_is_invented(save, table):
    path = save(bare_file())
    assert annotate_file(path, required=False) == []
    with pytest.raises(InputError, match="There is no LFP"):
        annotate_file(path)
    assert annotate_file(path, ripples=table("r.csv", "5,5.1\n")) == [
        "Imported 1 ripple from r.csv."
    ]
    assert not cofire.read_nwb(path).sleep_stages


def test_times_on_another_clock_are_refused(save, table):
    path, ripples = save(bare_file()), table("r.csv", "5000,5100\n9000,9060\n")
    with pytest.raises(InputError, match=r"r\.csv.*too long for a ripple.*--time-unit"):
        annotate_file(path, ripples=ripples)
    with pytest.raises(InputError, match=r"2 of the 2 rows imported from s\.csv.*--time-unit"):
        annotate_file(path, ripples=table("s.csv", "5000,5000.1\n9000,9000.06\n"))
    annotate_file(path, ripples=ripples, time_unit="ms")
    np.testing.assert_allclose(cofire.read_nwb(path).ripples.stops, [5.1, 9.06])


def test_derived_windows_follow_a_new_task_epoch(save, table):
    nwbfile = bare_file()
    annotations.add_epochs(nwbfile, {"task": [0, 100]}, "imported from a.nex")
    windows = annotations.exploration_windows([0, 100], 30)
    annotations.add_exploration_windows(nwbfile, windows, "derived: the first and last 30 s")
    annotate_file(path := save(nwbfile), epochs=table("e.csv", "task,50,200\n"), overwrite=True)
    expected = {"early": Intervals([50, 80]), "late": Intervals([170, 200])}
    assert cofire.read_nwb(path).windows == expected
    annotate_file(path, epochs=table("e.csv", "task,50,90\n"), overwrite=True)
    assert cofire.read_nwb(path).windows == {}


def test_real_annotations_keep_their_counts(shared, save):
    folder, path = shared / "data/annotations", save(bare_file(duration=40_000))
    before = violations(path)
    annotate_file(
        path,
        sleep=folder / "20170505_396um_0um_merge.SleepState.states.mat",
        ripples=folder / "20170505_396um_0um_mergeripples.RO1.evt",
    )
    recording = cofire.read_nwb(path)
    counts = {stage: len(bouts) for stage, bouts in recording.sleep_stages.items()}
    assert counts == {"nrem": 109, "rem": 15, "wake": 34}
    assert len(recording.ripples) == 4258
    assert recording.sleep_stages["nrem"].contains(recording.ripples.peaks).sum() == 3981
    assert pynwb.validate(path=path) == []
    assert violations(path) == before

    [events] = (shared / "data/tetrode/neuroscope-A2929").glob("*evt*")
    annotate_file(path, ripples=events, sleep=next(folder.glob("20140526*")), overwrite=True)
    recording = cofire.read_nwb(path)
    assert len(recording.ripples) == 428
    assert "20140526" in recording.origins["sleep_stages"]
