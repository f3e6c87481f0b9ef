"""The answer for one recording: which assemblies are replayed, and which methods agree."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from cofire.measures.couplings.epoch_models import convergence_warnings, duplicate_warnings
from cofire.measures.depth.results import with_depth
from cofire.measures.groups import SAME_CELLS, jaccard
from cofire.measures.replayed_assemblies.results import (
    ARTEFACTS,
    EFFECT_UNIT,
    Reason,
    ReplayedAssemblies,
    ReplayedAssembly,
)
from cofire.results.base import Result
from cofire.results.display import counted, number
from cofire.results.fields import column, part, stored_only, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between
from cofire.spikes.container import format_ids

# The papers' tests of the later sleep against the earlier, which the verdict quotes.
TESTS = {
    "potentiation": "couplings follow the task",
    "coactivation": "the group fires together more in held-out sleep",
    "reactivation": "the task's correlations are replayed more",
}
# The analyses that decide the verdict. It only quotes the others.
DECIDING = ("replayed_assemblies",)
_MOST_IN_STATEMENT = 3


class Outcome(StrEnum):
    """Whether cells are named."""

    ASSEMBLY = "assembly"
    INCONCLUSIVE = "inconclusive"
    NO_EVIDENCE = "no_evidence"
    TOO_LITTLE_DATA = "too_little_data"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Verdict(Result, kind="verdict"):
    """Whether a task-related assembly grows stronger in sleep, which cells, and how sure."""

    outcome: str = value("One of assembly, inconclusive, no_evidence and too_little_data.")
    statement: str = value("The outcome in plain words.")
    p_value: float | None = value("The least corrected p-value of a group that no check rules out.")
    group: IntArray = value("The ids of the strongest replayed assembly's cells, if there is one.")
    test_names: np.ndarray = column("tests", "An analysis of the papers that compares the sleeps.")
    test_p_values: FloatArray = column("tests", "Its p-value.")
    methods: np.ndarray = column("agreement", "A method that names groups of cells.")
    method_groups: tuple[IntArray, ...] = column("agreement", "Its group that is most like ours.")
    jaccard: FloatArray = column("agreement", "The cells in both groups over those in either.")
    assemblies: tuple[ReplayedAssembly, ...] | None = part(
        "The replayed assemblies, strongest first. Their activation, CoA and ripple response are "
        "in the result `replayed_assemblies`.",
        optional=True,
    )
    test_cautions: np.ndarray | None = column(
        "tests", "What limits that p-value, if anything.", optional=True
    )
    chosen: str | None = value(
        "The epochs that were compared, and why these.", optional=True, json=False
    )
    sentences: tuple[str, ...] | None = stored_only(
        "The statement's parts, the headline first.", json=False
    )

    def summary(self) -> str:
        named = (assembly.summary() for assembly in self.assemblies or ())
        return "\n".join([self.statement, *named, *quotations(self), *filter(None, [self.chosen])])


def quotations(verdict: Verdict) -> list[str]:
    """What the papers' methods say beside the verdict."""
    lines = []
    if len(verdict.test_names):
        cautions = (
            [""] * len(verdict.test_names)
            if verdict.test_cautions is None
            else verdict.test_cautions
        )
        tests = "; ".join(
            f"that {TESTS[name]}, p = {number(p)} {caution}".strip()
            for name, p, caution in zip(
                verdict.test_names, verdict.test_p_values, cautions, strict=True
            )
        )
        lines.append(f"The papers' tests against the earlier sleep: {tests}.")
    same = [str(name) for name in verdict.methods[verdict.jaccard >= SAME_CELLS]]
    other = [
        f"{name} ({format_ids(ids)})"
        for name, ids in zip(verdict.methods, verdict.method_groups, strict=True)
        if name not in same
    ]
    if same:
        lines.append(f"Mostly the same cells are named by: {', '.join(same)}.")
    if other:
        lines.append(f"Other cells, or none, are named by: {', '.join(other)}.")
    return lines


@measure
def verdict(results: Mapping[str, Any], missing: str = "", *, alpha: float = 0.05) -> Verdict:
    """Say what ``results["replayed_assemblies"]`` found, and quote the other results beside it.

    `missing` says why that analysis did not run, if it did not.
    """
    require_between(alpha, "alpha", 0, 1)
    search: ReplayedAssemblies | None = results.get("replayed_assemblies")
    replayed: tuple[ReplayedAssembly, ...] = ()
    outcome, p_value = Outcome.TOO_LITTLE_DATA, None
    if search is None:
        sentences = [f"Too little data for a verdict: {missing}"]
    elif search.disorder:
        sentences = [f"No verdict, since the epochs are out of order: {search.disorder}"]
    else:
        alpha = min(alpha, search.parameters["alpha"])
        replayed = tuple(candidate for candidate in search.replayed if candidate.p_value <= alpha)
        standing = [
            candidate.p_value
            for candidate in search.assemblies
            if candidate.replayed or candidate.p_value > alpha
        ]
        p_value = min(standing, default=1.0)
        outcome, sentences = _judge(search, replayed, alpha)
    group = replayed[0].unit_ids if replayed else np.empty(0, dtype=np.int64)
    named, tests = _nearest_groups(results, group) if replayed else {}, _paper_tests(results)
    models = results["ising"].models if "ising" in results else {}
    fits = (*convergence_warnings(models), *duplicate_warnings(models)) if models else ()
    return Verdict(
        unit_ids=group,
        parameters={"alpha": alpha},
        outcome=outcome,
        statement=" ".join(sentences),
        sentences=tuple(sentences),
        p_value=p_value,
        group=group,
        assemblies=tuple(
            replace(candidate, activation=None, coactivation=None, ripple_response=None)
            for candidate in replayed
        ),
        test_names=np.array(list(tests), dtype=str),
        test_p_values=np.array([test.p_value for test in tests.values()], dtype=np.float64),
        test_cautions=np.array([_caution(results, name) for name in tests], dtype=str),
        methods=np.array(list(named), dtype=str),
        method_groups=tuple(named.values()),
        jaccard=np.array([jaccard(group, ids) for ids in named.values()], dtype=np.float64),
        warnings=(*(search.warnings if search else ()), *fits),
    )


