"""Decide where results go, and refuse before computing what could not be written after."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from cofire.nwb.files.editing import linked_units, obstacle_to_editing
from cofire.nwb.files.locks import without_writers
from cofire.nwb.files.sources import Source, in_memory, is_url, location, open_root, stem
from cofire.nwb.files.writer import (
    PathLike,
    is_writable,
    require_nwb_name,
    require_writable,
)
from cofire.nwb.store.companion import source_identifier
from cofire.nwb.store.ownership import holds_anothers, own_name, require_own
from cofire.nwb.store.runs import DEFAULT_RUN, require_run_name, stored_runs
from cofire.runtime.errors import InputError

LARGEST_COPY = 1_000_000_000  # bytes
_ENDING = ".cofire.nwb"


@dataclass(frozen=True)
class Destination:
    """The file that will take the results, and what the user should be told about the choice."""

    path: Path
    companion: bool
    notices: tuple[str, ...] = ()
    replaces_anothers: bool = False


def plan_write(
    source: Source,
    output: PathLike | None = None,
    name: str = DEFAULT_RUN,
    overwrite: bool = False,
    user_named: bool = True,
) -> Destination:
    """Where `write_results` would write. A name clash or a lock is refused.

    The results of another source are replaced only in an `output` that the user named.
    """
    require_run_name(name)
    with open_root(source) as root:
        identifier = root.string("identifier")
    destination = _choose(source, output, overwrite)
    if destination.companion and _is_companion(destination.path):
        if output is None or not user_named:
            require_own(destination.path, source)
        elif holds_anothers(destination.path, source):
            if not overwrite:
                raise InputError(
                    f"{output}: holds the results of another file than {location(source)}. Choose "
                    "another name, or replace them with --overwrite."
                )
            destination = replace(destination, replaces_anothers=True)
    joins_runs(destination, identifier, name, overwrite)
    return destination


def _is_companion(path: Path) -> bool:
    with suppress(InputError), open_root(path) as root:
        return source_identifier(root) is not None
    return False


def _choose(source: Source, output: PathLike | None, overwrite: bool) -> Destination:
    local = not (in_memory(source) or is_url(source))
    if output is not None:
        if is_url(output):
            raise InputError(
                f"{location(output)}: results cannot be written to a URL. Give a path."
            )
        if not (local and os.path.exists(output) and os.path.samefile(source, output)):
            if local and Path(os.path.realpath(output)).is_relative_to(os.path.realpath(source)):
                raise InputError(f"{output}: lies inside the source. Choose another place.")
            require_nwb_name(output)
            return Destination(Path(output), companion=True)
        if obstacle := _obstacle(Path(source)):
            raise InputError(
                f"{source}: cannot take results, because {obstacle}. Choose another -o."
            )
        return Destination(Path(source), companion=False)
    if in_memory(source):
        raise InputError("The NWBFile is in memory. Name the file to write with `output`.")
    obstacle = _obstacle(Path(source)) if local else "it is remote"
    if not obstacle and (size := os.path.getsize(source)) > LARGEST_COPY:
        obstacle = f"at {size / 1e9:.1f} GB it is too large to copy cheaply"
    if not obstacle:
        return Destination(Path(source), companion=False)
    *beside, here = _companion_folders(source)
    path = _companion_in(next(filter(is_writable, beside), here), source, overwrite)
    notice = f"{location(source)} is left as it is, because {obstacle}. Results go to {path}."
    return Destination(path, companion=True, notices=(notice,))


def _obstacle(source: Path) -> str | None:
    return obstacle_to_editing(source) or linked_units(source)


def _companion_folders(source: Source) -> list[Path]:
    """Where a companion goes by default: beside the source, or else in the current folder."""
    beside = [] if is_url(source) else [Path(os.path.abspath(source)).parent]
    return [*beside, Path()]


def _companion_in(folder: Path, source: Source, overwrite: bool = False) -> Path:
    return folder / (own_name(folder, stem(source), _ENDING, source, overwrite) + _ENDING)


def find_companion(source: Source) -> Path | None:
    """The file that holds this source's results, if it stands where one goes by default."""
    for folder in [] if in_memory(source) else _companion_folders(source):
        with suppress(InputError):
            path = _companion_in(folder, source)
            with open_root(path) as other, open_root(source) as root:
                if source_identifier(other) == root.string("identifier") and stored_runs(other):
                    return path
    return None


def joins_runs(
    destination: Destination, identifier: str | None, name: str, overwrite: bool
) -> bool:
    """Whether the run is added to the file that is there, as opposed to making a new one."""
    path = destination.path
    require_writable(path, overwrite=True)
    if not path.exists() or destination.replaces_anothers:
        return False
    with without_writers(path):
        try:
            with open_root(path) as root:
                runs, partner = list(stored_runs(root)), source_identifier(root)
        except InputError:
            if not destination.companion:
                raise
            require_writable(path, overwrite=overwrite)
            return False
    if destination.companion and partner is None:
        raise InputError(
            f"{path}: is an NWB file that is not a companion, so it is never replaced. "
            "Choose another name."
        )
    if destination.companion and partner != identifier:
        if not overwrite:
            raise InputError(
                f"{path}: holds the results of another file that stood at the same address. Choose "
                "another name, or replace them with --overwrite."
            )
        return False
    if name in runs and not overwrite:
        raise InputError(
            f"{path}: has a run named {name!r} already. Replace it with --overwrite, or keep both "
            "with --name."
        )
    return True
