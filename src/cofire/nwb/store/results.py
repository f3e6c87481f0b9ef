"""Write results into NWB files and read them back."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cofire.nwb.files.editing import working_copy
from cofire.nwb.files.guarded_file import writing_hdf5
from cofire.nwb.files.links import query_digest
from cofire.nwb.files.nodes import Node, contents
from cofire.nwb.files.objects import Image
from cofire.nwb.files.sources import Source, in_memory, is_url, location, open_root
from cofire.nwb.files.writer import PathLike, atomic_path, dump_nwb
from cofire.nwb.read.reader import CHOICES, read_nwb
from cofire.nwb.read.trains import read_trains
from cofire.nwb.read.units import distinct_ids, find_units_table
from cofire.nwb.store.behaviour import update_behaviour
from cofire.nwb.store.companion import build_companion, source_identifier
from cofire.nwb.store.destination import Destination, find_companion, joins_runs, plan_write
from cofire.nwb.store.encode import UnitRows
from cofire.nwb.store.ownership import ADDRESS, address, is_outdated, require_own
from cofire.nwb.store.runs import (
    DEFAULT_RUN,
    as_analysed,
    choose_run,
    insert_run,
    read_run,
    remove_former_tasks,
    require_run_name,
    run_modules,
    stored_runs,
    used_by_run,
)
from cofire.results.base import Results
from cofire.runtime.errors import InputError
from cofire.spikes.container import format_ids
from cofire.spikes.day import Day
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Recording, leaving_out

__all__ = [
    "Destination",
    "list_runs",
    "plan_write",
    "read_analysed",
    "read_results",
    "write_results",
    "write_runs",
]

# By name, the results of each run and the recording as it saw it.
Runs = Mapping[str, tuple[Results, Recording]]
# From the name, results and recording of a run, its figures.
Draw = Callable[[str, Results, Recording], list[Image]]
# Hands notices to the user.
Tell = Callable[[Iterable[str]], None]


def write_results(
    results: Results,
    path: Source,
    *,
    output: PathLike | None = None,
    name: str = DEFAULT_RUN,
    overwrite: bool = False,
    recording: Recording | None = None,
    draw: Draw | None = None,
    tell: Tell | None = None,
) -> Path:
    """`cofire.write_results`, which is this with the figures that `draw` makes."""
    if not isinstance(results, Results):
        raise InputError(
            f"write_results takes what analyze returns, not a {type(results).__name__}. Wrap "
            "single results as cofire.Results(analyses={'name': result})."
        )
    require_run_name(name)
    is_new = recording is not None and not recording.source.get("location") and _is_absent(path)
    recording = recording or _read_again(path, results)
    return write_runs({name: (results, recording)}, path, output, overwrite, is_new, draw, tell)


def write_runs(
    runs: Runs,
    path: Source,
    output: PathLike | None,
    overwrite: bool,
    is_new: bool = False,
    draw: Draw | None = None,
    tell: Tell | None = None,
    user_named: bool = True,
) -> Path:
    """Store all the runs of one recording, or none."""
    name, (results, recording) = next(iter(runs.items()))
    try:
        if is_new:
            destination = Destination(Path(output or path), companion=True)
        else:
            destination = plan_write(path, output, name, overwrite, user_named)
            if destination.companion and not recording.source:
                runs = _changed(runs, source=_read_again(path, results).source)
        if is_url(path) and query_digest(path):  # which the location leaves out
            identity = next(iter(runs.values()))[1].source
            runs = _changed(runs, source={**identity, ADDRESS: address(path)})
        images = {name: draw(name, *run) for name, run in runs.items()} if draw else {}
        removed = _write(runs, path, destination, overwrite, images)
    except InputError as error:
        raise InputError(f"{error} {_rescue(runs, path)}") from None
    except Exception as error:  # HDF5 and pynwb raise many types for a file that they cannot extend
        raise InputError(
            f"{location(output or path)}: cannot take the results ({type(error).__name__}: "
            f"{error}). {_rescue(runs, path)}"
        ) from error
    if tell:
        tell(
            f"Removed the run {run!r}, a later task of the day that is replaced." for run in removed
        )
    return destination.path


def _is_absent(path: Source) -> bool:
    return not (in_memory(path) or is_url(path) or os.path.lexists(path))


def _read_again(source: Source, results: Results) -> Recording:
    facts = results.recording
    identity = facts.get("source", {})
    tables = {key: identity.get(key) for key in CHOICES}
    recording = read_nwb(source, units=facts.get("unit_ids") or None, **tables)
    same_file = identity.get("identifier") == recording.source.get("identifier")
    n_spikes = len(recording.spikes.times)
    if not same_file and facts.get("n_spikes", n_spikes) != n_spikes:
        raise InputError(
            f"{location(source)}: these results come from another recording, with "
            f"{facts['n_spikes']} spikes where this has {n_spikes}. Give the analysed file."
        )
    return as_analysed(recording, results)


def _changed(runs: Runs, **fields: Any) -> Runs:
    return {name: (results, replace(part, **fields)) for name, (results, part) in runs.items()}


def _write(
    runs: Runs,
    source: Source,
    destination: Destination,
    overwrite: bool,
    images: Mapping[str, list[Image]],
) -> list[str]:
    """Return the runs that were removed with the day that they belonged to."""
    path, (_, recording) = destination.path, next(iter(runs.values()))
    identifier = recording.source.get("identifier")
    with atomic_path(path, overwrite=True) as temporary:
        # Asked again, because another writer may have had its turn since the plan was made.
        joins = all(joins_runs(destination, identifier, name, overwrite) for name in runs)
        joins = joins and not (destination.companion and is_outdated(path, recording, runs))
        if not joins:
            if not destination.replaces_anothers:
                require_own(path, source)
            dump_nwb(build_companion(source, recording), temporary, path)
        rows = _unit_rows(path if joins else temporary, recording)
        modules = {
            name: run_modules(*run, name, rows, images.get(name, ())) for name, run in runs.items()
        }
        with working_copy(path, temporary) if joins else writing_hdf5(temporary, "r+") as file:
            if joins:
                update_behaviour(file, recording, destination.companion)
            removed = remove_former_tasks(file, {name: run[0] for name, run in runs.items()})
            for name, of_run in modules.items():
                insert_run(file, name, of_run)
    return removed


def _unit_rows(path: Path, recording: Recording) -> UnitRows:
    """Where the recording's units stand in the file, which must hold the same units."""
    with _reading(path) as root:
        table = find_units_table(contents(root), _units_table(root, dict(recording.source)))
        rows = {unit_id: row for row, unit_id in enumerate(distinct_ids(table).tolist())}
        ids = recording.spikes.unit_ids.tolist()
        if missing := [unit_id for unit_id in ids if unit_id not in rows]:
            raise InputError(
                f"has no units {format_ids(missing)}. Give the file that was analysed."
            )
        if root.string("identifier") != recording.source.get("identifier"):
            trains = read_trains(table, distinct_ids(table), None, [])
            counts = [np.isfinite(trains[rows[unit_id]]).sum() for unit_id in ids]
            if counts != recording.spikes.counts.tolist():
                raise InputError(
                    "holds other spikes than those that were analysed. Write to a new file."
                )
        return UnitRows(table.path, rows)


