"""Reactivation as a function of the time from hippocampal ripples."""

import numpy as np

from cofire.measures.epoch_arguments import require_result
from cofire.measures.reactivation.results import (
    IcaAssemblies,
    Reactivation,
    RippleAverage,
    RippleReactivation,
)
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.seeds import child_seed
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes
from cofire.spikes.recording import Ripples
from cofire.spikes.surrogates import SurrogateSource
from cofire.spikes.timebase import Time, Times, positive_seconds, to_seconds
from cofire.stats.p_values import monte_carlo_p_values


@measure
def ripple_reactivation(
    result: Reactivation | IcaAssemblies,
    ripples: Times | Ripples | None,
    *,
    max_lag: Time = 2.0,
    min_ripples: int = 10,
    n_surrogates: int = 199,
    seed: int = 0,
) -> RippleReactivation:
    """Average each pattern's activation around ripple peaks.

    Lags are whole bins from the bin of the peak, and never cross a gap. The value at lag 0 is
    tested against the ripple times shifted circularly within each interval.

    Parameters
    ----------
    result : Reactivation or IcaAssemblies
        From `reactivation`, for R(t), the components and any assemblies that it holds, or from
        `ica_assemblies`.
    ripples : array_like or Ripples
        The peak times in seconds, or ``recording.ripples``.
    max_lag : float or Quantity, default 2.0
        How far the average reaches on either side, in seconds.
    min_ripples : int, default 10
        An epoch with fewer ripples is left out.
    n_surrogates : int, default 199
        The number of shifts.
    seed : int, default 0
        Seeds the shifts.

    Returns
    -------
    RippleReactivation
        In ``epochs``, the ``mean`` activation of each pattern at each of the ``lags`` (s), and its
        ``p_value`` at lag 0.

    References
    ----------
    Peyrache et al. (2009), "Replay of rule-learning related neural patterns in the prefrontal
    cortex during sleep", Nature Neuroscience, doi:10.1038/nn.2337.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=10, duration=300).recording
    >>> result = cofire.reactivation(recording.spikes, **recording.epochs)
    >>> post = cofire.ripple_reactivation(result, recording.ripples).epochs["post"]
    >>> float(post.lags[post.mean[:, 0].argmax()]), float(post.p_value[0])
    (0.0, 0.005)
    """
    require_result(result, "reactivation", "ica_assemblies")
    require_whole(min_ripples, "min_ripples", 2)
    require_whole(n_surrogates, "n_surrogates")
    if ripples is None:
        raise InsufficientDataError("there are no ripples. Annotate them, or give their peaks.")
    peaks = ripples.peaks if isinstance(ripples, Ripples) else to_seconds(ripples, "ripples")
    if peaks.ndim != 1 or not np.isfinite(peaks).all():
        raise InputError("ripples is not a flat list of finite times. Give the peaks in seconds.")
    bin_size = result.parameters["bin_size"]
    reach = round(positive_seconds(max_lag, "max_lag") / bin_size)
    averages, warnings = {}, []
    for name, period in result.intervals.items():
        grid = BinGrid.over(period, bin_size)
        inside = np.sort(peaks[grid.locate(peaks) >= 0])
        if len(inside) >= min_ripples:
            patterns, values = _courses(result, name)
            shifts_seed = child_seed(seed, "ripple shifts", name)
            averages[name] = _average(values, grid, inside, reach, n_surrogates, shifts_seed)
        elif len(inside):
            warnings.append(f"Left out {name}, which has only {len(inside)} ripples.")
    if not averages:
        raise InsufficientDataError(f"no epoch's analysed time holds {min_ripples} ripples.")
    return RippleReactivation(
        unit_ids=result.unit_ids,
        intervals={name: result.intervals[name] for name in averages},
        parameters={"bin_size": bin_size},
        warnings=(*warnings, *(result.warnings if isinstance(result, IcaAssemblies) else ())),
        patterns=tuple(patterns),
        epochs=averages,
    )


def _courses(result: Reactivation | IcaAssemblies, epoch: str) -> tuple[list[str], FloatArray]:
    """The patterns' names, and their activation as bins by patterns."""
    if isinstance(result, IcaAssemblies):
        values = result.activation[epoch].values
        return [f"assembly_{k + 1}" for k in range(values.shape[1])], values
    components = result.component_replay[epoch].values
    names = ["replay", *(f"component_{k + 1}" for k in range(components.shape[1]))]
    values = np.column_stack([result.replay[epoch].values, components])
    if result.ica is None:
        return names, values
    more_names, more_values = _courses(result.ica, epoch)
    return names + more_names, np.hstack([values, more_values])


def _average(
    values: FloatArray, grid: BinGrid, peaks: FloatArray, reach: int, n_draws: int, seed: int
) -> RippleAverage:
    bins = grid.locate(peaks)
    interval = grid.interval_of(bins)
    first, end = grid.first_bins[interval], grid.first_bins[interval + 1]
    lags = np.arange(-reach, reach + 1)
    mean, error = np.full((2, len(lags), values.shape[1]), np.nan)
    for row, lag in enumerate(lags):
        taken = values[(bins + lag)[(bins + lag >= first) & (bins + lag < end)]]
        if len(taken) > 1:
            mean[row] = taken.mean(axis=0)
            error[row] = taken.std(axis=0, ddof=1) / np.sqrt(len(taken))
    shifted = np.array([values[moved].mean(axis=0) for moved in _shifts(bins, grid, n_draws, seed)])
    return RippleAverage(
        n_ripples=len(peaks),
        lags=lags.astype(np.float64) * grid.bin_size,
        mean=mean,
        error=error,
        at_ripple=mean[reach],
        chance=shifted.mean(axis=0),
        p_value=monte_carlo_p_values(mean[reach], shifted),
    )


def _shifts(bins: IntArray, grid: BinGrid, n_draws: int, seed: int) -> list[IntArray]:
    # With bin numbers as the clock, no shifted ripple falls into an interval's partial last bin.
    support = np.column_stack([grid.first_bins[:-1], grid.first_bins[1:]])
    train = Spikes.from_trains([bins + 0.5], support=support)
    source = SurrogateSource(train, "circular_shift", seed=seed)
    return [source.draw(draw).times.astype(np.int64) for draw in range(n_draws)]
