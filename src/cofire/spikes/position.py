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
_NEARLY_ALL = 0.9
_SLOWEST_CAMERA, _FASTEST_CAMERA = 1.0, 250.0  # Hz; beyond these the times may be no seconds
_BRIEFEST_FAST = 1 / 40  # of the spikes' span, which a faster camera covers unless in minutes
_LONGEST_LEAD = 60.0  # seconds by which a clock at zero may precede the first spike
_UNIX_TIME = 6e8  # seconds; any date since 1989
_FACTORS = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9, "minutes": 1 / 60}
_FROM_ZERO = "They seem to count from 0, and the spikes do not. Add the time at which they began"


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
    if not (np.isfinite(times).all() and (times[1:] >= times[:-1]).all()):
        order = np.argsort(times, kind="stable")
        order = order[np.isfinite(times[order])]
        times, values = times[order], values[order]
    return TimeCourse(times, values[:, 0] if values.shape[1:] == (1,) else values)


def require_same_clock(times: FloatArray, spikes: Intervals, what: str, remedy: str = "") -> None:
    """Refuse sorted frame times that cannot be the spikes' seconds, and say what they look like."""
    step = np.median(np.diff(times[:10_000])) if len(times) > 1 else 0.0
    inside, span = _share_inside(times, spikes), spikes.stop - spikes.start
    if step >= 1 / _SLOWEST_CAMERA:
        fits = inside >= _NEARLY_ALL
    else:  # frames that cover the recording are on its clock however long the camera ran on
        fits = inside >= _LEAST_ON_CLOCK or times[0] <= spikes.start + span / 2 <= times[-1]
    if 0 < step < 1 / _FASTEST_CAMERA and np.ptp(times) < _BRIEFEST_FAST * span:
        fits = False
    # Frames that begin early and end early by as much overlap the spikes only by accident.
    lead = spikes.start - times[0]
    is_zeroed = abs(times[0]) < _LONGEST_LEAD < lead and spikes.stop - times[-1] > lead / 2
    if fits and not is_zeroed:
        return
    if step == 1 and float(times[0]).is_integer():
        cause = "They look like frame numbers. Divide them by the frame rate"
    else:
        is_camera = 1 / _FASTEST_CAMERA < step < 1 / _SLOWEST_CAMERA
        cause = _FROM_ZERO if is_zeroed and is_camera else _cause(times, spikes, not is_camera)
    raise _misfit(times, spikes, what, cause, remedy)


def require_trials_fit(starts: FloatArray, spikes: Intervals, what: str, remedy: str = "") -> None:
    """The same for the sorted starts of trials, which have no usual rate."""
    early = np.mean(starts < spikes.start - _LONGEST_LEAD)
    if early > _LEAST_ON_CLOCK and _share_inside(starts + spikes.start, spikes) == 1:
        unit = _unit_that_fits(starts, spikes)
        raise _misfit(starts, spikes, what, _cause(starts, spikes) if unit else _FROM_ZERO, remedy)
    if _share_inside(starts, spikes) < (
        0.5 if _unit_that_fits(starts, spikes) else _LEAST_ON_CLOCK
    ):
        raise _misfit(starts, spikes, what, _cause(starts, spikes), remedy)


def _share_inside(times: FloatArray, spikes: Intervals) -> float:
    inside = np.searchsorted(times, spikes.stop, "right") - np.searchsorted(times, spikes.start)
    return float(inside / len(times))


def _unit_that_fits(times: FloatArray, spikes: Intervals) -> str | None:
    """The unit in which the times would last about as long as the spikes."""
    share = (times[-1] - times[0]) / (spikes.stop - spikes.start)
    return next((name for name, factor in _FACTORS.items() if 0.05 < share / factor < 2), None)


def _cause(times: FloatArray, spikes: Intervals, may_be_scaled: bool = True) -> str:
    unit = _unit_that_fits(times, spikes) if may_be_scaled else None
    if times[0] / _FACTORS.get(unit or "", 1) > _UNIX_TIME > spikes.stop:
        scaled = f" in {unit}" if unit else ""
        return f"They look like Unix time{scaled}. Subtract the time at which the recording began"
    if unit:
        return f"They look like {unit}. Convert them to seconds"
    return "They are on another clock, or of another recording. Give them in the spikes' time"


def _misfit(times: FloatArray, spikes: Intervals, what: str, cause: str, remedy: str) -> InputError:
    return InputError(
        f"The times of {what} ({clock_span(times[0], times[-1])}) do not fit those of the spikes "
        f"({clock_span(spikes.start, spikes.stop)}). {cause}.{remedy}"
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
