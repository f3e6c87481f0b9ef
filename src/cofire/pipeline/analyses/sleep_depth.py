"""The depth of the later sleep against the earlier, for its own sake and for the tests'."""

from dataclasses import replace
from typing import Any

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column
from cofire.measures.depth.comparison import sleep_depth, time_to_compare
from cofire.measures.depth.results import DIFFERENCES, SleepDepth
from cofire.pipeline.analyses._shared import ripple_peaks
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.events import SLEEPS


def _require_sleeps(context: Context) -> None:
    if missing := [name for name in SLEEPS if name not in context.recording.epochs]:
        raise InsufficientDataError(
            f"it compares two sleeps, and the recording has no {' or '.join(missing)} epoch. "
            f"Name the time with {' and '.join(f'--{name}' for name in missing)}."
        )


def _data(context: Context) -> dict[str, Any]:
    _require_sleeps(context)
    spikes, sleeps = context.observed({name: context.recording.epochs[name] for name in SLEEPS})
    nrem = context.recording.sleep_stages.get("nrem")
    return {"spiketrains": spikes, **sleeps, "nrem": nrem, "ripples": ripple_peaks(context)}


def _check(context: Context) -> None:
    data, block = _data(context), context.options["block_duration"]
    time_to_compare(data["spiketrains"], data["pre"], data["post"], data["nrem"], block)


def depth_for_test(context: Context) -> SleepDepth | None:
    """This analysis's result or, where it was not asked for, the one that its defaults give."""
    if "sleep_depth" in context.results:
        return context.results["sleep_depth"]
    try:
        return sleep_depth(**_data(replace(context, warnings=[])))
    except InsufficientDataError:
        return None


def _finding(result: SleepDepth) -> str:
    return DIFFERENCES.get(result.outcome, "the sleeps do not clearly differ in depth")


ANALYSIS = Analysis(
    "sleep_depth",
    lambda context: context.call(sleep_depth, **_data(context)),
    sleep_depth,
    check=_check,
    finding=_finding,
    section="cofire.report.sections.sleep_depth:SECTION",
    columns={"sleep_depth": Column("outcome", "object")},
)
