"""What the terminal shows: results on stdout; progress and warnings on stderr."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from typer import echo

from cofire.runtime import shell
from cofire.runtime.errors import printable
from cofire.runtime.notices import Notice
from cofire.runtime.progress import listening

if TYPE_CHECKING:
    from rich.progress import Progress

    from cofire.pipeline.recording.run import Run
    from cofire.results.base import Results


_held_notes: ContextVar[list[Notice] | None] = ContextVar("held notes", default=None)


@contextmanager
def printing_runs(verbose: bool, stored_as: str = "default") -> Iterator[Callable[["Run"], None]]:
    """Gives what prints a finished run, but for its verdict, which is printed once it is known.

    Unless `verbose`, the report's notes wait for the end of the run.
    """
    from cofire.pipeline.forecast import hearing_verdicts

    notes: list[Notice] = []
    said: list[str] = []
    token = _held_notes.set(None if verbose else notes)

    def print_verdict(runs: Mapping[str, "Results"], n_to_come: int, is_long: bool) -> None:
        # A short run is soon followed by the same in full. A closed pipe must not cost the results.
        if is_long or not (verbose or n_to_come):
            with suppress(OSError):
                said[:] = _print_verdict(runs, n_to_come)

    def print_run(run: "Run") -> None:
        from cofire.report.text import choices_text

        if verbose:
            _print_whole(run)
        else:
            # Notes of another name are of a recording that failed, and so are in no report.
            name = run.results.recording["name"]
            _print_notes([note for note in notes if note.recording != name])
            _print_screen(run, [note for note in notes if note.recording == name], stored_as, said)
        notes.clear()
        said.clear()
        print_written(filter(None, (run.path, run.report)))
        if run.choices:
            print_text("\n" + choices_text(run.choices))

    try:
        with hearing_verdicts(print_verdict):
            yield print_run
    finally:
        _held_notes.reset(token)
        _print_notes(notes)


def _print_notes(notes: list[Notice]) -> None:
    for note in notes:
        print_error(f"note: {note}")


def _print_whole(run: "Run") -> None:
    from cofire.report.text import day_warnings, results_text, verdict_text

    for warning in day_warnings(run.results, run.later):
        print_error(f"warning: {warning}")
    echo(results_text(run.results, brief=True) + "\n")
    for text in filter(None, map(verdict_text, run.later.values())):
        echo(text + "\n")


def _print_verdict(runs: Mapping[str, "Results"], n_to_come: int) -> list[str]:
    """Print the verdict with the warnings that bear on it, and return what need not be repeated."""
    from cofire.pipeline.day import latest_verdict
    from cofire.report.screen import screen

    if n_to_come:
        print_text(latest_verdict(runs))
        return []
    (_, first), *later = runs.items()
    shown = screen(first, dict(later), [])
    echo(shown.verdict + "\n")
    for line in shown.alerts:
        print_error(line)
    return [shown.verdict, *shown.alerts]


def _print_screen(run: "Run", notes: list[Notice], stored_as: str, said: list[str]) -> None:
    from cofire.report.screen import screen

    shown = screen(run.results, run.later, notes)
    if shown.verdict and shown.verdict not in said:
        echo(shown.verdict + "\n")
    for line in shown.alerts:
        if line not in said:
            print_error(line)
    echo(shown.findings + "\n")
    rest = f"For all values{shown.unsaid and ' and '}{shown.unsaid}"
    if run.report:
        print_text(f"{rest}, see the report or use --verbose.")
    else:
        which = [] if stored_as == "default" else ["--name", stored_as]
        print_text(f"{rest}: {shell.join(['cofire', 'show', str(run.path), *which])}")


def print_written(paths: Iterable[Path]) -> None:
    for path in paths:
        echo(f"Wrote {path}")


def print_text(text: str) -> None:
    echo(printable(text))


def print_error(text: str) -> None:
    # Looked up now, because a progress display swaps in a stream that prints above the bars.
    print(printable(text), file=sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        held, notice = _held_notes.get(), getattr(record, "notice", None)
        if held is not None and notice and notice.in_report:
            held.append(notice)
            return
        print_error(f"note: {record.getMessage()}")


class _Bars:
    """A bar for each loop under way. The display stands only while there is one."""

    def __init__(self) -> None:
        self._display: Progress | None = None

    @contextmanager
    def __call__(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        display = self._display = self._display or _new_display()
        task = display.add_task(label, total=total)
        display.start()
        try:
            yield lambda: display.advance(task)
        finally:
            display.remove_task(task)
            if not display.tasks:
                self.close()

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()
        self._display = None


def _new_display() -> "Progress":
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        speed_estimate_period=3600,
    )


@contextmanager
def attached() -> Iterator[None]:
    """Show notices, and progress bars if a person is watching."""
    logger, handler = logging.getLogger("cofire"), _Notices()
    with ExitStack() as stack:
        logger.addHandler(handler)
        stack.callback(logger.removeHandler, handler)
        if sys.stderr.isatty():
            bars = _Bars()
            stack.callback(bars.close)
            stack.enter_context(listening(bars))
        yield
