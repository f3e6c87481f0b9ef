"""The results of one source are replaced by those of another only in a file that the user names."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import cofire
from cofire import InputError
from cofire.pipeline.recording import run as run_module

QUICK = {"only": "population_coupling"}


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(path, n_units, seed=0):
    """The same seed gives the same spikes, however they are sorted into units."""
    times = np.sort(np.random.default_rng(seed).uniform(0, 100, 3000))
    Path(path).parent.mkdir(exist_ok=True)
    rows = "".join(f"{time:.5f},{row % n_units}\n" for row, time in enumerate(times))
    Path(path).write_text(f"time_s,unit\n{rows}")
    return path


def nwb(path, n_units, seed=0):
    """All have one identifier, as the files of some labs do."""
    source = table("raw/day.csv", n_units, seed)
    return cofire.convert(source, path, overwrite=True, metadata={"identifier": "rat"})[0]


def run(source, **options):
    return cofire.run(source, "out", report=False, **QUICK, **options).path


def n_units(path):
    found = cofire.read_results(path).recording["n_units"]
    assert found == len(cofire.read_nwb(path).spikes)
    return found


@pytest.mark.parametrize(("make", "name"), [(table, "day.csv"), (nwb, "day.nwb")])
def test_namesakes_keep_their_own_results(make, name):
    first = run(make(f"a/{name}", 4))
    before, other = first.read_bytes(), make(f"b/{name}", 5)
    with pytest.raises(InputError, match="never replaced"):
        run(other, overwrite=True)
    second = run(other)
    assert run(other, overwrite=True) == second
    assert (first.read_bytes(), n_units(second)) == (before, 5)


@pytest.mark.parametrize(("make", "name"), [(table, "day.csv"), (nwb, "day.nwb")])
def test_a_source_that_was_moved_or_changed_replaces_its_own(make, name):
    first = run(make(f"a/{name}", 4))
    shutil.move("a", "moved")
    with pytest.raises(InputError, match="--overwrite"):
        run(f"moved/{name}")
    assert run(f"moved/{name}", overwrite=True) == first
    assert run(make(f"moved/{name}", 5, seed=1), overwrite=True) == first
    assert n_units(first) == 5


def test_a_named_companion_is_replaced_only_with_overwrite(cli):
    cofire.analyze_file(nwb("a.nwb", 4), output="c.nwb", name="first", **QUICK)
    with h5py.File(shutil.copy("a.nwb", "b.nwb"), "r+") as file:
        file["units/spike_times"][:] += 0.001
    command = ("analyze", "b.nwb", "-o", "c.nwb", "--only", "population_coupling")
    for flags in [(), ("--name", "other")]:
        done = cli(*command, *flags)
        assert (done.status, "another file" in done.err, "--overwrite" in done.err) == (
            2,
            True,
            True,
        )
    assert cli(*command, "--overwrite").status == 0
    assert cofire.list_runs("c.nwb") == ["default"]
    assert cofire.read_nwb("c.nwb").spikes.times[0] == cofire.read_nwb("b.nwb").spikes.times[0]


def test_a_companion_that_appears_during_the_write_is_kept(monkeypatch):
    from cofire.nwb.store import results

    theirs = cofire.analyze_file(nwb("a.nwb", 4), output="theirs.nwb", **QUICK).path
    ours = cofire.convert(table("b/day.csv", 5), "b.nwb")[0]
    atomic_path = results.atomic_path

    def late(path, **options):
        shutil.copy(theirs, "c.nwb")
        return atomic_path(path, **options)

    monkeypatch.setattr(results, "atomic_path", late)
    monkeypatch.setattr("tempfile.tempdir", ".")
    with pytest.raises(InputError, match=r"never replaced.*saved in"):
        cofire.analyze_file(ours, output="c.nwb", overwrite=True, **QUICK)
    assert n_units("c.nwb") == 4


def test_converting_replaces_the_file_that_is_named():
    [path] = cofire.convert(table("a/day.csv", 4), "day.nwb")
    cofire.analyze_file(path, **QUICK)
    with pytest.raises(InputError, match="--overwrite"):
        cofire.convert(table("b/day.csv", 5, seed=1), path)
    assert n_units(path) == 4
    cofire.convert("b/day.csv", path, overwrite=True)
    assert len(cofire.read_nwb(path).spikes) == 5


@pytest.mark.parametrize("failure", [InputError, KeyboardInterrupt])
def test_a_failed_run_leaves_no_folder_of_its_own(monkeypatch, failure):
    def fail(*arguments, **options):
        raise failure

    monkeypatch.setattr(run_module, "run_day", fail)
    Path("kept").mkdir()
    with pytest.raises(failure):
        cofire.run(table("a/day.csv", 4), "kept/new/out")
    with pytest.raises(InputError):
        cofire.convert("a/day.csv", "kept/new/day.nwb", lfp="none")
    assert list(Path("kept").iterdir()) == []


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "a.nwb", "-o", "out", "--only", ""),
        ("analyze", "a.nwb", "--only", " , "),
        ("cohort", "a.nwb", "-o", "out", "--only", ""),
        ("cohort", "a.nwb", "-o", "out", "--scheduler", ""),
        ("cohort", "a.nwb", "", "-o", "out"),
    ],
)
def test_an_empty_choice_is_refused(cli, arguments):
    done = cli(*arguments)
    assert done.status == 2
    assert "names no analysis" in done.err or "is empty" in done.err
    assert not Path("out").exists()


def test_an_empty_choice_in_python(caplog):
    recording = cofire.Recording.from_spiketrains([[0.1, 0.2]])
    with pytest.raises(InputError, match="names no analysis"):
        cofire.analyze(recording, only="")
    cofire.analyze(recording, only=[])
    assert "every analysis runs" in caplog.text


def test_conversion_flags_on_an_nwb_file_are_reported(caplog):
    run(nwb("a.nwb", 4), format="phy")
    assert "--format has no effect" in caplog.text
