"""The report, figures and tables of an analysed file, made from that file alone."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from cofire.nwb.files.sources import open_root
from cofire.nwb.files.writer import atomic_path, require_writable
from cofire.nwb.store.results import read_analysed
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.recording.annotation_export import current_checks
from cofire.runtime.errors import InputError, suggest
from cofire.runtime.forked import forked_map

if TYPE_CHECKING:
    from cofire.report.html import Drawn

_FIGURE_FORMATS = ("svg", "pdf", "png")


def write_report(
    path: PathLike, output: PathLike, *, name: str | None = None, overwrite: bool = False
) -> Path:
    """Write the report of an analysed NWB file: one HTML page that works offline.

    Parameters
    ----------
    path : str or path-like
        The NWB file.
    output : str or path-like
        The HTML file.
    name : str, optional
        The run. By default the one named ``default``, or else the latest.
    overwrite : bool, default False
        Replace `output` if it exists.

    Returns
    -------
    Path
        The HTML file.

    Examples
    --------
    >>> import cofire, tempfile
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> results = cofire.analyze(recording, only="population_coupling")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_results(results, f"{folder}/rat.nwb", recording=recording)
    ...     cofire.write_report(path, f"{folder}/rat.html").name
    'rat.html'
    """
    return write_page(path, output, name, overwrite, {})


def write_page(
    path: PathLike, output: PathLike, name: str | None, overwrite: bool, ready: "Drawn"
) -> Path:
    """`write_report`, with the panels that were drawn for the NWB file `ready`."""
    from cofire.pipeline.recording.reproduction import reproduction
    from cofire.report.page import recording_page

    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output} is not the name of a web page. End it with .html.")
    recording, results = read_analysed(path, name)
    repeat = reproduction(path, recording, results)
    checks = current_checks(path, recording.sleep_stages, recording.ripples)
    with open_root(path) as root:
        general = root.group("general")
        notes = general.string("notes") if general else ""
    with atomic_path(output, overwrite=overwrite) as scratch:
        page = recording_page(recording, results, repeat, checks, notes, ready)
        scratch.write_text(page, encoding="utf-8")
    return Path(output)


def export_figures(
    path: PathLike,
    output: PathLike,
    *,
    format: str = "svg",
    name: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write each figure of the report to a file of its own.

    Parameters
    ----------
    path : str or path-like
        The analysed NWB file.
    output : str or path-like
        The folder to fill.
    format : str, default "svg"
        ``svg``, ``pdf`` or ``png``.
    name : str, optional
        The run. By default the one named ``default``, or else the latest.
    overwrite : bool, default False
        Replace files that exist.

    Returns
    -------
    list of Path
        The files that were written, each named after its section and plot. ``figure_1`` is the
        report's first figure, and with several groups each also has a file of its own.

    Examples
    --------
    >>> import cofire, tempfile
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> results = cofire.analyze(recording, only="population_coupling")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_results(results, f"{folder}/rat.nwb", recording=recording)
    ...     {file.suffix for file in cofire.export_figures(path, f"{folder}/figures")}
    {'.svg'}
    """
    from cofire.report.figure_one.groups import shown_groups, shown_rows
    from cofire.report.figure_one.whole import MOST_GROUPS, rendered_groups
    from cofire.report.figures import FIGURE_ONE, rendered
    from cofire.report.page import panels_by_section

    if format not in _FIGURE_FORMATS:
        raise InputError(
            f"There is no figure format {format!r}. {suggest(format, _FIGURE_FORMATS)}"
        )
    recording, results = read_analysed(path, name)
    checks = current_checks(path, recording.sleep_stages, recording.ripples)
    groups = shown_groups(results)
    wholes = {FIGURE_ONE: rows} if (rows := shown_rows(results, MOST_GROUPS)) else {}
    if len(groups) > 1:
        wholes |= {f"{FIGURE_ONE}_{group.key}": [group] for group in groups}
    makers = {stem: partial(rendered_groups, recording, shown) for stem, shown in wholes.items()}
    for section, panels in panels_by_section(recording, results, checks).items():
        makers |= {f"{section}_{panel.name}": partial(rendered, panel) for panel in panels}
    figures = {Path(output, f"{stem}.{format}"): make for stem, make in makers.items()}
    _refuse_existing(list(figures), overwrite)
    contents = forked_map(lambda make: make(format, 300), list(figures.values()), "Figures")
    for target, content in zip(figures, contents, strict=True):
        with atomic_path(target, overwrite=overwrite) as scratch:
            scratch.write_bytes(content)
    return list(figures)


def export_tables(
    path: PathLike, output: PathLike, *, name: str | None = None, overwrite: bool = False
) -> list[Path]:
    """Write each table and time course of the results as a CSV file.

    Parameters
    ----------
    path : str or path-like
        The analysed NWB file.
    output : str or path-like
        The folder to fill.
    name : str, optional
        The run. By default the one named ``default``, or else the latest.
    overwrite : bool, default False
        Replace files that exist.

    Returns
    -------
    list of Path
        The files that were written.

    Examples
    --------
    >>> import cofire, tempfile
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> results = cofire.analyze(recording, only="population_coupling")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_results(results, f"{folder}/rat.nwb", recording=recording)
    ...     {file.suffix for file in cofire.export_tables(path, f"{folder}/tables")}
    {'.csv'}
    """
    from cofire.report.quality import quality_of
    from cofire.report.tables import as_csv, result_tables

    recording, results = read_analysed(path, name)
    tables = result_tables(results)
    tables["recording_unit_quality"] = quality_of(recording, results).reset_index()
    if (units := recording.unit_info) is not None:
        tables["recording_units"] = units.rename_axis("unit_id").reset_index()
    targets = {Path(output, f"{key}.csv"): table for key, table in tables.items()}
    _refuse_existing(list(targets), overwrite)
    for target, table in targets.items():
        with atomic_path(target, overwrite=overwrite) as scratch:
            scratch.write_text(as_csv(table), encoding="utf-8")
    return list(targets)


def _refuse_existing(targets: list[Path], overwrite: bool) -> None:
    if not overwrite and (taken := next(filter(Path.exists, targets), None)):
        raise InputError(f"{taken} exists. Pass --overwrite to replace it, or another folder.")
    for target in targets:
        require_writable(target, overwrite=True)
