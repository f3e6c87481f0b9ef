"""Recordings without a new assembly, in which the cells of a task's group change with the sleep.

Each function takes a NumPy generator and gives spike trains and the arguments of
`cofire.Recording.from_spiketrains`. There are 24 units and three epochs of ten minutes.
"""

import numpy as np
from scipy.signal import lfilter

STEP, EPOCH, N_UNITS = 0.005, 600.0, 24
TIME = np.arange(0, 3 * EPOCH, STEP)
WHEN = {name: (k * EPOCH, (k + 1) * EPOCH) for k, name in enumerate(("pre", "task", "post"))}
IN_TASK = (TIME >= EPOCH) & (TIME < 2 * EPOCH)


def onsets(rng, pre=0.0, task=0.0, post=0.0):
    """Random times, at these rates per second."""
    rates = zip((pre, task, post), WHEN.values(), strict=True)
    return np.concatenate([rng.uniform(*epoch, rng.poisson(rate * EPOCH)) for rate, epoch in rates])


def covered(starts, lengths, time=TIME):
    edges = np.zeros(len(time) + 1)
    np.add.at(edges, np.searchsorted(time, starts), 1)
    np.add.at(edges, np.searchsorted(time, starts + lengths), -1)
    return np.cumsum(edges)[:-1] > 0


def wandering(rng, seconds, time=TIME):
    """Noise that starts at 0, and has an SD of 1 and this time constant. `time` is regular."""
    kept = np.exp(-(time[1] - time[0]) / seconds)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=len(time)))


def unit_rate(rng):
    return np.clip(rng.lognormal(1, 0.7), 0.4, 15)


def rhythm(rng, frequency):
    return np.cos(2 * np.pi * STEP * np.cumsum(frequency + 0.7 * wandering(rng, 0.5)))


def up_states(rng, pre=(0.4, 0.2), post=(0.4, 0.2)):
    """A gain that falls in down states, which have these rates and mean lengths."""
    starts = onsets(rng, pre=pre[0], post=post[0])
    lengths = rng.gamma(4, np.where(starts < EPOCH, pre[1], post[1]) / 4)
    return np.where(covered(starts, lengths), 0.05, 1.0)


def recording(rng, gains, together=(), events=(), share=0.7, **annotations):
    """Units with these gains over time. Those in `together` each join a share of the events."""
    trains = []
    for unit, gain in enumerate(gains):
        counts = rng.poisson(unit_rate(rng) * gain * STEP)
        times = np.repeat(TIME, counts) + rng.uniform(0, STEP, counts.sum())
        if unit in together:
            joined = np.asarray(events)[rng.random(len(events)) < share]
            times = np.append(times, joined + rng.normal(0, 0.004, len(joined)))
        trains.append(np.sort(times))
    return trains, {**WHEN, "nrem": [WHEN["pre"], WHEN["post"]], **annotations}


def theta_locking(rng):
    """Six cells lock to theta in the task and in REM. The later sleep has more REM, unscored."""
    rem = covered(np.array([300, 2 * EPOCH + 200]), np.array([60, 240]))
    up = np.where(rem, 1, up_states(rng))
    locked = up * (1 + 0.9 * rhythm(rng, 7.5) * (rem | IN_TASK))
    return recording(rng, [locked] * 6 + [up] * (N_UNITS - 6), nrem=None)


def spindle_locking(rng):
    """The six cells of a task's assembly lock to spindles, of which more follow the task."""
    spindles, up = covered(onsets(rng, pre=0.08, post=0.3), 1.0), up_states(rng)
    locked = up * np.where(spindles, 1.5 * (1 + rhythm(rng, 12)), 1)
    gains = [locked] * 6 + [up] * (N_UNITS - 6)
    return recording(rng, gains, range(6), onsets(rng, task=0.3))


def regional_down_states(rng):
    """Two regions, each with its own gain in the task. Only one sleeps more deeply afterwards."""
    deeper, alike = up_states(rng, post=(0.8, 0.3)), up_states(rng)
    first, second = (up * np.exp(0.5 * wandering(rng, 0.2) * IN_TASK) for up in (deeper, alike))
    return recording(rng, [first] * 10 + [second] * (N_UNITS - 10))


