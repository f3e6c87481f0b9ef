"""NWB tables, series, images and modules, written with h5py.

Appending with pynwb would relabel a file with the newest schema and retype some of its tables.
These objects use only what every schema since 2.4 has, and touch nothing else in the file.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

import h5py
import numpy as np

from cofire.spikes.timecourse import TimeCourse
from ndx_cofire.cached import NAMESPACE, SPEC_VERSION, cached_documents
from ndx_cofire.compression import GZIP

_TEXT = h5py.string_dtype()
_STORED_TEXT, _HELD_TEXT = (h5py.h5t.py_create(_TEXT, logical=flag) for flag in (True, False))
_SCALAR = h5py.h5s.create(h5py.h5s.SCALAR)
_COMPRESS_FROM = 8192  # bytes; below this the chunk index outweighs the gain
_CHUNK_BYTES = 1 << 20
_ROUNDING = 1e-8  # seconds


@dataclass(frozen=True)
class Column:
    """`ends` makes the column ragged. With `target`, it holds rows of the table at that path."""

    description: str
    data: np.ndarray
    ends: np.ndarray | None = None
    target: str | None = None

    def write(self, table: h5py.Group, name: str) -> None:
        dataset = _dataset(table, name, self.data)
        kind = "DynamicTableRegion" if self.target else "VectorData"
        _label(dataset, "hdmf-common", kind, description=self.description)
        if self.target:
            dataset.attrs["table"] = table.file[self.target].ref
        if self.ends is not None:
            index = _dataset(table, f"{name}_index", np.asarray(self.ends, dtype=np.uint64))
            meaning = f"Where each row of {name} ends."
            _label(index, "hdmf-common", "VectorIndex", description=meaning, target=dataset.ref)


@dataclass
class Table:
    name: str
    type: str
    description: str
    n_rows: int
    columns: dict[str, Column] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)

    def write(self, parent: h5py.Group) -> None:
        group = parent.create_group(self.name)
        _label(
            group,
            NAMESPACE if self.type.startswith("Cofire") else "core",
            self.type,
            description=self.description,
            colnames=np.array(list(self.columns), dtype=_TEXT),
            **self.attributes,
        )
        ids = _dataset(group, "id", np.arange(self.n_rows, dtype=np.int64))
        _label(ids, "hdmf-common", "ElementIdentifiers")
        for name, column in self.columns.items():
            column.write(group, name)


@dataclass
class Series:
    name: str
    description: str
    unit: str
    course: TimeCourse

    def write(self, parent: h5py.Group) -> None:
        group = parent.create_group(self.name)
        _label(group, NAMESPACE, "CofireSeries", description=self.description, comments="")
        data = _dataset(group, "data", np.asarray(self.course.values))
        data.attrs.update(unit=self.unit or "dimensionless", conversion=1.0, resolution=-1.0)
        _write_times(group, self.course, exact=True)


@dataclass
class Position:
    """A SpatialSeries in a container, which is made unless it is there."""

    container: str
    name: str
    description: str
    course: TimeCourse

    def write(self, module: h5py.Group) -> None:
        if self.container not in module:
            _label(module.create_group(self.container), "core", "Position")
        module[self.container].pop(self.name, None)
        group = module[self.container].create_group(self.name)
        _label(group, "core", "SpatialSeries", description=self.description, comments="")
        data = _dataset(group, "data", self.course.values)
        data.attrs.update(
            unit=storable(self.course.unit or "n.a."), conversion=1.0, resolution=-1.0
        )
        group.create_dataset("reference_frame", data="That of the source.", dtype=_TEXT)
        _write_times(group, self.course, exact=False)


def _write_times(group: h5py.Group, course: TimeCourse, exact: bool) -> None:
    times = np.asarray(course.times, dtype=np.float64)
    if rate := regular_rate(times, course.sampling_period):
        group.create_dataset("starting_time", data=times[0]).attrs.update(rate=rate, unit="seconds")
        if exact and (rounding := times - _regular_times(times, rate)).any():
            _dataset(group, "time_rounding", rounding)
    else:
        _dataset(group, "timestamps", times).attrs.update(interval=np.int32(1), unit="seconds")


@dataclass(frozen=True)
class Image:
    """`pixels` are rows from the top, by columns, and unless grey by red, green and blue."""

    name: str
    description: str
    pixels: np.ndarray


@dataclass
class Images:
    name: str
    description: str
    images: Sequence[Image]

    def write(self, parent: h5py.Group) -> None:
        group = parent.create_group(self.name)
        _label(group, "core", "Images", description=self.description)
        for image in self.images:
            dataset = _dataset(group, image.name, image.pixels)
            kind = "RGBImage" if image.pixels.ndim == 3 else "GrayscaleImage"
            _label(dataset, "core", kind, description=image.description)


@dataclass
class Module:
    name: str
    description: str
    members: list[Table | Series | Images] = field(default_factory=list)

    def write(self, processing: h5py.Group) -> None:
        group = processing.create_group(self.name)
        _label(group, "core", "ProcessingModule", description=self.description)
        for member in self.members:
            member.write(group)


def regular_rate(times: np.ndarray, period: float | None) -> float | None:
    """The sampling rate, if the times have no gap and can be restored exactly from it."""
    if len(times) < 2 or not times[-1] > times[0]:
        return None
    for rate in (1 / (period or np.inf), (len(times) - 1) / (times[-1] - times[0])):
        if rate > 0:
            nominal = _regular_times(times, rate)
            rounding = times - nominal
            if np.abs(rounding).max() < _ROUNDING and (nominal + rounding == times).all():
                return float(rate)
    return None


def _regular_times(times: np.ndarray, rate: float) -> np.ndarray:
    return times[0] + np.arange(len(times)) / rate


def version_key(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)))


def cache_spec(file: h5py.File) -> None:
    """Leave the newest specification alone in the file: hdmf would take 0.9.0 over 0.10.0."""
    versions = file[file.attrs[".specloc"]].require_group(NAMESPACE)
    newest = max([SPEC_VERSION, *versions], key=version_key)
    if newest not in versions:
        group = versions.create_group(newest)
        for name, document in cached_documents().items():
            group.create_dataset(name, data=document, dtype=_TEXT)
    for version in set(versions) - {newest}:
        del versions[version]


def storable(text: str) -> str:
    """The text without what HDF5 cannot hold: NUL, and bytes of a file name that are not UTF-8."""
    return re.sub("[\0\ud800-\udfff]", "\ufffd", text)


def _label(item: Any, namespace: str, kind: str, **attributes: Any) -> None:
    attributes |= {"namespace": namespace, "neurodata_type": kind, "object_id": str(uuid4())}
    for name, value in attributes.items():
        # Attributes.create writes under a temporary name and renames, which takes twice as long.
        if isinstance(value, str):
            attribute = h5py.h5a.create(item.id, name.encode(), _STORED_TEXT, _SCALAR)
            attribute.write(np.array(storable(value), dtype=_TEXT), _HELD_TEXT)
            attribute.close()
        else:
            item.attrs[name] = value


def _dataset(group: h5py.Group, name: str, data: np.ndarray) -> h5py.Dataset:
    if data.dtype.kind in "UO":
        texts = np.array([storable(str(entry)) for entry in data.flat], dtype=_TEXT)
        return group.create_dataset(name, data=texts.reshape(data.shape), dtype=_TEXT)
    if data.nbytes < _COMPRESS_FROM:
        return group.create_dataset(name, data=data)
    rows = int(np.clip(_CHUNK_BYTES * len(data) // data.nbytes, 1, len(data)))
    return group.create_dataset(name, data=data, chunks=(rows, *data.shape[1:]), **GZIP)
