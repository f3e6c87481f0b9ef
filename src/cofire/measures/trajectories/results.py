"""What `trajectories` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

from cofire.results.base import Result
from cofire.results.display import counted, number, p_text
from cofire.results.fields import per_unit, periods, stored_only, table, value
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.spikes.intervals import Intervals

if TYPE_CHECKING:
    import pandas as pd

# The columns of the events, which are followed by ``z_<route>``.
EVENT_COLUMNS = {
    "start_time": "When the event starts, in seconds.",
    "stop_time": "When it ends, in seconds.",
    "epoch": "The epoch that holds its middle, or other.",
    "route": "The route that it follows, if one clearly holds most of the posterior.",
    "direction": "forward or reverse, as against running, if the likely routes agree.",
    "score": "The absolute weighted correlation of place with time, from 0 to 1.",
    "p_value": "Of that score among shuffles that each choose a route and a direction anew.",
    "likeliest_route": "The route with most of the posterior, on which it was scored.",
    "route_probability": "That route's share of the posterior.",
    "start_distance": "Where the fitted line starts along that route, in the position's unit.",
    "stop_distance": "Where it ends.",
    "extent": "The distance between the two.",
    "speed": "The slope of that line, in the position's unit per second.",
    "n_cells": "How many cells with fields fire in it.",
}


class Outcome(StrEnum):
    INCREASED = "increased"
    NO_INCREASE = "no_increase"
    NOT_COMPARED = "not_compared"
    NO_EVENTS = "no_events"
    NOT_DECODED = "not_decoded"
    NO_ROUTES = "no_routes"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Trajectories(Result, kind="trajectories"):
    """Place fields, the decoding of running, and the events that replay a route."""

    outcome: str = value(
        "increased, no_increase or not_compared, for the later sleep against the earlier; or why "
        "nothing was scored: no_events, not_decoded or no_routes."
    )
    decoding_error: float | None = value(
        "The median distance from the decoded to the true place on held-out passes, in the "
        "position's unit. Absent if the maps were given."
    )
    chance_error: float | None = value("The same if decoded and true places are paired at random.")
    share: Mapping[str, float] = value("By epoch, the share of the scored events that pass.")
    false_positive_rate: float | None = value(
        "The share that pass when the cells' identities are permuted.", optional=True
    )
    gain: float | None = value(
        "The share in post less that in pre, with each cell's participation matched.", optional=True
    )
    gain_interval: FloatArray | None = value("Its 95% confidence interval.", optional=True)
    p_value: float | None = value(
        "Twice the one-sided p-value of a rise, so that it agrees with the interval.", optional=True
    )
    matched_share: Mapping[str, float] | None = value(
        "By sleep, the share that pass after that matching.", optional=True
    )
    n_place_cells: int = value("How many cells have fields.")
    routes: tuple[str, ...] = value("The names of the routes.")
    route_source: str = value("trials, position, track_graph, rate_maps or open_field.")
    searched: str | None = value(
        "The time of the sleeps in which events were sought: nrem, still or whole. Absent if the "
        "events were given.",
        optional=True,
    )
    with_ripples: bool | None = value("Whether ripples helped to find events.", optional=True)
    events: "pd.DataFrame" = table(
        "One row for each event: its route, direction, extent, speed, score and p-value, and the z "
        "of each route's log odds."
    )
    shares: "pd.DataFrame | None" = table(
        "Of each epoch's scored events, the share that pass with each route and direction, and "
        "Wilson's 95% interval.",
        optional=True,
    )
    places: "pd.DataFrame" = table(
        "The columns of the maps: each place's route, its distance along it, and its x and y.",
        json=False,
    )
    rate_maps: FloatArray = per_unit("The rate in running at each of the places.", "Hz", json=False)
    has_field: BoolArray = per_unit("Whether the cell has a field, and so is used for sequences.")
    spatial_information: FloatArray | None = per_unit("What a spike tells of place.", "bit")
    stability: FloatArray | None = per_unit("The correlation of odd and even passes' maps.")
    passes: Mapping[str, Intervals] | None = periods("The runs along each route.")
    running: "pd.DataFrame | None" = table(
        "Held-out windows of running: the true and the decoded row of the places, and the error.",
        json=False,
    )
    examples: "pd.DataFrame | None" = table(
        "The spikes of the best and of typical events, by the event's row, for the figures.",
        optional=True,
        json=False,
    )
    thresholds: Mapping[str, float] | None = stored_only("The fixed numbers that were used.")

    def summary(self) -> str:
        errors = f"a median error of {number(self.decoding_error)}"
        errors += f", against {number(self.chance_error)} by chance"
        if self.outcome == Outcome.NO_ROUTES:
            return (
                f"{counted(self.n_place_cells, 'cell')} have place fields, but the animal repeats "
                "no route, and sequences need routes."
            )
        if self.outcome == Outcome.NOT_DECODED:
            return f"The place fields cannot decode running ({errors}), so no event was scored."
        if self.outcome == Outcome.NO_EVENTS:
            return "No event has enough active place cells to be scored as a path."
        if self.gain is None or self.p_value is None:
            listed = ", ".join(f"{share:.1%} in {name}" for name, share in self.share.items())
            return (
                f"The share of events that pass as paths is {listed}, against "
                f"{self.false_positive_rate:.1%} with cell identities permuted."
            )
        are = "are" if self.outcome == Outcome.INCREASED else "are not clearly"
        return (
            f"Paths {are} replayed more often after the task: {self.share['post']:.1%} of events "
            f"pass, against {self.share['pre']:.1%} before it and {self.false_positive_rate:.1%} "
            f"by chance (gain {100 * self.gain:z.1f} points with participation matched, "
            f"{p_text(self.p_value)})."
        )
