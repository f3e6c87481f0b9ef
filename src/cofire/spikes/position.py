"""Position and trials as users hold them in Python, and whether they are on the spikes' clock."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import TypeAliasType

from cofire.runtime.arrays import FloatArray
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from cofire.spikes.timebase import clock_span, to_seconds
from cofire.spikes.timecourse import TimeCourse

if TYPE_CHECKING:
    import pandas as pd

# ``(times, xy)``, a `TimeCourse`, a pynapple ``TsdFrame`` or a Neo signal.
PositionLike = TypeAliasType("PositionLike", Any)

# A camera may run a while before and after the recording, but not for many times its length.
_LEAST_ON_CLOCK = 0.2  # of the samples, within the spikes' span
_SLOWEST_CAMERA, _FASTEST_CAMERA = 1.0, 2000.0  # Hz; beyond these the times are no seconds
_FACTORS = {"milliseconds": 1e3, "microseconds": 1e6, "minutes": 1 / 60}


def as_position(given: PositionLike, spikes: Intervals | None = None) -> TimeCourse:
    """One or two coordinates by time, with NaN for lost frames. `spikes` is their support."""
    course = given if isinstance(given, TimeCourse) else _course(given)
    if spikes and len(course):
        require_same_clock(course.times, spikes, "position")
    return course


def _course(given: Any) -> TimeCourse:
    if hasattr(given, "t") and hasattr(given, "d"):
        given = given.t, given.d
    elif hasattr(given, "magnitude") and hasattr(given, "times"):
        given = given.times, given.magnitude
    try:
        times, values = given
        times, values = to_seconds(times, "position"), np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            "position cannot be read. Give (times, xy) with a row of xy for each time, a pynapple "
            "TsdFrame or a Neo signal."
        ) from None
    if times.ndim != 1 or values.shape not in [(len(times), *width) for width in ((), (1,), (2,))]:
        raise InputError(
            f"position has times of shape {times.shape} and places of shape {values.shape}. Give "
            "a row for each time, with x and y or with the place along the track."
        )
    if not (np.diff(times) >= 0).all():  # false for NaN too
        order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnan(times))]
        times, values = times[order], values[order]
    return TimeCourse(times, values[:, 0] if values.shape[1:] == (1,) else values)


def require_same_clock(times: FloatArray, spikes: Intervals, what: str) -> None:
    """Refuse sorted frame times that cannot be the spikes' seconds, and say what they look like."""
    inside = np.count_nonzero((times >= spikes.start) & (times <= spikes.stop)) / len(times)
    length, step = times[-1] - times[0], np.median(np.diff(times[:10_000])) if len(times) > 1 else 0
    span = spikes.stop - spikes.start
    # Frames that cover the whole recording are on its clock however long the camera ran on.
    covers = times[0] <= spikes.start + span / 2 <= times[-1] and step < 1 / _SLOWEST_CAMERA
    if (inside >= _LEAST_ON_CLOCK or covers) and not 0 < step < 1 / _FASTEST_CAMERA:
        return
    units = [name for name, factor in _FACTORS.items() if 0.2 < length / factor / span < 2]
    if step == 1 and float(times[0]).is_integer():
        cause = "They look like frame numbers. Divide them by the frame rate"
    elif units and not 1 / _FASTEST_CAMERA < step < 1 / _SLOWEST_CAMERA:
        cause = f"They look like {units[0]}. Convert them to seconds"
    else:
        cause = "They are on another clock, or of another recording. Give them in the spikes' time"
    raise InputError(
        f"The times of {what} ({clock_span(times[0], times[-1])}) do not fit those of the spikes "
        f"({clock_span(spikes.start, spikes.stop)}). {cause}."
    )


def as_trials(given: Any) -> "pd.DataFrame":
    """A table with ``start_time``, ``stop_time`` and any other columns."""
    import pandas as pd

    if hasattr(given, "time_support") or hasattr(given, "as_dataframe"):  # an IntervalSet
        given = given.as_dataframe().rename(columns={"start": "start_time", "end": "stop_time"})
    if isinstance(given, Mapping):
        given = pd.DataFrame(given)
    if hasattr(given, "iloc"):
        if not {"start_time", "stop_time"} <= set(given.columns):
            raise InputError("trials needs the columns start_time and stop_time, in seconds.")
        return given.reset_index(drop=True)
    rows = as_rows(given, "trials")
    return pd.DataFrame({"start_time": rows[:, 0], "stop_time": rows[:, 1]})


def as_rows(events: Any, name: str, moments: bool = False) -> FloatArray:
    """Rows of start and stop. With `moments`, a flat list gives events without a duration."""
    if isinstance(events, Intervals) or any(hasattr(events, a) for a in ("durations", "end")):
        return Intervals(events).to_array()
    rows = to_seconds(getattr(events, "t", events), name)
    if rows.ndim == 1 and moments:
        rows = np.column_stack([rows, rows])
    if rows.ndim != 2 or rows.shape[1] != 2 or not (rows[:, 1] >= rows[:, 0]).all():
        raise InputError(f"{name} must be rows of a start and a later stop, in seconds.")
    return rows
