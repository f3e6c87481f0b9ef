"""Spectra and band power in consecutive windows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # loads a subpackage when it is first used

from cofire.annotate.trace import Clock, Trace
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.errors import InsufficientDataError
from cofire.runtime.parallel import parallel_map

WINDOW = 2.0  # seconds

_DELTA, _THETA, _GAMMA = (1.0, 4.0), (5.0, 10.0), (30.0, 45.0)
_UPPER_DELTA, _SPINDLE, _PEAK = (4.0, 6.0), (10.5, 15.0), (6.0, 10.0)
_BETA = (18.0, 25.0)  # it changes little with the state, and EEG filters still let it pass
_LEAST_RATE = 50.0
_SHOWN = 20.0  # Hz, the top of the stored spectrum
_LONGEST_FLICKER = 6.0  # seconds
_MUSCLE = (300.0, 600.0)
_LEAST_MUSCLE_RATE = 500.0  # Hz; below it, the highest frequencies are the brain's own
MAINS, _MAINS_REACH = (50.0, 60.0), 2.5  # Hz
_WINDOWS_PER_READ = 60
_SMOOTHING_WINDOWS = 5
_MOST_MISSING = 0.25


@dataclass(frozen=True, eq=False)
class Rhythms:
    """One channel's windows, as log10 of power densities. NaN is what the rate has no room for."""

    delta: FloatArray
    slow_waves: FloatArray  # 1-6 Hz, weighted so that the artefacts at its foot count little
    spindles: FloatArray
    beta: FloatArray
    gamma: FloatArray
    muscle: FloatArray
    theta_ratio: FloatArray  # theta's whole power over delta's
    theta_peak: FloatArray  # the density of theta over that on either side of it
    spectrum: FloatArray  # from 0 Hz in steps of 1 / WINDOW

    @classmethod
    def of(cls, rows: FloatArray) -> "Rhythms":
        """From rows of `rhythm_rows`."""
        return cls(*np.moveaxis(rows[..., :8], -1, 0), rows[..., 8:])  # type: ignore[call-arg]


def taper(length: int, sloping: float) -> FloatArray:
    """Tukey's window, of which this share slopes. SciPy's takes a second to import."""
    from_edge = np.minimum(np.arange(length), length - np.arange(length)) / length
    return np.asarray(np.sin(np.pi * np.minimum(from_edge / sloping, 0.5)) ** 2)


def fourier_terms(windows: FloatArray, sloping: float = 0.5) -> np.ndarray:
    """Of detrended windows with time on the last axis. Their squares sum to the variance."""
    length = windows.shape[-1]
    ramp = np.linspace(-1, 1, length)
    level = windows - windows.mean(axis=-1, keepdims=True)
    level -= (level @ ramp / (ramp @ ramp))[..., None] * ramp
    weights = taper(length, sloping)
    level *= weights * np.sqrt(2 / (length * np.sum(weights**2)))
    return np.asarray(scipy.fft.rfft(level))


def terms_in(band: tuple[float, float], length: int, rate: float) -> BoolArray:
    """The Fourier terms within the band, less the mains and their harmonics."""
    # Rounded, so that a rate such as 1017.25 Hz takes the same terms as a round one.
    nominal = np.round(scipy.fft.rfftfreq(length, 1 / rate) * WINDOW) / WINDOW
    inside = (nominal >= band[0]) & (nominal < band[1])
    for mains in MAINS:
        inside &= np.abs(nominal - mains * np.round(nominal / mains).clip(1)) > _MAINS_REACH
    return np.asarray(inside)


def muscle_band(rate: float) -> tuple[float, float] | None:
    """Where an electrode in the brain picks up muscle, if the rate has room for it."""
    if rate < _LEAST_MUSCLE_RATE:
        return None
    return min(_MUSCLE[0], 0.3 * rate), min(_MUSCLE[1], 0.48 * rate)


