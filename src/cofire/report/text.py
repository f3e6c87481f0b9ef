"""Results as plain text for a terminal."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from cofire.report.day import day_heading, recurrences, task_times
from cofire.results.base import DayEntry, Results
from cofire.results.display import counted
from cofire.results.export import all_warnings
from cofire.runtime.errors import printable
from cofire.spikes.timebase import clock_span

WIDTH = 100


class RunWarning(NamedTuple):
    """A warning, with the `analyses` that it concerns and the later `run` that it comes from."""

    text: str
    analyses: tuple[str, ...] = ()
    run: str = ""

    def __str__(self) -> str:
        return ": ".join(filter(None, [self.run, ", ".join(self.analyses), self.text]))


def results_text(results: Results, brief: bool = False) -> str:
    """The verdict, the recording and a line per analysis. `brief` omits origins and warnings."""
    verdict = results.analyses.get("verdict")
    lines = {name: result.summary() for name, result in results.items() if result is not verdict}
    blocks = [
        day_text(results),
        verdict_text(results),
        block(f"Recording {results.recording['name']}", recording_rows(results.recording, brief)),
        block("Results", lines.items()),
        block("Skipped" if results.analyses else "Cannot run", skipped_rows(results.skipped)),
        block("Warnings", [] if brief else [("-", str(line)) for line in run_warnings(results)]),
    ]
    return printable("\n\n".join(filter(None, blocks)))


def day_text(results: Results) -> str:
    return block(day_heading(results.day), _day_rows(results.day))


def verdict_text(results: Results) -> str:
    said = results["verdict"].summary().split("\n") if "verdict" in results.analyses else []
    if "verdict" in results.skipped and not results.day:
        said = [f"There is no verdict: {results.skipped['verdict']}"]
    return printable(block(f"Verdict{_which_task(results)}", [("", line) for line in said]))


def choices_text(commands: Sequence[str]) -> str:
    lead = "The file does not decide the epochs. For a verdict, run the command that is right:"
    return "\n  ".join([lead, *commands])


def _day_rows(day: Sequence[DayEntry]) -> list[tuple[str, str]]:
    if len(day) < 2:
        return []
    rows = [(task["name"], f"Task {task_times(task, 'task')}. {task['statement']}") for task in day]
    return rows + [("recurring", line) for line in recurrences(day)]


def _which_task(results: Results) -> str:
    task = results.recording["epochs"].get("task")
    names = [entry["name"] for entry in results.day if entry["task"] == task]
    return f" of the run {names[0]}, for that task alone" if names and len(results.day) > 1 else ""


def run_warnings(results: Results) -> list[RunWarning]:
    """Every warning of a run once, with the analyses that it concerns."""
    sources: dict[str, list[str]] = {}
    for name, result in results.items():
        for text in all_warnings(result):
            sources.setdefault(text, []).append(name)
    of_analyses = (RunWarning(text, tuple(names)) for text, names in sources.items())
    return [*map(RunWarning, results.warnings), *of_analyses]


def day_warnings(results: Results, later: Mapping[str, Results]) -> list[RunWarning]:
    """Those of the first run, and then what the day's later runs add."""
    first = run_warnings(results)
    return first + [
        warning._replace(run=name)
        for name, run in later.items()
        for warning in run_warnings(run)
        if warning not in first
    ]


def recording_rows(facts: Mapping[str, Any], brief: bool = False) -> list[tuple[str, str]]:
    # "0 ripples" would read as a finding, where nobody may have looked for any.
    held = {noun: facts[f"n_{noun}s"] for noun in ("unit", "spike", "trial", "ripple")}
    counts = ", ".join(counted(count, noun) for noun, count in held.items() if count) or "no units"
    sleep = (f"{stage} {seconds:.0f} s" for stage, seconds in facts["sleep_seconds"].items())
    rows = [
        ("holds", counts),
        ("epochs", _periods(facts["epochs"]) or "none"),
        ("sleep stages", ", ".join(sleep) or "none"),
    ]
    if unrecorded := sum(stop - start for start, stop in facts.get("unrecorded", ())):
        rows.append(("unrecorded", f"{unrecorded:,.0f} s of silence, left out"))
    if brief:
        return rows
    origins = [(f"{key.replace('_', ' ')} from", text) for key, text in facts["origins"].items()]
    return [row for row in (("description", facts["description"]), *rows, *origins) if row[1]]


def _periods(periods: Mapping[str, list[list[float]]]) -> str:
    return ", ".join(
        f"{name} {clock_span(round(rows[0][0], 1), round(rows[-1][1], 1))}"
        + (f" in {len(rows)} parts" if len(rows) > 1 else "")
        for name, rows in periods.items()
        if rows
    )


def skipped_rows(skipped: Mapping[str, str]) -> list[tuple[str, str]]:
    names: dict[str, list[str]] = {}
    for name, reason in skipped.items():
        names.setdefault(reason, []).append(name)
    return [("-", f"{', '.join(alike)}: {reason}") for reason, alike in names.items()]


def block(title: str, rows: Iterable[tuple[str, str]]) -> str:
    entries = list(rows)
    indent = max(
        (len(label) + (2 if len(label) > 1 else len(label)) for label, _ in entries), default=0
    )
    lines = [
        textwrap.fill(
            text,
            WIDTH,
            initial_indent=f"  {label:{indent}}" if indent else "  ",
            subsequent_indent=" " * (indent + 2),
            break_long_words=False,
            break_on_hyphens=False,
        )
        for label, text in entries
    ]
    return "\n".join([title, *lines]) if lines else ""
