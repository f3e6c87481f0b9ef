"""What `replayed_assemblies` returns."""

from dataclasses import dataclass
from enum import StrEnum

from cofire.measures.coactivation.results import Coactivation
from cofire.measures.ripples.response import RippleResponse
from cofire.results.base import Result
from cofire.results.display import number, p_text
from cofire.results.fields import column, part, per_unit, series, stored_only, value
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.spikes.container import format_ids
from cofire.spikes.movement import RUNNING, STILL
from cofire.spikes.timecourse import TimeCourse

EFFECT_UNIT = "coincidences per pair and minute"


class Reason(StrEnum):
    """Why a candidate is not replayed. A result holds the plain text, so compare with ``==``."""

    PAIR = "pair"
    SHARED_SPIKES = "shared_spikes"
    ONE_TETRODE = "one_tetrode"
    MOST_UNITS = "most_units"
    DRIFT = "drift"
    WEAKER_AFTER = "weaker_after"
    MORE_RIPPLES = "more_ripples"
    HIGHER_RATES = "higher_rates"
    DEEPER_SLEEP = "deeper_sleep"
    AS_STRONG_BEFORE = "as_strong_before"
    NOT_IN_SLEEP = "not_in_sleep"
    NOT_SIGNIFICANT = "not_significant"
    SHARED_STATE = "shared_state"
    ONE_CELL = "one_cell"
    UNSTABLE = "unstable"
    SELDOM_RECOVERED = "seldom_recovered"


