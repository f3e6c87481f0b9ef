"""A test of co-firing that allows for the choice of the best of many pairs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cofire.measures.causal_entropy.histograms import paired_units
from cofire.measures.clustering.distances import (
    Distances,
    active_units,
    groups_of,
    scaled_significance,
)
from cofire.results.base import Result
from cofire.results.display import number
from cofire.results.fields import column, per_pair, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import format_ids
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.timebase import Time
from cofire.stats.p_values import monte_carlo_p_values
from cofire.stats.shifts import block_shifts


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ClusteringTest(Result, kind="clustering_test"):
    """The closest pairs of a window against the closest pair of shifted spikes."""

    p_value: float = value("That the best pair of shifted spikes is as close as the data's.")
    best: float = value("The scaled significance of the data's best pair, against the shifts.")
    clusters: tuple[IntArray, ...] = column("clusters", "Ids of units linked by pairs that pass.")
    pair_p_values: FloatArray = per_pair("The p-value, adjusted for all pairs.", json=False)
    shifted_best: FloatArray = column("shifts", "The best pair of a shifted copy.", json=False)

    def summary(self) -> str:
        listed = "; ".join(format_ids(cluster) for cluster in self.clusters) or "none"
        return f"p = {number(self.p_value)} for the best pair; clusters that pass: {listed}"


@measure
def clustering_test(
    spiketrains: SpikesLike,
    *,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    units: Sequence[int] = (),
    block_duration: Time = 20.0,
    n_shifts: int = 999,
    alpha: float = 0.05,
    max_gigabytes: float = 1.0,
    seed: int = 0,
) -> ClusteringTest:
    """Test whether any units of one window fire together, and find those that do.

    Functional clustering holds the best of all pairs to the 95% level of a single pair, so it
    finds clusters in noise. Here each unit is rotated within blocks of time, which keeps its
    bursts. Every pair gets a scaled significance in the data and in each shifted copy, and its
    p-value is its rank among the copies' best pairs. Pairs that pass link units into clusters.

    Parameters
    ----------
    spiketrains : spike trains
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds per unit.
    intervals : intervals, optional
        The time to use, as ``(start, stop)`` in seconds or a list of such pairs. By default all.
    t_start : float or Quantity, optional
        Leave out the time before this, in seconds.
    t_stop : float or Quantity, optional
        Leave out the time from this on, in seconds.
    units : sequence of int, optional
        The ids of the units to use. By default all.
    block_duration : float or Quantity, default 20.0
        The length of the blocks, in seconds. Slower changes of rate are part of the null.
    n_shifts : int, default 999
        The number of shifted copies. The least p-value is 1 / (n_shifts + 1).
    alpha : float, default 0.05
        The accepted chance of any cluster among independent units.
    max_gigabytes : float, default 1.0
        Refuse a window whose surrogates need more memory than this, in GB.
    seed : int, default 0
        Seeds the shifts.

    Returns
    -------
    ClusteringTest
        The p-value of the best pair and of each pair, and the clusters that pass.

    References
    ----------
    The test is cofire's own. The measure is from:

    Feldt, Wang, Hetrick, Berke and Zochowski (2010). Memory formation: from network structure to
    neural dynamics. Philosophical Transactions of the Royal Society A 368:2251-2267.

    Examples
    --------
    >>> import cofire
    >>> import numpy as np
    >>> shared, other = np.sort(np.random.default_rng(0).uniform(0, 100, (2, 100)))
    >>> cofire.clustering_test([shared, other, shared + 0.005]).clusters
    (array([0, 2]),)
    """
    from scipy.sparse.csgraph import connected_components

    require_whole(n_shifts, "n_shifts", 19)
    require_between(alpha, "alpha", 0, 1)
    spikes = as_spikes(spiketrains, intervals=intervals, t_start=t_start, t_stop=t_stop)
    spikes = active_units(paired_units(spikes, units, "Clustering"), n_shifts + 1, max_gigabytes)
    distances = Distances(block_shifts(spikes, block_duration, seed), n_shifts + 1, mergeable=False)
    observed, best = np.zeros((len(spikes), len(spikes))), np.zeros(n_shifts + 1)
    for unit in range(1, len(spikes)):
        amd = distances.amd(unit, np.arange(unit))
        # The data are part of the null they are scaled by, so that all copies are treated alike.
        scaled = np.nan_to_num(scaled_significance(amd, amd))
        observed[unit, :unit] = observed[:unit, unit] = scaled[:, 0]
        best = np.maximum(best, scaled.max(axis=0))
    p_values = monte_carlo_p_values(observed, best[1:])
    labels = connected_components(p_values <= alpha, directed=False)[1]
    return ClusteringTest(
        unit_ids=spikes.unit_ids,
        intervals={"all": spikes.support},
        p_value=float(p_values.min()),
        best=float(best[0]),
        clusters=groups_of(labels, spikes.unit_ids),
        pair_p_values=p_values,
        shifted_best=best[1:],
    )
