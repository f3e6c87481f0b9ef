"""From position and spikes to place fields, and to the events that replay a route."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cofire.measures.epoch_arguments import split_epochs, supports
from cofire.measures.trajectories import thresholds as limits
from cofire.measures.trajectories.comparison import ANY, compare_sleeps, shares
from cofire.measures.trajectories.events import (
    Firing,
    find_bursts,
    pauses,
    too_few_ripples,
)
from cofire.measures.trajectories.maps import Decoding, Maps, given_maps, measure_maps, visits_of
from cofire.measures.trajectories.results import Outcome, Trajectories
from cofire.measures.trajectories.routes import Path, Route, Source, find_routes
from cofire.measures.trajectories.scores import Scorer, describe, route_z_scores
from cofire.measures.trajectories.track_graph import lines_between_ends
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.runtime.seeds import generator
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.container import Spikes
from cofire.spikes.events import SLEEPS, Ripples, epoch_labels
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.movement import Motion, motion_of
from cofire.spikes.position import PositionLike, as_position, as_rows, as_trials
from cofire.spikes.sleep_time import sleep_time
from cofire.spikes.timebase import Time, Times, positive_seconds

if TYPE_CHECKING:
    import pandas as pd

_EXAMPLES = 4  # of the best events, and as many typical ones


@measure
def trajectories(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    position: PositionLike = None,
    trials: Any = None,
    track_graph: Any = None,
    rate_maps: Any = None,
    events: Any = None,
    nrem: IntervalsLike | None = None,
    ripples: Ripples | Times | None = None,
    keep_movement: bool | None = None,
    bin_size: Time = 0.02,
    place_size: float = 0.0,
    running_speed: float = 0.0,
    n_shuffles: int = 499,
    alpha: float = 0.05,
    seed: int = 0,
) -> Trajectories:
    """Find the events in which place cells replay a route, and compare the two sleeps.

    Routes are the paths that the animal repeats, and each cell gets a map of its rate along them.
    If the maps decode held-out running, each burst of firing is decoded too (Zhang et al. 1998).
    Its score is the weighted correlation of place with time on its likeliest route. The p-value
    comes from permuting the identities of its active cells, with route and direction chosen anew.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    pre, task, post : IntervalsLike, optional
        The epochs, in seconds. The maps come from the task. Without any, all time is the task.
    position : PositionLike, optional
        ``(times, xy)`` or a pynapple ``TsdFrame``, in any unit, with NaN for lost frames. One
        column is the place along a track.
    trials : DataFrame or IntervalsLike, optional
        With ``start_time`` and ``stop_time``. Routes are then sought in the trials, and named by
        the column that tells them apart.
    track_graph : tuple or networkx.Graph, optional
        ``(nodes, edges)``, with x and y for each node and a pair of nodes for each edge, or a graph
        whose nodes have ``pos``. The routes are then the ways between its ends.
    rate_maps : dict of str to array_like, optional
        Maps made elsewhere: for each route, units by places in Hz, in the order of running.
    events : IntervalsLike, optional
        Events to score in place of those that would be found. They keep their order and bounds,
        and what cannot be scored is NaN.
    nrem : IntervalsLike, optional
        The NREM bouts, which are searched for events. Without them, still time is searched.
    ripples : Ripples or array_like of float, optional
        The ripples or their peak times. A weak burst is an event too if it holds one.
    keep_movement : bool, optional
        Also search the time of the sleeps in which the animal moves.
    bin_size : float or Quantity, default 0.02
        The bins in which events are decoded, in seconds. They overlap by half.
    place_size : float, default 0.0
        The length of a place, in the position's unit. 0 takes a fiftieth of the longest route.
    running_speed : float, default 0.0
        The least speed of running, in the position's unit per second. 0 takes it from the data.
    n_shuffles : int, default 499
        The most shuffles of an event. They stop early once it clearly does not pass.
    alpha : float, default 0.05
        An event passes, and the later sleep has gained, if the p-value is at most this.
    seed : int, default 0
        Seeds the shuffles and the matching.

    Returns
    -------
    Trajectories
        The ``decoding_error``, the table of ``events``, the ``share`` that pass in each epoch
        beside the ``false_positive_rate``, the later sleep's ``gain``, and the ``rate_maps``.

    References
    ----------
    Zhang, Ginzburg, McNaughton and Sejnowski (1998). Interpreting neuronal population activity by
    reconstruction. Journal of Neurophysiology 79:1017-1044.

    Examples
    --------
    >>> import cofire
    >>> day = cofire.simulate_maze(n_units=40, durations=(100, 400, 100)).recording
    >>> result = cofire.trajectories(
    ...     day.spikes, **day.epochs, position=day.position, trials=day.trials
    ... )
    >>> sorted(result.routes)
    ['left', 'right']
    """
    spikes, width = as_spikes(spiketrains), positive_seconds(bin_size, "bin_size")
    _check_options(alpha, n_shuffles, place_size, running_speed)
    epochs = split_epochs(spikes, pre, task, post)
    time = supports(epochs)
    motion = None if position is None else motion_of(as_position(position, spikes.support))
    routes: list[Route] = []
    decoding: Decoding | None = None
    if rate_maps is None:
        awake = _task(epochs, position)
        path, routes, source, warnings = _routes(awake, motion, trials, track_graph, running_speed)
        maps, decoding = measure_maps(awake, visits_of(path, routes, place_size))
        _require_fields(maps)
    else:
        maps, source, warnings = (
            given_maps(rate_maps, len(spikes), place_size),
            Source.RATE_MAPS,
            [],
        )
        if not maps.has_field.any():
            raise InputError("rate_maps are zero everywhere. Give each unit's rates in Hz.")

    outcome, scorer = Outcome.NO_EVENTS, Scorer(maps, width, alpha)
    if source is Source.OPEN_FIELD:
        outcome = Outcome.NO_ROUTES
    elif decoding and not decoding.is_good:
        outcome = Outcome.NOT_DECODED
    rows = np.empty((0, 2)) if events is None else _given_events(events)
    search: dict[str, Any] = {}
    cells = spikes.select(spikes.unit_ids[maps.has_field])
    if outcome is Outcome.NO_EVENTS and events is None:
        rows, search = _find_events(cells, time, nrem, ripples, motion, keep_movement, warnings)
        rows = rows[Firing.of(cells, rows).can_be_scored(width)]
    # Maps that decode nothing leave the user's events in the table, with no spike to score.
    windows = rows if outcome is Outcome.NO_EVENTS else rows[:, [0, 0]]
    firing, durations = Firing.of(cells, windows), rows[:, 1] - rows[:, 0]
    seen = firing if windows is rows else Firing.of(cells, rows)
    scores = scorer.score(firing, n_shuffles, generator(seed, "shuffles"))
    columns = describe(scores, maps, durations, width)
    columns["n_cells"] = np.count_nonzero(seen.counts(), axis=1)
    if source is not Source.OPEN_FIELD:
        columns |= _z_columns(spikes, maps, windows, seed)
    result = Trajectories(
        unit_ids=spikes.unit_ids,
        intervals=time,
        warnings=tuple(warnings),
        outcome=outcome,
        decoding_error=decoding.error if decoding else None,
        chance_error=decoding.chance if decoding else None,
        share={},
        n_place_cells=len(cells),
        routes=() if source is Source.OPEN_FIELD else tuple(maps.routes),
        route_source=source,
        events=_table(rows, time, columns),
        places=maps.places,
        rate_maps=maps.rates,
        has_field=maps.has_field,
        spatial_information=maps.information,
        stability=maps.stability,
        passes={route.name: route.passes for route in routes} or None,
        running=decoding.windows if decoding else None,
        thresholds=limits.STORED,
        **search,
    )
    is_scored = np.isfinite(scores.p_values).any()
    return _with_shares(result, firing, scorer, seed) if is_scored else result


def _check_options(alpha: float, n_shuffles: int, place_size: float, running_speed: float) -> None:
    require_between(alpha, "alpha", 0.001, 1)
    require_whole(n_shuffles, "n_shuffles", int(np.ceil(1 / alpha)) - 1)
    for name, given in (("place_size", place_size), ("running_speed", running_speed)):
        if given != 0:
            require_between(given, name)


def _task(epochs: dict[str, Spikes], position: PositionLike) -> Spikes:
    if position is None:
        raise InputError("Place fields need the animal's position. Give position or rate_maps.")
    if not epochs.keys() & {"task", "all"}:
        raise InputError("Place fields come from the task. Give task beside pre and post.")
    return epochs["task" if "task" in epochs else "all"]


def _z_columns(spikes: Spikes, maps: Maps, events: FloatArray, seed: int) -> dict[str, Any]:
    firing = Firing.of(spikes.select(spikes.unit_ids[maps.in_odds]), events)
    z_scores = route_z_scores(firing, events[:, 1] - events[:, 0], maps, generator(seed, "swaps"))
    return {f"z_{name}": z for name, z in zip(maps.routes, z_scores.T, strict=True)}


def _routes(
    task: Spikes, motion: Motion | None, trials: Any, graph: Any, running_speed: float
) -> tuple[Path, list[Route], Source, list[str]]:
    if len(task) < limits.LEAST_CELLS:
        raise InsufficientDataError(
            f"paths need {limits.LEAST_CELLS} cells with place fields, and there are only "
            f"{len(task)} units."
        )
    if motion is None:
        raise InsufficientDataError("the position has too few tracked frames, or never changes.")
    drawn = {} if graph is None else lines_between_ends(graph)
    path = Path.of(motion, task.support, running_speed)
    table = None if trials is None else as_trials(trials)
    routes, source, warnings = find_routes(path, task.support - motion.still, table, drawn)
    if graph is not None and not drawn:
        warnings.append("track_graph has no two ends, so the routes are the animal's own laps.")
    return path, routes, source, warnings


def _require_fields(maps: Maps) -> None:
    if (n_fields := int(maps.has_field.sum())) < limits.LEAST_CELLS:
        raise InsufficientDataError(
            f"paths need {limits.LEAST_CELLS} cells with place fields, and the {len(maps.rates)} "
            f"units have {n_fields}. Such a cell has a stable map that peaks at "
            f"{limits.LEAST_PEAK:g} Hz or more, and a mean rate under {limits.FASTEST_MEAN:g} Hz."
        )


def _given_events(events: Any) -> FloatArray:
    if isinstance(events, Ripples):
        events = np.column_stack([events.starts, events.stops])
    elif hasattr(events, "iloc") and {"start_time", "stop_time"} <= set(events):
        events = events[["start_time", "stop_time"]].to_numpy(dtype=np.float64)
    elif (
        isinstance(events, list | tuple) and all(map(np.isscalar, events)) and len(events) in (0, 2)
    ):
        events = np.reshape(events, (-1, 2))
    rows = as_rows(events, "events")
    if not np.isfinite(rows).all():
        raise InputError("events has an infinite time. Give each start and stop in seconds.")
    return rows


def _find_events(
    cells: Spikes,
    time: dict[str, Intervals],
    nrem: IntervalsLike | None,
    ripples: Any,
    motion: Motion | None,
    keep_movement: bool | None,
    warnings: list[str],
) -> tuple[FloatArray, dict[str, Any]]:
    """The bursts, and the result's fields that say how they were sought."""
    rests = {name: time[name] for name in SLEEPS if name in time}
    chosen = sleep_time(rests, nrem, limits.LEAST_SLEEP, motion=None if keep_movement else motion)
    sleeps = chosen.periods
    searched = sleeps | {name: pauses(time[name], motion) for name in time if name not in SLEEPS}
    if motion is None and len(searched) > len(sleeps):
        warnings.append("Without position, bursts in running cannot be told from those in pauses.")
    if isinstance(ripples, Ripples):
        ripples = ripples.peaks[np.isfinite(ripples.peaks)]
    peaks = as_rows(() if ripples is None else ripples, "ripples", moments=True).mean(axis=1)
    if len(peaks) and too_few_ripples(peaks, searched):
        warnings.append(
            f"A sleep has under {limits.LEAST_RIPPLE_RATE:g} ripples per second, too few to be all "
            "of them, so events are found from the spikes alone."
        )
        peaks = np.empty(0)
    search = {"searched": chosen.basis if sleeps else None, "with_ripples": bool(len(peaks))}
    return find_bursts(cells, searched, peaks), search


