"""Test one number for the whole population, before any cells are named."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise
from typing import Any

import numpy as np

from cofire.measures.epoch_arguments import three_epochs
from cofire.measures.replayed_assemblies.data import (
    compared_time,
    counts_in,
    labels_of,
    motion_for,
    usable_ripples,
)
from cofire.measures.strength import thresholds, ties
from cofire.measures.strength.bursts import Bursts, Windows, least_size
from cofire.measures.strength.results import Doubt, ReactivationStrength
from cofire.measures.strength.sharing import Terms, gain, strength_terms
from cofire.results.display import counted
from cofire.results.recorded import measure
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.runtime.checks import require_between
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import Spikes, require_times
from cofire.spikes.events import SLEEPS
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.movement import STILL
from cofire.spikes.position import PositionLike
from cofire.spikes.timebase import Time, positive_seconds
from cofire.stats.corrections import holm

_MOST_PARTS, _BURSTS_PER_PART = 6, 40  # of the later sleep, for its course
_MOST_REGIONS = 4  # with more, the parts are only all pairs within regions and all between


@measure
def reactivation_strength(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    nrem: IntervalsLike | None = None,
    ripples: Any = None,
    position: PositionLike = None,
    keep_movement: bool | None = None,
    tetrodes: Sequence[Any] | None = None,
    regions: Sequence[Any] | None = None,
    window: Time = 0.1,
    alpha: float = 0.05,
) -> ReactivationStrength:
    """Measure how strongly sleep repeats which cells fired together in a task.

    A pair's tie is the correlation of its two cells in the task. A burst is a moment of sleep at
    which unusually many cells fire. The strength says how many more bursts the closely tied pairs
    share than their cells' own firing predicts, and the gain is how much that grows from the sleep
    before the task to the sleep after it. Nothing in it is random.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    pre, task, post : IntervalsLike
        The sleep before, the task and the sleep after, in seconds.
    nrem : IntervalsLike, optional
        NREM sleep. If both sleeps have enough of it, only that time is used.
    ripples : Ripples or array of float, optional
        The ripples, or their peak times. A strength that grows only as they do is in doubt.
    position : PositionLike, optional
        ``(times, xy)`` in any unit. Ties then come from running, the task's pauses get a strength
        of their own, and without NREM the still time of the rests stands for sleep.
    keep_movement : bool, optional
        Count the time in which the animal moves in the rests too.
    tetrodes, regions : sequence of str, optional
        One label for each unit. Pairs on one tetrode are left out, and each pair of regions gets
        its part.
    window : float or Quantity, default 0.1
        The length of a burst and of the task's bins, in seconds.
    alpha : float, default 0.05
        A gain whose p-value is at most this is checked for other causes.

    Returns
    -------
    ReactivationStrength
        The strength in ``pre``, ``post`` and ``awake``, and the ``gain`` with its interval.

    References
    ----------
    The method is cofire's own. The manual's page on reactivation strength describes it.

    Examples
    --------
    >>> import cofire
    >>> maze = cofire.simulate_maze(n_units=60, replay_share=(0, 0.4)).recording
    >>> result = cofire.reactivation_strength(maze.spikes, **maze.epochs, position=maze.position)
    >>> bool(result.gain_interval[0] > 0)
    True
    """
    width = positive_seconds(window, "window")
    require_between(width, "window", 0.004, 1)
    require_between(alpha, "alpha", 0, 1)
    spikes = as_spikes(spiketrains)
    require_times(spikes, "reactivation_strength")
    tetrode_labels = labels_of(tetrodes, "tetrodes", len(spikes))
    kinds = _kinds_of_pairs(labels_of(regions, "regions", len(spikes)))
    epochs = {name: epoch.support for name, epoch in three_epochs(spikes, pre, task, post).items()}
    motion = motion_for(position, spikes)
    time = compared_time(spikes, epochs, nrem, motion, bool(keep_movement))
    peaks, about_ripples = usable_ripples(ripples, time.pieces)
    source, tie_time = ties.tie_time(time, motion, epochs["pre"] | epochs["post"])
    correlations = ties.correlations(spikes, tie_time, width)
    usable, about_pairs = _usable_pairs(spikes, correlations, tetrode_labels, time.pieces)
    closeness, common = ties.scaled(correlations, usable), list(kinds.values())

    analysed = {name: time.pieces[name].merged() for name in SLEEPS}
    windows = [Windows(spikes, analysed[name], width) for name in SLEEPS]
    least = least_size(*windows)
    bursts = {name: sleep.bursts(least) for name, sleep in zip(SLEEPS, windows, strict=True)}
    sleeps = list(bursts.values())
    enough = min(map(len, sleeps)) >= thresholds.LEAST_BURSTS
    if not (terms := strength_terms(closeness, usable, sleeps, common) if enough else None):
        raise InsufficientDataError(
            f"the sleeps have {len(sleeps[0])} and {len(sleeps[1])} bursts of {least} or more "
            f"cells, and {thresholds.LEAST_BURSTS} of like sizes are needed in each."
        )
    change = gain(terms[0], terms[1])
    strengths = {name: epoch.estimate() for name, epoch in zip(SLEEPS, terms, strict=True)}
    if source is not ties.Source.TASK and (pauses := time.states[STILL].merged()):
        awake = Windows(spikes, pauses, width).bursts(least)
        enough = len(awake) >= thresholds.LEAST_BURSTS
        if enough and (in_pauses := strength_terms(closeness, usable, [awake], common)):
            strengths["awake"], bursts["awake"], analysed["awake"] = (
                in_pauses[0].estimate(),
                awake,
                pauses,
            )

    doubt = None
    if change.p_value <= alpha:
        steady = _steady_units(spikes, analysed)
        without_drift = (
            terms
            if steady.all()
            else strength_terms(closeness, usable & np.outer(steady, steady), sleeps, common)
        )
        doubt = _doubt(terms, without_drift, _ripple_ratio(peaks, analysed))
    return ReactivationStrength(
        unit_ids=spikes.unit_ids,
        intervals={"task": tie_time, **analysed},
        pre=strengths["pre"].value,
        post=strengths["post"].value,
        gain=change.value,
        gain_interval=change.interval,
        p_value=change.p_value,
        awake=strengths["awake"].value if "awake" in strengths else None,
        awake_p_value=strengths["awake"].p_value if "awake" in strengths else None,
        doubt=doubt,
        strength_intervals={name: strength.interval for name, strength in strengths.items()},
        sleep_basis=time.sleep.basis,
        movement_left_out=time.sleep.moving or None,
        ties_from=source,
        disorder=time.disorder,
        n_pairs=int(usable.sum()) // 2,
        n_bursts={name: len(epoch) for name, epoch in bursts.items()},
        burst_size=least,
        contributions=terms[1].by_unit - terms[0].by_unit,
        **_course(terms[1]),
        **_by_region(closeness, usable, sleeps, kinds),
        thresholds=thresholds.by_name(),
        warnings=(*time.warnings, *about_ripples, *about_pairs),
    )


def _usable_pairs(
    spikes: Spikes, correlations: FloatArray, tetrodes: list[str], pieces: dict[str, Intervals]
) -> tuple[BoolArray, list[str]]:
    measured = np.isfinite(correlations) & ~np.eye(len(spikes), dtype=bool)
    together = measured & ties.one_tetrode(tetrodes)
    everything = Intervals(np.vstack([time.to_array() for time in pieces.values()]))
    sharing = measured & ~together & ties.sharing_spikes(spikes, everything)
    usable = measured & ~together & ~sharing
    counts = (
        (np.count_nonzero(~measured.any(axis=1)), "unit", "with hardly a spike in the ties' time"),
        (together.sum() // 2, "pair", "on one tetrode"),
        (sharing.sum() // 2, "pair", "with shared spikes"),
    )
    left_out = "; ".join(f"{counted(int(n), noun)} {why}" for n, noun, why in counts if n)
    if usable.sum() < 2 * thresholds.LEAST_PAIRS:
        raise InsufficientDataError(
            f"{usable.sum() // 2} pairs of units can be used, and {thresholds.LEAST_PAIRS} are "
            f"needed. Left out: {left_out or 'none'}."
        )
    return usable, [f"The strength leaves out {left_out}."] if left_out else []


def _steady_units(spikes: Spikes, sleeps: dict[str, Intervals]) -> BoolArray:
    before, after = (
        counts_in(spikes, sleeps[name]) / sleeps[name].duration + thresholds.SMALL_RATE
        for name in SLEEPS
    )
    change = np.log(after / before)
    return np.asarray(np.abs(change - np.median(change)) < np.log(thresholds.DRIFT))


def _ripple_ratio(peaks: FloatArray, sleeps: dict[str, Intervals]) -> float:
    before, after = (sleeps[name].contains(peaks).sum() / sleeps[name].duration for name in SLEEPS)
    return float(after / before) if before else 1.0


def _doubt(terms: list[Terms], without_drift: list[Terms] | None, ripples: float) -> Doubt | None:
    """For a gain that passes its test. `ripples` is the later rate of ripples over the earlier."""
    if without_drift is None or gain(without_drift[0], without_drift[1]).t < thresholds.STEADY_GAIN:
        return Doubt.DRIFT
    pre, post = terms
    peak = gain(pre, post).value
    for column in range(1, pre.values.shape[1]):
        flank = gain(pre, post, column)
        crest = flank.value > thresholds.CREST_SHARE * peak and flank.t > thresholds.CLEAR
        trough = -flank.value > thresholds.TROUGH_SHARE * peak and -flank.t > thresholds.TROUGH_T
        if crest or trough:
            return Doubt.SHARED_STATE
    factor = max(thresholds.STATE_FACTOR, ripples)
    if (
        pre.estimate().t > thresholds.CLEAR
        and gain(pre, post, 0, factor).t < thresholds.STEADY_GAIN
    ):
        return Doubt.SLEEP_DEPTH
    return None


def _course(post: Terms) -> dict[str, Any]:
    n_parts = int(np.clip(len(post.times) // _BURSTS_PER_PART, 1, _MOST_PARTS))
    cuts = np.linspace(0, len(post.times), n_parts + 1).round().astype(np.int64)
    parts = [post.part(slice(*bounds)).estimate(slow=False) for bounds in pairwise(cuts)]
    return {
        "course_start": post.times[cuts[:-1]],
        "course_stop": post.times[cuts[1:] - 1],
        "course": np.array([part.value for part in parts]),
        "course_interval": np.array([part.interval for part in parts]),
    }


def _kinds_of_pairs(regions: list[str]) -> dict[str, BoolArray]:
    labels, names = np.array(regions), sorted(set(regions) - {"", "unknown"})
    if len(names) < 2:
        return {}
    if len(names) > _MOST_REGIONS:
        known, alike = np.isin(labels, names), labels[:, None] == labels
        return {"within": alike & known, "between": ~alike & np.outer(known, known)}
    kinds = {}
    for first, second in combinations_with_replacement(names, 2):
        pairs = np.outer(labels == first, labels == second)
        kinds[first if first == second else f"{first}-{second}"] = pairs | pairs.T
    return kinds


def _by_region(
    closeness: FloatArray, usable: BoolArray, sleeps: list[Bursts], kinds: dict[str, BoolArray]
) -> dict[str, Any]:
    parts = {
        name: terms
        for name, pairs in kinds.items()
        if (usable & pairs).sum() >= 2 * thresholds.LEAST_PAIRS
        and (terms := strength_terms(closeness, usable & pairs, sleeps))
    }
    gains = [gain(pre, post) for pre, post in parts.values()]
    levels = np.array([[epoch.values[:, 0].sum() for epoch in terms] for terms in parts.values()])
    return {
        "regions": np.array(list(parts), dtype=str),
        "region_pre": levels.reshape(-1, 2)[:, 0],
        "region_post": levels.reshape(-1, 2)[:, 1],
        "region_gain_interval": np.array([part.interval for part in gains]).reshape(-1, 2),
        "region_p_values": holm([part.p_value for part in gains]),
    }
