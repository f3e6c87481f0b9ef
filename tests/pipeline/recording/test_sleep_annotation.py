"""Tone from a file's series, down states, and the figures and tables for checking."""

import shlex
from datetime import UTC, datetime

import h5py
import numpy as np
import pandas as pd
import pynwb
import pytest
from pynwb.ecephys import ElectricalSeries
from simulated_lfp import plant_ripples, stage_agreement
from simulated_sleep import REGIONS, simulate_sleep_signals
from typer.testing import CliRunner

import cofire
from cofire import InputError, Intervals
from cofire.cli.commands import app
from cofire.pipeline.configuration.request import Annotation
from cofire.pipeline.recording.annotation import annotated
from cofire.pipeline.recording.annotation_export import current_checks

RATE = 1000
STATES = {"active": [[0, 60], [200, 250]], "quiet": [[60, 90], [250, 270]], "rem": [350, 400]}
NREM = Intervals([[90, 200], [270, 350]])
DOWN = Intervals([(t, t + 0.25) for start, stop in NREM for t in np.arange(start + 9, stop - 9, 2)])


@pytest.fixture(scope="module")
def day():
    states = {name: Intervals(rows) for name, rows in STATES.items()}
    day = simulate_sleep_signals(states | {"nrem": NREM}, RATE, depth=0.4)
    day.lfp[:, 2] = plant_ripples(day.lfp[:, 2], RATE, 8, within=NREM)[0]
    return day


def build(day, regions=REGIONS, lfp=None, n_units=1, down=DOWN, unit_region="PFC", **series):
    nwbfile = pynwb.NWBFile("A test.", "test", datetime(2020, 1, 1, tzinfo=UTC))
    group = nwbfile.create_electrode_group("probe", "A probe.", "brain", nwbfile.create_device("a"))
    for region in regions:
        nwbfile.add_electrode(group=group, location=region)
    electrodes = nwbfile.create_electrode_table_region(list(range(len(regions))), "All.")
    data = (day.lfp if lfp is None else lfp).astype(np.float32)
    nwbfile.add_acquisition(
        ElectricalSeries(name="LFP", data=data, electrodes=electrodes, rate=float(RATE))
    )
    for name, values in series.items():
        rate = len(values) / 400
        nwbfile.add_acquisition(pynwb.TimeSeries(name=name, data=values, unit="V", rate=rate))
    nwbfile.add_unit_column("region", "Where.")
    for unit in range(n_units):
        times = np.sort(np.random.default_rng(unit).uniform(0, 400, 2000))
        nwbfile.add_unit(spike_times=times[~down.contains(times)], region=unit_region)
    return nwbfile


def in_memory(nwbfile, **options):
    recording, lines = annotated(cofire.read_nwb(nwbfile), nwbfile, Annotation(**options))
    return recording.sleep_stages, "\n".join(lines)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("EMG", {}, "muscle tone from acquisition/EMG"),
        ("NuchalMuscle", {}, "muscle tone from acquisition/NuchalMuscle"),
        ("ch17", {"emg": "ch17"}, "muscle tone from acquisition/ch17"),
        ("ch17", {}, "correlation of acquisition/LFP, channels 1, 2, 3"),
        ("head_accel", {"emg": "none"}, "movement from acquisition/head_accel"),
        ("aux", {"emg": "none", "accelerometer": "aux:0,2"}, "acquisition/aux, channels 0, 2"),
    ],
)
def test_tone_is_found_or_named(day, name, options, words):
    values = day.accelerometer if "emg" in options and options["emg"] == "none" else day.emg
    stages, told = in_memory(build(day, **{name: values}), **options)
    assert words in told
    assert "channel 1 in PFC (chosen); theta from acquisition/LFP, channel" in told
    assert stage_agreement(day.stages, stages) >= 0.95


def test_an_emg_among_the_channels_and_an_eeg_beside_them(day):
    emg = np.interp(np.arange(len(day.lfp)) * 0.4, np.arange(len(day.emg)), day.emg)
    lfp = np.column_stack([emg, day.lfp[:, 2]])
    stages, told = in_memory(build(day, ("neck EMG", "CA1"), lfp, EEG=day.lfp[:, 1]))
    assert "on acquisition/EEG, channel 0 (chosen); theta from acquisition/LFP, channel 1" in told
    assert "muscle tone from acquisition/LFP, channel 0" in told
    assert stage_agreement(day.stages, stages) >= 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"emg": "EGM"}, "--emg: there is no series 'EGM'"),
        ({"emg": "EMG:1"}, "from 0 to 0"),
        ({"emg": "LFP"}, "is the LFP"),
        ({"theta_channel": 4}, "--theta-channel is 4"),
        ({"ripple_band": "200:100"}, "Give LOW:HIGH"),
        ({"ripple_band": "fast"}, "Give LOW:HIGH"),
        ({"ripple_band": (100, 600)}, "too slowly"),
        ({"ripple_band": "100:200", "detect": False}, "--ripple-band is for detecting"),
        ({"emg": "EMG", "detect": False}, "detection is off"),
    ],
)
def test_bad_choices_are_refused(day, options, message):
    with pytest.raises(InputError, match=message):
        in_memory(build(day, EMG=day.emg), **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_units": 3}, "5 or more units"),
        ({"n_units": 12, "down": Intervals()}, "fill only"),
        ({"n_units": 12, "unit_region": "CA1"}, "no unit is in the cortex"),
    ],
)
def test_down_states_that_cannot_be_seen_are_not_stored(day, tmp_path, options, words):
    (table := tmp_path / "s.csv").write_text("90,200,nrem\n270,350,nrem\n")
    nwbfile = build(day, ("PFC",), day.lfp[:, 1:2], **options)
    assert words in in_memory(nwbfile, sleep=table)[1].split("No down states were stored")[1]


