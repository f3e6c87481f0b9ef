"""A run that is stopped between its NWB file and its report may be repeated without --overwrite."""

import os
from pathlib import Path
from typing import Any

from cofire.nwb.files.locks import fingerprint
from cofire.nwb.store import kept
from cofire.nwb.store.ownership import address
from cofire.pipeline.configuration.request import Request
from cofire.pipeline.resume_key import digest


class Unreported:
    """A note, among the kept results, that this command wrote this very file and owes its report.

    As a context, it leaves the note if the block writes the file and then fails.
    """

    def __init__(self, path: Path, source: Any, request: Request) -> None:
        self._path, self._command = path, digest(address(source), sorted(request.typed.items()))
        self._key = f"report-{digest(os.path.realpath(path))}"

    def is_noted(self) -> bool:
        noted = kept.read_note(self._key)
        return bool(noted) and noted == self._state() and not self._page.exists()

    def note(self) -> None:
        kept.write_note(self._key, self._state())

    def __enter__(self) -> "Unreported":
        self._before = self._state()
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if error is None:
            kept.remove(self._key)
        elif self._state() != self._before:
            self.note()

    @property
    def _page(self) -> Path:
        return self._path.with_suffix(".html")

    def _state(self) -> str:
        return digest(self._command, fingerprint(self._path) if os.path.exists(self._path) else ())
