"""Each candidate assembly's effect."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.replayed_assemblies.results import (
    EFFECT_UNIT,
    ReplayedAssemblies,
    ReplayedAssembly,
)
from cofire.report.style import CHANCE, HIGHLIGHT, INK, label_units
from cofire.report.ticks import fix_ticks

_MOST_LABELS = 10


def _methods(result: ReplayedAssemblies) -> str:
    options = result.parameters
    scales = ", ".join(f"{1e3 * width:g}" for width in options["timescales"])
    return (
        f"Groups of at least {options['min_size']} cells were sought in the task alone, from "
        f"cross-correlograms at time scales of {scales} ms and lags up to "
        f"{1e3 * options['max_lag']:g} ms, less the part that the whole population shared. In each "
        "sleep, a group's coincidences were set against those that its cells' correlations with "
        "the other units predicted. The later excess had to be positive, and to exceed the earlier "
        "one scaled by the largest rise in firing rates, ripple rate or population synchrony. "
        "Errors came from a jackknife over blocks of time and allowed for slow fluctuation. A "
        "group had to be found again in half of the searches without a tenth of the units and of "
        "the task. The p-values were corrected for all "
        f"{result.n_tests} tests by a weighted Bonferroni rule."
    )


SECTION = Section(
    title="Reactivated groups",
    introduction="Groups of cells that fire together in the task, each tested in the sleeps.",
    caveats=(
        "Members are chosen in the task. The test in sleep concerns the group, not each member.",
        "An assembly that holds most of the units cannot be told from the population's state.",
    ),
    methods=_methods,
    citations=(),
)


@panels.register
def _panels(result: ReplayedAssemblies) -> list[Panel]:
    if not result.assemblies:
        return []
    reading = (
        "Each group's gain from the sleep before the task to the sleep after it, with its 95% "
        "interval. Coloured ones are reactivated; the others fail the corrected test or a check."
    )
    shown = [Panel("effects", "Every group's gain", reading, partial(_draw_effects, result))]
    reading = "A mark for each member of a group. A cell may be in several."
    return [*shown, Panel("members", "Their cells", reading, partial(_draw_members, result))]


def _rows(result: ReplayedAssemblies, axes: Axes) -> list[tuple[int, ReplayedAssembly, str]]:
    count = len(result.assemblies)
    shown = range(1, count + 1, -(-count // _MOST_LABELS))
    fix_ticks(axes.yaxis, list(shown), [str(row) for row in shown])
    axes.set(ylim=(count + 0.6, 0.4), ylabel="Group")
    numbered = enumerate(result.assemblies, 1)
    return [(row, group, HIGHLIGHT if group.replayed else CHANCE) for row, group in numbered]


def _draw_effects(result: ReplayedAssemblies, axes: Axes) -> None:
    for row, group, color in _rows(result, axes):
        low, high = group.effect_interval
        axes.plot([low, group.effect, high], [row] * 3, "o-", ms=5, markevery=[1], color=color)
    axes.axvline(0, color=INK, lw=0.8)
    axes.set_xlabel(f"Extra {EFFECT_UNIT}")


def _draw_members(result: ReplayedAssemblies, axes: Axes) -> None:
    ids = np.unique(np.concatenate([group.unit_ids for group in result.assemblies]))
    size = np.clip(200 / len(ids), 2, 6)
    for row, group, color in _rows(result, axes):
        places = ids.searchsorted(group.unit_ids)
        axes.plot(places, np.full(len(places), row), "s", ms=size, mew=0, color=color)
    axes.set_xlim(-0.6, len(ids) - 0.4)
    label_units(axes, ids)
