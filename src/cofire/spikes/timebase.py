"""Times inside cofire are float64 seconds; this is where anything else becomes that."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from typing_extensions import TypeAliasType

from cofire.runtime.arrays import FloatArray
from cofire.runtime.errors import InputError


# Other libraries' classes are described by protocols, here and in `IntervalsLike` and `SpikesLike`:
# they need not be installed, and one untyped class in a union would let anything through.
class Quantity(Protocol):
    """A number or an array of the `quantities` package, such as ``10 * pq.ms``."""

    @property
    def dimensionality(self) -> Any: ...
    @property
    def magnitude(self) -> Any: ...


class Array(Protocol):
    """Anything that NumPy reads as an array."""

    def __array__(self) -> np.ndarray: ...


# A number of seconds, or a `quantities` time.
Time = TypeAliasType("Time", float | np.floating | np.integer | Quantity)
# Several of them.
Times = TypeAliasType("Times", Sequence[Time] | Array)

# Far below any sampling period, and far above the rounding of a time within days of zero.
_EDGE_TOLERANCE = 1e-9


def edge_tolerance(magnitude: float) -> float:
    """How far before an edge a time of this size may lie and still count as on it."""
    return max(_EDGE_TOLERANCE, 4 * float(np.spacing(abs(magnitude))))


def to_seconds(times: Any, name: str = "times") -> FloatArray:
    """An array of seconds from numbers, a `quantities` array or nested lists of either."""
    try:
        if hasattr(times, "dimensionality"):
            # Scale in float64: Neo often holds float32, which a rescale would round again.
            factor = float(times.units.rescale("s").magnitude)
            return np.asarray(times.magnitude, dtype=np.float64) * factor
        if isinstance(times, list | tuple) and any(not np.isscalar(item) for item in times):
            return np.array([to_seconds(item, name) for item in times], dtype=np.float64)
        return np.asarray(times, dtype=np.float64)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be read as time ({error}). Give seconds, or a quantity such as "
            "10 * pq.ms.",
            option=name,
        ) from None


def seconds(time: Time | None, name: str = "time") -> float:
    """One finite time in seconds."""
    value = to_seconds(time, name)
    if value.size != 1 or not np.isfinite(value).all():
        raise InputError(f"{name} is {time!r}. Give one finite time in seconds.", option=name)
    return float(value.item())


def positive_seconds(time: Time | None, name: str) -> float:
    """One duration in seconds, such as a bin size."""
    value = seconds(time, name)
    if value <= 0:
        raise InputError(f"{name} is {value:g} s. Give a duration above zero.", option=name)
    return value


def clock(time: float) -> str:
    """A moment in seconds for a message, to the microsecond even on a Unix clock."""
    return repr(round(float(time), 6) + 0.0).removesuffix(".0")


def clock_span(start: float, stop: float) -> str:
    return f"{clock(start)}-{clock(stop)} s"
