"""A pulse in a flat LFP must land at the time that a spike at that moment would have."""

import json

import numpy as np
import pytest
import recorder_files as files

from cofire_converters import ConversionError
from cofire_converters.building.electrodes import sample_times
from cofire_converters.formats import phy, spikeinterface, table
from cofire_converters.formats.recorders.finding import add_named_recording, add_recording_beside
from cofire_converters.metadata import load_metadata

RATE = 30_000
TOLERANCE = 0.002


def placed(source, lfp=None, reader=phy, **settings):
    """The times of the pulse and the notices, without the cost of an NWB file."""
    metadata = load_metadata(settings)
    session = reader.read(source, metadata)
    if lfp:
        add_named_recording(session, lfp, metadata)
    else:
        add_recording_beside(session, source, metadata)
    if (signal := session.lfp) is None:
        raise ConversionError(" ".join(session.notices))
    times = sample_times(signal, 0, signal.n_samples)
    assert (np.diff(times) > 0).all()
    return times[signal.read(0, signal.n_samples)[:, 0] > 0].tolist(), " ".join(session.notices)


def at(*times):
    return pytest.approx(list(times), abs=TOLERANCE)


def probe(folder, spans, pulse, rate=RATE, number=0, run="r", late=0.0):
    """A file for each span. Returns the name, first sample and count of those of the AP band."""
    written = []
    for k, (start, stop) in enumerate(spans):
        name = f"{run}_g0_t{k}.imec{number}"
        files.spikeglx_span(folder / f"{name}.lf.bin", rate / 12, start + late, stop, pulse)
        path = folder / f"{name}.ap.bin"
        written.append((path.name, *files.spikeglx_span(path, rate, start, stop)))
    return written


def sorting(folder, n_samples, dat_path, rate=RATE):
    files.phy(folder, 1, float(rate), dat_path)
    np.save(folder / "spike_times.npy", np.linspace(30, n_samples - 30, 20_000).astype(int))
    np.save(folder / "spike_clusters.npy", np.arange(20_000) % 3)
    return folder


def random_spans(rng, length):
    lengths = rng.uniform(0.5, 1, rng.integers(1, 5)) * length
    gaps = rng.choice([0, 1], len(lengths)) * rng.uniform(0.005, 3, len(lengths))
    stops = rng.uniform(0, 500) + np.cumsum(lengths + gaps)
    spans = np.column_stack([stops - lengths, stops])
    return spans, round(rng.uniform(*spans[rng.integers(len(spans))] + [0.3, -0.3]), 2)


def random_spikeglx(rng, folder):
    spans, pulse = random_spans(rng, 60)
    rates = RATE + rng.uniform(-2, 2, 2)
    late = rng.choice([0, 0.03])
    parts = [probe(folder / f"r_g0_imec{k}", spans, pulse, rates[k], k, late=late) for k in (0, 1)]
    counted = rng.integers(2)
    rate, parts, home = rates[counted], parts[counted], folder / f"r_g0_imec{counted}"
    how = rng.choice(["list", "list", "catgt", "catgt elsewhere", "copy"])
    if how == "list":
        parts = [parts[k] for k in rng.permutation(len(parts))]
        noted = [rng.choice(["../", "D:\\data\\"]) + name for name, _, _ in parts]
    elif how == "copy":
        noted = "temp_wh.dat"
    else:
        noted, fill = f"../r_g0_tcat.imec{counted}.ap.bin", np.inf
        if how == "catgt":
            fill = rng.choice([np.inf, 0, 500])
        parts = [
            (name, first, count + round(min(after - first - count, fill * rate / 1000)))
            for (name, first, count), after in zip(
                parts, [*(first for _, first, _ in parts[1:]), sum(parts[-1][1:])], strict=True
            )
        ]
        if how == "catgt":
            files.flat(home / noted[3:], sum(count for _, _, count in parts))
            command = "<CatGT -g=0" + (f" -zerofillmax={fill:.0f}>" if fill < np.inf else ">")
            files.spikeglx_header(home / noted[3:], rate, parts[0][1], catGTCmdline0=command)
    numbers = np.cumsum([0, *(count for _, _, count in parts)])
    [sample] = [
        before + pulse * rate - first
        for before, (_, first, count) in zip(numbers, parts, strict=False)
        if first <= pulse * rate < first + count
    ]
    stated = rng.choice([RATE, rate])
    lfp = folder / f"r_g0_imec{rng.integers(2)}"
    return sorting(home / "sorted", numbers[-1], noted, stated), lfp, sample / stated


