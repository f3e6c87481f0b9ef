"""How often each word occurs, without its units: all that a surrogate needs.

A word is known by the sum of its units' random 64-bit keys. Among a million words, two share a sum
in one of 30 million draws.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cofire.runtime.arrays import BoolArray, IntArray
from cofire.runtime.parallel import fast_kernel, kernel
from cofire.runtime.seeds import generator
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes

_BINS_AT_ONCE = 2**14  # their sums stay in the processor's cache
_SLOTS_PER_WORD = 3  # of the hash table, which then has room for the words of so many more bins
_DONE = 2**62  # beyond any bin
_RARE = 8  # up to this count, it is quicker to draw a word's bins than its binomial


class WordCounts(NamedTuple):
    """Word 0 is silence. `entries` has each epoch's ones, and how many stand for several spikes."""

    counts: IntArray  # epochs by words
    sizes: IntArray
    entries: list[tuple[int, int]]
    in_task: IntArray = np.empty((2, 0), np.int64)  # the task's non-silent bins, and their words


def count_words(epochs: Iterable[Spikes], bin_size: float, list_task: bool = False) -> WordCounts:
    """The counts that `label_words` gives, with the words in another order.

    With `list_task`, `in_task` is filled for the second epoch, in no set order.
    """
    grids = [(epoch, BinGrid.over(epoch.support, bin_size)) for epoch in epochs]
    keys = _keys(len(grids[0][0]))
    most = [min(len(epoch.times), grid.n_bins) for epoch, grid in grids]
    # Memory that is never written costs nothing.
    sums, sizes = np.zeros(1 + sum(most), np.uint64), np.zeros(1 + sum(most), np.int64)
    counts = np.zeros((len(grids), len(sums)), np.int64)
    in_task = np.empty((2, most[1] if list_task else 0), np.int64)
    bin_sizes, spoken = np.zeros((2, _BINS_AT_ONCE + 1), np.uint32)
    scratch = np.zeros(_BINS_AT_ONCE, np.uint64), bin_sizes, spoken
    n_words, table, entries = 1, np.zeros(2 * _BINS_AT_ONCE, np.uint32), []
    for index, (epoch, grid) in enumerate(grids):
        tally, listed = counts[index], in_task if index == 1 else np.empty((2, 0), np.int64)
        units = grid.locate(epoch.times), epoch.offsets[:-1].copy(), epoch.offsets[1:].copy(), keys
        progress = (0, 0, 0, 0)
        while progress[0] < _DONE:
            if _SLOTS_PER_WORD * n_words > len(table):
                table = np.zeros(4 * len(table), np.uint32)
                _enter(table, sums, n_words)
            n_words, progress = _count(
                *units, n_words, table, sums, sizes, tally, listed, *scratch, *progress
            )
        tally[0] = grid.n_bins - tally[:n_words].sum()
        entries.append(progress[1:3])
    n_listed = counts[1, 1:n_words].sum() if list_task else 0
    return WordCounts(counts[:, :n_words], sizes[:n_words], entries, in_task[:, :n_listed])


@lru_cache(maxsize=4)
def _keys(n_units: int) -> np.ndarray:
    return generator(0, "word keys").integers(2**64, size=n_units, dtype=np.uint64)


class Urn:
    """Multinomial draws of words in proportion to their counts."""

    def __init__(self, counts: IntArray) -> None:
        self._n_words, self._common = len(counts), np.flatnonzero(counts > _RARE)
        self._rare_bins = np.repeat(np.arange(len(counts)), counts * (counts <= _RARE))
        # The rare words go first, as one: the last share would also take what rounding leaves.
        self._shares = np.append(len(self._rare_bins), counts[self._common]) / counts.sum()

    def draw(self, n_bins: int, rng: np.random.Generator) -> IntArray:
        drawn = rng.multinomial(n_bins, self._shares)
        rare = self._rare_bins[rng.integers(max(len(self._rare_bins), 1), size=drawn[0])]
        counts = np.bincount(rare, minlength=self._n_words)
        counts[self._common] = drawn[1:]
        return counts


@fast_kernel
def distance_on(first: IntArray, second: IntArray, keep: BoolArray) -> float:
    """`hellinger` over the words in `keep`, without copies."""
    n_first, n_second, total = 0, 0, 0.0
    for word in range(len(keep)):
        n_first += first[word] * keep[word]
        n_second += second[word] * keep[word]
    if n_first == 0 or n_second == 0:
        return np.nan
    for word in range(len(keep)):
        # Whole products, so that equal shares give exactly zero.
        gap = np.sqrt(float(first[word] * n_second)) - np.sqrt(float(second[word] * n_first))
        total += gap * gap * keep[word]
    return float(np.sqrt(total / (2.0 * n_first * n_second)))


@kernel
def _place(table: np.ndarray, sums: np.ndarray, key: np.uint64) -> np.uint64:
    """Where a hash table holds this word, or the free place for it."""
    mask = np.uint64(len(table) - 1)
    place = key & mask
    while table[place] and sums[table[place]] != key:
        place = (place + np.uint64(1)) & mask
    return place


@kernel
def _enter(table: np.ndarray, sums: np.ndarray, n_words: int) -> None:
    for word in range(1, n_words):
        table[_place(table, sums, sums[word])] = word


@kernel
def _count(
    bins: IntArray,
    cursors: IntArray,
    ends: IntArray,
    keys: np.ndarray,
    n_words: int,
    table: np.ndarray,
    sums: np.ndarray,
    sizes: IntArray,
    counts: IntArray,
    listed: IntArray,
    bin_sums: np.ndarray,
    bin_sizes: np.ndarray,
    spoken: np.ndarray,
    first: int,
    n_ones: int,
    n_several: int,
    n_listed: int,
) -> tuple[int, tuple[int, int, int, int]]:
    """Count from bin `first` on, until the end or until the table must grow."""
    while first < _DONE and _SLOTS_PER_WORD * n_words <= len(table):
        n_spoken, upcoming = np.uint64(0), _DONE
        for unit in range(len(keys)):
            spike, end, previous, earlier = cursors[unit], ends[unit], -1, -1
            while spike < end and bins[np.uint64(spike)] < first + _BINS_AT_ONCE:
                current = bins[np.uint64(spike)]
                spike += 1
                if current < 0:
                    continue
                slot, new = np.uint64(current - first), current != previous
                spoken[n_spoken] = slot
                n_spoken += np.uint64(bin_sizes[slot] == 0)
                bin_sums[slot] += keys[unit] * np.uint64(new)
                bin_sizes[slot] += new
                n_ones += new
                n_several += (current == previous) & (current != earlier)
                previous, earlier = current, previous
            cursors[unit] = spike
            if spike < end:
                upcoming = min(upcoming, bins[spike])
        for entry in range(n_spoken):
            slot = spoken[entry]
            place = _place(table, sums, bin_sums[slot])
            if table[place] == 0:
                table[place], sums[n_words], sizes[n_words] = (
                    n_words,
                    bin_sums[slot],
                    bin_sizes[slot],
                )
                n_words += 1
            counts[table[place]] += 1
            if n_listed < listed.shape[1]:
                listed[0, n_listed], listed[1, n_listed] = first + np.int64(slot), table[place]
                n_listed += 1
            bin_sums[slot], bin_sizes[slot] = 0, 0
        first = upcoming
    return n_words, (first, n_ones, n_several, n_listed)
