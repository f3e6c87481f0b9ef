"""What was measured of an assembly: its effect, correlograms, ripple response and members."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from cofire.measures.ripples.curves import RippleCurves
from cofire.report.figure_one.groups import Group
from cofire.report.style import CHANCE, EPOCH_COLORS, INK
from cofire.report.ticks import fix_ticks
from cofire.results.display import p_text

_SHORT_NAMES = {"pre": "before", "task": "task", "post": "after"}
_PER_MINUTE = "Per pair and minute"
_RIPPLE_LAG = 0.5
_MOST_LABELS = 8
_GOLDEN = 0.618  # its multiples spread points evenly, with nothing random


def _key(axes: Axes, colors: Mapping[str, str]) -> None:
    """Coloured words in place of a legend, which takes more room and far longer to draw."""
    for row, (name, color) in enumerate(colors.items()):
        place = 1.0, 1 - 0.1 * row
        axes.text(*place, name, color=color, ha="right", va="top", transform=axes.transAxes)
    # The words stand at the top right, so what is drawn there has to stay below them.
    low, high = axes.dataLim.intervaly
    right = np.dot(axes.dataLim.intervalx, [0.35, 0.65])
    points = np.concatenate([np.asarray(line.get_xydata()) for line in axes.lines])
    beneath = np.nanmax(points[points[:, 0] > right, 1], initial=low)
    span = max(1.05 * (high - low), (beneath - low) / (0.93 - 0.1 * len(colors))) or 1.0
    if np.isfinite(span):
        axes.set_ylim(low - 0.07 * span, low + span)


def draw_effect(group: Group, axes: Axes) -> None:
    assembly, others = group.assembly, group.assembly.other_effects
    axes.axhline(0, color=CHANCE, lw=0.6)
    across = 1 + 0.5 * (np.arange(len(others)) * _GOLDEN % 1 - 0.5)
    axes.plot(across, others, ".", ms=4, mew=0, color=CHANCE, alpha=0.7, label="other groups")
    axes.plot([0, 0], assembly.effect_interval, color=group.color, lw=1.8, label="95% interval")
    axes.plot(0, assembly.effect, "o", ms=6, color=group.color, label="effect")
    _key(axes, {p_text(assembly.p_value): INK})
    rest = "other\ngroups" if len(others) else "no other\ngroups"
    fix_ticks(axes.xaxis, [0, 1], ["these\ncells", rest])
    axes.set(xlim=(-0.6, 1.6), ylabel=_PER_MINUTE)


def draw_correlograms(group: Group, axes: Axes) -> None:
    assembly = group.assembly
    lags, reach = assembly.correlogram_lags, max(0.1, 6 * assembly.timescale)
    # Bins of half the time scale: finer ones would show noise alone. Zero stays an edge.
    joined = min(max(round(assembly.timescale / 2 / (lags[1] - lags[0])), 1), len(lags) // 2)
    middle, half = len(lags) // 2, np.count_nonzero((lags > 0) & (lags < reach)) // joined * joined
    bins = np.arange(middle - half, middle + half).reshape(-1, joined)
    axes.axhline(1, color=CHANCE, lw=0.6)
    for epoch, width in (("task", 0.8), ("pre", 1.3), ("post", 1.3)):
        values = assembly.correlograms[epoch][bins].mean(1)
        axes.plot(
            1e3 * lags[bins].mean(1), values, color=EPOCH_COLORS[epoch], lw=width, label=epoch
        )
    _key(axes, {name: EPOCH_COLORS[epoch] for epoch, name in _SHORT_NAMES.items()})
    axes.margins(x=0)
    label = "Lag from the usual (ms)" if assembly.lags.any() else "Lag (ms)"
    axes.set(xlabel=label, ylabel="Ratio to chance")


def ripple_curves(group: Group) -> dict[str, RippleCurves]:
    response = group.assembly.ripple_response
    curves = response.curves if response else {}
    return {epoch: curve for epoch, curve in curves.items() if curve.rr is not None}


def draw_ripples(group: Group, axes: Axes) -> None:
    colors = {}
    for epoch, curve in ripple_curves(group).items():
        near, color = np.abs(curve.lags) <= _RIPPLE_LAG + 1e-9, EPOCH_COLORS[epoch]
        axes.plot(curve.lags[near], np.asarray(curve.rr)[near], color=color, lw=1.3, label=epoch)
        colors[_SHORT_NAMES[epoch]] = color
    if curve.rr_others is not None:
        colors["others"] = color = "#777777"
        axes.plot(curve.lags[near], curve.rr_others[near], color=color, lw=0.8, zorder=1.5)
    _key(axes, colors)
    axes.margins(x=0)
    event = "ripple peak" if curve.event_kind == "ripples" else "burst"
    axes.set(xlabel=f"Time from {event} (s)", ylabel="Ratio to the mean")
    axes.set_xticks([-_RIPPLE_LAG, 0, _RIPPLE_LAG])


def draw_decay(group: Group, axes: Axes) -> None:
    assembly = group.assembly
    minutes = ((assembly.decay_start + assembly.decay_stop) / 2 - group.analysed["post"].start) / 60
    axes.axhline(0, color=CHANCE, lw=0.6)
    axes.axhline(assembly.excess["pre"], color=EPOCH_COLORS["pre"], lw=1.3)
    bars = np.column_stack([assembly.decay_interval, np.full(len(minutes), np.nan)])
    axes.plot(np.repeat(minutes, 3), bars.ravel(), color=EPOCH_COLORS["post"], lw=0.8)
    axes.plot(minutes, assembly.decay_excess, "o-", ms=4, color=EPOCH_COLORS["post"], lw=1.3)
    _key(axes, {_SHORT_NAMES[epoch]: EPOCH_COLORS[epoch] for epoch in ("pre", "post")})
    axes.margins(x=0.15)
    axes.set(xlabel="Time in the sleep (min)", ylabel=_PER_MINUTE)
    axes.set_xlim(left=0)


def draw_members(group: Group, axes: Axes) -> None:
    assembly, order = group.assembly, group.in_order
    rows, step = np.arange(len(order)), -(-len(order) // _MOST_LABELS)
    axes.hlines(rows, 0, 100 * assembly.stability[order], color=group.color, lw=1)
    axes.plot(100 * assembly.stability[order], rows, "o", ms=4, color=group.color, clip_on=False)
    fix_ticks(axes.yaxis, rows[::step], [str(unit) for unit in assembly.unit_ids[order][::step]])
    axes.set(xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5), xticks=[0, 50, 100])
    axes.set(xlabel="Resampled tasks (%)", ylabel="Unit")
