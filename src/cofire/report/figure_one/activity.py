"""An assembly's events in the recording: as spikes, through the day, and on the maze."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from cofire.report.figure_one.groups import EPOCH_NAMES, Group
from cofire.report.style import CHANCE, EPOCH_COLORS, INK, draw_note
from cofire.report.ticks import fix_ticks
from cofire.runtime.arrays import FloatArray
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Recording
from cofire.spikes.timecourse import TimeCourse

EVENTS_PER_EPOCH = 3
_EVENT_GAP, _EPOCH_GAP = 0.07, 0.3  # in widths of an event's window
_MOST_LABELS = 9
_MOST_VECTOR_MARKS = 600
_DAY_BINS = 120
_STAGES = {"wake": "wake", "rem": "REM", "nrem": "NREM"}
_MOST_PLACES = 20_000
_LONGEST_UNTRACKED = 1.0
_PALE = "#F1F1F1"


def strongest_moments(spikes: Spikes, group: Group, epoch: str, apart: float) -> dict[float, bool]:
    """The middles of the moments with most members, in time order, and whether each is an event.

    Where events are too few, the next best moments show that the cells do fire, but not together.
    """
    assembly, time = group.assembly, group.analysed[epoch]
    window, chosen = 1.5 * assembly.timescale, dict[float, bool]()

    def take(starts: FloatArray, strengths: FloatArray, are_events: bool) -> None:
        inside = np.flatnonzero(time.contains(starts))
        middles = starts[inside] + (window + assembly.lags.max()) / 2
        for middle in middles[np.argsort(-strengths[inside], kind="stable")]:
            if len(chosen) == EVENTS_PER_EPOCH:
                return
            if all(abs(middle - taken) >= apart for taken in chosen):
                chosen[float(middle)] = are_events

    take(assembly.event_starts, assembly.event_strengths, True)
    if len(chosen) < EVENTS_PER_EPOCH:
        members = zip(spikes.select(assembly.unit_ids), assembly.lags, strict=True)
        trains = [train - lag for train, lag in members]
        starts = np.concatenate(trains)
        firing = [
            train.searchsorted(starts + window) > train.searchsorted(starts) for train in trains
        ]
        take(starts, np.sum(firing, axis=0), False)
    return dict(sorted(chosen.items()))


def draw_events(recording: Recording, group: Group, axes: Axes) -> None:
    assembly, spikes = group.assembly, recording.spikes
    members = spikes.positions(assembly.unit_ids[group.in_order])
    others = np.setdiff1d(np.arange(len(spikes)), members)
    share = float(np.clip(0.1 * len(members), 0.45, 0.65))
    member_rows = np.linspace(1, 1 - share, len(members) + 1)
    other_rows = np.linspace(0.97 - share, 0, len(others) + 1)
    width = max(0.1, 2 * (1.5 * assembly.timescale + assembly.lags.max()))
    stride = EVENTS_PER_EPOCH * (1 + _EVENT_GAP) - _EVENT_GAP

    def marks(units: Any, rows: FloatArray, shown: list[Any], **style: Any) -> None:
        """One line for all ticks, which is many times cheaper than a line for each."""
        ticks = []
        for unit, top, bottom in zip(units, rows[:-1], rows[1:], strict=True):
            train, inset = spikes[unit], 0.1 * (top - bottom) * (len(units) < 40)
            ends = top - inset, min(bottom + inset, top - 0.008), np.nan
            for left, start in shown:
                first, last = np.searchsorted(train, [start, start + width])
                ticks += [(x, y) for x in left + (train[first:last] - start) / width for y in ends]
        dense = len(ticks) > 3 * _MOST_VECTOR_MARKS
        axes.plot(*np.reshape(ticks, (-1, 2)).T, solid_capstyle="butt", rasterized=dense, **style)

    windows = []
    for index, (epoch, name) in enumerate(EPOCH_NAMES.items()):
        first, color = index * (stride + _EPOCH_GAP), EPOCH_COLORS[epoch]
        moments = strongest_moments(spikes, group, epoch, width)
        shown = [(first + k * (1 + _EVENT_GAP), at - width / 2) for k, at in enumerate(moments)]
        marks(members, member_rows, shown, color=color, lw=1.3, label=name)
        faces = [(color, 0.12 * is_event) for is_event in moments.values()]
        frames = [(x, x + 1, 1 - share, 1.0) for x, _ in shown]
        _boxes(axes, frames, facecolors=faces, edgecolor=(color, 0.3), linewidth=0.5, clip_on=False)
        windows += shown
        middle = first + stride / 2
        axes.text(middle, 1.02, name, color=color, ha="center", va="bottom", weight="bold")
        rate = f"{assembly.event_rates[epoch]:.1f} events/min"
        axes.text(middle, -0.03, rate, ha="center", va="top", size="small")
        if not shown:
            axes.text(middle, 0.5, "no spikes", ha="center", va="center", color="#666666")
    _boxes(axes, [(x, x + 1, 0, other_rows[0]) for x, _ in windows], color=_PALE)
    marks(others, other_rows, windows, color="#666666", lw=0.7, label="other units")

    end = 3 * stride + 2 * _EPOCH_GAP
    bar = max(size for size in (0.05, 0.1, 0.2, 0.5, 1.0) if size <= width)
    axes.plot([end - bar / width, end], [-0.17] * 2, color=INK, lw=1.5, clip_on=False)
    scale = f"{1e3 * bar:g} ms"
    axes.text(end - bar / width - 0.1, -0.17, scale, ha="right", va="center", size="small")
    step = -(-len(members) // _MOST_LABELS)
    places = ((member_rows[:-1] + member_rows[1:]) / 2)[::step]
    labels = [*map(str, spikes.unit_ids[members][::step]), f"{len(others)}\nothers"]
    fix_ticks(axes.yaxis, [*places, other_rows[0] / 2], labels)
    axes.tick_params(left=False)
    axes.set(xlim=(0, end), ylim=(0, 1), xticks=[], ylabel="Unit", frame_on=False)


def _boxes(axes: Axes, boxes: list[tuple[float, float, float, float]], **style: Any) -> None:
    corners = [[(a, low), (b, low), (b, high), (a, high)] for a, b, low, high in boxes]
    axes.add_collection(PolyCollection(corners, **{"linewidth": 0, **style}), autolim=False)


def event_rates(events: FloatArray, time: Intervals, step: float) -> tuple[FloatArray, FloatArray]:
    """Edges about `step` apart, and events per minute of `time`; NaN where little of it lies."""
    edges = np.linspace(time.start, time.stop, max(round((time.stop - time.start) / step), 1) + 1)
    passed = np.cumsum(np.column_stack([np.zeros(len(time)), time.durations]))
    seconds = np.diff(np.interp(edges, time.to_array().ravel(), passed))
    counts = np.histogram(events[time.contains(events)], edges)[0]
    return edges, 60 * counts / np.where(seconds >= np.diff(edges) / 4, seconds, np.nan)


def draw_day(recording: Recording, group: Group, axes: Axes) -> None:
    day = recording.spikes.support.merged()
    parts, rest = {}, day
    for epoch, analysed in group.analysed.items():
        parts[epoch] = recording.epochs.get(epoch, analysed) & day
        rest -= parts[epoch]
    step = (day.stop - day.start) / _DAY_BINS
    # Slivers between the epochs would have a rate from a few seconds.
    parts["other"] = Intervals(rest.to_array()[rest.durations > step / 2])

    def minutes(times: Any) -> Any:
        return (times - day.start) / 60

    top = 1.0
    for epoch, time in parts.items():
        if time:
            edges, rates = event_rates(group.assembly.event_starts, time, step)
            color = EPOCH_COLORS.get(epoch, CHANCE)
            x, y = np.repeat(minutes(edges), 2), np.pad(np.repeat(np.nan_to_num(rates), 2), 1)
            axes.fill(x, y, color=color, lw=0, label=epoch)
            top = max(top, y.max())
    ticks = [t for t in axes.yaxis.get_major_locator().tick_values(0, top) if 0 <= t <= top]
    ticks = ticks[:: -(-len(ticks) // 4)]
    labels = [f"{tick:g}" for tick in ticks]
    axes.spines["left"].set_bounds(0, top)

    scored = recording.sleep_stages
    stages = {name: scored[key] for key, name in _STAGES.items() if scored.get(key)}
    if running := recording.movement.get("running"):
        stages["runs"] = running
    row = top * 0.14
    for epoch in group.analysed:
        bars = [(minutes(a), minutes(b), -0.45 * row, -0.15 * row) for a, b in parts[epoch]]
        _boxes(axes, bars, color=EPOCH_COLORS[epoch])
    for index, (name, bouts) in enumerate(stages.items(), 1):
        level = -row * (index + 0.2)
        bars = [(minutes(a), minutes(b), level - 0.35 * row, level + 0.35 * row) for a, b in bouts]
        _boxes(axes, bars, color=INK if name == "NREM" else CHANCE, rasterized=len(bars) > 300)
        ticks, labels = [*ticks, level], [*labels, name]
    fix_ticks(axes.yaxis, ticks, labels)
    axes.locator_params(axis="x", steps=[1, 2, 3, 5, 6, 10])
    axes.set(xlim=(0, minutes(day.stop)), ylim=(-row * (len(stages) + 0.9), top))
    axes.set(xlabel="Time from the start (min)", ylabel="Events per minute")


def track_of(recording: Recording, group: Group) -> TimeCourse | None:
    """The tracked places in the task: x and y, or else time and the place along the track."""
    for course, n_columns in ((recording.position, 2), (recording.linear_position, 1)):
        if course is None or not len(course):
            continue
        values = course.values.reshape(len(course), -1)[:, :n_columns]
        kept = group.analysed["task"].contains(course.times) & np.isfinite(values).all(axis=1)
        if np.count_nonzero(kept) > 1:
            return TimeCourse(course.times[kept], values[kept])
    return None


def event_places(track: TimeCourse, events: FloatArray) -> TimeCourse:
    """Where the animal was at those events that have a sample of its position nearby."""
    after = np.clip(np.searchsorted(track.times, events), 1, len(track) - 1)
    nearest = after - (events - track.times[after - 1] < track.times[after] - events)
    tracked = np.abs(track.times[nearest] - events) <= _LONGEST_UNTRACKED
    return TimeCourse(events[tracked], track.values[nearest[tracked]])


def draw_places(track: TimeCourse, group: Group, axes: Axes) -> None:
    starts = group.assembly.event_starts
    events = event_places(track, starts[group.analysed["task"].contains(starts)])
    flat = track.values.shape[1] == 2

    def points(course: TimeCourse) -> FloatArray:
        elapsed = (course.times - track.times[0]) / 60
        both = course.values if flat else np.column_stack([course.values, elapsed])
        return both[:: len(both) // _MOST_PLACES + 1].T

    axes.plot(*points(track), ".", ms=1.5, mew=0, color="#CCCCCC", rasterized=True)
    style: dict[str, Any] = {"ms": 4.5, "mew": 0, "alpha": 0.6, "rasterized": len(events) > 500}
    axes.plot(*points(events), ".", color=EPOCH_COLORS["task"], label="events", **style)
    if not len(events):
        draw_note(axes, "No event while tracked")
    if flat:
        axes.set_aspect("equal", adjustable="datalim")
    axes.set_xlabel("x position" if flat else "Place along the track")
    axes.set_ylabel("y position" if flat else "Time (min)")