def random_open_ephys(rng, folder):
    spans, pulse = random_spans(rng, 3)
    recordings = np.split(spans, np.flatnonzero(rng.random(len(spans) - 1) < 0.5) + 1)
    late, numbers, noted = rng.uniform(-0.002, 0.05), [], []
    for k, held in enumerate(recordings, 1):
        ap, lf = (
            np.concatenate([np.arange(round((a + lag) * rate), round(b * rate)) for a, b in held])
            for rate, lag in ((RATE, 0), (2500, late))
        )
        recording = f"Record Node 101/experiment1/recording{k}"
        streams = {"PXI-100.ProbeA-AP": (RATE, ap), "PXI-100.ProbeA-LFP": (2500, lf)}
        files.open_ephys_numbered(folder / "raw" / recording, streams, pulse)
        numbers.append(ap)
        noted.append(f"E:/rat/{recording}/continuous/PXI-100.ProbeA-AP/continuous.dat")
    order = rng.permutation(len(noted))
    counted = np.concatenate([numbers[k] for k in order])
    source = sorting(folder / "sorted", len(counted), [noted[k] for k in order])
    return source, folder / "raw", np.flatnonzero(counted == round(pulse * RATE))[0] / RATE


@pytest.mark.parametrize("build", [random_spikeglx, random_open_ephys])
def test_a_pulse_lands_within_2_ms_or_the_source_is_refused(tmp_path, build):
    n_read = 0
    for seed in range(30):
        source, lfp, truth = build(np.random.default_rng(seed), tmp_path / str(seed))
        try:
            pulses, _ = placed(source, lfp)
        except ConversionError:
            continue
        assert pulses == at(truth), seed
        n_read += 1
    assert n_read >= 27


def test_an_order_that_the_files_leave_open_is_asked_for(tmp_path):
    parts = probe(tmp_path, [(k, k + 1) for k in range(11)], 10.5)
    source = sorting(tmp_path / "sorted", 11 * RATE, "temp_wh.dat")
    with pytest.raises(ConversionError, match="in their order, as sorted_files"):
        placed(source)
    names = [name for name, _, _ in parts]
    assert placed(source, sorted_files=names)[0] == at(10.5)
    assert placed(source, sorted_files=sorted(names))[0] == at(2.5)
    with pytest.raises(ConversionError, match="sorted_files names none"):
        placed(source, sorted_files=["other.dat"])


def test_a_probe_that_the_files_leave_open_is_asked_for(tmp_path):
    for number, rate in enumerate((29_999, 30_001)):
        probe(tmp_path, [(0, 100)], 90, rate, number)
    source = files.phy(tmp_path / "sorted", 100)
    lfp = tmp_path / "r_g0_t0.imec0.lf.bin"
    with pytest.raises(ConversionError, match="which probe"):
        placed(source, lfp)
    assert placed(source, lfp, sorted_files="r_g0_t0.imec1.ap.bin")[0] == at(90.003)
    with pytest.raises(ConversionError, match=r"imec2\.ap\.bin, which was not found"):
        placed(files.phy(source, 100, dat_path="r_g0_t0.imec2.ap.bin"), lfp)


def test_gaps_that_catgt_may_have_half_filled_are_not_guessed(tmp_path):
    probe(tmp_path, [(0, 2), (3, 5)], 4)
    with pytest.raises(ConversionError, match="whether gaps were filled"):
        placed(sorting(tmp_path / "sorted", 4.5 * RATE, "D:/r_g0_tcat.imec0.ap.bin"))


def test_what_the_sorter_never_saw_is_left_out_and_an_overlap_follows_it(tmp_path):
    names = [name for name, _, _ in probe(tmp_path / "raw", [(0, 2), (1.5, 4), (5, 6)], 1.75)]
    pulses, notices = placed(sorting(tmp_path / "a", 4.5 * RATE, names[:2]), tmp_path / "raw")
    assert pulses == at(1.75, 2.25)
    assert "Left out 1.000 s of r_g0_t0.imec0.lf.bin" in notices


