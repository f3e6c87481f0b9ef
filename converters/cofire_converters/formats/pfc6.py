"""CRCNS pfc-6: one folder of text files for each recording, with times in milliseconds."""

import os
import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cofire_converters import limits
from cofire_converters.errors import ConversionError, reading
from cofire_converters.metadata import Metadata
from cofire_converters.session import (
    PLACEHOLDER_YEAR,
    Columns,
    Floats,
    Position,
    Session,
    Unit,
    imported_from,
    split_by_label,
)
from cofire_converters.side_files import report_passed_over, side_file
from cofire_converters.text.decoding import visible_files
from cofire_converters.text.tables import Table
from ndx_cofire import names

if TYPE_CHECKING:
    import pandas as pd

_TITLE = "a CRCNS pfc-6 folder"
_MS = 1000.0
# Each recording is several laid end to end, with 120 s of nothing between them.
_SHORTEST_PAUSE = 100.0
_KINDS = ("SpikeData", "CellType", "WakeEpoch", "SwsPRE", "SwsPOST", "Behavior", "Pos")
FILE_NAME = re.compile(rf"(.+)_({'|'.join(_KINDS)})\.(dat|txt)", re.I)
_CELL_TYPES = ("unknown", "interneuron", "pyramidal")
_RULES = np.array(["right", "lit arm", "left", "dark arm"])
_SIDES = np.array(["right", "left"])
# From the data set's documentation, counted from 1.
_PUBLISHED_LEARNING_TRIALS = {
    "150628": 12,
    "150630": 5,
    "150707": 18,
    "181012": 5,
    "181020": 10,
    "190214": 11,
    "190228": 8,
    "201222": 23,
    "201227": 23,
    "201229": 14,
}


def matches(source: Path) -> bool:
    return source.is_dir() and any(FILE_NAME.fullmatch(f.name) for f in visible_files(source))


def read(source: Path, metadata: Metadata) -> Session:
    name, files = _find_files(source)
    session = Session(source, name, _TITLE, resolution=1e-4)
    _require(source, name, files, "SpikeData", "CellType", "WakeEpoch")
    session.units = _read_units(files["SpikeData"], files["CellType"], session.notices)
    last_spike = max(unit.times.max() for unit in session.units if len(unit.times))
    start, stop = _read_task(files["WakeEpoch"], session.notices)
    bounds = {names.PRE: (0, start), names.TASK: (start, stop), names.POST: (stop, last_spike)}
    session.epochs = {tag: np.array([pair]) for tag, pair in bounds.items() if pair[1] > pair[0]}
    session.epoch_origin = (
        f"{imported_from(files['WakeEpoch'])}; pre starts at 0 and post ends at the last spike"
    )
    session.observed = np.array([[0.0, max(last_spike, stop)]])
    if not metadata.get("keep_silence"):
        _leave_out_pauses(session, max(last_spike, stop))
    _add_sleep(session, files)
    if "Behavior" in files:
        with side_file(session, files["Behavior"], "a table of trials"):
            trials = _read_trials(files["Behavior"], name, session.notices)
            session.trials = trials if len(trials[0]) else None
    if "Pos" in files:
        with side_file(session, files["Pos"], "a table of positions"):
            session.position = _read_position(files["Pos"], session.notices)
    for kind, what in (("Behavior", "trials"), ("Pos", "position")):
        if kind not in files:
            session.notices.append(f"The folder has no {name}_{kind}.dat, so no {what}.")
    _add_published_facts(session)
    session.files |= {*files.values()}
    report_passed_over(session, source, metadata)
    return session


def read_pfc6_trials(folder: str | os.PathLike[str]) -> "pd.DataFrame":
    """The trials of a pfc-6 folder, which needs no spikes, as the NWB trials table has them."""
    import pandas as pd

    source = Path(folder)
    with reading(source, _TITLE):
        name, files = _find_files(source)
        _require(source, name, files, "Behavior")
        intervals, columns = _read_trials(files["Behavior"], name, [])
    values = {key: column for key, (_, column) in columns.items()}
    return pd.DataFrame({"start_time": intervals[:, 0], "stop_time": intervals[:, 1], **values})


