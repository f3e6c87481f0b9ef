"""session.mat: the animal, the epochs, and what each channel recorded."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters import limits
from cofire_converters.cells import UNKNOWN, region_at
from cofire_converters.formats.binary import count_records, read_interleaved
from cofire_converters.formats.cellexplorer import values
from cofire_converters.formats.recorders.pieces import Piece
from cofire_converters.formats.recorders.streams import Stream
from cofire_converters.matlab.files import field, read_mat
from cofire_converters.session import Channel, Session, Unit, imported_from
from cofire_converters.signals import ACCELEROMETER, EMG
from cofire_converters.text.decoding import normal_name
from ndx_cofire.vocabulary import epoch_hint

_PARTS = ("general", "animal", "epochs", "extracellular", "brainRegions", "channelTags")
_SPECIES = {"rat": "Rattus norvegicus", "mouse": "Mus musculus"}
_SUBJECT = {"subject_id": "name", "strain": "strain", "genotype": "geneticLine"}
_TAGS = {EMG: ("EMG",), ACCELEROMETER: ("accelerometer", "accel", "motion")}


def read_description(path: Path) -> dict[str, Any]:
    described = field(read_mat(path, *(f"session.{part}" for part in _PARTS)), "session")
    if not isinstance(described, dict):
        raise ValueError("it holds no struct named session")
    return described


def add_facts(session: Session, described: Any) -> None:
    def stated(path: str) -> str:
        value = values.text(field(described, path))
        return "" if value.casefold() == "unknown" else value

    subject = {key: stated(f"animal.{name}") for key, name in _SUBJECT.items()}
    subject["species"] = _SPECIES.get(stated("animal.species").casefold(), stated("animal.species"))
    subject["sex"] = {"male": "M", "female": "F"}.get(stated("animal.sex").casefold(), "")
    if subject := {key: value for key, value in subject.items() if value}:
        session.facts["subject"] = subject
    with suppress(ValueError):  # any other way to write a date would be a guess
        moment = f"{stated('general.date')} {stated('general.time')}".strip()
        session.facts["session_start_time"] = datetime.fromisoformat(moment)
        session.start_time_caveat = None
        if not stated("general.time"):
            session.start_time_caveat = "The source gives no time; midnight UTC is a placeholder."


def add_epochs(session: Session, described: Any, path: Path) -> None:
    """An epoch's name is often that of its folder; its paradigm may then say what it was."""
    named, untimed = [], []
    for row, epoch in enumerate(values.items(described, "epochs"), 1):
        keys = ("name", "behavioralParadigm", "environment")
        labels = [label for key in keys if (label := values.text(field(epoch, key)))]
        label = next((x for x in labels if epoch_hint(x).role), [*labels, f"epoch{row}"][0])
        start, stop = values.number(epoch, "startTime"), values.number(epoch, "stopTime")
        if start is None or stop is None or not start < stop:
            untimed.append(label)
        else:
            named.append((label, start, stop))
    set_epochs(session, named, path)
    if untimed:
        session.notices.append(
            f"Left out the epochs {', '.join(untimed)} of {path.name}, which lack a startTime "
            "before a stopTime."
        )


def set_epochs(session: Session, named: list[tuple[str, float, float]], path: Path) -> None:
    rows: dict[str, list[tuple[float, float]]] = {}
    for row, (label, start, stop) in enumerate(named, 1):
        rows.setdefault(normal_name(label) or f"epoch{row}", []).append((start, stop))
    session.epochs = {tag: np.array(bounds) for tag, bounds in rows.items()}
    session.named_intervals = dict(session.epochs)
    session.epoch_origin = imported_from(path)


def plain_stream(described: Any, path: Path) -> Stream:
    """The .lfp file of a session that has no .xml file."""
    width = values.number(described, "extracellular.nChannels")
    rate = values.number(described, "extracellular.srLfp")
    precision = values.text(field(described, "extracellular.precision")) or "int16"
    if not width or not rate or precision != "int16":
        raise ValueError("it needs an .xml file, or nChannels, srLfp and int16 in session.mat")
    limits.check_count(path, int(width), limits.MAX_CHANNELS, "channels")
    return Stream(
        [Channel(str(i)) for i in range(int(width))],
        limits.check_rate(path, rate),
        [Piece(path, 0, count_records(path, 0, 2 * int(width)), 0, rate)],
        partial(read_interleaved, path, "<i2", 0, int(width)),
        list(range(int(width))),
    )


