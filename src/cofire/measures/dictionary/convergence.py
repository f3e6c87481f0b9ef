"""Dictionaries of population words, and whether the task's is nearer to the later sleep's."""

from collections.abc import Mapping

import numpy as np

from cofire.measures.dictionary.results import (
    Dictionary,
    WordProbabilities,
    headline_row,
)
from cofire.measures.dictionary.word_counts import count_words
from cofire.measures.dictionary.word_statistics import (
    CHOICES,
    WordDistances,
    by_epoch,
    by_statistic,
    describe_words,
    stacked,
)
from cofire.measures.epoch_arguments import durations, supports, three_epochs
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InsufficientDataError
from cofire.runtime.parallel import parallel_map
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.recording import SLEEPS
from cofire.spikes.timebase import Time, Times

BIN_SIZES = (0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.05, 0.1)
# Below this share of the task's time in shared words, distances mostly measure sampling.
_LEAST_COVERAGE = 0.5


@measure
def dictionary(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike,
    task: IntervalsLike,
    post: IntervalsLike,
    bin_sizes: Time | Times = BIN_SIZES,
    max_units: int = 0,
    n_resamples: int = 20,
    seed: int = 0,
) -> Dictionary:
    """Compare the distributions of population words in the task and the two sleeps.

    A word is the binary pattern of one bin, silence included. Distributions are compared by the
    Hellinger distance D, and convergence is D(pre, task) - D(post, task) over their sum (Singh et
    al. 2019). The headline keeps the words of the task, and renormalises each sleep on them.
    Convergence favours the longer sleep, since a short one is a noisier sample.

    Parameters
    ----------
    spiketrains : spike trains
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds per unit.
    pre : intervals
        The sleep before the task, as ``(start, stop)`` in seconds or a list of such pairs. The
        paper takes its NREM bouts.
    task : intervals
        The task. The paper takes its trials.
    post : intervals
        The sleep after the task.
    bin_sizes : float, sequence of float or Quantity, optional
        The widths of a word's bin, in seconds. By default 1, 2, 3, 5, 10, 20, 50 and 100 ms.
    max_units : int, default 0
        Keep only this many units, those whose rates vary least across the epochs. The paper keeps
        35, and 0 keeps all.
    n_resamples : int, default 20
        How often both sleeps are drawn from their pooled words.
    seed : int, default 0
        Seeds those draws.

    Returns
    -------
    Dictionary
        The distances between the epochs and the convergence, at each bin size. Convergence is
        positive if post is the nearer to the task.

    References
    ----------
    Singh, Peyrache and Humphries (2019). Medial prefrontal cortex population activity is plastic
    irrespective of learning. Journal of Neuroscience 39:3470-3483.

    Examples
    --------
    >>> import cofire, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> trains = [rng.uniform(0, 300, 1500) for _ in range(5)]
    >>> trains[0] = np.append(trains[0], rng.uniform(100, 300, 4000))  # faster from the task on
    >>> result = cofire.dictionary(trains, pre=(0, 100), task=(100, 200), post=(200, 300))
    >>> bool((result.convergence > 0.5).all())
    True
    """
    spiketrains = as_spikes(spiketrains)
    sizes = durations(bin_sizes, "bin_sizes")
    require_whole(n_resamples, "n_resamples", 2)
    require_whole(max_units, "max_units", 0)
    epochs = three_epochs(spiketrains, pre, task, post)
    if 0 < max_units < len(spiketrains):
        kept = _steadiest_units(epochs, max_units)
        epochs = {name: epoch.select(kept) for name, epoch in epochs.items()}
    if silent := [name for name, epoch in epochs.items() if not len(epoch.times)]:
        raise InsufficientDataError(f"no unit fires in {' or '.join(silent)}. Check the epochs.")
    table = stacked(parallel_map(lambda s: describe_words(epochs, s, n_resamples, seed), sizes))
    on_task_words, on_all = (WordDistances(**by_statistic(table[k])) for k in CHOICES[:2])
    return Dictionary(
        unit_ids=epochs["task"].unit_ids,
        intervals=supports(epochs),
        warnings=_warnings(epochs, sizes, table["shared_time"][:, 1]),
        bin_sizes=sizes,
        task_pre=on_task_words.task_pre,
        task_post=on_task_words.task_post,
        convergence=on_task_words.convergence,
        pre_post=on_all.pre_post,
        pre_post_resampled=on_all.pre_post_resampled,
        pre_post_resampled_sd=table["resampled"].std(axis=1, ddof=1),
        task_words=on_task_words,
        all_words=on_all,
        coactive_words=WordDistances(**by_statistic(table["coactive_words"])),
        coactivity_fraction=by_epoch(table["coactivity_fraction"]),
        binary_error_fraction=by_epoch(table["binary_error_fraction"]),
        n_words=by_epoch(table["n_words"].astype(np.int64)),
        shared_words=by_epoch(table["shared_words"]),
        shared_time=by_epoch(table["shared_time"]),
        probabilities=_probabilities(epochs, float(sizes[headline_row(sizes)])),
    )


def _probabilities(epochs: Mapping[str, Spikes], size: float) -> WordProbabilities:
    counts = count_words(epochs.values(), size).counts
    counts = counts[:, np.lexsort(counts)]
    firsts = np.flatnonzero(np.diff(counts, prepend=-1).any(axis=0))
    pre, task, post = counts[:, firsts] / counts.sum(axis=1, keepdims=True)
    n_words = np.diff(firsts, append=counts.shape[1])
    return WordProbabilities(bin_size=size, pre=pre, task=task, post=post, n_words=n_words)


def _steadiest_units(epochs: Mapping[str, Spikes], count: int) -> IntArray:
    """The ids, in their order, with the least coefficient of variation of rate across epochs."""
    rates = np.array([epoch.counts / epoch.support.duration for epoch in epochs.values()])
    with np.errstate(invalid="ignore"):
        variation = rates.std(axis=0) / rates.mean(axis=0)  # NaN, for a silent unit, sorts last
    return epochs["task"].unit_ids[np.sort(np.argsort(variation, kind="stable")[:count])]


def _warnings(
    epochs: Mapping[str, Spikes], sizes: FloatArray, coverage: FloatArray
) -> tuple[str, ...]:
    texts = []
    pre, post = (epochs[name].support.duration for name in SLEEPS)
    if max(pre, post) > 1.5 * min(pre, post):
        texts.append(
            f"Pre has {pre:.0f} s and post {post:.0f} s. The paper's convergence favours the "
            "longer sleep, most of all in wide bins."
        )
    if len(sparse := sizes[coverage < _LEAST_COVERAGE]):
        texts.append(
            f"At {', '.join(f'{1000 * size:g}' for size in sparse)} ms, words that both sleeps "
            "have cover under half of the task, so the distances there mostly reflect sampling."
        )
    return tuple(texts)
