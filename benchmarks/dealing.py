"""A real recording whose two sleeps differ by chance alone."""

from dataclasses import dataclass, replace

import numpy as np

from cofire import Intervals, Ripples, Spikes
from cofire.spikes.day import Day
from cofire.spikes.recording import observed_time


@dataclass(frozen=True)
class Moves:
    """Blocks of time, and the seconds by which each is moved. All other time is dropped."""

    blocks: Intervals
    shifts: np.ndarray

    def of_times(self, times):
        """The places of the times that are kept, in their new order, and the shift of each."""
        block = self.blocks.index(times)
        kept = np.flatnonzero(block >= 0)
        kept = kept[np.argsort(times[kept] + self.shifts[block[kept]], kind="stable")]
        return kept, self.shifts[block[kept]]

    def of_intervals(self, intervals):
        pieces = (intervals & self.blocks).to_array()
        kept, shifts = self.of_times(pieces.mean(axis=1))
        return Intervals(pieces[kept] + shifts[:, None]).merged()

    def of_spikes(self, spikes, support):
        if spikes is None:
            return None
        trains = []
        for train in spikes:
            kept, shifts = self.of_times(train)
            trains.append(train[kept] + shifts)
        moved = Spikes.from_trains(trains, spikes.unit_ids, support)
        return replace(moved, time_step=spikes.time_step)

    def of_ripples(self, ripples):
        if ripples is None:
            return None
        kept, shifts = self.of_times(ripples.peaks)
        times = (ripples.starts, ripples.peaks, ripples.stops)
        return Ripples(*(column[kept] + shifts for column in times))

    def of_course(self, course):
        if course is None:
            return None
        kept, shifts = self.of_times(course.times)
        times, values = course.times[kept] + shifts, course.values[kept]
        return replace(course, times=times, values=values, sampling_period=None)


def two_hands(time, rng, block_seconds):
    """`time` in shuffled blocks of at most this length, as two sets of about equal duration."""
    edges = [np.linspace(a, b, int(np.ceil((b - a) / block_seconds)) + 1) for a, b in time]
    blocks = np.vstack([np.empty((0, 2)), *(np.column_stack([at[:-1], at[1:]]) for at in edges)])
    blocks = rng.permutation(blocks)
    lengths = blocks[:, 1] - blocks[:, 0]
    first = np.cumsum(lengths) - lengths / 2 < lengths.sum() / 2
    hands = [blocks[first], blocks[~first]]
    return hands[:: rng.choice([1, -1])]  # a tie must not favour either sleep


def dealt_out(recording, rng, block_seconds):
    """The recording with the blocks of both sleeps dealt out at random into two that are alike.

    NREM and the rest of the sleeps are dealt apart. Each new sleep has its NREM last, and touches
    the task, which keeps its times, so the first may begin before 0. Spikes, stages, ripples and
    position move with their blocks.
    """
    recording = recording.without_silence()  # cut into blocks, a pause would go unnoticed
    epochs, recorded = recording.epochs, observed_time(recording)
    task = Intervals((epochs["task"].start, epochs["task"].stop))
    asleep = ((epochs["pre"] | epochs["post"]) & recorded) - task
    nrem = asleep & recording.sleep_stages.get("nrem", Intervals())
    by_stage = [two_hands(time, rng, block_seconds) for time in (asleep - nrem, nrem)]

    blocks, shifts, sleeps = [task.to_array()], [[0.0]], {}
    for name, hands in zip(("pre", "post"), zip(*by_stage, strict=True), strict=True):
        hand = np.vstack(hands)
        edges = np.append(0, np.cumsum(hand[:, 1] - hand[:, 0]))
        edges += task.start - edges[-1] if name == "pre" else task.stop
        sleeps[name] = Intervals(edges[[0, -1]])
        blocks.append(hand)
        shifts.append(edges[:-1] - hand[:, 0])
    blocks, shifts = np.vstack(blocks), np.concatenate(shifts)
    moves = Moves(Intervals(blocks), shifts[np.argsort(blocks[:, 0])])

    support, trials = moves.of_intervals(recorded), recording.trials
    return replace(
        recording,
        spikes=moves.of_spikes(recording.spikes, support),
        population=moves.of_spikes(recording.population, support),
        epochs={**epochs, **sleeps},
        windows={name: time & task for name, time in recording.windows.items() if time & task},
        sleep_stages={
            name: moves.of_intervals(time) for name, time in recording.sleep_stages.items()
        },
        observed={unit: moves.of_intervals(time) for unit, time in recording.observed.items()},
        unrecorded=recording.unrecorded & task,
        ripples=moves.of_ripples(recording.ripples),
        position=moves.of_course(recording.position),
        linear_position=moves.of_course(recording.linear_position),
        trials=None if trials is None else trials[task.contains(trials["start_time"])],
        day=Day(),
    )
