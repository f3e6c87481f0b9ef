"""Ripples: brief bursts of a narrow-band oscillation in hippocampal LFP."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy  # loads a subpackage when it is first used

from cofire.annotate.envelopes import (
    band_above,
    band_within,
    envelope_step,
    envelopes,
    require_rate,
)
from cofire.annotate.impostors import is_hum, is_step
from cofire.annotate.ripple_band import USUAL_BAND, BandChoice, choose_band
from cofire.annotate.ripple_examples import ripple_examples
from cofire.annotate.trace import Trace, as_trace, runs
from cofire.results.base import Result
from cofire.results.fields import column, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.checks import require_between
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.parallel import parallel_map
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.timebase import Time, clock_span, seconds

SMOOTHING = 0.006
_PEAK_THRESHOLD = 5.0
# Under 110 Hz, bursts of gamma share the band, and a robust SD ignores them. So the threshold
# of a band found there also keeps the customary distance in ordinary SDs, up to a limit.
_TOP_OF_GAMMA, _ORDINARY_SDS, _HIGHEST_THRESHOLD = 110.0, 4.0, 10.0
_NREM_RATES = (0.05, 3.0)  # ripples a second; published rates lie near 0.2 to 1.5
_SHORTEST_RATED = 60.0  # seconds

# In seconds.
_PIECE = 60.0
_BASELINE_SAMPLE = 1800.0
_BAND_SAMPLE = 900.0
_SHORTEST_BASELINE = 1.0
_ARTIFACT_REACH = 0.25
_MISSING_REACH = 0.02

_REJECTIONS = ("artifact", "broadband", "gamma", "duration", "hum", "step")
_RARE = ("hum", "step")  # counted only where they occur
_waves = partial(column, optional=True, json=False)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RippleDetection(Result, kind="ripple_detection"):
    """Detected ripples in order of time, and how many candidates each rule turned away."""

    start_time: FloatArray = column("ripples", "Where the envelope passes the edge level.", "s")
    peak_time: FloatArray = column("ripples", "Where the envelope is highest.", "s")
    stop_time: FloatArray = column("ripples", "Where it falls back below the edge level.", "s")
    peak_z: FloatArray = column("ripples", "The envelope's peak, in robust SDs of the baseline.")
    rejected: dict[str, int] = value(
        "Candidates rejected: artifact, broadband, gamma, duration, and any hum or step."
    )
    band_reason: str = value("Why the band in `parameters` was used.", optional=True)
    frequency: FloatArray = _waves("spectrum", "The frequency.", "Hz")
    event_power: FloatArray = _waves("spectrum", "Brief events' power over the background's.")
    lag: FloatArray = _waves("average", "Time from the middle of a waveform.", "s")
    mean_raw: FloatArray = _waves("average", "The mean of up to 200 ripples, aligned on a trough.")
    mean_filtered: FloatArray = _waves("average", "The same within the ripple band.")
    example_kind: np.ndarray = _waves("examples", "Accepted, weakest, or why it was rejected.")
    example_bounds: FloatArray = _waves("examples", "Its start, peak and stop.", "s")
    example_z: FloatArray = _waves("examples", "Its envelope's peak, in robust SDs.")
    example_raw: FloatArray = _waves("examples", "The signal at each lag from the peak.")
    example_filtered: FloatArray = _waves("examples", "The same within the ripple band.")

    def summary(self) -> str:
        searched = self.intervals["searched"].duration
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.rejected.items())
        count = len(self.peak_time)
        text = f"{count} ripple{'s' * (count != 1)} in {searched:.0f} s (rejected: {reasons})"
        return f"{text}, at {self.band_words()}" if self.band_reason else text

    def band_words(self) -> str:
        """The band in words.

        Returns
        -------
        str
            Its limits in Hz, and why it was used.
        """
        low, high = self.parameters["band"]
        return f"{low:g}-{high:g} Hz" + (f", {self.band_reason}" if self.band_reason else "")


@dataclass(frozen=True)
class _Piece:
    """A run of the signal with its margins, at the envelope's rate."""

    raw: FloatArray  # at the signal's own rate
    times: FloatArray
    ripple: FloatArray
    below: FloatArray
    above: FloatArray
    swing: FloatArray  # the raw signal's distance from its median
    broken: BoolArray  # near missing samples or a gap
    core: BoolArray  # not in a margin


