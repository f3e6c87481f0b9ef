"""How often each word occurs, without its units: all that a surrogate needs.

A word is known by the sum of its units' random 64-bit keys. Among a million words, two share a sum
in one of 30 million draws.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cofire.runtime.arrays import BoolArray, IntArray
from cofire.runtime.parallel import fast_kernel, kernel
from cofire.runtime.seeds import generator
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes

_BINS_AT_ONCE = 2**14  # their sums stay in the processor's cache
_RARE = 8  # up to this count, it is quicker to draw a word's bins than its binomial


class WordCounts(NamedTuple):
    """Word 0 is silence. `entries` has each epoch's ones, and how many stand for several spikes."""

    counts: IntArray  # epochs by words
    sizes: IntArray
    entries: list[tuple[int, int]]


def count_words(
    epochs: Iterable[Spikes], bin_size: float, task_words: IntArray | None = None
) -> WordCounts:
    """The counts that `label_words` gives, with the words in another order.

    `task_words`, a zero for each bin of the second epoch, is filled with their words.
    """
    grids = [(epoch, BinGrid.over(epoch.support, bin_size)) for epoch in epochs]
    keys = generator(0, "word keys").integers(2**64, size=len(grids[0][0]), dtype=np.uint64)
    most = 1 + sum(min(len(epoch.times), grid.n_bins) for epoch, grid in grids)
    # Memory that is never written costs nothing.
    sums, sizes = np.zeros(most, np.uint64), np.zeros(most, np.int64)
    counts = np.zeros((len(grids), most), np.int64)
    n_words, table, entries = 1, np.zeros(4, np.uint32), []
    for index, (epoch, grid) in enumerate(grids):
        tally, bins = counts[index], grid.locate(epoch.times)
        labels = task_words if index == 1 and task_words is not None else tally[:0]
        n_words, table, n_ones, n_several = _count(
            bins, epoch.offsets, keys, n_words, table, sums, sizes, tally, labels
        )
        tally[0] = grid.n_bins - tally[:n_words].sum()
        entries.append((n_ones, n_several))
    return WordCounts(counts[:, :n_words], sizes[:n_words], entries)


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
def _with_room(
    table: np.ndarray, sums: np.ndarray, n_words: int, most: int | np.int64
) -> np.ndarray:
    """The hash table, or a larger one with the same words."""
    size = len(table)
    while size < 3 * most:
        size *= 2
    if size == len(table):
        return table
    larger = np.zeros(size, np.uint32)
    for word in range(1, n_words):
        larger[_place(larger, sums, sums[word])] = word
    return larger


@kernel
def _count(
    bins: IntArray,
    offsets: IntArray,
    keys: np.ndarray,
    n_words: int,
    table: np.ndarray,
    sums: np.ndarray,
    sizes: IntArray,
    counts: IntArray,
    labels: IntArray,
) -> tuple[int, np.ndarray, int, int]:
    bin_sums, bin_sizes = np.zeros(_BINS_AT_ONCE, np.uint64), np.zeros(_BINS_AT_ONCE, np.uint32)
    spoken, cursors = np.empty(_BINS_AT_ONCE + 1, np.uint32), offsets[:-1].copy()
    first, done, n_ones, n_several = 0, 2**62, 0, 0
    while first < done:
        n_spoken, upcoming = np.uint64(0), done
        for unit in range(len(keys)):
            spike, end, previous, earlier = cursors[unit], offsets[unit + 1], -1, -1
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
        table = _with_room(table, sums, n_words, n_words + np.int64(n_spoken))
        for slot in spoken[:n_spoken]:
            place = _place(table, sums, bin_sums[slot])
            if table[place] == 0:
                table[place], sums[n_words], sizes[n_words] = (
                    n_words,
                    bin_sums[slot],
                    bin_sizes[slot],
                )
                n_words += 1
            counts[table[place]] += 1
            if len(labels):
                labels[first + np.int64(slot)] = table[place]
            bin_sums[slot], bin_sizes[slot] = 0, 0
        first = upcoming
    return n_words, table, n_ones, n_several
