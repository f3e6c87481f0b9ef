"""What the sleep scorer sees of each window. No feature depends on a signal's gain or unit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # loads a subpackage when it is first used

from cofire.annotate.band_power import WINDOW, Rhythms, smooth, typical
from cofire.annotate.states import BODY, LEAK, NECK, SPECTRAL, Prior
from cofire.annotate.tone import ACCELEROMETER, CORRELATION, EMG, MUSCLE
from cofire.runtime.arrays import BoolArray, FloatArray

_STEEPEST_SLOPE = 1.2  # decades from beta to gamma, or f^-5; a steeper fall is a filter's
_FLOOR_WINDOWS = round(400 / WINDOW)  # longer than most bouts of wake within a rest
_RESTING_THETA, _RESTING_JUMP = np.log10(2.0), 0.33  # halfway to the priors of active wake
_STEP_WINDOWS = round(10 / WINDOW)  # a movement raises tone within this, and a drift does not
_LEAST_STEP, _STEP_NOISES = np.log10(1.2), 4.0
_LEAST_LFP_STEP = np.log10(2.0)  # of a tone from the LFP, which spikes and chance change by less
# The median change of steady noise from one window to the next, in decades, and its relative SD in
# one window. The bands' widths set them.
_CHANCE_JUMP, _CHANCE_SPINDLE_JUMP, _JUMP_ERROR = 0.2, 0.155, 1.3
_CHANCE_SDS = 3.5


@dataclass(frozen=True, eq=False)
class Features:
    """`values` has a column for each of `priors`, with NaN where it is missing.

    A tone's column counts from its floor, in its entry of `steps`, a log10 ratio of amplitudes.
    """

    bounds: FloatArray
    values: FloatArray
    priors: dict[str, Prior]
    steps: dict[str, float]
    headroom: dict[str, FloatArray]  # of each floor over its lowest, in steps
    spindle_jumps: FloatArray
    moving: FloatArray  # 1, 0, or NaN without a speed

    @classmethod
    def of(
        cls,
        bounds: FloatArray,
        slow: Rhythms,
        theta: Rhythms,
        tones: Mapping[str, FloatArray],
        moving: FloatArray,
    ) -> "Features":
        slope = slow.beta - slow.gamma
        columns = {
            "delta": slow.slow_waves - slow.beta,
            "spindle": slow.spindles - slow.beta,
            "slope": slope if typical(slope) < _STEEPEST_SLOPE else slope * np.nan,
            "theta": theta.theta_peak,
            "jumps": smooth(np.abs(np.diff(slow.delta, prepend=np.nan)), bounds).clip(_CHANCE_JUMP),
        }
        steps: dict[str, float] = {}
        priors, headroom = dict(SPECTRAL), {}
        theta_level, jump_level = (_lasting_level(columns[name]) for name in ("theta", "jumps"))
        resting = (theta_level < _RESTING_THETA) & (jump_level < _RESTING_JUMP) & ~(moving > 0)
        for name, tone in tones.items():
            if name == MUSCLE and steps:
                continue
            level = smooth(tone, bounds)
            if step := _step(
                tone, level, _LEAST_LFP_STEP if name in (MUSCLE, CORRELATION) else _LEAST_STEP
            ):
                floor = _floor(level, resting)
                if name == ACCELEROMETER:  # it has no electrode whose gain could drift
                    floor[:] = floor.min()
                steps[name], columns[name] = step, (tone - floor) / step
                headroom[name] = (floor - floor.min()) / step
                priors[name] = {EMG: NECK, MUSCLE: LEAK}.get(name, BODY)
        values = np.column_stack(list(columns.values()))
        spindle_jumps = np.abs(np.diff(slow.spindles, prepend=np.nan))
        return cls(bounds, values, priors, steps, headroom, spindle_jumps, moving)

    def column(self, name: str) -> int:
        return list(self.priors).index(name)

    def __getitem__(self, name: str) -> FloatArray:
        return self.values[:, self.column(name)]

    @property
    def watched(self) -> BoolArray:
        """The windows in which a tone or the speed would show a movement."""
        seen = np.isfinite(self.moving)
        for name in self.steps.keys() - {MUSCLE}:
            seen |= np.isfinite(self[name])
        return seen

    def is_steady(self, windows: BoolArray) -> bool:
        """Whether the spectrum's shape varies only by chance, as that of noise does.

        A brain's rhythms wax and wane, so each window resembles the next, or spindles come and go.
        """
        shapes = np.column_stack([self[name][windows] for name in ("delta", "spindle", "theta")])
        ranks = pd.DataFrame(shapes).rank(pct=True).to_numpy() - 0.5
        lag_sums = sum(np.sum(ranks[lag:] * ranks[:-lag], axis=0) for lag in (1, 2, 3))
        excess = typical(self.spindle_jumps[windows]) / _CHANCE_SPINDLE_JUMP - 1
        n = len(ranks)
        sds = np.append(12 * lag_sums / np.sqrt(3 * n), excess * np.sqrt(n) / _JUMP_ERROR)
        return not (sds > _CHANCE_SDS).any()


def _step(tone: FloatArray, level: FloatArray, least: float) -> float:
    """The size of the tone's larger steps, or 0 if they are so small that it tells nothing."""
    step = typical(np.abs(level[_STEP_WINDOWS:] - level[:-_STEP_WINDOWS]), 99.5)
    # A tenth of a normal difference's sizes lie under 0.18 SD. The quiet windows are the noise.
    noise = typical(np.abs(np.diff(tone)), 10) / 0.18
    return step if step > max(least, _STEP_NOISES * noise) else 0.0


def _floor(level: FloatArray, resting: BoolArray) -> FloatArray:
    """The level with its rises cut off. Unlike a running minimum, it follows a drifting gain.

    A long task would be a floor of its own, so the floor is no higher than in the rests around it.
    """
    floors, known = [], np.isfinite(level)
    for rows in map(np.flatnonzero, (known, known & resting)):
        if len(rows):
            filled = np.interp(np.arange(len(level)), rows, level[rows])
            floors.append(scipy.ndimage.grey_opening(_lasting_level(filled), _FLOOR_WINDOWS))
    return np.asarray(np.min(floors, axis=0))


def _lasting_level(values: FloatArray) -> FloatArray:
    return np.asarray(pd.Series(values).rolling(3 * _STEP_WINDOWS, 1, center=True).median())
