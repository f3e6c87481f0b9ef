"""Long and wide recordings through whole commands, with the time and memory of each analysis."""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from _common import SHARED, measured_python, show
from scenarios import nrem_bouts, scattered
from validation import R050

import cofire

PROBE = Path(__file__).with_name("_probe.py")
NIGHT = (17_080, 2_335, 14_400)  # the epochs of DANDI 000044, in seconds
PROBE_DAY = (3_600, 1_800, 3_600)
COHORT = "ising,potentiation,coactivation,reactivation"


def write_day(n_units, lengths, path):
    """Units at about 1.5 Hz and three fast ones, which all fire more in ripples.

    Five fire together in the task, and in the ripples of the later sleep's first half hour.
    """
    rng, edges = np.random.default_rng(0), np.append(0, np.cumsum(lengths))
    pre, task, post = (cofire.Intervals(bounds) for bounds in pairwise(edges))
    nrem = nrem_bouts(rng, 0, lengths[0], 0.6) | nrem_bouts(rng, post.start, lengths[2], 0.6)
    peaks = scattered(rng, nrem, round(0.5 * nrem.duration))
    replays = peaks[(peaks > post.start) & (peaks < post.start + 1800)]
    events = np.append(scattered(rng, task, round(0.4 * task.duration)), replays)
    trains = []
    for unit, rate in enumerate(np.append(rng.lognormal(0.2, 0.6, n_units - 3), (12, 16, 20))):
        joined = np.repeat(peaks, rng.poisson(0.15 * rate, len(peaks)))
        parts = [joined + rng.normal(0, 0.02, len(joined))]
        parts.append(rng.uniform(0, edges[-1], rng.poisson(rate * edges[-1])))
        if unit < 5:
            parts.append(
                (events + rng.uniform(0, 0.01, len(events)))[rng.random(len(events)) < 0.7]
            )
        trains.append(np.sort(np.concatenate(parts)))
    frames = np.arange(task.start, task.stop, 0.025)
    along = 80 + 80 * np.clip(1.5 * np.sin(frames * np.pi / 15), -1, 1)  # laps, with pauses
    position = frames, np.c_[along, 0 * along] + rng.normal(0, 0.3, (len(frames), 2))
    recording = cofire.Recording.from_spiketrains(
        trains, pre=pre, task=task, post=post, nrem=nrem, position=position
    )
    cofire.write_nwb(cofire.recording_to_nwb(recording), path)


def simulated_day(n_units, epochs, inputs, shorter=1):
    """The arguments for a sleep-task-sleep file with stages, position and one replayed assembly."""
    lengths = [round(length / shorter) for length in epochs]
    path = inputs / f"day-{n_units}-units-{sum(lengths)}-s.nwb"
    if not path.exists():
        write_day(n_units, lengths, unfinished := path.with_suffix(".unfinished.nwb"))
        unfinished.rename(path)
    return ["run", path]


def simulated_cohort(inputs, shorter=1):
    paths = [inputs / f"r{index:02}.nwb" for index in range(max(2, round(96 / shorter)))]
    for index, path in enumerate(paths):
        if not path.exists():
            n_units, group_size = int(np.linspace(10, 55, 12)[index % 12]), index // 12 % 2 * 5
            made = cofire.simulate_assembly(n_units=n_units, group_size=group_size, seed=index)
            cofire.write_nwb(cofire.recording_to_nwb(made.recording), path)
    return ["cohort", *paths]


def real(path, epochs, inputs, shorter=1):
    flags = [f"--{name}={times}" for name, times in epochs.items() if name != "only"]
    return ["run", SHARED / "data" / path, *flags]


@dataclass(frozen=True)
class Row:
    """`speed_up` is the aim against the last release."""

    title: str
    command: Callable[..., list]
    seconds: float | None = None
    gigabytes: float | None = None
    verdict_seconds: float | None = None
    only: str | None = None
    speed_up: float | None = None


ROWS = {
    "201229": Row("201229", partial(real, "pfc-6/201229", {}), speed_up=1.5),
    "R050": Row("mclust-R050", partial(real, "tetrode/mclust-R050", R050), speed_up=1.5),
    "100": Row("100 units, 2 hours", partial(simulated_day, 100, (2_400,) * 3), speed_up=5 / 3.1),
    "night": Row("137 units, 9.4 hours", partial(simulated_day, 137, NIGHT), 180, 2, 10, None, 1),
    "400": Row("400 units, 2.5 hours", partial(simulated_day, 400, PROBE_DAY), 180, speed_up=1),
    "1000-assemblies": Row(
        "1,000 units, 2.5 hours, the verdict alone",
        partial(simulated_day, 1000, PROBE_DAY),
        60,
        2,
        30,
        "replayed_assemblies",
    ),
    "1000-ising": Row(
        "1,000 units, 2.5 hours, Ising fits and potentiation",
        partial(simulated_day, 1000, PROBE_DAY),
        900,
        8,
        only="ising,potentiation",
    ),
    "cohort": Row("a cohort of 96", simulated_cohort, 150, only=COHORT),
}


