"""Open an NWB source read-only: an HDF5 file, a Zarr folder, a URL or an NWBFile in memory."""

import errno
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from json import JSONDecodeError
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from cofire.nwb.files import zarr_groups
from cofire.nwb.files.links import asset_id, dandi_link, http_address, is_link, split_url
from cofire.nwb.files.nodes import MemoryNode, Node, StoredNode, text
from cofire.runtime.errors import InputError

if TYPE_CHECKING:
    from cofire.nwb.files.remote import RemoteFile
    from cofire.nwb.files.web_folder import WebFolder

# A path, a Zarr folder, a URL (HTTP(S), dandi:// or s3://) or a pynwb.NWBFile.
Source: TypeAlias = Any
Remote = TypeVar("Remote", "RemoteFile", "WebFolder")

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUFFIXES = (".zarr", ".h5", ".hdf5", ".nwb")
_DANDI_ZARR = re.compile(r"/zarr/[0-9a-f-]{36}$")
_LONGEST_NAME = 200  # bytes, which leaves room for our endings


def is_url(source: Source) -> bool:
    return isinstance(source, str) and is_link(source)


def in_memory(source: Source) -> bool:
    return getattr(source, "neurodata_type", None) is not None and hasattr(source, "identifier")


def _is_sorting(source: Source) -> bool:
    """Whether it is SpikeInterface's `Sorting` or `SortingAnalyzer`."""
    return hasattr(source, "get_num_units")


def is_zarr(source: Source) -> bool:
    if is_url(source):
        path = _url_path(source)
        return path.endswith(".zarr") or bool(_DANDI_ZARR.search(path))
    return any(os.path.isfile(os.path.join(source, name)) for name in (".zgroup", "zarr.json"))


def is_nwb(source: Source) -> bool:
    """Whether `read_nwb`, and not a converter, is the one to try on this source."""
    if in_memory(source) or is_url(source):
        return True
    if _is_sorting(source):
        return False
    path = Path(source)
    if is_zarr(source):  # in which SpikeInterface saves sortings too
        return not any((path / group / "unit_ids").is_dir() for group in ("", "sorting"))
    if path.suffix.casefold() == ".nwb":
        return not path.is_dir()
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "nwb_version" in file.attrs or "nwb_version" in file
    except OSError:
        return False


def location(source: Source) -> str:
    """The source as messages and files name it. A URL loses its password and query."""
    if in_memory(source):
        return str(source.container_source or source.session_id or "the NWBFile")
    if _is_sorting(source):
        sorting: Any = getattr(source, "sorting", source)
        return f"the sorting of {sorting.count_total_num_spikes():,} spikes"
    if is_url(source) and source.lower().startswith("http"):
        parts = split_url(source)
        if parts.fragment and (link := dandi_link(source)):  # all of it stands after the #
            return str(link)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    return os.fsdecode(source)


def stem(source: Source, *, ask: bool = True) -> str:
    """The file's name without its NWB suffixes. If a URL shows none, `ask` its server."""
    name = (
        _remote_name(source, ask)
        if is_url(source)
        else Path(os.path.abspath(location(source))).name
    )
    for suffix in _SUFFIXES:
        name = name[: -len(suffix)] if name.casefold().endswith(suffix) else name
    return name or "recording"


def _remote_name(url: str, ask: bool) -> str:
    name = _url_path(url).removesuffix("/download").removesuffix("/content").rpartition("/")[2]
    if not (name.casefold().endswith(_SUFFIXES) or is_zarr(url)):
        name = asset_id(url) or name
        if ask:
            with open_remote(url) as file:
                name = re.split(r"[/\\]", file.file_name)[-1].strip(". ") or name
    return file_name(name)


def file_name(name: str) -> str:
    """Text from elsewhere, as a name that any system takes and that stays in its folder."""
    name = re.sub(r'[\x00-\x1f\x7f-\x9f<>:"/\\|?*]', "_", name).lstrip(". ")
    return name.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore")


