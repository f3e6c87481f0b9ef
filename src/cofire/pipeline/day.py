"""Run the analyses on each task of a day."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain, islice
from typing import Unpack

from cofire.measures.day import day_entries
from cofire.measures.verdict import STATED
from cofire.nwb.store.runs import DEFAULT_RUN
from cofire.pipeline import forecast
from cofire.pipeline.analyze import Analyzer
from cofire.pipeline.configuration.options import AnalysisOptions
from cofire.pipeline.configuration.request import Analyses, Request
from cofire.pipeline.resume import Keeper
from cofire.pipeline.warm_up import warming_up
from cofire.results.base import Results
from cofire.runtime.notices import tell
from cofire.runtime.progress import track
from cofire.spikes.day import Day
from cofire.spikes.recording import Recording


def analyze_day(
    recording: Recording, *, name: str = DEFAULT_RUN, **options: Unpack[AnalysisOptions]
) -> dict[str, Results]:
    """`analyze` each task of a recording with the sleeps next to it.

    Parameters
    ----------
    recording : Recording
        From `read_nwb`, which finds its ``tasks``.
    name : str, default "default"
        The name of the first task's run. The others are ``task2``, ``task3`` and so on, after
        ``NAME-`` unless the name is the default.
    **options : keyword arguments
        Those of `analyze`.

    Returns
    -------
    dict of str to Results
        The runs by name, in time order; one run if there are fewer than two tasks. The ``day`` of
        each has every task's verdict, corrected for their number.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> runs = cofire.analyze_day(recording, only="population_coupling")
    >>> [task["name"] for task in runs["default"].day]
    ['default']
    """
    return run_day(recording, name, Request.parse(options, AnalysisOptions).analyses)


def run_day(
    recording: Recording,
    name: str,
    request: Analyses,
    keeper: Keeper | None = None,
    speaks: bool = False,
) -> dict[str, Results]:
    """`analyze_day`. If it `speaks`, it says how long it will take and gives the verdicts first."""
    parts = task_recordings(recording, name)
    tasks = {run: Analyzer(part, request, keeper) for run, part in parts.items()}
    with warming_up(speaks and not (request.only or request.skip)):
        if speaks:
            _verdicts_first(tasks, _forecast(list(tasks.values())))
        for task in track(tasks.values(), "Tasks" if len(tasks) > 1 else "", len(tasks)):
            task.run(task.names)
    return _with_day(tasks)


def _forecast(tasks: list[Analyzer]) -> bool:
    """Say what is resumed and, if the rest is long, about how long. Return whether it is."""
    kept = [task.kept() for task in tasks]
    if names := dict.fromkeys(chain(*kept)):
        tell([f"Resuming an earlier run, which finished {', '.join(names)}."])
    left = [
        (task.recording, {*task.names} - {*done}) for task, done in zip(tasks, kept, strict=True)
    ]
    total = sum(forecast.expected_seconds(part, due - {"verdict"}) for part, due in left)
    if total < forecast.LONG:
        return False
    first = sum(forecast.expected_seconds(part, due & {*STATED}) for part, due in left)
    note = f"{tasks[0].recording.name}: the analyses will take roughly {forecast.roughly(total)}."
    if 0 < first < total / 2 and "verdict" in tasks[0].names:
        note += f" The verdict comes first, in roughly {forecast.roughly(first)}."
    tell([note])
    return True


def _verdicts_first(tasks: Mapping[str, Analyzer], is_long: bool) -> None:
    listener = forecast.verdict_listener() or _tell_verdict
    if not all("verdict" in task.names for task in tasks.values()):
        return
    for number, task in enumerate(tasks.values(), 1):
        task.run([*STATED, "verdict"])
        # The correction needs only the number of tasks, so this verdict is final.
        known = dict(islice(_with_day(tasks).items(), number))
        listener(known, len(tasks) - number, is_long)


def _tell_verdict(runs: Mapping[str, Results], n_to_come: int, is_long: bool) -> None:
    if is_long:
        tell([latest_verdict(runs)])


def latest_verdict(runs: Mapping[str, Results]) -> str:
    """The statement of the last of these runs, corrected for the tasks of its day."""
    name, results = list(runs.items())[-1]
    if len(results.day) < 2:
        return f"Verdict: {results['verdict'].statement}"
    statement = next(entry["statement"] for entry in results.day if entry["name"] == name)
    return f"Verdict on task {len(runs)} of {len(results.day)}: {statement}"


def _with_day(tasks: Mapping[str, Analyzer]) -> dict[str, Results]:
    runs = {run: task.results() for run, task in tasks.items()}
    day = day_entries(runs)
    for entry in day:
        results = runs[entry["name"]]
        if "verdict" in results and results["verdict"].outcome != entry["outcome"]:
            alone = results["verdict"]
            warned = replace(alone, warnings=(entry["statement"], *alone.warnings))
            runs[entry["name"]] = replace(results, analyses={**results, "verdict": warned})
    return {run: replace(results, day=day) for run, results in runs.items()}


def task_recordings(recording: Recording, name: str) -> dict[str, Recording]:
    """The recording as each run sees it, by the name of the run."""
    if not isinstance(recording, Recording) or len(recording.tasks) < 2:
        return {name: recording}
    prefix = "" if name == DEFAULT_RUN else f"{name}-"
    return {
        name if number == 1 else f"{prefix}task{number}": replace(
            recording,
            epochs=task.epochs,
            windows={key: time for key, time in recording.windows.items() if time & task.task},
            origins={**recording.origins, "epochs": task.reason},
            day=Day(),
        )
        for number, task in enumerate(recording.tasks, 1)
    }
