"""All units' spikes as one stream in time order."""

import numpy as np
from numpy.typing import NDArray

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.parallel import kernel
from cofire.spikes.container import Spikes

Owners = NDArray[np.uint32]  # unsigned, so that compiled code does not check for negative indices

_SPIKES_PER_STRETCH = 2048  # few enough to be sorted in the processor's cache


def pooled_spikes(spikes: Spikes) -> tuple[FloatArray, Owners]:
    """The times in order, and the position of each one's unit. Ties go by that position."""
    ends = np.append(np.sort(spikes.times[::_SPIKES_PER_STRETCH]), np.inf)
    times, owners = np.empty(len(spikes.times)), np.empty(len(spikes.times), np.uint32)
    scratch = np.empty_like(times), np.empty_like(owners), np.empty(len(times) + 2, np.int64)
    _pool(spikes.times, spikes.offsets, ends, times, owners, *scratch)
    return times, owners


@kernel
def _pool(
    source: FloatArray,
    offsets: IntArray,
    ends: FloatArray,
    times: FloatArray,
    owners: Owners,
    held_times: FloatArray,
    held_units: Owners,
    places: IntArray,
) -> None:
    """A stretch at a time: deal its spikes into as many even slots, then sort by insertion."""
    cursors, done = offsets[:-1].copy(), 0
    for end in ends:
        count, low, high = 0, np.inf, -np.inf
        for unit in range(len(cursors)):
            spike = cursors[unit]
            while spike < offsets[unit + 1] and source[spike] < end:
                held_times[count], held_units[count] = source[spike], unit
                low, high = min(low, source[spike]), max(high, source[spike])
                count += 1
                spike += 1
            cursors[unit] = spike
        scale = (count - 1) / max(high - low, 1e-9)
        for slot in range(count + 1):
            places[slot] = 0
        for spike in range(count):
            places[np.uint64(int((held_times[spike] - low) * scale) + 1)] += 1
        places[0] = done
        for slot in range(count):
            places[slot + 1] += places[slot]
        for spike in range(count):
            bucket = np.uint64(int((held_times[spike] - low) * scale))
            place = np.uint64(places[bucket])
            times[place], owners[place] = held_times[spike], held_units[spike]
            places[bucket] += 1
        for spike in range(done + 1, done + count):
            time, owner, gap = times[spike], owners[spike], spike
            while gap > done and times[gap - 1] > time:
                times[gap], owners[gap] = times[gap - 1], owners[gap - 1]
                gap -= 1
            times[gap], owners[gap] = time, owner
        done += count
