"""A group's events around other events, and in each stage of sleep."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from cofire.measures.coding import thresholds
from cofire.runtime.arrays import FloatArray
from cofire.spikes.intervals import Intervals
from cofire.stats.consistency import consistency

_NARROWEST, _WIDEST = 0.5, 10.0  # seconds to either side of an event
_STAGE_BLOCKS = 10
_LAGS = np.arange(thresholds.LAG_BINS)
_SMOOTHING = np.exp(-((_LAGS[:, None] - _LAGS) ** 2) / 2)


def reach_of(references: FloatArray) -> float:
    """Half of the usual time between them, so that a response is seldom that to a neighbour."""
    return float(np.clip(np.median(np.diff(references)) / 2, _NARROWEST, _WIDEST))


class Around:
    """The observed time in bins around some moments."""

    def __init__(self, references: FloatArray, reach: float, observed: Intervals) -> None:
        lags = np.linspace(-reach, reach, thresholds.LAG_BINS + 1)
        self.lags, self._edges = (lags[1:] + lags[:-1]) / 2, references[:, None] + lags
        n_blocks = min(len(references), thresholds.MOST_BLOCKS)
        self._firsts = np.arange(n_blocks) * len(references) // n_blocks
        elapsed = np.cumsum(np.column_stack([np.zeros(len(observed)), observed.durations]))
        self._seconds = self._by_block(np.interp(self._edges, observed.to_array().ravel(), elapsed))

    def _by_block(self, cumulative: np.ndarray) -> FloatArray:
        return np.add.reduceat(np.diff(cumulative, axis=1), self._firsts).astype(np.float64)

    def response(self, events: FloatArray, tested: bool) -> dict[str, Any]:
        counts, seconds = self._by_block(np.searchsorted(events, self._edges)), self._seconds.sum(0)
        return {
            "n_events": len(self._edges),
            "p_value": consistency(counts, self._seconds, _SMOOTHING).p_value if tested else np.nan,
            "lags": self.lags,
            "rates": 60 * counts.sum(0) / np.where(seconds > 0, seconds, np.nan),
        }


def stage_rates(
    events: FloatArray, stages: Mapping[tuple[str, str], Intervals]
) -> Iterator[dict[str, Any]]:
    """Events per minute in each epoch and stage, with a 95% interval from ten blocks of it."""
    for (epoch, stage), time in stages.items():
        bout = time.index(events)
        inside, before = events[bout >= 0], np.cumsum(time.durations) - time.durations
        elapsed = inside - (time.starts - before)[bout[bout >= 0]]
        rates = np.histogram(elapsed, _STAGE_BLOCKS, (0, time.duration))[0] * (
            60 * _STAGE_BLOCKS / time.duration
        )
        # Blocks without any event must not claim certainty, so chance's own error is the least.
        error = max(
            rates.std(ddof=1) / np.sqrt(_STAGE_BLOCKS),
            60 * np.sqrt(len(inside) + 1) / time.duration,
        )
        margin = special.stdtrit(_STAGE_BLOCKS - 1, 0.975) * error
        rate = float(rates.mean())
        yield {
            "epoch": epoch,
            "stage": stage,
            "seconds": time.duration,
            "rate": rate,
            "low": max(rate - margin, 0.0),
            "high": rate + margin,
        }
