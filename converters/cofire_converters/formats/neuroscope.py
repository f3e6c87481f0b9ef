"""NeuroScope and Klusters: .res.N and .clu.N for each shank, an .xml file, and .lfp or .eeg.

Neo's reader is not used: it reads no spikes, and fails without a signal file.
"""

import re
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cofire_converters.annotations.files import is_event_file, read_ripples, read_sleep_stages
from cofire_converters.errors import ConversionError
from cofire_converters.formats.recorders.neuroscope import Parameters, open_stream
from cofire_converters.metadata import Metadata
from cofire_converters.session import (
    SampleClock,
    Session,
    Signal,
    Unit,
    imported_from,
    leave_out,
    split_by_label,
)
from cofire_converters.side_files import report_passed_over, side_file
from cofire_converters.signals import choose_channels, wants_lfp
from cofire_converters.text.decoding import visible_files
from cofire_converters.text.tables import Table

FIRST_SORTED_CLUSTER = 2  # 0 is noise and 1 is multi-unit activity
_MEMBER = re.compile(r"(.+)\.(res\.\d+|clu\.\d+|xml|lfp|eeg)", re.I)
_SPIKE_FILE = re.compile(r"res\.\d+")
_LARGEST_LABEL = 2**31 - 1


def matches(source: Path) -> bool:
    return bool(_recordings(source))


def read(source: Path, metadata: Metadata) -> Session:
    by_name = _recordings(source)
    if len(by_name) != 1:
        held = f"several recordings ({', '.join(by_name)})" if by_name else "no .res or .lfp file"
        raise ConversionError(f"{source}: holds {held}. Give the .xml file of one recording.")
    [(name, files)] = by_name.items()
    folder = source if source.is_dir() else source.parent
    session = Session(source, name, "NeuroScope files")
    parameters = None
    if any(map(_SPIKE_FILE.fullmatch, files)):
        rate = metadata.get("sampling_rate")
        if rate is None and "xml" not in files:
            raise ConversionError(
                f"{folder / name}.xml: is missing, so the sampling rate is unknown. Copy it here, "
                "or set sampling_rate in the metadata file."
            )
        rate = rate or Parameters(files["xml"]).rate("acquisitionSystem/samplingRate")
        _add_units(session, files, rate, metadata)
    if "xml" in files:
        with side_file(session, files["xml"], "an XML file"):
            parameters = Parameters(files["xml"])
            _add_facts(session, parameters)
    signal_file = files.get("lfp") or files.get("eeg")
    if signal_file and wants_lfp(metadata):
        with side_file(session, signal_file, "a NeuroScope signal"):
            if parameters is None:
                session.notices.append(f"Left out {signal_file.name}, which needs {name}.xml.")
            else:
                session.lfp = _read_lfp(session, signal_file, parameters, metadata)
    add_annotations(session, [file for file in visible_files(folder) if file.name.startswith(name)])
    report_passed_over(session, source, metadata)
    return session


def read_clusters(path: Path, spike_file: Path, n_spikes: int) -> NDArray[np.int64]:
    """The labels in a .clu file, whose first line is a count."""
    table = Table(path)
    table.expect("cluster")
    labels = table.integers(0, "cluster", 0, _LARGEST_LABEL)[1:]
    if len(labels) != n_spikes:
        raise ConversionError(
            f"{path}: has {len(labels):,} labels after its first line, but {spike_file.name} has "
            f"{n_spikes:,} spikes. Use two complete files from the same sorting."
        )
    return labels


