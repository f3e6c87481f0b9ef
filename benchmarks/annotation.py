"""Ripple detection and sleep scoring against simulated truth, and the cost of eight hours.

Needs the ripple_detection package for the comparison: pip install ripple_detection
"""

import argparse
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import simulated_sleep as signals
from _common import SHARED, measured_python, show
from labelled_lfp import chen_scored, liu_scores
from scipy.io import loadmat
from scipy.signal import resample_poly
from simulated_lfp import (
    MOUSE_RIPPLES,
    detection_f1,
    plant_ripples,
    simulate_lfp,
    sleep_cycles,
    stage_agreement,
    waking_cycles,
)

import cofire

REAL_RATE = 1250
RIVAL_RATE = 1500  # the rate that ripple_detection's filter is designed for


def rival_f1(lfp, rate, truth) -> float:
    """The better F1 of its Kay and Karlsson detectors, at their defaults as cofire is at its."""
    import ripple_detection as rival

    filtered = rival.filter_ripple_band(resample_poly(lfp, RIVAL_RATE, rate)[:, None])
    times = np.arange(len(filtered)) / RIVAL_RATE
    scores = []
    for detector in (rival.Kay_ripple_detector, rival.Karlsson_ripple_detector):
        events = detector(times, filtered, np.zeros_like(times), RIVAL_RATE)
        found = cofire.Intervals(events[["start_time", "end_time"]].to_numpy())
        scores.append(detection_f1(truth, found))
    return max(scores)


def ripples(real, quick: bool) -> None:
    for rate in (1250,) if quick else (1000, 1250, 2000):
        background = resample_poly(real[: 100 * REAL_RATE] if quick else real, rate, REAL_RATE)
        for amplitude in (5,) if quick else (3, 4, 5, 8):
            planted = [plant_ripples(background, rate, amplitude, seed=seed) for seed in range(5)]
            scores = [
                detection_f1(truth, cofire.Intervals(cofire.detect_ripples(lfp, rate)))
                for lfp, truth in planted
            ]
            label = f"F1 at {amplitude} SD, {rate} Hz"
            show(f"{label}, mean of 5", np.mean(scores), at_least=0.9 if amplitude == 5 else None)
            show(f"{label}, worst of 5", min(scores))
            if amplitude != 5 and rate != REAL_RATE:
                continue  # the other package takes a quarter of a minute for each
            lfp, truth = planted[0]
            rival = rival_f1(lfp, rate, truth)
            show(f"{label}, first draw, ripple_detection", rival)
            show(f"{label}, first draw, cofire", scores[0], at_least=round(rival, 3))
    peaks = cofire.detect_ripples(real, REAL_RATE).peak_time
    show("Events in the real LFP with nothing planted", len(peaks), at_most=48)
    show("Of those, within 0.5 s of its artefact", np.sum(abs(peaks - 249.9) < 0.5), at_most=0)


def mouse_ripples(real, quick: bool) -> None:
    for amplitude in (5,) if quick else (3, 4, 5, 8):
        planted = [
            plant_ripples(real, REAL_RATE, amplitude, frequencies=MOUSE_RIPPLES, seed=seed)
            for seed in range(1 if quick else 5)
        ]
        scores = [
            detection_f1(truth, cofire.Intervals(cofire.detect_ripples(lfp, REAL_RATE)))
            for lfp, truth in planted
        ]
        show(f"F1 at {amplitude} SD and 100-130 Hz, mean", np.mean(scores))
    recall, precision = liu_scores(SHARED)
    show("Recall of a mouse's labelled ripples", recall, at_least=0.8)
    show("Precision there", precision, at_least=0.7)


