"""Tell bursts of mains hum, and steps or pulses, from ripples by the raw signal."""

from functools import lru_cache

import numpy as np

from cofire.annotate.band_power import MAINS, taper
from cofire.runtime.arrays import FloatArray

_HUM_FRAME = 0.1  # seconds, which parts lines 50 Hz apart, and holds whole cycles of either mains
_HIGHEST_HARMONIC = 500.0
# In amplitude: a line over the troughs beside it, over its level nearby, and as a share of the
# harmonic in the band. A ripple is one bump, and its sharp wave and gamma make no line.
_LINE_PROMINENCE, _LINE_RISE, _LINE_SHARE = 4.0, 3.0, 0.2
_NEARBY = 0.3  # seconds
_MARGIN = 0.02
_STEEPEST = 3.0  # times the upper quartile of an event's slopes; no oscillation reaches it
_LEAST_LEFT = 0.5  # of the amplitude in the band, once the jumps are cut out


def is_hum(
    values: FloatArray, first: int, last: int, rate: float, band: tuple[float, float]
) -> bool:
    """Whether a harmonic of the mains in the band rises with another, or with the mains."""
    length, nearby = round(_HUM_FRAME * rate), round(_NEARBY * rate)
    starts = np.array([(first + last) // 2, first - nearby, last + nearby]) - length // 2
    frames = values[(starts[:, None] + np.arange(length)).clip(0, len(values) - 1)]
    frames = frames - frames.mean(axis=1, keepdims=True)
    for mains in MAINS:
        harmonics, waves = _comb(mains, length, rate)
        amplitudes = np.abs(frames @ waves)
        lines, troughs = amplitudes[0, 1::2], amplitudes[0, ::2]
        is_line = lines > _LINE_PROMINENCE * np.maximum(troughs[:-1], troughs[1:])
        is_line &= lines > _LINE_RISE * np.sqrt(amplitudes[1:, 1::2].prod(axis=0))
        inside = is_line & (harmonics >= band[0] - 10) & (harmonics <= band[1] + 10)
        if inside.any() and np.sum(is_line & (lines > _LINE_SHARE * lines[inside].max())) > 1:
            return True
    return False


@lru_cache(maxsize=8)
def _comb(mains: float, length: int, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The harmonics, and tapered waves at them and halfway between them."""
    count = int(min(_HIGHEST_HARMONIC, rate / 2 - mains / 2) / mains)
    frequencies = mains / 2 * np.arange(1, 2 * count + 2)
    phases = 2j * np.pi * np.outer(np.arange(length) / rate, frequencies)
    return frequencies[1::2], taper(length, 1.0)[:, None] * np.exp(phases)


def is_step(
    values: FloatArray, first: int, last: int, rate: float, band: tuple[float, float]
) -> bool:
    """Whether the power in the band comes from a few jumps, at which any filter rings."""
    margin = round(_MARGIN * rate)
    slopes = np.diff(values[max(first - margin, 0) : last + margin])
    sizes = np.abs(slopes)
    jumps = sizes > _STEEPEST * np.sort(sizes)[3 * len(sizes) // 4]
    if not jumps.any():
        return False
    frequencies = np.fft.rfftfreq(len(slopes), 1 / rate)
    inside = (frequencies >= band[0]) & (frequencies <= band[1])
    whole, left = np.linalg.norm(np.fft.rfft([slopes, slopes * ~jumps])[:, inside], axis=1)
    return bool(left < _LEAST_LEFT * whole)
