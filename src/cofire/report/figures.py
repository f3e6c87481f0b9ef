"""Panels drawn on the user's axes, or into the bytes of a file."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cofire.analysis.section import Panel
from cofire.report.canvas import drawing, saved
from cofire.report.catalog import panels_of
from cofire.report.figure_one.groups import Row, as_analysed, candidates, shown_rows
from cofire.report.figure_one.tiles import group_panels
from cofire.report.figure_one.whole import MOST_GROUPS, plotted_groups
from cofire.report.layout import fit_margins
from cofire.report.style import PANEL_INCHES, WIDE_PANEL_INCHES
from cofire.results.base import Results
from cofire.runtime.errors import InputError, suggest
from cofire.spikes.recording import Recording

FIGURE_ONE = "figure_1"
PANEL_DPI = 130


def rendered(panel: Panel, format: str = "svg", dpi: int = PANEL_DPI) -> bytes:
    """The panel as a file. `dpi` applies to images and dense artists."""
    with panel_figure(panel) as figure:
        return saved(figure, format, dpi)


@contextmanager
def panel_figure(panel: Panel) -> Iterator[Figure]:
    with drawing():
        width, height = WIDE_PANEL_INCHES if panel.wide else PANEL_INCHES
        figure = Figure((width, height * panel.height))
        panel.draw(figure.add_subplot())
        fit_margins(figure)
        yield figure


def plot_names(result: object, *, recording: Recording | None = None) -> list[str]:
    """The names of the plots that `plot` can draw of this result, the most telling first.

    Parameters
    ----------
    result : Result, Results or Recording
        What would be drawn.
    recording : Recording, optional
        The recording that `Results` came from, as for `plot`.

    Returns
    -------
    list of str
        The values that `plot` takes as ``names``.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> "raster" in cofire.plot_names(recording)
    True
    """
    wholes = _whole_figures(result, recording)
    return [*wholes, *(panel.name for panel in _available(result, recording))]


def plot(
    result: object,
    names: str | Sequence[str] | None = None,
    *,
    ax: Any = None,
    recording: Recording | None = None,
) -> Figure:
    """Draw a result, a `Recording`, or the first plot of each analysis in `Results`.

    Given `Results` and their `recording`, it draws the report's Figure 1: the reactivation
    strength, and up to three assemblies or else the best candidate. ``"assembly_2"`` is then one
    group's part of that figure, and ``"assembly_2_events"`` one of its plots.

    Parameters
    ----------
    result : Result, Results or Recording
        What to draw.
    names : str or sequence of str, optional
        Which plots, from `plot_names`. By default all, or as many as there are axes in `ax`.
    ax : Axes or array of Axes, optional
        Matplotlib axes to draw on: one, or one for each plot. By default a new figure.
    recording : Recording, optional
        The recording that `Results` came from. Figure 1 shows its spikes.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or the one that holds `ax`.

    Examples
    --------
    >>> import cofire
    >>> from matplotlib.figure import Figure
    >>> recording = cofire.simulate_assembly(n_units=8, duration=100).recording
    >>> figure = cofire.plot(recording, "raster", ax=Figure().add_subplot())
    """
    wholes = _whole_figures(result, recording)
    if recording is not None and isinstance(result, Results):
        recording = as_analysed(recording, result)
    asked = [names] if isinstance(names, str) else list(names or ())
    if recording is not None and names is None and ax is None:
        asked = [FIGURE_ONE]
    if FIGURE_ONE in asked and not wholes:
        raise InputError(_why_no_figure_one(result, recording))
    if recording is not None and wholes.keys() & asked:
        if ax is not None or not wholes.keys() >= set(asked):
            raise InputError(
                f"{next(name for name in asked if name in wholes)} is a whole figure of several "
                "plots. Draw it on its own and without ax, or name its plots: see plot_names."
            )
        return plotted_groups(recording, [group for name in asked for group in wholes[name]])
    chosen = _available(result, recording)
    if names is not None:
        chosen = [_named(chosen, name, wholes) for name in asked]
    if not chosen:
        raise InputError(
            f"There is nothing to draw of this {type(result).__name__}. Give a result with values, "
            "or a Recording."
        )
    if ax is None:
        return _new_figure(chosen)
    given = [ax] if isinstance(ax, Axes) else list(np.ravel(ax))
    if not given or (names is not None and len(given) != len(chosen)):
        raise InputError(f"There are {len(given)} axes for {len(chosen)} plots. Give one for each.")
    for axes, panel in zip(given, chosen, strict=False):
        panel.draw(axes)
    return given[0].figure.figure


def _whole_figures(result: object, recording: Recording | None) -> dict[str, list[Row]]:
    """The groups in Figure 1, and each group as a figure of its own."""
    if recording is None:
        return {}
    if not isinstance(result, Results) or not isinstance(recording, Recording):
        raise InputError(
            "recording takes a Recording, and goes with the Results of a whole run, as in "
            "cofire.plot(cofire.read_results(path), recording=cofire.read_nwb(path))."
        )
    every, first = candidates(result), shown_rows(result, MOST_GROUPS)
    return {FIGURE_ONE: first, **{group.key: [group] for group in every}} if first else {}


def _why_no_figure_one(result: object, recording: Recording | None) -> str:
    if recording is None or not isinstance(result, Results):
        return "Figure 1 shows spikes. Call cofire.plot(results, recording=recording)."
    if "replayed_assemblies" in result.analyses:
        return "There is no Figure 1, since no group of cells stands out in the task."
    reason = result.skipped.get("replayed_assemblies", "it was not asked for.")
    return f"There is no Figure 1, since replayed_assemblies did not run: {reason}"


def _available(result: object, recording: Recording | None) -> list[Panel]:
    if not isinstance(result, Results):
        return panels_of(result)
    of_groups = [
        replace(panel, name=f"{group.key}_{panel.name}", title=f"{group.label}: {panel.title}")
        for group in candidates(result)
        if recording is not None
        for panel in group_panels(recording, group)
    ]
    firsts = [
        replace(panels[0], name=name) for name in result if (panels := panels_of(result[name]))
    ]
    return of_groups + firsts


def _named(available: list[Panel], name: str, others: Iterable[str]) -> Panel:
    by_name = {panel.name: panel for panel in available}
    if name not in by_name:
        raise InputError(f"There is no plot {name!r}. {suggest(name, [*others, *by_name])}")
    return by_name[name]


def _new_figure(chosen: list[Panel]) -> Figure:
    from matplotlib import pyplot

    rows: list[list[Panel]] = []
    for panel in chosen:
        if rows and len(rows[-1]) == 1 and not (panel.wide or rows[-1][0].wide):
            rows[-1].append(panel)
        else:
            rows.append([panel])
    columns = 2 if len(chosen) > 1 or chosen[0].wide else 1
    width, height = PANEL_INCHES
    heights = [max(panel.height for panel in row) for row in rows]
    with drawing():
        figure = pyplot.figure(
            figsize=(columns * width, sum(heights) * height), layout="constrained"
        )
        cells = figure.add_gridspec(len(rows), columns, height_ratios=heights)
        for index, row in enumerate(rows):
            for place, panel in enumerate(row):
                part = figure.add_subfigure(cells[index, :] if panel.wide else cells[index, place])
                part.suptitle(panel.title, fontsize="medium")
                panel.draw(part.add_subplot())
    return figure
