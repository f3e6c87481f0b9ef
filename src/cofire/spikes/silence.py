"""Silences of all units that are too long to be anything but unrecorded time."""

import numpy as np

from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.spikes.container import Spikes, format_ids
from cofire.spikes.intervals import Intervals
from cofire.spikes.timebase import clock

# Down states last a second or two.
SHORTEST_SILENCE = 10.0
# One or two units can stop for reasons of their own, as place cells do outside their fields.
_FEWEST_UNITS = 3
_SHORTEST_AMONG_FEW = 600.0
_LONGEST_AT_ANY_RATE = 6 * 3600.0
# Activity is counted in moments that hold any spike, so that a burst counts once.
_MOMENT = 0.1
# A silence must lack this many moments at the rate on its quieter side, or the larger number at
# the rate on its busier side. A side is `_NEARBY` seconds long.
_MISSING_MOMENTS = 50.0
_MISSING_BY_ONE_SIDE = 1000.0
_NEARBY = 60.0
# Less time than this between two silences holds stray spikes, not a recording.
_SHORTEST_ISLAND = 1.0


def find_silences(spikes: Spikes, recorded: Intervals) -> Intervals:
    """The parts of `recorded` in which the units were so long silent that nothing was recorded.

    Each runs from the last spike before it to the first after it.
    """
    times = np.sort(spikes.times[recorded.contains(spikes.times)])
    if not len(times):
        return Intervals()
    # On this clock, time that is known to be unobserved does not pass.
    shifts = recorded.starts - (np.cumsum(recorded.durations) - recorded.durations)
    clock = np.r_[0.0, times - shifts[recorded.index(times)], recorded.duration]
    few = np.count_nonzero(spikes.counts) < _FEWEST_UNITS
    gaps = np.flatnonzero(np.diff(clock) > (_SHORTEST_AMONG_FEW if few else SHORTEST_SILENCE))
    if not len(gaps):
        return Intervals()
    moments = clock[1:-1][np.unique(np.floor(clock[1:-1] / _MOMENT), return_index=True)[1]]
    gaps = gaps[_too_long(clock[gaps], clock[gaps + 1], moments, clock[-1])]
    if not len(gaps):
        return Intervals()
    marks = np.r_[recorded.start, times, recorded.stop]
    islands = np.r_[clock[gaps], clock[-1]] - np.r_[0.0, clock[gaps + 1]]
    stray = islands < _SHORTEST_ISLAND
    if stray.all():
        return Intervals()
    starts, stops = marks[gaps], marks[gaps + 1]
    starts[0] = recorded.start if stray[0] else starts[0]
    stops = np.where(stray[1:], np.r_[starts[1:], recorded.stop], stops)
    return Intervals(np.column_stack([starts, stops])).merged() & recorded


def _too_long(starts: FloatArray, stops: FloatArray, moments: FloatArray, end: float) -> BoolArray:
    """Judge each gap by the activity around it, looking past the gaps that are already out."""
    lengths = stops - starts
    out = lengths > _LONGEST_AT_ANY_RATE
    while True:
        removed = np.r_[0.0, np.cumsum(lengths * out)]
        places = starts - removed[:-1]  # once those gaps are closed
        edges = np.clip([places - _NEARBY, places + lengths + _NEARBY], 0, end - removed[-1])
        first, last = np.searchsorted(moments, edges + removed[np.searchsorted(places, edges)])
        middle = np.searchsorted(moments, (starts + stops) / 2)
        spans = np.array([places - edges[0], edges[1] - places - lengths])
        # One spike borders every gap, and chance often adds a second.
        counts = np.array([middle - first, last - middle]) - 2
        missing = lengths * counts / np.maximum(spans, _NEARBY)
        # A gap at either end has one side only.
        quieter = np.where(spans < _SHORTEST_ISLAND, missing[::-1], missing).min(axis=0)
        silent = (quieter >= _MISSING_MOMENTS) | (missing.max(axis=0) >= _MISSING_BY_ONE_SIDE)
        silent &= ~out
        if not silent.any():
            return out
        out |= silent


def describe_silences(silences: Intervals, spikes: Spikes, kept: Intervals) -> str:
    """What was left out, with any stray spikes in it, and how to keep it."""
    longest = int(np.argmax(silences.durations))
    where = f"{silences.starts[longest]:.1f}-{silences.stops[longest]:.1f} s"
    if len(silences) > 1:
        where = f"{len(silences)} stretches, the longest {where}"
    text = (
        f"Left out {silences.duration:,.0f} s as unrecorded ({where}), in which all units are "
        "silent for far longer than chance or a down state allows."
    )
    # The spike that opens a silence belongs to the time before it, if there is any.
    opening = silences.starts[kept.contains(silences.starts - _MOMENT)]
    inside = silences.contains(spikes.times) & ~np.isin(spikes.times, opening)
    if len(strays := np.flatnonzero(inside)):
        units = np.unique(spikes.unit_ids[np.searchsorted(spikes.offsets, strays, "right") - 1])
        times = np.sort(spikes.times[strays])
        listed = ", ".join(map(clock, times[:3])) + ", ..." * (len(times) > 3)
        count = "1 stray spike" if len(times) == 1 else f"{len(times)} stray spikes"
        text += f" That time holds {count}, of unit {format_ids(units)}, at {listed} s."
    return f"{text} To analyse it as silence, pass --keep-silence."
