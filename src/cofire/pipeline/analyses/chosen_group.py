"""The group of units that the coactivation and ripple analyses follow."""

from dataclasses import replace
from typing import Any

from cofire.analysis.context import Context
from cofire.measures.couplings.epoch_models import convergence_warnings
from cofire.measures.couplings.results import ambiguity_warnings
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.container import units_text


def chosen_group(context: Context) -> list[int]:
    """The group that the user named, else the paper's, else the size-aware one."""
    if len(context.options["group"]):
        return list(context.options["group"])
    potentiated = context.results["potentiation"]
    context.warnings.extend(convergence_warnings(context.results["ising"].models))
    context.warnings.extend(ambiguity_warnings(potentiated.group_ambiguous))
    if len(potentiated.group) >= 2:
        return potentiated.group.tolist()
    if len(potentiated.size_aware_group) >= 2:
        context.warnings.append(
            "Under two units pass the threshold of the potentiated group, so the size-aware group "
            f"is used: {units_text(potentiated.size_aware_group)}."
        )
        return potentiated.size_aware_group.tolist()
    raise InsufficientDataError(
        "no two units form a potentiated group. To follow units of your choice, set group under "
        f"[{context.analysis.name}] in the configuration."
    )


def with_convergence(context: Context, result: Any) -> Any:
    """The result, marked with the state of the fits if they chose its group."""
    if len(context.options["group"]):
        return result
    return replace(result, converged=context.results["potentiation"].converged)
