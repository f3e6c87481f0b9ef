"""The speed of `trajectories`, and its error rates and power on `simulate_maze`.

python benchmarks/trajectories.py speed [--nelpy PYTHON] [--nelpy-events N]
python benchmarks/trajectories.py calibration [--days N]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _common import measured_python, show

import cofire

PREEXISTING = {"replay_share": (0.2, 0.2)}
BARE = {"with_stages": False, "with_ripples": False}
NULLS = {
    "no replay": {"replay_share": (0, 0)},
    "equal replay": PREEXISTING,
    "equal replay, place cells fire twice as much": PREEXISTING | {"place_cell_gain": 2},
    "equal replay, twice the ripples": PREEXISTING | BARE | {"ripple_rate": (0.45, 0.9)},
    "more movement in a box like the maze": BARE
    | {"replay_share": (0, 0), "moving_share": (0.1, 0.4), "box_similarity": 0.5},
}


def analysed(day: cofire.Recording) -> cofire.Trajectories:
    given = {"position": day.position, "trials": day.trials, "ripples": day.ripples}
    return cofire.trajectories(day.spikes, **day.epochs, **given, nrem=day.sleep_stages.get("nrem"))


def night() -> None:
    day = cofire.simulate_maze(
        n_units=400, durations=(14400, 3600, 14400), ripple_rate=(1.3, 1.3)
    ).recording
    show("events in the night", len(analysed(day).events))


def speed(nelpy: str, n_nelpy: int) -> None:
    maze = cofire.simulate_maze(n_units=58, durations=(1500, 1200, 1500))
    spikes, coarse = maze.recording.spikes, analysed(maze.recording)  # which also compiles
    events = maze.events[["start_time", "stop_time"]].to_numpy()[:1200]
    maps = {}
    for route in coarse.routes:
        rates = coarse.rate_maps[:, coarse.places["route"] == route]
        places = np.linspace(0, rates.shape[1] - 1, 293)
        maps[route] = np.array([np.interp(places, np.arange(len(row)), row) for row in rates])
    start = time.process_time()
    cofire.trajectories(spikes, rate_maps=maps, events=events, n_shuffles=99)
    seconds = time.process_time() - start
    show(f"{len(events):,} events, 58 cells, 2 routes of 293 places", seconds, "s", at_most=3)
    with tempfile.TemporaryDirectory() as folder:
        path, rates = Path(folder) / "events.npz", np.hstack(list(maps.values())).clip(0.1)
        np.savez(
            path, times=spikes.times, offsets=spikes.offsets, rates=rates, events=events[:n_nelpy]
        )
        command = [nelpy, "-W", "ignore", Path(__file__).with_name("_nelpy_score.py"), path]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        print(f"nelpy did not run: {done.stderr.strip().splitlines()[-1]}")
    else:
        show(f"nelpy, {n_nelpy:,} of those events", float(done.stdout.split()[-1]), "s")


def night_in_a_process() -> None:
    seconds, memory = measured_python(__file__, "night", cpu=True)
    show("a night of 400 cells and 20,000 events, with its simulation", seconds, "s", at_most=60)
    show("its memory", memory, "GB", at_most=2)


def tally(maze: cofire.SimulatedMaze) -> dict[str, np.ndarray]:
    """For each figure, its hits and its tries among the true ripples."""
    truth, events = maze.events, analysed(maze.recording).events
    rows = cofire.Intervals(events).index((truth["start_time"] + truth["stop_time"]) / 2)
    seen = events.reindex(rows).reset_index(drop=True)
    passes, replay = seen["p_value"] <= 0.05, truth["replay"]
    hits = {
        "other events that pass": passes[~replay & (rows >= 0)],
        "replays found": passes[replay],
    }
    for name in ("route", "direction"):
        named = seen[name].notna()
        hits[f"{name} named"] = named[passes & replay]
        hits[f"{name} right"] = (seen[name] == truth[name])[passes & replay & named]
    return {name: np.array([hit.sum(), len(hit)]) for name, hit in hits.items()}


def calibration(n_days: int) -> None:
    for n_units in (40, 80, 150):
        days = [
            tally(cofire.simulate_maze(n_units=n_units, seed=100 + k)) for k in range(n_days // 4)
        ]
        for name in days[0]:
            hits, tries = sum(day[name] for day in days)
            show(f"{n_units} units, {name}, of {tries:,}", 100 * hits / tries, "%")
    truths = {f"replay in {share:.0%}": {"replay_share": (0, share)} for share in (0.1, 0.2)}
    for index, (name, options) in enumerate((truths | NULLS).items(), 1):
        days = (cofire.simulate_maze(**options, seed=1000 * index + k) for k in range(n_days))
        gains = sum(analysed(maze.recording).outcome == "increased" for maze in days)
        show(f"{name}: days of {n_days} with a gain", gains)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "calibration", "night"])
    parser.add_argument("--days", type=int, default=20)
    parser.add_argument("--nelpy", default=sys.executable, help="a Python that has nelpy")
    parser.add_argument("--nelpy-events", type=int, default=1200)
    arguments = parser.parse_args()
    if arguments.what == "speed":
        speed(arguments.nelpy, arguments.nelpy_events)
        night_in_a_process()
    elif arguments.what == "night":
        night()
    else:
        calibration(arguments.days)
