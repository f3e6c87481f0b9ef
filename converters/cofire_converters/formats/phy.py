"""Phy and Kilosort folders: the sample and the cluster of every spike, in .npy files."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.cells import keep_cells, set_qualities
from cofire_converters.errors import RECOPY, ConversionError, reading
from cofire_converters.metadata import Metadata
from cofire_converters.session import (
    SampleClock,
    Session,
    SortedFile,
    Unit,
    source_name,
    split_by_label,
)
from cofire_converters.side_files import report_passed_over
from cofire_converters.text import numerals
from cofire_converters.text.decoding import read_text, visible_files
from cofire_converters.text.tables import Table
from ndx_cofire.curation import Author, Labels, author_of, label_column

_TIMES = "spike_times.npy"
# One path, or a list of them that may run over several lines.
_DAT_PATH = re.compile(
    r"""^[ \t]*dat_path[ \t]*=[ \t]*([\[(](?:'[^'\n]*'|"[^"\n]*"|#.*|[^'"#\])])*+|.*)""",
    re.M | re.I,
)
_QUOTED = re.compile(r"""'([^'\n]*)'|"([^"\n]*)"|#.*""")
# The column of each file that is sure to hold labels.
_LABEL_FILES = {
    "cluster_groups.csv": "group",
    "cluster_group.tsv": "group",
    "cluster_kslabel.tsv": "KSLabel",
}
_SUMMARY = "cluster_info.tsv"  # which Phy writes from the others, so it may be out of date
_CLUSTER_TABLE = re.compile(r"cluster_(?!amplitude\.|contampct\.).*\.[ct]sv", re.I)
# The sorter's working files, and those of a recording, of which the search for an LFP tells.
_OWN_FILE = re.compile(
    r".*\.(npy|log|png|bin|meta|dat|xml|lfp|eeg)|params\.py|cluster_.*|rez2?\.mat|chanmap.*", re.I
)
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
    for cluster, train in split_by_label(cluster_file, samples / rate, clusters):
        session.units.append(Unit(train, id=cluster, columns={"cluster": cluster}))
    ids = [unit.columns["cluster"] for unit in session.units]
    labels = read_labels(visible_files(folder), ids, session.notices)
    set_qualities(session.units, labels, session.notices)
    keep_cells(session, metadata)
    session.files |= {file for file in visible_files(folder) if _OWN_FILE.fullmatch(file.name)}
    report_passed_over(session, folder, metadata)
    return session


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


def read_labels(files: Iterable[Path], clusters: Sequence[int], notices: list[str]) -> list[Labels]:
    """The columns of labels in the cluster_*.tsv among these files, for these clusters.

    The column tells whose a label is, since Kilosort copies its own into cluster_group.tsv.
    """
    by_name = {file.name.casefold(): file for file in files if _CLUSTER_TABLE.fullmatch(file.name)}
    sure = [name for name in (_SUMMARY, *_LABEL_FILES) if name in by_name]
    words: dict[str, dict[int, str]] = {}
    unread = []
    for name in dict.fromkeys([*sure, *by_name]):  # a later file overrides an earlier one
        try:
            columns = _label_columns(by_name[name], _LABEL_FILES.get(name))
        except ConversionError:
            if name in sure:
                raise
            columns = {}
        for column, by_cluster in columns.items():
            words.setdefault(column, {}).update(by_cluster)
        if not columns and name not in sure:
            unread.append(by_name[name].name)
    if unread:
        notices.append(f"Not read: {', '.join(unread)}, in which no labels of units are known.")
    return [
        Labels(column, [given.get(c, "") for c in clusters], author_of(column) or Author.PIPELINE)
        for column, given in words.items()
    ]


def _label_columns(path: Path, expected: str | None) -> dict[str, dict[int, str]]:
    """Each column's labels by cluster. A file that is `expected` to have one needs no header."""
    if not len(table := Table(path)):
        return {}
    cluster = table.find("cluster_id", "id")
    places = {"group": table.find("group"), "KSLabel": table.find("kslabel", "ks_label")}
    columns = {name: table.labels(at) for name, at in places.items() if at is not None}
    if expected and (cluster is None or not columns):
        table.expect("cluster_id", "group")
        cluster, columns = 0, {expected: table.labels(1)}
    elif cluster is not None:
        for at in set(range(table.width)) - {cluster, *places.values()}:
            if labels := label_column(table.heading(at).text, table.labels(at)):
                columns[labels.name] = list(labels.values)
    if not columns:
        return {}
    clusters = table.integers(cluster or 0, "cluster", 0, _LARGEST_CLUSTER).tolist()
    return {
        name: {cluster: word for cluster, word in zip(clusters, words, strict=True) if word}
        for name, words in columns.items()
    }
