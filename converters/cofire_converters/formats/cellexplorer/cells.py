"""The units of a session, with their types and regions."""

from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters import limits
from cofire_converters.cells import UNKNOWN, keep_cells, set_qualities
from cofire_converters.errors import ConversionError, reading
from cofire_converters.formats.cellexplorer import values
from cofire_converters.matlab.files import field, read_mat
from cofire_converters.metadata import Metadata
from cofire_converters.session import SampleClock, Session, Unit
from cofire_converters.text.decoding import normal_name
from ndx_cofire.curation import Author, Kind, Labels, kind_of, label_column

_PEAKS = {"maxWaveformCh1": 1, "maxWaveformCh": 0}  # with the number of the first channel
_SPIKE_FIELDS = ("times", "UID", "shankID", "cluID", "region", "sr", "samplingRate", *_PEAKS)
_METRICS = ("UID", "putativeCellType", "brainRegion", "tags", "labels", *_PEAKS)
_SHORT_TYPES = {"pe": "pyramidal", "pi": "interneuron"}


def add_spikes(session: Session, path: Path, metadata: Metadata) -> None:
    """From the spikes' own file, or from the copy of their times among the cell metrics."""
    wanted = [f"{struct}.{name}" for struct in ("spikes", "cell_metrics") for name in _SPIKE_FIELDS]
    content = read_mat(path, *wanted, "cell_metrics.spikes.times", "cell_metrics.electrodeGroup")
    spikes = field(content, "spikes")
    if spikes is None and isinstance(metrics := field(content, "cell_metrics"), dict):
        spikes = {"shankID": field(metrics, "electrodeGroup"), **metrics}
        spikes["times"] = field(metrics, "spikes.times")
    if field(spikes, "times") is None:
        raise ConversionError(f"{path}: holds no spikes.times. Save it again with loadSpikes.")
    with reading(path, "a spikes struct"):
        trains = values.items(spikes, "times")
        limits.check_count(path, len(trains), limits.MAX_UNITS, "units")
        for row, train in enumerate(trains, 1):
            is_list = isinstance(train, np.ndarray) and train.size in (0, max(train.shape))
            if not (is_list and np.isfinite(train).all()):
                raise ValueError(f"spikes.times{{{row}}} is not a list of finite times")
            session.units.append(Unit(train.ravel().astype(np.float64), id=row))
        ids = values.whole_numbers(spikes, "UID")
        if ids and not len(trains) == len(ids) == len(set(ids)):
            raise ValueError(f"spikes.UID does not give each of the {len(trains)} units its own id")
    for unit, uid in zip(session.units, ids, strict=False):
        unit.id = uid
    for name in ("shankID", "cluID", "region"):
        try:
            _add_field(session.units, spikes, name)
        except ValueError as error:
            session.notices.append(f"Left out spikes.{name} of {path.name}: {error}.")
    _set_peaks(session.units, spikes, session.notices)
    stated = values.number(spikes, "sr") or values.number(spikes, "samplingRate")
    if rate := metadata.get("sampling_rate", stated):
        set_rate(session, limits.check_rate(path, rate))


def set_rate(session: Session, rate: float) -> None:
    session.resolution, session.sample_clock = 1 / rate, SampleClock(rate)


def _set_peaks(units: list[Unit], struct: Any, notices: list[str]) -> None:
    for name, first in _PEAKS.items():
        try:
            if not len(channels := values.numbers(struct, name)):
                continue
            for unit, channel in list(zip(units, channels.tolist(), strict=True)):
                if unit.peak_channel is None and channel >= first and channel.is_integer():
                    unit.peak_channel = int(channel) - first
        except ValueError:
            notices.append(f"Left out {name}, which does not give a channel for each unit.")


def _add_field(units: list[Unit], spikes: Any, name: str) -> None:
    given = (values.texts if name == "region" else values.whole_numbers)(spikes, name)
    if given and len(given) != len(units):
        raise ValueError(f"it has {len(given)} values for {len(units)} units")
    for unit, value in zip(units, given, strict=False):
        if name == "shankID":
            unit.group = f"shank{value}"
        elif name == "cluID":
            unit.columns["cluster"] = value
        elif any(given):
            unit.columns["location"] = value or "unknown"


def add_metrics(session: Session, path: Path, metadata: Metadata) -> None:
    """CellExplorer's types, regions and tags."""
    metrics = field(read_mat(path, *(f"cell_metrics.{n}" for n in _METRICS)), "cell_metrics")
    types, regions = (values.texts(metrics, name) for name in ("putativeCellType", "brainRegion"))
    units = _described(session, metrics, *filter(None, [types, regions]))
    _set_types(session, units, types)
    _set_peaks(units, metrics, session.notices)
    known = {unit.id: r for unit, r in zip(units, regions, strict=False) if _is_region(r)}
    for unit in session.units if known else ():
        unit.columns["location"] = known.get(unit.id) or unit.columns.get("location", UNKNOWN)
    if labels := _labels(metrics, len(units)):
        set_qualities(session.units, [], [])  # for the units that the metrics leave out
        set_qualities(units, labels, session.notices)
    keep_cells(session, metadata)


def _labels(metrics: Any, n_units: int) -> list[Labels]:
    """Each tag lists the rows that a person gave it to. Most, such as InverseSpike, judge none."""
    tags = field(metrics, "tags")
    judging = (
        [tag for tag in tags if kind_of(tag) != Kind.UNKNOWN] if isinstance(tags, dict) else []
    )
    rows = {tag: set(values.whole_numbers(tags, tag)) for tag in judging}
    words = [[tag for tag in judging if row in rows[tag]] for row in range(1, n_units + 1)]
    columns = [Labels("tags", words, Author.PERSON)] if any(words) else []
    typed = values.texts(metrics, "labels")
    if len(typed) == n_units and (labels := label_column("manual labels", typed)):
        columns.append(labels)
    return columns


def add_classes(session: Session, path: Path) -> None:
    """buzcode's putative excitatory and inhibitory cells."""
    classes = field(read_mat(path, "CellClass.UID", "CellClass.pE", "CellClass.pI"), "CellClass")
    flags = zip(values.numbers(classes, "pE"), values.numbers(classes, "pI"), strict=True)
    types = ["pE" if e == 1 != i else "pI" if i == 1 != e else "" for e, i in flags]
    _set_types(session, _described(session, classes, types), types)


def _is_region(name: str) -> bool:
    return normal_name(name) not in ("", "unknown")


def _described(session: Session, struct: Any, *columns: list[str]) -> list[Unit]:
    """The units that the rows of a struct stand for."""
    by_id = {unit.id: unit for unit in session.units}
    ids: list[Any] = values.whole_numbers(struct, "UID") or list(by_id)
    if {*map(len, columns)} - {len(ids)} or not set(ids) <= set(by_id):
        raise ValueError("its cells are not those of the spikes")
    return [by_id[uid] for uid in ids]


def _set_types(session: Session, units: list[Unit], types: list[str]) -> None:
    given = {unit.id: kind for unit, kind in zip(units, types, strict=False)}
    for unit in session.units if given else ():
        name = normal_name(given.get(unit.id, ""))
        named = (kind for kind in _SHORT_TYPES.values() if kind in name)
        unit.columns["cell_type"] = _SHORT_TYPES.get(name) or next(named, "unknown")
        unit.columns["source_cell_type"] = given.get(unit.id) or "unknown"
