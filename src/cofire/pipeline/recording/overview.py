"""What a file holds, what can run on it, and its stored results."""

from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any, Unpack

from cofire.analysis.registry import analyses
from cofire.measures.day import day_entries
from cofire.nwb.read.reader import is_nwb, read_nwb
from cofire.nwb.store.destination import find_companion
from cofire.nwb.store.results import list_runs, read_results
from cofire.nwb.store.runs import DEFAULT_RUN
from cofire.pipeline.analyze import obstacles, recording_facts, recording_warnings
from cofire.pipeline.configuration.flags import (
    analyze_command,
    as_typed,
    choice_commands,
    spelled_out,
)
from cofire.pipeline.configuration.options import (
    ConvertOptions,
    PathLike,
    SelectionOptions,
    ShowOptions,
)
from cofire.pipeline.configuration.request import Request
from cofire.pipeline.day import task_recordings
from cofire.pipeline.recording.behaviour import refuse_imports
from cofire.pipeline.recording.preview import preview
from cofire.pipeline.recording.stale import stale_runs
from cofire.report.text import choices_text, results_text
from cofire.results.base import Results
from cofire.runtime import shell
from cofire.runtime.errors import InputError


@dataclass(frozen=True, repr=False)
class Overview:
    """What `show` returns. Printing it gives the text of ``cofire show``.

    Attributes
    ----------
    results
        The stored run. For a file without one it is empty, and its ``skipped`` says what could
        not run.
    runs
        The names of all stored runs.
    runnable
        For a file without results, the analyses that can run on it.
    command
        The command to run next.
    companion
        For a file without results, the ``<name>.cofire.nwb`` that holds them, if there is one.
    choices
        Where such a file does not decide the epochs, a command for each candidate.
    """

    results: Results
    runs: tuple[str, ...]
    runnable: tuple[str, ...]
    command: str
    companion: Path | None = None
    choices: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What ``cofire show --json`` prints.

        Returns
        -------
        dict
            The results as plain values, with ``runs``, ``runnable`` and ``companion``.
        """
        return {
            **self.results.to_dict(),
            "runs": list(self.runs),
            "runnable": list(self.runnable),
            "companion": self.companion and str(self.companion),
        }

    def __repr__(self) -> str:
        if self.choices:
            return f"{results_text(self.results)}\n\n{choices_text(self.choices)}"
        if self.runs:
            closing = f"Stored runs: {', '.join(self.runs)}. For the figures:"
        elif self.companion:
            closing = "Its results are in a companion file. To see them:"
        elif self.runnable:
            closing = f"No results yet. These can run: {', '.join(self.runnable)}. To run them:"
        else:
            return f"{results_text(self.results)}\n\nNo results, and no analysis can run."
        return f"{results_text(self.results)}\n\n{closing}\n  {self.command}"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def show(path: PathLike, *, name: str | None = None, **options: Unpack[ShowOptions]) -> Any:
    """Describe an NWB file, a raw source or a table, as ``cofire show`` does.

    Parameters
    ----------
    path : str or path-like
        An NWB file, Zarr folder or URL; or what `convert` reads or imports.
    name : str, optional
        The run. By default the one named ``default``, or else the latest.
    **options : keyword arguments
        Those of `read_nwb`. With any of them, the answer is what could run on that selection.
        For a raw source or a table, those of `convert`.

    Returns
    -------
    Overview or Preview
        The stored run, or for a file without one, what can run on it. For a raw source or a
        table, how it would be read. Print it for a summary.

    Examples
    --------
    >>> import cofire, tempfile
    >>> recording = cofire.simulate_assembly(n_units=6, duration=100).recording
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_nwb(cofire.recording_to_nwb(recording), f"{folder}/rat.nwb")
    ...     "potentiation" in cofire.show(path).runnable
    True
    """
    is_raw = not is_nwb(path) and Path(path).exists()
    if not is_raw:
        refuse_imports(path, options)
    request = Request.parse(options, ShowOptions)
    _refuse_idle({**request.typed, "name": name}, is_raw)
    if is_raw:
        return preview(path, request)
    # The commands that are suggested repeat these options, so the others must not be among them.
    selecting = {key: x for key, x in options.items() if key in SelectionOptions.__annotations__}
    return _overview(path, name, Request.parse(selecting, SelectionOptions))


def _refuse_idle(options: dict[str, Any], is_raw: bool) -> None:
    """What is for the other kind of source would have no effect."""
    allowed = (ConvertOptions if is_raw else SelectionOptions).__annotations__
    for key, value in options.items():
        is_default = value is None or value is (key == "detect")
        if not (is_default or key in allowed or (key == "name" and not is_raw)):
            use = "an NWB file" if is_raw else "a raw source or a table"
            raise InputError(f"In `show`, --{key.replace('_', '-')} is for {use}. Leave it out.")


def _overview(path: PathLike, name: str | None, request: Request) -> Overview:
    selection = request.selection.given
    runs = () if selection else tuple(list_runs(path))
    if runs or name is not None:
        words = ["cofire", "report", str(path), "-o", "report.html"]
        command = shell.join(words + (["--name", name] if name else []))
        results = read_results(path, name)
        stored = name or (DEFAULT_RUN if DEFAULT_RUN in runs else runs[-1])
        results = replace(results, warnings=(*stale_runs(path, [stored]), *results.warnings))
        if len(results.day) < 2:  # a run on its own may not know the name that it is stored under
            results = replace(results, day=day_entries({stored: results}))
        return Overview(results, runs, (), command)
    recording = read_nwb(path, **selection).without_silence()
    blocked = obstacles(recording)
    empty = Results(
        analyses={},
        skipped=blocked,
        recording=recording_facts(recording),
        warnings=recording_warnings(recording),
        day=day_entries(
            {
                run: Results(analyses={}, recording=recording_facts(part))
                for run, part in task_recordings(recording, DEFAULT_RUN).items()
            }
        ),
    )
    spelled = spelled_out(recording)
    flags = {key: typed or spelled.get(key, "") for key, typed in as_typed(selection).items()}
    runnable = tuple(key for key in analyses() if key not in blocked)
    if runnable == ("verdict",):  # it would have nothing to weigh
        runnable = ()
    if not selection and (companion := find_companion(path)):
        command = shell.join(["cofire", "show", str(companion)])
        return Overview(empty, (), runnable, command, companion)
    choices = choice_commands(recording, "analyze", path, request)
    return Overview(empty, (), runnable, analyze_command(path, flags), None, choices)