def measured(command, checkout=None, first_run=False):
    """Wall seconds, peak GB, and the probe's note on each analysis with times from the start."""
    environment = dict(os.environ)
    if checkout:
        roots = (checkout / folder for folder in ("src", "converters", "nwb_extensions"))
        environment["PYTHONPATH"] = os.pathsep.join(map(str, roots))
    with tempfile.TemporaryDirectory() as scratch:
        environment["COFIRE_CACHE"] = scratch  # so that nothing is resumed
        if first_run:
            environment["NUMBA_CACHE_DIR"] = str(Path(scratch) / "kernels")
        path, start = Path(scratch) / "notes.json", time.time()
        arguments = PROBE, path, *command, "-o", Path(scratch) / "out"
        seconds, gigabytes = measured_python(*arguments, environment=environment)
        notes = json.loads(path.read_text())
    for note in notes:
        note["start"], note["stop"] = note["start"] - start, note["stop"] - start
    return seconds, gigabytes, notes


def show_analyses(notes, seconds):
    print(f"  {'before the analyses':<22}{notes[0]['start']:8.1f} s")
    between = sum(later["start"] - earlier["stop"] for earlier, later in pairwise(notes))
    for note in notes:
        took = f"{note['stop'] - note['start']:8.1f} s{note['cpu']:8.1f} s of CPU"
        state = "".join(f"  {text}" for text in note["remarks"]) if note["ran"] else "  SKIPPED"
        print(f"  {note['name']:<22}{took}{note['gigabytes']:7.2f} GB{state}")
    print(f"  {'between the analyses':<22}{between:8.1f} s")
    print(f"  {'storing and report':<22}{seconds - notes[-1]['stop']:8.1f} s", flush=True)


def run_row(row, inputs, shorter, release):
    command = [*row.command(inputs, shorter), *(("--only", row.only) if row.only else ())]
    seconds, gigabytes, notes = measured(command)
    if shorter == 1:
        title, targets = row.title, (row.seconds, row.gigabytes, row.verdict_seconds)
    else:
        title, targets = f"{row.title}, simulations {shorter:g} times shorter", (None,) * 3
    show(title, seconds, "s", at_most=targets[0])
    show("  peak memory of one process", gigabytes, "GB", at_most=targets[1])
    if command[0] == "run":
        for known in [note["stop"] for note in notes if note["name"] == "verdict"][:1]:
            show("  the verdict is known after", known, "s", at_most=targets[2])
        show_analyses(notes, seconds)
    if release:
        then, memory, notes = measured(command, release)
        show("  the last release", then, "s")
        show("  its peak memory", memory, "GB")
        if command[0] == "run":
            show_analyses(notes, then)
        show("  its time over today's", then / seconds, "times", at_least=row.speed_up)


def first_demo(release):
    """The demo with no kernel compiled, as just after installing."""
    earlier = measured(["demo"], release)[0] if release else None
    if earlier:
        show("the last release's second demo", earlier, "s")
    seconds, _, notes = measured(["demo"], first_run=True)
    show("the first demo", seconds, "s", at_most=earlier and 2 * earlier)
    known = next(note["stop"] for note in notes if note["name"] == "verdict")
    show("  the verdict is known after", known, "s", at_most=12)
    show_analyses(notes, seconds)
    show("the second demo", measured(["demo"])[0], "s")


def ten_times(inputs, shorter):
    """The night of 137 units against a tenth of it."""
    short, long = (measured(simulated_day(137, NIGHT, inputs, n * shorter)) for n in (10, 1))
    show("ten times the duration", long[0] / short[0], "times the time", at_most=10)
    show("ten times the duration", long[1] / short[1], "times the memory", at_most=3)


def main():
    names = [*ROWS, "demo", "duration"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(names)}; or all")
    parser.add_argument("--inputs", type=Path, help="a folder that keeps the simulated inputs")
    parser.add_argument("--release", type=Path, help="a checkout of the last release, to compare")
    parser.add_argument("--shorter", type=float, default=1, help="divides what is simulated")
    parser.add_argument("--compiled", action="store_true", help="skip the run that compiles")
    given = parser.parse_args()
    if unknown := sorted(set(given.rows) - set(names)):
        parser.error(f"there is no row {', '.join(unknown)}. Choose from {', '.join(names)}.")
    release = given.release and given.release.resolve()
    if release and not (release / "src" / "cofire").is_dir():
        parser.error(f"{release} has no src/cofire. Give the top folder of a checkout.")
    with tempfile.TemporaryDirectory() as scratch:
        inputs = given.inputs or Path(scratch)
        inputs.mkdir(parents=True, exist_ok=True)
        for checkout in () if given.compiled else {None, release}:
            # Wide enough for the Monte Carlo solver, so that its kernels are compiled too.
            measured(simulated_day(40, (600, 400, 600), inputs), checkout)
        for name in given.rows or names:
            if name == "duration":
                ten_times(inputs, given.shorter)
            elif name == "demo":
                first_demo(release)
            else:
                run_row(ROWS[name], inputs, given.shorter, release)


if __name__ == "__main__":
    main()
