"""What the dictionary and its controls return."""

from dataclasses import dataclass

import numpy as np

from cofire.measures.dictionary.isi_change import IsiChange
from cofire.measures.dictionary.word_statistics import (
    EpochValues,
    WordDistances,
)
from cofire.measures.dictionary.y_maze import YMaze
from cofire.results.base import Result
from cofire.results.display import number
from cofire.results.fields import column, part, value
from cofire.runtime.arrays import FloatArray, IntArray

# The bin size at which the paper's effects are clearest.
HEADLINE_BIN_SIZE = 0.005
SEGMENTS = ("pre_choice", "choice_point", "arm_end")
TERCILES = ("pre", "equidistant", "post")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SurrogateDistances(Result, kind="surrogate_distances"):
    """The surrogates' distances over one choice of words, for each row of the parent's table."""

    task_pre: FloatArray = column("distances", "The mean distance between the task and pre.")
    task_post: FloatArray = column("distances", "The mean distance between the task and post.")
    convergence: FloatArray = column("distances", "The mean convergence.")
    convergence_sd: FloatArray = column("distances", "Its SD over the draws.")
    convergence_difference: FloatArray = column("distances", "The data's convergence less that.")
    pre_post: FloatArray = column("distances", "The mean distance between the two sleeps.")
    pre_post_sd: FloatArray = column("distances", "Its SD over the draws.")
    pre_post_resampled: FloatArray = column("distances", "The same for resampled surrogate sleeps.")
    change: FloatArray = column("distances", "pre_post less pre_post_resampled.")
    data_change: FloatArray = column("distances", "The same in the data.")
    unexplained: FloatArray = column(
        "distances", "1 - change / data_change; undefined unless data_change exceeds 3 pre_post_sd."
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DictionaryControl(Result, kind="dictionary_control"):
    """Dictionaries of surrogate spikes, with one row for each bin size or each jitter."""

    bin_sizes: FloatArray = column("conditions", "The width of a word's bin.", "s")
    jitters: FloatArray | None = column("conditions", "The SD of the jitter.", "s")
    task_words: SurrogateDistances = part("Distances on the words that the task has.")
    all_words: SurrogateDistances = part("Distances on all words.")
    coactive_words: SurrogateDistances = part("Distances on words with two or more active units.")
    coactivity_fraction: EpochValues = part("The mean share of bins with two or more active units.")
    binary_error_fraction: EpochValues = part("The mean share of 1s that hide several spikes.")

    def summary(self) -> str:
        widths = self.bin_sizes if self.jitters is None else self.jitters
        kind = "shuffled, in bins" if self.jitters is None else "jittered, by an SD"
        return (
            f"share of the change between the sleeps that is lost when {kind} of "
            f"{number(np.round(1000 * widths, 9))} ms: {number(self.all_words.unexplained)}"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConvergenceTest(Result, kind="convergence_test"):
    """Convergence at equal sleep lengths and its p-values, with one row for each bin size."""

    bin_size: float = value("The bin size of the headline p-value: the nearest to 5 ms.", "s")
    p_value: float = value("That post is nearer to the task than pre, at that bin size.")
    least_p_value: float = value("The smallest p-value that these blocks and units can give.")
    bin_sizes: FloatArray = column("by_bin_size", "The width of a word's bin.", "s")
    corrected_convergence: FloatArray = column(
        "by_bin_size", "Convergence with the longer sleep cut to the length of the shorter."
    )
    p_values: FloatArray = column("by_bin_size", "The larger of the next two; uncorrected.")
    p_blocks: FloatArray = column("by_bin_size", "Against exchanges of blocks between the sleeps.")
    p_units: FloatArray = column("by_bin_size", "Against sign flips of the units' contributions.")

    def summary(self) -> str:
        corrected = self.corrected_convergence[headline_row(self.bin_sizes)]
        return (
            f"at equal sleep lengths, convergence {number(corrected)} at "
            f"{1000 * self.bin_size:g} ms, p = {number(self.p_value)}"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WordLocations(Result, kind="word_locations"):
    """The task's words on the maze, and their closeness to each sleep by maze segment."""

    bin_sizes: FloatArray = column("by_bin_size", "The width of a word's bin.", "s")
    n_words: IntArray = column("by_bin_size", "The task's words that have a position.")
    word_bin_size: FloatArray = column("words", "The width of the word's bin.", "s", json=False)
    word_units: tuple[IntArray, ...] = column("words", "The active units' ids.", json=False)
    word_count: IntArray = column("words", "Its occurrences with a position.", json=False)
    median: FloatArray = column("words", "Its median position.", json=False)
    lower_quartile: FloatArray = column("words", "The lower quartile of position.", json=False)
    upper_quartile: FloatArray = column("words", "The upper quartile of position.", json=False)
    closeness: FloatArray = column(
        "words", "1 if it is as probable in post as in the task, and -1 if in pre.", json=False
    )
    positions: FloatArray = column("density", "Position along the maze.", json=False)
    density: FloatArray = column("density", "Density of medians, by bin size.", json=False)
    shuffled_density: FloatArray = column("density", "The same for shuffled spikes.", json=False)
    tercile_bin_size: FloatArray = column("terciles", "The width of a word's bin.", "s")
    segment: np.ndarray = column("terciles", "The segment that holds the words' medians.")
    tercile: np.ndarray = column("terciles", "Closer to pre, equidistant, or closer to post.")
    count: IntArray = column("terciles", "The number of such words.")
    share: FloatArray = column("terciles", "Their share of the segment's words.")
    share_low: FloatArray = column("terciles", "The lower end of its Jeffreys interval.")
    share_high: FloatArray = column("terciles", "The upper end of its Jeffreys interval.")
    shuffled_share: FloatArray = column("terciles", "The share among all shuffles' words.")

    def summary(self) -> str:
        first = self.count.reshape(-1, len(SEGMENTS), len(TERCILES))[0]
        counts = "; ".join(
            f"{name.replace('_', ' ')} {pre} and {post}"
            for name, (pre, _, post) in zip(SEGMENTS, first, strict=True)
        )
        return f"words of {1000 * self.bin_sizes[0]:g} ms closer to pre and to post: {counts}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WordProbabilities(Result, kind="word_probabilities"):
    """Each word's probability in each epoch. Words that are alike in all three share a row."""

    bin_size: float = value("The width of a word's bin: the nearest to 5 ms.", "s")
    pre: FloatArray = column("words", "The word's share of the bins of pre.", json=False)
    task: FloatArray = column("words", "The same in the task.", json=False)
    post: FloatArray = column("words", "The same in post.", json=False)
    n_words: IntArray = column("words", "The number of words in this row.", json=False)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Dictionary(Result, kind="dictionary"):
    """Distances between the epochs' dictionaries, with one row for each bin size."""

    p_value: float | None = value("The p-value of convergence, from `test`.", optional=True)
    bin_sizes: FloatArray = column("by_bin_size", "The width of a word's bin.", "s")
    task_pre: FloatArray = column("by_bin_size", "Task to pre distance, on the task's words.")
    task_post: FloatArray = column("by_bin_size", "Task to post distance, on the task's words.")
    convergence: FloatArray = column("by_bin_size", "(task_pre - task_post) over their sum.")
    pre_post: FloatArray = column("by_bin_size", "The distance between the sleeps, on all words.")
    pre_post_resampled: FloatArray = column(
        "by_bin_size", "The mean distance between sleeps that are drawn from their pooled words."
    )
    pre_post_resampled_sd: FloatArray = column("by_bin_size", "Its SD over the draws.")
    task_words: WordDistances = part("Distances on the words that the task has.")
    all_words: WordDistances = part("Distances on all words.")
    coactive_words: WordDistances = part(
        "Distances on words with two or more active units; to the task, on those that it has."
    )
    n_words: EpochValues = part("The number of distinct words.")
    shared_words: EpochValues = part(
        "The share of a sleep's words that the other sleep has, and of the task's that both have."
    )
    shared_time: EpochValues = part("The share of the epoch's bins that those words cover.")
    coactivity_fraction: EpochValues = part("The share of bins with two or more active units.")
    binary_error_fraction: EpochValues = part("The share of 1s that stand for several spikes.")
    probabilities: WordProbabilities | None = part("The words behind the distances.", optional=True)
    shuffled: DictionaryControl | None = part("The same for shuffled intervals.", optional=True)
    task_words_isi_shuffled_mean: WordDistances | None = part(
        "The mean of task_words over those shuffles.", optional=True
    )
    jittered: DictionaryControl | None = part("The same for jittered spikes.", optional=True)
    test: ConvergenceTest | None = part(
        "Convergence at equal sleep lengths, and its test.", optional=True
    )
    isi_change: IsiChange | None = part("Each unit's intervals in the two sleeps.", optional=True)
    maze: YMaze | None = part("The maze that was fitted to the trials.", optional=True)
    locations: WordLocations | None = part("Where the task's words occur.", optional=True)

    def summary(self) -> str:
        row = headline_row(self.bin_sizes)
        return (
            f"convergence {number(self.convergence[row])} at {1000 * self.bin_sizes[row]:g} ms "
            f"(task to pre {number(self.task_pre[row])}, task to post "
            f"{number(self.task_post[row])})"
        ) + (f"; {self.test.summary()}" if self.test else "")


def headline_row(bin_sizes: FloatArray) -> int:
    """The row whose bin size is nearest to 5 ms."""
    return int(np.abs(np.log(bin_sizes / HEADLINE_BIN_SIZE)).argmin())
