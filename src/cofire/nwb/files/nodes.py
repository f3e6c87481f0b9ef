"""One view of an NWB hierarchy, whether it is in HDF5, in Zarr or in memory.

Files are read without pynwb, which builds every object of a file before it gives any, and gives
none if one breaks the schema.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from cofire.nwb.files.zarr_groups import SAFE_CODECS
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.errors import InputError

_SEARCHED = ("units", "intervals", "processing", "acquisition", "analysis", "events", "scratch")
_STIMULI = "stimulus/presentation"
_STIMULUS_EVENTS = re.compile("Annotation|Interval|Events")
_MAX_DEPTH = 6  # links can form a cycle


def text(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


class Node(ABC):
    """A group. Its path has no leading slash."""

    def __init__(self, content: Any, path: str) -> None:
        self.content, self.path = content, path
        self.name = path.rpartition("/")[2]

    @abstractmethod
    def attribute(self, name: str, default: Any = None) -> Any: ...

    @abstractmethod
    def dataset(self, name: str) -> Any:
        """The unread dataset at this relative path, or ``None``."""

    @abstractmethod
    def dataset_attribute(self, dataset: str, name: str, default: Any = None) -> Any: ...

    @abstractmethod
    def group(self, name: str) -> "Node | None": ...

    @abstractmethod
    def groups(self) -> Iterator["Node"]: ...

    def remarks(self) -> list[str]:
        """What whoever uses these data should be told about them."""
        return []

    def external_file(self, name: str) -> str | None:
        """The other file, if the member of this name is a link into one."""
        return None

    def file_root(self) -> "Node | None":
        """The root of the HDF5 file that holds this group, which a link may have led into."""
        return None

    def broken_links(self) -> dict[str, str]:
        """The path of each member that links to what cannot be opened, and the linked file."""
        return {}

    @cached_property
    def type(self) -> str:
        return text(self.attribute("neurodata_type", ""))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of a table's columns; none for any other group."""
        return tuple(map(text, np.atleast_1d(self.attribute("colnames", ()))))

    def array(self, name: str) -> np.ndarray:
        """A whole dataset, with texts as ``str``."""
        data = self.dataset(name)
        if data is None and (file := self.external_file(name)):
            raise InputError(missing_link(self._below(name), file))
        if data is None:
            raise InputError(f"{self.path} lacks its {name}. Export the file again.")
        values = np.asarray(data[...] if getattr(data, "shape", None) is not None else data)
        if values.dtype.kind in "SUO" and all(isinstance(v, str | bytes) for v in values.flat):
            return np.array([text(v) for v in values.flat], dtype=object).reshape(values.shape)
        return values

    def numbers(self, name: str) -> FloatArray:
        values = self.array(name)
        if values.dtype.kind not in "fiub" and values.size:
            raise InputError(f"{self.path}/{name} does not hold numbers. Export the file again.")
        return values.astype(np.float64, copy=False)

    def string(self, name: str) -> str:
        return "" if self.dataset(name) is None else text(self.array(name))

    def is_ragged(self, column: str) -> bool:
        return self.dataset(f"{column}_index") is not None

    def row_slices(self, column: str) -> list[slice]:
        """Where each row of a ragged column lies in its dataset."""
        data = self.dataset(column)
        ends = self.row_ends(column, -1 if data is None else len(data)).tolist()
        return list(map(slice, [0, *ends], ends))

    def row_ends(self, column: str, size: int) -> IntArray:
        """A ragged column's index, if it rises, has every row, and stays within `size` values."""
        ends, ids = self.numbers(f"{column}_index").astype(np.int64).ravel(), self.array("id")
        if ends.shape != ids.shape:
            cause = f"it has {len(ends)} entries for {len(ids)} rows"
        elif (bad := (np.diff(ends, prepend=0) < 0) | (ends > size)).any():
            row = int(np.argmax(bad))
            cause = f"the row with id {ids[row]} ends at {ends[row]} of {max(size, 0)} values"
        else:
            return ends
        raise InputError(
            f"{self.path}/{column}_index does not fit its table: {cause}. So the rows cannot be "
            "told apart. Export the file again."
        )

    def plain_column(self, column: str) -> np.ndarray | None:
        """A column with one number, flag or text per row, or ``None`` for any other."""
        data = self.dataset(column)
        if data is None or self.is_ragged(column) or len(getattr(data, "shape", None) or ()) > 1:
            return None
        if isinstance(data, list | tuple) and not all(map(np.isscalar, data)):
            return None
        values = self.array(column)
        texts = values.dtype.kind == "O" and all(isinstance(value, str) for value in values.flat)
        simple = texts or values.dtype.kind in "fiub"
        return values if simple and values.shape == self.array("id").shape else None

    def labels(self, column: str) -> list[tuple[Any, ...]] | None:
        """Each row's values in a plain column, or in a ragged column of texts such as tags."""
        if not self.is_ragged(column):
            values = self.plain_column(column)
            return None if values is None else [(value,) for value in values.tolist()]
        data = self.dataset(column)
        if data is None or not len(data) or not isinstance(data[0], str | bytes):
            return None
        values = self.array(column)
        return [tuple(values[row]) for row in self.row_slices(column)]

    def _below(self, name: str) -> str:
        return f"{self.path}/{name}".lstrip("/")


