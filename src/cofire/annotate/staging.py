"""From the fitted states to bouts of NREM, REM and wake, and to time that stays unscored."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import scipy  # loads a subpackage when it is first used

from cofire.annotate.band_power import WINDOW, smooth, typical
from cofire.annotate.features import Features
from cofire.annotate.fitting import LEAST_EXAMPLE, TEMPERING, Fit, fit_states
from cofire.annotate.states import (
    ACTIVE,
    DELTA_PER_THETA,
    NREM,
    QUIET,
    REACHES,
    REM,
    SHAKEN,
    SPECTRAL,
    STAGES,
    STATES,
    SUCCESSORS,
)
from cofire.annotate.tone import MUSCLE
from cofire.annotate.trace import runs
from cofire.runtime.arrays import BoolArray, FloatArray

# What else each fitted state may really be, and how likely that is before its means are seen.
_NAMES = {
    ACTIVE: {ACTIVE: 0.8, QUIET: 0.1, NREM: 0.1},
    SHAKEN: {SHAKEN: 0.9, NREM: 0.1},
    QUIET: {QUIET: 0.6, NREM: 0.2, ACTIVE: 0.2},
    NREM: {NREM: 0.45, QUIET: 0.45, ACTIVE: 0.05, SHAKEN: 0.05},
}
# A state whose chance of being sleep lies between these stays unscored.
SURELY_AWAKE, LIKELY_ASLEEP = 0.2, 0.75
_LEAST_SLOW_WAVES = 0.8  # a spectrum that falls no faster than 1/f has none
_LEAST_THETA_PEAK, _CLEAR_THETA_PEAK = np.log10([1.5, 3.0])  # beyond noise, and beyond NREM
# In any power law, the spindle feature is this share of the delta feature, to within the bend.
_POWER_LAW, _LEAST_BEND = 0.28, 0.07
_LONGEST_WAY_TO_REM = 16.0  # seconds since the last sleep
_TELLING_SLEEP = 30.0  # seconds in one bout; a waking animal also looks asleep, but briefly
_LEAST_REM_THETA = np.log10(2.0)  # over NREM's theta-to-delta ratio, where tone confirms REM
_UNWATCHED_REM = 0.7  # waking straight into theta looks the same, and is about half as common
_ALIKE_WINDOWS = 10  # a bout has a level of its own, so this many windows count as one
# Animals have habits, so only a few changes of state count. One to a state of the same name is
# fairly rare, and a blip is no bout.
_MOST_CHANGES, _SAME_NAME, _RAREST_CHANGE, _SHORTEST_BOUT = 8, 0.2, 0.05, 3
_DEEP_SLEEP = (1.2, 0.6)  # decades of slow waves and of spindles over active wake
_FULL_THETA_PEAK = np.log10(20.0)
_UNKNOWN = 1e6  # as a variance


class Doubt(Enum):
    """Why windows stay unscored."""

    NOISE = auto()
    REST_OR_SLEEP = auto()


@dataclass(frozen=True)
class Limits:
    """The arguments of `score_sleep` of these names."""

    theta_ratio: float
    slow_wave_contrast: float
    min_nrem: float
    min_rem: float


@dataclass(frozen=True, eq=False)
class Staging:
    """The windows of each stage, and the probability of each stage in each window."""

    stages: dict[str, BoolArray]
    probabilities: dict[str, FloatArray]
    doubts: dict[Doubt, BoolArray]
    sleep_chance: float  # that the slowest state is NREM
    fit: Fit

    @property
    def artefacts(self) -> BoolArray:
        return (self.fit.posterior[:, SHAKEN] > 0.5) & self.stages["wake"]


def assign_stages(
    features: Features, theta_ratio: FloatArray, examples: Mapping[str, BoolArray], limits: Limits
) -> Staging:
    """`theta_ratio` is log10 of theta over delta power, and `examples` are a person's windows."""
    allowed = np.ones((len(theta_ratio), len(STATES)), dtype=np.bool_)
    for stage, windows in examples.items():
        allowed[windows] = np.isin(STATES, STAGES[stage])
    taught = np.asarray(~allowed.all(axis=1))
    fit = fit_states(features, allowed, limits.slow_wave_contrast)
    posterior = fit.posterior
    asleep = _sleep_chances(features, fit, posterior[taught].sum(axis=0) >= LEAST_EXAMPLE)
    noise = _noise(features, posterior, taught)
    is_sleep = asleep >= LIKELY_ASLEEP
    unsure = posterior @ (~is_sleep & (asleep > SURELY_AWAKE)) > 0.5
    still = taught | ~(features.moving > 0)
    unsure &= still & (smooth(features["theta"], features.bounds) < _CLEAR_THETA_PEAK)
    doubts = {Doubt.NOISE: noise, Doubt.REST_OR_SLEEP: unsure & ~noise & ~taught}
    scored = ~(noise | doubts[Doubt.REST_OR_SLEEP])

    nrem_chance, rem_chance = posterior @ asleep, posterior[:, REM] * asleep[NREM]
    named = np.column_stack([posterior @ is_sleep, posterior[:, REM]])
    likeliest = np.column_stack([named, 1 - named.sum(axis=1)]).argmax(axis=1)
    for number, stage in enumerate(STAGES):
        likeliest[examples.get(stage, slice(0))] = number
    nrem = _lasting(scored & still & (likeliest == 0), limits.min_nrem, taught)
    rem = _lasting(scored & (likeliest == 1), limits.min_rem, taught)
    rem = _after_sleep(features, rem, nrem, theta_ratio, taught, limits.theta_ratio)
    probabilities = {
        "nrem": nrem_chance,
        "rem": rem_chance * np.where(features.watched, 1, _UNWATCHED_REM),
        "wake": (1 - nrem_chance - rem_chance).clip(0),
    }
    stages = {"nrem": nrem, "rem": rem, "wake": scored & ~(nrem | rem)}
    return Staging(stages, probabilities, doubts, float(asleep[NREM]), fit)


