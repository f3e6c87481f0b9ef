import numpy as np
import pytest
import recorder_files as files
from numpy.testing import assert_allclose

import cofire
from cofire_converters import ConversionError, convert
from cofire_converters.formats.recorders.streams import is_brain

DURATION = 6
MICROVOLTS = {"spikeglx": 0.6 / 512 / 250 * 1e6, "neuroscope": 20 / 2**16 / 1000 * 1e6, "edf": 1}
RECORDERS = {
    "spikeglx": files.spikeglx,
    "open_ephys": files.open_ephys,
    "open_ephys legacy": files.open_ephys_legacy,
    "intan": files.intan,
    "intan split": lambda folder, duration: files.intan(folder, duration, n_files=3),
    "neuroscope": files.neuroscope,
    "neuroscope wide": lambda folder, duration: files.neuroscope(folder, duration, ".dat"),
    "edf": files.edf,
}


def lfp_of(file):
    return file.processing["ecephys"]["LFP"]["lfp"]


def assert_waves(series, first_channel, size, offset=0.0, rate=None):
    """Each sample, at the time that the file gives it, is the wave that was written."""
    values = series.data[:] * series.conversion
    times = series.starting_time + np.arange(len(values)) / (rate or series.rate)
    frequencies = 5 + first_channel + np.arange(values.shape[1])
    expected = size * (400 * np.sin(2 * np.pi * np.outer(times, frequencies)) + offset)
    # A shift of 1 ms would be an error of 12 counts or more.
    assert_allclose(values[20:-20], expected[20:-20], rtol=0, atol=3 * size)
    assert times[-1] == pytest.approx(DURATION, abs=0.05)


@pytest.mark.parametrize("kind", RECORDERS)
def test_each_recorder_gives_its_volts_on_the_clock_of_the_spikes(tmp_path, written, sound, kind):
    recording = RECORDERS[kind](tmp_path / "raw" / "a", DURATION)
    write = sound if kind in ("spikeglx", "open_ephys", "edf") else written
    file = write(files.phy(tmp_path / "sorted" / "phy", DURATION), lfp=recording)
    assert lfp_of(file).data.shape[1] == 3
    assert_waves(lfp_of(file), 0, MICROVOLTS.get(kind.split()[0], 0.195) * 1e-6)
    if kind in ("open_ephys", "intan", "intan split"):
        assert_waves(file.acquisition["accelerometer"], 3, 3.74e-5, 1000 * ("intan" in kind))
    elif kind == "edf":
        assert_waves(file.acquisition["EMG"], 3, 1e-6)
        assert_waves(file.acquisition["accelerometer"], 5, 1)
        assert file.acquisition["accelerometer"].unit == "g"
        assert "Left out these channels of rat.edf: ECG." in file.notes
    else:
        assert not file.acquisition


@pytest.mark.parametrize(
    ("kind", "folder", "dat_path"),
    [
        ("spikeglx", "raw/kilosort4", r"D:\data\run_g0_t0.imec0.ap.bin"),
        ("spikeglx", "raw", "temp_wh.dat"),
        ("spikeglx", "phy", None),
        ("spikeglx", "far/away/phy", "../../../raw/run_g0_t0.imec0.ap.bin"),
        (
            "open_ephys",
            "raw/Record Node 101/experiment1/recording1/continuous/Board-100.Rhythm/k",
            0,
        ),
        ("intan", "raw/phy", "amplifier.dat"),
        ("neuroscope", "raw/Kilosort_2020", "../rat.dat"),
    ],
)
def test_a_phy_folder_finds_the_recording_beside_it(tmp_path, kind, folder, dat_path):
    RECORDERS[kind](tmp_path / "raw", DURATION)
    source = files.phy(tmp_path / folder, DURATION, dat_path=dat_path)
    assert lfp_of(convert(source).nwbfile).starting_time == 0
    assert not convert(source, metadata={"lfp_channels": "none"}).nwbfile.processing


