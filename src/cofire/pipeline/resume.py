"""Keep the analyses of a long run as they finish, so that the same command can go on from there."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from cofire.analysis.context import Context
from cofire.nwb.store import kept
from cofire.pipeline.resume_key import digest, resume_key
from cofire.results.base import Result
from cofire.results.display import counted
from cofire.runtime.notices import tell
from cofire.spikes.recording import Recording

# Seconds of finished work that are worth a write: while the run goes on, and when it is stopped.
WORTH_KEEPING = 30.0
WORTH_RESCUING = 1.0


@dataclass
class Inputs:
    """All that decides the results of one task. It is digested only if a key is needed."""

    recording: Recording
    config: Mapping[str, Any]
    seed: int

    @cached_property
    def _digest(self) -> str:
        # A raw source gets a new identifier each time it is converted, and no analysis reads it.
        data = {part.name: getattr(self.recording, part.name) for part in fields(self.recording)}
        return resume_key({**data, "source": None}, self.config, self.seed)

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
        if (
            self._resumes
            and (earlier_result := self._load(name, inputs.key(name, earlier))) is not None
        ):
            return earlier_result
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
        for key in [*self._saved, *(done.key for done in self._waiting if self._resumes)]:
            kept.remove(key)
        if self._resumes:
            kept.remove_abandoned()

    def _load(self, name: str, key: str) -> Result | None:
        try:
            earlier_result = kept.load(key)
        except Exception as error:  # whatever is wrong with it, computing it again is the remedy
            tell([f"The kept result of {name} is damaged ({error}), so it is computed again."])
            kept.remove(key)
            return None
        if earlier_result is not None:
            self._saved.append(key)
        return earlier_result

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
