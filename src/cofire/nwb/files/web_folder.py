"""A Zarr folder on an HTTP(S) server, as a read-only store for either version of the library.

The library fills a chunk that it cannot get with zeros. So only a 404 is passed on as absent.
"""

import asyncio
import json
import struct
from collections.abc import AsyncIterator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any
from urllib.parse import quote, urlsplit

from cofire.nwb.files.web import get_bytes, unreachable
from cofire.runtime.errors import InputError

_AT_ONCE = 8  # requests, which is fewer than the connections that are kept
_DOCUMENTS = (".zarray", ".zattrs", ".zgroup", "zarr.json")


class WebFolder:
    """`failure` is kept, since whoever catches it might go on as if the part were absent."""

    def __init__(self, url: str, label: str) -> None:
        self._parts, self.label = urlsplit(url), label
        self.failure: InputError | None = None

    def read(self, key: str, part: slice | None = None) -> bytes | None:
        if self.failure:
            raise self.failure
        url = self._parts._replace(path=f"{self._parts.path.rstrip('/')}/{quote(key)}").geturl()
        try:
            data = get_bytes(url, self.label, part)
            if data is not None and part is None and self._is_cut(key, data):
                raise unreachable(self.label, f"{key} is cut short")
        except InputError as error:
            self.failure = error
            raise
        return data

    @cached_property
    def documents(self) -> dict[str, Any]:
        """A server cannot be asked what a folder holds, but one document describes all of it."""
        if old := self.read(".zmetadata"):
            return dict(json.loads(old)["metadata"])
        root = json.loads(self.read("zarr.json") or "{}")
        if not (new := root.get("consolidated_metadata")):
            raise ValueError("it has no consolidated metadata")
        return {"zarr.json": root} | {f"{k}/zarr.json": node for k, node in new["metadata"].items()}

    @cached_property
    def store(self) -> Any:
        import zarr

        return (_store_2 if zarr.__version__.startswith("2.") else _store_3)(self)

    def members(self, path: str) -> list[str]:
        start = f"{path.strip('/')}/".lstrip("/")
        below = (key.removeprefix(start) for key in self.documents if key.startswith(start))
        return sorted({key.partition("/")[0] for key in below})

    def _is_cut(self, key: str, data: bytes) -> bool:
        """Blosc would read past the end of a short chunk, though its header states the length."""
        if key.endswith((".zmetadata", *_DOCUMENTS)):
            return False
        while key := key.rpartition("/")[0]:
            if array := self.documents.get(f"{key}/.zarray") or self.documents.get(
                f"{key}/zarr.json"
            ):
                last = array.get("compressor") or (array.get("codecs") or [{}])[-1]
                if "blosc" not in (last.get("id"), last.get("name")):
                    break
                return len(data) < 16 or len(data) < struct.unpack_from("<I", data, 12)[0]
        return False


def _store_2(folder: WebFolder) -> Any:
    from zarr.storage import DirectoryStore

    class Store(DirectoryStore):  # the only kind that hdmf-zarr takes
        _writeable = _erasable = False

        def __init__(self) -> None:
            self.path, self.normalize_keys, self._dimension_separator = folder.label, False, None

        def __getitem__(self, key: str) -> bytes:
            if (data := folder.read(key)) is None:
                raise KeyError(key)
            return data

        def __contains__(self, key: str) -> bool:
            return key in folder.documents or folder.read(key) is not None

        def getitems(self, keys: Iterable[str], **_: Any) -> dict[str, bytes]:
            with ThreadPoolExecutor(_AT_ONCE) as pool:
                chunks = zip(keys := list(keys), pool.map(folder.read, keys), strict=True)
                return {key: data for key, data in chunks if data is not None}

        def keys(self) -> Iterator[str]:
            return iter(folder.documents)

        def listdir(self, path: str | None = None) -> list[str]:
            return folder.members(path or "")

        def __setitem__(self, key: str, *_: Any) -> None:
            raise PermissionError(f"{folder.label} is read-only")

        __delitem__ = __setitem__

    return Store()


def _store_3(folder: WebFolder) -> Any:
    from zarr.abc.store import Store as Base

    class Store(Base):
        supports_writes = supports_deletes = supports_partial_writes = False
        supports_listing = True

        def __eq__(self, other: object) -> bool:
            return self is other

        def __repr__(self) -> str:
            return folder.label

        async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
            data = await asyncio.to_thread(folder.read, key, _as_slice(byte_range))
            return None if data is None else prototype.buffer.from_bytes(data)

        async def get_partial_values(self, prototype: Any, key_ranges: Any) -> Any:
            return [await self.get(key, prototype, part) for key, part in key_ranges]

        async def exists(self, key: str) -> bool:
            return key in folder.documents or await asyncio.to_thread(folder.read, key) is not None

        async def set(self, key: str, *_: Any) -> None:
            raise PermissionError(f"{folder.label} is read-only")

        delete = set

        async def list_prefix(self, prefix: str = "") -> AsyncIterator[str]:
            for key in folder.documents:
                if key.startswith(prefix):
                    yield key

        list = list_prefix

        async def list_dir(self, prefix: str) -> AsyncIterator[str]:
            for name in folder.members(prefix):
                yield name

    return Store(read_only=True)


def _as_slice(request: Any) -> slice | None:
    """The part of a shard that Zarr 3 asks for."""
    if request is None:
        return None
    if hasattr(request, "suffix"):
        return slice(-request.suffix, None)
    return (
        slice(request.offset, None)
        if hasattr(request, "offset")
        else slice(request.start, request.end)
    )
