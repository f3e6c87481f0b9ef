"""Pot, Adj and the potentiated group, with their controls."""

from dataclasses import replace
from typing import Any

import numpy as np

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column, Cost
from cofire.measures.couplings.controls import (
    duration_matched_potentiation,
    leave_one_out_potentiation,
)
from cofire.measures.couplings.epoch_models import IsingFits, fit_ising_epochs
from cofire.measures.couplings.potentiation import Potentiation, potentiation
from cofire.measures.couplings.results import TOO_CLOSE, flagged
from cofire.measures.couplings.significance import potentiation_test
from cofire.measures.depth.results import with_depth
from cofire.measures.groups import with_matched_others
from cofire.pipeline.analyses._shared import ALPHA, stage_arguments, tested, with_test
from cofire.pipeline.analyses.sleep_depth import depth_for_test
from cofire.results.display import number
from cofire.runtime.seeds import generator
from cofire.spikes.container import Spikes, format_ids

_FEW_UNITS = 20  # fitted exactly, and at once


def _fits_to_match(context: Context, spikes: Spikes, result: Potentiation) -> IsingFits:
    """The fits, or if refitting them costs too much, those of the group and matched others."""
    fits = context.results["ising"]
    most = context.options["duration_matched"]["max_refit_units"]
    if not context.enabled(duration_matched_potentiation) or not _FEW_UNITS <= most < len(
        fits.unit_ids
    ):
        return fits
    spikes = spikes.select(fits.unit_ids)
    group = result.group if len(result.group) >= 2 else result.size_aware_group
    rng = generator(context.seed, "subset")
    order = with_matched_others(spikes.positions(group), spikes.counts, rng)
    ids = np.sort(spikes.unit_ids[order[:_FEW_UNITS]])
    context.warnings.append(
        f"Durations are matched in models of {len(ids)} of the {len(spikes)} units, with a Pot "
        "of their own: members of the potentiated group, for each another unit of about its rate, "
        f"and the rest at random ({format_ids(ids)}). For all, raise "
        f"potentiation.duration_matched.max_refit_units from {most}."
    )
    names = "bin_size", "regularization", "min_active_bins"
    options: dict[str, Any] = {name: fits.parameters[name] for name in names}
    return fit_ising_epochs(spikes.select(ids), **fits.intervals, **options, seed=context.seed)


def _run(context: Context) -> Potentiation:
    spikes, _ = context.epochs(compare=True)
    fits = context.results["ising"]
    result = context.call(potentiation, spikes, fits=fits)
    alike = {"fits": fits, "significance": context.options["significance"]}
    stages = stage_arguments(context)
    test = context.step(potentiation_test, spikes, depth=depth_for_test(context), **alike, **stages)
    return replace(
        with_test(result, test),
        leave_one_out=context.step(leave_one_out_potentiation, spikes, **alike),
        duration_matched=context.step(
            duration_matched_potentiation,
            spikes,
            group=result.group,
            **alike | {"fits": _fits_to_match(context, spikes, result)},
            **stages,
        ),
    )


def _finding(result: Potentiation) -> str:
    if result.p_value is None:
        text = f"couplings follow the task by Pot = {number(result.pot)}, which was not tested"
    else:
        follow = "follow the task"
        text = tested(result.p_value, f"couplings {follow}", f"couplings do not clearly {follow}")
        if result.p_value <= ALPHA and result.test:
            text = with_depth(text, result.test.sleep_depth)
    if result.group_ambiguous:
        text += f"; {TOO_CLOSE}"
    return flagged(text, result.converged)


ANALYSIS = Analysis(
    "potentiation",
    _run,
    potentiation,
    steps={
        "test": potentiation_test,
        "leave_one_out": leave_one_out_potentiation,
        "duration_matched": duration_matched_potentiation,
    },
    needs=("ising",),
    uses=("sleep_depth",),
    check=lambda context: context.epochs(compare=True),
    cost=Cost(per_thousand_pairs=0.1),
    finding=_finding,
    section="cofire.report.sections.potentiation:SECTION",
    columns={
        "pot": "pot",
        "pot_swapped": "pot_swapped",
        "pot_p": "p_value",
        "adj": "adj",
        "adj_swapped": "adj_swapped",
        "adj_p": "test.adj_p_value",
        "group": Column("group", "object"),
        "group_pot": "group_pot",
    },
    main_value="pot",
)
