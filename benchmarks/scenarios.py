"""The recordings on which the verdict is calibrated, without learning and with new assemblies.

Each generator takes a NumPy generator and gives a `Scenario`. Unless it says otherwise, there are
20 bursty units of unequal rates and three epochs of ten minutes. Each sleep is 70% NREM, with down
states and ripples, and in the task the units share a slow gain. Only the cases on a maze come from
`cofire.simulate`.
"""

from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from _common import SHARED
from confounds import CONFOUNDS, EPOCH, STEP, covered, unit_rate, wandering
from dealing import dealt_out

import cofire
import cofire_converters
from cofire import Intervals

SLEEPS = ("pre", "post")
EVENT_RATE, DOWN_RATE, RIPPLE_RATE = 0.3, 0.4, 0.4  # per second of the task or of NREM
JOINING = 0.7  # the share of an assembly's events in which one of its cells fires
RIPPLE_SHARE = 0.6  # of the ripples, for an assembly that fires in them
CYCLE, RIPPLE_LENGTH = 200.0, 0.08  # seconds
REAL = {
    "R050": "tetrode/mclust-R050",
    "R042": "tetrode/mclust-R042",
    "201229": "pfc-6/201229",
    "200206": "pfc-6/200206",
}
EPOCH_TIMES = {
    "R050": (4371.442104, 5872.369604, 5879.163104, 8056.698604, 8062.073104, 8976.760604),
    "R042": (2126.64553, 3214.07253, 3238.67853, 5645.16153, 5656.35353, 6563.46453),
}


@dataclass
class Scenario:
    """`annotations` are the keyword arguments of `cofire.Recording.from_spiketrains`.

    `truth` has the cells of each new assembly, and `effect` is what each of them gains: events per
    minute of NREM, times the share of them that both cells of a pair join.
    """

    trains: list
    annotations: dict
    truth: list = field(default_factory=list)
    effect: float = 0.0
    unit_info: object = None

    @classmethod
    def of(cls, recording):
        known = {"ripples": recording.ripples, "position": recording.position}
        stages = {"nrem": recording.sleep_stages.get("nrem")}
        annotations = {**recording.epochs, **stages, **known}
        return cls(recording.spikes, annotations, unit_info=recording.unit_info)

    def recording(self):
        made = cofire.Recording.from_spiketrains(self.trains, **self.annotations)
        return replace(made, unit_info=self.unit_info)


@dataclass
class Background:
    """Spikes to plant in. `active` has, by epoch, the time in which an assembly can fire."""

    trains: list
    annotations: dict
    active: dict

    def seconds(self, epoch):
        """The length of the task, or of a sleep's NREM."""
        time = Intervals(self.annotations[epoch])
        return (time if epoch == "task" else time & self.annotations["nrem"]).duration

    def events(self, rng, **rates):
        """Random times, at these rates by epoch."""
        counts = {epoch: rng.poisson(rate * self.seconds(epoch)) for epoch, rate in rates.items()}
        return np.concatenate([scattered(rng, self.active[name], n) for name, n in counts.items()])

    def ripples(self, epoch):
        peaks = self.annotations["ripples"].mean(axis=1)
        return peaks[Intervals(self.annotations[epoch]).contains(peaks)]

    def pick(self, rng, n_cells):
        return rng.choice(len(self.trains), n_cells, replace=False).tolist()

    def add(self, cell, times):
        self.trains[cell] = np.sort(np.append(self.trains[cell], times), kind="stable")

    def fire(self, rng, cells, events, within=0.01, lags=0.0):
        for cell, lag in zip(cells, np.broadcast_to(lags, len(cells)), strict=True):
            joined = events[rng.random(len(events)) < JOINING]
            self.add(cell, joined + lag + within * rng.uniform(-0.5, 0.5, len(joined)))

    def scenario(self, truth=(), rate=0.0, staged=True):
        """`rate` is that of each new assembly's events in the later sleep's NREM."""
        annotations = self.annotations if staged else self.annotations | {"nrem": None}
        truth = [sorted(cells) for cells in truth]
        return Scenario(self.trains, annotations, truth, 60 * rate * JOINING**2)


