"""The answer for one recording: whether the task is reactivated, in which cells, and who agrees."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from cofire.measures.coding.coding import AssemblyCoding, coded_for
from cofire.measures.couplings.epoch_models import convergence_warnings, duplicate_warnings
from cofire.measures.depth.results import with_depth
from cofire.measures.groups import SAME_CELLS, jaccard
from cofire.measures.replayed_assemblies.results import (
    ARTEFACTS,
    EFFECT_UNIT,
    INDISTINCT,
    Reason,
    ReplayedAssemblies,
    ReplayedAssembly,
)
from cofire.measures.strength.results import DOUBTS, ReactivationStrength, strength_sentence
from cofire.results.base import Result
from cofire.results.display import counted, p_text
from cofire.results.fields import column, part, stored_only, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between
from cofire.spikes.container import format_ids, units_text
from cofire.spikes.sleep_time import Basis

# The papers' tests of the later sleep against the earlier, which the verdict quotes.
TESTS = {
    "potentiation": "couplings follow the task",
    "coactivation": "the group fires together more in held-out sleep",
    "reactivation": "the task's correlations recur more",
}
# The analyses that decide the verdict. It only quotes the others.
DECIDING = ("reactivation_strength", "replayed_assemblies")
# With these, its statement is complete.
STATED = (*DECIDING, "assembly_coding")
_MOST_IN_STATEMENT = 3


class Outcome(StrEnum):
    """Whether cells are named."""

    ASSEMBLY = "assembly"
    INCONCLUSIVE = "inconclusive"
    NO_EVIDENCE = "no_evidence"
    TOO_LITTLE_DATA = "too_little_data"


class Cause(StrEnum):
    """Why `reactivated` is what it is. A `Doubt` about the strength can be a cause too."""

    ASSEMBLY = "assembly"
    NO_DISTINCT_GROUP = "no_distinct_group"
    NO_GAIN = "no_gain"
    SHARED_STATE = "shared_state"
    MOST_UNITS = "most_units"
    PAIRS_ALONE = "pairs_alone"
    TOO_LITTLE_DATA = "too_little_data"
    OUT_OF_ORDER = "out_of_order"


class _Answer(NamedTuple):
    reactivated: bool | None
    cause: str
    outcome: Outcome


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Verdict(Result, kind="verdict"):
    """Whether the task is reactivated in the sleep after it, how strongly, and in which cells."""

    outcome: str = value("One of assembly, inconclusive, no_evidence and too_little_data.")
    statement: str = value("The outcome in plain words.")
    p_value: float | None = value("The least corrected p-value of a group that no check rules out.")
    group: IntArray = value("The ids of the strongest assembly's cells, if there is one.")
    test_names: np.ndarray = column("tests", "An analysis of the papers that compares the sleeps.")
    test_p_values: FloatArray = column("tests", "Its p-value.")
    methods: np.ndarray = column("agreement", "A method that names groups of cells.")
    method_groups: tuple[IntArray, ...] = column("agreement", "Its group that is most like ours.")
    jaccard: FloatArray = column("agreement", "The cells in both groups over those in either.")
    assemblies: tuple[ReplayedAssembly, ...] | None = part(
        "The named assemblies, strongest first. Their activation, CoA and ripple response are "
        "in the result `replayed_assemblies`.",
        optional=True,
    )
    test_cautions: np.ndarray | None = column(
        "tests", "What limits that p-value, if anything.", optional=True
    )
    chosen: str | None = value(
        "The epochs that were compared, and why these.", optional=True, json=False
    )
    reactivated: bool | None = value(
        "True if the strength or a group passes; absent where a confound or too little data leaves "
        "it open.",
        optional=True,
    )
    cause: str | None = value(
        "Why: assembly or no_distinct_group if it is reactivated; no_gain if not; else drift, "
        "shared_state, sleep_depth, most_units, pairs_alone, too_little_data or out_of_order.",
        optional=True,
    )
    reactivated_p_value: float | None = value(
        "The lesser of `p_value` and of the gain's, unless that is in doubt.", optional=True
    )
    gain: float | None = value("That of `reactivation_strength`.", "points", optional=True)
    gain_interval: FloatArray | None = value("Its 95% interval.", "points", optional=True)
    gain_p_value: float | None = value("Its p-value.", optional=True)
    paths: str | None = value("What `trajectories` found, if it ran.", optional=True)
    sentences: tuple[str, ...] | None = stored_only(
        "The statement's parts, the headline first.", json=False
    )

    def summary(self) -> str:
        named = (assembly.summary() for assembly in self.assemblies or ())
        return "\n".join([self.statement, *named, *quotations(self), *filter(None, [self.chosen])])


def quotations(verdict: Verdict) -> list[str]:
    """What the other analyses say beside the verdict."""
    lines = [verdict.paths] if verdict.paths else []
    if len(verdict.test_names):
        cautions = (
            [""] * len(verdict.test_names)
            if verdict.test_cautions is None
            else verdict.test_cautions
        )
        tests = "; ".join(
            f"that {TESTS[name]}, {p_text(p)} {caution}".strip()
            for name, p, caution in zip(
                verdict.test_names, verdict.test_p_values, cautions, strict=True
            )
        )
        lines.append(f"The papers' tests against the earlier sleep: {tests}.")
    same = [str(name) for name in verdict.methods[verdict.jaccard >= SAME_CELLS]]
    other = [
        f"{name} ({units_text(ids)})"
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
    """Say what the strength and the search for groups found, and quote the other results.

    Each of the two claims only a rise, at half of `alpha`, so together they keep that error rate.
    `missing` says why the search did not run, if it did not.
    """
    require_between(alpha, "alpha", 0, 1)
    strength: ReactivationStrength | None = results.get("reactivation_strength")
    search: ReplayedAssemblies | None = results.get("replayed_assemblies")
    deciding = [result for result in (strength, search) if result]
    alpha = min([alpha, *(result.parameters["alpha"] for result in deciding)])
    replayed: tuple[ReplayedAssembly, ...] = ()
    p_value = gain_p = None
    if disorder := next((result.disorder for result in deciding), ""):
        answer = _Answer(None, Cause.OUT_OF_ORDER, Outcome.TOO_LITTLE_DATA)
        sentences, strength = [f"No verdict, since the epochs are out of order: {disorder}"], None
    else:
        # A group that the user gave may have been picked from these very sleeps.
        searched = [group for group in (search.assemblies if search else ()) if not group.name]
        replayed = tuple(group for group in searched if group.replayed and group.p_value <= alpha)
        p_value = _least_p(searched, alpha) if search else None
        gain_p = strength.p_value if strength and not strength.doubt else None
        answer = _answer(strength, search, searched, alpha)
        sentences = [*_about_population(answer, strength, missing)]
        if search:
            sentences += _about_cells(answer, search, replayed, results.get("assembly_coding"))
    group = replayed[0].unit_ids if replayed else np.empty(0, dtype=np.int64)
    named, tests = _nearest_groups(results, group) if replayed else {}, _paper_tests(results)
    models = results["ising"].models if "ising" in results else {}
    fits = (*convergence_warnings(models), *duplicate_warnings(models)) if models else ()
    return Verdict(
        unit_ids=group,
        parameters={"alpha": alpha},
        outcome=answer.outcome,
        reactivated=answer.reactivated,
        cause=answer.cause,
        reactivated_p_value=min((p for p in (p_value, gain_p) if p is not None), default=None),
        gain=strength.gain if strength else None,
        gain_interval=strength.gain_interval if strength else None,
        gain_p_value=strength.p_value if strength else None,
        paths=results["trajectories"].summary() if "trajectories" in results else None,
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
        warnings=(*(deciding[-1].warnings if deciding else ()), *fits),
    )


def _least_p(searched: list[ReplayedAssembly], alpha: float) -> float:
    standing = (g for g in searched if g.replayed or g.reason in INDISTINCT or g.p_value > alpha)
    return min((group.p_value for group in standing), default=1.0)


def _answer(
    strength: ReactivationStrength | None,
    search: ReplayedAssemblies | None,
    searched: list[ReplayedAssembly],
    alpha: float,
) -> _Answer:
    passing = {group.reason for group in searched if group.p_value <= alpha}
    gains = strength is not None and strength.p_value <= alpha
    doubt = strength.doubt if strength and gains else None
    if None in passing:
        return _Answer(True, Cause.ASSEMBLY, Outcome.ASSEMBLY)
    # A group shows a change of rhythm or state more clearly than the whole population does.
    state_changed = Reason.SHARED_STATE in passing
    if (gains and not doubt and not state_changed) or passing & {*INDISTINCT}:
        return _Answer(True, Cause.NO_DISTINCT_GROUP, Outcome.INCONCLUSIVE)
    if doubt or state_changed:
        return _Answer(None, doubt or Cause.SHARED_STATE, Outcome.INCONCLUSIVE)
    if search is None:
        return _Answer(None, Cause.TOO_LITTLE_DATA, Outcome.TOO_LITTLE_DATA)
    if search.population_wide or Reason.MOST_UNITS in {group.reason for group in searched}:
        return _Answer(None, Cause.MOST_UNITS, Outcome.INCONCLUSIVE)
    # A hint only: a third claim would need its share of the error rate.
    if search.diffuse_p_value is not None and search.diffuse_p_value <= alpha:
        return _Answer(None, Cause.PAIRS_ALONE, Outcome.INCONCLUSIVE)
    return _Answer(False, Cause.NO_GAIN, Outcome.NO_EVIDENCE)


def _about_population(
    answer: _Answer, strength: ReactivationStrength | None, missing: str
) -> Iterator[str]:
    if answer.reactivated:
        yield "The task is reactivated in the sleep after it."
    elif answer.cause == Cause.NO_GAIN:
        yield "No evidence that the task is reactivated in the sleep after it."
    elif answer.cause == Cause.TOO_LITTLE_DATA:
        yield f"Too little data for a verdict: {missing}"
    elif answer.cause == Cause.MOST_UNITS:
        yield (
            "Inconclusive: most units fire together in the task, which leaves too few to tell an "
            "assembly from the depth of sleep."
        )
    elif answer.cause == Cause.PAIRS_ALONE:
        yield (
            "Inconclusive: some pairs of the task fire together more afterwards, but neither a "
            "stable group nor the population's bursts show it."
        )
    else:
        doubt = DOUBTS[answer.cause]
        yield f"Inconclusive: cells of the task fire together more afterwards, but {doubt}."
    if strength:
        yield strength_sentence(strength)
        if strength.doubt and answer.reactivated:
            yield f"That gain is in doubt, since {DOUBTS[strength.doubt]}."
        if strength.sleep_basis == Basis.WHOLE:
            yield "Whole rests were compared."


def _about_cells(
    answer: _Answer,
    search: ReplayedAssemblies,
    replayed: tuple[ReplayedAssembly, ...],
    coding: AssemblyCoding | None,
) -> Iterator[str]:
    for group in replayed[:_MOST_IN_STATEMENT]:
        yield (
            f"Cells {format_ids(group.unit_ids)} fire together {group.when}, and more in the sleep "
            f"after it than in the sleep before ({p_text(group.p_value)})."
        )
        if finding := coded_for(coding, search.assemblies.index(group)):
            yield f"This assembly {finding}"
    if (rest := len(replayed) - _MOST_IN_STATEMENT) > 0:
        yield f"So do the cells of {rest} more."
    if answer.cause == Cause.NO_DISTINCT_GROUP:
        yield "No distinct group carries that, so no cells are named."
    if answer.cause == Cause.NO_GAIN:
        yield from _about_absence(search)
    for group in search.assemblies:
        if group.name:
            outcome = f"{group.explanation} ({p_text(group.p_value)})"
            yield f"Your group {group.name}: {outcome}."
    if any(group.name for group in search.assemblies):
        yield "A group that was picked by looking at these sleeps is not tested fairly."


def _about_absence(search: ReplayedAssemblies) -> Iterator[str]:
    if n_artefacts := sum(candidate.reason in ARTEFACTS for candidate in search.assemblies):
        yield f"Left out as likely artefacts: {counted(n_artefacts, 'group')}."
    if search.detectable_effect is not None and search.detectable_widths is not None:
        yield (
            f"Five typical cells, firing within {1e3 * search.detectable_widths[0]:.0f} ms, would "
            f"have shown from about {search.detectable_effect:.2g} extra {EFFECT_UNIT}."
        )
    yield "A weaker assembly, or one of cells that were not recorded, is not ruled out."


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
