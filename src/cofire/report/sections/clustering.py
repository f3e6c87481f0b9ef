"""Figures of functional clustering."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from cofire.analysis.section import Panel, Section, nested_panels, panels
from cofire.measures.clustering.clusters import Clustering, FunctionalClusters
from cofire.measures.clustering.significance import ClusteringTest
from cofire.report.style import CATEGORY_COLORS, CHANCE, EPOCH_COLORS, draw_null, legend_above
from cofire.report.subsets import members_panel, subset_methods
from cofire.report.ticks import fix_ticks

_MOST_LABELS = 100


def _methods(result: Clustering) -> str:
    used = result.parameters
    text = (
        "In an early and a late window, spike trains were merged in order of the scaled "
        f"significance of their average minimum distance, against {used['n_surrogates']} "
        f"surrogates jittered uniformly in a window of {used['jitter_window']:g} s."
    ) + subset_methods(len(result.unit_ids), result.n_available_units)
    if (test := result.early.test or result.late.test) is None:
        return text
    used = test.parameters
    return (
        f"{text} To allow for the choice of the best pair, each pair was also compared with the "
        f"best pair of {used['n_shifts']} copies in which each unit was circularly shifted within "
        f"blocks of {used['block_duration']:g} s, at a level of {used['alpha']:g} per window."
    )


SECTION = Section(
    title="Functional clustering",
    introduction=(
        "Spike trains that fire closer in time than chance are merged step by step. Comparing "
        "early and late exploration shows whether the groups have tightened."
    ),
    caveats=(
        "The paper's rule tests the best of many pairs as if it were the only one, so it finds "
        "clusters in noise. Rely on those that pass against shifted spikes.",
        "Units that follow the same behaviour, such as cells with one place field, cluster too.",
        "The area change has no test, and is near -1 or 1 whenever one area is near 0.",
    ),
    methods=_methods,
    citations=("feldt2010",),
    main_panels=("steps", "late_test_shifts"),
)


@panels.register
def _panels(result: Clustering) -> list[Panel]:
    windows = {"early": result.early, "late": result.late}
    shown = [_steps_panel(windows)]
    for name, window in windows.items():
        shown += [
            replace(p, name=f"{name}_{p.name}", title=f"{p.title}, {name}")
            for p in _window_panels(window)
            if p.name != "steps"
        ]
    trees = (panel for panel in panels(result.members) if panel.name.endswith("dendrogram"))
    return shown + list(map(members_panel, trees))


@panels.register
def _window_panels(window: FunctionalClusters) -> list[Panel]:
    how = "Merges below the dashed line make the paper's clusters, which noise gives too. "
    if window.significant_clusters is None:
        how += "They were not tested."
    elif window.significant_clusters:
        how += "Units of one colour and mark are a cluster that passes the test, as in the finding."
    else:
        how += "No cluster passes the test, so none is coloured."
    tree = Panel("dendrogram", "Order of merging", how, partial(_draw_tree, window), wide=True)
    return [tree, _steps_panel({"all": window}), *nested_panels(window)]


@panels.register
def _test_panels(test: ClusteringTest) -> list[Panel]:
    def draw(axes: Axes) -> None:
        label, names = "Scaled significance of the best pair", ("shifted spikes", "data")
        draw_null(axes, test.shifted_best, test.best, names, xlabel=label, ylabel="Copies")

    how = (
        "The window has a cluster if the line lies to the right of nearly all the grey; the scale "
        "comes from shifted spikes, so it differs from that of the merges."
    )
    return [Panel("shifts", "The best pair against shifted spikes", how, draw)]


def _steps_panel(windows: Mapping[str, FunctionalClusters]) -> Panel:
    def draw(axes: Axes) -> None:
        for name, window in windows.items():
            steps, color = window.linkage[:, 2], EPOCH_COLORS[name]
            axes.plot(steps, window.significance, ".-", ms=4, color=color, label=name)
            counted = steps <= window.n_significant_steps
            axes.bar(steps[counted], window.significance[counted] - 1, 1, 1, fc=color, alpha=0.25)
        axes.axhline(1, color=CHANCE, ls="--", lw=0.8, label="paper's cut-off")
        bottom, top = axes.get_ylim()
        if bottom < -max(top, 3):
            highest = max(np.nanmax(tree.significance, initial=1) for tree in windows.values())
            axes.set_ylim(-max(highest, 3), 1.1 * highest)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set(xlabel="Merging step", ylabel="Scaled significance")
        legend_above(axes)

    how = (
        "The shaded area is the paper's measure of how tightly groups fire together. Noise passes "
        "its cut-off too, so the finding counts only clusters that beat shifted spikes. Merges far "
        "below the cut-off may leave the plot."
    )
    return Panel("steps", "Each merge, by the paper's rule", how, draw)


def _draw_tree(window: FunctionalClusters, axes: Axes) -> None:
    from scipy.cluster.hierarchy import leaves_list

    order = leaves_list(window.linkage)
    ids, size = window.unit_ids[order], len(order)
    nodes = [(float(place), 0.0) for place in np.argsort(order)]
    links = []
    for first, second, step, _ in window.linkage:
        left, right = nodes[int(first)], nodes[int(second)]
        links.append([left, (left[0], step), (right[0], step), right])
        nodes.append(((left[0] + right[0]) / 2, step))
    colors = [CHANCE if k < window.n_significant_steps else "#d9d9d9" for k in range(size - 1)]
    axes.add_collection(LineCollection(links, colors=colors, linewidths=1))
    cut_off = window.n_significant_steps + 0.5
    axes.axhline(cut_off, color=CHANCE, ls="--", lw=0.8, label="paper's cut-off")
    styles = zip(cycle(CATEGORY_COLORS), cycle("os^Dv"))
    for k, (cluster, (color, marker)) in enumerate(
        zip(window.significant_clusters or (), styles, strict=False)
    ):
        x, label = np.flatnonzero(np.isin(ids, cluster)), None if k else "passes the test"
        axes.plot(x, 0 * x, marker, ms=6, color=color, clip_on=False, zorder=3, label=label)
    shown = np.arange(0, size, -(-size // _MOST_LABELS))
    fix_ticks(axes.xaxis, shown, [str(unit) for unit in ids[shown]])
    if size > 30:
        axes.tick_params("x", labelrotation=90, labelsize=5.5)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlim=(-1, size), ylim=(0, size), xlabel="Unit id", ylabel="Merging step")
    legend_above(axes)
