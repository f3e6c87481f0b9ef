"""How a group's activity follows hippocampal ripples, and how long it outlasts itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.measures.coactivation.ratio import group_positions
from cofire.measures.couplings.results import flagged
from cofire.measures.epoch_arguments import split_epochs
from cofire.measures.ripples.curves import (
    Lags,
    RippleCurves,
    autocorrelation_fields,
    response_fields,
    rises,
)
from cofire.measures.ripples.events import population_bursts, shift_p_values, stage_block_edges
from cofire.measures.ripples.lagged_activity import smoothed
from cofire.results.base import Result
from cofire.results.fields import part, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError, InsufficientDataError, suggest
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.binning import bin_spikes
from cofire.spikes.container import format_ids
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.timebase import Time, positive_seconds, seconds, to_seconds
from cofire.spikes.timecourse import TimeCourse

_EVENT_KINDS = ("ripples", "population_bursts")
_WIDEST_BIN = 0.1
_HEADLINE = ("z_fast", "z_slow", "p_fast", "p_slow", "ar_fast", "ar_slow")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RippleResponse(Result, kind="ripple_response"):
    """A group's response in the later sleep, with each sleep in full as ``curves["pre"]``."""

    group: IntArray = value("The ids of the group's units.")
    epoch: str = value("The sleep that these values describe: post, if it was given.")
    event_kind: str = value("What the events are: ripples or population_bursts.")
    z_fast: float | None = value("RR at lag 0, in SDs above its mean over -3 to -0.5 s.")
    z_slow: float | None = value("The mean of that Z over 0.5-1.5 s.")
    p_fast: float | None = value("The chance of as large a rise at lag 0 with shifted events.")
    p_slow: float | None = value("The same for the rise over 0.5-1.5 s.")
    ar_fast: float = value("AR at lag 0.")
    ar_slow: float = value("The mean of AR over 0.5-1.5 s.")
    rr_skipped: str | None = value("Why there is no RR, if there is none.")
    converged: bool | None = value(
        "Whether the Ising fits that chose the group converged; absent for a named group.",
        optional=True,
    )
    curves: Mapping[str, RippleCurves] = part("The curves, scores and decay times of each sleep.")

    def summary(self) -> str:
        text = (
            f"units {format_ids(self.group)} in {self.epoch}: {self.curves[self.epoch].summary()}"
        )
        reason = f", since {self.rr_skipped}" if self.rr_skipped else ""
        return flagged(text + reason, self.converged)


