"""Plots of a cohort's long tables. Each takes the rows, the column to show, and the axes."""

from typing import Any

import numpy as np
import pandas as pd
import scipy  # its subpackages load when they are first used
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cofire.measures.dictionary.results import SEGMENTS, TERCILES, headline_row
from cofire.report.style import (
    CATEGORY_COLORS,
    CHANCE,
    EPOCH_COLORS,
    HIGHLIGHT,
    INK,
    draw_identity,
)
from cofire.report.width_axis import width_axis

STAGES = {
    "neither": "neither\ncriterion",
    "learning_trial": "learning\ntrial",
    "rule_change": "rule\nchange",
}
_LABEL_STYLES = {"learning": (HIGHLIGHT, "o"), "stable": (INK, "s"), "other": (CHANCE, "^")}


def by_label(table: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    labels = table["label"].astype(object).fillna("other")
    return [
        (table[labels == label], {"color": color, "marker": marker, "label": label})
        for label, (color, marker) in _LABEL_STYLES.items()
        if (labels == label).any()
    ]


def draw_lines(x: str, label: str, rows: pd.DataFrame, y: str, axes: Axes) -> None:
    lines = [task[[x, y]].to_numpy(float) for _, task in rows.groupby(["recording", "run"])]
    axes.add_collection(LineCollection(lines, color=INK, lw=0.8, alpha=0.5))
    if rows[x].min() < 0:
        axes.axvline(0, color=CHANCE, lw=0.8)
    axes.autoscale()
    axes.set_xlabel(label)


def draw_against(x: str, label: str, rows: pd.DataFrame, y: str, axes: Axes) -> None:
    size = rows["bin_size"].iloc[headline_row(rows["bin_size"].to_numpy())]
    rows = rows[rows["bin_size"] == size]
    for group, style in by_label(rows):
        axes.plot(group[x], group[y], ls="", ms=4, **style)
    axes.update_datalim([(value, value) for value in (0, np.nanmax(rows[[x, y]]))])
    axes.autoscale()
    axes.locator_params(nbins=4)
    draw_identity(axes)
    axes.set_xlabel(f"{label}, in bins of {1000 * size:g} ms")


def draw_by_width(x: str, label: str, rows: pd.DataFrame, y: str, axes: Axes) -> None:
    axes.axhline(0, color=CHANCE, lw=0.8)
    for index, (group, style) in enumerate(by_label(rows)):
        scale = 1000 * 1.07 ** (index - 1)
        axes.plot(scale * group[x], group[y], ".", ms=3, alpha=0.6, color=style["color"])
        medians = group.groupby(x)[y].median()
        axes.plot(scale * medians.index, medians, ms=4, **style)
    width_axis(axes, np.unique(rows[x]), label)


def draw_epochs(rows: pd.DataFrame, y: str, axes: Axes) -> None:
    for epoch, group in rows.groupby("epoch", sort=False):
        medians, color = group.groupby("bin_size").median(numeric_only=True), EPOCH_COLORS[epoch]
        axes.plot(1000 * medians.index, medians[y], "o-", color=color, ms=3, label=epoch)
        if f"{y}_shuffled" in medians:
            axes.plot(1000 * medians.index, medians[f"{y}_shuffled"], "--", color=color)
    width_axis(axes, np.unique(rows["bin_size"]))


def draw_words(rows: pd.DataFrame, y: str, axes: Axes) -> None:
    axes.plot(rows["median"], rows[y], ".", color=INK, ms=2, alpha=0.4, rasterized=True)
    axes.set_xlabel("Median position along the maze")


def draw_density(rows: pd.DataFrame, y: str, axes: Axes) -> None:
    for name, column, color in (("shuffles", "shuffled", CHANCE), ("data", y, HIGHLIGHT)):
        sums = rows.pivot_table(column, "position", "bin_size", "sum")
        areas = np.trapezoid(sums, sums.index, axis=0)
        lines = axes.plot(sums.index, sums / np.where(areas, areas, np.nan), color=color, lw=0.8)
        lines[0].set_label(name)
    axes.set_xlabel("Position along the maze")


def draw_terciles(wanted: float, rows: pd.DataFrame, y: str, axes: Axes) -> None:
    sizes = np.unique(rows["bin_size"])
    size = sizes[np.abs(np.log(sizes / wanted)).argmin()]
    counts = rows[rows["bin_size"] == size].pivot_table(y, "tercile", "segment", "sum")
    for index, (segment, color) in enumerate(zip(SEGMENTS, CATEGORY_COLORS, strict=True)):
        count, places = counts[segment][list(TERCILES)].to_numpy(), np.arange(3) + (index - 1) / 7
        if total := count.sum():
            ends = scipy.stats.beta.interval(0.99, count + 0.5, total - count + 0.5)
            axes.vlines(places, *ends, color=color, lw=1)
            axes.plot(places, count / total, "o", color=color, label=segment.replace("_", " "))
    axes.set_xticks(range(3), labels=["nearer pre", "between", "nearer post"])
    axes.set(xlim=(-0.5, 2.5), xlabel=f"Words of {1000 * size:g} ms")


def draw_auto_reactivation(rows: pd.DataFrame, y: str, axes: Axes) -> None:
    colors = dict(zip(STAGES, CATEGORY_COLORS, strict=True))
    for stage, group in rows.groupby(rows["stage"].astype(object).fillna("no behaviour")):
        style = {"color": colors.get(stage, CHANCE), "label": stage.replace("_", " ")}
        axes.plot(group["ar_fast"], group[y], "o", ms=4, **style)
    axes.set_xlabel("Fast part (lag 0)")


def draw_correlations(rows: pd.DataFrame, y: str, axes: Axes) -> None:
    axes.plot(rows["pot"], rows[y], "o", color=INK, ms=4)
    spread = f" ± {rows[y].std():.2f} (SD)" if len(rows) > 1 else ""
    axes.axhline(rows[y].mean(), color=HIGHLIGHT, label=f"mean {rows[y].mean():.2f}{spread}")
    axes.set(xlabel="Pot", ylim=(-1.05, 1.05))