def scored_mouse() -> None:
    mouse, truth = chen_scored(SHARED)
    for label, emg in (("with", mouse["emg"]), ("without", None)):
        scoring = cofire.score_sleep(mouse["eeg"], 200, emg=emg)
        target = label == "with"
        agreement = stage_agreement(truth, scoring.stages)
        show(f"Scored mouse {label} EMG, agreement", agreement, at_least=0.92 if target else None)
        for stage in ("nrem", "rem"):
            recall = stage_agreement({stage: truth[stage]}, scoring.stages)
            show(f"Its recall of {stage}", recall, at_least=0.85 if target else None)
        show_calibration(bout_outcomes(truth, scoring))


def bout_outcomes(truth, scoring) -> list[tuple[float, float, float]]:
    """Each bout's confidence, its duration, and how much of that is right."""
    bouts = zip(
        scoring.confidence, scoring.start_time, scoring.stop_time, scoring.stage, strict=True
    )
    return [
        (sure, stop - start, (truth[stage] & cofire.Intervals([start, stop])).duration)
        for sure, start, stop, stage in bouts
    ]


def show_calibration(outcomes) -> None:
    sure, durations, right = np.transpose(outcomes)
    for low, high in ((0, 0.8), (0.8, 0.95), (0.95, 1.01)):
        if (rows := (sure >= low) & (sure < high)).any():
            stated = np.average(sure[rows], weights=durations[rows])
            label = f"Right in {rows.sum()} bouts of confidence {stated:.2f}"
            show(label, right[rows].sum() / durations[rows].sum())


def sleep(real, quick: bool) -> None:
    agreements = []
    for seed in range(1 if quick else 5):
        truth = simulate_lfp(sleep_cycles(1200 if quick else 3600, seed), 1000, seed=seed)
        found = [cofire.score_sleep(truth.samples, 1000, speed=s) for s in (truth.speed, None)]
        agreements.append([stage_agreement(truth.stages, scoring.stages) for scoring in found])
    for label, shares in zip(("with", "without"), np.transpose(agreements), strict=True):
        least = 0.9 if label == "with" else None
        show(f"Sleep agreement {label} head speed, mean", shares.mean(), at_least=least)
        show(f"Sleep agreement {label} head speed, worst", shares.min())
    mouse = loadmat(SHARED / "data/lfp/misleep-eeg-emg.mat", simplify_cells=True)["data"]
    for label, scoring in {
        "running rat": cofire.score_sleep(real, REAL_RATE),
        "waking mouse": cofire.score_sleep(mouse["EEG_P"], 305),
        "waking mouse, with EMG": cofire.score_sleep(mouse["EEG_P"], 305, emg=mouse["EMG_DIFF"]),
    }.items():
        show(f"Share called sleep, {label}", share(scoring, "nrem", "rem"), at_most=0.02)


def share(scoring, *stages: str) -> float:
    return sum(scoring.stages[s].duration for s in stages) / scoring.intervals["recorded"].duration


def scorings(states, seed: int) -> tuple[dict, dict]:
    """The true stages of faulty signals, and their scoring from each set of signals."""
    day = signals.simulate_sleep_signals(states, 1000, seed=seed)
    cortex, hippocampus = day.lfp[:, 1], day.lfp[:, 2]
    emg = {
        "emg": signals.rectified(day.emg) if seed % 3 == 0 else day.emg,
        "emg_rate": signals.EMG_RATE,
    }
    head = {"accelerometer": day.accelerometer, "accelerometer_rate": signals.ACCELEROMETER_RATE}
    ways = {
        "both regions and EMG": (cortex, {"theta_lfp": hippocampus, **emg}),
        "cortex and EMG": (cortex, emg),
        "hippocampus and EMG": (hippocampus, emg),
        "hippocampus and accelerometer": (hippocampus, head),
        "four channels": (day.lfp, {}),
        "cortex alone": (cortex, {}),
        "hippocampus alone": (hippocampus, {}),
    }
    return day.stages, {way: cofire.score_sleep(x, 1000, **kw) for way, (x, kw) in ways.items()}


