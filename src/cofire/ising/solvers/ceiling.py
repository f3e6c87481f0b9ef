"""A ceiling on the weight of runaway states that lie far beyond the data's activity.

Where hundreds of units share bursts, the optimum gives a few bins' weight to states in which most
of them fire. No sample weighs those well enough to steer by, and a change of the couplings that is
tiny beside their error bars removes them. So they are held down, as constraints on the fit. The
multiplier of a constraint is the number of bins that its state would have at the optimum. Duality
then bounds the distance from that optimum.

The states are sought by mean field, and added as cutting planes.
"""

from dataclasses import dataclass, replace

import numpy as np

from cofire.ising.problem import Problem, off_diagonal, pack
from cofire.ising.sampling.pool import log_total
from cofire.ising.sampling.stratified import StratifiedSample
from cofire.ising.solvers.coordinates import Coordinates
from cofire.ising.solvers.mean_field import MeanField
from cofire.ising.solvers.steps import Point
from cofire.runtime.arrays import FloatArray

# In nats. The ceiling lies so far below the whole model that the sampler spends nothing there.
_DEPTH, _SLACK = 36.0, 5.0
_NOTICED = -20.0  # the log weight of far patterns in a sample, from which mean field has erred
_N_STARTS = 24  # of each search: from random patterns, and as many from the known states
_CALM_SEARCHES, _MAX_SEARCHES = 3, 100
_RELAXING = 25  # rounds of the mean-field equations
_SOFTNESS = 0.3  # nats by which a state may pass the ceiling for each bin; keeps twins solvable


def far_activity(problem: Problem) -> float:
    """The number of active units from which a state is far beyond the data."""
    return float(np.trace(problem.frequencies) + 12 * _variance_of_activity(problem) ** 0.5 + 30)


def _variance_of_activity(problem: Problem) -> float:
    return max(float(problem.frequencies.sum() - np.trace(problem.frequencies) ** 2), 0.0)


