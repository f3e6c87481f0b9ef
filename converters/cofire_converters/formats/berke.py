"""The Berke lab's tetrode recordings: units in .nex, .nex5 or .plx, and signals in .hsd."""

from pathlib import Path

import numpy as np

from cofire_converters.errors import ConversionError, reading
from cofire_converters.formats import hsd, nex, plexon
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, Session, given_intervals, imported_from, leave_out
from cofire_converters.side_files import report_passed_over, side_file
from cofire_converters.signals import side_by_side, wants_lfp
from cofire_converters.text.decoding import files_ending, normal_name
from ndx_cofire import names
from ndx_cofire.vocabulary import REST, epoch_meaning, epoch_tag, sleep_stage

# Best first: a .nex file beside a .plx of the same name holds its sorted units.
_UNIT_FILES = {
    ".nex5": (nex, "a NeuroExplorer file"),
    ".nex": (nex, "a NeuroExplorer file"),
    ".plx": (plexon, "a Plexon file"),
}
_HSD = ".hsd"


def matches(source: Path) -> bool:
    return bool(files_ending(source, *_UNIT_FILES, _HSD))


def read(source: Path, metadata: Metadata) -> Session:
    unit_file, hsd_file = _find_files(source)
    file = unit_file or hsd_file or source
    session = Session(file, file.stem, "a Berke .hsd file", explores=True)
    signals = []
    if unit_file:
        reader, session.format_title = _UNIT_FILES[unit_file.suffix.casefold()]
        session.files.add(unit_file)
        with reading(unit_file, session.format_title):
            signals = reader.read_into(session, unit_file, metadata)
        unsorted = [unit for unit in session.units if unit.columns["cluster"] == 0]
        leave_out(session, unsorted, "unsorted", "include_unsorted", metadata)
        _interpret_intervals(session, metadata)
    if hsd_file and wants_lfp(metadata):
        with side_file(session, hsd_file, "an .hsd file"):
            session.files.add(hsd_file.with_name(f"{hsd_file.name}.header"))
            session.lfp = hsd.read_signal(session, hsd_file, metadata)
        if signals and session.lfp:
            session.notices.append(f"The LFP is from {hsd_file.name}, not from {file.name}.")
    if signals and not session.lfp:
        session.lfp = side_by_side(signals, session, metadata)
    report_passed_over(session, source, metadata)
    return session


def _find_files(source: Path) -> tuple[Path | None, Path | None]:
    """The file of units and the .hsd file, which share a name or are alone in their folder."""
    if not matches(source):
        raise ConversionError(f"{source}: expected a .nex, .nex5, .plx or .hsd file. Give one.")
    folder = source if source.is_dir() else source.parent
    unit_files = [file for ending in _UNIT_FILES for file in files_ending(folder, ending)]
    hsd_files = files_ending(folder, _HSD)
    if source.is_dir():
        stems = sorted({file.stem for file in unit_files or hsd_files})
        if len(stems) > 1:
            raise ConversionError(
                f"{source}: holds several recordings ({', '.join(stems)}). Give the file of one."
            )
        source = (unit_files or hsd_files)[0]
    one_recording = len({file.stem for file in unit_files}) == len(hsd_files) == 1

    def partner(files: list[Path]) -> Path | None:
        named = (file for file in files if file.stem.casefold() == source.stem.casefold())
        return next(named, files[0] if one_recording else None)

    if source.suffix.casefold() == _HSD:
        return partner(unit_files), source
    return source, partner(hsd_files)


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
