"""Figures of causal entropy."""

from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, nested_panels, panels
from cofire.measures.causal_entropy.entropy import CausalEntropy
from cofire.measures.causal_entropy.significance import CausalEntropyTest
from cofire.measures.causal_entropy.weight_asymmetry import WeightAsymmetry
from cofire.report.style import (
    CHANCE,
    EPOCH_COLORS,
    HIGHLIGHT,
    INK,
    draw_matrix,
    draw_null,
    legend_above,
)
from cofire.report.subsets import members_panel, subset_methods
from cofire.runtime.arrays import FloatArray


def _methods(result: CausalEntropy) -> str:
    used = result.parameters
    text = (
        f"Causal entropies were computed from adaptive histograms of delays up to "
        f"{1000 * used['max_delay']:g} ms, in bins of {1000 * used['bin_size']:g} ms, with an "
        f"update weight of {used['delta_p']:g}. A pair was significant when their difference (CED) "
        f"lay over {used['threshold']:g} SD from its mean in {used['n_surrogates']} surrogates, "
        f"jittered uniformly in a window of {used['jitter_window']:g} s."
    ) + subset_methods(len(result.unit_ids), result.n_available_units)
    if result.test is None:
        return text
    used = result.test.parameters
    return (
        f"{text} The mean number of such pairs was tested against {used['n_shifts']} copies in "
        f"which each unit was circularly shifted within blocks of {used['block_duration']:g} s."
    )


SECTION = Section(
    title="Causal entropy",
    introduction=(
        "If one unit regularly fires at a set delay after another, the histogram of those delays "
        "narrows. The causal entropy difference (CED) compares the two directions over time."
    ),
    caveats=(
        "Leading is not causing: a shared input with two delays gives the same result.",
        "A unit that seldom fires barely updates its histograms, so its pairs can look steady.",
        "The histograms start empty, so the count can rise at first though nothing has changed.",
        "Bursts alone can make a pair differ from jittered spikes. Rely on the p-value, which "
        "says that lead-lag pairs exist, not that their number changed.",
    ),
    methods=_methods,
    citations=("feldt2010",),
    main_panels=("pairs",),
)


@panels.register
def _panels(result: CausalEntropy) -> list[Panel]:
    shown = [
        Panel(
            "pairs",
            "Lead-lag pairs over time",
            "The dark line counts pairs with a significant CED; the grey line is the same count "
            "in jittered spikes.",
            partial(_draw_count, result),
            wide=True,
        ),
        Panel(
            "leaders",
            "Who leads whom",
            "Red means that the row's unit leads the column's for much of the time, and blue that "
            "it follows.",
            partial(_draw_leaders, result),
        ),
        Panel(
            "strongest_pair",
            "The steadiest pair",
            "The entropy of the follower's delays after the leader lies below that of the reverse "
            "while the pair is locked.",
            partial(_draw_pair, result),
        ),
    ]
    if result.share:
        shown.append(
            Panel(
                "windows",
                "Early against late",
                "A rise that is also there with equal history does not come from histograms that "
                "are still filling.",
                partial(_draw_windows, result),
            )
        )
    shown += nested_panels(replace(result, members=None))
    return shown + [members_panel(panel) for panel in panels(result.members)[:2]]


@panels.register
def _test_panels(test: CausalEntropyTest) -> list[Panel]:
    def draw(axes: Axes) -> None:
        label, names = "Significant pairs, mean over time", ("shifted spikes", "data")
        draw_null(axes, test.shifted_counts, test.mean_count, names, xlabel=label, ylabel="Copies")

    how = (
        "Lead-lag pairs exceed chance if the line lies to the right of nearly all the grey; here "
        "pairs are judged against shifted spikes, so the count differs from that against jitter."
    )
    return [Panel("shifts", "The count against shifted spikes", how, draw)]


@panels.register
def _asymmetry_panels(result: WeightAsymmetry) -> list[Panel]:
    def draw(axes: Axes) -> None:
        width = 1.8 * result.asymmetry[0]
        axes.bar(result.asymmetry, result.n_pairs, width, color=CHANCE, label="all pairs")
        significant = result.n_significant_pairs
        axes.bar(result.asymmetry, significant, width, color=HIGHLIGHT, label="significant CED")
        axes.set(xlabel="Absolute difference of the two weights", ylabel="Pairs")
        legend_above(axes)

    how = "Compare the coloured part of each bar with its whole height, not with other bars."
    return [Panel("asymmetry", "Lead-lag pairs and synaptic asymmetry", how, draw)]


def _broken_at_gaps(result: CausalEntropy, values: FloatArray) -> tuple[FloatArray, FloatArray]:
    stretch = np.searchsorted(result.intervals["all"].merged().starts, result.times)
    gaps = np.flatnonzero(np.diff(stretch)) + 1
    if 4 * len(gaps) > len(values):  # so many breaks would leave no line
        gaps = gaps[:0]
    return np.insert(result.times, gaps, np.nan), np.insert(values.astype(float), gaps, np.nan)


def _draw_count(result: CausalEntropy, axes: Axes) -> None:
    for name, intervals in result.intervals.items():
        if name != "all":
            is_window = name in result.share
            axes.broken_barh(
                list(zip(intervals.starts, intervals.durations, strict=True)),
                (0.97, 0.03) if is_window else (0, 1),
                transform=axes.get_xaxis_transform(),
                facecolor=EPOCH_COLORS[name],
                alpha=1 if is_window else 0.15,
                label=name,
            )
    axes.plot(*_broken_at_gaps(result, result.n_chance_pairs), color=CHANCE, label="jittered")
    counts = result.n_significant_pairs.astype(float)
    axes.plot(*_broken_at_gaps(result, counts), ".-", ms=2, color=INK, label="data")
    axes.set_ylim(0, 1.12 * max(counts.max(), result.n_chance_pairs.max(), 1))
    axes.set(xlabel="Time (s)", ylabel=f"Significant pairs, of {result.n_pairs}")
    legend_above(axes, columns=7)


def _draw_leaders(result: CausalEntropy, axes: Axes) -> None:
    net = result.leads - result.leads.T
    draw_matrix(axes, net, result.unit_ids, "Share of time leading, less following")


def _draw_pair(result: CausalEntropy, axes: Axes) -> None:
    ids, size = result.unit_ids, len(result.unit_ids)
    net = result.leads - result.leads.T - 2 * np.eye(size)
    leader, follower = divmod(int(np.argmax(net)), size)
    for later, earlier, color in ((follower, leader, HIGHLIGHT), (leader, follower, CHANCE)):
        course = _broken_at_gaps(result, result.ce.values[:, later, earlier])
        axes.plot(*course, color=color, label=f"{ids[later]} after {ids[earlier]}")
    axes.set(xlabel="Time (s)", ylabel="Causal entropy (nat)")
    legend_above(axes)


def _draw_windows(result: CausalEntropy, axes: Axes) -> None:
    for place, name in enumerate(sorted(result.share)):
        shares = [100 * result.share[name], 100 * result.share_equal_history[name]]
        axes.bar(
            np.arange(2) + 0.4 * place - 0.2, shares, 0.38, color=EPOCH_COLORS[name], label=name
        )
    chance = 100 * result.n_chance_pairs.mean() / result.n_pairs
    axes.axhline(chance, color=INK, ls="--", lw=0.8, label="jittered")
    axes.set_xticks([0, 1], labels=["since the start", "equal"])
    axes.set(xlabel="History of the histograms", ylabel="Significant pairs (%)")
    legend_above(axes)
