"""One recording from end to end."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from cofire.nwb.files.sources import is_url
from cofire.nwb.read.reader import is_nwb, read_nwb
from cofire.nwb.store.results import plan_write, write_runs
from cofire.nwb.store.runs import DEFAULT_RUN
from cofire.pipeline.configuration.flags import as_typed, choice_commands
from cofire.pipeline.configuration.options import AnalyzeOptions, PathLike, RunOptions
from cofire.pipeline.configuration.request import Output, Request
from cofire.pipeline.day import run_day, task_recordings
from cofire.pipeline.recording.behaviour import refuse_imports
from cofire.pipeline.recording.conversion import read_source
from cofire.pipeline.recording.new_annotations import Extras, store_extras
from cofire.pipeline.recording.preparation import Prepared, as_companion, as_new_file, claim_files
from cofire.pipeline.recording.reporting import write_page
from cofire.pipeline.recording.sources import for_each, recordings_in
from cofire.pipeline.recording.storing import Illustrator
from cofire.pipeline.recording.unreported import Unreported
from cofire.pipeline.resume import Keeper, keeping
from cofire.results.base import Results
from cofire.runtime.notices import tell
from cofire_converters import Converted
from cofire_converters.formats.sortings import Sorting


@dataclass(frozen=True)
class Run:
    """A finished run.

    Attributes
    ----------
    results
        What was computed. For a day of several tasks it is the first, whose ``day`` lists all.
    path
        The NWB file that holds the results.
    report
        The HTML report, if one was written.
    later
        The results of the day's further tasks, by the names of their runs.
    choices
        Where the file does not decide the epochs, a command for each candidate.
    """

    results: Results
    path: Path
    report: Path | None = None
    later: Mapping[str, Results] = field(default_factory=dict)
    choices: tuple[str, ...] = ()


def run(
    source: PathLike | Sorting,
    output: PathLike,
    *,
    overwrite: bool = False,
    report: bool = True,
    **options: Unpack[RunOptions],
) -> Run:
    """Convert, annotate, analyse and report one recording, as ``cofire run`` does.

    Parameters
    ----------
    source : str, path-like or Sorting
        A raw recording or SpikeInterface's ``Sorting``, or an NWB file, Zarr folder or URL. It is
        left untouched.
    output : str or path-like
        The folder for ``<name>.nwb`` and ``<name>.html``.
    overwrite : bool, default False
        Replace those two files if they exist, unless they hold the results of another source.
    report : bool, default True
        Write the HTML report.
    **options : keyword arguments
        Those of `convert`, `read_nwb` and `analyze`.

    Returns
    -------
    Run
        The ``results``, the ``path`` of the NWB file, and that of the ``report`` if one was
        written.

    Examples
    --------
    >>> import cofire, tempfile
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_nwb(cofire.recording_to_nwb(recording), f"{folder}/rat.nwb")
    ...     done = cofire.run(path, f"{folder}/out", only="population_coupling", report=False)
    >>> list(done.results)
    ['population_coupling']
    """
    return run_source(source, Request.parse(options, output=Output(output, overwrite, report)))


def run_each(source: PathLike, request: Request, finished: Callable[[Run], None]) -> None:
    """`run` on the source, or on each recording of a tree, handing over each run as it ends."""
    with recordings_in(source) as recordings:
        if len(recordings) == 1:
            finished(run_source(recordings[0], request))
        else:
            for_each(recordings, lambda recording: finished(run_source(recording, request)))


def run_source(source: Any, request: Request, converted: Converted | None = None) -> Run:
    """`run`. A source that is not NWB is converted, unless that is done already."""
    if converted is None and not is_nwb(source):
        converted = read_source(source, request)
    path, page, request = claim_files(source, converted, request)
    prepare = partial(as_new_file, converted) if converted else as_companion
    draw = Illustrator(DEFAULT_RUN if page else None)
    with keeping() as keeper, Unreported(path, source, request) as unreported:
        with prepare(source, path, request) as prepared:
            runs = _analyze_and_store(prepared, request, keeper, draw)[0]
        if page:
            unreported.note()  # a killed process could not do it later
            write_page(path, page, None, True, draw.svgs)
    choices = choice_commands(prepared.recording, "run", source, request.writing(overwrite=True))
    return Run(runs.pop(DEFAULT_RUN), path, page, runs, choices)


def analyze_file(
    path: PathLike,
    *,
    output: PathLike | None = None,
    name: str = "default",
    overwrite: bool = False,
    **options: Unpack[AnalyzeOptions],
) -> Run:
    """Analyse an NWB file and store the results, as ``cofire analyze`` does.

    Each task of a day is a run of its own, named as by `analyze_day`. A name clash or a lock is
    refused before anything is computed.

    Parameters
    ----------
    path : str or path-like
        An NWB file, Zarr folder or URL.
    output : str or path-like, optional
        Write this companion file, and leave the source alone.
    name : str, default "default"
        The name of the run. Runs with different names stand side by side.
    overwrite : bool, default False
        Replace a run of the same name, and the later tasks of its day.
    **options : keyword arguments
        Those of `read_nwb` and `analyze`.

    Returns
    -------
    Run
        The ``results``, and the ``path`` of the file that holds them.

    Examples
    --------
    >>> import cofire, tempfile
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_nwb(cofire.recording_to_nwb(recording), f"{folder}/rat.nwb")
    ...     list(cofire.analyze_file(path, only="population_coupling").results)
    ['population_coupling']
    """
    refuse_imports(path, options)
    request = Request.parse(options, AnalyzeOptions, Output(output, overwrite, run_name=name))
    recording = read_nwb(path, **request.selection.given)
    for number, run_name in enumerate(task_recordings(recording, name)):
        destination = plan_write(path, output, run_name, overwrite)
        tell(() if number else destination.notices)
    prepared = Prepared(recording, path, output, overwrite, user_named=True)
    with keeping() as keeper:
        runs, stored = _analyze_and_store(prepared, request, keeper, Illustrator())
    if is_url(path) or stored.resolve() != Path(path).resolve():
        store_extras(stored, path, Extras())
    choices = choice_commands(recording, "analyze", path, request.writing(overwrite=True))
    return Run(runs.pop(name), stored, None, runs, choices)


def _analyze_and_store(
    prepared: Prepared, request: Request, keeper: Keeper, draw: Illustrator
) -> tuple[dict[str, Results], Path]:
    recording, output = prepared.recording, request.output
    # A cohort's notices are shown only afterwards.
    runs = run_day(recording, output.run_name, request.analyses, keeper, not output.resume_key)
    settings: dict[str, Any] = {}
    if None not in (selection := as_typed(request.selection.given)).values():
        settings["selection"] = selection
    if output.resume_key:
        settings["fingerprint"] = output.resume_key
    runs = {name: replace(run, settings={**run.settings, **settings}) for name, run in runs.items()}
    stored = replace(recording, source={**recording.source, **prepared.identity})
    parts = task_recordings(stored, output.run_name)
    return runs, write_runs(
        {name: (runs[name], parts[name]) for name in runs},
        prepared.source,
        prepared.output,
        prepared.overwrite,
        draw=draw,
        tell=tell,
        user_named=prepared.user_named,
    )
