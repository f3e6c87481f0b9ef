"""The report's section on learning and strategies."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.behavior.learning import Behavior
from cofire.report.style import CATEGORY_COLORS, CHANCE, INK, legend_above

_STRATEGY_COLORS = dict(zip(("left", "right", "lit_arm"), CATEGORY_COLORS, strict=True))


def _methods(result: Behavior) -> str:
    options = result.parameters
    text = (
        f"The learning trial was the first of {options['learning_run']} correct trials from which "
        f"at least {100 * options['learning_share']:g}% were correct, up to the end or the next "
        "change of rule. The rule-change criterion was 10 correct trials in a row, or 11 of 12."
    )
    if result.stable is None:
        return text
    return text + (
        f" Behaviour was stable if one strategy fitted more than {100 * options['stable_share']:g}%"
        f" of at least {options['stable_min_trials']} trials."
    )


SECTION = Section(
    title="Behaviour",
    introduction="Did the animal learn during the task, or did it hold to one strategy?",
    caveats=(
        "The learning rule is loose: a lucky run near the end meets it, and so does an animal "
        "that knew the task from the start.",
        "Trials of earlier days are unknown here, so a criterion that spans two days is missed.",
    ),
    methods=_methods,
    citations=("singh2019", "tavoni2017"),
)


@panels.register
def _panels(result: Behavior) -> list[Panel]:
    shown = [
        Panel(
            "reward",
            "Correct trials so far",
            "The curve steepens when the animal learns.",
            partial(_reward, result),
        )
    ]
    if result.left is not None and np.isfinite(result.left).any():
        caption = (
            f"Each line is the share of {result.parameters['window']} trials that fit a strategy; "
            "one that stays near 1 dominates."
        )
        shown.append(Panel("strategies", "Strategies", caption, partial(_strategies, result)))
    return shown


def _mark_trials(result: Behavior, axes: Axes) -> None:
    for trial, label, color, style in (
        (result.learning_trial, "computed learning trial", INK, "-"),
        (result.published_learning_trial, "published", INK, "--"),
        (result.criterion_trial, "criterion met", INK, ":"),
    ):
        if trial:
            axes.axvline(trial, color=color, ls=style, lw=1, label=f"{label}: {trial}")
    for k, trial in enumerate(result.rule_changes):
        axes.axvline(trial - 0.5, color=CHANCE, lw=1, label=None if k else "new rule")
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="Trial", xlim=(0, result.n_trials + 1))
    legend_above(axes, columns=2)


def _reward(result: Behavior, axes: Axes) -> None:
    total, size = np.cumsum(result.correct), 4 if result.n_trials < 80 else 1.5
    axes.plot(result.trial, total, color=CHANCE, lw=0.8)
    for mask, face, label in (
        (result.correct, INK, "correct"),
        (~result.correct, "white", "error"),
    ):
        axes.plot(result.trial[mask], total[mask], "o", color=INK, mfc=face, ms=size, label=label)
    axes.locator_params(axis="y", integer=True)
    axes.set_ylabel("Correct trials")
    _mark_trials(result, axes)


def _strategies(result: Behavior, axes: Axes) -> None:
    for name, color in _STRATEGY_COLORS.items():
        if (shares := getattr(result, name)) is not None:
            axes.plot(result.trial, shares, ".-", color=color, ms=3, label=name.replace("_", " "))
    axes.set(ylabel="Share of trials", ylim=(-0.03, 1.03))
    _mark_trials(result, axes)
