"""Whether a group's excess is greater in the later sleep than the earlier one explains."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np
from scipy import special

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.sleep import PEAK, WINDOW, Excess, Sums, Template
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.stats.drift import SlowEstimate, slow_estimate

_TINY = 1e-12


class State(StrEnum):
    """What can differ between the sleeps, and so make an unchanged assembly look stronger."""

    RATES = "rates"
    RIPPLES = "ripples"
    SYNCHRONY = "synchrony"


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error from leaving out one block at a time."""

    value: float
    error: float
    freedom: float

    @property
    def t(self) -> float:
        return self.value / self.error if self.error > 0 else 0.0

    @property
    def p_value(self) -> float:
        """Two-sided, and 1 for a value that is not above zero."""
        return float(2 * special.stdtr(self.freedom, -self.t)) if self.t > 0 else 1.0

    def margin(self, tail: float = 0.025) -> float:
        return float(-special.stdtrit(self.freedom, tail) * self.error)

    @property
    def interval(self) -> FloatArray:
        return self.value + np.array([-1, 1]) * self.margin()


def jackknife(*samples: FloatArray) -> Estimate:
    """Each sample is the whole value, then the value without each block of one sleep."""
    variances = np.array([np.var(sample[1:]) * (len(sample) - 2) for sample in samples])
    spread = (variances**2 / [max(len(sample) - 2, 1) for sample in samples]).sum()
    freedom = variances.sum() ** 2 / spread if spread > 0 else 1.0
    return Estimate(float(samples[0][0]), float(np.sqrt(variances.sum())), float(freedom))


def leaving_out(sums: Sums, blocks: slice = slice(None)) -> Excess:
    """The excess in these blocks, and then without each of them."""
    chosen = np.eye(len(sums.durations))[blocks]
    return sums.excess(np.vstack([chosen.sum(0), chosen.sum(0) - chosen]))


def state_ratios(pre: Excess, post: Excess) -> dict[State, FloatArray]:
    """By how much an unchanged assembly may grow, pair by pair, with each change of state."""
    synchrony = [
        np.clip(sleep.synchrony, 0, None) + thresholds.SMALL_SYNCHRONY for sleep in (pre, post)
    ]
    ripples = post.ripple_rate / np.where(pre.ripple_rate > 0, pre.ripple_rate, np.inf)
    return {
        State.RATES: post.chance / np.where(pre.chance > 0, pre.chance, np.inf),
        State.RIPPLES: ripples[:, None],
        State.SYNCHRONY: (synchrony[1] / synchrony[0])[:, None],
    }


def gain(pre: Excess, post: Excess, states: tuple[State, ...] = tuple(State)) -> FloatArray:
    """The later excess less the earlier, scaled up by the largest change of state."""
    ratio, ratios = np.ones(1), state_ratios(pre, post)
    for state in states:
        ratio = np.maximum(ratio, ratios[state])
    return post.beyond - ratio[..., None] * pre.beyond


