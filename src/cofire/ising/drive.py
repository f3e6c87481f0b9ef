"""The self-sustaining states of a model under a uniform drive, and the jumps between them."""

from typing import NamedTuple

import numpy as np

from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.runtime.parallel import kernel, parallel_map
from cofire.runtime.seeds import generator

# Drives are searched in fixed batches, so that the work done never depends on the threads.
_BATCH = 8


class Coexistence(NamedTuple):
    """The least and the most active self-sustaining state at one drive."""

    drive: float
    low: BoolArray
    high: BoolArray

    @property
    def switching(self) -> BoolArray:
        return self.low != self.high

    @property
    def held(self) -> BoolArray:
        """The units that only the high state keeps on."""
        return self.high & ~self.low

    def terms(self, J: FloatArray) -> FloatArray:
        """Each pair's part of delta log P."""
        return J * (np.outer(self.high, self.high).astype(np.int8) - np.outer(self.low, self.low))

    def delta_log_p(self, J: FloatArray) -> float:
        return float(self.high @ J @ self.high - self.low @ J @ self.low) / 2

    def rise(self, h: FloatArray, J: FloatArray) -> FloatArray:
        """How much each unit's conditional mean rises from the low state to the high one."""
        low, high = (np.tanh((h + self.drive + J @ state) / 2) for state in (self.low, self.high))
        return (high - low) / 2


class Jump(NamedTuple):
    """The strongest of a run of like coexistences, and the drives that the run spans."""

    strongest: Coexistence
    first_drive: float
    last_drive: float


def settle(fields: FloatArray, J: FloatArray, n_runs: int, rng: np.random.Generator) -> BoolArray:
    """The state in which each of `n_runs` random descents from silence ends."""
    states = np.zeros((n_runs, len(fields)), dtype=np.bool_)
    _descend(states, fields, np.ascontiguousarray(J), rng.integers(1, 2**63, n_runs, np.uint64))
    return states


@kernel
def _descend(states: BoolArray, fields: FloatArray, J: FloatArray, seeds: np.ndarray) -> None:
    n_units = len(fields)
    inputs, unstable = np.empty(n_units), np.zeros(-(-n_units // 8) * 8, np.uint8)
    eights = unstable.view(np.uint64)
    for run in range(len(states)):
        state, stream = states[run], seeds[run]
        for unit in range(n_units):
            inputs[unit] = fields[unit]
        while True:
            count = 0
            for unit in range(n_units):
                unstable[unit] = (inputs[unit] > 0) != state[unit]
            for eight in eights:
                count += _sum_of_bytes(eight)
            if count == 0:
                break
            # The number of flips is not known ahead, so each run carries its own generator.
            # Its constants are those of Knuth's MMIX, whose high bits are the random ones.
            stream = stream * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            skipped, flipped = np.int64(stream >> np.uint64(33)) % count, 0
            while _sum_of_bytes(eights[flipped // 8]) <= skipped:
                skipped, flipped = skipped - _sum_of_bytes(eights[flipped // 8]), flipped + 8
            while unstable[flipped] <= skipped:
                skipped, flipped = skipped - unstable[flipped], flipped + 1
            state[flipped] = not state[flipped]
            sign = 1.0 if state[flipped] else -1.0
            for unit in range(n_units):
                inputs[unit] += sign * J[flipped, unit]


@kernel
def _sum_of_bytes(eight: np.uint64) -> int:
    return int(np.int64((eight * np.uint64(0x0101010101010101)) >> np.uint64(56)))


def sweep(
    h: FloatArray, J: FloatArray, step: float, n_runs: int, active_share: float, seed: int
) -> list[Coexistence]:
    """The extreme states at each drive from 0, until the least active has `active_share` on."""

    def extremes(index: int) -> Coexistence:
        drive = round(index * step, 12)
        if h.max() + drive <= 0:
            return Coexistence(drive, *np.zeros((2, len(h)), np.bool_))
        states = settle(h + drive, J, n_runs, generator(seed, "drive", index))
        sizes = states.sum(axis=1)
        # Among states of one size, the most probable stands for them.
        chosen = []
        for size in (sizes.min(), sizes.max()):
            tied = states[sizes == size]
            log_p = ((h + drive + tied @ J / 2) * tied).sum(axis=1)
            chosen.append(tied[np.argmax(log_p)].copy())
        return Coexistence(drive, *chosen)

    pairs: list[Coexistence] = []
    while True:
        for states in parallel_map(extremes, range(len(pairs), len(pairs) + _BATCH)):
            pairs.append(states)
            if states.low.mean() >= active_share:
                return pairs


def jumps(pairs: list[Coexistence], J: FloatArray) -> list[Jump]:
    """Each run of adjacent drives whose switching units mostly overlap, if its couplings gain."""

    def strongest(run: list[Coexistence]) -> Coexistence:
        return max(run, key=lambda states: states.delta_log_p(J))

    runs: list[list[Coexistence]] = []
    previous = None
    for states in pairs:
        if states.high.sum() - states.low.sum() < 2:
            previous = None
            continue
        if previous is None or not _alike(previous, states):
            runs.append([])
        runs[-1].append(states)
        previous = states
    # Where its high state is rare, a jump is missed at some drives and its run breaks in pieces.
    joined: list[Jump] = []
    for run in sorted(runs, key=lambda run: -strongest(run).delta_log_p(J)):
        best = strongest(run)
        for index, (stronger, first, last) in enumerate(joined):
            if stronger.switching[best.switching].mean() > 0.5:
                joined[index] = Jump(stronger, min(first, run[0].drive), max(last, run[-1].drive))
                break
        else:
            joined.append(Jump(best, run[0].drive, run[-1].drive))
    kept = (jump for jump in joined if jump.strongest.delta_log_p(J) > 0)
    return sorted(kept, key=lambda jump: jump.strongest.drive)


def _alike(first: Coexistence, second: Coexistence) -> bool:
    """Whether over half of the units that switch in either switch in both.

    Judged by the smaller set alone, one pair that spans two jumps would join them.
    """
    a, b = first.switching, second.switching
    return bool(2 * (a & b).sum() > (a | b).sum())
