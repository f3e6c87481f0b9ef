"""A test of whether more pairs lead and lag than independent, bursty units would."""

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
from cofire.results.base import Result
from cofire.results.display import number, p_text
from cofire.results.fields import column, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.parallel import parallel_map
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.timebase import Time
from cofire.stats.p_values import upper_p_value
from cofire.stats.shifts import block_shifts


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CausalEntropyTest(Result, kind="causal_entropy_test"):
    """The number of lead-lag pairs against that of shifted spikes."""

    p_value: float = value("That shifted spikes have as many significant pairs.")
    mean_count: float = value("Pairs significant against the shifts, averaged over time.")
    shifted_counts: FloatArray = column("shifts", "The same for a shifted copy.", json=False)

    def summary(self) -> str:
        return (
            f"{p_text(self.p_value)} for {number(self.mean_count)} lead-lag pairs at a time, "
            f"against {number(self.shifted_counts.mean())} in shifted spikes"
        )


@measure
def causal_entropy_test(
    spiketrains: SpikesLike,
    *,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    units: Sequence[int] = (),
    bin_size: Time = 0.01,
    max_delay: Time = 0.5,
    delta_p: float = 0.05,
    threshold: float = 2.0,
    n_times: int = 40,
    block_duration: Time = 20.0,
    n_shifts: int = 39,
    max_units: int = 150,
    seed: int = 0,
) -> CausalEntropyTest:
    """Test the number of pairs with a significant causal entropy difference.

    Jitter destroys bursts, and pairs share units, so the count of `causal_entropy` has no known
    null distribution. Here each unit is rotated within blocks of time instead. The data and every
    shifted copy are treated alike: count the pairs whose CED lies over `threshold` SDs from the
    mean of all of them, and average over time. The p-value is the rank of the data's count.

    Parameters
    ----------
    spiketrains : spike trains
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds per unit.
    intervals : intervals, optional
        The time to use, as ``(start, stop)`` in seconds or a list of such pairs. By default all.
    t_start : float or Quantity, optional
        Leave out the time before this, in seconds.
    t_stop : float or Quantity, optional
        Leave out the time from this on, in seconds.
    units : sequence of int, optional
        The ids of the units to use. By default all.
    bin_size : float or Quantity, default 0.01
        The width of the histograms' bins, in seconds. The histograms start uniform.
    max_delay : float or Quantity, default 0.5
        The longest delay in the histograms, in seconds. Longer ones change nothing.
    delta_p : float, default 0.05
        The weight of a new delay. A histogram remembers about 1 / delta_p of them.
    threshold : float, default 2.0
        The number of SDs that makes a pair significant.
    n_times : int, default 40
        How many evenly spaced times the count is averaged over.
    block_duration : float or Quantity, default 20.0
        The length of the blocks, in seconds. Slower changes of rate are part of the null.
    n_shifts : int, default 39
        The number of shifted copies. The least p-value is 1 / (n_shifts + 1).
    max_units : int, default 150
        Refuse more units than this, since time and memory grow with their square.
    seed : int, default 0
        Seeds the shifts.

    Returns
    -------
    CausalEntropyTest
        The p-value, and the mean count of significant pairs in the data and in each copy.

    References
    ----------
    The test is cofire's own. The measure is from:

    Feldt, Wang, Hetrick, Berke and Zochowski (2010). Memory formation: from network structure to
    neural dynamics. Philosophical Transactions of the Royal Society A 368:2251-2267.

    Examples
    --------
    >>> import cofire
    >>> import numpy as np
    >>> leader = np.sort(np.random.default_rng(0).uniform(0, 200, 400))
    >>> cofire.causal_entropy_test([leader, leader + 0.015]).p_value
    0.025
    """
    spikes = as_spikes(spiketrains, intervals=intervals, t_start=t_start, t_stop=t_stop)
    spikes = paired_units(spikes, units, "Causal entropy")
    require_few_units(len(spikes), max_units)
    require_whole(n_shifts, "n_shifts", 19)
    require_between(threshold, "threshold")
    histograms = Histograms.checked(bin_size, max_delay, delta_p)
    times = sample_times(spikes.support, n_times)
    copy = block_shifts(spikes, block_duration, seed)
    ced = np.empty((n_times, n_shifts + 1, len(spikes) * (len(spikes) - 1) // 2), dtype=np.float32)

    def fill(index: int) -> None:
        ced[:, index] = differences(histograms.entropies(copy(index), times))

    parallel_map(fill, range(n_shifts + 1), "Causal entropy of shifted spikes")
    counts = np.zeros(n_shifts + 1)
    for stored in ced:
        now = stored.astype(np.float64)
        z = standardised(now - now.mean(axis=0), now.std(axis=0, ddof=1))
        counts += np.count_nonzero(np.abs(z) > threshold, axis=1)
    return CausalEntropyTest(
        unit_ids=spikes.unit_ids,
        intervals={"all": spikes.support},
        p_value=upper_p_value(counts),
        mean_count=float(counts[0] / n_times),
        shifted_counts=counts[1:] / n_times,
    )
