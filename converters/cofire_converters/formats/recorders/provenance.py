"""The files that SpikeInterface gave a sorter, from the JSON that describes the recording."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from cofire_converters import limits
from cofire_converters.errors import ConversionError, reading
from cofire_converters.formats.recorders.sorted_files import local_path
from cofire_converters.session import SampleClock, Session, SortedFile
from cofire_converters.text.decoding import read_text

_NAMES = ("spikeinterface_recording.json", "recording.json")  # of a sorter, and of an analyzer
_LARGEST = 256 * limits.MAX_SETTINGS_BYTES


def add_sorted_files(session: Session, source: Path) -> None:
    folder = source.parent if source.name == "sorter_output" else source
    path = next((folder / name for name in _NAMES if (folder / name).is_file()), None)
    if path is None or (clock := session.sample_clock) is None:
        return
    try:
        with reading(path, "SpikeInterface's description of a recording"):
            files = _files(json.loads(read_text(path, max_bytes=_LARGEST)), clock)
            files = [replace(f, path=str(local_path(f.path, folder))) for f in files]
    except ConversionError as error:
        session.notices.append(f"It is not known which files were sorted. {error}")
    else:
        clock.files = tuple(files) or clock.files


def _files(recording: dict[str, Any], clock: SampleClock) -> list[SortedFile]:
    """The files behind a step of processing, in order. Empty if any of them is not stated."""
    given, kind = recording.get("kwargs", {}), str(recording.get("class"))
    if given.get("start_frame") or given.get("start_time"):
        clock.obstacle = clock.obstacle or "the start of the recording was cut off before sorting"
    if steps := given.get("recording_list"):
        return _combined([_files(step, clock) for step in steps], "Aggregation" in kind)
    if step := given.get("recording") or given.get("parent_recording"):
        return _segments(_files(step, clock), given.get("segment_indices"))
    stream = given.get("stream_name") or given.get("stream_id")
    if given.get("folder_path") and stream and not str(stream).isdigit():
        return [SortedFile(given["folder_path"], str(stream))]
    paths = given.get("file_paths") or given.get("file_path") or []
    return [SortedFile(path) for path in (paths if isinstance(paths, list) else [paths])]


def _combined(parts: list[list[SortedFile]], side_by_side: bool) -> list[SortedFile]:
    if side_by_side:
        return parts[0] if all(part == parts[0] for part in parts) else []
    return [file for part in parts for file in part] if all(parts) else []


def _segments(files: list[SortedFile], chosen: Any) -> list[SortedFile]:
    if chosen is None:
        return files
    chosen = [int(index) for index in (chosen if isinstance(chosen, list) else [chosen])]
    if len(files) == 1 and files[0].stream and files[0].segment is None:
        return [replace(files[0], segment=index) for index in chosen]
    return [files[index] for index in chosen] if max(chosen) < len(files) else []
