"""The search for groups of units that keep each other active: runaway states, and cliques."""

import numpy as np

from cofire.ising.problem import off_diagonal
from cofire.runtime.arrays import BoolArray, FloatArray

_START_SIZES = (4, 8, 16, 32, 64)  # doubling, so that one is near the size of any group
_MIN_MEMBERS = 4  # the main run meets smaller groups by itself
_MAX_GROUPS, _MAX_CLIQUES = 8, 32  # each costs a run of sequential Monte Carlo; a clique's is short
_MAX_OVERLAP = 0.6  # groups that share this much of their union count as one state
# A state whose log weight lies this far below silence is left to the main run. At 1e-13 of the
# weight, it stays negligible even if mean field is wrong by many nats.
_DEPTH = 30.0
_MEMBER_RISE = 0.3  # over the quiet state's firing probability; under 0.5 to include loose members
_LARGEST_CLIQUE = 12  # mean field finds larger ones
_LOOSENESS = 1.0  # a member's log odds of firing with the others are at least minus this
_CLIQUE_DEPTH = 12.0  # a clique of less weight fills about one bin in 100,000


def _starts(couplings: FloatArray) -> FloatArray:
    """Silence, full activity, and sets grown from each unit along its strongest couplings."""
    n_units = len(couplings)
    grown, inputs = np.eye(n_units, dtype=np.bool_), couplings.copy()
    starts = [np.ones((1, n_units), np.bool_)]
    for size in range(2, max((s for s in _START_SIZES if s < n_units), default=0) + 1):
        added = np.where(grown, -np.inf, inputs).argmax(axis=1)
        grown[np.arange(n_units), added] = True
        inputs += couplings[added]
        if size in _START_SIZES:
            starts.append(grown.copy())
    distinct = {row.tobytes(): row for row in np.concatenate(starts)}
    return np.array([np.zeros(n_units), *distinct.values()], dtype=np.float64)


def find_groups(theta: FloatArray) -> list[BoolArray]:
    """The members of each self-sustaining state of the mean-field equations, heaviest first."""
    fields, couplings = np.diag(theta), off_diagonal(theta)
    means = _starts(couplings)
    # Partial updates damp oscillation. Only the members are wanted, so 30 rounds are close enough.
    # The cap of 50 prevents overflow.
    narrow = couplings.astype(np.float32)
    for _ in range(30):
        inputs = fields + means.astype(np.float32) @ narrow
        means += 0.6 * (1 / (1 + np.exp(np.minimum(-inputs, 50))) - means)
        alive = (means - means[0] > _MEMBER_RISE).sum(axis=1) >= _MIN_MEMBERS
        alive[0] = True
        means = means[alive]
        if len(means) == 1:
            return []

    means = np.clip(means, 1e-12, 1 - 1e-12)
    entropy = -means * np.log(means) - (1 - means) * np.log1p(-means)
    log_weights = (means * (fields + means @ couplings / 2) + entropy).sum(axis=1)
    return _heaviest(means[1:] - means[0] > _MEMBER_RISE, log_weights[1:] + _DEPTH, [], _MAX_GROUPS)


def find_cliques(theta: FloatArray, rates: FloatArray, known: list[BoolArray]) -> list[BoolArray]:
    """Further groups, too small for mean field, whose members often fire once the others do.

    Sets are grown from each unit, while the other units fire at their `rates`.
    """
    n_units, couplings = len(theta), off_diagonal(theta)
    every = np.arange(n_units)
    alone = np.diag(theta) + np.log1p(np.expm1(couplings) * rates).sum(axis=1)
    grown, inputs, log_weights = np.eye(n_units, dtype=np.bool_), alone + couplings, alone.copy()
    cliques, best = grown.copy(), np.full(n_units, -np.inf)
    for size in range(2, min(_LARGEST_CLIQUE, n_units) + 1):
        # By the couplings alone, or else the most active units would join every set.
        added = np.where(grown, -np.inf, inputs - alone).argmax(axis=1)
        log_weights += inputs[every, added]
        grown[every, added] = True
        inputs += couplings[added]
        holds = np.where(grown, inputs, np.inf).min(axis=1) > -_LOOSENESS
        better = holds & (log_weights > best - _LOOSENESS) & (size >= _MIN_MEMBERS)
        cliques[better], best[better] = grown[better], log_weights[better]
    return _heaviest(cliques, best + _CLIQUE_DEPTH, known, _MAX_CLIQUES)


def _heaviest(
    sets: BoolArray, heights: FloatArray, known: list[BoolArray], most: int
) -> list[BoolArray]:
    """The sets of positive height, highest first, but for those like one that is taken."""
    groups = list(known)
    for row in np.argsort(-heights, kind="stable"):
        if heights[row] < 0 or len(groups) == len(known) + most:
            break
        members = sets[row]
        if all((members & g).sum() < _MAX_OVERLAP * (members | g).sum() for g in groups):
            groups.append(members)
    return groups[len(known) :]
