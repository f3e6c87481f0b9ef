"""Muscle tone and movement in windows: from an EMG, an accelerometer, or distant channels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # loads a subpackage when it is first used

from cofire.annotate.band_power import (
    by_window,
    fourier_terms,
    in_windows,
    muscle_band,
    read_windows,
    taper,
    terms_in,
)
from cofire.annotate.movement import speed_in_windows
from cofire.annotate.trace import Clock, Trace, as_trace
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.runtime.errors import InputError

EMG, ACCELEROMETER, CORRELATION = "emg", "accelerometer", "correlation"
MUSCLE = "muscle"  # the top of one channel's spectrum, where nothing better is given

_VALUES_PER_READ = 2**22
_EMG_BAND = (30.0, 500.0)
_LEAST_RAW_EMG_RATE = 50.0  # Hz; a slower series can only be an amplitude already
_LEAST_RAW_ACCELERATION_RATE = 2.0
_PROBES, _PROBE_SECONDS = 20, 10.0
_MOST_NEGATIVE = 0.02  # of the samples of a rectified signal; resampling makes it ring below zero
_MOST_FAST_POWER = 0.05  # of an envelope's variance; muscle itself has most of its power there
_CORRELATION_NOISE = 0.05  # keeps correlations near 0 and 1 from looking far apart


@dataclass(frozen=True, eq=False)
class Signal:
    """`samples` has time on its first axis, and may have a column for each channel."""

    samples: Any
    clock: Clock

    @property
    def n_channels(self) -> int:
        return int(self.samples.shape[1]) if len(self.samples.shape) == 2 else 1

    def block(
        self, first: int = 0, last: int | None = None, dtype: type = np.float64
    ) -> FloatArray:
        """A row for each channel."""
        values = np.asarray(self.samples[first:last]).reshape(-1, self.n_channels)
        return np.ascontiguousarray(values.T, dtype=dtype)

    def columns(self, chosen: list[int]) -> "Signal":
        return Signal(Columns(self.samples, chosen), self.clock)

    def trace(self, channel: int) -> Trace:
        return Trace(Columns(self.samples, [channel]), self.clock)


@dataclass(frozen=True)
class Columns:
    """Some columns of a dataset, in rising order, read when rows are asked for."""

    data: Any
    columns: list[int]

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape[0], len(self.columns)

    def __getitem__(self, rows: slice) -> np.ndarray:
        if len(self.data.shape) == 1:
            return np.asarray(self.data[rows])[:, None]
        if isinstance(self.data, Columns):
            return Columns(self.data.data, [self.data.columns[c] for c in self.columns])[rows]
        low, high = self.columns[0], self.columns[-1] + 1
        first, last, _ = rows.indices(self.shape[0])
        step, kept = max(_VALUES_PER_READ // (high - low), 1), np.subtract(self.columns, low)
        return np.concatenate(
            [
                np.asarray(self.data[row : min(row + step, last), low:high])[:, kept]
                for row in range(first, last, step)
            ]
        )


def as_signal(
    given: Any,
    name: str,
    rate: Any = None,
    t_start: Any = None,
    times: Any = None,
    like: Signal | None = None,
) -> Signal:
    """Check what a user gave as a signal. Without a clock of its own, it has that of `like`."""
    if isinstance(given, Signal | Trace):
        return Signal(given.samples, given.clock)
    if like and isinstance(given, tuple) and len(given) == 2:
        times, given = given
    elif hasattr(given, "times") and not hasattr(given, "magnitude"):
        times, given = given.times, given.values
    is_neo = hasattr(given, "times")
    if not is_neo and not hasattr(given, "shape"):
        given = np.asarray(given)
    shape = tuple(given.shape)
    if len(shape) not in (1, 2) or 0 in shape[1:] or shape[-1] > max(shape[0], 1):
        raise InputError(
            f"{name} has shape {shape}. Give time on the first axis and channels on the second."
        )
    if getattr(given, "dtype", np.dtype(float)).kind not in "fiu":
        raise InputError(f"{name} cannot be read. Give numbers.")
    if like and not is_neo and times is None:
        if rate is not None:
            t_start = like.clock.covered.start
        elif shape[0] == like.samples.shape[0]:
            return Signal(given, like.clock)
        else:
            raise InputError(
                f"{name} has {shape[0]} samples and the LFP has {like.samples.shape[0]}. Give "
                "its own rate, or (times, values), or a Neo signal."
            )
    try:
        one = given[:, :1] if is_neo else Columns(given, [0])
        clock = as_trace(one, rate, t_start, times).clock
    except InputError as error:
        raise type(error)(f"{name}: {error}" if like else str(error)) from None
    return Signal(given.magnitude if is_neo else given, clock)


def emg_tone(emg: Signal, bounds: FloatArray) -> FloatArray:
    """log10 of the RMS above 30 Hz, without the mains, averaged over the live channels.

    A signal that is rectified or an amplitude already gives its mean.
    """
    rate = emg.clock.rate
    if rate < _LEAST_RAW_EMG_RATE:
        return _given_amplitude(emg, bounds)
    band = min(_EMG_BAND[0], 0.2 * rate), min(_EMG_BAND[1], 0.48 * rate)
    if _is_amplitude(emg, band):
        return _mean_amplitude(emg, bounds)

    def measure(first: int, count: int, length: int) -> tuple[FloatArray, BoolArray]:
        total, n_live = np.zeros(count), np.zeros(count)
        for channel in emg.block(first, first + count * length):
            windows, live = read_windows(Trace(channel, emg.clock), 0, count, length)
            terms = fourier_terms(windows, 1.0)[:, terms_in(band, length, rate)]
            total += live * np.sum(np.abs(terms) ** 2, axis=1)
            n_live += live
        return np.sqrt(total / n_live.clip(1)), total > 0

    return np.log10(in_windows(*by_window(emg.clock, measure, "Muscle tone"), bounds))


def _is_amplitude(emg: Signal, band: tuple[float, float]) -> bool:
    """Whether most of some short pieces are rectified, or lack a muscle's fast waves.

    A raw signal on an offset is positive too, but it is symmetric and keeps away from zero.
    """
    rate, n_samples = emg.clock.rate, emg.samples.shape[0]
    length, votes = min(round(_PROBE_SECONDS * rate), n_samples), []
    for first in np.linspace(0, n_samples - length, _PROBES).astype(int).tolist():
        for piece in emg.block(first, first + length):
            if not (np.isfinite(piece).all() and np.ptp(piece) > 0):
                continue
            low, middle, high = np.quantile(piece, [_MOST_NEGATIVE, 0.5, 1 - _MOST_NEGATIVE])
            rectified = -0.25 * middle <= low < 0.5 * middle and high - middle > 1.5 * (
                middle - low
            )
            power = np.abs(fourier_terms(piece, 1.0)) ** 2
            fast = power[np.fft.rfftfreq(length, 1 / rate) >= band[0]].sum()
            votes.append(rectified or (low >= 0 and fast < _MOST_FAST_POWER * power.sum()))
    return 2 * sum(votes) > len(votes)


def _mean_amplitude(signal: Signal, bounds: FloatArray) -> FloatArray:
    def measure(first: int, count: int, length: int) -> tuple[FloatArray, BoolArray]:
        windows = signal.block(first, first + count * length).reshape(-1, count, length)
        means = np.ma.masked_invalid(windows).mean(axis=(0, 2)).filled(np.nan)
        return means, means > 0

    return _log_above_zero(in_windows(*by_window(signal.clock, measure, "Muscle tone"), bounds))


def acceleration(accelerometer: Signal, bounds: FloatArray) -> FloatArray:
    """log10 of the SD within each window, over all axes. Gravity is constant, and drops out."""
    if accelerometer.clock.rate < _LEAST_RAW_ACCELERATION_RATE:
        return _given_amplitude(accelerometer, bounds)

    def measure(first: int, count: int, length: int) -> tuple[FloatArray, BoolArray]:
        windows = accelerometer.block(first, first + count * length).reshape(-1, count, length)
        spread = np.sqrt(windows.var(axis=2).sum(axis=0))
        return spread, np.isfinite(spread)

    spreads = in_windows(*by_window(accelerometer.clock, measure, "Movement"), bounds)
    return _log_above_zero(spreads)


def correlation_tone(channels: Signal, bounds: FloatArray) -> FloatArray:
    """Muscle tone from the mean correlation r of live channels at 300-600 Hz.

    Muscle reaches distant electrodes alike, and their spikes do not (Schomburg et al. 2014).
    The tone is log10 of sqrt(r / (1 - r)), the shared amplitude over each channel's own.
    """
    rate = channels.clock.rate
    if (band := muscle_band(rate)) is None or channels.n_channels < 2:
        raise InputError(
            f"distant_channels has {channels.n_channels} at {rate:g} Hz. Muscle tone needs two or "
            "more channels, sampled at 500 Hz or more."
        )

    def measure(first: int, count: int, length: int) -> tuple[FloatArray, BoolArray]:
        inside = terms_in(band, length, rate)
        total, n_live = np.zeros((count, inside.sum()), dtype=np.complex64), np.zeros(count)
        # This reads every sample of six channels, so it is done in single precision. So far above
        # the slow waves, the taper is enough without detrending.
        hann = taper(length, 1.0).astype(np.float32)
        block = channels.block(first, first + count * length, np.float32)
        for windows in block.reshape(-1, count, length):
            live = np.asarray(np.isfinite(windows).all(axis=1))
            live[live] = np.ptp(windows[live], axis=1) > 0
            terms = scipy.fft.rfft(windows[live] * hann)[:, inside]
            total[live] += terms / np.linalg.norm(terms, axis=1, keepdims=True)
            n_live += live
        # The squared sum of n unit vectors is n, plus their correlation over all ordered pairs.
        pairs = (n_live * (n_live - 1)).clip(1)
        return (np.sum(np.abs(total) ** 2, axis=1) - n_live) / pairs, n_live > 1

    shared = in_windows(*by_window(channels.clock, measure, "Muscle tone"), bounds).clip(0, 1)
    return np.log10((shared + _CORRELATION_NOISE) / (1 - shared + _CORRELATION_NOISE)) / 2


def _given_amplitude(signal: Signal, bounds: FloatArray) -> FloatArray:
    values = np.mean(signal.block(), axis=0)
    finite = values[np.isfinite(values)]
    times = signal.clock.times(np.arange(len(values)))
    # A correlation or a z-score may be negative.
    return _log_above_zero(speed_in_windows((times, values - finite.min(initial=0)), bounds))


def _log_above_zero(amplitudes: FloatArray) -> FloatArray:
    """A coarse sensor reads zero at rest, so a hundredth of vigorous movement is the least."""
    positive = amplitudes[amplitudes > 0]
    if not len(positive):
        return amplitudes * np.nan
    return np.asarray(np.log10(np.maximum(amplitudes, np.percentile(positive, 95) / 100)))
