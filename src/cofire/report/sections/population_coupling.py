"""The report's section on population coupling."""

from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.dictionary.population_coupling import PopulationCoupling
from cofire.report.style import CHANCE, EPOCH_COLORS, INK, draw_identity, label_units, legend_above
from cofire.results.display import number


def _methods(result: PopulationCoupling) -> str:
    padding = result.parameters["padding"]
    edges = "correcting for its edges"
    if padding:
        edges = f"padded with {1000 * padding:g} ms of silence on both sides"
    return (
        f"Spikes were convolved with a Gaussian (SD {1000 * result.parameters['sigma']:g} ms) "
        f"within each trial or bout, {edges}. A unit's population coupling was the Pearson "
        "correlation of its rate with the summed rate of the other units."
    )


SECTION = Section(
    title="Population coupling",
    introduction=(
        "Some units follow the population's rate and others go their own way. Does each keep its "
        "place from sleep to task to sleep?"
    ),
    caveats=(
        "The summed rate is dominated by the fastest units.",
        "A unit with few spikes has a coupling near zero, however it behaves.",
    ),
    methods=_methods,
    citations=("singh2019",),
    main_panels=("units",),
)


@panels.register
def _panels(result: PopulationCoupling) -> list[Panel]:
    return [
        Panel(
            "units",
            "Each unit's population coupling",
            "Above zero, a unit speeds up when the others do.",
            partial(_units, result),
            wide=True,
        ),
        *(
            Panel(
                f"{first}_{second}",
                f"Coupling in {first} and in {second}",
                "Units on the diagonal kept their coupling.",
                partial(_between, result, first, second),
            )
            for first, second in combinations(result.intervals, 2)
        ),
    ]


def _units(result: PopulationCoupling, axes: Axes) -> None:
    values = np.array([getattr(result, name) for name in result.intervals])
    x = np.arange(len(result.unit_ids))
    axes.axhline(0, color=CHANCE, lw=0.8)
    axes.vlines(x, np.fmin.reduce(values), np.fmax.reduce(values), color="0.85", lw=0.8)
    for name, y in zip(result.intervals, values, strict=True):
        axes.plot(x, y, "o", color=EPOCH_COLORS[name], ms=5 if len(x) < 60 else 2, label=name)
    axes.set(ylabel="Population coupling", xlim=(-0.7, len(x) - 0.3))
    label_units(axes, result.unit_ids, most=30)
    legend_above(axes)


def _between(result: PopulationCoupling, first: str, second: str, axes: Axes) -> None:
    r = number((result.correlations or {}).get(f"{first}_{second}"))
    axes.plot(getattr(result, first), getattr(result, second), "o", c=INK, ms=3, label=f"r = {r}")
    draw_identity(axes)
    axes.set(xlabel=f"Coupling in {first}", ylabel=f"Coupling in {second}")
    legend_above(axes, markerscale=0, handletextpad=0)
