"""The population's strength in each epoch, through the later sleep, and cell by cell."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.strength.results import ReactivationStrength
from cofire.report.style import CHANCE, EPOCH_COLORS, HIGHLIGHT, INK, label_units

_SLEEP = {
    "nrem": "NREM sleep",
    "still": "the time in which the animal was still",
    "whole": "the whole rests",
}
_TIES = {
    "running_away_from_rest": "the task's running, away from the resting place",
    "running": "the task's running",
    "task": "the task",
}


def _methods(result: ReactivationStrength) -> str:
    width = f"{1e3 * result.parameters['window']:g} ms"
    pre, post = (f"{result.intervals[name].duration:,.0f} s of {name}" for name in ("pre", "post"))
    return (
        f"Each of {result.n_pairs:,} pairs of units was given the correlation of the square roots "
        f"of its counts in {width} bins of {_TIES[result.ties_from]}. Population bursts were the "
        f"windows of {width} with locally most active units (at least {result.burst_size}) in "
        f"{_SLEEP[result.sleep_basis]} ({pre} and {post}). "
        "Reactivation strength was the slope, on that correlation, "
        "of the share by which a pair's joint bursts exceeded what its units' participation "
        "predicted in bursts of like size, scaled to the 5% most correlated pairs. The error of "
        "its gain came from 30 blocks of each sleep, and allowed for slow fluctuation."
    )


SECTION = Section(
    title="Reactivation strength",
    introduction="Do the pairs of cells that fire together in the task do so more in the sleep "
    "after it? A burst is a moment at which many cells fire. A strength of 10% means that the "
    "task's closest pairs share 10% more bursts than other pairs of equally active cells.",
    caveats=(
        "The strength speaks of pairs, and not of the order in which cells fire.",
        "One small assembly among many cells hardly moves it. The search for groups finds those.",
    ),
    methods=_methods,
    main_panels=("regions",),
)


@panels.register
def strength_panels(result: ReactivationStrength) -> list[Panel]:
    listed = [
        Panel(
            "strength",
            "Reactivation strength",
            "How many more bursts the task's closest pairs share than other pairs, with 95% "
            "intervals: in each epoch, and to the right in parts of the sleep after the task.",
            partial(_draw_strength, result),
        ),
        Panel(
            "contributions",
            "Each unit's part of the gain",
            "The units' parts add up to the gain. A gain that rests on a few units shows here.",
            partial(_draw_contributions, result),
        ),
    ]
    if len(result.regions):
        reading = "The gain of the pairs within and between regions, with its 95% interval."
        listed.append(Panel("regions", "By region", reading, partial(_draw_regions, result)))
    return listed


def _draw_strength(result: ReactivationStrength, axes: Axes) -> None:
    labels = {"pre": "before", "awake": "task's\npauses", "post": "after"}
    names = [name for name in labels if name in result.strength_intervals]
    axes.axhline(0, color=CHANCE, lw=0.6)
    for place, name in enumerate(names):
        color = EPOCH_COLORS.get(name, EPOCH_COLORS["task"])
        axes.plot([place] * 2, result.strength_intervals[name], color=color, lw=1.8)
        axes.plot(place, getattr(result, name), "o", ms=6, color=color)
    start, stop = result.intervals["post"].start, result.intervals["post"].stop
    middles = ((result.course_start + result.course_stop) / 2 - start) / (stop - start)
    across, color = len(names) + 3 * middles, EPOCH_COLORS["post"]
    axes.vlines(across, *result.course_interval.T, color=color, lw=0.8)
    axes.plot(across, result.course, "o-", ms=3.5, lw=1, color=color)
    axes.axvline(len(names) - 0.4, color="#DDDDDD", lw=0.8)
    ticks = ["0", "into the\nlater sleep", f"{(stop - start) / 60:.0f} min"]
    axes.set_xticks(
        [*range(len(names)), *(len(names) + 1.5 * np.arange(3))],
        [*map(labels.__getitem__, names), *ticks],
    )
    axes.set(xlim=(-0.5, len(names) + 3.3), ylabel="Extra shared bursts (%)")


def _draw_contributions(result: ReactivationStrength, axes: Axes) -> None:
    order = np.argsort(-result.contributions, kind="stable")
    edges, parts = np.arange(len(order) + 1) - 0.5, result.contributions[order]
    axes.stairs(parts.clip(0), edges, fill=True, color=HIGHLIGHT)
    axes.stairs(parts.clip(None, 0), edges, fill=True, color=CHANCE)
    label_units(axes, result.unit_ids[order])
    axes.set(xlim=edges[[0, -1]], xlabel="Unit, from the largest part", ylabel="Points of gain")


def _draw_regions(result: ReactivationStrength, axes: Axes) -> None:
    rows = np.arange(len(result.regions))
    axes.axvline(0, color=CHANCE, lw=0.6)
    axes.hlines(rows, *result.region_gain_interval.T, color=INK)
    axes.plot(result.region_post - result.region_pre, rows, "o", color=INK)
    axes.set_yticks(rows, result.regions, parse_math=False)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Gain (points)")
