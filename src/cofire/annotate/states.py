"""The states that the sleep scorer knows, and what it expects of each before it sees a recording.

Spectral features are log10 ratios of power densities, so no gain changes them.
"""

from dataclasses import dataclass, replace

import numpy as np

from cofire.annotate.band_power import WINDOW
from cofire.runtime.arrays import FloatArray

# SHAKEN is active wake in which movement puts large slow artefacts into the signal.
ACTIVE, SHAKEN, QUIET, NREM, REM = STATES = range(5)
STAGES = {"nrem": [NREM], "rem": [REM], "wake": [ACTIVE, SHAKEN, QUIET]}

# Rodents' bouts last a minute or two. They fall asleep from rest, and enter REM only from NREM.
_BOUT_SECONDS = np.array([90.0, 30.0, 40.0, 120.0, 80.0])
SUCCESSORS = np.array(
    [
        [0.0, 0.3, 0.65, 0.05, 0.0],
        [0.8, 0.0, 0.19, 0.01, 0.0],
        [0.45, 0.05, 0.0, 0.5, 0.0],
        [0.15, 0.02, 0.53, 0.0, 0.3],
        [0.3, 0.02, 0.58, 0.1, 0.0],
    ]
)
_LEAVING = WINDOW / _BOUT_SECONDS
TRANSITIONS = np.diag(1 - _LEAVING) + _LEAVING[:, None] * SUCCESSORS
FIRST = np.array([0.35, 0.05, 0.3, 0.3, 0.0])
# The chance that the head moves in a window. An active animal also stops, to sniff or groom.
MOVING = np.array([0.7, 0.8, 0.05, 1e-6, 1e-6])


@dataclass(frozen=True)
class Prior:
    """One feature, with a value for each state. All but `means` are standard deviations."""

    means: tuple[float, ...]
    spreads: tuple[float, ...]  # from window to window
    deviations: tuple[float, ...]  # of one state's mean, from recording to recording
    offset: float  # of all the means together, as electrodes and filters move them
    kinship: float = 0.7  # the correlation of the deviations of the two theta states

    def covariance(self, states: list[int], reach: float = 1.0) -> FloatArray:
        """Of these states' means, from recording to recording. `reach` scales the offset."""
        deviations, in_theta = np.take(self.deviations, states), np.isin(states, [ACTIVE, REM])
        correlations = np.maximum(np.eye(len(states)), self.kinship * np.outer(in_theta, in_theta))
        return np.asarray(
            correlations * np.outer(deviations, deviations) + (reach * self.offset) ** 2
        )


SPECTRAL = {
    # 1-6 Hz over 18-25 Hz. A waking spectrum falls about as 1/f, which gives 0.8. Rest doubles the
    # slow waves, and NREM makes them five times as strong.
    "delta": Prior(
        (0.8, 1.8, 1.1, 1.5, 0.8), (0.2, 0.35, 0.2, 0.2, 0.2), (0.15, 0.3, 0.12, 0.15, 0.15), 0.3
    ),
    # 10-15 Hz over 18-25 Hz. Spindles double it, and artefacts hardly reach it. The flank and the
    # harmonic of theta make it uncertain in theta states.
    "spindle": Prior((0.4, 0.5, 0.45, 0.7, 0.4), (0.2,) * 5, (0.2, 0.2, 0.13, 0.2, 0.2), 0.15),
    # 18-25 Hz over 30-45 Hz. Gamma falls as the animal rests, and further as it sleeps.
    "slope": Prior((0.3, 0.35, 0.4, 0.45, 0.3), (0.16,) * 5, (0.12,) * 5, 0.3),
    # 6-10 Hz over the bands on either side. It is about 3 times in the cortex and 10 times in the
    # hippocampus, and steadiest in REM.
    "theta": Prior(
        (0.7, 0.5, 0.15, 0.05, 0.85),
        (0.3, 0.35, 0.25, 0.25, 0.25),
        (0.3, 0.4, 0.15, 0.15, 0.3),
        0.1,
    ),
    # The usual change of delta from one window to the next. Chance alone gives 0.2 decades, and
    # artefacts come in fits.
    "jumps": Prior(
        (0.25, 0.42, 0.25, 0.25, 0.25),
        (0.12, 0.2, 0.12, 0.12, 0.12),
        (0.05, 0.1, 0.05, 0.05, 0.05),
        0.04,
    ),
}
# Most recordings lie near these means, and a few far off: the reach of the offset, and its share.
REACHES = {0.4: 0.7, 1.5: 0.3}
# Theta drives out slow waves, so in the hippocampus even a rest stands far above a theta state.
# This is the fall of delta for each decade of the theta peak.
DELTA_PER_THETA = 0.5
# Tone over its floor, where 1 is the step that a vigorous movement makes. The neck holds some tone
# in rest, is steady in NREM, and goes slack in REM.
NECK = Prior(
    (0.7, 0.7, 0.3, 0.0, -0.05),
    (0.22, 0.22, 0.12, 0.07, 0.07),
    (0.25, 0.25, 0.15, 0.03, 0.08),
    0.1,
    kinship=0.0,
)
# Sensors of movement, and muscle that is seen from the brain, hardly tell rest from sleep.
BODY = Prior(
    (0.7, 0.7, 0.1, 0.0, 0.0),
    (0.22, 0.22, 0.1, 0.08, 0.08),
    (0.25, 0.25, 0.15, 0.03, 0.08),
    0.1,
    kinship=0.0,
)
# The top of one channel's spectrum also follows its spikes and its gain, and so is less steady.
LEAK = replace(BODY, spreads=(0.3, 0.3, 0.25, 0.25, 0.2))
