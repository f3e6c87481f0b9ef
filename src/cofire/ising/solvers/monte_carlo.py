"""The sampled solver: how far to trust each step, how much to sample, and when to stop.

The damping follows Levenberg and Marquardt: it rises fast after a bad step and falls slowly after
a good one. Its factors are empirical, and set the speed; the stopping rule sets the accuracy.
After changing either, run benchmarks/ising_hippocampus.py and benchmarks/ising_coverage.py.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cofire.ising.error_bars import DENSE_UNITS, error_bars, toward_the_optimum
from cofire.ising.problem import Problem, Solution
from cofire.ising.sampling.pool import Pool
from cofire.ising.solvers.ceiling import Ceiling, far_activity
from cofire.ising.solvers.first_guess import weak_coupling_guess
from cofire.ising.solvers.steps import Point, large_patterns, propose, visit
from cofire.runtime.arrays import FloatArray

_MAX_ITERATIONS = 80  # bounds the time spent on a fit that will not converge
_MAX_WORK = 12_000  # iterations times units, beyond the first ten: the same for wide populations
# The largest distance from the optimum, in error bars rms, that is ever accepted. Added in
# quadrature, it widens a coupling's uncertainty by 4%.
_LOOSEST = 0.3
_MEMORY = 4  # earlier samples whose large patterns still restrain a step; each adds work
_LEAST_DAMPING = 0.01  # 1% of the curvature: hardly shortens a step, but keeps it finite
_MOST_DAMPING = 300.0  # leaves a step too short to be the cause of a failure
_CORRECTIONS = 3  # samples for one step, if they show that the ceiling has missed a state
_HOPELESS = 1.0  # a rise of the objective, in nats, that is beyond the noise of a pilot sample


@dataclass(frozen=True)
class _Place:
    point: Point
    ceiling: Ceiling | None


def solve_monte_carlo(
    problem: Problem, start: FloatArray | None, rng: np.random.Generator
) -> Solution:
    """Many units are fitted under a ceiling on runaway states first, and else without."""
    ends, n_iterations = [], 0
    is_wide = problem.n_units > max(DENSE_UNITS, far_activity(problem) + 1)
    for ceiling in [Ceiling.over(problem), None] if is_wide else [None]:
        point, n_taken, finished = _descend(
            problem, _first_place(problem, ceiling, start, rng), rng
        )
        ends.append(point)
        start, n_iterations = point.sample.theta, n_iterations + n_taken
        if finished:
            break
    else:
        point = min(ends, key=lambda end: problem.quality(end.sample.theta, end.moments).rms_pairs)

    moments = point.moments
    if finished and problem.n_units <= DENSE_UNITS:
        moments = toward_the_optimum(problem, point.sample.theta, moments)
    errors, kind = error_bars(problem, point.sample, moments, rng)
    return Solution(
        theta=point.sample.theta,
        errors=errors,
        moments=point.moments,
        log_z=point.sample.log_z,
        entropy=point.objective,
        n_iterations=n_iterations,
        error_kind=kind,
        finished=finished,
    )


def _demands(problem: Problem) -> tuple[float, float, int]:
    """Patterns per bin in a full sample, the distance to stop at (error bars rms), and how often
    stalls may double the sample. A pattern costs more with many units, so those get less."""
    return (4.0, 0.08, 3) if problem.n_units <= DENSE_UNITS else (2.0, 0.2, 1)


def _descend(problem: Problem, place: _Place, rng: np.random.Generator) -> tuple[Point, int, bool]:
    """The last point, the number of steps, and whether that point is at the optimum."""
    full, tolerance, doublings = _demands(problem)
    guards: list[Pool] = []
    damping, stalls = 2 * _LEAST_DAMPING, 0
    most = min(_MAX_ITERATIONS, _MAX_WORK // problem.n_units + 10)
    for iteration in range(most):
        point = place.point
        ceiling = place.ceiling and place.ceiling.anticipating(point, rng)
        left = ceiling.left_to_fit() if ceiling else problem
        step = propose(left, point, guards, damping, rng)
        # Three stalls double the tolerance.
        allowed = min(tolerance * (1 + stalls / 3), _LOOSEST)
        distance = np.hypot(step.distance, step.held_back)
        if (
            point.effort >= full
            and left.quality(point.sample.theta, point.moments).converged
            and distance < allowed
            # The gradient overstates the distance along stiff directions, so it gets more room.
            and point.residual < min(1.5 * allowed, _LOOSEST)
        ):
            cost = ceiling.cost(point.sample) if ceiling else 0.0
            fits = problem.quality(point.sample.theta, point.moments).converged
            if fits and distance + cost < _LOOSEST:
                return point, iteration, True
            if ceiling and (cost > tolerance or not ceiling.leaves_a_fit()):
                return point, iteration, False  # the far states matter, and must be weighed

        # Far from the optimum a rough sample will do. Near it, a stall means too much noise.
        # Near is within about half a sampling error, with little of that due to the damping.
        near = point.residual < 0.6 and step.held_back < 0.35
        effort = max(full * 2 ** min(stalls // 2, doublings) if near else full / 4, point.effort)
        try:
            reached = _reach(problem, ceiling, step.theta, effort, point.objective, rng)
        except OverflowError:
            # A damping of 1 equals the curvature, and so halves the step of a rare pair.
            damping = max(8 * damping, 1)
            continue
        trial = reached.point
        failed = _failed(point, trial)
        guards = [*guards, large_patterns(left, (trial if failed else point).sample)][-_MEMORY:]
        if failed and damping < _MOST_DAMPING:
            damping = max(4 * damping, 1)
            continue
        if failed:  # with next to no step, so the earlier sample missed what this one has found
            damping = 1
        # Accepted, but with a gradient that grew by more than noise: damp more, up to a cap.
        elif trial.residual > 1.5 * point.residual:
            damping = min(max(3 * damping, 0.2), max(damping, 8))
        else:
            # Relax faster where the damping accounts for most of what is left.
            damping /= 2.5 if step.held_back > 0.7 * trial.residual else 1.5
        damping = max(damping, _LEAST_DAMPING)
        # A stall: a full sample gained under 20%, and the damping is not the reason.
        noisy = step.held_back < 0.6 * trial.residual
        stalls += near and point.effort >= full and noisy and trial.residual > 0.8 * point.residual
        place = reached
    return place.point, most, False


def _reach(
    problem: Problem,
    ceiling: Ceiling | None,
    theta: FloatArray,
    effort: float,
    objective: float,
    rng: np.random.Generator,
) -> _Place:
    """Sample at `theta`, or at the nearest parameters under the ceiling."""
    if ceiling is None:
        return _Place(visit(problem, theta, effort, rng, objective + _HOPELESS), None)
    for _ in range(_CORRECTIONS):
        ceiling, theta = ceiling.press(theta, objective, rng)
        point = visit(ceiling.left_to_fit(), theta, effort, rng, objective + _HOPELESS)
        place = _Place(point, ceiling)
        if not (ceiling := ceiling.corrected(point.sample, objective)):
            break
    return place


def _failed(point: Point, trial: Point) -> bool:
    """The objective is noisy, so only a clear rise counts, unless the moments are far worse."""
    # In nats: room for the noise of log Z. A tenfold residual must bring a real fall.
    slack = 0.03 if trial.residual < 10 * max(point.residual, _LOOSEST) else -0.005
    return not (
        trial.residual <= max(point.residual, _LOOSEST)
        or trial.objective <= point.objective + slack
    )


def _first_place(
    problem: Problem, ceiling: Ceiling | None, start: FloatArray | None, rng: np.random.Generator
) -> _Place:
    """The given start or a guess, unless it is worse than no couplings, as a runaway model is."""
    # The first gradient is large, so a small sample shows it.
    effort, uncoupled = _demands(problem)[0] / 8, problem.independent_objective()
    with suppress(OverflowError):
        theta = weak_coupling_guess(problem) if start is None else start
        place = _reach(problem, ceiling, theta, 2 * effort, uncoupled, rng)
        if place.point.objective < uncoupled:
            return place
    return _Place(visit(problem, problem.independent(), effort, rng), ceiling)