def _url_path(url: str) -> str:
    path = url if url.lower().startswith("s3:") else split_url(url).path  # a key may hold # or ?
    link = dandi_link(url)
    return (link.path if link else path).rstrip("/")


def served_at(url: str) -> str:
    """The HTTP(S) address of a remote source."""
    if link := dandi_link(url):
        from cofire.nwb.files.dandi import asset_address

        return asset_address(link)
    return http_address(url)


def open_remote(url: str) -> "RemoteFile":
    from cofire.nwb.files.remote import RemoteFile

    return RemoteFile(served_at(url), location(url))


@contextmanager
def open_root(source: Source) -> Iterator[Node]:
    """The source's root. Nothing is read until it is asked for, and pynwb is not needed."""
    if in_memory(source):
        yield MemoryNode(source, "")
        return
    with _open_store(source) as store:
        try:
            yield StoredNode(store, "")
        except (OSError, RuntimeError, JSONDecodeError) as error:
            raise InputError(
                f"{location(source)}: cannot be read to the end ({error}). It may be damaged, or "
                "use a compression filter that is not installed. Try a fresh copy."
            ) from None


@contextmanager
def open_source(source: Source) -> Iterator[Any]:
    """The source as a read-only ``pynwb.NWBFile``, whose data can be read inside the block."""
    if in_memory(source):
        yield source
        return
    with _open_store(source) as store, ExitStack() as stack:
        try:
            with warnings.catch_warnings():
                # Remarks on how another tool wrote the file are nothing that the user can act on.
                warnings.simplefilter("ignore")
                if is_zarr(source):
                    stack.enter_context(_refusing_pickles(source))
                    io = _zarr_io(source, stack)
                else:
                    io = import_module("pynwb").NWBHDF5IO(file=store, mode="r")
                nwbfile = stack.enter_context(io).read()
        except InputError:
            raise
        except Exception as error:  # pynwb raises many types for a file that breaks its schema
            if type(error).__name__ == "UnsafePickleCodecError":  # hdmf-zarr's own refusal
                raise _holds_pickles(source) from None
            raise InputError(
                f"{location(source)}: pynwb cannot read it ({str(error)[-200:]}). "
                "Run pynwb-validate on it, or export it again."
            ) from None
        yield nwbfile


def _zarr_io(source: Source, stack: ExitStack) -> Any:
    module, place = _extra("hdmf_zarr", "zarr", source), _zarr_place(source, stack)
    path = place if isinstance(place, str) else place.store
    # With Zarr 3, hdmf-zarr has a second reader for the earlier format.
    is_earlier = hasattr(module, "NWBZarrV2IO") and module.is_zarr_v2_file(path)
    return (module.NWBZarrV2IO if is_earlier else module.NWBZarrIO)(path, "r")


def _holds_pickles(source: Source) -> InputError:
    return InputError(
        f"{location(source)}: holds pickled data, which cofire never loads. Export it to HDF5, or "
        "to Zarr without pickles (format 3, or object_codec_class=numcodecs.JSON)."
    )


@contextmanager
def _refusing_pickles(source: Source) -> Iterator[None]:
    """hdmf-zarr would load any pickle in a folder, and loading a pickle can run any code."""
    from numcodecs import Pickle, register_codec

    class Refusal(Pickle):
        def decode(self, buf: Any, out: Any = None) -> Any:
            raise _holds_pickles(source)

    register_codec(Refusal)
    try:
        yield
    finally:
        register_codec(Pickle)


def schema_version(store: Any) -> str:
    if "nwb_version" in store.attrs:
        return text(store.attrs["nwb_version"]).removeprefix("NWB-")
    return text(store["nwb_version"][()]).removeprefix("NWB-") if "nwb_version" in store else ""


