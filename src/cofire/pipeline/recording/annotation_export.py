"""A file's sleep stages and ripples as figures to check them by, and as tables to correct."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from cofire.annotate.ripples import RippleDetection
from cofire.annotate.sleep import SleepScoring, confidence_at
from cofire.nwb.files.nodes import contents
from cofire.nwb.files.sources import Source, location, open_root, stem
from cofire.nwb.files.writer import atomic_path
from cofire.nwb.read.clock import tables_in_seconds
from cofire.nwb.read.reader import read_nwb
from cofire.nwb.read.sleep import find_ripples, find_sleep_stages
from cofire.nwb.store.checks import read_checks
from cofire.pipeline.configuration.options import PathLike
from cofire.results.base import Result
from cofire.runtime import shell
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Ripples
from ndx_cofire import names


def export_annotations(path: PathLike, output: PathLike, *, overwrite: bool = False) -> list[Path]:
    r"""Write a file's sleep stages and ripples as tables, with figures of those that it detected.

    The tables can be corrected in a spreadsheet, and imported again by `annotate_file`.

    Parameters
    ----------
    path : str or path-like
        The NWB file.
    output : str or path-like
        The folder for ``<name>_sleep_stages.csv``, ``<name>_ripples.csv`` and the PNG figures.
    overwrite : bool, default False
        Replace files that exist. Without it, only those are refused that would change.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> import cofire, tempfile
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_nwb(cofire.recording_to_nwb(recording), f"{folder}/rat.nwb")
    ...     [file.name for file in cofire.export_annotations(path, f"{folder}/check")]
    ['rat_sleep_stages.csv', 'rat_ripples.csv']
    """
    from cofire.report.figures import rendered
    from cofire.report.sections.annotations import check_panels
    from cofire.report.tables import as_csv

    stages, ripples, movement = _annotations(path)
    checks = current_checks(path, stages, ripples)
    tables = {}
    if stages:
        tables[names.SLEEP_STAGES] = _stage_table(stages, checks.get(names.SLEEP_STAGES))
    if ripples:
        times = {"start_time": ripples.starts, "peak_time": ripples.peaks}
        tables[names.RIPPLES] = pd.DataFrame(times | {"stop_time": ripples.stops})
    files = {f"{kind}.csv": as_csv(table).encode() for kind, table in tables.items()}
    files |= {
        f"{panel.name}.png": rendered(panel, "png", 170) for panel in check_panels(checks, movement)
    }
    if not files:
        raise InputError(
            f"{location(path)}: has neither sleep stages nor ripples to export. Add them first "
            "with `cofire annotate`."
        )
    targets = {Path(output, f"{stem(path)}_{name}"): content for name, content in files.items()}
    for target, content in targets.items():
        if not overwrite and target.is_file() and target.read_bytes() != content:
            raise InputError(
                f"{target} exists, and may hold corrections. Move it away, or give another folder."
            )
    for target, content in targets.items():
        with atomic_path(target, overwrite=True) as scratch:
            scratch.write_bytes(content)
    return list(targets)


def import_command(path: PathLike, written: list[Path]) -> str:
    """The command that imports the exported tables again; empty if there are none."""
    flags = [
        f"{flag}={file}"
        for flag, kind in (("--sleep", names.SLEEP_STAGES), ("--ripples", names.RIPPLES))
        for file in written
        if file.name.endswith(f"_{kind}.csv")
    ]
    return shell.join(["cofire", "annotate", str(path), *flags, "--overwrite"]) if flags else ""


def current_checks(
    source: Source, stages: Mapping[str, Intervals], ripples: Ripples | None
) -> dict[str, Result]:
    """The stored results of detection, less those whose outcome has been replaced since."""
    with open_root(source) as root:
        checks = read_checks(root)

    def is_current(check: Result) -> bool:
        if isinstance(check, SleepScoring):
            return {stage: bouts for stage, bouts in check.stages.items() if bouts} == stages
        peaks = ripples.peaks if ripples else np.empty(0)
        return isinstance(check, RippleDetection) and np.array_equal(check.peak_time, peaks)

    return {kind: check for kind, check in checks.items() if is_current(check)}


def _annotations(
    path: PathLike,
) -> tuple[Mapping[str, Intervals], Ripples | None, Mapping[str, Intervals]]:
    try:
        recording = read_nwb(path)
    except InputError:  # a file without usable units may still be annotated
        with open_root(path) as root:
            timed = tables_in_seconds(contents(root))
            return find_sleep_stages(timed, None, [])[0], find_ripples(timed, None, [])[0], {}
    return recording.sleep_stages, recording.ripples, recording.movement


def _stage_table(stages: Mapping[str, Intervals], scoring: Result | None) -> pd.DataFrame:
    rows = [(start, stop, stage) for stage, bouts in stages.items() for start, stop in bouts]
    table = pd.DataFrame(sorted(rows), columns=["start_time", "stop_time", names.STAGE_COLUMN])
    if isinstance(scoring, SleepScoring):
        table["confidence"] = confidence_at(scoring, table["start_time"].to_numpy()).round(2)
    return table
