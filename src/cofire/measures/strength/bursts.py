"""The moments at which most cells fire together, and which cells those are."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cofire.measures.strength import thresholds
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals

STEPS = 4  # by which a window slides over its own width
# Where a rhythm or a slow state shows: in steps before and after a burst, so 150 to 500 ms.
FLANKS = (6, 8, 10, 14, 20)
_GOLDEN = 0.618  # its multiples break ties evenly, with nothing random


@dataclass(frozen=True)
class Bursts:
    """`active[0]` marks each burst's cells; `active[1:]` counts theirs in its pairs of flanks."""

    times: FloatArray
    sizes: IntArray
    active: np.ndarray  # by flank, burst and unit

    def __len__(self) -> int:
        return len(self.times)


class Windows:
    """Sliding windows in some time. `sizes` are their active cells, and 0 across a gap."""

    def __init__(self, spikes: Spikes, time: Intervals, width: float) -> None:
        self._grid = grid = BinGrid.over(time, width / STEPS)
        self._steps = [steps[steps >= 0].astype(np.int32) for steps in map(grid.locate, spikes)]
        self.sizes = np.zeros(grid.n_bins, dtype=np.int32)
        for covered in self._covered():
            self.sizes += covered
        crossing = (grid.first_bins[1:, None] - np.arange(1, STEPS)).ravel()
        self.sizes[crossing[crossing >= 0]] = 0

    def _covered(self) -> Iterator[np.ndarray]:
        """For each unit, whether it fires in the window that begins at each step."""
        for steps in self._steps:
            covered = np.zeros(self._grid.n_bins + STEPS, dtype=np.uint8)
            for back in range(STEPS):
                covered[steps + (STEPS - back)] = 1
            yield covered[STEPS:]

    def bursts(self, least: int) -> Bursts:
        """The windows with at least so many cells, and more than any that overlaps them."""
        from scipy.ndimage import maximum_filter1d, uniform_filter1d

        sizes = self.sizes.astype(np.float64)
        scores = (
            sizes + 1e-3 * uniform_filter1d(sizes, 3) + 1e-6 * (np.arange(len(sizes)) * _GOLDEN % 1)
        )
        peaks = np.flatnonzero(
            (scores == maximum_filter1d(scores, 2 * STEPS - 1)) & (sizes >= least)
        )
        # A flank may reach across a gap, and is then as good as a window drawn at random.
        before, after = (
            (peaks + side * np.array(FLANKS)[:, None]) % max(len(sizes), 1) for side in (-1, 1)
        )
        active = np.empty((len(self._steps), 1 + len(FLANKS), len(peaks)), dtype=np.uint8)
        for unit, covered in enumerate(self._covered()):
            active[unit, 0], active[unit, 1:] = covered[peaks], covered[before] + covered[after]
        times = self._grid.centers(peaks) + (STEPS - 1) / 2 * self._grid.bin_size
        return Bursts(times, self.sizes[peaks].astype(np.int64), active.transpose(1, 2, 0))


def least_size(*sleeps: Windows) -> int:
    """One threshold for all epochs, so that a burst means the same in each."""
    sizes = np.concatenate([windows.sizes for windows in sleeps])
    top = np.quantile(sizes, 1 - thresholds.BURST_SHARE, method="higher")
    return max(int(top), thresholds.LEAST_BURST_CELLS)
