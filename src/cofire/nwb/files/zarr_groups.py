"""Zarr folders of format 2 and 3 under version 3 of the library, with the manners of h5py.

That version cannot open, or even list, many of the texts and references that hdmf-zarr stored in
format 2. So the descriptions are read here, and the library is asked only for an array's values.
"""

import json
import os
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from cofire.nwb.files.web_folder import WebFolder

SAFE_CODECS = frozenset({"vlen-utf8", "vlen-bytes", "json", "json2"})
Description = dict[str, Any]


def open_group(place: "str | WebFolder") -> "Group":
    folder = _Folder(place)
    if (description := folder.description("")) is None:
        raise ValueError("it describes no group")
    return Group(folder, "", description)


class _Folder:
    def __init__(self, place: "str | WebFolder") -> None:
        from zarr.storage import LocalStore

        self._place = place
        self._known = None if isinstance(place, str) else place.documents
        self.store = LocalStore(place, read_only=True) if isinstance(place, str) else place.store

    def read(self, key: str) -> bytes | None:
        from zarr.core.buffer import default_buffer_prototype
        from zarr.core.sync import sync

        buffer = sync(self.store.get(key, default_buffer_prototype()))
        return None if buffer is None else bytes(buffer.to_bytes())

    def _document(self, path: str, name: str) -> Description | None:
        key = f"{path}/{name}".lstrip("/")
        if self._known is not None:
            return self._known.get(key)
        try:
            return None if (data := self.read(key)) is None else dict(json.loads(data))
        except (ValueError, TypeError) as error:
            raise OSError(f"{key}: {error}") from None

    def description(self, path: str) -> Description | None:
        if document := self._document(path, "zarr.json"):
            return document
        document = self._document(path, ".zarray") or self._document(path, ".zgroup")
        return document and document | {"attributes": self._document(path, ".zattrs") or {}}

    def members(self, path: str) -> list[str]:
        if not isinstance(self._place, str):
            return self._place.members(path)
        with os.scandir(os.path.join(self._place, path)) as entries:
            return sorted(entry.name for entry in entries if entry.is_dir())


class Group:
    def __init__(self, folder: _Folder, path: str, description: Description) -> None:
        self._folder, self._path = folder, path
        self.name, self.attrs = f"/{path}", description.get("attributes") or {}

    def keys(self) -> list[str]:
        return [name for name in self._folder.members(self._path) if name in self]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, name: str) -> bool:
        try:
            self[name]
        except KeyError:
            return False
        return True

    def __getitem__(self, name: str) -> "Group | Array":
        path = (name if name.startswith("/") else f"{self._path}/{name}").strip("/")
        description = None if ".." in path.split("/") else self._folder.description(path)
        if description is None or not _is_safe(description):
            raise KeyError(name)
        return (Array if "shape" in description else Group)(self._folder, path, description)


def _codecs(description: Description) -> list[Description]:
    """In the order in which they were applied."""
    old = [*(description.get("filters") or ()), description.get("compressor")]
    return [codec for codec in description.get("codecs", old) if codec]


def _is_safe(description: Description) -> bool:
    """Texts and references may be stored as pickles, and loading a pickle can run any code."""
    codecs = _codecs(description)
    has_objects = description.get("dtype") == "|O"
    known = not has_objects or SAFE_CODECS.intersection(codec.get("id") for codec in codecs)
    return bool(known) and "pickle" not in str(codecs).lower()


class Array:
    def __init__(self, folder: _Folder, path: str, description: Description) -> None:
        self._folder, self._path, self._description = folder, path, description
        self.name, self.attrs = f"/{path}", description.get("attributes") or {}
        self.shape = tuple(description["shape"])
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))

    def __len__(self) -> int:
        return int(self.shape[0]) if self.shape else 1

    @property
    def dtype(self) -> np.dtype:
        stored: np.dtype = self._values.dtype
        return np.dtype(object) if stored.kind == "T" else stored

    @property
    def chunks(self) -> tuple[int, ...] | None:
        return getattr(self._values, "chunks", None)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, where: Any) -> Any:
        values = np.asarray(self._values[where])
        if values.dtype.kind in "TU":
            values = values.astype(object)
            if self.attrs.get("_DTYPE") == "object_reference":
                values = np.vectorize(_reference, [object])(values)
        return values if values.ndim or where is ... else values[()]

    @cached_property
    def _values(self) -> Any:
        import zarr
        from zarr.storage import StorePath

        description = self._description
        try:
            if description.get("dtype") == "|O":
                return self._objects()
            if description.get("fill_value") == 0 and "dtype" in description:
                description = description | {"fill_value": None}  # 0 was written for texts too
            return zarr.Array.from_dict(StorePath(self._folder.store, self._path), description)
        except (ValueError, TypeError, KeyError) as error:
            raise OSError(f"{self._path}: {error}") from None

    def _objects(self) -> np.ndarray:
        from numcodecs import get_codec

        values: Any = np.full(self.shape, "", object)
        sizes, mark = self._description["chunks"], self._description.get("dimension_separator")
        counts = [
            -(-length // max(size, 1)) for length, size in zip(self.shape, sizes, strict=True)
        ]
        for index in product(*map(range, counts)):
            chunk: Any = self._folder.read(
                f"{self._path}/{(mark or '.').join(map(str, index)) or 0}"
            )
            if chunk is not None:
                for codec in reversed(_codecs(self._description)):
                    chunk = get_codec(dict(codec)).decode(chunk)
                chunk = np.reshape(chunk, sizes, order=self._description.get("order", "C"))
                place: Any = (slice(i * n, (i + 1) * n) for i, n in zip(index, sizes, strict=True))
                part = values[*place, ...]
                part[...] = chunk[*map(slice, part.shape), ...]
        return values


def _reference(text: str) -> Description:
    return dict(json.loads(text)) if text.startswith("{") else {"path": text}
