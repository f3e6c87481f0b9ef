"""Replay of paths, where the recording has a position."""

from collections.abc import Callable
from typing import Any

from cofire.analysis.context import Context
from cofire.analysis.declaration import Analysis, Column, Cost
from cofire.measures.trajectories.replay import trajectories
from cofire.measures.trajectories.results import Trajectories
from cofire.runtime.errors import InsufficientDataError


def _data(context: Context) -> dict[str, Any]:
    recording = context.recording
    position = recording.position or recording.linear_position
    if not position:
        raise InsufficientDataError("the recording has no position. Give --position.")
    spikes, periods = context.epochs()
    if not periods.keys() & {"task", "all"}:
        raise InsufficientDataError(
            "place fields come from the task, and there is no such epoch. Name it with --task."
        )
    trials = recording.trials
    timed = trials is not None and {"start_time", "stop_time"} <= set(trials.columns)
    return {
        "spiketrains": spikes,
        **({"task": periods["all"]} if "all" in periods else periods),
        "position": position,
        "trials": trials if timed else None,
        "nrem": recording.sleep_stages.get("nrem"),
        "ripples": recording.ripples,
        "keep_movement": context.keep_movement,
    }


def _finding(result: Trajectories) -> str:
    sentence = result.summary().removesuffix(".")
    return sentence[0].lower() + sentence[1:]


def _share(epoch: str) -> Callable[[Trajectories], float | None]:
    return lambda result: result.share.get(epoch)


ANALYSIS = Analysis(
    "trajectories",
    lambda context: context.call(trajectories, **_data(context)),
    trajectories,
    check=_data,
    cost=Cost(per_million_spikes=0.3, per_unit_hour=0.006),
    finding=_finding,
    section="cofire.report.sections.trajectories:SECTION",
    columns={
        "n_place_cells": Column("n_place_cells", "Int64"),
        "decoding_error": "decoding_error",
        "path_share_pre": Column(_share("pre")),
        "path_share_post": Column(_share("post")),
        "path_gain": "gain",
        "path_gain_p": "p_value",
    },
    main_value="path_gain",
)
