"""LFP with known sleep stages and ripples, to measure the detectors against."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal
from scipy.ndimage import gaussian_filter1d
from simulated_sleep import true_stages

from cofire.runtime.arrays import FloatArray
from cofire.runtime.seeds import generator
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Ripples
from cofire.spikes.timecourse import TimeCourse

_RIPPLE_BAND = (150.0, 250.0)
_RIPPLE_DURATIONS = (0.04, 0.1)  # seconds; the Gaussian envelope's SD is a quarter of that
_RIPPLE_SPACING = 0.3
_CONTROL_RATE = 20  # Hz at which amplitudes and speed vary

# Per state: the SD of delta, theta and spindle waves over that of the 1/f background, and cm/s.
_STATES = {
    "active": (0.3, 1.5, 0.35, 12.0),
    "quiet": (0.55, 0.4, 0.25, 0.6),
    "nrem": (1.5, 0.7, 0.7, 0.4),
    "rem": (0.25, 1.3, 0.3, 0.4),
}
_BANDS = ((1.0, 4.0), (6.5, 8.5), (10.0, 18.0))


@dataclass(frozen=True, eq=False)
class SimulatedLfp:
    """One channel from time 0, the head speed in cm/s, and the truth."""

    samples: FloatArray
    rate: float
    speed: TimeCourse
    stages: Mapping[str, Intervals]
    ripples: Ripples


def simulate_lfp(
    states: Mapping[str, Intervals], rate: float, *, ripple_amplitude: float = 8.0, seed: int = 0
) -> SimulatedLfp:
    """Hippocampal LFP for the intervals of `active` and `quiet` wake, `nrem` and `rem`.

    Each rhythm is band-limited noise whose amplitude follows the state, with soft transitions,
    and wanders by about 20%. NREM holds a ripple every two seconds.
    """
    duration = max(intervals.stop for intervals in states.values() if intervals)
    random = generator(seed, "lfp")
    control_times = np.arange(int(duration * _CONTROL_RATE) + 1) / _CONTROL_RATE
    levels = np.tile(_STATES["quiet"], (len(control_times), 1))
    for state, intervals in states.items():
        levels[intervals.contains(control_times)] = _STATES[state]
    wander = gaussian_filter1d(random.standard_normal(levels.shape), 3 * _CONTROL_RATE, axis=0)
    levels = gaussian_filter1d(levels, _CONTROL_RATE, axis=0) * np.exp(0.2 * wander / wander.std())

    times = np.arange(int(duration * rate)) / rate
    n_fast = fft.next_fast_len(len(times), real=True)
    frequencies = fft.rfftfreq(n_fast, 1 / rate)

    def noise(gain: FloatArray) -> FloatArray:
        waves = fft.irfft(fft.rfft(random.standard_normal(n_fast)) * gain, n_fast)[: len(times)]
        return np.asarray(waves / waves.std())

    samples = noise(np.maximum(frequencies, 1) ** -0.7)
    for level, (low, high) in zip(levels.T, _BANDS, strict=False):
        inside = (frequencies >= low) & (frequencies <= high)
        samples += np.interp(times, control_times, level) * noise(inside.astype(np.float64))
    nrem = states.get("nrem", Intervals())
    samples, ripples = plant_ripples(samples, rate, ripple_amplitude, within=nrem, seed=seed)
    speed = TimeCourse(control_times, levels[:, 3])
    return SimulatedLfp(samples, rate, speed, true_stages(states), ripples)


def sleep_cycles(duration: float, seed: int = 0) -> dict[str, Intervals]:
    """States for `simulate_lfp`: active wake, rest and NREM, which ends in REM half the time."""
    random = generator(seed, "cycles")
    lengths = {"active": (40, 200), "quiet": (20, 80), "nrem": (100, 400), "rem": (40, 150)}
    bouts: dict[str, list[tuple[float, float]]] = {state: [] for state in lengths}
    now = 0.0
    while now < duration:
        for state in ("active", "quiet", "nrem", *(["rem", "quiet"] * (random.random() < 0.5))):
            start, now = now, min(now + random.uniform(*lengths[state]), duration)
            bouts[state].append((start, now))
    return {state: Intervals(rows) for state, rows in bouts.items()}


def plant_ripples(
    background: FloatArray,
    rate: float,
    amplitude: float,
    *,
    within: Intervals | None = None,
    per_second: float = 0.5,
    seed: int = 0,
) -> tuple[FloatArray, Ripples]:
    """Add bursts of 150-250 Hz and 40-100 ms at random times, to a copy of `background`.

    `amplitude` is each burst's peak, in SDs of the background filtered to that band.
    """
    random = generator(seed, "ripples")
    samples = np.array(background, dtype=np.float64)
    band_pass = signal.butter(4, _RIPPLE_BAND, "bandpass", fs=rate, output="sos")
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
        wave = np.cos(2 * np.pi * (random.uniform(*_RIPPLE_BAND) * lag + random.random()))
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
