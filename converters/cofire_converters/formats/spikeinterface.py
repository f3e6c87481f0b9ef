"""What SpikeInterface saves (sorting, analyzer and sorter folders), and MountainSort's firings.

`spikeinterface.load` is not used: it imports the classes that a folder names, unpickles, and runs
Kilosort's params.py. The layout picks one of SpikeInterface's classes that does none of that.
"""

import json
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters import limits
from cofire_converters.errors import RECOPY, ConversionError, note_read, reading, shorten
from cofire_converters.formats import phy
from cofire_converters.formats.binary import read_array
from cofire_converters.formats.recorders.provenance import add_sorted_files
from cofire_converters.formats.sortings import add_units, labels_of
from cofire_converters.metadata import Metadata
from cofire_converters.session import Session, source_name
from cofire_converters.text.decoding import read_text, visible_files
from ndx_cofire.curation import Author, Labels, author_of, decide

_INFO, _LOG = "numpysorting_info.json", "spikeinterface_log.json"
_NPZ_FILES = ("sorting_cached.npz", "firings.npz")
# Where an analyzer or a sorter keeps its result, below its own folder or its sorter_output.
_INNER = (".", "sorting", "output", "tmp", "final_darsort_sorting", "rt_sorting")
_MARKS = (_INFO, _LOG, "spikeinterface_info.json", "npz.json", "firings.npz")
_MDA_TYPES = {-2: "u1", -3: "<f4", -4: "<i2", -5: "<i4", -6: "<u2", -7: "<f8", -8: "<u4"}
_MOST_SEGMENTS = 100_000  # SpikeInterface makes an object for each, with spikes or without
_LARGEST_JSON = 256 * limits.MAX_SETTINGS_BYTES
_SAVE_AGAIN = "Load it in SpikeInterface, and give the folder of `sorting.save(folder=...)`."


def matches(source: Path) -> bool:
    if not source.is_dir():
        return _is_firings(source) or (source.suffix == ".npz" and _is_npz_sorting(source))
    return (
        any((source / name).is_file() for name in _MARKS)
        or (source.name == "sorter_output" and (source.parent / _LOG).is_file())
        or any(map(_is_firings, visible_files(source)))
        or _zarr_group(source) is not None
    )


def read(source: Path, metadata: Metadata) -> Session:
    if not matches(source):
        raise ConversionError(
            f"{source}: is not a folder that SpikeInterface saved, nor a file of firings. "
            "Give a sorting, analyzer or sorter folder, or firings.mda."
        )
    name = source_name(source).removesuffix(".zarr")
    session = Session(source, name, "a SpikeInterface folder")
    result = _find_result(source)
    if phy.matches(result):
        lengths = _lengths(source)
        session = phy.read(result, metadata)
        session.source, session.name = source, name
        if lengths and session.sample_clock:
            session.sample_clock.duration = sum(lengths) / session.sample_clock.rate
        add_sorted_files(session, source)
        return session
    note_read(result)
    labels: list[Labels] = []
    if _is_firings(result):
        session.format_title = "MountainSort's firings"
        _check_firings(result)
        sorting = _open_firings(result, metadata)
        labels = _tags(result, sorting, session.notices)
    elif result.is_file():
        sorting = _library(result, "core").NpzSortingExtractor(result)
        if result.name == _NPZ_FILES[0]:
            labels = _set_properties(sorting, result.parent, session, metadata)
    elif (group := _zarr_group(result)) is not None:
        sorting = _open_zarr(result, group)
    else:
        sorting = _open_folder(result)
        labels = _set_properties(sorting, result, session, metadata)
    if (source / "spikeinterface_gui" / "curation_data.json").is_file():
        session.notices.append(
            "The curation in spikeinterface_gui is not applied. Apply it in SpikeInterface, with "
            "apply_curation, and convert what that gives."
        )
    add_units(session, sorting, metadata, _lengths(source), labels)
    add_sorted_files(session, source)
    return session


def _library(place: Path, module: str) -> Any:
    try:
        return import_module(f"spikeinterface.{module}")
    except ImportError as error:
        raise ConversionError(
            f"{place}: is read by SpikeInterface, which cannot be imported ({error}). "
            'Install it with: pip install "spikeinterface>=0.102"'
        ) from None


def _json(path: Path) -> dict[str, Any]:
    """The object in a JSON file, or an empty one if there is no such file."""
    with reading(path, "a JSON file"):
        return dict(json.loads(read_text(path, max_bytes=_LARGEST_JSON))) if path.is_file() else {}


def _is_firings(path: Path) -> bool:
    return path.suffix.casefold() == ".mda" and "firings" in path.name.casefold()


def _is_npz_sorting(path: Path) -> bool:
    from zipfile import ZipFile, is_zipfile

    if not is_zipfile(path):
        return path.name in _NPZ_FILES
    with ZipFile(path) as archive:
        return "spike_indexes_seg0.npy" in archive.namelist()


