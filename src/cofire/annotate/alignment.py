"""Whether ripples and spikes share a clock: hippocampal firing peaks at ripples, all night."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from cofire.runtime.arrays import FloatArray
from cofire.spikes.recording import Recording

_BIN = 0.005  # seconds
_REACH = 4.0  # seconds; the largest lag that is searched
_PEAK_WIDTH = 0.015  # seconds, as a standard deviation; a ripple's burst lasts some 50 ms
_BACKGROUND_WIDTH = 0.1  # seconds; slower changes, such as up states, are no peak
_MOST_PARTS = 6
_FEWEST_RIPPLES = 50  # in a part
_MOST_RIPPLES = 200  # in a part; more add time and little else
_LONGEST_PART = 900.0  # seconds, so that a drift of 50 in a million smears a peak by under 50 ms
_CLEAR = 5.0  # standard errors; chance gives 3 somewhere among so many lags
_APART = 3.0  # standard errors by which the peak must exceed the firing at the ripple itself
_USUAL_LAG = 0.02  # seconds; real peaks lie within this
_LARGEST_LAG = 0.03  # seconds
_HIPPOCAMPAL_GAIN = 2.0  # times the mean rate; cortex follows ripples too, but weakly and late
_FEWEST_UNITS = 5  # to miss a peak; single cells may ignore ripples
_FEWEST_SPIKES = 2.0  # a second, pooled, to miss a peak
_UNKNOWN = ("", "unknown", "nan", "none")


class Fault(Enum):
    OFFSET = auto()
    DRIFT = auto()
    NO_PEAK = auto()


@dataclass(frozen=True)
class Alignment:
    """The seconds by which firing peaks after ripples, around each time at which it has a peak."""

    fault: Fault | None
    times: tuple[float, ...] = ()
    lags: tuple[float, ...] = ()


def check_alignment(
    trains: Sequence[FloatArray], peaks: FloatArray, *, hippocampal: bool
) -> Alignment:
    """Compare sorted spike trains with ripples' peaks, in a few consecutive parts.

    Units that are not known to be `hippocampal` count only where they respond as strongly.
    """
    times, lags, n_tried = [], [], 0
    for part in _parts(np.sort(peaks[np.isfinite(peaks)])):
        rates = _rates_around(trains, part)
        n_tried += len(trains) >= _FEWEST_UNITS and rates.mean() >= _FEWEST_SPIKES
        if (lag := _lag(rates, 1 if hippocampal else _HIPPOCAMPAL_GAIN)) is not None:
            times.append(float(np.median(part)))
            lags.append(lag)
    if not lags:
        return Alignment(Fault.NO_PEAK if hippocampal and n_tried else None)
    fault = None
    if np.abs(lags).max() > _LARGEST_LAG:
        fault = Fault.DRIFT if np.ptp(lags) > _LARGEST_LAG else Fault.OFFSET
    return Alignment(fault, tuple(times), tuple(lags))


def _parts(peaks: FloatArray) -> list[FloatArray]:
    """Of each consecutive share of the ripples, the short stretch that holds most."""
    parts = []
    n_parts = min(len(peaks) // _FEWEST_RIPPLES, _MOST_PARTS)
    for share in np.array_split(peaks, n_parts) if n_parts else ():
        counts = np.searchsorted(share, share + _LONGEST_PART) - np.arange(len(share))
        first = int(counts.argmax())
        if counts[first] >= _FEWEST_RIPPLES:
            parts.append(share[first : first + min(counts[first], _MOST_RIPPLES)])
    return parts


def _rates_around(trains: Sequence[FloatArray], peaks: FloatArray) -> FloatArray:
    """The pooled rate for each ripple and lag."""
    reach = round(_REACH / _BIN)
    start, stop = peaks[0] - _REACH - _BIN, peaks[-1] + _REACH + _BIN
    near = np.concatenate([[], *(t[slice(*np.searchsorted(t, (start, stop)))] for t in trains)])
    n_bins = int((stop - start) / _BIN) + 1
    counts = np.bincount(((near - start) / _BIN).astype(np.intp), minlength=n_bins)
    middles = ((peaks - start) / _BIN).astype(np.intp)
    return counts[middles[:, None] + np.arange(-reach, reach + 1)] / _BIN


def _lag(rates: FloatArray, least_gain: float) -> float | None:
    """The lag of a clear peak. It is the nearer one unless a farther is clearly higher."""
    from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

    n_lags, level = rates.shape[1], rates.mean()
    size = next_fast_len(n_lags, real=True)
    spectra = rfft(rates - rates.mean(axis=1, keepdims=True), size)
    narrow, wide = (
        np.exp(-2 * (np.pi * width * rfftfreq(size, _BIN)) ** 2)
        for width in (_PEAK_WIDTH, _BACKGROUND_WIDTH)
    )
    bursts = irfft(spectra * (narrow - wide), size)[:, :n_lags]
    height = irfft(spectra.mean(axis=0) * narrow, size)[:n_lags] + level
    lags, mean = (np.arange(n_lags) - n_lags // 2) * _BIN, bursts.mean(axis=0)
    best = int(mean.argmax())
    if not _exceeds(bursts[:, best], _CLEAR) or height[best] < least_gain * level:
        return None
    usual = int(np.where(np.abs(lags) <= _USUAL_LAG + _BIN / 2, mean, -np.inf).argmax())
    is_apart = _exceeds(bursts[:, best] - bursts[:, usual], _APART)
    return float(lags[best if is_apart or not _exceeds(bursts[:, usual], _APART) else usual])


def _exceeds(values: FloatArray, standard_errors: float) -> bool:
    return bool(values.mean() * np.sqrt(len(values)) > standard_errors * values.std(ddof=1))


def clock_warnings(recording: Recording, hippocampus: re.Pattern[str]) -> list[str]:
    """`check_alignment` in words, on the units of the `hippocampus`, or else of no known region."""
    spikes, info = recording.spikes, recording.unit_info
    if recording.ripples is None:
        return []
    known = {} if info is None or "region" not in info else info["region"].to_dict()
    regions = [str(known.get(unit, "")).strip().casefold() for unit in spikes.unit_ids]
    inside = [spikes[row] for row, region in enumerate(regions) if hippocampus.search(region)]
    unplaced = [spikes[row] for row, region in enumerate(regions) if region in _UNKNOWN]
    if not (inside or unplaced):
        return []
    result = check_alignment(inside or unplaced, recording.ripples.peaks, hippocampal=bool(inside))
    if result.fault is None:
        return []
    advice = "Check that the ripples and their LFP are on the spikes' clock"
    if result.fault is Fault.NO_PEAK:
        return [
            f"The firing of the {len(inside)} hippocampal units has no peak within {_REACH:g} s of "
            f"the ripples. {advice}, and that they are ripples."
        ]
    if result.fault is Fault.OFFSET:
        lag = float(np.median(result.lags))
        return [f"Firing peaks {_in_words(lag)} the ripples, and should peak with them. {advice}."]
    ends = sorted([int(np.argmin(result.lags)), int(np.argmax(result.lags))])
    first, last = (
        f"{_in_words(result.lags[at])} the ripples around {result.times[at]:,.0f} s" for at in ends
    )
    return [f"Firing drifts from the ripples: it peaks {first}, but {last}. {advice}."]


def _in_words(lag: float) -> str:
    return f"{abs(lag) * 1000:,.0f} ms {'before' if lag < 0 else 'after'}"
