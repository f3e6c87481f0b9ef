"""Both formats of Zarr, under whichever major version of the library is installed."""

import json
import pickle
import tarfile
import time
from pathlib import Path

import numcodecs
import pytest
import zarr
from mock_dandi import KEY, RESET, mock_archive
from nwb.files.test_sources import with_signal, write_zarr

from cofire.nwb.files.sources import open_root
from cofire.nwb.read.reader import open_source, read_nwb
from cofire.runtime.errors import InputError

HAS_ZARR_2 = zarr.__version__.startswith("2.")


@pytest.fixture
def format_2(tmp_path, monkeypatch):
    """`wired("electrodes")` of test_units.py, as hdmf-zarr 0.13 wrote it with each object codec."""
    with tarfile.open(Path(__file__).parents[1] / "fixtures" / "zarr-format-2.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setattr(numcodecs.Pickle, "decode", lambda *args: pytest.fail("unpickled"))
    return tmp_path


@pytest.mark.parametrize("codec", ["json", "pickle"])
def test_format_2_is_read_from_a_folder_and_from_a_server(format_2, monkeypatch, codec):
    folder = format_2 / f"{codec}.nwb.zarr"
    with mock_archive(monkeypatch) as archive:
        archive.add("a.nwb.zarr", folder)
        for source in (folder, "dandi://dandi/000001/a.nwb.zarr"):
            units = read_nwb(source).unit_info
            assert units["region"].tolist() == ["CA1", "CA1", "PFC", ""]
            assert units["electrode_group"].tolist() == ["a", "a", "b", "c"]
            assert units["rate"].tolist() == pytest.approx([1, 2, 5, 20])


def test_pickles_are_never_loaded(format_2):
    units = (folder := format_2 / "pickle.nwb.zarr") / "units"
    (units / "note").mkdir()
    (units / "note" / "0").write_bytes(pickle.dumps(list("abcd")))
    described = {"shape": [4], "chunks": [4], "dtype": "|O", "order": "C", "zarr_format": 2}
    described |= {"filters": [{"id": "json2"}], "compressor": {"id": "pickle"}, "fill_value": 0}
    (units / "note" / ".zarray").write_text(json.dumps(described))
    attributes = json.loads((units / ".zattrs").read_text())
    attributes["colnames"].append("note")
    (units / ".zattrs").write_text(json.dumps(attributes))
    assert "note" not in read_nwb(folder).unit_info
    with pytest.raises(InputError, match="pickled"), open_source(folder) as nwbfile:
        raise AssertionError(nwbfile.electrodes["group"][:])


def test_format_3_is_opened_or_the_upgrade_is_named(tmp_path):
    (tmp_path / "zarr.json").write_text('{"zarr_format": 3, "node_type": "group"}')
    with pytest.raises(InputError, match="upgrade hdmf-zarr" if HAS_ZARR_2 else "no nwb_version"):
        read_nwb(tmp_path)


@pytest.mark.parametrize("file", ["spike_times/0", "spike_times/.zarray", "id/0", ".zattrs"])
def test_a_damaged_folder_is_refused(format_2, file):
    (format_2 / "json.nwb.zarr" / "units" / file).write_bytes(b"damaged" * 9)
    with pytest.raises(InputError, match="fresh copy"):
        read_nwb(format_2 / "json.nwb.zarr")


LINK = "dandi://dandi/000001/a.nwb.zarr"


@pytest.fixture
def archive(format_2, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    with mock_archive(monkeypatch) as running:
        running.add("a.nwb.zarr", format_2 / "json.nwb.zarr")
        yield running


def spoil(store, ending, trouble, times):
    answers = [trouble] * times

    def answer(path):
        return answers.pop()(store.objects[path]) if path.endswith(ending) and answers else None

    store.trouble = answer


TROUBLES = {
    "reset": lambda data: RESET,
    "busy": lambda data: (503, {}, b""),
    "broken off": lambda data: (200, {"Content-Length": len(data)}, data[:-9]),
    "no length": lambda data: (200, {"Content-Length": None}, data[:-9]),
    "short": lambda data: (200, {}, data[:-9]),
    "no content": lambda data: (204, {}, b""),
    "forbidden": lambda data: (403, {}, b""),
}


@pytest.mark.parametrize(
    ("kind", "times"), [("reset", 2), ("busy", 1), ("broken off", 2), ("no length", 1)]
)
def test_a_chunk_is_asked_for_again(archive, format_2, kind, times):
    spoil(archive.store, "units/spike_times/0", TROUBLES[kind], times)
    right = read_nwb(format_2 / "json.nwb.zarr").spikes.times
    assert read_nwb(LINK).spikes.times.tolist() == right.tolist()


@pytest.mark.parametrize("kind", TROUBLES)
def test_a_chunk_that_stays_out_of_reach_is_an_error(archive, kind):
    spoil(archive.store, "units/spike_times/0", TROUBLES[kind], 99)
    with pytest.raises(InputError, match="cannot be fetched"):
        read_nwb(LINK)


def test_a_part_that_a_reader_can_spare_is_not_lost_in_silence(archive):
    spoil(archive.store, "units/electrodes/0", TROUBLES["busy"], 99)
    with pytest.raises(InputError, match="503"):
        read_nwb(LINK)


def test_only_a_404_is_an_absent_chunk(archive):
    spoil(archive.store, "units/electrodes/0", lambda data: (404, {}, b""), 99)
    assert read_nwb(LINK).unit_info["region"].tolist() == ["CA1"] * 4


def test_the_key_goes_to_the_archive_alone(archive, monkeypatch):
    monkeypatch.setenv("DANDI_API_KEY", KEY)
    [(_, place, _, _)] = archive.assets.values()
    read_nwb(LINK)
    assert {request.headers["Authorization"] for request in archive.store.log} == {None}
    archive.store.log.clear()
    monkeypatch.setenv("DANDI_API_URL", f"{archive.store.url}/api")
    read_nwb(f"{archive.store.url}{place}?version=1")
    sent = {(each.headers["Authorization"], *each.query) for each in archive.store.log}
    assert sent == {(f"token {KEY}", "version")}


def test_pynwb_opens_a_remote_folder(archive, tmp_path):
    archive.add("b.nwb.zarr", write_zarr(with_signal(), tmp_path / "b.zarr"))
    with open_source("dandi://dandi/000001/b.nwb.zarr") as nwbfile:
        assert nwbfile.acquisition["raw"].data[:, 0].tolist() == list(range(10))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_part_of_a_shard_is_fetched_alone(archive, tmp_path):
    root = zarr.open_group(tmp_path / "b.zarr", mode="w", attributes={"nwb_version": "2.8.0"})
    root.create_array("x", shape=(400,), chunks=(10,), shards=(200,), dtype="i4")[:] = range(400)
    zarr.consolidate_metadata(tmp_path / "b.zarr")
    archive.add("b.nwb.zarr", tmp_path / "b.zarr")
    with open_root("dandi://dandi/000001/b.nwb.zarr") as remote:
        assert remote.dataset("x")[215:218].tolist() == [215, 216, 217]
    assert archive.store.statuses[-2:] == [206, 206]


# Shards came with format 3. CI allows no skip, and runs this file again under Zarr 3.
test_a_part_of_a_shard_is_fetched_alone.__test__ = not HAS_ZARR_2