def test_runs_that_were_sorted_together_are_joined(tmp_path):
    sleep = probe(tmp_path / "sleep", [(1, 3)], 2.5, run="sleep")[0][0]
    maze = probe(tmp_path / "maze", [(1, 4)], -1, run="maze")[0][0]
    source = sorting(tmp_path / "sorted", 5 * RATE, [f"../maze/{maze}", f"../sleep/{sleep}"])
    assert placed(source)[0] == placed(source, tmp_path)[0] == at(4.5)


@pytest.mark.parametrize("factor", [12, 30])
def test_catgts_lf_band_of_a_2_0_probe_is_scaled_without_its_spike_band(tmp_path, factor):
    path = tmp_path / "r_g0_tcat.imec0.lf.bin"
    files.spikeglx_span(path, 30_003 / factor, 0, 100, 90, acqApLfSy="384,0,1")
    path.with_suffix(".meta").write_text(path.with_suffix(".meta").read_text().replace("~", ""))
    assert placed(sorting(tmp_path / "sorted", 3_000_300, None))[0] == at(90.009)


def test_spikeinterface_says_which_segments_it_sorted(tmp_path):
    probe(tmp_path / "raw", [(0, 2), (3, 6)], 0.5)
    sorting(tmp_path / "ks" / "sorter_output", 5 * RATE, "recording.dat")
    (tmp_path / "ks" / "spikeinterface_log.json").write_text("{}")
    whole = {"kwargs": {"folder_path": "../raw", "stream_id": "imec0.ap"}}
    steps = [{"kwargs": {"recording": whole, "segment_indices": [k]}} for k in (1, 0)]
    described = {"kwargs": {"recording": {"kwargs": {"recording_list": steps}}}}
    (path := tmp_path / "ks" / "spikeinterface_recording.json").write_text(json.dumps(described))
    assert placed(tmp_path / "ks", tmp_path / "raw", spikeinterface)[0] == at(3.5)
    path.write_text(json.dumps({"kwargs": {"parent_recording": described, "start_frame": 900}}))
    with pytest.raises(ConversionError, match="cut off before sorting"):
        placed(tmp_path / "ks", tmp_path / "raw", spikeinterface)


def test_lost_samples_stay_a_gap_in_seconds_and_numbers_may_be_missing(tmp_path):
    numbers, recording = np.r_[20_000:22_000, 22_600:25_000], tmp_path / "experiment1/recording1"
    files.open_ephys_numbered(recording, {"A": (1000, numbers)}, 24)
    for zero in (0, 20):
        rows = "".join(f"{time - zero:.3f},1\n" for time in numbers[5::50] / 1000)
        (spikes := tmp_path / "spikes.csv").write_text(f"time_s,unit\n{rows}")
        assert placed(spikes, recording, table)[0] == at(24 - zero)
    next(recording.rglob("sample_numbers.npy")).unlink()
    assert placed(files.phy(tmp_path / "sorted", 4.4, 1000.0), recording)[0] == at(3.4)


def test_numbers_that_go_back_are_a_repeat_or_a_new_start(tmp_path):
    recording = tmp_path / "raw/experiment1/recording1"
    source = sorting(tmp_path / "sorted", 4 * RATE, None)
    streams = {"A-AP": (RATE, np.arange(4 * RATE)), "A-LFP": (2500, np.r_[:5000, 4990:10_000])}
    files.open_ephys_numbered(recording, streams, 3)
    assert placed(source, recording)[0] == at(3)
    files.open_ephys_numbered(recording, streams | {"A-LFP": (2500, np.r_[:5000, :5000])}, 1)
    with pytest.raises(ConversionError, match="start again in only one"):
        placed(source, recording)


def test_another_open_ephys_probe_is_placed_unless_it_is_known_to_drift(tmp_path):
    recording, numbers = tmp_path / "raw/experiment1/recording1", np.arange(RATE, 3 * RATE)
    streams = {"ProbeA": (RATE, numbers), "ProbeB": (2500, np.arange(2600, 7500))}
    files.open_ephys_numbered(recording, streams, 2)
    source = sorting(tmp_path / "sorted", len(numbers), "D:/ProbeA/continuous.dat")
    assert placed(source, recording / "continuous/ProbeB")[0] == at(1)
    np.save(recording / "continuous/ProbeA/timestamps.npy", numbers / RATE * 1.001)
    with pytest.raises(ConversionError, match="do not place any of it"):
        placed(source, recording / "continuous/ProbeB")
