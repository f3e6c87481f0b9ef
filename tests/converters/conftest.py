import struct
import warnings
from contextlib import ExitStack
from itertools import count

import numpy as np
import pynwb
import pytest
from berke_files import write_berke_recording
from hdf5_filters import shuffled
from mat_files import write_mat

from cofire_converters import convert

TRAINS = [np.array([0.5, 1.25, 7.75]), np.array([2.0, 3.5])]


def neuralynx_file(path, records, settings=""):
    header = f"######## Neuralynx Data File Header\n-TimeCreated 2020/02/03 10:20:30\n{settings}"
    path.write_bytes(header.encode().ljust(16384, b"\0") + b"".join(records))


class Samples:
    """Writes a tiny recording of each format. All but pfc-6 and the tutorial hold TRAINS."""

    trains = TRAINS

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(parents=True, exist_ok=True)
        spikes = sorted((time, unit) for unit, train in enumerate(TRAINS) for time in train)
        self.times, self.units = map(np.array, zip(*spikes, strict=True))

    def pfc6(self, name="201229"):
        folder = self.folder / name
        folder.mkdir()
        files = {
            "SpikeData": "100.5\t1\n1500.0\t1\n2900.1\t1\n1200.0\t3\n",
            "CellType": "2.0\n0.0\n1.0\n",
            "WakeEpoch": "1000.0\t2000.0\n",
            "SwsPRE": "100.0\t600.0\n",
            "SwsPOST": "0.0\t0.0\n",
            "Behavior": "1100.0\t1300.0\t1.0\t1.0\t0.0\t1.0\n1400.0\t1900.0\t4.0\t0.0\t1.0\t1.0\n",
            "Pos": "1000.0\t5.5\t6.5\n1033.0\t7.0\t8.0\n1100.0\t9.0\t9.5\n",
        }
        for kind, text in files.items():
            (folder / f"{name}_{kind}.dat").write_text(text)
        return folder

    def tutorial(self, starts=(0, 50_000, 100_000)):
        for part, start in zip(("sleep1", "maze", "sleep2"), starts, strict=True):
            text = f"{start + 10}.0 1.0\n{start + 20_000} 4\n{start + 30_000} 1\n"
            (self.folder / f"Dati_r1_{part}.txt").write_text(text)
        return self.folder

    def berke(self, suffix=".nex"):
        intervals = {"Sleep": [[0, 2], [6, 8]], "Exploration": [2, 6]}
        lfp = np.sin(np.arange(8000.0))[:, None] * [1e-4, 2e-4]
        return write_berke_recording(self.folder, TRAINS, intervals, lfp, 1000, suffix=suffix).nex

    def nex5(self):
        return self.berke(".nex5")

    def plexon(self, wires=1):
        header = bytearray(7504)
        struct.pack_into("<4si128x4i8x6i", header, 0, b"PLEX", 106, 40_000, wires, 0, 1, *[9] * 6)
        struct.pack_into("<i", header, 160, 2009)
        struct.pack_into("<4B2H", header, 200, wires, wires, 16, 16, 5000, 5000)
        for wire in range(1, wires + 1):
            header += struct.pack("<64si952x", f"sig{wire:03d}".encode(), wire)
        header += struct.pack("<32s5i244x", b"AD01", 0, 1000, 2, 1, 500)
        blocks = [
            struct.pack("<HHI4H2h", 1, 0, round(time * 40_000), wire, unit + 1, 1, 2, 0, 0)
            for time, unit in zip(self.times, self.units, strict=True)
            for wire in range(1, wires + 1)
        ]
        for tick, values in ((40_000, (1, 2, 3)), (40_120, (4, 5, 6)), (80_000, (7, 8, 9))):
            blocks.append(struct.pack("<HHI4H3h", 5, 0, tick, 0, 0, 1, 3, *values))
        (self.folder / "a.plx").write_bytes(header + b"".join(blocks))
        return self.folder / "a.plx"

    def mclust(self, dtype=">u4"):
        for cluster, train in enumerate(TRAINS, 1):
            ticks = (train * 1e4).astype(dtype).tobytes()
            header = b"%%BEGINHEADER\n%%ENDHEADER\n"
            (self.folder / f"R1-TT02_{cluster}.t").write_bytes(header + ticks)
        events = [(0, b"Starting Recording"), (8_000_000, b"Stopping Recording")]
        neuralynx_file(self.folder / "a.nev", [struct.pack("<6xQ42x128s", *e) for e in events])
        frames = [(0, 5, 6), (33_000, 0, 0), (70_000, 7, 8)]
        neuralynx_file(
            self.folder / "VT1.nvt", [struct.pack("<6xQ1602x2i204x", *f) for f in frames]
        )
        self.ncs("CSC1", [0, 256_000, 1_000_000])
        return self.folder

    def ncs(self, name, ticks, rate=2000, values=None):
        values = np.arange(512 * len(ticks)) % 1000 if values is None else values
        records = [
            struct.pack("<Q3I", tick, 0, rate, 512) + row.astype("<i2").tobytes()
            for tick, row in zip(ticks, values.reshape(-1, 512), strict=True)
        ]
        settings = f"-SamplingFrequency {rate}\n-ADBitVolts 3e-08\n"
        neuralynx_file(self.folder / f"{name}.ncs", records, settings)
        return self.folder / f"{name}.ncs"

    def neuralynx(self):
        spikes = [(100, 0), *zip(self.times * 1e6, self.units + 1, strict=True)]
        records = [struct.pack("<Q2I288x", round(tick), 0, cell) for tick, cell in spikes]
        neuralynx_file(self.folder / "TT4.ntt", records)
        return self.folder

    def neuroscope(self):
        (self.folder / "a.xml").write_text(
            "<parameters><acquisitionSystem><nBits>16</nBits><nChannels>3</nChannels>"
            "<samplingRate>20000</samplingRate><voltageRange>20</voltageRange>"
            "<amplification>1000</amplification></acquisitionSystem>"
            "<fieldPotentials><lfpSamplingRate>1250</lfpSamplingRate></fieldPotentials><files>"
            "<file><extension>lfp</extension><samplingRate>20000</samplingRate></file></files>"
            '<anatomicalDescription><channel skip="1">1</channel></anatomicalDescription>'
            "<spikeDetection><channelGroups><group><channels><channel>0</channel></channels></group>"
            "<group><channels><channel>2</channel></channels></group></channelGroups>"
            "</spikeDetection></parameters>"
        )
        for shank, train in enumerate(TRAINS, 1):
            np.savetxt(self.folder / f"a.res.{shank}", [5, *train * 20_000], "%d")
            np.savetxt(self.folder / f"a.clu.{shank}", [2, 1] + [2] * len(train), "%d")
        np.arange(30_000, dtype="<i2").tofile(self.folder / "a.lfp")
        return self.folder

    def phy(self):
        np.save(
            self.folder / "spike_times.npy", np.append(self.times * 3e4, 9).astype("u8")[:, None]
        )
        np.save(self.folder / "spike_clusters.npy", np.append(self.units * 5, 9).astype("i4"))
        (self.folder / "params.py").write_text("raise SystemExit\nsample_rate = 30000.  # Hz\n")
        (self.folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tGood\n9\tnoise\n")
        return self.folder

    def spikeinterface(self):
        from spikeinterface.core import NumpySorting

        samples = {unit: np.rint(train * 3e4).astype(int) for unit, train in enumerate(TRAINS)}
        with warnings.catch_warnings(action="ignore"):  # that it has no provenance
            NumpySorting.from_unit_dict(samples, 30_000.0).save(folder=self.folder / "sorting")
        return self.folder / "sorting"

    def cellexplorer(self):
        spikes = {"times": list(TRAINS), "sr": 20_000}
        write_mat(self.folder / "a.spikes.cellinfo.mat", {"spikes": spikes})
        return self.folder

    def alf(self):
        np.save(self.folder / "spikes.times.npy", self.times)
        np.save(self.folder / "spikes.clusters.npy", self.units)
        np.save(self.folder / "spikes.samples.npy", np.rint(self.times * 3e4).astype("u8"))
        return self.folder

    def table(self):
        rows = "".join(f"{t},{unit + 1}\n" for t, unit in zip(self.times, self.units, strict=True))
        (self.folder / "spikes.csv").write_text(f"time (s),unit\n{rows}")
        return self.folder / "spikes.csv"


@pytest.fixture
def samples(tmp_path):
    return Samples(tmp_path / "source")


@pytest.fixture
def written(tmp_path):
    """Converts a source, writes it, and gives the file as pynwb reads it back."""
    numbers = count()
    with ExitStack() as files:

        def write(source, **options):
            path = tmp_path / f"{next(numbers)}.nwb"
            with pynwb.NWBHDF5IO(path, "w") as io:
                io.write(convert(source, **options).nwbfile)
            assert shuffled(path) == []
            return files.enter_context(pynwb.NWBHDF5IO(path, "r")).read()

        yield write


@pytest.fixture
def sound(written):
    """`written`, with a subject, for a file that passes validation and NWB Inspector."""
    from nwbinspector import Importance, inspect_nwbfile_object

    def write(source, metadata=(), **options):
        subject = {"subject_id": "r1", "species": "Rattus norvegicus", "sex": "M", "age": "P90D"}
        file = written(source, metadata={"subject": subject, **dict(metadata)}, **options)
        assert pynwb.validate(io=file.read_io) == []
        threshold = Importance.BEST_PRACTICE_VIOLATION
        messages = inspect_nwbfile_object(file, importance_threshold=threshold)
        assert [(m.check_function_name, m.message) for m in messages] == []
        return file

    return write


@pytest.fixture
def file(tmp_path):
    """Writes text as a.csv, and gives its path."""

    def write(text):
        (tmp_path / "a.csv").write_text(text)
        return tmp_path / "a.csv"

    return write
