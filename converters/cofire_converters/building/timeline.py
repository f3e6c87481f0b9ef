"""Put a session's epochs, sleep, ripples, trials and events in its NWBFile."""

from pathlib import Path

import numpy as np
from hdmf.common import DynamicTable, VectorData
from pynwb import NWBFile

from cofire_converters import limits
from cofire_converters.errors import ConversionError
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, Session, given_intervals, imported_from, printable
from ndx_cofire import annotations, names

NAMED_INTERVALS = "named_intervals"
EVENTS = "source_events"


def add_timeline(nwbfile: NWBFile, session: Session, metadata: Metadata) -> None:
    """Add what the source says, with the metadata's epochs and stages in place of its own."""
    _check_span(session)
    epochs, origins = _overridden("epochs", session.epochs, session.epoch_origin, session, metadata)
    annotations.add_epochs(nwbfile, epochs, origins)
    sleep, origins = _overridden(
        "sleep_stages", session.sleep, session.sleep_origin, session, metadata
    )
    if sleep:
        bouts, stages = _stacked(sleep)
        origin = "; ".join(dict.fromkeys(origins.values()))
        annotations.add_sleep_stages(nwbfile, bouts, stages, origin)
    if session.ripples is not None:
        ripples = session.ripples
        annotations.add_ripples(nwbfile, ripples[:, :2], ripples[:, 2], session.ripple_origin)
    if session.trials is not None:
        nwbfile.trials = annotations.interval_table(
            "trials", "Trials of the task.", *session.trials
        )
    if session.explores or metadata.get("exploration_window"):
        _add_windows(nwbfile, session, metadata, epochs.get(names.TASK))
    if any(map(len, session.named_intervals.values())):
        intervals, labels = _stacked(session.named_intervals)
        table = annotations.interval_table(
            NAMED_INTERVALS,
            "Every named interval of the source.",
            intervals,
            {"label": ("The interval's name in the source.", labels)},
            origin=imported_from(session.source),
        )
        nwbfile.add_time_intervals(table)
    if any(map(len, session.events.values())):
        nwbfile.add_acquisition(_events_table(session.events))


def _stacked(by_label: dict[str, Floats]) -> tuple[Floats, list[str]]:
    labels = [printable(label) for label, rows in by_label.items() for _ in rows]
    return np.concatenate(list(by_label.values())), labels


def _check_span(session: Session) -> None:
    """Refuse a part of the source that lies impossibly far from the spikes."""
    parts = {**session.named_intervals, **session.epochs, **session.sleep}
    if session.trials is not None:
        parts["trials"] = session.trials[0]
    if session.ripples is not None:
        parts["ripples"] = session.ripples[:, :2]
    if session.position is not None:
        parts["position"] = session.position.times
    if session.lfp is not None:
        parts["LFP"] = np.array([start for start, _ in session.lfp.segments])
    anchor = [unit.times[0] for unit in session.units if len(unit.times)][:1]
    for label, times in parts.items():
        if len(times) and not np.ptp(np.append(times, anchor)) <= limits.MAX_SPAN:
            raise ConversionError(
                f"{session.source}: {label!r} runs from {times.min():.15g} to "
                f"{times.max():.15g} s, which makes the recording longer than {limits.MAX_DAYS} "
                "days. "
                "Check that all files share one clock."
            )


def _overridden(
    key: str, in_source: dict[str, Floats], origin: str, session: Session, metadata: Metadata
) -> tuple[dict[str, Floats], dict[str, str]]:
    intervals, origins = dict(in_source), dict.fromkeys(in_source, origin)
    for label, given in metadata.get(key, {}).items():
        intervals[label] = given_intervals(session, metadata, key, label)
        origins[label] = imported_from(Path(metadata.source))
        if not isinstance(given, np.ndarray):
            origins[label] = f"{imported_from(session.source)} ({printable(', '.join(given))})"
    return {label: merged(rows) for label, rows in intervals.items()}, origins


def merged(intervals: Floats) -> Floats:
    """Intervals in order, with empty ones dropped and overlapping ones joined."""
    rows = intervals[intervals[:, 1] > intervals[:, 0]]
    if not len(rows):
        return rows
    rows = rows[np.argsort(rows[:, 0])]
    reach = np.maximum.accumulate(rows[:, 1])
    opens = np.append(True, rows[1:, 0] >= reach[:-1])
    return np.column_stack([rows[opens, 0], reach[np.append(opens[1:], True)]])


def _add_windows(
    nwbfile: NWBFile, session: Session, metadata: Metadata, exploration: Floats | None
) -> None:
    if exploration is None:
        return
    duration = metadata.get("exploration_window", annotations.WINDOW_DURATION)
    windows = annotations.exploration_windows(exploration, duration)
    if not windows:
        session.notices.append(
            f"Exploration is shorter than two windows of {duration:g} s, so there is no early and "
            "late window. Set a shorter exploration_window in the metadata file."
        )
    origin = f"derived: the first and last {duration:g} s of the task epoch"
    annotations.add_exploration_windows(nwbfile, windows, origin)


def _events_table(events: dict[str, Floats]) -> DynamicTable:
    times, labels = _stacked(events)
    order = np.argsort(times, kind="stable")
    columns = [
        VectorData(name="time", description="When it happened, in seconds.", data=times[order]),
        VectorData(
            name="label", description="Its text in the source.", data=[labels[i] for i in order]
        ),
    ]
    return DynamicTable(
        name=EVENTS,
        description="The events that the acquisition system logged.",
        columns=columns,
        id=np.arange(len(times)),
    )
