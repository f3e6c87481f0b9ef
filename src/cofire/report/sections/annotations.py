"""Scored sleep and detected ripples, drawn so that a person can check them."""

import textwrap
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cofire.analysis.section import Panel, panels
from cofire.annotate.band_power import WINDOW
from cofire.annotate.ripples import RippleDetection
from cofire.annotate.sleep import SleepScoring
from cofire.report.style import CHANCE, HIGHLIGHT, INK, draw_tracks, legend_above, log_ticks
from cofire.results.base import Result
from cofire.runtime.arrays import FloatArray
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse

_STAGE_COLORS = {"wake": "#E69F00", "rem": "#009E73", "nrem": "#0072B2"}
_FEATURES = {
    "slow_waves": "Slow waves",
    "theta": "Theta / delta",
    "emg": "EMG",
    "accelerometer": "Acceleration",
    "correlation": "Shared muscle",
    "muscle": "Fastest waves",
    "speed": "Speed",
}


def check_panels(
    checks: Mapping[str, Result], movement: Mapping[str, Intervals] | None = None
) -> list[Panel]:
    """The figures by which to check the results, named after the annotation that each gave."""
    return [
        replace(panel, name=f"{kind}_{panel.name}")
        for kind, result in checks.items()
        for panel in (
            _sleep_panels(result, movement) if isinstance(result, SleepScoring) else panels(result)
        )
        if panel.name in ("check", "average", "examples", "band")
    ]


@panels.register
def _sleep_panels(
    result: SleepScoring, movement: Mapping[str, Intervals] | None = None
) -> list[Panel]:
    reading = "Each row marks the bouts of a stage."
    shown = [
        Panel("stages", "Sleep stages", reading, partial(draw_tracks, tracks=result.stages), True)
    ]
    if result.features is None:
        return shown
    reading = (
        "NREM should have slow waves over the pink line, which parts sleep from wake, and tone or "
        "speed under theirs; REM a band of theta near 7 Hz with the lowest tone. A bout's height "
        "is its confidence, and blank time is unscored. Grey marks slow waves that were set aside. "
        "At the right is how often each value occurs."
    )
    if result.examples:
        reading += " A black line marks what a person scored."
    draw, height = (
        partial(_draw_scoring, result, movement or {}),
        1 + 0.3 * (len(result.features) + bool(movement)),
    )
    return [Panel("check", "Sleep stages and their evidence", reading, draw, True, height), *shown]


def _draw_scoring(result: SleepScoring, movement: Mapping[str, Intervals], axes: Axes) -> None:
    _hide(axes)
    first_feature = 2 + bool(movement)
    n_rows, recorded = first_feature + len(result.features), result.intervals["recorded"]
    height = 0.93 / n_rows

    def cell(row: int, left: float, width: float) -> Axes:
        part = axes.inset_axes((left, 1 - (row + 0.88) * height, width, 0.88 * height))
        part.tick_params(labelsize="small", labelbottom=False)
        return part

    rows = [cell(row, 0.07, 0.83) for row in range(n_rows)]
    _draw_spectrogram(rows[0], result.spectrogram)
    _draw_hypnogram(rows[1], result)
    if movement:
        draw_tracks(rows[2], {state.capitalize(): bouts for state, bouts in movement.items()})
        rows[2].set_xlabel("")
    for row, name in enumerate(result.features, first_feature):
        _draw_feature(rows[row], cell(row, 0.91, 0.09), result, name)
    for part in rows:
        part.set_xlim(recorded.start, recorded.stop)
        part.yaxis.label.set_fontsize("small")
        part.yaxis.set_label_coords(-0.07, 0.5)
    rows[-1].tick_params(labelbottom=True)
    rows[-1].set_xlabel("Time (s)")


def _draw_spectrogram(axes: Axes, spectra: TimeCourse) -> None:
    step = spectra.sampling_period or WINDOW
    columns = np.round((spectra.times - spectra.times[0]) / step).astype(int)
    image = np.full((spectra.values.shape[1] - 1, columns[-1] + 1), np.nan)
    image[:, columns] = spectra.values.T[1:]
    low, high = np.nanpercentile(image, [5, 99.5])
    times = spectra.times[0] - step / 2, spectra.times[-1] + step / 2
    extent = (*times, 0.5 / WINDOW, (len(image) + 0.5) / WINDOW)
    axes.imshow(image, "magma", aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high)
    axes.set(ylabel="Spectrum (Hz)", yticks=[4, 8, 12, 16, 20])


def _draw_hypnogram(axes: Axes, result: SleepScoring) -> None:
    for row, (stage, color) in enumerate(reversed(_STAGE_COLORS.items())):
        in_stage = result.stage == stage
        times = np.repeat(np.column_stack([result.start_time, result.stop_time])[in_stage], 2)
        for heights, alpha in ((np.ones(in_stage.sum()), 0.25), (result.confidence[in_stage], 1.0)):
            tops = row + 0.9 * np.outer(heights, [0, 1, 1, 0]).ravel()
            axes.fill_between(times, row, tops, color=color, alpha=alpha, lw=0)
        for bout in (result.examples or {}).get(stage, ()):
            axes.plot(bout, [row + 0.45] * 2, color=INK, lw=2, solid_capstyle="butt")
    axes.set_yticks([0.45, 1.45, 2.45], labels=["NREM", "REM", "Wake"])
    axes.set_ylim(0, 3)


