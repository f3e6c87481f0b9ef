"""Choose groups of cells in the task, and test each in sleep against the rest of the population."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cofire.measures.epoch_arguments import durations, three_epochs
from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.comparisons import Sleeps
from cofire.measures.replayed_assemblies.correlograms import first_of_bursts
from cofire.measures.replayed_assemblies.data import (
    compared_time,
    group_positions,
    labels_of,
    motion_for,
    usable_ripples,
)
from cofire.measures.replayed_assemblies.detectable import WIDTHS, Planter
from cofire.measures.replayed_assemblies.judgement import Judge
from cofire.measures.replayed_assemblies.plan import Plan
from cofire.measures.replayed_assemblies.results import (
    INDISTINCT,
    REASONS,
    Reason,
    ReplayedAssemblies,
    ReplayedAssembly,
)
from cofire.measures.replayed_assemblies.search import Candidate
from cofire.measures.replayed_assemblies.survey import Findings, Survey
from cofire.results.recorded import measure
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import Spikes, require_times
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.position import PositionLike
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
    position: PositionLike = None,
    keep_movement: bool | None = None,
    groups: Mapping[str, Any] | None = None,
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
    its cells' ties to the rest of the population predict. It is reactivated if that excess grows by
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
    position : PositionLike, optional
        ``(times, xy)`` in any unit. Groups are then also sought in the task's running and still
        time, and without NREM the still time of the rests stands for sleep.
    keep_movement : bool, optional
        Count the time in which the animal moves in the rests too.
    groups : dict, optional
        Your own groups, as unit ids by name. They go through the same tests, apart from the others.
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
        The accepted chance of calling any group reactivated when none is.
    seed : int, default 0
        Seeds the resamples, the random groups and the planting. The p-values are not random.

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
    epochs = {name: epoch.support for name, epoch in three_epochs(spikes, pre, task, post).items()}
    motion = motion_for(position, spikes)
    time = compared_time(spikes, epochs, nrem, motion, bool(keep_movement))
    peaks, about_ripples = usable_ripples(ripples, time.pieces)

    interval = _seconds(burst_interval, "burst_interval")
    onsets = first_of_bursts(spikes, interval)
    survey = Survey(onsets, time, widths, longest, min_size, max_candidates)
    findings = survey.search(group_positions(groups, spikes))
    candidates = findings.candidates

    def tested(
        family: list[Candidate], factors_of: Callable[[Plan, int], FloatArray]
    ) -> tuple[Sleeps, list[ReplayedAssembly]]:
        plan = Plan.of(family, findings, widths)
        sleeps = Sleeps(plan, spikes, onsets, time.pieces, peaks, step)
        judge = Judge(spikes, onsets, time, labels, sleeps, min_size, alpha)
        factors = factors_of(plan, len(sleeps.periods))
        return sleeps, [
            judge.assembly(
                group,
                sleeps.test(templates),
                sleeps.planned_effect(templates[0]),
                factors[place],
                n_resamples,
                generator(seed, group.name or "assembly", place),
            )
            for place, (group, templates) in enumerate(zip(family, plan.of_candidates, strict=True))
        ]

    n_groups = sum(len(group.members) >= min_size for group in candidates)
    sleeps, judged = tested(candidates, lambda plan, n: plan.corrections(n, n_groups)[1])
    if passing := [place for place, group in enumerate(judged) if group.replayed]:
        shares = survey.recovery([candidates[k] for k in passing], findings.diffuse_z, seed)
        for place, share in zip(passing, shares, strict=True):
            judged[place] = _with_recovery(judged[place], share)
    # The user's groups are a family of their own, so that giving them changes no other result.
    chosen = findings.given
    given_groups = (
        tested(chosen, lambda _, n: np.full(len(chosen), n * len(chosen)))[1] if chosen else []
    )
    planter = Planter(
        spikes, time.pieces, widths, interval, alpha / (1 / np.arange(1, n_groups + 2)).sum()
    )
    detectable = planter.effects(np.flatnonzero((~findings.free).sum(1) > 1), seed)
    return ReplayedAssemblies(
        unit_ids=spikes.unit_ids,
        intervals={name: pieces.merged() for name, pieces in time.pieces.items()},
        assemblies=(*sorted(judged, key=lambda g: (not g.replayed, g.p_value)), *given_groups),
        disorder=time.disorder,
        population_wide=findings.population_wide,
        n_tests=sleeps.plan.corrections(len(sleeps.periods), n_groups)[0],
        diffuse_p_value=sleeps.diffuse_p_value(_explained(spikes, judged)),
        detectable_effect=None if detectable is None else float(detectable[0]),
        detectable_widths=None if detectable is None else np.array(WIDTHS),
        detectable_effects=detectable,
        sleep_basis=time.sleep.basis,
        movement_left_out=time.sleep.moving or None,
        thresholds=thresholds.by_name(),
        warnings=(*time.warnings, *about_ripples, *_about_search(findings, len(spikes))),
    )


def _with_recovery(group: ReplayedAssembly, recovery: float) -> ReplayedAssembly:
    if recovery < thresholds.LEAST_RECOVERY:
        reason = Reason.SELDOM_RECOVERED
        group = replace(group, replayed=False, reason=reason, explanation=REASONS[reason])
    return replace(group, recovery=float(recovery))


def _explained(spikes: Spikes, judged: list[ReplayedAssembly]) -> BoolArray:
    """The pairs of groups that pass, or whose gain has another cause."""
    explained = np.eye(len(spikes), dtype=bool)
    for group in judged:
        if group.reason not in (Reason.NOT_SIGNIFICANT, Reason.NOT_IN_SLEEP, *INDISTINCT):
            members = spikes.positions(group.unit_ids)
            explained[np.ix_(members, members)] = True
    return explained


def _about_search(findings: Findings, n_units: int) -> Iterator[str]:
    if findings.more:
        yield (
            "The task holds more groups than were tested. The clearest were taken; raise "
            "max_candidates for more."
        )
    largest = max((len(group.members) for group in findings.candidates), default=0)
    if findings.population_wide or 2 * largest > n_units:
        yield (
            "Most units fire together in the task, so few are left to measure the population's "
            "state. The groups may be parts of one larger assembly, and their effects too small."
        )


def _seconds(given: Time, name: str) -> float:
    value = to_seconds(given, name)
    if value.ndim or not 0 <= value < np.inf:
        raise InputError(f"{name} is {given!r}. Give one duration, from zero.", option=name)
    return float(value)
