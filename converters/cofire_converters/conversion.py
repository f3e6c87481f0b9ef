"""Recognise a source's format and convert it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cofire_converters.errors import ConversionError, nearest, reading
from cofire_converters.formats import (
    alf,
    berke,
    mclust,
    neuralynx,
    neuroscope,
    pfc6,
    phy,
    sortings,
    spikeinterface,
    table,
    tutorial,
)
from cofire_converters.formats.cellexplorer import reader as cellexplorer
from cofire_converters.formats.recorders.finding import add_named_recording, add_recording_beside
from cofire_converters.metadata import Metadata, load_metadata
from cofire_converters.session import Gap, Session
from cofire_converters.signals import CHANNEL_KEYS
from cofire_converters.text import numerals
from cofire_converters.text.decoding import normal_name
from cofire_converters.text.reading import Reading, named_columns

if TYPE_CHECKING:
    from pynwb import NWBFile

# In the order in which they are tried.
_READERS = {
    "pfc-6": pfc6,
    "tutorial": tutorial,
    "phy": phy,
    "mclust": mclust,
    "cellexplorer": cellexplorer,
    "neuroscope": neuroscope,
    "berke": berke,
    "neuralynx": neuralynx,
    "spikeinterface": spikeinterface,
    "alf": alf,
    "table": table,
}
_OTHER_NAMES = {
    "buzcode": "cellexplorer",
    **dict.fromkeys(("mountainsort", "mda"), "spikeinterface"),
    **dict.fromkeys(("nex", "nex5", "neuroexplorer", "plx", "plexon", "hsd"), "berke"),
    **{"ntt": "neuralynx", "klusters": "neuroscope", "kilosort": "phy", "csv": "table"},
}
FORMATS = tuple(_READERS)


@dataclass(frozen=True)
class Converted:
    """A converted recording. Its source must stay in place until `nwbfile` has been written."""

    nwbfile: "NWBFile"
    name: str  # for output files
    notices: tuple[str, ...]  # placeholders used and things left out; also in the file's notes
    gaps: Mapping[str, Gap] = field(default_factory=dict, compare=False)  # by its notice
    readings: tuple[Reading, ...] = field(default=(), compare=False)  # of the source's tables


def recognise(source: Path) -> str | None:
    """The first format that claims the source."""
    with reading(source, "a recording"):
        source.stat()
        return next((name for name, reader in _READERS.items() if reader.matches(source)), None)


def detect_format(source: str | os.PathLike[str]) -> str:
    """The name in FORMATS of the format of a file or folder."""
    path = Path(source)
    if name := recognise(path):
        return name
    if path.suffix.casefold() == ".nwb":
        raise ConversionError(f"{path}: is already an NWB file. Analyse it as it is.")
    raise ConversionError(
        f"{path}: holds no spikes in a format that cofire recognises. Give the file or folder of "
        f"one recording, or name its format with --format: {', '.join(FORMATS)}."
    )


def convert(
    source: str | os.PathLike[str] | sortings.Sorting,
    *,
    format: str | None = None,
    metadata: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    keep_silence: bool = False,
    lfp: str | os.PathLike[str] | None = None,
    columns: str | Mapping[str, Any] | None = None,
    clock_start: str | None = None,
) -> Converted:
    """Read one recording into an in-memory NWBFile. Bad input raises ConversionError.

    `source` is a file, a folder, or SpikeInterface's `Sorting` or `SortingAnalyzer`.
    `format` is one of FORMATS, and is detected by default. `metadata` is the path of a YAML file,
    or a mapping with the same keys. `time_unit` is that of a plain table of spikes.
    `keep_silence` stores the pauses of a pfc-6 recording as observed time. `lfp` is a SpikeGLX,
    Open Ephys, Intan, NeuroScope or EDF recording, whose signals are added to the spikes.
    For a plain table, `columns` names its columns by hand, as in `time=3,unit=probe+cluster`, and
    `clock_start` is the time of day at the recording's time 0.
    """
    from cofire_converters.building.nwbfile import build_nwbfile  # pynwb takes a second to import

    settings = load_metadata(metadata)
    settings.values["keep_silence"] = keep_silence
    if time_unit is not None:
        numerals.ticks_per_second(time_unit, sampling_rate=1.0)  # refuses an unknown unit
        settings.values["time_unit"] = numerals.known_time_unit(time_unit)
    by_hand = named_columns(columns, ["spikes"])["spikes"]
    if by_hand := by_hand | ({"clock_start": clock_start} if clock_start else {}):
        settings.values["table"] = settings.values.get("table", {}) | by_hand
    if lfp is None:
        name, session = _read(source, format, settings)
        if session.sample_clock and session.sample_clock.folder:
            add_recording_beside(session, session.sample_clock.folder, settings)
    else:
        # These name channels of the recording, which the source does not know.
        channels = {
            k: settings.values.pop(k) for k in CHANNEL_KEYS.values() if k in settings.values
        }
        name, session = _read(source, format, settings)
        settings.values |= channels
        add_named_recording(session, Path(lfp), settings)
    session.notices += settings.notices
    session.notices += [
        f"{key} has no effect on this {name} source." for key in settings.unused_settings()
    ]
    nwbfile = build_nwbfile(session, settings)
    return Converted(nwbfile, session.name, tuple(session.notices), session.gaps)


def _read(source: Any, format: str | None, settings: Metadata) -> tuple[str, Session]:
    if sortings.is_sorting(source):
        if format is not None and _known_format(format) != "spikeinterface":
            raise ConversionError(
                f"A SpikeInterface sorting is not {format}. Leave out the format."
            )
        return "spikeinterface", sortings.read_object(source, settings)
    path = Path(source)
    name = detect_format(path) if format is None else _known_format(format)
    with reading(path, f"in the {name} format"):
        path.stat()
        session = _READERS[name].read(path, settings)
        if format is None and name != "cellexplorer" and cellexplorer.spike_files(path):
            session.notices.append(
                f"This is read as {session.format_title}. For the units, types and epochs of the "
                "CellExplorer session beside them, give --format cellexplorer."
            )
    return name, session


def _known_format(spelling: str) -> str:
    if normal_name(spelling) in _OTHER_NAMES:
        return _OTHER_NAMES[normal_name(spelling)]
    for name in FORMATS:
        if normal_name(name).replace("_", "") == normal_name(spelling).replace("_", ""):
            return name
    raise ConversionError(f"{spelling!r} is not a known format. {nearest(spelling, FORMATS)}")
