"""Continuous signals: their clocks, joining channels, and reducing wide-band ones to LFP."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters.errors import ConversionError, nearest, shorten
from cofire_converters.metadata import Metadata
from cofire_converters.session import Floats, Session, Signal
from cofire_converters.text.decoding import normal_name
from ndx_cofire import names

LFP, EMG, ACCELEROMETER = names.LFP_SERIES, names.EMG_SERIES, names.ACCELEROMETER_SERIES
CHANNEL_KEYS = {LFP: "lfp_channels", EMG: "emg_channels", ACCELEROMETER: "accelerometer_channels"}
_BODY_NAMES = {
    EMG: re.compile(r"(?<![a-z])(neck|chin)?emg|electromyo"),
    # ACC alone, or with a number, is the anterior cingulate cortex.
    ACCELEROMETER: re.compile(r"(?<![a-z])(accel|acc_?[xyz](?![a-z]))"),
}
LFP_RATE = 1250.0  # Hz; wide-band signals end up at this rate or a little above
WIDE_BAND_RATE = 5000.0
SLOWEST_LFP_RATE = 100.0  # slower channels hold position or other behaviour
_FILTER_REACH = 10  # output samples on each side that resample_poly's filter looks at
_VALUES_PER_READ = 2**22
_CLOCK_JITTER = 1e-4  # seconds


def join_blocks(
    place: Path | str, starts: Floats, counts: NDArray[np.int64], rate: float
) -> list[tuple[float, int]]:
    """The stretches without a gap, from the start and length of each stored block."""
    starts, counts = starts[counts > 0], counts[counts > 0]
    slack = max(0.5 / rate, _CLOCK_JITTER)
    late = np.diff(starts) - counts[:-1] / rate
    if (late < -max(slack, 1 / rate)).any():
        raise ConversionError(
            f"{place}: the signal's clock runs backwards after {starts[late.argmin()]:.15g} s. "
            "Repair the file, or leave the signal out with lfp_channels in the metadata file."
        )
    firsts = np.flatnonzero(np.append(True, late > slack))
    return list(zip(starts[firsts].tolist(), np.add.reduceat(counts, firsts).tolist(), strict=True))


def rate_that_fits(session: Session, n_samples: int, rates: Sequence[float]) -> float:
    """Of the rates that a header offers, the one at which the signal lasts as long as the spikes.

    Without spikes, it is the first.
    """
    last_spike = max((unit.times.max() for unit in session.units if len(unit.times)), default=0)
    rate = rates[0]
    if last_spike > 0:
        rate = min(rates, key=lambda rate: abs(np.log(n_samples / rate / last_spike)))
    if len(set(rates)) > 1:
        session.notices.append(
            f"The header gives two rates for the signal, {rates[0]:g} and {rates[1]:g} Hz; "
            f"{rate:g} Hz was used, which makes it {n_samples / rate:.1f} s long."
        )
    return rate


def wants_lfp(metadata: Metadata) -> bool:
    """False if the user has set `lfp_channels: none`, and asks for no other signal."""
    return _asked(metadata, LFP) != ["none"] or any(_asked(metadata, kind) for kind in _BODY_NAMES)


def _asked(metadata: Metadata, kind: str) -> list[str]:
    return [normal_name(label) for label in metadata.get(CHANNEL_KEYS[kind], [])]


def divide_channels(
    labels: Sequence[str],
    metadata: Metadata,
    default: Sequence[int],
    tagged: Mapping[str, Sequence[int]] | None = None,
    *,
    strict: bool = True,
) -> dict[str, list[int]]:
    """The channels of the LFP, the EMG and the accelerometer.

    The metadata decide. Where they are silent, a channel's name does, or the kind that the source
    has `tagged` it with, and the LFP is the rest of `default`.
    """
    known = [normal_name(label) for label in labels]
    everything = range(len(labels))

    def named(kind: str) -> list[int]:
        wanted = [] if _asked(metadata, kind) == ["none"] else _asked(metadata, kind)
        for label in wanted:
            if strict and label not in known:
                message = f"the source has no channel {label!r}. {nearest(label, labels)}"
                raise metadata.error((CHANNEL_KEYS[kind],), message)
        return [i for i in everything if known[i] in wanted]

    by_default = _asked(metadata, LFP) in ([], ["all"])
    by_kind = {LFP: [] if by_default else named(LFP)} | {kind: named(kind) for kind in _BODY_NAMES}
    taken = {i for chosen in by_kind.values() for i in chosen}
    for kind, name in _BODY_NAMES.items():
        evident = {*(tagged or {}).get(kind, ()), *(i for i in everything if name.search(known[i]))}
        if not _asked(metadata, kind):
            by_kind[kind] = sorted(evident - taken)
        taken |= evident
    if by_default:
        by_kind[LFP] = [
            i for i in (everything if _asked(metadata, LFP) else default) if i not in taken
        ]
    return by_kind


def choose_channels(labels: Sequence[str], metadata: Metadata, default: Sequence[int]) -> list[int]:
    """Which of the channels with these labels to read. `set_apart` divides them later."""
    return sorted({i for kept in divide_channels(labels, metadata, default).values() for i in kept})


def set_apart(session: Session, metadata: Metadata) -> None:
    """Move the channels of EMG and accelerometer out of the session's LFP."""
    if (whole := session.lfp) is None:
        return
    labels = [channel.name for channel in whole.channels]
    by_kind = divide_channels(labels, metadata, range(len(labels)), strict=False)
    for kind in _BODY_NAMES:
        if by_kind[kind]:
            session.body_signals.setdefault(kind, _columns(whole, by_kind[kind]))
    if len(by_kind[LFP]) < len(labels):
        session.lfp = _columns(whole, by_kind[LFP]) if by_kind[LFP] else None