@pytest.mark.parametrize(
    ("recorded", "sorting", "cause"),
    [
        ({"duration": 3}, {}, "runs from 0.0 to 3.0 s, and they from 0.0 to 6.0 s"),
        ({"duration": 12}, {}, "runs from 0.0 to 12.0 s"),
        ({}, {"rate": 25_000.0}, "sampled at 30000 Hz, and they at 25000 Hz"),
        ({"rate": 30_000.1}, {"rate": 30_000.9}, "sampled at 30000.1 Hz, and they at 30000.9 Hz"),
    ],
)
def test_another_clock_is_refused_but_never_blocks_the_spikes(tmp_path, recorded, sorting, cause):
    recording = files.spikeglx(tmp_path / "raw", **{"duration": DURATION} | recorded, bands=["lf"])
    source = files.phy(recording / "phy", DURATION, **sorting)
    with pytest.raises(ConversionError, match=f"lf.bin: is on another clock.*{cause}"):
        convert(source, lfp=recording)
    file = convert(source).nwbfile
    assert not file.processing
    assert cause in file.notes
    vouched = convert(source, lfp=recording, metadata={"lfp_start": 1.5}).nwbfile
    assert lfp_of(vouched).starting_time == 1.5


def test_a_nominal_rate_does_not_make_the_lfp_drift(tmp_path):
    recording = files.spikeglx(tmp_path, DURATION, rate=30_000.9)
    assert lfp_of(
        convert(files.phy(tmp_path, DURATION), lfp=recording).nwbfile
    ).rate == pytest.approx(2500, abs=1e-9)


def test_of_two_probes_only_the_sorted_one_is_taken(tmp_path):
    for probe, rate in enumerate((30_000.1, 30_000.9)):
        files.spikeglx(tmp_path / "raw", DURATION, rate, f"run_g0_t0.imec{probe}", ["lf"])
    file = convert(files.phy(tmp_path / "a", DURATION, 30_000.9), lfp=tmp_path / "raw").nwbfile
    assert lfp_of(file).rate == 30_000.9 / 12
    assert "another clock: run_g0_t0.imec0.lf.bin" in file.notes
    with pytest.raises(ConversionError, match=r"several recordings.*imec0\.lf\.bin, .*imec1"):
        convert(files.phy(tmp_path / "b", DURATION), lfp=tmp_path / "raw")


def test_what_is_found_unasked_must_be_the_sorted_run_and_hold_an_lfp(tmp_path):
    files.spikeglx(tmp_path / "a", DURATION, bands=["lf"])
    other = convert(files.phy(tmp_path / "a", DURATION, dat_path="other_g0_t0.imec0.ap.bin"))
    assert "is not of other_g0_t0" in other.nwbfile.notes
    files.spikeglx(tmp_path / "b", DURATION, bands=["ap"])
    spike_band = convert(files.phy(tmp_path / "b", DURATION))
    assert "only the probe's spike band" in spike_band.nwbfile.notes
    assert not other.nwbfile.processing
    assert not spike_band.nwbfile.processing


def test_a_neuropixels_probe_in_open_ephys_gives_its_lfp_band(tmp_path):
    channels = [f"CH{i}" for i in range(70)]
    streams = {"PXI-100.ProbeA-AP": (30_000, channels[:2]), "PXI-100.ProbeA-LFP": (2500, channels)}
    recording = files.open_ephys(tmp_path / "raw", DURATION, streams=streams)
    source = files.phy(tmp_path / "phy", DURATION)
    file = convert(source, lfp=next(recording.rglob("*-AP")) / "continuous.dat").nwbfile
    assert (lfp_of(file).rate, file.electrodes["channel_name"][:]) == (2500, channels[::2])
    assert len(convert(source, metadata={"lfp_channels": "all"}).nwbfile.electrodes) == 70


