"""What a run says before it ends: about how long it will take, and the verdict once it is known."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from cofire.analysis.registry import analyses
from cofire.results.base import Results
from cofire.runtime.parallel import thread_count
from cofire.spikes.recording import Recording

LONG = 30.0  # seconds

# Takes the runs of a day that have their verdict, how many more will, and whether the run is long.
VerdictListener = Callable[[Mapping[str, Results], int, bool], None]

_listener: ContextVar[VerdictListener | None] = ContextVar("verdict_listener", default=None)


@contextmanager
def hearing_verdicts(listener: VerdictListener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def verdict_listener() -> VerdictListener | None:
    return _listener.get()


def expected_seconds(recording: Recording, names: Iterable[str]) -> float:
    spikes = recording.spikes
    duration = sum(epoch.duration for epoch in recording.epochs.values()) or spikes.support.duration
    share = min(1.0, duration / spikes.support.duration) if spikes.support.duration else 0.0
    hours, kilopairs = duration / 3600, len(spikes) * (len(spikes) - 1) / 2e3
    sizes = (share * len(spikes.times) / 1e6, len(spikes) * hours, kilopairs, kilopairs * hours)
    costs = (analyses()[name].cost for name in names)
    seconds = sum(each * size for cost in costs for each, size in zip(cost, sizes, strict=True))
    # About half of the work is spread over the cores.
    return seconds * (1 + 1 / thread_count()) / 1.5


def roughly(seconds: float) -> str:
    """One significant digit, since the estimate has no more."""
    amount, unit = next(
        (seconds / length, unit)
        for length, unit, until in ((1, "s", 55), (60, "min", 3300), (3600, "h", float("inf")))
        if seconds < until
    )
    return f"{max(1.0, float(f'{amount:.1g}')):.0f} {unit}"