def sleep_with_faults(quick: bool) -> None:
    """On seeds other than those with which the model was developed."""
    duration, rows, outcomes = 600 if quick else 1800, {}, []
    for seed in range(2000, 2001 if quick else 2010):
        days = [scorings(sleep_cycles(duration, seed, sleepy=s), seed) for s in (False, True)]
        awake = scorings(waking_cycles(duration, seed), seed)[1]
        asleep = scorings({"nrem": cofire.Intervals([0, 600])}, seed)[1]
        for way in awake:
            agreements = [stage_agreement(truth, scored[way].stages) for truth, scored in days]
            shares = (
                share(awake[way], "nrem", "rem"),
                share(asleep[way], "nrem"),
                share(asleep[way], "wake"),
            )
            rows.setdefault(way, []).append((*agreements, *shares))
            outcomes += [row for truth, scored in days for row in bout_outcomes(truth, scored[way])]
    for way, values in rows.items():
        mixed, sleepy, invented, seen, missed = np.transpose(values)
        least = None if "alone" in way else 0.95
        for label, agreement in (("Agreement", mixed), ("Agreement at 90% sleep", sleepy)):
            show(f"{label}, {way}, mean", agreement.mean(), at_least=least)
            show(f"{label}, {way}, worst", agreement.min())
        show(f"Wake alone called sleep, {way}, mean", invented.mean(), at_most=0.02)
        show(f"Wake alone called sleep, {way}, worst", invented.max())
        show(f"NREM alone called NREM, {way}, mean", seen.mean())
        show(f"NREM alone called wake, {way}, mean", missed.mean())
    show_calibration(outcomes)


def write_long_file(path: Path, hours: float) -> None:
    """Six compressed channels and a position, which repeat twenty simulated minutes."""
    from hdmf.backends.hdf5 import H5DataIO
    from pynwb import NWBFile, TimeSeries
    from pynwb.behavior import SpatialSeries

    states, repeats = sleep_cycles(1200), round(3 * hours)
    channels = [simulate_lfp(states, REAL_RATE, seed=seed) for seed in range(6)]
    counts = np.column_stack([(400 * channel.samples).astype(np.int16) for channel in channels])
    data = H5DataIO(
        np.tile(counts, (repeats, 1)), compression="gzip", chunks=(2**16, 1), shuffle=True
    )
    speed = channels[0].speed
    angle = np.cumsum(np.tile(speed.values[:-1], repeats)) * speed.times[1] / 50
    position = 50 * np.column_stack([np.cos(angle), np.sin(angle)])
    nwbfile = NWBFile("Simulated LFP.", "benchmark", datetime(2020, 1, 1, tzinfo=UTC))
    nwbfile.add_acquisition(TimeSeries(name="lfp", data=data, unit="uV", rate=float(REAL_RATE)))
    nwbfile.add_acquisition(
        SpatialSeries(name="position", data=position, unit="cm", rate=1 / speed.times[1])
    )
    cofire.write_nwb(nwbfile, path)


def cost(hours: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.nwb"
        # In a process of its own, since a child's peak memory starts from its parent's.
        measured_python(__file__, "--write", path, "--hours", hours)
        command = "import sys, cofire; cofire.annotate_file(sys.argv[1])"
        seconds, gigabytes = measured_python("-c", command, path, cpu=True)
    show(f"Annotating {hours:g} h of six channels", seconds, "s of CPU", at_most=20)
    show("Its peak memory", gigabytes, "GB", at_most=0.5)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small smoke run")
    parser.add_argument("--hours", type=float, help="the length of the timed file")
    parser.add_argument("--write", type=Path, help="only write that file, to this path")
    arguments = parser.parse_args()
    length = arguments.hours or (1 if arguments.quick else 8)
    if arguments.write:
        write_long_file(arguments.write, length)
    else:
        cost(length)
        real_lfp = loadmat(SHARED / "data/lfp/lfp_example.mat")["data"][0].astype(np.float64)
        ripples(real_lfp, arguments.quick)
        mouse_ripples(real_lfp, arguments.quick)
        scored_mouse()
        sleep(real_lfp, arguments.quick)
        sleep_with_faults(arguments.quick)
