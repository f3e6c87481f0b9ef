"""The integrate-and-fire network in which stimulation and STDP leave a trace that sleep replays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError
from cofire.runtime.seeds import generator
from cofire.simulate.stdp_dynamics import (
    FIXED_SHARE,
    N_CELLS,
    N_EXCITATORY,
    STEPS_PER_SECOND,
    State,
    advance,
    wire,
)
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Recording
from cofire.spikes.timebase import Time, edge_tolerance, seconds
from cofire.spikes.timecourse import TimeCourse

STIMULATED_IDS = range(201, 301)

_DURATION, _LEARNING_FROM = 12, 3.0
_EPOCHS = {"pre": [(0.0, 2.0)], "task": [(2.0, 6.0), (9.0, 12.0)], "post": [(6.5, 8.5)]}
_WINDOWS = {"early": (3, 4), "late": (10, 11)}
_AWAKE_CURRENT, _SLEEP_CURRENT, _INHIBITORY_CURRENT, _STIMULUS = 0.65, 1.05, 1.2, 0.9
_SPONTANEOUS_RATE = 1.0  # Hz
_SNAPSHOTS_PER_SECOND = 10
_RADIUS, _MOST_RADIUS = 8, 100


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedNetwork:
    """A run of the STDP network, and its excitatory-to-excitatory synapses.

    Attributes
    ----------
    recording
        Units 1-500 are excitatory, 501-600 inhibitory, and 201-300 stimulated. ``pre`` is the rest
        before the stimulus, ``task`` the two stimulations, and ``post`` the sleep between them.
    source_ids, target_ids, modifiable
        Each synapse's presynaptic and postsynaptic unit, and whether it can learn.
    weights
        Their weights every 0.1 s, one column per synapse.
    """

    recording: Recording
    source_ids: IntArray
    target_ids: IntArray
    modifiable: BoolArray
    weights: TimeCourse

    def __repr__(self) -> str:
        return f"<SimulatedNetwork: {len(self.source_ids)} recurrent excitatory synapses>"

    def weights_at(self, time: Time, unit_ids: Any = STIMULATED_IDS) -> FloatArray:
        """``W[i, j]``, from unit i to unit j of `unit_ids`, at the last snapshot up to `time`.

        Parameters
        ----------
        time : float or Quantity
            In seconds from the start of the simulation.
        unit_ids : array-like of int, default range(201, 301)
            The cells, by default the stimulated ones.

        Returns
        -------
        ndarray of float
            A square matrix in the order of `unit_ids`, with 0 where no recorded synapse joins two
            cells.
        """
        moment, spikes = seconds(time), self.recording.spikes
        if moment < 0:
            raise InputError(f"time is {moment:g} s. Give a time from 0.")
        row = np.searchsorted(self.weights.times, moment + edge_tolerance(moment)) - 1
        matrix = np.zeros((len(spikes), len(spikes)))
        sources, targets = spikes.positions(self.source_ids), spikes.positions(self.target_ids)
        matrix[sources, targets] = self.weights.values[row]
        chosen = spikes.positions(unit_ids)
        return matrix[np.ix_(chosen, chosen)]

    def mean_weight(self, unit_ids: Any = STIMULATED_IDS) -> TimeCourse:
        """The mean weight of the modifiable synapses among `unit_ids`, over time.

        Parameters
        ----------
        unit_ids : array-like of int, default range(201, 301)
            The cells, by default the stimulated ones.

        Returns
        -------
        TimeCourse
            One value for each snapshot of the weights, every 0.1 s.
        """
        among = np.isin(self.source_ids, unit_ids) & np.isin(self.target_ids, unit_ids)
        if not (among & self.modifiable).any():
            raise InputError("No modifiable synapse joins these units. Give more excitatory ids.")
        mean = self.weights.values[:, among & self.modifiable].mean(axis=1, dtype=np.float64)
        return TimeCourse(self.weights.times, mean, self.weights.sampling_period)


def simulate_stdp(
    *,
    plasticity: bool = True,
    radius: int | None = None,
    active_radius: int | None = None,
    seed: int = 0,
) -> SimulatedNetwork:
    """Simulate the 12 s protocol of Feldt et al. (2010) in 600 leaky integrate-and-fire cells.

    Cells 201-300 are stimulated at 2-6 s and 9-12 s, and all excitatory cells get more current in
    the sleep of 6.5-8.5 s. From 3 s, three quarters of the recurrent excitatory synapses, which
    start silent, learn by spike-timing-dependent plasticity (STDP).

    Parameters
    ----------
    plasticity : bool, default True
        Whether synapses learn. Without, the same seed gives the same wiring and the same noise.
    radius : int, optional
        An excitatory cell has inputs from this many neighbours on each side, before rewiring. By
        default 8, or four times `active_radius`. The paper states 3, with which the network does
        not do what the paper shows.
    active_radius : int, optional
        The inputs from this many neighbours on each side are the active, fixed ones, and the rest
        start silent. 3 gives 6 active and 18 silent inputs, which keeps every number that the paper
        states. By default a random quarter is active.
    seed : int, default 0
        Seeds the wiring, the leaks, the starting voltages and the spontaneous spikes.

    Returns
    -------
    SimulatedNetwork
        The recording, the synapses between excitatory cells, and their weights over time.

    Examples
    --------
    >>> import cofire
    >>> weight = cofire.simulate_stdp().mean_weight().values
    >>> float(weight[0]), bool(weight[-1] > 0.5)
    (0.0, True)
    """
    import pandas as pd

    radius = _checked_radius(radius, active_radius)
    synapses = wire(radius, generator(seed, "wiring"), active_radius)
    reach = f"radius {radius}" + (f", active radius {active_radius}" if active_radius else "")
    recurrent = (synapses.sources < N_EXCITATORY) & (synapses.targets < N_EXCITATORY)
    rng = generator(seed, "cells")
    leak = rng.uniform(1, 1.3, N_CELLS)
    never = np.full(N_CELLS, -STEPS_PER_SECOND)
    state = State(rng.random(N_CELLS), np.zeros(N_CELLS), np.zeros(N_CELLS), never)
    epochs = {name: Intervals(bounds) for name, bounds in _EPOCHS.items()}
    ids = np.arange(1, N_CELLS + 1)
    times = np.arange(_DURATION * _SNAPSHOTS_PER_SECOND + 1) / _SNAPSHOTS_PER_SECOND
    n_steps = STEPS_PER_SECOND // _SNAPSHOTS_PER_SECOND
    weights, events = [synapses.weights[recurrent]], []
    for stretch, time in enumerate(times[:-1]):
        spontaneous = np.zeros((n_steps, N_CELLS), dtype=bool)
        n_events = rng.poisson(_SPONTANEOUS_RATE * N_CELLS / _SNAPSHOTS_PER_SECOND)
        spontaneous.flat[rng.integers(spontaneous.size, size=n_events)] = True
        current = np.full(N_CELLS, _INHIBITORY_CURRENT)
        current[:N_EXCITATORY] = _SLEEP_CURRENT if epochs["post"].contains(time) else _AWAKE_CURRENT
        current[np.isin(ids, STIMULATED_IDS)] += _STIMULUS * epochs["task"].contains(time)
        learning = bool(plasticity and time >= _LEARNING_FROM)
        fired = advance(state, synapses, leak, current, spontaneous, stretch * n_steps, learning)
        events.append(stretch * fired.size + np.flatnonzero(fired))
        weights.append(synapses.weights[recurrent])
    steps, cells = np.divmod(np.concatenate(events), N_CELLS)
    trains = [steps[cells == cell] / STEPS_PER_SECOND for cell in range(N_CELLS)]
    kinds = np.where(ids <= N_EXCITATORY, "excitatory", "inhibitory")
    recording = Recording(
        spikes=Spikes.from_trains(trains, ids, (0, _DURATION)),
        name="stdp",
        description=(
            f"A simulated STDP network (seed {seed}, {reach}, plasticity "
            f"{'on' if plasticity else 'off'}). Cells 201-300 are stimulated in the task; pre is "
            "rest, and post is the sleep between the two stimulations."
        ),
        epochs=epochs,
        windows={name: Intervals(bounds) for name, bounds in _WINDOWS.items()},
        unit_info=pd.DataFrame(
            {"cell_type": kinds, "stimulated": np.isin(ids, STIMULATED_IDS)}, index=ids
        ),
        preset="stdp",
        origins=dict.fromkeys(("epochs", "windows"), "simulated"),
    )
    return SimulatedNetwork(
        recording,
        ids[synapses.sources[recurrent]],
        ids[synapses.targets[recurrent]],
        synapses.modifiable[recurrent],
        TimeCourse(times, np.array(weights, dtype=np.float32), 1 / _SNAPSHOTS_PER_SECOND),
    )


def _checked_radius(radius: int | None, active_radius: int | None) -> int:
    if radius is not None:
        require_whole(radius, "radius")
        require_between(radius, "radius", 0, _MOST_RADIUS + 1)
    if active_radius is None:
        return radius or _RADIUS
    require_whole(active_radius, "active_radius")
    if active_radius > (most := radius - 1 if radius else int(FIXED_SHARE * _MOST_RADIUS)):
        raise InputError(
            f"active_radius is {active_radius}, which leaves no room for the silent synapses. "
            f"Give at most {most}.",
            option="active_radius",
        )
    return radius or round(active_radius / FIXED_SHARE)
