"""Pot, the coupling classes and the potentiated group."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.couplings.results import DurationMatched, LeaveOneOut, Potentiation, flagged
from cofire.report.class_bars import draw_classes
from cofire.report.methods import exchange_methods
from cofire.report.style import (
    CHANCE,
    HIGHLIGHT,
    INK,
    draw_identity,
    draw_matrix,
    label_units,
    legend_above,
)
from cofire.runtime.arrays import FloatArray
from cofire.spikes.recording import EPOCHS

_MOST_IN_NETWORK = 12


def _methods(result: Potentiation) -> str:
    options = result.parameters
    return (
        f"Over pairs whose coupling lay more than {options['significance']:g} error bars from zero "
        "in both the task and the later sleep, effective potentiation (Pot) summed the change in "
        "coupling between the sleeps where the task's coupling exceeded the earlier sleep's. The "
        f"potentiated group was the units above {options['threshold']:g} in the top eigenvector of "
        "the matrix of those terms. As a control, the two sleeps were exchanged."
    ) + exchange_methods("Pot", result.test, " within any scored stages, with a quick refit")


SECTION = Section(
    title="Potentiation",
    introduction=(
        "Pot adds up the couplings that rose in the task and stayed higher in the later sleep. "
        "The potentiated group is the units that carry most of it."
    ),
    caveats=(
        "Pot is biased upward, since noise in the earlier sleep's coupling enters it twice.",
        "A deeper later sleep can pass Pot's test without any learning.",
        "A single positive pair makes a group, so a group is a finding only if Pot's test passes.",
        "The mismatched-pair null and the class tests are the paper's. They treat pairs as "
        "independent and are not corrected for the 27 classes.",
    ),
    methods=_methods,
    citations=("tavoni2017", "tavoni_preprint"),
    main_panels=("changes", "group"),
)


@panels.register
def _panels(result: Potentiation) -> list[Panel]:
    ids, has_group = result.unit_ids, len(result.group) >= 2
    wanted = [
        Panel(
            "changes",
            "Change in coupling between the sleeps",
            "A pair above the line has a higher coupling after the task than before; pairs that "
            "came to fire together lie at the upper right.",
            partial(_draw_changes, result, "J", result.J_task, result.J_post - result.J_pre),
        ),
        result.terms.any()
        and Panel(
            "terms",
            "Each pair's part of Pot",
            "A potentiated group shows as red entries among a few units.",
            lambda axes: draw_matrix(axes, result.terms, ids, "J post - J pre"),
        ),
        result.weights.any()
        and Panel(
            "group",
            "Membership of the group",
            "Units above the line form the paper's group; the shaded band spans the other "
            "thresholds that the paper found workable.",
            partial(_draw_weights, result),
        ),
        Panel(
            "totals",
            "Pot and Adj against their controls",
            "A change that follows the task stands above both the swapped sleeps and the grey "
            "null, shown as its mean and one SD.",
            partial(_draw_totals, result),
        ),
        has_group
        and Panel(
            "network",
            "Couplings within the group",
            "Red links are positive couplings and blue ones negative, thicker when stronger; at "
            f"most the {_MOST_IN_NETWORK} heaviest members are drawn.",
            partial(_draw_networks, result),
            wide=True,
        ),
        Panel(
            "classes",
            "Coupling classes",
            "Each class gives a coupling's sign in pre, task and post; 0++ is potentiation and "
            "0-- its negative, and a dash marks the count expected if the task did not matter.",
            partial(_draw_classes, result),
            wide=True,
        ),
        Panel(
            "correlation_changes",
            "The same change in correlation indices",
            "Correlation indices also carry indirect effects, so the group usually stands out "
            "less here than among the couplings.",
            partial(_draw_changes, result, "CI", result.CI_task, result.CI_post - result.CI_pre),
        ),
        has_group
        and result.group_frequency is not None
        and Panel(
            "group_frequency",
            "How firmly each unit belongs to the group",
            "The couplings were drawn anew within their error bars. A firm member is in the group "
            "nearly every time.",
            partial(_draw_frequency, result),
        ),
        Panel(
            "task_against_post",
            "Couplings in the task and in the later sleep",
            "Each pair is marked by the sign of its coupling in the earlier sleep. Potentiated "
            "pairs lie at the upper right, though they were weak or negative before.",
            partial(_draw_task_against_post, result),
        ),
        result.negative_terms.any()
        and Panel(
            "negative_terms",
            "Each pair's part of negative potentiation",
            "A depressed group shows as blue entries among a few units.",
            lambda axes: draw_matrix(axes, result.negative_terms, ids, "J post - J pre"),
        ),
    ]
    controls = [part for part in (result.leave_one_out, result.duration_matched) if part]
    wanted[4:4] = panels(result.test)
    return [
        *(
            replace(p, title=flagged(p.title, result.converged))
            for p in wanted
            if isinstance(p, Panel)
        ),
        *(panel for control in controls for panel in panels(control)),
    ]


@panels.register
def _leave_one_out_panels(result: LeaveOneOut) -> list[Panel]:
    how = "refitted" if result.method == "refit" else "approximated by summing the unit out"
    return [
        Panel(
            "leave_one_out",
            flagged("Pot without each unit", result.converged),
            f"Pot drops below the line for the units that carry it; the models were {how}.",
            partial(_draw_leave_one_out, result),
        )
    ]


@panels.register
def _matched_panels(result: DurationMatched) -> list[Panel]:
    return [
        Panel(
            "duration_matched",
            flagged("Pot with matched sleeps", result.converged),
            "Points near the line mean that Pot does not come from one sleep being longer or "
            "richer in NREM; less data also leaves fewer reliable pairs.",
            partial(_draw_matched, result),
        )
    ]


def _draw_leave_one_out(result: LeaveOneOut, axes: Axes) -> None:
    places = np.arange(len(result.unit_ids))
    axes.axhline(result.pot, color=CHANCE, label="with all units")
    axes.vlines(places, result.pot, result.pot_without, color=INK, lw=0.6)
    axes.plot(places, result.pot_without, ".", color=INK)
    label_units(axes, result.unit_ids)
    axes.set_ylabel("Pot without the unit")
    legend_above(axes)


def _draw_matched(result: DurationMatched, axes: Axes) -> None:
    draws = np.arange(1, len(result.pots) + 1)
    axes.axhline(0, color=INK, lw=0.5)
    axes.axhline(result.pot, color=CHANCE, label="whole sleeps")
    axes.plot(draws, result.pots, "o", color=INK, label="matched")
    axes.plot(draws, result.group_pots, "x", color=HIGHLIGHT, label="the group's part")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set(xlabel="Random draw of bins", ylabel="Pot", xlim=(0.5, len(draws) + 0.5))
    legend_above(axes)


def _draw_changes(
    result: Potentiation, symbol: str, task: FloatArray, change: FloatArray, axes: Axes
) -> None:
    member = np.isin(result.unit_ids, result.group)
    inside = np.outer(member, member)
    for pairs, color, size, label in (
        (np.triu(~inside, 1), CHANCE, 8, "other pairs"),
        (np.triu(inside, 1), HIGHLIGHT, 22, "pairs in the group"),
    ):
        if pairs.any():
            axes.scatter(
                task[pairs], change[pairs], size, color, lw=0, label=label, rasterized=True
            )
    axes.axhline(0, color=INK, lw=0.5)
    axes.set(xlabel=f"{symbol} in the task", ylabel=f"{symbol} post - {symbol} pre")
    legend_above(axes)


def _draw_task_against_post(result: Potentiation, axes: Axes) -> None:
    member = np.isin(result.unit_ids, result.group)
    positive = result.J_pre > 0
    for pairs, style, color, label in (
        (positive, "+", INK, "positive in pre"),
        (~positive, "_", CHANCE, "not positive"),
        (np.outer(member, member), "o", HIGHLIGHT, "group"),
    ):
        if (shown := np.triu(pairs, 1)).any():
            x, y = result.J_task[shown], result.J_post[shown]
            axes.plot(x, y, style, color=color, mfc="none", mew=0.8, label=label, rasterized=True)
    draw_identity(axes)
    axes.set(xlabel="J in the task", ylabel="J in the later sleep")
    legend_above(axes)


def _draw_weights(result: Potentiation, axes: Axes) -> None:
    places = np.arange(len(result.unit_ids))
    colors = np.where(np.isin(result.unit_ids, result.group), HIGHLIGHT, CHANCE)
    axes.axhspan(result.thresholds[0], result.thresholds[-1], color=CHANCE, alpha=0.15, lw=0)
    drawn = result.weights != 0
    # The outline keeps a bar visible among hundreds of units.
    axes.bar(places[drawn], result.weights[drawn], color=colors[drawn], ec=colors[drawn], lw=0.6)
    axes.set_xlim(-1, len(places))
    axes.axhline(result.parameters["threshold"], color=INK, lw=0.8, label="threshold")
    sized = np.isin(result.unit_ids, result.size_aware_group)
    axes.plot(places[sized], result.weights[sized], ".", color=INK, label="size-aware group")
    label_units(axes, result.unit_ids)
    axes.set_ylabel("Entry in the top eigenvector")
    legend_above(axes)


def _draw_frequency(result: Potentiation, axes: Axes) -> None:
    places = np.arange(len(result.unit_ids))
    shares = np.asarray(result.group_frequency)
    axes.vlines(places, 0, shares, color=HIGHLIGHT, lw=2, label="paper's group")
    axes.plot(places, np.asarray(result.size_aware_frequency), ".", color=INK, label="size-aware")
    label_units(axes, result.unit_ids)
    axes.set(ylabel="Share of draws in the group", ylim=(-0.03, 1.05))
    legend_above(axes)


def _draw_totals(result: Potentiation, axes: Axes) -> None:
    places = np.arange(2)
    for shift, heights, color, label in (
        (-0.22, [result.pot, result.adj], HIGHLIGHT, "observed"),
        (0, [result.pot_swapped, result.adj_swapped], INK, "sleeps swapped"),
    ):
        bars = axes.bar(places + shift, heights, 0.2, color=color, label=label)
        axes.bar_label(bars, fmt="%.3g", fontsize="small", padding=2)
    axes.margins(y=0.12)
    means, sds = (
        [result.pot_null_mean, result.adj_null_mean],
        [result.pot_null_sd, result.adj_null_sd],
    )
    axes.errorbar(places + 0.22, means, sds, fmt="o", color=CHANCE, label="mismatched pairs")
    axes.axhline(0, color=INK, lw=0.5)
    axes.set_xticks(places, ["Pot", "Adj"])
    axes.set_ylabel("Summed change in J")
    legend_above(axes)


def _draw_networks(result: Potentiation, axes: Axes) -> None:
    heaviest = np.sort(np.argsort(-result.weights)[: min(len(result.group), _MOST_IN_NETWORK)])
    angles = 2 * np.pi * np.arange(len(heaviest)) / len(heaviest)
    blocks = [getattr(result, f"J_{name}")[np.ix_(heaviest, heaviest)] for name in EPOCHS]
    scale = 5 / (np.abs(blocks).max() or 1.0)
    for place, block in enumerate(blocks):
        x, y = 3.2 * place + np.sin(angles), np.cos(angles)
        for pair in np.transpose(np.triu_indices(len(block), 1)):
            coupling = block[*pair]
            color = "#B2182B" if coupling > 0 else "#2166AC"
            axes.plot(x[pair], y[pair], color=color, lw=scale * abs(coupling), alpha=0.8)
        node = {"boxstyle": "circle", "fc": "white", "ec": INK}
        for left, up, unit_id in zip(x, y, result.unit_ids[heaviest], strict=True):
            axes.text(left, up, str(unit_id), ha="center", va="center", size="small", bbox=node)
    axes.set(xlim=(-1.5, 7.9), ylim=(-1.3, 1.3), aspect="equal", yticks=[])
    axes.set_xticks(3.2 * np.arange(3), EPOCHS)
    axes.set_xlabel(f"Epoch (thickest link: |J| = {5 / scale:.2g})")
    axes.spines[:].set_visible(False)


def _draw_classes(result: Potentiation, axes: Axes) -> None:
    marked = np.isin(result.class_names, ["0++", "0--"])
    draw_classes(axes, result.class_names, result.class_counts, result.class_expected, marked)
