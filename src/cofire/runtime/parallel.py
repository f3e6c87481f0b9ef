"""Compiled kernels, and threads that never change a result.

Kernels release the GIL and are spread over plain threads. Unlike numba's own thread pools, that
is safe after a fork and inside a Dask worker, and it compiles several times faster.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from threadpoolctl import ThreadpoolController

from cofire.runtime.errors import InputError
from cofire.runtime.progress import track

Item = TypeVar("Item")
Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])

_limit: ContextVar[Callable[[], int] | None] = ContextVar("thread_limit", default=None)
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def kernel(function: Function) -> Function:
    """Compile with numba: cached on disk, without the GIL, dividing by zero as NumPy does."""
    return _compiled(function, fastmath=False)


def fast_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered so that they vectorise."""
    return _compiled(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def _compiled(function: Function, fastmath: bool | set[str]) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(fastmath=fastmath, **options)(function)
    with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
        compiled._cache = _OptionalCache(function)  # what cache=True does, with numba's own class
    return cast(Function, compiled)


def is_cached(compiled: Any) -> bool:
    """Whether a kernel would load from disk, or has no disk to be kept on."""
    with suppress(OSError, AttributeError):
        return bool(compiled.signatures or compiled._cache._cache_file._load_index())
    return True


class _OptionalCache(FunctionCache):
    """A full quota or another user's cache file costs time, and does not stop an analysis."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def thread_count() -> int:
    """The threads in force: `limit_threads`, else ``COFIRE_THREADS``, else every usable core."""
    if limit := _limit.get():
        return limit()
    if setting := os.environ.get("COFIRE_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"COFIRE_THREADS is {setting!r}. Set it to a whole number from 1.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Use at most `count` threads inside the block.

    Parameters
    ----------
    count : int
        The most threads to use. It overrides ``COFIRE_THREADS``, and changes no result.

    Yields
    ------
    None
        The earlier limit returns when the block ends.

    Examples
    --------
    >>> import cofire
    >>> with cofire.limit_threads(1):
    ...     drawn = cofire.surrogates([[1.0, 2.0, 4.0]], "isi_shuffle", n_surrogates=3)
    >>> len(drawn)
    3
    """
    token = _limit.set((lambda: count) if count else None)
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _blas_controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, found only once loaded)

    return ThreadpoolController()


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, since its rounding depends on the count. Also a decorator."""
    with _blas_lock:
        _blas_limits.append(None if _blas_limits else _blas_controller().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            if (outermost := _blas_limits.pop()) is not None:
                outermost.restore_original_limits()


def parallel_map(
    function: Callable[[Item], Value], items: Iterable[Item], label: str = ""
) -> list[Value]:
    """``[function(item) for item in items]`` on all threads. Nested calls share those left over."""
    if (outer := _abandoned.get()) and outer.is_set():
        raise CancelledError  # so that a long task ends soon after Ctrl-C, or another's error
    work, available = list(items), thread_count()
    threads = min(available, len(work))
    with serial_blas():
        if threads <= 1:
            return [function(item) for item in track(work, label, len(work))]
        abandoned, unfinished = threading.Event(), list(work)

        def prepare() -> None:
            # The last tasks take over the threads of those that have ended.
            _limit.set(lambda: available // min(threads, len(unfinished) or 1))
            _abandoned.set(abandoned)

        def counted(item: Item) -> Value:
            value = function(item)
            unfinished.pop()
            return value

        pool = ThreadPoolExecutor(threads, initializer=prepare)
        try:
            return list(track(pool.map(counted, work), label, len(work)))
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
