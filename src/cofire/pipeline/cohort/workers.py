"""Work spread over local processes. A process that dies costs only its item."""

import os
import signal
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

from cofire.runtime.forked import end_with
from cofire.runtime.garbage import collect_between_jobs, collect_seldom

Item = TypeVar("Item")
Value = TypeVar("Value")

_TRIES = 2
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky takes growth since a process's first item for a leak. But that item may be a recording that
# needed no redoing, and the restart races with the next item and ends in a false warning.
_NO_RESTART = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}


def _new_pool() -> Any:
    # loky, unlike multiprocessing, does not run the user's script again in each process.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        1, env=_ONE_THREAD | _NO_RESTART, initializer=_prepare, initargs=(os.getpid(),)
    )


def _prepare(parent: int) -> None:
    end_with(parent)
    # Ctrl-C is left to the parent, which ends its workers. In one, it could land in a finaliser.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_seldom()


def _tidily(work: Callable[[Item], Value], item: Item) -> Value:
    value = work(item)
    collect_between_jobs()
    return value


def on_processes(
    work: Callable[[Item], Value], items: Sequence[Item], jobs: int
) -> Generator[tuple[Item, Value | None], None, None]:
    """Each item with its value as it finishes, or with ``None`` if it killed its process twice."""
    waiting = deque((item, 1) for item in items)
    # One pool per process, since a death breaks the whole pool.
    idle: list[Any] = []
    running: dict[Future[Value], tuple[Any, Item, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                pool = idle.pop() if idle else _new_pool()
                item, attempt = waiting.popleft()
                running[pool.submit(_tidily, work, item)] = pool, item, attempt
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            pool, item, attempt = running.pop(future)
            if not isinstance(future.exception(), BrokenProcessPool):
                idle.append(pool)
                yield item, future.result()
                continue
            pool.shutdown()
            if attempt < _TRIES:
                waiting.append((item, attempt + 1))
            else:
                yield item, None
    finally:
        for pool in idle:
            pool.shutdown()
        for pool, _, _ in running.values():
            pool.shutdown(kill_workers=True)
