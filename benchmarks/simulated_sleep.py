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
_BANDS = ((0.7, 4.0), (6.0, 9.0), (10.0, 16.0), (30.0, 80.0))
# The SD of delta, theta, spindle and gamma waves, over that of the 1/f background.
_CORTEX = {
    "active": (0.3, 0.6, 0.1, 0.25),
    "quiet": (0.65, 0.25, 0.15, 0.18),
    "nrem": (1.7, 0.4, 0.6, 0.08),
    "rem": (0.2, 0.9, 0.15, 0.25),
}
_HIPPOCAMPUS = {
    "active": (0.3, 1.6, 0.35, 0.3),
    "quiet": (0.7, 0.4, 0.25, 0.2),
    "nrem": (1.3, 0.4, 0.55, 0.2),
    "rem": (0.25, 1.5, 0.3, 0.3),
}
# Muscle tone, and movement of the head.
_BODY = {"active": (6.0, 1.0), "quiet": (1.8, 0.0), "nrem": (1.0, 0.0), "rem": (0.7, 0.0)}


@dataclass(frozen=True, eq=False)
class SleepSignals:
    """Signals from time 0, and the truth. `lfp` has a column for each of `REGIONS`."""

    lfp: FloatArray
    rate: float
    emg: FloatArray
    accelerometer: FloatArray
    stages: Mapping[str, Intervals]


def simulate_sleep_signals(
    states: Mapping[str, Intervals], rate: float, *, seed: int = 0
) -> SleepSignals:
    """Cortex, hippocampus, neck EMG and an accelerometer, for the states of `sleep_cycles`.

    Bouts differ in depth and in tone, NREM deepens over its first half minute, and quiet wake has
    more delta than running. A third of running has artefacts in the delta band, larger than any
    slow wave. Muscle leaks into every channel, and the heart and twitches into the EMG. Each gain
    drifts by a factor of about three, the mains hum, and one channel is dead.
    """
    day = _Day(states, generator(seed, "sleep signals"))
    tone, movement = day.levels(_BODY, 0.12).T
    tone = tone * np.exp((0.08 + 0.3 * movement) * day.wander(1))
    tone += 4 * day.during("rem") * (day.wander(0.1) > 2.3)
    shaking = 4 * movement * (day.wander(12) > 0.4) * np.exp(0.5 * day.wander(1))
    artefact = day.waves(rate, (0.5, 4.0), shaking) + day.waves(rate, (0.5, 30), shaking, -1.5)
    leak = day.waves(rate, (20.0, rate), 0.06 * tone)
    lfp = np.zeros((len(leak), len(REGIONS)))
    for channel, region in enumerate(REGIONS):
        if channel == DEAD_CHANNEL:
            continue
        levels = day.levels(_CORTEX if region == "PFC" else _HIPPOCAMPUS, 0.1)
        levels[:, 0] *= day.deepening()
        levels[:, 2] *= np.exp(0.4 * day.wander(0.5))  # spindles come and go
        local = day.waves(rate, (0.0, rate), np.ones(len(tone)), -0.7)
        for level, band in zip(levels.T, _BANDS, strict=True):
            local += day.waves(rate, band, level * np.exp(0.15 * day.wander(3)))
        lfp[:, channel] = day.recorded(local + leak + day.random.uniform(0.5, 1) * artefact, rate)
    emg = day.waves(EMG_RATE, (20.0, EMG_RATE), tone)
    emg[:: round(EMG_RATE / 6)] += 4  # the heart
    axes = [day.waves(ACCELEROMETER_RATE, (0.5, 20.0), 0.02 + movement * tone / 6) for _ in "xyz"]
    return SleepSignals(
        lfp,
        rate,
        day.recorded(emg, EMG_RATE),
        np.column_stack(axes) + np.eye(3)[2] * 9.8,
        true_stages(states),
    )


def true_stages(states: Mapping[str, Intervals]) -> dict[str, Intervals]:
    """Nrem, rem and wake, which is `active` and `quiet` together."""
    nrem, rem, active, quiet = (
        states.get(state, Intervals()) for state in ("nrem", "rem", "active", "quiet")
    )
    return {"nrem": nrem, "rem": rem, "wake": (active | quiet).merged()}


class _Day:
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

    def deepening(self) -> FloatArray:
        depth = np.ones(len(self.times))
        for start, stop in self.states.get("nrem", Intervals()):
            inside = (self.times >= start) & (self.times < stop)
            depth[inside] = 1 - 0.35 * np.exp((start - self.times[inside]) / 30)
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

    def recorded(self, signal: FloatArray, rate: float) -> FloatArray:
        """The signal with the mains and their harmonics, through a drifting gain."""
        phase = 2 * np.pi * 50 * np.arange(round(rate)) / rate
        second = sum(np.sin(k * phase) / k for k in (1, 3, 7) if 50 * k < rate / 2)
        turns = self.random.uniform(0.5, 1.5) * self.times / self.duration + self.random.random()
        gain = self._sampled(np.exp(0.55 * np.sin(2 * np.pi * turns)), rate)
        return np.asarray(gain * (signal + 2 * np.resize(second, len(signal))))

    def _sampled(self, level: FloatArray, rate: float) -> FloatArray:
        return np.interp(np.arange(int(self.duration * rate)) / rate, self.times, level)
