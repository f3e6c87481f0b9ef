"""The one error that converters raise for bad input."""

import errno
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from pathlib import Path
from tempfile import gettempdir

RECOPY = "Copy or export the file again."
# A word or a quotation as long as only a damaged file has; no link is.
_ENDLESS = re.compile(r"([^\s,]{100})[^\s,]{1400,}|(?<= )('[^'\n]{100})[^'\n]{1400,}(?=')")

_read: ContextVar[set[Path] | None] = ContextVar("files_read", default=None)


class ConversionError(ValueError):
    """Bad input. The message names the file, the place in it, the cause and the remedy."""

    def __str__(self) -> str:
        return _ENDLESS.sub(r"\1\2...", super().__str__())


@contextmanager
def files_read() -> Iterator[set[Path]]:
    """Collect the paths that the block reads, or that its result will read when it is written."""
    paths: set[Path] = set()
    token = _read.set(paths)
    try:
        yield paths
    finally:
        _read.reset(token)


def note_read(path: Path) -> None:
    """For a file that is not opened under `reading`, such as a signal that is read later."""
    if (paths := _read.get()) is not None:
        paths.add(Path(path))


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong while `path` is read as `kind` into a ConversionError."""
    note_read(path)
    try:
        yield
    except ConversionError:
        raise
    except FileNotFoundError as error:
        raise ConversionError(
            f"{error.filename or path}: no such file or folder. Check the path."
        ) from error
    except OSError as error:
        if error.errno == errno.ENOSPC:  # nothing but temporary files is written while reading
            raise ConversionError(
                f"{gettempdir()}: is too full to unpack {path.name}. Free some space there, or "
                "name another folder in the environment variable TMPDIR."
            ) from error
        cause = shorten(" ".join(str(error.strerror or error).split()), 200)
        raise ConversionError(
            f"{error.filename or path}: cannot be read ({cause}). "
            "Check that the file is complete and that you may read it."
        ) from error
    except Exception as error:  # libraries raise almost anything on a damaged file
        raise ConversionError(
            f"{path}: is damaged or is not {kind} ({shorten(str(error), 200)}). {RECOPY}"
        ) from error


def nearest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name most like `name`, or else all of them."""
    choices = list(valid)
    for match in get_close_matches(name.casefold(), [c.casefold() for c in choices], n=1):
        return f"Did you mean {next(c for c in choices if c.casefold() == match)!r}?"
    return f"Choose from: {', '.join(choices) or '(none)'}."


def shorten(text: str, length: int = 40) -> str:
    """`text` cut to a length that fits in a message."""
    return text if len(text) <= length else text[: length - 3] + "..."