def _find_result(source: Path) -> Path:
    """The file or folder that holds the spikes."""
    if source.is_file() or _zarr_group(source) is not None:
        return source
    log = _json((source.parent if source.name == "sorter_output" else source) / _LOG)
    if log.get("error"):
        raise ConversionError(
            f"{source}: {_LOG} says that the sorter failed. Read its error_trace, and sort again."
        )
    top = source / "sorter_output" if (source / "sorter_output").is_dir() else source
    for folder in filter(Path.is_dir, (top / inner for inner in _INNER)):
        if (folder / _INFO).is_file() or phy.matches(folder):
            return folder
        files = [f for f in visible_files(folder) if f.name in _NPZ_FILES or _is_firings(f)]
        if len(files) > 1:
            listed = ", ".join(file.name for file in files)
            raise ConversionError(f"{folder}: holds several sortings ({listed}). Give one file.")
        if files:
            return files[0]
    sorter = shorten(str(log.get("sorter_name", "")))
    cause = f"the output of {sorter} is not read here" if sorter else "holds no saved sorting"
    raise ConversionError(f"{source}: {cause}. {_SAVE_AGAIN}")


def _lengths(source: Path) -> list[int] | None:
    """The samples in each segment of the recording that was sorted, where the folder says."""
    if source.is_file():
        return None
    info = source / "recording_info"
    attributes = (
        _json(info / "recording_attributes.json")
        or _json(source / "recording_attributes.json")
        or _zarr_attributes(info).get("recording_attributes", {})
    )
    return [int(count) for count in attributes.get("num_samples", [])] or None


def _open_folder(folder: Path) -> Any:
    """`NumpyFolderSorting` would unpickle the properties, so the spikes are handed over apart."""
    info, path = _json(folder / _INFO), folder / "spikes.npy"
    with reading(path, "a NumPy array of spikes"):
        spikes = np.lib.format.open_memmap(path, mode="r")
        limits.check_count(path, spikes.size, limits.MAX_SPIKES, "spikes")
        limits.check_count(folder / _INFO, info["num_segments"], _MOST_SEGMENTS, "segments")
        counts = {"unit_index": len(info["unit_ids"]), "segment_index": info["num_segments"]}
        for key, count in counts.items():
            if len(spikes) and not 0 <= spikes[key].min() <= spikes[key].max() < count:
                raise ConversionError(f"{path}: has a {key} that {_INFO} lacks. {RECOPY}")
    ids = np.array(info["unit_ids"])
    return _library(folder, "core").NumpySorting(np.array(spikes), info["sampling_frequency"], ids)


def _set_properties(
    sorting: Any, folder: Path, session: Session, metadata: Metadata
) -> list[Labels]:
    """Set those that are safe to read. Returns the labels that stand in for the others."""
    unread = []
    for path in sorted(folder.glob("properties/*.npy")):
        note_read(path)
        try:
            sorting.set_property(path.stem, np.array(np.lib.format.open_memmap(path, mode="r")))
        except (ValueError, AssertionError, EOFError):
            unread.append(path.stem)
    if not unread:
        return []
    session.notices.append(
        f"These properties are pickled or damaged, and were not read: {', '.join(unread)}."
    )
    lost = {name: by for name in unread if name != "group" and (by := author_of(name))}
    copies = _phy_labels(sorting, folder, session.notices) if lost else []
    copied = {"quality" if column.name == "group" else column.name for column in copies}
    decisions = decide([*labels_of(sorting), *copies], sorting.get_num_units(), [])
    for name, by in lost.items():
        overruled = all(decision.kind and decision.by > by for decision in decisions)
        if not (name in copied or overruled or metadata.get("include_unsorted")):
            raise ConversionError(
                f"{folder / 'properties' / name}.npy: is pickled or damaged, so its labels are not "
                "read, and noise cannot be told from cells. Convert the sorter's own folder, or "
                f"save the sorting again after sorting.set_property({name!r}, "
                f"sorting.get_property({name!r}).astype(str)). To keep every unit, set "
                "`include_unsorted: true` in the metadata file."
            )
    return copies


def _phy_labels(sorting: Any, folder: Path, notices: list[str]) -> list[Labels]:
    """From Phy's files in the folder, or in the one that it was saved from, if unchanged since."""
    files = list(folder.glob("cluster_*"))
    origin = _json(folder / "provenance.json").get("kwargs", {}).get("folder_path")
    if not files and isinstance(origin, str) and phy.matches(folder / origin):
        saved = max(path.stat().st_mtime for path in folder.glob("properties/*.npy"))
        files = list((folder / origin).glob("cluster_*"))
        files = files if all(file.stat().st_mtime <= saved for file in files) else []
    clusters = sorting.get_property("original_cluster_id")
    clusters = sorting.get_unit_ids() if clusters is None else clusters
    if not files or not all(str(cluster).isdecimal() for cluster in clusters):
        return []
    notices.append(f"The units' labels are read from Phy's files in {files[0].parent.resolve()}.")
    return phy.read_labels(sorted(files), list(map(int, clusters)), notices)