@measure
def ripple_response(
    spiketrains: SpikesLike,
    *,
    group: Sequence[int] | IntArray = (),
    ripples: Any = None,
    pre: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    nrem: IntervalsLike | None = None,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    events: str = "ripples",
    bin_size: Time = 0.01,
    smoothing: Time = 0.05,
    min_events: int = 10,
    burst_threshold: float = 3.0,
    n_shifts: int = 999,
    shift_block: Time = 30.0,
    seed: int = 0,
) -> RippleResponse:
    """A group's mean activity around ripples (RR), and its autocorrelation (AR).

    R(t) is the share of the group that fires in a bin. RR is its mean at each lag from the ripple
    peaks over its overall mean, and Z compares RR with its mean and SD from -3 to -0.5 s. AR is
    <R(t) R(t + lag)> / <R>^2. Beside the paper's Z scores stand one-sided p-values from rotating
    the ripple times against the spikes within short blocks, which keeps bursts, drift and sleep
    stage.

    Parameters
    ----------
    spiketrains : SpikesLike
        The spike trains of the group, and of the units that it is compared with: Neo spike trains,
        a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    group : sequence of int, optional
        The ids of its units. In `analyze`, the default is the potentiated group.
    ripples : array_like or Ripples, optional
        The peak times in seconds, or a recording's ``ripples``. Without them there is AR but no RR.
    pre, post : IntervalsLike, optional
        The sleeps. Without either, there is one, named ``all``. Each is a (start, stop) pair in
        seconds, or several.
    nrem : IntervalsLike, optional
        The NREM bouts. Shifted events stay in their bout, and population bursts are sought there.
    intervals : IntervalsLike, optional
        Only this time is used, in every sleep.
    t_start, t_stop : float or Quantity, optional
        The start and end of the time to use, in seconds.
    events : str, default "ripples"
        ``"ripples"``, or ``"population_bursts"`` to use the peaks of the summed activity of the
        units outside the group in their place.
    bin_size : float or Quantity, default 0.01
        The width of the bins in seconds, at most 0.1.
    smoothing : float or Quantity, default 0.05
        The width of the sliding mean over RR and AR, in seconds. It is rounded to an odd number of
        bins.
    min_events : int, default 10
        A sleep with fewer events gets no RR.
    burst_threshold : float, default 3.0
        A population burst peaks this many SDs above the mean.
    n_shifts : int, default 999
        The number of shifted copies of the events.
    shift_block : float or Quantity, default 30.0
        The longest block within which events rotate, in seconds.
    seed : int, default 0
        Seeds the shifts.

    Returns
    -------
    RippleResponse
        Each sleep's RR and AR in ``curves``. The scores of the last sleep, such as ``p_fast`` and
        ``p_slow``, are also fields of the result itself.

    References
    ----------
    Tavoni, Ferrari, Battaglia, Cocco and Monasson (2017), Network Neuroscience 1:275-301.

    Examples
    --------
    >>> import cofire
    >>> simulated = cofire.simulate_assembly(n_units=8, duration=600)
    >>> recording = simulated.recording
    >>> cofire.ripple_response(
    ...     recording.spikes,
    ...     group=simulated.group,
    ...     ripples=recording.ripples,
    ...     post=recording.epochs["post"],
    ... ).p_fast
    0.001
    """
    smoothing = seconds(smoothing, "smoothing")
    shift_block = seconds(shift_block, "shift_block")
    if events not in _EVENT_KINDS:
        raise InputError(
            f"events is {events!r}. {suggest(str(events), _EVENT_KINDS)}", option="events"
        )
    if (size := positive_seconds(bin_size, "bin_size")) > _WIDEST_BIN:
        raise InputError(
            f"bin_size is {size:g} s. Give at most {_WIDEST_BIN:g} s.", option="bin_size"
        )
    require_between(smoothing, "smoothing", 0, 1)
    require_between(shift_block, "shift_block", 1)
    require_between(burst_threshold, "burst_threshold")
    require_whole(min_events, "min_events")
    require_whole(n_shifts, "n_shifts")
    peaks = to_seconds(getattr(ripples, "peaks", () if ripples is None else ripples), "ripples")
    if peaks.ndim != 1 or not np.isfinite(peaks).all():
        raise InputError("ripples is not a flat list of finite times. Give each ripple's peak.")
    spikes = as_spikes(spiketrains, intervals=intervals, t_start=t_start, t_stop=t_stop)
    members = group_positions(spikes, group, least=1)
    others = np.setdiff1d(np.arange(len(spikes)), members)
    ids, lags = spikes.unit_ids[members], Lags.spanning(size, smoothing)
    bouts = Intervals(() if nrem is None else nrem)
    epochs = split_epochs(spikes, pre, None, post)

    curves, skipped = {}, {}
    for name, epoch in epochs.items():
        binned = bin_spikes(epoch, size)
        grid = binned.grid
        if not binned.active_bins[members].any():
            raise InsufficientDataError(f"the group never fires in {name}. Choose other units.")
        if events == "ripples":
            at_bins = grid.locate(np.sort(peaks))
            at_bins = at_bins[at_bins >= 0]
        else:
            at_bins = population_bursts(binned.take(others), burst_threshold, bouts)
        signal = lags.share_active(binned, members)
        busiest = np.sort(np.argsort(-binned.active_bins, kind="stable")[: len(members)])
        fields = autocorrelation_fields(signal, lags.share_active(binned, busiest), lags)
        if len(at_bins) < min_events:
            skipped[name] = _too_few(events, len(peaks), len(at_bins), name, min_events)
        else:
            edges = stage_block_edges(grid, bouts, shift_block)
            rng = generator(seed, "shifts", name)
            fast, slow = shift_p_values(rises(signal, lags), at_bins, edges, n_shifts, rng).tolist()
            fields |= response_fields(signal, at_bins, lags)
            fields |= {"p_fast": fast, "p_slow": slow, "event_times": grid.centers(at_bins)}
            if len(others):
                rest = lags.share_active(binned, others).around(at_bins, lags.bins)
                fields["rr_others"] = smoothed(rest, lags.half_width)
        curves[name] = RippleCurves(
            unit_ids=ids,
            intervals={name: epoch.support},
            event_kind=events,
            n_events=len(at_bins),
            control_group=spikes.unit_ids[busiest],
            lags=lags.seconds,
            activity=TimeCourse(grid.centers(), signal.values[signal.places], size),
            **fields,
        )

    warnings = [f"There is no RR, since {reason}." for reason in skipped.values()]
    if events == "population_bursts":
        warnings.append(
            "The events are population bursts of the units outside the group, not ripples."
        )
    last = list(curves)[-1]
    return RippleResponse(
        unit_ids=ids,
        intervals={name: epoch.support for name, epoch in epochs.items()},
        group=ids,
        epoch=last,
        event_kind=events,
        rr_skipped=skipped.get(last),
        curves=curves,
        warnings=tuple(warnings),
        **{key: getattr(curves[last], key) for key in _HEADLINE},
    )


def _too_few(events: str, n_given: int, n_found: int, epoch: str, least: int) -> str:
    if events == "ripples" and not n_given:
        return 'there are no ripples (annotate them, or set events = "population_bursts")'
    return f"{epoch} holds {n_found} {events.replace('_', ' ')}, under the {least} of min_events"
