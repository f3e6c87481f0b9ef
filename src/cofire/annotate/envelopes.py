"""Smoothed amplitude in the ripple band and on either side of it, at any sampling rate."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads a subpackage when it is first used

from cofire.runtime.arrays import FloatArray
from cofire.runtime.errors import InsufficientDataError

_TAPER = 15.0  # Hz over which the gain falls from 1 to 0 outside a band
_ENVELOPE_RATE = 500.0  # Hz, at least, where the signal has it
_PADDING = 0.25  # seconds
_LEAST_TOP = 0.9  # of the band's upper edge; few ripples are faster than 225 Hz


@dataclass(frozen=True, eq=False)
class Envelopes:
    """Amplitudes, `envelope_step` samples apart. `above` is zero if the rate has no room for it."""

    ripple: FloatArray
    below: FloatArray
    above: FloatArray


def band_within(rate: float, band: tuple[float, float]) -> tuple[float, float]:
    """The band, with its top lowered a little if the rate asks for that, as 500 Hz does."""
    top = float(np.floor(rate / 2 - _TAPER))
    return (band[0], top) if _LEAST_TOP * band[1] <= top < band[1] else band


def require_rate(rate: float, band: tuple[float, float]) -> None:
    if rate < (least := 2 * (band[1] + _TAPER)):
        raise InsufficientDataError(
            f"The LFP is sampled at {rate:g} Hz, too slowly for ripples up to {band[1]:g} Hz. "
            f"Give a signal of at least {least:g} Hz."
        )


def band_above(rate: float, band: tuple[float, float]) -> tuple[float, float] | None:
    """Where spikes and muscle have power and ripples have none, if it lies below Nyquist."""
    low = 1.2 * band[1]
    high = min(2 * band[1], rate / 2 - _TAPER)
    return (low, high) if high > low else None


def envelope_step(rate: float, band: tuple[float, float]) -> int:
    return max(int(rate / max(_ENVELOPE_RATE, 2 * band[1])), 1)


def envelopes(
    values: FloatArray, rate: float, band: tuple[float, float], smoothing: float
) -> Envelopes:
    """Filter without phase shift in the frequency domain, and take the analytic amplitude.

    A band's Fourier terms, moved down to zero, keep their amplitude. So the inverse transform
    can be short, and its cost does not grow with the sampling rate.
    """
    step = envelope_step(rate, band)
    n_out, lead = -(-len(values) // step), int(_PADDING * rate / step)
    n_short = scipy.fft.next_fast_len(n_out + 2 * lead, real=True)
    padding = (lead * step, (n_short - lead) * step - len(values))
    padded = np.pad(values - values.mean(), padding, mode="reflect", reflect_type="odd")
    spectrum = scipy.fft.rfft(padded)
    resolution = rate / len(padded)

    def amplitude(low: float, high: float) -> FloatArray:
        first = max(int((low - _TAPER) / resolution), 1)
        terms = spectrum[first : int((high + _TAPER) / resolution) + 1]
        frequencies = (first + np.arange(len(terms))) * resolution
        outside = np.maximum(low - frequencies, frequencies - high).clip(0, _TAPER)
        analytic = scipy.fft.ifft(terms * np.cos(np.pi / 2 * outside / _TAPER) ** 2, n_short)
        smooth = scipy.ndimage.gaussian_filter1d(
            np.abs(analytic) * 2 / step, smoothing * rate / step
        )
        return np.asarray(smooth[lead : lead + n_out])

    upper = band_above(rate, band)
    above = amplitude(*upper) if upper else np.zeros(n_out)
    return Envelopes(amplitude(*band), amplitude(0.55 * band[0], 0.7 * band[0]), above)