@measure
def detect_ripples(
    lfp: Any,
    sampling_rate: Any = None,
    *,
    t_start: Time | None = None,
    times: Any = None,
    intervals: IntervalsLike | None = None,
    baseline: IntervalsLike | None = None,
    band: tuple[float, float] | None = None,
    smoothing: Time = SMOOTHING,
    peak_threshold: float | None = None,
    edge_threshold: float = 2.0,
    min_duration: Time = 0.025,
    max_duration: Time = 0.4,
    max_broadband: float = 0.5,
    max_gamma: float = 1.0,
    artifact_threshold: float = 10.0,
) -> RippleDetection:
    """Find ripples in one channel of hippocampal LFP.

    The amplitude in the ripple band is smoothed, and z-scored with the median and the robust SD
    (1.4826 MAD) of the baseline, which ripples and artefacts barely move. A candidate is a run
    above `edge_threshold` that reaches `peak_threshold`. It is rejected if it lies near a huge
    deflection, missing samples or a gap; if power rises above the band too, as it does in bursts
    of spikes and in chewing; if it is only the edge of a stronger burst of gamma; if it is too
    short or too long; or if it is a burst of mains hum, a step or a pulse.

    Parameters
    ----------
    lfp : array-like or neo.AnalogSignal
        One channel, in any unit: an array, a Neo signal, or anything with a ``shape`` that can
        be sliced, such as an HDF5 dataset. It is read a minute at a time. NaN is missing.
    sampling_rate : float or Quantity, optional
        In Hz. Needed unless `lfp` is a Neo signal or `times` is given.
    t_start : float or Quantity, optional
        The time of the first sample, in seconds (0 unless given).
    times : array-like, optional
        In place of those two, the time of each sample in seconds. There may be gaps.
    intervals : intervals, optional
        Keep only ripples that peak in these, given as starts and stops in seconds. By default, all.
    baseline : intervals, optional
        The time that sets the z-score, ideally NREM sleep. By default, `intervals`. If it is
        given, a rate of ripples in it that is implausible for NREM gives a warning.
    band : (float, float), optional
        The ripple band, as plain numbers in Hz. By default it is put around the frequency of the
        recording's brief events, within 90-250 Hz. Without a clear one it is 150-250 Hz.
    smoothing : float or Quantity, default 0.006
        The SD of the Gaussian that smooths the envelope, in seconds.
    peak_threshold : float, optional
        The z that a ripple must reach. By default 5. Where the band is found to reach under 110 Hz,
        among bursts of gamma, it is 4 ordinary SDs over the mean, but from 5 to 10.
    edge_threshold : float, default 2.0
        The z at which it starts and stops.
    min_duration : float or Quantity, default 0.025
        The shortest ripple from start to stop, in seconds.
    max_duration : float or Quantity, default 0.4
        The longest, in seconds.
    max_broadband : float, default 0.5
        The most that the amplitude above the band (300-500 Hz for 150-250 Hz) may rise, as a share
        of the rise within it.
    max_gamma : float, default 1.0
        The same for the amplitude below the band (there 82-105 Hz).
    artifact_threshold : float, default 10.0
        The deflection of the raw signal, in robust SDs, that marks 0.25 s around it as artefact.

    Returns
    -------
    RippleDetection
        The start, peak and stop of each ripple in seconds, and how many candidates each rule
        rejected. ``cofire.plot`` draws their average and a dozen examples.

    Examples
    --------
    >>> import cofire
    >>> import numpy as np
    >>> t = np.arange(20_000) / 1000
    >>> lfp = np.random.default_rng(0).normal(size=t.size)
    >>> lfp += 5 * np.exp(-(((t - 8) / 0.02) ** 2)) * np.sin(2 * np.pi * 180 * t)
    >>> cofire.detect_ripples(lfp, 1000).peak_time.round(1)
    array([8.])
    """
    smoothing = seconds(smoothing, "smoothing")
    min_duration = seconds(min_duration, "min_duration")
    max_duration = seconds(max_duration, "max_duration")
    band = None if band is None else checked_band(band)
    require_between(smoothing, "smoothing", 0, 0.1)
    require_between(edge_threshold, "edge_threshold")
    require_between(
        _PEAK_THRESHOLD if peak_threshold is None else peak_threshold,
        "peak_threshold",
        edge_threshold,
    )
    require_between(min_duration, "min_duration")
    require_between(max_duration, "max_duration", min_duration, 10)
    require_between(max_broadband, "max_broadband")
    require_between(max_gamma, "max_gamma")
    require_between(artifact_threshold, "artifact_threshold")
    trace = as_trace(lfp, sampling_rate, t_start, times)
    clock = trace.clock
    require_rate(clock.rate, band or band_within(clock.rate, USUAL_BAND))
    searched = clock.covered if intervals is None else clock.covered & Intervals(intervals)
    reference = searched if baseline is None else clock.covered & Intervals(baseline)
    choice = None
    if band is None:
        choice = choose_band(trace, _sample(trace, searched, _BAND_SAMPLE).tolist(), searched)
        band = band_within(clock.rate, choice.band)
    margin, step = int((max_duration + 1) * clock.rate), envelope_step(clock.rate, band)

    def load(bounds: IntArray) -> _Piece:
        return _load(trace, bounds, margin, band, smoothing)

    def baseline_values(bounds: IntArray) -> FloatArray:
        piece = load(bounds)
        usable = piece.core & ~piece.broken & reference.contains(piece.times)
        return np.stack([piece.ripple, piece.below, piece.above, piece.swing])[:, usable]

    pieces = _sample(trace, reference, _BASELINE_SAMPLE)
    sample = np.hstack([np.empty((4, 0)), *parallel_map(baseline_values, pieces)])
    if sample.shape[1] < _SHORTEST_BASELINE * 2 * band[1] or not searched:
        raise InsufficientDataError(
            f"The LFP ({clock_span(clock.covered.start, clock.covered.stop)}) has too little live "
            "signal in the time asked for. Check the channel, and that the clocks agree."
        )
    level, level_below, level_above, typical_swing = np.median(sample, axis=1)
    spread = 1.4826 * np.median(np.abs(sample[0] - level))
    if peak_threshold is None:
        peak_threshold = _default_threshold((sample[0] - level) / spread, choice)

    def candidates(bounds: IntArray) -> list[tuple[float, ...]]:
        """Start, peak, stop, z, and the number of the rule that rejects it, or -1."""
        piece = load(bounds)
        z = (piece.ripple - level) / spread
        huge = piece.swing > artifact_threshold * 1.4826 * typical_swing
        spoiled = piece.broken | _widen(huge, _ARTIFACT_REACH * clock.rate / step)
        rows: list[tuple[float, ...]] = []
        for first, last in runs(z > edge_threshold).tolist():
            peak = first + int(z[first:last].argmax())
            if z[peak] < peak_threshold or not piece.core[peak]:
                continue
            start, stop = piece.times[first], piece.times[last - 1] + step / clock.rate
            rise = piece.ripple[first:last].mean() - level
            faults = [
                spoiled[first:last].any(),
                piece.above[first:last].mean() - level_above > max_broadband * rise,
                piece.below[first:last].mean() - level_below > max_gamma * rise,
                not min_duration <= stop - start <= max_duration,
            ]
            if not any(faults):
                event = piece.raw, first * step, last * step, clock.rate, band
                faults += [is_hum(*event), is_step(*event)]
            fault = faults.index(True) if any(faults) else -1
            rows.append((start, piece.times[peak], stop, z[peak], fault))
        return rows

    by_piece = parallel_map(candidates, _pieces_in(trace, searched), "Detecting ripples")
    events = np.array([row for rows in by_piece for row in rows]).reshape(-1, 5)
    events = events[searched.contains(events[:, 1])]
    starts, peaks, stops, heights, _ = events[events[:, 4] < 0].T.copy()
    warnings = []
    if choice and band != choice.band:
        warnings.append(f"At the LFP's rate, the ripple band ends at {band[1]:g} Hz.")
    if band_above(clock.rate, band) is None:
        warnings.append(
            f"At {clock.rate:g} Hz the LFP holds nothing above the ripple band, so bursts of "
            "spikes and muscle noise may pass as ripples."
        )
    if baseline is not None:
        warnings += _rate_warnings(peaks, reference & searched)
    counts = {name: int(np.sum(events[:, 4] == i)) for i, name in enumerate(_REJECTIONS)}
    return RippleDetection(
        start_time=starts,
        peak_time=peaks,
        stop_time=stops,
        peak_z=heights,
        rejected={name: count for name, count in counts.items() if count or name not in _RARE},
        **_band_fields(choice),
        **ripple_examples(trace, events, band, _REJECTIONS),
        parameters={"band": list(band), "peak_threshold": peak_threshold},
        intervals={"searched": searched, "baseline": reference},
        warnings=tuple(warnings),
    )


