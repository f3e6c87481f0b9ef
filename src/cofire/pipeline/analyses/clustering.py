"""Functional clustering: the early window against the late one."""

from dataclasses import replace

import numpy as np

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Cost
from cofire.measures.causal_entropy.histograms import paired_units
from cofire.measures.clustering.clusters import Clustering, FunctionalClusters, clustering
from cofire.measures.clustering.distances import active_units, gigabytes_needed
from cofire.measures.clustering.significance import clustering_test
from cofire.pipeline.analyses.exploration import configured_units, exploration_windows
from cofire.pipeline.analyses.subset import affordable_units
from cofire.runtime.arrays import BoolArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals


def _test(
    spikes: Spikes,
    window: FunctionalClusters,
    *,
    block_duration: float = 20.0,
    n_shifts: int = 999,
    alpha: float = 0.05,
    seed: int = 0,
) -> FunctionalClusters:
    test = clustering_test(
        spikes.select(window.unit_ids),
        intervals=window.intervals["all"],
        block_duration=block_duration,
        n_shifts=n_shifts,
        alpha=alpha,
        max_gigabytes=window.parameters["max_gigabytes"],
        seed=seed,
    )
    return replace(window, p_value=test.p_value, significant_clusters=test.clusters, test=test)


def _subset(
    context: Context, spikes: Spikes, windows: dict[str, Intervals], *, max_work: float = 4e6
) -> tuple[int, ...]:
    """The time taken follows the number of units times that of their spikes in a window."""
    require_between(max_work, "max_work")
    options, counts = (
        context.options,
        np.array([spikes.restrict(w).counts for w in windows.values()]),
    )
    n_copies = 1 + max(
        options["n_surrogates"], options["test"]["n_shifts"] * context.enabled(_test)
    )

    def affordable(order: IntArray) -> BoolArray:
        n_units, n_spikes = (np.cumsum(size[:, order], axis=1) for size in (counts > 0, counts))
        in_memory = gigabytes_needed(n_units, n_spikes, n_copies) <= options["max_gigabytes"]
        return np.all(in_memory & (n_units * n_spikes <= max_work), axis=0)

    return affordable_units(
        context, spikes.restrict(windows["early"] | windows["late"]), affordable
    )


def _data(context: Context) -> tuple[Spikes, dict[str, Intervals]]:
    spikes, windows = context.observed(exploration_windows(context))
    units, options = configured_units(context, spikes), context.options
    require_whole(options["n_surrogates"], "n_surrogates", 20)
    for window in windows.values():
        chosen = paired_units(spikes.restrict(window), units, "Clustering")
        # A subset is made to fit, so then only the number of units that fire is checked.
        n_copies = options["n_surrogates"] + 1 if units or not context.enabled(_subset) else 0
        active_units(chosen, n_copies, options["max_gigabytes"])
    return spikes, windows


def _run(context: Context) -> Clustering:
    spikes, windows = _data(context)
    units = configured_units(context, spikes) or context.step(_subset, context, spikes, windows)
    result = context.call(clustering, spikes, units=units or (), **windows)
    early, late = (
        context.step(_test, spikes, window) or window for window in (result.early, result.late)
    )
    return replace(result, early=early, late=late)


def _finding(result: Clustering) -> str:
    early, late = result.early.significant_clusters, result.late.significant_clusters
    if early is None or late is None:
        early, late = result.early.clusters, result.late.clusters
        return f"clusters, untested and possibly noise: {len(early)} early, {len(late)} late"
    return f"clusters of similar spike trains, beyond chance: {len(early)} early, {len(late)} late"


ANALYSIS = Analysis(
    "clustering",
    _run,
    clustering,
    steps={"subset": _subset, "test": _test},
    uses=("replayed_assemblies",),
    check=_data,
    cost=Cost(per_million_spikes=2.0),
    finding=_finding,
    columns={"cluster_area_change": "area_change"},
    main_value="cluster_area_change",
    section="cofire.report.sections.clustering:SECTION",
)
