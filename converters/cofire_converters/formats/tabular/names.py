"""The few names under which a table holds something other than a cell's spikes."""

import re
from collections.abc import Collection

from cofire_converters.metadata import Metadata
from cofire_converters.session import Session, leave_out
from cofire_converters.text.containers import listed

_EVENTS = re.compile(
    r"(?<![a-z])(evt|strobe|marker|keyboard|sync|trigger|laser|stim|ttl|(pos|lfp|eeg|emg|fs|rate"
    r"|info|log|sleep|ends?|frames?|tones?|cues?)(?![a-z]))|ripple|swr|epoch|hypno|stage|state|event|reward"
    r"|lick|trial|posit|track|readme|note|param|start|stop|allfile|timerange",
    re.I,
)
_A_UNIT = re.compile(r"(unit|cell|neuron|cluster|(?<![a-z])(sig|spk|tt|[unc]))[\W_]*\d", re.I)
_UNSORTED = re.compile(r"unsorted|(?<![a-z])(noise|mua)(?![a-z])", re.I)
_PLEXON_UNSORTED = re.compile(r"((?:sig|spk)\D?\d+)([iu])", re.I)


def is_event(name: str) -> bool:
    """Whether a name is that of events or settings. `reward_cell_3` is a unit."""
    return bool(_EVENTS.search(name) and not _A_UNIT.search(name))


def is_unsorted(name: str, names: Collection[str]) -> bool:
    """Plexon's `sig001i` and `sig001U` are unsorted, unless the letters count up to them."""
    if match := _PLEXON_UNSORTED.fullmatch(name):
        return match[1] + chr(ord(match[2]) - 1) not in names
    return bool(_UNSORTED.search(name))


def leave_out_others(session: Session, metadata: Metadata) -> None:
    """Leave out the trains that are named as events or as unsorted spikes, and say so."""
    names = [str(unit.columns.get("source_name", "")) for unit in session.units]
    named, known = list(zip(names, session.units, strict=True)), set(names)
    # What follows a number, as in `n3_reward`, describes a unit.
    events = [
        x for x in names if is_event(x) and is_event(re.split(r"\d", x.rpartition(".")[2])[0])
    ]
    if 0 < len(events) < len(names):  # a word that all names share tells nothing
        session.units = [unit for name, unit in named if name not in events]
        session.notices.append(
            f"Left out {listed(events)}, named as events. Rename any cell among them."
        )
    unsorted = {name: unit for name, unit in named if is_unsorted(name, known)}
    kind = f"unsorted ({listed(list(unsorted))})"
    leave_out(
        session, [x for name, x in named if name in unsorted], kind, "include_unsorted", metadata
    )
