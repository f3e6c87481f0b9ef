"""The entry point, and the exit status: 0 done, 2 bad input, 1 anything else."""

import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cofire.cli import terminal
from cofire.cli.commands import app
from cofire.runtime.errors import InputError
from cofire.runtime.garbage import collect_seldom


def main(arguments: Sequence[str] | None = None) -> int:
    _take_any_letter()
    collect_seldom()
    try:
        with _interruptible(), terminal.attached():
            app(arguments, prog_name="cofire")
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        terminal.print_error(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        terminal.print_error("Interrupted. No file is half-written.")
    except (OSError, MemoryError) as error:
        terminal.print_error(f"error: {str(error) or 'out of memory'}")
    return 1


def _take_any_letter() -> None:
    """Windows gives redirected output a code page such as cp1252, which has no Greek letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")


@contextmanager
def _interruptible() -> Iterator[None]:
    """End with KeyboardInterrupt on Ctrl-C or SIGTERM, whatever a library turns it into."""
    heard = []

    def interrupt(number: int, frame: object) -> None:
        heard.append(number)
        raise KeyboardInterrupt

    def repeat_if_lost(lost: Any) -> None:
        # Python drops an exception in a finaliser, and HDF5 objects have many of those.
        if lost.exc_type is KeyboardInterrupt and heard:
            threading.Timer(0.02, signal.raise_signal, heard[-1:]).start()
        elif not heard:  # an interrupt leaves objects half built, whose finalisers then fail
            usual_hook(lost)

    wanted = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    usual = {number: signal.signal(number, interrupt) for number in wanted}
    usual_hook, sys.unraisablehook = sys.unraisablehook, repeat_if_lost
    try:
        yield
    except (Exception, SystemExit):
        if heard:
            raise KeyboardInterrupt from None
        raise
    finally:
        if not heard:  # else some of those objects are freed only as Python exits
            sys.unraisablehook = usual_hook
        for number, handler in usual.items():
            signal.signal(number, handler)
