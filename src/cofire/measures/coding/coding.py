"""Say what each group of cells codes for, and how it responds to events and to sleep."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cofire.measures.coding import thresholds
from cofire.measures.coding.findings import Finding, Variable, sentence, settle
from cofire.measures.coding.places import POSITION, SPEED, Binned, place_and_speed
from cofire.measures.coding.responses import Around, reach_of, stage_rates
from cofire.measures.coding.trials import START, STOP, WINDOWS, TrialColumn, Trials, trial_columns
from cofire.measures.replayed_assemblies.activation import Activity
from cofire.measures.replayed_assemblies.assemblies import replayed_assemblies
from cofire.measures.replayed_assemblies.data import group_positions, motion_for
from cofire.measures.replayed_assemblies.results import ReplayedAssemblies
from cofire.results.base import Result
from cofire.results.fields import column, stored_only, table
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.binning import BinGrid
from cofire.spikes.container import Spikes, format_ids
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.position import PositionLike, as_rows, as_trials
from cofire.spikes.timebase import Time, positive_seconds
from cofire.stats.corrections import holm

if TYPE_CHECKING:
    import pandas as pd

RATE = "events per minute"
_FINDINGS = (
    "group",
    "unit_ids",
    "variable",
    "effect",
    "p_value",
    "p_value_alone",
    "window",
    "edge",
)
_RESPONSES = (
    "group",
    "event",
    "epoch",
    "variable",
    "level",
    "n_events",
    "p_value",
    "lags",
    "rates",
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AssemblyCoding(Result, kind="assembly_coding"):
    """What each group of cells stands for in the task, and when else it fires.

    An event of a group is a moment at which enough of its cells fire together. A group's number is
    its place in `replayed_assemblies`.
    """

    groups: "pd.DataFrame" = table(
        "A row for each group: its number, unit_ids and name, the variable that it most clearly "
        "codes_for, if any, and the finding in a sentence."
    )
    findings: "pd.DataFrame" = table(
        f"A row for each group and variable. The effect is in {RATE}: the later level less the "
        "first, or the highest less the lowest, or a map's peak less its mean. The p_value is "
        "corrected for all rows and windows, and is 1 if the variable is explained_by another."
    )
    responses: "pd.DataFrame" = table(
        f"A row for each group and kind of event, with its rates in {RATE} at the lags in seconds. "
        "Trials also have a row for each level of each column. The p_value is corrected.",
        json=False,
    )
    stages: "pd.DataFrame" = table(f"Each group's rate in {RATE}, by epoch and stage or state.")
    place_maps: FloatArray | None = column("maps", "Its rate at each place.", RATE, json=False)
    place_edges: tuple[FloatArray, ...] | None = column("axes", "Of the maps' bins.", json=False)
    speed_curves: FloatArray | None = column("maps", "Its rate at each speed.", RATE)
    speed_edges: FloatArray | None = column(
        "speeds", "Of those bins, in the position's unit per s."
    )
    thresholds: dict[str, float] | None = stored_only("The fixed numbers that decided the result.")

    def summary(self) -> str:
        coding = self.groups[self.groups["codes_for"] != ""]
        lines = [f"{len(coding)} of {len(self.groups)} groups code for something in the task."]
        for row in coding.itertuples():
            lines.append(f"The group of cells {format_ids(row.unit_ids)} {row.finding}")
        return "\n".join(lines)


def coded_for(coding: AssemblyCoding | None, place: int) -> str:
    """The sentence on the search's group at this place, from 0, if it codes for anything."""
    row = None if coding is None else coding.groups.iloc[place]
    return str(row["finding"]) if row is not None and row["codes_for"] else ""


class _Group(NamedTuple):
    unit_ids: IntArray
    name: str
    events: FloatArray


