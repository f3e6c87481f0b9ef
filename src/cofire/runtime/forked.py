"""Other cores for work in pure Python, such as drawing, which threads cannot share.

A new interpreter would spend longer on its imports than on the work, so the process is forked.
That is safe on Linux alone. Nothing ever waits for a child, so one that hangs or dies costs no
result.
"""

import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from cofire.runtime.parallel import limit_threads, thread_count
from cofire.runtime.progress import track

Item = TypeVar("Item")
Value = TypeVar("Value")

_ITEMS_PER_PROCESS = 3  # fewer are done before a child has started
_WATCH_STEP = 0.25  # seconds


def forked_map(
    function: Callable[[Item], Value], items: Sequence[Item], label: str = ""
) -> list[Value]:
    """``[function(item) for item in items]``, for a function without side effects.

    This process works from the front and its children from the back, until they meet.
    """
    n_children = min(thread_count(), len(items) // _ITEMS_PER_PROCESS) - 1
    with ExitStack() as stack:
        folder = None
        if n_children > 0 and _may_fork():
            with suppress(OSError):  # no room for a folder or a process
                folder = Path(stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
                for child in range(n_children):
                    share = range(len(items) - 1 - child, -1, -n_children)
                    _start_child(partial(_work, function, items, share, folder), stack)

        def value(index: int) -> Value:
            if folder and (done := folder / str(index)).exists():
                return pickle.loads(done.read_bytes())  # a child's, in a folder that is ours alone
            return function(items[index])

        return [value(index) for index in track(range(len(items)), label, len(items))]


def end_with(parent: int) -> None:
    """End this process once its parent is gone, since a killed parent cannot end its workers."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_STEP)
        os._exit(1)

    if os.name == "posix":  # where an orphan gets a new parent
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def in_background(job: Callable[[], object]) -> Iterator[None]:
    """Let a child do what only saves this process time. It is ended with the block."""
    with ExitStack() as stack:
        if thread_count() > 1 and _may_fork():
            with suppress(OSError):
                _start_child(partial(_work_unheard, job), stack)
        yield


def _work_unheard(job: Callable[[], object]) -> None:
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    os.nice(5)
    job()


def _start_child(job: Callable[[], None], stack: ExitStack) -> None:
    """The child has one thread, and ends with the job, the stack or this process."""
    parent = os.getpid()
    if not (process := _fork()):
        try:
            end_with(parent)
            with limit_threads(1):
                job()
        finally:
            os._exit(0)
    stack.callback(_end, process)


def _may_fork() -> bool:
    return sys.platform == "linux" and threading.current_thread() is threading.main_thread()


def _fork() -> int:
    # Python warns that a child may hang on the lock of another thread, which does no harm here.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        return os.fork()


def _work(
    function: Callable[[Item], object], items: Sequence[Item], share: range, folder: Path
) -> None:
    """What fails or warns is left to the parent, which can tell the user."""
    with warnings.catch_warnings(record=True) as heard:
        for index in share:
            heard.clear()
            content = pickle.dumps(function(items[index]))
            if not heard:
                (unfinished := folder / f"{index}.part").write_bytes(content)
                unfinished.rename(folder / str(index))


def _end(process: int) -> None:
    with suppress(OSError):  # where SIGCHLD is ignored, it may be gone already
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)