def set_gain(session: Session, stream: Stream, described: Any) -> None:
    """session.mat's gain holds, since an .xml file often keeps NeuroScope's default range."""
    microvolts = values.number(described, "extracellular.leastSignificantBit")
    if not microvolts or microvolts < 0:
        return
    stated = stream.channels[0].volts_per_count
    if stated and not np.isclose(stated * 1e6, microvolts, rtol=0.01):
        session.notices.append(
            f"A count of the LFP is {microvolts:.4g} µV, as session.mat says, and not the "
            f"{stated * 1e6:.4g} µV of the .xml file."
        )
    for channel in stream.channels:
        channel.volts_per_count = microvolts * 1e-6


def describe_channels(stream: Stream, described: Any) -> None:
    """Give the channels their shanks, regions and tags."""
    groups = _groups(described)
    regions, shanks = _channel_regions(described), _shanks(described)
    for index, channel in enumerate(stream.channels):
        shank = next((name for name, members in shanks.items() if index in members), None)
        channel.group = channel.group or shank
        channel.region = regions.get(index)
    bad = _members(field(described, "channelTags.Bad"), groups)
    stream.field_channels = [index for index in stream.field_channels if index not in bad]
    for kind, tags in _TAGS.items():
        of_tags = (_members(field(described, f"channelTags.{tag}"), groups) for tag in tags)
        stream.tagged[kind] = sorted(set().union(*of_tags) - bad)


def place_units(session: Session, described: Any) -> None:
    """Give a region to each unit that states none, and to each shank that lies in one."""
    by_channel, shanks = _channel_regions(described), _shanks(described, session.units)
    for unit in session.units:
        channels = shanks.get(unit.group or "", set())
        if by_channel and unit.columns.get("location", UNKNOWN) == UNKNOWN:
            unit.columns["location"] = region_at(unit.peak_channel, channels, by_channel) or UNKNOWN
    for name in {*shanks, *(unit.group for unit in session.units if unit.group)}:
        channels = shanks.get(name, set())
        stated = {u.columns.get("location", UNKNOWN) for u in session.units if u.group == name}
        if region := region_at(None, channels, by_channel):
            session.regions[name] = region
        elif stated and UNKNOWN not in stated and not channels & by_channel.keys():
            session.regions[name] = ", ".join(sorted(stated))


def _shanks(described: Any, units: Sequence[Unit] = ()) -> dict[str, set[int]]:
    """The channels of each shank. buzcode numbers the groups that were sorted, as the .xml does.

    They count where they are not the anatomical ones, unless the peak channels speak against it.
    """
    anatomical, sorted_on = (
        {f"shank{number}": group for number, group in enumerate(_groups(described, kind), 1)}
        for kind in ("electrodeGroups", "spikeGroups")
    )

    def n_fitting(shanks: dict[str, set[int]]) -> int:
        return sum(unit.peak_channel in shanks.get(unit.group or "", ()) for unit in units)

    alike = all(group <= anatomical.get(name, set()) for name, group in sorted_on.items())
    return anatomical if alike or n_fitting(anatomical) > n_fitting(sorted_on) else sorted_on


def _channel_regions(described: Any) -> dict[int, str]:
    """A channel that is in several regions, such as HIP and CA1, takes the narrowest."""
    stated, groups = field(described, "brainRegions"), _groups(described)
    regions = (
        {k: _members(v, groups) for k, v in stated.items()} if isinstance(stated, dict) else {}
    )
    widest_first = sorted(regions, key=lambda name: len(regions[name]))[::-1]
    return {channel: name for name in widest_first for channel in regions[name]}


def _groups(described: Any, kind: str = "electrodeGroups") -> list[set[int]]:
    """The channels of each group. The file counts them from 1, and we from 0."""
    listed = field(described, f"extracellular.{kind}.channels")
    groups = listed if isinstance(listed, list | np.ndarray) else []
    return [{int(channel) - 1 for channel in np.ravel(group)} for group in groups]


def _members(where: Any, groups: list[set[int]]) -> set[int]:
    """The channels that a region or tag names, by themselves or by their groups."""
    channels = {channel - 1 for channel in values.whole_numbers(where, "channels")}
    numbers = values.whole_numbers(where, "electrodeGroups")
    return channels.union(*(group for n, group in enumerate(groups, 1) if n in numbers))
