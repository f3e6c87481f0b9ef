"""The wiring and the equations of the STDP network. Cells count from 0 here."""

from typing import Any, NamedTuple

import numpy as np

from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import kernel

N_EXCITATORY, N_INHIBITORY = 500, 100
N_CELLS = N_EXCITATORY + N_INHIBITORY
STEPS_PER_SECOND = 20_000
FULL_WEIGHT = 2.0

_STEP = 1 / STEPS_PER_SECOND
_MEMBRANE_TIME, _SLOW_TIME, _FAST_TIME = 0.03, 0.0015, 0.00015
_REFRACTORY_STEPS = round(0.01 * STEPS_PER_SECOND)
_LEARN_WITHIN, _FORGET_BEYOND = round(0.02 * STEPS_PER_SECOND), round(0.2 * STEPS_PER_SECOND)
_LEARNED, _FORGOTTEN = FULL_WEIGHT / 20, FULL_WEIGHT / 70
_REWIRED_SHARE, FIXED_SHARE = 0.15, 0.25
# Added to both exponentials, where it cancels, so that neither decays into slow subnormal numbers.
_FLOOR = 1e-30


class Synapses(NamedTuple):
    """One entry per synapse, sorted by source. Inhibitory weights are negative."""

    sources: IntArray
    targets: IntArray
    weights: FloatArray
    modifiable: BoolArray


class State(NamedTuple):
    """One entry per cell. `slow` - `fast` is the synaptic current."""

    voltage: FloatArray
    slow: FloatArray
    fast: FloatArray
    last_spike: IntArray


def wire(radius: int, rng: np.random.Generator, active_radius: int | None = None) -> Synapses:
    """A small-world ring of excitatory cells, with local excitation of random inhibition.

    The fixed synapses are those within `active_radius` before rewiring, or else a random quarter.
    """
    excitatory, inhibitory = np.arange(N_EXCITATORY), np.arange(N_EXCITATORY, N_CELLS)
    offsets = np.append(np.arange(-radius, 0), np.arange(1, radius + 1))
    rows: list[tuple[Any, ...]] = []
    for cell in range(N_EXCITATORY):
        inputs = (cell + offsets) % N_EXCITATORY
        rewired = rng.random(len(inputs)) < _REWIRED_SHARE
        distant = np.setdiff1d(excitatory, np.append(inputs, cell))
        inputs[rewired] = rng.choice(distant, rewired.sum(), replace=False)
        if active_radius is None:
            fixed = rng.permutation(len(inputs)) < int(FIXED_SHARE * len(inputs) + rng.random())
        else:
            fixed = np.abs(offsets) <= active_radius
        rows += [(j, cell, FULL_WEIGHT * on, not on) for j, on in zip(inputs, fixed, strict=True)]
        rows += [(j, cell, -2.0, False) for j in rng.choice(inhibitory, 10, replace=False)]
    for cell, neighbours in zip(
        inhibitory.tolist(), excitatory.reshape(N_INHIBITORY, -1), strict=True
    ):
        rows += [(j, cell, 4.0, False) for j in neighbours]
        others = rng.choice(inhibitory[inhibitory != cell], 2, replace=False)
        rows += [(j, cell, -10.0, False) for j in others]
    return Synapses(*map(np.array, zip(*sorted(rows), strict=True)))


def advance(
    state: State,
    synapses: Synapses,
    leak: FloatArray,
    current: FloatArray,
    spontaneous: BoolArray,
    first_step: int,
    learning: bool,
) -> BoolArray:
    """Take one Euler step per row of `spontaneous`, in place; give who fired at each."""
    cells = np.arange(N_CELLS + 1)
    plastic = np.flatnonzero(synapses.modifiable)
    incoming = plastic[np.argsort(synapses.targets[plastic], kind="stable")]
    indexes = (
        np.searchsorted(synapses.sources, cells),
        incoming,
        np.searchsorted(synapses.targets[incoming], cells),
    )
    fired = np.zeros_like(spontaneous)
    _integrate(*state, *synapses, *indexes, leak, current, spontaneous, first_step, learning, fired)
    return fired


@kernel
def _integrate(
    voltage: FloatArray,
    slow: FloatArray,
    fast: FloatArray,
    last_spike: IntArray,
    sources: IntArray,
    targets: IntArray,
    weights: FloatArray,
    modifiable: BoolArray,
    first_outgoing: IntArray,
    incoming: IntArray,
    first_incoming: IntArray,
    leak: FloatArray,
    current: FloatArray,
    spontaneous: BoolArray,
    first_step: int,
    learning: bool,
    fired: BoolArray,
) -> None:
    slow_decay, fast_decay = np.exp(-_STEP / _SLOW_TIME), np.exp(-_STEP / _FAST_TIME)
    firing = np.empty(len(voltage), dtype=np.int64)
    for row in range(len(spontaneous)):
        step, n_firing = first_step + row, 0
        for cell in range(len(voltage)):
            drive = current[cell] + slow[cell] - fast[cell] - leak[cell] * voltage[cell]
            slow[cell] = slow[cell] * slow_decay + _FLOOR
            fast[cell] = fast[cell] * fast_decay + _FLOOR
            if step - last_spike[cell] > _REFRACTORY_STEPS:
                voltage[cell] += drive * (_STEP / _MEMBRANE_TIME)
                if voltage[cell] >= 1 or spontaneous[row, cell]:
                    firing[n_firing] = cell
                    n_firing += 1
        for cell in firing[:n_firing]:
            for synapse in range(first_outgoing[cell], first_outgoing[cell + 1]):
                target = targets[synapse]
                slow[target] += weights[synapse]
                fast[target] += weights[synapse]
                if learning and modifiable[synapse] and step - last_spike[target] < _LEARN_WITHIN:
                    weights[synapse] = max(weights[synapse] - _LEARNED, 0.0)
        for cell in firing[: n_firing * learning]:
            for synapse in incoming[first_incoming[cell] : first_incoming[cell + 1]]:
                since = step - last_spike[sources[synapse]]
                if since < _LEARN_WITHIN:
                    weights[synapse] = min(weights[synapse] + _LEARNED, FULL_WEIGHT)
                elif since > _FORGET_BEYOND:
                    weights[synapse] = max(weights[synapse] - _FORGOTTEN, 0.0)
        # Recorded last, so that cells firing in one step do not count as before one another.
        for cell in firing[:n_firing]:
            voltage[cell], last_spike[cell], fired[row, cell] = 0.0, step, True
