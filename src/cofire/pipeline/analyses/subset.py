"""The units on which an analysis runs when all of them would cost too much."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from cofire.analysis.context import Context
from cofire.measures.groups import with_matched_others
from cofire.measures.replayed_assemblies.results import Reason, ReplayedAssemblies
from cofire.pipeline.analyses import replayed_assemblies
from cofire.results.recorded import options_of
from cofire.runtime.arrays import BoolArray, IntArray
from cofire.runtime.errors import InsufficientDataError
from cofire.runtime.seeds import generator
from cofire.spikes.container import Spikes, format_ids

_NO_ASSEMBLY = (Reason.PAIR, Reason.SHARED_SPIKES, Reason.UNSTABLE)


def affordable_units(
    context: Context, spikes: Spikes, affordable: Callable[[IntArray], BoolArray]
) -> tuple[int, ...]:
    """The ids of as many units as `affordable` allows, with a warning; empty if it allows all.

    `affordable` takes unit positions, and says for each whether the list up to it is affordable.
    """
    if affordable(np.arange(len(spikes))).all():
        return ()
    members = _assembly_members(context)
    members = spikes.positions(members[np.isin(members, spikes.unit_ids)])
    order = with_matched_others(members, spikes.counts, generator(context.seed, "subset"))
    order = order[: max(int(affordable(order).sum()), 2)]
    inside = np.isin(order, members)
    ids, name = np.sort(spikes.unit_ids[order]), context.analysis.name
    rule = "drawn at random"
    if inside.any():
        rule = (
            f"{inside.sum()} members of the task's assemblies "
            f"({format_ids(np.sort(spikes.unit_ids[order[inside]]))}), for each another unit of "
            "about its rate, and the rest at random. The members were chosen for firing together, "
            "so finding that they do is no confirmation"
        )
    choice = f"To choose them, set {name}.units. " if "units" in context.options else ""
    context.warnings.append(
        f"All {len(spikes)} units would cost too much, so {len(ids)} are used: {rule}. "
        f"{choice}For all, set {name}.subset.enabled to false."
    )
    return tuple(ids.tolist())


def _assembly_members(context: Context) -> IntArray:
    """Those of replayed assemblies first. They are sought now if that analysis has not run."""
    analysis = replayed_assemblies.ANALYSIS
    if (result := context.results.get(analysis.name)) is None:
        options = options_of(analysis.main) | {step: {"enabled": False} for step in analysis.steps}
        try:
            result = analysis.run(replace(context, analysis=analysis, options=options, warnings=[]))
        except InsufficientDataError:
            return np.empty(0, dtype=np.int64)
    candidates = cast(ReplayedAssemblies, result).assemblies
    groups = (group.unit_ids.tolist() for group in candidates if group.reason not in _NO_ASSEMBLY)
    return np.array(list(dict.fromkeys(unit for ids in groups for unit in ids)), dtype=np.int64)
