"""The installed analyses, in the order in which they run."""

import re
from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from cofire.analysis.declaration import Analysis
from cofire.runtime.errors import InputError, suggest
from cofire.runtime.notices import tell

GROUP = "cofire.analyses"
VERDICT = "verdict"  # runs last, since it quotes the others
# Listed here and not in pyproject.toml, whose entry points have no order.
_BUILT_IN = (
    "reactivation_strength",
    "replayed_assemblies",
    "assembly_coding",
    "ising",
    "sleep_depth",
    "potentiation",
    "coactivation",
    "assemblies",
    "ripple_response",
    "reactivation",
    "dictionary",
    "population_coupling",
    "behavior",
    "causal_entropy",
    "clustering",
    VERDICT,
)
# The keys that stand beside the analyses in the JSON, the configuration and the report.
_RESERVED = frozenset(
    {"recording", "day", "skipped", "settings", "warnings", "version", "runs", "runnable"}
    | {"companion", "preset", "min_epoch_duration", "skip", "annotations", "methods"}
)


@cache
def analyses() -> dict[str, Analysis]:
    """Ours, and those of installed packages. A package that is broken must not stop cofire."""
    listed = {
        name: EntryPoint(name, f"cofire.pipeline.analyses.{name}:ANALYSIS", GROUP).load()
        for name in _BUILT_IN
    }
    for point in sorted(entry_points(group=GROUP), key=lambda point: point.name):
        try:
            analysis = point.load()
            _require_compatible(analysis, listed)
            listed[analysis.name] = analysis
        except Exception as error:
            tell([f"The analysis {point.name} ({point.value}) is left out: {error}"])
    listed[VERDICT] = listed.pop(VERDICT)
    return listed


def _require_compatible(analysis: object, listed: dict[str, Analysis]) -> None:
    if not isinstance(analysis, Analysis):
        raise TypeError(f"it is a {type(analysis).__name__}, and not a cofire.extend.Analysis.")
    if analysis.name in {*listed, *_RESERVED} or not re.fullmatch("[a-z][a-z0-9_]*", analysis.name):
        raise ValueError(f"{analysis.name!r} is taken, or is no name in lower case.")
    if unknown := {*analysis.needs, *analysis.uses} - (listed.keys() - {VERDICT}):
        raise ValueError(f"it takes {', '.join(sorted(unknown))}, which does not run before it.")
    if taken := analysis.columns.keys() & {key for a in listed.values() for key in a.columns}:
        raise ValueError(f"another analysis has the cohort column {', '.join(sorted(taken))}.")


def checked_names(names: str | Iterable[str] | None) -> list[str]:
    """Analysis names from a list, or from text with commas."""
    parts = names.split(",") if isinstance(names, str) else names or ()
    cleaned = [part.strip().lower() for part in parts if part.strip()]
    for name in cleaned:
        if name not in analyses():
            raise InputError(f"There is no analysis {name!r}. {suggest(name, analyses())}")
    return cleaned


def asked_names(only: str | Iterable[str] | None) -> list[str]:
    """What ``--only`` names. Empty text is a slip, such as an unset shell variable."""
    names = checked_names(only)
    # An empty list is how a stored run says "all", and it may be handed back.
    if not names and only not in (None, [], ()):
        raise InputError(
            f"--only names no analysis. Leave it out to run all, or choose from: "
            f"{', '.join(analyses())}.",
        )
    return names


def with_needs(names: Iterable[str]) -> list[str]:
    """These analyses and all that they need, in running order."""
    wanted = set(names)
    for name, analysis in reversed(analyses().items()):
        if name in wanted:
            wanted.update(analysis.needs)
    return [name for name in analyses() if name in wanted]
