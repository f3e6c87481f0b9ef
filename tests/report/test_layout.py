import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from cofire.analysis.section import Panel
from cofire.report.figures import rendered
from cofire.report.layout import fit_margins
from cofire.report.style import PANEL_INCHES, draw_matrix, legend_above


def lines(axes):
    for k in range(5):
        axes.plot([0, 1000], [-0.0175 * k, 0.15], label=f"a long label {k}")
    axes.set(xlabel="x", ylabel="y")
    legend_above(axes)


def matrix(axes):
    draw_matrix(axes, -0.003 * np.eye(300), np.arange(100_000, 100_300), "J")


def turned(axes):
    axes.bar(["a long name", "b"], [1, 2])
    axes.tick_params("x", labelrotation=90)
    axes.set(xlabel="x", ylabel="two\nlines")


@pytest.mark.parametrize("draw", [lines, matrix, turned])
def test_nothing_is_clipped_and_labels_clear_the_ticks(draw):
    figure = Figure(PANEL_INCHES)
    draw(figure.add_subplot())
    fit_margins(figure)
    figure.draw_without_rendering()
    for axes in figure.axes:
        assert all(figure.bbox.contains(*corner) for corner in axes.get_tightbbox().corners())
        if legend := axes.get_legend():
            assert not legend.get_window_extent().overlaps(axes.bbox)
        for axis in (axes.xaxis, axes.yaxis):
            label = axis.label.get_window_extent()
            assert not any(label.overlaps(t.get_window_extent()) for t in axis.get_ticklabels())


def test_rendering_ignores_and_keeps_the_users_layout_settings():
    panel = Panel("lines", "", "", lines)
    plain = rendered(panel)
    with matplotlib.rc_context({"figure.constrained_layout.use": True, "font.size": 20}):
        before = dict(matplotlib.rcParams.copy().find_all("^(?!backend)"))
        assert rendered(panel) == plain
        assert dict(matplotlib.rcParams.find_all("^(?!backend)")) == before
