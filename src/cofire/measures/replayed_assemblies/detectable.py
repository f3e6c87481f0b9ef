"""How strong an assembly would have to be to be named, from planting one into this recording."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.correlograms import Stream, first_of_bursts
from cofire.measures.replayed_assemblies.data import counts_in
from cofire.measures.replayed_assemblies.significance import Comparison, leaving_out
from cofire.measures.replayed_assemblies.sleep import PEAK, Sums, Template
from cofire.measures.replayed_assemblies.stability import sums_alone
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.seeds import generator
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals

WIDTHS = (0.01, 0.04, 0.1)  # seconds within which the planted cells fire
_SIZE, _JOINING = 5, 0.7  # cells, and the share of the events that each joins
_POWER = float(special.ndtri(0.9))  # at each of two hurdles, in task and sleep, so 80% at both
_FIRST_RATE, _MOST_RATE, _STEPS = 0.2, 5.0, 2  # events per second
_N_GROUPS = 3


@dataclass(frozen=True)
class Planter:
    """`level` is the p-value that a further group would need."""

    spikes: Spikes
    pieces: dict[str, Intervals]
    timescales: FloatArray
    burst_interval: float
    level: float

    def effects(self, taken: IntArray, seed: int) -> FloatArray | None:
        """For each of `WIDTHS`, in coincidences per pair and minute. `taken` cells are avoided."""
        counts = np.min([counts_in(self.spikes, time) for time in self.pieces.values()], axis=0)
        firing = np.flatnonzero(counts >= thresholds.LEAST_SPIKES)
        cells = np.setdiff1d(firing, taken)
        cells = cells if len(cells) >= _SIZE else firing
        if len(cells) < _SIZE:
            return None
        # Each group spans the range of rates, as five cells drawn at random would on average.
        by_rate, rates = cells[np.argsort(counts[cells], kind="stable")], []
        for number in range(_N_GROUPS):
            places = (np.arange(_SIZE) + (number + 0.5) / _N_GROUPS) * len(cells) / _SIZE
            group = self.spikes.select(self.spikes.unit_ids[by_rate[places.astype(np.int64)]])
            rates.append(self._least_rates(group, generator(seed, "planting", number)))
        return 60 * _JOINING**2 * np.exp(np.log(rates).mean(axis=0))

    def _least_rates(self, group: Spikes, rng: np.random.Generator) -> list[float]:
        plain = {name: self._stream(group, name) for name in self.pieces}
        rates: list[float] = []
        for width in WIDTHS:
            timescale = self.timescales[np.argmin(np.abs(np.log(self.timescales / width)))]
            template = Template.of(np.arange(_SIZE), float(timescale), flanks=False)
            before = {name: self._sums(template, stream) for name, stream in plain.items()}
            rate = rates[-1] if rates else _FIRST_RATE
            for _ in range(_STEPS):
                planted = self._planted(group, rate, width, rng)
                rate = min(rate * self._shortfall(template, before, planted), _MOST_RATE)
            rates.append(rate)
        return rates

    def _shortfall(self, template: Template, before: dict[str, Sums], planted: Spikes) -> float:
        """By what factor the events would have to be more frequent, in the task or in sleep.

        What the planting adds is set against the recording's noise, so luck has no part in it.
        """
        task, post = (self._sums(template, self._stream(planted, n)) for n in ("task", "post"))
        test, plain = (Comparison(template, before["pre"], sums) for sums in (post, before["post"]))
        needed = test.tested.margin(self.level / 2) + _POWER * test.gain.error
        added = (test.post.beyond[0, :, PEAK] - plain.post.beyond[0, :, PEAK]) @ test.weights
        in_task = leaving_out(task).beyond - leaving_out(before["task"]).beyond
        extra = (in_task[0, :, PEAK] * task.durations.sum()).clip(0)
        chance = task.expected[..., PEAK].sum(0)
        # A triangle's count has two thirds of a Poisson count's variance.
        z = 2 * (np.sqrt(chance + extra) - np.sqrt(chance)) / np.sqrt(2 / 3)
        n_units = len(self.spikes)
        ways = -np.log(n_units + 1) - special.betaln(_SIZE + 1, n_units - _SIZE + 1)
        least = np.sqrt(2 * (ways + thresholds.LEAST_LOG_ODDS)) + _POWER
        ratios = needed / max(added, 1e-9), least / max(z.sum() / np.sqrt(len(z)), 1e-9)
        return float(max(ratios) ** 1.3)  # the events add noise too, so clarity grows more slowly

    def _planted(
        self, group: Spikes, rate: float, width: float, rng: np.random.Generator
    ) -> Spikes:
        time = self.pieces["task"] | self.pieces["post"]
        elapsed = np.cumsum(time.durations)
        at = rng.uniform(0, elapsed[-1], round(rate * elapsed[-1]))
        events = at + (time.stops - elapsed)[np.searchsorted(elapsed, at)]
        trains = []
        for train in group:
            joined = rng.permutation(events)[: round(_JOINING * len(events))]
            added = joined + rng.uniform(-width / 2, width / 2, len(joined))
            trains.append(np.sort(np.append(train, added), kind="stable"))
        return Spikes.from_trains(trains)

    def _stream(self, group: Spikes, epoch: str) -> Stream:
        return Stream.of(first_of_bursts(group, self.burst_interval), self.pieces[epoch])

    def _sums(self, template: Template, stream: Stream) -> Sums:
        return sums_alone(template, stream, self.timescales[0] / 2)
