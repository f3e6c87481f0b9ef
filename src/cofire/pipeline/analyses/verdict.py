"""The verdict, from whatever ran."""

from dataclasses import replace

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column
from cofire.measures.verdict import STATED, TESTS, Verdict, verdict
from cofire.spikes.day import Task
from cofire.spikes.timebase import clock_span


def _run(context: Context) -> Verdict:
    missing = context.causes.get("replayed_assemblies", "replayed_assemblies was not asked for.")
    result = context.call(verdict, context.results, missing)
    tasks = context.recording.tasks
    return replace(result, chosen=_chosen(tasks[0])) if tasks and tasks[0].reason else result


def _chosen(task: Task) -> str:
    times = ", ".join(
        f"{name} {clock_span(round(epoch.start, 1), round(epoch.stop, 1))}"
        for name, epoch in task.epochs.items()
    )
    if task.given_in_seconds:
        return f"Compared: {times}, as given."
    return f"Compared: {times}. Chosen by {task.reason}."


ANALYSIS = Analysis(
    "verdict",
    _run,
    verdict,
    uses=(*STATED, *TESTS, "assemblies", "clustering"),
    section="cofire.report.sections.verdict:SECTION",
    columns={
        "reactivated": Column("reactivated", "object"),
        "cause": Column("cause", "object"),
        "verdict": Column("outcome", "object"),
        "verdict_p": "p_value",
        "cells": Column("group", "object"),
    },
)