def old_assembly_in_deeper_region(rng):
    """Five of the eight cells of the region that sleeps more deeply form an old assembly."""
    gains = [up_states(rng, post=(0.8, 0.3))] * 8 + [up_states(rng)] * (N_UNITS - 8)
    return recording(rng, gains, range(5), onsets(rng, 0.3, 0.3, 0.3))


def ripple_locked_region(rng):
    """Eight cells share a gain in the task and fire in ripples, which double afterwards."""
    peaks, up = onsets(rng, pre=0.4, post=0.8), up_states(rng)
    own = np.exp(0.6 * wandering(rng, 0.05) * IN_TASK) * (1 + 5 * covered(peaks - 0.04, 0.08))
    return recording(rng, [own] * 8 + [up] * (N_UNITS - 8), ripples=np.sort(peaks))


def more_bursts(rng):
    """After the task, half of the spikes of an old assembly's cells are followed by another."""
    trains, notes = recording(rng, [up_states(rng)] * N_UNITS, range(5), onsets(rng, 0.3, 0.3, 0.3))
    for unit, train in enumerate(trains[:5]):
        doubled = train[(train > 2 * EPOCH) & (rng.random(len(train)) < 0.5)]
        trains[unit] = np.sort(np.append(train, doubled + rng.uniform(0.003, 0.02, len(doubled))))
    return trains, notes


def better_sorted(rng):
    """A third of the spikes of an old assembly's cells are missed before the task."""
    trains, notes = recording(rng, [up_states(rng)] * N_UNITS, range(5), onsets(rng, 0.3, 0.3, 0.3))
    for unit, train in enumerate(trains[:5]):
        trains[unit] = train[(train > EPOCH) | (rng.random(len(train)) < 2 / 3)]
    return trains, notes


def up_state_onsets(rng):
    """The six cells of a task's assembly fire as each up state begins. More follow the task."""
    up = up_states(rng, post=(0.8, 0.3))
    begin = TIME[1:][np.diff(up) > 0]
    return recording(rng, [up] * N_UNITS, range(6), np.r_[begin + 0.02, onsets(rng, task=0.3)], 0.5)


def arousals(rng):
    """Six cells fire in movements of the task, and in brief arousals, which triple afterwards."""
    starts = onsets(rng, pre=0.02, task=0.2, post=0.06)
    moving = covered(starts, np.where(IN_TASK[np.searchsorted(TIME, starts) - 1], 0.4, 2.0))
    up = np.where(moving, 1, up_states(rng))
    return recording(rng, [up * (1 + 2 * moving)] * 6 + [up] * (N_UNITS - 6))


def gamma_locking(rng):
    """Six cells lock to a 40 Hz rhythm in the task, and more tightly after it than before."""
    depth, up = np.repeat([0.3, 0.9, 0.9], len(TIME) // 3), up_states(rng)
    return recording(rng, [up * (1 + depth * rhythm(rng, 40))] * 6 + [up] * (N_UNITS - 6))


def short_first_sleep(rng):
    """An old assembly, with only two minutes of NREM before the task."""
    gains, nrem = [up_states(rng)] * N_UNITS, [(480.0, EPOCH), WHEN["post"]]
    return recording(rng, gains, range(5), onsets(rng, 0.3, 0.3, 0.3), nrem=nrem)


def delta_waves(rng):
    """The six cells of a task's assembly follow a 2 Hz wave, which is larger after the task."""
    depth, up = np.repeat([0.3, 0.0, 0.8], len(TIME) // 3), up_states(rng)
    gains = [up * (1 + depth * rhythm(rng, 2))] * 6 + [up] * (N_UNITS - 6)
    return recording(rng, gains, range(6), onsets(rng, task=0.3))


# The check on shared states was worked out on the first five, and not on the others.
CONFOUNDS = {
    make.__name__: make
    for make in (
        theta_locking,
        spindle_locking,
        regional_down_states,
        arousals,
        delta_waves,
        old_assembly_in_deeper_region,
        ripple_locked_region,
        more_bursts,
        better_sorted,
        up_state_onsets,
        gamma_locking,
        short_first_sleep,
    )
}
