"""The plots of the calibrated tests, which their analyses' sections show."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, panels
from cofire.measures.coactivation.results import CoactivationTest
from cofire.measures.couplings.results import BlockErrors, PotentiationTest
from cofire.measures.depth.results import with_depth
from cofire.measures.dictionary.results import ConvergenceTest
from cofire.measures.reactivation.results import ReactivationTest
from cofire.report.style import CHANCE, EPOCH_COLORS, HIGHLIGHT, INK, draw_null, legend_above
from cofire.report.width_axis import width_axis
from cofire.results.display import p_text
from cofire.runtime.arrays import FloatArray


def _null_reading(test: PotentiationTest | CoactivationTest) -> str:
    return (
        "The observed value should lie to the right of nearly all the grey, which comes from "
        "exchanging blocks between the sleeps. This measures coincidences against the units' "
        f"rates; per unit of time, {p_text(test.p_absolute)}. The larger p counts."
    )


def _draw_exchanges(null: FloatArray, observed: float, p: float, label: str, axes: Axes) -> None:
    names = "exchanged", f"observed, {p_text(p)}"
    draw_null(axes, null, observed, names, xlabel=label, ylabel="Exchanges")


@panels.register
def _potentiation_panels(test: PotentiationTest) -> list[Panel]:
    if not test.n_reliable_pairs:
        return []
    draw = partial(
        _draw_exchanges,
        test.null_pot,
        test.refitted_pot,
        test.p_relative,
        "Pot, by the quick refit",
    )
    reading = f"{_null_reading(test)} The test refits Pot, so its value can differ."
    return [Panel("exchanges", with_depth("The test of Pot", test.sleep_depth), reading, draw)]


@panels.register
def _coactivation_panels(test: CoactivationTest) -> list[Panel]:
    if test.null_scores is None or test.score is None:
        return []
    label = "Change in log peak CoA" + (", held-out sleep" if test.held_out else "")
    draw = partial(_draw_exchanges, test.null_scores, test.score, test.p_relative, label)
    return [Panel("exchanges", "The test of the score", _null_reading(test), draw)]


@panels.register
def _reactivation_panels(test: ReactivationTest) -> list[Panel]:
    def draw(axes: Axes) -> None:
        for name, chosen in (("pre", ~test.in_post), ("post", test.in_post)):
            places, color = np.flatnonzero(chosen) + 1, EPOCH_COLORS[name]
            axes.plot(places, test.replay[chosen], "o", ms=3.5, color=color, label=name)
            axes.hlines(test.replay[chosen].mean(), places[0] - 0.5, places[-1] + 0.5, color)
        axes.set(xlabel="Block of sleep", ylabel="Total replay")
        legend_above(axes, 2)

    reading = (
        "Each point is a block and each line a sleep's mean; the test asks whether post lies above "
        f"pre by more than the scatter allows ({p_text(test.p_value)})."
    )
    return [Panel("blocks", with_depth("Replay block by block", test.sleep_depth), reading, draw)]


@panels.register
def _convergence_panels(test: ConvergenceTest) -> list[Panel]:
    def draw(axes: Axes) -> None:
        sizes, values = width_axis(axes, test.bin_sizes), test.corrected_convergence
        passed = test.p_values <= 0.05
        axes.axhline(0, color=CHANCE, lw=0.8)
        axes.plot(sizes, values, "o-", color=INK, mfc="white", label="p > 0.05")
        axes.plot(sizes[passed], values[passed], "o", color=HIGHLIGHT, label="p ≤ 0.05")
        axes.set_ylabel("Corrected convergence")
        legend_above(axes, 2)

    reading = (
        "Convergence with both sleeps cut to the same length; filled points are consistent over "
        "both time and units, without a correction for the number of bin sizes."
    )
    return [Panel("corrected", "Convergence at equal sleep lengths", reading, draw)]


@panels.register
def _block_error_panels(errors: BlockErrors) -> list[Panel]:
    return ratio_panels({"all": errors})


def ratio_panels(by_epoch: Mapping[str, Any]) -> list[Panel]:
    reading = "Pairs far to the right of 1 vary more over time than the model's error bars allow."
    draw = partial(_draw_ratios, by_epoch)
    return [Panel("block_errors", "Error bars from blocks", reading, draw)] if by_epoch else []


def _draw_ratios(by_epoch: Mapping[str, BlockErrors], axes: Axes) -> None:
    limits = 0, max(2, *(errors.largest_ratio for errors in by_epoch.values()))
    for name, errors in by_epoch.items():
        ratios = errors.ratio[np.triu_indices(len(errors.ratio), 1)]
        axes.hist(ratios, 30, range=limits, histtype="step", color=EPOCH_COLORS[name], label=name)
    axes.axvline(1, color=CHANCE, lw=0.8)
    axes.set(xlabel="Error bar from blocks / model's error bar", ylabel="Pairs")
    legend_above(axes)
