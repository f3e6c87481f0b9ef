"""Where on the maze each word occurs, and whether some places' words carry over into sleep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.measures.dictionary.bin_places import BinPlaces
from cofire.measures.dictionary.controls import surrogate_sources
from cofire.measures.dictionary.results import SEGMENTS, TERCILES, Dictionary, WordLocations
from cofire.measures.dictionary.word_counts import count_words
from cofire.measures.dictionary.words import convergence, label_words
from cofire.measures.dictionary.y_maze import YMaze, as_position
from cofire.measures.epoch_arguments import bin_epochs, durations, epochs_of, require_result
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.parallel import parallel_map
from cofire.spikes.adapters import SpikesLike
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes
from cofire.spikes.timebase import Time, Times, positive_seconds
from cofire.spikes.timecourse import TimeCourse

_DENSITY_POINTS = 100
_DENSITY_SD = 0.02


@dataclass(frozen=True)
class _Located:
    """The words that have a position: their units, counts, quartiles in rows, and closeness."""

    units: tuple[IntArray, ...]
    counts: IntArray
    quartiles: FloatArray
    closeness: FloatArray


@measure
def word_locations(
    spiketrains: SpikesLike,
    result: Dictionary,
    position: Any,
    *,
    bin_sizes: Time | Times = (0.003, 0.01, 0.05),
    pre_choice: Sequence[float] = (0.3, 0.4),
    choice_point: Sequence[float] = (0.4, 0.6),
    arm_end: Sequence[float] = (0.8, 1.0),
    closeness_threshold: float = 0.5,
    confidence: float = 0.99,
    max_gap: Time = 0.5,
    n_surrogates: int = 20,
    seed: int = 0,
) -> WordLocations:
    """Locate each word of the task on the maze, and say which sleep its probability is nearer to.

    With d the absolute difference between a word's probability in the task and in a sleep,
    closeness is (d_pre - d_post) / (d_pre + d_post). The words whose median position lies in a
    maze segment are split in three by closeness (Singh et al. 2019). All is repeated with each
    unit's interspike intervals shuffled.

    Parameters
    ----------
    spiketrains : spike trains
        The spike trains from which `result` was computed.
    result : Dictionary
        From `dictionary`. It gives the units and epochs.
    position : YMaze, TimeCourse, tuple, Neo signal or Tsd
        From `linearize_y_maze`, or a linear position: ``recording.linear_position``,
        ``(times, values)``, a Neo signal or a pynapple ``Tsd``. One that leaves the range 0 to 1
        in the task is scaled to it.
    bin_sizes : float, sequence of float or Quantity, default (0.003, 0.01, 0.05)
        The widths of a word's bin, in seconds.
    pre_choice : pair of float, default (0.3, 0.4)
        Where the segment before the choice point begins and ends, from 0 (start) to 1 (goal). The
        three defaults are those of the authors' code.
    choice_point : pair of float, default (0.4, 0.6)
        The same for the choice point.
    arm_end : pair of float, default (0.8, 1.0)
        The same for the end of the goal arm.
    closeness_threshold : float, default 0.5
        Words above it are closer to post, and those below its negative closer to pre.
    confidence : float, default 0.99
        The level of the Jeffreys intervals.
    max_gap : float or Quantity, default 0.5
        Position is interpolated between samples that are at most this many seconds apart.
    n_surrogates : int, default 20
        The number of shuffles.
    seed : int, default 0
        Seeds the shuffles.

    Returns
    -------
    WordLocations
        Each word's position and closeness, and each segment's share of words that are closer to pre
        or to post, in the data and after shuffling.

    References
    ----------
    Singh, Peyrache and Humphries (2019). Medial prefrontal cortex population activity is plastic
    irrespective of learning. Journal of Neuroscience 39:3470-3483.

    Examples
    --------
    >>> import cofire, numpy as np
    >>> times = np.arange(100, 200, 0.05)  # ten laps, and a unit that fires 9 s into each
    >>> trains = [np.concatenate([[50, 250], np.arange(109.002, 200, 10)])]
    >>> result = cofire.dictionary(trains, pre=(0, 100), task=(100, 200), post=(200, 300))
    >>> where = cofire.word_locations(trains, result, (times, times % 10 / 10), bin_sizes=0.01)
    >>> where.word_units[1].tolist(), round(float(where.median[1]), 2)
    ([0], 0.9)
    """
    require_result(result, "dictionary")
    require_between(closeness_threshold, "closeness_threshold", 0, 1)
    require_between(confidence, "confidence", 0, 1)
    require_whole(n_surrogates, "n_surrogates")
    sizes, gap = durations(bin_sizes, "bin_sizes"), positive_seconds(max_gap, "max_gap")
    bounds = list(map(_segment, SEGMENTS, (pre_choice, choice_point, arm_end)))
    epochs = epochs_of(spiketrains, result)
    track, warnings = _track(position, epochs["task"])
    places = [BinPlaces(track, BinGrid.over(epochs["task"].support, size), gap) for size in sizes]
    if not all(len(place.ordered) for place in places):
        raise InsufficientDataError(
            f"the task has no position samples within {gap:g} s of another."
        )
    if (lost := 1 - len(places[0].ordered) / places[0].grid.n_bins) > 0.1:
        warnings.append(f"{lost:.0%} of the task has no position, and locates no word.")

    def locate(spikes: Mapping[str, Spikes], named: bool = False) -> list[_Located]:
        # One at a time, since naming words takes more memory than anything else here.
        return [_locate(spikes, place, named) for place in places]

    def tally(located: list[_Located]) -> tuple[IntArray, FloatArray]:
        terciles = [_terciles(words, bounds, closeness_threshold) for words in located]
        return np.array(terciles), np.column_stack([_density(words) for words in located])

    data = locate(epochs, named=True)
    counts, density = tally(data)
    sources = surrogate_sources(epochs, "isi_shuffle", None, seed)
    shuffled = parallel_map(
        lambda draw: tally(locate({name: source.draw(draw) for name, source in sources.items()})),
        range(n_surrogates),
    )
    low, high = jeffreys_interval(counts, counts.sum(axis=2, keepdims=True), confidence)
    lower, median, upper = np.hstack([words.quartiles for words in data])
    n_words = np.array([len(words.counts) for words in data])
    return WordLocations(
        unit_ids=result.unit_ids,
        intervals=result.intervals,
        warnings=tuple(warnings),
        bin_sizes=sizes,
        n_words=n_words,
        word_bin_size=np.repeat(sizes, n_words),
        word_units=tuple(result.unit_ids[units] for words in data for units in words.units),
        word_count=np.concatenate([words.counts for words in data]),
        median=median,
        lower_quartile=lower,
        upper_quartile=upper,
        closeness=np.concatenate([words.closeness for words in data]),
        positions=np.linspace(0, 1, _DENSITY_POINTS),
        density=density,
        shuffled_density=np.mean([spread for _, spread in shuffled], axis=0),
        tercile_bin_size=np.repeat(sizes, len(SEGMENTS) * len(TERCILES)),
        segment=np.tile(np.repeat(SEGMENTS, len(TERCILES)), len(sizes)),
        tercile=np.tile(TERCILES, len(sizes) * len(SEGMENTS)),
        count=counts.ravel(),
        share=_shares(counts),
        share_low=low.ravel(),
        share_high=high.ravel(),
        shuffled_share=_shares(np.sum([table for table, _ in shuffled], axis=0)),
    )


def jeffreys_interval(count: Any, total: Any, confidence: float) -> tuple[FloatArray, FloatArray]:
    """The interval of a share, reaching 0 or 1 where the share does."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low, high = (betaincinv(count + 0.5, total - count + 0.5, p) for p in (tail, 1 - tail))
    undefined = np.where(total > 0, 0.0, np.nan)
    return np.where(count > 0, low, 0) + undefined, np.where(count < total, high, 1) + undefined


