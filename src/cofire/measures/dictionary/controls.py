"""What dictionaries would be without any correlation, or without precise spike times."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cofire.measures.dictionary.results import Dictionary, DictionaryControl, SurrogateDistances
from cofire.measures.dictionary.word_counts import count_words
from cofire.measures.dictionary.word_statistics import (
    CHOICES,
    DISTANCES,
    Statistics,
    by_epoch,
    by_statistic,
    describe_words,
    stacked,
    word_statistics,
)
from cofire.measures.epoch_arguments import durations, epochs_of, require_result
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray
from cofire.runtime.checks import require_whole
from cofire.runtime.parallel import parallel_map
from cofire.runtime.seeds import child_seed, generator
from cofire.spikes.adapters import SpikesLike
from cofire.spikes.container import Spikes
from cofire.spikes.surrogates import SurrogateSource
from cofire.spikes.timebase import Time, Times, positive_seconds

# A change between the sleeps must be this many SDs above sampling for a share of it to be given.
_LEAST_CHANGE = 3.0
_SHARES = ("coactivity_fraction", "binary_error_fraction")


@measure
def shuffled_dictionary(
    spiketrains: SpikesLike, result: Dictionary, *, n_surrogates: int = 20, seed: int = 0
) -> DictionaryControl:
    """Repeat `dictionary` on independent units, by shuffling their interspike intervals.

    Intervals are shuffled within each trial or bout, which keeps a unit's rate and interval
    distribution there and removes all correlation (Singh et al. 2019). A change that survives is
    explained by single units.

    Parameters
    ----------
    spiketrains : spike trains
        The spike trains from which `result` was computed.
    result : Dictionary
        From `dictionary`. It gives the units, epochs and bin sizes.
    n_surrogates : int, default 20
        The number of shuffles.
    seed : int, default 0
        Seeds the shuffles.

    Returns
    -------
    DictionaryControl
        For each bin size, the distances after shuffling, and the share of the change between the
        sleeps that is lost.

    References
    ----------
    Singh, Peyrache and Humphries (2019). Medial prefrontal cortex population activity is plastic
    irrespective of learning. Journal of Neuroscience 39:3470-3483.

    Examples
    --------
    >>> import cofire, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> trains = [rng.uniform(0, 300, 1500) for _ in range(5)]
    >>> trains[0] = np.append(trains[0], rng.uniform(100, 300, 4000))  # only a rate changes
    >>> result = cofire.dictionary(trains, pre=(0, 100), task=(100, 200), post=(200, 300))
    >>> bool((abs(cofire.shuffled_dictionary(trains, result).all_words.unexplained) < 0.1).all())
    True
    """
    require_result(result, "dictionary")
    require_whole(n_surrogates, "n_surrogates", 2)
    sources = surrogate_sources(epochs_of(spiketrains, result), "isi_shuffle", None, seed)

    def measure_sizes(draw: int) -> Statistics:
        shuffled = [source.draw(draw) for source in sources.values()]
        return stacked([_measure(shuffled, size, draw, seed) for size in result.bin_sizes])

    draws = parallel_map(measure_sizes, range(n_surrogates), "Shuffled dictionaries")
    observed = {
        choice: {name: getattr(getattr(result, choice), name) for name in DISTANCES}
        for choice in CHOICES
    }
    return _control(result, observed, stacked(draws), result.bin_sizes, None)


@measure
def jittered_dictionary(
    spiketrains: SpikesLike,
    result: Dictionary,
    *,
    jitters: Time | Times = (0.002, 0.005, 0.01, 0.02, 0.05),
    bin_size: Time = 0.005,
    n_surrogates: int = 20,
    seed: int = 0,
) -> DictionaryControl:
    """Repeat `dictionary` with every spike moved by a Gaussian amount.

    Jitter removes synchrony finer than its SD and keeps slower shared changes in rate (Singh et
    al. 2019). A change that survives jitter but not `shuffled_dictionary` lies in such shared
    rates, and one that survives neither lies in precise timing.

    Parameters
    ----------
    spiketrains : spike trains
        The spike trains from which `result` was computed.
    result : Dictionary
        From `dictionary`. It gives the units and epochs.
    jitters : float, sequence of float or Quantity, default (0.002, 0.005, 0.01, 0.02, 0.05)
        The SDs to try, in seconds.
    bin_size : float or Quantity, default 0.005
        The width of a word's bin, in seconds.
    n_surrogates : int, default 20
        The number of draws for each SD.
    seed : int, default 0
        Seeds the draws.

    Returns
    -------
    DictionaryControl
        For each SD, the distances after jitter, and the share of the change between the sleeps that
        is lost.

    References
    ----------
    Singh, Peyrache and Humphries (2019). Medial prefrontal cortex population activity is plastic
    irrespective of learning. Journal of Neuroscience 39:3470-3483.

    Examples
    --------
    >>> import cofire, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> volleys = rng.uniform(100, 300, 400)  # precise synchrony, from the task on
    >>> before = [rng.uniform(0, 100, 200) for _ in range(5)]
    >>> trains = [np.concatenate([early, volleys, rng.uniform(0, 300, 900)]) for early in before]
    >>> result = cofire.dictionary(trains, pre=(0, 100), task=(100, 200), post=(200, 300))
    >>> bool(cofire.jittered_dictionary(trains, result).all_words.unexplained[-1] > 0.7)
    True
    """
    require_result(result, "dictionary")
    require_whole(n_surrogates, "n_surrogates", 2)
    widths = durations(jitters, "jitters")
    size = positive_seconds(bin_size, "bin_size")
    epochs = epochs_of(spiketrains, result)
    data = describe_words(epochs, size, result.parameters["n_resamples"], result.seed or 0)

    sources = surrogate_sources(epochs, "gaussian_jitter", widths[0], seed)

    def measure_widths(draw: int) -> Statistics:
        copies = (source.draw_at_widths(draw, widths) for source in sources.values())
        return stacked(
            [_measure(jittered, size, draw, seed) for jittered in zip(*copies, strict=True)]
        )

    table = stacked(parallel_map(measure_widths, range(n_surrogates), "Jittered dictionaries"))
    observed = {choice: by_statistic(np.tile(data[choice], (len(widths), 1))) for choice in CHOICES}
    return _control(result, observed, table, np.full(len(widths), size), widths)


def surrogate_sources(
    epochs: Mapping[str, Spikes], method: str, width: float | None, seed: int
) -> dict[str, SurrogateSource]:
    """One source for each epoch, on streams of their own."""
    return {
        name: SurrogateSource(epoch, method, width, child_seed(seed, "word surrogates", name))
        for name, epoch in epochs.items()
    }


def _measure(epochs: Iterable[Spikes], size: float, draw: int, seed: int) -> Statistics:
    rng = generator(seed, "resampled surrogate sleeps", draw, round(size * 1e6))
    return word_statistics(count_words(epochs, size), rng, n_resamples=1)


def _control(
    result: Dictionary,
    observed: Mapping[str, Mapping[str, FloatArray]],
    table: Mapping[str, FloatArray],
    bin_sizes: FloatArray,
    jitters: FloatArray | None,
) -> DictionaryControl:
    """`table` holds each statistic as draws by rows."""
    parts: dict[str, Any] = {name: by_epoch(table[name].mean(axis=0)) for name in _SHARES}
    parts |= {choice: _compare(observed[choice], table[choice]) for choice in CHOICES}
    return DictionaryControl(
        unit_ids=result.unit_ids,
        intervals=result.intervals,
        bin_sizes=bin_sizes,
        jitters=jitters,
        **parts,
    )


def _compare(data: Mapping[str, FloatArray], draws: FloatArray) -> SurrogateDistances:
    mean, spread = by_statistic(draws.mean(axis=0)), by_statistic(draws.std(axis=0, ddof=1))
    change, data_change = (
        table["pre_post"] - table["pre_post_resampled"] for table in (mean, data)
    )
    clear = data_change > _LEAST_CHANGE * spread["pre_post"]
    return SurrogateDistances(
        **mean,
        convergence_sd=spread["convergence"],
        convergence_difference=data["convergence"] - mean["convergence"],
        pre_post_sd=spread["pre_post"],
        change=change,
        data_change=data_change,
        unexplained=1 - change / np.where(clear, data_change, np.nan),
    )
