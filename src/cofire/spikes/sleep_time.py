"""Which time of two sleeps is compared. Both are always narrowed in the same way, or neither."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cofire.spikes.intervals import Intervals, IntervalsLike


@dataclass(frozen=True)
class SleepTime:
    """`too_little_nrem` has the seconds of NREM of each sleep that forced the whole epochs."""

    periods: dict[str, Intervals]
    too_little_nrem: dict[str, float]
    has_nrem: bool


def sleep_time(
    sleeps: Mapping[str, Intervals],
    nrem: IntervalsLike | None,
    least: float,
    usable: Callable[[Intervals], Intervals] = lambda time: time,
) -> SleepTime:
    """The NREM bouts if each sleep has `least` seconds of them that are `usable`, or else all."""
    scored = Intervals(() if nrem is None else nrem)
    bouts = {name: time & scored for name, time in sleeps.items()}
    short = {
        name: time.duration
        for name, time in bouts.items()
        if not time or usable(time).duration < least
    }
    return SleepTime(dict(sleeps) if short else bouts, short, any(bouts.values()))
