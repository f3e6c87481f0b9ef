"""The units on which an analysis runs when all of them would cost too much."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from cofire.analysis.context import Context
from cofire.measures.groups import with_matched_others
from cofire.measures.replayed_assemblies.results import Reason, ReplayedAssemblies
from cofire.pipeline.analyses import replayed_assemblies
from cofire.results.base import Result
from cofire.results.recorded import options_of
from cofire.runtime.arrays import BoolArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InsufficientDataError
from cofire.runtime.seeds import generator
from cofire.spikes.container import Spikes, format_ids

Part = TypeVar("Part", bound=Result)

_NO_CONFIRMATION = (
    "The members were chosen for firing together, so finding that they do is no confirmation"
)
_NO_ASSEMBLY = (Reason.PAIR, Reason.SHARED_SPIKES, Reason.UNSTABLE)


def random_units(
    context: Context, spikes: Spikes, affordable: Callable[[IntArray], BoolArray]
) -> tuple[int, ...]:
    """A simple random sample of the units, with a warning; empty if all are affordable.

    `affordable` says which sizes of sample are. The size is settled before the draw, since
    drawing until the budget is spent would favour slow units.
    """
    allowed = affordable(np.arange(1, len(spikes) + 1))
    if allowed.all() or len(spikes) <= 2:
        return ()
    order = generator(context.seed, "subset").permutation(len(spikes))
    ids = np.sort(spikes.unit_ids[order[: max(int(allowed.sum()), 2)]])
    _warn(context, len(spikes), len(ids), "drawn at random")
    return tuple(ids.tolist())


def members_apart(
    context: Context,
    spikes: Spikes,
    analyse: Callable[[tuple[int, ...]], Part],
    *,
    max_units: int = 12,
) -> Part | None:
    """The same analysis of the assemblies' members alone, if the search has run and named any."""
    require_whole(max_units, "max_units", 2)
    search = context.results.get(replayed_assemblies.ANALYSIS.name)
    members = _members(search) if search else np.empty(0, dtype=np.int64)
    if len(members := members[np.isin(members, spikes.unit_ids)]) < 2:
        return None
    result = analyse(tuple(sorted(members[:max_units].tolist())))
    warning = (
        f"These are {len(members[:max_units])} of the {len(members)} members of the task's "
        f"assemblies. {_NO_CONFIRMATION}, and their figures do not describe the population."
    )
    return replace(result, warnings=(warning, *result.warnings))


def with_unit_count(finding: str, n_used: int, n_available: int | None) -> str:
    """The finding, which says so if it rests on only some of the units."""
    return (
        f"{finding}; on {n_used} of {n_available} units" if n_used < (n_available or 0) else finding
    )


def affordable_units(
    context: Context, spikes: Spikes, affordable: Callable[[IntArray], BoolArray]
) -> tuple[int, ...]:
    """As many ids as `affordable` allows, assembly members first; empty if it allows all.

    `affordable` takes unit positions, and says for each whether the list up to it is affordable.
    """
    if affordable(np.arange(len(spikes))).all():
        return ()
    members = _assembly_members(context)
    members = spikes.positions(members[np.isin(members, spikes.unit_ids)])
    order = with_matched_others(members, spikes.counts, generator(context.seed, "subset"))
    order = order[: max(int(affordable(order).sum()), 2)]
    inside = np.isin(order, members)
    ids = np.sort(spikes.unit_ids[order])
    rule = "drawn at random"
    if inside.any():
        rule = (
            f"{inside.sum()} members of the task's assemblies "
            f"({format_ids(np.sort(spikes.unit_ids[order[inside]]))}), for each another unit of "
            f"about its rate, and the rest at random. {_NO_CONFIRMATION}"
        )
    _warn(context, len(spikes), len(ids), rule)
    return tuple(ids.tolist())


def _warn(context: Context, n_units: int, n_used: int, rule: str) -> None:
    name = context.analysis.name
    choice = f"To choose them, set {name}.units. " if "units" in context.options else ""
    context.warnings.append(
        f"All {n_units} units would cost too much, so {n_used} are used: {rule}. "
        f"{choice}For all, set {name}.subset.enabled to false."
    )


def _assembly_members(context: Context) -> IntArray:
    """Those of replayed assemblies first. They are sought now if that analysis has not run."""
    analysis = replayed_assemblies.ANALYSIS
    if (result := context.results.get(analysis.name)) is None:
        options = options_of(analysis.main) | {step: {"enabled": False} for step in analysis.steps}
        try:
            result = analysis.run(replace(context, analysis=analysis, options=options, warnings=[]))
        except InsufficientDataError:
            return np.empty(0, dtype=np.int64)
    return _members(result)


def _members(search: Result) -> IntArray:
    candidates = cast(ReplayedAssemblies, search).assemblies
    groups = (group.unit_ids.tolist() for group in candidates if group.reason not in _NO_ASSEMBLY)
    return np.array(list(dict.fromkeys(unit for ids in groups for unit in ids)), dtype=np.int64)
