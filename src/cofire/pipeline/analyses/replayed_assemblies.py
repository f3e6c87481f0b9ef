"""The assemblies of the task, with each one's ripple response and, if it passes, its CoA."""

from dataclasses import replace
from typing import Any

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Cost
from cofire.measures.coactivation.ratio import coactivation
from cofire.measures.coactivation.results import Coactivation
from cofire.measures.elephant_detection import elephant_groups
from cofire.measures.replayed_assemblies.assemblies import replayed_assemblies
from cofire.measures.replayed_assemblies.results import ReplayedAssemblies, ReplayedAssembly
from cofire.measures.ripples.response import RippleResponse, ripple_response
from cofire.pipeline.analyses._shared import sleep_arguments, stage_arguments, unit_labels
from cofire.results.display import counted
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals


def _coactivation(
    spikes: Spikes, *, n_random_groups: int = 20, seed: int = 0, **given: Any
) -> Coactivation:
    return coactivation(spikes, n_random_groups=n_random_groups, seed=seed, **given)


def _ripple_response(
    spikes: Spikes, *, n_shifts: int = 999, seed: int = 0, **given: Any
) -> RippleResponse:
    return ripple_response(spikes, n_shifts=n_shifts, seed=seed, **given)


def _data(context: Context) -> tuple[Spikes, dict[str, Intervals]]:
    return context.epochs(compare=True)


def _run(context: Context) -> ReplayedAssemblies:
    spikes, epochs = _data(context)
    known, stages = sleep_arguments(context), stage_arguments(context)
    given = {"groups": context.groups, **unit_labels(context, spikes)}
    result = context.call(replayed_assemblies, spikes, **epochs, **known, **given)
    around = {name: known[name] for name in ("nrem", "ripples")}

    def followed(assembly: ReplayedAssembly) -> ReplayedAssembly:
        group, sleeps = assembly.unit_ids, {name: epochs[name] for name in ("pre", "post")}
        steps: dict[str, tuple[Any, dict[str, Any]]] = {
            "coactivation": (_coactivation, {**epochs, **stages}),
            "ripple_response": (_ripple_response, {**sleeps, **around}),
        }
        if not (assembly.replayed or assembly.name):
            del steps["coactivation"]  # which costs as much as the whole search
        for name, (step, given) in steps.items():
            # What one assembly lacks is no warning about the verdict, so it stays with it.
            try:
                if context.enabled(step):
                    part = context.call(step, spikes, group=group, **given)
                    assembly = replace(assembly, **{name: part})
            except InsufficientDataError as reason:
                skipped = f"An assembly's own {name} is skipped: {reason}"
                assembly = replace(assembly, warnings=(*assembly.warnings, skipped))
        return assembly

    assemblies = tuple(map(followed, result.assemblies))
    detected = context.step(elephant_groups, spikes.restrict(epochs["task"]))
    return replace(result, assemblies=assemblies, elephant_groups=detected)


def _finding(result: ReplayedAssemblies) -> str:
    if not result.assemblies:
        return result.summary()
    groups = counted(len(result.assemblies), "group")
    return f"{groups} found in the task, {len(result.replayed) or 'none'} reactivated in sleep"


ANALYSIS = Analysis(
    "replayed_assemblies",
    _run,
    replayed_assemblies,
    steps={
        "coactivation": _coactivation,
        "ripple_response": _ripple_response,
        "elephant": elephant_groups,
    },
    check=_data,
    off_by_default=("elephant",),
    cost=Cost(per_thousand_pair_hours=0.001),
    finding=_finding,
    main_value="candidate_effect",  # the cohort makes it, since it rests on the verdict too
    section="cofire.report.sections.replayed_assemblies:SECTION",
)
