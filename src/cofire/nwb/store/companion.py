"""A small NWB file that holds the units, the annotations and the identity of another."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

from cofire.nwb.build import Measurement, build_file
from cofire.nwb.files.nodes import Node, text
from cofire.nwb.files.objects import storable
from cofire.nwb.files.sources import Source, open_root
from cofire.nwb.read.reader import read_nwb
from cofire.nwb.read.units import distinct_ids
from cofire.runtime.errors import InputError
from cofire.spikes.recording import Recording

_KEYWORD = "cofire companion of: "
_FILE_FACTS = ("institution", "lab", "experiment_description", "session_id")
_SUBJECT_FACTS = ("subject_id", "species", "sex", "age", "strain", "genotype", "description")


def source_identifier(root: Node) -> str | None:
    """The identifier of the file that this one is the companion of, if it is a companion."""
    if root.dataset("general/keywords") is None:
        return None
    keywords = map(text, root.array("general/keywords").ravel())
    return next(
        (word.removeprefix(_KEYWORD) for word in keywords if word.startswith(_KEYWORD)), None
    )


def build_companion(source: Source, recording: Recording) -> Any:
    """The companion's NWBFile. It has every unit of the source, so that any run can join it."""
    metadata: dict[str, Any] = {}
    identity, measured = dict(recording.source), Measurement()
    # The results are worth more than what a source that is no longer there could add.
    with suppress(InputError):
        with open_root(source) as root:
            metadata = _session_facts(root)
            table = root.group(identity["units_table"]) if "units_table" in identity else None
            measured = _measurement(table)
            ids = () if table is None else distinct_ids(table)
        if len(ids) > len(recording.spikes):
            whole = read_nwb(source, units=ids, units_table=identity["units_table"])
            recording = replace(
                recording, spikes=whole.spikes, observed=whole.observed, unit_info=whole.unit_info
            )
    if "identifier" in identity:
        facts = "; ".join(f"{key.replace('_', ' ')} {value}" for key, value in identity.items())
        metadata["notes"] = f"A companion that holds cofire's results for another file: {facts}."
        metadata["keywords"] = [_KEYWORD + identity["identifier"]]
    return build_file(recording, metadata, measured)


def _measurement(table: Node | None) -> Measurement:
    resolution = table.dataset_attribute("spike_times", "resolution") if table else None
    return Measurement(None if resolution is None else float(resolution))


def _session_facts(root: Node) -> dict[str, Any]:
    from pynwb.file import Subject

    facts: dict[str, Any] = _texts(root, "general", _FILE_FACTS)
    facts |= _dates(root, "", ("session_start_time", "timestamps_reference_time"))
    for key in ("experimenter", "related_publications"):
        if root.dataset(f"general/{key}") is not None:
            facts[key] = [storable(text(entry)) for entry in root.array(f"general/{key}").ravel()]
    subject = _texts(root, "general/subject", _SUBJECT_FACTS)
    if born := _dates(root, "general/subject/", ("date_of_birth",)) | subject:
        facts["subject"] = Subject(**born)
    return facts


def _texts(root: Node, group: str, keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: storable(value) for key in keys if (value := root.string(f"{group}/{key}"))}


def _dates(root: Node, prefix: str, keys: tuple[str, ...]) -> dict[str, Any]:
    dates = {}
    for key in keys:
        with suppress(ValueError):  # absent, or not a date
            date = datetime.fromisoformat(root.string(prefix + key))
            dates[key] = date if date.tzinfo else date.astimezone()
    return dates
