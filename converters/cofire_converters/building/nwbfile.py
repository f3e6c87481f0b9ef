"""Build the in-memory NWBFile of a Session."""

import re
from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

import numpy as np
from hdmf.common import VectorData, VectorIndex
from pynwb import NWBFile
from pynwb.behavior import Position, SpatialSeries
from pynwb.file import Subject
from pynwb.misc import Units

from cofire_converters import limits
from cofire_converters.building.clock import check_side_clocks, note_far_spikes, reference_time
from cofire_converters.building.electrodes import (
    add_body_signals,
    add_electrode_groups,
    add_lfp,
    compressed,
)
from cofire_converters.building.timeline import add_timeline
from cofire_converters.errors import ConversionError
from cofire_converters.metadata import FILE_FACTS, Metadata
from cofire_converters.session import PLACEHOLDER_YEAR, Gap, Session, note_gap, printable
from cofire_converters.signals import set_apart
from ndx_cofire import names

UNIT_COLUMNS = {
    "cell_type": "Putative type: pyramidal, interneuron or unknown.",
    "tetrode": "The tetrode, shank or channel that the unit was sorted on, as the source names it.",
    "cluster": "The unit's cluster number in the source, or -1 if it gives none.",
    "source_name": "The unit's name in the source.",
    "source_cell_type": "The putative type, as the source names it.",
    "location": "The brain region of the unit.",
    "quality": "How the spike sorting labelled the cluster.",
}
_SUBJECT_ESSENTIALS = ("subject_id", "species", "sex", "age")
_DANDI_FORMS = {
    "species": (r"[A-Z][a-z]* [a-z]+|http://\S+/NCBITaxon_\d+", "in Latin, such as Mus musculus"),
    "weight": (r"(?i)\d+(\.\d+)? [kmuμnp]?g", "with its unit, such as 300 g"),
    "subject_id": (r"[^/]*", "without a slash"),
    "session_id": (r"[^/]*", "without a slash"),
}


def build_nwbfile(session: Session, metadata: Metadata) -> NWBFile:
    """The session as an NWBFile. What the user should know is added to `session.notices`."""
    set_apart(session, metadata)
    _check_spikes(session)
    note_far_spikes(session)
    check_side_clocks(session)
    facts = {
        "session_description": printable(f"{session.name}, converted from {session.format_title}."),
        "session_id": printable(session.name),
        "identifier": str(uuid4()),
        **session.facts,
        **metadata.values,
        "session_start_time": _start_time(session, metadata),
    }
    notes = facts.pop("notes", None)
    dated = "session_start_time" in session.facts | metadata.values
    undated = metadata.get("session_start_time") is None
    if undated and facts["session_start_time"].year == PLACEHOLDER_YEAR:
        facts["session_description"] += f" {names.PLACEHOLDER_WARNING}"
        facts["keywords"] = [*facts.get("keywords", ()), names.PLACEHOLDER_KEYWORD]
    nwbfile = NWBFile(
        **{key: facts[key] for key in FILE_FACTS if key in facts},
        timestamps_reference_time=reference_time(session, facts["session_start_time"], dated),
    )
    _add_subject(nwbfile, session, metadata)
    if any(unit.group is not None for unit in session.units):
        for unit in session.units:
            unit.group = unit.group or "unknown"
    groups = add_electrode_groups(nwbfile, session, metadata)
    if any(len(unit.times) for unit in session.units):
        nwbfile.units = _units_table(session, groups, facts.get("region"))
    add_timeline(nwbfile, session, metadata)
    _add_position(nwbfile, session, metadata)
    add_lfp(nwbfile, session, groups)
    add_body_signals(nwbfile, session)
    session.notices[:] = map(printable, session.notices)
    if notes or session.notices:
        nwbfile.notes = "\n".join(filter(None, [notes, *session.notices]))
    return nwbfile


def _check_spikes(session: Session) -> None:
    source, units = session.source, session.units
    limits.check_count(source, len(units), limits.MAX_UNITS, "units")
    n_spikes = sum(len(unit.times) for unit in units)
    limits.check_count(source, n_spikes, limits.MAX_SPIKES, "spikes")
    if not n_spikes:
        if session.lfp is None and not session.body_signals:
            raise ConversionError(
                f"{source}: holds no sorted spikes. {' '.join(session.notices)} "
                "Check that this is the output of the spike sorting.".replace("  ", " ")
            )
        session.notices.append("The source holds no sorted spikes, so there is nothing to analyse.")
        return
    for unit in units:
        unit.times = np.sort(unit.times, kind="stable")
    firing = [unit for unit in units if len(unit.times)]
    ends = np.array([unit.times[[0, -1]] for unit in firing])
    if not (np.abs(ends).max() <= limits.MAX_TIME and np.ptp(ends) <= limits.MAX_SPAN):
        row, side = np.unravel_index(np.abs(ends - np.median(ends)).argmax(), ends.shape)
        label = firing[row].columns or firing[row].id
        raise ConversionError(
            f"{source}: a spike at {ends[row, side]:.15g} s (unit {label}) makes the recording "
            f"longer than {limits.MAX_DAYS} days. Check that unit, and the time unit or "
            "sampling rate."
        )
    if ends.min() < 0:
        session.notices.append("Some spike times are negative; they are kept as they are.")


