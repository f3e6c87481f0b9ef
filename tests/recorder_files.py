"""Write small recordings in the layouts of SpikeGLX, Open Ephys, Intan, NeuroScope and EDF."""

import json
import struct

import numpy as np


def waves(n_samples, n_channels, rate):
    """Counts in which channel k is a sine of 5 + k Hz."""
    phases = 2 * np.pi * np.outer(np.arange(n_samples) / rate, 5 + np.arange(n_channels))
    return np.rint(400 * np.sin(phases)).astype("<i2")


def phy(folder, duration, rate=30_000.0, dat_path=None):
    folder.mkdir(parents=True, exist_ok=True)
    samples = np.rint(np.linspace(0.02, duration - 0.02, 300) * rate).astype("u8")
    np.save(folder / "spike_times.npy", samples)
    np.save(folder / "spike_clusters.npy", np.arange(300) % 3)
    noted = f"dat_path = r'{dat_path}'\n" if dat_path else ""
    if isinstance(dat_path, list):
        noted = "dat_path = [\n" + "".join(f"    r'{name}',\n" for name in dat_path) + "]\n"
    (folder / "params.py").write_text(f"{noted}sample_rate = {rate!r}\n")
    return folder


def spikeglx(folder, duration, rate=30_000.0, name="run_g0_t0.imec0", bands=("ap", "lf"), n=3):
    """A Neuropixels 1.0 probe, whose file begins 100 s after the acquisition did."""
    folder.mkdir(parents=True, exist_ok=True)
    for band in bands:
        band_rate = rate if band == "ap" else rate / 12
        path = folder / f"{name}.{band}.bin"
        waves(round(duration * band_rate), n + 1, band_rate).tofile(path)
        spikeglx_header(path, band_rate, round(100 * band_rate), n)
    return folder


def spikeglx_header(path, rate, first, n=1, **more):
    band = path.name.split(".")[-2]
    channels = [*(f"{band.upper()}{i}" for i in range(n)), "SY0"]
    meta = {
        "fileName": f"D:/data/{path.name}",
        "typeThis": "imec",
        "imSampRate": repr(float(rate)),
        "firstSample": first,
        "nSavedChans": n + 1,
        "acqApLfSy": "384,384,1",
        "snsApLfSy": f"{n},0,1" if band == "ap" else f"0,{n},1",
        "imAiRangeMax": 0.6,
        "imDatPrb_pn": "NP1010",
        "~imroTbl": "(0,384)" + "".join(f"({i} 0 0 500 250 1)" for i in range(384)),
        "~snsChanMap": "(384,384,1)" + "".join(f"({c};{i}:{i})" for i, c in enumerate(channels)),
    } | more
    path.with_suffix(".meta").write_text("".join(f"{k}={v}\n" for k, v in meta.items()))