def scattered(rng, intervals, count):
    """Sorted times that are uniform over the intervals."""
    ends = np.cumsum(intervals.durations)
    places = np.sort(rng.uniform(0, ends[-1], count))
    return places + (intervals.stops - ends)[np.searchsorted(ends, places)]


def nrem_bouts(rng, start, length, share):
    """One bout at a random place in each cycle."""
    n_cycles = max(round(length / CYCLE), 1)
    starts = np.arange(n_cycles) + rng.uniform(0, 1 - share, n_cycles)
    return Intervals(start + np.column_stack([starts, starts + share]) * length / n_cycles)


def bursty_trains(rng, time, gain, n_units):
    """Units with this gain. A fifth of their spikes are followed by another, in 3 to 12 ms."""
    edges, elapsed = np.append(time, time[-1] + STEP), np.append(0, np.cumsum(gain) * STEP)
    trains = []
    for _ in range(n_units):
        # Sums of exponential steps are sorted as they come, which keeps a draw quick.
        steps = np.cumsum(rng.exponential(size=rng.poisson(0.8 * unit_rate(rng) * elapsed[-1]) + 1))
        spikes = [np.interp(steps[:-1] * (elapsed[-1] / steps[-1]), elapsed, edges)]
        while len(followed := spikes[-1][rng.random(len(spikes[-1])) < 0.2]):
            spikes.append(followed + rng.uniform(0.003, 0.012, len(followed)))
        trains.append(np.sort(np.concatenate(spikes), kind="stable"))
    return trains


