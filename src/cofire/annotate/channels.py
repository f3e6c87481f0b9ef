"""Rate channels for ripples and for sleep scoring, from snippets spread over the recording."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.annotate.band_power import WINDOW, Rhythms, muscle_band, rhythm_rows
from cofire.annotate.envelopes import band_within, envelopes, require_rate
from cofire.annotate.ripple_band import LOW_BAND, USUAL_BAND
from cofire.annotate.ripples import SMOOTHING
from cofire.annotate.tone import Signal
from cofire.annotate.trace import Clock, Trace
from cofire.runtime.arrays import FloatArray
from cofire.spikes.intervals import Intervals

MOST_COMPARED = 64
_MOST_DISTANT = 6
_SNIPPETS = 40
_SNIPPET_WINDOWS = 3


@dataclass(frozen=True)
class SleepChannels:
    """The columns for slow waves, for theta, and for muscle tone; the last may be empty."""

    slow_waves: int
    theta: int
    distant: list[int]


def sleep_channels(
    lfp: Signal, usable: Sequence[int], cortex: Sequence[int] = (), hippocampus: Sequence[int] = ()
) -> SleepChannels:
    """Slow waves from the cortex and theta from the hippocampus, if a channel there shows them."""
    if len(usable) == 1:
        return SleepChannels(usable[0], usable[0], [])
    rest = [channel for channel in usable if channel not in (*cortex, *hippocampus)]
    groups = [group for group in (cortex, hippocampus, rest) if group]
    compared = sorted({c for group in groups for c in spread(group, MOST_COMPARED // len(groups))})
    slow_waves, theta = _sleep_quality(lfp.columns(compared).samples, lfp.clock)

    def best(quality: FloatArray, region: Sequence[int]) -> int:
        there = np.where(np.isin(compared, region), quality, -np.inf)
        return compared[int(np.argmax(there if there.max() > quality.max() / 2 else quality))]

    live = [channel for channel, rating in zip(compared, theta, strict=True) if rating > -np.inf]
    distant = spread(live, _MOST_DISTANT) if len(live) > 1 and muscle_band(lfp.clock.rate) else []
    return SleepChannels(best(slow_waves, cortex), best(theta, hippocampus), distant)


def spread(channels: Sequence[int], most: int) -> list[int]:
    """At most so many of the channels, evenly from the first to the last."""
    places = np.linspace(0, len(channels) - 1, min(most, len(channels)))
    return [channels[place] for place in places.round().astype(int)]


def _sleep_quality(samples: Any, clock: Clock) -> list[FloatArray]:
    """How widely each column's slow waves range, and its theta, in decades; -inf if it is dead."""
    slow_waves, theta = [], []
    for snippet, live in _snippets(samples, clock, Intervals()):
        rows = rhythm_rows(snippet.reshape(len(snippet), _SNIPPET_WINDOWS, -1), clock.rate)
        rhythms = Rhythms.of(np.where(live, rows.mean(axis=1).T, np.nan).T)
        # Movement artefacts give more delta than any sleep does, so it must not decide.
        slow_waves.append(rhythms.spindles - np.fmin(rhythms.gamma, rhythms.beta))
        theta.append(rhythms.theta_ratio.clip(-0.7, None))
    return [
        np.array(
            [
                np.diff(np.percentile(values, [10, 90]))[0] if len(values) else -np.inf
                for values in _live_values(feature, samples.shape[1])
            ]
        )
        for feature in (slow_waves, theta)
    ]


def ripple_quality(
    samples: Any, clock: Clock, nrem: Intervals, band: tuple[float, float] | None
) -> FloatArray:
    """How far each column's strongest narrow-band bursts rise over its usual ripple-band level.

    Without a `band`, the better of a rat's and a mouse's counts.
    """
    bands, bursts = [band] if band else [band_within(clock.rate, USUAL_BAND), LOW_BAND], []
    require_rate(clock.rate, bands[0])
    for snippet, live in _snippets(samples, clock, nrem):
        heights = np.full(len(snippet), np.nan)
        for channel in np.flatnonzero(live):
            heights[channel] = max(_burst(snippet[channel], clock.rate, each) for each in bands)
        bursts.append(heights)
    return np.array(
        [
            np.percentile(heights, 75) if len(heights) else -np.inf
            for heights in _live_values(bursts, samples.shape[1])
        ]
    )


def _burst(values: FloatArray, rate: float, band: tuple[float, float]) -> float:
    """The highest rise in the band that spikes above it and gamma below it do not explain."""
    amplitudes = envelopes(values, rate, band, SMOOTHING)
    level = np.median(amplitudes.ripple)
    above, below = (
        (part - np.median(part)).clip(0) for part in (amplitudes.above, amplitudes.below)
    )
    return float(np.max(amplitudes.ripple - level - np.maximum(2 * above, below)) / level)


def _snippets(samples: Any, clock: Clock, preferred: Intervals) -> Iterator[tuple[FloatArray, Any]]:
    """Arrays of channel by time, each with the channels that have no missing sample in it."""
    length = _SNIPPET_WINDOWS * round(WINDOW * clock.rate)
    firsts = np.array([p[0] for p in clock.pieces(length) if p[1] - p[0] == length], dtype=np.int64)
    inside = preferred.contains(clock.times(firsts + length // 2))
    firsts = firsts[inside] if inside.any() else firsts
    chosen = np.linspace(0, len(firsts) - 1, min(_SNIPPETS, len(firsts))).round().astype(int)
    for first in firsts[chosen].tolist():
        block = np.asarray(samples[first : first + length])
        read = [Trace(channel, clock).read(0, length) for channel in block.T]
        yield np.array([values for values, _ in read]), [not gaps.any() for _, gaps in read]


def _live_values(rows: list[FloatArray], n_channels: int) -> list[FloatArray]:
    """Each channel's values, or none if it is live in under half as many snippets as the best."""
    table = np.reshape(rows, (-1, n_channels)).T
    live = np.isfinite(table)
    usable = live & (2 * live.sum(axis=1) >= live.sum(axis=1).max())[:, None]
    return [values[keep] for values, keep in zip(table, usable, strict=True)]
