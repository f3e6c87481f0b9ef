import threading
import time
from contextlib import contextmanager

import pytest

from cofire import InputError, limit_threads
from cofire.runtime.parallel import parallel_map, thread_count
from cofire.runtime.progress import listening
from cofire.runtime.seeds import generator


def test_streams_depend_on_seed_and_name_alone():
    def draw(index):
        return generator(3, "draw", index).random()

    with limit_threads(1):
        serial = parallel_map(draw, range(20))
    with limit_threads(3):
        assert parallel_map(draw, range(20)) == serial
    assert len(set(serial)) == 20
    assert generator(4, "draw", 0).random() != serial[0]


def test_nested_work_does_not_multiply_threads():
    all_have_looked = threading.Barrier(3)

    def look(_):
        count = thread_count()
        all_have_looked.wait(60)
        return count

    with limit_threads(3):
        assert parallel_map(look, range(6)) == [1] * 6
        assert thread_count() == 3


def test_the_last_task_takes_over_the_threads_of_those_that_have_ended():
    def threads_in_the_end(waits):
        deadline = time.monotonic() + 60
        while waits and thread_count() < 3 and time.monotonic() < deadline:
            time.sleep(0.001)
        return thread_count()

    with limit_threads(3):
        assert parallel_map(threads_in_the_end, [True, False, False])[0] == 3


def test_a_bad_thread_setting_is_refused(monkeypatch):
    monkeypatch.setenv("COFIRE_THREADS", "many")
    with pytest.raises(InputError, match="COFIRE_THREADS"):
        thread_count()


def test_a_listener_hears_each_item_once():
    heard = []

    @contextmanager
    def listener(label, total):
        yield lambda: heard.append((label, total))

    with listening(listener), limit_threads(2):
        parallel_map(abs, range(5), "Work")
    assert heard == [("Work", 5)] * 5
