"""Spikes in plain tables: a row for each spike, or a column, row, array or file for each unit."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from cofire_converters import limits
from cofire_converters.errors import ConversionError
from cofire_converters.formats.tabular import by_spike, by_unit, names
from cofire_converters.formats.tabular.spike_times import Train, read_trains
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, Session, Unit, source_name
from cofire_converters.text import containers, numerals
from cofire_converters.text.columns import with_either_header, with_role
from cofire_converters.text.containers import ENDINGS, listed, open_tables
from cofire_converters.text.decoding import files_ending, natural_order, visible_files
from cofire_converters.text.headings import heading
from cofire_converters.text.reading import Named, kept_readings
from cofire_converters.text.tables import Table

_LARGEST_PROBED = 2**26  # bytes; no unit's file is as large


def matches(source: Path) -> bool:
    if not source.is_dir():
        return source.suffix.casefold() in (*ENDINGS, ".xls", ".ods")
    files = _unit_files(source)
    return len(files) > 1 and any(map(_is_one_unit, files[:3]))


def read(source: Path, metadata: Metadata) -> Session:
    session = Session(source, source_name(source), "a table of spikes")
    given = metadata.get("table", {})
    try:
        trains = (
            _folder(source, session, given) if source.is_dir() else _file(source, session, metadata)
        )
    except ConversionError:
        is_text = source.suffix.casefold() in containers.TEXT_ENDINGS and source.is_file()
        if not (trains := by_unit.rows(source, required=False) if is_text and not given else []):
            raise
        session.notices.clear()
        kept_readings.get({}).pop(str(source), None)
    if trains:
        _add_units(session, trains, metadata)
    notices = [
        notice for table in dict.fromkeys(x.table for x in trains) for notice in table.notices
    ]
    session.notices[:] = dict.fromkeys(session.notices + notices)
    return session


def _file(source: Path, session: Session, metadata: Metadata) -> list[Train]:
    """The trains of a file; none if it has a row for each spike, whose units go to `session`."""
    given, ending = metadata.get("table", {}), source.suffix.casefold()
    if given.get("layout") == "rows" and ending in containers.WORKBOOK_ENDINGS:
        raise ConversionError(f"{source}: a row for each unit is read from text. Save it as CSV.")
    if given.get("layout") == "rows" and ending not in containers.ARRAY_ENDINGS:
        return by_unit.rows(source, required=True)
    tables, others = open_tables(source, given, "spikes")
    trains, used = _choose(source, tables, others, given)
    if unused := [*(name for name in tables if len(tables[name]) and name not in used), *others]:
        session.notices.append(f"{source.name}: did not use {listed(unused)}.")
    if trains:
        return trains

    def read_one(table: Table) -> list[Train]:
        return by_unit.columns(table, given) or by_spike.add_units(table, session, metadata)

    table, trains = with_either_header(tables[used[0]], read_one)
    session.notices += table.notices
    return trains


def _choose(
    source: Path, tables: dict[str, Table], others: list[str], given: Named
) -> tuple[list[Train], list[str]]:
    """The trains, if each part of the file is a unit, and the names of the parts that are used."""
    if not (filled := [name for name in tables if len(tables[name])]):
        but = f" that can be read, only {listed(others)}" if others else ""
        raise ConversionError(f"{source}: holds no spikes{but}. Check that this is the right file.")
    named = [x for x in filled if with_role(tables[x], "time") and with_role(tables[x], "unit")]
    # A lone number beside arrays is a setting, such as a sampling rate.
    sizable = [name for name in filled if len(tables[name]) * tables[name].width > 1]
    is_one = named or len(tables) == 1 or "unit" in given
    if trains := [] if is_one else by_unit.parts(tables, given):
        return trains, [train.name for train in trains]
    if len(used := named or sizable) != 1:
        raise containers.undecided(tables[filled[0]], "spikes", used or filled)
    return [], used


def _add_units(session: Session, trains: list[Train], metadata: Metadata) -> None:
    limits.check_count(session.source, len(trains), limits.MAX_UNITS, "units")
    if idle := sorted(metadata.get("table", {}).keys() & {"unit", "region"}):
        raise ConversionError(
            f"{session.source}: has no column that gives the {idle[0]}. Leave it out."
        )
    if twice := [name for name, count in Counter(x.name for x in trains).items() if count > 1]:
        raise ConversionError(f"{session.source}: two units are named {twice[0]!r}. Rename one.")
    seconds = [times[~np.isnan(times)] for times in read_trains(trains, session, metadata)]
    pieces: dict[str, list[Floats]] = {}
    unit_names = by_unit.unit_names(trains, seconds, metadata.get("table", {}))
    for at, name in enumerate(unit_names):
        pieces.setdefault(name, []).append(seconds[at])
    session.units = [Unit(np.hstack(x), columns={"source_name": k}) for k, x in pieces.items()]
    names.leave_out_others(session, metadata)
    kept = [unit.columns["source_name"] for unit in session.units]
    for train in [x for x, name in zip(trains, unit_names, strict=True) if name not in kept]:
        train.table.use(train.column, None)
    ids = [
        int(n)
        for n in map(numerals.parse_number, kept)
        if n is not None and 0 <= n < 2**53 and n % 1 == 0
    ]
    if len(set(ids)) == len(kept):
        session.units = [
            Unit(x.times, number) for x, number in zip(session.units, ids, strict=True)
        ]
    session.notices.append(f"Read the spike times of {len(kept)} units: {listed(kept)}.")


def _unit_files(folder: Path) -> list[Path]:
    """The largest set of tables with one ending, without those named as other things."""
    files = files_ending(folder, *ENDINGS)
    files = [file for file in files if not names.is_event(file.stem)] or [
        file for file in files if re.search(r"unit|cell|neuron|cluster", file.stem, re.I)
    ]
    endings = Counter(file.suffix.casefold() for file in files).most_common(1)
    return [file for file in files if file.suffix.casefold() == endings[0][0]]


def _is_one_unit(file: Path) -> bool:
    try:
        return file.stat().st_size < _LARGEST_PROBED and bool(_train_of(file, {}))
    except ConversionError:
        return False


def _train_of(file: Path, given: Named) -> Train | None:
    tables, _ = open_tables(file, given, "spikes")
    sizable = [table for table in tables.values() if len(table) > 1] or list(tables.values())
    return by_unit.single(sizable[0], file.stem, given) if len(sizable) == 1 else None


def _folder(folder: Path, session: Session, given: Named) -> list[Train]:
    """A file is passed over only if neither its content nor its name is like a unit's."""
    files = _unit_files(folder)
    limits.check_count(folder, len(files), limits.MAX_UNITS, "files")
    trains, failed = {}, {}
    for file in files:
        try:
            if train := _train_of(file, given):
                trains[file] = train
        except ConversionError as error:
            failed[file] = error
    if not any(len(train.table) for train in trains.values()):
        raise ConversionError(
            f"{folder}: holds no files with one column of spike times each. Give the path of a "
            "table, or name the column with --columns spikes.time=1."
        )
    kinds = {by_unit.kind_of_name(file.stem) for file in trains}
    for file in [file for file in files if file not in trains]:
        if heading(file.stem).role == "unit":
            raise ConversionError(
                f"{file}: may give the unit of each spike in a file beside it, which then is not "
                "one unit. Put both columns in one table, or move this file."
            )
        if by_unit.kind_of_name(file.stem) in kinds:
            raise failed.get(file) or ConversionError(
                f"{file}: is named like the units beside it, but is not one column of spike "
                "times. Keep one column with decimal points, or move the file."
            )
    if passed := [file.name for file in visible_files(folder) if file not in trains]:
        session.notices.append(f"Did not use {listed(passed)}.")
    return sorted(trains.values(), key=lambda train: natural_order(train.name))