@measure
def assembly_coding(
    spiketrains: SpikesLike,
    groups: ReplayedAssemblies | Mapping[str, Any] | None = None,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    trials: Any = None,
    position: PositionLike = None,
    nrem: IntervalsLike | None = None,
    rem: IntervalsLike | None = None,
    wake: IntervalsLike | None = None,
    ripples: Any = None,
    events: Mapping[str, Any] | None = None,
    timescale: Time = 0.02,
    alpha: float = 0.05,
) -> AssemblyCoding:
    """Test whether each group's firing follows a column of the trials, a place or the speed.

    The tests allow for slow drift and for runs of like trials, and are corrected together. Where
    one variable explains another, only the first counts; where neither does, the result says so.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    groups : ReplayedAssemblies or dict, optional
        What `replayed_assemblies` returns, or unit ids by name. By default that search is run.
    pre, task, post : IntervalsLike, optional
        The epochs, in seconds. Given groups need no sleeps, and by default all time is the task.
    trials : DataFrame, optional
        With ``start_time``, ``stop_time`` and any other columns.
    position : PositionLike, optional
        ``(times, xy)`` in any unit, with NaN for lost frames.
    nrem, rem, wake : IntervalsLike, optional
        The stages of sleep, in each of which the groups' rates are given.
    ripples : Ripples or array of float, optional
        The ripples, or their peak times in seconds.
    events : dict, optional
        The times of other events by name, such as spindles or a stimulus.
    timescale : float or Quantity, default 0.02
        For groups that are given as ids, the seconds within which their cells fire together.
    alpha : float, default 0.05
        The accepted chance of saying that any group codes for anything when none does.

    Returns
    -------
    AssemblyCoding
        The table ``findings``, a sentence for each of the ``groups``, and their maps and responses.

    References
    ----------
    The method is cofire's own. The manual's page on assembly coding describes it.

    Examples
    --------
    >>> import cofire
    >>> maze = cofire.simulate_maze(n_units=20, assembly=True)
    >>> made = maze.recording
    >>> coding = cofire.assembly_coding(
    ...     made.spikes, {"planted": maze.group}, task=made.epochs["task"], trials=made.trials
    ... )
    >>> coding.groups["codes_for"].tolist()
    ['correct']
    """
    import pandas as pd

    require_between(alpha, "alpha", 0, 1)
    spikes, width = as_spikes(spiketrains), positive_seconds(timescale, "timescale")
    if groups is None:
        known: dict[str, Any] = {"nrem": nrem, "ripples": ripples, "position": position}
        groups = replayed_assemblies(spikes, pre=pre, task=task, post=post, **known)
    followed = _followed(groups, spikes, width)
    given = {"pre": pre, "task": spikes.support if task is None else task, "post": post}
    epochs = {
        name: spikes.restrict(time).support for name, time in given.items() if time is not None
    }
    grid, motion = BinGrid.over(epochs["task"], thresholds.STEP), motion_for(position, spikes)
    timed = None if trials is None else Trials(as_trials(trials), grid)
    columns, untested = trial_columns(timed) if timed else ([], [])
    binned = place_and_speed(motion, grid)
    variables: list[Variable] = [*columns, *binned]
    moments = {"ripples": getattr(ripples, "peaks", ripples), **(events or {})}
    references = _references(timed, columns, moments, epochs)
    stages = _stages(
        epochs, {"nrem": nrem, "rem": rem, "wake": wake}, motion.states if motion else {}
    )
    if not (variables or references or stages):
        raise InsufficientDataError(
            "the recording has no trials, position, events or sleep stages to relate the groups "
            "to. Give --trials or --position."
        )

    counts = [_counts(group.events, grid) for group in followed]
    by_group = [[Finding.of(variable, steps) for variable in variables] for steps in counts]
    settle(by_group, alpha)
    maps = {part.name: np.array([part.rates(steps) for steps in counts]) for part in binned}
    edges = {part.name: part.edges for part in binned}
    rates = [
        {"group": place, **row}
        for place, group in enumerate(followed, 1)
        for row in stage_rates(group.events, stages)
    ]
    return AssemblyCoding(
        unit_ids=spikes.unit_ids,
        intervals=epochs,
        groups=_group_table(followed, by_group, alpha),
        findings=_finding_table(followed, by_group),
        responses=_response_table(followed, references),
        stages=pd.DataFrame(
            rates, columns=["group", "epoch", "stage", "seconds", "rate", "low", "high"]
        ),
        place_maps=maps.get(POSITION),
        place_edges=edges.get(POSITION),
        speed_curves=maps.get(SPEED),
        speed_edges=edges[SPEED][0] if edges else None,
        thresholds=thresholds.by_name(),
        warnings=_left_out(timed, untested, trials, position is not None and not binned),
    )


def _followed(groups: Any, spikes: Spikes, timescale: float) -> list[_Group]:
    if isinstance(groups, ReplayedAssemblies):
        followed = [
            _Group(group.unit_ids, group.name or "", (group.event_starts + group.event_stops) / 2)
            for group in groups.assemblies
        ]
    else:
        followed = []
        for name, members in group_positions(groups, spikes).items():
            cells = spikes.select(np.sort(spikes.unit_ids[members]))
            starts, _ = Activity.of(cells, np.zeros(len(cells)), timescale).events()
            followed.append(_Group(cells.unit_ids, name, starts + timescale / 2))
    if not followed:
        raise InsufficientDataError(
            "no group of cells stands out in the task. Name one with --group."
        )
    return followed


