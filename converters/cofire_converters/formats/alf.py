"""ALF folders, as the International Brain Laboratory and the Cortex lab publish them.

SpikeInterface's reader is not used: it takes the probe's samples at an assumed rate, while
`spikes.times` is on the session's clock, as the trials are.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.cells import UNKNOWN, keep_cells, region_at, set_qualities
from cofire_converters.errors import RECOPY, ConversionError, reading, shorten
from cofire_converters.formats import phy
from cofire_converters.metadata import Metadata
from cofire_converters.session import (
    Floats,
    SampleClock,
    Session,
    Unit,
    source_name,
    split_by_label,
)
from cofire_converters.text.decoding import visible_files
from ndx_cofire.curation import Author, Labels, label_column

# _namespace_object.attribute.extra.ending
_NAME = re.compile(r"(?:_[^_.]+_)?([A-Za-z]+\.\w+)(?:\.[\w-]+)*\.(npy|pqt|csv|tsv)")
_KNOWN = re.compile(rf"{_NAME.pattern}|cluster_.*|.*\.(nwb|html|ya?ml|toml)")
_BELOW = (
    "alf",
    "alf/*",
    "alf/*/*",
    "alf/*/*/*",
    "probe*",
    "probe*/*",
    "probe*/*/*",
    "*sort*",
    "*sort*/#*#",
    "#*#",
)
_PHY_CODES = {0: "noise", 1: "mua", 2: "good"}
_REVISION = re.compile(r"#.+#")
_REGIONS = ("acronym", "acronyms", "brainLocationAcronyms_ccf_2017", "brainLocationIds_ccf_2017")
_OUTSIDE = ("0", "void", "nan")  # the atlas has no region there
_SHORTEST_STEP = 1e-9  # seconds; no probe samples faster
_STRAIGHT = 0.002  # seconds by which times may stray from a straight line through the samples


def matches(source: Path) -> bool:
    return bool(_folders(source))


def read(source: Path, metadata: Metadata) -> Session:
    folders = _folders(source)
    if not folders:
        raise ConversionError(f"{source}: holds no spikes.times.npy. Give the folder with it.")
    top = source if source.is_dir() else source.parent
    probes = [_probe(folder.relative_to(top)) for folder in folders]
    if len(folders) > 1 and (None in probes or len(set(probes)) < len(probes)):
        listed = ", ".join(str(folder.relative_to(top)) for folder in folders)
        raise ConversionError(f"{top}: holds several sortings ({listed}). Give the folder of one.")
    session = Session(top, source_name(top), "an ALF folder")
    for folder, probe in zip(folders, probes, strict=True):
        _add_units(session, _Files(folder), probe, metadata)
    if len(folders) > 1:
        session.sample_clock = SampleClock(1, obstacle="the spikes are from several probes")
        session.resolution = None
    keys = {key: None for unit in session.units for key in unit.columns}
    for unit in session.units:
        unit.id = unit.id if len(folders) == 1 else None
        unit.columns = {key: unit.columns.get(key, UNKNOWN) for key in keys}
    keep_cells(session, metadata)
    return session


class _Files:
    """A folder's files by `object.attribute`, each from its latest revision.

    A revision stands for the folder as it was then. It is remembered which files were asked for.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        base = folder.parent if _REVISION.fullmatch(folder.name) else folder
        revisions = sorted(path for path in base.glob("#?*#") if path.is_dir())
        self.layers = [base, *(path for path in revisions if base == folder or path <= folder)]
        self.all = [file for layer in self.layers for file in visible_files(layer)]
        self.taken: list[Path] = []
        self.unread: dict[str, list[Path]] = {}
        for file in self.all:
            if match := _NAME.fullmatch(file.name):
                beside = [f for f in self.unread.get(match[1], ()) if f.parent == file.parent]
                self.unread[match[1]] = [*beside, file]

    def take(self, *keys: str) -> Path | None:
        files = next((self.unread.pop(key) for key in keys if key in self.unread), [None])
        if len({file.suffix for file in files if file}) < len(list(filter(None, files))):
            listed = ", ".join(file.name for file in files if file)
            raise ConversionError(f"{self.folder}: has both {listed}. Move all but one away.")
        self.taken += filter(None, files[:1])
        return files[0]


