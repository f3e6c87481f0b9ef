"""Keep the analyses of a long run as they finish, so that the same command can go on from there."""

import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache, cached_property
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from cofire.nwb.store import kept
from cofire.pipeline.analyses.analysis import Context
from cofire.pipeline.notices import tell
from cofire.results.base import VERSION, Result
from cofire.results.display import counted
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Recording

# Seconds of finished work that are worth a write: while the run goes on, and when it is stopped.
WORTH_KEEPING = 30.0
WORTH_RESCUING = 1.0
_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "elephant")


@dataclass
class Inputs:
    """All that decides the results of one task. It is digested only if a key is needed."""

    recording: Recording
    config: Mapping[str, Any]
    seed: int

    @cached_property
    def _digest(self) -> str:
        # A raw source gets a new identifier each time it is converted, and no analysis reads it.
        data = {own.name: getattr(self.recording, own.name) for own in fields(self.recording)}
        return digest(_program(), {**data, "source": None}, self.config, self.seed)

    def key(self, name: str, earlier: list[str]) -> str:
        """An analysis also depends on which of those that it uses have run."""
        return f"{name}-{digest(self._digest, earlier)}"


@dataclass
class _Finished:
    inputs: Inputs
    name: str
    earlier: list[str]
    result: Result

    @property
    def key(self) -> str:
        return self.inputs.key(self.name, self.earlier)


@dataclass
class Keeper:
    """The finished analyses of one command."""

    _resumes: bool = field(default_factory=lambda: not kept.is_empty())
    _saved: list[str] = field(default_factory=list)
    _waiting: list[_Finished] = field(default_factory=list)
    _seconds_waiting: float = 0.0
    _can_save: bool = True
    _failure: tuple[str, Exception] | None = None

    def holds(self, inputs: Inputs, name: str, earlier: list[str]) -> bool:
        return self._resumes and kept.has(inputs.key(name, earlier))

    def result(self, inputs: Inputs, context: Context, compute: Callable[[], Result]) -> Result:
        """The kept result of this analysis, or else a new one, which is kept in its turn."""
        name, earlier = context.analysis.name, list(context.results)
        if self._resumes and (found := self._load(name, inputs.key(name, earlier))) is not None:
            return found
        start = time.monotonic()
        try:
            result = compute()
        except Exception as error:
            self._failure = name, error
            raise
        self._waiting.append(_Finished(inputs, name, earlier, result))
        self._seconds_waiting += time.monotonic() - start
        if self._seconds_waiting >= WORTH_KEEPING:
            self._save()
        return result

    def stopped(self, error: BaseException) -> None:
        if self._saved or self._seconds_waiting >= WORTH_RESCUING:
            self._save()
        if self._saved:
            count = counted(len(self._saved), "finished result")
            failed = self._failure[0] if self._failure and self._failure[1] is error else None
            skip = f" To go on without {failed}, which failed, --skip it or take it out of --only."
            note = f"Kept {count} in {kept.kept_folder()}. The same command resumes from there."
            tell([note + (skip if failed else "")])

    def succeeded(self) -> None:
        for key in [*self._saved, *(own.key for own in self._waiting if self._resumes)]:
            kept.remove(key)
        if self._resumes:
            kept.remove_abandoned()

    def _load(self, name: str, key: str) -> Result | None:
        try:
            found = kept.load(key)
        except Exception as error:  # whatever is wrong with it, computing it again is the remedy
            tell([f"The kept result of {name} is damaged ({error}), so it is computed again."])
            kept.remove(key)
            return None
        if found is not None:
            self._saved.append(key)
        return found

    def _save(self) -> None:
        try:
            while self._waiting and self._can_save:
                kept.save(key := self._waiting[0].key, self._waiting[0].result)
                self._saved.append(key)
                del self._waiting[0]
        except Exception as error:  # the run itself is worth more
            self._can_save = False
            tell(
                [
                    f"Finished analyses cannot be kept in {kept.kept_folder()}, so a run that is "
                    f"stopped must repeat them. Set COFIRE_CACHE to another folder. ({error})"
                ]
            )
        self._seconds_waiting = 0.0


@contextmanager
def keeping() -> Iterator[Keeper]:
    """What the keeper holds is removed if the block succeeds, and stays if it does not."""
    keeper = Keeper()
    try:
        yield keeper
    except BaseException as error:
        keeper.stopped(error)
        raise
    keeper.succeeded()


def digest(*items: Any) -> str:
    total = sha256()
    for piece in _pieces(items):
        total.update(b"%d:" % len(piece))
        total.update(piece)
    return total.hexdigest()[:32]


def _pieces(item: Any) -> Iterator[Any]:
    """Every value in `item`, as bytes."""
    parts: Any
    if isinstance(item, np.ndarray) and not item.dtype.hasobject:
        yield np.ascontiguousarray(item).reshape(-1).view(np.uint8)
        parts = [item.dtype.str, item.shape]
    elif isinstance(item, np.ndarray):
        parts = item.tolist()
    elif isinstance(item, Intervals):
        parts = [item.starts, item.stops]
    elif is_dataclass(item):
        parts = [getattr(item, own.name) for own in fields(item)]
    elif isinstance(item, Mapping):
        parts = list(item.items())
    elif isinstance(item, list | tuple):
        parts = item
    elif hasattr(item, "columns"):  # a DataFrame
        parts = [item.index.to_numpy(), *((key, own.to_numpy()) for key, own in item.items())]
    else:
        yield ascii(item).encode()
        return
    yield b"[%d" % len(parts)
    for part in parts:
        yield from _pieces(part)


@cache
def _program() -> str:
    """The code itself counts, since a checkout changes while its version stays."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = [sha256(path.read_bytes()).digest() for path in files]
    return digest(VERSION, code, [version(name) for name in _LIBRARIES], sys.version)