def _segment(name: str, given: Any) -> tuple[float, float]:
    if np.shape(given) != (2,) or not 0 <= given[0] < given[1] <= 1:
        raise InputError(
            f"{name} is {given!r}. Give its beginning and end, between 0 and 1.", option=name
        )
    return given[0], np.inf if given[1] == 1 else given[1]


def _track(position: Any, task: Spikes) -> tuple[TimeCourse, list[str]]:
    course = as_position(position.position if isinstance(position, YMaze) else position, 1)
    inside = task.support.contains(course.times)
    times, values = course.times[inside], course.values[inside]
    if len(times) < 2 or not np.ptp(values):
        raise InsufficientDataError("the position is missing or constant in the task.")
    low, high = values.min(), values.max()
    if low >= 0 and high <= 1:
        return TimeCourse(times, values), []
    warning = f"The position was scaled so that {low:g} is the start and {high:g} the goal."
    return TimeCourse(times, (values - low) / (high - low)), [warning]


def _locate(epochs: Mapping[str, Spikes], places: BinPlaces, named: bool) -> _Located:
    """A surrogate's words need not be `named` by their units."""
    size = places.grid.bin_size
    if words := named and label_words(list(bin_epochs(epochs, size).values())):
        bins, word_of, by_epoch = words.bins[1], words.labels[1], words.counts
    else:
        counted = count_words(epochs.values(), size, list_task=True)
        (bins, word_of), by_epoch = counted.in_task, counted.counts
    labels, counts, quartiles = places.word_quartiles(bins, word_of)
    pre, task, post = by_epoch[:, labels] / by_epoch.sum(axis=1, keepdims=True)
    closeness = np.nan_to_num(convergence(np.abs(pre - task), np.abs(post - task)))
    return _Located(words.active_units(labels) if words else (), counts, quartiles, closeness)


def _terciles(located: _Located, bounds: list[tuple[float, float]], threshold: float) -> IntArray:
    median, closeness = located.quartiles[1], located.closeness
    tercile = 1 + (closeness > threshold) - (closeness < -threshold)
    within = [tercile[(median >= low) & (median < high)] for low, high in bounds]
    return np.array([np.bincount(segment, minlength=len(TERCILES)) for segment in within])


def _density(located: _Located) -> FloatArray:
    from scipy.ndimage import gaussian_filter1d

    steps = _DENSITY_POINTS - 1
    nearest = np.rint(located.quartiles[1] * steps).astype(np.int64)
    density = np.bincount(nearest, minlength=_DENSITY_POINTS) * steps / len(nearest)
    density[[0, -1]] *= 2  # the end points stand for half a step
    return gaussian_filter1d(density, _DENSITY_SD * steps, mode="mirror")


def _shares(counts: IntArray) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return (counts / counts.sum(axis=2, keepdims=True)).ravel()
