"""Signs that a file's spike times are not what NWB says they are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cofire.nwb.read.trains import Trains
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.errors import InputError
from cofire.spikes.container import Spikes, format_ids, units_text
from cofire.spikes.intervals import Intervals
from cofire.spikes.time_step import find_time_step
from cofire.spikes.timebase import clock_span

_DAY = 86_400.0
_LONGEST_RECORDING = 60 * _DAY
# Even slow neurons often fire twice within a second. In ms, the refractory period forbids it.
_LEAST_INTERVALS = 100
_SHORT_SHARE = 0.02
_SLOWEST_MEDIAN = 5.0
_SAMPLE_PER_UNIT = 2000
_LEAST_PER_PART = 3  # spikes; shuffled times fall at every second step
_COARSE = 1.5e-3  # seconds
# A unit may fire only in a part of the recording, but not this far outside the typical unit's time.
_FAR_LENGTHS = 10
_FAR_SECONDS = 3600.0


def on_one_clock(
    stored: Trains, ids: IntArray, rows: IntArray, notes: list[str]
) -> tuple[IntArray, tuple[float, float] | None]:
    """The rows to use and the span of their clock. Units that fire far from the rest are named.

    They are left out only where no recording could hold both, since one may last for days.
    """
    if stored.span is None or np.ptp(stored.span) < _FAR_SECONDS:
        return rows, stored.span
    impossible = np.ptp(stored.span) > _LONGEST_RECORDING
    marks = np.full((len(ids), 3), np.nan)  # each unit's first, middle and last spike
    for row in range(len(ids)) if impossible else rows:
        if len(times := (train := stored[row])[np.isfinite(train)]):
            marks[row] = times.min(), times[len(times) // 2], times.max()
    if not len(firing := rows[np.isfinite(marks[rows, 0])]):
        return rows, stored.span
    first, _, last = np.quantile(marks[firing], 0.5, axis=0, method="lower")
    reach = max(_FAR_LENGTHS * (last - first), _FAR_SECONDS)
    far = (marks[:, 1] < first - reach) | (marks[:, 1] > last + reach)
    if len(strays := rows[far[rows]]):
        who = "Unit {} is" if len(strays) == 1 else "Units {} are"
        problem = (
            f"{who.format(format_ids(ids[strays]))} {'' if impossible else 'perhaps '}on another "
            f"clock, with spikes in {clock_span(*_reach(marks[strays]))}, while the others fire "
            f"in {clock_span(first, last)}."
        )
        if impossible and 2 * len(strays) >= len(firing):
            raise InputError(f"{problem} Choose the units of one clock with --units.")
        remedy = "Such units are left out." if impossible else "Choose the units with --units."
        notes.append(f"{problem} {remedy}")
    return (rows[~far[rows]], _reach(marks[~far])) if impossible else (rows, stored.span)


def _reach(marks: FloatArray) -> tuple[float, float]:
    return float(np.nanmin(marks)), float(np.nanmax(marks))


def require_seconds(spikes: Spikes, table: str) -> None:
    """Refuse times that look like milliseconds or samples."""
    if not len(spikes.times):
        return
    span = float(np.ptp(spikes.times))
    gaps = np.concatenate([np.diff(train[:_SAMPLE_PER_UNIT]) for train in spikes])
    gaps = gaps[gaps > 0]
    whole = bool(len(gaps) >= _LEAST_INTERVALS and (gaps == np.round(gaps)).all())
    sluggish = (
        len(gaps) >= _LEAST_INTERVALS
        and np.median(gaps) > _SLOWEST_MEDIAN
        and np.mean(gaps < 1) < _SHORT_SHARE
    )
    if not (span > _LONGEST_RECORDING or sluggish or whole):
        return
    signs = [f"they span {span:.4g} s ({span / _DAY:.3g} days)"]
    if len(gaps):
        signs.append(f"a unit's spikes are typically {np.median(gaps):.4g} s apart")
    if whole:
        signs.append("all are whole numbers")
    raise InputError(
        f"the spike times in {table} look like {'samples or ' * whole}milliseconds, not the "
        f"seconds that NWB requires: {', '.join(signs)}. Correct the file, or divide the times "
        "and pass them to Recording.from_spiketrains."
    )


def with_time_step(spikes: Spikes, table: str, notes: list[str]) -> Spikes:
    """The spikes, knowing the grid on which their times lie, if it is coarse."""
    step = find_time_step(spikes)
    if step and step > _COARSE:
        notes.append(
            f"The spike times in {table} lie on a grid of {step * 1e3:.3g} ms, as when they are "
            "rounded or stored in single precision (float32). Analyses at finer bins are skipped."
        )
    return replace(spikes, time_step=step)


def oddities(
    spikes: Spikes, stored: Sequence[FloatArray], observed: Mapping[int, Intervals]
) -> list[str]:
    """What the user should know about the spikes, which were `stored` in this order."""
    notes = []
    if len(empty := spikes.unit_ids[spikes.counts == 0]):
        notes.append(f"{len(empty)} of {len(spikes)} units have no spikes: {units_text(empty)}.")
    if n_negative := int(np.count_nonzero(spikes.times < 0)):
        notes.append(f"{n_negative} spike times are negative; they are kept as they are.")
    restarting = spikes.unit_ids[[_restarts(train) for train in stored]]
    if 2 * len(restarting) > len(spikes) - len(empty):
        notes.append(
            f"The times of {len(restarting)} units start again from the beginning, as when "
            "recordings or sweeps are joined without an offset. Sorting laid those restarts over "
            "each other, which makes every result unreliable: give each part its own offset. "
            f"The units are {format_ids(restarting)}."
        )
    n_outside = 0
    for unit_id, train in zip(spikes.unit_ids.tolist(), spikes, strict=True):
        if seen := observed.get(unit_id):
            n_outside += int(np.count_nonzero(~np.isin(train[~seen.contains(train)], seen.stops)))
    if n_outside:
        notes.append(f"{n_outside} spikes lie outside their unit's obs_intervals and are not used.")
    return notes


def _restarts(train: FloatArray) -> bool:
    """Whether the times run forward but for falls that go back to near their start."""
    times = train[np.isfinite(train)]
    falls = np.flatnonzero(times[1:] < times[:-1])
    if not 0 < len(falls) <= len(times) / _LEAST_PER_PART:
        return False
    first = times.min()
    # A sparse part's first spike comes late, so the typical fall decides.
    return bool(np.median((times[falls + 1] - first) / (times[falls] - first)) < 0.25)