def test_export_import_and_report(day, tmp_path):
    path = cofire.write_nwb(build(day, n_units=12, EMG=day.emg), tmp_path / "my rat.nwb")
    lines = cofire.annotate_file(path, export=tmp_path / "check")
    assert pynwb.validate(path=path) == []
    with pynwb.NWBHDF5IO(path) as io:
        tables = {name: table.to_dataframe() for name, table in io.read().intervals.items()}
    down = Intervals(tables["down_states"])
    assert (down & DOWN).duration > 0.95 * DOWN.duration > 0.7 * down.duration
    figures = {"sleep_stages_check", "ripples_average", "ripples_examples", "ripples_band"}
    assert {file.stem[7:] for file in tmp_path.glob("check/*.png")} == figures
    exported = pd.read_csv(stages := tmp_path / "check/my rat_sleep_stages.csv")
    stored = tables["sleep_stages"]["confidence"]
    np.testing.assert_allclose(exported["confidence"], stored, atol=0.0051)

    before = cofire.read_nwb(path)
    done = CliRunner().invoke(app, shlex.split(lines[-1].partition(": cofire ")[2]))
    assert done.exit_code == 0, done.output
    after = cofire.read_nwb(path)
    assert "imported from" in after.origins["sleep_stages"]
    assert after.sleep_stages == before.sleep_stages
    for part in ("starts", "peaks", "stops"):
        np.testing.assert_array_equal(getattr(after.ripples, part), getattr(before.ripples, part))
    page = cofire.run(path, tmp_path / "out", only="population_coupling").report.read_text()
    assert "Sleep stages and their evidence" in page
    assert "The average ripple" in page

    exported.replace("nrem", "wake").to_csv(stages, index=False)
    with pytest.raises(InputError, match="may hold corrections"):
        cofire.export_annotations(path, tmp_path / "check")
    cofire.annotate_file(path, sleep=stages, overwrite=True)
    corrected = cofire.read_nwb(path)
    assert list(current_checks(path, corrected.sleep_stages, corrected.ripples)) == ["ripples"]
    with h5py.File(path) as file:
        assert not len(file["intervals/down_states/id"])


def test_examples_and_a_band_are_used_and_stated(day, tmp_path):
    path = cofire.write_nwb(build(day, EMG=day.emg), tmp_path / "rat.nwb")
    (table := tmp_path / "mine.csv").write_text("start,stop,stage\n20.5,27,2\n120,180,2\n")
    flags = [f"--sleep-examples={table}", "--stage-codes=2=nrem", "--ripple-band=140:240"]
    done = CliRunner().invoke(app, ["annotate", str(path), *flags])
    assert done.exit_code == 0, done.output
    recording = cofire.read_nwb(path)
    assert recording.sleep_stages["nrem"].to_list()[0] == [20.5, 27]
    assert stage_agreement(day.stages, recording.sleep_stages) >= 0.9
    assert "a person scored 20.5-27 s, 120-180 s (in mine.csv)" in recording.origins["sleep_stages"]
    assert "140-240 Hz, as given" in recording.origins["ripples"]
    checks = current_checks(path, recording.sleep_stages, recording.ripples)
    assert checks["sleep_stages"].examples == {"nrem": Intervals([[20.5, 27], [120, 180]])}
    with pytest.raises(InputError, match="they are imported"):
        cofire.annotate_file(path, sleep=table, sleep_examples=table, stage_codes="2=nrem")


def test_real_annotations_survive_the_round_trip(shared, tmp_path):
    nwbfile = pynwb.NWBFile("A test.", "test", datetime(2020, 1, 1, tzinfo=UTC))
    nwbfile.add_unit(spike_times=np.linspace(0.1, 40_000, 50))
    path, folder = cofire.write_nwb(nwbfile, tmp_path / "rat.nwb"), shared / "data/annotations"
    files = [next(folder.glob(f"20170505*{ending}")) for ending in (".states.mat", ".evt")]
    read = []
    for _ in range(2):
        cofire.annotate_file(path, sleep=files[0], ripples=files[1], overwrite=True, detect=False)
        files = cofire.export_annotations(path, tmp_path)
        recording = cofire.read_nwb(path)
        read.append((recording.sleep_stages, np.array(list(vars(recording.ripples).values()))))
    assert read[0][0] == read[1][0]
    np.testing.assert_array_equal(read[0][1], read[1][1])
