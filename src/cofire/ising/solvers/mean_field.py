"""A penalty on steps that give weight to highly active states, judged by mean field.

Sampled patterns stay as they are, and a step can lower their weight while it raises that of
thousands like them. A mean-field state (with Onsager's term) moves to wherever the weight goes.
"""

import numpy as np

from cofire.ising.problem import off_diagonal, pack
from cofire.ising.sampling.pool import Pool
from cofire.runtime.arrays import FloatArray
from cofire.runtime.parallel import fast_kernel

_N_STATES = 32  # evenly spaced in log size: from 1 to 500 active units, about 20% apart
# Rounds of the mean-field equations: from a sampled pattern, and then at each trial step, which
# starts near the solution and is paid for at every evaluation.
_SETTLING, _FOLLOWING = 20, 8
_PACE = 0.7  # keeping part of the old means damps the oscillation of simultaneous updates
_EDGE = 1e-9  # keeps means off 0 and 1, where their log odds are infinite


class MeanFieldPenalty:
    """A cost of moving from `theta`: the weight that the states gain, beyond first order."""

    def __init__(self, theta: FloatArray, log_z: float, large: Pool, max_weight: float) -> None:
        """Start from patterns of `large`, spread over its sizes. Each state keeps its size."""
        by_size = np.argsort(large.sizes, kind="stable")
        sizes = large.sizes[by_size]
        wanted = np.geomspace(max(sizes[0], 1), max(sizes[-1], 1), _N_STATES)
        rows = np.unique(np.minimum(np.searchsorted(sizes, wanted), len(sizes) - 1))
        # Softened, since a unit at exactly 0 or 1 has no variance and infinite log odds.
        states = large.states(by_size[rows], len(theta))
        means = 0.9 * states + 0.05 * sizes[rows, None] / len(theta)
        self._theta, self._sizes = theta, means.sum(axis=1)
        self._means = MeanField(theta).relax(means, self._sizes, _SETTLING)
        # The sample already holds the heavy states; here only their growth should count.
        log_weights = self._states(theta)[1]
        self._offsets = np.maximum(log_z, log_weights - np.log(max_weight))
        self._at_rest = self._weigh(theta)

    def cost(self, step: FloatArray, packed_step: FloatArray) -> tuple[float, FloatArray]:
        """What to add to the objective and to its packed gradient."""
        (value, gradient), (rest, slope) = self._weigh(self._theta + step), self._at_rest
        return value - rest - float(slope @ packed_step), gradient - slope

    def _states(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The means of each state, and its log weight."""
        model = MeanField(theta)
        means = model.relax(self._means, self._sizes, _FOLLOWING)
        return means, model.least_log_weights(means) + model.reactions(means)

    def _weigh(self, theta: FloatArray) -> tuple[float, FloatArray]:
        means, log_weights = self._states(theta)
        log_weights -= self._offsets
        total = np.logaddexp.reduce(log_weights, initial=0.0)
        weights = np.exp(np.maximum(log_weights - total, -60))  # e^-60 is nil, without underflow
        variances = means * (1 - means)
        pairs = (variances.T * weights) @ variances
        pairs *= theta
        pairs += (means.T * weights) @ means
        np.fill_diagonal(pairs, weights @ means)
        return float(total), pack(pairs)


class MeanField:
    """States in which units fire independently. `squares` scale Onsager's term; they are J^2."""

    def __init__(self, theta: FloatArray, squares: FloatArray | None = None) -> None:
        self._fields, self._couplings = np.diag(theta).copy(), off_diagonal(theta)
        self._squares = self._couplings**2 if squares is None else squares

    def relax(
        self, means: FloatArray, sizes: FloatArray, n_rounds: int, *, slowing: bool = False
    ) -> FloatArray:
        """Move each state towards the heaviest of its size. Single precision will do for that.

        With `slowing`, a state that swings back and forth takes shorter steps, as it must among
        many units. The result is then no smooth function of the parameters.
        """
        couplings, squares = self._couplings.astype(np.float32), self._squares.astype(np.float32)
        paces, moves = np.full(len(means), _PACE), np.zeros_like(means)
        means, narrow = means.copy(), np.empty((3, *means.shape), np.float32)
        _narrow(means, narrow)
        for _ in range(n_rounds):
            inputs, reaction = narrow[0] @ couplings, narrow[1] @ squares
            _add_drive(means, self._fields, reaction, np.log(narrow[2]), inputs)
            _update(means, np.exp(inputs), sizes, paces, moves, slowing)
            _narrow(means, narrow)
        return means

    def least_log_weights(self, means: FloatArray) -> FloatArray:
        """Energy plus entropy, which never exceeds the true log weight."""
        energy = means * (self._fields + means @ self._couplings / 2)
        return (energy - means * np.log(means) - (1 - means) * np.log(1 - means)).sum(axis=1)

    def reactions(self, means: FloatArray) -> FloatArray:
        """Onsager's term: what the log weight gains from correlations within the state."""
        variances = means * (1 - means)
        return (variances * (variances @ self._squares)).sum(axis=1) / 4


@fast_kernel
def _narrow(means: FloatArray, narrow: np.ndarray) -> None:
    """The means, their variances and their odds."""
    for state in range(len(means)):
        for unit in range(means.shape[1]):
            mean = means[state, unit]
            narrow[0, state, unit] = mean
            narrow[1, state, unit] = mean * (1 - mean)
            narrow[2, state, unit] = mean / (1 - mean)


@fast_kernel
def _add_drive(
    means: FloatArray,
    fields: FloatArray,
    reaction: np.ndarray,
    log_odds: np.ndarray,
    inputs: np.ndarray,
) -> None:
    """Complete the inputs, with the common drive that holds each state at its size."""
    for state in range(len(means)):
        gap, spread = 0.0, 0.0
        for unit in range(len(fields)):
            mean = means[state, unit]
            inputs[state, unit] += fields[unit] + (0.5 - mean) * reaction[state, unit]
            gap += (log_odds[state, unit] - inputs[state, unit]) * mean * (1 - mean)
            spread += mean * (1 - mean)
        for unit in range(len(fields)):  # the clip prevents overflow
            inputs[state, unit] = min(max(inputs[state, unit] + gap / spread, -50.0), 50.0)


@fast_kernel
def _update(
    means: FloatArray,
    odds: np.ndarray,
    sizes: FloatArray,
    paces: FloatArray,
    moves: FloatArray,
    slowing: bool,
) -> None:
    """Newton's corrections to the drive, then a step towards the new means."""
    for state in range(len(means)):
        factor = 1.0
        for _ in range(3):  # three do, as each round repeats them
            size, spread = 0.0, _EDGE
            for unit in range(means.shape[1]):
                silent = 1 / (1 + factor * odds[state, unit])
                size += factor * odds[state, unit] * silent
                spread += factor * odds[state, unit] * silent * silent
            factor *= np.exp(min(max((sizes[state] - size) / spread, -2.0), 2.0))  # no overshoot
        onward = 0.0
        for unit in range(means.shape[1]):
            scaled = factor * odds[state, unit]
            move = scaled / (1 + scaled) - means[state, unit]
            onward += move * moves[state, unit]
            moves[state, unit] = move
        if slowing:
            paces[state] = min(paces[state] * (0.6 if onward < 0 else 1.1), _PACE)
        for unit in range(means.shape[1]):
            mean = means[state, unit] + paces[state] * moves[state, unit]
            means[state, unit] = min(max(mean, _EDGE), 1 - _EDGE)
