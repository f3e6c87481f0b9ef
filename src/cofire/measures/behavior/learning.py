"""Learning and strategies, from a table of trials."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cofire.measures.behavior.trial_columns import TrialColumns
from cofire.results.base import Result
from cofire.results.fields import column, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# The rule-change criterion, as (trials, of which correct).
_CRITERIA = ((10, 10), (12, 11))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Behavior(Result, kind="behavior"):
    """What the animal learned, and how it chose. Trials are counted from 1."""

    n_trials: int = value("The number of trials.")
    share_correct: float = value("The share of correct trials.")
    learning_trial: int | None = value("The learning trial by the rule, if there is one.")
    published_learning_trial: int | None = value("The one that the data set published, if any.")
    criterion_trial: int | None = value("The first trial that completes the rule-change criterion.")
    stable: bool | None = value("Whether one strategy dominates; absent without choices.")
    dominant_strategy: str | None = value("The most followed strategy: left, right or lit_arm.")
    strategies: Mapping[str, float] | None = value("The share of trials that fit each strategy.")
    label: str = value("The recording's group in a cohort: learning, stable or other.")
    stage: str = value("The strictest criterion met: neither, learning_trial or rule_change.")
    rule_changes: IntArray = value("The trials on which a new rule begins.")
    trial: IntArray = column("trials", "The trial's number.", json=False)
    correct: BoolArray = column("trials", "Whether the trial was correct.")
    left: FloatArray | None = column("trials", "The share of left choices in the window around it.")
    right: FloatArray | None = column("trials", "The same for right choices.")
    lit_arm: FloatArray | None = column("trials", "The same for choices of the lit arm.")

    def summary(self) -> str:
        parts = [f"{self.share_correct:.0%} of {self.n_trials} trials correct"]
        trial = self.learning_trial
        parts.append(f"learning trial {trial}" if trial else "no learning trial")
        if self.published_learning_trial:
            parts[-1] += f" (published: {self.published_learning_trial})"
        if self.criterion_trial:
            parts.append(f"rule-change criterion met on trial {self.criterion_trial}")
        if self.stable is not None:
            strategy = str(self.dominant_strategy).replace("_", " ")
            parts.append(f"stable ({strategy})" if self.stable else "not stable")
        return "; ".join(parts)


@measure
def behavior(
    trials: "pd.DataFrame | Mapping[str, Any]",
    *,
    correct_column: str = "correct",
    choice_column: str = "choice",
    light_column: str = "light",
    rule_column: str = "rule",
    published_column: str = "published_learning_trial",
    correct_value: str = "true",
    left_value: str = "left",
    right_value: str = "right",
    learning_run: int = 3,
    learning_share: float = 0.8,
    stable_share: float = 0.85,
    stable_min_trials: int = 10,
    window: int = 7,
) -> Behavior:
    """Find the learning trial, the rule-change criterion and the strategies in a table of trials.

    The learning trial is the first of three correct trials from which at least 80% are correct,
    up to the end or the next change of rule. The rule-change criterion is 10 correct trials in a
    row, or 11 of 12, under one rule. Behaviour is stable if going left, going right or going to
    the lit arm fits more than 85% of at least 10 trials (Singh et al. 2019; Tavoni et al. 2017).

    Parameters
    ----------
    trials : DataFrame or mapping
        One row per trial, in order: a DataFrame, a dict of columns, or an NWB trials table.
    correct_column : str, default "correct"
        The column of outcomes. It is the only one that is needed.
    choice_column : str, default "choice"
        The column of the chosen side. An empty name means there is none.
    light_column : str, default "light"
        The column of the cued side. An empty name means there is none.
    rule_column : str, default "rule"
        The column whose value changes when the rule does.
    published_column : str, default "published_learning_trial"
        A column that is true on the learning trial that the data set published.
    correct_value : str, default "true"
        What stands for a correct trial. Case is ignored, and ``true`` and ``1`` are the same.
    left_value : str, default "left"
        What stands for the left side.
    right_value : str, default "right"
        What stands for the right side.
    learning_run : int, default 3
        The number of correct trials in a row that opens learning.
    learning_share : float, default 0.8
        The least share of correct trials from then on, up to 1.
    stable_share : float, default 0.85
        The share of trials that one strategy must exceed, between 0 and 1.
    stable_min_trials : int, default 10
        The fewest trials that can be stable.
    window : int, default 7
        The odd number of trials over which strategies are followed in time.

    Returns
    -------
    Behavior
        The learning trial and the criterion's trial, counted from 1, and the share of trials that
        fit each strategy.

    References
    ----------
    Singh, Peyrache and Humphries (2019). Medial prefrontal cortex population activity is plastic
    irrespective of learning. Journal of Neuroscience 39:3470-3483.

    Tavoni, Ferrari, Battaglia, Cocco and Monasson (2017). Functional coupling networks inferred
    from prefrontal cortex activity show experience-related effective plasticity. Network
    Neuroscience 1:275-301.

    Examples
    --------
    >>> import cofire
    >>> result = cofire.behavior({"outcome": ["miss", "hit", "miss"] + 10 * ["hit"]},
    ...                          correct_column="outcome", correct_value="hit")
    >>> result.learning_trial, result.criterion_trial, result.stage
    (4, 13, 'rule_change')
    """
    require_whole(learning_run, "learning_run")
    require_whole(stable_min_trials, "stable_min_trials")
    require_whole(window, "window")
    if window % 2 == 0:
        raise InputError(
            f"window is {window}. Give an odd number, so that it has a middle trial.",
            option="window",
        )
    require_between(learning_share, "learning_share", 0, np.nextafter(1, 2))
    require_between(stable_share, "stable_share", 0, 1)
    table = TrialColumns(trials)
    correct = table.outcomes(correct_column, correct_value)
    changes = table.changes(rule_column)
    blocks = list(pairwise([0, *changes.tolist(), len(correct)]))
    learning = _first(blocks, correct, lambda hits: _learns(hits, learning_run, learning_share))
    criterion = _first(blocks, correct, _meets_criterion)
    fits = table.strategies(choice_column, light_column, left_value, right_value)
    shares = {name: float(fit.mean()) for name, fit in fits.items()}
    stable = (
        len(correct) >= stable_min_trials and max(shares.values()) > stable_share if fits else None
    )
    marked = table.marks(published_column)
    published = int(marked.argmax()) + 1 if marked is not None and marked.any() else None
    learned = published if marked is not None else learning and not stable
    windows = {name: _sliding_share(fit, window) for name, fit in fits.items()}
    return Behavior(
        warnings=tuple(table.warnings),
        n_trials=len(correct),
        share_correct=float(correct.mean()),
        learning_trial=learning,
        published_learning_trial=published,
        criterion_trial=criterion,
        stable=stable,
        dominant_strategy=max(shares, key=shares.__getitem__) if shares else None,
        strategies=shares or None,
        label="learning" if learned else "stable" if stable else "other",
        stage="rule_change" if criterion else "learning_trial" if learning else "neither",
        rule_changes=changes + 1,
        trial=np.arange(1, len(correct) + 1),
        correct=correct,
        left=windows.get("left"),
        right=windows.get("right"),
        lit_arm=windows.get("lit_arm"),
    )


def _first(
    blocks: list[tuple[int, int]], correct: BoolArray, test: Callable[[BoolArray], BoolArray]
) -> int | None:
    """The first trial, counted from 1, that passes `test` within its own rule's block."""
    passed = np.concatenate([test(correct[first:end]) for first, end in blocks])
    return int(passed.argmax()) + 1 if passed.any() else None


def _learns(correct: BoolArray, run: int, share: float) -> BoolArray:
    backward = correct[::-1]
    from_here = np.cumsum(backward) / np.arange(1, len(correct) + 1)
    return ((_recent(backward, run) == run) & (from_here >= share))[::-1]


def _meets_criterion(correct: BoolArray) -> BoolArray:
    return np.logical_or.reduce([_recent(correct, span) >= least for span, least in _CRITERIA])


def _recent(flags: BoolArray, span: int) -> IntArray:
    """How many of the `span` trials that end at each are true; 0 until there are that many."""
    counts = np.zeros(len(flags), dtype=np.int64)
    if len(flags) >= span:
        counts[span - 1 :] = sliding_window_view(flags, span).sum(axis=1)
    return counts


def _sliding_share(flags: BoolArray, window: int) -> FloatArray:
    shares = np.full(len(flags), np.nan)
    full = _recent(flags, window)[window - 1 :]
    shares[window // 2 : window // 2 + len(full)] = full / window
    return shares
