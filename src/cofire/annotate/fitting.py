"""Adapt the states' priors to one recording, by expectation-maximisation (EM)."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads a subpackage when it is first used

from cofire.annotate.band_power import WINDOW, smooth, typical
from cofire.annotate.features import Features
from cofire.annotate.markov import smoothed_states
from cofire.annotate.states import (
    ACTIVE,
    FIRST,
    MOVING,
    NECK,
    NREM,
    QUIET,
    REM,
    SHAKEN,
    STATES,
    TRANSITIONS,
)
from cofire.runtime.arrays import BoolArray, FloatArray

_DEGREES = 4.0  # of Student's t, so that one odd feature in one window decides little
# Neighbouring windows and related features repeat each other's evidence, so each counts by half.
TEMPERING = 0.5
_ROUNDS = 8
_CLEARLY_BETTER = 10.0  # in log likelihood; any state fits a recording of one state about as well
LEAST_EXAMPLE = 3  # windows, for a state to count as taught
_PRIOR_WINDOWS = 30  # the weight of a prior spread
_FLOOR_DRIFT = 0.006  # decades a window, as a random walk: about 10% in two minutes
_LEAST_THETA_RISE = np.log10(2.0)  # of the theta peak, from NREM to a theta state
_LEAST_QUIET_TONE, _LEAST_ACTIVE_TONE, _MOST_REM_TONE = 0.15, 0.35, 0.05  # over NREM's, in steps
_LEAST_ARTEFACT = np.log10(3.0)  # by which artefacts raise delta, over what spindles account for


@dataclass(frozen=True, eq=False)
class Fit:
    """`values` are the features with each tone's floor refitted. `means` is state by feature."""

    posterior: FloatArray
    log_likelihood: float
    values: FloatArray
    means: FloatArray
    observed: FloatArray  # the means without the prior's pull
    variances: FloatArray  # of `observed`


def fit_states(features: Features, allowed: BoolArray, contrast: float) -> Fit:
    """`allowed` says which states each window may have; only a person's examples rule any out.

    EM finds the nearest optimum, so it starts once as if the slowest windows were NREM, and once
    as if those with most theta were active wake.
    """
    delta, theta = (smooth(features[name], features.bounds) for name in ("delta", "theta"))
    calm = ~(features.moving > 0)
    for name in features.steps:
        calm &= ~(features[name] > _LEAST_ACTIVE_TONE)
    anchors = {
        NREM: calm & (delta >= typical(delta[calm], 60)),
        ACTIVE: theta >= typical(theta, 85),
    }
    fits = []
    for state, windows in anchors.items():
        means = np.array([prior.means for prior in features.priors.values()]).T
        for column in map(features.column, ("delta", "spindle", "slope")):
            shift = typical(features.values[windows, column]) - means[state, column]
            means[:, column] += np.nan_to_num(shift)
        fits.append(_fit_from(means, features, allowed, contrast))
    return fits[int(fits[1].log_likelihood > fits[0].log_likelihood + _CLEARLY_BETTER)]


def _fit_from(means: FloatArray, features: Features, allowed: BoolArray, contrast: float) -> Fit:
    values, transitions = features.values.copy(), _transitions(features.bounds)
    known, tones = np.isfinite(values), [features.column(name) for name in features.steps]
    usual = np.array([prior.spreads for prior in features.priors.values()]).T
    spreads = usual.copy()
    spreads[:, tones] *= 2  # the floors are rough at first
    moving = features.moving[:, None]
    fixed = TEMPERING * np.nan_to_num(np.log(moving * MOVING + (1 - moving) * (1 - MOVING)))
    fixed[~allowed] = -np.inf
    taught = np.asarray(~allowed.all(axis=1))
    for turn in range(_ROUNDS):
        squares = np.nan_to_num((values[:, None] - means) / spreads) ** 2
        misfit = (_DEGREES + 1) / 2 * np.log1p(squares / _DEGREES).sum(axis=2)
        evidence = fixed - TEMPERING * (misfit + known @ np.log(spreads).T)
        posterior, log_likelihood = smoothed_states(FIRST, transitions, evidence)
        learnt = posterior[taught].sum(axis=0) >= LEAST_EXAMPLE
        # A state with examples starts from them alone.
        counted = taught[:, None] | ~learnt | (turn > 0)
        shares = (posterior * counted)[:, :, None] * known[:, None]
        weights = shares * (_DEGREES + 1) / (_DEGREES + squares)
        for column, (name, step) in zip(tones, features.steps.items(), strict=True):
            precisions = weights[:, :, column] / spreads[:, column] ** 2
            levels = means[:, column] - means[NREM, column]
            shift = _floor_shift(features[name], precisions, levels, _FLOOR_DRIFT / step)
            # A floor under all that was seen would make up a tone.
            values[:, column] = features[name] - np.maximum(shift, -features.headroom[name])
        filled, totals = np.nan_to_num(values), weights.sum(axis=0) + 1e-9
        observed = np.einsum("tsf,tf->sf", weights, filled) / totals
        variances = spreads**2 / (TEMPERING * totals)
        means = _likeliest_means(features, observed, variances)
        means[~learnt] = _kept_apart(means, features, np.log10(contrast), learnt)[~learnt]
        scatter = np.einsum("tsf,tsf->sf", weights, (filled[:, None] - means) ** 2)
        spreads = (scatter + _PRIOR_WINDOWS * usual**2) / (shares.sum(axis=0) + _PRIOR_WINDOWS)
        spreads = np.sqrt(spreads).clip(usual / 2, 1.5 * usual)
    return Fit(posterior, log_likelihood, values, means, observed, variances)