def _start_time(session: Session, metadata: Metadata) -> datetime:
    remedy = "Set session_start_time in the metadata file."
    start = metadata.get("session_start_time")
    if start is not None and start.tzinfo is None:
        note_gap(
            session, Gap.PLACEHOLDER, "session_start_time has no time zone; UTC is a placeholder."
        )
    if start is None:
        start = session.facts.get("session_start_time")
        caveat = session.start_time_caveat or "The source gives no time zone; UTC is a placeholder."
        if start is None:
            start = datetime(PLACEHOLDER_YEAR, 1, 1)
            caveat = f"The source gives no date; {start:%Y-%m-%d} is a placeholder."
        note_gap(session, Gap.PLACEHOLDER, f"{caveat} {remedy}")
    return start if start.tzinfo else start.replace(tzinfo=UTC)


def _add_subject(nwbfile: NWBFile, session: Session, metadata: Metadata) -> None:
    subject = {**session.facts.get("subject", {}), **metadata.get("subject", {})}
    if birth := subject.get("date_of_birth"):
        subject["date_of_birth"] = birth.replace(
            tzinfo=birth.tzinfo or nwbfile.session_start_time.tzinfo
        )
    if subject:
        nwbfile.subject = Subject(**subject)
    if needs := _dandi_needs(subject, nwbfile):
        note_gap(
            session,
            Gap.ABSENT,
            f"DANDI's validation will refuse this file, which lacks {'; '.join(needs)}. "
            "Set what you know in the metadata file, with the animal's facts under subject.",
        )


def _dandi_needs(subject: dict[str, Any], nwbfile: NWBFile) -> list[str]:
    """The facts that NWB Inspector's configuration for DANDI calls critical."""
    known = {*subject, "age"} if subject.get("date_of_birth") else set(subject)
    missing = [key for key in _SUBJECT_ESSENTIALS if key not in known]
    needs = [f"the subject's {', '.join(missing)}"] if missing else []
    stated = {**subject, "session_id": nwbfile.session_id}
    needs += [
        f"a {key} {wanted}"
        for key, (form, wanted) in _DANDI_FORMS.items()
        if stated.get(key) and not re.fullmatch(form, stated[key])
    ]
    if nwbfile.session_start_time > datetime.now(UTC):
        needs.append("a session_start_time in the past")
    return needs


def _units_table(session: Session, groups: dict[str, Any], region: str | None) -> Units:
    units = session.units

    def ragged(name: str, description: str, rows: list[Any]) -> list[VectorData]:
        data = VectorData(name=name, description=description, data=compressed(np.concatenate(rows)))
        ends = np.cumsum([len(row) for row in rows]).astype(np.uint64)
        return [data, VectorIndex(name=f"{name}_index", data=ends, target=data)]

    columns = ragged("spike_times", "Spike times, in seconds.", [unit.times for unit in units])
    if session.observed is not None:
        meaning = "When the unit was recorded, in seconds."
        columns += ragged("obs_intervals", meaning, [session.observed] * len(units))
    values = {key: [unit.columns[key] for unit in units] for key in units[0].columns}
    if all(unit.group is not None for unit in units):
        values["tetrode"] = [unit.group for unit in units]
        members = [groups[str(unit.group)] for unit in units]
        meaning = "The electrode group that the unit was recorded on."
        columns.append(VectorData(name="electrode_group", description=meaning, data=members))
    elif region and "location" not in values:
        meaning = "The brain region of the unit."
        columns.append(VectorData(name="location", description=meaning, data=[region] * len(units)))
    for key, data in values.items():
        if key == "cluster" and set(data) == {-1}:
            continue
        data = [printable(value) if isinstance(value, str) else value for value in data]
        columns.append(VectorData(name=key, description=UNIT_COLUMNS[key], data=data))
    return Units(
        name="units",
        description=f"Sorted units, from {session.format_title}.",
        id=[row if unit.id is None else unit.id for row, unit in enumerate(units, 1)],
        columns=columns,
        resolution=session.resolution,
    )


def _add_position(nwbfile: NWBFile, session: Session, metadata: Metadata) -> None:
    position = session.position
    if position is None or not len(position.times):
        return
    unit = metadata.get("position_unit", position.unit)
    if unit is None:
        note_gap(
            session,
            Gap.ABSENT,
            "The source gives no unit for position. Set position_unit in the metadata file.",
        )
    times, rows = np.unique(position.times, return_index=True)
    if len(times) < len(position.times):
        repeats = len(position.times) - len(times)
        session.notices.append(f"Left out {repeats} position frames that repeat an earlier time.")
    steps = np.diff(times)
    clock: dict[str, Any] = {"timestamps": compressed(times)}
    if len(steps) > 1 and np.ptp(steps) < 1e-9:
        clock = {"starting_time": times[0], "rate": 1 / steps.mean()}
    series = SpatialSeries(
        name=names.POSITION_SERIES,
        description=position.description,
        data=compressed(position.xy[rows]),
        unit=unit or "n.a.",
        reference_frame="That of the source, which does not state its origin.",
        **clock,
    )
    module = nwbfile.create_processing_module(names.BEHAVIOR_MODULE, "The animal's position.")
    module.add(Position(spatial_series=series))
