"""The verdicts of a day's tasks, corrected for their number, and the assemblies that recur."""

from collections.abc import Iterator, Mapping
from typing import Any

from cofire.measures.groups import SAME_CELLS, jaccard
from cofire.measures.replayed_assemblies.results import ReplayedAssembly
from cofire.measures.strength.results import gain_text
from cofire.measures.verdict import Outcome, Verdict
from cofire.results.base import DayEntry, Result, Results
from cofire.results.display import p_text
from cofire.results.export import plain
from cofire.runtime.arrays import IntArray
from cofire.spikes.container import format_ids
from cofire.spikes.events import EPOCHS


def for_tasks(p_value: float, n_tasks: int) -> float:
    """Bonferroni's correction, which holds although neighbouring tasks share a sleep."""
    return min(1.0, max(n_tasks, 1) * float(p_value))


def passes_in_day(p_value: float, judge: Result, n_tasks: int) -> bool:
    """At the level of `judge`: the verdict, or the search where there is none."""
    return for_tasks(p_value, n_tasks) <= judge.parameters.get("alpha", 0.05)


def day_entries(runs: Mapping[str, Results]) -> tuple[DayEntry, ...]:
    """One entry for each run that has all three epochs, as `Results.day` holds them."""
    tasks = {
        name: results
        for name, results in runs.items()
        if all(results.recording.get("epochs", {}).get(epoch) for epoch in EPOCHS)
    }
    return tuple(_entry(name, tasks) for name in tasks)


def _entry(name: str, tasks: Mapping[str, Results]) -> DayEntry:
    facts = tasks[name].recording
    entry = DayEntry(
        name=name,
        pre=facts["epochs"]["pre"],
        task=facts["epochs"]["task"],
        post=facts["epochs"]["post"],
        reason=facts.get("origins", {}).get("epochs", ""),
        outcome=None,
        statement="No verdict.",
        p_value=None,
        assemblies=[],
        recurring=_recurring(name, tasks),
        reactivated=None,
        gain=None,
        gain_interval=None,
    )
    if "verdict" in tasks[name].analyses:
        _add_verdict(entry, tasks[name]["verdict"], len(tasks))
    return entry


def _add_verdict(entry: DayEntry, verdict: Verdict, n_tasks: int) -> None:
    entry["outcome"], entry["statement"] = verdict.outcome, verdict.statement
    entry["p_value"] = None if verdict.p_value is None else for_tasks(verdict.p_value, n_tasks)
    named = verdict.assemblies or ()
    kept = [group for group in named if passes_in_day(group.p_value, verdict, n_tasks)]
    entry["assemblies"] = [group.unit_ids.tolist() for group in kept]
    if verdict.assemblies is None and verdict.outcome == Outcome.ASSEMBLY:
        entry["assemblies"] = [verdict.group.tolist()]  # the first release named one group
    entry["reactivated"], entry["gain"] = verdict.reactivated, verdict.gain
    entry["gain_interval"] = plain(verdict.gain_interval)
    if n_tasks > 1 and (named or verdict.reactivated):
        least = verdict.reactivated_p_value
        holds = bool(kept) or (least is not None and passes_in_day(least, verdict, n_tasks))
        entry["reactivated"] = holds or None
        entry["outcome"] = (Outcome.ASSEMBLY if kept else Outcome.INCONCLUSIVE).value
        entry["statement"] = " ".join(_sentences(verdict, kept, holds, n_tasks))


def _sentences(
    verdict: Verdict, kept: list[ReplayedAssembly], holds: bool, n_tasks: int
) -> Iterator[str]:
    def corrected(p_value: float) -> str:
        return p_text(for_tasks(p_value, n_tasks), "corrected p")

    allowed = f"this task alone, but not once the {n_tasks} tasks of the day are allowed for"
    yield "The task is reactivated." if holds else f"Inconclusive: it passes in {allowed}."
    if verdict.gain is not None and verdict.gain_p_value is not None:
        p_value = for_tasks(verdict.gain_p_value, n_tasks)
        yield f"The strength has {gain_text(verdict.gain, verdict.gain_interval, p_value)}."
    for group in kept:
        yield f"Cells {_cells(group)} are reactivated ({corrected(group.p_value)})."
    if verdict.assemblies and not kept:
        first = verdict.assemblies[0]
        yield f"Cells {_cells(first)} pass only uncorrected ({corrected(first.p_value)})."


def _cells(assembly: Any) -> str:
    regions = " and ".join(assembly.regions)
    return format_ids(assembly.unit_ids) + (f" ({regions})" if regions else "")


def _recurring(name: str, tasks: Mapping[str, Results]) -> list[dict[str, Any]]:
    """The groups of this task that fire together in others too, whether reactivated or not.

    An assembly that a task has already formed is as strong before the next one as after it.
    """
    groups = {run: _candidates(results) for run, results in tasks.items()}
    recurring = []
    for ids in groups.pop(name):
        others = [
            run
            for run, theirs in groups.items()
            if any(jaccard(ids, o) >= SAME_CELLS for o in theirs)
        ]
        if others:
            recurring.append({"unit_ids": ids.tolist(), "also_in": others})
    return recurring


def _candidates(results: Results) -> list[IntArray]:
    search: Any = results.analyses.get("replayed_assemblies")
    return (
        [assembly.unit_ids for assembly in search.assemblies if not assembly.name] if search else []
    )
