"""Phy and Kilosort folders: the sample and the cluster of every spike, in .npy files."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import RECOPY, ConversionError, reading
from cofire_converters.metadata import Metadata
from cofire_converters.session import (
    SampleClock,
    Session,
    SortedFile,
    Unit,
    leave_out,
    source_name,
    split_by_label,
)
from cofire_converters.side_files import report_passed_over
from cofire_converters.text import numerals
from cofire_converters.text.decoding import normal_name, read_text, visible_files
from cofire_converters.text.tables import Table

_TIMES = "spike_times.npy"
# One path, or a list of them that may run over several lines.
_DAT_PATH = re.compile(
    r"""^[ \t]*dat_path[ \t]*=[ \t]*([\[(](?:'[^'\n]*'|"[^"\n]*"|#.*|[^'"#\])])*+|.*)""",
    re.M | re.I,
)
_QUOTED = re.compile(r"""'([^'\n]*)'|"([^"\n]*)"|#.*""")
# Best first. cluster_info.tsv is a summary that Phy writes from the others.
_LABEL_FILES = (
    "cluster_group.tsv",
    "cluster_groups.csv",
    "cluster_KSLabel.tsv",
    "cluster_info.tsv",
)
_OTHER_LABELS = re.compile(r"cluster_(?!amplitude\.|contampct\.).*\.[ct]sv")
# The sorter's working files, and those of a recording, of which the search for an LFP tells.
_OWN_FILE = re.compile(
    r".*\.(npy|log|png|bin|meta|dat|xml|lfp|eeg)|params\.py|cluster_.*|rez2?\.mat|chanmap.*", re.I
)
NO_LABEL = ("", "unsorted", "nan", "none")
_REJECTED = ("noise", "mua", "bad", "artifact", "artefact")
_LARGEST_CLUSTER = 2**31 - 1


def matches(source: Path) -> bool:
    return (source.is_dir() or source.name in (_TIMES, "params.py")) and (
        _folder(source) / _TIMES
    ).is_file()


def read(source: Path, metadata: Metadata) -> Session:
    folder = _folder(source)
    samples = load_whole_numbers(folder / _TIMES)
    rate = metadata.get("sampling_rate") or _stated_rate(folder / "params.py")
    session = Session(folder, source_name(folder), "a Phy folder", resolution=1 / rate)
    cluster_file = folder / "spike_clusters.npy"
    if not cluster_file.exists() and (folder / "spike_templates.npy").exists():
        cluster_file = folder / "spike_templates.npy"
        session.notices.append("There is no spike_clusters.npy, so units are uncurated templates.")
    clusters = load_whole_numbers(cluster_file)
    if len(clusters) != len(samples) or (len(clusters) and clusters.min() < 0):
        raise ConversionError(
            f"{cluster_file}: must give a cluster from 0 up for the {len(samples):,} spikes "
            f"in {_TIMES}, but does not. Use two complete files from the same sorting."
        )
    session.sample_clock = _sample_clock(folder / "params.py", rate)
    qualities = read_qualities(folder, session.notices)
    for cluster, train in split_by_label(cluster_file, samples / rate, clusters):
        columns = {"cluster": cluster, "quality": qualities.get(cluster) or "unlabelled"}
        session.units.append(Unit(train, id=cluster, columns=columns))
    leave_out_rejected(session, metadata)
    session.files |= {file for file in visible_files(folder) if _OWN_FILE.fullmatch(file.name)}
    report_passed_over(session, folder, metadata)
    return session


def leave_out_rejected(session: Session, metadata: Metadata) -> None:
    """Drop the units whose quality says that they are not one cell."""
    rejected = [unit for unit in session.units if unit.columns.get("quality") in _REJECTED]
    leave_out(session, rejected, "noise or multi-unit", "include_unsorted", metadata)


def _folder(source: Path) -> Path:
    return source if source.is_dir() else source.parent


def load_whole_numbers(path: Path) -> NDArray[np.int64]:
    """The one column of a .npy file."""
    with reading(path, "a NumPy array of numbers"):
        # Mapped, so that a header that claims a vast array allocates nothing. Pickles are refused.
        values = np.lib.format.open_memmap(path, mode="r")
        limits.check_count(path, values.size, limits.MAX_SPIKES, "spikes")
        is_column = values.ndim and values.size == max(values.shape)
        whole = values.dtype.kind in "iu" or (
            values.dtype.kind == "f" and (np.abs(values) < 2**62).all() and not (values % 1).any()
        )
        if values.size and not (is_column and whole):
            raise ConversionError(f"{path}: is not one column of whole numbers. {RECOPY}")
        return np.array(values, np.int64).ravel()


def _stated(path: Path, key: str) -> str:
    """What params.py assigns to a name. The file is read as text, and never run."""
    text = read_text(path, max_bytes=limits.MAX_SETTINGS_BYTES) if path.exists() else ""
    return ["", *re.findall(rf"^\s*{key}\s*=(.*)", text, re.M | re.I)][-1]


def _sample_clock(path: Path, rate: float) -> SampleClock:
    with suppress(ConversionError):  # with sampling_rate given, params.py is not needed
        text = read_text(path, max_bytes=limits.MAX_SETTINGS_BYTES) if path.exists() else ""
        noted = ["", *_DAT_PATH.findall(text)][-1]
        files = [single or double for single, double in _QUOTED.findall(noted)]
        return SampleClock(
            rate, files=tuple(map(SortedFile, filter(None, files))), folder=path.parent
        )
    return SampleClock(rate, folder=path.parent)


def _stated_rate(path: Path) -> float:
    rate = numerals.parse_number(re.split("[#;]", _stated(path, "sample_rate"))[0].replace("_", ""))
    if rate is None:
        cause = "gives no plain number as sample_rate" if path.exists() else "is missing"
        raise ConversionError(
            f"{path}: {cause}, so the sampling rate is unknown. Set sampling_rate in the metadata "
            "file, as in `sampling_rate: 30000`."
        )
    return limits.check_rate(path, rate)


def read_qualities(folder: Path, notices: list[str]) -> dict[int, str]:
    """Each cluster's label: the curator's where there is one, and otherwise Kilosort's.

    The column tells whose a label is, since Kilosort copies its own into cluster_group.tsv.
    """
    curated: dict[int, str] = {}
    automatic: dict[int, str] = {}
    files = {file.name.casefold(): file for file in visible_files(folder)}
    for name in reversed(_LABEL_FILES):
        if not (path := files.pop(name.casefold(), None)) or not len(table := Table(path)):
            continue
        cluster = table.find("cluster_id", "id")
        columns = [(curated, table.find("group")), (automatic, table.find("kslabel", "ks_label"))]
        if name != "cluster_info.tsv" and (cluster is None or all(c is None for _, c in columns)):
            table.expect("cluster_id", "group")
            cluster, columns = 0, [(automatic if "KSLabel" in name else curated, 1)]
        clusters = table.integers(cluster or 0, "cluster", 0, _LARGEST_CLUSTER).tolist()
        for labels, column in columns:
            if column is not None:
                labels.update(zip(clusters, map(normal_name, table.labels(column)), strict=True))
    if others := [file.name for name, file in files.items() if _OTHER_LABELS.fullmatch(name)]:
        notices.append(
            "Units are labelled by Phy's group and Kilosort's KSLabel. "
            f"Not read: {', '.join(others)}."
        )
    return {
        cluster: label
        for labels in (automatic, curated)
        for cluster, label in labels.items()
        if label not in NO_LABEL
    }
