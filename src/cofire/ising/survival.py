"""Follow self-sustaining states as the drive changes, and find the cells that outlast the rest.

Nothing here is random. The drive goes straight to the next value at which a unit flips.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cofire.ising.drive import Coexistence
from cofire.runtime.arrays import BoolArray, FloatArray

_PAST = 1e-9  # how far the drive goes beyond a flip: more than rounding, less than any coupling
_LARGEST_GROWN = 30  # units; a larger group outlasts the rest, and is found from above


class Stage(NamedTuple):
    """A state, and the drive at which it ends."""

    state: BoolArray
    drive: float


def branch(
    h: FloatArray, J: FloatArray, state: BoolArray, drive: float, rising: bool
) -> Iterator[Stage]:
    """The states that follow from `state` as the drive rises or falls from `drive`.

    The unit that disagrees most with its input flips first. An infinite field holds a unit fixed.
    """
    state, inputs, way = state.copy(), h + J @ state, 1 if rising else -1
    while np.isfinite(drive):
        while (wrong := np.where(state, -1, 1) * (inputs + drive)).max() > 0:
            unit = wrong.argmax()
            state[unit] = not state[unit]
            inputs += J[unit] if state[unit] else -J[unit]
        end = way * float(np.min(-way * inputs[state != rising], initial=np.inf))
        yield Stage(state.copy(), end)
        drive = end + way * _PAST


class Landscape:
    """A model's states beside its low ones, which a drive that rises from far below reaches."""

    def __init__(self, h: FloatArray, J: FloatArray) -> None:
        self.h, self.J = h, J
        self._lows = list(branch(h, J, np.zeros(len(h), np.bool_), -h.max() - 1, rising=True))
        self._ends = np.array([stage.drive for stage in self._lows])

    def beside_low(self, state: BoolArray, drive: float) -> Coexistence:
        return Coexistence(drive, self._lows[np.searchsorted(self._ends, drive)].state, state)

    def just_holding(self, state: BoolArray) -> Stage:
        """The state at the lowest drive at which all of its units stay on."""
        return Stage(state, float(-np.min((self.h + self.J @ state)[state])) + _PAST)

    def cores(self, starts: Iterable[Stage], off: BoolArray | bool = False) -> list[Coexistence]:
        """The last state that holds two units or more on the way down from each start.

        Its drive is the lowest at which it survives. The units in `off` cannot switch on.
        """
        fields = np.where(off, -np.inf, self.h)
        ends: dict[bytes, Coexistence | None] = {}
        for start in starts:
            path, core = [], None
            for stage in branch(fields, self.J, *start, rising=False):
                if (key := stage.state.tobytes()) in ends:
                    core = ends[key]
                    break
                path.append(stage)
            for stage in reversed(path):
                if core is None and (pair := self.beside_low(*stage)).held.sum() >= 2:
                    core = pair
                ends[stage.state.tobytes()] = core
        return list({core.high.tobytes(): core for core in ends.values() if core}.values())

    def remainders(self) -> Iterator[Stage]:
        """The core of full activity, then that of what remains without its units, and so on."""
        off = np.zeros(len(self.h), np.bool_)
        enough = float(np.max(np.abs(self.J).sum(axis=1) - self.h)) + 1
        while cores := self.cores([Stage(~off, enough)], off):
            yield Stage(cores[0].high, cores[0].drive + _PAST)
            off |= cores[0].held

    def ignition(self, targets: BoolArray) -> Coexistence | None:
        """The state at the lowest drive at which a passing input to `targets` leaves two units on.

        The input holds the targets on until the others have settled.
        """
        start = -self.h.max() - np.abs(self.J).sum(axis=1).max() - 1
        held_on = np.where(targets, np.inf, self.h)
        for state, end in branch(held_on, self.J, targets, start, rising=True):
            # A state can come to outlast the input at any drive at which it is reached.
            if (drive := max(start + _PAST, self.just_holding(state).drive)) < end:
                pair = self.beside_low(state, drive)
                if pair.held.sum() >= 2:
                    return pair
            start = end
        return None


def grown_sets(h: FloatArray, J: FloatArray, errors: FloatArray) -> Iterator[Stage]:
    """Sets grown from each unit along its surest couplings, where they need the least drive.

    A state of many weakly coupled units can outlast a tight group, and so hide it from above.
    """
    every, sure = np.arange(len(h)), J - errors
    grown, pull, inputs = np.eye(len(h), dtype=np.bool_), sure.copy(), h + J
    needed, falling = -h, np.zeros(len(h), np.bool_)
    for _ in range(min(_LARGEST_GROWN, len(h) - 1)):
        before, added = grown.copy(), np.where(grown, -np.inf, pull).argmax(axis=1)
        grown[every, added] = True
        pull, inputs = pull + sure[added], inputs + J[added]
        now = -np.where(grown, inputs, np.inf).min(axis=1)
        for unit in np.flatnonzero(falling & (now > needed)):
            yield Stage(before[unit], float(needed[unit]) + _PAST)
        needed, falling = now, now <= needed