def rhythm_rows(windows: FloatArray, rate: float) -> FloatArray:
    """What `Rhythms` holds, side by side, for windows with time on the last axis."""
    terms = fourier_terms(windows)
    power = terms.real**2 + terms.imag**2

    def log(values: FloatArray) -> FloatArray:
        return np.log10(np.maximum(values, np.finfo(np.float64).tiny))

    def density(band: tuple[float, float] | None) -> FloatArray:
        if band is None or band[1] > rate / 2 + 0.01:
            return np.full(power.shape[:-1], np.nan)
        return log(WINDOW * power[..., terms_in(band, windows.shape[-1], rate)].mean(axis=-1))

    delta, upper_delta, spindles = density(_DELTA), density(_UPPER_DELTA), density(_SPINDLE)
    columns = [
        delta,
        (delta + upper_delta) / 2,
        spindles,
        density(_BETA),
        density(_GAMMA),
        density(muscle_band(rate)),
        density(_THETA) - delta + np.log10(np.ptp(_THETA) / np.ptp(_DELTA)),
        density(_PEAK) - (upper_delta + spindles) / 2,
    ]
    spectrum = log(WINDOW * power[..., : int(_SHOWN * WINDOW) + 1])
    return np.concatenate([np.stack(columns, axis=-1), spectrum], axis=-1)


def windowed_rhythms(trace: Trace) -> tuple[FloatArray, FloatArray]:
    """Start and stop of each window that has a live signal, and its `rhythm_rows`."""
    rate = trace.clock.rate
    if rate < _LEAST_RATE:
        raise InsufficientDataError(
            f"The LFP is sampled at {rate:g} Hz, too slowly to score sleep. "
            f"Give a signal of at least {_LEAST_RATE:g} Hz."
        )

    def measure(first: int, count: int, length: int) -> tuple[FloatArray, BoolArray]:
        windows, live = read_windows(trace, first, count, length)
        return rhythm_rows(windows, rate), live

    return by_window(trace.clock, measure, "Scoring sleep")


def read_windows(trace: Trace, first: int, count: int, length: int) -> tuple[FloatArray, BoolArray]:
    """A row for each window, and which of them are live."""
    values, missing = trace.read(first, first + count * length)
    live = missing.reshape(count, length).mean(axis=1) <= _MOST_MISSING
    return values.reshape(count, length), live


def by_window(
    clock: Clock, measure: Callable[[int, int, int], tuple[FloatArray, BoolArray]], label: str
) -> tuple[FloatArray, FloatArray]:
    """The bounds and values of the live windows.

    `measure` takes a first sample, a number of windows and their length. It returns their values,
    and which are live.
    """
    length = round(WINDOW * clock.rate)

    def measure_piece(piece: tuple[int, ...]) -> tuple[IntArray, FloatArray]:
        values, live = measure(piece[0], (piece[1] - piece[0]) // length, length)
        return piece[0] + length * np.flatnonzero(live), values[live]

    pieces = [p for p in clock.pieces(length * _WINDOWS_PER_READ) if p[1] - p[0] >= length]
    if not pieces:
        return np.empty((0, 2)), np.empty(0)
    firsts, values = map(
        np.concatenate, zip(*parallel_map(measure_piece, pieces, label), strict=True)
    )
    bounds = clock.bounds(np.column_stack([firsts, firsts + length]))
    # Timestamps jitter; windows that follow each other must touch exactly.
    touching = np.flatnonzero(np.abs(bounds[1:, 0] - bounds[:-1, 1]) < 0.01 * WINDOW)
    bounds[touching, 1] = bounds[touching + 1, 0]
    return bounds, values


def in_windows(windows: FloatArray, values: FloatArray, bounds: FloatArray) -> FloatArray:
    """For each of `bounds`, the value of the window that holds its middle, or else NaN."""
    if not len(windows):
        return np.full((len(bounds), *values.shape[1:]), np.nan)
    middles = bounds.mean(axis=1)
    rows = np.searchsorted(windows[:, 0], middles, side="right") - 1
    matched = values[rows]
    matched[(rows < 0) | (middles > windows[rows, 1])] = np.nan
    return matched


def smooth(features: FloatArray, bounds: FloatArray) -> FloatArray:
    """A running median, which keeps transitions sharp. It ignores NaN and stops at long gaps."""
    stretch = np.cumsum(np.append(0, bounds[1:, 0] - bounds[:-1, 1] > _LONGEST_FLICKER))
    windows = pd.DataFrame(features).groupby(stretch).rolling(_SMOOTHING_WINDOWS, 1, center=True)
    return np.array(windows.median()).reshape(features.shape)


def typical(values: FloatArray, percentile: float = 50) -> float:
    """The median or another percentile of the finite values; NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.percentile(finite, percentile)) if len(finite) else np.nan
