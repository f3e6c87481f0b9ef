"""The coactivation ratio: how much more often a whole group fires together than by chance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cofire.measures.coactivation.counts import Counts, group_counts, peak, unmeasurable
from cofire.measures.coactivation.results import Coactivation, CoactivationCurve
from cofire.measures.epoch_arguments import split_epochs
from cofire.results.display import counted
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InputError, UnsuitableOptionError
from cofire.runtime.parallel import parallel_map
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.recording import EPOCHS, SLEEPS
from cofire.spikes.timebase import Time, positive_seconds

_MAX_TAUS = 10_000


@measure
def coactivation(
    spiketrains: SpikesLike,
    *,
    group: Sequence[int] | IntArray = (),
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    nrem: IntervalsLike | None = None,
    rem: IntervalsLike | None = None,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    tau_step: Time = 0.005,
    tau_per_unit: Time = 0.02,
    n_random_groups: int = 100,
    seed: int = 0,
) -> Coactivation:
    """How much more often all units of a group fire in one window than independent units would.

    CoA(tau) is the share of windows of width tau in which every member fires, over the product of
    the members' own shares. The score is the change in the log of its peak from pre to post, each
    peak floored at 1.

    Parameters
    ----------
    spiketrains : SpikesLike
        The spike trains of the group, and of the units that random groups are drawn from: Neo spike
        trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    group : sequence of int, optional
        The ids of at least two units. In `analyze`, the default is the potentiated group.
    pre, task, post : IntervalsLike, optional
        The epochs. Without any, there is one curve, named ``all``. Each is a (start, stop) pair in
        seconds, or several.
    nrem, rem : IntervalsLike, optional
        Sleep stages, each of which gets its own curve in each sleep.
    intervals : IntervalsLike, optional
        Only this time is used, in every epoch.
    t_start, t_stop : float or Quantity, optional
        The start and end of the time to use, in seconds.
    tau_step : float or Quantity, default 0.005
        The narrowest window in seconds, and the step to the next.
    tau_per_unit : float or Quantity, default 0.02
        The widest window, in seconds per member of the group.
    n_random_groups : int, default 100
        How many random groups of the same size to compare with.
    seed : int, default 0
        Seeds the random groups.

    Returns
    -------
    Coactivation
        CoA in ``pre``, ``task`` and ``post`` at the window widths ``taus`` (s), and the score
        ``delta_log_max``. For a p-value, use `coactivation_test`.

    References
    ----------
    Tavoni, Ferrari, Battaglia, Cocco and Monasson (2017), Network Neuroscience 1:275-301.

    Examples
    --------
    >>> import cofire
    >>> import numpy as np
    >>> together = np.arange(0.5, 100)
    >>> result = cofire.coactivation([together, together], group=[0, 1], task=(0, 100))
    >>> assert result.task is not None  # it is None without that epoch
    >>> result.task[:2].round().tolist()
    [200.0, 100.0]
    """
    require_whole(n_random_groups, "n_random_groups", 0)
    spikes = as_spikes(spiketrains, intervals=intervals, t_start=t_start, t_stop=t_stop)
    members = group_positions(spikes, group, least=2)
    taus = window_widths(len(members), tau_step, tau_per_unit)
    epochs = split_epochs(spikes, pre, task, post)
    rng = generator(seed, "random groups")
    n_random = n_random_groups if len(spikes) > len(members) else 0
    drawn = [np.sort(rng.choice(len(spikes), len(members), replace=False)) for _ in range(n_random)]
    groups = np.array([members, *drawn])

    work = {name: (epoch, groups) for name, epoch in epochs.items()}
    for name in (name for name in epochs if name != "task"):
        for stage, time in (("nrem", nrem), ("rem", rem)):
            if time is not None and (bouts := Intervals(time) & epochs[name].support):
                work[f"{name}_{stage}"] = (epochs[name].restrict(bouts), groups[:1])
    tallies = parallel_map(lambda job: group_counts(*job, taus), work.values())
    counts = dict(zip(work, tallies, strict=True))
    ids = spikes.unit_ids[members]
    curves = {name: _curve(counts[name], taus, ids) for name in work}

    scores = None
    if all(name in curves and not np.isnan(curves[name].ratio).all() for name in SLEEPS):
        scores = np.log(peak(counts["post"].ratio())) - np.log(peak(counts["pre"].ratio()))
    ratios = {name: curves[name].ratio if name in curves else None for name in EPOCHS}
    return Coactivation(
        unit_ids=ids,
        intervals={name: job[0].support for name, job in work.items()},
        group=ids,
        delta_log_max=None if scores is None else float(scores[0]),
        too_few_events=None if scores is None else any(curves[s].too_few_events for s in SLEEPS),
        share_random_above=None if scores is None else _share_above(scores),
        taus=taus,
        pre=ratios["pre"],
        task=ratios["task"],
        post=ratios["post"],
        random_groups=spikes.unit_ids[groups[1:]] if n_random else None,
        random_scores=scores[1:] if n_random and scores is not None else None,
        curves=curves,
        warnings=_warnings({name: curves[name] for name in epochs}),
    )


def group_positions(spikes: Spikes, group: Any, least: int) -> IntArray:
    """Where the units of a named group stand."""
    ids = np.asarray(sorted(group) if isinstance(group, set | frozenset) else group)
    if ids.ndim != 1 or len(ids) < least or ids.dtype.kind not in "iu":
        raise InputError(
            f"group is {group!r}. Give a list of at least {least} whole unit ids.", option="group"
        )
    if len(np.unique(ids)) < len(ids):
        raise InputError(
            f"group is {ids.tolist()}, which repeats a unit. Give each id once.", option="group"
        )
    return spikes.positions(ids)


def window_widths(n_members: int, tau_step: Time, tau_per_unit: Time) -> FloatArray:
    step = positive_seconds(tau_step, "tau_step")
    widest = positive_seconds(tau_per_unit, "tau_per_unit") * n_members
    count = int(widest / step + 1e-9)
    if not 1 <= count <= _MAX_TAUS:
        raise UnsuitableOptionError(
            f"tau_step ({step:g} s) gives {count} windows up to {widest:g} s. "
            f"Give a step in seconds that makes 1 to {_MAX_TAUS}.",
            option="tau_step",
        )
    return np.round(step * np.arange(1, count + 1), 12)


def _curve(counts: Counts, taus: FloatArray, ids: IntArray) -> CoactivationCurve:
    ratios, events = counts.ratio(), counts.events[:, 0]
    # A random group with a silent member has no event, which ranks it lowest.
    random = np.nan_to_num(ratios[:, 1:], nan=0.0)
    median, high = np.percentile(random, [50, 95], axis=1) if random.size else (None, None)
    highest, unsound = float(peak(ratios)[0]), unmeasurable(ratios[:, 0], events)
    return CoactivationCurve(
        unit_ids=ids,
        peak=highest,
        too_few_events=bool(unsound[ratios[:, 0] == highest].any()),
        share_random_above=_share_above(peak(ratios)),
        taus=taus,
        ratio=ratios[:, 0].copy(),
        error=ratios[:, 0] / np.sqrt(np.where(events > 0, events, np.nan)),
        n_events=events.copy(),
        too_short=counts.expected()[:, 0] < 1,
        unmeasurable=unsound,
        random_median=median,
        random_95=high,
    )


def _share_above(values: FloatArray) -> float | None:
    return float(np.mean(values[1:] >= values[0])) if len(values) > 1 else None


def _warnings(curves: Mapping[str, CoactivationCurve]) -> tuple[str, ...]:
    warnings = []
    for name, curve in curves.items():
        if np.isnan(curve.ratio).all():
            warnings.append(f"CoA is undefined in {name}, where a member of the group never fires.")
        elif not curve.n_events.any() and curve.too_short.all():
            warnings.append(
                f"The whole group never fires together in {name}, which is too short for "
                "independent units to do so either: its CoA of 0 says nothing."
            )
        elif curve.peak > 1 and curve.too_short[top := np.nanargmax(curve.ratio)]:
            warnings.append(
                f"The peak CoA in {name} rests on {counted(curve.n_events[top], 'event')}, at a "
                "width where chance gives less than one."
                + " Its size is no measurement."
                * bool(curve.too_few_events)
            )
    return tuple(warnings)