def _transitions(bounds: FloatArray) -> FloatArray:
    """From each window to the next, with more steps across a gap."""
    counts = np.round(np.diff(bounds[:, 0]) / WINDOW).clip(1).astype(np.int64)
    distinct, which = np.unique(counts, return_inverse=True)
    return np.array([np.linalg.matrix_power(TRANSITIONS, n) for n in distinct.tolist()])[which]


def _floor_shift(
    tone: FloatArray, precisions: FloatArray, levels: FloatArray, drift: float
) -> FloatArray:
    """The random walk that best explains what the states' `levels` leave over."""
    total, stiffness = TEMPERING * precisions.sum(axis=1), drift**-2
    bands = np.stack([np.full(len(tone), -stiffness), total + 2 * stiffness + 1e-6])
    bands[1, [0, -1]] -= stiffness
    pull = total * np.nan_to_num(tone) - TEMPERING * precisions @ levels
    return np.asarray(scipy.linalg.solveh_banded(bands, pull))


def _likeliest_means(features: Features, observed: FloatArray, variances: FloatArray) -> FloatArray:
    """A state without windows moves only with the offset that all share, and so stays empty."""
    columns = []
    for prior, seen, variance in zip(
        features.priors.values(), observed.T, variances.T, strict=True
    ):
        covariance = prior.covariance(list(STATES))
        surprise = np.linalg.solve(covariance + np.diag(variance), seen - prior.means)
        columns.append(prior.means + covariance @ surprise)
    return np.column_stack(columns)


def _kept_apart(
    means: FloatArray, features: Features, contrast: float, learnt: BoolArray
) -> FloatArray:
    """Keep each state what its name says, or EM would use spare ones to split a large one."""
    means = means.copy()
    delta, spindle, theta = (means[:, features.column(n)] for n in ("delta", "spindle", "theta"))
    lighter = [ACTIVE, QUIET, REM]
    if not learnt[NREM]:
        delta[NREM] = np.max(delta[lighter] + contrast, where=learnt[lighter], initial=delta[NREM])
    delta[lighter] = np.minimum(delta[lighter], delta[NREM] - contrast)
    tilt = delta[ACTIVE] - spindle[ACTIVE] + _LEAST_ARTEFACT
    delta[SHAKEN] = max(delta[SHAKEN], spindle[SHAKEN] + tilt)
    theta[[ACTIVE, REM]] = theta[[ACTIVE, REM]].clip(
        theta[NREM] + _LEAST_THETA_RISE * np.array([0.5, 1])
    )
    jumps = means[:, features.column("jumps")]
    jumps[QUIET] = jumps[NREM]
    for feature in (spindle, means[:, features.column("slope")]):
        feature[QUIET] = min(feature[QUIET], feature[NREM])
    for name in features.steps:
        tone = means[:, features.column(name)]
        quiet = _LEAST_QUIET_TONE if features.priors[name] is NECK else 0.0
        awake = [ACTIVE, SHAKEN, QUIET]
        least = np.array([_LEAST_ACTIVE_TONE, _LEAST_ACTIVE_TONE, quiet])
        tone[awake] = tone[awake].clip(tone[NREM] + least)
        tone[REM] = min(tone[REM], tone[NREM] + _MOST_REM_TONE)
    return means