def _tags(firings: Path, sorting: Any, notices: list[str]) -> list[Labels]:
    """The tags that MountainSort's curation leaves among the metrics beside the firings."""
    files = visible_files(firings.parent)
    alone = sum(map(_is_firings, files)) == 1
    labels, unread = [], [file.name for file in files if file.suffix == ".mv2"]
    for path in (f for f in files if f.suffix == ".json" and "metrics" in f.name.casefold()):
        try:
            with reading(path, "MountainSort's metrics"):
                tags = {int(c["label"]): c.get("tags") for c in _json(path)["clusters"]}
        except ConversionError as error:
            notices.append(f"No tags of units were read from {error}")
            continue
        if any(tags.values()) and alone:
            by = Author.PERSON if "curated" in path.name.casefold() else Author.PIPELINE
            labels.append(Labels(path.name, [tags.get(int(u)) for u in sorting.unit_ids], by))
        elif any(tags.values()):
            unread.append(path.name)
    if unread:
        notices.append(
            f"The curation in {', '.join(unread)} is not applied. Tags are read from a metrics "
            "file (.json) in a folder with one file of firings."
        )
    return labels


def _zarr_attributes(folder: Path) -> dict[str, Any]:
    return _json(folder / ".zattrs") or _json(folder / "zarr.json").get("attributes", {})


def _zarr_group(folder: Path) -> str | None:
    """Where a Zarr folder keeps its sorting: "" at the top, or None if it has none."""
    for group in ("", "sorting"):
        if (folder / group / "unit_ids").is_dir() and (folder / group / "spikes").is_dir():
            return group
    return None


def _open_zarr(folder: Path, group: str) -> Any:
    """Zarr unpickles an array whose description asks for it, so all descriptions are seen first."""
    patterns = [f"{'*/' * depth}{name}" for depth in (1, 2) for name in (".zarray", "zarr.json")]
    described = {
        path.relative_to(folder).as_posix(): _json(path)
        for pattern in patterns
        for path in (folder / group).glob(pattern)
    }
    copies: list[Any] = [_json(folder / ".zmetadata")]
    copies += [
        _json(at / "zarr.json").get("consolidated_metadata") for at in (folder, folder / group)
    ]
    inside = f"{group}/" if group else ""  # an analyzer has pickles beside it, which are never read
    for copy, prefix in zip(copies, (inside, inside, ""), strict=True):
        entries = (copy or {}).get("metadata", {}).items()
        described |= {f"{key} (consolidated)": v for key, v in entries if key.startswith(prefix)}
    for key, description in described.items():
        codecs = [description.get(part) for part in ("filters", "compressor", "codecs")]
        if "pickle" in json.dumps(codecs).casefold():
            raise ConversionError(f"{folder}: {key} is pickled, and is not read. {_SAVE_AGAIN}")
    for path in (folder / group).glob("*/**/*"):
        note_read(path)
    module = _library(folder, "core.zarrextractors")
    if (folder / "zarr.json").is_file() and import_module("zarr").__version__.startswith("2."):
        raise ConversionError(f"{folder}: needs Zarr 3, but Zarr 2 is installed. {_SAVE_AGAIN}")
    return module.ZarrSortingExtractor(folder, zarr_group=group or None)


def _check_firings(path: Path) -> None:
    """SpikeInterface trusts the header, prints its complaints, and drops times below zero."""
    code, _, n_axes = read_array(path, "<i4", 3, 0).tolist()
    if code not in _MDA_TYPES or abs(n_axes) != 2:
        raise ConversionError(f"{path}: is not MountainSort's matrix of firings. {RECOPY}")
    shape = read_array(path, "<i4" if n_axes > 0 else "<i8", 2, 12)
    n_rows, n_spikes = shape.tolist()
    limits.check_count(path, n_spikes, limits.MAX_SPIKES, "spikes")
    if n_rows < 3:
        raise ConversionError(f"{path}: lacks the rows of channels, times and units. {RECOPY}")
    values = read_array(path, _MDA_TYPES[code], n_rows * n_spikes, 12 + shape.nbytes)
    firings = values.reshape(n_spikes, n_rows)[:, :3]
    if len(
        bad := np.flatnonzero(
            ~((firings >= [-1, 0, -1]) & (firings <= np.float64(2**53))).all(axis=1)
        )
    ):
        raise ConversionError(
            f"{path}: spike {bad[0] + 1} has a channel, time or unit that is out of range or no "
            f"number. {RECOPY}"
        )


def _open_firings(path: Path, metadata: Metadata) -> Any:
    rate = metadata.get("sampling_rate")
    folder = path.absolute().parent
    if rate is None and (folder / "samplerate.txt").is_file():
        rate = float(read_text(folder / "samplerate.txt"))
    for place in (folder, folder.parent):
        rate = rate or _json(place / "params.json").get("samplerate")
    if rate is None:
        raise ConversionError(
            f"{path}: has no params.json with a samplerate beside it, so the sampling rate is "
            "unknown. Set sampling_rate in the metadata file, as in `sampling_rate: 30000`."
        )
    module = _library(path, "extractors.mdaextractors")
    return module.MdaSortingExtractor(path, limits.check_rate(path, float(rate)))
