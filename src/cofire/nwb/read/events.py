"""The times of a file's other events, such as down states, spindles, stimuli and rewards."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from cofire.nwb.files.nodes import Node
from cofire.nwb.read.day.rows import is_epoch_table
from cofire.nwb.read.derived import LABEL, holds_labels, series_of
from cofire.nwb.read.sleep import PEAK_COLUMNS, is_ripple
from cofire.nwb.read.timed import bounds_of, is_derived, text_labels
from cofire.runtime.arrays import FloatArray
from cofire.runtime.errors import InputError
from ndx_cofire import names
from ndx_cofire.vocabulary import epoch_meaning, sleep_stage

_OTHER_TABLE = re.compile(
    rf"trials?$|invalid|^{names.MOVEMENT}$|^{names.WINDOWS}$|hypnogram|vigilance"
    r"|(sleep|brain).?(stat|stag|scor)|^(stat|stag)es?$",
    re.IGNORECASE,
)
_KIND_COLUMNS = (LABEL, "event", "event_type", "event_name", "type", "kind", "annotation", "tags")
_MOST_KINDS = 20  # more labels are comments or ids
_LONGEST_EVENT = 30.0  # seconds; a table whose rows mostly last longer lists states or epochs


def read_events(
    timed: Sequence[Node], nodes: Sequence[Node], notes: list[str]
) -> dict[str, FloatArray]:
    """Sorted onsets by name, or peaks where a table gives them. Kinds are named TABLE:LABEL."""
    events: dict[str, FloatArray] = {}
    copies = [node for node in nodes if is_derived(node) and node.name == names.EVENTS]
    lists = [node for node in nodes if {"event_times", LABEL} <= set(node.columns)]
    tables = [table for table in [*timed, *lists] if _may_hold_events(table)]
    counts = Counter(table.name for table in tables)
    for table in [*copies, *tables]:  # a table that was written later replaces the copy of it
        name = table.name if counts[table.name] < 2 else table.path
        try:
            if table in copies:
                times, kinds = table.numbers("start_time"), table.array(names.EVENT_COLUMN)
                events |= {kind: times[kinds == kind] for kind in dict.fromkeys(kinds)}
            else:
                events |= _listed(table, name) if table in lists else _in_rows(table, name, notes)
        except InputError as error:
            notes.append(f"The events of {table.path} are not used: {error}")
    timely = {name: np.sort(times[np.isfinite(times)]) for name, times in sorted(events.items())}
    return {name: times for name, times in timely.items() if len(times)}


def _may_hold_events(table: Node) -> bool:
    series = series_of(table)
    if series and not holds_labels(series):  # the codes of states
        return False
    is_down_states = table.name == names.DOWN_STATES
    return is_down_states or not (
        is_epoch_table(table) or _OTHER_TABLE.search(table.name) or _is_read_elsewhere(table.name)
    )


def _is_read_elsewhere(label: str) -> bool:
    return bool(is_ripple(label) or sleep_stage(label) or epoch_meaning(label).role)


def _peaks_or_starts(table: Node, starts: FloatArray, stops: FloatArray) -> FloatArray:
    times = starts
    for column in (c for c in reversed(PEAK_COLUMNS) if c in table.columns):
        peaks = table.plain_column(column)
        if peaks is not None and peaks.dtype.kind in "fiu":  # an amplitude lies outside its row
            times = np.where((peaks >= starts) & (peaks <= stops), peaks, times)
    return times


def _in_rows(table: Node, name: str, notes: list[str]) -> dict[str, FloatArray]:
    starts, stops = bounds_of(table).T
    times = _peaks_or_starts(table, starts, stops)
    labels = text_labels(table)
    if any(all(map(sleep_stage, column)) and len(column) > 1 for column in labels.values()):
        return {}
    kinds = next((labels[column] for column in _KIND_COLUMNS if column in labels), {})
    rows = {kind: mask for kind, mask in kinds.items() if not _is_read_elsewhere(kind)}
    if not kinds or len(kinds) == len(rows) == 1 or len(kinds) == len(rows) > _MOST_KINDS:
        chosen = {name: np.ones(len(times), dtype=bool)}
    else:
        chosen = {f"{name}:{kind}": mask for kind, mask in rows.items() if len(rows) <= _MOST_KINDS}
    is_long = stops - starts > _LONGEST_EVENT
    events = {key: times[at] for key, at in chosen.items() if 2 * is_long[at].sum() <= at.sum()}
    if events and (n_untimed := int((~np.isfinite(times)).sum())):
        notes.append(f"Ignored {n_untimed} events of {table.path} without a time.")
    return events


def _listed(table: Node, name: str) -> dict[str, FloatArray]:
    """A row for each kind of event, as in ndx-events' AnnotatedEventsTable."""
    times, rows = table.numbers("event_times"), table.row_slices("event_times")
    kinds = zip(map(str, table.array(LABEL)), rows, strict=False)
    return {f"{name}:{kind}": times[row] for kind, row in kinds if not _is_read_elsewhere(kind)}
