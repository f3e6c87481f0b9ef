"""What the coactivation ratio and its test return."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cofire.measures.coactivation.counts import unmeasurable
from cofire.measures.couplings.results import flagged
from cofire.results.base import Result
from cofire.results.display import counted, number, p_text
from cofire.results.fields import column, part, value
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.spikes.container import format_ids
from cofire.spikes.events import SLEEPS


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CoactivationTest(Result, kind="coactivation_test"):
    """The CoA score of held-out sleep against exchanges of its blocks."""

    p_value: float = value(
        "That the group fires together more in post: the larger of the next two."
    )
    p_relative: float = value("The p-value of the score, which measures events against the rates.")
    p_absolute: float = value("The p-value of the events above chance per unit of time.")
    least_p_value: float = value("The smallest p-value that these blocks and exchanges can give.")
    group: IntArray = value("The ids of the tested units; none if the other half gave no group.")
    held_out: bool = value("Whether half of the sleep chose the group and the other half tests it.")
    score: float | None = value("The change in the log of peak CoA, on the tested time.")
    null_scores: FloatArray | None = column("exchanges", "The score after an exchange.", json=False)

    def summary(self) -> str:
        if self.score is None:
            return "half of the sleep shows no potentiated group, so p = 1"
        where = " on held-out time" if self.held_out else ""
        return (
            f"units {format_ids(self.group)} score {number(self.score)}{where}, "
            f"{p_text(self.p_value)}"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CoactivationCurve(Result, kind="coactivation_curve"):
    """The CoA of one group in one epoch or sleep stage."""

    peak: float = value("The largest CoA, floored at 1.")
    too_few_events: bool | None = value(
        "Whether the peak rests on too few events, seen or expected, to be a measurement.",
        optional=True,
    )
    share_random_above: float | None = value("The share of random groups with as high a peak.")
    taus: FloatArray = column("curve", "The width of the windows.", "s")
    ratio: FloatArray = column("curve", "CoA; undefined if a member never fires.")
    error: FloatArray = column("curve", "CoA over the root of the events; undefined without any.")
    n_events: IntArray = column("curve", "The windows in which every member fires.")
    too_short: BoolArray = column("curve", "Independent units would give less than one event.")
    unmeasurable: BoolArray | None = column(
        "curve", "The ratio rests on too few events to be a measurement.", optional=True
    )
    random_median: FloatArray | None = column("curve", "The median CoA of random groups.")
    random_95: FloatArray | None = column("curve", "Their 95th percentile.")

    @property
    def _peak_unmeasurable(self) -> bool:
        # From the counts, since files of the first release have no flag.
        return bool(unmeasurable(self.ratio, self.n_events)[self.ratio == self.peak].any())

    def _in_words(self) -> dict[str, str]:
        if np.isnan(self.ratio).all():
            return {"peak": number(None)}
        top = np.nanargmax(self.ratio)
        events = counted(self.n_events[top], "event")
        if self._peak_unmeasurable:
            return {"peak": f"not measurable ({events} where chance gives almost none)"}
        if self.peak > 1 and self.too_short[top]:
            return {"peak": f"{number(self.peak)} (from {events})"}
        return {}

    def _shown_peak(self) -> str:
        return self._in_words().get("peak", number(self.peak))

    def summary(self) -> str:
        return f"peak CoA (floored at 1) {self._shown_peak()}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Coactivation(Result, kind="coactivation"):
    """The CoA curves of a group, and how their peak changed between the sleeps."""

    group: IntArray = value("The ids of the group's units.")
    delta_log_max: float | None = value("log(peak CoA in post) - log(peak CoA in pre).")
    too_few_events: bool | None = value(
        "Whether a sleep's peak, and so delta_log_max, rests on too few events to measure.",
        optional=True,
    )
    p_value: float | None = value("The p-value of the score, from `test`.", optional=True)
    share_random_above: float | None = value(
        "The share of random groups with as high a score. No p-value if the data chose the group."
    )
    converged: bool | None = value(
        "Whether the Ising fits that chose the group converged; absent for a named group.",
        optional=True,
    )
    taus: FloatArray = column("ratios", "The width of the windows.", "s")
    pre: FloatArray | None = column("ratios", "CoA in the earlier sleep.")
    task: FloatArray | None = column("ratios", "CoA in the task.")
    post: FloatArray | None = column("ratios", "CoA in the later sleep.")
    random_groups: IntArray | None = column("random", "The ids of a random group.", json=False)
    random_scores: FloatArray | None = column("random", "Its delta_log_max.", json=False)
    curves: Mapping[str, CoactivationCurve] = part(
        "Each curve in full: by epoch, and by sleep stage as in post_nrem."
    )
    test: CoactivationTest | None = part("The calibrated test of the score.", optional=True)

    def _in_words(self) -> dict[str, str]:
        if self.delta_log_max is None:
            return {}
        if any(self.curves[name]._peak_unmeasurable for name in SLEEPS):
            return {"delta_log_max": "not measurable"}
        return {}

    def summary(self) -> str:
        whole = {name: curve for name, curve in self.curves.items() if "_" not in name}
        peaks = ", ".join(f"{name} {curve._shown_peak()}" for name, curve in whole.items())
        text = f"units {format_ids(self.group)}: peak CoA (floored at 1) {peaks}"
        if self.delta_log_max is not None:
            change = self._in_words().get("delta_log_max", number(self.delta_log_max))
            text += f"; log change {change}"
        if self.test:
            text += f"; test: {self.test.summary()}"
        return flagged(text, self.converged)
