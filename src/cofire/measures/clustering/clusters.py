"""Functional clustering: groups of units that fire close in time, early and late."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.measures.causal_entropy.histograms import paired_units
from cofire.measures.clustering.distances import (
    Distances,
    active_units,
    groups_of,
    scaled_significance,
)
from cofire.measures.clustering.significance import ClusteringTest
from cofire.results.base import Result
from cofire.results.display import number
from cofire.results.fields import column, part, per_pair, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.progress import track
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import format_ids
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.surrogates import SurrogateSource
from cofire.spikes.timebase import Time


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FunctionalClusters(Result, kind="functional_clusters"):
    """The merge sequence and the clusters of one window."""

    p_value: float | None = value("That shifted spikes have as close a best pair.", optional=True)
    n_significant_steps: int = value("The merges before the first with a significance below 1.")
    area: float = value("The sum of significance - 1 over those merges.")
    silent_units: IntArray = value("The ids of the units left out for having no spike.")
    clusters: tuple[IntArray, ...] = column("clusters", "The ids in one of the paper's clusters.")
    significant_clusters: tuple[IntArray, ...] | None = column(
        "significant_clusters", "The ids in a cluster that passes the test.", optional=True
    )
    linkage: FloatArray = column("steps", "As in SciPy: the two nodes, the step, and the size.")
    significance: FloatArray = column("steps", "The scaled significance of the merge.")
    amd: FloatArray = per_pair("The average minimum distance.", "s", json=False)
    pair_significance: FloatArray = per_pair("Its scaled significance.", json=False)
    test: ClusteringTest | None = part("The test behind p_value.", optional=True)

    def summary(self) -> str:
        text = f"{_counted(self.clusters)} by the paper's rule"
        if self.significant_clusters is None:
            return f"{text}, which also finds clusters in noise"
        passing = "; ".join(format_ids(cluster) for cluster in self.significant_clusters)
        after = f"{_counted(self.significant_clusters)} against shifted spikes"
        return f"{text}, {after} (p = {number(self.p_value)}{passing and ': units '}{passing})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Clustering(Result, kind="clustering"):
    """Functional clusters early and late in exploration."""

    area_change: float = value("(late - early) / (late + early) of the areas, if either has one.")
    n_available_units: int | None = value(
        "How many units there were, before any subset.", optional=True
    )
    early: FunctionalClusters = part("The early window.")
    late: FunctionalClusters = part("The late window.")
    members: "Clustering | None" = part(
        "Beside a subset, the same for the assemblies' members. It is no confirmation of them.",
        optional=True,
    )

    def summary(self) -> str:
        return (
            f"area change {number(self.area_change)}. Early: {self.early.summary()}. "
            f"Late: {self.late.summary()}"
        )


def _counted(clusters: tuple[IntArray, ...]) -> str:
    return f"{len(clusters) or 'no'} cluster{'s' * (len(clusters) > 1)}"


@measure
def functional_clusters(
    spiketrains: SpikesLike,
    *,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    units: Sequence[int] = (),
    jitter_window: Time = 20.0,
    n_surrogates: int = 1000,
    max_gigabytes: float = 1.0,
    seed: int = 0,
) -> FunctionalClusters:
    """Cluster the units of one window with the algorithm of Feldt et al. (2010).

    The average minimum distance (AMD) of two trains is the mean distance from a spike to the other
    train's nearest, averaged over both directions. Its scaled significance is (median - AMD) /
    (median - 5th percentile) of jittered trains. The best pair is merged into one train, again and
    again, and the clusters are those before the first step below 1. That rule finds clusters in
    noise too: `clustering_test` allows for it.

    Parameters
    ----------
    spiketrains : spike trains
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds per unit. Units
        without a spike in the window are left out.
    intervals : intervals, optional
        The window, as ``(start, stop)`` in seconds or a list of such pairs. No distance is measured
        across a gap.
    t_start : float or Quantity, optional
        Leave out the time before this, in seconds.
    t_stop : float or Quantity, optional
        Leave out the time from this on, in seconds.
    units : sequence of int, optional
        The ids of the units to use. By default all.
    jitter_window : float or Quantity, default 20.0
        The full width of the uniform jitter, in seconds.
    n_surrogates : int, default 1000
        The number of jittered copies.
    max_gigabytes : float, default 1.0
        Refuse a window whose surrogates need more memory than this, in GB.
    seed : int, default 0
        Seeds the jitter.

    Returns
    -------
    FunctionalClusters
        The clusters, the order and significance of the merges, and the AMD of each pair.

    References
    ----------
    Feldt, Wang, Hetrick, Berke and Zochowski (2010). Memory formation: from network structure to
    neural dynamics. Philosophical Transactions of the Royal Society A 368:2251-2267.

    Examples
    --------
    >>> import cofire
    >>> import numpy as np
    >>> shared, other = np.sort(np.random.default_rng(0).uniform(0, 100, (2, 100)))
    >>> cofire.functional_clusters([shared, other, shared + 0.005]).linkage[0].tolist()
    [0.0, 2.0, 1.0, 2.0]
    """
    require_whole(n_surrogates, "n_surrogates", 20)
    given = as_spikes(spiketrains, intervals=intervals, t_start=t_start, t_stop=t_stop)
    given = paired_units(given, units, "Clustering")
    spikes = active_units(given, n_surrogates + 1, max_gigabytes)
    source = SurrogateSource(spikes, "uniform_jitter", jitter_window, seed)
    distances = Distances(lambda k: source.draw(k - 1) if k else spikes, n_surrogates + 1)
    size = len(spikes)
    amd, scaled = np.zeros((size, size)), np.full((size, size), np.nan)
    for unit in range(1, size):
        amd[unit, :unit], scaled[unit, :unit] = _compared(distances, unit, np.arange(unit))
    amd, scaled = amd + amd.T, np.fmax(scaled, scaled.T)
    linkage, significance, labels = _merge_all(distances, scaled.copy())
    n_steps = int(np.cumprod(significance >= 1).sum())
    return FunctionalClusters(
        unit_ids=spikes.unit_ids,
        intervals={"all": spikes.support},
        n_significant_steps=n_steps,
        area=float(np.sum(significance[:n_steps] - 1)),
        silent_units=given.unit_ids[given.counts == 0],
        clusters=groups_of(labels[n_steps], spikes.unit_ids),
        linkage=linkage,
        significance=significance,
        amd=amd,
        pair_significance=scaled,
    )


@measure
def clustering(
    spiketrains: SpikesLike,
    *,
    early: IntervalsLike,
    late: IntervalsLike,
    units: Sequence[int] = (),
    jitter_window: Time = 20.0,
    n_surrogates: int = 1000,
    max_gigabytes: float = 1.0,
    seed: int = 0,
) -> Clustering:
    """Compare the functional clusters of two windows, as in Feldt et al. (2010).

    A window's area is the sum of (scaled significance - 1) over its significant merges. The
    change, (late - early) / (late + early), is positive if co-firing has become tighter.

    Parameters
    ----------
    spiketrains : spike trains
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds per unit.
    early : intervals
        The first window, as ``(start, stop)`` in seconds. The paper's is the first 100 s of
        exploration.
    late : intervals
        The second window, best of the same length. The paper's is the last 100 s.
    units : sequence of int, optional
        The ids of the units to use. By default all.
    jitter_window : float or Quantity, default 20.0
        The full width of the uniform jitter, in seconds.
    n_surrogates : int, default 1000
        The number of jittered copies.
    max_gigabytes : float, default 1.0
        Refuse a window whose surrogates need more memory than this, in GB.
    seed : int, default 0
        Seeds the jitter.

    Returns
    -------
    Clustering
        The `area_change`, from -1 to 1, and the clusters of each window. The change is NaN if
        neither has a significant merge.

    References
    ----------
    Feldt, Wang, Hetrick, Berke and Zochowski (2010). Memory formation: from network structure to
    neural dynamics. Philosophical Transactions of the Royal Society A 368:2251-2267.

    Examples
    --------
    >>> import cofire
    >>> import numpy as np
    >>> one, other = np.sort(np.random.default_rng(0).uniform(0, 200, (2, 200)))
    >>> other = np.append(other[other < 100], one[one >= 100] + 0.005)
    >>> cofire.clustering([one, other], early=(0, 100), late=(100, 200)).area_change
    1.0
    """
    options: dict[str, Any] = {"units": units, "jitter_window": jitter_window, "seed": seed}
    options |= {"n_surrogates": n_surrogates, "max_gigabytes": max_gigabytes}
    first, last = (functional_clusters(spiketrains, intervals=w, **options) for w in (early, late))
    spans = {"early": first.intervals["all"], "late": last.intervals["all"]}
    warnings = []
    if not np.isclose(spans["early"].duration, spans["late"].duration, rtol=0.1):
        warnings.append("The windows differ in length, and the area change favours the longer one.")
    both = first.area + last.area
    return Clustering(
        unit_ids=np.array(units, dtype=np.int64) if len(units) else as_spikes(spiketrains).unit_ids,
        intervals=spans,
        area_change=(last.area - first.area) / both if both else np.nan,
        early=first,
        late=last,
        warnings=tuple(warnings),
    )


def _compared(distances: Distances, train: int, others: IntArray) -> tuple[FloatArray, FloatArray]:
    """The data's AMD to each other train, and its scaled significance."""
    amd = distances.amd(train, others)
    return amd[:, 0], scaled_significance(amd[:, :1], amd[:, 1:])[:, 0]


def _merge_all(
    distances: Distances, scaled: FloatArray
) -> tuple[FloatArray, FloatArray, list[IntArray]]:
    """The linkage, each step's significance, and the units' trains after 0, 1, ... steps."""
    size = len(scaled)
    nodes, alive = np.arange(size), np.arange(size)
    linkage, significance = np.empty((size - 1, 4)), np.empty(size - 1)
    labels = [distances.train_of_unit.copy()]
    for step in track(range(size - 1), "Merging trains", size - 1):
        first, second = (alive[side] for side in np.triu_indices(len(alive), 1))
        best = np.argmax(np.nan_to_num(scaled[first, second], nan=-np.inf))
        kept, absorbed = int(first[best]), int(second[best])
        significance[step] = scaled[kept, absorbed]
        distances.merge(kept, absorbed)
        labels.append(distances.train_of_unit.copy())
        linkage[step] = *sorted(nodes[[kept, absorbed]]), step + 1, np.sum(labels[-1] == kept)
        nodes[kept], alive = size + step, alive[alive != absorbed]
        if len(others := alive[alive != kept]):
            scaled[kept, others] = scaled[others, kept] = _compared(distances, kept, others)[1]
    return linkage, significance, labels