def _draw_feature(axes: Axes, side: Axes, result: SleepScoring, name: str) -> None:
    course, threshold = result.features[name], result.thresholds[name].values
    values, logarithmic = course.values, name != "speed"
    if logarithmic and name != "theta":  # their units say nothing
        values, threshold = values / np.nanmedian(values), threshold / np.nanmedian(values)
    gaps = np.flatnonzero(np.diff(course.times) > 1.5 * WINDOW) + 1
    for line, color, width in ((values, INK, 0.6), (threshold, HIGHLIGHT, 1.2)):
        broken = (np.insert(part, gaps, np.nan) for part in (course.times, line))
        axes.plot(*broken, color=color, lw=width, rasterized=len(line) > 2000)
    if name == "slow_waves":
        spans = list(zip(result.artefacts.starts, result.artefacts.durations, strict=True))
        place = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, 1), transform=place, color=CHANCE, alpha=0.4, lw=0)
    axes.set(ylabel=_FEATURES[name], yscale="log" if logarithmic else "linear")
    if logarithmic:
        log_ticks(axes.yaxis)
    scale = np.log10 if logarithmic else np.asarray
    limits = tuple(scale(axes.get_ylim()))
    counts, edges = np.histogram(scale(values[np.isfinite(values)]), 40, limits)
    side.stairs(counts, edges, orientation="horizontal", fill=True, color=CHANCE)
    if np.isfinite(threshold).any():
        side.axhline(float(scale(np.nanmedian(threshold))), color=HIGHLIGHT, lw=1.2)
    side.set_ylim(*limits)
    _hide(side)


@panels.register
def _ripple_panels(result: RippleDetection) -> list[Panel]:
    def draw(axes: Axes) -> None:
        axes.plot(result.peak_time, result.peak_z, ".", ms=3, color=INK, rasterized=True)
        axes.set(xlabel="Time (s)", ylabel="Peak of the envelope (SD)")

    shown = [Panel("ripples", "Detected ripples", "Each point is a ripple.", draw, wide=True)]
    if result.mean_raw is not None:
        reading = (
            "The mean of up to 200 ripples, aligned on their central trough. It should show "
            "several cycles, often on a slower sharp wave; a single spike is no ripple. "
            f"The band is {result.band_words()}."
        )
        shown.append(Panel("average", "The average ripple", reading, partial(_draw_mean, result)))
    if result.event_power is not None:
        reading = (
            "The mean spectrum of brief events, over that of the background. Its peak should lie "
            f"in the shaded band, which is {result.band_words()}."
        )
        shown.append(Panel("band", "The ripple band", reading, partial(_draw_band, result)))
    if result.example_kind is not None:
        reading = (
            "The raw signal above the ripple band, each at its own scale, over 0.3 s. Accepted "
            "ripples run from the strongest to the three weakest. In pink are the strongest "
            "candidates that a rule rejected. If the weakest look like noise, raise the threshold."
        )
        examples = partial(_draw_examples, result)
        shown.append(Panel("examples", "Ripples, accepted and not", reading, examples, True, 1.5))
    return shown


def _draw_mean(result: RippleDetection, axes: Axes) -> None:
    band = "{:g}-{:g} Hz".format(*result.parameters["band"])
    axes.plot(1000 * result.lag, result.mean_raw, color=INK, lw=1, label="Raw")
    axes.plot(1000 * result.lag, result.mean_filtered, color=HIGHLIGHT, lw=0.8, label=band)
    axes.set(xlabel="Time from the trough (ms)", ylabel="LFP (as stored)", xlim=(-100, 100))
    axes.yaxis.set_major_locator(MaxNLocator(5))
    legend_above(axes, 2)


def _draw_band(result: RippleDetection, axes: Axes) -> None:
    axes.axvspan(*result.parameters["band"], color=HIGHLIGHT, alpha=0.2, lw=0)
    axes.plot(
        result.frequency[2:], result.event_power[2:], color=INK, lw=1
    )  # the first hold trends
    axes.set(xlabel="Frequency (Hz)", ylabel="Power of events / background", ylim=(0, None))
    axes.text(
        1,
        1,
        textwrap.fill(result.band_words(), 28),
        transform=axes.transAxes,
        ha="right",
        va="top",
        size="x-small",
    )


def _draw_examples(result: RippleDetection, axes: Axes) -> None:
    _hide(axes)
    width = 1.15 * np.ptp(result.lag)
    for index, kind in enumerate(result.example_kind):
        start, peak, stop = result.example_bounds[index]
        x, y = index % 4 * width, -(index // 4) * 3.0
        accepted = kind in ("accepted", "weakest")
        color = INK if accepted else HIGHLIGHT
        edges = x + np.clip([start - peak, stop - peak], result.lag[0], result.lag[-1])
        axes.fill_between(edges, y - 0.9, y + 1.3, color=CHANCE, alpha=0.2, lw=0)
        axes.plot(x + result.lag, y + 1.3 * _unit(result.example_raw[index]), color=color, lw=0.6)
        filtered = 0.8 * _unit(result.example_filtered[index])
        axes.plot(x + result.lag, y - 0.9 + filtered, color=color, lw=0.6)
        title = f"{kind if accepted else f'rejected, {kind}'}: {result.example_z[index]:.1f} SD"
        axes.text(x, y + 1.4, f"{title}, {peak:.1f} s", ha="center", size="x-small", color=INK)
    axes.set(xlim=(-0.5 * width, 3.5 * width), ylim=(-7.1, 1.8))


def _unit(values: FloatArray) -> FloatArray:
    """Scaled to lie between 0 and 1."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return np.asarray((values - low) / (high - low or 1))


def _hide(axes: Axes) -> None:
    axes.set(xticks=[], yticks=[], frame_on=False)
