"""The panels that set an Ising model's predictions beside the data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, panels
from cofire.measures.couplings.results import IsingValidation, flagged
from cofire.report.style import CHANCE, HIGHLIGHT, INK, draw_identity, legend_above, log_ticks
from cofire.results.base import Result
from cofire.runtime.arrays import FloatArray

_ON_THE_LINE = "Points on the line are predicted well; what never occurs is left out."


def validation_panels(checks: Mapping[str, Result]) -> list[Panel]:
    """The panels of the task, or else of the first epoch. Each other one can be plotted alone."""
    if not checks:
        return []
    name = "task" if "task" in checks else next(iter(checks))
    return [
        replace(panel, name=f"validation_{panel.name}", title=f"{panel.title}, in {name}")
        for panel in panels(checks[name])
    ]


@panels.register
def _panels(check: IsingValidation) -> list[Panel]:
    title = partial(flagged, converged=check.converged)
    scatters = {
        "singles": ("Model against data: units", _ON_THE_LINE),
        "pairs": ("Model against data: pairs", _ON_THE_LINE),
        "triplets": (
            "Model against data: triplets",
            "The model was not fitted to triplets, so points on the line are true predictions.",
        ),
        "patterns": (
            f"Patterns of {len(check.subset)} units",
            "Each point is one pattern; the couplings matter where grey points leave the line "
            "and black ones stay on it.",
        ),
    }
    return [
        Panel(
            "n_active",
            title("Units active in one bin"),
            "The model should follow the data further into the tail than independent units do.",
            partial(_draw_activity, check),
        ),
        *(
            Panel(name, title(heading), caption, partial(_draw_scatter, check, name))
            for name, (heading, caption) in scatters.items()
            if getattr(check, f"{name}_train").any()
        ),
        Panel(
            "covariances",
            title("Model against data: covariances"),
            "The covariance c_ij = f_ij - f_i f_j shows a poor fit more than f_ij does. Held-out "
            "points far from the line mean overfitting, or a change over time.",
            partial(_draw_covariances, check),
        ),
    ]


def _draw_activity(check: IsingValidation, axes: Axes) -> None:
    for shares, style, color, label in (
        (check.p_k_model, "-", INK, "model"),
        (check.p_k_independent, "--", CHANCE, "independent"),
        (check.p_k_train, "o", INK, "training"),
        (check.p_k_test, "x", HIGHLIGHT, "held out"),
    ):
        if shares is not None:
            shown = np.where(shares > 0, shares, np.nan)
            axes.plot(check.n_active, shown, style, color=color, ms=4, label=label)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Active units", ylabel="Share of bins", yscale="log")
    axes.set_ylim(0.1 / check.n_train_bins, 1.5)
    log_ticks(axes.yaxis)
    legend_above(axes, columns=4)


def _draw_covariances(check: IsingValidation, axes: Axes) -> None:
    def covariances(source: str) -> FloatArray:
        singles, pairs = (getattr(check, f"{name}_{source}") for name in ("singles", "pairs"))
        return np.asarray(pairs - np.outer(singles, singles))[np.triu_indices(len(singles), 1)]

    predicted = covariances("model")
    size = 12 if len(predicted) < 300 else 4
    for source, color, label in (("test", HIGHLIGHT, "held out"), ("train", INK, "training")):
        if getattr(check, f"pairs_{source}") is not None:
            observed = covariances(source)
            axes.scatter(observed, predicted, size, color, lw=0, label=label, rasterized=True)
    draw_identity(axes)
    axes.locator_params(nbins=4)
    axes.set(xlabel="Observed c_ij", ylabel="Predicted c_ij")
    legend_above(axes, markerscale=2)


def _draw_scatter(check: IsingValidation, name: str, axes: Axes) -> None:
    train, test, model, independent = (
        getattr(check, f"{name}_{source}", None)
        for source in ("train", "test", "model", "independent")
    )
    drawn = []
    for data, predicted, color, label in (
        (train, independent, CHANCE, "independent"),
        (test, model, HIGHLIGHT, "held out"),
        (train, model, INK, "training"),
    ):
        if data is None or predicted is None:
            continue
        shown = (data > 0) & (predicted > 0)
        shown = np.triu(shown, 1) if shown.ndim == 2 else shown
        size = 12 if shown.sum() < 300 else 4
        axes.scatter(data[shown], predicted[shown], size, color, lw=0, label=label, rasterized=True)
        drawn.append(data[shown] if shown.any() else data[data > 0])
    seen = np.concatenate(drawn)
    ends = [seen.min() / 2, seen.max() * 2]
    axes.plot(ends, ends, color=CHANCE, lw=0.8, zorder=0)
    axes.set(xscale="log", yscale="log", xlabel="Observed share of bins", ylabel="Predicted share")
    log_ticks(axes.xaxis)
    log_ticks(axes.yaxis)
    legend_above(axes, markerscale=2)
