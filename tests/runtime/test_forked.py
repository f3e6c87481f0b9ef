import os
import subprocess
import sys
import time
import warnings

import pytest

import cofire
from cofire.runtime.forked import forked_map

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def mapped(function, threads=3):
    with cofire.limit_threads(threads):
        return forked_map(function, range(12))


def after_the_children(function, tmp_path):
    """The first item waits until the last but two was reached, so that the last is done."""

    def held(item):
        (tmp_path / str(item)).touch()
        deadline = time.monotonic() + 60
        while item == 0 and not (tmp_path / "9").exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return function(item)

    return held


def test_children_share_the_work_keep_its_order_and_are_gone(tmp_path):
    found = mapped(after_the_children(lambda item: (item**2, os.getpid()), tmp_path))
    assert [square for square, _ in found] == [item**2 for item in range(12)]
    assert found[0][1] == os.getpid() != found[-1][1]
    with pytest.raises(ProcessLookupError):
        os.kill(found[-1][1], 0)


def test_one_thread_means_one_process():
    assert set(mapped(lambda _: os.getpid(), threads=1)) == {os.getpid()}


@pytest.mark.parametrize("mishap", [lambda: time.sleep(600), lambda: os._exit(1), lambda: 1 / 0])
def test_a_child_that_hangs_or_dies_costs_no_result(mishap):
    parent = os.getpid()
    assert mapped(lambda item: item if os.getpid() == parent else mishap()) == list(range(12))


def test_a_warning_reaches_the_caller(tmp_path):
    def warn(item):
        if item == 11:
            warnings.warn("of the last item", stacklevel=1)

    with pytest.warns(UserWarning, match="of the last item"):
        mapped(after_the_children(warn, tmp_path))


HOLDING = """
import os, time, cofire
from cofire.runtime.forked import forked_map
from cofire.pipeline.cohort.workers import on_processes
parent = os.getpid()
def hold(item):
    if os.getpid() != parent:
        print("working", flush=True)
    time.sleep(90)
with cofire.limit_threads(2):
    {}
"""


@pytest.mark.parametrize("call", ["forked_map(hold, range(6))", "list(on_processes(hold, [0], 1))"])
def test_workers_end_when_their_parent_is_killed(call, tmp_path):
    command = [sys.executable, "-c", HOLDING.format(call)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}, **pipes) as parent:
        assert parent.stdout.readline() == b"working\n"
        parent.kill()
        parent.communicate(timeout=30)  # the pipe stays open for as long as a worker lives


def test_the_rehearsal_of_a_first_run_reaches_every_kernel_that_it_is_meant_for():
    from cofire.pipeline import warm_up

    warm_up._rehearse()
    assert warm_up.sum_all_distances.signatures