def checked_band(band: Any) -> tuple[float, float]:
    if np.shape(band) != (2,):
        raise InputError(f"band is {band!r}. Give its low and high edge in Hz, as in (150, 250).")
    require_between(band[0], "The low edge of band")
    require_between(band[1], "The high edge of band", band[0])
    return float(band[0]), float(band[1])


def _default_threshold(z: FloatArray, choice: BandChoice | None) -> float:
    if choice is None or choice.band[0] >= _TOP_OF_GAMMA:
        return _PEAK_THRESHOLD
    customary = z.mean() + _ORDINARY_SDS * z.std()
    return round(float(np.clip(customary, _PEAK_THRESHOLD, _HIGHEST_THRESHOLD)), 1)


def _band_fields(choice: BandChoice | None) -> dict[str, Any]:
    if choice is None:
        return {"band_reason": "as given"}
    reason = "the usual band, since brief events show no clear peak"
    if choice.peak is not None:
        reason = f"since {choice.n_events} brief events peak near {choice.peak:.0f} Hz"
    spectrum = (
        {} if choice.rise is None else {"frequency": choice.frequencies, "event_power": choice.rise}
    )
    return {"band_reason": reason, **spectrum}


def _rate_warnings(peaks: FloatArray, nrem: Intervals) -> list[str]:
    if nrem.duration < _SHORTEST_RATED:
        return []
    rate, (least, most) = nrem.contains(peaks).sum() / nrem.duration, _NREM_RATES
    if least <= rate <= most:
        return []
    return [
        f"The baseline has {rate:.2g} ripples a second, which is implausibly "
        f"{'few' if rate < least else 'many'} for NREM. Check the figures, the channel "
        "(--ripple-channel) and the band (--ripple-band)."
    ]


