"""LFP with known sleep stages and ripples, to measure the detectors against."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import signal
from simulated_sleep import HIPPOCAMPUS, Day, true_stages

from cofire.runtime.arrays import FloatArray
from cofire.runtime.seeds import generator
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Ripples
from cofire.spikes.timecourse import TimeCourse

RAT_RIPPLES, MOUSE_RIPPLES = (150.0, 250.0), (100.0, 130.0)  # Hz
_RIPPLE_DURATIONS = (0.04, 0.1)  # seconds; the Gaussian envelope's SD is a quarter of that
_RIPPLE_SPACING = 0.3
_SPEEDS = {"active": (12.0,), "quiet": (0.6,), "nrem": (0.4,), "rem": (0.4,)}  # cm/s


@dataclass(frozen=True, eq=False)
class SimulatedLfp:
    """One channel from time 0, the head speed in cm/s, and the truth."""

    samples: FloatArray
    rate: float
    speed: TimeCourse
    stages: Mapping[str, Intervals]
    ripples: Ripples


def simulate_lfp(
    states: Mapping[str, Intervals],
    rate: float,
    *,
    ripple_amplitude: float = 8.0,
    ripple_frequencies: tuple[float, float] = RAT_RIPPLES,
    depth: float = 0.0,
    seed: int = 0,
) -> SimulatedLfp:
    """Hippocampal LFP for the intervals of `active` and `quiet` wake, `nrem` and `rem`.

    It has the spectra and `depth` of `simulate_sleep_signals`, without the faults. NREM holds a
    ripple every two seconds.
    """
    day = Day(states, generator(seed, "lfp"))
    samples, ripples = plant_ripples(
        day.field(HIPPOCAMPUS, rate, depth),
        rate,
        ripple_amplitude,
        within=states.get("nrem", Intervals()),
        frequencies=ripple_frequencies,
        seed=seed,
    )
    speed = TimeCourse(day.times, day.levels(_SPEEDS, 0.1)[:, 0] * np.exp(0.2 * day.wander(3)))
    return SimulatedLfp(samples, rate, speed, true_stages(states), ripples)


def sleep_cycles(duration: float, seed: int = 0, *, sleepy: bool = False) -> dict[str, Intervals]:
    """States for `simulate_lfp`: active wake, rest and NREM, which ends in REM half the time.

    A `sleepy` animal sleeps about 90% of the time.
    """
    random = generator(seed, "cycles")
    lengths = {"active": (40, 200), "quiet": (20, 80), "nrem": (100, 400), "rem": (40, 150)}
    if sleepy:
        lengths |= {"active": (6, 24), "quiet": (6, 20)}
    bouts: dict[str, list[tuple[float, float]]] = {state: [] for state in lengths}
    now = 0.0
    while now < duration:
        for state in ("active", "quiet", "nrem", *(["rem", "quiet"] * (random.random() < 0.5))):
            start, now = now, min(now + random.uniform(*lengths[state]), duration)
            bouts[state].append((start, now))
    return {state: Intervals(rows) for state, rows in bouts.items()}


def waking_cycles(duration: float, seed: int = 0) -> dict[str, Intervals]:
    """Active wake and rest alone. With an odd seed, the rests last as long as sleep would."""
    states = sleep_cycles(duration, seed)
    quiet = states["quiet"] | states["nrem"] if seed % 2 else states["quiet"]
    return {"quiet": quiet, "active": Intervals([0, duration]) - quiet}


def plant_ripples(
    background: FloatArray,
    rate: float,
    amplitude: float,
    *,
    within: Intervals | None = None,
    per_second: float = 0.5,
    frequencies: tuple[float, float] = RAT_RIPPLES,
    seed: int = 0,
) -> tuple[FloatArray, Ripples]:
    """Add bursts of these frequencies and 40-100 ms at random times, to a copy of `background`.

    `amplitude` is each burst's peak, in SDs of the background filtered to 100 Hz from the lowest.
    """
    random = generator(seed, "ripples")
    samples = np.array(background, dtype=np.float64)
    band_pass = signal.butter(
        4, np.add(frequencies[0], [0, 100]), "bandpass", fs=rate, output="sos"
    )
    height = amplitude * signal.sosfiltfilt(band_pass, samples).std()
    duration = len(samples) / rate
    waits = random.exponential(1 / per_second - _RIPPLE_SPACING, int(duration / _RIPPLE_SPACING))
    peaks = np.cumsum(_RIPPLE_SPACING + waits)
    peaks = peaks[peaks < duration - _RIPPLE_SPACING]
    if within is not None:
        peaks = peaks[within.contains(peaks)]
    lengths = random.uniform(*_RIPPLE_DURATIONS, len(peaks))
    for peak, length in zip(peaks, lengths, strict=True):
        rows = np.arange(int((peak - length) * rate), int((peak + length) * rate))
        lag = rows / rate - peak
        wave = np.cos(2 * np.pi * (random.uniform(*frequencies) * lag + random.random()))
        samples[rows] += height * np.exp(-0.5 * (4 * lag / length) ** 2) * wave
    return samples, Ripples(peaks - lengths / 2, peaks, peaks + lengths / 2)


def detection_f1(truth: Ripples, found: Intervals) -> float:
    """F1 of detected events. One that holds a true peak is a hit, and counts only once."""
    holders = found.index(truth.peaks)
    return 2 * len(np.unique(holders[holders >= 0])) / (len(truth) + len(found))


def stage_agreement(truth: Mapping[str, Intervals], scored: Mapping[str, Intervals]) -> float:
    """The share of the true stages' time that was given the same stage."""
    same = sum((truth[stage] & scored[stage]).duration for stage in truth if stage in scored)
    return same / sum(intervals.duration for intervals in truth.values())
