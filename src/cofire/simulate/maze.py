"""Place cells on a T-maze between two rests, with replay in a known share of the ripples."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InputError
from cofire.runtime.seeds import generator
from cofire.simulate.background import with_bursts
from cofire.simulate.maze_behaviour import BOX, FRAME, PLACES, ROUTES, Behaviour, behave
from cofire.spikes.container import Spikes, format_ids
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import EPOCHS, Recording, Ripples
from cofire.spikes.timebase import Time, positive_seconds

if TYPE_CHECKING:
    import pandas as pd

_PLACE_CELL_SHARE, _OTHER_MAPS, _ASSEMBLY_SIZE = 0.75, 6, 5
_PEAK_RATE, _REST_RATE, _RIPPLE_FIRING = 9.0, 0.5, 3.5  # Hz, of a cell of median excitability
_STEP, _RIPPLE_STEPS = 0.005, (16, 41)  # ripples last 80 to 200 ms
_THETA, _DRIFT, _BURSTS = 2 * np.pi * 8.0, 0.25, 0.2
_MOST_UNIT_SECONDS = 2e8
_LAG = 0.015  # between the cells of the second assembly
_PLANTED = ("together at the reward of correct trials", "in order before left turns")


@dataclass(frozen=True, eq=False)
class SimulatedMaze:
    """A simulated recording and its truth.

    Attributes
    ----------
    recording
        Units numbered from 1, with epochs, trials, position, sleep stages and ripples.
    fields
        For each place cell, by unit id: the ``x``, ``y`` and ``width`` (SD) of its field in cm.
    events
        For each ripple: ``start_time``, ``stop_time``, ``epoch``, whether it is a ``replay``, and
        the ``route`` and ``direction`` of its sweep.
    group
        The ids of the first assembly's cells, if there is one. ``planted_group`` among the
        recording's ``unit_info`` marks all.
    """

    recording: Recording
    fields: "pd.DataFrame"
    events: "pd.DataFrame"
    group: IntArray


def simulate_maze(
    *,
    n_units: int = 80,
    durations: tuple[Time, Time, Time] = (1200.0, 1200.0, 1200.0),
    replay_share: tuple[float, float] = (0.0, 0.2),
    pause_replay_share: float = 0.3,
    ripple_rate: tuple[float, float] = (0.6, 0.6),
    nrem_share: tuple[float, float] = (0.5, 0.5),
    moving_share: tuple[float, float] = (0.15, 0.15),
    place_cell_gain: float = 1.0,
    box_similarity: float = 0.0,
    waits_in_box: bool = False,
    with_stages: bool = True,
    with_ripples: bool = True,
    assembly: int = 0,
    seed: int = 0,
) -> SimulatedMaze:
    """Simulate place cells on a T-maze, and in a box where the animal rests before and after.

    Each ripple sweeps forward or in reverse through a map: the maze's, which makes it a replay, or
    one of six others. A cell fires equally often in all maps, so replay differs in content alone.

    Parameters
    ----------
    n_units : int, default 80
        How many units there are. Three in four are place cells.
    durations : three floats or Quantities, default (1200.0, 1200.0, 1200.0)
        The lengths of the first rest, the task and the second rest, in seconds.
    replay_share : (float, float), default (0.0, 0.2)
        The share of ripples that replay the maze, in each rest.
    pause_replay_share : float, default 0.3
        The same in the task's pauses.
    ripple_rate : (float, float), default (0.6, 0.6)
        Ripples per second of NREM in each rest. Stillness has half as many.
    nrem_share : (float, float), default (0.5, 0.5)
        The share of each rest spent in NREM.
    moving_share : (float, float), default (0.15, 0.15)
        The share of each rest spent moving about. The remainder is stillness.
    place_cell_gain : float, default 1.0
        Place cells fire this many times as much in the second rest's ripples.
    box_similarity : float, default 0.0
        The share of place cells whose fields in the box are arranged as on the maze.
    waits_in_box : bool, default False
        The animal waits in the box between trials, and not at the start of the maze.
    with_stages, with_ripples : bool, default True
        Whether the recording states its sleep stages, and its ripples. The spikes are the same.
    assembly : int, default 0
        Plant this many groups of five cells, up to two, first among the cells without fields. The
        first fires together at the reward of correct trials, and the second in order before left
        turns. Both also fire in the ripples of the second rest's NREM.
    seed : int, default 0
        Seeds everything.

    Returns
    -------
    SimulatedMaze
        The ``recording``, with the true ``fields`` and ``events``.

    Examples
    --------
    >>> import cofire
    >>> maze = cofire.simulate_maze(n_units=20, durations=(60, 300, 60))
    >>> len(maze.fields), sorted(set(maze.events["epoch"]))
    (15, ['post', 'pre', 'task'])
    """
    import pandas as pd

    require_whole(n_units, "n_units")
    lengths = [positive_seconds(length, "durations") for length in durations]
    for name, given, count, low, high in (
        ("durations", lengths, 3, 60, 86400),
        ("n_units", n_units, 1, _ASSEMBLY_SIZE, min(5000, int(_MOST_UNIT_SECONDS / sum(lengths)))),
        ("assembly", assembly, 1, 0, min(2, n_units // _ASSEMBLY_SIZE)),
        ("replay_share", replay_share, 2, 0, 1),
        ("pause_replay_share", pause_replay_share, 1, 0, 1),
        ("ripple_rate", ripple_rate, 2, 0, 3),
        ("nrem_share", nrem_share, 2, 0, 1),
        ("moving_share", moving_share, 2, 0, 1),
        ("place_cell_gain", place_cell_gain, 1, 0, 5),
        ("box_similarity", box_similarity, 1, 0, 1),
    ):
        if np.size(given) != count or not low <= np.min(given) <= np.max(given) <= high:
            values = "a value" if count == 1 else f"{count} values"
            raise InputError(f"{name} is {given}. Give {values} from {low} to {high}.")
    if np.add(nrem_share, moving_share).max() > 1:
        raise InputError("nrem_share and moving_share add up to more than 1. Lower one of them.")

    edges = np.append(0, np.cumsum(lengths))
    epochs = {name: Intervals(tuple(edges[k : k + 2])) for k, name in enumerate(EPOCHS)}
    day = behave(edges, nrem_share, moving_share, waits_in_box, generator(seed, "behaviour"))
    shares = np.array([replay_share[0], pause_replay_share, replay_share[1]])
    rates = np.array([ripple_rate[0], np.mean(ripple_rate), ripple_rate[1]])
    events, steps, step_codes = _ripples(day, edges, rates, shares, generator(seed, "ripples"))

    rng, unit_ids = generator(seed, "cells"), np.arange(1, n_units + 1)
    cells = np.sort(rng.choice(n_units, round(_PLACE_CELL_SHARE * n_units), replace=False))
    centres, widths = rng.integers(len(PLACES), size=len(cells)), rng.uniform(7, 14, len(cells))
    awake, asleep = _rates(n_units, cells, centres, widths, box_similarity, rng)
    gain = np.where(np.isin(unit_ids - 1, cells), place_cell_gain, 1)[:, None]
    asleep = np.hstack([asleep, gain * asleep])
    others = np.setdiff1d(unit_ids, unit_ids[cells])
    free = np.append(rng.permutation(others), rng.permutation(unit_ids[cells]))
    groups = np.sort(free[: assembly * _ASSEMBLY_SIZE].reshape(-1, _ASSEMBLY_SIZE))
    driven = _driven(groups, day, events, rng)

    frames = _Slots(day.position.times, day.codes, FRAME, awake.shape[1])
    sweeps, trains = _Slots(steps, step_codes, _STEP, asleep.shape[1]), []
    for row, unit_id in enumerate(unit_ids):
        rng = generator(seed, "unit", row)
        times, codes = frames.draw(awake[row], rng)
        # Crowding the spikes of each cycle toward its middle modulates them and keeps the rate.
        times += 0.7 / _THETA * np.sin(_THETA * times) * (codes < awake.shape[1] - 1)
        times = np.append(times, sweeps.draw(asleep[row], rng)[0])
        drift = np.sin(times / rng.uniform(50, 300) + rng.uniform(0, 2 * np.pi))
        times = times[rng.random(len(times)) * (1 + _DRIFT) < 1 + _DRIFT * drift]
        if (due := driven.get(int(unit_id))) is not None:
            times = np.append(times, rng.normal(due[rng.random(len(due)) < 0.8], 0.003))
        times = np.unique(with_bursts(times, _BURSTS, rng).round(4))
        trains.append(times[(times >= 0) & (times < edges[-1])])

    whole, (starts, stops) = Intervals((0, edges[-1])), events.iloc[:, :2].to_numpy().T
    ripples = Ripples(starts, (starts + stops) / 2, stops) if with_ripples and len(starts) else None
    stages = {"wake": whole - day.nrem, "nrem": day.nrem} if with_stages else {}
    stated = {"epochs": True, "trials": True, "position": True}
    stated |= {"sleep_stages": with_stages, "ripples": ripples is not None}
    info = pd.DataFrame({"place_cell": np.isin(unit_ids - 1, cells)}, index=unit_ids)
    if assembly:
        info["planted"] = np.isin(unit_ids, groups)
        info["planted_group"] = sum(k * np.isin(unit_ids, ids) for k, ids in enumerate(groups, 1))
    planted = "".join(
        f" Units {format_ids(ids)} were planted to fire {how}, and in the later sleep."
        for ids, how in zip(groups, _PLANTED, strict=False)
    )
    recording = Recording(
        spikes=Spikes.from_trains(trains, unit_ids, whole),
        name="simulated-maze",
        description=f"Simulated with seed {seed}. Place cells on a T-maze, which is replayed in "
        f"{shares[0]:.0%} of the ripples before the task and {shares[2]:.0%} of those after it."
        + planted,
        epochs=epochs,
        sleep_stages={stage: bouts for stage, bouts in stages.items() if bouts},
        ripples=ripples,
        trials=day.trials,
        position=day.position,
        observed=dict.fromkeys(unit_ids.tolist(), whole),
        unit_info=info,
        origins={key: "simulated" for key, given in stated.items() if given},
    )
    fields = {"x": PLACES[centres, 0], "y": PLACES[centres, 1], "width": widths}
    first = groups[:1].ravel()
    return SimulatedMaze(recording, pd.DataFrame(fields, index=unit_ids[cells]), events, first)


def _driven(
    groups: IntArray, day: Behaviour, ripples: "pd.DataFrame", rng: np.random.Generator
) -> dict[int, FloatArray]:
    """For each cell of an assembly, when it is due to fire. Groups take turns in the ripples."""
    later = ripples["start_time"][ripples["epoch"] == "post"].to_numpy() + 0.02
    later = later[day.nrem.contains(later)]
    left = day.trials["start_time"][day.trials["arm"] == "left"].to_numpy()
    in_task = day.rewards, (left - rng.uniform(0.1, 3, (8, len(left)))).ravel()
    return {
        unit_id: np.append(in_task[k], later[k::2]) + k * _LAG * place
        for k, ids in enumerate(groups.tolist())
        for place, unit_id in enumerate(ids)
    }


class _Slots:
    """Equal stretches of time, each with a code that sets every cell's rate in it."""

    def __init__(self, starts: FloatArray, codes: IntArray, length: float, n_codes: int) -> None:
        self.starts, self.length = starts[np.argsort(codes, kind="stable")], length
        self.counts = np.bincount(codes, minlength=n_codes)
        self.firsts = np.cumsum(self.counts) - self.counts

    def draw(self, rates: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, IntArray]:
        codes = np.repeat(np.arange(len(rates)), rng.poisson(rates * self.counts * self.length))
        within, slots = np.modf(self.counts[codes] * rng.random(len(codes)))
        return self.starts[self.firsts[codes] + slots.astype(int)] + within * self.length, codes


