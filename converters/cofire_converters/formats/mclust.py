"""MClust: one .t file of spike times for each cluster, beside Neuralynx's own files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import RECOPY, ConversionError, reading
from cofire_converters.formats import cheetah
from cofire_converters.formats.binary import count_records, read_array
from cofire_converters.formats.order import check_order, is_ordered
from cofire_converters.metadata import Metadata
from cofire_converters.session import Session, Unit, leave_out, source_name
from cofire_converters.side_files import report_passed_over
from cofire_converters.text.decoding import files_ending, tetrode_in

_ENDINGS = (".t", ".t32", ".t64", "._t", "._t32", "._t64")
_TICKS = 10_000.0
_LATEST = limits.MAX_TIME * _TICKS
_HEADER_END = re.compile(rb"%%ENDHEADER\r?\n")
_LONGEST_HEADER = 65536


def matches(source: Path) -> bool:
    return bool(files_ending(source, *_ENDINGS))


def read(source: Path, metadata: Metadata) -> Session:
    files = files_ending(source, *_ENDINGS)
    if not files:
        raise ConversionError(f"{source}: holds no .t file. Give the folder that MClust wrote to.")
    limits.check_count(source, len(files), limits.MAX_UNITS, "units")
    session = Session(source, source_name(source), "MClust .t files", resolution=1 / _TICKS)
    seen: dict[str, Path] = {}
    for file in files:
        if seen.setdefault(file.stem, file) != file:
            raise ConversionError(
                f"{file}: is the same cluster as {seen[file.stem].name}. Move one of them away."
            )
    session.files |= {*files}
    for file, ticks in _read_ticks(session, files).items():
        session.units.append(_unit(file, ticks))
    doubtful = [unit for unit in session.units if unit.columns["quality"] == "doubtful"]
    leave_out(session, doubtful, "doubtful (._t)", "include_doubtful", metadata)
    cheetah.add_companions(session, source, metadata)
    report_passed_over(session, source, metadata)
    return session


def _read_ticks(session: Session, files: list[Path]) -> dict[Path, NDArray[Any]]:
    """Versions differ in the size of a time, which neither header nor ending reliably states."""
    readings = {}
    for file in files:
        with reading(file, "an MClust .t file"):
            readings[file] = _readings(file)
    evident = {(file.suffix, min(fits)) for file, fits in readings.items() if len(fits) == 1}
    by_file = {}
    for file, fitting in readings.items():
        alike = {bits for ending, bits in evident if ending == file.suffix}
        stated = {bits for bits in fitting if file.suffix.endswith(str(bits))}
        hints = ({*fitting}, alike, stated, {bits for _, bits in evident})
        sizes = next((hint for hint in hints if len(hint) == 1), {*fitting})
        if len(sizes) != 1 and len(fitting[32]):
            both = (f"{fitting[bits][-1] / _TICKS:.10g} s" for bits in (32, 64))
            raise ConversionError(
                f"{file}: could hold 32-bit or 64-bit times, which end at {' or '.join(both)}. "
                "Change its ending to .t32 or .t64 to say which."
            )
        by_file[file] = fitting[min(sizes)]
        check_order(session, file, by_file[file], "32-bit or as 64-bit times")
    return by_file


def _readings(path: Path) -> dict[int, NDArray[Any]]:
    """The ticks by each size in bits that may be right. Only a spike or two leave a doubt."""
    with path.open("rb") as file:
        header = _HEADER_END.search(file.read(_LONGEST_HEADER))
    if header is None:
        raise ConversionError(f"{path}: has no %%ENDHEADER line, as a .t file must. {RECOPY}")
    count = count_records(path, header.end(), 4)
    limits.check_count(path, count, limits.MAX_SPIKES, "spikes")
    short = read_array(path, ">u4", count, header.end())
    long = short[: count - count % 2].view(">u8")
    if not count:
        return {32: short, 64: long}
    # Pairs of 32-bit times that are read as one lie at least five days apart.
    if len(long) and long.max() <= _LATEST and np.ptp(long) <= limits.MAX_SPAN * _TICKS:
        if (short[1:] < short[:-1]).any():
            count_records(path, header.end(), 8)
            return {64: long}
        if count % 2 == 0:
            return {32: short, 64: long}
    wraps = np.diff(short.astype(np.int64)).min(initial=0) < -(2**31)
    if (wraps and is_ordered(short)) or (short == 2**32 - 1).any():
        raise ConversionError(
            f"{path}: its 32-bit times overflow at {2**32 / _TICKS:,.0f} s. "
            "Write the clusters again, as .t64 files."
        )
    return {32: short}


def _unit(path: Path, ticks: NDArray[Any]) -> Unit:
    numbered = re.fullmatch(r"(.*\d\D*?)[ _.-]+\D*(\d{1,6})", path.stem)
    group = tetrode_in(path.stem) or (numbered[1] if numbered else None)
    columns = {
        "source_name": path.name,
        "cluster": int(numbered[2]) if numbered else -1,
        "quality": "doubtful" if path.suffix.startswith("._") else "good",
    }
    return Unit(ticks.astype(np.float64) / _TICKS, group=group, columns=columns)