def _table(rows: FloatArray, time: dict[str, Intervals], columns: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    epochs = np.full(len(rows), "all") if "all" in time else epoch_labels(rows.mean(axis=1), time)
    times = {"start_time": rows[:, 0], "stop_time": rows[:, 1], "epoch": epochs.tolist()}
    return pd.DataFrame(times | columns)


def _with_shares(result: Trajectories, firing: Firing, scorer: Scorer, seed: int) -> Trajectories:
    events = result.events
    table = shares(events, [*result.intervals, "other"], list(result.routes), scorer.alpha)
    overall = table[(table["route"] == ANY) & (table["direction"] == ANY)]
    result = replace(
        result,
        outcome=Outcome.NOT_COMPARED,
        share=dict(zip(overall["epoch"], overall["share"].tolist(), strict=True)),
        shares=table,
        false_positive_rate=scorer.false_positive_rate(firing, generator(seed, "identities")),
        examples=_examples(result, firing),
    )
    if not result.intervals.keys() >= set(SLEEPS):
        return result
    scored = events[events["p_value"].notna()].sort_values("start_time", kind="stable")
    sleeps = [scored.index[scored["epoch"] == name].to_numpy() for name in SLEEPS]
    gain = compare_sleeps(firing, sleeps, scorer, generator(seed, "matching"))
    if gain is None:
        warning = (
            f"The sleeps are not compared: each needs {limits.LEAST_EVENTS} events that can be "
            f"scored after matching, and before it they have {len(sleeps[0])} and {len(sleeps[1])}."
        )
        return replace(result, warnings=(*result.warnings, warning))
    rose = gain.post > gain.pre and gain.p_value <= scorer.alpha
    return replace(
        result,
        outcome=Outcome.INCREASED if rose else Outcome.NO_INCREASE,
        gain=gain.post - gain.pre,
        gain_interval=gain.interval,
        p_value=gain.p_value,
        matched_share={"pre": gain.pre, "post": gain.post},
    )


def _examples(result: Trajectories, firing: Firing) -> "pd.DataFrame":
    """The spikes of the events with the least p-values, and of those at the median."""
    import pandas as pd

    scored = result.events[result.events["p_value"].notna()]
    ranked = scored.sort_values(["p_value", "score"], ascending=[True, False]).index.to_numpy()
    middle = max((len(ranked) - _EXAMPLES) // 2, _EXAMPLES)
    best, typical = ranked[:_EXAMPLES], ranked[middle : middle + _EXAMPLES]
    spikes = np.concatenate([np.flatnonzero(firing.event == row) for row in (*best, *typical)])
    return pd.DataFrame(
        {
            "event": firing.event[spikes],
            "is_best": np.isin(firing.event[spikes], best),
            "unit_id": result.unit_ids[result.has_field][firing.cell[spikes]],
            "delay": firing.delay[spikes],
        }
    )
