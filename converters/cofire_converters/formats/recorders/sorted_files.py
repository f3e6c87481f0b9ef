"""The maps that a sorter's list of files allows: one if it names them, or else each likely one."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, takewhile
from pathlib import Path, PureWindowsPath

from cofire_converters.formats.recorders.pieces import SAME_TIME, Piece, TimeMap, filled, since
from cofire_converters.formats.recorders.streams import Device
from cofire_converters.session import SampleClock, SortedFile

_NOMINAL = 1e-3  # the share by which a calibrated rate may differ from the nominal one
_TRIGGER = re.compile(r"(.*)_g(\d+)_t(\d+|cat)(\..*)")
_NUMBERING = re.compile(r"\d+|(?<=Probe)[A-Z]")


class UnplacedError(Exception):
    """Why the files allow no map."""


def local_path(noted: str, folder: Path | None) -> Path:
    """A path that was noted on any system, from the folder in which it was noted."""
    path = Path(PureWindowsPath(noted).as_posix() if "\\" in noted else noted)
    is_relative = folder and not PureWindowsPath(noted).drive
    return Path(os.path.normpath(folder.absolute() / path)) if folder and is_relative else path


def _name(path: Path) -> tuple[str, ...]:
    """The parts that tell a recorder's file from its others, last first, and for either band."""
    is_generic = path.name == "continuous.dat"
    length = 5 if path.parent.parent.name == "continuous" else 2
    parts = path.parts[::-1][: length if is_generic else 1]
    return tuple(re.sub(r"-LFP$", "-AP", part.replace(".lf.", ".ap.")) for part in parts)


def _same(one: Sequence[str], other: Sequence[str]) -> bool:
    return all(a == b for a, b in zip(one, other, strict=False))


