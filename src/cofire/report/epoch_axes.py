"""Several epochs side by side on one time axis, with the gaps between their bouts cut out."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cofire.report.style import EPOCH_COLORS, legend_above
from cofire.report.ticks import fix_ticks
from cofire.runtime.arrays import FloatArray
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse

_SPACE = 0.03  # between epochs, as a share of all time
_MOST_POINTS = 2000


def lay_out(axes: Axes, lengths: Mapping[str, float]) -> dict[str, float]:
    """Tick each epoch from its own zero, and give where each begins."""
    total = sum(lengths.values())
    step = np.diff(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(0, total))[0]
    offsets, ticks, labels, end = {}, [], [], -_SPACE * total
    for name, length in lengths.items():
        offsets[name] = start = end + _SPACE * total
        marks = np.arange(0, max(length - step / 4, step / 2), step)
        ticks += (start + marks).tolist()
        labels += [f"{tick:g}" for tick in marks]
        end = start + length
    fix_ticks(axes.xaxis, ticks, labels)
    axes.set(xlim=(0, end), xlabel="Analysed time in each epoch (s)")
    return offsets


def without_gaps(times: FloatArray, intervals: Intervals) -> FloatArray:
    """The covered time that has passed at each of `times`."""
    index = intervals.index(times)
    return times + (np.cumsum(intervals.durations) - intervals.stops)[index]


def draw_courses(
    axes: Axes, courses: Mapping[str, TimeCourse], label: str, column: int | None = None
) -> None:
    """Regular time courses by epoch. Long ones are drawn by their extremes, so no peak is lost."""
    steps = {name: course.sampling_period or 1.0 for name, course in courses.items()}
    offsets = lay_out(axes, {name: len(course) * steps[name] for name, course in courses.items()})
    for name, course in courses.items():
        values = course.values if column is None else course.values[:, column]
        firsts = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
        extremes = [extreme.reduceat(values, firsts) for extreme in (np.minimum, np.maximum)]
        x = offsets[name] + (np.repeat(firsts, 2) + 0.5) * steps[name]
        y = np.column_stack(extremes).ravel()
        axes.plot(x, y, color=EPOCH_COLORS[name], lw=0.6, label=name, rasterized=True)
    axes.set_ylabel(label)
    legend_above(axes)
