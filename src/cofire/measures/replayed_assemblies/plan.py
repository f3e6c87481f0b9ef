"""What is looked for in the sleeps. All of it is fixed by the task, before a sleep is read."""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.search import Candidate
from cofire.measures.replayed_assemblies.sleep import Template
from cofire.measures.replayed_assemblies.survey import Findings
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray

# Beyond these numbers, more units add time and hardly any precision.
_MOST_TESTED_MEMBERS = 20
_MOST_REFERENCE_UNITS = 60
_MOST_OTHER_UNITS = 16
_MOST_DIFFUSE_PAIRS = 300


@dataclass(frozen=True)
class Plan:
    """The templates count places in `units`, which are positions among all units.

    A candidate's first template has the task's lags. If it has any, a second has none and a time
    scale that covers them, since replay may be compressed or reversed.
    """

    units: IntArray
    reference: BoolArray
    of_candidates: list[list[Template]]
    others: dict[float, Template]
    diffuse: Template

    @classmethod
    def of(cls, candidates: list[Candidate], findings: Findings, timescales: FloatArray) -> "Plan":
        free, step = findings.free.copy(), timescales[0] / 2
        for group in candidates:
            free[np.ix_(group.members, group.members)] = False
        tested = [group.members[:_MOST_TESTED_MEMBERS] for group in candidates]
        spread = _spread(np.arange(len(free)), _MOST_REFERENCE_UNITS)
        units = np.unique(np.concatenate([spread, *tested]))
        reference = free[np.ix_(units, units)]
        of_candidates = [
            _templates(group, np.searchsorted(units, members), timescales, step)
            for group, members in zip(candidates, tested, strict=True)
        ]
        panel = _spread(np.searchsorted(units, spread), _MOST_OTHER_UNITS)
        widths = {timescales[0], *(template.timescale for template in chain(*of_candidates))}
        others = {width: Template.of(panel, width, flanks=False) for width in sorted(widths)}
        return cls(units, reference, of_candidates, others, _clearest_pairs(findings, units))

    def corrections(self, n_periods: int, n_groups: int) -> tuple[int, FloatArray]:
        """The number of tests of the first `n_groups`, and each candidate's factor on its p-value.

        This is Bonferroni's correction, with the error rate shared in proportion to one over the
        rank in the task, so that many faint candidates cost the clearest one little.
        """
        tests = n_periods * np.array([len(tried) for tried in self.of_candidates], dtype=np.int64)
        ranks = np.arange(1, len(tests) + 1)
        return int(tests[:n_groups].sum()), tests * ranks * max((1 / ranks[:n_groups]).sum(), 1.0)

    @property
    def templates(self) -> list[Template]:
        return [*chain(*self.of_candidates), *self.others.values(), self.diffuse]


def _spread(items: IntArray, most: int) -> IntArray:
    return items[np.unique(np.linspace(0, len(items) - 1, most).round().astype(np.int64))]


def _templates(
    group: Candidate, members: IntArray, timescales: FloatArray, step: float
) -> list[Template]:
    lags, width = group.lags[: len(members)], group.scores.timescale
    templates = [Template.of(members, width, np.rint(lags / step).astype(np.int64))]
    if np.ptp(lags) >= width:
        nearest = np.argmin(np.abs(timescales - max(np.ptp(lags) / 2, width)))
        templates.append(Template.of(members, float(timescales[nearest])))
    return templates


def _clearest_pairs(findings: Findings, units: IntArray) -> Template:
    first, second = np.triu_indices(len(units), 1)
    n_pairs = min(int(np.ceil(thresholds.DIFFUSE_SHARE * len(first))), _MOST_DIFFUSE_PAIRS)
    best = np.argsort(-findings.diffuse_z[units[first], units[second]], kind="stable")[:n_pairs]
    everyone = np.arange(len(units))
    return Template(everyone, 0 * everyone, findings.diffuse_timescale, (first[best], second[best]))