def flat(path, n_samples, pulse=-1, width=2):
    """A sparse file of zeros, but for the sample `pulse` if it has that."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.truncate(2 * width * n_samples)
        if 0 <= pulse < n_samples:
            file.seek(2 * width * pulse)
            file.write(np.full(width, 9000, "<i2").tobytes())


def spikeglx_span(path, rate, start, stop, pulse=-1.0, **more):
    """A flat file between two times of the acquisition. Returns its first sample and count."""
    first, last = round(start * rate), round(stop * rate)
    flat(path, last - first, round(pulse * rate) - first)
    spikeglx_header(path, rate, first, **more)
    return first, last - first


def open_ephys_numbered(recording, streams, pulse):
    """Flat streams, each given as its rate and the numbers of its samples."""
    described = []
    for name, (rate, numbers) in streams.items():
        file = recording / "continuous" / name / "continuous.dat"
        flat(file, len(numbers), [*np.flatnonzero(numbers == round(pulse * rate)), -1][0], 1)
        np.save(file.with_name("sample_numbers.npy"), numbers)
        rows = [{"channel_name": "CH1", "bit_volts": 0.195, "units": "uV"}]
        described.append({"folder_name": f"{name}/", "sample_rate": rate, "channels": rows})
    (recording / "structure.oebin").write_text(json.dumps({"continuous": described}))


HEADSTAGE = ("CH1", "CH2", "CH3", "AUX1", "AUX2", "AUX3", "ADC1")


def open_ephys(folder, duration, start=50.0, number=1, streams=None):
    recording = folder / "Record Node 101" / "experiment1" / f"recording{number}"
    described = []
    for name, (rate, channels) in (streams or {"Board-100.Rhythm": (30_000, HEADSTAGE)}).items():
        (stream := recording / "continuous" / name).mkdir(parents=True)
        n_samples = round(duration * rate)
        waves(n_samples, len(channels), rate).tofile(stream / "continuous.dat")
        np.save(stream / "sample_numbers.npy", round(start * rate) + np.arange(n_samples))
        rows = [
            {"channel_name": c, "bit_volts": 0.195, "units": "uV"}
            if c.startswith("CH")
            else {"channel_name": c, "bit_volts": 3.74e-5, "units": "V"}
            for c in channels
        ]
        described.append({"folder_name": f"{name}/", "sample_rate": rate, "channels": rows})
    structure = {"continuous": described, "events": [], "spikes": []}
    (recording / "structure.oebin").write_text(json.dumps(structure))
    return folder


def open_ephys_legacy(folder, duration, rate=30_000):
    folder.mkdir(parents=True)
    n_records = int(duration * rate / 1024) + 1
    layout = [("at", "<i8"), ("n", "<u2"), ("number", "<u2"), ("x", ">i2", 1024), ("end", "u1", 10)]
    for k, samples in enumerate(waves(n_records * 1024, 3, rate).T, 1):
        records = np.zeros(n_records, layout)
        records["at"], records["n"] = 9000 + 1024 * np.arange(n_records), 1024
        records["x"] = samples.reshape(-1, 1024)
        fields = {"format": "'Open Ephys Data Format'", "version": 0.4, "channel": f"'CH{k}'"}
        fields |= {"date_created": "'1-Jan-2020 100000'", "channelType": "'Continuous'"}
        fields |= {"sampleRate": rate, "blockLength": 1024, "bitVolts": 0.195}
        header = "".join(f"header.{key} = {value};\n" for key, value in fields.items())
        (folder / f"100_CH{k}.continuous").write_bytes(
            header.encode().ljust(1024) + records.tobytes()
        )
    return folder


def intan(folder, duration, n_files=0, rate=30_000):
    """Three amplifier and three auxiliary channels, in .dat files or in `n_files` .rhd files."""

    def text(value):
        return struct.pack("<I", 2 * len(value)) + value.encode("utf-16-le")

    folder.mkdir(parents=True)
    header = struct.pack("<I2hfh6fh2f", 0xC6912702, 3, 0, rate, 0, *[1] * 6, 0, 1, 1)
    header += text("") * 3 + struct.pack("<2h", 0, 0) + text("n/a") + struct.pack("<h", 1)
    header += text("Port A") + text("A") + struct.pack("<3h", 1, 6, 3)
    for i, name in enumerate(["A-000", "A-001", "A-002", "A-AUX1", "A-AUX2", "A-AUX3"]):
        header += text(name) * 2 + struct.pack("<10h2f", i, i, i // 3, 1, *[0] * 8)
    n_blocks = int(duration * rate / 128) + 1
    both = waves(n_blocks * 128, 6, rate)
    times, auxiliary = np.arange(len(both), dtype="<i4"), (both[::4, 3:] + 1000).astype("<u2")
    if not n_files:
        (folder / "info.rhd").write_bytes(header)
        times.tofile(folder / "time.dat")
        both[:, :3].tofile(folder / "amplifier.dat")
        auxiliary.repeat(4, axis=0).tofile(folder / "auxiliary.dat")
        return folder
    blocks = np.zeros(n_blocks, [("t", "<i4", 128), ("x", "<u2", (3, 128)), ("a", "<u2", (3, 32))])
    blocks["t"] = times.reshape(-1, 128)
    blocks["x"] = (both[:, :3].astype(int) + 2**15).reshape(-1, 128, 3).transpose(0, 2, 1)
    blocks["a"] = auxiliary.reshape(-1, 32, 3).transpose(0, 2, 1)
    for k, part in enumerate(np.array_split(blocks, n_files)):
        (folder / f"rat_240101_10000{k}.rhd").write_bytes(header + part.tobytes())
    return folder


def neuroscope(folder, duration, ending=".lfp", name="rat", n_channels=3):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.xml").write_text(
        f"<parameters><acquisitionSystem><nBits>16</nBits><nChannels>{n_channels}</nChannels>"
        "<samplingRate>30000</samplingRate><voltageRange>20</voltageRange>"
        "<amplification>1000</amplification></acquisitionSystem>"
        "<fieldPotentials><lfpSamplingRate>1250</lfpSamplingRate></fieldPotentials></parameters>"
    )
    rate = 30_000 if ending == ".dat" else 1250
    waves(round(duration * rate), n_channels, rate).tofile(folder / f"{name}{ending}")
    return folder


def edf(folder, duration):
    from pyedflib import highlevel

    folder.mkdir(parents=True)
    rates = {"EEG1": 500, "EEG2": 500, "EEG3": 500, "Neck EMG": 1000, "ECG": 500, "Acc X": 50}
    headers = [
        highlevel.make_signal_header(name, "g" if "Acc" in name else "uV", rate, -500, 700)
        for name, rate in rates.items()
    ]
    signals = [waves(duration * r, 6, r)[:, k].astype(float) for k, r in enumerate(rates.values())]
    highlevel.write_edf(str(folder / "rat.edf"), signals, headers)
    return folder / "rat.edf"
