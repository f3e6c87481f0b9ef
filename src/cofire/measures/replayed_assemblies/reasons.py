"""Why a candidate is no replayed assembly."""

from collections.abc import Sequence

import numpy as np

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.correlograms import Stream
from cofire.measures.replayed_assemblies.results import Reason
from cofire.measures.replayed_assemblies.significance import Comparison, State, state_ratios
from cofire.measures.replayed_assemblies.sleep import WINDOW
from cofire.runtime.arrays import BoolArray, FloatArray

_EXPLAINED_BY = {
    State.RIPPLES: Reason.MORE_RIPPLES,
    State.RATES: Reason.HIGHER_RATES,
    State.SYNCHRONY: Reason.DEEPER_SLEEP,
}


def shares_spikes(stream: Stream, timescale: float) -> bool:
    """Whether over half of the typical member's excess coincidences lie within 1 ms."""
    step, chance = thresholds.SHARED_SPIKE_LAG, stream.chance()[0]
    n_lags = round(thresholds.WINDOW_SCALES * timescale / step)
    counts = stream.correlograms(step, n_lags)[0].astype(np.float64)
    excess = counts + counts.transpose(1, 0, 2) - 2 * step * chance[..., None]
    pairs = np.triu_indices(len(chance), 1)
    weights = 1 / np.sqrt(chance[pairs] + np.median(chance[pairs]) + 1)
    by_lag = weights @ excess[pairs]
    noise = np.sqrt(2 * step * (weights**2 @ chance[pairs]) + (weights**2).mean())
    peak = by_lag[0] - thresholds.SHARED_SPIKE_RISE * max(by_lag[1:5].mean(), 0)
    sharp = peak > thresholds.SHARED_SPIKE_Z * noise
    return bool(sharp and by_lag[0] > thresholds.SHARED_SPIKE_SHARE * by_lag.sum())


def on_one_tetrode(members: Sequence[int], tetrodes: Sequence[str]) -> bool:
    spanned = {tetrodes[member] for member in members}
    if len(spanned) > 1 or spanned == {""} or len(set(tetrodes)) < thresholds.LEAST_TETRODES:
        return False
    most = min(thresholds.MOST_ON_TETRODE, thresholds.MOST_TETRODE_SHARE * len(tetrodes))
    return sum(label in spanned for label in tetrodes) <= most


def drifting(comparison: Comparison, rates: dict[str, FloatArray]) -> BoolArray:
    """Which members fire far more in the later sleep, also outside the assembly's new events."""
    members = comparison.template.members
    in_events = 2 * max(comparison.pair_gains[:, WINDOW] @ comparison.weights, 0)
    before = rates["pre"] + thresholds.SMALL_RATE
    usual = np.median((rates["post"] + thresholds.SMALL_RATE) / before)
    return rates["post"][members] - in_events > thresholds.DRIFT * usual * before[members]


def why_no_gain(comparison: Comparison, drifts: BoolArray) -> Reason:
    """For a candidate whose corrected p-value is too large."""
    plain, later = comparison.change().t, comparison.later.t
    if comparison.gain.t > thresholds.CLEAR and later > thresholds.CLEAR:
        return Reason.NOT_SIGNIFICANT
    if plain > thresholds.CLEAR and later > thresholds.CLEAR:
        ratios = state_ratios(comparison.pre.whole, comparison.post.whole)
        grown = {state: (ratio[0] * comparison.weights).sum() for state, ratio in ratios.items()}
        if drifts.any() and grown[State.RATES] > grown[State.RIPPLES]:
            return Reason.DRIFT
        for state, reason in _EXPLAINED_BY.items():
            if grown[state] > thresholds.CHANGED and comparison.change(state).t <= thresholds.CLEAR:
                return reason
        return Reason.NOT_SIGNIFICANT
    if comparison.earlier.t > thresholds.CLEAR:
        return Reason.WEAKER_AFTER if plain < -thresholds.CLEAR else Reason.AS_STRONG_BEFORE
    return Reason.NOT_IN_SLEEP if later <= thresholds.CLEAR else Reason.NOT_SIGNIFICANT


def doubt_about_gain(comparison: Comparison, drifts: BoolArray, triplets: float) -> Reason | None:
    """For a candidate whose p-value passes. `triplets` is their gain in standard errors."""
    gain = comparison.gain.value
    # Missed spikes break up bursts, so rates alone do not say how much of a unit was missing.
    if drifts.any() and comparison.gain_without(drifts).t < thresholds.STEADY_GAIN:
        return Reason.DRIFT
    if _like_a_state(comparison, triplets):
        return Reason.SHARED_STATE
    if len(comparison.weights) > 1:
        remainders = map(comparison.gain_without, np.eye(len(drifts), dtype=bool))
        if min(remainder.value for remainder in remainders) < thresholds.LEAST_REMAINDER * gain:
            return Reason.ONE_CELL
    return None


def _like_a_state(comparison: Comparison, triplets: float) -> bool:
    gain, flanks = comparison.gain.value, sorted(comparison.flanks, key=lambda flank: flank.value)
    trough, crest = flanks[0], flanks[-1]
    if crest.value > thresholds.PLATEAU * gain and crest.t > thresholds.CLEAR:
        return True
    suspect = thresholds.FLANK_SHARE * gain
    suspicion = max(
        crest.t if crest.value > suspect else 0,
        -trough.t - thresholds.TROUGH_DISCOUNT if -trough.value > suspect else 0,
    )
    # The clearer the flank, the more is asked of the triplets; a clear deficit always fails.
    asked = min(suspicion - thresholds.TRIPLET_DISCOUNT, thresholds.CLEAR)
    return triplets < (asked if suspicion > thresholds.SUSPECT_FLANK else -thresholds.CLEAR)
