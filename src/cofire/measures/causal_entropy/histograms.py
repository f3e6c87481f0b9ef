"""The adaptive delay histograms of every ordered pair of units, and their entropies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.parallel import fast_kernel, kernel
from cofire.spikes.container import Spikes, require_times
from cofire.spikes.intervals import Intervals
from cofire.spikes.pooling import Owners, pooled_spikes
from cofire.spikes.timebase import Time, edge_tolerance, positive_seconds

# A spread of CED below this is rounding, in float32 too.
LEAST_SD = 1e-6
_MOST_BINS = 10_000
_CELLS_AT_ONCE = 2**22  # bounds the memory of fine histograms
_LANES = 8  # rows are padded to whole vectors
_MOST_GROWTH = 100.0  # of a histogram's total between readings, in nats
_LEAST_SHARE = 1e-200  # keeps the logarithm finite
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))  # its bits; mantissas lie from there to its double
_SERIES = tuple(2 / power for power in range(15, 0, -2))


@dataclass(frozen=True)
class Histograms:
    """The shape of the histograms, and how fast they forget."""

    bin_size: float
    n_bins: int
    delta_p: float

    @classmethod
    def checked(cls, bin_size: Time, max_delay: Time, delta_p: float) -> "Histograms":
        width = positive_seconds(bin_size, "bin_size")
        n_bins = positive_seconds(max_delay, "max_delay") / width
        require_between(delta_p, "delta_p", 0, 100)
        if not 2 <= round(n_bins) <= _MOST_BINS or abs(n_bins - round(n_bins)) > 1e-6:
            raise InputError(
                f"max_delay is {n_bins:g} bins of {width:g} s. Give a whole number of bins, "
                f"from 2 to {_MOST_BINS}.",
                option="max_delay",
            )
        return cls(width, round(n_bins), float(delta_p))

    def entropies(self, spikes: Spikes, times: FloatArray) -> FloatArray:
        """``CE[time, i, j]`` from the spikes before each time. All must lie in the support."""
        support = spikes.support
        tolerance = edge_tolerance(max(abs(support.start), abs(support.stop)))
        pooled, owners = pooled_spikes(spikes)
        starts, ends = support.starts - tolerance, np.searchsorted(pooled, times - tolerance)
        stream = pooled, owners, starts, ends, tolerance
        shape = self.bin_size, self.n_bins, self.delta_p
        n_units = len(spikes)
        result = np.empty((len(times), n_units, n_units))
        step = max(_CELLS_AT_ONCE // (n_units * self.n_bins), 1)
        for first in range(0, n_units, step):
            state = self._uniform(min(step, n_units - first), n_units)
            _fill_entropies(result, first, *stream, *shape, *state)
        return result

    def _uniform(self, n_followers: int, n_units: int) -> tuple[Any, ...]:
        """The kernel's arrays before any spike. Made inside it, they are slow to compile."""
        n_lanes = -(-n_units // _LANES) * _LANES
        return (
            np.full((n_followers, n_units * self.n_bins + n_lanes), 1 / self.n_bins),
            np.ones((n_followers, n_lanes)),
            np.full((n_followers, n_units), np.log(self.n_bins)),
            np.full(n_lanes, -np.inf),
            np.full(n_followers, -np.inf),
            np.zeros(n_followers),
        )


def differences(entropies: FloatArray) -> FloatArray:
    """CED by time and pair, for the pairs i < j."""
    upper = np.flatnonzero(~np.tri(entropies.shape[1], dtype=bool))
    return np.array([(matrix - matrix.T).take(upper) for matrix in entropies])


def standardised(deviation: FloatArray, sd: FloatArray) -> FloatArray:
    """Deviations in SDs, or NaN where the surrogates do not vary."""
    return deviation / np.where(sd > LEAST_SD, sd, np.nan)


def sample_times(support: Intervals, n_times: int) -> FloatArray:
    """Times that cut the covered time into equal parts, ending with its end."""
    require_whole(n_times, "n_times")
    ends = np.cumsum(support.durations)
    covered = ends[-1] * np.arange(1, n_times + 1) / n_times
    index = np.minimum(np.searchsorted(ends, covered - 1e-9), len(support) - 1)
    return support.stops[index] - np.maximum(ends[index] - covered, 0)


def paired_units(spikes: Spikes, units: Sequence[int], purpose: str) -> Spikes:
    """The chosen units in their observed time, if they make a pair."""
    require_times(spikes, purpose)
    spikes = (spikes.select(units) if len(units) else spikes).restrict(spikes.support)
    if len(spikes) < 2:
        raise InsufficientDataError(
            f"{purpose.lower()} needs at least 2 units, and has {len(spikes)}."
        )
    if not spikes.support:
        raise InsufficientDataError(
            f"{purpose} has no observed time. Give intervals in seconds that overlap the spikes."
        )
    return spikes


def require_few_units(n_units: int, max_units: int) -> None:
    require_whole(max_units, "max_units", 2)
    if n_units > max_units:
        raise InsufficientDataError(
            f"{n_units} units are more than max_units, {max_units}, and time and memory grow with "
            "the number of pairs. Raise max_units, or choose some with the option units."
        )


@kernel
def _fill_entropies(
    result: FloatArray,
    first_unit: int,
    pooled: FloatArray,
    owners: Owners,
    starts: FloatArray,
    ends: IntArray,
    tolerance: float,
    bin_size: float,
    n_bins: int,
    delta_p: float,
    masses: FloatArray,
    totals: FloatArray,
    entropies: FloatArray,
    latest: FloatArray,
    previous: FloatArray,
    unread: FloatArray,
) -> None:
    """Each spike of a follower meets every unit's latest, in loops without a branch.

    A histogram's `masses` grow between readings, and only then are divided by their total.
    """
    (n_followers, n_units), n_lanes = entropies.shape, len(latest)
    per_bin, last_bin, most = 1 / bin_size, n_bins - 1.0, _MOST_GROWTH / np.log1p(delta_p)
    cells, added = np.empty(n_lanes, np.int32), np.empty(n_lanes)
    firsts, spares = np.empty(n_lanes), np.empty(n_lanes)  # spare cells take what adds nothing
    for other in range(n_lanes):
        firsts[other], spares[other] = other * n_bins, n_units * n_bins + other
    known = interval = 0
    for sample in range(len(ends)):
        for spike in range(ends[sample - 1] if sample else 0, ends[sample]):
            time, row = pooled[spike], np.uint64(owners[spike] - first_unit)
            if row >= n_followers:
                continue
            while pooled[known] < time:
                latest[owners[known]] = pooled[known]
                known += 1
            while interval + 1 < len(starts) and starts[interval + 1] <= time:
                interval += 1
            limit = max(previous[row], starts[interval], time + tolerance - n_bins * bin_size)
            for other in range(n_lanes):
                counts, index = latest[other] >= limit, (time - latest[other] + tolerance) * per_bin
                cell, spare = firsts[other] + np.floor(min(index, last_bin)), spares[other]
                cells[other] = np.int32(cell if counts else spare)
                added[other] = gain = totals[row, other] * (delta_p if counts else 0.0)
                totals[row, other] += gain
            for other in range(n_units):
                masses[row, np.uint32(cells[other])] += added[other]
            previous[row] = time
            unread[row] += 1
            if unread[row] > most:  # before a total overflows
                _read(masses[row], totals[row], entropies[row], n_bins)
                unread[row] = 0
        for follower in range(n_followers):
            _read(masses[follower], totals[follower], entropies[follower], n_bins)
            unread[follower] = 0
            for leader in range(n_units):
                result[sample, first_unit + follower, leader] = entropies[follower, leader]


@fast_kernel
def _read(masses: FloatArray, totals: FloatArray, entropies: FloatArray, n_bins: int) -> None:
    """Normalise the histograms that have grown, and take their entropies."""
    for other in range(len(entropies)):
        if totals[other] == 1:
            continue
        first, scale, entropy = np.uint64(other * n_bins), 1 / totals[other], 0.0
        for cell in range(first, first + np.uint64(n_bins)):
            share = masses[cell] * scale
            masses[cell] = share = share if share > _LEAST_SHARE else _LEAST_SHARE
            entropy -= share * _log(share)
        totals[other], entropies[other] = 1.0, entropy


@fast_kernel
def _log(value: float) -> float:
    """The logarithm to 1e-13, in a form that vectorises: 2 artanh((m - 1) / (m + 1)) + e log 2."""
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square, series = ratio * ratio, 0.0
    for coefficient in _SERIES:
        series = series * square + coefficient
    return float(ratio * series + np.int32(exponent) * np.log(2.0))
