"""The one way to write a file: under a temporary name, renamed when it is complete."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from typing_extensions import TypeAliasType

from cofire.nwb.files.locks import fingerprint, replace, require_closed, turn, without_writers
from cofire.runtime.errors import InputError

PathLike = TypeAliasType("PathLike", str | os.PathLike[str])


class WriteError(InputError):
    """The system refused a write, so the output is at fault and not the source."""


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """A temporary path beside `path`, which becomes `path` if the block succeeds.

    The temporary file does not exist yet, has the same suffix, and is removed on any exception.
    Processes that write the same path take turns.
    """
    target = Path(os.path.realpath(path))
    require_writable(path, overwrite=overwrite)
    temporary, lock = _hidden_paths(target)
    try:
        with folder_for(target), turn(lock, target), without_writers(target):
            try:
                require_writable(path, overwrite=overwrite)
                temporary.unlink(missing_ok=True)
                before = fingerprint(target)
                yield temporary
                _commit(temporary, target, before)
            finally:
                temporary.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise WriteError(
            f"{path}: could not be written ({cause}), and nothing was changed. Check the free "
            "space and your permissions, or write elsewhere."
        ) from None


@contextmanager
def folder_for(path: Path) -> Iterator[None]:
    """Make the folders above `path`. If the block fails, remove those of them that stayed empty."""
    made = [folder for folder in path.parents if not os.path.lexists(folder)]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()
        raise


def _hidden_paths(target: Path) -> tuple[Path, Path]:
    # The names are fixed, so that a retry clears away what a killed process left.
    hidden = f".{target.stem[:40]}.{sha256(os.fsencode(target.name)).hexdigest()[:8]}"
    return target.with_name(f"{hidden}.partial{target.suffix}"), target.with_name(f"{hidden}.lock")


def clear_leftovers(path: Path) -> None:
    """Remove the temporary files of a killed writer of `path`, but not those of a live one."""
    temporary, lock = _hidden_paths(Path(os.path.realpath(path)))
    if lock.exists():
        with suppress(InputError, OSError), turn(lock, path, patience=0):
            clear_leftovers(temporary)
            temporary.unlink(missing_ok=True)


def require_writable(path: PathLike, *, overwrite: bool = False) -> None:
    """Refuse now what `atomic_path` would refuse later."""
    target = Path(os.path.realpath(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{path}: is a folder or a device. Give the name of a file.")
    if os.path.exists(target) and not overwrite:
        raise InputError(
            f"{path}: exists already. Replace it with --overwrite, or choose a new name."
        )
    if os.path.exists(target) and not is_writable(target):
        raise InputError(f"{path}: is read-only. Choose another name.")
    folder = next(parent for parent in target.parents if os.path.exists(parent))
    if not folder.is_dir():
        raise InputError(f"{path}: {folder} is not a folder. Choose another place.")
    if not is_writable(folder):
        raise InputError(f"{path}: the folder {folder} is not writable. Choose another place.")
    if os.path.exists(target):
        require_closed(target, _hidden_paths(target)[1])


def require_nwb_name(path: PathLike) -> None:
    """Keep a slip of the hand from replacing a raw file, or from naming a file like a folder."""
    if Path(path).suffix.lower() != ".nwb":
        raise InputError(f"{path}: is not the name of an NWB file. End it with .nwb.")


def is_writable(path: Path) -> bool:
    # The superuser may write anything, but what is marked read-only is meant to stay.
    return os.access(path, os.W_OK) and bool(path.stat().st_mode & 0o222)


def _commit(temporary: Path, target: Path, before: tuple[int, ...]) -> None:
    with open(temporary, "r+b") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, temporary)
    if fingerprint(target) != before:
        raise InputError(f"{target}: another program changed it during the write. Try again.")
    replace(temporary, target)
    with suppress(OSError):  # not every system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_nwb(nwbfile: Any, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a new NWB file, which appears only when it is complete.

    Parameters
    ----------
    nwbfile : pynwb.NWBFile
        A ``pynwb.NWBFile`` that has not been written yet.
    path : str or path-like
        The file to make.
    overwrite : bool, default False
        Whether to replace a file that exists.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> import cofire, tempfile
    >>> nwbfile = cofire.recording_to_nwb(cofire.simulate_assembly(duration=60).recording)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cofire.write_nwb(nwbfile, f"{folder}/simulated.nwb").name
    'simulated.nwb'
    """
    with atomic_path(path, overwrite=overwrite) as temporary:
        dump_nwb(nwbfile, temporary, Path(path))
    return Path(path)


def dump_nwb(nwbfile: Any, temporary: Path, final: Path) -> None:
    """Write to the path that `atomic_path` gave for `final`."""
    from pynwb import NWBHDF5IO

    from cofire.nwb.files.guarded_file import writing_hdf5

    with writing_hdf5(temporary, "w", final) as file, NWBHDF5IO(file=file, mode="w") as io:
        io.write(nwbfile)
