"""Many recordings: each run on its own, and then summarised together."""

import os
import traceback
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

from cofire.analysis.context import OptionError
from cofire.measures.cohort.rows import Row, row_of_day
from cofire.measures.cohort.statistics import Cohort, summarize_cohort
from cofire.nwb.files.locks import fingerprint as file_state
from cofire.nwb.files.sources import is_url
from cofire.nwb.files.writer import atomic_path, clear_leftovers, folder_for, require_writable
from cofire.nwb.store.results import read_results
from cofire.nwb.store.runs import DEFAULT_RUN
from cofire.pipeline.cohort import kept_rows
from cofire.pipeline.cohort.cluster import on_cluster
from cofire.pipeline.cohort.conditions import checked_columns, with_animal, with_comparisons
from cofire.pipeline.cohort.contents import source_files
from cofire.pipeline.cohort.design import DesignLike, read_design
from cofire.pipeline.cohort.fingerprint import fingerprint, settings_key
from cofire.pipeline.cohort.names import distinct_names
from cofire.pipeline.cohort.subject import subject_of
from cofire.pipeline.cohort.workers import on_processes
from cofire.pipeline.configuration.config import resolve_config
from cofire.pipeline.configuration.options import (
    PathLike,
    RunOptions,
)
from cofire.pipeline.configuration.request import Output, Request, file_options
from cofire.pipeline.recording.preparation import require_other_file
from cofire.pipeline.recording.reporting import write_report
from cofire.pipeline.recording.run import run_source
from cofire.pipeline.recording.sources import dandi_recordings, recordings_in
from cofire.results.base import Results
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InputError
from cofire.runtime.notices import Notice, collected, tell
from cofire.runtime.parallel import limit_threads, thread_count
from cofire.runtime.progress import track

_DIED = "Its process died repeatedly, perhaps for lack of memory. Try fewer --jobs."


@dataclass(frozen=True)
class _Job:
    name: str
    source: str
    folder: Path
    request: Request
    threads: int
    designs: tuple[str, ...] = ()


