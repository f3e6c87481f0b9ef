"""Signs that a unit was lost, gained or sorted twice, any of which can mimic an assembly."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals

if TYPE_CHECKING:
    import pandas as pd

LARGE_RATIO = 3.0
LARGE_SHARE = 0.1
SHARED_LAG = 0.001
# Added to both counts of a ratio, so that a handful of spikes makes no large one.
_PRIOR_SPIKES = 10.0
_CLEAR = 4.0  # standard errors
_ROUNDING = 1e-7  # keeps a lag of exactly 1 ms on one side, whatever its rounding


def unit_quality(spikes: Spikes, periods: Mapping[str, Intervals]) -> "pd.DataFrame":
    """A row for each unit, by its id. Ratios are divided by the median unit's.

    ``rate_<period>`` is in Hz. ``drift`` is the rate in a period's last third over that in its
    first, for the period ``drift_in`` where that is furthest from 1. ``rate_change`` is post over
    pre. ``shared_spikes`` is the share of the unit's spikes within 1 ms of those of the unit
    ``shared_with``, less the share from 1 to 2 ms. ``concerns`` names those that are large.
    """
    import pandas as pd

    periods = {name: time for name, time in periods.items() if time}
    table = pd.DataFrame(index=pd.Index(spikes.unit_ids, name="unit_id"))
    if not periods or not len(spikes):
        return table.assign(concerns="")
    counts = {name: _counts(spikes, time) for name, time in periods.items()}
    for name, time in periods.items():
        table[f"rate_{name}"] = counts[name] / time.duration
    drifts = np.array([_drift(spikes, time) for time in periods.values()])
    worst = np.abs(np.log(drifts)).argmax(axis=0)
    table["drift"] = drifts[worst, np.arange(len(spikes))]
    table["drift_in"] = np.array(list(periods))[worst]
    if periods.keys() >= {"pre", "post"}:
        lengths = {name: periods[name].duration for name in ("pre", "post")}
        table["rate_change"] = _ratio(
            *(counts[name] * min(lengths.values()) / length for name, length in lengths.items())
        )
    share, partners = _shared_spikes(spikes)
    table["shared_spikes"] = share
    table["shared_with"] = pd.array(spikes.unit_ids[partners], dtype="Int64")
    table["shared_with"] = table["shared_with"].where(share > 0)
    large = {
        name: np.abs(np.log(table[name].to_numpy())) >= np.log(LARGE_RATIO)
        for name in ("drift", "rate_change")
        if name in table
    } | {"shared_spikes": share >= LARGE_SHARE}
    table["concerns"] = [
        " ".join(name for name in large if large[name][row]) for row in range(len(table))
    ]
    return table


def _counts(spikes: Spikes, time: Intervals) -> IntArray:
    edges = time.to_array().ravel()
    return np.array([np.diff(np.searchsorted(train, edges))[::2].sum() for train in spikes])


def _drift(spikes: Spikes, time: Intervals) -> FloatArray:
    third = time.duration / 3
    return _ratio(*(_counts(spikes, time.portion(k * third, (k + 1) * third)) for k in (0, 2)))


def _ratio(earlier: np.ndarray, later: np.ndarray) -> FloatArray:
    """A change of state moves all units, so it is taken out where there are enough to tell."""
    ratios = (later + _PRIOR_SPIKES) / (earlier + _PRIOR_SPIKES)
    return ratios / np.median(ratios) if len(ratios) > 2 else ratios


def _shared_spikes(spikes: Spikes) -> tuple[FloatArray, IntArray]:
    """Each unit's largest clear excess with another, as a share of its spikes, and that other."""
    n_units, order = len(spikes), np.argsort(spikes.times, kind="stable")
    times = np.append(spikes.times[order], np.inf)
    units = np.repeat(np.arange(n_units), spikes.counts)[order]
    counts = np.zeros(2 * n_units**2, dtype=np.int32)
    first, ahead = np.arange(len(units)), 1
    while len(first):
        lags = times[first + ahead] - times[first] + _ROUNDING
        first, lags = first[lags < 2 * SHARED_LAG], lags[lags < 2 * SHARED_LAG]
        cells = ((lags >= SHARED_LAG) * n_units + units[first]) * n_units + units[first + ahead]
        np.add.at(counts, cells, np.int32(1))
        ahead += 1
    near, beside = (one_way + one_way.T for one_way in counts.reshape(2, n_units, n_units))
    excess = np.where(near - beside > _CLEAR * np.sqrt(near + beside), near - beside, 0)
    np.fill_diagonal(excess, 0)
    return np.minimum(excess.max(axis=1) / np.maximum(spikes.counts, 1), 1), excess.argmax(axis=1)