def _counts(events: FloatArray, grid: BinGrid) -> FloatArray:
    steps = grid.locate(events)
    return np.bincount(steps[steps >= 0], minlength=grid.n_bins).astype(np.float64)


def _references(
    trials: Trials | None,
    columns: list[TrialColumn],
    moments: Mapping[str, Any],
    epochs: Mapping[str, Intervals],
) -> dict[tuple[str, str, str, str], Around]:
    """By kind of event, epoch, and the column and level if it is a part of the trials."""
    observed = Intervals(np.vstack([time.to_array() for time in epochs.values()])).merged()
    references = {}
    if trials and len(trials.table) >= thresholds.LEAST_TRIALS:
        reach = reach_of(trials.edges[START])
        for edge in (START, STOP):
            times = trials.edges[edge]
            references[edge, "task", "", ""] = Around(times, reach, observed)
            for part in columns:
                for level, label in enumerate(part.labels):
                    chosen = times[part.levels == level]
                    references[edge, "task", part.name, label] = Around(chosen, reach, observed)
    for name, given in moments.items():
        times = np.sort(as_rows(() if given is None else given, name, moments=True)[:, 0])
        for epoch, time in epochs.items():
            if len(inside := times[time.contains(times)]) >= thresholds.LEAST_EVENTS:
                references[name, epoch, "", ""] = Around(inside, reach_of(times), observed)
    return references


def _stages(
    epochs: Mapping[str, Intervals], scored: Mapping[str, Any], states: Mapping[str, Intervals]
) -> dict[tuple[str, str], Intervals]:
    kinds = {name: Intervals(time) for name, time in scored.items() if time is not None} | {
        **states
    }
    parts = {
        (epoch, name): epochs[epoch] & time for epoch in epochs for name, time in kinds.items()
    }
    return {key: time for key, time in parts.items() if time.duration >= thresholds.BLOCK}


def _group_table(
    groups: list[_Group], by_group: list[list[Finding]], alpha: float
) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for place, (group, findings) in enumerate(zip(groups, by_group, strict=True), 1):
        clear = [finding for finding in findings if finding.p_value <= alpha]
        best = min(clear, key=lambda finding: finding.alone.p_value).variable.name if clear else ""
        rows.append(
            (place, group.unit_ids, group.name, best, sentence(findings, alpha) if findings else "")
        )
    return pd.DataFrame(rows, columns=["group", "unit_ids", "name", "codes_for", "finding"])


def _finding_table(groups: list[_Group], by_group: list[list[Finding]]) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        (
            *(place, group.unit_ids, finding.variable.name, finding.effect(), finding.p_value),
            finding.corrected,
            ""
            if isinstance(finding.variable, Binned)
            else f"{WINDOWS[finding.window].words} a trial",
            "" if isinstance(finding.variable, Binned) else WINDOWS[finding.window].opens,
            finding.explained_by,
            ", ".join(finding.confounded_with),
        )
        for place, (group, findings) in enumerate(zip(groups, by_group, strict=True), 1)
        for finding in findings
    ]
    return pd.DataFrame(rows, columns=[*_FINDINGS, "explained_by", "confounded_with"])


def _response_table(groups: list[_Group], references: Mapping[Any, Around]) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        {"group": place, **dict(zip(_RESPONSES[1:], key, strict=False))}
        | around.response(group.events, tested=not key[2])
        for place, group in enumerate(groups, 1)
        for key, around in references.items()
    ]
    responses = pd.DataFrame(rows, columns=_RESPONSES)
    return responses.assign(p_value=holm(responses["p_value"].to_numpy(dtype=np.float64)))


def _left_out(
    timed: Trials | None, untested: list[str], trials: Any, unplaced: bool
) -> tuple[str, ...]:
    notes = []
    if timed and len(timed.table) < len(as_trials(trials)):
        notes.append(
            f"{len(timed.table)} of {len(as_trials(trials))} trials are used; {timed.n_timed} are "
            "timed and lie in the task."
        )
    if untested:
        notes.append(
            f"These columns of the trials are not tested, since they lack two values with "
            f"{thresholds.LEAST_TRIALS} trials each, or only count up with time: "
            f"{', '.join(untested)}."
        )
    if unplaced:
        notes.append(
            "Place and speed are not tested, since the task has too little tracked movement."
        )
    return tuple(notes)
