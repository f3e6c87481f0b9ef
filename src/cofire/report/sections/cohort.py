"""The papers' figures over many recordings."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, panels
from cofire.measures.cohort.assemblies import samples
from cofire.measures.cohort.statistics import Cohort, scored, settled
from cofire.measures.depth.results import DIFFERENCES
from cofire.report.class_bars import draw_classes
from cofire.report.cohort_plots import STAGES, by_label, draw_by_width
from cofire.report.sections.cohort_comparisons import comparison_panel
from cofire.report.sections.cohort_papers import paper_panels
from cofire.report.style import CHANCE, HIGHLIGHT, INK, draw_identity, legend_above
from cofire.results.display import counted


@panels.register
def _cohort_panels(cohort: Cohort) -> list[Panel]:
    return [
        *map(comparison_panel, cohort.experiment.findings),
        *(panel for panel, lacking in offered(cohort) if not lacking),
        *paper_panels(cohort),
    ]


def offered(cohort: Cohort) -> list[tuple[Panel, str]]:
    """Each plot, and what it needs if the cohort lacks that."""
    table, fitted = cohort.recordings, settled(cohort.recordings)
    scores = scored(table)
    n_unequal = table["sleep_depth"].isin(list(DIFFERENCES)).sum()
    caution = (
        f" The sleeps differ in depth in {counted(n_unequal, 'recording')}, which can do that."
    )
    caution *= bool(n_unequal)
    rippled = fitted.dropna(subset=["ripple_z_fast", "stage"])
    no_fits = "" if cohort.pooled_null else "potentiation, with converged fits"

    def lacking(column: str, analysis: str) -> str:
        return "" if table[column].notna().any() else analysis

    return [
        (
            Panel(
                "effects",
                "The pooled effect of the task's groups",
                f"Each point is the mean of one {cohort.per}, and the bar the 95% interval. All "
                "groups were chosen in the task alone; the replayed were then chosen for a large "
                "effect, so theirs tends to be too high.",
                partial(_draw_effects, cohort),
            ),
            ""
            if "candidate_effect" in set(cohort.pooled.get("measure", ()))
            else f"replayed_assemblies, with a group in the task of a known {cohort.per}",
        ),
        *(
            (
                Panel(
                    name,
                    f"{name.capitalize()} against the number of units",
                    "The band is the pooled mismatched-pair null (mean and 1 SD); filled points "
                    "pass their own test at a false discovery rate of 5%." + caution,
                    partial(_draw_sum, cohort, name),
                ),
                no_fits,
            )
            for name in ("pot", "adj")
        ),
        (
            Panel(
                "classes",
                "The pooled coupling classes",
                "Each class is the sign of a coupling in pre, task and post; a bar above its mark "
                "is more common than if the task did not matter, and coloured ones have q ≤ 0.05.",
                partial(_draw_classes, cohort.classes),
                wide=True,
            ),
            no_fits,
        ),
        (
            Panel(
                "coactivation",
                "The CoA score against group Pot",
                "The line is the least-squares fit; both values come from the same spikes, so some "
                "slope is expected by chance.",
                partial(_draw_scores, scores),
            ),
            "" if len(scores) else "a measurable CoA score of a potentiated group",
        ),
        (
            Panel(
                "ripples",
                "Ripple response by learning stage",
                "Each point is a recording's group in the later sleep, at the ripple (fast) and "
                "0.5-1.5 s after it (slow).",
                partial(_draw_ripples, rippled),
            ),
            "" if len(rippled) else "ripple_response with ripples, and behavior",
        ),
        (
            Panel(
                "replay",
                "Replay before and after the task",
                "Recordings above the line replay the task's correlations more after it." + caution,
                partial(_draw_pairs, table, "replay_pre", "replay_post", "Total replay in {}"),
            ),
            lacking("replay_post", "reactivation in both sleeps"),
        ),
        (
            Panel(
                "convergence",
                "Convergence by bin size",
                "Points are recordings and lines medians, at equal sleep lengths; above zero, "
                "the later sleep's words are nearer to the task's.",
                partial(_draw_convergence, cohort.convergence),
            ),
            lacking("corrected_convergence", "dictionary"),
        ),
        (
            Panel(
                "population_coupling",
                "Population coupling",
                "Above the line, the units' couplings to the population in the task are more like "
                "those of the later sleep.",
                partial(
                    _draw_pairs,
                    table,
                    "coupling_pre_task",
                    "coupling_task_post",
                    "Correlation of task with {}",
                ),
            ),
            lacking("coupling_task_post", "population_coupling in three epochs"),
        ),
    ]


def _draw_effects(cohort: Cohort, axes: Axes) -> None:
    rows, pooled = samples(cohort.recordings, cohort.per), cohort.pooled.set_index("measure")
    offsets = np.linspace(-0.25, 0.05, len(rows))
    axes.axhline(0, color=CHANCE, lw=0.8)
    for place, (name, color) in enumerate((("candidate", INK), ("replayed", HIGHLIGHT))):
        axes.plot(place + offsets, rows[f"{name}_effect"], "o", color=color, mfc="none", ms=4)
        if f"{name}_effect" in pooled.index:
            mean, low, high = pooled.loc[f"{name}_effect", ["estimate", "low", "high"]]
            axes.plot([place + 0.2] * 2, [low, high], color=color, lw=1.5)
            axes.plot(place + 0.2, mean, "D", color=color, ms=5)
    axes.set_xticks([0, 1], labels=["all groups", "replayed"])
    axes.set(xlim=(-0.5, 1.5), ylabel="Extra coincidences\nper pair and minute")


def _draw_sum(cohort: Cohort, name: str, axes: Axes) -> None:
    table = settled(cohort.recordings).dropna(subset=name)
    units, passed = table["n_ising_units"].to_numpy(float), (table[f"{name}_q"] <= 0.05).to_numpy()
    sizes = np.arange(max(units.min() - 2, 2), units.max() + 3)
    n_pairs = sizes * (sizes - 1) / 2
    mean = n_pairs * getattr(cohort.pooled_null, f"{name}_mean")
    spread = np.sqrt(n_pairs) * getattr(cohort.pooled_null, f"{name}_sd")
    axes.fill_between(sizes, mean - spread, mean + spread, color=CHANCE, alpha=0.3, lw=0)
    axes.plot(sizes, mean, color=CHANCE, lw=1)
    axes.plot(units, table[f"{name}_swapped"], "x", color=INK, ms=4, label="sleeps swapped")
    axes.plot(units, table[name], "o", color=HIGHLIGHT, mfc="none", ms=5, label="observed")
    axes.plot(units[passed], table[name][passed], "o", color=HIGHLIGHT, ms=5)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Units in the model", ylabel=name.capitalize())
    legend_above(axes, 2)


def _draw_classes(classes: pd.DataFrame, axes: Axes) -> None:
    draw_classes(
        axes, classes["class"], classes["count"], classes["expected"], classes["q"] <= 0.05
    )


def _draw_scores(table: pd.DataFrame, axes: Axes) -> None:
    x, y, passed = table["group_pot"], table["coa_score"], table["coa_q"] <= 0.05
    axes.plot(x, y, "o", color=HIGHLIGHT, mfc="none", ms=5)
    axes.plot(x[passed], y[passed], "o", color=HIGHLIGHT, ms=5, label="q ≤ 0.05")
    axes.axhline(1.5, color=CHANCE, ls="--", lw=1, label="the paper's cut")
    if len(x) >= 3 and x.nunique() > 1:
        ends = np.array([x.min(), x.max()])
        axes.plot(ends, np.polyval(np.polyfit(x, y, 1), ends), color=INK, lw=1)
    axes.set(xlabel="Pot within the group", ylabel="Change in log peak CoA")
    legend_above(axes, 2)


def _draw_ripples(table: pd.DataFrame, axes: Axes) -> None:
    places = table["stage"].map(list(STAGES).index)
    axes.plot(places - 0.12, table["ripple_z_fast"], "o", color=HIGHLIGHT, ms=4, label="fast")
    axes.plot(places + 0.12, table["ripple_z_slow"], "s", color=INK, ms=4, label="slow")
    axes.axhline(0, color=CHANCE, lw=0.8)
    axes.set_xticks(range(len(STAGES)), labels=STAGES.values())
    axes.set(xlim=(-0.5, 2.5), ylabel="Ripple response (Z)")
    legend_above(axes, 2)


def _draw_pairs(table: pd.DataFrame, before: str, after: str, label: str, axes: Axes) -> None:
    known = table.dropna(subset=[before, after])
    for rows, style in by_label(known):
        axes.plot(rows[before], rows[after], ls="", ms=5, **style)
    values = known[[before, after]].to_numpy()
    axes.update_datalim([(values.min(),) * 2, (values.max(),) * 2])
    axes.autoscale()
    draw_identity(axes)
    axes.set(xlabel=label.format("pre"), ylabel=label.format("post"))
    legend_above(axes)


def _draw_convergence(words: pd.DataFrame, axes: Axes) -> None:
    draw_by_width("bin_size", "Bin size", words, "corrected_convergence", axes)
    axes.set_ylabel("Corrected convergence")
    legend_above(axes)
