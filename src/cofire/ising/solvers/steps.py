"""One damped Newton step on a sampled objective, without forming the Hessian.

The step minimises the objective as a reweighted sample sees it. Unlike a quadratic model, that
sees a rare, highly active pattern gain weight exponentially, and stops short of it.
"""

from dataclasses import dataclass

import numpy as np

from cofire.ising.problem import Problem, off_diagonal, pack
from cofire.ising.sampling.pool import Pool
from cofire.ising.sampling.stratified import StratifiedSample, stratified_sample
from cofire.ising.solvers.coordinates import Coordinates
from cofire.ising.solvers.mean_field import MeanFieldPenalty
from cofire.runtime.arrays import FloatArray

_WARY = 0.05  # more damping than this means that a step has gone wrong
_FEWEST_BINS = 20_000  # shorter data are sampled as if this long, which costs little


@dataclass(frozen=True)
class Point:
    """Parameters and what a sample says of them."""

    sample: StratifiedSample
    moments: FloatArray
    objective: float
    residual: float  # the rms gradient, in sampling errors of the data
    effort: float  # patterns sampled per bin of data


@dataclass(frozen=True)
class Step:
    theta: FloatArray
    distance: float  # its rms length in error bars, from the gain in likelihood that it promises
    held_back: float  # the residual that the damping leaves


def visit(
    problem: Problem,
    theta: FloatArray,
    effort: float,
    rng: np.random.Generator,
    ceiling: float = np.inf,
) -> Point:
    """Sample at `theta`; only roughly if the objective is plainly above `ceiling`."""
    n_samples = effort * max(problem.n_bins, _FEWEST_BINS)
    sample = stratified_sample(theta, n_samples, rng, ceiling - problem.objective(theta, 0.0))
    moments = sample.moments()
    slope = Coordinates(problem, problem.frequencies).slope(pack(problem.gradient(theta, moments)))
    residual = problem.n_bins * float(np.sqrt(np.mean(slope**2)))
    return Point(sample, moments, problem.objective(theta, sample.log_z), residual, effort)


def _affordable(problem: Problem, pool: Pool, rng: np.random.Generator) -> Pool:
    """Thin the levels that hold far more patterns than their weight calls for."""
    sizes = np.arange(pool.sizes.max() + 1)
    # Per level: 8 patterns for each bin expected there, plus a reserve that falls with the cost of
    # a pattern, its size squared. Levels of up to 4 units are cheap, and stay whole.
    wanted = 8 * problem.n_bins * np.bincount(pool.sizes, pool.weights) + 200_000 / (1 + sizes**2)
    chances = wanted / np.maximum(np.bincount(pool.sizes), 1)
    chances[:5], chances[sizes >= problem.far] = 1, 0
    return pool.thin(chances[pool.sizes], rng)


def large_patterns(problem: Problem, sample: StratifiedSample) -> Pool:
    """The most active patterns, with weights that count at any parameters once E(s) is added."""
    pool = sample.pool
    # Large means expected in under 3 bins of the data, or far above the mean number of active
    # units.
    rare = np.cumsum(np.bincount(pool.sizes, pool.weights)[::-1])[::-1] < 3 / problem.n_bins
    usual = 3 * np.trace(problem.frequencies) + 8
    pool = pool.select((rare[pool.sizes] | (pool.sizes > usual)) & (pool.sizes < problem.far))
    # Keep about a million pairs of active units, which bounds the cost of each evaluation.
    pool = pool.select(np.arange(len(pool)) % (1 + int((pool.sizes**2).sum()) // 1_000_000) == 0)
    return pool.with_log_weights(pool.log_weights + sample.log_z - pool.energies(sample.theta))


def propose(
    problem: Problem, point: Point, guards: list[Pool], damping: float, rng: np.random.Generator
) -> Step:
    """The parameters that minimise the reweighted objective, plus a cost for moving."""
    from scipy.optimize import minimize

    n_units, n_bins, theta = problem.n_units, problem.n_bins, point.sample.theta
    pool = _affordable(problem, point.sample.pool, rng)
    mean_field = None
    if guards:
        guard = Pool.join(guards)
        if damping > _WARY and len(guard):
            # A state starts at no more than 1% of one bin's weight, so only its growth is felt.
            mean_field = MeanFieldPenalty(theta, point.sample.log_z, guard, 0.01 / n_bins)
        log_weights = guard.log_weights + guard.energies(theta) - point.sample.log_z
        # One that looks heavy already would be counted twice, so cap it at 0.1% of one bin.
        log_weights = np.minimum(log_weights, np.log(1e-3 / n_bins))
        pool = Pool.join([pool, guard.with_log_weights(log_weights)])
    counted = pool.moments(pool.weights / pool.weights.sum(), n_units)
    # The better estimate of the moments sets the slope, and so where the steps end. Its noise
    # must shrink along with a moment that is far too large.
    correction = point.moments - counted
    # Too large is over 1.5 times the data's, plus one bin.
    correction *= np.minimum(1, (1.5 * problem.frequencies + 1 / n_bins) / (point.moments + 1e-300))
    missing = off_diagonal(np.maximum(correction, 0))
    coordinates = Coordinates(problem, np.minimum(point.moments, problem.frequencies + 1 / n_bins))
    rates = np.diag(problem.frequencies)
    missing = pack(missing * np.outer(1 - rates, 1 - rates))
    # The terms of the objective that need no sample: a slope and the penalty's curvature.
    linear, ridge = pack(problem.gradient(theta, correction)), pack(problem.ridge)

    def objective(position: FloatArray) -> tuple[float, FloatArray]:
        step, matrix = coordinates.step(position)
        weights = pool.log_weights + pool.energies(matrix)
        largest = weights.max()
        np.exp(np.maximum(weights - largest, -60), out=weights)  # e^-60 is nil, without underflow
        total = weights.sum()
        # Pairs that the sample holds too seldom still grow exponentially with their coupling.
        # The cap of 20 keeps the wild trials of a line search finite.
        capped, penalty = np.minimum(step, 20), ridge * step
        growth = np.exp(capped) - 1
        value = largest + np.log(total) + linear @ step + penalty @ step / 2
        value += missing @ (growth - capped)
        gradient = (
            pool.packed_moments(weights / total, n_units) + linear + penalty + missing * growth
        )
        if mean_field:
            extra, extra_gradient = mean_field.cost(matrix, step)
            value, gradient = value + extra, gradient + extra_gradient
        restraint = (stiffness + unseen) * position
        return (
            n_bins * (value - offset) + position @ restraint / 2,
            n_bins * coordinates.slope(gradient) + restraint,
        )

    offset = float(np.log(pool.weights.sum()))
    stiffness = damping * coordinates.stiffness
    # A sample with few patterns for each parameter sees no curvature in many directions, and a step
    # would overshoot in them. Its patterns are akin, and count for about a third of their number.
    unseen = min(3 * len(linear) / (point.effort * max(n_bins, _FEWEST_BINS)), 1)
    # Solving to a tenth of the residual is enough, since the next sample moves the target.
    options = {"maxiter": 60, "gtol": 0.1 * min(max(point.residual, 0.1), 2), "ftol": 0}
    best = minimize(
        objective, np.zeros(len(pack(theta))), jac=True, method="L-BFGS-B", options=options
    )
    restraint = stiffness * best.x
    return Step(
        theta=theta + coordinates.step(best.x)[1],
        distance=float(
            np.sqrt((1 + unseen) * max(best.x @ restraint - 2 * best.fun, 0) / len(best.x))
        ),
        held_back=float(np.sqrt(np.mean(restraint**2))),
    )