def _columns(signal: Signal, columns: list[int]) -> Signal:
    return replace(
        signal,
        channels=[signal.channels[i] for i in columns],
        read=lambda first, last: signal.read(first, last)[:, columns],
    )


def side_by_side(signals: Sequence[Signal], session: Session, metadata: Metadata) -> Signal | None:
    """The LFP, from the largest set of one-channel signals that share a clock.

    Those of EMG and accelerometer go to the session.
    """
    labels = [signal.channels[0].name for signal in signals]
    fast = [i for i, signal in enumerate(signals) if signal.rate >= SLOWEST_LFP_RATE]
    by_kind = divide_channels(labels, metadata, fast)
    kept = {kind: _largest_set(signals, chosen) for kind, chosen in by_kind.items()}
    offered = chain(*by_kind.values()) if _asked(metadata, LFP) else range(len(signals))
    if left := [labels[i] for i in sorted({*offered} - {*chain(*kept.values())})]:
        session.notices.append(
            f"Left out signals that are too slow for LFP or run on another clock: "
            f"{shorten(', '.join(left), 200)}. Choose with lfp_channels in the metadata file."
        )
    joined = {kind: _joined([signals[i] for i in rows]) for kind, rows in kept.items() if rows}
    lfp = joined.pop(LFP, None)
    session.body_signals |= joined
    return lfp


def _largest_set(signals: Sequence[Signal], chosen: list[int]) -> list[int]:
    clocks: list[list[int]] = []
    for i in chosen:
        fellows = next((c for c in clocks if _same_clock(signals[c[0]], signals[i])), None)
        if fellows is None:
            clocks.append([i])
        else:
            fellows.append(i)
    return max(clocks, key=lambda c: (signals[c[0]].rate <= WIDE_BAND_RATE, len(c)), default=[])


def _joined(kept: list[Signal]) -> Signal:
    return replace(
        min(kept, key=lambda signal: signal.n_samples),
        channels=[signal.channels[0] for signal in kept],
        read=lambda first, last: np.hstack([signal.read(first, last) for signal in kept]),
        dtype=np.result_type(*(signal.dtype for signal in kept)).type,
    )


def _same_clock(one: Signal, other: Signal) -> bool:
    """Equal sample times, except that one channel may stop up to a second before the other."""
    if len(one.segments) != len(other.segments) or abs(one.rate / other.rate - 1) > 1e-7:
        return False
    starts, counts = np.abs(np.subtract(one.segments, other.segments)).T
    return bool((starts < 0.5 / one.rate).all() and not counts[:-1].any() and counts[-1] < one.rate)


def downsampled(signal: Signal) -> Signal:
    """Every nth sample after a zero-phase low-pass filter, which never reaches across a gap."""
    factor = int(signal.rate / LFP_RATE + 1e-3)
    counts = np.array([count for _, count in signal.segments])
    kept = -(-counts // factor)
    firsts, kept_firsts = np.cumsum(counts) - counts, np.cumsum(kept) - kept
    step = max(_VALUES_PER_READ // (factor * len(signal.channels)), 10 * _FILTER_REACH)

    def read(first: int, last: int) -> NDArray[Any]:
        from scipy.signal import resample_poly

        pieces = []
        while first < last:
            segment = np.searchsorted(kept_firsts, first, side="right") - 1
            start = first - kept_firsts[segment]
            count = min(last - first, kept[segment] - start, step)
            lead = min(start, _FILTER_REACH)
            stop = min((start + count + _FILTER_REACH) * factor, counts[segment])
            wide = signal.read(firsts[segment] + (start - lead) * factor, firsts[segment] + stop)
            narrow = resample_poly(wide.T.astype(np.float32), 1, factor, axis=1, padtype="edge")
            pieces.append(narrow.T[lead : lead + count])
            first += count
        rows = np.concatenate(pieces)
        return np.clip(np.rint(rows), -(2**15), 2**15 - 1) if signal.dtype is np.int16 else rows

    return replace(
        signal,
        rate=signal.rate / factor,
        segments=[(start, int(n)) for (start, _), n in zip(signal.segments, kept, strict=True)],
        read=read,
        description=f"{signal.description} Low-pass filtered (zero-phase FIR, Kaiser window) and "
        f"reduced by a factor of {factor} from {signal.rate:g} Hz.",
    )
