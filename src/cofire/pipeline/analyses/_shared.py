"""What several analyses take from the recording, or do with a result, in the same way."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cofire.analysis.context import Context
from cofire.results.display import p_text
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.container import Spikes, format_ids
from cofire.spikes.intervals import Intervals

Tested = TypeVar("Tested", bound=Any)

ALPHA = 0.05  # words a finding; each test has its own
_MOST_NAMED = 6
# The keyword of the measure, and the columns of `unit_info` that may hold it.
_LABELS = {
    "tetrodes": ("tetrode", "electrode_group"),
    "regions": ("region",),
    "cell_types": ("cell_type",),
}


def with_test(result: Tested, test: Any) -> Tested:
    """The result with its test and p-value, if the test ran."""
    return replace(result, p_value=test.p_value, test=test) if test else result


def as_arguments(periods: dict[str, Intervals]) -> dict[str, Any]:
    """The epochs as a measure takes them."""
    return {"intervals": periods["all"]} if "all" in periods else periods


def stage_arguments(context: Context) -> dict[str, Any]:
    return {name: context.recording.sleep_stages.get(name) for name in ("nrem", "rem")}


def group_epochs(context: Context) -> tuple[Spikes, dict[str, Intervals]]:
    """The data for following a group. Finding one takes three epochs; a named one needs any."""
    named = context.options["group"]
    spikes, periods = context.epochs(compare=not len(named))
    dropped = np.setdiff1d(context.recording.spikes.unit_ids, spikes.unit_ids)
    if len(lost := np.intersect1d(dropped, named)):
        raise InsufficientDataError(
            f"its group holds unit {format_ids(lost)}, which was observed too briefly. "
            f"Set {context.analysis.name}.group to other ids."
        )
    return spikes, periods


def ripple_peaks(context: Context) -> FloatArray:
    """The peak times that are known."""
    ripples = context.recording.ripples
    peaks = ripples.peaks if ripples else np.empty(0)
    known = np.isfinite(peaks)
    if not known.all():
        context.warnings.append(
            f"Left out {np.count_nonzero(~known)} of {len(peaks)} ripples, which have no peak time."
        )
    return peaks[known]


def tested(p_value: float, passed: str, failed: str) -> str:
    return f"{passed if p_value <= ALPHA else failed} ({p_text(p_value)})"


def cells(unit_ids: IntArray) -> str:
    few = len(unit_ids) <= _MOST_NAMED
    return f"cells {format_ids(unit_ids)}" if few else f"a group's {len(unit_ids)} cells"


def unit_labels(context: Context, spikes: Spikes) -> dict[str, list[Any]]:
    info, labels = context.recording.unit_info, {}
    for keyword, columns in _LABELS.items():
        if info is not None and (present := [name for name in columns if name in info]):
            labels[keyword] = info[present[0]].reindex(spikes.unit_ids).tolist()
    # Some files have one electrode group for each region, which says nothing of tetrodes.
    pairs = set(zip(labels.get("tetrodes", ()), labels.get("regions", ()), strict=False))
    if pairs and len(pairs) == len(set(labels["regions"])):
        del labels["tetrodes"]
    return labels


def sleep_arguments(context: Context) -> dict[str, Any]:
    """What our own tests need to tell sleep from movement."""
    recording = context.recording
    return {
        "nrem": recording.sleep_stages.get("nrem"),
        "ripples": ripple_peaks(context),
        "position": recording.position or recording.linear_position,
        "keep_movement": context.keep_movement,
    }
