"""A finished run in one screen of a terminal. What does not fit is counted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cofire.measures.replayed_assemblies.results import EFFECT_UNIT, ReplayedAssembly
from cofire.report.findings import finding
from cofire.report.text import (
    WIDTH,
    block,
    day_text,
    day_warnings,
    recording_rows,
    skipped_rows,
    verdict_text,
)
from cofire.results.base import Results
from cofire.results.display import counted, number
from cofire.runtime.errors import printable
from cofire.runtime.notices import Notice

LINES = 30
_FRAME = 6  # the lines that part the blocks, tell of the rest and name the files
_MOST_ASSEMBLIES = 3
_LEAST_FINDINGS = 3
_MOST_RECORDING_WARNINGS = 3


@dataclass(frozen=True)
class Screen:
    """`alerts` go to stderr between the `verdict` and the `findings`. `unsaid` counts the rest."""

    verdict: str
    alerts: list[str]
    findings: str
    unsaid: str


def screen(results: Results, later: Mapping[str, Results], notes: Sequence[Notice]) -> Screen:
    """`later` are the day's further runs, and `notes` the notices of conversion."""
    facts = dict(recording_rows(results.recording, brief=True))
    about = f"Recording {results.recording['name']}: {facts['holds']}"
    verdict = day_text(results) or _verdict(results)
    if later or "verdict" not in results.analyses or not results["verdict"].chosen:
        about += f"\n  epochs: {facts['epochs']}"
    said = {"verdict"} | ({"reactivation_strength"} if "verdict" in results.analyses else set())
    lines = [(name, finding(name, result)) for name, result in results.items() if name not in said]
    title = f"Results of the run {results.day[0]['name']}" if later else "Results"

    sources = _bearing_on_verdict(results, later)
    bearing = [f"warning: {source}{text}" for text, source in sources.items()]
    unsaid = [
        f"warning: {warning}"
        for warning in day_warnings(results, later)
        if warning.text not in sources
    ]
    room = LINES - _FRAME - _height(verdict, about, *bearing)
    findings = _fitted(title, lines, room - 2 * bool(results.skipped))
    room -= _height(findings)

    heading = "Skipped" if results.analyses else "Cannot run"
    skipped = block(heading, skipped_rows(results.skipped))
    if results.analyses and _height(skipped) > max(room, 2):
        skipped = block(heading, [("", ", ".join(results.skipped))])
    room -= _height(skipped)

    told = {f"note: {notice}": notice for notice in notes}
    offered = [line for line, notice in told.items() if not notice.is_descriptive]
    if "verdict" not in results.analyses:  # then every warning bears on the answer
        offered = unsaid + offered
    alerts = list(bearing)
    for line in offered:
        if _height(line) <= room:
            alerts.append(line)
            room -= _height(line)
    left = {
        "warning": [line for line in unsaid if line not in alerts],
        "note": [line for line in told if line not in alerts],
    }
    counts = ", ".join(counted(len(rest), f"more {noun}") for noun, rest in left.items() if rest)
    if any(told[line].is_placeholder for line in left["note"]):
        counts += " (placeholders among them)"
    findings = "\n".join(filter(None, [about, findings, skipped]))
    return Screen(printable(verdict), alerts, printable(findings), counts)


def _fitted(title: str, lines: list[tuple[str, str]], room: int) -> str:
    """The findings in order while they fit, and then only the names of the rest."""
    text = block(title, lines)
    for n_shown in range(len(lines) - 2, _LEAST_FINDINGS - 1, -1):
        if _height(text) <= room:
            break
        rest = ", ".join(name for name, _ in lines[n_shown:])
        text = block(title, [*lines[:n_shown], ("also ran", rest)])
    return text


def _verdict(results: Results) -> str:
    if "verdict" not in results.analyses:
        return verdict_text(results)
    verdict = results["verdict"]
    named = enumerate((verdict.assemblies or ())[:_MOST_ASSEMBLIES], 1)
    lines = [
        verdict.statement,
        *(_assembly(place, assembly) for place, assembly in named),
        verdict.chosen,
    ]
    return block("Verdict", [("", line) for line in lines if line])


def _assembly(place: int, assembly: ReplayedAssembly) -> str:
    low, high = map(number, assembly.effect_interval)
    gain = f"{number(assembly.effect)} {EFFECT_UNIT} (95% interval {low} to {high})"
    return f"Assembly {place} gains {gain}."


def _bearing_on_verdict(results: Results, later: Mapping[str, Results]) -> dict[str, str]:
    """Each warning, and the later run that it concerns, if it concerns none before."""
    sources = dict.fromkeys(results.warnings[:_MOST_RECORDING_WARNINGS], "")
    for name, run in {"": results, **later}.items():
        for text in run["verdict"].warnings if "verdict" in run.analyses else ():
            sources.setdefault(text, name and f"{name}: ")
    return sources


def _height(*texts: str) -> int:
    return sum(-(-len(line) // WIDTH) for text in texts for line in text.splitlines())