def _find_files(folder: Path) -> tuple[str, dict[str, Path]]:
    kinds = {kind.casefold(): kind for kind in _KINDS}
    matched = [(f, match) for f in visible_files(folder) if (match := FILE_NAME.fullmatch(f.name))]
    recordings = sorted({match[1] for _, match in matched})
    if len(recordings) != 1:
        held = (
            f"files of several recordings ({', '.join(recordings)})" if matched else "no pfc-6 file"
        )
        raise ConversionError(
            f"{folder}: holds {held}. Give a folder with the <id>_SpikeData.dat and other files "
            "of one recording."
        )
    # Reversed, so that .dat wins over an older .txt copy beside it.
    return recordings[0], {kinds[match[2].casefold()]: f for f, match in reversed(matched)}


def _require(folder: Path, name: str, files: dict[str, Path], *kinds: str) -> None:
    for kind in kinds:
        if kind not in files:
            cause = ", so the folder has no spikes" if kind == "SpikeData" else ""
            raise ConversionError(
                f"{folder / f'{name}_{kind}.dat'}: is missing{cause}. "
                "Copy it from the data set's archive, mPFC_Data.tar.gz."
            )


def _read_units(spike_file: Path, type_file: Path, notices: list[str]) -> list[Unit]:
    types = Table(type_file, notices)
    types.expect("cell type")
    limits.check_count(type_file, len(types), limits.MAX_UNITS, "cells")
    codes = types.integers(0, "cell type", 0, len(_CELL_TYPES) - 1)
    spikes = Table(spike_file, notices)
    spikes.expect("time", "cell")
    for table, what in ((spikes, "spikes"), (types, "cells")):
        if not len(table):
            raise ConversionError(f"{table.path}: holds no {what}. Copy the file again.")
    times = spikes.seconds(0, "spike time", _MS)
    spikes.refuse(times < 0, "the spike time is negative. Correct or delete the line.")
    cells = spikes.integers(1, f"cell (a line of {type_file.name})", 1, len(codes))
    trains = dict(split_by_label(spike_file, times, cells))
    return [
        Unit(trains.get(cell, np.empty(0)), id=cell, columns={"cell_type": _CELL_TYPES[code]})
        for cell, code in enumerate(codes, 1)
    ]


def _leave_out_pauses(session: Session, end: float) -> None:
    marks = np.sort(np.concatenate([[0.0, end], *(unit.times for unit in session.units)]))
    gaps = np.flatnonzero(np.diff(marks) > _SHORTEST_PAUSE)
    parts = np.column_stack([np.r_[0.0, marks[gaps + 1]], np.r_[marks[gaps], end]])
    parts = parts[parts[:, 1] > parts[:, 0]]
    if len(gaps) and len(parts):
        session.observed = parts
        listed = ", ".join(f"{marks[gap]:.1f}-{marks[gap + 1]:.1f} s" for gap in gaps[:5])
        session.notices.append(
            f"The recording pauses at {listed}{', ...' * (len(gaps) > 5)}. That time is stored as "
            "not observed, and is not analysed."
        )


def _read_intervals(path: Path, notices: list[str]) -> Floats:
    table = Table(path, notices)
    table.expect("start", "end")
    intervals = table.intervals(0, 1, _MS)
    return intervals[intervals[:, 1] > intervals[:, 0]]  # "0.0 0.0" stands for none


def _read_task(path: Path, notices: list[str]) -> tuple[float, float]:
    intervals = _read_intervals(path, notices)
    if len(intervals) != 1:
        raise ConversionError(
            f"{path}: holds {len(intervals)} intervals. Give one line: the task's start and end."
        )
    return intervals[0, 0], intervals[0, 1]


