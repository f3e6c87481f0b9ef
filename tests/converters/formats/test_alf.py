import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cofire_converters import ConversionError, convert

TIMES = np.array([0.5, 0.75, 1.0, 2.0, 3.25, 4.0])
CLUSTERS = np.array([0, 3, 0, 1, 3, 2])


def write(folder, files=(), spikes="spikes.{}"):
    folder.mkdir(parents=True, exist_ok=True)
    arrays = {spikes.format("times"): TIMES[:, None], spikes.format("clusters"): CLUSTERS}
    for name, values in (arrays | dict(files)).items():
        np.save(folder / f"{name}.npy", values)
    return folder


def test_times_are_the_sessions_and_not_the_samples(tmp_path, sound):
    files = {
        "spikes.samples": np.rint((TIMES - 0.25) * 30_000.5).astype(int),
        "spikes.times_ephysClock": TIMES + 9,
        "clusters._phy_annotation": [2.0, 1, 3, 2],
        "clusters.acronym": ["CA1", "CA1", "DG", "VISp"],
    }
    file = sound(write(tmp_path / "rat", files, "_ibl_spikes.{}.0a1b-2c"))
    assert list(file.units.id[:]) == [0, 2, 3]
    for unit, ours in zip(file.units.id[:], file.units["spike_times"][:], strict=True):
        assert_array_equal(ours, TIMES[unit == CLUSTERS])
    assert list(file.units["location"][:]) == ["CA1", "DG", "VISp"]
    assert list(file.units["quality"][:]) == ["good", "unlabelled", "good"]
    assert "Not read from rat: spikes.times_ephysClock" in file.notes


def test_probes_are_kept_apart(tmp_path):
    first = write(tmp_path / "alf" / "probe00" / "pykilosort")
    second = write(tmp_path / "alf" / "probe01", {"clusters.acronym": np.array([None] * 4)})
    (first / "clusters.metrics.csv").write_text("cluster_id,label\n0,1.0\n1,0.67\n2,0\n3,1\n")
    file = convert(tmp_path).nwbfile
    assert file.units["tetrode"][:] == ["probe00"] * 2 + ["probe01"] * 4
    assert file.units["cluster"][:] == [0, 3, 0, 1, 2, 3]
    assert "The location of the units was not read" in file.notes
    write(second / "kilosort4")
    with pytest.raises(ConversionError, match=r"several sortings.*kilosort4"):
        convert(tmp_path)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"spikes.times": np.arange(6)}, "not a finite time in seconds"),
        ({"spikes.clusters": np.arange(5)}, "for the 6 spikes"),
        ({"_a_spikes.times": TIMES}, "has both"),
    ],
)
def test_files_that_do_not_fit_are_refused(tmp_path, files, message):
    with pytest.raises(ConversionError, match=message):
        convert(write(tmp_path, files))


def test_each_file_comes_from_its_latest_revision(tmp_path):
    probe = write(tmp_path / "alf" / "probe00" / "pykilosort")
    (probe / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tmua\n1\tgood\n")
    for place, labels in ((".", "1111"), ("#2023-01-01#", "0111"), ("#2024-03-12#", "1010")):
        (probe / place).mkdir(exist_ok=True)
        (probe / place / "clusters.metrics.csv").write_text("\n".join(["label", *labels, ""]))
    assert list(convert(tmp_path).nwbfile.units.id[:]) == [0, 2]
    older = write(probe / "#2023-01-01#", {"spikes.times": TIMES + 1})
    units = convert(tmp_path).nwbfile.units
    assert (list(units.id[:]), list(units["spike_times"][1])) == ([0, 2], [5.0])
    assert list(convert(older).nwbfile.units.id[:]) == [1, 2, 3]


def test_regions_follow_the_peak_channel(tmp_path):
    files = {"clusters.channels": [1, 0, 2, 7], "channels.brainLocationIds_ccf_2017": [382, 726, 0]}
    units = convert(write(tmp_path, files)).nwbfile.units
    assert list(units["location"][:]) == ["726", "382", "unknown", "unknown"]