@contextmanager
def _open_store(source: Source) -> Iterator[Any]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not an NWB source. Give a path, a URL or an NWBFile."
        )
    with ExitStack() as stack:
        store = _open_zarr(source, stack) if is_zarr(source) else _open_hdf5(source, stack)
        version = schema_version(store)
        if not version:
            raise InputError(
                f"{location(source)}: is not an NWB file, since it states no nwb_version. "
                "Convert the recording with `cofire convert`."
            )
        if version.startswith(("0", "1")):
            raise InputError(
                f"{location(source)}: is NWB {version}, a layout from before NWB 2 that neither "
                "pynwb nor cofire reads. Export the recording as NWB 2, or write its spikes to a "
                "CSV file and use `cofire convert`."
            )
        yield store


def _watched(remote: Remote, stack: ExitStack) -> Remote:
    """A failed request ends the read, even if a reader took it for a part that it can spare."""

    def raise_failure(kind: type[BaseException] | None, *_: Any) -> None:
        if remote.failure and (kind is None or issubclass(kind, Exception)):
            raise remote.failure from None

    stack.push(raise_failure)
    return remote


def _zarr_place(source: Source, stack: ExitStack) -> "str | WebFolder":
    if not is_url(source):
        return str(os.fspath(source))
    from cofire.nwb.files.web_folder import WebFolder

    return _watched(WebFolder(served_at(source), location(source)), stack)


def _open_zarr(source: Source, stack: ExitStack) -> Any:
    zarr, place = _extra("zarr", "zarr", source), _zarr_place(source, stack)
    is_old = zarr.__version__.startswith("2.")
    if is_old and isinstance(place, str) and not os.path.isfile(os.path.join(place, ".zgroup")):
        raise InputError(
            f"{location(source)}: is in Zarr's format 3, which the installed zarr "
            f"{zarr.__version__} cannot read. On Python 3.12 or later, run: pip install --upgrade "
            "hdmf-zarr"
        )
    try:
        if not is_old:
            return zarr_groups.open_group(place)
        if isinstance(place, str):
            return zarr.open_group(place, mode="r")
        if "zarr.json" in place.documents:
            raise ValueError(f"it is in format 3, which zarr {zarr.__version__} cannot read")
        return zarr.open_consolidated(place.store, mode="r")
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{location(source)}: cannot be opened as Zarr ({error}). Give a local copy of the "
            "whole folder, as hdmf-zarr wrote it."
        ) from None


def _open_hdf5(source: Source, stack: ExitStack) -> Any:
    import h5py

    target = _watched(stack.enter_context(open_remote(source)), stack) if is_url(source) else source
    try:
        return stack.enter_context(h5py.File(target, "r"))
    except OSError as error:
        raise InputError(f"{location(source)}: {_cause(source, error)}") from None


def _marked_as_open(source: Source) -> bool:
    """Whether HDF5's superblock, which has such flags from version 3, says that a writer has it."""
    if is_url(source) or not os.path.isfile(source):
        return False
    with open(source, "rb") as file:
        head = file.read(12).ljust(12, b"\0")
    return head.startswith(_HDF5_SIGNATURE) and head[8] >= 3 and bool(head[11] & 0b101)


def _cause(source: Source, error: OSError) -> str:
    if error.errno == errno.ENOENT:
        return "there is no such file. Check the path."
    if error.errno == errno.EACCES:
        return "you have no permission to read it. Ask its owner for access."
    if error.errno == errno.EAGAIN or _marked_as_open(source):
        return "another program has it open for writing. Close it there and try again."
    if not is_url(source):
        if os.path.isdir(source):
            return "is a folder, and not a Zarr one. Give an NWB file, or use `cofire convert`."
        with open(source, "rb") as file:
            if file.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
                return "is not an HDF5 file, so it is not NWB. For other formats use `cofire run`."
    return f"is damaged, cut short or not NWB ({error}). Try a fresh copy."


def _extra(module: str, extra: str, source: Source) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{location(source)}: reading it needs {module}. Run: pip install 'cofire[{extra}]'"
        ) from None
