"""Z-scored spike counts, kept sparse and made dense a stretch at a time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cofire.measures.groups import oriented
from cofire.runtime.arrays import FloatArray
from cofire.spikes.binning import Binned
from cofire.spikes.timecourse import TimeCourse

_ENTRIES_AT_ONCE = 2**20
_DENSE_FROM = 0.06  # the share of filled entries from which a dense product is quicker


class ZScores:
    """The matrix Y of one epoch: SD with M - 1, and zero for a unit whose count never varies."""

    def __init__(self, binned: Binned) -> None:
        self.binned = binned
        self._counts = counts = binned.matrix()
        n_bins = binned.n_bins
        self._totals = counts.sum(axis=1)
        self._means = self._totals / n_bins
        squares = counts.power(2).sum(axis=1) - self._totals**2 / n_bins
        self._scales = inverse_root(squares / (n_bins - 1))

    @cached_property
    def correlation(self) -> FloatArray:
        n_bins, counts = self.binned.n_bins, self._counts
        # The sums are whole numbers, so both ways give the same.
        if counts.nnz > _DENSE_FROM * n_bins * self.binned.n_units:
            products = sum(part.T @ part for part in self._dense_counts())
        else:
            products = (counts @ counts.T).toarray()
        scatter = products - np.outer(self._totals, self._totals) / n_bins
        return scatter * np.outer(self._scales, self._scales) / n_bins

    def _dense_counts(self) -> Iterator[FloatArray]:
        by_bin = self._counts.T.tocsr()
        step = max(1, _ENTRIES_AT_ONCE // self.binned.n_units)
        for first in range(0, self.binned.n_bins, step):
            yield by_bin[first : first + step].toarray()

    def _stretches(self) -> Iterator[FloatArray]:
        return ((part - self._means) * self._scales for part in self._dense_counts())

    def projection(self, weights: FloatArray) -> TimeCourse:
        """Y v for each column v."""
        scaled = weights * self._scales[:, None]
        return self._course(self._counts.T @ scaled - self._means @ scaled)

    def replay(self, template: FloatArray) -> TimeCourse:
        """Half the sum over i != j of y_i C_ij y_j."""
        pairs = template - np.diag(np.diag(template))
        parts = [np.einsum("bi,bi->b", y @ pairs, y) / 2 for y in self._stretches()]
        return self._course(np.concatenate(parts))

    def pattern_replay(self, weights: FloatArray) -> TimeCourse:
        """`replay` with v v' as the template, for each column v."""
        # y^2 = scale^2 (count^2 - 2 mean count + mean^2), whose varying part is sparse.
        squared = (weights * self._scales[:, None]) ** 2
        diagonal = self._counts.power(2).T @ squared + self._means**2 @ squared
        diagonal -= 2 * (self._counts.T @ (self._means[:, None] * squared))
        return self._course((self.projection(weights).values ** 2 - diagonal) / 2)

    def _course(self, values: FloatArray) -> TimeCourse:
        return TimeCourse(self.binned.grid.centers(), values, self.binned.grid.bin_size)


def inverse_root(variances: FloatArray) -> FloatArray:
    """One over the SD, and zero where nothing varies."""
    varies = variances > 1e-12
    return varies / np.sqrt(np.where(varies, variances, 1.0))


def principal_components(correlation: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Eigenvalues from the largest down, and unit eigenvectors in columns."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    return np.maximum(eigenvalues[::-1], 0), np.apply_along_axis(oriented, 0, vectors[:, ::-1])
