"""Which time of two sleeps is compared. Both are always narrowed in the same way, or neither."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.movement import Motion

# Position that covers less of a rest cannot say what the animal mostly did in it.
_LEAST_TRACKED = 0.5


class Basis(StrEnum):
    """What stands for sleep."""

    NREM = "nrem"
    STILL = "still"
    WHOLE = "whole"


@dataclass(frozen=True)
class SleepTime:
    """`too_little_nrem` has the seconds of NREM of each sleep that has too few.

    `moving` has the seconds of each that were left out for movement, or for lost tracking.
    """

    periods: dict[str, Intervals]
    basis: Basis
    too_little_nrem: dict[str, float]
    has_nrem: bool
    moving: dict[str, float] = field(default_factory=dict)


def sleep_time(
    sleeps: Mapping[str, Intervals],
    nrem: IntervalsLike | None,
    least: float,
    usable: Callable[[Intervals], Intervals] = lambda time: time,
    motion: Motion | None = None,
) -> SleepTime:
    """NREM if each sleep has `least` seconds of it that are `usable`; else still time; else all.

    Still time is used however little there is, since the rest is known to be movement.
    """
    scored = Intervals(() if nrem is None else nrem)
    bouts = {name: time & scored for name, time in sleeps.items()}
    short = {
        name: time.duration
        for name, time in bouts.items()
        if not time or usable(time).duration < least
    }
    basis, whole = (Basis.WHOLE, dict(sleeps)) if short else (Basis.NREM, bouts)
    kept = whole
    if motion and not short:
        # A scorer outranks a tracker that flickers, so only running overrules the stage.
        calm = {name: time - motion.running for name, time in bouts.items()}
        kept = calm if all(usable(time).duration >= least for time in calm.values()) else bouts
    elif motion and all(_is_tracked(time, motion) for time in sleeps.values()):
        basis, kept = Basis.STILL, {name: time & motion.still for name, time in sleeps.items()}
    moving = {
        name: whole[name].duration - kept[name].duration for name in kept if kept is not whole
    }
    return SleepTime(kept, basis, short, any(bouts.values()), moving)


def _is_tracked(time: Intervals, motion: Motion) -> bool:
    return (time & motion.tracked).duration >= _LEAST_TRACKED * time.duration
