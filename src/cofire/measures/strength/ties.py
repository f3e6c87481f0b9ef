"""How much each pair fires together in the task, and which pairs can be trusted."""

from enum import StrEnum

import numpy as np

from cofire.measures.replayed_assemblies.correlograms import Stream
from cofire.measures.replayed_assemblies.data import ComparedTime
from cofire.measures.replayed_assemblies.reasons import on_one_tetrode
from cofire.measures.replayed_assemblies.thresholds import LEAST_DURATION
from cofire.measures.strength import thresholds
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals
from cofire.spikes.movement import RUNNING, STEP, Motion, bouts_of

_COUNTS_AT_ONCE = 2**23
_MOST_SCREENED_SPIKES = 4e6  # a shared spike shows in any part of a recording this large


class Source(StrEnum):
    """The part of the task that gives the ties."""

    RUNNING_ELSEWHERE = "running_away_from_rest"
    RUNNING = "running"
    TASK = "task"


def tie_time(
    time: ComparedTime, motion: Motion | None, rests: Intervals
) -> tuple[Source, Intervals]:
    """Running, and if there is enough of that, only away from where the animal rests.

    Cells that map the resting place fire together in both rests, whatever the task did.
    """
    running = time.states.get(RUNNING, Intervals()).merged()
    if motion is None or running.duration < LEAST_DURATION:
        return Source.TASK, time.pieces["task"].merged()
    times, places = motion.place.times, motion.place.values
    arena = np.linalg.norm(np.subtract(*np.percentile(places, [99.5, 0.5], axis=0))) or 1.0
    squares = np.floor(places * (thresholds.ARENA_CELLS / arena)) @ [1.0, 1e6][: places.shape[1]]
    visited, counts = np.unique(squares[rests.contains(times)], return_counts=True)
    resting = np.isin(squares, visited[counts * STEP >= thresholds.LEAST_RESTING])
    elsewhere = running & bouts_of(times, ~resting)
    if resting.any() and elsewhere.duration >= LEAST_DURATION:
        return Source.RUNNING_ELSEWHERE, elsewhere
    return Source.RUNNING, running


def correlations(spikes: Spikes, time: Intervals, bin_size: float) -> FloatArray:
    """Of the square roots of the counts, about their local means. NaN for a near-silent unit."""
    grid = BinGrid.over(time, bin_size)
    bins = [located[located >= 0] for located in map(grid.locate, spikes)]
    n_stretches = max(round(grid.n_bins * bin_size / thresholds.STEADY_STRETCH), 1)
    edges = np.linspace(0, grid.n_bins, n_stretches + 1).round().astype(np.int64)
    products = np.zeros((len(spikes), len(spikes)))
    at_once = max(_COUNTS_AT_ONCE * n_stretches // (len(spikes) * grid.n_bins or 1), 1)
    for first in range(0, n_stretches if grid.n_bins else 0, at_once):
        cuts = edges[first : first + at_once + 1]
        inside = (unit[slice(*np.searchsorted(unit, cuts[[0, -1]]))] - cuts[0] for unit in bins)
        roots = np.sqrt([np.bincount(unit, minlength=np.ptp(cuts)) for unit in inside])
        sums = np.add.reduceat(roots, cuts[:-1] - cuts[0], axis=1)
        products += roots @ roots.T - (sums / np.diff(cuts)) @ sums.T
    variances = np.diag(products)
    spread = np.sqrt(np.where(variances >= thresholds.LEAST_TASK_BINS, variances, np.nan))
    return products / np.outer(spread, spread)


def scaled(ties: FloatArray, usable: BoolArray) -> FloatArray:
    """Capped, and then 0 for the mean pair and 1 for the mean of the closest ones."""
    capped = np.minimum(ties, np.quantile(ties[usable], thresholds.TIE_CAP))
    values = capped[usable]
    closest = values[values >= np.quantile(values, 1 - thresholds.CLOSEST_PAIRS)]
    return np.where(usable, capped - values.mean(), 0) / (closest.mean() - values.mean() or 1)


def one_tetrode(tetrodes: list[str]) -> BoolArray:
    """Pairs whose spikes hide or mimic each other, since one tetrode recorded both."""
    labels = np.array(tetrodes)
    real = {name for name in set(tetrodes) if on_one_tetrode([tetrodes.index(name)], tetrodes)}
    return (labels[:, None] == labels) & np.isin(labels, list(real))


def sharing_spikes(spikes: Spikes, pieces: Intervals) -> BoolArray:
    """Pairs with a peak within 1 ms that no synapse and no assembly makes."""
    every = int(len(spikes.times) // _MOST_SCREENED_SPIKES) + 1
    stream = Stream.of(spikes, Intervals(pieces.to_array()[::every]))
    counts = stream.correlograms(thresholds.SHARED_LAG, 5)[0]
    counts = counts + counts.transpose(1, 0, 2)
    beside = thresholds.SHARED_RISE * counts[..., 1:].mean(axis=2)
    return np.asarray(counts[..., 0] - beside > thresholds.SHARED_Z * np.sqrt(beside + 1))
