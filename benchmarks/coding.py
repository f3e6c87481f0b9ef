"""How often a group is said to code for something, when it does not and when it does.

    python benchmarks/coding.py [CASE ...] [--draws N] [--first K]

The behaviour is that of `cofire.simulate_maze`. The trials get a column `block`, whose two values
come in runs of about six trials, and five cells fire together at a rate that drifts over minutes.
The case `speed_on_r042` times the analysis on a real recording.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
from _common import SHARED, show
from scipy.signal import lfilter

import cofire
from cofire.spikes.movement import motion_of

BASE_RATE, TIED_RATE = 0.15, 1.0  # events per second; the second is added where a case says so
# Each case's variable, and when its events are more frequent.
CASES = {
    "nothing": "",
    "after_correct": "correct",
    "during_block": "block",
    "place": "position",
    "speed": "speed",
}


def wandering(rng, times, seconds):
    kept = np.exp(-(times[1] - times[0]) / seconds)
    noise = rng.normal(size=len(times))
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise, zi=[kept * rng.normal()])[0]


def tied(case, times, trials, motion, rng):
    starts, stops = trials["start_time"].to_numpy(), trials["stop_time"].to_numpy()
    speed = np.interp(times, motion.speed.times, motion.speed.values)
    if case == "after_correct":
        return cofire.Intervals(np.c_[stops, stops + 5][trials["correct"]]).contains(times)
    if case == "during_block":
        return cofire.Intervals(np.c_[starts, stops][trials["block"] == "a"]).contains(times)
    if case == "place":
        xy = np.column_stack(
            [np.interp(times, motion.place.times, a) for a in motion.place.values.T]
        )
        centre = xy[rng.choice(np.flatnonzero(speed > motion.running_speed))]
        return 3 * np.exp(-((xy - centre) ** 2).sum(1) / (2 * 10.0**2))
    return speed / motion.running_speed / 3 if case == "speed" else 0 * times


def session(case, draw):
    """Spike trains of the five cells, and the arguments of `cofire.assembly_coding`."""
    rng = np.random.default_rng(draw)
    made = cofire.simulate_maze(n_units=5, durations=(60, 1500, 60), seed=draw).recording
    task, trials = made.epochs["task"], made.trials.copy()
    trials["block"] = np.array(["a", "b"])[np.cumsum(rng.random(len(trials)) < 1 / 6) % 2]
    times = np.arange(task.start, task.stop, 0.02)
    drift = np.exp(0.7 * wandering(rng, times, rng.choice([30, 100, 400])))
    rate = drift * (
        BASE_RATE + TIED_RATE * tied(case, times, trials, motion_of(made.position), rng)
    )
    events = times[rng.random(len(times)) < 0.02 * rate]
    trains = []
    for _ in range(5):
        joined = events[rng.random(len(events)) < 0.8]
        alone = times[rng.random(len(times)) < 0.04 * np.exp(0.4 * wandering(rng, times, 200))]
        trains.append(
            np.sort(np.r_[joined, alone] + rng.uniform(0, 0.01, len(joined) + len(alone)))
        )
    return trains, {"task": task, "trials": trials, "position": made.position}


def coded(case, draw):
    """The variables that the group is said to code for, the clearest first."""
    trains, known = session(case, draw)
    findings = cofire.assembly_coding(trains, {"five": range(5)}, **known).findings
    return findings[findings["p_value"] <= 0.05].sort_values("p_value")["variable"].tolist()


def speed_on_r042():
    import pandas as pd
    from assemblies import real_recording

    folder = SHARED / "data/annotations"
    track, trials = (pd.read_csv(folder / f"R042-{name}.csv") for name in ("position", "trials"))
    recording = replace(
        real_recording("tetrode/mclust-R042"),
        position=cofire.TimeCourse(track["time"].to_numpy(), track[["x", "y"]].to_numpy()),
        trials=trials.rename(columns={"start": "start_time", "stop": "stop_time"}),
    )
    search = cofire.analyze(recording, only="replayed_assemblies")["replayed_assemblies"]
    known = {"trials": recording.trials, "position": recording.position, **recording.epochs}
    start = time.perf_counter()
    cofire.assembly_coding(recording.spikes, search, **known)
    show("assembly_coding on mclust-R042", time.perf_counter() - start, "s", at_most=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, "speed_on_r042"])
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--first", type=int, default=2000, help="the first draw")
    arguments = parser.parse_args()
    for case in arguments.cases:
        if case == "speed_on_r042":
            speed_on_r042()
            continue
        named = [coded(case, arguments.first + draw) for draw in range(arguments.draws)]
        if not CASES[case]:
            show(f"{case}, said to code", 100 * np.mean([bool(n) for n in named]), "%", at_most=5)
            continue
        right = [variables[:1] == [CASES[case]] for variables in named]
        show(f"{case}, the right variable first", 100 * np.mean(right), "%", at_least=90)
        show(f"{case}, another too", 100 * np.mean([len(n) > 1 for n in named]), "%")


if __name__ == "__main__":
    main()
