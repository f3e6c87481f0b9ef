"""Work spread over a Dask cluster, which may lose workers, or not see our files."""

import asyncio
import logging
import os
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.metadata import version
from pathlib import Path
from socket import gethostname
from typing import Any, TypeVar
from uuid import uuid4

from cofire.nwb.files.locks import turn
from cofire.runtime.errors import InputError
from cofire.runtime.notices import tell

Item = TypeVar("Item")
Value = TypeVar("Value")

_POLL = 0.05  # seconds
_ROLL_CALL = 1.0  # seconds between two counts of the workers
_REMINDER = 600.0  # seconds between two notices that there is none
_SILENCE = 120.0  # seconds without an answer, after which a scheduler counts as lost
_RESUME = "What is finished is kept: run the command again, without --overwrite, to resume."


def on_cluster(
    work: Callable[[Item], Value],
    items: Sequence[Item],
    scheduler: str,
    folder: Path,
    inputs: Sequence[str],
) -> Generator[tuple[Item, Value | None], None, None]:
    """As `on_processes`, for work that reads `inputs` and writes to `folder`.

    Dask itself hands a dead worker's item to another.
    """
    with _connected(scheduler) as client, _marked(folder) as mark:
        terms, left = (str(mark), version("cofire")), len(items)
        try:
            for answer in client.run(_check, *terms, inputs, on_error="return").values():
                if isinstance(answer, InputError | ImportError):
                    raise answer
            # Without a worker too, since an adaptive cluster starts them only for waiting work.
            futures = {
                client.submit(_checked, *terms, partial(work, item), pure=False): item
                for item in items
            }
            for outcome in _as_finished(client, scheduler, futures):
                left -= 1
                yield outcome
        except ImportError as error:
            raise InputError(
                f"The Dask cluster cannot load cofire ({error}). Install cofire {terms[1]} for its "
                "scheduler and workers."
            ) from None
        except (CancelledError, OSError):
            raise InputError(
                f"The Dask scheduler at {scheduler} was lost or restarted, with {left} of "
                f"{len(items)} recordings to go. Start it again. {_RESUME}"
            ) from None


def _as_finished(
    client: Any, scheduler: str, futures: dict[Any, Item]
) -> Iterator[tuple[Item, Any]]:
    from distributed import KilledWorker

    counted = told = -float("inf")
    while futures:
        for future in [future for future in futures if future.done()]:
            try:
                value = future.result(timeout=10 * _ROLL_CALL)
            except KilledWorker:
                value = None
            except TimeoutError:
                continue  # its worker died before handing it over, so it is run again
            yield futures.pop(future), value
        if futures and (now := time.monotonic()) > counted + _ROLL_CALL:
            counted = now
            if _has_workers(client):
                if told > -float("inf"):
                    tell(["A Dask worker has joined, so the cohort goes on."])
                told = -float("inf")
            elif now > told + _REMINDER:
                told = now
                tell([_no_worker(scheduler, len(futures))])
        time.sleep(_POLL)


def _has_workers(client: Any) -> bool:
    """Asked in the background, since Dask would call a lost scheduler again for a long time."""
    if (scheduler := client.scheduler) is None:
        raise ConnectionError
    answer = asyncio.run_coroutine_threadsafe(scheduler.ncores(), client.loop.asyncio_loop)
    deadline = time.monotonic() + _SILENCE
    while not wait([answer], _POLL).done:
        if client.status != "running" or time.monotonic() > deadline:
            answer.cancel()
            raise ConnectionError
    return bool(answer.result())


def _no_worker(address: str, waiting: int) -> str:
    return (
        f"The Dask cluster has no worker, and recordings are waiting for one: {waiting}. Start one "
        f"with `dask worker {address} --nthreads 1`, or stop with Ctrl-C. {_RESUME}"
    )


def _check(mark: str, wanted: str, inputs: Sequence[str] = ()) -> None:
    """Runs on a worker, and refuses one whose results would be lost or would not match."""
    worker, folder = f"The Dask worker on {gethostname()}", os.path.dirname(mark)
    if not (os.path.exists(mark) and os.access(folder, os.W_OK)):
        raise InputError(
            f"{worker} does not share the output folder {folder}, or may not write to it. Give an "
            "output folder that every machine sees under the same path."
        )
    if (installed := version("cofire")) != wanted:
        raise InputError(
            f"{worker} has cofire {installed}, and this is {wanted}. Install the same."
        )
    if missing := [path for path in inputs if not os.path.exists(path)]:
        raise InputError(
            f"{worker} cannot see {missing[0]}. Put the sources, with any archive unpacked, where "
            "every machine sees them under the same path."
        )


def _checked(mark: str, wanted: str, work: Callable[[], Value]) -> Value:
    _check(mark, wanted)  # this worker may have joined after the first check
    return work()


@contextmanager
def _marked(folder: Path) -> Iterator[Path]:
    """A new file that only a shared folder shows. It is locked, to tell it from a leftover."""
    for leftover in folder.glob(".cohort.*.lock"):
        with suppress(InputError, OSError), turn(leftover, folder, patience=0):
            pass
    mark = folder / f".cohort.{uuid4().hex}.lock"
    with turn(mark, folder):
        yield mark


@contextmanager
def _connected(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it: pip install "cofire[cluster]"'
        ) from None

    def without_traceback(record: logging.LogRecord) -> bool:
        return not record.exc_info

    with ExitStack() as stack:
        # Dask logs a lost connection with a traceback. We say it in a sentence.
        for name in ("distributed.client", "distributed.batched"):
            logging.getLogger(name).addFilter(without_traceback)
            stack.callback(logging.getLogger(name).removeFilter, without_traceback)
        try:
            client = Client(scheduler, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Check the address that "
                "`dask scheduler` printed."
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError, CancelledError):
                client.close(timeout=5)
