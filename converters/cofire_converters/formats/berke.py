"""The Berke lab's tetrode recordings: units in .nex, .nex5 or .plx, and signals in .hsd(f)."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cofire_converters.errors import ConversionError, reading, shorten
from cofire_converters.formats import hsd, nex, plexon
from cofire_converters.metadata import Metadata
from cofire_converters.session import (
    Floats,
    Session,
    Signal,
    given_intervals,
    imported_from,
    leave_out,
)
from cofire_converters.side_files import report_passed_over, side_file
from cofire_converters.signals import CHANNEL_KEYS, side_by_side, wants_lfp
from cofire_converters.text.decoding import files_ending, natural_order, normal_name
from ndx_cofire import names
from ndx_cofire.vocabulary import REST, epoch_meaning, epoch_tag, sleep_stage

# Best first: a .nex file beside a .plx of the same name holds its sorted units.
_UNIT_FILES = {
    ".nex5": (nex, "a NeuroExplorer file"),
    ".nex": (nex, "a NeuroExplorer file"),
    ".plx": (plexon, "a Plexon file"),
}
_SIGNAL_FILES = (".hsdf", ".hsd")  # best first: the lab's own LFP spares filtering the wide band
# The lab's extractor adds the tetrode or stereotrode, and Offline Sorter may add a version.
_PART = re.compile(r"(.+)_([TR])(\d\d)(?:-\d\d)?", re.I)
_WIRES = 4  # of a tetrode, each of which a file may list as a channel


def matches(source: Path) -> bool:
    return bool(files_ending(source, *_UNIT_FILES, *_SIGNAL_FILES))


def read(source: Path, metadata: Metadata) -> Session:
    unit_files, signal_files = _find_files(source)
    file = [*unit_files, *signal_files][0]
    name = _stem(file) if len(unit_files) > 1 else file.stem
    session = Session(file, name, "a Berke .hsd file", explores=True)
    chosen = [key for key in CHANNEL_KEYS.values() if metadata.get(key, ["none"]) != ["none"]]
    for_units = metadata
    if chosen and signal_files:  # these are wires, and only the .hsd file has them all
        signal_files.reverse()
        rest = {key: value for key, value in metadata.values.items() if key not in chosen}
        for_units = replace(metadata, values=rest)
    signals = _read_units(session, unit_files, for_units)
    if unit_files:
        unsorted = [unit for unit in session.units if unit.columns["cluster"] == 0]
        leave_out(session, unsorted, "unsorted", "include_unsorted", metadata)
        _interpret_intervals(session, metadata)
    for signal_file in signal_files if wants_lfp(metadata) else ():
        with side_file(session, signal_file, "an .hsd file"):
            session.files.add(signal_file.with_name(f"{signal_file.name}.header"))
            session.lfp = hsd.read_signal(session, signal_file, metadata)
        if signals and session.lfp:
            session.notices.append(f"The LFP is from {signal_file.name}, not from {file.name}.")
        if session.lfp or session.body_signals:
            break
    if signals and not session.lfp:
        session.lfp = side_by_side(signals, session, metadata)
    report_passed_over(session, source, metadata)
    return session


def _stem(file: Path) -> str:
    """The name of the session that a file is of."""
    return part[1] if (part := _PART.fullmatch(file.stem)) else file.stem


def _group(file: Path) -> str | None:
    return nex.lab_group(part[2], part[3]) if (part := _PART.fullmatch(file.stem)) else None


def _find_files(source: Path) -> tuple[list[Path], list[Path]]:
    """The files of units and of signals, which share a session's name or are alone in a folder."""
    if not matches(source):
        raise ConversionError(
            f"{source}: expected a .nex, .nex5, .plx, .hsd or .hsdf file. Give one."
        )
    folder = source if source.is_dir() else source.parent
    units = [file for ending in _UNIT_FILES for file in files_ending(folder, ending)]
    signals = [file for ending in _SIGNAL_FILES for file in files_ending(folder, ending)]
    # Files with signals of their own are whole sessions, however their names end.
    whole = {file.stem.casefold() for file in signals}

    def session_of(file: Path) -> str:
        return file.stem if file.stem.casefold() in whole else _stem(file)

    stems = sorted({session_of(file) for file in units or signals})
    if source.is_dir() and len(stems) > 1:
        raise ConversionError(
            f"{source}: holds several recordings ({shorten(', '.join(stems), 600)}). "
            "Give a file of one."
        )
    stem = (stems[0] if source.is_dir() else session_of(source)).casefold()
    if not (len(stems) == len(whole) == 1):
        units, signals = (
            [file for file in files if session_of(file).casefold() == stem]
            for files in (units, signals)
        )
    if source.suffix.casefold() in _SIGNAL_FILES:
        signals = [source]
    return _best_of_each_tetrode(units, source), signals


def _best_of_each_tetrode(units: list[Path], source: Path) -> list[Path]:
    """A file of the whole session comes first, unless the source is that of a tetrode."""
    if source in units and not _group(source):
        return [source]
    best: dict[str | None, Path] = {}
    for file in sorted(units, key=lambda file: (file != source, file.stem != source.stem)):
        chosen = best.setdefault(_group(file), file)
        if chosen.stem.casefold() != file.stem.casefold() and chosen != source:
            raise ConversionError(
                f"{file.parent}: {chosen.name} and {file.name} are of one tetrode. Move one away."
            )
    if source in units:
        best.pop(None, None)
    return [best[group] for group in sorted(best, key=lambda g: natural_order(g or ""))]


