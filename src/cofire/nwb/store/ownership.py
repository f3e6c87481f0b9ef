"""Whose results a file holds. Under a name that cofire chose, they are never replaced by another's.

A source is the same if it stands at the same address, whatever was done to it there, or if it is a
copy. Names decide nothing, and neither do NWB identifiers alone, which labs do reuse.
"""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from cofire.nwb.files.links import query_digest
from cofire.nwb.files.nodes import Node, contents, text
from cofire.nwb.files.sources import Source, in_memory, is_url, location, open_root
from cofire.nwb.store.companion import source_identifier
from cofire.nwb.store.runs import stored_runs, used_by_run
from cofire.runtime.errors import InputError
from cofire.spikes.recording import Recording

# The key of `Recording.source` under which a run keeps an address that its location does not give.
ADDRESS = "address"


def address(source: Source) -> str:
    """A digest of where the source is. It gives away no folder's name and no secret."""
    place = location(source)
    if is_url(source):
        place += query_digest(source)
    elif os.path.exists(place):
        place = os.path.realpath(place)
    return sha256(os.fsencode(place)).hexdigest()[:12]


def holds_anothers(path: Path, source: Source, converted: Any = None) -> bool:
    """Whether `path` holds results that are not from `source`. A raw one comes `converted` too."""
    try:
        with open_root(path) as root:
            owners, partner = _owners(root), source_identifier(root)
            if not owners and partner is None:
                return False
            placed = not in_memory(source) or source.container_source
            if placed and address(source) in map(_stored_address, owners):
                return False
            stored = _trains(root)
    except InputError:
        return False  # absent, or no NWB file
    if converted is None:
        return not _is_copy(source, owners, partner, stored)
    with open_root(converted) as root:
        trains = _trains(root)
    if partner is not None or any(ADDRESS in owner for owner in owners):
        return _digests(stored) != _digests(trains)
    return not _same_recording(stored, trains)


def require_own(path: Path, source: Source, converted: Any = None) -> None:
    if holds_anothers(path, source, converted):
        raise InputError(
            f"{path}: holds the results of another file than {location(source)}, and those are "
            "never replaced. Choose another output, or move or delete this one."
        )


def own_name(
    folder: Path, name: str, ending: str, source: Source, overwrite: bool, converted: Any = None
) -> str:
    """`name`, or if another source's results have it, one that is this source's alone."""
    other = f"{name}-{address(source)[:6]}"
    if (folder / f"{other}{ending}").exists():
        return other
    # A script that overwrites goes on to read the usual name, so it must be stopped, not diverted.
    diverts = is_url(source) or not overwrite
    taken = diverts and holds_anothers(folder / f"{name}{ending}", source, converted)
    return other if taken else name


def is_outdated(companion: Path, recording: Recording, names: Iterable[str]) -> bool:
    """Whether the source's spikes have changed since, and only runs to be replaced are there."""
    with open_root(companion) as root:
        if stored_runs(root).keys() - set(names):
            return False
        return not _digests([*recording.spikes]) <= _digests(_trains(root))


def set_aside(path: Path) -> Path:
    """Free a name, by moving its file into the folder ``earlier`` beside it."""
    (folder := path.parent / "earlier").mkdir(exist_ok=True)
    names = (folder / f"{path.stem}-{number}.nwb" for number in count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def _owners(root: Node) -> list[Mapping[str, str]]:
    """What each run says of its source. A run that cannot be read says nothing."""
    owners: list[Mapping[str, str]] = []
    for table in stored_runs(root).values():
        owners.append({})
        with suppress(LookupError, TypeError, ValueError):
            owners[-1] = used_by_run(root, table)["source"]
    return owners


def _stored_address(owner: Mapping[str, str]) -> str | None:
    place = owner.get("location", "")
    return owner.get(ADDRESS) or (address(place) if is_url(place) or os.path.isabs(place) else None)


def _is_copy(
    source: Source, owners: list[Mapping[str, str]], partner: str | None, stored: list[np.ndarray]
) -> bool:
    if not (in_memory(source) or is_url(source) or os.path.exists(source)):
        return False
    with open_root(source) as root:
        identifier, object_id = root.string("identifier"), text(root.attribute("object_id", ""))
        ids = {run.get("object_id") for run in owners if run.get("identifier") == partner} - {None}
        if identifier != partner or (ids and object_id and object_id not in ids):
            return False
        return _digests(stored) <= _digests(_trains(root))


def _same_recording(stored: list[np.ndarray], trains: list[np.ndarray]) -> bool:
    """For a file that does not say what it was converted from.

    Curating again keeps most of the spike times, and mending the clock keeps the counts.
    """
    if sorted(map(len, stored)) == sorted(map(len, trains)):
        return True
    fewer, more = sorted((np.concatenate([[], *units]) for units in (stored, trains)), key=len)
    return bool(np.isin(fewer, more).sum() > 0.9 * len(fewer))


def _trains(root: Node) -> list[np.ndarray]:
    trains = []
    for table in contents(root):
        if "spike_times" in table.columns:
            times = table.numbers("spike_times")
            trains += [times[row] for row in table.row_slices("spike_times")]
    return [np.sort(train[np.isfinite(train)]).astype(float) for train in trains]


def _digests(trains: list[np.ndarray]) -> set[bytes]:
    return {sha256(train.tobytes()).digest() for train in trains}
