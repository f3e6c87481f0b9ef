"""Choose groups of cells in the task, and test each in sleep against the rest of the population."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cofire.measures.epoch_arguments import durations, three_epochs
from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.comparisons import Sleeps
from cofire.measures.replayed_assemblies.correlograms import Stream, first_of_bursts
from cofire.measures.replayed_assemblies.data import disorder, labels_of, usable_pieces
from cofire.measures.replayed_assemblies.judgement import Judge
from cofire.measures.replayed_assemblies.pair_scores import score_pairs
from cofire.measures.replayed_assemblies.plan import Plan
from cofire.measures.replayed_assemblies.results import Reason, ReplayedAssemblies
from cofire.measures.replayed_assemblies.search import find_candidates
from cofire.results.recorded import measure
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import require_times
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.timebase import Time, Times, to_seconds

_MOST_LAG_STEPS = 1000
_WIDEST = 1.0  # seconds; rates are taken as constant for only ten times as long


@measure
def replayed_assemblies(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    nrem: IntervalsLike | None = None,
    ripples: Any = None,
    tetrodes: Sequence[Any] | None = None,
    regions: Sequence[Any] | None = None,
    cell_types: Sequence[Any] | None = None,
    timescales: Time | Times = (0.01, 0.02, 0.04, 0.08, 0.15),
    max_lag: Time = 0.2,
    burst_interval: Time = 0.015,
    min_size: int = 3,
    max_candidates: int = 20,
    n_resamples: int = 400,
    alpha: float = 0.05,
    seed: int = 0,
) -> ReplayedAssemblies:
    """Find the groups of cells that fire together in a task, and more after it than before.

    Groups are chosen in the task alone. In each sleep, a group's coincidences are set against what
    its cells' ties to the rest of the population predict. It is replayed if that excess grows by
    more than firing rates, ripples and the depth of sleep explain.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    pre, task, post : IntervalsLike
        The sleep before, the task and the sleep after. Each is a (start, stop) pair in seconds, or
        several.
    nrem : IntervalsLike, optional
        NREM sleep. If both sleeps have enough of it, only that time is used.
    ripples : Ripples or array of float, optional
        The ripples, or their peak times in seconds.
    tetrodes, regions, cell_types : sequence of str, optional
        One label for each unit. A group on one tetrode is a likely artefact. The others describe
        each group.
    timescales : sequence of float or Quantity, default (0.01, 0.02, 0.04, 0.08, 0.15)
        The widths in seconds within which members may fire.
    max_lag : float or Quantity, default 0.2
        The longest delay between two members, in seconds.
    burst_interval : float or Quantity, default 0.015
        In the search and the test, a unit's spikes within this many seconds count once.
    min_size : int, default 3
        The fewest cells of an assembly. Smaller groups are listed as pairs.
    max_candidates : int, default 20
        The most groups to test.
    n_resamples : int, default 400
        How often blocks of the task are drawn again, for each member's stability.
    alpha : float, default 0.05
        The accepted chance of calling any group replayed when none is.
    seed : int, default 0
        Seeds the resamples and the random groups. The search and the p-values are not random.

    Returns
    -------
    ReplayedAssemblies
        Every candidate in ``assemblies``, with its cells, p-value and effect, or why it fails.
        ``replayed`` lists those that pass.

    References
    ----------
    The method is cofire's own. The manual's page on replayed assemblies describes it.

    Examples
    --------
    >>> import cofire
    >>> planted = cofire.simulate_assembly(n_units=15, duration=400, seed=1)
    >>> recording = planted.recording
    >>> result = cofire.replayed_assemblies(
    ...     recording.spikes, **recording.epochs, nrem=recording.sleep_stages["nrem"]
    ... )
    >>> result.replayed[0].unit_ids.tolist() == planted.group.tolist()
    True
    """
    widths, longest = durations(timescales, "timescales"), _seconds(max_lag, "max_lag")
    step = widths[0] / 2
    if widths[-1] > _WIDEST or max(longest + 3 * widths[-1], 0.4) / step > _MOST_LAG_STEPS:
        raise InputError(
            f"timescales from {widths[0]:g} to {widths[-1]:g} s, with max_lag {longest:g} s, are "
            f"too wide. Give seconds, up to {_WIDEST:g}, and lags within {_MOST_LAG_STEPS // 2} "
            "times the narrowest scale.",
            option="max_lag" if longest > 3 * widths[-1] else "timescales",
        )
    require_whole(min_size, "min_size", 2)
    require_whole(max_candidates, "max_candidates")
    require_whole(n_resamples, "n_resamples")
    require_between(alpha, "alpha", 0, 1)
    spikes = as_spikes(spiketrains)
    require_times(spikes, "replayed_assemblies")
    given = {"tetrodes": tetrodes, "regions": regions, "cell_types": cell_types}
    labels = {name: labels_of(texts, name, len(spikes)) for name, texts in given.items()}
    epochs = three_epochs(spikes, pre, task, post)
    pieces, warnings = usable_pieces(epochs, nrem, origin=float(spikes.times.min(initial=np.inf)))
    if problem := disorder({name: epoch.support for name, epoch in epochs.items()}):
        warnings.append(f"The epochs are out of order: {problem}")

    onsets = first_of_bursts(spikes, _seconds(burst_interval, "burst_interval"))
    in_task = Stream.of(onsets, pieces["task"])
    scales = score_pairs(in_task, widths, longest)
    candidates, free, more = find_candidates(scales, min_size, max_candidates)
    if more:
        warnings.append(
            "The task holds more groups than were tested. The clearest were taken; raise "
            "max_candidates for more."
        )
    sizes = [len(group.members) for group in candidates]
    n_groups = sum(size >= min_size for size in sizes)
    if scales[0].population_wide or 2 * max(sizes, default=0) > len(spikes):
        warnings.append(
            "Most units fire together in the task, so few are left to measure the population's "
            "state. The groups may be parts of one larger assembly, and their effects too small."
        )
    plan = Plan.of(candidates, free, scales, step)
    peaks = to_seconds(getattr(ripples, "peaks", () if ripples is None else ripples), "ripples")
    sleeps = Sleeps(plan, spikes, onsets, pieces, peaks[np.isfinite(peaks)], step)
    n_tests, factors = plan.corrections(len(sleeps.periods), n_groups)
    judge = Judge(spikes, onsets, pieces, labels, sleeps, min_size, alpha)
    judged = [
        judge.assembly(
            group,
            sleeps.test(templates),
            sleeps.planned_effect(templates[0]),
            factors[place],
            n_resamples,
            generator(seed, "assembly", place),
        )
        for place, (group, templates) in enumerate(zip(candidates, plan.of_candidates, strict=True))
    ]
    explained = np.zeros_like(free)
    for group, assembly in zip(candidates, judged, strict=True):
        if assembly.reason not in (Reason.NOT_SIGNIFICANT, Reason.NOT_IN_SLEEP, Reason.UNSTABLE):
            explained[np.ix_(group.members, group.members)] = True
    return ReplayedAssemblies(
        unit_ids=spikes.unit_ids,
        intervals={name: time.merged() for name, time in pieces.items()},
        assemblies=tuple(sorted(judged, key=lambda group: (not group.replayed, group.p_value))),
        disorder=problem,
        population_wide=scales[0].population_wide,
        n_tests=n_tests,
        diffuse_p_value=sleeps.diffuse_p_value(explained),
        detectable_effect=sleeps.detectable_effect(
            alpha / (1 / np.arange(1, n_groups + 2)).sum(), in_task
        ),
        thresholds=thresholds.by_name(),
        warnings=tuple(warnings),
    )


def _seconds(given: Time, name: str) -> float:
    value = to_seconds(given, name)
    if value.ndim or not 0 <= value < np.inf:
        raise InputError(f"{name} is {given!r}. Give one duration, from zero.", option=name)
    return float(value)
