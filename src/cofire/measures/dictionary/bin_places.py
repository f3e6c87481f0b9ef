"""Where the animal is in each bin of the task, and so where each word occurs."""

from bisect import bisect_right

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.spikes.binning import BinGrid
from cofire.spikes.timecourse import TimeCourse

_BINS_AT_ONCE = 2**18
_QUARTILES = (0.25, 0.5, 0.75)


class BinPlaces:
    """The position at the middle of each bin that near samples of its interval surround.

    Those positions are sorted once, as `ordered`. Silence has all that no other word takes, so
    locating a set of words costs only as much as their bins.
    """

    def __init__(self, track: TimeCourse, grid: BinGrid, max_gap: float) -> None:
        self.grid, self._track = grid, track
        same_interval = np.diff(grid.intervals.index(track.times)) == 0
        bridged = (np.diff(track.times) <= max_gap) & same_interval
        # A middle that falls on a sample goes with the step before it; the first has none.
        reached = grid.bins_before(np.append(track.times[0], np.nextafter(track.times[1:], np.inf)))
        self._edges = reached[np.flatnonzero(np.diff(bridged, prepend=False, append=False))]
        runs = self._edges.reshape(-1, 2)
        self.ordered, filled = np.empty(np.diff(runs).sum()), 0
        for start, stop in runs:
            for first in range(start, stop, _BINS_AT_ONCE):
                bins = np.arange(first, min(first + _BINS_AT_ONCE, stop))
                self.ordered[filled : filled + len(bins)] = self._at(bins)
                filled += len(bins)
        self.ordered.sort()

    def _at(self, bins: IntArray) -> FloatArray:
        return np.interp(self.grid.centers(bins), self._track.times, self._track.values)

    def word_quartiles(
        self, bins: IntArray, words: IntArray
    ) -> tuple[IntArray, IntArray, FloatArray]:
        """The words that have a position, their counts, and their quartiles in rows.

        `bins` are the non-silent ones, with their `words`. All others have word 0.
        """
        # In order of time, positions are looked up several times as fast.
        n_words = words.max(initial=0) + 1
        bins, words = np.divmod(np.sort(bins * n_words + words), n_words)
        tracked = np.searchsorted(self._edges, bins, side="right") % 2 == 1
        places, words = self._at(bins[tracked]), words[tracked]
        order, n_active = np.argsort(places), len(places)
        places = places[order]
        by_word = places[np.sort(words[order] * n_active + np.arange(n_active)) % max(n_active, 1)]
        counts = np.bincount(words, minlength=1)
        firsts = np.cumsum(counts) - counts
        counts[0] = len(self.ordered) - n_active
        labels = np.flatnonzero(counts)
        ranks = firsts[labels] + np.outer(_QUARTILES, counts[labels] - 1)
        sides = np.array([np.floor(ranks), np.ceil(ranks)], dtype=np.int64)
        silent, values = labels == 0, np.empty(sides.shape)
        values[..., silent] = self._remaining(places, sides[..., silent])
        values[..., ~silent] = by_word[sides[..., ~silent]]
        return labels, counts[labels], values[0] + (values[1] - values[0]) * (ranks - sides[0])

    def _remaining(self, taken: FloatArray, ranks: IntArray) -> FloatArray:
        """The positions of these ranks once the sorted positions `taken` are removed."""

        def remaining_below(index: int) -> int:
            return int(self.ordered.searchsorted(taken[index]) - taken.searchsorted(taken[index]))

        passed = [
            bisect_right(range(len(taken)), int(rank), key=remaining_below) for rank in ranks.flat
        ]
        return self.ordered[ranks + np.array(passed, dtype=np.int64).reshape(ranks.shape)]
