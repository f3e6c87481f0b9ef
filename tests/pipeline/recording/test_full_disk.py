import errno
import tarfile

import pytest

import cofire


def no_space(*arguments, **options):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_the_output_is_named_and_not_the_source(tmp_path, monkeypatch):
    (source := tmp_path / "spikes.csv").write_text("unit,time_s\n1,0.5\n2,0.7\n1,1.25\n")
    monkeypatch.setattr("os.fsync", no_space)
    with pytest.raises(cofire.InputError, match=r"rat\.nwb: could not be written") as raised:
        cofire.convert(source, tmp_path / "rat.nwb")
    assert "spikes.csv" not in str(raised.value)
    assert list(tmp_path.iterdir()) == [source]


def test_an_archive_is_not_blamed_for_a_full_temporary_folder(tmp_path, monkeypatch):
    (member := tmp_path / "201229_SpikeData.dat").write_text("1 1\n")
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        archive.add(member, f"201229/{member.name}")
    monkeypatch.setattr("shutil.copyfileobj", no_space)
    with pytest.raises(cofire.InputError, match="too full to unpack"):
        cofire.convert(tmp_path / "a.tar.gz", tmp_path / "out")
