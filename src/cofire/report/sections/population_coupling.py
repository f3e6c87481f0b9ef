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
    shown = [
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
    if result.example_rates:
        caption = (
            "This is the most coupled unit. Each rate is scaled to its own peak in the stretch "
            "shown, and the coupling is that of the whole epoch."
        )
        title = f"The rate of unit {result.example_unit} and of all others"
        shown.append(Panel("rates", title, caption, partial(_rates, result), wide=True))
    return shown


def _rates(result: PopulationCoupling, axes: Axes) -> None:
    courses, offset, ticks = result.example_rates or {}, 0.0, []
    unit = result.unit_ids.tolist().index(result.example_unit)
    for name in result.intervals:
        course = courses[name]
        x = offset + course.times - course.times[0]
        of_unit, others = (course.values / np.maximum(course.values.max(axis=0), 1e-12)).T
        label = f"others in {name} (coupling {number(getattr(result, name)[unit])})"
        axes.fill_between(x, others, color=EPOCH_COLORS[name], alpha=0.45, lw=0, label=label)
        axes.plot(
            x, of_unit, color=INK, lw=1, label=None if offset else f"unit {result.example_unit}"
        )
        ticks += [(offset + second, str(second)) for second in range(int(np.ptp(x)) + 1)]
        offset = x[-1] + 0.6
    axes.set_xticks(*zip(*ticks, strict=True))
    axes.set(xlabel="Time into the epoch's longest interval (s)", ylabel="Rate, over its peak")
    legend_above(axes, columns=4)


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
