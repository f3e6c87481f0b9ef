"""A sleep, task, sleep recording with planted assemblies, or with none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InputError, suggest
from cofire.runtime.seeds import generator
from cofire.simulate.background import Background, sleep_stages, uniform_times, with_bursts
from cofire.simulate.track import laps, times_near
from cofire.spikes.container import Spikes, format_ids
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import EPOCHS, Recording, Ripples
from cofire.spikes.timebase import Time, positive_seconds, seconds

_MOST_SPIKES = 300_000_000
_RIPPLE_RATE = 0.6  # per second of NREM
_RIPPLE_HALF_WIDTH = 0.03
_CLOCK_DECIMALS = 4  # like real recordings, times sit on a 0.1 ms grid


@dataclass(frozen=True, eq=False)
class SimulatedAssembly:
    """A simulated recording and its truth.

    Attributes
    ----------
    recording
        Units numbered from 1, with epochs, sleep stages and ripples.
    group
        The ids of the planted cells, or of the first group of them.
    event_times
        When that group was driven to fire, in seconds.
    groups
        The ids of each group's cells, in their order of firing.
    group_event_times
        When each group was driven to fire, in seconds.
    """

    recording: Recording
    group: IntArray
    event_times: FloatArray
    groups: tuple[IntArray, ...] = ()
    group_event_times: tuple[FloatArray, ...] = ()


def simulate_assembly(
    *,
    n_units: int = 30,
    group_size: int = 5,
    duration: Time = 1200.0,
    active_in: Sequence[str] = ("task", "post"),
    event_rate: float = 0.3,
    participation: float = 0.7,
    jitter: Time = 0.005,
    median_rate: float = 2.0,
    burst_probability: float = 0.25,
    drift: float = 0.3,
    rate_change: float = 0.3,
    up_down_states: bool = False,
    nrem_shares: tuple[float, float] = (0.5, 0.5),
    n_groups: int = 1,
    member_lags: Sequence[Time] = (),
    post_depth: float = 1.0,
    track: bool = False,
    seed: int = 0,
) -> SimulatedAssembly:
    """Simulate bursty units with unequal, drifting rates, a few of which fire together.

    The group fires at random times in the task, and at ripple peaks in NREM sleep. Apart from
    that, and from the up and down states on request, the units are independent.

    Parameters
    ----------
    n_units : int, default 30
        How many units there are.
    group_size : int, default 5
        How many of them are in the group. A size of 0 plants none.
    duration : float or Quantity, default 1200.0
        The length of each epoch, in seconds.
    active_in : sequence of str, default ("task", "post")
        The epochs in which the group fires together.
    event_rate : float, default 0.3
        Group events per second of task or of NREM, at most 0.6, the rate of ripples.
    participation : float, default 0.7
        The chance that a member fires in an event.
    jitter : float or Quantity, default 0.005
        The SD of a member's spike about the event, in seconds.
    median_rate : float, default 2.0
        The median of the units' log-normal rates, in Hz.
    burst_probability : float, default 0.25
        The chance that a spike is followed by another 3-12 ms later.
    drift : float, default 0.3
        The SD of each unit's log rate as it wanders, with a correlation time of 100 s.
    rate_change : float, default 0.3
        The SD of each unit's log rate from epoch to epoch.
    up_down_states : bool, default False
        Silence all units together for 0.15 s about once a second of NREM, and give each unit a
        rate of its own in NREM.
    nrem_shares : (float, float), default (0.5, 0.5)
        The share of NREM in the first sleep and in the second.
    n_groups : int, default 1
        How many groups of `group_size` there are. They share no cells, and each has its own events.
    member_lags : sequence of float or Quantity, optional
        For each group, the time from one member's spike to the next member's, in seconds. By
        default all fire at once.
    post_depth : float, default 1.0
        The second sleep has about this many times the first's rate of ripples, and of down states
        if there are any. From 1 to 3. A group's events in sleep rise with the ripples.
    track : bool, default False
        Give the task a position on a circular track, where each group fires at a place of its own.
    seed : int, default 0
        Seeds everything.

    Returns
    -------
    SimulatedAssembly
        The ``recording``, the ids of the planted ``group``, and its ``event_times`` in seconds.
        With several groups, see ``groups`` and ``group_event_times``.

    Examples
    --------
    >>> import cofire
    >>> simulated = cofire.simulate_assembly(n_units=10, group_size=3, duration=120)
    >>> len(simulated.group), list(simulated.recording.epochs)
    (3, ['pre', 'task', 'post'])
    """
    length, spread = positive_seconds(duration, "duration"), positive_seconds(jitter, "jitter")
    require_whole(n_groups, "n_groups")
    lags = [seconds(lag, "member_lags") for lag in member_lags] or [0.0] * n_groups
    if len(lags) != n_groups:
        raise InputError(f"member_lags has {len(lags)} values. Give one for each of {n_groups}.")
    for name, given, low, high in (
        ("n_units", n_units, 1, 5000),
        ("group_size", group_size, 0, n_units // n_groups),
        ("duration", length, 1, 86400),
        ("event_rate", event_rate, 0, _RIPPLE_RATE),
        ("participation", participation, 0, 1),
        ("median_rate", median_rate, 0.01, 100),
        ("burst_probability", burst_probability, 0, 0.9),
        ("drift", drift, 0, 2),
        ("rate_change", rate_change, 0, 2),
        ("post_depth", post_depth, 1, 3),
        *(("member_lags", lag, 0, 1) for lag in lags),
        *(("nrem_shares", share, 0, 0.8) for share in nrem_shares),
    ):
        if not low <= given <= high:
            raise InputError(f"{name} is {given}. Give a value from {low} to {high}.")
    if (n_spikes := n_units * len(EPOCHS) * length * median_rate) > _MOST_SPIKES:
        raise InputError(
            f"That would be about {n_spikes:,.0f} spikes, and over {_MOST_SPIKES:,} would exhaust "
            "memory. Lower n_units, duration or median_rate."
        )
    for name in active_in:
        if name not in EPOCHS:
            raise InputError(f"active_in names the epoch {name!r}. {suggest(name, EPOCHS)}")

    epochs = {name: Intervals((k * length, (k + 1) * length)) for k, name in enumerate(EPOCHS)}
    rng = generator(seed, "structure")
    stages = sleep_stages([epochs["pre"], epochs["post"]], nrem_shares, rng)
    # Each option draws from a stream of its own, and so leaves the rest of the recording alone.
    deep, deeper = stages["nrem"] & epochs["post"], generator(seed, "depth")
    further = uniform_times(deep, (post_depth - 1) * _RIPPLE_RATE, deeper)
    ripples = _ripples(stages["nrem"], further, rng)
    position = laps(epochs["task"], generator(seed, "track")) if track else None
    active = Intervals([next(iter(epochs[name])) for name in active_in if group_size])
    free, groups, events = np.arange(1, n_units + 1), [], []
    for index in range(n_groups):
        stream = generator(seed, "group", index) if index else rng
        groups.append(np.sort(free[stream.choice(len(free), group_size, replace=False)]))
        free = np.setdiff1d(free, groups[-1])
        replayed = ripples.peaks[stream.random(len(ripples)) < event_rate / _RIPPLE_RATE]
        awake = uniform_times(epochs["task"], event_rate, stream)
        if position is not None:
            angle = 2 * np.pi * (index + 0.25) / n_groups
            awake = times_near(position, angle, len(awake), generator(seed, "place", index))
        times = np.sort(np.append(replayed, awake))
        events.append(times[active.contains(times)])
    background = Background.create(
        length, median_rate, drift, rate_change, stages["nrem"] if up_down_states else None, rng
    )
    if up_down_states:
        background = background.deepened(deep, post_depth, deeper)

    driven = {
        unit_id: times + rank * lag
        for group, times, lag in zip(groups, events, lags, strict=True)
        for rank, unit_id in enumerate(group.tolist())
    }
    trains = []
    for unit_id in range(1, n_units + 1):
        rng = generator(seed, "unit", unit_id)
        onsets = background.draw(1 - burst_probability, rng)
        if unit_id in driven:
            joined = driven[unit_id][rng.random(len(driven[unit_id])) < participation]
            onsets = np.append(onsets, rng.normal(joined, spread))
        times = np.unique(with_bursts(onsets, burst_probability, rng).round(_CLOCK_DECIMALS))
        trains.append(times[(times >= 0) & (times < 3 * length)])

    description = f"Simulated with seed {seed}. {_truth(groups, lags, active_in, post_depth)}"
    recording = _as_recording(trains, epochs, stages, ripples, groups, description)
    return SimulatedAssembly(
        replace(recording, position=position), groups[0], events[0], tuple(groups), tuple(events)
    )


def _truth(
    groups: list[IntArray], lags: list[float], active_in: Sequence[str], post_depth: float
) -> str:
    sentences = [
        f"Units {format_ids(group)} were planted to fire "
        + (f"in order, {1e3 * lag:g} ms apart," if lag else "together")
        + f" in {' and '.join(active_in)}."
        for group, lag in zip(groups, lags, strict=True)
        if len(group) and active_in
    ]
    depth = " The later sleep is deeper." if post_depth > 1 else ""
    return (" ".join(sentences) or "No assembly was planted.") + depth


def _ripples(nrem: Intervals, further: FloatArray, rng: np.random.Generator) -> Ripples:
    peaks = np.sort(np.append(uniform_times(nrem, _RIPPLE_RATE, rng), further))
    peaks = peaks[np.diff(peaks, prepend=-np.inf) > 2 * _RIPPLE_HALF_WIDTH]
    inside = nrem.contains(peaks - _RIPPLE_HALF_WIDTH) & nrem.contains(peaks + _RIPPLE_HALF_WIDTH)
    peaks = peaks[inside]
    return Ripples(peaks - _RIPPLE_HALF_WIDTH, peaks, peaks + _RIPPLE_HALF_WIDTH)


def _as_recording(
    trains: list[FloatArray],
    epochs: dict[str, Intervals],
    stages: dict[str, Intervals],
    ripples: Ripples,
    groups: list[IntArray],
    description: str,
) -> Recording:
    import pandas as pd

    unit_ids = np.arange(1, len(trains) + 1)
    whole = Intervals((0, epochs["post"].stop))
    info = pd.DataFrame({"planted": np.isin(unit_ids, groups)}, index=unit_ids)
    if len(groups) > 1:
        info["planted_group"] = sum(k * np.isin(unit_ids, ids) for k, ids in enumerate(groups, 1))
    return Recording(
        spikes=Spikes.from_trains(trains, unit_ids, whole),
        name="simulated-assembly",
        description=description,
        epochs=epochs,
        sleep_stages={stage: bouts for stage, bouts in stages.items() if bouts},
        ripples=ripples if len(ripples) else None,
        observed=dict.fromkeys(unit_ids.tolist(), whole),
        unit_info=info,
        origins=dict.fromkeys(("epochs", "sleep_stages", "ripples"), "simulated"),
    )