@dataclass(frozen=True)
class Ceiling:
    """The states that press against it: their means, Onsager terms, multipliers and overlaps."""

    problem: Problem
    coordinates: Coordinates
    depth: float
    states: FloatArray
    reactions: FloatArray
    bins: FloatArray
    overlaps: FloatArray

    @classmethod
    def over(cls, problem: Problem) -> "Ceiling":
        # States pull on all pairs at once, where units that covary make the objective stiffer.
        rates = np.diag(problem.frequencies)
        stiffer = max(_variance_of_activity(problem) / float(rates @ (1 - rates)), 1)
        coordinates, none = Coordinates(problem, problem.frequencies, stiffer), np.empty(0)
        states = np.empty((0, problem.n_units))
        return cls(problem, coordinates, _DEPTH, states, none, none, np.empty((0, 0)))

    def left_to_fit(self) -> Problem:
        """The problem whose gradient is zero at the best parameters under the ceiling."""
        stood_for = self._counts(self.bins) / self.problem.n_bins
        return replace(self.problem, stood_for=stood_for, far=far_activity(self.problem))

    def leaves_a_fit(self) -> bool:
        """Whether the model can match the data's moments without the states that are held down."""
        uncoupled, left = self.problem.independent(), self.left_to_fit()
        return left.quality(uncoupled, self.problem.frequencies).converged

    def cost(self, sample: StratifiedSample) -> float:
        """A bound on how far the ceiling keeps the parameters from the optimum, in error bars rms.

        The model mixed with the states has the data's moments, so the mixture's entropy is a lower
        bound on the objective.
        """
        share = np.log(self.bins.sum() / self.problem.n_bins + 1e-300)
        least = MeanField(sample.theta).least_log_weights(self.states) - sample.log_z
        return float(np.sqrt(2 * max(self.bins @ (share - least), 0) / len(pack(sample.theta))))

    def press(
        self, theta: FloatArray, entropy: float, rng: np.random.Generator
    ) -> tuple["Ceiling", FloatArray]:
        """The nearest parameters under the ceiling. `entropy` is the objective, to a few nats."""
        ceiling, calm, squares = self, 0, _modest_squares(theta)
        for _ in range(_MAX_SEARCHES):
            model = MeanField(theta, squares)
            limit = entropy - self.problem.objective(theta, 0.0) - self.depth
            relaxed = model.relax(*ceiling._starts(rng), _RELAXING, slowing=True)
            reactions = model.reactions(relaxed)
            excess = model.least_log_weights(relaxed) + reactions - limit
            ceiling = ceiling._with(relaxed[excess > 0], reactions[excess > 0])
            ceiling, step = ceiling._balanced(model.least_log_weights(ceiling.states) - limit)
            theta, calm = theta + step, calm + 1 if excess.max() < _SLACK else 0
            if calm == _CALM_SEARCHES:
                break
        return ceiling, theta

    def anticipating(self, point: Point, rng: np.random.Generator) -> "Ceiling":
        """With the multipliers of a plain step down the gradient.

        A step that ignored them would pass so far through the ceiling that it could not be undone.
        """
        theta = point.sample.theta
        slope = self.coordinates.slope(pack(self.left_to_fit().gradient(theta, point.moments)))
        step = self.coordinates.step(-self.problem.n_bins * slope)[1]
        return self.press(theta + step, point.objective, rng)[0]

    def corrected(self, sample: StratifiedSample, entropy: float) -> "Ceiling | None":
        """A ceiling that allows for the far patterns of a sample; ``None`` if it holds already."""
        pool, theta = sample.pool, sample.theta
        far = np.flatnonzero(pool.sizes >= far_activity(self.problem))
        log_z = entropy - self.problem.objective(theta, 0.0)
        seen = log_total(pool.log_weights[far]) + sample.log_z if len(far) else -np.inf
        if seen < log_z + _NOTICED:
            return None
        heaviest = far[np.argsort(-pool.log_weights[far], kind="stable")[:_N_STARTS]]
        sizes, model = (
            np.minimum(pool.sizes[heaviest], len(theta) - 1.0),
            MeanField(theta, _modest_squares(theta)),
        )
        relaxed = model.relax(
            _softened(pool.states(heaviest, len(theta)), sizes), sizes, _RELAXING, slowing=True
        )
        reactions = model.reactions(relaxed)
        missed = seen - (model.least_log_weights(relaxed) + reactions).max()
        return replace(self._with(relaxed, reactions), depth=max(self.depth, _DEPTH + missed))

    def _starts(self, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Means and sizes to search from."""
        lowest, highest = far_activity(self.problem), self.problem.n_units - 1
        edges = np.linspace(lowest, highest, _N_STARTS + 1)
        sizes = rng.uniform(edges[:-1], edges[1:])
        patterns = rng.uniform(0, highest + 1, (_N_STARTS, highest + 1)) < sizes[:, None]
        known = rng.permutation(self.states)[:_N_STARTS]
        near = np.clip(known.sum(axis=1) * rng.normal(1, 0.03, len(known)), lowest, highest)
        return np.concatenate([known, _softened(patterns, sizes)]), np.concatenate([near, sizes])

    def _with(self, states: FloatArray, reactions: FloatArray) -> "Ceiling":
        """An overlap is the fall of one state's log weight for each bin that another stands for."""
        joined, variances = np.concatenate([self.states, states]), self.coordinates.variances
        overlaps = np.pad(self.overlaps, (0, len(states)))
        centred = (joined - np.diag(self.problem.frequencies)).astype(np.float32)
        pairs, singles = off_diagonal(variances).astype(np.float32), np.diag(variances).copy()
        for row in range(len(self.states), len(joined)):
            both = centred[: row + 1] * centred[row]
            falls = (both @ pairs * both).sum(axis=1, dtype=np.float64) / 2 + both @ singles
            overlaps[row, : row + 1] = overlaps[: row + 1, row] = falls
        return replace(
            self,
            states=joined,
            reactions=np.concatenate([self.reactions, reactions]),
            bins=np.pad(self.bins, (0, len(states))),
            overlaps=overlaps,
        )

    def _balanced(self, least_excess: FloatArray) -> tuple["Ceiling", FloatArray | float]:
        """The multipliers that hold all states down with the shortest step, and that step."""
        from scipy.linalg import cholesky, solve_triangular
        from scipy.optimize import nnls

        if not len(self.bins):
            return self, 0.0
        unheld = least_excess + self.reactions + self.overlaps @ self.bins
        softness = _SOFTNESS + 1e-5 * np.diag(self.overlaps)  # beyond single precision's rounding
        root = cholesky(self.overlaps + np.diag(softness))
        bins = nnls(root, solve_triangular(root, unheld, trans="T"), maxiter=30 * len(root))[0]
        slope = self.coordinates.slope(pack(self._counts(bins - self.bins)))
        kept = np.flatnonzero(bins)
        pressing = replace(
            self,
            states=self.states[kept],
            reactions=self.reactions[kept],
            bins=bins[kept],
            overlaps=self.overlaps[np.ix_(kept, kept)],
        )
        return pressing, self.coordinates.step(-slope)[1]

    def _counts(self, bins: FloatArray) -> FloatArray:
        """What these numbers of bins add to the counts, in place of as many ordinary ones."""
        counts = (self.states.T * bins) @ self.states
        np.fill_diagonal(counts, bins @ self.states)
        return counts - bins.sum() * self.problem.frequencies


def _modest_squares(theta: FloatArray) -> FloatArray:
    """J^2 for weak couplings. For strong ones that would make states look far too heavy."""
    strengths = np.abs(off_diagonal(theta))
    return 2 * (np.expm1(-strengths) + strengths)


def _softened(patterns: np.ndarray, sizes: FloatArray) -> FloatArray:
    return (patterns + sizes[:, None] / patterns.shape[1]) / 2