def _add_sleep(session: Session, files: dict[str, Path]) -> None:
    bouts = {}
    for kind, when in (("SwsPRE", "before"), ("SwsPOST", "after")):
        lacking = f"The source gives no NREM bout {when} the task ({kind})."
        if kind not in files:
            session.notices.append(lacking)
            continue
        with side_file(session, files[kind], "a table of bouts"):
            if len(intervals := _read_intervals(files[kind], session.notices)):
                bouts[files[kind]] = intervals
            else:
                session.notices.append(lacking)
    if bouts:
        session.sleep = {names.NREM: np.concatenate(list(bouts.values()))}
        session.sleep_origin = imported_from(*bouts)


def _read_trials(path: Path, name: str, notices: list[str]) -> tuple[Floats, Columns]:
    table = Table(path, notices)
    table.expect("start", "end", "rule", "correct", "choice", "light")
    learning = np.arange(1, len(table) + 1) == _PUBLISHED_LEARNING_TRIALS.get(name)
    return table.intervals(0, 1, _MS), {
        names.RULE_COLUMN: (
            "The rewarded arm: right, lit arm, left or dark arm.",
            _RULES[table.integers(2, "rule", 1, len(_RULES)) - 1],
        ),
        names.CORRECT_COLUMN: (
            "Whether the rat chose the rewarded arm.",
            table.integers(3, "outcome", 0, 1).astype(bool),
        ),
        names.CHOICE_COLUMN: (
            "The arm that the rat chose: left or right.",
            _SIDES[table.integers(4, "choice", 0, 1)],
        ),
        names.LIGHT_COLUMN: (
            "The arm that was lit: left or right.",
            _SIDES[table.integers(5, "light", 0, 1)],
        ),
        names.PUBLISHED_LEARNING_COLUMN: (
            "True on the learning trial that the data set's authors published, if there is one.",
            learning,
        ),
    }


def _read_position(path: Path, notices: list[str]) -> Position:
    table = Table(path, notices)
    table.expect("time", "x", "y")
    xy = [table.numbers(column, axis, optional=True) for column, axis in ((1, "x"), (2, "y"))]
    description = "The rat's x and y from video at about 30 Hz, with dropped frames."
    return Position(table.seconds(0, "time", _MS), np.column_stack(xy), description)


def _add_published_facts(session: Session) -> None:
    subject = {
        "species": "Rattus norvegicus",
        "strain": "Long-Evans",
        "sex": "M",
        "description": "Weighed 250-300 g on arrival.",
    }
    session.facts = {
        "session_description": f"CRCNS pfc-6 recording {session.name}: rest, Y-maze task, rest.",
        "experiment_description": (
            "Rats learned and switched rules on a Y-maze (arms of 85 x 8 cm, 120 degrees apart), "
            "and rested before and after. Data of Peyrache, Khamassi, Benchenane, Wiener and "
            "Battaglia (2018), CRCNS pfc-6."
        ),
        "related_publications": ["doi:10.6080/K0KH0KH5", "doi:10.1038/nn.2337"],
        "keywords": ["prefrontal cortex", "rule learning", "sleep", "tetrodes"],
        "device": "Tetrodes sampled at 25 kHz; spikes sorted with KlustaKwik and Klusters.",
        "region": "prelimbic area of the right medial prefrontal cortex",
        "subject": subject,
    }
    if parts := re.fullmatch(r"(\d\d)(\d\d)(\d\d)", session.name):
        subject["subject_id"] = f"rat{parts[1]}"
        with suppress(ValueError):
            day = datetime(PLACEHOLDER_YEAR, int(parts[2]), int(parts[3]))
            session.facts["session_start_time"] = day
            session.start_time_caveat = (
                f"The source gives no year or time of day; {PLACEHOLDER_YEAR} and midnight UTC "
                "are placeholders."
            )
