"""The verdicts of a day's tasks, corrected for their number, and the assemblies that recur."""

from collections.abc import Mapping
from typing import Any

from cofire.measures.groups import SAME_CELLS, jaccard
from cofire.measures.verdict import Outcome, Verdict
from cofire.results.base import DayEntry, Result, Results
from cofire.results.display import number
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
    if n_tasks > 1 and kept:
        entry["statement"] = " ".join(
            f"Cells {_cells(group)} are replayed "
            f"(corrected p = {number(for_tasks(group.p_value, n_tasks))})."
            for group in kept
        )
    elif n_tasks > 1 and named:
        entry["outcome"] = Outcome.INCONCLUSIVE.value
        entry["statement"] = (
            f"Inconclusive: cells {_cells(named[0])} pass in this task alone, but not once the "
            f"{n_tasks} tasks of the day are allowed for "
            f"(corrected p = {number(entry['p_value'])})."
        )


def _cells(assembly: Any) -> str:
    regions = " and ".join(assembly.regions)
    return format_ids(assembly.unit_ids) + (f" ({regions})" if regions else "")


def _recurring(name: str, tasks: Mapping[str, Results]) -> list[dict[str, Any]]:
    """The groups of this task that fire together in others too, whether replayed or not.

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
    return [assembly.unit_ids for assembly in search.assemblies] if search else []
