"""A resumed cohort redoes what changed in what it read, and nothing else."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from mock_dandi import mock_archive

import cofire
from cofire.pipeline import resume_key
from cofire.pipeline.cohort import run as run_module
from cofire.pipeline.cohort.fingerprint import fingerprint
from cofire.pipeline.cohort.names import distinct_names
from cofire.pipeline.configuration.request import Request
from cofire.pipeline.resume import Inputs


@pytest.fixture(autouse=True)
def _in_this_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(run_module, "on_processes", lambda f, jobs, n: ((j, f(j)) for j in jobs))


def resume(*sources):
    """Each recording's number of units, and the names of those that were redone."""
    before = {path: path.stat().st_mtime_ns for path in Path("out").glob("*.nwb")}
    table = cofire.cohort(sources, "out", only="population_coupling", reports=False).recordings
    redone = [p.stem for p in Path("out").glob("*.nwb") if p.stat().st_mtime_ns != before.get(p)]
    return dict(zip(table["recording"], table["n_units"], strict=True)), sorted(redone)


def phy(folder, n_units):
    (folder := Path(folder)).mkdir(parents=True, exist_ok=True)
    samples = np.sort(np.random.default_rng(n_units).integers(0, 3_000_000, 3000))
    np.save(folder / "spike_times.npy", samples)
    np.save(folder / "spike_clusters.npy", np.arange(3000) % n_units)
    (folder / "params.py").write_text("sample_rate = 30000.0\n")
    return folder


def nwb(n_units):
    return cofire.convert(phy("raw", n_units), f"{n_units}.nwb", overwrite=True)[0]


def test_a_phy_source_given_as_params_is_redone_after_curation():
    folder = phy("rat", 6)
    [(name, _)] = resume(source := folder / "params.py")[0].items()
    (folder / "phy.log").write_text("Opened, and closed again.")
    assert resume(source) == ({name: 6}, [])
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tnoise\n")
    assert resume(source) == ({name: 5}, [name])
    np.save(folder / "spike_clusters.npy", np.arange(3000) % 4)
    assert resume(source) == ({name: 3}, [name])
    assert not Path("out/earlier").exists()


def test_sources_whose_last_folders_are_equal_share_a_cohort():
    sources = [phy(f"rat{n}/kilosort4/sorter_output", n) for n in (4, 5)]
    expected = {f"rat{n}_kilosort4_sorter_output": n for n in (4, 5)}
    assert resume(*sources) == (expected, sorted(expected))
    assert resume(*reversed(sources)) == (expected, [])


def test_a_namesake_in_a_later_cohort_leaves_the_earlier_results_whole(caplog):
    resume(phy("a/day", 4))
    before = Path("out/day.nwb").read_bytes()
    assert resume(phy("b/day", 5)) == ({"day": 5}, ["day"])
    assert Path("out/earlier/day-1.nwb").read_bytes() == before
    assert "day-1.nwb" in caplog.text


def test_names_differ_on_any_file_system(tmp_path, caplog):
    paths = ["a/x.csv", "a/x.tsv", "b/X.csv", "a_x.csv", "y.csv", "cohort.csv"]
    sources = [str(tmp_path / path) for path in paths]
    names = distinct_names(sources)
    assert list(names.values()) == sources
    assert len({name.casefold() for name in [*names, "cohort"]}) == len(paths) + 1
    assert {"b_X", "y"} <= names.keys()
    assert distinct_names(reversed(sources)) == names
    Path("y.csv").touch()
    os.symlink("y.csv", "z.csv")
    assert len(distinct_names(["y.csv", "z.csv"])) == 1
    assert "counts once" in caplog.text


@pytest.mark.parametrize("etags", [True, False])
def test_urls_are_told_apart_by_their_query_and_redone_when_they_change(monkeypatch, etags):
    with mock_archive(monkeypatch) as archive:
        store = archive.store
        store.etags = etags
        store.objects = {f"/get.nwb{n}": nwb(n).read_bytes() for n in (4, 5)}
        urls = [f"{store.url}/get.nwb?id={n}" for n in (4, 5)]
        units, (_, _) = resume(*urls)
        assert sorted(units.values()) == [4, 5]
        assert resume(*(f"{url}&token=renewed" for url in urls)) == (units, [])
        store.objects["/get.nwb4"] = nwb(6).read_bytes()
        [changed] = [name for name in units if units[name] == 4]
        assert resume(*urls) == (units | {changed: 6}, [changed])
        assert not Path("out/earlier").exists()
        if etags:
            assert resume(urls[0]) == ({"get": 6}, ["get"])
            assert resume(urls[1]) == ({"get": 5}, ["get"])
            assert cofire.read_results("out/earlier/get-1.nwb").recording["n_units"] == 6


def test_an_nwb_file_that_was_edited_in_place_is_redone():
    resume(path := nwb(4))
    with h5py.File(path, "r+") as file:
        file["units/spike_times"][:] += 1
    assert resume(path) == ({"4": 4}, ["4"])
    stored, source = (cofire.read_nwb(own).spikes.times for own in ("out/4.nwb", path))
    assert np.array_equal(stored, source)


def test_a_linked_file_counts_as_read(tmp_path):
    with h5py.File("a.nwb", "w") as file, h5py.File("units.h5", "w") as linked:
        file["units"], linked["back"] = (h5py.ExternalLink(n, "/") for n in ("units.h5", "a.nwb"))
    before = fingerprint("a.nwb", Request.parse({}), tmp_path / "out")
    with h5py.File("units.h5", "r+") as linked:
        linked["id"] = [1]
    assert fingerprint("a.nwb", Request.parse({}), tmp_path / "out") != before


@pytest.mark.parametrize("package", ["cofire", "cofire_converters"])
def test_both_keys_follow_the_code_while_the_version_stays(package, tmp_path, monkeypatch):
    code, sources = tmp_path / "code.py", resume_key._sources
    monkeypatch.setattr(
        resume_key, "_sources", lambda name: sources(name) + [code] * (name == package)
    )
    monkeypatch.setattr(resume_key, "_program", resume_key._program.__wrapped__)
    recording, keys = cofire.Recording.from_spiketrains([[1.0, 2.0]]), []
    for text in ("a = 1", "a = 1", "a = 2"):
        code.write_text(text)
        of_cohort = fingerprint("absent.csv", Request.parse({}), tmp_path)
        keys.append((of_cohort, Inputs(recording, {}, 0).key("ising", [])))
    assert keys[0] == keys[1]
    assert not {*keys[0]} & {*keys[2]}
    assert Path(cofire.__file__) in sources("cofire")
