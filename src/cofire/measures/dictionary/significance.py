"""Dictionary convergence without the advantage of the longer sleep, and a test of it."""

import numpy as np

from cofire.measures.dictionary.convergence import BIN_SIZES
from cofire.measures.dictionary.results import ConvergenceTest, headline_row
from cofire.measures.dictionary.words import Words, convergence, hellinger, label_words
from cofire.measures.epoch_arguments import bin_epochs, durations, supports, three_epochs
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.parallel import kernel, parallel_map
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.timebase import Time, Times
from cofire.stats.exchanges import SleepBlocks, few_blocks_warning
from cofire.stats.p_values import sequential_p_value, upper_p_value

_N_WINDOWS = 20
_ENTRIES_AT_ONCE = 2**18


@measure
def convergence_test(
    spiketrains: SpikesLike,
    bin_sizes: Time | Times = BIN_SIZES,
    *,
    pre: IntervalsLike,
    task: IntervalsLike,
    post: IntervalsLike,
    block_duration: Time = 20.0,
    n_exchanges: int = 499,
    seed: int = 0,
) -> ConvergenceTest:
    """Test whether the later sleep's words are nearer to the task's than the earlier sleep's are.

    A longer sleep samples the task's words better, and so seems nearer. The corrected convergence
    takes the same share of each of its bouts, to match the shorter sleep, and averages over 20
    placements. The test asks for convergence that is consistent over time, against exchanges of
    blocks between the sleeps, and over units, against random signs of each unit's contribution.
    The second guards against slow drift in single units. The larger p-value counts.

    Parameters
    ----------
    spiketrains : spike trains
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds per unit.
    bin_sizes : float, sequence of float or Quantity, optional
        The widths of a word's bin, in seconds. By default 1, 2, 3, 5, 10, 20, 50 and 100 ms.
    pre : intervals
        The sleep before the task, as ``(start, stop)`` in seconds or a list of such pairs. Give one
        stage, such as its NREM bouts.
    task : intervals
        The task.
    post : intervals
        The same stage of the sleep after the task.
    block_duration : float or Quantity, default 20.0
        The length of a block, in seconds. It should be well above that of bursts and up states.
    n_exchanges : int, default 499
        The number of random exchanges, and of random sets of signs.
    seed : int, default 0
        Seeds the exchanges and the signs.

    Returns
    -------
    ConvergenceTest
        The corrected convergence and its p-values at each bin size.

    References
    ----------
    The test is cofire's own. The measure is from:

    Singh, Peyrache and Humphries (2019). Medial prefrontal cortex population activity is plastic
    irrespective of learning. Journal of Neuroscience 39:3470-3483.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(group_size=0, duration=200).recording
    >>> cofire.convergence_test(recording.spikes, 0.005, **recording.epochs).p_values.shape
    (1,)
    """
    spiketrains = as_spikes(spiketrains)
    sizes = durations(bin_sizes, "bin_sizes")
    epochs = three_epochs(spiketrains, pre, task, post)
    blocks = SleepBlocks.cut(block_duration=block_duration, **supports(epochs))
    exchanges = blocks.exchanges(n_exchanges, generator(seed, "convergence test"))
    signs = generator(seed, "unit signs").choice([-1.0, 1.0], (n_exchanges + 1, len(spiketrains)))
    signs[0] = 1
    rows = parallel_map(
        lambda size: _test_one(epochs, size, blocks, exchanges, signs), sizes, "Convergence test"
    )
    corrected, p_blocks, p_units = np.transpose(rows)
    n_firing = np.count_nonzero(sum(epoch.counts for epoch in epochs.values()))
    least, least_by_units = blocks.least_p_value(n_exchanges), 0.5 ** int(n_firing)
    p_blocks, p_units = np.maximum(p_blocks, least), np.maximum(p_units, least_by_units)
    p_values, headline = np.maximum(p_blocks, p_units), headline_row(sizes)
    warnings = few_blocks_warning(least)
    if least_by_units > 0.05:
        warnings += (
            "The test of convergence needs at least 5 units that fire to give p below 0.05.",
        )
    return ConvergenceTest(
        unit_ids=spiketrains.unit_ids,
        intervals=supports(epochs),
        bin_size=float(sizes[headline]),
        p_value=float(p_values[headline]),
        least_p_value=max(least, least_by_units),
        bin_sizes=sizes,
        corrected_convergence=corrected,
        p_values=p_values,
        p_blocks=p_blocks,
        p_units=p_units,
        warnings=warnings,
    )


