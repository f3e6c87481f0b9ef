"""What is measured on the words of pre, task and post, for data and surrogates alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.measures.dictionary.word_counts import Urn, WordCounts, distance_on
from cofire.measures.dictionary.words import (
    convergence,
    label_words,
)
from cofire.measures.epoch_arguments import bin_epochs
from cofire.results.base import Result
from cofire.results.fields import column
from cofire.runtime.arrays import FloatArray
from cofire.runtime.seeds import generator
from cofire.spikes.container import Spikes
from cofire.spikes.recording import EPOCHS

Statistics = dict[str, Any]

CHOICES = ("task_words", "all_words", "coactive_words")
DISTANCES = ("task_pre", "task_post", "convergence", "pre_post", "pre_post_resampled")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WordDistances(Result, kind="word_distances"):
    """Hellinger distances over one choice of words, for each row of the parent's table."""

    task_pre: FloatArray = column("distances", "The distance between the task and pre.")
    task_post: FloatArray = column("distances", "The distance between the task and post.")
    convergence: FloatArray = column("distances", "(task_pre - task_post) over their sum.")
    pre_post: FloatArray = column("distances", "The distance between the two sleeps.")
    pre_post_resampled: FloatArray = column(
        "distances", "The mean distance between sleeps that are drawn from their pooled words."
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EpochValues(Result, kind="epoch_values"):
    """One quantity in each epoch, for each row of the parent's table."""

    pre: FloatArray = column("epochs", "The value in pre.")
    task: FloatArray = column("epochs", "The value in the task.")
    post: FloatArray = column("epochs", "The value in post.")


def describe_words(
    epochs: Mapping[str, Spikes], size: float, n_resamples: int, seed: int
) -> Statistics:
    """Everything that `dictionary` measures at one bin size."""
    binned = list(bin_epochs(epochs, size).values())
    words = label_words(binned)
    entries = [(len(epoch.counts), int(np.count_nonzero(epoch.counts > 1))) for epoch in binned]
    seen = words.counts > 0
    shared = seen & seen[0] & seen[2]
    rng = generator(seed, "resampled sleeps", round(size * 1e6))
    return {
        **word_statistics(WordCounts(words.counts, words.sizes, entries), rng, n_resamples),
        "n_words": seen.sum(axis=1),
        "shared_words": list(map(share, shared.sum(axis=1), seen.sum(axis=1))),
        "shared_time": (words.counts * shared).sum(axis=1) / words.counts.sum(axis=1),
    }


def word_statistics(words: WordCounts, rng: np.random.Generator, n_resamples: int) -> Statistics:
    """Distances on each choice of words, and the shares of coactive words and binary errors."""
    pre, task, post = words.counts
    in_task, coactive = task > 0, words.sizes >= 2
    choices = dict(zip(CHOICES, (in_task, words.sizes >= 0, coactive), strict=True))
    pooled, resampled = Urn(pre + post), np.empty((n_resamples, len(choices)))
    for draw in resampled:
        first, second = (pooled.draw(sleep.sum(), rng) for sleep in (pre, post))
        draw[:] = [distance_on(first, second, keep) for keep in choices.values()]
    stats: Statistics = {"resampled": resampled[:, CHOICES.index("all_words")]}
    for (name, keep), chance in zip(choices.items(), resampled.mean(axis=0), strict=True):
        compared = keep if name == "all_words" else keep & in_task
        to_task = np.array([distance_on(sleep, task, compared) for sleep in (pre, post)])
        stats[name] = [*to_task, convergence(*to_task), distance_on(pre, post, keep), chance]
    stats["coactivity_fraction"] = (words.counts @ coactive) / words.counts.sum(axis=1)
    stats["binary_error_fraction"] = [share(several, ones) for ones, several in words.entries]
    return stats


def share(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan


def stacked(rows: Sequence[Mapping[str, Any]]) -> dict[str, FloatArray]:
    """Each statistic as one array, with the rows on its first axis."""
    return {name: np.array([row[name] for row in rows], dtype=np.float64) for name in rows[0]}


def by_statistic(rows: FloatArray) -> dict[str, Any]:
    """The stacked distances of one choice of words, under the names of `WordDistances`."""
    return dict(zip(DISTANCES, np.moveaxis(rows, -1, 0), strict=True))


def by_epoch(rows: FloatArray) -> EpochValues:
    columns: dict[str, Any] = dict(zip(EPOCHS, rows.T, strict=True))
    return EpochValues(**columns)
