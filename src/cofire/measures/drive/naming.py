"""Which of the states that outlast a falling drive are groups, and which are noise."""

from collections.abc import Iterable
from math import comb, log, sqrt
from typing import NamedTuple

import numpy as np

from cofire.ising.drive import Coexistence
from cofire.ising.model import IsingModel
from cofire.ising.survival import Landscape, Stage, grown_sets
from cofire.measures.groups import SAME_CELLS, jaccard
from cofire.runtime.arrays import BoolArray

# The chance that noise in the couplings lets some set of a given size pass, at most.
NOISE_LEVEL = 0.05
# However well the couplings are known, a group must double the odds of its members.
LEAST_MARGIN = log(2)
# The shared coupling that is assumed for a state of all units, which leaves no others to show it:
# that of down states in a quarter of the time.
MOST_SHARED = log(4 / 3)
# One group's couplings have no second positive eigenvalue. Two groups of five give this share of
# the first if their couplings across are two thirds of those within.
SECOND_EIGENVALUE = 0.1
LEAST_PART = 3  # units; nearly any group holds a pair that is tighter than the rest
THRESHOLDS = {
    "noise_level": NOISE_LEVEL,
    "least_margin": LEAST_MARGIN,
    "most_shared": MOST_SHARED,
    "second_eigenvalue": SECOND_EIGENVALUE,
    "least_part": LEAST_PART,
    "same_cells": SAME_CELLS,
}


class Survivor(NamedTuple):
    """A state at the lowest drive at which it survives, and the drives that it is judged by."""

    states: Coexistence
    onset: float  # at which its units switch on without each other, on average
    limit: float  # below which neither noise nor the population's shared coupling would hold it

    @property
    def named(self) -> bool:
        return bool(self.states.drive < self.limit)


def survivors(model: IsingModel, highs: Iterable[Coexistence]) -> list[Survivor]:
    """The distinct states that hold two units or more. Groups lead, each kind by survival drive."""
    landscape = Landscape(model.h, model.J)
    grown = {s.state.tobytes(): s for s in grown_sets(model.h, model.J, model.J_error)}.values()
    starts = [
        *(Stage(pair.high, pair.drive) for pair in highs),
        *landscape.remainders(),
        # Following every grown set would take long among many units.
        *(s for s in grown if s.drive < -model.h[s.state].mean() - _by_noise(model, s.state)),
    ]
    wholes = [judged(model, core) for core in landscape.cores(starts)]
    parted = [part for s in wholes for part in (_parts(model, landscape, s) if s.named else [s])]
    distinct: list[Survivor] = []
    for survivor in sorted(parted, key=lambda s: (not s.named, s.states.drive)):
        units = np.flatnonzero(survivor.states.held)
        if all(jaccard(units, np.flatnonzero(s.states.held)) < SAME_CELLS for s in distinct):
            distinct.append(survivor)
    return distinct


def judged(model: IsingModel, core: Coexistence) -> Survivor:
    """The state with the drives that say whether it is a group."""
    members = core.held
    onset = -float(np.mean((model.h + model.J @ (core.high & core.low))[members]))
    # Up and down states couple all units a little, which holds any large set together.
    others = model.J[np.triu(~np.outer(members, members), 1)]
    shared = (members.sum() - 1) * (max(np.median(others), 0) if len(others) else MOST_SHARED)
    return Survivor(core, onset, onset - shared - max(_by_noise(model, members), LEAST_MARGIN))


def _by_noise(model: IsingModel, members: BoolArray) -> float:
    """The mean input from the other members that noise gives the luckiest set of this size."""
    size = int(members.sum())
    error_of_sum = sqrt(np.sum(np.triu(model.J_error[np.ix_(members, members)], 1) ** 2))
    # Of n normal values, the largest exceeds sqrt(2 ln(n / level)) with less than that chance.
    luck = sqrt(2 * (log(comb(len(members), size)) - log(NOISE_LEVEL)))
    return 2 * luck * error_of_sum / size


def _parts(
    model: IsingModel, landscape: Landscape, group: Survivor, off: BoolArray | bool = False
) -> list[Survivor]:
    """The group, or the groups that it consists of, each followed with the others switched off.

    Two groups that often fire in the same ripple hold each other on, and so end as one state.
    """
    held = group.states.held
    eigenvalues, vectors = np.linalg.eigh(model.J[np.ix_(held, held)])
    side = vectors[:, -2] > 0
    if eigenvalues[-2] < SECOND_EIGENVALUE * eigenvalues[-1] or side.all() or not side.any():
        return [group]
    first = held.copy()
    first[held] = side
    parts = []
    for on, beside in ((first, held & ~first), (held & ~first, first)):
        for core in landscape.cores([landscape.just_holding(on)], off | beside):
            part, units = judged(model, core), np.flatnonzero(core.held)
            alike = jaccard(units, np.flatnonzero(on)) >= SAME_CELLS
            if part.named and alike and len(units) >= LEAST_PART:
                parts.append((part, off | beside))
    if len(parts) < 2:
        return [group]
    return [piece for part in parts for piece in _parts(model, landscape, *part)]
