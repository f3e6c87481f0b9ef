"""Whether one sleep is deeper than the other."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cofire.measures.depth import signs
from cofire.measures.depth.results import DIFFERENCES, SleepDepth
from cofire.results.recorded import measure
from cofire.runtime.arrays import BoolArray
from cofire.runtime.checks import require_between
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import Spikes
from cofire.spikes.down_states import PopulationActivity
from cofire.spikes.events import SLEEPS, Ripples
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.sleep_time import sleep_time
from cofire.spikes.timebase import Time, Times, positive_seconds, to_seconds
from cofire.stats.corrections import holm
from cofire.stats.exchanges import SleepBlocks

_LEAST_BLOCKS = 3


class Sign(NamedTuple):
    """How a sign is shown, and the least difference that matters however small its values are."""

    label: str
    unit: str
    scale: float
    least_difference: float


SIGNS = {
    "down_state_share": Sign("down states", "% of the time", 100, 0.005),
    "ripple_rate": Sign("ripples", " per minute", 60, 0.01),
    "synchrony": Sign("synchrony", "% above chance", 100, 0.02),
}


@measure
def sleep_depth(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike,
    post: IntervalsLike,
    nrem: IntervalsLike | None = None,
    ripples: Ripples | Times | None = None,
    block_duration: Time = 20.0,
    alpha: float = 0.05,
    least_ratio: float = 1.25,
) -> SleepDepth:
    """Compare the depth of two sleeps by down states, ripples and the population's synchrony.

    Deeper sleep raises every correlation, so Pot and total replay can rise without any learning.
    Each sign is measured in blocks of each sleep, and compared by Welch's t-test with Holm's
    correction. A sign that the data cannot give is left out, with a warning.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    pre, post : IntervalsLike
        The two sleeps. Each is a (start, stop) pair in seconds, or several.
    nrem : IntervalsLike, optional
        The NREM bouts. Only they are compared, if each sleep has three blocks of them. Otherwise a
        sleep with more NREM counts as deeper.
    ripples : Ripples or array_like of float, optional
        The ripples, or the times of their peaks in seconds.
    block_duration : float or Quantity, default 20.0
        The length of a block in seconds, which should be well above that of bursts and up states.
    alpha : float, default 0.05
        A sign differs only if its corrected p-value is at most this.
    least_ratio : float, default 1.25
        A sign differs only if it is at least this many times as large in one sleep.

    Returns
    -------
    SleepDepth
        Whether depth ``differs``, which sleep is ``deeper``, a ``statement``, and each sign in each
        sleep with its standard error.

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(duration=600, up_down_states=True).recording
    >>> pre, post = recording.epochs["pre"], recording.epochs["post"]
    >>> nrem = recording.sleep_stages["nrem"]
    >>> cofire.sleep_depth(recording.spikes, pre=pre, post=post, nrem=nrem).differs
    False
    """
    spikes = as_spikes(spiketrains)
    require_between(alpha, "alpha", 0, 1)
    require_between(least_ratio, "least_ratio", 1)
    length = positive_seconds(block_duration, "block_duration")
    sleeps, nrem_only, warnings = time_to_compare(spikes, pre, post, nrem, length)
    activity = []
    for name, time in sleeps.items():
        firing = PopulationActivity.of(spikes, time)
        if gaps := firing.gaps() & time:
            sleeps[name] = time - gaps
            firing = PopulationActivity.of(spikes, sleeps[name])
            warnings += (
                f"Left out {gaps.duration:.0f} s of {name}, in which no unit fires for longer than "
                "a down state lasts.",
            )
        activity.append(firing)
    blocks = SleepBlocks.cut(sleeps["pre"], sleeps["post"], length)
    wanted: dict[str, Callable[[], signs.ByBlock]] = {
        "down_state_share": partial(signs.down_states, activity, blocks),
        "synchrony": partial(signs.synchrony, spikes, activity, blocks),
    }
    if ripples is not None:
        peaks = ripples.peaks if isinstance(ripples, Ripples) else to_seconds(ripples, "ripples")
        if peaks.ndim != 1:
            raise InputError(f"ripples has shape {peaks.shape}. Give one peak time for each.")
        if len(peaks):
            wanted["ripple_rate"] = partial(signs.ripple_rate, peaks, blocks)

    rows, lacking = {}, []
    for name in (name for name in SIGNS if name in wanted):
        try:
            rows[name] = _compare(wanted[name](), blocks.in_post)
        except InsufficientDataError as reason:
            lacking.append(f"Left out {SIGNS[name].label}: {reason}")
    if not rows:
        raise InsufficientDataError(f"no sign of depth can be measured. {' '.join(lacking)}")
    before, pre_error, after, post_error, p_values = np.array(list(rows.values())).T
    p_values = holm(p_values)
    low, high = np.minimum(before, after), np.maximum(before, after)
    least = np.array([SIGNS[name].least_difference for name in rows])
    differs = (p_values <= alpha) & (high >= least_ratio * low) & (high - low >= least)
    higher = set(np.where(after > before, "post", "pre")[differs].tolist())
    deeper = min(higher) if len(higher) == 1 else None
    outcome = f"{deeper}_deeper" if deeper else "mixed" if higher else "no_difference"
    values = {name: {"pre": row[0], "post": row[2]} for name, row in rows.items()}
    quoted = [name for name, apart in zip(rows, differs, strict=True) if apart or not higher]
    return SleepDepth(
        unit_ids=spikes.unit_ids,
        intervals=sleeps,
        outcome=outcome,
        differs=bool(higher),
        deeper=deeper,
        statement=_statement(outcome, nrem_only, {name: values[name] for name in quoted}),
        nrem_only=nrem_only,
        down_state_share=values.get("down_state_share"),
        ripple_rate=values.get("ripple_rate"),
        synchrony=values.get("synchrony"),
        signs=np.array(list(rows)),
        pre=before.copy(),
        pre_error=pre_error.copy(),
        post=after.copy(),
        post_error=post_error.copy(),
        p_values=p_values,
        sign_differs=differs,
        warnings=(*warnings, *lacking),
    )


def time_to_compare(
    spikes: Spikes,
    pre: IntervalsLike,
    post: IntervalsLike,
    nrem: IntervalsLike | None,
    block_duration: float,
) -> tuple[dict[str, Intervals], bool, tuple[str, ...]]:
    """The observed time of each sleep, whether that is NREM alone, and why not."""
    least = _LEAST_BLOCKS * block_duration
    if pre is None or post is None:
        raise InputError("This measure compares two sleeps. Give pre and post.")
    sleeps = dict(zip(SLEEPS, (Intervals(pre), Intervals(post)), strict=True))
    if not spikes.inferred:
        sleeps = {name: time & spikes.support for name, time in sleeps.items()}
    for name, time in sleeps.items():
        if time.duration < least:
            raise InsufficientDataError(
                f"{name} holds {time.duration:.3g} s of observed time, and error bars need "
                f"{least:g} s. Give more time, or a shorter block_duration."
            )
    if nrem is None:
        return sleeps, False, ()
    chosen = sleep_time(sleeps, nrem, least)
    if short := [f"{name} has {length:.3g} s" for name, length in chosen.too_little_nrem.items()]:
        return (
            sleeps,
            False,
            (f"Whole sleep epochs are compared, since {' and '.join(short)} of NREM.",),
        )
    return chosen.periods, True, ()


def _compare(sign: signs.ByBlock, in_post: BoolArray) -> tuple[float, ...]:
    """The value and the error in pre, those in post, and the p-value of Welch's t."""
    from scipy.special import stdtr

    (before, pre_error), (after, post_error) = sign.estimate(~in_post), sign.estimate(in_post)
    variances = np.array([pre_error, post_error]) ** 2 + 1e-100
    counts = np.bincount(in_post[sign.sizes > 0])
    freedom = variances.sum() ** 2 / np.sum(variances**2 / (counts - 1))
    p_value = 2 * stdtr(freedom, -abs(after - before) / np.sqrt(variances.sum()))
    return before, pre_error, after, post_error, float(p_value)


def _statement(outcome: str, nrem_only: bool, values: dict[str, dict[str, float]]) -> str:
    figures = []
    for name, pair in values.items():
        label, unit, scale, _ = SIGNS[name]
        figures.append(f"{label} {scale * pair['pre']:z.1f} to {scale * pair['post']:z.1f}{unit}")
    finding = DIFFERENCES.get(outcome, "the sleeps show no clear difference in depth")
    where = "In NREM" if nrem_only else "Over the whole epochs"
    return f"{where}, {finding} (from pre to post: {', '.join(figures)})."
