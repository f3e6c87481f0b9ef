"""The verdict: its tests, and which cells each method names."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.verdict import Verdict
from cofire.report.style import CHANCE, HIGHLIGHT, INK, label_units
from cofire.results.display import p_text


def _methods(result: Verdict) -> str:
    alpha = result.parameters["alpha"]
    if result.assemblies is None:  # stored by the first release
        return (
            "An assembly was reported only if the test of Pot, and at least one of the tests of "
            f"coactivation and of reactivation, passed at {alpha:g}."
        )
    return (
        "The task counted as reactivated if the strength or a group rose, at a two-sided and "
        f"corrected p of {alpha:g}."
    )


SECTION = Section(
    title="Verdict",
    introduction="Whether the task is reactivated in sleep, and in which cells.",
    caveats=(
        "The verdict compares two sleeps of one animal. It shows that cells of the task fire "
        "together more afterwards, not that the task caused it.",
        "The p-value concerns the assembly, not each of its cells.",
    ),
    methods=_methods,
    citations=(),
)


@panels.register
def _verdict_panels(result: Verdict) -> list[Panel]:
    plots = []
    if len(result.test_names):
        reading = (
            "A bar that passes the dashed line is significant. Deeper sleep alone can pass these "
            "tests, so the verdict does not rest on them."
        )
        if result.assemblies is None:  # stored by the first release
            reading = "A bar that passes the dashed line is significant."
        plots.append(Panel("tests", "The papers' tests", reading, partial(_draw_tests, result)))
    if len(result.methods):
        reading = "Each row marks the cells that a method names; filled ones are in the verdict."
        plots.append(Panel("agreement", "Which cells", reading, partial(_draw_agreement, result)))
    return plots


def _draw_tests(result: Verdict, axes: Axes) -> None:
    alpha, p_values = result.parameters["alpha"], result.test_p_values
    colors = [HIGHLIGHT if p <= alpha else CHANCE for p in p_values]
    labels = [f"{name}\n{p_text(p)}" for name, p in zip(result.test_names, p_values, strict=True)]
    axes.barh(labels, 1 - p_values, left=p_values, height=0.5, color=colors)
    axes.axvline(alpha, color=INK, ls="--", lw=1)
    axes.set(xscale="log", xlim=(1, min(*p_values, alpha, 1e-3) / 2), ylim=(2.6, -0.6), xlabel="p")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.minorticks_off()


def _draw_agreement(result: Verdict, axes: Axes) -> None:
    groups = [result.group, *result.method_groups]
    named = np.concatenate(groups)
    ids = np.append(result.group, np.setdiff1d(named, result.group))
    size = min(70, 15_000 / len(ids) ** 2 + 4)
    for row, group in enumerate(groups):
        places = np.flatnonzero(np.isin(ids, group))
        faces = [HIGHLIGHT if place < len(result.group) else "white" for place in places]
        axes.scatter(places, np.full(len(places), row), size, faces or None, edgecolors=INK, lw=0.6)
        if not len(group):
            axes.text(-0.2, row, "none", va="center", color=CHANCE)
    axes.set_yticks(range(len(groups)), labels=["verdict", *result.methods])
    axes.set(xlim=(-0.6, len(ids) - 0.4), ylim=(len(groups) - 0.5, -0.5))
    if len(ids) <= 11:
        label_units(axes, ids, most=11)
    else:
        label_units(axes, ids, most=50)
        axes.tick_params("x", labelrotation=90, labelsize=5.5)
