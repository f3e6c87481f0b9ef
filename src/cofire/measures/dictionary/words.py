"""Words, the binary patterns of single bins, for any number of units.

Words are told apart exactly, by a tree that grows one unit at a time: a bin in which the unit
fires moves from its node to that node's child. The work follows the number of spikes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.parallel import kernel
from cofire.spikes.binning import Binned

# With more bins than this to each 1, sorting the 1s is cheaper than a slot for every bin.
_SPARSE_BINS = 64


@dataclass(frozen=True, eq=False)
class Words:
    """The words of several epochs on one vocabulary, in which word 0 is silence.

    Attributes
    ----------
    bins, labels
        For each epoch, its non-silent bins in order, and the word of each.
    counts
        Epochs by words, with the silent bins counted.
    sizes
        The number of active units in each word.
    """

    bins: tuple[IntArray, ...]
    labels: tuple[IntArray, ...]
    counts: IntArray
    sizes: IntArray
    _nodes: IntArray
    _parents: IntArray
    _last_units: IntArray

    def active_units(self, words: IntArray) -> tuple[IntArray, ...]:
        """For each of these words, the positions of its active units."""
        flat, edges = self.joined_units(words), [0, *np.cumsum(self.sizes[words]).tolist()]
        return tuple(flat[first:end] for first, end in pairwise(edges))

    def joined_units(self, words: IntArray) -> IntArray:
        """The same, one word after another."""
        ends = np.cumsum(self.sizes[words])
        flat = np.empty(ends[-1] if len(ends) else 0, dtype=np.int64)
        nodes, places = self._nodes[words], ends - 1
        while (open_ := nodes > 0).any():
            nodes, places = nodes[open_], places[open_]
            flat[places] = self._last_units[nodes]
            nodes, places = self._parents[nodes], places - 1
        return flat


def label_words(epochs: Sequence[Binned]) -> Words:
    """Label every non-silent bin of epochs that hold the same units."""
    first_bins = np.cumsum([0, *(epoch.n_bins for epoch in epochs)])
    first_entries = np.cumsum([0, *(len(epoch.bins) for epoch in epochs)])
    slots = np.concatenate([epoch.bins + first_bins[k] for k, epoch in enumerate(epochs)])
    offsets = np.array([epoch.offsets + first_entries[k] for k, epoch in enumerate(epochs)])
    if first_bins[-1] > _SPARSE_BINS * len(slots):
        active, slots = np.unique(slots, return_inverse=True)
        node_of = np.zeros(len(active), dtype=np.int32)
        parents, last_units, sizes = _grow_tree(slots, offsets, node_of)
    else:
        node_of = np.zeros(first_bins[-1], dtype=np.int32)
        parents, last_units, sizes = _grow_tree(slots, offsets, node_of)
        active = np.flatnonzero(node_of > 0)
        node_of = node_of[active]
    is_word = np.zeros(len(parents), dtype=bool)
    is_word[0] = is_word[node_of] = True
    nodes = np.flatnonzero(is_word)
    cuts = np.searchsorted(active, first_bins[1:-1])
    labels = np.split((np.cumsum(is_word) - 1)[node_of], cuts)
    counts = np.array([np.bincount(words, minlength=len(nodes)) for words in labels])
    counts[:, 0] = np.diff(first_bins) - counts.sum(axis=1)
    bins = tuple(part - first_bins[k] for k, part in enumerate(np.split(active, cuts)))
    return Words(bins, tuple(labels), counts, sizes[nodes], nodes, parents, last_units)


def hellinger(first: np.ndarray, second: np.ndarray) -> FloatArray:
    """The distance between word counts on the last axis; NaN if either has no word."""
    with np.errstate(invalid="ignore"):
        roots = [np.sqrt(c / c.sum(axis=-1, keepdims=True)) for c in (first, second)]
    distance = np.sqrt(((roots[0] - roots[1]) ** 2).sum(axis=-1) / 2)
    return distance if first.shape[-1] else distance + np.nan


def convergence(task_pre: FloatArray, task_post: FloatArray) -> FloatArray:
    """How much nearer the task is to post than to pre, from -1 to 1; NaN if both are zero."""
    with np.errstate(invalid="ignore"):
        return np.subtract(task_pre, task_post) / np.add(task_pre, task_post)


def _grow_tree(
    slots: IntArray, offsets: IntArray, node_of: np.ndarray
) -> tuple[np.ndarray, np.ndarray, IntArray]:
    """Each node's parent, last unit and number of units. `node_of` is filled for each slot."""
    # Memory that is never written costs nothing.
    parents, last_units, newest_child = (np.zeros(len(slots) + 1, np.int32) for _ in range(3))
    sizes = np.zeros(len(slots) + 1, np.int64)
    n_nodes = _add_nodes(slots, offsets, node_of, parents, last_units, sizes, newest_child)
    return parents[:n_nodes], last_units[:n_nodes], sizes[:n_nodes]


@kernel
def _add_nodes(
    slots: IntArray,
    offsets: IntArray,
    node_of: np.ndarray,
    parents: np.ndarray,
    last_units: np.ndarray,
    sizes: IntArray,
    newest_child: np.ndarray,
) -> int:
    n_nodes = 1
    for unit in range(offsets.shape[1] - 1):
        first_of_unit = n_nodes
        for epoch in range(offsets.shape[0]):
            for entry in range(offsets[epoch, unit], offsets[epoch, unit + 1]):
                node = node_of[slots[entry]]
                if newest_child[node] < first_of_unit:
                    parents[n_nodes], last_units[n_nodes] = node, unit
                    sizes[n_nodes] = sizes[node] + 1
                    newest_child[node] = n_nodes
                    n_nodes += 1
                node_of[slots[entry]] = newest_child[node]
    return n_nodes