REASONS: dict[str, str] = {
    Reason.PAIR: "a mere pair, which one synapse or one sorting error can make",
    Reason.SHARED_SPIKES: "a likely artefact: most of its coincidences lie within 1 ms",
    Reason.ONE_TETRODE: "a likely artefact: all of its members are on one tetrode",
    Reason.MOST_UNITS: "it holds so many of the units that too few are left to compare it with",
    Reason.DRIFT: "a likely artefact: its gain rests on a unit that drifts in",
    Reason.WEAKER_AFTER: "weaker after the task than before",
    Reason.MORE_RIPPLES: "stronger after the task, but only as there are more ripples",
    Reason.HIGHER_RATES: "stronger after the task, but only as its cells fire more",
    Reason.DEEPER_SLEEP: "stronger after the task, but only as that sleep is deeper",
    Reason.AS_STRONG_BEFORE: "as strong before the task",
    Reason.NOT_IN_SLEEP: "it does not clearly fire together in the later sleep",
    Reason.NOT_SIGNIFICANT: "its gain is within chance, given everything that was tried",
    Reason.SHARED_STATE: "its gain extends to long lags, as that of a shared rhythm or state does",
    Reason.ONE_CELL: "its gain rests on one cell",
    Reason.UNSTABLE: "its members change when the task is resampled",
    Reason.SELDOM_RECOVERED: "it is seldom found again with fewer units and less of the task",
}
# These pass the test in sleep, so their cells are reactivated, though they form no distinct group.
INDISTINCT = (Reason.UNSTABLE, Reason.SELDOM_RECOVERED)
BOTH = "both"
_WHEN = {
    RUNNING: "the task's running",
    STILL: "the task's still time",
    BOTH: "the task's running and still time",
}
ARTEFACTS = (Reason.SHARED_SPIKES, Reason.ONE_TETRODE, Reason.DRIFT)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReplayedAssembly(Result, kind="replayed_assembly"):
    """Cells that fire together in the task, and what they do in the sleeps around it."""

    replayed: bool = value("Whether it passes the test in sleep and every check.")
    reason: str | None = value("If not, the name of the reason, such as as_strong_before.")
    explanation: str = value("That reason, or what was found, in plain words.")
    timescale: float = value("The width within which its members fire in the task.", "s")
    p_value: float = value("For a gain in the later sleep, corrected for everything tried.")
    effect: float = value(
        "The later sleep's excess, less what the earlier explains, as it is tested.", EFFECT_UNIT
    )
    effect_interval: FloatArray = value("The effect's 95% confidence interval.", EFFECT_UNIT)
    planned_effect: float = value(
        "The change at the task's lags in all of the later sleep; without learning, about zero.",
        EFFECT_UNIT,
    )
    excess: dict[str, float] = value("In each sleep, beyond the population's share.", EFFECT_UNIT)
    keeps_lags: bool = value("Whether the test in sleep used the task's lags, or none.")
    sleep_timescale: float = value("The time scale of the test in sleep.", "s")
    tested_duration: float = value("How much of the later sleep, from its start, was used.", "s")
    regions: tuple[str, ...] = value("The regions of its members, where known.")
    cell_types: tuple[str, ...] = value("The cell types of its members, where known.")
    lags: FloatArray = per_unit("When the member fires in the task, after the earliest.", "s")
    stability: FloatArray = per_unit("The share of resampled tasks in which it is a member.")
    task_z: FloatArray = per_unit("Its excess with the other members in the task.", "SD")
    decay_start: FloatArray = column("decay", "The start of a part of the later sleep.", "s")
    decay_stop: FloatArray = column("decay", "The end of that part.", "s")
    decay_excess: FloatArray = column("decay", "The excess in that part.", EFFECT_UNIT)
    decay_interval: FloatArray = column("decay", "Its 95% confidence interval.", EFFECT_UNIT)
    correlogram_lags: FloatArray = column("correlogram", "From a pair's own lag.", "s", json=False)
    correlograms: dict[str, FloatArray] = column(
        "correlogram", "The members' coincidences over chance, by epoch.", json=False
    )
    other_effects: FloatArray = column(
        "other_groups", "The effect of a random group of other cells.", EFFECT_UNIT, json=False
    )
    event_threshold: int = value("The members that must fire for an event.")
    event_rates: dict[str, float] = value("Events in each epoch, chance ones too.", "per minute")
    event_starts: FloatArray = column("events", "The start of an event.", "s", json=False)
    event_stops: FloatArray = column("events", "Its end.", "s", json=False)
    event_strengths: FloatArray = column("events", "The share of members in it.", json=False)
    activation: TimeCourse | None = series(
        "The greatest share of members that fire together in each step."
    )
    coactivation: Coactivation | None = part(
        "Its own CoA, if it passes or was given.", optional=True
    )
    ripple_response: RippleResponse | None = part("Its own response to ripples.", optional=True)
    state: str | None = value(
        "When it fires in the task: running, still or both. Absent without position.", optional=True
    )
    state_excess: dict[str, float] | None = value(
        "Beyond chance, in the task's running and in its still time.", EFFECT_UNIT, optional=True
    )
    recovery: float | None = value(
        "How often the search finds it again without a tenth of the units and of the task. It is "
        "measured for the groups that pass in sleep.",
        optional=True,
    )
    name: str | None = value("The name that the user gave it, if the user chose it.", optional=True)

    @property
    def when(self) -> str:
        """Its `state` in words, to follow "fire together"."""
        return f"in {_WHEN[self.state]}" if self.state else "in the task"

    def summary(self) -> str:
        spans = [" and ".join(labels) for labels in (self.regions, self.cell_types) if labels]
        cells = f"Cells {format_ids(self.unit_ids)}" + (f" ({'; '.join(spans)})" if spans else "")
        cells = f"{cells}, the group {self.name}" if self.name else cells
        cells += f", firing {self.when}" if self.state else ""
        if not self.replayed:
            return f"{cells}: {self.explanation}."
        low, high = (number(bound) for bound in self.effect_interval)
        order = f", in order over {1e3 * self.lags.max():.0f} ms" if self.lags.any() else ""
        return (
            f"{cells}, within {1e3 * self.timescale:.0f} ms{order}: {number(self.effect)} extra "
            f"{EFFECT_UNIT} (95% interval {low} to {high}), {p_text(self.p_value)}."
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReplayedAssemblies(Result, kind="replayed_assemblies"):
    """The groups of cells that fire together in the task, each tested in sleep."""

    assemblies: tuple[ReplayedAssembly, ...] = part(
        "Every candidate; those that pass first, strongest first; then the user's groups."
    )
    disorder: str = value("What keeps the epochs from being sleep, task and sleep, if anything.")
    population_wide: bool = value("Whether most units fire tightly together in the task.")
    n_tests: int = value("The tests for which each p-value is corrected.")
    diffuse_p_value: float | None = value(
        "For a gain among the task's most correlated pairs, whether or not they form a group."
    )
    detectable_effect: float | None = value(
        "The effect that five typical cells, firing within 10 ms, need to be named most times.",
        EFFECT_UNIT,
    )
    detectable_widths: FloatArray | None = column(
        "detectable", "The width within which planted cells fire.", "s", optional=True
    )
    detectable_effects: FloatArray | None = column(
        "detectable", "The effect that they need.", EFFECT_UNIT, optional=True
    )
    sleep_basis: str | None = value("What stood for sleep: nrem, still or whole.", optional=True)
    movement_left_out: dict[str, float] | None = value(
        "Of each sleep, for movement or lost tracking.", "s", optional=True
    )
    elephant_groups: tuple[IntArray, ...] | None = column(
        "elephant", "An assembly of Elephant's detection in the task, if asked.", optional=True
    )
    thresholds: dict[str, float] | None = stored_only(
        "The fixed numbers that decided membership and rejection."
    )

    @property
    def replayed(self) -> tuple[ReplayedAssembly, ...]:
        """The candidates that pass, strongest first."""
        return tuple(assembly for assembly in self.assemblies if assembly.replayed)

    def summary(self) -> str:
        if not self.assemblies:
            return "No group of cells stands out in the task."
        n_replayed, n_groups = len(self.replayed), len(self.assemblies)
        head = f"Reactivated: {n_replayed} of {n_groups} groups that fire together in the task."
        return "\n".join([head, *(assembly.summary() for assembly in self.assemblies)])