class Comparison:
    """One template in the earlier sleep, and in some blocks of the later."""

    def __init__(
        self,
        template: Template,
        pre: Sums,
        post: Sums,
        blocks: slice = slice(None),
    ) -> None:
        self.template, self.sums, self.blocks = template, (pre, post), blocks
        self.pre, self.post = leaving_out(pre), leaving_out(post, blocks)
        self._gains = gain(self.pre, self.post.whole), gain(self.pre.whole, self.post)
        # A pair that fired far less before is compared through a large, and so noisy, ratio.
        before, after = self.pre.chance[0], self.post.chance[0]
        noise = 2 * np.maximum(before, after) * template.timescale + thresholds.EVENT_VARIANCE
        weights = (before + _TINY) / (before + np.maximum(before, after) + _TINY) / noise
        self.weights = weights / weights.sum()
        self.pair_gains = self._gains[0][0]
        self.gain = self.gain_in(PEAK)
        self.later = jackknife(self.post.beyond[..., PEAK] @ self.weights)
        self.earlier = jackknife(self.pre.beyond[..., PEAK] @ self.weights)

    @cached_property
    def tested(self) -> SlowEstimate:
        """The gain, with errors that allow for slow fluctuation."""
        series = []
        for sample, sums in zip(self._gains, self.sums, strict=True):
            values = sample[..., PEAK] @ self.weights
            timeline = sums.timeline(len(values) - 1)
            # Each block's own value, as leaving it out reveals it.
            series.append((timeline, (values[0] - values[1:]) * (1 / timeline.shares - 1)))
        return slow_estimate(self.gain.value, *series, baseline=self.later.value - self.gain.value)

    @cached_property
    def p_value(self) -> float:
        """A deficit before the task is no reactivation after it, so both must hold."""
        return max(self.tested.p_value, self.later.p_value)

    def gain_in(self, column: int, weights: FloatArray | None = None) -> Estimate:
        by_pair = self.weights if weights is None else weights
        return jackknife(*(sample[..., column] @ by_pair for sample in self._gains))

    def change(self, *states: State) -> Estimate:
        """The gain if only these changes of state are allowed for."""
        samples = (
            gain(self.pre, self.post.whole, states),
            gain(self.pre.whole, self.post, states),
        )
        return jackknife(*(sample[..., PEAK] @ self.weights for sample in samples))

    def per_minute(self, excess: Excess) -> Estimate:
        return jackknife(60 * excess.beyond[..., WINDOW] @ self.weights)

    @property
    def even_change(self) -> float:
        """Coincidences gained per pair and minute, such that swapping the sleeps turns its sign.

        The test's gain takes every doubt against it, and so is below zero on average.
        """
        pre, post = self.pre.whole, self.post.whole
        ratios = np.array(np.broadcast_arrays(*state_ratios(pre, post).values()))[:, 0]
        logs = np.log(np.where(ratios > 0, ratios, 1))
        root = np.exp(np.take_along_axis(logs, np.abs(logs).argmax(0)[None], 0)[0] / 2)
        before, after = pre.chance[0], post.chance[0]
        noise = 2 * np.maximum(before, after) * self.template.timescale + thresholds.EVENT_VARIANCE
        weights = (np.minimum(before, after) + _TINY) / (before + after + _TINY) / noise
        change = post.beyond[0, :, WINDOW] / root - pre.beyond[0, :, WINDOW] * root
        return float(60 * change @ weights / weights.sum())

    @property
    def flanks(self) -> list[Estimate]:
        """The gain far from the members' lags, which a rhythm or a slow state gives."""
        return [self.gain_in(column) for column in range(WINDOW + 1, self.pre.beyond.shape[2])]

    def gain_without(self, members: BoolArray) -> Estimate:
        """The gain of the pairs that hold none of these, or zero if there is no such pair."""
        first, second = self.template.pairs
        weights = self.weights * (~members[first] & ~members[second])
        return self.gain_in(PEAK, weights / (weights.sum() or 1))


def effect_of(test: Comparison, measured: Comparison, task: tuple[Sums, Sums]) -> FloatArray:
    """The tested gain in coincidences per pair and minute, with the ends of its 95% interval.

    The test counts a burst once and favours the peak's middle. `measured`, and the second of
    `task`, count every spike, and tell how many coincidences that stands for. The interval allows
    for the error of this factor, and still holds zero just when the test fails.
    """
    counted = [test.post, leaving_out(task[0])], [measured.post, leaving_out(task[1])]
    (peak, task_peak), (window, task_window) = (
        [excess.beyond[..., column] @ test.weights for excess in both]
        for both, column in zip(counted, (PEAK, WINDOW), strict=True)
    )
    scale = jackknife(
        (window + task_window[0]) / np.maximum(peak + task_peak[0], _TINY),
        (window[0] + task_window) / np.maximum(peak[0] + task_peak, _TINY),
    )
    factor = np.clip(scale.value, thresholds.LEAST_TO_COUNT, thresholds.MOST_TO_COUNT)
    doubt = min(scale.margin() / factor, thresholds.MOST_DOUBT) ** 2
    value, margin = test.tested.value, test.tested.margin()
    # The ends x solve (value - x)^2 = margin^2 + doubt x^2, as in Fieller's interval of a ratio.
    reach = np.sqrt(doubt * value**2 + (1 - doubt) * margin**2)
    return 60 * factor * np.array([value, *((value + np.array([-reach, reach])) / (1 - doubt))])
