"""The report's section on dictionaries of population words."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, nested_panels, panels
from cofire.measures.dictionary.results import Dictionary
from cofire.measures.dictionary.word_statistics import EpochValues
from cofire.report.methods import exchange_methods, time_methods
from cofire.report.style import CHANCE, EPOCH_COLORS, HIGHLIGHT, INK, legend_above
from cofire.report.width_axis import width_axis
from cofire.report.word_panels import control_methods
from cofire.spikes.recording import EPOCHS


def _methods(result: Dictionary) -> str:
    sizes = ", ".join(f"{1000 * size:g}" for size in result.bin_sizes)
    test = exchange_methods("Convergence", result.test, " and against sign flips of the units")
    return (
        f"The binary patterns of {len(result.unit_ids)} units in bins of {sizes} ms were counted "
        "in each epoch, and their distributions compared by the Hellinger distance. Convergence "
        "was the task's distance to pre less its distance to post, over their sum, on the words "
        "seen in the task. The distance between the sleeps was compared with "
        f"{result.parameters['n_resamples']} pairs of sleeps drawn from their pooled words."
    ) + (time_methods(result.intervals) + test + control_methods(result))


SECTION = Section(
    title="Dictionaries",
    introduction=(
        "A word says which units fire in one bin, and a dictionary how often each word occurs. "
        "Did the dictionary of sleep change over the task, and did it move towards the task's?"
    ),
    caveats=(
        "A short sleep is a noisy sample, so convergence favours the longer one, most of all in "
        "wide bins. The corrected convergence takes equal lengths.",
        "Changes in single units' rates move a dictionary too. Only what the shuffled control "
        "leaves over concerns firing together.",
        "The resampled sleeps lie too close together where many words occur only once, or units "
        "burst and drift. Read them where shared words cover nearly all of the time.",
    ),
    methods=_methods,
    citations=("singh2019",),
    main_panels=("convergence", "test_corrected"),
)


@panels.register
def _panels(result: Dictionary) -> list[Panel]:
    gaps = ""
    if np.isnan(result.convergence).any():
        gaps = " A point is missing where a sleep has none of the task's words."
    return [
        Panel(
            "convergence",
            "Convergence",
            "Above zero, the task's words are nearer to post's than to pre's." + gaps,
            partial(_convergence, result),
        ),
        Panel(
            "distances",
            "Distance from the task to each sleep",
            "Identical dictionaries are 0 apart and disjoint ones 1; sampling alone raises the "
            "distance in wide bins." + gaps,
            partial(_distances, result),
        ),
        Panel(
            "sleep_distance",
            "Distance between the sleeps",
            "The sleeps differ where the data lie above the resampled sleeps, which share one "
            "dictionary (band: 2 SD).",
            partial(_sleep_distance, result),
        ),
        Panel(
            "shared_words",
            "Words that both sleeps have",
            "Where these words cover little of the time, the recording is too short for the bin "
            "size.",
            partial(_shared, result),
        ),
        Panel(
            "coactivity",
            "Bins with two or more active units",
            "Only these bins can show firing together.",
            partial(_shares, result, "coactivity_fraction", "Share of bins"),
        ),
        Panel(
            "binary_errors",
            "Ones that hide several spikes",
            "The larger this share, the more a binary word loses of the spike counts.",
            partial(_shares, result, "binary_error_fraction", "Share of ones"),
        ),
        *nested_panels(result),
    ]


def _convergence(result: Dictionary, axes: Axes) -> None:
    x = width_axis(axes, result.bin_sizes)
    axes.axhline(0, color=CHANCE, lw=0.8)
    axes.plot(x, result.convergence, "o-", color=INK, ms=4, label="task's words")
    axes.plot(x, result.all_words.convergence, "s--", color=CHANCE, ms=3, label="all words")
    axes.plot(x, result.coactive_words.convergence, "^:", color=HIGHLIGHT, ms=4, label="coactive")
    axes.set_ylabel("Convergence")
    legend_above(axes)


def _distances(result: Dictionary, axes: Axes) -> None:
    x = width_axis(axes, result.bin_sizes)
    for name, distances in (("pre", result.task_pre), ("post", result.task_post)):
        axes.plot(x, distances, "o-", color=EPOCH_COLORS[name], ms=4, label=f"task to {name}")
    axes.set(ylabel="Hellinger distance", ylim=(0, None))
    legend_above(axes)


def _sleep_distance(result: Dictionary, axes: Axes) -> None:
    x = width_axis(axes, result.bin_sizes)
    mean, spread = result.pre_post_resampled, 2 * result.pre_post_resampled_sd
    axes.plot(x, result.pre_post, "o-", color=INK, ms=4, label="data")
    axes.plot(x, mean, ".-", color=CHANCE, label="resampled")
    axes.fill_between(x, mean - spread, mean + spread, color=CHANCE, alpha=0.3, lw=0)
    axes.set(ylabel="Hellinger distance", ylim=(0, None))
    legend_above(axes)


def _by_epoch(axes: Axes, x: np.ndarray, values: EpochValues, style: str, suffix: str = "") -> None:
    for name in EPOCHS:
        color = EPOCH_COLORS[name]
        axes.plot(x, getattr(values, name), style, color=color, ms=3, lw=1, label=name + suffix)


def _shared(result: Dictionary, axes: Axes) -> None:
    x = width_axis(axes, result.bin_sizes)
    _by_epoch(axes, x, result.shared_time, "o-", ": time")
    _by_epoch(axes, x, result.shared_words, "x:", ": words")
    axes.set(ylabel="Share", ylim=(0, 1.03))
    legend_above(axes)


def _shares(result: Dictionary, field: str, label: str, axes: Axes) -> None:
    x = width_axis(axes, result.bin_sizes)
    _by_epoch(axes, x, getattr(result, field), "o-")
    axes.set(ylabel=label, ylim=(0, None))
    legend_above(axes)