def _read_units(session: Session, files: list[Path], metadata: Metadata) -> list[Signal]:
    """Add the units, events and intervals of each file to the session, and return the signals."""
    signals = []
    for file in files:
        reader, session.format_title = _UNIT_FILES[file.suffix.casefold()]
        part = Session(file, file.stem, session.format_title)
        with reading(file, session.format_title):
            signals += reader.read_into(part, file, metadata)
        _name_groups(part, alone=len(files) == 1)
        session.units += part.units
        session.notices += part.notices
        session.files.add(file)
        session.facts = part.facts | session.facts
        session.body_signals |= part.body_signals
        session.resolution = min(filter(None, (session.resolution, part.resolution)))
        for held, more in (
            (session.events, part.events),
            (session.named_intervals, part.named_intervals),
        ):
            for name, rows in more.items():  # each tetrode's file may repeat them
                held[name] = np.unique(np.r_[held[name], rows], axis=0) if name in held else rows
        if part.units and not _group(file) and len(files) > 1:
            session.notices.append(
                f"The units are those of {file.name}. For those of the files of single tetrodes "
                "beside it, give one of those files."
            )
            return signals
    if len(files) > 1:
        listed = shorten(", ".join(file.name for file in files), 300)
        session.notices.append(f"These {len(files)} files are read as one recording: {listed}.")
    return signals


def _name_groups(part: Session, alone: bool) -> None:
    """Take the tetrode from the channel's name, or else from that of a tetrode's file."""
    for unit in part.units:
        unit.group = nex.group_in_lab_name(unit.group or "") or unit.group
    if (group := _group(part.source)) is None:
        return
    groups = {unit.group for unit in part.units if unit.group} - {group}
    is_other = any(re.fullmatch(r"(TT|stereotrode)\d+", name) for name in groups)
    if not is_other and len(groups) <= (1 if alone else _WIRES):
        for unit in part.units:
            unit.group = group
    elif not alone:
        raise ConversionError(
            f"{part.source}: is named as the file of {group}, but holds units of "
            f"{shorten(', '.join(sorted(groups)), 100)}, so its folder may hold several "
            "recordings. Put each in a folder of its own."
        )


def _interpret_intervals(session: Session, metadata: Metadata) -> None:
    """Take epochs, sleep stages and ripples from the intervals whose names say what they are."""
    named = {name: rows for name, rows in session.named_intervals.items() if len(rows)}
    rests, unused = [], []
    roles = {name: epoch_meaning(name).role for name in named}
    for name, rows in named.items():
        if roles[name] == REST:  # placed by its time, since Sleep2 may well come before the task
            rests.append(rows)
        elif tag := epoch_tag(name):
            _extend(session.epochs, tag, rows)
        elif (role := roles[name]) and list(roles.values()).count(role) == 1:
            session.epochs[role] = rows  # but Run1 and Run2 are not merged into one task
        elif stage := sleep_stage(name):
            _extend(session.sleep, stage, rows)
        elif normal_name(name) in ("ripple", "ripples", "swr"):
            session.ripples = np.column_stack([rows, np.full(len(rows), np.nan)])
        else:
            unused.append(name)
    origin = f"{imported_from(session.source)}, by the names of its intervals"
    session.epoch_origin = session.sleep_origin = session.ripple_origin = origin
    task = session.epochs.get(names.TASK)
    if names.TASK in metadata.get("epochs", {}):
        task = given_intervals(session, metadata, "epochs", names.TASK)
    if task is not None and len(task) and rests:
        rest = np.concatenate(rests)
        before, after = rest[:, 1] <= task.min(), rest[:, 0] >= task.max()
        for tag, rows in ((names.PRE, rest[before]), (names.POST, rest[after])):
            if len(rows):
                session.epochs.setdefault(tag, rows)
        if between := int((~before & ~after).sum()):
            session.notices.append(
                f"{between} sleep or rest intervals lie between the start and the end of "
                "exploration, so they are in neither pre nor post."
            )
    if task is None and list(roles.values()).count(names.TASK) > 1:
        return  # a day of several tasks, which is found by these names when the file is read
    if task is None and named:
        session.notices.append(
            f"None of the named intervals ({', '.join(named)}) is recognised as the task. "
            "Name it under epochs in the metadata file."
        )
    elif unused := [name for name in unused if name not in _named_in(metadata)]:
        session.notices.append(
            f"The intervals {', '.join(unused)} are kept, but not used as epochs or sleep stages. "
            "To use one, name it under epochs or sleep_stages in the metadata file."
        )


def _named_in(metadata: Metadata) -> set[str]:
    chosen = [*metadata.get("epochs", {}).values(), *metadata.get("sleep_stages", {}).values()]
    return {name for given in chosen if not isinstance(given, np.ndarray) for name in given}


def _extend(intervals: dict[str, Floats], key: str, rows: Floats) -> None:
    intervals[key] = np.concatenate([intervals.get(key, np.empty((0, 2))), rows])
