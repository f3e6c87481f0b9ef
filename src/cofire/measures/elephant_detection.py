"""Elephant's cell assembly detection, as a second opinion on which cells fire together."""

import numpy as np

from cofire.runtime.arrays import IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.binning import bin_spikes
from cofire.spikes.container import Spikes

_LEAST_LAG, _LEAST_BINS = 2, 100  # Elephant's own limits, in bins
_MOST_COUNTS = 2**28  # Elephant holds every bin of every unit in memory


def elephant_groups(
    spikes: Spikes,
    *,
    bin_size: float = 0.02,
    max_lag: float = 0.04,
    max_size: int = 10,
    alpha: float = 0.05,
) -> tuple[IntArray, ...]:
    """The unit ids of each pattern that Elephant finds in these spikes, the largest first."""
    patterns = elephant_patterns(spikes, bin_size, max_lag, max_size, alpha)
    groups = {tuple(np.sort(ids)) for ids, _ in patterns}
    return tuple(np.array(ids) for ids in sorted(groups, key=lambda ids: (-len(ids), ids)))


def elephant_patterns(
    spikes: Spikes, bin_size: float, max_lag: float, max_size: int, alpha: float
) -> list[tuple[IntArray, IntArray]]:
    """Each pattern's unit ids, and how many bins after the first of them each fires.

    Separate intervals are joined end to end. The method draws no random numbers. It grows patterns
    cell by cell, so its time rises steeply with `max_size`.
    """
    import quantities as pq
    from elephant.cell_assembly_detection import cell_assembly_detection
    from elephant.conversion import BinnedSpikeTrain

    require_whole(max_size, "max_size", 2)
    require_between(alpha, "alpha", 0, 1)
    binned = bin_spikes(spikes, bin_size)
    if (n_lags := int(max_lag / bin_size + 1e-9)) < _LEAST_LAG:
        raise InputError(
            f"max_lag is {max_lag:g} s, but Elephant needs {_LEAST_LAG} bins of lag. Give at least "
            f"{_LEAST_LAG * bin_size:g}, or a narrower bin_size.",
            option="max_lag",
        )
    if binned.n_bins < _LEAST_BINS + n_lags:
        raise InsufficientDataError(
            f"the task has {binned.n_bins} bins, and Elephant needs {_LEAST_BINS + n_lags}."
        )
    if binned.n_bins * binned.n_units > _MOST_COUNTS:
        raise InsufficientDataError(
            f"{binned.n_bins:,} bins of {binned.n_units} units are too many for Elephant to hold "
            "in memory. Give a wider bin_size."
        )
    counts = binned.matrix().toarray().astype(np.int32)
    patterns = cell_assembly_detection(
        BinnedSpikeTrain(counts, bin_size=bin_size * pq.s, t_start=0 * pq.s, tolerance=None),
        max_lag=n_lags,
        alpha=alpha,
        max_spikes=max_size,
    )
    lags = [np.rint(pattern["lags"].magnitude / bin_size).astype(np.int64) for pattern in patterns]
    return [
        (spikes.unit_ids[pattern["neurons"]], np.append(0, steps))
        for pattern, steps in zip(patterns, lags, strict=True)
    ]
