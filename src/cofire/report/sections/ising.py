"""The Ising models: couplings, and how they relate to correlations."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.ising.model import IsingModel
from cofire.ising.validation import correlation_index
from cofire.measures.couplings.results import IsingFits, flagged
from cofire.report.sections.calibrated_tests import ratio_panels
from cofire.report.style import (
    CHANCE,
    EPOCH_COLORS,
    INK,
    draw_identity,
    draw_matrix,
    draw_note,
    legend_above,
)
from cofire.report.validation_panels import validation_panels
from cofire.runtime.arrays import FloatArray


def _methods(fits: IsingFits) -> str:
    options, model = fits.parameters, next(iter(fits.models.values()))
    solver = model.solver.replace("monte_carlo", "Monte Carlo")
    failed = [name for name, fit in fits.models.items() if not fit.converged]
    return (
        f"A pairwise maximum-entropy (Ising) model was fitted to each epoch "
        f"({', '.join(fits.models)}), on the "
        f"{len(fits.unit_ids)} units active in at least {options['min_active_bins']} bins of "
        f"{1000 * options['bin_size']:g} ms in every epoch, with a penalty of "
        f"{options['regularization']:g}/B on squared couplings for B bins (solver: {solver}; "
        f"error bars: {model.error_kind.replace('fisher', 'Fisher')}). "
        + (
            f"The fit did not converge in {' and '.join(failed)}."
            if failed
            else "All fits converged."
        )
    )


SECTION = Section(
    title="Couplings",
    introduction=(
        "A coupling J says how much one unit's firing raises or lowers the odds that another "
        "fires in the same bin, once the other recorded units are accounted for."
    ),
    caveats=(
        "Couplings are statistical, not synapses: shared input from unrecorded cells adds to them.",
        "The model's error bars treat bins as independent, and are too small for units that burst "
        "or drift. To claim that one coupling is not zero, use the error bars from blocks.",
    ),
    methods=_methods,
    citations=("tavoni2017",),
    main_panels=("couplings_task", "couplings_pre", "couplings_post"),
)


@panels.register
def _model_panels(model: IsingModel) -> list[Panel]:
    return [
        _matrix_panel("couplings", "Couplings", model, [model]),
        _index_panel({"all": model}, model.converged),
    ]


@panels.register
def _fits_panels(fits: IsingFits) -> list[Panel]:
    return [
        *(
            _matrix_panel(f"couplings_{name}", f"Couplings in {name}", model, fits.models.values())
            for name, model in fits.models.items()
        ),
        Panel(
            "distribution",
            flagged("Distribution of couplings", fits.converged),
            "Most couplings lie near zero; the tails hold the pairs that interact.",
            partial(_draw_distribution, fits),
        ),
        _index_panel(dict(fits.models), fits.converged),
        *ratio_panels(fits.block_errors or {}),
        *validation_panels(fits.validation or {}),
    ]


def _clear_couplings(model: IsingModel) -> FloatArray:
    return np.where(np.abs(model.J) > 3 * model.J_error, model.J, 0.0)


def _matrix_panel(name: str, title: str, model: IsingModel, peers: Iterable[IsingModel]) -> Panel:
    """One model's couplings, on a colour scale that it shares with its `peers`."""
    limit = max(np.abs(_clear_couplings(peer)).max() for peer in peers) or 1.0

    def draw(axes: Axes) -> None:
        draw_matrix(axes, _clear_couplings(model), model.unit_ids, "Coupling J")
        axes.images[-1].set_clim(-limit, limit)
        if not _clear_couplings(model).any():
            draw_note(axes, "No coupling lies beyond\n3 error bars")

    return Panel(
        name,
        flagged(title, model.converged),
        "Red pairs fire together and blue pairs avoid each other; couplings within 3 error bars "
        "of zero are blank.",
        draw,
    )


def _index_panel(models: dict[str, IsingModel], converged: bool) -> Panel:
    return Panel(
        "correlation_index",
        flagged("Couplings against correlations", converged),
        "A pair below the line is more correlated than it is coupled, so other recorded units "
        "explain part of its correlation; pairs that never fire together are left out.",
        partial(_draw_index, models),
    )


def _draw_distribution(fits: IsingFits, axes: Axes) -> None:
    above = np.triu_indices(len(fits.unit_ids), 1)
    couplings = {name: model.J[above] for name, model in fits.models.items()}
    edges = np.histogram_bin_edges(np.concatenate(list(couplings.values())), 40)
    for name, values in couplings.items():
        axes.stairs(np.histogram(values, edges)[0], edges, color=EPOCH_COLORS[name], label=name)
    axes.axvline(0, color=CHANCE, lw=0.8)
    axes.set(xlabel="Coupling J", ylabel="Pairs")
    legend_above(axes)


def _draw_index(models: dict[str, IsingModel], axes: Axes) -> None:
    for name, model in models.items():
        index = correlation_index(model.frequencies)
        shown = np.triu(index > 0, 1)
        axes.scatter(
            np.log(index[shown]),
            model.J[shown],
            s=9 if len(index) < 60 else 2,
            color=EPOCH_COLORS.get(name, INK),
            alpha=0.6,
            lw=0,
            label=name,
            rasterized=True,
        )
    draw_identity(axes)
    axes.set(xlabel="log correlation index, log(f_ij / (f_i f_j))", ylabel="Coupling J")
    if len(models) > 1:
        legend_above(axes, markerscale=2)
