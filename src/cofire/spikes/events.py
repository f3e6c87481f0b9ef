"""The epochs and ripples that mark time in a recording."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cofire.runtime.arrays import FloatArray
from cofire.spikes.intervals import Intervals

EPOCHS = ("pre", "task", "post")
SLEEPS = ("pre", "post")


def epoch_labels(times: FloatArray, epochs: Mapping[str, Intervals]) -> np.ndarray:
    """The name of the epoch that holds each time, or ``other``."""
    labels = np.full(len(times), "other", dtype=object)
    for name, epoch in epochs.items():
        labels[epoch.contains(times)] = name
    return labels


@dataclass(frozen=True, eq=False)
class Ripples:
    """Ripple events in seconds, sorted by peak."""

    starts: FloatArray
    peaks: FloatArray
    stops: FloatArray

    def __len__(self) -> int:
        return len(self.peaks)
