"""Add to an NWB file that exists, by way of a working copy that then takes its place."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cofire.nwb.files.guarded_file import writing_hdf5
from cofire.nwb.files.locks import without_writers
from cofire.nwb.files.nodes import MemoryNode, StoredNode, contents, text
from cofire.nwb.files.objects import Column, Table, version_key
from cofire.nwb.files.sources import is_url, is_zarr, location, open_root, schema_version
from cofire.nwb.files.writer import PathLike, atomic_path, is_writable
from cofire.runtime.errors import InputError

_OLDEST_EXTENSIBLE = (2, 4)
_EXTENDED = ("intervals", "processing", "specifications")  # writing there would follow a link


def obstacle_to_editing(path: Path) -> str | None:
    """Why the NWB file at `path` cannot be replaced by an extended copy, if it cannot."""
    if is_zarr(path):
        return "a Zarr folder cannot be changed in one step"
    with open_root(path) as root:
        version = schema_version(root.content)
        specified = root.attribute(".specloc") is not None and root.group("specifications")
        specified = specified and specified.group("hdmf-common")
        linked = [(name, file) for name in _EXTENDED if (file := root.external_file(name))]
    real = Path(os.path.realpath(path))
    status = real.stat()
    if not is_writable(real):
        return "it is read-only"
    if not is_writable(real.parent):
        return "its folder is read-only"
    if version_key(version) < _OLDEST_EXTENSIBLE:
        return f"its schema, NWB {version}, is too old to extend safely"
    if linked:
        return "its /{} lies in another file, {}".format(*linked[0])
    if not specified:
        return "it does not carry its schema, so it cannot be extended safely"
    if status.st_nlink > 1:
        return "it has other names (hard links), which would keep the old content"
    if sys.platform != "win32" and os.geteuid() != 0:
        groups = (os.getegid(), *os.getgroups(), real.parent.stat().st_gid)
        if status.st_uid != os.geteuid() or status.st_gid not in groups:
            return "it belongs to another user or group, and a changed copy would not"
    if shutil.disk_usage(real.parent).free < status.st_size:
        return "its disk has no room for the working copy"
    return None


@contextmanager
def working_copy(path: Path, temporary: Path) -> Iterator[h5py.File]:
    """A copy of `path` at `temporary`, with its owner and permissions, open for changes."""
    temporary.touch(0o600)  # private data stay private while they are copied
    shutil.copyfile(path, temporary)
    if sys.platform != "win32":
        status = path.stat()
        if (status.st_uid, status.st_gid) != (temporary.stat().st_uid, temporary.stat().st_gid):
            os.chown(temporary, status.st_uid, status.st_gid)
    shutil.copystat(path, temporary)
    with writing_hdf5(temporary, "r+") as file:
        yield file
        _note_change(file)


def _note_change(file: h5py.File) -> None:
    """NWB asks that each change add its time to the file's creation dates."""
    name, root = "file_create_date", StoredNode(file, "")
    dates, attributes = [], {}
    if (earlier := root.dataset(name)) is not None:
        dates, attributes = [*map(text, root.array(name).ravel())], dict(earlier.attrs)
    dates.append(datetime.now().astimezone().isoformat())
    file.pop(name, None)  # it can seldom grow in place
    encoded = np.array([date.encode() for date in dates], dtype=h5py.string_dtype("ascii"))
    file.create_dataset(name, data=encoded).attrs.update(attributes)


def add_intervals(
    path: PathLike,
    tables: Sequence[Any],
    *,
    overwrite: bool = False,
    also: Callable[[h5py.File], None] | None = None,
) -> None:
    """Add ``TimeIntervals`` tables under /intervals: all of them, or none if anything fails.

    `also` makes further changes in the same step.
    """
    target = Path(path)
    plain_tables = [table if isinstance(table, Table) else _plain_table(table) for table in tables]
    require_free_intervals(path, [table.name for table in tables], overwrite=overwrite)
    with atomic_path(target, overwrite=True) as temporary:
        require_free_intervals(target, [table.name for table in tables], overwrite=overwrite)
        with working_copy(target, temporary) as file:
            intervals = file.require_group("intervals")
            for table in plain_tables:
                intervals.pop(table.name, None)
                table.write(intervals)
            if also:
                also(file)


def require_free_intervals(
    path: PathLike, names: Sequence[str], *, overwrite: bool = False
) -> None:
    """Refuse now what `add_intervals` would refuse for tables with these names."""
    if obstacle := "it is remote" if is_url(path) else obstacle_to_editing(Path(path)):
        raise InputError(
            f"{location(path)}: cannot take annotations, because {obstacle}. Make a companion with "
            "`cofire analyze -o OTHER.nwb` and annotate that, or annotate a writable copy."
        )
    with without_writers(Path(path)), open_root(path) as root:
        taken = [name for name in names if root.group(f"intervals/{name}")]
    if taken and not overwrite:
        raise InputError(f"{path}: has {' and '.join(taken)} already. Replace with --overwrite.")


def linked_units(path: Path) -> str | None:
    """Why results cannot refer to the rows of a Units table, if one lies in another file."""
    with open_root(path) as root:
        for node in contents(root):
            if "spike_times" in node.columns and node.content.file != root.content.file:
                return f"its {node.path} table lies in {Path(node.content.file.filename).name}"
    return None


def _plain_table(table: Any) -> Table:
    node = MemoryNode(table, table.name)
    descriptions = {column.name: column.description for column in table.columns}
    columns = {}
    for name in node.columns:
        data = node.array(name)
        if data.dtype.kind not in "fiub" and not all(isinstance(item, str) for item in data.flat):
            raise InputError(f"The column {name} of {table.name} must hold numbers or texts.")
        ends = node.array(f"{name}_index") if node.is_ragged(name) else None
        columns[name] = Column(
            descriptions[name], data.astype(object) if name == "tags" else data, ends
        )
    return Table(table.name, "TimeIntervals", table.description, len(table), columns)