class StoredNode(Node):
    """A group of h5py or of Zarr."""

    def attribute(self, name: str, default: Any = None) -> Any:
        return self.content.attrs.get(name, default)

    def dataset(self, name: str) -> Any:
        member = self._get(name)
        return member if hasattr(member, "shape") else None

    def dataset_attribute(self, dataset: str, name: str, default: Any = None) -> Any:
        member = self.dataset(dataset)
        return default if member is None else member.attrs.get(name, default)

    def group(self, name: str) -> Node | None:
        member = self._get(name)
        return StoredNode(member, self._below(name)) if hasattr(member, "keys") else None

    def groups(self) -> Iterator[Node]:
        return filter(None, map(self.group, self.content))

    def external_file(self, name: str) -> str | None:
        import h5py

        link = self._link(name)
        return str(link.filename) if isinstance(link, h5py.ExternalLink) else None

    def file_root(self) -> Node | None:
        return StoredNode(self.content.file, "") if hasattr(self.content, "file") else None

    def broken_links(self) -> dict[str, str]:
        linked = {name: file for name in self.content if (file := self.external_file(name))}
        return {self._below(name): file for name, file in linked.items() if self._get(name) is None}

    def _get(self, name: str) -> Any:
        # HDF5 would look for the other file in the stream of this one.
        if self._is_stream and self.external_file(name):
            return None
        try:
            member = self.content[name]
        except KeyError as error:
            # h5py says the same of an absent object, a link to an absent file and a damaged object.
            if self._is_hard_link(name):
                raise OSError(f"{self._below(name)}: {error}") from None
            return None
        return _without_pickle(member) if hasattr(member, "compressor") else member

    def _is_hard_link(self, name: str) -> bool:
        import h5py

        return isinstance(self._link(name), h5py.HardLink)

    def _link(self, name: str) -> Any:
        import h5py

        group = self.content
        try:
            return group.get(name, getlink=True) if isinstance(group, h5py.Group) else None
        except KeyError:  # a group on the way is itself a broken link
            return None

    @cached_property
    def _is_stream(self) -> bool:
        return bool(getattr(getattr(self.content, "file", None), "driver", "") == "fileobj")


def _without_pickle(array: Any) -> Any:
    """Zarr 2 may store texts and references as pickles, and loading a pickle can run any code."""
    codecs = [codec.codec_id for codec in (*(array.filters or ()), array.compressor) if codec]
    if "pickle" not in codecs and (array.dtype != object or SAFE_CODECS.intersection(codecs)):
        return array
    return None


class MemoryNode(Node):
    """A container of pynwb, or one of an NWBFile's dicts of containers."""

    def attribute(self, name: str, default: Any = None) -> Any:
        stated = getattr(self.content, name, None)
        return default if stated is None else stated

    def dataset(self, name: str) -> Any:
        member: Any = self.content
        if hasattr(member, "colnames"):
            member = self._children.get(name)
        else:
            for step in name.removeprefix("general/").split("/"):
                member = getattr(member, step, None)
        while type(member).__module__.startswith(("hdmf", "pynwb")) and hasattr(member, "data"):
            member = member.data  # a column, or a wrapper that asks for compression
        return member

    def dataset_attribute(self, dataset: str, name: str, default: Any = None) -> Any:
        column = self._children.get(dataset) if self.columns else None
        stated = getattr(column, name, None)
        return self.attribute(name, default) if stated is None else stated

    def group(self, name: str) -> Node | None:
        first, _, rest = name.partition("/")
        if rest:
            parent = self.group(first)
            return parent and parent.group(rest)
        member = self._children.get(name)
        is_group = isinstance(member, dict) or hasattr(member, "set_modified")
        return MemoryNode(member, self._below(name)) if is_group else None

    def groups(self) -> Iterator[Node]:
        return filter(None, map(self.group, sorted(self._children)))

    @cached_property
    def _children(self) -> dict[str, Any]:
        content = self.content
        if isinstance(content, dict):
            return content
        if self.path:
            return {child.name: child for child in content.children}
        top = {name: getattr(content, name, None) for name in _SEARCHED}
        core = {name: getattr(content, name) for name in ("epochs", "trials", "invalid_times")}
        top["intervals"] = {**content.intervals, **{k: v for k, v in core.items() if v is not None}}
        return top | {"stimulus": {"presentation": dict(content.stimulus)}}


def missing_link(path: str, file: str) -> str:
    return (
        f"{path} is a link into {file}, which cannot be opened or does not hold it. Put that file "
        "where the link expects it, beside a local copy of this one."
    )


def contents(root: Node, broken: dict[str, str] | None = None) -> list[Node]:
    """Every table and time series of a file, less cofire's results and the stimuli themselves.

    Links that lead nowhere are added to `broken`, each with the file that it needs.
    """
    broken = {} if broken is None else broken
    broken |= {path: file for path, file in root.broken_links().items() if path in _SEARCHED}

    def search(node: Node, depth: int) -> Iterator[Node]:
        if node.type.startswith("Cofire") or depth > _MAX_DEPTH:
            return
        broken.update(node.broken_links())
        if node.columns or (node.type and is_series(node)):
            yield node
        else:
            for child in node.groups():
                yield from search(child, depth + 1)

    nodes = [node for name in _SEARCHED if (top := root.group(name)) for node in search(top, 0)]
    stimuli = search(top, 0) if (top := root.group(_STIMULI)) else ()
    return nodes + [node for node in stimuli if _STIMULUS_EVENTS.search(node.type)]


def is_series(node: Node) -> bool:
    return any(node.dataset(name) is not None for name in ("data", "timestamps"))


def series_times(node: Node, n_samples: int = 0) -> tuple[FloatArray, float | None] | None:
    """A series' times and sampling period, or ``None`` if they are kept in a missing file."""
    if node.dataset("timestamps") is not None:
        return node.numbers("timestamps"), None
    rate = float(node.dataset_attribute("starting_time", "rate", 0.0))
    if not rate > 0 or node.dataset("data") is None:
        return None
    start = node.numbers("starting_time").item()
    return start + np.arange(n_samples or len(node.dataset("data"))) / rate, 1 / rate
