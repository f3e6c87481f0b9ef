"""Read HDF5 and Zarr from a server on this machine that spoils a random tenth of its answers.

python benchmarks/unreliable_server.py [TRIES]

Each try must give the local file's spikes and epochs, or an error. Pauses are not taken. Run it
under each major version of zarr.
"""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import zarr
from _common import show
from hdmf_zarr import NWBZarrIO

import cofire

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from mock_dandi import mock_archive

SHARE = 0.1


def outcome(link, right):
    try:
        read = cofire.read_nwb(link)
    except cofire.InputError:
        return "errors"
    same = np.array_equal(read.spikes.times, right.spikes.times) and read.epochs == right.epochs
    return "right" if same and np.array_equal(read.spikes.counts, right.spikes.counts) else "wrong"


def main(tries=100):
    recording = cofire.simulate_assembly(n_units=8, duration=300).recording
    with (
        tempfile.TemporaryDirectory() as folder,
        pytest.MonkeyPatch.context() as patch,
        mock_archive(patch) as archive,
    ):
        patch.setattr("time.sleep", lambda seconds: None)
        hdf5 = cofire.write_nwb(cofire.recording_to_nwb(recording), Path(folder, "a.nwb"))
        with warnings.catch_warnings(action="ignore"), NWBZarrIO(f"{hdf5}.zarr", "w") as io:
            io.write(cofire.recording_to_nwb(recording))
        for title, path in (("HDF5", hdf5), (f"Zarr {zarr.__version__}", Path(f"{hdf5}.zarr"))):
            archive.add(path.name, path)
            counts, right = Counter(), cofire.read_nwb(path)
            for seed in range(tries):
                archive.be_unreliable(SHARE, f"archive {title} {seed}")
                archive.store.be_unreliable(SHARE, f"store {title} {seed}")
                counts[outcome(f"dandi://dandi/000001/{path.name}", right)] += 1
            show(f"{title}, right", counts["right"], f"of {tries}")
            show(f"{title}, errors", counts["errors"], f"of {tries}")
            show(f"{title}, wrong", counts["wrong"], f"of {tries}", at_most=0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