def _folders(source: Path) -> list[Path]:
    if not source.is_dir():
        match = _NAME.fullmatch(source.name)
        return [source.parent] if match and match[1] in ("spikes.times", "spikes.clusters") else []
    below = {path for pattern in _BELOW for path in source.glob(pattern) if path.is_dir()}
    holding = [f for f in [source, *sorted(below)] if any(f.glob("*spikes.times.*npy"))]
    revised = (f.parent if f != source and _REVISION.fullmatch(f.name) else f for f in holding)
    return [folder for folder in dict.fromkeys(revised) if "spikes.times" in _Files(folder).unread]


def _probe(folder: Path) -> str | None:
    return next((part for part in folder.parts if part.casefold().startswith("probe")), None)


def _column(path: Path) -> NDArray[Any]:
    with reading(path, "a NumPy array without pickles"):
        values = np.lib.format.open_memmap(path, mode="r")
        limits.check_count(path, values.size, limits.MAX_SPIKES, "values")
        if values.size and values.size != max(values.shape):
            raise ConversionError(f"{path}: is not one column of values. {RECOPY}")
        return np.array(values).ravel()


def _add_units(session: Session, files: _Files, probe: str | None, metadata: Metadata) -> None:
    time_file, cluster_file = files.take("spikes.times"), files.take("spikes.clusters")
    if time_file is None or cluster_file is None:
        raise ConversionError(f"{files.folder}: has no spikes.clusters.npy. Copy that file here.")
    times, clusters = _column(time_file), phy.load_whole_numbers(cluster_file)
    if times.dtype.kind != "f" or not np.isfinite(times).all():
        raise ConversionError(
            f"{time_file}: is not a finite time in seconds for each spike. {RECOPY}"
        )
    if len(clusters) != len(times) or (len(clusters) and clusters.min() < 0):
        raise ConversionError(
            f"{cluster_file}: must give a cluster from 0 up for the {len(times):,} spikes in "
            f"{time_file.name}, but does not. Use two complete files from the same sorting."
        )
    times = times.astype(np.float64)
    units = [
        Unit(train, cluster, probe, {"cluster": cluster})
        for cluster, train in split_by_label(cluster_file, times, clusters)
    ]
    _describe(units, files, session.notices)
    session.units += units
    _add_clock(session, files.take("spikes.samples"), times, metadata)
    _note_files(files, cluster_file, session.notices)