def _recordings(source: Path) -> dict[str, dict[str, Path]]:
    """The files of each recording, by their ending. A file as the source picks its recording."""
    chosen = None if source.is_dir() else _MEMBER.fullmatch(source.name)
    if not (source.is_dir() or chosen):
        return {}
    by_name: dict[str, dict[str, Path]] = {}
    for file in visible_files(source.parent if chosen else source):
        if (match := _MEMBER.fullmatch(file.name)) and (not chosen or chosen[1] == match[1]):
            by_name.setdefault(match[1], {})[match[2].casefold()] = file
    return {
        name: files
        for name, files in by_name.items()
        if any(map(_SPIKE_FILE.fullmatch, files)) or ("xml" in files and {"lfp", "eeg"} & {*files})
    }


def _add_units(session: Session, files: dict[str, Path], rate: float, metadata: Metadata) -> None:
    session.resolution, session.sample_clock = 1 / rate, SampleClock(rate)
    by_shank = {
        (ending[:3], int(ending[4:])): file for ending, file in files.items() if "." in ending
    }
    session.files |= {*by_shank.values()}
    for shank in sorted({number for _, number in by_shank}):
        for kind, other in (("res", "clu"), ("clu", "res")):
            if (kind, shank) not in by_shank:
                raise ConversionError(
                    f"{by_shank[other, shank]}: has no {session.name}.{kind}.{shank} beside it. "
                    "Copy that file here, or move this one away."
                )
        table = Table(by_shank["res", shank], session.notices)
        table.expect("sample")
        times = table.seconds(0, "spike time", rate)
        labels = read_clusters(by_shank["clu", shank], table.path, len(times))
        for cluster, train in split_by_label(table.path, times, labels):
            session.units.append(Unit(train, group=f"shank{shank}", columns={"cluster": cluster}))
    unsorted = [unit for unit in session.units if unit.columns["cluster"] < FIRST_SORTED_CLUSTER]
    leave_out(session, unsorted, "noise or multi-unit", "include_unsorted", metadata)


def _read_lfp(
    session: Session, path: Path, parameters: Parameters, metadata: Metadata
) -> Signal | None:
    stream = open_stream(session, path, parameters)
    chosen = choose_channels([c.name for c in stream.channels], metadata, stream.field_channels)
    if not chosen or not stream.n_samples:
        session.notices.append(f"{path.name} holds no samples of a channel in use, so no LFP.")
        return None
    return Signal(
        [stream.channels[i] for i in chosen],
        stream.rate,
        stream.segments,
        partial(stream.read, chosen),
        f"Channels of {path.name}, counted from 0.",
    )


def _add_facts(session: Session, parameters: Parameters) -> None:
    with suppress(ValueError):
        day = (parameters.root.findtext("generalInfo/date") or "").strip()
        session.facts["session_start_time"] = datetime.strptime(day, "%Y-%m-%d")
        session.start_time_caveat = (
            f"The date is that of {parameters.path.name}, which may be later than the recording; "
            "midnight UTC is a placeholder."
        )


def add_annotations(session: Session, files: list[Path]) -> None:
    """Ripples and sleep stages, from files that begin with the session's name."""
    endings = {file: file.name[len(session.name) :].casefold() for file in files}
    ripple_files = [
        file
        for file, ending in endings.items()
        if is_event_file(file) and re.match(r"(\.evt|\.py)*\.?(rip|r[o\d]\d\.)", ending)
    ]
    if len(ripple_files) == 1 and ripple_files[0].stat().st_size:
        with side_file(session, ripple_files[0], "an event file"):
            session.ripples = np.column_stack(read_ripples(ripple_files[0]))
            session.ripple_origin = imported_from(ripple_files[0])
    elif len(ripple_files) > 1:
        session.files |= {*ripple_files}
        listed = ", ".join(file.name for file in ripple_files)
        session.notices.append(f"Several files hold ripples ({listed}). Choose one with --ripples.")
    for file, ending in endings.items():
        if ending == ".sleepstate.states.mat":
            with side_file(session, file, "a file of sleep states"):
                bouts, stages = read_sleep_stages(file)
                session.sleep = {s: bouts[np.array(stages) == s] for s in sorted({*stages})}
                session.sleep_origin = imported_from(file)
