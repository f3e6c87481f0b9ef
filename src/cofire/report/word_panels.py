"""Figures of the dictionary's controls, of interspike intervals, and of words on the maze."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, panels
from cofire.measures.dictionary.isi_change import IsiChange
from cofire.measures.dictionary.results import (
    SEGMENTS,
    TERCILES,
    Dictionary,
    DictionaryControl,
    WordLocations,
    WordProbabilities,
)
from cofire.measures.dictionary.y_maze import YMaze
from cofire.report.style import (
    CATEGORY_COLORS,
    CHANCE,
    EPOCH_COLORS,
    HIGHLIGHT,
    INK,
    draw_identity,
    label_units,
    legend_above,
    log_ticks,
)
from cofire.report.width_axis import width_axis
from cofire.spikes.recording import SLEEPS

_SEGMENT_COLORS = dict(zip(SEGMENTS, CATEGORY_COLORS, strict=True))
_POSITION = "Position (0 start, 1 goal)"


def control_methods(result: Dictionary) -> str:
    """The sentences on those steps that ran."""
    text = ""
    if shuffled := result.shuffled:
        text += (
            f" Independent units were modelled by {shuffled.parameters['n_surrogates']} shuffles "
            "of each unit's interspike intervals within each trial or bout."
        )
    if jittered := result.jittered:
        options = jittered.parameters
        widths = ", ".join(f"{1000 * width:g}" for width in np.atleast_1d(options["jitters"]))
        text += (
            f" Precise timing was removed by Gaussian jitter (SD {widths} ms, "
            f"{options['n_surrogates']} draws each, {1000 * options['bin_size']:g} ms bins)."
        )
    if result.locations:
        text += " Each word of the task was located at its median position on the linearised maze."
    return text


@panels.register
def _probability_panels(result: WordProbabilities) -> list[Panel]:
    return [
        Panel(
            f"{first}_{second}",
            f"Each {1000 * result.bin_size:g} ms word in {first} and in {second}",
            "A word on the diagonal is as probable in both. Words that one epoch lacks stand at 0, "
            "and a larger dot stands for more words.",
            partial(_probabilities, result, first, second),
        )
        for first, second in (SLEEPS, ("task", "pre"), ("task", "post"))
    ]


def _probabilities(result: WordProbabilities, first: str, second: str, axes: Axes) -> None:
    both = np.array([getattr(result, first), getattr(result, second)])
    heard = both.any(axis=0)
    points, rows = np.unique(both[:, heard], axis=1, return_inverse=True)
    areas = 5 + 3 * np.log(np.bincount(rows.ravel(), result.n_words[heard]))
    least = 10 ** np.floor(np.log10(points[points > 0].min()))
    # A logarithmic axis has no zero, so the absent words get a tick of their own below the rest.
    zero, ticks = least / 10, np.geomspace(1, least, 1 - round(np.log10(least)))[::2]
    x, y = np.maximum(points, zero)
    axes.scatter(x, y, areas, INK, alpha=0.45, lw=0, rasterized=True)
    axes.set(xscale="log", yscale="log", xlim=(zero / 2, 2), ylim=(zero / 2, 2))
    for axis in (axes.xaxis, axes.yaxis):
        log_ticks(axis)
        axis.set_ticks([*ticks, zero], [*map(axis.get_major_formatter(), ticks), "0"])
    draw_identity(axes)
    axes.set(xlabel=f"Probability in {first}", ylabel=f"Probability in {second}")


@panels.register
def _control_panels(result: DictionaryControl) -> list[Panel]:
    name, keeps = ("shuffled", "single units' rates and intervals")
    if result.jitters is not None:
        name, keeps = ("jittered", "rates that vary more slowly than the jitter")
    return [
        Panel(
            "change",
            f"Sleep change, against {name} spikes",
            f"Where the data lie in the band (2 SD) of the {name} spikes, {keeps} explain the "
            "change.",
            partial(_against_control, result, name, False),
        ),
        Panel(
            "convergence",
            f"Convergence, against {name} spikes",
            f"Where the data lie in the band (2 SD) of the {name} spikes, {keeps} and the lengths "
            "of the sleeps explain the convergence.",
            partial(_against_control, result, name, True),
        ),
    ]


def _against_control(result: DictionaryControl, name: str, converging: bool, axes: Axes) -> None:
    if result.jitters is None:
        x = width_axis(axes, result.bin_sizes)
    else:
        x = width_axis(axes, result.jitters, "SD of the jitter")
    main = ("task's words", result.task_words) if converging else ("all words", result.all_words)
    for (words, control), color in ((main, INK), (("coactive", result.coactive_words), HIGHLIGHT)):
        data, mean, spread = control.data_change, control.change, 2 * control.pre_post_sd
        if converging:
            mean, spread = control.convergence, 2 * control.convergence_sd
            data = mean + control.convergence_difference
        axes.plot(x, data, "o-", color=color, ms=4, lw=1, label=f"{words}: data")
        axes.plot(x, mean, "--", color=color, lw=1, label=f"{words}: {name}")
        axes.fill_between(x, mean - spread, mean + spread, color=color, alpha=0.18, lw=0)
    axes.axhline(0, color=CHANCE, lw=0.8)
    axes.set_ylabel("Convergence" if converging else "Distance beyond sampling")
    legend_above(axes, columns=2)


@panels.register
def _isi_panels(result: IsiChange) -> list[Panel]:
    if not (result.n_pre + result.n_post).any():
        return []
    caption = (
        "Units are ranked by the change in their median interval (dot); thick lines span the "
        "quartiles and thin ones 95%."
    )
    title = "Interspike intervals in the two sleeps"
    return [Panel("quantiles", title, caption, partial(_intervals, result), wide=True)]


def _intervals(result: IsiChange, axes: Axes) -> None:
    order = np.argsort(result.median_change, kind="stable")
    thick = np.clip(130 / len(order), 0.6, 5)
    for name, offset in zip(SLEEPS, (-0.18, 0.18), strict=True):
        x, color = np.arange(len(order)) + offset, EPOCH_COLORS[name]
        quantiles = getattr(result, name)[order].T
        lowest, low, median, high, highest = np.where(quantiles > 0, quantiles, np.nan)
        axes.vlines(
            x, lowest, highest, color=color, lw=thick / 5, alpha=0.6, rasterized=len(x) > 100
        )
        axes.vlines(x, low, high, color=color, lw=thick, label=name, rasterized=len(x) > 100)
        axes.plot(x, median, ".", color=INK, ms=thick)
    axes.set(yscale="log", ylabel="Interval (s)", xlim=(-0.7, len(order) - 0.3))
    log_ticks(axes.yaxis)
    label_units(axes, result.unit_ids[order], most=30)
    legend_above(axes)


@panels.register
def _maze_panels(result: YMaze) -> list[Panel]:
    return [
        Panel(
            "arms",
            "The maze, as fitted to the trials",
            "The black arms should run through the paths, which are coloured by linear position.",
            partial(_arms, result),
        ),
        Panel(
            "trials",
            "Linear position in each trial",
            "Each line should rise to 1, passing the junction at 0.5.",
            partial(_runs, result),
        ),
    ]


def _arms(result: YMaze, axes: Axes) -> None:
    x, y = result.path.values.T
    dots = axes.scatter(x, y, 3, result.position.values, vmin=0, vmax=1, lw=0, rasterized=True)
    for end in (result.start, *result.goals):
        axes.plot(*np.column_stack([result.junction, end]), "o-", color=INK, lw=1, ms=3)
    axes.figure.colorbar(dots, ax=axes, label=_POSITION)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (as tracked)", ylabel="y (as tracked)")


def _runs(result: YMaze, axes: Axes) -> None:
    trials, course = result.intervals["task"], result.position
    trial = trials.index(course.times)
    breaks = np.flatnonzero(np.diff(trial)) + 1
    since = np.insert(course.times - trials.starts[trial], breaks, np.nan)
    axes.plot(since, np.insert(course.values, breaks, np.nan), c=EPOCH_COLORS["task"], lw=0.7)
    axes.axhline(0.5, color=CHANCE, lw=0.8, ls=":")
    axes.set(xlabel="Time in the trial (s)", ylabel=_POSITION, ylim=(-0.02, 1.02))


@panels.register
def _location_panels(result: WordLocations) -> list[Panel]:
    finest = f"{1000 * result.bin_sizes[0]:g} ms"
    level = f"{100 * result.parameters['confidence']:g}%"
    return [
        Panel(
            "density",
            "Where words occur",
            "Peaks that shuffled spikes (dashed) share come from where the animal spends its time.",
            partial(_density, result),
        ),
        Panel(
            "spread",
            f"Location and spread of each {finest} word",
            "A frequent word (large dot) with a small spread is tied to one place.",
            partial(_spread, result),
        ),
        Panel(
            "closeness",
            f"Closeness of each {finest} word to the sleeps",
            "A word on the right is about as probable in post as in the task, and one on the "
            "left as in pre.",
            partial(_closeness, result),
        ),
        *(
            Panel(
                f"terciles_{row + 1}",
                f"Closeness by maze segment, at {1000 * size:g} ms",
                f"A segment's words carry over into sleep if more are closer to post than to pre "
                f"(bars: {level}) and than in shuffled spikes (crosses).",
                partial(_terciles, result, size),
            )
            for row, size in enumerate(result.bin_sizes)
        ),
    ]


def _density(result: WordLocations, axes: Axes) -> None:
    from matplotlib import colormaps

    colors = colormaps["RdPu"](np.linspace(1, 0.4, len(result.bin_sizes)))
    for k, (size, color) in enumerate(zip(result.bin_sizes, colors, strict=True)):
        axes.plot(result.positions, result.density[:, k], color=color, label=f"{1000 * size:g} ms")
        axes.plot(result.positions, result.shuffled_density[:, k], "--", color=color, lw=0.9)
    axes.set(xlabel="Median position (0 start, 1 goal)", ylabel="Density", ylim=(0, None))
    legend_above(axes, columns=4)


def _word_dots(result: WordLocations, axes: Axes, x: np.ndarray, label: str) -> None:
    of_size = result.word_bin_size == result.bin_sizes[0]
    areas = 4 + 4 * np.log(result.word_count[of_size])
    axes.scatter(x[of_size], result.median[of_size], areas, INK, alpha=0.45, lw=0, rasterized=True)
    axes.set(xlabel=label, ylabel="Median position", ylim=(-0.02, 1.02))


def _spread(result: WordLocations, axes: Axes) -> None:
    spread = result.upper_quartile - result.lower_quartile
    _word_dots(result, axes, spread, "Interquartile range of position")


def _closeness(result: WordLocations, axes: Axes) -> None:
    for name, color in _SEGMENT_COLORS.items():
        low, high = result.parameters[name]
        axes.axhspan(low, high, color=color, alpha=0.2, lw=0, label=name.replace("_", " "))
    for side in (-1, 1):
        axes.axvline(side * result.parameters["closeness_threshold"], color=CHANCE, lw=0.8)
    _word_dots(result, axes, result.closeness, "Closeness (-1 pre, 1 post)")
    axes.set_xlim(-1.05, 1.05)
    legend_above(axes)


def _terciles(result: WordLocations, size: float, axes: Axes) -> None:
    for k, (name, color) in enumerate(_SEGMENT_COLORS.items()):
        rows = (result.tercile_bin_size == size) & (np.asarray(result.segment) == name)
        x = np.arange(len(TERCILES)) + 0.25 * (k - 1)
        label = f"{name.replace('_', ' ')} ({result.count[rows].sum()})"
        axes.vlines(x, result.share_low[rows], result.share_high[rows], color=color)
        axes.plot(x, result.share[rows], "o", color=color, ms=5, label=label)
        axes.plot(x + 0.08, result.shuffled_share[rows], "x", color=INK, ms=4, mew=0.8)
    axes.set_xticks(range(len(TERCILES)), ["closer to pre", "equidistant", "closer to post"])
    axes.set(ylabel="Share of the segment's words", ylim=(-0.04, 1.04), xlim=(-0.5, 2.5))
    legend_above(axes, handletextpad=0.1)