def _sample(trace: Trace, intervals: Intervals, duration: float) -> IntArray:
    """Pieces spread over the intervals, which together last at least `duration` if they can."""
    pieces = _pieces_in(trace, intervals)
    return pieces[:: max(int(np.sum(pieces[:, 1] - pieces[:, 0]) / trace.clock.rate / duration), 1)]


def _pieces_in(trace: Trace, intervals: Intervals) -> IntArray:
    pieces = np.array(list(trace.clock.pieces(int(_PIECE * trace.clock.rate))))
    starts, stops = trace.clock.bounds(pieces[:, :2]).T
    begun = np.searchsorted(intervals.starts, stops)
    return pieces[begun > np.searchsorted(intervals.stops, starts, side="right")]


def _load(
    trace: Trace, bounds: IntArray, margin: int, band: tuple[float, float], smoothing: float
) -> _Piece:
    first, last, begin, end = bounds.tolist()
    low, high = max(first - margin, begin), min(last + margin, end)
    step = envelope_step(trace.clock.rate, band)
    low -= (low - begin) % step  # neighbours share one grid, so they agree on whose a peak is
    values, missing = trace.read(low, high)
    missing[[0, -1]] = True
    amplitudes = envelopes(values, trace.clock.rate, band, smoothing)
    rows = np.arange(0, len(values), step)
    missing = np.logical_or.reduceat(missing, rows)
    coarse = values[rows]
    return _Piece(
        raw=values,
        times=trace.clock.times(low + rows),
        ripple=amplitudes.ripple,
        below=amplitudes.below,
        above=amplitudes.above,
        swing=np.abs(coarse - np.median(coarse if missing.all() else coarse[~missing])),
        broken=_widen(missing, _MISSING_REACH * trace.clock.rate / step),
        core=(low + rows >= first) & (low + rows < last),
    )


def _widen(flags: BoolArray, reach: float) -> BoolArray:
    return np.asarray(scipy.ndimage.maximum_filter1d(flags, 2 * int(reach) + 1))
