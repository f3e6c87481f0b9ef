"""The one surrogate engine. No spike leaves its interval, and every unit keeps its count."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InputError, suggest
from cofire.runtime.parallel import kernel, parallel_map
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes, require_times
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.timebase import Time, positive_seconds


class SurrogateSource:
    """Spikes prepared once for many draws. Draw ``k`` depends on the seed and ``k`` alone."""

    def __init__(
        self, spikes: Spikes, method: str, width: Time | None = None, seed: int = 0
    ) -> None:
        methods: dict[str, Callable[[np.random.Generator], FloatArray]] = {
            "isi_shuffle": self._shuffle_intervals,
            "uniform_jitter": self._jitter_uniformly,
            "gaussian_jitter": self._jitter_normally,
            "bin_permutation": self._permute_bins,
            "circular_shift": self._shift,
        }
        if method not in methods:
            raise InputError(
                f"There is no surrogate method {method!r}. {suggest(method, methods)}",
                option="method",
            )
        if method != "bin_permutation":
            require_times(spikes, f"The {method} surrogate")
        if method not in ("isi_shuffle", "circular_shift"):
            self._width = positive_seconds(width, f"The width of {method}")
        self._draw_times, self._method, self._seed = methods[method], method, seed
        self.spikes = spikes = spikes.restrict(spikes.support)
        support = spikes.support
        # A run is the spikes of one unit in one interval.
        interval = support.index(spikes.times)
        opens = np.ones(len(interval) + 1, dtype=bool)
        opens[1:-1] = interval[1:] != interval[:-1]
        opens[spikes.offsets] = True
        self._runs = np.flatnonzero(opens)
        self._run_intervals = interval[self._runs[:-1]]
        self._starts = support.starts[self._run_intervals]
        # Short of the stop by more than the edge rule's reach.
        self._lasts = np.maximum(
            support.stops[self._run_intervals] - 2 * support._tolerance, self._starts
        )

    def draw(self, index: int) -> Spikes:
        """Surrogate number `index`."""
        times = self._draw_times(generator(self._seed, self._method, index))
        return replace(self.spikes, times=times)

    def draw_at_widths(self, index: int, widths: Iterable[float]) -> Iterator[Spikes]:
        """Gaussian jitter number `index` as a source of each width draws it, from one draw."""
        moves = generator(self._seed, "gaussian_jitter", index).standard_normal(
            len(self.spikes.times)
        )
        return (replace(self.spikes, times=self._jitter(moves * width)) for width in widths)

    def _shuffle_intervals(self, rng: np.random.Generator) -> FloatArray:
        times = self.spikes.times
        uniform, result = rng.random(len(times)), np.empty(len(times))
        _shuffle(times, self._runs, self._starts, self._lasts, uniform, result)
        return result

    def _jitter_uniformly(self, rng: np.random.Generator) -> FloatArray:
        return self._jitter((rng.random(len(self.spikes.times)) - 0.5) * self._width)

    def _jitter_normally(self, rng: np.random.Generator) -> FloatArray:
        return self._jitter(rng.standard_normal(len(self.spikes.times)) * self._width)

    def _jitter(self, moves: FloatArray) -> FloatArray:
        moves += self.spikes.times
        _reflect(moves, self._runs, self._starts, self._lasts)
        return self._sort_units(moves)

    def _shift(self, rng: np.random.Generator) -> FloatArray:
        fractions, result = rng.random(len(self._starts)), np.empty(len(self.spikes.times))
        _rotate(self.spikes.times, self._runs, self._starts, self._lasts, fractions, result)
        return result

    def _permute_bins(self, rng: np.random.Generator) -> FloatArray:
        grid = BinGrid.over(self.spikes.support, self._width)
        bins = grid.locate(self.spikes.times)
        firsts, ends = (grid.first_bins[self._run_intervals + side] for side in (0, 1))
        order, moves = np.arange(grid.n_bins), np.zeros_like(bins)
        _move_bins(bins, self._runs, firsts, ends, order, rng.random(len(bins)), moves)
        return self._sort_units(self.spikes.times + moves * self._width)

    def _sort_units(self, times: FloatArray) -> FloatArray:
        offsets, given_up = self.spikes.offsets, np.zeros(len(self.spikes), dtype=bool)
        _sort_near_moves(times, offsets, given_up)
        for unit in np.flatnonzero(given_up):
            times[offsets[unit] : offsets[unit + 1]].sort()
        return times


def surrogates(
    spiketrains: SpikesLike,
    method: str,
    *,
    n_surrogates: int = 1,
    width: Time | None = None,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    seed: int = 0,
) -> list[Spikes]:
    """Draw surrogate spike trains, each unit on its own and within each interval.

    Parameters
    ----------
    spiketrains : SpikesLike
        A list of ``neo.SpikeTrain`` or of arrays in seconds, a dict of either by unit id, a
        pynapple ``TsGroup``, or `Spikes`.
    method : str
        ``isi_shuffle`` reorders the interspike intervals, from a random start that keeps the train
        inside. ``uniform_jitter`` and ``gaussian_jitter`` move each spike, and reflect it at an
        interval's edge so that a steady rate stays steady. ``bin_permutation`` reorders the bins.
        ``circular_shift`` rotates the train, which keeps its bursts and its drift.
    n_surrogates : int, default 1
        How many to draw.
    width : float or Quantity, optional
        The full window of a uniform jitter, the SD of a Gaussian one, or the bin size, in seconds.
        The other two methods need none.
    intervals : IntervalsLike, optional
        The time to use, in seconds. By default all the observed time, which for plain arrays runs
        from the first spike to the last.
    t_start, t_stop : float or Quantity, optional
        Use only the time from `t_start` and before `t_stop`, in seconds.
    seed : int, default 0
        Seeds the draws.

    Returns
    -------
    list of Spikes
        The surrogates. In each, every unit has as many spikes in every interval as in the data.

    Examples
    --------
    >>> import cofire
    >>> [shifted] = cofire.surrogates([[1.0, 2.0, 4.0]], "circular_shift", intervals=(0, 10))
    >>> len(shifted[0])
    3
    """
    require_whole(n_surrogates, "n_surrogates")
    spikes = as_spikes(spiketrains, intervals=intervals, t_start=t_start, t_stop=t_stop)
    source = SurrogateSource(spikes, method, width, seed)
    return parallel_map(source.draw, range(n_surrogates))


@kernel
def _sort_near_moves(times: FloatArray, offsets: IntArray, given_up: BoolArray) -> None:
    """Sort by insertion, and mark the units whose spikes have moved too far for that."""
    for unit in range(len(given_up)):
        train, n_moves = times[offsets[unit] : offsets[unit + 1]], 0
        for spike in range(1, len(train)):
            time, gap = train[spike], spike
            while gap > 0 and train[gap - 1] > time:
                train[gap] = train[gap - 1]
                gap -= 1
            train[gap], n_moves = time, n_moves + spike - gap
            if 4 * n_moves > spike + 64:
                given_up[unit] = True
                break


@kernel
def _shuffle(
    times: FloatArray,
    runs: IntArray,
    starts: FloatArray,
    lasts: FloatArray,
    uniform: FloatArray,
    result: FloatArray,
) -> None:
    for run in range(len(runs) - 1):
        first, end = runs[run], runs[run + 1]
        for spike in range(first + 1, end):  # inside-out Fisher-Yates on the intervals
            other = first + 1 + int(uniform[spike] * (spike - first))
            result[spike] = result[other]
            result[other] = times[spike] - times[spike - 1]
        slack = max(lasts[run] - starts[run] - (times[end - 1] - times[first]), 0.0)
        result[first] = starts[run] + uniform[first] * slack
        for spike in range(first + 1, end):
            result[spike] = min(result[spike] + result[spike - 1], lasts[run])


@kernel
def _move_bins(
    bins: IntArray,
    runs: IntArray,
    firsts: IntArray,
    ends: IntArray,
    order: IntArray,
    uniform: FloatArray,
    moves: IntArray,
) -> None:
    for run in range(len(runs) - 1):
        # Fisher-Yates, for the occupied bins alone. It is uniform whatever order a run leaves.
        taken, previous = firsts[run], -1
        for spike in range(runs[run], runs[run + 1]):
            if bins[spike] < 0:  # spikes in a partial last bin stay where they are
                continue
            if bins[spike] != previous:
                other = taken + int(uniform[spike] * (ends[run] - taken))
                order[taken], order[other] = order[other], order[taken]
                taken, previous = taken + 1, bins[spike]
            moves[spike] = order[taken - 1] - previous


@kernel
def _reflect(times: FloatArray, runs: IntArray, starts: FloatArray, lasts: FloatArray) -> None:
    for run in range(len(runs) - 1):
        start, length = starts[run], lasts[run] - starts[run]
        for spike in range(runs[run], runs[run + 1]):
            if not start <= times[spike] <= lasts[run]:
                folded = (times[spike] - start) % (2 * length) if length > 0 else 0.0
                times[spike] = start + min(folded, 2 * length - folded)


@kernel
def _rotate(
    times: FloatArray,
    runs: IntArray,
    starts: FloatArray,
    lasts: FloatArray,
    fractions: FloatArray,
    result: FloatArray,
) -> None:
    for run in range(len(runs) - 1):
        first, end = runs[run], runs[run + 1]
        length = lasts[run] - starts[run]
        shift = fractions[run] * length
        wrap = end
        while wrap > first and times[wrap - 1] + shift > lasts[run]:
            wrap -= 1
        for spike in range(wrap, end):
            result[first + spike - wrap] = max(times[spike] + shift - length, starts[run])
        floor = result[first + end - wrap - 1] if wrap < end else starts[run]
        for spike in range(first, wrap):
            result[spike + end - wrap] = max(times[spike] + shift, floor)