def _test_one(
    epochs: dict[str, Spikes],
    bin_size: float,
    blocks: SleepBlocks,
    exchanges: tuple[FloatArray, FloatArray],
    signs: FloatArray,
) -> tuple[float, float, float]:
    binned = bin_epochs(epochs, bin_size)
    words = label_words(list(binned.values()))
    grids = {0: binned["pre"].grid, 2: binned["post"].grid}
    in_task = np.flatnonzero(words.counts[1])
    task = words.counts[1, in_task]
    shorter = min(grid.n_bins for grid in grids.values())
    pre, post = (_window_counts(words, k, grid, shorter, in_task) for k, grid in grids.items())
    corrected = float(np.mean(convergence(hellinger(pre, task), hellinger(post, task))))
    if not np.isfinite(corrected):
        return np.nan, 1.0, 1.0
    contributions = _unit_contributions(words, in_task, pre, post, signs.shape[1])
    earlier, later = (_block_counts(words, k, grid, blocks) for k, grid in grids.items())
    by_block = (earlier + later)[:, in_task]
    # The task's words that no sleep has add to a distance as one word would.
    totals = by_block.sum(axis=0)
    heard = np.append(np.flatnonzero(totals), np.flatnonzero(totals == 0)[:1])
    lumped = np.where(totals[heard] > 0, task[heard], task[totals == 0].sum())
    by_word, totals = by_block[:, heard].T.tocsr(), totals[heard]

    def exchanged(rows: slice) -> FloatArray:
        in_pre = by_word @ np.ascontiguousarray(exchanges[0][rows].T)
        return np.nan_to_num(convergence(*_split_distances(in_pre, totals, lumped)))

    step, n_draws = max(8, _ENTRIES_AT_ONCE // len(heard)), len(signs) - 1
    batches = (exchanged(slice(first, first + step)) for first in range(1, n_draws + 1, step))
    p_blocks = sequential_p_value(exchanged(slice(1))[0], batches, n_draws)
    return corrected, p_blocks, upper_p_value(signs @ contributions)


def _split_distances(in_pre: FloatArray, totals: FloatArray, task: FloatArray) -> FloatArray:
    """D(pre, task) and D(post, task) for each column of `in_pre`; post has the rest of `totals`."""
    n_pre, squares = in_pre.sum(axis=0), np.zeros((2, in_pre.shape[1]))
    _add_squares(in_pre, totals, np.sqrt(task / task.sum()), n_pre, totals.sum() - n_pre, squares)
    return np.sqrt(squares / 2)


@kernel
def _add_squares(
    in_pre: FloatArray,
    totals: FloatArray,
    roots: FloatArray,
    n_pre: FloatArray,
    n_post: FloatArray,
    squares: FloatArray,
) -> None:
    for word in range(len(roots)):
        root, total = roots[word], totals[word]
        for split in range(len(n_pre)):
            gap = np.sqrt(in_pre[word, split] / n_pre[split]) - root
            squares[0, split] += gap * gap
        for split in range(len(n_pre)):
            gap = np.sqrt((total - in_pre[word, split]) / n_post[split]) - root
            squares[1, split] += gap * gap


def _window_counts(
    words: Words, epoch: int, grid: BinGrid, n_bins: int, kept: IntArray
) -> FloatArray:
    """Counts of the `kept` words in `n_bins` bins: a stretch of each interval, by placement."""
    if grid.n_bins == n_bins:
        return words.counts[epoch : epoch + 1, kept].astype(np.float64)
    firsts, lengths = grid.first_bins[:-1], np.diff(grid.first_bins)
    taken = np.diff(np.rint(grid.first_bins * (n_bins / grid.n_bins))).astype(np.int64)
    taken = np.minimum(taken, lengths)
    rows = np.empty((_N_WINDOWS, len(kept)))
    for window in range(_N_WINDOWS):
        start = (lengths - window * lengths // _N_WINDOWS) % np.maximum(lengths, 1)
        # What passes the interval's end wraps round to its beginning.
        stop = np.minimum(start + taken, lengths)
        edges = firsts + np.array([0 * start, start + taken - stop, start, stop])
        cuts = np.searchsorted(words.bins[epoch], edges.T.ravel())
        runs = np.diff(cuts, prepend=0, append=len(words.bins[epoch]))
        inside = words.labels[epoch][np.repeat(np.arange(len(runs)) % 2 == 1, runs)]
        counts = np.bincount(inside, minlength=len(words.sizes))
        counts[0] = n_bins - len(inside)
        rows[window] = counts[kept]
    return rows


def _block_counts(words: Words, epoch: int, grid: BinGrid, blocks: SleepBlocks) -> np.ndarray:
    """A sparse matrix of blocks by words."""
    from scipy.sparse import coo_array

    edges = blocks.first_bins(grid)
    spoken = np.diff(np.searchsorted(words.bins[epoch], edges))
    rows = np.append(np.repeat(blocks.block_of_piece, spoken), blocks.block_of_piece)
    labels = np.append(words.labels[epoch], np.zeros(len(spoken), dtype=np.int64))
    counts = np.append(np.ones(spoken.sum()), np.diff(edges) - spoken)
    return coo_array((counts, (rows, labels)), (len(blocks), len(words.sizes))).tocsr()


def _unit_contributions(
    words: Words, in_task: IntArray, pre: FloatArray, post: FloatArray, n_units: int
) -> FloatArray:
    """D(pre, task)^2 - D(post, task)^2, shared out among the active units of each word."""
    task = words.counts[1, in_task] / words.counts[1].sum()
    pre, post = (counts / counts.sum(axis=1, keepdims=True) for counts in (pre, post))
    slopes = np.sqrt(task) / np.maximum(np.sqrt(pre) + np.sqrt(post), 1e-300)
    slopes[pre + post == 0] = 0
    if in_task[0] == 0:  # silence changes by the opposite of all other words together
        slopes = slopes - slopes[:, :1]
    terms, sizes = np.mean(slopes * (post - pre), axis=0), words.sizes[in_task]
    units = words.joined_units(in_task)
    shares = np.repeat(terms / np.maximum(sizes, 1), sizes)
    return np.bincount(units, shares, n_units).astype(np.float64)
