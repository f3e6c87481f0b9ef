"""Trials from a table, with all its columns."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters.annotations.intervals import Columns
from cofire_converters.errors import ConversionError
from cofire_converters.session import Floats
from cofire_converters.text import numerals
from cofire_converters.text.containers import listed, one_table
from cofire_converters.text.headings import heading
from cofire_converters.text.tables import Table
from cofire_converters.text.times import TimeBase

_TRIAL = re.compile(r"trials?|(?<![a-z])laps?", re.I)


@np.errstate(over="ignore", invalid="ignore")
def read_trials(path: Path, base: TimeBase, notices: list[str]) -> dict[str, Any]:
    """`start_time` and `stop_time` in seconds, and the other columns by name, in order of time."""
    table = one_table(path, "trials", [lambda name, _: bool(_TRIAL.search(name))])
    columns = Columns(table, base)
    bounds, timed = _bounds(columns)
    trials: dict[str, Any] = {"start_time": bounds[:, 0], "stop_time": bounds[:, 1]}
    for at in range(table.width):
        name = table.heading(at).text.strip()
        if at in timed or not (name or (at in columns.free and not table.is_empty(at))):
            continue
        name = name or f"column_{at + 1}"
        if name in trials:
            table.note(f"the second column named {name!r} is kept as '{name}_{at + 1}'.")
            name = f"{name}_{at + 1}"
        trials[name] = _typed(table, at)
    usable = bounds[:, 1] > bounds[:, 0]  # false for NaN too
    if not usable.any():
        raise ConversionError(f"{table.place}: no trial has a start and a later stop. Add them.")
    if lines := [str(line) for line in table.line_numbers()[~usable]]:
        table.note(
            f"left out {len(lines)} of {len(table)} trials without a start and a later stop "
            f"({table.row_word} {listed(lines)})."
        )
    notices += dict.fromkeys(table.notices)
    rows = np.flatnonzero(usable)[np.argsort(bounds[usable, 0], kind="stable")]
    return {name: values[rows] for name, values in trials.items()}


def _bounds(columns: Columns) -> tuple[Floats, set[int]]:
    """The intervals, with NaN for a missing time, and the columns that they replace."""
    start, stop, duration = (_edge(columns, role) for role in ("start", "stop", "duration"))
    if start is not None and stop is not None:
        starts = columns.times(start, "start", [stop], optional=True)
        stops = columns.times(stop, "end", [start], optional=True)
        return np.column_stack([starts, stops]), {start, stop}
    if start is not None and duration is not None:
        starts = columns.times(start, "start", optional=True)
        lengths = columns.times(duration, "duration", [start], optional=True)
        return np.column_stack([starts, starts + lengths]), {start}
    if columns.table.header and (start is not None or stop is not None):
        raise ConversionError(
            f"{columns.table.place}: a trial needs a start and an end. Name those columns start "
            "and stop."
        )
    before = set(columns.free)
    return columns.intervals()[0], before - set(columns.free)


def _edge(columns: Columns, role: str) -> int | None:
    """The best name wins, as `start` does over the `onset` of a cue or the arm `from`."""
    table = columns.table
    named = {at: heading(_TRIAL.sub(" ", table.heading(at).text)) for at in columns.free}
    ranks = {
        at: (name.is_index or name.unit == numerals.SAMPLES, name.rank, not name.is_plain)
        for at, name in named.items()
        if name.role == role and table.is_numeric(at)
    }
    best = [at for at in ranks if ranks[at] == min(ranks.values())]
    if len(best) > 1:
        raise ConversionError(
            f"{table.place}: the {role} may be {' or '.join(map(table.title, best))}. Rename all "
            "but one."
        )
    return best[0] if best else None


def _typed(table: Table, column: int) -> np.ndarray:
    """Flags, whole numbers, numbers or texts. Flags with gaps become 1, 0 and NaN."""
    cells = table.labels(column)
    missing = np.array([numerals.is_missing(cell) for cell in cells])
    stated = {cell.casefold() for cell, gap in zip(cells, missing, strict=True) if not gap}
    if stated and stated <= {"true", "false"}:
        flags = np.array([cell.casefold() == "true" for cell in cells])
        return np.where(missing, np.nan, flags) if missing.any() else flags
    if all(re.fullmatch(r"[+-]?\d{1,18}", cell, re.A) for cell in cells):
        return np.array([int(cell) for cell in cells])
    if stated and all(numerals.is_number(cell) and "inf" not in cell for cell in stated):
        return table.numbers(column, f"value of {table.title(column)}", optional=True)
    # Among words, "none" and "-" are labels like any other.
    return np.array(["" if cell in ("NA", "NaN", "nan") else cell for cell in cells], dtype=object)
