"""Find the recordings in a source, which may be a tree of pfc-6 folders or an archive of one."""

import os
import shutil
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from cofire_converters import limits
from cofire_converters.conversion import recognise
from cofire_converters.errors import ConversionError, reading, shorten
from cofire_converters.formats import pfc6

_ARCHIVE_ENDINGS = (".tar.gz", ".tgz", ".tar")
_MAX_DEPTH = 3
_LONGEST_PADDING = 2**24


@contextmanager
def find_recordings(source: str | os.PathLike[str]) -> Iterator[list[Path]]:
    """Yield the recordings in a source: itself, or each folder of a pfc-6 tree or its archive.

    An archive is unpacked into a temporary folder, which is removed when the block ends.
    """
    path = Path(source)
    if not (path.name.casefold().endswith(_ARCHIVE_ENDINGS) and os.path.isfile(path)):
        is_tree = os.path.isdir(path) and recognise(path) in (None, "table")
        yield (_pfc6_folders(path) if is_tree else []) or [path]
        return
    with TemporaryDirectory(prefix="cofire-") as work:
        with reading(path, "a tar archive"):
            _unpack(path, Path(work))
        folders = _pfc6_folders(Path(work))
        if not folders:
            raise ConversionError(
                f"{path}: holds no pfc-6 recording. Unpack it, and give the recording's folder."
            )
        yield folders


def _pfc6_folders(folder: Path, depth: int = 0) -> list[Path]:
    with reading(folder, "a folder"):
        try:
            if pfc6.matches(folder):
                return [folder]
        except PermissionError:
            return [folder]  # converting it reports the cause, and the others go on
        inner = [f for f in sorted(folder.iterdir()) if f.is_dir() and not f.name.startswith(".")]
    if depth == _MAX_DEPTH:
        return []
    return [recording for child in inner for recording in _pfc6_folders(child, depth + 1)]


def _unpack(archive: Path, work: Path) -> None:
    """Copy out the plain pfc-6 files only. Links, devices, owners and modes are never made."""
    unpacked = 0
    with tarfile.open(archive, "r:*") as tar:
        for count, member in enumerate(tar, 1):
            unpacked += member.size
            limits.check_count(archive, count, limits.MAX_ARCHIVE_MEMBERS, "files")
            limits.check_count(archive, unpacked, limits.MAX_UNPACKED_BYTES, "unpacked bytes")
            name = PurePosixPath(member.name.replace("\\", "/"))
            target = work.joinpath(*name.parts)
            if ".." in name.parts or not target.is_relative_to(work):
                raise ConversionError(
                    f"{archive}: its member {shorten(member.name, 80)!r} points outside the "
                    "archive. Get a clean copy of the archive."
                )
            if not (member.isfile() and pfc6.FILE_NAME.fullmatch(name.name)):
                continue
            limits.check_count(f"{archive}, {name}", member.size, limits.MAX_TEXT_BYTES, "bytes")
            target.parent.mkdir(parents=True, exist_ok=True)
            if content := tar.extractfile(member):
                with content, target.open("wb") as copy:
                    shutil.copyfileobj(content, copy)
        # tarfile stops in silence at a damaged header, and gzip checks its sum only at the end.
        rest = tar.fileobj.read(_LONGEST_PADDING) if tar.fileobj else b""
        if not rest or rest.strip(b"\0"):
            raise ConversionError(f"{archive}: is cut short or damaged. Get a clean copy of it.")