def _units_table(root: Node, identity: dict[str, str]) -> str | None:
    return identity.get("units_table") if _is_source(root, identity) else None


def _is_source(root: Node, identity: dict[str, str]) -> bool:
    is_companion = source_identifier(root) is not None
    return not is_companion or root.string("identifier") == identity.get("identifier")


def _rescue(runs: Runs, source: Source) -> str:
    for parent in (None, os.curdir, os.path.expanduser("~")):
        with suppress(OSError):
            folder = Path(tempfile.mkdtemp(prefix="cofire-rescued-", dir=parent)).absolute()
            rescue = Destination(folder / "results.nwb", companion=True)
            # What a companion takes from its source may be the very thing that cannot be written.
            bare = _changed(
                runs, unit_info=None, position=None, linear_position=None, trials=None, events={}
            )
            for kept, origin in ((runs, source), (bare, None)):
                with suppress(Exception):
                    _write(kept, origin, rescue, overwrite=False, images={})
                    return f"The results are saved in {rescue.path}; move it somewhere safe."
            folder.rmdir()
    return "The results could not be saved anywhere else either."


def list_runs(path: Source) -> list[str]:
    """The names of the runs in a file, the oldest first.

    Parameters
    ----------
    path : str, path-like or pynwb.NWBFile
        An NWB file, as `read_nwb` takes it.

    Returns
    -------
    list of str
        The names, which `read_results` takes. Empty if the file holds no results.

    Examples
    --------
    >>> import cofire
    >>> cofire.list_runs(cofire.recording_to_nwb(cofire.simulate_assembly(duration=60).recording))
    []
    """
    with open_root(path) as root:
        return list(stored_runs(root))


def read_results(path: Source, name: str | None = None) -> Results:
    """The results that `write_results` stored, exactly as they were.

    Parameters
    ----------
    path : str, path-like or pynwb.NWBFile
        An NWB file, as `read_nwb` takes it.
    name : str, optional
        The run. By default the one named ``default``, or else the latest.

    Returns
    -------
    Results
        Each analysis's result under its name, with the settings of the run.

    Examples
    --------
    >>> import cofire, tempfile
    >>> recording = cofire.simulate_assembly(n_units=8, duration=100).recording
    >>> results = cofire.analyze(recording, only=["ising"])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = cofire.write_results(results, f"{folder}/new.nwb", recording=recording)
    ...     cofire.read_results(path).to_dict() == results.to_dict()
    True
    """
    with _reading(path) as root:
        return read_run(root, _choose_run(path, root, name))


def read_analysed(path: Source, name: str | None = None) -> tuple[Recording, Results]:
    """A run's results, and the recording with the units and annotations that the run used."""
    with _reading(path) as root:
        run = _choose_run(path, root, name)
        results, used = read_run(root, run), used_by_run(root, run)
        # A companion holds only what was chosen, under cofire's own names.
        chosen = used["source"] if _is_source(root, used["source"]) else {}
    kept = {key: chosen.get(key) for key in ("units_table", "position", "linear_position")}
    recording = read_nwb(path, units=used.pop("unit_ids"), **kept)
    silences = Intervals(results.recording.get("unrecorded", ()))
    return leaving_out(replace(recording, day=Day(), **used), silences), results


def _choose_run(path: Source, root: Node, name: str | None) -> Node:
    if not stored_runs(root) and (companion := find_companion(path)):
        raise InputError(f"holds no results itself. Give its companion, {companion}.")
    return choose_run(root, name)


@contextmanager
def _reading(path: Source) -> Iterator[Node]:
    with open_root(path) as root:
        try:
            yield root
        except InputError as error:
            raise InputError(f"{location(path)}: {error}") from None
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{location(path)}: its results are damaged or were edited ({error}). Analyse it "
                "again with --overwrite."
            ) from error
