"""The folder that the Berke lab's extractor writes: a file for each tetrode, and an .hsdf."""

import numpy as np
import pytest
from berke_files import STEM, hsd_header, write_extracted

from cofire_converters import ConversionError, convert

TRAINS = [[0.5, 2.0], [1.0, 7.5]]
TETRODES = {"T01": TRAINS, "T10": TRAINS[:1], "R01": TRAINS[:1]}
GROUPS = ["stereotrode1", "TT1", "TT1", "TT10"]
LFP = np.ones((3968, 2))


def lfp_of(file):
    return file.processing["ecephys"]["LFP"]["lfp"]


@pytest.mark.parametrize(
    ("given", "rounded"), [("", False), (f"{STEM}_T10.nex", True), (f"{STEM}.hsdf", False)]
)
def test_the_files_of_a_session_are_one_recording(tmp_path, given, rounded):
    write_extracted(tmp_path, TETRODES, {"Exploration": [2, 6]}, LFP, rounded=rounded)
    converted = convert(tmp_path / given)
    file = converted.nwbfile
    assert (converted.name, list(file.units["tetrode"][:])) == (STEM, GROUPS)
    assert list(file.units["cluster"][:]) == [1, 1, 2, 1]
    assert len(file.epochs) == 1
    assert lfp_of(file).rate == pytest.approx(31_250 / 63, rel=1e-10)


def test_the_wide_band_serves_for_other_wires_and_for_a_damaged_hsdf(tmp_path):
    write_extracted(tmp_path, TETRODES, lfp=LFP)
    wires = [(1, wire, True) for wire in (1, 2, 3)]
    (tmp_path / f"{STEM}.hsd").write_bytes(hsd_header(1000, wires) + bytes(48_000))
    assert lfp_of(convert(tmp_path).nwbfile).rate < 500
    assert lfp_of(convert(tmp_path, metadata={"lfp_channels": [3]}).nwbfile).rate == 1000
    (tmp_path / f"{STEM}.hsdf").write_bytes(b"HSD ")
    assert lfp_of(convert(tmp_path).nwbfile).rate == 1000


def test_a_plexon_file_takes_its_tetrode_from_its_name(samples):
    source = samples.plexon()
    n_units = len(convert(source).nwbfile.units)
    for tetrode in ("T02", "T03"):
        source.with_name(f"rat_{tetrode}.plx").write_bytes(source.read_bytes())
    source.unlink()
    groups = list(convert(samples.folder).nwbfile.units["tetrode"][:])
    assert groups == ["TT2"] * n_units + ["TT3"] * n_units


def test_other_sessions_are_kept_apart(tmp_path):
    write_extracted(tmp_path, TETRODES)
    write_extracted(tmp_path, {"T02": TRAINS}, lfp=LFP, stem="IM123_20090101_15-00-00")
    with pytest.raises(ConversionError, match="several recordings"):
        convert(tmp_path)
    file = convert(tmp_path / f"{STEM}_T01.nex").nwbfile
    assert (list(file.units["tetrode"][:]), dict(file.processing)) == (GROUPS, {})
    (tmp_path / f"{STEM}_T10.nex").rename(tmp_path / f"{STEM}_T04.nex")
    with pytest.raises(ConversionError, match="file of TT4, but holds units of TT10"):
        convert(tmp_path / f"{STEM}_T01.nex")
