"""The couplings of any set of sleep blocks, by one Newton step from those of both sleeps.

Only the fields and the pairs that are reliable in the task move, since no other pair enters Pot.
"""

from weakref import WeakKeyDictionary

import numpy as np

from cofire.ising.model import IsingModel
from cofire.ising.validation import active_matrix
from cofire.measures.couplings.changes import Changes, Couplings, coupling_changes
from cofire.measures.couplings.epoch_models import fitted_bins
from cofire.measures.couplings.results import IsingFits
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.seeds import child_seed
from cofire.spikes.container import Spikes
from cofire.spikes.recording import SLEEPS
from cofire.stats.blocks import block_sums
from cofire.stats.exchanges import SleepBlocks

# Keeps the Hessian small. Beyond it, the pairs that are most reliable in the task stand for all.
MOST_PAIRS = 2000
_LEAST_FACTOR = 0.1
# The tests of Pot and of CoA need the same matrix, which takes a sample as long as both sleeps.
_inverses: WeakKeyDictionary[IsingFits, dict[tuple[float, int], FloatArray]] = WeakKeyDictionary()


class CouplingRefit:
    """The task's reliable pairs, `first` with `second`, and what each block says about them."""

    def __init__(
        self, spikes: Spikes, fits: IsingFits, blocks: SleepBlocks, significance: float, seed: int
    ) -> None:
        from scipy.sparse import hstack

        task, sleeps = fits.models["task"], [fits.models[name] for name in SLEEPS]
        self._significance, self._n_units = significance, len(task.h)
        reliability = np.triu(np.abs(task.J) / np.maximum(task.J_error, 1e-300), 1)
        first, second = np.nonzero(reliability > significance)
        self.n_reliable = len(first)
        kept = np.argsort(-reliability[first, second], kind="stable")[:MOST_PAIRS]
        self.first, self.second = pairs = first[kept], second[kept]
        self._task = Couplings(task.J[pairs], task.J_error[pairs])

        binned = [fitted_bins(spikes, model) for model in sleeps]
        block_of_bin = np.concatenate([blocks.of_bins(sleep.grid) for sleep in binned])
        active = hstack([sleep.matrix(binary=True) for sleep in binned], format="csr")
        joint = active[self.first].multiply(active[self.second]).tocsr()
        self._n_bins = np.bincount(block_of_bin, minlength=len(blocks)).astype(np.float64)
        total = self._n_bins.sum()
        # Coincidences add over time, and exp(J) is nearly proportional to them.
        shares = [np.log(model.n_bins / total) + model.J[pairs] for model in sleeps]
        self._pooled = np.logaddexp(*shares)
        known = _inverses.setdefault(fits, {})
        if (inverse := known.get((significance, seed))) is None:
            inverse = _inverse_hessian(sleeps, *pairs, seed)
            _inverses[fits] = {(significance, seed): inverse}
        self._variances = np.diag(inverse)

        # Chance is taken from each block's own rates, so that drift is no coincidence.
        singles = block_sums(active, block_of_bin, len(blocks))
        chance = singles[:, self.first] * singles[:, self.second]
        excess = block_sums(joint, block_of_bin, len(blocks))
        excess -= chance / np.maximum(self._n_bins, 1)[:, None]
        self._steps = {}
        # Shared states give an excess in proportion to the units' active bins. Added spikes give
        # one in proportion to their silent bins, which is nearly constant.
        for relative, bins in ((True, singles), (False, self._n_bins[:, None] - singles)):
            gains = blocks.gains(bins, self._n_bins)
            scaled = excess * gains[:, self.first] * gains[:, self.second]
            centred = scaled - np.outer(self._n_bins, scaled.sum(axis=0) / total)
            self._steps[relative] = centred @ inverse

    def couplings(self, chosen: FloatArray, relative: bool) -> Couplings:
        """The couplings of the blocks marked 1 in each row of `chosen`.

        `relative` measures coincidences against the units' rates, and otherwise per unit of time.
        """
        n_bins = np.maximum(chosen @ self._n_bins, 1)[..., None]
        # For the same reason the step is taken in exp(J).
        factors = np.maximum(1 + chosen @ self._steps[relative] / n_bins, _LEAST_FACTOR)
        errors = np.sqrt(self._variances / n_bins / factors)
        return Couplings(self._pooled + np.log(factors), errors)

    def changes(self, pre: FloatArray, post: FloatArray, relative: bool = True) -> Changes:
        """The terms of Pot, with pairs on the last axis, for each row's two sets of blocks."""
        before, after = self.couplings(pre, relative), self.couplings(post, relative)
        return coupling_changes(before, self._task, after, self._significance)

    def matrix(self, terms: FloatArray) -> FloatArray:
        square = np.zeros((self._n_units, self._n_units))
        square[self.first, self.second] = terms
        return square + square.T


def _inverse_hessian(
    models: list[IsingModel], first: IntArray, second: IntArray, seed: int
) -> FloatArray:
    """The pairs' block of the inverse covariance of (s_i, s_i s_j) in samples of the models."""
    from scipy.sparse import hstack, vstack

    if not len(first):
        return np.empty((0, 0))
    samples = (model.sample(model.n_bins, child_seed(seed, k)) for k, model in enumerate(models))
    active = hstack([active_matrix(sample) for sample in samples], format="csr")
    features = vstack([active, active[first].multiply(active[second])], format="csr")
    n_features, n_bins = features.shape
    means = features.sum(axis=1) / n_bins
    covariance = (features @ features.T).toarray() / n_bins - np.outer(means, means)
    # One made-up coincidence keeps the step finite for a pair that has none.
    inverse = np.linalg.inv(covariance + np.eye(n_features) / n_bins)
    return inverse[-len(first) :, -len(first) :]
