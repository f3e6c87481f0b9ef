"""More cohort figures of Singh et al. (2019) and Tavoni et al. (2017), where data exist."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cofire.analysis.section import Panel
from cofire.measures.cohort.statistics import Cohort, settled
from cofire.report import cohort_plots as plots
from cofire.report.style import (
    legend_above,
)
from cofire.spikes.recording import EPOCHS

_TERCILE_BIN_SIZES = {"D": 0.003, "E": 0.01, "F": 0.05}  # seconds, by the paper's panel
_POINTS = "Points are recordings, and lines medians."


class _Figure(NamedTuple):
    """`draw` takes the rows of `table` that have a `y`, then `y` and the axes."""

    source: str
    title: str
    caption: str
    table: str
    y: str
    label: str
    draw: Callable[[pd.DataFrame, str, Axes], object]


def paper_panels(cohort: Cohort) -> list[Panel]:
    tables = {**cohort.curves, "recordings": settled(cohort.recordings)}
    if "shuffled" in tables:
        tables["fractions"] = _fractions(tables["words"], tables["shuffled"])
    for name in ("fractions", "places", "density", "terciles"):
        # The paper shows these for its learning sessions.
        if name in tables and (learning := tables[name]["label"] == "learning").any():
            tables[name] = tables[name][learning]
    drawn = []
    for figure in _figures():
        table = tables.get(figure.table, pd.DataFrame())
        if figure.y in table and len(rows := table[np.isfinite(table[figure.y])]):
            only = " Learning recordings only." * bool(rows["label"].eq("learning").all())
            caption = f"{figure.caption}{only} After {figure.source}."
            draw = partial(_draw, figure, rows)
            drawn.append(Panel(figure.title.lower().replace(" ", "_"), figure.title, caption, draw))
    return drawn


def _draw(figure: _Figure, rows: pd.DataFrame, axes: Axes) -> None:
    figure.draw(rows, figure.y, axes)
    axes.set_ylabel(figure.label)
    if axes.get_legend_handles_labels()[0]:
        legend_above(axes)


def _figures() -> Iterator[_Figure]:
    for panel, *rest in (*_of_behavior(), *_of_sleeps(), *_of_places(), *_of_fractions()):
        yield _Figure(f"Singh et al., Figure {panel}", *rest)
    yield _Figure(
        "Tavoni et al., Figure 6C",
        "Auto-reactivation",
        "Each point is a recording's group in the later sleep.",
        "recordings",
        "ar_slow",
        "Slow part (0.5-1.5 s)",
        plots.draw_auto_reactivation,
    )
    scan = partial(plots.draw_lines, "threshold", "Threshold on the top eigenvector")
    for y, title, label in (
        ("size", "Group size by threshold", "Units in the group"),
        ("pot", "Group Pot by threshold", "Pot within the group"),
    ):
        yield _Figure(
            "Tavoni et al.'s scan of the threshold",
            title,
            "Each line is a recording. Where it is flat, the threshold does not matter.",
            "thresholds",
            y,
            label,
            scan,
        )
    yield _Figure(
        "Tavoni et al., who found 0.76 ± 0.26",
        "The eigenvector and leave-one-out Pot",
        "Each point is a recording's correlation, over units, between the eigenvector and the Pot "
        "that is lost without the unit.",
        "leave_one_out",
        "correlation",
        "Correlation",
        plots.draw_correlations,
    )


def _of_behavior() -> Iterator[tuple[Any, ...]]:
    around = partial(plots.draw_lines, "trial", "Trials since the learning trial")
    yield (
        "1D",
        "Reward around the learning trial",
        "Each line is a recording.",
        "learning",
        "reward",
        "Rewards since the learning trial",
        around,
    )
    yield (
        "1E",
        "Strategy around the learning trial",
        "Each line is the strategy that a recording followed most from its learning trial on.",
        "learning",
        "strategy",
        "Share of nearby trials",
        around,
    )
    yield (
        "1F",
        "Strategy in stable recordings",
        "Each line is a recording's dominant strategy.",
        "stable",
        "strategy",
        "Share of nearby trials",
        partial(plots.draw_lines, "trial", "Trial"),
    )


def _of_sleeps() -> Iterator[tuple[Any, ...]]:
    by_size = partial(plots.draw_by_width, "bin_size", "Bin size")
    for table, of, pair, sizes in (
        ("words", "sleeps", "3D-E", "3F"),
        ("shuffled", "shuffled sleeps", "5B-C", "5D"),
    ):
        yield (
            pair,
            f"Distance between the {of}",
            "Above the line, their words differ more than if both came from one dictionary.",
            table,
            "pre_post",
            "Distance",
            partial(plots.draw_against, "resampled", "Expected distance"),
        )
        yield (
            sizes,
            f"Change between the {of} by bin size",
            _POINTS,
            table,
            "change",
            "Distance less that expected",
            by_size,
        )
    yield (
        "5E-F",
        "Change in the data and in shuffles",
        "On the line, independent units account for all of the change between the sleeps.",
        "shuffled",
        "change",
        "Change in shuffles",
        partial(plots.draw_against, "data_change", "Change in the data"),
    )
    for prefix, words, left, gained in (
        ("", "all words", "5G", "6B"),
        ("coactive_", "coactive words", "5I", "6C"),
    ):
        yield (
            left,
            f"Change that shuffles miss in {words}",
            f"{_POINTS} Only clear changes are shown.",
            "shuffled",
            f"{prefix}unexplained",
            "Share of the data's change",
            by_size,
        )
        yield (
            gained,
            f"Convergence beyond shuffles in {words}",
            _POINTS,
            "shuffled",
            f"{prefix}convergence",
            "Data less shuffles",
            by_size,
        )
    yield (
        "6D",
        "Convergence beyond jitter in coactive words",
        _POINTS,
        "jittered",
        "coactive_convergence",
        "Data less jittered spikes",
        partial(plots.draw_by_width, "jitter", "SD of the jitter"),
    )


def _of_places() -> Iterator[tuple[Any, ...]]:
    each = "Each point is a word of the task, at the finest bin size."
    yield (
        "7A",
        "Spread of the words on the maze",
        each,
        "places",
        "spread",
        "Interquartile range",
        plots.draw_words,
    )
    yield (
        "7B",
        "Where the words occur",
        "Each line is a bin size.",
        "density",
        "data",
        "Density of median positions",
        plots.draw_density,
    )
    yield (
        "7C",
        "Closeness of the words to each sleep",
        each,
        "places",
        "closeness",
        "Closeness (pre -1, post 1)",
        plots.draw_words,
    )
    for panel, size in _TERCILE_BIN_SIZES.items():
        yield (
            f"7{panel}",
            f"Closeness by maze segment near {1000 * size:g} ms",
            "Bars are 99% Jeffreys intervals, which take the pooled words as independent.",
            "terciles",
            "count",
            "Share of the segment's words",
            partial(plots.draw_terciles, size),
        )


def _of_fractions() -> Iterator[tuple[Any, ...]]:
    caption = "Lines are medians over the recordings."
    for name, title, panels in (
        ("binary_error", "Ones that hide several spikes", ("8A-B", "8C", "8D")),
        ("coactivity", "Words with several active units", ("5H and 8E-F", "8G", "8H")),
    ):
        yield (
            panels[0],
            title,
            f"{caption} Dashed ones are of shuffles.",
            "fractions",
            name,
            "Share",
            plots.draw_epochs,
        )
        yield (
            panels[1],
            f"{title} beyond shuffles",
            caption,
            "fractions",
            f"{name}_excess",
            "Data less shuffles",
            plots.draw_epochs,
        )
        yield (
            panels[2],
            f"{title} that shuffles miss",
            caption,
            "fractions",
            f"{name}_missed",
            "Share of the data's value",
            plots.draw_epochs,
        )


def _fractions(words: pd.DataFrame, shuffled: pd.DataFrame) -> pd.DataFrame:
    """A row for each recording, bin size and epoch, with the data beside the shuffles."""
    both = words.merge(shuffled, on=["recording", "run", "bin_size"], suffixes=("", "_shuffled"))
    parts = []
    for epoch in EPOCHS:
        columns: dict[str, Any] = {"epoch": epoch}
        for name in ("binary_error", "coactivity"):
            data, control = both[f"{name}_{epoch}"], both[f"{name}_{epoch}_shuffled"]
            columns |= {name: data, f"{name}_shuffled": control, f"{name}_excess": data - control}
            columns[f"{name}_missed"] = 1 - control / data
        parts.append(both[["bin_size", "label"]].assign(**columns))
    return pd.concat(parts, ignore_index=True)
