"""What each group of the search, and each that the user gave, codes for."""

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column, Cost
from cofire.measures.coding.coding import AssemblyCoding, assembly_coding
from cofire.pipeline.analyses._shared import ripple_peaks
from cofire.results.display import counted


def _run(context: Context) -> AssemblyCoding:
    (spikes, epochs), recording = context.epochs(compare=True), context.recording
    return context.call(
        assembly_coding,
        spikes,
        context.results["replayed_assemblies"],
        **epochs,
        **{stage: recording.sleep_stages.get(stage) for stage in ("nrem", "rem", "wake")},
        trials=recording.trials,
        position=recording.position or recording.linear_position,
        ripples=ripple_peaks(context),
        events=recording.events,
    )


def _finding(result: AssemblyCoding) -> str:
    if result.findings.empty:
        return "the task has no trials or position for a group to code for"
    counts = result.groups["codes_for"].value_counts().drop("", errors="ignore")
    groups = counted(len(result.groups), "group")
    if counts.empty:
        return f"none of {groups} clearly codes for anything"
    listed = ", ".join(f"{variable} ({count})" for variable, count in counts.items())
    return f"what the {groups} code for: {listed}"


ANALYSIS = Analysis(
    "assembly_coding",
    _run,
    assembly_coding,
    needs=("replayed_assemblies",),
    check=lambda context: context.epochs(compare=True),
    cost=Cost(per_million_spikes=0.1),
    finding=_finding,
    section="cofire.report.sections.assembly_coding:SECTION",
    columns={"n_coding": Column(lambda result: (result.groups["codes_for"] != "").sum(), "Int64")},
)
