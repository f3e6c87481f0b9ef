"""A recording's cortical down states, as an annotation."""

import numpy as np

from cofire.nwb.read.regions import CORTEX
from cofire.results.base import VERSION
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.down_states import find_down_states
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Recording, ReleasedMark
from cofire.spikes.surrogates import surrogates

_LEAST_OVER_CHANCE = 2.0
_LEAST_SHARE = 0.005


def cortical_down_states(
    recording: Recording, nrem: Intervals, seed: int
) -> tuple[Intervals, str, str]:
    """The down states within NREM, their origin, and a line about them.

    Units of no stated region stand in where none is known to be cortical.
    """
    spikes, info = recording.spikes, recording.unit_info
    regions = [""] * len(spikes) if info is None or "region" not in info else list(info["region"])
    chosen, units = np.array([bool(CORTEX.search(str(r))) for r in regions]), "cortical units"
    if not chosen.any():
        chosen, units = np.array(regions) == "", "units of no stated region"
    if not chosen.any():
        places = ", ".join(list(dict.fromkeys(map(str, regions)))[:6])
        raise InsufficientDataError(f"no unit is in the cortex (they are in {places}).")
    spikes = spikes.select(spikes.unit_ids[chosen]).restrict(nrem & spikes.support)
    if not spikes.support:
        raise InsufficientDataError("no spikes were recorded in NREM.")
    states = find_down_states(spikes)
    chance = find_down_states(surrogates(spikes, "circular_shift", seed=seed)[0]).share
    shares = f"{states.share:.1%} of NREM, where shifted spike trains give {chance:.1%}"
    if states.share < max(_LEAST_OVER_CHANCE * chance, _LEAST_SHARE):
        raise InsufficientDataError(f"the silences of {len(spikes)} {units} fill only {shares}.")
    origin = (
        f"{ReleasedMark.OURS} {VERSION}: {len(spikes)} {units} fire at no more "
        f"than 15% of their mean rate in NREM, for {states.window:g} to 3 s"
    )
    line = (
        f"Found {len(states.intervals)} down states in {len(spikes)} {units}. They fill {shares}."
    )
    return states.intervals, origin, line
