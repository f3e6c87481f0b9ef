"""The figure of one comparison: the recordings, each animal's means, and the estimate."""

import textwrap
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cofire.analysis.section import Panel
from cofire.measures.cohort.comparison import Comparison, animal_means
from cofire.measures.cohort.experiment import Finding
from cofire.measures.cohort.sentences import title
from cofire.report.style import CHANCE, HIGHLIGHT, INK, legend_above


def comparison_panel(finding: Finding) -> Panel:
    comparison = finding.comparison
    caption = "Grey points are recordings, and black ones each animal's means"
    caption += ", joined by lines." if comparison.is_within else "."
    interval = f"with its 95% {'' if comparison.inference.can_reject else 't '}interval"
    if np.isnan(comparison.inference.low):
        interval = "which has no interval"
    if comparison.is_omnibus:
        caption += " The coloured marks are the means over the animals."
    elif comparison.levels:
        caption += f" The diamond is the difference, {interval}, measured from the dashed line."
    else:
        caption += f" The coloured line has the estimated slope, {interval}."
    return Panel(
        f"{finding.measure}_by_{finding.column}",
        f"{title(finding.measure)} by {finding.column}",
        caption,
        partial(_draw, finding),
    )


def _draw(finding: Finding, axes: Axes) -> None:
    comparison = finding.comparison
    points, means = comparison.points, animal_means(comparison.points)
    axes.plot(
        _places(points, comparison), points["value"], "o", color=CHANCE, ms=3, label="recording"
    )
    means["place"] = _places(means, comparison)
    if comparison.is_within:
        for _, animal in means.groupby("animal"):
            axes.plot(animal["place"], animal["value"], color=INK, lw=0.7, alpha=0.6)
    axes.plot(means["place"], means["value"], "o", color=INK, mfc="none", ms=5, label="animal")
    if comparison.levels:
        _draw_levels(comparison, means, axes)
    else:
        _draw_slope(comparison, means, axes)
    axes.set(xlabel=_plain(finding.column), ylabel=_plain(finding.value))
    legend_above(axes)


def _places(table: pd.DataFrame, comparison: Comparison) -> np.ndarray:
    """At a level, each animal has a place of its own, so that its recordings stand together."""
    if not comparison.levels:
        return table["level"].to_numpy(float)
    peers = np.zeros(len(table)) if comparison.is_within else table["level"].cat.codes
    ranks = pd.Series(pd.factorize(table["animal"], sort=True)[0]).groupby(np.asarray(peers))
    offsets = (ranks.rank(method="dense") - 0.5) / ranks.transform("nunique") - 0.5
    return np.array([comparison.levels.index(x) for x in table["level"]]) + 0.4 * offsets.to_numpy()


def _draw_levels(comparison: Comparison, means: pd.DataFrame, axes: Axes) -> None:
    centres = means.groupby("level", observed=True)["value"].mean().to_numpy()
    places, test = np.arange(len(centres)), comparison.inference
    axes.hlines(centres, places - 0.28, places + 0.28, color=HIGHLIGHT, lw=2, label="mean")
    labels = [_plain(textwrap.fill(level, 14, max_lines=3)) for level in comparison.levels]
    if not comparison.is_omnibus:
        axes.hlines(centres[0], 0.28, 2.3, color=CHANCE, ls="--", lw=1)
        axes.plot([2, 2], centres[0] + np.array([test.low, test.high]), color=HIGHLIGHT, lw=2)
        axes.plot(2, centres[0] + test.estimate, "D", color=HIGHLIGHT, ms=6)
        labels.append(f"difference\n{test.estimate:+.3g}")
    axes.set_xticks(range(len(labels)), labels=labels, rotation=90 * (len(labels) > 5))
    axes.set_xlim(-0.5, len(labels) - 0.5)


def _draw_slope(comparison: Comparison, means: pd.DataFrame, axes: Axes) -> None:
    x, y = means.groupby("animal")[["level", "value"]].mean().mean()
    test, steps = (
        comparison.inference,
        np.array([means["level"].min(), x, means["level"].max()]) - x,
    )
    low, high = y + test.low * steps, y + test.high * steps
    axes.fill_between(x + steps, low, high, color=HIGHLIGHT, alpha=0.25, lw=0)
    label = f"slope {test.estimate:+.3g}"
    axes.plot(x + steps, y + test.estimate * steps, color=HIGHLIGHT, lw=2, label=label)
    axes.locator_params(axis="x", nbins=5)


def _plain(text: str) -> str:
    """Matplotlib would set what stands between two dollar signs as a formula."""
    return text.replace("$", r"\$")
