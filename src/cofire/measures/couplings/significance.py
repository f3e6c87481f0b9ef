"""A test of Pot and Adj in one recording."""

import numpy as np

from cofire.measures.couplings.epoch_models import convergence_warnings
from cofire.measures.couplings.potentiation import three_fits
from cofire.measures.couplings.refit import MOST_PAIRS, CouplingRefit
from cofire.measures.couplings.results import IsingFits, PotentiationTest
from cofire.measures.depth.caution import depth_caution
from cofire.measures.depth.results import SleepDepth
from cofire.results.recorded import measure
from cofire.runtime.checks import require_between
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.timebase import Time
from cofire.stats.exchanges import SleepBlocks, few_blocks_warning
from cofire.stats.p_values import upper_p_value


@measure
def potentiation_test(
    spiketrains: SpikesLike,
    fits: IsingFits,
    significance: float = 3.0,
    *,
    nrem: IntervalsLike | None = None,
    rem: IntervalsLike | None = None,
    depth: SleepDepth | None = None,
    block_duration: Time = 30.0,
    n_exchanges: int = 999,
    seed: int = 0,
) -> PotentiationTest:
    """Test whether Pot and Adj are larger than if the two sleeps were alike.

    Blocks are exchanged between the sleeps within each sleep stage, the couplings are refitted, and
    Pot and Adj are computed again. The refit is exact within small clusters of strongly coupled
    units and one Newton step elsewhere, and the true split gets the same. A change in rates alone
    moves coincidences either relative to the rates or per unit of time, so the test is done both
    ways, and the larger p-value counts.

    Parameters
    ----------
    spiketrains : SpikesLike
        The spike trains that were fitted: Neo spike trains, a pynapple ``TsGroup``, or one array of
        times in seconds for each unit.
    fits : IsingFits
        The models of pre, task and post, from `fit_ising_epochs`.
    significance : float, default 3.0
        A coupling is reliable if it lies this many error bars from zero.
    nrem, rem : IntervalsLike, optional
        The sleep stages. Without them, a sleep with more NREM can pass for potentiation. Each is a
        (start, stop) pair in seconds, or several.
    depth : SleepDepth, optional
        From `sleep_depth`. Where the sleeps differ in depth, the result warns of it. By default
        depth is measured here, from the spikes alone.
    block_duration : float or Quantity, default 30.0
        The length of a block in seconds, which should be well above that of bursts and up states.
    n_exchanges : int, default 999
        The number of random exchanges.
    seed : int, default 0
        Seeds the exchanges.

    Returns
    -------
    PotentiationTest
        The one-sided ``p_value`` of Pot and ``adj_p_value`` of Adj, with their values after each
        exchange.

    References
    ----------
    Pot, though not this test: Tavoni, Ferrari, Battaglia, Cocco and Monasson (2017), Network
    Neuroscience 1:275-301.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=8, duration=600).recording
    >>> fits = cofire.fit_ising_epochs(recording.spikes, **recording.epochs)
    >>> nrem = recording.sleep_stages["nrem"]
    >>> cofire.potentiation_test(recording.spikes, fits, nrem=nrem).p_value < 0.01
    True
    """
    spiketrains = as_spikes(spiketrains)
    require_between(significance, "significance")
    fits = three_fits(spiketrains, fits, seed)
    blocks = SleepBlocks.cut(
        fits.intervals["pre"],
        fits.intervals["post"],
        block_duration,
        nrem,
        rem,
        fits.intervals["task"],
    )
    refit = CouplingRefit(spiketrains, fits, blocks, significance, seed)
    pre, post = blocks.exchanges(n_exchanges, generator(seed, "potentiation test"))
    both_ways = [refit.changes(pre, post, relative) for relative in (True, False)]
    pots = [changes.terms.sum(axis=1) for changes in both_ways]
    adjs = [np.sum(changes.terms - changes.negative_terms, axis=1) for changes in both_ways]
    least = blocks.least_p_value(n_exchanges)
    p_relative, p_absolute = (upper_p_value(pot, least) for pot in pots)
    p_value = max(p_relative, p_absolute)
    warnings = [*blocks.warnings, *few_blocks_warning(least), *convergence_warnings(fits.models)]
    depth_outcome, caution = depth_caution("Pot", depth, spiketrains, fits.intervals, nrem)
    warnings += caution
    if p_value <= 0.05 and not blocks.has_nrem:
        warnings.append(
            "The sleeps were compared without sleep stages, so more NREM in the later one could "
            "pass for potentiation. Score or import them with `cofire annotate`."
        )
    if refit.n_reliable > MOST_PAIRS:
        warnings.append(
            f"The test uses the {MOST_PAIRS} most reliable of the task's {refit.n_reliable} pairs."
        )
    return PotentiationTest(
        unit_ids=fits.unit_ids,
        intervals=fits.intervals,
        parameters={"significance": float(significance)},
        p_value=p_value,
        adj_p_value=max(upper_p_value(adj, least) for adj in adjs),
        p_relative=p_relative,
        p_absolute=p_absolute,
        least_p_value=least,
        n_blocks=len(blocks),
        n_reliable_pairs=refit.n_reliable,
        refitted_pot=float(pots[0][0]),
        refitted_adj=float(adjs[0][0]),
        converged=fits.converged,
        sleep_depth=depth_outcome,
        null_pot=pots[0][1:],
        null_adj=adjs[0][1:],
        warnings=tuple(warnings),
    )
