"""A finished recording's row, kept as JSON, so that a resumed cohort need not decode its results.

The NWB file stays the record: a row that is missing, damaged or of another file is read anew.
"""

import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cofire.measures.cohort.rows import Row
from cofire.measures.couplings.changes import Couplings
from cofire.nwb.files.sources import is_nwb, is_url
from cofire.nwb.files.writer import atomic_path
from cofire.nwb.store import exact_json
from cofire.runtime.errors import InputError

States = dict[str, list[int]]


@dataclass(frozen=True)
class KeptRow:
    """`key` is the run's resume key, and `settings` the same without the source's contents.

    `states` are those of the source's `files` and of their neighbours, when `key` was found.
    """

    row: Row
    key: str
    settings: str
    source: str
    files: list[str]
    states: States


def row_path(results: Path) -> Path:
    return results.parent / "cohort_rows" / f"{results.stem}.json"


def load(results: Path) -> KeptRow | None:
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        stored = exact_json.loads(row_path(results).read_text("utf-8"))
        if stored.pop("results") == _state(results):
            return KeptRow(**stored | {"row": _row(stored["row"])})
    return None


def keep(results: Path, kept: KeptRow) -> None:
    # Another package's value may not fit JSON, and the disk may be full. That only costs time.
    with suppress(TypeError, InputError):
        text = exact_json.dumps(vars(kept) | {"row": _plain(kept.row), "results": _state(results)})
        with atomic_path(row_path(results), overwrite=True) as scratch:
            scratch.write_text(text, encoding="utf-8")


def states(source: str, files: Iterable[str], output: Path) -> States:
    """A converter may take up a new file beside those that it read, so their folders count too."""
    paths = set(map(Path, files))
    if not is_nwb(source):
        for folder in {path.parent for path in (Path(source), *paths)}:
            paths.update(folder.glob("*"))
    if os.path.isdir(source):
        paths.update(path for path in Path(source).rglob("*") if output not in path.parents)
    return {str(path): _state(path) for path in paths - {output}}


def is_untouched(kept: KeptRow, source: str, output: Path, designs: Collection[str]) -> bool:
    """Whether the source is as it was, told without reading it. A design beside it may change."""
    if is_url(source) or source != kept.source:
        return False
    now, ignored = states(source, kept.files, output), set(designs) - set(kept.files)
    return all(now.get(path) == kept.states.get(path) for path in {*now, *kept.states} - ignored)


def _state(path: Path) -> list[int]:
    try:
        status = path.stat()
    except OSError:
        return []
    # A tool can set the time of writing back, but not that of the last change.
    return [status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _plain(row: Row) -> dict[str, Any]:
    return vars(row) | {"later": [_plain(later) for later in row.later]}


def _row(stored: dict[str, Any]) -> Row:
    row = Row(**stored)
    couplings = tuple(Couplings(*epoch) for epoch in row.couplings)
    return replace(row, couplings=couplings, later=tuple(map(_row, stored["later"])))
