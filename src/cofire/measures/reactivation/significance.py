"""A test of whether the task's correlations are replayed more after it than before."""

import numpy as np

from cofire.measures.depth.caution import depth_caution
from cofire.measures.depth.results import SleepDepth
from cofire.measures.epoch_arguments import bin_epochs, require_firing_pair, supports, three_epochs
from cofire.measures.reactivation.results import ReactivationTest
from cofire.measures.reactivation.zscores import ZScores, inverse_root
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.binning import Binned
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.timebase import Time, seconds
from cofire.stats.exchanges import SleepBlocks, few_blocks_warning
from cofire.stats.p_values import upper_p_value


@measure
def reactivation_test(
    spiketrains: SpikesLike,
    bin_size: Time = 0.1,
    *,
    pre: IntervalsLike,
    task: IntervalsLike,
    post: IntervalsLike,
    depth: SleepDepth | None = None,
    block_duration: Time = 20.0,
    n_exchanges: int = 999,
    seed: int = 0,
) -> ReactivationTest:
    """Test whether total replay is larger in the later sleep than in the earlier one.

    Each block of sleep gets its own total replay, with counts centred in the block so that drift
    adds nothing. Welch's t between the sleeps is compared with that after exchanging blocks. As in
    `potentiation_test`, it is done with and without rescaling each unit to its rate in both sleeps,
    and the larger p-value counts.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    bin_size : float or Quantity, default 0.1
        The width of a bin, in seconds.
    pre, task, post : IntervalsLike
        The epochs. Give one stage of each sleep, such as its NREM bouts. Each is a (start, stop)
        pair in seconds, or several.
    depth : SleepDepth, optional
        From `sleep_depth`. Where the sleeps differ in depth, the result warns of it. By default
        depth is measured here, from the spikes alone.
    block_duration : float or Quantity, default 20.0
        The length of a block in seconds, which should be well above that of bursts and up states.
    n_exchanges : int, default 999
        The number of random exchanges.
    seed : int, default 0
        Seeds the exchanges.

    Returns
    -------
    ReactivationTest
        The one-sided ``p_value``, and the ``replay`` of each block.

    References
    ----------
    Total replay, though not this test: Peyrache et al. (2009), "Replay of rule-learning related
    neural patterns in the prefrontal cortex during sleep", Nature Neuroscience,
    doi:10.1038/nn.2337.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=8, duration=600).recording
    >>> cofire.reactivation_test(recording.spikes, **recording.epochs).p_value < 0.05
    True
    """
    bin_size = seconds(bin_size, "bin_size")
    spiketrains = as_spikes(spiketrains)
    epochs = three_epochs(spiketrains, pre, task, post)
    binned = bin_epochs(epochs, bin_size, least=2)
    require_firing_pair(epochs)
    blocks = SleepBlocks.cut(block_duration=block_duration, **supports(epochs))
    template = ZScores(binned["task"]).correlation
    n_bins, *totals = _block_replay(blocks, [binned["pre"], binned["post"]], template)
    before, after = blocks.exchanges(n_exchanges, generator(seed, "reactivation test"))
    least = blocks.least_p_value(n_exchanges)
    p_relative, p_absolute = (
        upper_p_value(_welch(sums, n_bins, before, after), least) for sums in totals
    )
    depth_outcome, caution = depth_caution("total replay", depth, spiketrains, supports(epochs))
    return ReactivationTest(
        unit_ids=spiketrains.unit_ids,
        intervals=supports(epochs),
        parameters={"bin_size": binned["task"].grid.bin_size},
        p_value=max(p_relative, p_absolute),
        p_relative=p_relative,
        p_absolute=p_absolute,
        least_p_value=least,
        sleep_depth=depth_outcome,
        in_post=blocks.in_post,
        replay=totals[0] / np.maximum(n_bins, 1),
        warnings=(*few_blocks_warning(least), *caution),
    )


def _block_replay(
    blocks: SleepBlocks, sleeps: list[Binned], template: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each block's number of bins, and its sum of R(t) with and without the rescaling."""
    from scipy.sparse import hstack

    counts = hstack([sleep.matrix() for sleep in sleeps], format="csc")
    block_of_bin = np.concatenate([blocks.of_bins(sleep.grid) for sleep in sleeps])
    parts = [counts[:, np.flatnonzero(block_of_bin == block)] for block in range(len(blocks))]
    n_bins = np.array([part.shape[1] for part in parts], dtype=np.float64)
    sums = np.array([part.sum(axis=1) for part in parts])
    scales = inverse_root(counts.power(2).mean(axis=1) - counts.mean(axis=1) ** 2)
    weights = np.triu(template, 1) * np.outer(scales, scales)
    relative, absolute = [], []
    for part, total, gains in zip(parts, sums, blocks.gains(sums, n_bins), strict=True):
        terms = weights * (
            (part @ part.T).toarray() - np.outer(total, total) / max(part.shape[1], 1)
        )
        relative.append(gains @ terms @ gains)
        absolute.append(terms.sum())
    return n_bins, np.array(relative), np.array(absolute)


def _welch(totals: FloatArray, n_bins: FloatArray, pre: FloatArray, post: FloatArray) -> FloatArray:
    """Post's mean per bin less pre's, over its standard error, for each row of blocks."""
    means, variance = [], np.full(len(pre), 1e-300)
    for chosen in (pre, post):
        size, count = np.maximum(chosen @ n_bins, 1), chosen.sum(axis=1)
        means.append(chosen @ totals / size)
        squares = np.sum(chosen * (totals - np.outer(means[-1], n_bins)) ** 2, axis=1)
        variance += squares / size**2 * count / np.maximum(count - 1, 1)
    return (means[1] - means[0]) / np.sqrt(variance)
