"""The report's section on principal components and their replay."""

from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, nested_panels, panels
from cofire.measures.reactivation.replay import RASTER_SECONDS
from cofire.measures.reactivation.results import Reactivation
from cofire.report.epoch_axes import draw_courses, lay_out, without_gaps
from cofire.report.methods import exchange_methods, time_methods
from cofire.report.pattern_panels import draw_weights, pattern_methods
from cofire.report.style import (
    CHANCE,
    EPOCH_COLORS,
    HIGHLIGHT,
    INK,
    draw_matrix,
    label_units,
    legend_above,
)
from cofire.spikes.recording import SLEEPS

_MOST_COMPONENTS = 3


def _methods(result: Reactivation) -> str:
    options = result.parameters
    test = exchange_methods("Its rise from pre to post", result.test)
    return (
        f"Spike counts in {1000 * options['bin_size']:g} ms bins were z-scored within each epoch, "
        "and the principal components of the template epoch's correlation matrix were compared "
        "with the Marchenko-Pastur bound. A component counted as significant if, after a "
        f"{options['drift_window']:g} s running mean was removed from each unit, its eigenvalue "
        f"beat the top eigenvalues of {options['n_surrogates']} circularly shifted copies at level "
        f"{options['alpha']:g}. Replay in a bin was half the sum, over distinct units, of their "
        "z-scores' product times their template correlation."
    ) + (time_methods(result.intervals) + test + pattern_methods(result))


SECTION = Section(
    title="Reactivation",
    introduction=(
        "Which units rise and fall together during the task, and do they do so in sleep? The "
        "task's pair correlations are a template, against which every bin of sleep is scored."
    ),
    caveats=(
        "Bursts and drift alone exceed the Marchenko-Pastur bound. Count the components that beat "
        "circular shifts instead.",
        "Correlations that exist in every state give replay before the task too. Only the "
        "difference between post and pre can speak of the task, and a deeper later sleep makes "
        "one without any learning.",
        "A component says that units covary, not why: a shared response to position, reward or "
        "sleep's up states makes one too.",
    ),
    methods=_methods,
    citations=("peyrache2009", "cocco_tutorial"),
    main_panels=("components", "test_blocks"),
)


@panels.register
def _panels(result: Reactivation) -> list[Panel]:
    shown = [
        Panel(
            "spectrum",
            "Eigenvalues against chance",
            "Drift-free eigenvalues above the dashed line are significant; the grey band is where "
            "those of independent bins would lie.",
            partial(_spectrum, result),
        ),
        Panel(
            "components",
            "Members of the leading components",
            "A dot marks each unit whose weight passes the membership threshold, in either sign"
            + ("." if any(map(len, result.members)) else "; here none does."),
            partial(_components, result),
        ),
    ]
    if result.total_replay:
        shown.append(
            Panel(
                "total_replay",
                "Total replay",
                "A taller bar after the task means that post's pair correlations match the "
                "task's better than pre's do.",
                partial(_total_replay, result),
            )
        )
    shown += [
        Panel(
            "correlations",
            "The template's correlations",
            "Red pairs fire in the same bins, and blue pairs avoid each other.",
            partial(_correlations, result),
        ),
        Panel(
            "replay",
            "Replay over time",
            "Peaks are bins whose activity matches the template; gaps between bouts are cut out.",
            partial(draw_courses, courses=result.replay, label="R(t)"),
            wide=True,
        ),
    ]
    n_leading = len(shown)
    n_courses = result.component_replay[result.template].values.shape[1]
    shown += [
        Panel(
            f"component_{k + 1}",
            f"Replay of component {k + 1}",
            "Peaks are bins in which this component's members fire together.",
            partial(draw_courses, courses=result.component_replay, label=f"R{k + 1}(t)", column=k),
            wide=True,
            repeat=k > 0,
        )
        for k in range(min(n_courses, _MOST_COMPONENTS))
    ]
    shown += [
        Panel(
            f"trajectories_{first + 1}_{second + 1}",
            f"Activity on components {first + 1} and {second + 1}",
            "Each line follows one epoch bin by bin; a sleep's excursions along the task's "
            "directions are reactivations.",
            partial(_trajectories, result, first, second),
            repeat=second > 1,
        )
        for first, second in combinations(
            range(result.trajectories[result.template].values.shape[1]), 2
        )
    ]
    shown += [
        Panel(
            "density",
            "The spectrum and the Marchenko-Pastur law",
            "With each unit's bins permuted, the eigenvalues should follow the curve.",
            partial(_density, result),
        ),
        Panel(
            "raster",
            f"The first {RASTER_SECONDS:g} s of each epoch",
            "Each tick is a spike, and each row a unit.",
            partial(_raster, result),
            wide=True,
        ),
    ]
    nested = nested_panels(result)
    return shown[:n_leading] + nested + shown[n_leading:]


