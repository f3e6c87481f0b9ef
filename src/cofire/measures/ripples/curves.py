"""RR and AR of one group in one sleep."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.measures.ripples.lagged_activity import (
    SLOW_WINDOW,
    Padded,
    fit_decays,
    smoothed,
    within,
)
from cofire.results.base import Result
from cofire.results.display import number, p_text
from cofire.results.fields import column, series, value
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.spikes.binning import Binned
from cofire.spikes.timecourse import TimeCourse

BASELINE = (-3.0, -0.5)
_LAST_LAG = 5.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RippleCurves(Result, kind="ripple_curves"):
    """A group's activity around events, and its autocorrelation, in one sleep.

    What needs events is absent without them. A decay time is undefined where no decay stands out.
    """

    event_kind: str = value("What the events are: ripples or population_bursts.")
    n_events: int = value("The number of events in this sleep.")
    z_fast: float | None = value("RR at lag 0, in SDs above its baseline.", optional=True)
    z_slow: float | None = value("The mean of that Z over 0.5-1.5 s.", optional=True)
    p_fast: float | None = value("The shift test of the rise at lag 0.", optional=True)
    p_slow: float | None = value("The shift test of the rise over 0.5-1.5 s.", optional=True)
    ar_fast: float = value("AR at lag 0.")
    ar_slow: float = value("The mean of AR over 0.5-1.5 s.")
    rr_baseline: float | None = value("The mean of RR from -3 to -0.5 s.", optional=True)
    rr_baseline_sd: float | None = value("The SD of RR over those lags.", optional=True)
    rr_tau_fast: float | None = value("RR's decay time over 20-100 ms.", "s", optional=True)
    rr_tau_slow: float | None = value("RR's decay time over 1-4 s.", "s", optional=True)
    ar_tau_fast: float = value("AR's decay time over 20-100 ms.", "s")
    ar_tau_slow: float = value("AR's decay time over 1-4 s.", "s")
    control_group: IntArray = value("The ids of as many of the most active units.")
    lags: FloatArray = column("lags", "The lag from the event, or between bins.", "s", json=False)
    rr: FloatArray | None = column(
        "lags", "The mean of R at this lag over its overall mean.", optional=True, json=False
    )
    rr_fit: FloatArray | None = column("lags", "Its fitted decays.", optional=True, json=False)
    rr_others: FloatArray | None = column(
        "lags", "RR of all units outside the group.", optional=True, json=False
    )
    ar: FloatArray = column("lags", "The mean of R(t) R(t + lag) over <R> squared.", json=False)
    ar_fit: FloatArray = column("lags", "Its fitted decays.", json=False)
    ar_control: FloatArray = column("lags", "AR of the control group.", json=False)
    event_times: FloatArray | None = column(
        "events", "The centre of the event's bin.", "s", optional=True, json=False
    )
    activity: TimeCourse = series("R(t): the share of the group that fires in the bin.")

    def summary(self) -> str:
        text = f"AR fast {number(self.ar_fast)}, slow {number(self.ar_slow)}"
        if self.z_fast is None:
            return f"{text}; no RR"
        return (
            f"at {self.n_events} {self.event_kind.replace('_', ' ')}, Z fast {number(self.z_fast)} "
            f"({p_text(self.p_fast)}), slow {number(self.z_slow)} "
            f"({p_text(self.p_slow)}); {text}"
        )


@dataclass(frozen=True)
class Lags:
    """Lags in bins, with `half_width` more at each end for the sliding mean to use up."""

    bins: IntArray
    bin_size: float
    half_width: int

    @classmethod
    def spanning(cls, bin_size: float, smoothing: float) -> "Lags":
        half = int(smoothing / bin_size / 2 + 1e-9)
        first, last = round(BASELINE[0] / bin_size), round(_LAST_LAG / bin_size)
        return cls(np.arange(first - half, last + half + 1), bin_size, half)

    @property
    def inner(self) -> slice:
        return slice(self.half_width, len(self.bins) - self.half_width)

    @property
    def seconds(self) -> FloatArray:
        return np.round(self.bins[self.inner] * self.bin_size, 12)

    def of(self, window: tuple[float, float]) -> IntArray:
        return self.bins[self.inner][within(self.seconds, window)]

    def share_active(self, binned: Binned, places: IntArray) -> Padded:
        """R(t) of the units at these positions."""
        share = np.bincount(binned.take(places).bins, minlength=binned.n_bins) / len(places)
        return Padded.lay_out(share, binned.grid, int(np.abs(self.bins).max()))


def autocorrelation_fields(group: Padded, control: Padded, lags: Lags) -> dict[str, Any]:
    raw, seconds = group.autocorrelation(lags.bins), lags.seconds
    curve = smoothed(raw, lags.half_width)
    fast, slow, fit = fit_decays(seconds, raw[lags.inner] - 1)
    return {
        "ar": curve,
        "ar_fit": 1 + fit,
        "ar_control": smoothed(control.autocorrelation(lags.bins), lags.half_width),
        "ar_fast": float(curve[seconds == 0][0]),
        "ar_slow": float(curve[within(seconds, SLOW_WINDOW)].mean()),
        "ar_tau_fast": fast.time,
        "ar_tau_slow": slow.time,
    }


def response_fields(group: Padded, events: IntArray, lags: Lags) -> dict[str, Any]:
    raw, seconds = group.around(events, lags.bins), lags.seconds
    curve = smoothed(raw, lags.half_width)
    before = curve[within(seconds, BASELINE)]
    level, spread = float(before.mean()), float(before.std())
    z = (curve - level) / (spread if spread > 1e-12 else np.nan)
    fast, slow, fit = fit_decays(seconds, raw[lags.inner] - level)
    return {
        "rr": curve,
        "rr_fit": level + fit,
        "rr_baseline": level,
        "rr_baseline_sd": spread,
        "z_fast": float(z[seconds == 0][0]),
        "z_slow": float(z[within(seconds, SLOW_WINDOW)].mean()),
        "rr_tau_fast": fast.time,
        "rr_tau_slow": slow.time,
    }


def rises(group: Padded, lags: Lags) -> FloatArray:
    """What an event in each bin would add to the fast and to the slow rise above the baseline."""
    fast = np.arange(-lags.half_width, lags.half_width + 1)
    means = np.array([group.window_means(run) for run in (fast, lags.of(SLOW_WINDOW))])
    return np.nan_to_num(means - group.window_means(lags.of(BASELINE)))
