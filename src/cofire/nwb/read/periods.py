"""The time that a flag such as --pre names: by label, by table, or in seconds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cofire.nwb.files.nodes import Node
from cofire.nwb.read.day.rows import EPOCHS_TABLE, is_epoch_table
from cofire.nwb.read.selectors import find_table, matching_rows, require_table
from cofire.nwb.read.timed import intervals_of, text_labels
from cofire.runtime import shell
from cofire.runtime.arrays import BoolArray
from cofire.runtime.errors import InputError, suggest
from cofire.spikes.intervals import Intervals
from ndx_cofire import names
from ndx_cofire.vocabulary import sleep_stage

IN_SECONDS = "given in seconds"


@dataclass(frozen=True)
class Period:
    """Some time, the selector that names it, and its table unless it was given in seconds."""

    time: Intervals
    place: str
    table: Node | None = None
    in_seconds: bool = False


@dataclass(frozen=True)
class Labelled:
    """The rows of a table that carry one label."""

    table: Node
    column: str
    label: str
    rows: BoolArray

    @property
    def selector(self) -> str:
        return f"{self.table.path}:{self.column}={self.label}"

    def period(self, notes: list[str]) -> Period:
        return Period(intervals_of(self.table, self.rows, notes), self.selector, self.table)


class Periods:
    """The labels and tables of one file."""

    def __init__(self, tables: Sequence[Node], notes: list[str]) -> None:
        self._tables, self._notes = tables, notes

    @cached_property
    def labelled(self) -> list[Labelled]:
        """The labels of epochs. Those of trials or of sleep stages, such as "run", are not."""
        return _labelled([t for t in self._tables if is_epoch_table(t) or t.name == names.WINDOWS])

    def tagged(self, path: str, tag: str) -> Period | None:
        matches = (entry for entry in self.labelled if entry.selector == f"{path}:tags={tag}")
        period = next((entry.period(self._notes) for entry in matches), None)
        return period if period and period.time else None

    def given(self, name: str, selector: Any) -> Period:
        option = f"--{name}"
        period = self._named(selector.strip(), option) if isinstance(selector, str) else None
        if period is None:
            try:
                bounds: Any = _spans(selector) if isinstance(selector, str) else selector
                period = Period(Intervals(bounds), IN_SECONDS, in_seconds=True)
            except InputError as error:
                raise InputError(f"{option}: {error}") from None
        if not period.time:
            raise InputError(f"{option} covers no time. Give a start before its stop.")
        return period

    def _named(self, selector: str, option: str) -> Period | None:
        """What a label, TABLE or TABLE:COLUMN=VALUE means; ``None`` for START:STOP."""
        if period := self._by_label(selector, self.labelled, option):
            return period
        if table := find_table(selector, self._tables, option):
            return Period(intervals_of(table, None, self._notes), table.path, table)
        if _spans(selector):
            return None
        name, colon, condition = selector.partition(":")
        if colon and "=" in condition:
            table = require_table(name, self._tables, option)
            time = intervals_of(table, matching_rows(table, condition, option), self._notes)
            return Period(time, f"{table.path}:{condition}", table)
        others = [table for table in self._tables if "trial" not in table.name.lower()]
        labels = [entry for entry in _labelled(others) if not sleep_stage(entry.label)]
        if period := self._by_label(selector, labels, option):
            return period
        known = [entry.label for entry in self.labelled] + [table.name for table in self._tables]
        raise InputError(
            f"{option}: {selector!r} is not an epoch tag, an interval table, TABLE:COLUMN=VALUE "
            f"or START:STOP in seconds. {suggest(selector, known[:40])}"
        )

    def _by_label(self, label: str, among: Sequence[Labelled], option: str) -> Period | None:
        matches = [entry for entry in among if entry.label == label]
        matches = matches or [entry for entry in among if _plain(entry.label) == _plain(label)]
        matches = [entry for entry in matches if entry.table.path == EPOCHS_TABLE] or matches
        if len({(entry.table.path, np.asarray(entry.rows).tobytes()) for entry in matches}) > 1:
            choices = " or ".join(shell.quote(entry.selector) for entry in matches)
            raise InputError(f"{option} {label} is ambiguous. Write {choices}.")
        return matches[0].period(self._notes) if matches else None


def _plain(label: str) -> str:
    """An imported ``Sleep 2`` is stored as ``sleep_2``, and either spelling finds it."""
    return re.sub(r"[\s_-]+", "", label.casefold())


def _labelled(tables: Sequence[Node]) -> list[Labelled]:
    return [
        Labelled(table, column, label, rows)
        for table in tables
        for column, labels in text_labels(table).items()
        for label, rows in labels.items()
    ]


def _spans(selector: str) -> list[tuple[float, float]] | None:
    """START:STOP, or several with commas between them."""
    try:
        pairs = [span.split(":") for span in selector.split(",")]
        return [(float(start), float(stop)) for start, stop in pairs]
    except ValueError:
        return None