def test_several_recordings_follow_the_clock_that_the_spikes_are_on(tmp_path, written):
    for number, start in ((1, 50), (2, 60)):
        recording = files.open_ephys(tmp_path / "raw", 3, start, number, {"A": (2000, ["CH1"])})
    joined = lfp_of(written(files.phy(tmp_path / "phy", DURATION), lfp=recording))
    assert (joined.starting_time, len(joined.data)) == (0, 12_000)
    table = tmp_path / "spikes.csv"
    table.write_text("time_s,unit\n50.5,1\n52.5,1\n60.5,1\n62.5,1\n")
    times = lfp_of(written(table, lfp=recording)).timestamps
    assert_allclose(times[5999:6001], [52.9995, 60])


def test_two_clocks_that_both_fit_are_both_offered(tmp_path):
    recording = files.open_ephys(tmp_path, DURATION, 0.25, streams={"A": (2000, ["CH1"])})
    (table := tmp_path / "spikes.csv").write_text("time_s,unit\n0.5,1\n5.5,1\n")
    with pytest.raises(ConversionError, match=r"`lfp_start: 0\.250000` or `lfp_start: 0`"):
        convert(table, lfp=recording)


def test_channels_are_chosen_by_the_metadata(tmp_path, written):
    recording = files.neuroscope(tmp_path / "raw", DURATION, n_channels=4)
    source = files.phy(tmp_path / "phy", DURATION)
    chosen = {"emg_channels": 2, "accelerometer_channels": [3]}
    file = written(source, lfp=recording / "rat.xml", metadata=chosen)
    assert list(file.electrodes["channel_name"][:]) == ["0", "1"]
    assert_waves(file.acquisition["EMG"], 2, MICROVOLTS["neuroscope"] * 1e-6)
    assert_waves(file.acquisition["accelerometer"], 3, MICROVOLTS["neuroscope"] * 1e-6)
    with pytest.raises(ConversionError, match="no channel '9'"):
        convert(source, metadata={"emg_channels": 9})


def test_emg_is_kept_apart_in_the_other_formats(samples, written):
    samples.mclust()
    samples.ncs("EMG1", [0, 512_000], rate=1000)
    samples.ncs("ACC1", [0, 256_000, 1_000_000])  # the anterior cingulate cortex
    file = written(samples.folder)
    assert sorted(file.electrodes["channel_name"][:]) == ["ACC1", "CSC1"]
    assert file.acquisition["EMG"].data[:, 0].tolist() == (np.arange(1024) % 1000).tolist()
    file = written(samples.neuroscope() / "a.xml", metadata={"emg_channels": 1})
    assert lfp_of(file).data[1].tolist() == [3, 5]
    assert file.acquisition["EMG"].data[1].tolist() == [4]


def test_the_flag_takes_a_recording_and_bad_paths_are_one_error(tmp_path):
    recording = files.edf(tmp_path / "raw" / "a", DURATION)
    source = files.phy(tmp_path / "sorted" / "phy", DURATION)
    [path] = cofire.convert(source, tmp_path / "a.nwb", lfp=str(recording), detect=False)
    with pytest.raises(cofire.InputError, match=r"no series .*rat\.edf"):
        cofire.annotate_file(path, lfp=str(recording))
    recording.write_bytes(recording.read_bytes()[:300])
    for lfp, message in [
        (recording, "rat.edf: "),
        (tmp_path / "absent.edf", "no such file"),
        (source, "is not a SpikeGLX"),
    ]:
        with pytest.raises(cofire.InputError, match=message):
            cofire.convert(source, tmp_path / "b.nwb", lfp=lfp)
    assert not (tmp_path / "b.nwb").exists()


def test_an_hsd_wire_that_is_named_emg_is_kept_apart(samples):
    source = samples.berke()
    with source.with_suffix(".hsd").open("r+b") as file:
        file.seek(5120 + 18)  # the name of the first wire
        file.write(b"neck EMG\0")
    file = convert(source).nwbfile
    assert "Its columns are 1." in file.acquisition["EMG"].description
    assert "1" not in file.electrodes["channel_name"][:]


def test_the_temporal_lobe_is_brain_and_a_thermometer_is_not():
    assert [is_brain(name) for name in ("Temporal", "Temp", "temperature")] == [True, False, False]
