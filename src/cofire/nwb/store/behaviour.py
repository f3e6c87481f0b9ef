"""Write position, movement, trials and events into an open working copy."""

from typing import Any

from cofire.nwb.build import events_table, movement_table, trials_table
from cofire.nwb.files.nodes import Node, StoredNode
from cofire.nwb.files.objects import Module, Position, Table
from cofire.nwb.read.position import is_imported, series_name
from cofire.nwb.read.timed import is_derived
from cofire.runtime.errors import InputError
from cofire.spikes.movement import Motion, motion_of
from cofire.spikes.recording import Recording
from cofire.spikes.timecourse import TimeCourse
from ndx_cofire import names

_MODULE = f"processing/{names.BEHAVIOR_MODULE}"
_USUAL, _BESIDE = "Position", "ImportedPosition"


def has_own_movement(root: Node) -> bool:
    """Whether the lab has a table under the name of ours."""
    table = root.group(f"intervals/{names.MOVEMENT}")
    return table is not None and not is_derived(table)


def insert_movement(file: Any, motion: Motion | None) -> None:
    if not has_own_movement(StoredNode(file, "")):
        _replace_table(file, names.MOVEMENT, movement_table(motion))


def has_imported(root: Node, course: TimeCourse) -> bool:
    """Whether `insert_position` would replace an earlier import."""
    return root.group(f"{_MODULE}/{_container(root)}/{series_name(course)}") is not None


def insert_position(file: Any, course: TimeCourse, origin: str) -> None:
    """The lab's own series stay, since others may share their timestamps."""
    root = StoredNode(file, "")
    if other := root.external_file(_MODULE):
        raise InputError(
            f"{_MODULE} lies in {other}, so it cannot take a position. Use cofire run."
        )
    _write_position(file, _container(root), course, f"{names.IMPORTED_MARK} Origin: {origin}")


def update_behaviour(file: Any, recording: Recording, is_companion: bool) -> None:
    """Store a run's movement. A companion that was made earlier gets all that the run used."""
    if course := recording.position or recording.linear_position:
        insert_movement(file, motion_of(course))
    if not is_companion:
        return
    _replace_table(file, names.EVENTS, events_table(recording.events))
    if trials := trials_table(recording.trials):
        _replace_table(file, trials.name, trials)
    for course in filter(None, (recording.position, recording.linear_position)):
        _write_position(file, _USUAL, course, "The animal's position.")


def _container(root: Node) -> str:
    usual = root.group(f"{_MODULE}/{_USUAL}")
    is_free = usual is None or (usual.type == _USUAL and all(map(is_imported, usual.groups())))
    return _USUAL if is_free and not root.group(f"{_MODULE}/{_BESIDE}") else _BESIDE


def _write_position(file: Any, container: str, course: TimeCourse, description: str) -> None:
    if _MODULE not in file:
        module = Module(names.BEHAVIOR_MODULE, "The animal's position.")
        module.write(file.require_group("processing"))
    Position(container, series_name(course), description, course).write(file[_MODULE])


def _replace_table(file: Any, name: str, table: Table | None) -> None:
    file.pop(f"intervals/{name}", None)
    if table:
        table.write(file.require_group("intervals"))