def _shared_end(one: Path, other: Path) -> int:
    pairs = zip(one.parts[::-1], other.absolute().parts[::-1], strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


def meant(entry: SortedFile, clock: SampleClock, files: Sequence[Path]) -> list[Path]:
    """Which of the files an entry of the list means, even if it is from another computer."""
    path = local_path(entry.path, clock.folder)
    if entry.stream is None:
        alike = [file for file in files if path.name and _same(_name(path), _name(file))]
        scores = {file: _shared_end(path.parent, file.parent) for file in alike}
    else:
        stream = entry.stream.split("#")[-1]
        alike = [f for f in files if stream in _name(f) or f".{stream}." in _name(f)[0]]
        scores = {f: max(_shared_end(path, at) for at in f.absolute().parents) for f in alike}
    top, by_name = max(scores.values(), default=0), dict[tuple[str, ...], Path]()
    for file in filter(lambda file: scores[file] == top, alike):
        by_name.setdefault(_name(file), file)  # of several copies, the nearest
    best = list(by_name.values())
    if entry.stream is None:
        return best if len(best) == 1 else []
    return best if entry.segment is None else best[entry.segment : entry.segment + 1]


def was_sorted(device: Device, clock: SampleClock | None) -> bool:
    return bool(clock and any(meant(entry, clock, device.files) for entry in clock.files))


def joined_into(name: str, pieces: Sequence[Piece]) -> list[Piece]:
    """The pieces from which CatGT may have made a file of this name."""
    made = _TRIGGER.fullmatch(name.replace(".lf.", ".ap."))
    if not made or made[3] != "cat":
        return []
    matches = [(piece, _TRIGGER.fullmatch(_name(piece.file)[0])) for piece in pieces]
    return [
        piece
        for piece, raw in matches
        if raw and raw[3] != "cat" and raw.group(1, 4) == made.group(1, 4)
        if int(raw[2]) >= int(made[2])
    ]


def counting_rate(device: Device, clock: SampleClock, *, named: bool) -> float:
    """The rate at which the spikes' clock counts the device's `sortable` pieces.

    A sorter that was told the nominal rate counted the same samples. One that was told another
    calibrated rate counted those of another probe, unless it `named` this one.
    """
    rate, wide = device.sortable[0].rate, device.sorted_rate
    if device.decimated and abs(round(clock.rate / rate) * rate / clock.rate - 1) < _NOMINAL:
        wide = round(clock.rate / rate) * rate
    if wide is None:
        return rate
    error = abs(clock.rate / wide - 1)
    if error * sum(piece.n_samples for piece in device.sortable) / rate < SAME_TIME / 10:
        return rate
    decimals = len(repr(float(clock.rate)).partition(".")[2].rstrip("0"))
    is_rounded = abs(clock.rate - wide) <= 10.0**-decimals or clock.rate % 50 == 0
    if error < _NOMINAL and (named or is_rounded or clock.synchronised):
        return clock.rate / (wide / rate)
    raise UnplacedError(f"it was sampled at {wide:.10g} Hz, and they at {clock.rate:.10g} Hz")


def listed_maps(clock: SampleClock, devices: Sequence[Device]) -> list[TimeMap]:
    """What the sorter's list says, if it names files of these devices. The first has the LFP."""
    owners: dict[Path, Device] = {}
    for device in devices:
        for piece in device.sortable:
            owners.setdefault(Path(os.path.abspath(piece.file)), device)
    files = [meant(entry, clock, list(owners)) for entry in clock.files]
    if not files or not all(files):
        return _unseen_file(clock, devices, [*owners], files)
    pieces: list[Piece] = []
    for file in (file for each in files for file in each):
        for piece in owners[file].sortable:
            if os.path.abspath(piece.file) == str(file):
                pieces += _as_recorded(piece, devices)
    rates = {counting_rate(owners[file], clock, named=True) for each in files for file in each}
    if len(rates) > 1 or len({piece.rate for piece in pieces}) > 1:
        raise UnplacedError("the files that were sorted differ in their rates")
    return [TimeMap(pieces, rates.pop(), clock.start)]


def _unseen_file(
    clock: SampleClock, devices: Sequence[Device], known: list[Path], files: list[list[Path]]
) -> list[TimeMap]:
    """A list that names something else: CatGT's copy, a missing part, or a sorter's own copy."""
    absent = [entry for entry, each in zip(clock.files, files, strict=True) if not each]
    for entry in absent:
        path = local_path(entry.path, clock.folder)
        for device in devices if len(clock.files) == 1 else ():
            if raw := joined_into(path.name, device.sortable):
                rate = counting_rate(device, clock, named=True)
                return [TimeMap(filled(raw, gap), rate, clock.start) for gap in (float("inf"), 0)]
        if any(files) or _is_missing_part(entry, path, known):
            name = entry.stream or "/".join(_name(path)[::-1])
            raise UnplacedError(f"they count the samples of {name}, which was not found with it")
    return []


def _is_missing_part(entry: SortedFile, path: Path, known: list[Path]) -> bool:
    """Whether it is named as the known files are, but for its run, probe or place in turn."""

    def kind(file: Path) -> list[str]:
        return [_NUMBERING.sub("", part) for part in _name(file)]

    if entry.stream:
        return "imec" in entry.stream and any(".imec" in file.name for file in known)
    akin = [file for file in known if path.name and _same(kind(path), kind(file))]
    return bool(akin) and not any(_same(_name(path), _name(file)) for file in akin)


def _as_recorded(piece: Piece, devices: Sequence[Device]) -> list[Piece]:
    """A file in which CatGT shortened gaps, as its parts, unless the LFP was shortened alike."""
    if piece.longest_fill is None or piece.acquisition == devices[0].main.pieces[0].acquisition:
        return [piece]
    for device in devices:
        raw = since(joined_into(piece.file.name, device.sortable), piece.start)
        factor = piece.rate / device.sortable[0].rate
        parts = [
            replace(
                p, first=p.first * factor, n_samples=round(p.n_samples * factor), rate=piece.rate
            )
            for p in filled(raw, piece.longest_fill)
        ]
        for count, total in enumerate(accumulate(part.n_samples for part in parts), 1):
            if abs(total - piece.n_samples) <= SAME_TIME * piece.rate:
                return parts[:count]
    raise UnplacedError(f"CatGT shortened gaps in {piece.file.name}, and its parts do not add up")


def likely_maps(clock: SampleClock, devices: Sequence[Device]) -> list[TimeMap]:
    """Without a list: each probe that lies beside the sorting, joined in each usual way."""
    lfp, folder = devices[0], clock.folder.absolute() if clock.folder else None
    acquisitions = {piece.acquisition for piece in lfp.main.pieces}
    beside = [
        device
        for device in devices
        if folder and device.sortable[0].acquisition in acquisitions
        if device.sorted_rate and abs(device.sorted_rate / clock.rate - 1) < _NOMINAL
        if device.sortable[0].file.absolute().parent in (folder, *folder.parents[:2])
    ]
    names = {_name(piece.file) for device in beside for piece in device.sortable}
    maps = []
    for device in [lfp, *beside] if _name(lfp.sortable[0].file) in names else beside:
        with suppress(UnplacedError):
            maps += _joins(device, clock)
    return maps or _joins(lfp, clock)


def _joins(device: Device, clock: SampleClock) -> list[TimeMap]:
    """End to end in the order of time or of names, or as CatGT joins files."""
    pieces = device.sortable
    orders = [pieces, sorted(pieces, key=lambda piece: str(piece.file))]
    if all(_TRIGGER.fullmatch(piece.file.name) for piece in pieces):
        orders.append(filled(pieces))
    rate = counting_rate(device, clock, named=False)
    return [TimeMap(order, rate, clock.start) for order in orders]