def cohort(
    sources: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    reports: bool = True,
    overwrite: bool = False,
    by_animal: bool = False,
    animals: Mapping[str, str] | PathLike | None = None,
    design: DesignLike | None = None,
    compare: str | Iterable[str] | None = None,
    **options: Unpack[RunOptions],
) -> Cohort:
    """`run` many recordings and summarise them, as ``cofire cohort`` does.

    A recording is redone only if its source, the options or cofire's code changed, so calling
    this again resumes an interrupted cohort. One that fails has its error in the table.

    Parameters
    ----------
    sources : str, path-like, or an iterable of them
        Raw recordings, NWB files or their URLs, pfc-6 trees or archives, and dandisets such as
        ``"DANDI:000978"``. They are left untouched.
    output : str or path-like
        The folder for each recording's files, ``cohort.html`` and the ``cohort*.csv`` tables.
    jobs : int, optional
        The number of local processes, which share the cores. By default one per core.
    scheduler : str, optional
        In place of local processes, the address of a Dask scheduler. Its workers need cofire, and
        the sources and `output` under the same paths.
    reports : bool, default True
        Write each recording's own report too.
    overwrite : bool, default False
        Redo every recording, and replace files of the same name that no cohort wrote.
    by_animal : bool, default False
        Count each animal once in the pooled effect and the tests, since its recordings are not
        independent. Recordings of an unknown animal are named, and left out of those.
    animals : mapping, str or path-like, optional
        Each recording's animal by its name, or a table with the columns ``recording`` and
        ``animal``. By default, the ``subject_id`` in its NWB file.
    design : str, path-like, DataFrame or mapping, optional
        A table with the columns ``recording``, ``animal`` and any others, and ``run`` for a day of
        several tasks. A mapping is as ``{"day1": {"animal": "rat1", "condition": "drug"}}``.
    compare : str or iterable of str, optional
        The columns by which each analysis's main value is compared, with the animal as the unit:
        those of `design`, or ``genotype``, ``sex``, ``age``, ``date``, ``day``, ``learning``,
        ``label``, ``stage``, ``learning_trial`` or ``share_correct``. By default ``learning``, if
        there are learning and stable recordings. Changing these two redoes no recording.
    **options : keyword arguments
        Those of `run`, for every recording.

    Returns
    -------
    Cohort
        Tables of the recordings and their assemblies, the pooled effect, the tests and comparisons.

    Examples
    --------
    >>> import cofire
    >>> study = cofire.cohort(["rat1.nwb", "rat2.nwb"], "study", jobs=2)  # doctest: +SKIP
    >>> study.recordings["status"].tolist()  # doctest: +SKIP
    ['done', 'done']
    """
    folder = Path(output).absolute()
    request = Request.parse(_portable(options), output=Output(folder, overwrite, reports))
    if scheduler is not None and not scheduler:
        raise InputError("--scheduler is empty. Give the address, or leave it out to run here.")
    if jobs is not None:
        require_whole(jobs, "jobs")
        if scheduler:
            raise InputError("Give --jobs or --scheduler, not both.")
    for output_file in (folder / "cohort.html", *folder.glob("cohort*.csv")):
        require_writable(output_file, overwrite=True)
    rows: dict[str, Row] = {}
    told: set[str] = set()
    with ExitStack() as stack:
        named = distinct_names(_expanded(sources, stack))
        given = read_design(named, design, animals)
        columns = checked_columns(compare, given, named)
        designs = [
            os.path.abspath(t) for t in (design, animals) if isinstance(t, str | os.PathLike)
        ]
        stack.enter_context(folder_for(folder / "cohort.html"))
        jobs = min(jobs or thread_count(), len(named))
        threads = 1 if scheduler else max(1, thread_count() // jobs)
        work = [_Job(*item, folder, request, threads, tuple(designs)) for item in named.items()]
        before = {name: file_state(folder / f"{name}.nwb") for name in named}
        stack.callback(_tidy, folder, named)
        done = (
            on_cluster(_attempt, work, scheduler, folder, _local_inputs(named.values(), request))
            if scheduler
            else on_processes(_attempt, work, jobs)
        )
        for job, outcome in track(stack.enter_context(closing(done)), "Recordings", len(work)):
            rows[job.name], notices = outcome or (Row(status="failed", error=_DIED), [])
            for notice in notices:
                if notice.text not in told:
                    told.add(notice.text)
                    tell([notice])
            if rows[job.name].error:
                rows[job.name] = _with_stale_file(rows[job.name], job, before[job.name])
                tell([f"{job.name} failed: {rows[job.name].error}"])
    significance = resolve_config(request.analyses.config)["potentiation"]["significance"]
    rows = {name: with_animal(rows[name], name, given) for name in named}
    summary = summarize_cohort(rows, significance, "animal" if by_animal else "recording")
    summary = with_comparisons(summary, rows, given, columns, request.analyses.seed)
    _write(summary, folder, reports)
    return summary


def _portable(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options in a form that means the same in another process and folder."""
    given = dict(options)
    for key in file_options(given):
        if os.path.exists(given[key]):
            given[key] = Path(given[key]).absolute()
    return given


def _expanded(sources: PathLike | Iterable[PathLike], stack: ExitStack) -> Iterable[str]:
    for source in [sources] if isinstance(sources, str | os.PathLike) else sources:
        if source == "":
            raise InputError("One of the sources is empty text. Give a path or a link.")
        recordings: Iterable[PathLike] | None = dandi_recordings(source)
        try:
            recordings = recordings or stack.enter_context(recordings_in(source))
        except InputError:
            recordings = [source]  # its own job reports the cause
        yield from (str(path) if is_url(path) else os.path.abspath(path) for path in recordings)


def _local_inputs(sources: Iterable[str], request: Request) -> list[str]:
    return list(filter(os.path.exists, [*sources, *map(str, request.files)]))


def _attempt(job: _Job) -> tuple[Row, list[Notice]]:
    with collected() as notices, limit_threads(job.threads):
        try:
            return _row(job), notices
        except OptionError:
            raise  # every other recording would fail the same way
        except InputError as error:
            return Row(status="bad_input", error=str(error)), notices
        except Exception as error:
            notices.append(Notice(traceback.format_exc(), job.name))
            return Row(status="failed", error=f"{type(error).__name__}: {error}"), notices


def _row(job: _Job) -> Row:
    """By the cheapest sure way: the files' states, then their contents, and then the results."""
    path, page = (job.folder / f"{job.name}.{ending}" for ending in ("nwb", "html"))
    require_other_file(job.source, path)
    settings, output = settings_key(job.request), job.request.output
    kept = (
        None if output.overwrite or (output.report and not page.exists()) else kept_rows.load(path)
    )
    if (
        kept
        and kept.settings == settings
        and kept_rows.is_untouched(kept, job.source, job.folder, job.designs)
    ):
        return kept.row
    files = source_files(job.source, job.request, job.folder)
    names = list(map(os.path.abspath, files))
    states = {} if is_url(job.source) else kept_rows.states(job.source, names, job.folder)
    digest = fingerprint(job.source, job.request, job.folder, files)
    if kept and kept.key == digest:
        row = kept.row
    else:
        row = row_of_day(_results(job, digest, path, page))
        animal, facts = subject_of(path)
        row = replace(row, animal=animal, facts=facts)
    # A link may hold a secret, and has no state to compare.
    source = "" if is_url(job.source) else job.source
    kept_rows.keep(path, kept_rows.KeptRow(row, digest, settings, source, names, states))
    return row


def _results(job: _Job, digest: str, path: Path, page: Path) -> dict[str, Results]:
    results = None
    if path.exists() and not job.request.output.overwrite:
        try:
            results = read_results(path)
            stale = results.settings["fingerprint"] != digest
        except (InputError, KeyError):
            raise InputError(
                f"{path} exists, and is not from a cohort. Pass --overwrite, or another folder."
            ) from None
        results = None if stale else results
    if results is None:
        if path.exists() or job.request.output.overwrite:
            for old in (path, page):
                require_writable(old, overwrite=True)
            page.unlink(missing_ok=True)  # it must not outlive the results that it shows
        request = job.request.writing(overwrite=True, file_name=job.name, resume_key=digest)
        results = run_source(job.source, request).results
    if job.request.output.report and not page.exists():
        write_report(path, page)
    later = {entry["name"]: read_results(path, entry["name"]) for entry in results.day[1:]}
    return {DEFAULT_RUN: results, **later}


def _with_stale_file(row: Row, job: _Job, before: tuple[int, ...]) -> Row:
    """A failed redo keeps the earlier file, which must not pass for this run's."""
    path = job.folder / f"{job.name}.nwb"
    with suppress(InputError):
        # The source is not read here, since that may be what killed its process.
        if file_state(path) == before and "fingerprint" in read_results(path).settings:
            stale = f"{path.name} still holds an earlier run, which the cohort leaves out."
            return replace(row, error=f"{row.error} {stale}")
    return row


def _tidy(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        for ending in ("nwb", "html"):
            clear_leftovers(folder / f"{name}.{ending}")
        clear_leftovers(kept_rows.row_path(folder / f"{name}.nwb"))


def _write(summary: Cohort, folder: Path, reports: bool) -> None:
    from cofire.report.cohort_page import cohort_page
    from cofire.report.tables import as_csv

    texts = {
        "cohort.csv": as_csv(summary.recordings),
        "cohort_convergence.csv": as_csv(summary.convergence),
        "cohort_classes.csv": as_csv(summary.classes),
        "cohort_tests.csv": as_csv(summary.tests),
        "cohort_assemblies.csv": as_csv(summary.assemblies),
        "cohort_animals.csv": as_csv(summary.animals),
        "cohort_pooled.csv": as_csv(summary.pooled),
        "cohort_comparisons.csv": as_csv(summary.comparisons),
        "cohort_comparison_details.csv": as_csv(summary.comparison_details),
        "cohort_conditions.csv": as_csv(summary.conditions),
        "cohort.html": cohort_page(summary, linked=reports),
    }
    for name, text in texts.items():
        with atomic_path(folder / name, overwrite=True) as scratch:
            scratch.write_text(text, encoding="utf-8")