def _sleep_chances(features: Features, fit: Fit, taught: BoolArray) -> FloatArray:
    """For each fitted state, the probability that it is NREM.

    Thousands of windows show where a state lies, but not what it is: a rest with large slow waves
    fits as well as sleep does. So each way to name the states is weighed by its means alone.
    """
    choices = [
        {state: 1.0} if taught[state] else _NAMES.get(state, {state: 1.0}) for state in STATES
    ]
    # A state that holds only stray windows is no evidence for the names of the others.
    best = fit.posterior.argmax(axis=1)
    present = np.bincount(best, minlength=len(STATES)) >= _ALIKE_WINDOWS
    for state in (NREM, REM):
        present[state] = np.diff(runs(best == state)).max(initial=0) * WINDOW >= _TELLING_SLEEP
    variances = np.where(present[:, None], _ALIKE_WINDOWS * fit.variances, _UNKNOWN)
    if MUSCLE in features.steps:  # running need not raise it, so it cannot show atonia
        variances[REM, features.column(MUSCLE)] = _UNKNOWN
    namings = np.array(list(itertools.product(*choices)))
    scores = np.log(list(itertools.product(*(choice.values() for choice in choices)))).sum(axis=1)
    sleepless = ~(namings[:, present] == NREM).any(axis=1)
    namings[sleepless, REM] = ACTIVE  # so theta with atonia speaks for sleep
    scores += _order_scores(best, namings)
    observed = _within_the_usual(features, fit.observed, present[ACTIVE])
    extra_theta = observed[:, features.column("theta")] - np.take(SPECTRAL["theta"].means, namings)
    for column, (name, prior) in enumerate(features.priors.items()):
        errors = observed[:, column] - np.take(prior.means, namings)
        if name == "delta":
            errors += DELTA_PER_THETA * extra_theta * np.isin(namings, [ACTIVE, REM])
        elif name in features.steps:  # without sleep, it is rest that sets the floor
            errors += prior.means[QUIET] * (sleepless[:, None] & (namings == QUIET))
        by_reach = []
        for reach, share in REACHES.items():
            covariances = np.array([prior.covariance(naming, reach) for naming in namings.tolist()])
            covariances += np.diag(variances[:, column])
            distances = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
            by_reach.append(np.log(share) - (distances + np.linalg.slogdet(covariances)[1]) / 2)
        scores += np.logaddexp.reduce(by_reach)
    has_slow_waves = fit.means[:, features.column("delta")] > _LEAST_SLOW_WAVES
    return np.asarray(scipy.special.softmax(scores) @ (namings == NREM) * (has_slow_waves | taught))


