"""The group's activity around ripples, and its autocorrelation."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, Section, panels
from cofire.measures.couplings.results import flagged
from cofire.measures.ripples.curves import RippleCurves
from cofire.measures.ripples.response import RippleResponse
from cofire.report.style import CHANCE, EPOCH_COLORS, HIGHLIGHT, INK, legend_above
from cofire.results.display import p_text
from cofire.runtime.arrays import FloatArray
from cofire.spikes.container import format_ids

Sleeps = Mapping[str, RippleCurves]
_EXCERPT = 20.0


def _methods(result: RippleResponse) -> str:
    options = result.parameters
    text = (
        f"R(t) was the share of units {format_ids(result.group)} active in a "
        f"{1000 * options['bin_size']:g} ms bin. Its normalised autocorrelation (AR) was smoothed "
        f"over {1000 * options['smoothing']:g} ms."
    )
    if result.rr_skipped:
        return text
    events = "ripple peaks"
    if result.event_kind != "ripples":
        events = f"population bursts of the other units (above {options['burst_threshold']:g} SD)"
    return (
        f"{text} Its mean around {events} (RR), smoothed alike, was scored against lags of -3 to "
        f"-0.5 s, and tested against {options['n_shifts']} circular shifts of the events within "
        f"blocks of at most {options['shift_block']:g} s."
    )


SECTION = Section(
    title="Response to ripples",
    introduction=(
        "RR is the group's mean activity around hippocampal ripples. AR, its autocorrelation, "
        "shows how long its activity lasts, and needs no ripples."
    ),
    caveats=(
        "The paper's Z scores have no fixed error rate. Use the p-values beside them.",
        "Ripples can raise all firing, or share its up states. A response is specific to the group "
        "only where it exceeds that of the other units.",
        "AR at lag 0 includes each spike's match with itself, so it is high at any low rate.",
    ),
    methods=_methods,
    citations=("tavoni2017",),
    main_panels=("rr", "ar"),
)


@panels.register
def _curve_panels(curves: RippleCurves) -> list[Panel]:
    return _of({next(iter(curves.intervals)): curves}, None)


@panels.register
def _panels(result: RippleResponse) -> list[Panel]:
    return _of(result.curves, result.converged)


def _of(sleeps: Sleeps, converged: bool | None) -> list[Panel]:
    title = partial(flagged, converged=converged)
    name, last = list(sleeps.items())[-1]
    shown = []
    if with_events := {key: sleep for key, sleep in sleeps.items() if sleep.rr is not None}:
        shown += [
            Panel(
                "rr",
                title(f"Activity around {last.event_kind.replace('_', ' ')} (RR)"),
                "A peak at 0 is a fast response and a long tail a slow one; the band (baseline "
                "and 1 SD), any fit and the other units belong to the last sleep.",
                partial(_draw_rr, with_events),
            ),
            Panel(
                "scores",
                title("Fast and slow response"),
                "Bars are the paper's Z scores, labelled with the p-values of the shift test.",
                partial(_draw_scores, with_events),
            ),
        ]
    return [
        *shown,
        Panel(
            "ar",
            title("Autocorrelation of the group (AR)"),
            "Values above 1 mean that activity outlasts the lag; the grey control is as many of "
            "the most active units, in the last sleep.",
            partial(_draw_ar, sleeps),
        ),
        Panel(
            "amplitudes",
            title("Fast and slow autocorrelation"),
            "AR at lag 0 and over 0.5-1.5 s, labelled with the decay times that could be fitted.",
            partial(_draw_amplitudes, sleeps),
        ),
        Panel(
            "activity",
            title(f"The group's activity R(t) in {name}"),
            f"The {_EXCERPT:g} s around its highest value; triangles mark the events, if any.",
            partial(_draw_activity, name, last),
            wide=True,
        ),
    ]


def _draw_fit(axes: Axes, lags: FloatArray, fit: FloatArray | None) -> None:
    if fit is not None and np.isfinite(fit).any():
        axes.plot(lags, fit, color=HIGHLIGHT, lw=2, label="fit")


def _draw_rr(sleeps: Sleeps, axes: Axes) -> None:
    for name, sleep in sleeps.items():
        axes.plot(sleep.lags, np.asarray(sleep.rr), color=EPOCH_COLORS[name], lw=0.8, label=name)
    if sleep.rr_others is not None:
        axes.plot(sleep.lags, sleep.rr_others, color=INK, lw=0.6, label="other units")
    level, spread = np.array([sleep.rr_baseline, sleep.rr_baseline_sd])
    if np.isfinite(level):
        axes.axhspan(level - spread, level + spread, color=CHANCE, alpha=0.3, lw=0)
    _draw_fit(axes, sleep.lags, sleep.rr_fit)
    event = sleep.event_kind.replace("_", " ").removesuffix("s")
    axes.set(xlabel=f"Lag from the {event} (s)", ylabel="RR (1 = mean activity)")
    legend_above(axes, columns=4)


def _draw_ar(sleeps: Sleeps, axes: Axes) -> None:
    for name, sleep in sleeps.items():
        later = sleep.lags >= 0
        axes.plot(sleep.lags[later], sleep.ar[later], color=EPOCH_COLORS[name], lw=0.9, label=name)
    axes.plot(sleep.lags[later], sleep.ar_control[later], color=CHANCE, lw=0.9, label="control")
    _draw_fit(axes, sleep.lags, sleep.ar_fit)
    axes.axhline(1, color=INK, lw=0.5, zorder=0)
    axes.set_xscale("symlog", linthresh=0.1)
    axes.set_xticks([0, 0.05, 0.1, 0.3, 1, 3], ["0", "0.05", "0.1", "0.3", "1", "3"])
    axes.set(xlabel="Lag (s)", ylabel="AR (1 = no memory)", xlim=(0, sleep.lags[-1]))
    legend_above(axes, columns=4)


def _bars(axes: Axes, rows: dict[str, list[tuple[float | None, str]]], label: str) -> None:
    for place, (name, row) in enumerate(rows.items()):
        places = np.arange(2) + 0.38 * (place - (len(rows) - 1) / 2)
        heights = np.array([height for height, _ in row], dtype=np.float64)
        bars = axes.bar(places, heights, 0.36, color=EPOCH_COLORS[name], label=name)
        axes.bar_label(bars, [text for _, text in row], fontsize="small", padding=2)
    axes.axhline(0, color=INK, lw=0.5)
    axes.set_xticks([0, 1], ["fast (lag 0)", "slow (0.5-1.5 s)"])
    axes.margins(y=0.15)
    axes.set_ylabel(label)
    legend_above(axes)


def _draw_scores(sleeps: Sleeps, axes: Axes) -> None:
    rows = {
        name: [(s.z_fast, p_text(s.p_fast)), (s.z_slow, p_text(s.p_slow))]
        for name, s in sleeps.items()
    }
    _bars(axes, rows, "Z of RR (baseline SDs)")


def _draw_amplitudes(sleeps: Sleeps, axes: Axes) -> None:
    def decay(time: float) -> str:
        return f"{time:.2g} s" if np.isfinite(time) else ""

    rows: dict[str, list[tuple[float | None, str]]] = {
        name: [(s.ar_fast, decay(s.ar_tau_fast)), (s.ar_slow, decay(s.ar_tau_slow))]
        for name, s in sleeps.items()
    }
    _bars(axes, rows, "AR (1 = no memory)")
    axes.axhline(1, color=CHANCE, lw=0.8)


def _draw_activity(name: str, sleep: RippleCurves, axes: Axes) -> None:
    times, values = sleep.activity.times, sleep.activity.values
    centre = times[np.argmax(values)]
    shown = (np.abs(times - centre) <= _EXCERPT / 2) & (values > 0)
    axes.vlines(times[shown], 0, values[shown], color=EPOCH_COLORS[name], lw=0.8, rasterized=True)
    if sleep.event_times is not None:
        near = sleep.event_times[np.abs(sleep.event_times - centre) <= _EXCERPT / 2]
        axes.plot(near, np.full(len(near), 1.1 * values.max()), "v", color=INK, ms=4)
    axes.set_xlim(centre - _EXCERPT / 2, centre + _EXCERPT / 2)
    axes.set(xlabel="Time (s)", ylabel="Share of the group active", ylim=(0, 1.2 * values.max()))