def _judge(
    search: ReplayedAssemblies, replayed: tuple[ReplayedAssembly, ...], alpha: float
) -> tuple[Outcome, list[str]]:
    more = "fire together in the task, and more in the sleep after it than in the sleep before"
    if len(replayed) == 1:
        [only] = replayed
        return Outcome.ASSEMBLY, [
            f"Cells {format_ids(only.unit_ids)} {more} (p = {number(only.p_value)})."
        ]
    if replayed:
        named = "; ".join(
            f"cells {format_ids(candidate.unit_ids)} (p = {number(candidate.p_value)})"
            for candidate in replayed[:_MOST_IN_STATEMENT]
        )
        rest = len(replayed) - _MOST_IN_STATEMENT
        named += f"; and {rest} more" if rest > 0 else ""
        return Outcome.ASSEMBLY, [f"The cells of {len(replayed)} assemblies {more}: {named}."]
    passing = {candidate.reason for candidate in search.assemblies if candidate.p_value <= alpha}
    diffuse = search.diffuse_p_value is not None and search.diffuse_p_value <= alpha
    if Reason.UNSTABLE in passing or diffuse:
        return Outcome.INCONCLUSIVE, [
            "Inconclusive: pairs of cells that fire together in the task do so more in the sleep "
            "after it, but no stable group carries that, so no cells are named."
        ]
    if Reason.SHARED_STATE in passing:
        return Outcome.INCONCLUSIVE, [
            "Inconclusive: a group of the task is more correlated in the sleep after it, but as "
            "a shared rhythm or state would make it, so no cells are named."
        ]
    if search.population_wide or any(
        candidate.reason == Reason.MOST_UNITS for candidate in search.assemblies
    ):
        return Outcome.INCONCLUSIVE, [
            "Inconclusive: most units fire together in the task, which leaves too few to "
            "tell an assembly from the depth of sleep."
        ]
    sentences = ["No evidence of a task-related assembly that strengthens in sleep."]
    if n_artefacts := sum(candidate.reason in ARTEFACTS for candidate in search.assemblies):
        sentences.append(f"Left out as likely artefacts: {counted(n_artefacts, 'group')}.")
    if search.detectable_effect is not None:
        width = np.min(search.parameters["timescales"])
        sentences.append(
            f"Five typical cells, firing within {1e3 * width:.0f} ms, "
            f"would have shown from about {search.detectable_effect:.2g} extra {EFFECT_UNIT}."
        )
    sentences.append("A weaker assembly, or one of cells that were not recorded, is not ruled out.")
    return Outcome.NO_EVIDENCE, sentences


def _paper_tests(results: Mapping[str, Any]) -> dict[str, Any]:
    tests = {name: results[name].test for name in TESTS if name in results and results[name].test}
    # A group that the user named may have been picked from these very sleeps.
    if "coactivation" in tests and not tests["coactivation"].held_out:
        del tests["coactivation"]
    return tests


def _caution(results: Mapping[str, Any], name: str) -> str:
    unfit = name != "reactivation" and not results["ising"].converged
    depth = getattr(results[name].test, "sleep_depth", None)
    return with_depth("(NOT CONVERGED)" if unfit else "", depth).strip()


def _nearest_groups(results: Mapping[str, Any], group: IntArray) -> dict[str, IntArray]:
    offered = {}
    if "potentiation" in results:
        offered["Ising group"] = [results["potentiation"].group]
    if "assemblies" in results:
        offered["drive assembly"] = list(results["assemblies"].task_assemblies or ())
    if replay := results.get("reactivation"):
        components = replay.size_aware_members[: replay.n_significant]
        offered["PCA/ICA assembly"] = list(replay.ica.members if replay.ica else components)
    if clustering := results.get("clustering"):
        windows = (clustering.late, clustering.early)
        offered["clusters"] = [
            ids for window in windows for ids in window.significant_clusters or ()
        ]
    if (detected := results["replayed_assemblies"].elephant_groups) is not None:
        offered["Elephant's detection"] = list(detected)
    return {
        name: max(groups, key=lambda ids: jaccard(group, ids), default=group[:0])
        for name, groups in offered.items()
    }
