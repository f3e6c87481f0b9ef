"""The recording itself: spikes, epochs, sleep stages, ripples and behaviour."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from cofire.analysis.section import Panel, panels
from cofire.report.style import CHANCE, EPOCH_COLORS, draw_tracks, label_units, legend_above
from cofire.spikes.intervals import Intervals
from cofire.spikes.observation import observe
from cofire.spikes.recording import Recording
from cofire.spikes.timecourse import TimeCourse

_RASTER_COLUMNS = 1000
_MOST_POSITIONS = 20_000


@panels.register
def _recording_panels(recording: Recording) -> list[Panel]:
    if not len(recording.spikes.times) or not _span(recording):
        return []
    shown = [
        Panel(
            "raster",
            "Spikes",
            "Each row is a unit, darker where it fires above its own mean rate; a row that fades "
            "or appears may be a unit that was lost or gained.",
            partial(_draw_raster, recording),
            wide=True,
        )
    ]
    if _tracks(recording):
        reading = "Each row marks when an annotation holds; time without a sleep stage is unscored."
        draw = partial(_draw_timeline, recording)
        shown.append(Panel("timeline", "Epochs and annotations", reading, draw, wide=True))
    reading = "A unit whose rate differs much between epochs may change its correlations too."
    shown.append(Panel("rates", "Firing rates", reading, partial(_draw_rates, recording)))
    position = recording.position
    if position is not None and position.values.ndim == 2 and position.values.shape[1] >= 2:
        reading = "The tracked positions; stray points may be tracking errors."
        shown.append(Panel("position", "Position", reading, partial(_draw_position, position)))
    return shown


def _span(recording: Recording) -> Intervals:
    edges = [edge for epoch in recording.epochs.values() for edge in (epoch.start, epoch.stop)]
    times = recording.spikes.times
    if recording.unrecorded:  # a stray spike would squeeze the rest into one column
        times = recording.spikes.support.to_array()
    edges += [times.min(), times.max()]
    return Intervals((np.nanmin(edges), np.nanmax(edges)))


def _draw_raster(recording: Recording, axes: Axes) -> None:
    span, spikes = _span(recording), recording.spikes
    edges = np.linspace(span.start, span.stop, _RASTER_COLUMNS + 1)
    trains = np.split(spikes.times, spikes.offsets[1:-1])
    counts = np.array([np.histogram(train, edges)[0] for train in trains])
    relative = counts / np.maximum(counts.mean(axis=1, keepdims=True), 1e-12)
    extent = (span.start, span.stop, -0.5, len(spikes) - 0.5)
    axes.imshow(
        relative, "Greys", aspect="auto", origin="lower", extent=extent, vmin=0, vmax=4,
        interpolation="nearest",
    )  # fmt: skip
    for name, epoch in recording.epochs.items():
        axes.broken_barh(
            list(zip(epoch.starts, epoch.durations, strict=True)),
            (1.01, 0.04),
            transform=axes.get_xaxis_transform(),
            clip_on=False,
            color=EPOCH_COLORS[name],
            label=name,
        )
    if recording.epochs:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1.04), ncols=3, frameon=False)
    label_units(axes, spikes.unit_ids, "y", most=10)
    axes.set(xlabel="Time (s)", xlim=extent[:2], ylim=extent[2:])


def _tracks(recording: Recording) -> dict[str, Intervals]:
    """The annotations that the recording has, by the label of their row."""
    stages = {
        name if name == "wake" else name.upper(): bouts
        for name, bouts in recording.sleep_stages.items()
    }
    tracks = {**recording.epochs, **recording.windows, **stages, **recording.movement}
    if ripples := recording.ripples:
        tracks["ripples"] = Intervals(np.column_stack([ripples.peaks, ripples.peaks + 0.05]))
    tracks["trials"] = recording.trial_intervals
    tracks["unrecorded"] = recording.unrecorded & _span(recording)
    return {name: intervals for name, intervals in tracks.items() if intervals}


def _draw_timeline(recording: Recording, axes: Axes) -> None:
    span = _span(recording)
    draw_tracks(axes, _tracks(recording))
    axes.set_xlim(span.start, span.stop)


def _draw_rates(recording: Recording, axes: Axes) -> None:
    seen = observe(
        recording.spikes, recording.observed, recording.epochs or {"all": _span(recording)}
    )
    size = 4 if len(seen.spikes) < 100 else 2
    for (name, period), marker in zip(seen.periods.items(), "os^", strict=False):
        if period:
            rates = seen.spikes.restrict(period).counts / period.duration
            axes.plot(rates, marker, ms=size, color=EPOCH_COLORS[name], label=name, clip_on=False)
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(ylabel="Rate (Hz)", ylim=(0, max(1.0, 1.5 * axes.dataLim.y1)))
    label_units(axes, seen.spikes.unit_ids, most=11)
    if axes.lines:
        legend_above(axes)


def _draw_position(position: TimeCourse, axes: Axes) -> None:
    x, y = position.values[:: len(position) // _MOST_POSITIONS + 1, :2].T
    axes.plot(x, y, ".", ms=1, color=CHANCE, rasterized=True)
    axes.set(xlabel="x (the file's units)", ylabel="y (the file's units)")
    axes.set_aspect("equal", adjustable="datalim")