def _rates(
    n_units: int,
    cells: IntArray,
    centres: IntArray,
    widths: FloatArray,
    box_similarity: float,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Units by codes: places of the maze, of the box, and rest; and the places of each map."""
    along = np.abs(PLACES[centres, None] - PLACES).sum(axis=2)  # on a T, the distance by track
    maze = np.full((n_units, len(PLACES)), 0.15)
    maze[cells] = 0.02 + np.exp(-0.5 * (along / widths[:, None]) ** 2)
    shrunk = (PLACES - PLACES.min(axis=0)) / np.ptp(PLACES, axis=0) * np.ptp(BOX, axis=0)
    kept = rng.random(len(cells)) < box_similarity
    spots = BOX.min(axis=0) + shrunk[np.where(kept, centres, rng.permutation(centres))]
    box = np.full((n_units, len(BOX)), 0.15)
    box[cells] = 0.02 + np.exp(-0.5 * ((spots[:, None] - BOX) ** 2).sum(axis=2) / 5.0**2)
    maps = np.tile(
        maze / maze[:, ROUTES.ravel()].mean(axis=1, keepdims=True), (_OTHER_MAPS + 1, 1, 1)
    )
    for other in maps[1:]:
        other[cells] = other[rng.permutation(cells)]
    excitability = np.exp(0.5 * np.clip(rng.standard_normal((n_units, 1)), -2.5, 2.5))
    awake = np.hstack([_PEAK_RATE * maze, _PEAK_RATE * box, np.full((n_units, 1), _REST_RATE)])
    return excitability * awake, excitability * _RIPPLE_FIRING * np.hstack(list(maps))


def _ripples(
    day: Behaviour,
    edges: FloatArray,
    rates: FloatArray,
    shares: FloatArray,
    rng: np.random.Generator,
) -> tuple["pd.DataFrame", FloatArray, IntArray]:
    """The true events, and the start and code of each step of their sweeps."""
    import pandas as pd

    longest, spacing = _STEP * _RIPPLE_STEPS[1], 0.3
    starts = np.arange(0, edges[-1] - spacing, spacing)
    starts = (starts + rng.uniform(0, spacing - longest, len(starts))).round(4)
    epoch = np.searchsorted(edges, starts, side="right") - 1
    asleep, still = (
        t.contains(starts) & t.contains(starts + longest) for t in (day.nrem, day.still)
    )
    occurs = rng.random(len(starts)) < spacing * rates[epoch] * (asleep + 0.5 * still)
    starts, epoch, n = starts[occurs], epoch[occurs], int(occurs.sum())
    n_steps, (route, reverse) = rng.integers(*_RIPPLE_STEPS, n), rng.integers(2, size=(2, n))
    replay, extent = rng.random(n) < shares[epoch], rng.uniform(0.5, 1, n)
    first_code = len(PLACES) * np.where(replay, 0, rng.integers(1, _OTHER_MAPS + 1, n))
    first_code += len(PLACES) * (_OTHER_MAPS + 1) * (epoch == 2)

    of = np.repeat(np.arange(n), n_steps)
    step = np.arange(len(of)) - (np.cumsum(n_steps) - n_steps)[of]
    way = np.abs(reverse[of] - (step + 0.5) / n_steps[of])
    way = ((1 - extent) * rng.random(n))[of] + extent[of] * way
    codes = first_code[of] + ROUTES[route[of], (way * ROUTES.shape[1]).astype(int)]
    events = {
        "start_time": starts,
        "stop_time": starts + _STEP * n_steps,
        "epoch": np.array(EPOCHS)[epoch],
        "replay": replay,
        "route": np.array(["left", "right"])[route],
        "direction": np.array(["forward", "reverse"])[reverse],
    }
    return pd.DataFrame(events), starts[of] + _STEP * step, codes
