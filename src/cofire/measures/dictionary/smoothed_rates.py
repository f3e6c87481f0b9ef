"""Spikes convolved with a Gaussian, sampled only where some spike of the population reaches."""

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.errors import UnsuitableOptionError
from cofire.runtime.parallel import kernel
from cofire.spikes.container import Spikes
from cofire.spikes.timecourse import TimeCourse

_SAMPLES_PER_SD = 5
_KERNEL_SDS = 5.0
_MOST_SAMPLES = 10**8


class SmoothedRates:
    """Rates at the middles of steps that fill each interval exactly, less the silent stretches.

    `weights` is each sample's share of the whole time, and `total` the population's rate in Hz.
    """

    def __init__(self, epoch: Spikes, sigma: float, padding: float) -> None:
        from scipy.special import ndtr

        self._support, self._sigma = epoch.support, sigma
        self._starts, lengths = (
            epoch.support.starts - padding,
            epoch.support.durations + 2 * padding,
        )
        if lengths.sum() * _SAMPLES_PER_SD / sigma > _MOST_SAMPLES:
            raise UnsuitableOptionError(
                f"sigma is {sigma:g} s, too narrow for {lengths.sum():g} s. Widen it.",
                option="sigma",
            )
        self._sizes = np.ceil(lengths * _SAMPLES_PER_SD / sigma).astype(np.int64)
        self._steps, self._firsts = lengths / self._sizes, np.cumsum(self._sizes) - self._sizes
        pooled = np.sort(epoch.times)
        first, end = self._reach(pooled)[:2]
        opens = np.append(True, first[1:] > end[:-1])[: len(first)]
        # Runs of samples are laid end to end. Each has skipped so many silent ones before it.
        self._run_starts, run_sizes = first[opens], end[np.roll(opens, -1)] - first[opens]
        self._skipped = self._run_starts - (np.cumsum(run_sizes) - run_sizes)
        self._samples = np.arange(run_sizes.sum()) + np.repeat(self._skipped, run_sizes)
        interval = np.searchsorted(self._firsts, self._samples, side="right") - 1
        self.weights = self._steps[interval] / lengths.sum()
        self._areas = np.full(len(interval), sigma * np.sqrt(2 * np.pi))
        if not padding:
            since = (self._samples - self._firsts[interval] + 0.5) * self._steps[interval]
            self._areas *= ndtr(since / sigma) - ndtr((since - lengths[interval]) / sigma)
        self.total = self.of(pooled)

    def _reach(self, times: FloatArray) -> tuple[IntArray, IntArray, FloatArray, FloatArray]:
        """Each spike's first and end sample, and in SDs the first one's lag and the step."""
        interval = self._support.index(times)
        step, offset = self._steps[interval] / self._sigma, self._firsts[interval]
        center = (times - self._starts[interval]) / self._steps[interval] - 0.5
        first = np.maximum(center - _KERNEL_SDS / step, 0).astype(np.int64)
        end = np.minimum(center + _KERNEL_SDS / step + 1, self._sizes[interval]).astype(np.int64)
        return offset + first, offset + end, (first - center) * step, step

    def of(self, times: FloatArray) -> FloatArray:
        """The rate in Hz of some of the population's spikes."""
        first, end, lag, step = self._reach(times)
        skipped = self._skipped[np.searchsorted(self._run_starts, first, side="right") - 1]
        # On an even grid a Gaussian's successive ratios are geometric, which saves calls of exp.
        terms = np.exp(-lag * lag / 2), np.exp(-lag * step - step * step / 2), np.exp(-step * step)
        rate = np.zeros(len(self._samples))
        _add_gaussians(rate, first - skipped, end - skipped, *terms)
        return rate / self._areas

    def opening(self, times: FloatArray, interval: int, duration: float) -> TimeCourse:
        """The rate of these spikes and the total, at every step in the opening of an interval."""
        step, first = float(self._steps[interval]), self._firsts[interval]
        size = int(min(self._sizes[interval], np.ceil(duration / step)))
        held, values = (
            slice(*np.searchsorted(self._samples, [first, first + size])),
            np.zeros((size, 2)),
        )
        values[self._samples[held] - first] = np.column_stack(
            [self.of(times)[held], self.total[held]]
        )
        return TimeCourse(self._starts[interval] + (np.arange(size) + 0.5) * step, values, step)


@kernel
def _add_gaussians(
    rate: FloatArray,
    firsts: IntArray,
    ends: IntArray,
    heights: FloatArray,
    ratios: FloatArray,
    shrinks: FloatArray,
) -> None:
    for spike in range(len(firsts)):
        height, ratio, shrink = heights[spike], ratios[spike], shrinks[spike]
        for sample in range(firsts[spike], ends[spike]):
            rate[np.uint64(sample)] += height
            height *= ratio
            ratio *= shrink
