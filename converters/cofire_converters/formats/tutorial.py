"""The three `Dati_*` text files of the Ising tutorial: time in 0.1 ms, and cell."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from cofire_converters import limits
from cofire_converters.errors import ConversionError
from cofire_converters.metadata import Metadata
from cofire_converters.session import Session, Unit, imported_from, split_by_label
from cofire_converters.side_files import report_passed_over
from cofire_converters.text.decoding import visible_files
from cofire_converters.text.tables import Table
from ndx_cofire import names

_FILE_NAME = re.compile(r"Dati_(.+)_(sleep1|maze|sleep2)\.txt", re.I)
_EPOCHS = {"sleep1": names.PRE, "maze": names.TASK, "sleep2": names.POST}
_TICKS = 10_000.0


def matches(source: Path) -> bool:
    files = visible_files(source) if source.is_dir() else [source]
    return any(_FILE_NAME.fullmatch(file.name) for file in files)


def read(source: Path, metadata: Metadata) -> Session:
    name, files = _find_files(source)
    session = Session(source, name, "the tutorial's Dati text files", resolution=1 / _TICKS)
    times, cells = [], []
    for file in files:
        table = Table(file, session.notices)
        table.expect("time", "cell")
        times.append(table.seconds(0, "spike time", _TICKS))
        cells.append(table.integers(1, "cell", 1, limits.MAX_UNITS))
        if len(np.unique(times[-1])) < 2:
            raise ConversionError(
                f"{file}: holds too few spikes for an epoch. Copy the file again."
            )
    session.epoch_origin = f"{imported_from(*files)}; from each file's first spike to its last"
    if any(later.min() < earlier.max() for earlier, later in pairwise(times)):
        offsets = [0.0]
        for index in (1, 2):
            # One tick apart, so that no spike belongs to two epochs.
            offsets.append(times[index - 1].max() + 1 / _TICKS - times[index].min())
            times[index] = np.round(times[index] + offsets[index], 10)
        shifts = ", ".join(f"{part} {s:+.4f} s" for part, s in zip(_EPOCHS, offsets, strict=True))
        session.epoch_origin += f"; laid end to end with offsets {shifts}"
        session.notices.append(
            f"The three files do not follow one another on one clock, so they were laid end to "
            f"end. Offsets added: {shifts}."
        )
    session.observed = np.array([[part.min(), part.max()] for part in times])
    session.epochs = {tag: session.observed[[row]] for row, tag in enumerate(_EPOCHS.values())}
    trains = dict(split_by_label(source, np.concatenate(times), np.concatenate(cells)))
    session.units = [Unit(train, id=cell) for cell, train in trains.items()]
    session.files |= {*files}
    report_passed_over(session, source, metadata)
    return session


def _find_files(source: Path) -> tuple[str, list[Path]]:
    folder = source if source.is_dir() else source.parent
    files = {
        (match[1].casefold(), match[2].casefold()): (match[1], file)
        for file in visible_files(folder)
        if (match := _FILE_NAME.fullmatch(file.name))
    }
    recordings = {key: name for (key, _), (name, file) in files.items() if source in (folder, file)}
    if len(recordings) != 1:
        held = f"several recordings ({', '.join(recordings.values())})" if recordings else "none"
        raise ConversionError(
            f"{source}: expected the Dati_<id>_sleep1.txt, _maze.txt and _sleep2.txt of one "
            f"recording, but found {held}. Give the path of one such file."
        )
    [(key, name)] = recordings.items()
    for part in _EPOCHS:
        if (key, part) not in files:
            raise ConversionError(
                f"{folder / f'Dati_{name}_{part}.txt'}: is missing. Put all three in one folder."
            )
    return name, [files[key, part][1] for part in _EPOCHS]
