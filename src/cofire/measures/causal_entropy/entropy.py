"""Causal entropy: which unit of each pair leads, and when."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cofire.measures.causal_entropy.histograms import (
    Histograms,
    differences,
    paired_units,
    require_few_units,
    sample_times,
    standardised,
)
from cofire.measures.causal_entropy.significance import CausalEntropyTest
from cofire.results.base import Result
from cofire.results.display import number
from cofire.results.fields import column, part, per_pair, series, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.parallel import parallel_map
from cofire.runtime.progress import track
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.surrogates import SurrogateSource
from cofire.spikes.timebase import Time, clock, clock_span, edge_tolerance, seconds
from cofire.spikes.timecourse import TimeCourse

# Surrogates are held this many at a time. The first batch also gives the chance level.
_BATCH = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CausalEntropy(Result, kind="causal_entropy"):
    """Lead-lag relations between pairs of units over time."""

    p_value: float | None = value("That shifted spikes have as many such pairs.", optional=True)
    n_available_units: int | None = value(
        "How many units there were, before any subset.", optional=True
    )
    n_pairs: int = value("The number of pairs.")
    share: dict[str, float] = value("Significant pairs at the end of each window, as a share.")
    share_equal_history: dict[str, float] = value(
        "The same, with histograms that start afresh and see equally long parts of the windows."
    )
    times: FloatArray = column("course", "When the histograms were read.", "s")
    n_significant_pairs: IntArray = column("course", "Pairs whose CED is beyond the threshold.")
    n_chance_pairs: FloatArray = column("course", "The same count for jittered spikes.")
    leads: FloatArray = per_pair(
        "The share of the times at which a significantly leads b.", directed=True, json=False
    )
    ce: TimeCourse = series("CE of unit i after unit j, with the axes time, i and j.", "nat")
    z: TimeCourse = series("CED in SDs from the surrogates' mean, with the same axes.")
    test: CausalEntropyTest | None = part("The test behind p_value.", optional=True)
    members: "CausalEntropy | None" = part(
        "Beside a subset, the same for the assemblies' members. It is no confirmation of them.",
        optional=True,
    )

    def ce_at(self, time: Time) -> FloatArray:
        """``CE[i, j]`` at the last of `times` up to `time`. It is low if i regularly follows j.

        Parameters
        ----------
        time : float or Quantity
            The time, in seconds. The last of `times` up to it is used.

        Returns
        -------
        ndarray of float, shape (n_units, n_units)
            The entropies, in the order of `unit_ids`, with NaN on the diagonal.
        """
        return self.ce.values[self._row(time)].astype(np.float64)

    def ced_at(self, time: Time) -> FloatArray:
        """``CED[i, j] = CE[i, j] - CE[j, i]``, which is positive if i leads j.

        Parameters
        ----------
        time : float or Quantity
            The time, in seconds. The last of `times` up to it is used.

        Returns
        -------
        ndarray of float, shape (n_units, n_units)
            The differences, in the order of `unit_ids`, with NaN on the diagonal.
        """
        entropies = self.ce_at(time)
        return entropies - entropies.T

    def z_at(self, time: Time) -> FloatArray:
        """CED in SDs from the surrogates' mean, or NaN where those do not vary.

        Parameters
        ----------
        time : float or Quantity
            The time, in seconds. The last of `times` up to it is used.

        Returns
        -------
        ndarray of float, shape (n_units, n_units)
            The z-scores, in the order of `unit_ids`. Entry ``[i, j]`` is positive if i leads j.
        """
        return self.z.values[self._row(time)].astype(np.float64)

    def _row(self, time: Time) -> int:
        moment = seconds(time)
        row = int(np.searchsorted(self.times, moment + edge_tolerance(moment))) - 1
        if row < 0:
            raise InputError(
                f"time is {clock(moment)} s. Give a time from {clock(self.times[0])} s."
            )
        return row

    def summary(self) -> str:
        text = (
            f"{number(self.n_significant_pairs.mean())} of {self.n_pairs} pairs lead or lag at a "
            f"time (jittered spikes: {number(self.n_chance_pairs.mean())})"
        )
        if self.p_value is not None:
            text += f"; p = {number(self.p_value)} against shifted spikes"
        shares = ", ".join(f"{name} {share:.1%}" for name, share in self.share.items())
        return f"{text}; {shares}" if shares else text


@measure
def causal_entropy(
    spiketrains: SpikesLike,
    *,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    early: IntervalsLike | None = None,
    late: IntervalsLike | None = None,
    units: Sequence[int] = (),
    bin_size: Time = 0.01,
    max_delay: Time = 0.5,
    delta_p: float = 0.05,
    jitter_window: Time = 2.0,
    n_surrogates: int = 50,
    threshold: float = 2.0,
    n_times: int = 100,
    max_units: int = 150,
    seed: int = 0,
) -> CausalEntropy:
    """Follow the causal entropy difference (CED) of every pair, as in Feldt et al. (2010).

    A spike of unit i that is its first since a spike of j adds `delta_p` to a histogram, at the
    delay from j's latest spike, and the histogram is renormalised. Its entropy, CE_ij, falls if i
    follows j at a steady delay. CED_ij = CE_ij - CE_ji is significant when it lies over `threshold`
    SDs from its mean in jittered spikes. About 5% of unrelated pairs pass; `causal_entropy_test`
    says whether the count exceeds chance.

    Parameters
    ----------
    spiketrains : spike trains
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds per unit.
    intervals : intervals, optional
        The time to use, as ``(start, stop)`` in seconds or a list of such pairs. Histograms carry
        over a gap, but no delay is measured across one.
    t_start : float or Quantity, optional
        Leave out the time before this, in seconds.
    t_stop : float or Quantity, optional
        Leave out the time from this on, in seconds.
    early : intervals, optional
        A window within that time, at whose end the share of significant pairs is reported.
    late : intervals, optional
        A second such window.
    units : sequence of int, optional
        The ids of the units to use. By default all.
    bin_size : float or Quantity, default 0.01
        The width of the histograms' bins, in seconds. The histograms start uniform.
    max_delay : float or Quantity, default 0.5
        The longest delay in the histograms, in seconds. Longer ones change nothing.
    delta_p : float, default 0.05
        The weight of a new delay. A histogram remembers about 1 / delta_p of them.
    jitter_window : float or Quantity, default 2.0
        The full width of the uniform jitter, in seconds.
    n_surrogates : int, default 50
        The number of jittered copies.
    threshold : float, default 2.0
        The number of SDs that makes a pair significant.
    n_times : int, default 100
        How many evenly spaced times to report, besides the ends of the windows.
    max_units : int, default 150
        Refuse more units than this, since time and memory grow with their square.
    seed : int, default 0
        Seeds the jitter.

    Returns
    -------
    CausalEntropy
        The entropies and z-scores of all pairs over time, the number of significant pairs, and how
        often each unit leads each other.

    References
    ----------
    Feldt, Wang, Hetrick, Berke and Zochowski (2010). Memory formation: from network structure to
    neural dynamics. Philosophical Transactions of the Royal Society A 368:2251-2267.

    Examples
    --------
    >>> import cofire
    >>> import numpy as np
    >>> leader = np.sort(np.random.default_rng(0).uniform(0, 200, 400))
    >>> leads = cofire.causal_entropy([leader, leader + 0.015]).leads
    >>> bool(leads[0, 1] > 0.9), float(leads[1, 0])
    (True, 0.0)
    """
    spikes = as_spikes(spiketrains, intervals=intervals, t_start=t_start, t_stop=t_stop)
    spikes = paired_units(spikes, units, "Causal entropy")
    require_few_units(len(spikes), max_units)
    require_whole(n_surrogates, "n_surrogates", 3)
    require_between(threshold, "threshold")
    histograms = Histograms.checked(bin_size, max_delay, delta_p)
    windows = _windows(spikes, early, late)
    ends = np.array([window.support.stop for window in windows.values()])
    regular = sample_times(spikes.support, n_times)
    times = np.union1d(regular[(np.abs(regular[:, None] - ends) > 1e-6).all(axis=1)], ends)

    def against_jitter(
        trains: Spikes, when: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        source = SurrogateSource(trains, "uniform_jitter", jitter_window, seed)
        return _against_surrogates(source, histograms, when, n_surrogates, threshold)

    entropies, z, chance = against_jitter(spikes, times)
    counts = np.count_nonzero(np.abs(z) > threshold, axis=1)
    shortest = min((window.support.duration for window in windows.values()), default=0.0)
    afresh = {}
    for name, window in windows.items():
        length = window.support.duration
        last = window.restrict(window.support.portion(length - shortest, length))
        last_z = against_jitter(last, np.array([last.support.stop]))[1]
        afresh[name] = float(np.mean(np.abs(last_z) > threshold))
    entropies[:, np.arange(len(spikes)), np.arange(len(spikes))] = np.nan
    return CausalEntropy(
        unit_ids=spikes.unit_ids,
        intervals={"all": spikes.support} | {name: part.support for name, part in windows.items()},
        n_pairs=z.shape[1],
        share={
            name: float(counts[np.searchsorted(times, end)] / z.shape[1])
            for name, end in zip(windows, ends, strict=True)
        },
        share_equal_history=afresh,
        times=times,
        n_significant_pairs=counts,
        n_chance_pairs=chance,
        leads=_matrix((z > threshold).mean(axis=0), (z < -threshold).mean(axis=0), len(spikes)),
        ce=TimeCourse(times, entropies.astype(np.float32)),
        z=TimeCourse(times, np.array([_matrix(row, -row, len(spikes)) for row in z], np.float32)),
    )


def _windows(
    spikes: Spikes, early: IntervalsLike | None, late: IntervalsLike | None
) -> dict[str, Spikes]:
    named = {"early": early, "late": late}
    windows = {name: spikes.restrict(given) for name, given in named.items() if given is not None}
    for name, window in windows.items():
        if not window.support:
            raise InsufficientDataError(
                f"The {name} window holds no analysed time. Give one within "
                f"{clock_span(spikes.support.start, spikes.support.stop)}."
            )
    return windows


def _against_surrogates(
    source: SurrogateSource,
    histograms: Histograms,
    times: FloatArray,
    n_surrogates: int,
    threshold: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The data's entropies and z, and the count of pairs that pass in a surrogate."""

    def ced(index: int) -> FloatArray:
        return differences(histograms.entropies(source.draw(index), times))

    entropies = histograms.entropies(source.spikes, times)
    observed = differences(entropies)
    total, squares = np.zeros_like(observed), np.zeros_like(observed)
    held: list[FloatArray] = []
    firsts = range(0, n_surrogates, _BATCH)
    for first in track(firsts, "Causal entropy of jittered spikes", len(firsts)):
        batch = parallel_map(ced, range(first, min(first + _BATCH, n_surrogates)))
        held = held or batch
        for values in batch:
            total += values
            squares += values**2
    # Each held surrogate is judged as the data are: against surrogates other than itself.
    chance = [
        np.sum(
            np.abs(_z(draw, total - draw, squares - draw**2, n_surrogates - 1)) > threshold, axis=1
        )
        for draw in held
    ]
    return entropies, _z(observed, total, squares, n_surrogates), np.mean(chance, axis=0)


def _z(values: FloatArray, total: FloatArray, squares: FloatArray, count: int) -> FloatArray:
    variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
    return standardised(values - total / count, np.sqrt(variance))


def _matrix(upper: FloatArray, lower: FloatArray, size: int) -> FloatArray:
    matrix = np.zeros((size, size))
    first, second = np.triu_indices(size, 1)
    matrix[first, second], matrix[second, first] = upper, lower
    return matrix
