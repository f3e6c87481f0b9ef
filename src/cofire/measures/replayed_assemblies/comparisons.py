"""The plan, carried out on both sleeps."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from cofire.measures.replayed_assemblies import reasons, thresholds
from cofire.measures.replayed_assemblies.correlograms import Stream
from cofire.measures.replayed_assemblies.plan import Plan
from cofire.measures.replayed_assemblies.significance import (
    Comparison,
    Estimate,
    jackknife,
    leaving_out,
)
from cofire.measures.replayed_assemblies.sleep import (
    WINDOW,
    Sums,
    Template,
    block_bounds,
    count_blocks,
)
from cofire.measures.replayed_assemblies.triplets import beyond_modulation, moments_by_block
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.spikes.container import Spikes
from cofire.spikes.events import SLEEPS
from cofire.spikes.intervals import Intervals

_DECAY_PARTS, _LEAST_BLOCKS = 6, 6
_OTHER_GROUPS = 100


class Sleeps:
    """Both sleeps, counted twice: bursts once for the tests, and every spike for the effects."""

    def __init__(
        self,
        plan: Plan,
        spikes: Spikes,
        onsets: Spikes,
        pieces: dict[str, Intervals],
        ripples: FloatArray,
        step: float,
    ) -> None:
        self.plan, self.step, self._post = plan, step, pieces["post"]
        edges = {name: block_bounds(0, len(pieces[name])) for name in SLEEPS}
        self.periods = [slice(None)]
        if self._post.duration > 2 * thresholds.EARLY_SLEEP:
            cut = int(np.searchsorted(np.cumsum(self._post.durations), thresholds.EARLY_SLEEP))
            early = block_bounds(0, cut)
            edges["post"] = np.union1d(early, block_bounds(cut, len(self._post)))
            self.periods.append(slice(len(early) - 1))
        self._post_edges, self._edges = edges["post"], edges
        self._pieces, self._onsets = pieces, onsets
        ids, self._counts, self.rates = spikes.unit_ids[plan.units], {}, {}
        for every_spike, source in ((False, onsets.select(ids)), (True, spikes.select(ids))):
            for name in SLEEPS:
                stream = Stream.of(source, pieces[name])
                self.rates[name] = stream.counts.sum(0) / pieces[name].duration
                self._counts[name, every_spike] = count_blocks(
                    stream, edges[name], plan.templates, step, plan.reference, ripples
                )
        self._others = cache(lambda width: self._sums(plan.others[width], every_spike=True))

    def _sums(self, template: Template, *, every_spike: bool) -> tuple[Sums, Sums]:
        pre, post = (Sums(self._counts[name, every_spike], template) for name in SLEEPS)
        return pre, post

    def test(self, templates: list[Template]) -> Comparison:
        """The best of the templates and periods. The caller corrects for their number."""
        comparisons = []
        for template in templates:
            sums = self._sums(template, every_spike=False)
            comparisons += [Comparison(template, *sums, period) for period in self.periods]
        return min(comparisons, key=lambda comparison: comparison.p_value)

    def diffuse_p_value(self, explained: BoolArray) -> float | None:
        """Among the task's clearest pairs, less those that are `explained`."""
        template = self.plan.diffuse
        kept = ~explained[np.ix_(self.plan.units, self.plan.units)][template.pairs]
        if np.count_nonzero(kept) < thresholds.LEAST_DIFFUSE_PAIRS:
            return None
        pairs = (template.pairs[0][kept], template.pairs[1][kept])
        test = self.test([replace(template, pairs=pairs)])
        # Scattered pairs make no triplets, so none are asked of them.
        if reasons.doubt_about_gain(test, reasons.drifting(test, self.rates), np.inf):
            return 1.0
        return min(1.0, test.p_value * len(self.periods))

    def triplet_gain(self, test: Comparison) -> float:
        """The gain in the members' joint events, as triplets show them, in standard errors.

        The errors are the earlier sleep's, since a few large new events would inflate their own.
        """
        template = test.template
        members = self._onsets.select(self._onsets.unit_ids[self.plan.units[template.members]])
        rates = (self.rates["pre"] + self.rates["post"])[template.members]
        lags, samples = template.steps.astype(float) * self.step, []
        for name, blocks in zip(SLEEPS, (slice(None), test.blocks), strict=True):
            stream = Stream.of(members, self._pieces[name])
            moments = moments_by_block(stream, self._edges[name], lags, template.timescale, rates)
            samples.append(beyond_modulation(moments[blocks], template.timescale))
        pre, post = samples
        before, after = (sums.durations for sums in test.sums)
        error = jackknife(pre).error * np.sqrt(1 + before.sum() / after[test.blocks].sum())
        gain = post[0] - pre[0]
        return float(gain / error) if error > 0 else np.inf if gain > 0 else 0.0

    def in_spikes(self, test: Comparison) -> Comparison:
        """The same comparison with every spike counted."""
        sums = self._sums(test.template, every_spike=True)
        return Comparison(test.template, *sums, test.blocks)

    def planned_effect(self, template: Template) -> float:
        """The effect for the first template and period, which no result in sleep has chosen."""
        return Comparison(template, *self._sums(template, every_spike=True)).even_change

    def decay(self, measured: Comparison) -> tuple[FloatArray, list[Estimate]]:
        """The start and stop of successive parts of the later sleep, and the excess in each."""
        n_blocks = len(self._post_edges) - 1
        n_parts = int(np.clip(n_blocks // _LEAST_BLOCKS, 1, _DECAY_PARTS))
        cuts = np.linspace(0, n_blocks, n_parts + 1).round().astype(np.int64)
        parts = [slice(start, stop) for start, stop in pairwise(cuts)]
        edges = self._post_edges[cuts]
        times = np.stack([self._post.starts[edges[:-1]], self._post.stops[edges[1:] - 1]])
        return times, [measured.per_minute(leaving_out(measured.sums[1], part)) for part in parts]

    def other_effects(self, like: Comparison, rng: np.random.Generator) -> FloatArray:
        """The effects of random groups, from pairs that are in no candidate."""
        template = self.plan.others[like.template.timescale]
        panel = Comparison(template, *self._others(template.timescale), like.blocks)
        size = min(len(like.template.members), max(len(template.members) // 2, 2))
        drawn = rng.random((_OTHER_GROUPS, len(template.members))).argsort(1) < size
        weights = self._weights_within(panel, drawn)
        return 60 * weights @ panel.pair_gains[:, WINDOW]

    def _weights_within(self, panel: Comparison, groups: BoolArray) -> FloatArray:
        members, (first, second) = panel.template.members, panel.template.pairs
        free = self.plan.reference[members[first], members[second]]
        weights = groups[:, first] * groups[:, second] * free * panel.weights
        weights = weights[weights.any(1)]
        return weights / weights.sum(1, keepdims=True)
