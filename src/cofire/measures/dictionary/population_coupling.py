"""How closely each unit's rate follows the summed rate of the others."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from cofire.measures.dictionary.smoothed_rates import SmoothedRates
from cofire.measures.epoch_arguments import split_epochs, supports
from cofire.results.base import Result
from cofire.results.display import number
from cofire.results.fields import per_unit, series, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.parallel import parallel_map
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import Spikes, format_ids
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.observation import silence_warning
from cofire.spikes.timebase import Time, positive_seconds, seconds
from cofire.spikes.timecourse import TimeCourse

_LEAST_UNITS_TO_CORRELATE = 4
_LEAST_VARIATION = 1e-7  # a product of two coefficients of variation below this is rounding
_EXAMPLE_SECONDS = 5.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PopulationCoupling(Result, kind="population_coupling"):
    """Each unit's population coupling in each epoch; NaN where it or all the others are silent."""

    pre: FloatArray | None = per_unit("Population coupling in pre.")
    task: FloatArray | None = per_unit("Population coupling in the task.")
    post: FloatArray | None = per_unit("Population coupling in post.")
    all: FloatArray | None = per_unit("Population coupling in a recording without epochs.")
    correlations: Mapping[str, float] | None = value(
        "The Pearson correlation, over units, of the couplings in two epochs."
    )
    example_unit: int | None = value(
        "The unit of example_rates: the most coupled in the task, or else in the first epoch.",
        optional=True,
    )
    example_rates: Mapping[str, TimeCourse] | None = series(
        "Its rate and the others' summed rate, in the opening of each epoch's longest interval.",
        "Hz",
        optional=True,
    )

    def summary(self) -> str:
        medians = []
        for name in self.intervals:
            defined = (values := getattr(self, name))[np.isfinite(values)]
            medians.append(f"{number(np.median(defined) if len(defined) else None)} in {name}")
        pairs = [
            f"{name.replace('_', ' with ')} {number(r)}"
            for name, r in (self.correlations or {}).items()
        ]
        return f"median {', '.join(medians)}" + (f"; r of {', '.join(pairs)}" if pairs else "")


@measure
def population_coupling(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    sigma: Time = 0.1,
    padding: Time = 0.0,
) -> PopulationCoupling:
    """Correlate each unit's smoothed rate with the summed rate of all other units.

    Rates are spikes convolved with a Gaussian within each interval (Singh et
    al. 2019). Near an interval's edge they are divided by the part of the Gaussian that lies
    inside, since a dip that all units share would count as coupling.

    Parameters
    ----------
    spiketrains : spike trains
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds per unit. At
        least two units are needed.
    pre : intervals, optional
        The sleep before the task, as ``(start, stop)`` in seconds or a list of such pairs. Without
        any epoch, the whole recording is one, named ``all``.
    task : intervals, optional
        The task.
    post : intervals, optional
        The sleep after the task.
    intervals : intervals, optional
        The time to use, to which the epochs are cut. By default all.
    t_start : float or Quantity, optional
        Leave out the time before this, in seconds.
    t_stop : float or Quantity, optional
        Leave out the time from this on, in seconds.
    sigma : float or Quantity, default 0.1
        The SD of the Gaussian, in seconds.
    padding : float or Quantity, default 0.0
        Seconds of silence to add on both sides of each interval, in place of the correction at
        edges. Singh et al. add 0.3 s, which raises the coupling in short trials.

    Returns
    -------
    PopulationCoupling
        Each unit's coupling in each epoch, and how the couplings correlate between epochs.

    References
    ----------
    Singh, Peyrache and Humphries (2019). Medial prefrontal cortex population activity is plastic
    irrespective of learning. Journal of Neuroscience 39:3470-3483.

    Examples
    --------
    >>> import cofire, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> shared = rng.uniform(0, 200, 500)
    >>> result = cofire.population_coupling([shared, shared + 0.01, rng.uniform(0, 200, 500)])
    >>> assert result.all is not None  # it is None with epochs
    >>> (result.all > 0.5).tolist()
    [True, True, False]
    """
    sigma, padding = positive_seconds(sigma, "sigma"), seconds(padding, "padding")
    if padding < 0:
        raise InputError(f"padding is {padding:g} s. Give zero or more.", option="padding")
    spikes = as_spikes(spiketrains, intervals=intervals, t_start=t_start, t_stop=t_stop)
    require_population(spikes)
    if (spikes.resolution or 0) > sigma:
        raise InputError(
            f"The input is binned at {spikes.resolution:g} s, wider than sigma. "
            "Pass finer bins, or the spike trains."
        )
    epochs = split_epochs(spikes, pre, task, post)
    rates = {name: SmoothedRates(epoch, sigma, padding) for name, epoch in epochs.items()}
    by_epoch = {name: _couplings(epoch, rates[name]) for name, epoch in epochs.items()}
    example = int(
        np.nan_to_num(by_epoch.get("task", next(iter(by_epoch.values()))), nan=-2).argmax()
    )
    warnings = [silence_warning(epoch, name) for name, epoch in epochs.items()] + [
        f"Silent in {name}, so without a coupling there: unit "
        f"{format_ids(epoch.unit_ids[epoch.counts == 0])}."
        for name, epoch in epochs.items()
        if not epoch.counts.all()
    ]
    pairs = {
        f"{a}_{b}": _across_units(by_epoch[a], by_epoch[b]) for a, b in combinations(by_epoch, 2)
    }
    return PopulationCoupling(
        unit_ids=spikes.unit_ids,
        intervals=supports(epochs),
        warnings=tuple(filter(None, warnings)),
        pre=by_epoch.get("pre"),
        task=by_epoch.get("task"),
        post=by_epoch.get("post"),
        all=by_epoch.get("all"),
        correlations=pairs or None,
        example_unit=int(spikes.unit_ids[example]),
        example_rates={
            name: _example(epoch, rates[name], example) for name, epoch in epochs.items()
        },
    )


def require_population(spikes: Spikes) -> None:
    if len(spikes) < 2:
        raise InsufficientDataError(f"a population needs two units, and there is {len(spikes)}.")


def _couplings(epoch: Spikes, rates: SmoothedRates) -> FloatArray:
    """Rates are zero between the samples, so those add nothing to a mean."""
    weights, total = rates.weights, rates.total
    weighted_total = weights * total
    total_mean, total_square = weighted_total.sum(), weighted_total @ total

    def coupling(train: FloatArray) -> float:
        if len(train) in (0, len(epoch.times)):
            return np.nan
        unit = rates.of(train)
        mean = weights @ unit
        variance, with_total = (
            (weights * unit) @ unit - mean**2,
            weighted_total @ unit - mean * total_mean,
        )
        squares = variance * (total_square - total_mean**2 - 2 * with_total + variance)
        varies = squares > (_LEAST_VARIATION * mean * (total_mean - mean)) ** 2
        return float((with_total - variance) / np.sqrt(squares)) if varies else np.nan

    return np.array(parallel_map(coupling, epoch))


def _example(epoch: Spikes, rates: SmoothedRates, unit: int) -> TimeCourse:
    """The opening of the longest interval."""
    course = rates.opening(epoch[unit], int(epoch.support.durations.argmax()), _EXAMPLE_SECONDS)
    of_unit, total = course.values.T
    return replace(course, values=np.column_stack([of_unit, np.maximum(total - of_unit, 0)]))


def _across_units(first: FloatArray, second: FloatArray) -> float:
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < _LEAST_UNITS_TO_CORRELATE:
        return np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(np.corrcoef(first[both], second[both])[0, 1])
