"""Keep the epochs that --pre, --task and --post name in the file that a run makes."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cofire.nwb.files.editing import add_intervals
from cofire.nwb.files.sources import open_root
from cofire.nwb.read.epochs import GIVEN_ORIGIN
from cofire.spikes.recording import Recording
from ndx_cofire import names


def store_named_epochs(path: Path, recording: Recording, flags: Mapping[str, Any]) -> None:
    """Add the given epochs to a newly converted file. The source's own tags keep their times."""
    from ndx_cofire.annotations import epochs_table

    given = [tag for tag in recording.epochs if flags.get(tag) is not None]
    if not given or len(recording.tasks) > 1:
        return
    rows: dict[str, list[Any]] = defaultdict(list)
    called: dict[str, list[str]] = defaultdict(list)
    origins: dict[str, str] = {}
    with open_root(path) as root:
        if table := root.group("intervals/epochs"):
            columns = ("start_time", "stop_time", "tags", names.ORIGIN_COLUMN)
            labels = (table.labels(column) or () for column in columns)
            for (start,), (stop,), (tag,), (origin,) in zip(*labels, strict=True):
                rows[tag].append((start, stop))
                origins[tag] = origin
            source_names = table.labels(names.SOURCE_NAME_COLUMN) or ()
            for (tag,), (name,) in zip(table.labels("tags") or (), source_names, strict=False):
                called[tag].append(name)
    if new := [tag for tag in given if tag not in rows]:
        for tag in new:
            rows[tag] = recording.epochs[tag].to_list()
            typed = f" {flags[tag]}" if isinstance(flags[tag], str) else ""
            origins[tag] = f"{GIVEN_ORIGIN} --{tag}{typed}"
        add_intervals(path, [epochs_table(rows, origins, called)], overwrite=True)
