"""What a run would read from a source, in a form that changes when that does."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cofire.nwb.files.sources import is_nwb, is_url, is_zarr, open_remote
from cofire.nwb.read.reader import read_nwb
from cofire.nwb.store.ownership import address
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.configuration.request import Request
from cofire.pipeline.recording.conversion import read_source
from cofire.runtime.errors import InputError
from cofire_converters.errors import files_read

# A larger file is known by its size and time, since reading it could take as long as the run.
_LARGEST_HASHED = 2**27


def source_files(source: PathLike, request: Request, output: Path) -> list[Path]:
    if is_url(source):
        return []
    path = Path(source)
    files: Iterable[Path]
    if is_zarr(path):
        files = (file for file in path.rglob("*") if file.parent != output)
    elif is_nwb(path):
        files = _with_linked(path, set())
    else:
        # Only the converter knows which files belong to a source, such as params.py's neighbours.
        with files_read() as files, suppress(InputError):  # the run itself says what is wrong
            read_source(source, request)
    return [file for file in sorted(files) if not os.path.isdir(file)]


def contents(source: PathLike, request: Request, files: Iterable[Path]) -> Any:
    if is_url(source):
        return [address(source), _remote_signature(str(source), request)]
    return [(file.name, signature(file)) for file in files]


def signature(path: Path) -> str:
    try:
        status = path.stat()
        if status.st_size > _LARGEST_HASHED:
            return f"{status.st_size} {status.st_mtime_ns}"
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        return f"unreadable {error.errno}"  # the run itself says what is wrong


def _with_linked(path: Path, seen: set[Path]) -> set[Path]:
    """An HDF5 file, and those that its external links lead to."""
    import h5py

    links: list[Any] = []
    seen.add(path)
    with suppress(OSError, RuntimeError), h5py.File(path, "r") as file:
        file.visititems_links(lambda name, link: links.append(link))
    for link in links:
        if isinstance(link, h5py.ExternalLink):
            target = Path(os.path.realpath(path.parent / link.filename))
            if target not in seen:
                _with_linked(target, seen)
    return seen


def _remote_signature(url: str, request: Request) -> str:
    """The server's tag for this state of the file. Without one, the recording has to be read."""
    if not is_zarr(url):
        with open_remote(url) as file:
            if file.etag:
                return f"{file.size} {file.etag}"
    from joblib import hash as deep_hash

    recording = read_nwb(url, **request.selection.given)
    return str(deep_hash(replace(recording, name="")))
