"""Events as intervals that pynapple keeps apart."""

import numpy as np

from cofire.runtime.arrays import FloatArray

_EVENT_SPACING = 1e-5  # seconds; less than one sample of any recording of spikes


def without_overlap(starts: FloatArray, stops: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Sorted events, kept apart: pynapple would merge them and drop every other column.

    A start moves only if it falls together with the one before, as in assemblies that share a cell.
    """
    slack = starts - _EVENT_SPACING * np.arange(len(starts))
    delay = np.maximum.accumulate(slack) - slack
    starts = starts + delay
    return starts, np.minimum(stops + delay, np.append(starts[1:] - _EVENT_SPACING / 2, np.inf))