def _within_the_usual(features: Features, observed: FloatArray, has_active: bool) -> FloatArray:
    """Signs of a state that are clearer than usual must not speak against it."""
    usual, theta = observed.copy(), features.column("theta")
    usual[:, theta] = usual[:, theta].clip(0, _FULL_THETA_PEAK)
    columns = [features.column("delta"), features.column("spindle")]
    excess = observed[NREM, columns] - observed[ACTIVE, columns] - _DEEP_SLEEP
    usual[np.ix_([ACTIVE, REM], columns)] += max(excess.min(), 0) * has_active
    return usual


def _order_scores(best: np.ndarray, namings: np.ndarray) -> FloatArray:
    """How well each naming fits the order of bouts: rest follows running, and sleep does not."""
    firsts = np.flatnonzero(np.diff(best, prepend=-1))
    bouts = best[firsts[np.diff(firsts, append=len(best)) >= _SHORTEST_BOUT]]
    bouts = np.where(bouts == SHAKEN, ACTIVE, bouts)
    changes = np.flatnonzero(np.diff(bouts))
    before, after = namings[:, bouts[changes]], namings[:, bouts[changes + 1]]
    chances = np.where(before == after, _SAME_NAME, SUCCESSORS[before, after].clip(_RAREST_CHANGE))
    weight = TEMPERING * min(_MOST_CHANGES / max(len(changes), 1), 1)
    return np.asarray(weight * np.log(chances).sum(axis=1))


def _noise(features: Features, posterior: FloatArray, taught: BoolArray) -> BoolArray:
    """The windows of a steady signal without theta, or of a slowest state that is 1/f noise."""
    noise = np.ones(len(posterior), dtype=np.bool_)
    if typical(features["theta"]) > _LEAST_THETA_PEAK or not features.is_steady(noise):
        noise = posterior[:, NREM] > 0.5
        bend = typical((features["spindle"] - _POWER_LAW * features["delta"])[noise])
        noise &= abs(bend) < _LEAST_BEND and not taught[noise].any() and features.is_steady(noise)
    moves = features.watched & (posterior[:, [ACTIVE, SHAKEN]].sum(axis=1) > 0.5)
    return np.asarray(noise & ~taught & ~moves)


def _lasting(flags: BoolArray, least: float, taught: BoolArray) -> BoolArray:
    kept = flags.copy()
    for first, last in runs(flags).tolist():
        kept[first:last] = (last - first) * WINDOW >= least or taught[first:last].any()
    return kept


def _after_sleep(
    features: Features,
    rem: BoolArray,
    nrem: BoolArray,
    theta_ratio: FloatArray,
    taught: BoolArray,
    least_ratio: float,
) -> BoolArray:
    """The bouts of REM that follow a bout of sleep, and in which theta dominates."""
    asleep, watched, bounds = nrem.copy(), features.watched, features.bounds
    risen = typical(theta_ratio[nrem]) + _LEAST_REM_THETA
    for first, last in runs(rem).tolist():
        bout = slice(first, last)
        recent = np.searchsorted(bounds[:, 1], bounds[first, 0] - _LONGEST_WAY_TO_REM)
        least = np.fmin(np.log10(least_ratio), risen if watched[bout].mean() > 0.5 else np.nan)
        follows = asleep[recent:first].any() and typical(theta_ratio[bout]) > least
        asleep[bout] = follows or taught[bout].any()
    return asleep & ~nrem
