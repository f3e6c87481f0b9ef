"""The CoA curves of a group."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.coactivation.counts import peak, unmeasurable
from cofire.measures.coactivation.results import Coactivation, CoactivationCurve
from cofire.measures.couplings.results import flagged
from cofire.report.methods import exchange_methods
from cofire.report.style import (
    CHANCE,
    EPOCH_COLORS,
    draw_note,
    draw_null,
    legend_above,
    log_ticks,
)
from cofire.runtime.arrays import FloatArray
from cofire.spikes.container import format_ids

_HOW_TO_READ = (
    "Independent units give 1; bars are Poisson errors, and hollow points mark widths at which "
    "chance would give less than one event. Triangles along the top stand for ratios that rest on "
    "too few events to measure."
)


_HELD_OUT = ", on the half of the blocks that had no part in choosing the tested group"


def _methods(result: Coactivation) -> str:
    return (
        f"The coactivation ratio (CoA) of units {format_ids(result.group)} was the share of "
        "windows in which all of them fired, over the product of their own shares, for windows of "
        f"{1000 * result.taus[0]:g} to {1000 * result.taus[-1]:g} ms. The score was the change in "
        "the logarithm of its maximum between the sleeps, each maximum floored at 1."
    ) + exchange_methods("The score", result.test, _HELD_OUT * getattr(result.test, "held_out", 0))


SECTION = Section(
    title="Coactivation",
    introduction=(
        "The coactivation ratio (CoA) checks the group against the spikes themselves: how much "
        "more often do all its members fire in one window than independent units would?"
    ),
    caveats=(
        "A peak can rest on one or two events, so the score is noisy.",
        "A group chosen for its couplings in these data beats random groups by construction. "
        "The test chooses its own group on half of the sleep, and scores it on the other half.",
        "A large group almost never fires all at once, so its CoA says little.",
    ),
    methods=_methods,
    citations=("tavoni2017",),
    main_panels=("curves", "exchanges"),
)


@panels.register
def _curve_panels(curve: CoactivationCurve) -> list[Panel]:
    return [Panel("curve", "Coactivation ratio", _HOW_TO_READ, partial(_draw, {"all": curve}))]


@panels.register
def _panels(result: Coactivation) -> list[Panel]:
    whole = {name: curve for name, curve in result.curves.items() if "_" not in name}
    stages = {name: curve for name, curve in result.curves.items() if "_" in name}
    title = partial(flagged, converged=result.converged)
    shown = [
        Panel("curves", title("Coactivation of the group"), _HOW_TO_READ, partial(_draw, whole))
    ]
    shown += panels(result.test)
    if stages:
        shown.append(
            Panel(
                "stages", title("Coactivation by sleep stage"), _HOW_TO_READ, partial(_draw, stages)
            )
        )
    if result.random_groups is not None:
        shown.append(
            Panel(
                "random_curves",
                title("The group among random groups"),
                "Each shaded band runs from the median to the 95th percentile of random groups of "
                "the same size, in the epoch of that colour.",
                partial(_draw_random_curves, whole),
            )
        )
    if result.random_scores is not None and not result.too_few_events:
        shown.append(
            Panel(
                "random_scores",
                title("The score among random groups"),
                "The further the group lies to the right of the random ones, the more specific "
                "its change between the sleeps.",
                partial(_draw_scores, result),
            )
        )
    return shown


def _measured(curve: CoactivationCurve) -> FloatArray:
    return np.where(unmeasurable(curve.ratio, curve.n_events), np.nan, curve.ratio)


def _draw_line(curve: CoactivationCurve, axes: Axes, color: str, **style: Any) -> FloatArray:
    """Draw and return the ratios that are measurements, and mark the others off the scale."""
    ratio, widths = _measured(curve), 1000 * curve.taus
    axes.plot(widths, ratio, color=color, **style)
    if len(beyond := widths[np.isnan(ratio) & ~np.isnan(curve.ratio)]):
        top = np.full(len(beyond), 0.98)
        axes.plot(beyond, top, "^", color=color, ms=4, transform=axes.get_xaxis_transform())
    return ratio


def _draw(curves: Mapping[str, CoactivationCurve], axes: Axes) -> None:
    for name, curve in curves.items():
        epoch, _, stage = name.partition("_")
        color, widths = EPOCH_COLORS[epoch], 1000 * curve.taus
        style, label = ":" if stage == "rem" else "-", f"{epoch} {stage.upper()}".strip()
        ratio = _draw_line(curve, axes, color=color, ls=style, label=label)
        axes.errorbar(widths, ratio, curve.error, fmt="none", color=color, lw=0.6)
        faces = np.where(curve.too_short, "white", color).tolist()
        size = 14 if len(widths) < 40 else 5
        axes.scatter(widths, ratio, size, faces, edgecolors=color, lw=0.8, zorder=3)
    _finish(curves, axes)


def _draw_random_curves(curves: Mapping[str, CoactivationCurve], axes: Axes) -> None:
    for name, curve in curves.items():
        color, widths = EPOCH_COLORS[name], 1000 * curve.taus
        _draw_line(curve, axes, color=color, label=name)
        if curve.random_median is not None and curve.random_95 is not None:
            # Random groups' events are not kept, so every large ratio of theirs is left out.
            high = np.where(
                unmeasurable(curve.random_95, 0 * curve.n_events), np.nan, curve.random_95
            )
            axes.fill_between(widths, curve.random_median, high, color=color, alpha=0.2, lw=0)
    _finish(curves, axes)


def _finish(curves: Mapping[str, CoactivationCurve], axes: Axes) -> None:
    axes.axhline(1, color=CHANCE, lw=0.8, zorder=0)
    highest = max(float(peak(_measured(curve))) for curve in curves.values())
    if highest > 20:
        axes.set_yscale("symlog", linthresh=1, linscale=max(1.0, np.log10(highest) / 6))
        axes.set_ylim(-0.2, 4 * highest)
        log_ticks(axes.yaxis)
    if not any(curve.n_events.any() for curve in curves.values()):
        draw_note(axes, "The whole group never fires in one window")
    axes.set(xlabel="Window width (ms)", ylabel="CoA (1 = independent)")
    legend_above(axes, columns=4)


def _draw_scores(result: Coactivation, axes: Axes) -> None:
    scores, names = np.asarray(result.random_scores), ("random groups", "the group")
    label = "log(peak CoA post) - log(peak CoA pre)"
    draw_null(axes, scores, result.delta_log_max or 0.0, names, xlabel=label, ylabel="Groups")
