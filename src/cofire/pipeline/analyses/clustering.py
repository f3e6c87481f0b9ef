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
from cofire.pipeline.analyses.subset import members_apart, random_units, with_unit_count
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

    def affordable(n_units: IntArray) -> BoolArray:
        # Memory must do for any sample, so for the busiest units. Work is that of the mean sample.
        busiest = np.sort(counts, axis=1)[:, ::-1]
        most_units = np.minimum(n_units, np.count_nonzero(counts, axis=1)[:, None])
        most_spikes = np.cumsum(busiest, axis=1)[:, n_units - 1]
        in_memory = gigabytes_needed(most_units, most_spikes, n_copies) <= options["max_gigabytes"]
        work = np.outer((counts > 0).mean(axis=1) * counts.mean(axis=1), n_units**2)
        return np.all(in_memory & (work <= max_work), axis=0)

    return random_units(context, spikes, affordable)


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

    def analyse(units: tuple[int, ...]) -> Clustering:
        result = context.call(clustering, spikes, units=units, **windows)
        early, late = (
            context.step(_test, spikes, window) or window for window in (result.early, result.late)
        )
        return replace(result, early=early, late=late)

    units = configured_units(context, spikes)
    subset = None if units else context.step(_subset, context, spikes, windows)
    result = replace(analyse(subset or units), n_available_units=len(spikes))
    if subset:
        result = replace(result, members=context.step(members_apart, context, spikes, analyse))
    return result


def _finding(result: Clustering) -> str:
    early, late = result.early.significant_clusters, result.late.significant_clusters
    if early is None or late is None:
        early, late = result.early.clusters, result.late.clusters
        text = f"clusters, untested and possibly noise: {len(early)} early, {len(late)} late"
    else:
        by_paper = f"{len(result.early.clusters)} and {len(result.late.clusters)}"
        text = (
            f"clusters of similar spike trains, beyond chance: {len(early)} early, "
            f"{len(late)} late ({by_paper} by the paper's looser rule)"
        )
    return with_unit_count(text, len(result.unit_ids), result.n_available_units)


ANALYSIS = Analysis(
    "clustering",
    _run,
    clustering,
    steps={"subset": _subset, "members": members_apart, "test": _test},
    uses=("replayed_assemblies",),
    check=_data,
    cost=Cost(per_million_spikes=2.0),
    finding=_finding,
    columns={"cluster_area_change": "area_change"},
    main_value="cluster_area_change",
    section="cofire.report.sections.clustering:SECTION",
)
