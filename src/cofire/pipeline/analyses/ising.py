"""The Ising model of each epoch."""

from dataclasses import replace

import numpy as np

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column, Cost
from cofire.measures.couplings.block_errors import block_errors
from cofire.measures.couplings.epoch_models import IsingFits, fit_ising_epochs
from cofire.measures.couplings.model_validation import validate_ising
from cofire.pipeline.analyses._shared import as_arguments
from cofire.pipeline.analyses.subset import affordable_units
from cofire.results.display import counted
from cofire.runtime.checks import require_whole
from cofire.spikes.container import Spikes


def _subset(context: Context, spikes: Spikes, *, max_units: int = 1000) -> tuple[int, ...]:
    require_whole(max_units, "max_units", 2)
    return affordable_units(context, spikes, lambda order: np.arange(len(order)) < max_units)


def _run(context: Context) -> IsingFits:
    spikes, periods = context.epochs()
    if units := context.step(_subset, context, spikes):
        spikes = spikes.select(units)
    fits = context.call(fit_ising_epochs, spikes, **as_arguments(periods))
    errors = {name: context.step(block_errors, spikes, fit) for name, fit in fits.models.items()}
    fits = replace(fits, block_errors={name: bars for name, bars in errors.items() if bars} or None)
    if not context.enabled(validate_ising):
        return fits
    checks = {name: context.call(validate_ising, spikes, fit) for name, fit in fits.models.items()}
    return replace(fits, validation=checks)


def _finding(result: IsingFits) -> str:
    failed = [name for name, model in result.models.items() if not model.converged]
    fit = f"NOT CONVERGED in {', '.join(failed)}" if failed else "the fits converged"
    return f"couplings were fitted among {counted(len(result.unit_ids), 'unit')}; {fit}"


ANALYSIS = Analysis(
    "ising",
    _run,
    fit_ising_epochs,
    steps={"subset": _subset, "block_errors": block_errors, "validation": validate_ising},
    uses=("replayed_assemblies",),
    check=Context.epochs,
    cost=Cost(per_thousand_pairs=0.5),  # the solver's work hardly depends on the duration
    finding=_finding,
    section="cofire.report.sections.ising:SECTION",
    columns={
        "n_ising_units": Column(lambda fits: len(fits.unit_ids), "Int64"),
        "converged": Column("converged", "object"),
    },
)
