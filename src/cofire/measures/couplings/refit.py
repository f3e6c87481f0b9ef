"""The couplings of any set of sleep blocks, refitted from those of both sleeps.

Only the fields and the pairs that are reliable in the task move, since no other pair enters Pot.
One Newton step serves for weak pairs. In a strong group each pair explains much of the others'
coincidences, but only while the group is active, so no one Hessian holds for both sleeps. Such
clusters of units are fitted exactly.
"""

from weakref import WeakKeyDictionary

import numpy as np

from cofire.ising.model import IsingModel
from cofire.ising.problem import Problem, pack, unpack, upper
from cofire.ising.solvers.batch import solve_batch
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
_STRONG = 0.02  # a correlation in the task; below it, paths through a third unit add little
_LARGEST_CLUSTER = 8  # units: each exchange sums over its 256 patterns several times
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

        def excesses(first: IntArray, second: IntArray) -> dict[bool, FloatArray]:
            """Each block's coincidences above chance, relative to the rates or not."""
            joint = active[first].multiply(active[second]).tocsr()
            # Chance is taken from each block's own rates, so that drift is no coincidence.
            chance = singles[:, first] * singles[:, second] / np.maximum(self._n_bins, 1)[:, None]
            excess = block_sums(joint, block_of_bin, len(blocks)) - chance
            return {way: excess * g[:, first] * g[:, second] for way, g in gains.items()}

        singles = block_sums(active, block_of_bin, len(blocks))
        # Shared states give an excess in proportion to the units' active bins. Added spikes give
        # one in proportion to their silent bins, which is nearly constant.
        gains = {
            True: blocks.gains(singles, self._n_bins),
            False: blocks.gains(self._n_bins[:, None] - singles, self._n_bins),
        }
        self._steps = {
            way: (excess - np.outer(self._n_bins, excess.sum(axis=0) / total)) @ inverse
            for way, excess in excesses(*pairs).items()
        }
        self._clusters = [
            _Cluster(units, pairs, sleeps, excesses(*units[np.array(upper(len(units)))]))
            for units in _strong_clusters(task, *pairs)
        ]

    def couplings(self, chosen: FloatArray, relative: bool) -> Couplings:
        """The couplings of the blocks marked 1 in each row of `chosen`.

        `relative` measures coincidences against the units' rates, and otherwise per unit of time.
        """
        n_bins = np.maximum(chosen @ self._n_bins, 1)[..., None]
        # For the same reason the step is taken in exp(J).
        factors = np.maximum(1 + chosen @ self._steps[relative] / n_bins, _LEAST_FACTOR)
        J = self._pooled + np.log(factors)
        for cluster in self._clusters:
            J[..., cluster.places], factors[..., cluster.places] = cluster.fit(
                chosen, n_bins, relative
            )
        return Couplings(J, np.sqrt(self._variances / n_bins / factors))

    def changes(self, pre: FloatArray, post: FloatArray, relative: bool = True) -> Changes:
        """The terms of Pot, with pairs on the last axis, for each row's two sets of blocks."""
        before, after = self.couplings(pre, relative), self.couplings(post, relative)
        return coupling_changes(before, self._task, after, self._significance)

    def matrix(self, terms: FloatArray) -> FloatArray:
        square = np.zeros((self._n_units, self._n_units))
        square[self.first, self.second] = terms
        return square + square.T


class _Cluster:
    """A few units with all their couplings, of which the reliable ones are at `places`."""

    def __init__(
        self,
        units: IntArray,
        pairs: tuple[IntArray, IntArray],
        sleeps: list[IsingModel],
        excesses: dict[bool, FloatArray],
    ) -> None:
        self.places = np.flatnonzero(np.isin(pairs, units).all(axis=0))
        rows, columns = upper(len(units))
        inside = tuple(np.searchsorted(units, side[self.places]) for side in pairs)
        self._entries = unpack(np.arange(len(rows), dtype=np.float64), len(units))[inside].astype(
            int
        )
        # The rates stay those of both sleeps, to which the coincidences were scaled.
        self._excesses = {way: excess * (rows != columns) for way, excess in excesses.items()}

        block = np.ix_(units, units)
        n_bins = np.array([model.n_bins for model in sleeps], dtype=np.float64)
        moments = np.array([pack(model.frequencies[block]) for model in sleeps])
        pooled, total = unpack(n_bins @ moments / n_bins.sum(), len(units)), int(n_bins.sum())
        self._centre = Problem(pooled, total, sleeps[0].parameters["regularization"] / total)
        rates = np.diag(pooled)
        self._chance = np.where(rows == columns, rates[rows], rates[rows] * rates[columns])
        self._most = np.minimum(rates[rows], rates[columns])
        # What the other units explain of each coupling is taken to be the same in all blocks.
        whole = np.array([pack(model.J[block]) for model in sleeps])
        alone = solve_batch(self._centre, moments, n_bins)
        self._outside = (n_bins @ (whole - alone) / total)[self._entries]

    def fit(
        self, chosen: FloatArray, n_bins: FloatArray, relative: bool
    ) -> tuple[FloatArray, FloatArray]:
        """The couplings of the chosen blocks, and their coincidences over those of all blocks."""
        pooled = pack(self._centre.frequencies)
        moments = np.clip(self._chance + chosen @ self._excesses[relative] / n_bins, 0, self._most)
        theta = solve_batch(self._centre, np.atleast_2d(moments), n_bins.ravel())
        factors = np.maximum(moments / np.maximum(pooled, 1e-300), _LEAST_FACTOR)
        J = theta.reshape(moments.shape)[..., self._entries] + self._outside
        return J, factors[..., self._entries]


def _strong_clusters(task: IsingModel, first: IntArray, second: IntArray) -> list[IntArray]:
    """Sets of three units or more, joined by the task's strongest pairs first."""
    rates = np.diag(task.frequencies)
    spread = np.sqrt(rates * (1 - rates))
    excess = task.frequencies[first, second] - rates[first] * rates[second]
    strength = (task.J[first, second] > 0) * excess / (spread[first] * spread[second])
    strong = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength >= _STRONG)]
    ends, labels = np.array([first[strong], second[strong]]), np.arange(len(rates))
    for pair in ends.T:
        if (joined := np.isin(labels, labels[pair])).sum() <= _LARGEST_CLUSTER:
            labels[joined] = labels[pair[0]]
    clusters = [np.flatnonzero(labels == k) for k in np.flatnonzero(np.bincount(labels) > 2)]
    # A piece of a wide network depends on the rest more than on itself, which the step allows for.
    return [
        c for c in clusters if 2 * (e := np.isin(ends, c)).all(axis=0).sum() > e.any(axis=0).sum()
    ]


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
