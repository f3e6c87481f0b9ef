"""What a lab records through sleep and wake, with the faults that mislead a scorer."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from cofire.runtime.arrays import FloatArray
from cofire.runtime.seeds import generator
from cofire.spikes.intervals import Intervals

REGIONS = ("PFC", "PFC", "CA1", "CA1")
DEAD_CHANNEL = 0
EMG_RATE, ACCELEROMETER_RATE = 400.0, 50.0

_CONTROL_RATE = 20  # Hz at which amplitudes vary
# The edges of the bands in Hz, and the slope of the amplitude within each.
_EDGES = (0.5, 4.0, 6.0, 10.0, 15.0, 27.0, 80.0, np.inf)
_SLOPES = (0.0, -0.5, -0.5, -1.0, -1.0, -1.0, -1.0)
# log10 of each band's mean power density. The cortex follows a sleeping mouse's EEG up to 27 Hz.
# The hippocampus follows a running rat and a resting mouse; its sleep is assumed.
CORTEX = {
    "active": (0.85, 0.92, 1.05, 0.38, 0.0, -0.65, -2.2),
    "quiet": (1.15, 1.1, 0.95, 0.42, 0.0, -0.7, -2.3),
    "nrem": (1.6, 1.42, 1.12, 0.6, 0.04, -0.8, -2.3),
    "rem": (1.05, 0.85, 1.4, 0.45, 0.05, -0.6, -2.2),
}
HIPPOCAMPUS = {
    "active": (0.6, 0.55, 1.55, 0.33, 0.0, -0.6, -2.2),
    "quiet": (1.1, 0.95, 0.8, 0.4, 0.0, -0.75, -2.3),
    "nrem": (1.7, 1.45, 1.1, 0.7, 0.15, -0.7, -2.2),
    "rem": (0.6, 0.55, 1.65, 0.33, 0.0, -0.6, -2.2),
}
# Muscle tone, and movement of the head.
_BODY = {"active": (6.0, 1.0), "quiet": (2.5, 0.0), "nrem": (1.0, 0.0), "rem": (0.6, 0.0)}
_DRIFT_PERIOD = 1800.0  # seconds
_EMG_NOISE = (0.5, 5.0)  # at the most, wake has only 1.5 times the EMG of sleep, as in that mouse


@dataclass(frozen=True, eq=False)
class SleepSignals:
    """Signals from time 0, and the truth. `lfp` has a column for each of `REGIONS`."""

    lfp: FloatArray
    rate: float
    emg: FloatArray
    accelerometer: FloatArray
    stages: Mapping[str, Intervals]


def simulate_sleep_signals(
    states: Mapping[str, Intervals], rate: float, *, depth: float = 0.0, seed: int = 0
) -> SleepSignals:
    """Cortex, hippocampus, neck EMG and an accelerometer, for the states of `sleep_cycles`.

    Animals differ in their spectra, and bouts in depth and in tone. NREM deepens over its first
    half minute. A third of running has artefacts in the delta band, larger than any slow wave.
    Muscle leaks into every channel, and noise, the heart and twitches into the EMG. Each channel's
    gain drifts by a factor of about three, the mains hum, and one channel is dead. `depth` adds
    so many decades to NREM's slow waves and spindles, for an animal that is easy to score.
    """
    day = Day(states, generator(seed, "sleep signals"))
    tone, movement = day.levels(_BODY, 0.12).T
    tone = tone * np.exp((0.08 + 0.3 * movement) * day.wander(1))
    tone += 4 * day.during("rem") * (day.wander(0.1) > 2.3)
    shaking = 4 * movement * (day.wander(12) > 0.4) * np.exp(0.5 * day.wander(1))
    artefact = day.waves(rate, (0.5, 4.0), shaking) + day.waves(rate, (0.5, 30), shaking, -1.5)
    leak = day.waves(rate, (20.0, rate), 0.03 * tone)
    lfp = np.zeros((len(leak), len(REGIONS)))
    for channel, region in enumerate(REGIONS):
        if channel == DEAD_CHANNEL:
            continue
        local = day.field(CORTEX if region == "PFC" else HIPPOCAMPUS, rate, depth)
        lfp[:, channel] = day.recorded(local + leak + day.random.uniform(0.5, 1) * artefact, rate)
    emg = day.waves(EMG_RATE, (20.0, EMG_RATE), np.hypot(tone, day.random.uniform(*_EMG_NOISE)))
    emg[:: round(EMG_RATE / 6)] += 4  # the heart
    axes = [day.waves(ACCELEROMETER_RATE, (0.5, 20.0), 0.02 + movement * tone / 6) for _ in "xyz"]
    return SleepSignals(
        lfp,
        rate,
        day.recorded(emg, EMG_RATE, drift=0.15),
        np.column_stack(axes) + np.eye(3)[2] * 9.8,
        true_stages(states),
    )


def rectified(emg: FloatArray) -> FloatArray:
    """The EMG as some labs store it: without the mains, and with its sign removed."""
    terms, frequencies = fft.rfft(emg), fft.rfftfreq(len(emg), 1 / EMG_RATE)
    terms[np.abs((frequencies + 25) % 50 - 25) < 1] = 0
    return np.abs(fft.irfft(terms, len(emg)))


def true_stages(states: Mapping[str, Intervals]) -> dict[str, Intervals]:
    """Nrem, rem and wake, which is `active` and `quiet` together."""
    nrem, rem, active, quiet = (
        states.get(state, Intervals()) for state in ("nrem", "rem", "active", "quiet")
    )
    return {"nrem": nrem, "rem": rem, "wake": (active | quiet).merged()}


class Day:
    """Random amplitudes at the control rate, and the signals that follow them."""

    def __init__(self, states: Mapping[str, Intervals], random: np.random.Generator) -> None:
        self.states, self.random = states, random
        self.duration = max(bouts.stop for bouts in states.values() if bouts)
        self.times = np.arange(int(self.duration * _CONTROL_RATE) + 1) / _CONTROL_RATE

    def during(self, state: str) -> FloatArray:
        return self.states.get(state, Intervals()).contains(self.times).astype(np.float64)

    def wander(self, seconds: float) -> FloatArray:
        values = gaussian_filter1d(
            self.random.normal(size=len(self.times)), seconds * _CONTROL_RATE
        )
        return np.asarray(values / values.std())

    def levels(self, table: Mapping[str, tuple[float, ...]], spread: float) -> FloatArray:
        levels = np.tile(table["quiet"], (len(self.times), 1))
        for state, bouts in self.states.items():
            for start, stop in bouts:
                inside = (self.times >= start) & (self.times <= stop)
                levels[inside] = np.multiply(table[state], self.random.lognormal(0, spread))
        return np.asarray(gaussian_filter1d(levels, _CONTROL_RATE, axis=0))

    def field(
        self, table: Mapping[str, tuple[float, ...]], rate: float, depth: float
    ) -> FloatArray:
        """One channel, with an SD near 1 in rest. Its slope and its bands vary by animal."""
        lows, highs = np.array(_EDGES[:-1]), np.minimum(_EDGES[1:], max(rate / 2, 100))
        tilt = self.random.normal(0, 0.1) * np.log10(21 / np.sqrt(lows * highs))
        amplitudes = {
            state: tuple(
                np.sqrt(10 ** (row + tilt + self.random.normal(0, 0.04, 7)) * (highs - lows)) / 10
            )
            for state, row in table.items()
        }
        levels = self.levels(amplitudes, 0.1)
        levels[:, :4] *= 10 ** (depth / 2 * self.during("nrem"))[:, None]
        levels[:, :2] *= self.deepening()[:, None]
        levels[:, 3] *= np.exp((0.1 + 0.15 * self.during("nrem")) * self.wander(0.5))  # spindles
        bands = zip(lows, highs, levels.T, _SLOPES, strict=True)
        return np.sum(
            [
                self.waves(rate, (low, high), level * np.exp(0.12 * self.wander(3)), slope)
                for low, high, level, slope in bands
                if low < rate / 2
            ],
            axis=0,
        )

    def deepening(self) -> FloatArray:
        depth = np.ones(len(self.times))
        for start, stop in self.states.get("nrem", Intervals()):
            inside = (self.times >= start) & (self.times < stop)
            depth[inside] = 1 - 0.3 * np.exp((start - self.times[inside]) / 20)
        return depth

    def waves(
        self, rate: float, band: tuple[float, float], level: FloatArray, slope: float = 0.0
    ) -> FloatArray:
        """Noise within the band, whose SD follows `level`."""
        n_samples = int(self.duration * rate)
        n_fast = fft.next_fast_len(n_samples, real=True)
        frequencies = fft.rfftfreq(n_fast, 1 / rate)
        inside = (frequencies > band[0]) & (frequencies <= band[1])
        terms = np.zeros(len(frequencies), dtype=np.complex64)
        drawn = self.random.standard_normal(2 * inside.sum(), np.float32).view(np.complex64)
        terms[inside] = drawn * np.maximum(frequencies[inside], 1) ** slope
        noise = fft.irfft(terms, n_fast)[:n_samples]
        return np.asarray(noise / noise.std() * self._sampled(level, rate))

    def recorded(self, signal: FloatArray, rate: float, drift: float = 0.55) -> FloatArray:
        """The signal with the mains and their harmonics, through a drifting gain."""
        phase = 2 * np.pi * 50 * np.arange(round(rate)) / rate
        second = sum(np.sin(k * phase) / k for k in (1, 3, 7) if 50 * k < rate / 2)
        turns = self.random.uniform(0.5, 1.5) * self.times / _DRIFT_PERIOD + self.random.random()
        gain = self._sampled(np.exp(drift * np.sin(2 * np.pi * turns)), rate)
        return np.asarray(gain * (signal + 2 * np.resize(second, len(signal))))

    def _sampled(self, level: FloatArray, rate: float) -> FloatArray:
        return np.interp(np.arange(int(self.duration * rate)) / rate, self.times, level)
