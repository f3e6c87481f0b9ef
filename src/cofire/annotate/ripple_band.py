"""Find the band of a recording's ripples, from the spectra of its brief events."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy  # loads a subpackage when it is first used

from cofire.annotate.band_power import fourier_terms
from cofire.annotate.impostors import is_hum
from cofire.annotate.trace import Trace
from cofire.runtime.arrays import FloatArray
from cofire.spikes.intervals import Intervals

USUAL_BAND = (150.0, 250.0)  # of rats
LOW_BAND = (90.0, 165.0)  # of the slowest ripples of mice
_SEARCHED = (90.0, 260.0)
_GAMMA = (50.0, 70.0)
_ABOVE = (290.0, 450.0)
_FRAME = 0.1  # seconds, which holds a whole ripple
_LEAST_RISE = 10.0  # times the background's power; noise reaches it in under 1 of 10,000 frames
_LEAST_PROMINENCE = 3.0  # over the rise in gamma and above the ripples, where spikes have theirs
_FEWEST_EVENTS, _LEAST_RATE = 10, 0.05  # in all, and a second
_LEAST_AGREEING = 0.6  # of the events must lie in the band
# Gamma and the background's power lie below a ripple, so the band reaches further up than down.
_AROUND = np.array([0.85, 1.5])
_SLOWEST_SHARE = 0.25  # if fewer events than this are slower than the usual band, it is kept


@dataclass(frozen=True, eq=False)
class BandChoice:
    """`peak` is the events' median frequency, or ``None`` if they have no clear one."""

    band: tuple[float, float]
    peak: float | None
    n_events: int
    frequencies: FloatArray
    rise: FloatArray | None  # the events' mean power over the background's


def choose_band(trace: Trace, pieces: Iterable[list[int]], searched: Intervals) -> BandChoice:
    """From the searched time within these pieces of the trace."""
    rate = trace.clock.rate
    length = 2 * round(_FRAME * rate / 2)
    frequencies = np.fft.rfftfreq(length, 1 / rate).astype(np.float64)
    frequencies = frequencies[frequencies <= _ABOVE[1]]
    events, duration = [np.empty((0, len(frequencies)))], 0.0
    for first, last, *_ in pieces:
        rises, n_frames = _brief_events(trace, first, last, searched, length, frequencies)
        events.append(rises)
        duration += n_frames * _FRAME / 2
    rises = np.concatenate(events)
    if len(rises) < max(_FEWEST_EVENTS, _LEAST_RATE * duration):
        return BandChoice(USUAL_BAND, None, len(rises), frequencies, None)
    inside = _within(frequencies, _SEARCHED)
    peaks = frequencies[inside][rises[:, inside].argmax(axis=1)].round()
    peak, band = float(np.median(peaks)), USUAL_BAND
    if np.mean(peaks < USUAL_BAND[0]) >= _SLOWEST_SHARE:
        low, high = (5 * np.round(_AROUND * peak / 5)).tolist()
        band = min(max(low, LOW_BAND[0]), USUAL_BAND[0]), min(high, USUAL_BAND[1])
    # A peak at the foot of the search is the upper flank of gamma.
    clear = peak > _SEARCHED[0] and _within(peaks, band).mean() >= _LEAST_AGREEING
    return BandChoice(
        band if clear else USUAL_BAND,
        peak if clear else None,
        len(rises),
        frequencies,
        rises.mean(axis=0),
    )


def _brief_events(
    trace: Trace, first: int, last: int, searched: Intervals, length: int, frequencies: FloatArray
) -> tuple[FloatArray, int]:
    """The whitened spectra of narrow-band events, and the number of frames that were searched."""
    if last - first < 10 * length:
        return np.empty((0, len(frequencies))), 0
    values, missing = trace.read(first, last)
    frames, gaps = (
        np.lib.stride_tricks.sliding_window_view(part, length)[:: length // 2]
        for part in (np.diff(values), missing[1:])
    )
    middles = (1 + np.arange(len(frames))) * length // 2
    usable = ~gaps.any(axis=1) & searched.contains(trace.clock.times(first + middles))
    if usable.sum() < 20:
        return np.empty((0, len(frequencies))), 0
    power = (
        np.abs(fourier_terms(np.asarray(frames[usable], np.float64), 1.0)[:, : len(frequencies)])
        ** 2
    )
    background = np.median(power, axis=0).clip(np.finfo(np.float64).tiny) / np.log(2)
    rises = scipy.ndimage.uniform_filter1d(power / background, 3, axis=1)
    heights = rises[:, _within(frequencies, _SEARCHED)].max(axis=1)
    flanks = [rises[:, _within(frequencies, band)] for band in (_GAMMA, _ABOVE)]
    flank = np.max([part.mean(axis=1) for part in flanks if part.size], axis=0)
    is_event = (heights > _LEAST_RISE) & (heights > _LEAST_PROMINENCE * flank)
    is_event &= heights == scipy.ndimage.maximum_filter1d(heights, 5)
    for row in np.flatnonzero(is_event):
        middle = middles[usable][row]
        is_event[row] = not is_hum(values, middle, middle, trace.clock.rate, _SEARCHED)
    return rises[is_event], int(usable.sum())


def _within(frequencies: FloatArray, band: tuple[float, float]) -> np.ndarray:
    return (frequencies >= band[0] - 2) & (frequencies <= band[1] + 2)  # rates need not be round
