"""ALF folders, as the International Brain Laboratory and the Cortex lab publish them.

SpikeInterface's reader is not used: it takes the probe's samples at an assumed rate, while
`spikes.times` is on the session's clock, as the trials are.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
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
from cofire_converters.text.decoding import normal_name, visible_files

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
    "#*#",
)
_PHY_CODES = {0: "noise", 1: "mua", 2: "good"}
_REGIONS = ("clusters.acronym", "clusters.acronyms", "clusters.brainLocationAcronyms_ccf_2017")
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
        unit.columns = {key: unit.columns.get(key, "unknown") for key in keys}
    phy.leave_out_rejected(session, metadata)
    return session


class _Files:
    """A folder's files by `object.attribute`. It remembers which were asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.unread: dict[str, list[Path]] = {}
        for file in visible_files(folder):
            if match := _NAME.fullmatch(file.name):
                self.unread.setdefault(match[1], []).append(file)

    def take(self, *keys: str) -> Path | None:
        files = next((self.unread.pop(key) for key in keys if key in self.unread), [None])
        if len({file.suffix for file in files if file}) < len(list(filter(None, files))):
            listed = ", ".join(file.name for file in files if file)
            raise ConversionError(f"{self.folder}: has both {listed}. Move all but one away.")
        return files[0]


def _folders(source: Path) -> list[Path]:
    if not source.is_dir():
        match = _NAME.fullmatch(source.name)
        return [source.parent] if match and match[1] in ("spikes.times", "spikes.clusters") else []
    below = {path for pattern in _BELOW for path in source.glob(pattern) if path.is_dir()}
    holding = [f for f in [source, *sorted(below)] if any(f.glob("*spikes.times.*npy"))]
    return [folder for folder in holding if "spikes.times" in _Files(folder).unread]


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
    described: dict[str, dict[int, Any]] = {}
    for column, reader in (("quality", _qualities), ("location", _regions), ("probe", _probes)):
        try:
            described[column] = reader(files, session.notices)
        except ConversionError as error:
            session.notices.append(f"The {column} of the units was not read. {error}")
    groups = described.pop("probe", {})
    for cluster, train in split_by_label(cluster_file, times, clusters):
        columns = {"cluster": cluster, "quality": "unlabelled"}
        columns |= {key: values[cluster] for key, values in described.items() if cluster in values}
        session.units.append(Unit(train, cluster, groups.get(cluster, probe), columns))
    _add_clock(session, files.take("spikes.samples"), times, metadata)
    others = [f.name for f in visible_files(files.folder) if not _KNOWN.fullmatch(f.name)]
    if files.unread or others:
        listed = shorten(", ".join([*others, *files.unread]), 400)
        session.notices.append(f"Not read from {files.folder.resolve().name}: {listed}.")


def _qualities(files: _Files, notices: list[str]) -> dict[int, str]:
    """Phy's label files, or else its codes, or else Kilosort's label among the metrics."""
    labels = {}
    if codes := files.take("clusters._phy_annotation"):
        row_codes = enumerate(_column(codes).tolist())
        labels = {row: _PHY_CODES[code] for row, code in row_codes if code in _PHY_CODES}
    elif metrics := files.take("clusters.metrics"):
        labels = _metric_labels(metrics)
    return labels | phy.read_qualities(files.folder, notices)


def _metric_labels(path: Path) -> dict[int, str]:
    import pandas as pd

    with reading(path, "a table of metrics"):
        try:
            separator = "\t" if path.suffix == ".tsv" else ","
            table = (
                pd.read_parquet(path) if path.suffix == ".pqt" else pd.read_csv(path, sep=separator)
            )
        except ImportError:
            raise ConversionError(f"{path}: needs pyarrow. Run: pip install pyarrow") from None
        ids = table["cluster_id"] if "cluster_id" in table else range(len(table))
        if "label" in table:  # the share of the IBL's criteria of a single unit that it passes
            words = ["good" if share == 1 else "bad" for share in table["label"].astype(float)]
        elif "ks2_label" in table:
            words = [normal_name(label) for label in table["ks2_label"]]
        else:
            raise ConversionError(f"{path}: has no column named label or ks2_label.")
        return dict(zip(map(int, ids), words, strict=True))


def _regions(files: _Files, notices: list[str]) -> dict[int, str]:
    path = files.take(*_REGIONS)
    return dict(enumerate(_column(path).astype(str).tolist())) if path else {}


def _probes(files: _Files, notices: list[str]) -> dict[int, str]:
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
