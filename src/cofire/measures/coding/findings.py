"""Test each variable, correct for all that was tried, and see which of them explain which."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cofire.measures.coding import thresholds
from cofire.measures.coding.places import POSITION, Binned
from cofire.measures.coding.trials import WINDOWS, TrialColumn
from cofire.results.display import number, p_text
from cofire.runtime.arrays import FloatArray
from cofire.stats.consistency import Evidence
from cofire.stats.corrections import holm

Variable = Binned | TrialColumn


@dataclass
class Finding:
    """One group and one variable. `counts` are the group's events in each step of the task."""

    variable: Variable
    counts: FloatArray
    window: int = 0
    alone: Evidence = Evidence(0.0, 1.0)
    corrected: float = 1.0
    explained_by: str = ""
    confounded_with: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, variable: Variable, counts: FloatArray) -> "Finding":
        flat = np.ones(len(counts))
        if isinstance(variable, Binned):
            return cls(variable, counts, alone=variable.test(counts, flat))
        tests = [variable.test_window(window, counts, flat) for window in range(len(WINDOWS))]
        best = int(np.argmin([test.p_value for test in tests]))
        p_value = min(1.0, len(tests) * tests[best].p_value)
        return cls(variable, counts, best, Evidence(tests[best].size, p_value))

    @property
    def p_value(self) -> float:
        return 1.0 if self.explained_by else self.corrected

    def beyond(self, rival: Variable) -> Evidence:
        """What the variable still tells once the rival is allowed for; `size` is a share."""
        variable, counts = self.variable, self.counts
        if isinstance(variable, Binned):
            left = variable.test(counts, rival.expectation(counts))
        elif isinstance(rival, Binned):
            left = variable.test_window(self.window, counts, rival.expectation(counts))
        else:  # here what is left shrinks with the overlap of the two, so only its test counts
            flat = np.ones(len(counts))
            return Evidence(1.0, variable.test_window(self.window, counts, flat, rival).p_value)
        return Evidence(left.size / max(self.alone.size, 1e-12), left.p_value)

    def levels(self) -> FloatArray:
        """Events per minute in each bin, or at each level of a column."""
        if isinstance(self.variable, Binned):
            return self.variable.rates(self.counts)
        seconds = self.variable.means(self.window, np.full(len(self.counts), thresholds.STEP))
        return 60 * self.variable.means(self.window, self.counts) / np.maximum(seconds, 1e-9)

    def effect(self) -> float:
        """The last level less the first if they have an order, else the highest less the least."""
        rates = self.levels()[np.isfinite(self.levels())]
        is_column = isinstance(self.variable, TrialColumn)
        if self.variable.name == POSITION and not is_column:
            return float(rates.max() - 60 * self.counts.mean() / thresholds.STEP)
        return float(np.ptp(rates) if is_column and len(rates) > 2 else rates[-1] - rates[0])

    def words(self) -> str:
        """What follows "It fires"."""
        variable, rates = self.variable, self.levels()
        best, least, tested = np.nanargmax(rates), np.nanargmin(rates), p_text(self.p_value)
        if isinstance(variable, TrialColumn):
            events, window = variable.means(self.window, self.counts), WINDOWS[self.window]
            high, low = variable.labels[best], variable.labels[least]
            return (
                f"{window.when} {high} ({number(events[best])} events {window.words} one, against "
                f"{number(events[least])} for {low}; {tested})"
            )
        middles = [
            number((edges[at] + edges[at + 1]) / 2)
            for edges, at in zip(variable.edges, np.unravel_index(best, rates.shape), strict=True)
        ]
        peak = f"{number(rates.flat[best])} events a minute"
        if variable.name == POSITION:
            mean = number(60 * self.counts.mean() / thresholds.STEP)
            place = ", ".join(f"{axis} = {at}" for axis, at in zip("xy", middles, strict=False))
            return f"at a place, near {place} ({peak}, against {mean} overall; {tested})"
        pace = "while the animal is still" if best == 0 else "as the animal moves"
        pace = "as the animal runs fast" if best >= len(rates) - 2 > 0 else pace
        other = "when still" if least == 0 else "in running" if best == 0 else "at another speed"
        return f"{pace} ({peak}, against {number(rates.flat[least])} {other}; {tested})"


def settle(groups: Sequence[Sequence[Finding]], alpha: float) -> None:
    """Correct the p-values over all groups and variables, and then weigh each group's variables."""
    everything = [finding for findings in groups for finding in findings]
    for finding, p_value in zip(
        everything, holm([f.alone.p_value for f in everything]), strict=True
    ):
        finding.corrected = float(p_value)
    for findings in groups:
        rivals = [finding for finding in findings if finding.alone.p_value <= thresholds.RIVAL_P]
        # The weakest is weighed first, and once it is explained it explains no other.
        for finding in sorted(findings, key=lambda finding: -finding.alone.p_value):
            if finding.corrected <= alpha:
                _weigh(finding, [rival for rival in rivals if rival is not finding], alpha)
        explained = {finding.variable.name for finding in findings if finding.explained_by}
        for finding in findings:
            finding.confounded_with = [n for n in finding.confounded_with if n not in explained]


def _weigh(finding: Finding, rivals: list[Finding], alpha: float) -> None:
    def standing(left: Evidence) -> int:
        """0 if nothing is left, 1 if a little clearly is, and 2 if much is."""
        return (left.p_value <= alpha) * (1 + (left.size >= thresholds.SURVIVING_SHARE))

    for rival in rivals:
        if rival.explained_by or (mine := standing(finding.beyond(rival.variable))) == 2:
            continue
        if rival.corrected <= alpha and standing(rival.beyond(finding.variable)) > mine:
            finding.explained_by, finding.confounded_with = rival.variable.name, []
            return
        finding.confounded_with.append(rival.variable.name)


def sentence(findings: Sequence[Finding], alpha: float) -> str:
    """What a group codes for, to follow its name."""
    clear = sorted((f for f in findings if f.p_value <= alpha), key=lambda f: f.alone.p_value)
    if not clear:
        tried = ", ".join(finding.variable.name for finding in findings)
        return f"does not clearly code for any of: {tried}."
    first, *others = clear
    text = f"fires {first.words()}"
    if further := [f.variable.name for f in others if f.variable.name not in first.confounded_with]:
        text += f", and also codes for {' and '.join(further)}"
    if first.confounded_with:
        text += f"; in these data {first.variable.name} cannot be told apart from "
        text += " or ".join(first.confounded_with)
    return f"{text}."
