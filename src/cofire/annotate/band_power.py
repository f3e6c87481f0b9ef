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
LONGEST_FLICKER = 6.0  # seconds
BANDS = ((1.0, 4.0), (5.0, 10.0), (10.0, 20.0))
DELTA, THETA, SPINDLE = range(3)

_GAMMA = (30.0, 45.0)
_MUSCLE = (300.0, 600.0)
_LEAST_MUSCLE_RATE = 500.0  # Hz; below it, the highest frequencies are the brain's own
_THETA_AND_FLANKS = ((5.5, 10.0), (4.0, 5.5), (10.0, 14.0))
_MAINS, _MAINS_REACH = (50.0, 60.0), 2.5  # Hz
_WINDOWS_PER_READ = 60
_SMOOTHING_WINDOWS = 5
_MOST_MISSING = 0.25


@dataclass(frozen=True, eq=False)
class Rhythms:
    """One channel's windows. Powers are log10, and NaN where the channel says nothing."""

    bands: FloatArray  # a column for each of BANDS
    gamma: FloatArray
    highest: FloatArray  # the top of the spectrum
    muscle: FloatArray  # the same, if it lies high enough to be muscle
    theta_peak: FloatArray  # the density of theta over that on either side of it
    spectrum: FloatArray  # from 0 Hz in steps of 1 / WINDOW

    @classmethod
    def of(cls, rows: FloatArray) -> "Rhythms":
        """From rows of `rhythm_rows`."""
        gamma, highest, muscle, theta_peak = np.moveaxis(rows[..., 3:7], -1, 0)
        return cls(rows[..., :3], gamma, highest, muscle, theta_peak, rows[..., 7:])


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
    for mains in _MAINS:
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

    def within(band: tuple[float, float]) -> FloatArray:
        return power[..., terms_in(band, windows.shape[-1], rate)]

    gamma = max(min(_GAMMA[0], 0.3 * rate), BANDS[-1][1]), min(_GAMMA[1], 0.48 * rate)
    columns = [log(within(band).sum(axis=-1)) for band in (*BANDS, gamma)]
    muscle = muscle_band(rate)
    highest = log(within(muscle or (max(0.3 * rate, gamma[0]), 0.48 * rate)).sum(axis=-1))
    columns += [highest, highest if muscle else highest * np.nan]
    theta, below, above = (log(within(band).mean(axis=-1)) for band in _THETA_AND_FLANKS)
    columns.append(theta - (below + above) / 2)
    spectrum = log(WINDOW * power[..., : int(BANDS[-1][1] * WINDOW) + 1])
    return np.concatenate([np.stack(columns, axis=-1), spectrum], axis=-1)


def windowed_rhythms(trace: Trace) -> tuple[FloatArray, FloatArray]:
    """Start and stop of each window that has a live signal, and its `rhythm_rows`."""
    rate = trace.clock.rate
    if rate < (least := 2.5 * BANDS[-1][1]):
        raise InsufficientDataError(
            f"The LFP is sampled at {rate:g} Hz, too slowly to score sleep. "
            f"Give a signal of at least {least:g} Hz."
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
    stretch = np.cumsum(np.append(0, bounds[1:, 0] - bounds[:-1, 1] > LONGEST_FLICKER))
    windows = pd.DataFrame(features).groupby(stretch).rolling(_SMOOTHING_WINDOWS, 1, center=True)
    return np.array(windows.median()).reshape(features.shape)


def typical(values: FloatArray, percentile: float = 50) -> float:
    """The median or another percentile of the finite values; NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.percentile(finite, percentile)) if len(finite) else np.nan