def _spectrum(result: Reactivation, axes: Axes) -> None:
    ranks = np.arange(1, len(result.eigenvalues) + 1)
    size = 4 if len(ranks) < 60 else 2
    bounds = result.marchenko_pastur
    axes.axhspan(bounds["lower"], bounds["upper"], color="0.9", label="Marchenko-Pastur")
    axes.plot(ranks, result.shuffled_eigenvalues, color=CHANCE, lw=1, label="bins permuted")
    axes.plot(ranks, result.eigenvalues, "o", color=INK, ms=size, label="data")
    axes.plot(ranks, result.drift_free_eigenvalues, "x", c=HIGHLIGHT, ms=size, label="drift-free")
    axes.axhline(result.shift_threshold, color=HIGHLIGHT, ls="--", lw=1, label="shift threshold")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Rank", ylabel="Eigenvalue")
    legend_above(axes)


def _density(result: Reactivation, axes: Axes) -> None:
    lower, upper = (result.marchenko_pastur[side] for side in ("lower", "upper"))
    both = np.concatenate([result.eigenvalues, result.shuffled_eigenvalues, [lower, upper]])
    n_bars = int(np.clip(6 * np.ptp(both) / (upper - lower), 10, 80))
    edges = np.histogram_bin_edges(both, n_bars).tolist()
    axes.hist(result.shuffled_eigenvalues, edges, density=True, color="0.8", label="bins permuted")
    axes.hist(result.eigenvalues, edges, density=True, histtype="step", color=INK, label="data")
    ratio = len(result.unit_ids) / result.n_bins[result.template]
    x = np.linspace(lower, upper, 200)[1:-1]
    law = np.sqrt((upper - x) * (x - lower)) / (2 * np.pi * ratio * x)
    axes.plot(x, law, color=HIGHLIGHT, label="Marchenko-Pastur")
    axes.set(xlabel="Eigenvalue", ylabel="Density")
    legend_above(axes)


def _components(result: Reactivation, axes: Axes) -> None:
    draw_weights(axes, result.components, result.members, result.unit_ids, "Component")


def _total_replay(result: Reactivation, axes: Axes) -> None:
    totals = result.total_replay or {}
    for place, name in enumerate(SLEEPS):
        if name in totals and name in result.replay:
            axes.bar_label(axes.bar(place, totals[name], 0.6, color=EPOCH_COLORS[name]), fmt="%.3g")
        else:
            axes.text(place, 0, "not analysed", ha="center", va="bottom", color=INK)
    axes.set_xticks(range(len(SLEEPS)), SLEEPS)
    axes.set_xlim(-0.5, len(SLEEPS) - 0.5)
    axes.axhline(0, color=INK, lw=0.8)
    axes.margins(y=0.12)
    axes.set(xlabel="Sleep", ylabel="Total replay")


def _correlations(result: Reactivation, axes: Axes) -> None:
    matrix = result.correlation_template
    draw_matrix(axes, matrix - np.diag(np.diag(matrix)), result.unit_ids, "Correlation")


def _trajectories(result: Reactivation, first: int, second: int, axes: Axes) -> None:
    # The template lies under the sleeps, which are what is compared.
    for name in sorted(result.trajectories, key=lambda name: name != result.template):
        values = result.trajectories[name].values
        x, y = values[:, first], values[:, second]
        color = EPOCH_COLORS[name]
        axes.plot(x, y, color=color, lw=0.4, alpha=0.55, rasterized=True)
        axes.plot([], [], color=color, label=name)
    axes.set(xlabel=f"Component {first + 1} (z)", ylabel=f"Component {second + 1} (z)")
    legend_above(axes)


def _raster(result: Reactivation, axes: Axes) -> None:
    order = np.argsort(result.unit_ids)
    rows = order[np.searchsorted(result.unit_ids[order], result.raster_unit_ids)]
    lengths = {k: min(period.duration, RASTER_SECONDS) for k, period in result.intervals.items()}
    height = np.clip(130 / len(order), 1.5, 10)
    for name, offset in lay_out(axes, lengths).items():
        in_epoch = np.asarray(result.raster_epochs) == name
        x = offset + without_gaps(result.raster_times[in_epoch], result.intervals[name])
        color = EPOCH_COLORS[name]
        axes.plot(x, rows[in_epoch], "|", ms=height, mew=0.9, color=color, rasterized=True)
        axes.plot([], [], color=color, label=name)
    axes.set_ylim(-0.6, len(order) - 0.4)
    label_units(axes, result.unit_ids, "y", most=11)
    legend_above(axes)
