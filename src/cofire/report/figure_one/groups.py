"""Which groups of cells Figure 1 shows, and what it says of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cofire.measures.coding.coding import AssemblyCoding, coded_for
from cofire.measures.replayed_assemblies.results import Reason, ReplayedAssembly
from cofire.measures.strength.results import DOUBTS, ReactivationStrength, gain_text
from cofire.nwb.store.front_door import is_named
from cofire.report.style import HIGHLIGHT, INK
from cofire.results.base import Results
from cofire.results.display import number
from cofire.runtime.arrays import IntArray
from cofire.runtime.errors import InputError
from cofire.spikes.container import format_ids
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import Recording, leaving_out

EPOCH_NAMES = {"pre": "sleep before", "task": "task", "post": "sleep after"}
_MOST_CANDIDATES = 1
_CANDIDATE_COLOR = "#555555"


@dataclass(frozen=True)
class Group:
    """A candidate, numbered by its place in `replayed_assemblies`.

    It is `named` if the verdict names it, and `analysed` is the time in which it was tested.
    """

    assembly: ReplayedAssembly
    place: int
    named: bool
    analysed: dict[str, Intervals]
    coding: AssemblyCoding | None = None

    @property
    def label(self) -> str:
        return f"{'Assembly' if self.named else 'Candidate'} {self.place}"

    @property
    def key(self) -> str:
        return self.label.lower().replace(" ", "_")

    @property
    def color(self) -> str:
        return HIGHLIGHT if self.named else _CANDIDATE_COLOR

    @property
    def in_order(self) -> IntArray:
        """The members' places, the earliest to fire first."""
        return np.argsort(self.assembly.lags, kind="stable")

    @property
    def cells(self) -> str:
        assembly = self.assembly
        spans = "; ".join(
            " and ".join(kind) for kind in (assembly.regions, assembly.cell_types) if kind
        )
        return format_ids(assembly.unit_ids) + (f" ({spans})" if spans else "")

    @property
    def timing(self) -> str:
        assembly = self.assembly
        if assembly.lags.any():
            return f"in order over {1e3 * assembly.lags.max():.0f} ms"
        return f"within {1e3 * assembly.timescale:.0f} ms"

    @property
    def effect(self) -> str:
        low, high = self.assembly.effect_interval
        return f"{number(self.assembly.effect)} ({number(low)} to {number(high)})"

    @property
    def outcome(self) -> str:
        if self.named:
            return "Reactivated after the task"
        if self.assembly.replayed and self.assembly.name:
            return "Reactivated, unless it was picked by looking at these sleeps"
        if self.assembly.replayed:
            return "It passes its test, but the verdict does not name it"
        return f"Not accepted: {self.assembly.explanation}"

    @property
    def description(self) -> str:
        given = f"Your group {self.assembly.name}. " if self.assembly.name else ""
        codes = f" It {self.codes_for}" if self.codes_for else ""
        fires = f"Cells {self.cells} fire {self.timing} {self.assembly.when}."
        return f"{given}{fires} {self.outcome}.{codes}"

    @property
    def codes_for(self) -> str:
        return coded_for(self.coding, self.place - 1)


@dataclass(frozen=True)
class Population:
    """The first row of Figure 1, which is about all cells."""

    strength: ReactivationStrength
    label = "All cells"
    key = "strength"
    color = INK
    named = False

    @property
    def description(self) -> str:
        strength = self.strength
        doubt = f" It is in doubt, since {DOUBTS[strength.doubt]}." if strength.doubt else ""
        gain = gain_text(strength.gain, strength.gain_interval, strength.p_value)
        return (
            f"The strength goes from {strength.pre:z.0f}% to {strength.post:z.0f}%: {gain}.{doubt}"
        )


Row = Group | Population


def as_analysed(recording: Recording, results: Results) -> Recording:
    """With the run's own units, epochs and recorded time; a day's file has those of one task."""
    facts = results.recording
    if len(missing := np.setdiff1d(facts["unit_ids"], recording.spikes.unit_ids)):
        raise InputError(
            f"The recording lacks units {format_ids(missing)} of these results. Give the one that "
            "was analysed."
        )
    if len(facts["unit_ids"]) < len(recording.spikes):
        recording = recording.select(facts["unit_ids"])
    epochs = {name: Intervals(rows) for name, rows in facts["epochs"].items()}
    return leaving_out(replace(recording, epochs=epochs), Intervals(facts.get("unrecorded", ())))


def candidates(results: Results) -> list[Group]:
    """Every group that was tested. A file of the first release has none."""
    if "replayed_assemblies" not in results.analyses:
        return []
    result = results["replayed_assemblies"]
    coding: Any = results.analyses.get("assembly_coding")
    return [
        Group(assembly, place, is_named(assembly, results), dict(result.intervals), coding)
        for place, assembly in enumerate(result.assemblies, 1)
    ]


def shown_groups(results: Results) -> list[Group]:
    """The user's groups, and the assemblies or else the best candidates, with mere pairs last."""
    given = [group for group in candidates(results) if group.assembly.name]
    every = [group for group in candidates(results) if not group.assembly.name]
    best = sorted(every, key=lambda group: group.assembly.reason == Reason.PAIR)[:_MOST_CANDIDATES]
    named = [group for group in every if group.named]
    return [*named, *given] or best


def shown_rows(results: Results, most: int) -> list[Row]:
    """The population's strength, if it was measured, and then up to `most` groups."""
    measured = "reactivation_strength" in results.analyses
    first = [Population(results["reactivation_strength"])] if measured else []
    return [*first, *shown_groups(results)[:most]]
