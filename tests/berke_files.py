"""Writes a recording as the Berke lab's tools store it: .nex, .hsd and our metadata file."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nex5file.filedata import FileData
from nex5file.writer import Writer

REGIONS = {1: "CA1", 2: "CA1", 3: "CA1", 4: "CA2", 5: "CA3", 6: "CA3"}
TIMESTAMP_RATE = 31_250
GAIN = 1000
VOLTS_PER_COUNT = 20 / 65536 / GAIN  # so the LFP may reach 10 mV


@dataclass(frozen=True)
class BerkeFiles:
    nex: Path
    hsd: Path | None
    metadata: Path


def write_berke_recording(
    folder, trains, intervals, lfp=None, lfp_rate=1250, *, name="mouse1", suffix=".nex"
):
    """Write `trains` (seconds), split in order over six tetrodes, so unit ids keep their order.

    `intervals` maps names to [start, stop] pairs. `Exploration` becomes the task, and `Sleep`
    becomes pre where it comes before the task and post where it comes after. `lfp` is in volts,
    (samples,) or (samples, up to 6), from time 0; column k is a wire of tetrode k + 1.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    data = FileData(TIMESTAMP_RATE)
    for tetrode, members in enumerate(np.array_split(np.arange(len(trains)), len(REGIONS)), 1):
        for cluster, index in enumerate(members):
            data.AddNeuron(f"{name}_T{tetrode:02d}{chr(ord('a') + cluster)}", trains[index])
    for label, pairs in intervals.items():
        data.AddIntervalAsPairsStartEnd(label, np.reshape(pairs, (-1, 2)).tolist())
    nex = folder / f"{name}{suffix}"
    Writer().WriteNexFile(data, str(nex))

    hsd = None
    if lfp is not None:
        hsd = folder / f"{name}.hsd"
        counts = np.round(np.reshape(lfp, (len(lfp), -1)) / VOLTS_PER_COUNT)
        assert np.abs(counts).max() < 2**15, "the LFP must be in volts, and within 10 mV"
        wires = [(tetrode, 1, True) for tetrode in range(1, counts.shape[1] + 1)]
        hsd.write_bytes(hsd_header(lfp_rate, wires) + counts.astype(">i2").tobytes())

    metadata = folder / f"{name}.yaml"
    metadata.write_text(
        "session_start_time: 2008-05-06T14:30:00-04:00\n"
        f"subject: {{subject_id: {name}, species: Mus musculus, sex: M, age: P90D}}\n"
        "regions:\n" + "".join(f"  {tetrode}: {region}\n" for tetrode, region in REGIONS.items())
    )
    return BerkeFiles(nex, hsd, metadata)


STEM = "IM123_20090101_12-00-00"


def write_extracted(folder, tetrodes, intervals=None, lfp=None, *, stem=STEM, rounded=False):
    """As the lab's extractor writes: a .nex file for each of `tetrodes`, such as {"T01": trains}.

    `lfp` is in counts, (samples, tetrodes), at a 63rd of the recording's rate.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for tetrode, trains in tetrodes.items():
        data = FileData(2 * TIMESTAMP_RATE)
        for cluster, train in enumerate(trains):
            data.AddNeuron(f"IM12320090101{tetrode}{chr(ord('a') + cluster)}", train)
        for label, pairs in (intervals or {}).items():
            data.AddIntervalAsPairsStartEnd(label, np.reshape(pairs, (-1, 2)).tolist())
        Writer().WriteNexFile(data, str(folder / f"{stem}_{tetrode}.nex"))
    if lfp is not None:
        rate, wires = TIMESTAMP_RATE / 63, [(k + 1, 1, True) for k in range(lfp.shape[1])]
        header = hsd_header(TIMESTAMP_RATE, wires, downsampled=rate)
        header = hsd_header(round(rate), wires) if rounded else header
        (folder / f"{stem}.hsdf").write_bytes(header + lfp.astype(">i2").tobytes())
    return folder


def hsd_header(rate, wires, *, version=3, gain=GAIN, downsampled=0.0):
    """The 20,480 bytes before the samples, for `wires` given as (tetrode, wire, good)."""
    main = struct.pack(
        ">3H1792s100s10s5s", version, int(rate), len(wires), b"", b"mouse1", b"2008-05-06", b"14:30"
    )
    main += (b"track".ljust(20, b"\0") if version >= 3 else b"") + struct.pack(">d", downsampled)
    channels = b""
    for number, (tetrode, wire, good) in enumerate(wires, 1):
        fields = [number, good, 1, tetrode, wire, 1, gain, 1, 9000]
        if version == 1:
            fields = [number, tetrode, wire, gain, 1, 9000]
        channels += struct.pack(f">{len(fields)}H64s", *fields, f"T{tetrode:02d}".encode())
    return b"HSD ".ljust(3072, b"\0") + main.ljust(2048, b"\0") + channels.ljust(15360, b"\0")