def _describe(units: list[Unit], files: _Files, notices: list[str]) -> None:
    clusters = [unit.columns["cluster"] for unit in units]

    def attempt(what: str, reader: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return reader(*arguments)
        except ConversionError as error:
            notices.append(f"The {what} of the units was not read. {error}")
            return None

    labels = [
        *(attempt("quality", _annotations, files, clusters) or ()),
        *(attempt("quality", _metric_labels, files, clusters) or ()),
        *(attempt("quality", phy.read_labels, files.all, clusters, notices) or ()),
    ]
    set_qualities(units, labels, notices)
    regions = attempt("location", _regions, files, notices) or {}
    groups = attempt("probe", _probes, files) or {}
    for unit, cluster in zip(units, clusters, strict=True):
        unit.group = groups.get(cluster, unit.group)
        if regions:
            unit.columns["location"] = regions.get(cluster) or UNKNOWN


def _note_files(files: _Files, cluster_file: Path, notices: list[str]) -> None:
    if revised := [f"{f.parent.name}/{f.name}" for f in files.taken if f.parent != files.layers[0]]:
        notices.append(f"Read from the latest revision: {shorten(', '.join(revised), 400)}.")
    earlier = files.layers[: files.layers.index(cluster_file.parent)]
    if older := [f.name for f in files.taken if f.parent in earlier and "clusters." in f.name]:
        notices.append(
            f"The clusters were revised after {', '.join(older)}. If they were numbered anew, "
            "those files describe other units: move them away."
        )
    others = [file.name for file in files.all if not _KNOWN.fullmatch(file.name)]
    if files.unread or others:
        listed = shorten(", ".join([*others, *files.unread]), 400)
        notices.append(f"Not read from {files.folder.resolve().name}: {listed}.")


def _annotations(files: _Files, clusters: list[int]) -> list[Labels]:
    if not (path := files.take("clusters._phy_annotation")):
        return []
    codes = dict(enumerate(_column(path).tolist()))
    words = [_PHY_CODES.get(codes.get(cluster, -1), "") for cluster in clusters]
    return [Labels(path.name, words, Author.PERSON)]


def _metric_labels(files: _Files, clusters: list[int]) -> list[Labels]:
    if not (path := files.take("clusters.metrics")):
        return []
    import pandas as pd

    with reading(path, "a table of metrics"):
        try:
            separator = "\t" if path.suffix == ".tsv" else ","
            table = (
                pd.read_parquet(path) if path.suffix == ".pqt" else pd.read_csv(path, sep=separator)
            )
        except ImportError:
            raise ConversionError(f"{path}: needs pyarrow. Run: pip install pyarrow") from None
        if "label" in table:  # the share of the IBL's criteria of a single unit that it passes
            table["label"] = np.where(table["label"].astype(float) == 1, "good", "bad")
        ids = table["cluster_id"] if "cluster_id" in table else range(len(table))
        columns = []
        for name in table.columns:
            given = dict(zip(map(int, ids), table[name].tolist(), strict=True))
            columns.append(label_column(str(name), [given.get(c, "") for c in clusters]))
    if not (any(columns) or {"label", "ks2_label"} & {*table.columns}):
        raise ConversionError(f"{path}: has no column named label or ks2_label.")
    return list(filter(None, columns))


def _regions(files: _Files, notices: list[str]) -> dict[int, str | None]:
    """Each cluster's region: as stated, or else that of its peak channel."""

    def stated(rows: str) -> dict[int, str]:
        if not (path := files.take(*(f"{rows}.{attribute}" for attribute in _REGIONS))):
            return {}
        with reading(path, "a list of regions"):
            values = _column(path)
            if numbered := values.dtype.kind in "iuf":
                notices.append(f"Regions are the Allen atlas's numbers, as {path.name} gives them.")
            names = [f"{x:.15g}" for x in values.tolist()] if numbered else values.astype(str)
        return {row: str(name) for row, name in enumerate(names) if name not in _OUTSIDE}

    if by_cluster := stated("clusters"):
        return dict(by_cluster)
    if "clusters.channels" not in files.unread or not (by_channel := stated("channels")):
        return {}
    path = files.take("clusters.channels")
    peaks = phy.load_whole_numbers(path).tolist() if path else []
    return {row: region_at(peak, (), by_channel) for row, peak in enumerate(peaks)}


def _probes(files: _Files) -> dict[int, str]:
    path = files.take("clusters.probes")
    numbers = phy.load_whole_numbers(path).tolist() if path else []
    return {row: f"probe{number}" for row, number in enumerate(numbers)}


def _add_clock(session: Session, path: Path | None, times: Floats, metadata: Metadata) -> None:
    """The straight line from the probe's samples to the session's seconds."""
    if rate := metadata.get("sampling_rate"):
        session.resolution = 1 / rate
    try:
        samples = phy.load_whole_numbers(path) if path else np.empty(0)
    except ConversionError as error:
        session.notices.append(f"The spikes' samples were not read. {error}")
        return
    if len(samples) != len(times) or not len(samples) or not np.ptp(samples):
        return
    some = np.linspace(0, len(times) - 1, min(len(times), 10_000)).astype(int)
    step, start = np.polynomial.polynomial.polyfit(samples[some], times[some], 1)[::-1]
    if (
        not step > _SHORTEST_STEP
        or np.abs(start + step * samples[some] - times[some]).max() > _STRAIGHT
    ):
        obstacle = "spikes.times does not run evenly with the probe's samples"
        session.sample_clock = SampleClock(1, obstacle=obstacle)
        return
    session.resolution = float(step)
    session.sample_clock = SampleClock(float(1 / step), round(float(start), 9), synchronised=True)