def background(rng, n_units=20, length=EPOCH, nrem=(0.7, 0.7), downs=1.0, ripples=1.0, n_regions=1):
    """`downs` and `ripples` multiply their rates in the later sleep.

    Each region is a run of units, with a gain in the task that the others do not share.
    """
    epochs = {
        name: (k * length, (k + 1) * length) for k, name in enumerate(("pre", "task", "post"))
    }
    active, scored, down, peaks = {"task": Intervals(epochs["task"])}, Intervals(), Intervals(), []
    for name, share, more_downs, more_ripples in zip(
        SLEEPS, nrem, (1, downs), (1, ripples), strict=True
    ):
        bouts = nrem_bouts(rng, epochs[name][0], length, share)
        starts = scattered(rng, bouts, rng.poisson(more_downs * DOWN_RATE * bouts.duration))
        stops = starts + rng.gamma(4, 0.05, len(starts))
        down |= Intervals(np.column_stack([starts, stops])) & bouts
        scored |= bouts
        active[name] = bouts - down
        n_ripples = rng.poisson(more_ripples * RIPPLE_RATE * bouts.duration)
        peaks.append(scattered(rng, active[name], n_ripples))
    bounds = np.concatenate(peaks)[:, None] + [-RIPPLE_LENGTH / 2, RIPPLE_LENGTH / 2]

    time = np.arange(0, 3 * length, STEP)
    gain = np.ones(len(time))
    gain[covered(bounds[:, 0], RIPPLE_LENGTH, time)] = 3
    gain[covered(down.starts, down.durations, time)] = 0.05
    in_task, trains = slice(*np.searchsorted(time, epochs["task"])), []
    for _ in range(n_regions):
        gain[in_task] = np.exp(0.3 * wandering(rng, 2.0, time[in_task]))
        trains += bursty_trains(rng, time, gain, n_units // n_regions)
    return Background(trains, {**epochs, "nrem": scored, "ripples": bounds}, active)


@cache
def real_recording(name):
    """A recording of the data folder, with its epochs, and any trials and position."""
    recording = cofire.read_nwb(cofire_converters.convert(SHARED / "data" / REAL[name]).nwbfile)
    bounds = map(Intervals, np.reshape(EPOCH_TIMES.get(name, ()), (-1, 2)))
    epochs = dict(zip(("pre", "task", "post"), bounds, strict=False)) or recording.epochs
    if name != "R042":
        return replace(recording, epochs=epochs)
    folder = SHARED / "data/annotations"
    track, trials = (pd.read_csv(folder / f"R042-{kind}.csv") for kind in ("position", "trials"))
    return replace(
        recording,
        epochs=epochs,
        position=cofire.TimeCourse(track["time"].to_numpy(), track[["x", "y"]].to_numpy()),
        trials=trials.rename(columns={"start": "start_time", "stop": "stop_time"}),
    )


def real_background(rng, name):
    recording = dealt_out(real_recording(name), rng, 10.0)
    epochs, stages = recording.epochs, recording.sleep_stages
    active = {name: epochs[name] & stages["nrem"] for name in SLEEPS} | {"task": epochs["task"]}
    return Background(list(recording.spikes), {**epochs, **stages}, active)


def no_assembly(rng, staged=True, **sleep):
    return background(rng, **sleep).scenario(staged=staged)


def old_assembly(rng, post=EVENT_RATE, staged=True, **sleep):
    """Five cells fire together in the task and in both sleeps."""
    base = background(rng, **sleep)
    base.fire(rng, base.pick(rng, 5), base.events(rng, pre=EVENT_RATE, task=EVENT_RATE, post=post))
    return base.scenario(staged=staged)


def fire_in_ripples(rng, base, sleeps):
    """Five cells fire together in the task, and in a share of the ripples of these sleeps."""
    cells, peaks = base.pick(rng, 5), np.concatenate([base.ripples(name) for name in sleeps])
    joined = peaks[rng.random(len(peaks)) < RIPPLE_SHARE]
    base.fire(rng, cells, np.append(base.events(rng, task=EVENT_RATE), joined))
    return cells


def more_ripples(rng):
    """An old assembly is as likely in each ripple, and the ripples double."""
    base = background(rng, ripples=2)
    fire_in_ripples(rng, base, SLEEPS)
    return base.scenario()


def shared_spikes(rng):
    """From the task on, 30% of one unit's spikes are also given to another."""
    base = background(rng)
    source, copy = base.pick(rng, 2)
    train = base.trains[source]
    shared = train[(train >= EPOCH) & (rng.random(len(train)) < 0.3)]
    base.add(copy, shared + rng.normal(0, 0.0001, len(shared)))
    return base.scenario()


def chewing(rng):
    """Six units pick up bouts of 20 bites at 5 Hz, in the task and in the later sleep's NREM."""
    base = background(rng)
    bites = (base.events(rng, task=0.02, post=0.02)[:, None] + np.arange(20) / 5).ravel()
    base.fire(rng, base.pick(rng, 6), bites + rng.normal(0, 0.01, len(bites)), within=0.0005)
    return base.scenario()


def drifting_in(rng):
    """Two cells of an old assembly show a tenth of their spikes at first, and in the end all."""
    base = background(rng)
    cells = base.pick(rng, 5)
    base.fire(rng, cells, base.events(rng, pre=EVENT_RATE, task=EVENT_RATE, post=EVENT_RATE))
    for cell in cells[:2]:
        train = base.trains[cell]
        seen = np.interp(train, [0, 2 * EPOCH], [0.1, 1])
        base.trains[cell] = train[rng.random(len(train)) < seen]
    return base.scenario()


def wandering_assembly(rng, length=1200.0, sd=0.5, seconds=300.0):
    """An old assembly whose rate wanders log-normally, by one law throughout."""
    base, time = background(rng, length=length), np.arange(3 * length + 1)
    # Without a random start, the rate would vary less in the first sleep than in the second.
    level = wandering(rng, seconds, time) + rng.normal() * np.exp(-(time + 1) / seconds)
    rate = EVENT_RATE * np.exp(sd * level - sd**2 / 2)
    events = base.events(rng, **dict.fromkeys(base.active, rate.max()))
    kept = rng.uniform(0, rate.max(), len(events)) < np.interp(events, time, rate)
    base.fire(rng, base.pick(rng, 5), events[kept])
    return base.scenario()


def real_sleeps_alike(rng, name, block):
    return Scenario.of(dealt_out(real_recording(name), rng, block))


def walking(rng, shares=(0.15, 0.45)):
    """Five cells fire together when the animal walks, as it does more in the later rest.

    There are no stages and no ripples, but there is position. Gives the background, whose `active`
    time is now the still time, and the other cells.
    """
    base = background(rng, nrem=(0.5, 0.5))
    cells, walks = base.pick(rng, 10), Intervals()
    for name, share in zip(("pre", "task", "post"), (shares[0], 0.5, shares[1]), strict=True):
        epoch = Intervals(base.annotations[name])
        free = epoch if name == "task" else epoch - base.annotations["nrem"]
        starts = np.arange(epoch.start, epoch.stop, 20.0)
        bouts = Intervals(np.c_[starts, starts + 20 * share * epoch.duration / free.duration])
        walks |= bouts & free
    base.fire(rng, cells[:5], scattered(rng, walks, rng.poisson(0.8 * walks.duration)), within=0.02)
    frames = np.arange(0, 3 * EPOCH, 0.04)
    heading = np.cumsum(walks.contains(frames)) * 0.04 * 0.7  # 21 cm/s around a ring of 30 cm
    xy = 30 * np.c_[np.sin(heading), np.cos(heading)] + rng.normal(0, 0.4, (len(frames), 2))
    base.annotations |= {"ripples": None, "position": (frames, xy)}
    base.active["task"] -= walks
    return base, cells[5:]


def more_walking(rng):
    return walking(rng)[0].scenario(staged=False)


def one_in_still_time(rng):
    base, cells = walking(rng)
    base.fire(rng, cells, base.events(rng, task=EVENT_RATE, post=EVENT_RATE))
    return replace(base.scenario([cells], staged=False), effect=np.nan)


def maze(rng, replay_share=(0.0, 0.0), **options):
    seed = int(rng.integers(2**31))
    made = cofire.simulate_maze(replay_share=replay_share, **options, seed=seed)
    return Scenario.of(made.recording)


def planted(rng, base, groups, rate=EVENT_RATE, **timing):
    """Each group fires together in the task and in the later sleep."""
    for cells in groups:
        base.fire(rng, cells, base.events(rng, task=rate, post=rate), **timing)
    return base.scenario(groups, rate)


def new_assembly(rng, n_cells=5, within=0.01, lags=0.0, **sleep):
    base = background(rng, **sleep)
    return planted(rng, base, [base.pick(rng, n_cells)], within=within, lags=lags)


def one_in_ripples(rng):
    base = background(rng, ripples=2)
    cells = fire_in_ripples(rng, base, ["post"])
    return base.scenario([cells], RIPPLE_SHARE * len(base.ripples("post")) / base.seconds("post"))


def one_among_real_spikes(rng):
    base = real_background(rng, "201229")
    return planted(rng, base, [base.pick(rng, 5)])


def three(rng):
    base = background(rng)
    cells = base.pick(rng, 15)
    return planted(rng, base, [cells[:5], cells[5:10], cells[10:]])


def two_sharing_a_cell(rng):
    base = background(rng)
    cells = base.pick(rng, 9)
    return planted(rng, base, [cells[:5], cells[4:]])


def two_regions(rng):
    """Three cells of one region, and 40 ms later three of the other."""
    base = background(rng, n_regions=2)
    cells = [first + int(cell) for first in (0, 10) for cell in rng.choice(10, 3, replace=False)]
    return planted(rng, base, [cells], lags=np.repeat([0, 0.04], 3))


def at_detectable_effect(rng, width):
    """Five cells, planted at the effect that the verdict gave for the recording without them."""
    base = background(rng)
    result = cofire.replayed_assemblies(base.trains, **base.annotations)
    effect = np.interp(width, result.detectable_widths, result.detectable_effects)
    return planted(rng, base, [base.pick(rng, 5)], effect / (60 * JOINING**2), within=width)


def confounded(rng, name):
    return Scenario(*CONFOUNDS[name](rng))


DEEPER = {"downs": 2, "ripples": 2}
# In the order of the rows in docs/calibration.md.
NULLS = {
    "equal_sleeps": old_assembly,
    "deeper_sleep": partial(no_assembly, **DEEPER),
    "deeper_sleep_old_assembly": partial(old_assembly, **DEEPER),
    "deeper_sleep_unstaged": partial(old_assembly, staged=False, **DEEPER),
    "slightly_deeper_long_sleep": partial(no_assembly, length=1800.0, downs=1.25, ripples=1.25),
    "more_nrem_unstaged": partial(no_assembly, staged=False, nrem=(0.4, 0.8)),
    "more_ripples": more_ripples,
    "shared_spikes": shared_spikes,
    "chewing": chewing,
    "drifting_in": drifting_in,
    "weakening": partial(old_assembly, post=EVENT_RATE / 2),
    "wandering_assembly": wandering_assembly,
    "more_walking": more_walking,
}
RESTLESS = {"moving_share": (0.1, 0.4), "with_stages": False, "with_ripples": False}
MAZE_NULLS = {
    "maze_no_replay": maze,
    "maze_place_cells_fire_more": partial(maze, place_cell_gain=2.0),
    "maze_old_replay": partial(maze, replay_share=(0.2, 0.2)),
    "maze_old_replay_more_ripples": partial(maze, replay_share=(0.2, 0.2), ripple_rate=(0.5, 1.0)),
    "maze_like_the_box": partial(maze, box_similarity=0.5, **RESTLESS),
    "maze_waiting_in_the_box": partial(maze, waits_in_box=True, **RESTLESS),
}
REPLAY = partial(maze, replay_share=(0.0, 0.1))
REPLAYS = {
    **{f"replay_{n_units}_cells": partial(REPLAY, n_units=n_units) for n_units in (40, 80, 150)},
    "replay_few_ripples": partial(REPLAY, ripple_rate=(0.3, 0.3)),
    "replay_many_ripples": partial(REPLAY, ripple_rate=(1.2, 1.2)),
}
TRUTHS = {
    "one": new_assembly,
    "one_in_deeper_sleep": partial(new_assembly, **DEEPER),
    "one_in_ripples": one_in_ripples,
    "one_among_real_spikes": one_among_real_spikes,
    "three": three,
    "two_sharing_a_cell": two_sharing_a_cell,
    "15_of_60": partial(new_assembly, n_cells=15, n_units=60),
    "30_of_80": partial(new_assembly, n_cells=30, n_units=80),
    "loose_50_ms": partial(new_assembly, within=0.05),
    "loose_100_ms": partial(new_assembly, within=0.1),
    "sequence": partial(new_assembly, n_cells=6, lags=0.02 * np.arange(6)),
    "two_regions": two_regions,
    "one_in_still_time": one_in_still_time,
}
CASES = {
    "nulls": NULLS,
    "confounds": {name: partial(confounded, name=name) for name in CONFOUNDS},
    "mazes": MAZE_NULLS,
    "dealt": {
        f"{name}_in_blocks_of_{block}": partial(real_sleeps_alike, name=name, block=block)
        for name in REAL
        for block in (20, 150)
    },
    "truths": TRUTHS,
    "replays": REPLAYS,
    "detectable": {
        f"detectable_within_{width}": partial(at_detectable_effect, width=width)
        for width in (0.01, 0.04, 0.1)
    },
}
