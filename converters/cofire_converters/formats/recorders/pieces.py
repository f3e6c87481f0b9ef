"""Stretches of a stream without a gap, and the one map that takes them to the spikes' clock."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from math import ceil
from pathlib import Path
from typing import NamedTuple

SAME_TIME = 0.001  # seconds; a ripple's cycle lasts 5 ms
_SEAM = 0.0005  # seconds; bands of one probe are cut into files up to one slow sample apart
_REPEAT = 0.1  # seconds; a block that was written twice is shorter
_ROUNDING = 1e-3  # samples


@dataclass(frozen=True)
class Piece:
    """Samples that follow each other, in one file."""

    file: Path
    offset: int  # samples of the file before it
    n_samples: int
    first: float  # the number of its first sample, since the acquisition began
    rate: float  # the true one, as far as the files know it
    acquisition: str = ""  # the times of two pieces can be compared only if they share this
    longest_fill: float | None = None  # seconds, if CatGT shortened longer gaps inside it

    @property
    def start(self) -> float:
        return self.first / self.rate

    @property
    def stop(self) -> float:
        return (self.first + self.n_samples) / self.rate


class Run(NamedTuple):
    """Rows of a stream, counted through its pieces, and the spikes' time at the first."""

    time: float
    row: int
    length: int


@dataclass(frozen=True)
class TimeMap:
    """The spikes' clock: these pieces end to end from `start`, at `rate` samples a second."""

    pieces: Sequence[Piece]
    rate: float
    start: float = 0.0

    @property
    def duration(self) -> float:
        return sum(piece.n_samples for piece in self.pieces) / self.rate

    @property
    def scale(self) -> float:
        """True seconds in one of the spikes' seconds."""
        return self.rate / self.pieces[0].rate

    def runs(self, stream: Sequence[Piece]) -> list[Run]:
        """Where the stream's samples lie, in the order of the spikes. The rest has no place."""
        by_acquisition = _without_overlaps(stream)
        runs, counted = [], 0
        for span in self.pieces:
            held = by_acquisition[span.acquisition]
            nearest = bisect_right(held, span.start, key=lambda entry: entry[1].stop)
            for row, piece in (held[at] for at in range(nearest, len(held))):
                if piece.start >= span.stop:
                    break
                low, high = _before(piece, span.start), _before(piece, span.stop)
                samples = counted + (piece.start + low / piece.rate - span.start) * span.rate
                if low < high:
                    runs.append(Run(self.start + samples / self.rate, row + low, high - low))
            counted += span.n_samples
        return runs


def _before(piece: Piece, time: float) -> int:
    """How many of its samples come before a time of the acquisition."""
    return min(max(ceil((time - piece.start) * piece.rate - _ROUNDING), 0), piece.n_samples)


def _without_overlaps(stream: Sequence[Piece]) -> dict[str, list[tuple[int, Piece]]]:
    """The pieces of each acquisition in the order of time, each with its first row."""
    rows = accumulate((piece.n_samples for piece in stream), initial=0)
    by_acquisition: dict[str, list[tuple[int, Piece]]] = defaultdict(list)
    for row, piece in sorted(zip(rows, stream, strict=False), key=lambda entry: entry[1].start):
        held = by_acquisition[piece.acquisition]
        repeated = _before(piece, held[-1][1].stop) if held else 0
        if repeated < piece.n_samples:
            held.append((row + repeated, _from(piece, repeated)))
    return by_acquisition


def _from(piece: Piece, skipped: int) -> Piece:
    return replace(
        piece,
        offset=piece.offset + skipped,
        n_samples=piece.n_samples - skipped,
        first=piece.first + skipped,
    )


def seamless(runs: Sequence[Run], rate: float) -> Iterator[tuple[Run, bool]]:
    """Each run, and whether it goes on from the last. No sample moves by more than a seam."""
    due = float("-inf")
    for time, row, count in runs:
        if time - due > _SEAM:
            yield Run(time, row, count), False
            due = time + count / rate
        elif (early := max(ceil((due - time - _SEAM) * rate), 0)) < count:
            yield Run(due, row + early, count - early), True
            due += (count - early) / rate


def filled(pieces: Sequence[Piece], longest: float = float("inf")) -> list[Piece]:
    """The pieces as CatGT joins them: an overlap once, and a gap filled for up to `longest` s."""
    joined: list[Piece] = []
    for held in _without_overlaps(pieces).values():
        for (_, last), (_, piece) in zip([held[0], *held], held, strict=False):
            if (gap := round(min(piece.start - last.stop, longest) * piece.rate)) > 0:
                joined.append(replace(last, first=last.first + last.n_samples, n_samples=gap))
            joined.append(piece)
    return joined


def since(pieces: Sequence[Piece], time: float) -> list[Piece]:
    """What the pieces hold from a time of the acquisition on."""
    return [_from(piece, _before(piece, time)) for piece in pieces if piece.stop > time]


def with_restarts(pieces: Sequence[Piece], overlap: float = _REPEAT) -> list[Piece]:
    """The pieces in the order of recording, in a new acquisition wherever the count goes back.

    A piece may repeat the last `overlap` seconds of the one before.
    """
    marked, restarts = [], 0
    for last, piece in zip([None, *pieces], pieces, strict=False):
        if last is None or last.acquisition != piece.acquisition:
            restarts = 0
        elif piece.first <= last.first or piece.start < last.stop - overlap:
            restarts += 1
        name = f"{piece.acquisition} restart {restarts}" if restarts else piece.acquisition
        marked.append(replace(piece, acquisition=name))
    return marked
