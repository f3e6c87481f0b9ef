"""Why a candidate is no replayed assembly. The names are those of `results.REASONS`."""

from collections.abc import Sequence

import numpy as np

from cofire.measures.replayed_assemblies.correlograms import Stream
from cofire.measures.replayed_assemblies.significance import Comparison, state_ratios
from cofire.measures.replayed_assemblies.sleep import WINDOW
from cofire.runtime.arrays import BoolArray, FloatArray

_CLEAR = 2.0  # standard errors
_SHARED_SPIKE_LAG = 0.001
# A unit drifts in if its rate rises by this factor more than the median unit's.
_DRIFT = 3.0
_STEADY_GAIN = 1.5  # standard errors, asked of the other members if one does
# An electrode group of more units than this is a probe or a region, not a tetrode.
_MOST_ON_TETRODE = 20
# A gain this far into the flanks may be a state's, unless triplets show joint events.
_SUSPECT_FLANK, _FLANK_SHARE = 1.5, 0.35
# From this share there is no peak to speak of, whatever the triplets show.
_PLATEAU = 0.7
_LEAST_REMAINDER = 0.2
# A state explains a change only if it grew by this factor itself.
_CHANGED = 1.2
_EXPLAINED_BY = {"ripples": "more_ripples", "rates": "higher_rates", "synchrony": "deeper_sleep"}


def shares_spikes(stream: Stream, timescale: float) -> bool:
    """Whether over half of the typical member's excess coincidences lie within 1 ms."""
    n_lags, chance = round(1.5 * timescale / _SHARED_SPIKE_LAG), stream.chance()[0]
    counts = stream.correlograms(_SHARED_SPIKE_LAG, n_lags)[0].astype(np.float64)
    excess = counts + counts.transpose(1, 0, 2) - 2 * _SHARED_SPIKE_LAG * chance[..., None]
    pairs = np.triu_indices(len(chance), 1)
    weights = 1 / np.sqrt(chance[pairs] + np.median(chance[pairs]) + 1)
    by_lag = weights @ excess[pairs]
    noise = np.sqrt(2 * _SHARED_SPIKE_LAG * (weights**2 @ chance[pairs]) + (weights**2).mean())
    # Against the next milliseconds too, or noise in the wide window could pass for a sharp peak.
    sharp = by_lag[0] - 2 * max(by_lag[1:5].mean(), 0) > 3 * noise
    return bool(sharp and by_lag[0] > by_lag.sum() / 2)


def on_one_tetrode(members: Sequence[int], tetrodes: Sequence[str]) -> bool:
    spanned = {tetrodes[member] for member in members}
    if len(spanned) > 1 or spanned == {""} or len(set(tetrodes)) < 3:
        return False
    return sum(label in spanned for label in tetrodes) <= min(_MOST_ON_TETRODE, len(tetrodes) / 2)


def drifting(comparison: Comparison, rates: dict[str, FloatArray]) -> BoolArray:
    """Which members fire far more in the later sleep, also outside the assembly's new events."""
    members = comparison.template.members
    in_events = 2 * max(comparison.pair_gains[:, WINDOW] @ comparison.weights, 0)
    usual = np.median((rates["post"] + 0.01) / (rates["pre"] + 0.01))
    return rates["post"][members] - in_events > _DRIFT * usual * (rates["pre"][members] + 0.01)


def why_no_gain(comparison: Comparison, drifts: BoolArray) -> str:
    """For a candidate whose corrected p-value is too large."""
    plain, later = comparison.change().t, comparison.later.t
    if comparison.gain.t > _CLEAR and later > _CLEAR:
        return "not_significant"
    if plain > _CLEAR and later > _CLEAR:
        ratios = state_ratios(comparison.pre.whole, comparison.post.whole)
        grown = {
            name: float((ratio[0] * comparison.weights).sum()) for name, ratio in ratios.items()
        }
        if drifts.any() and grown["rates"] > grown["ripples"]:
            return "drift"
        for state, reason in _EXPLAINED_BY.items():
            if grown[state] > _CHANGED and comparison.change(state).t <= _CLEAR:
                return reason
        return "not_significant"
    if comparison.earlier.t > _CLEAR:
        return "weaker_after" if plain < -_CLEAR else "as_strong_before"
    return "not_in_sleep" if later <= _CLEAR else "not_significant"


def doubt_about_gain(comparison: Comparison, drifts: BoolArray, triplets: float) -> str | None:
    """For a candidate whose p-value passes. `triplets` is their gain in standard errors."""
    gain = comparison.gain.value
    # Missed spikes break up bursts, so rates alone do not say how much of a unit was missing.
    if drifts.any() and comparison.gain_without(drifts).t < _STEADY_GAIN:
        return "drift"
    if _like_a_state(comparison, triplets):
        return "shared_state"
    if len(comparison.weights) > 1:
        remainders = map(comparison.gain_without, np.eye(len(drifts), dtype=bool))
        if min(remainder.value for remainder in remainders) < _LEAST_REMAINDER * gain:
            return "one_cell"
    return None


def _like_a_state(comparison: Comparison, triplets: float) -> bool:
    gain, flanks = comparison.gain.value, sorted(comparison.flanks, key=lambda flank: flank.value)
    trough, crest = flanks[0], flanks[-1]
    if crest.value > _PLATEAU * gain and crest.t > _CLEAR:
        return True
    suspicion = max(
        crest.t if crest.value > _FLANK_SHARE * gain else 0,
        -trough.t - 1 if -trough.value > _FLANK_SHARE * gain else 0,  # only a rhythm has troughs
    )
    # The clearer the flank, the more is asked of the triplets; a clear deficit always fails.
    return triplets < (min(suspicion - 0.5, _CLEAR) if suspicion > _SUSPECT_FLANK else -_CLEAR)
