"""What the user should know goes to the ``cofire`` logger, which prints to stderr by default."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """`recording` is the name of the one that it concerns.

    A short summary may leave out one that is also `in_report`. It does so first if it
    `is_descriptive`, since no result depends on a session's description.
    """

    text: str
    recording: str = ""
    is_descriptive: bool = False
    is_placeholder: bool = False
    in_report: bool = False

    def __str__(self) -> str:
        return f"{self.recording}: {self.text}" if self.recording else self.text


_collector: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)


def tell(notices: Iterable[Notice | str]) -> None:
    for given in notices:
        notice = Notice(given) if isinstance(given, str) else given
        if (collector := _collector.get()) is not None:
            collector.append(notice)
        else:
            logging.getLogger("cofire").warning("%s", str(notice), extra={"notice": notice})


@contextmanager
def collected() -> Iterator[list[Notice]]:
    """Keep the notices of the block, for a worker to hand back."""
    notices: list[Notice] = []
    token = _collector.set(notices)
    try:
        yield notices
    finally:
        _collector.reset(token)
