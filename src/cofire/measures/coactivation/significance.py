"""A test of the CoA score on time that had no part in choosing the group."""

from collections.abc import Sequence

import numpy as np

from cofire.measures.coactivation.counts import block_counts, peak
from cofire.measures.coactivation.ratio import group_positions, window_widths
from cofire.measures.coactivation.results import CoactivationTest
from cofire.measures.couplings.epoch_models import convergence_warnings
from cofire.measures.couplings.potentiation import three_fits
from cofire.measures.couplings.refit import CouplingRefit
from cofire.measures.couplings.results import IsingFits
from cofire.measures.groups import separate_groups, top_component
from cofire.results.recorded import measure
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.timebase import Time
from cofire.stats.exchanges import SleepBlocks, few_blocks_warning
from cofire.stats.p_values import upper_p_value


@measure
def coactivation_test(
    spiketrains: SpikesLike,
    fits: IsingFits | None = None,
    significance: float = 3.0,
    tau_step: Time = 0.005,
    tau_per_unit: Time = 0.02,
    *,
    group: Sequence[int] | IntArray | None = None,
    pre: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    nrem: IntervalsLike | None = None,
    rem: IntervalsLike | None = None,
    max_group_size: int = 5,
    block_duration: Time = 30.0,
    n_exchanges: int = 999,
    seed: int = 0,
) -> CoactivationTest:
    """Test whether a group fires together more in the later sleep than in the earlier one.

    A group that was chosen for growing stronger scores high by that choice alone. So with `fits`,
    every second block of sleep chooses the group, by Pot's terms and the size-aware rule, and the
    other blocks test it: their score is compared with that after exchanging them between the
    sleeps. As in `potentiation_test`, the events above chance per unit of time must rise too.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    fits : IsingFits, optional
        The models of pre, task and post, from `fit_ising_epochs`.
    significance : float, default 3.0
        A coupling is reliable if it lies this many error bars from zero.
    tau_step : float or Quantity, default 0.005
        The narrowest window in seconds, and the step to the next.
    tau_per_unit : float or Quantity, default 0.02
        The widest window, in seconds per member of the group.
    group : sequence of int, optional
        In place of `fits`: the ids of a group that was chosen without these sleeps.
    pre, post : IntervalsLike, optional
        With `group`: the two sleeps. All of their time is then tested. Each is a (start, stop) pair
        in seconds, or several.
    nrem, rem : IntervalsLike, optional
        The sleep stages. Blocks are exchanged only within a stage.
    max_group_size : int, default 5
        Only this many of the strongest chosen units are tested, since all members of a large group
        hardly ever fire together.
    block_duration : float or Quantity, default 30.0
        The length of a block in seconds, which should be well above that of bursts and up states.
    n_exchanges : int, default 999
        The number of random exchanges.
    seed : int, default 0
        Seeds the exchanges.

    Returns
    -------
    CoactivationTest
        The one-sided ``p_value``, the ``group`` that was tested, and its ``score`` beside those
        after each exchange.

    References
    ----------
    CoA, though not this test: Tavoni, Ferrari, Battaglia, Cocco and Monasson (2017), Network
    Neuroscience 1:275-301.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=8, group_size=3, duration=600).recording
    >>> fits = cofire.fit_ising_epochs(recording.spikes, **recording.epochs)
    >>> cofire.coactivation_test(recording.spikes, fits).held_out
    True
    """
    spiketrains = as_spikes(spiketrains)
    require_whole(max_group_size, "max_group_size", 2)
    if any((given is None) == (fits is None) for given in (group, pre, post)):
        raise InputError("Give either fits, or else group, pre and post.")
    if fits is None:
        sleeps = [spiketrains.restrict(time).support for time in (pre, post) if time is not None]
    else:
        sleeps = [three_fits(spiketrains, fits, seed).intervals[name] for name in ("pre", "post")]
    task = fits.intervals["task"] if fits else None
    blocks = SleepBlocks.cut(sleeps[0], sleeps[1], block_duration, nrem, rem, task)
    if fits is None:
        tested = np.ones(len(blocks), dtype=bool)
        ids = spiketrains.unit_ids[group_positions(spiketrains, group, least=2)]
        if not all(spiketrains.select(ids).restrict(sleep).counts.all() for sleep in sleeps):
            raise InsufficientDataError("a member of the group never fires in one of the sleeps.")
    else:
        tested = ~blocks.alternate()
        refit = CouplingRefit(spiketrains, fits, blocks, significance, seed)
        ids = fits.unit_ids[_choose(refit, ~tested, blocks.in_post, max_group_size)]
    least = blocks.least_p_value(n_exchanges, tested)
    scores, p_relative, p_absolute = None, 1.0, 1.0
    if len(ids):
        taus = window_widths(len(ids), tau_step, tau_per_unit)
        counts = _counts_by_block(spiketrains.select(ids), sleeps, blocks, taus)
        exchanges = blocks.exchanges(n_exchanges, generator(seed, "coactivation test"), tested)
        scores, surplus = _changes(*counts, *exchanges)
        p_relative, p_absolute = upper_p_value(scores, least), upper_p_value(surplus, least)
    unconverged = convergence_warnings(fits.models) if fits else ()
    return CoactivationTest(
        unit_ids=ids,
        intervals=dict(zip(("pre", "post"), sleeps, strict=True)),
        p_value=max(p_relative, p_absolute),
        p_relative=p_relative,
        p_absolute=p_absolute,
        least_p_value=least,
        group=ids,
        held_out=fits is not None,
        score=None if scores is None else float(scores[0]),
        null_scores=None if scores is None else scores[1:],
        warnings=(*blocks.warnings, *few_blocks_warning(least), *unconverged),
    )


def _choose(refit: CouplingRefit, used: BoolArray, in_post: BoolArray, most: int) -> IntArray:
    """The positions of the strongest members of the group that the `used` blocks show."""
    changes = refit.changes((used & ~in_post).astype(float), (used & in_post).astype(float))
    terms = refit.matrix(changes.terms)
    members = next(iter(separate_groups(terms, least_ratio=1.0)), np.empty(0, dtype=np.int64))
    weights = top_component(terms[np.ix_(members, members)])[1]
    return np.sort(members[np.argsort(-weights, kind="stable")[:most]])


def _counts_by_block(
    members: Spikes, sleeps: list[Intervals], blocks: SleepBlocks, taus: FloatArray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Open windows, events, and the events of independent units, each as blocks by widths."""
    pieces = block_counts(members.restrict(sleeps[0] | sleeps[1]), taus, blocks.pieces.starts)
    member = np.equal.outer(np.arange(len(blocks)), blocks.block_of_piece).astype(np.int64)
    joined = type(pieces)(*(np.einsum("bp,tp...->bt...", member, field) for field in pieces))
    return joined.open_windows(), joined.events, joined.expected()


def _changes(
    windows: FloatArray, events: FloatArray, chance: FloatArray, pre: FloatArray, post: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For each row of blocks, the score, and the rise in events above chance per open window.

    Per window of any kind, the same events would stand out more once the members fire less.
    """
    totals = (pre[0] + post[0]) @ events, (pre[0] + post[0]) @ windows
    noise = np.sqrt(totals[0] + 1) / np.maximum(totals[1], 1)
    peaks, surplus = [], []
    for chosen in (pre, post):
        seen, expected = chosen @ events, chosen @ chance
        peaks.append(np.log(peak((seen / np.maximum(expected, 1e-300)).T)))
        surplus.append(np.sum((seen - expected) / np.maximum(chosen @ windows, 1) / noise, axis=1))
    return peaks[1] - peaks[0], surplus[1] - surplus[0]
