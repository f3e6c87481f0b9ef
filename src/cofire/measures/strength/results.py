"""What `reactivation_strength` returns."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from cofire.results.base import Result
from cofire.results.display import p_text
from cofire.results.fields import column, per_unit, stored_only, value
from cofire.runtime.arrays import FloatArray

UNIT = "%"


class Doubt(StrEnum):
    """What could have made a gain without any reactivation."""

    DRIFT = "drift"
    SHARED_STATE = "shared_state"
    SLEEP_DEPTH = "sleep_depth"


DOUBTS: dict[str, str] = {
    Doubt.DRIFT: "the gain rests on units whose rates change as drift would make them",
    Doubt.SHARED_STATE: "the gain extends to long lags, as that of a shared rhythm or state does",
    Doubt.SLEEP_DEPTH: "they did so before too, and the depth of sleep can change that as much",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReactivationStrength(Result, kind="reactivation_strength"):
    """How strongly the pairs of cells that fire together in the task do so in sleep.

    A strength of 10% means that the closest twentieth of the task's pairs share 10% more of the
    population's bursts than an average pair of equally active cells.
    """

    pre: float = value("The strength in the sleep before the task.", UNIT)
    post: float = value("The strength in the sleep after it.", UNIT)
    gain: float = value("The later strength less the earlier.", "percentage points")
    gain_interval: FloatArray = value("The gain's 95% confidence interval.", "percentage points")
    p_value: float = value("Two-sided, for the gain; 1 if that is not above zero.")
    awake: float | None = value("The strength in the task's pauses. It needs position.", UNIT)
    doubt: str | None = value("What else could explain a gain: drift, shared_state or sleep_depth.")
    strength_intervals: dict[str, FloatArray] = column(
        "interval", "The 95% confidence interval of each strength.", UNIT
    )
    awake_p_value: float | None = value("Two-sided, for the strength in the pauses against zero.")
    sleep_basis: str = value("What stood for sleep: nrem, still or whole.")
    movement_left_out: dict[str, float] | None = value("Of each sleep, with lost tracking.", "s")
    ties_from: str = value("The time that gave the ties: running_away_from_rest, running or task.")
    disorder: str = value("What keeps the epochs from being sleep, task and sleep, if anything.")
    n_pairs: int = value("The pairs that were used.")
    n_bursts: dict[str, int] = value("The bursts of each epoch.")
    burst_size: int = value("The fewest cells of a burst.")
    contributions: FloatArray = per_unit("Its share of the gain; they add up to it.", "points")
    course_start: FloatArray = column(
        "course", "The first burst of a part of the later sleep.", "s"
    )
    course_stop: FloatArray = column("course", "Its last burst.", "s")
    course: FloatArray = column("course", "The strength in that part.", UNIT)
    course_interval: FloatArray = column("course", "Its 95% confidence interval.", UNIT)
    regions: np.ndarray = column("regions", "One region, or two with a dash between them.")
    region_pre: FloatArray = column("regions", "The strength of those pairs before.", UNIT)
    region_post: FloatArray = column("regions", "Their strength afterwards.", UNIT)
    region_gain_interval: FloatArray = column(
        "regions", "The 95% interval of their gain.", "points"
    )
    region_p_values: FloatArray = column("regions", "Corrected for the number of rows.")
    thresholds: dict[str, float] | None = stored_only("The fixed numbers that decided the result.")

    def summary(self) -> str:
        doubt = f" That is in doubt, since {DOUBTS[self.doubt]}." if self.doubt else ""
        return f"{strength_sentence(self)}{doubt}"


def gain_text(gain: float, interval: Any, p_value: float) -> str:
    """Only a rise is tested, so a fall has no p-value."""
    (low, high), tested = interval, f", {p_text(p_value)}" * (gain > 0)
    return f"a gain of {gain:z.1f} points (95% interval {low:z.1f} to {high:z.1f}{tested})"


def strength_sentence(result: ReactivationStrength) -> str:
    after, before = (
        f"{abs(v):.0f}% {'more' if v >= 0 else 'fewer'}" for v in (result.post, result.pre)
    )
    return (
        f"The task's closest pairs of cells share {after} bursts than other pairs in the sleep "
        f"after it, and {before} before: "
        f"{gain_text(result.gain, result.gain_interval, result.p_value)}."
    )
