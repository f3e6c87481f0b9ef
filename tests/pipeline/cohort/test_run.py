import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import ModuleType

import pandas as pd
import pytest

import cofire
from cofire.pipeline.cohort.workers import on_processes

OPTIONS = {
    "only": "potentiation,coactivation,reactivation",
    "reports": False,
    "config": {"potentiation": {"leave_one_out": {"enabled": False}}},
}
TABLES = ("cohort.csv", "cohort_classes.csv", "cohort_tests.csv")
pytestmark = pytest.mark.xdist_group("cohort")


def write(path, seed, group_size=3):
    simulated = cofire.simulate_assembly(
        n_units=6 + seed, group_size=group_size, duration=300, event_rate=0.6, seed=seed
    )
    return cofire.write_nwb(cofire.recording_to_nwb(simulated.recording), path, overwrite=True)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    return [write(folder / f"r{seed}.nwb", seed, 3 * (seed > 0)) for seed in range(5)]


@pytest.fixture(scope="module")
def serial(sources, tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    cofire.cohort(sources, folder, jobs=1, **OPTIONS)
    return folder


def assert_same_numbers(folder, serial):
    for name in TABLES:
        assert (folder / name).read_text() == (serial / name).read_text()
    assert not list(folder.glob(".*"))


def test_the_table_holds_each_recordings_own_results(sources, serial):
    table = pd.read_csv(serial / "cohort.csv", index_col="recording")
    alone = cofire.analyze(cofire.read_nwb(sources[2]), only="potentiation")["potentiation"]
    assert table.loc["r2", ["pot", "pot_p"]].tolist() == pytest.approx([alone.pot, alone.p_value])
    assert table.loc["r0", "verdict"] != "assembly"
    assert (table["verdict"] == "assembly").sum() >= 2


def test_two_processes_give_the_numbers_of_one(sources, serial, tmp_path):
    cofire.cohort(reversed(sources), tmp_path, jobs=2, **OPTIONS)
    assert_same_numbers(tmp_path, serial)


@contextmanager
def started(*arguments):
    command = [
        sys.executable,
        "-m",
        "dask",
        *map(str, arguments),
        "--host=127.0.0.1",
        "--no-dashboard",
    ]
    process = subprocess.Popen(
        [*command, "--dashboard-address=127.0.0.1:0"], stderr=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_numbers(sources, serial, tmp_path):
    card, output = tmp_path / "scheduler.json", tmp_path / "out"
    with started("scheduler", "--port=0", "--scheduler-file", card):
        wait_until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        address = json.loads(card.read_text())["address"]
        worker = ("worker", address, "--nthreads=1", "--no-nanny", "--local-directory", tmp_path)
        with ThreadPoolExecutor(1) as client, started(*worker) as doomed:
            running = client.submit(cofire.cohort, sources, output, scheduler=address, **OPTIONS)
            # It is the only worker so far, so a file in the making is its own.
            wait_until(lambda: list(output.glob(".*.nwb")) or running.done())
            doomed.kill()
            assert not running.done()
            with started(*worker), started(*worker):
                running.result(timeout=300)
    gc.collect()  # so that a socket left open fails this test, and not the next
    assert_same_numbers(output, serial)


def test_only_what_changed_is_redone_and_a_bad_recording_stands_alone(
    cli, sources, serial, tmp_path
):
    output = shutil.copytree(serial, tmp_path / "out")
    (output / "r1.nwb").unlink()  # as after an interruption
    before = {path.name: path.stat().st_mtime_ns for path in output.glob("*.nwb")}
    (tmp_path / "=bad.nwb").write_text("not HDF5")
    (tmp_path / "cofire.toml").write_text("[potentiation.leave_one_out]\nenabled = false\n")
    changed = [*sources[:4], write(tmp_path / "r4.nwb", 5), tmp_path / "=bad.nwb"]
    flags = ("--only", OPTIONS["only"], "--config", tmp_path / "cofire.toml", "--no-reports")
    done = cli("cohort", *changed, "-o", output, "--jobs", 1, *flags)
    assert done.status == 2, done.err
    assert "5 of 6 recordings" in done.out
    assert "=bad failed" in done.err
    redone = [p.name for p in output.glob("*.nwb") if p.stat().st_mtime_ns != before.get(p.name)]
    assert sorted(redone) == ["r1.nwb", "r4.nwb"]
    table = pd.read_csv(output / "cohort.csv", index_col="recording")
    assert table.loc["'=bad", "status"] == "bad_input"
    assert table.loc["r4", "n_units"] == 11


def test_a_file_that_no_cohort_wrote_is_kept(sources, tmp_path):
    other = write(tmp_path / "r0.nwb", 1).read_bytes()
    summary = cofire.cohort(sources[0], tmp_path, **OPTIONS)
    assert "not from a cohort" in summary.recordings["error"][0]
    assert (tmp_path / "r0.nwb").read_bytes() == other


def test_a_process_that_dies_costs_only_its_item():
    def work(item):
        if item == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        return 10 * item

    assert dict(on_processes(work, range(4), 2)) == {0: 0, 1: None, 2: 20, 3: 30}


def test_an_items_garbage_is_freed_before_the_next():
    def work(item):
        if item == 0:
            cycle = ModuleType("cycle")
            cycle.itself, sys.watched = cycle, weakref.ref(cycle)
        return sys.watched() is None

    assert dict(on_processes(work, range(2), 1)) == {0: False, 1: True}


def test_a_process_that_grows_is_not_restarted():
    def work(item):
        if item == 1:
            sys.kept = b"x" * 320_000_000
            time.sleep(1.1)  # loky looks at the memory once a second
        return os.getpid()

    assert len({process for _, process in on_processes(work, range(4), 1)}) == 1
