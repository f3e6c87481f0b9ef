"""Three signs of deep sleep. Each is a ratio of two sums over blocks, which gives its error bar."""

from typing import NamedTuple

import numpy as np

from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.binning import bin_spikes
from cofire.spikes.container import Spikes
from cofire.spikes.down_states import PopulationActivity
from cofire.stats.exchanges import SleepBlocks

SYNCHRONY_BIN = 0.1  # seconds
MOST_UNITS = 100
_LEAST_UNITS = 5
_OUTLYING = 2.5  # standard deviations


class ByBlock(NamedTuple):
    """What each block adds to the top and to the bottom of a ratio."""

    amounts: FloatArray
    sizes: FloatArray

    def estimate(self, chosen: BoolArray) -> tuple[float, float]:
        """The ratio over the chosen blocks, and its standard error."""
        amounts, sizes = self.amounts[chosen], self.sizes[chosen]
        if (count := np.count_nonzero(sizes)) < 2:
            raise InsufficientDataError("fewer than two blocks of a sleep hold any data for it.")
        ratio = amounts.sum() / sizes.sum()
        squares = np.sum((amounts - ratio * sizes) ** 2) * count / (count - 1)
        return float(ratio), float(np.sqrt(squares) / sizes.sum())


def down_states(sleeps: list[PopulationActivity], blocks: SleepBlocks) -> ByBlock:
    """The windows in which the population is quiet, out of all windows.

    Fewer spikes leave more silence by chance. So each window of the faster sleep counts with the
    probability that it would be quiet after thinning that sleep to the slower one's rate.
    """
    from scipy.special import bdtr

    slower = min(sleeps, key=lambda sleep: sleep.rate)
    width = max(sleep.window_bins() for sleep in sleeps)
    most = slower.quiet_count(width)
    quiet, windows = np.zeros((2, len(blocks)))
    for sleep in sleeps:
        firsts, sums = sleep.window_sums(width)
        counts = np.arange(sums.max(initial=0) + 1)
        chance = bdtr(np.minimum(most, counts), counts, slower.rate / sleep.rate)
        block = blocks.of_bins(sleep.grid)[firsts]
        quiet += np.bincount(block, chance[sums], len(blocks))
        windows += np.bincount(block, minlength=len(blocks))
    return ByBlock(quiet, windows)


def ripple_rate(peaks: FloatArray, blocks: SleepBlocks) -> ByBlock:
    """Ripples per second."""
    pieces = blocks.pieces.index(peaks)
    counts = np.bincount(blocks.block_of_piece[pieces[pieces >= 0]], minlength=len(blocks))
    if not counts[blocks.in_post].any() or not counts[~blocks.in_post].any():
        raise InsufficientDataError("a sleep holds no ripple, so it may not have been searched.")
    lengths = np.bincount(blocks.block_of_piece, blocks.pieces.durations)
    return ByBlock(counts.astype(float), lengths.astype(float))


def synchrony(spikes: Spikes, sleeps: list[PopulationActivity], blocks: SleepBlocks) -> ByBlock:
    """The pairs' coincidences above chance, as a share of chance, which no change of rate moves.

    Chance comes from the rates within each block, so drift adds nothing. Pairs that change much
    more than the rest are left out, or a new assembly would pass for deeper sleep.
    """
    activity = np.minimum(*(sleep.unit_counts for sleep in sleeps))
    if (n_firing := np.count_nonzero(activity)) < _LEAST_UNITS:
        raise InsufficientDataError(
            f"it takes {_LEAST_UNITS} units that fire in both sleeps, and {n_firing} do."
        )
    chosen = np.argsort(-activity, kind="stable")[: min(n_firing, MOST_UNITS)]
    time = sleeps[0].grid.intervals | sleeps[1].grid.intervals
    step = spikes.resolution or SYNCHRONY_BIN
    units = spikes.select(spikes.unit_ids[chosen]).restrict(time)
    binned = bin_spikes(units, step * max(round(SYNCHRONY_BIN / step), 1))
    counts, block_of_bin = binned.matrix().tocsc(), blocks.of_bins(binned.grid)

    first, second = np.triu_indices(len(chosen), 1)
    excess, chance, variance = np.zeros((3, len(blocks), len(first)))
    for block in range(len(blocks)):
        dense = counts[:, np.flatnonzero(block_of_bin == block)].toarray()
        if (n_bins := dense.shape[1]) > 1:
            means, covariance = dense.mean(axis=1), np.cov(dense)
            excess[block] = n_bins * covariance[first, second]
            chance[block] = n_bins * means[first] * means[second]
            variance[block] = n_bins * covariance[first, first] * covariance[second, second]
    ordinary = _change_alike(excess, chance, variance, blocks.in_post)
    # As in a correlation, so that a few fast units do not decide it.
    weights = 1 / np.sqrt(chance.sum(axis=0)[ordinary])
    return ByBlock(excess[:, ordinary] @ weights, chance[:, ordinary] @ weights)


def _change_alike(
    excess: FloatArray, chance: FloatArray, variance: FloatArray, in_post: BoolArray
) -> BoolArray:
    """The pairs whose change between the sleeps lies near that of the median pair."""
    sleeps = np.array([~in_post, in_post], dtype=float)
    expected = sleeps @ chance
    known = (expected > 0).all(axis=0) & (sleeps @ variance > 0).any(axis=0)
    if not known.any():
        raise InsufficientDataError("no two units fire within one block of each sleep.")
    expected = expected[:, known]
    before, after = (sleeps @ excess)[:, known] / expected
    noise = np.sqrt(np.sum((sleeps @ variance)[:, known] / expected**2, axis=0))
    scores = np.abs(after - before - np.median(after - before)) / noise
    known[known] = scores <= _OUTLYING * max(1.0, float(np.median(scores)) / 0.6745)
    return known
