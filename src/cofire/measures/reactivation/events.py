"""The moments at which an assembly or a component is strongly active."""

from dataclasses import replace

import numpy as np

from cofire.measures.epoch_arguments import epochs_of, require_result
from cofire.measures.reactivation.results import ActivationEvents, IcaAssemblies, Reactivation
from cofire.measures.reactivation.zscores import ZScores
from cofire.results.recorded import measure
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.parallel import parallel_map
from cofire.runtime.seeds import child_seed
from cofire.spikes.adapters import SpikesLike
from cofire.spikes.binning import BinGrid, bin_spikes
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals
from cofire.spikes.surrogates import SurrogateSource


@measure
def activation_events(
    spiketrains: SpikesLike,
    result: IcaAssemblies | Reactivation,
    *,
    threshold: float = 2.5,
    n_surrogates: int = 10,
    seed: int = 0,
) -> ActivationEvents:
    """Find the intervals in which each pattern's activation exceeds a threshold.

    An event is a run of such bins within one interval of an epoch. Sparse units cross any fixed
    threshold by chance, so each rate comes with the rate of circularly shifted units.

    Parameters
    ----------
    spiketrains : SpikesLike
        The spike trains from which `result` was computed: Neo spike trains, a pynapple ``TsGroup``,
        or one array of times in seconds for each unit.
    result : IcaAssemblies or Reactivation
        From `ica_assemblies` for its assemblies, or from `reactivation` for its components.
    threshold : float, default 2.5
        The activation to exceed. The default is 5 where activation lacks the factor 1/2.
    n_surrogates : int, default 10
        The number of shifts behind the chance rate.
    seed : int, default 0
        Seeds the shifts.

    Returns
    -------
    ActivationEvents
        Each pattern's ``events`` as intervals, and in each epoch their ``rate`` beside the
        ``chance_rate``, per second.

    References
    ----------
    The activation of a pattern: Peyrache et al. (2009), "Replay of rule-learning related neural
    patterns in the prefrontal cortex during sleep", Nature Neuroscience, doi:10.1038/nn.2337.

    Examples
    --------
    >>> import cofire, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> volleys = np.repeat(np.arange(10.05, 100, 10), 4)
    >>> trains = [np.append(rng.uniform(0, 100, 500), volleys) for _ in range(6)]
    >>> result = cofire.reactivation(trains, intervals=(0, 100), n_components=1)
    >>> active = cofire.activation_events(trains, result, threshold=15)
    >>> active.events["component_1"].starts.round(1).tolist()
    [10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0]
    """
    require_result(result, "ica_assemblies", "reactivation")
    require_between(threshold, "threshold")
    require_whole(n_surrogates, "n_surrogates", 2)
    if isinstance(result, IcaAssemblies):
        noun, weights = "assembly", result.weights
    else:
        noun, weights = "component", result.components
    names = [f"{noun}_{k + 1}" for k in range(weights.shape[1])]
    bin_size = result.parameters["bin_size"]
    events = dict.fromkeys(names, Intervals())
    counts, chance, seconds = [], [], []
    epochs = epochs_of(spiketrains, result)
    for epoch_name, epoch in epochs.items():
        grid = BinGrid.over(epoch.support, bin_size)
        firsts, lasts = _run_ends(epoch, grid, weights, threshold)
        for name, first, last in zip(names, firsts.T, lasts.T, strict=True):
            centers = [grid.centers(np.flatnonzero(end)) for end in (first, last)]
            events[name] |= Intervals(np.column_stack(centers) + np.array([-0.5, 0.5]) * bin_size)
        counts.append(firsts.sum(axis=0))
        seconds.append(grid.n_bins * bin_size)
        shifts_seed = child_seed(seed, "event shifts", epoch_name)
        chance.append(_shifted_counts(epoch, grid, weights, threshold, n_surrogates, shifts_seed))
    row_seconds = np.repeat(seconds, len(names))
    chance_rates = np.hstack(chance) / row_seconds
    return ActivationEvents(
        unit_ids=result.unit_ids,
        intervals=result.intervals,
        parameters={"bin_size": bin_size},
        warnings=result.warnings if isinstance(result, IcaAssemblies) else (),
        pattern=np.tile(names, len(epochs)),
        epoch=np.repeat(list(epochs), len(names)),
        n_events=np.concatenate(counts),
        rate=np.concatenate(counts) / row_seconds,
        chance_rate=chance_rates.mean(axis=0),
        chance_rate_sd=chance_rates.std(axis=0, ddof=1),
        events=events,
    )


def _run_ends(
    spikes: Spikes, grid: BinGrid, weights: FloatArray, threshold: float
) -> tuple[BoolArray, BoolArray]:
    """Which bins open a run above the threshold and which close one, bins by patterns."""
    above = ZScores(bin_spikes(spikes, grid.bin_size)).pattern_replay(weights).values > threshold
    joined = np.zeros((grid.n_bins + 1, weights.shape[1]), dtype=bool)
    joined[1:-1] = above[1:] & above[:-1]
    joined[grid.first_bins] = False
    return above & ~joined[:-1], above & ~joined[1:]


def _shifted_counts(
    spikes: Spikes, grid: BinGrid, weights: FloatArray, threshold: float, n_draws: int, seed: int
) -> IntArray:
    # Shifting the bins' centres serves binned input as well as spike times.
    source = SurrogateSource(replace(spikes, resolution=None), "circular_shift", seed=seed)

    def count(draw: int) -> IntArray:
        return _run_ends(source.draw(draw), grid, weights, threshold)[0].sum(axis=0)

    return np.array(parallel_map(count, range(n_draws)))
