"""How strong an assembly would have to be to be named, from planting one into this recording."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.correlograms import Stream, first_of_bursts
from cofire.measures.replayed_assemblies.data import counts_in
from cofire.measures.replayed_assemblies.significance import Comparison
from cofire.measures.replayed_assemblies.sleep import PEAK, Sums, Template
from cofire.measures.replayed_assemblies.stability import sums_alone
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.seeds import generator
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals

WIDTHS = (0.01, 0.04, 0.1)  # seconds within which the planted cells fire
_SIZE, _JOINING = 5, 0.7  # cells, and the share of the events that each joins
_POWER = float(special.ndtri(0.9))  # in sleep; with the task's hurdle, about 80% are named
_SEARCH_MARGIN = 2.5  # in z; the search must also get the members right, and find them again
_RATE = 0.15  # planted events per second, near what is usually needed
_FACTORS = np.geomspace(0.02, 40, 400)  # of that rate, among which the least that will do is sought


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
        # They span the range of rates, as five cells drawn at random would on average.
        by_rate = cells[np.argsort(counts[cells], kind="stable")]
        chosen = by_rate[((np.arange(_SIZE) + 0.5) * len(cells) / _SIZE).astype(np.int64)]
        group, rng = self.spikes.select(self.spikes.unit_ids[chosen]), generator(seed, "planting")
        plain = {name: self._stream(group, name) for name in self.pieces}
        factors = []
        for width in WIDTHS:
            timescale = self.timescales[np.argmin(np.abs(np.log(self.timescales / width)))]
            template = Template.of(np.arange(_SIZE), float(timescale), flanks=False)
            before = {name: self._sums(template, stream) for name, stream in plain.items()}
            planted = self._planted(group, width, rng)
            task, post = (self._sums(template, self._stream(planted, n)) for n in ("task", "post"))
            enough = self._in_task(before["task"], task) & self._in_sleep(template, before, post)
            factors.append(_FACTORS[np.argmax(enough) if enough.any() else -1])
        return 60 * _JOINING**2 * _RATE * np.array(factors)

    def _in_task(self, plain: Sums, planted: Sums) -> BoolArray:
        """For each of the factors, whether the search would find the group."""
        added = planted.observed - planted.expected - plain.observed + plain.expected
        extra, chance = added[..., PEAK].sum(0).clip(0), plain.expected[..., PEAK].sum(0)
        # A triangle's count has two thirds of a Poisson count's variance.
        z = 2 * (np.sqrt(chance + _FACTORS[:, None] * extra) - np.sqrt(chance)) / np.sqrt(2 / 3)
        n_units = len(self.spikes)
        ways = -np.log(n_units + 1) - special.betaln(_SIZE + 1, n_units - _SIZE + 1)
        least = np.sqrt(2 * (ways + thresholds.LEAST_LOG_ODDS)) + _SEARCH_MARGIN
        return np.asarray(z.sum(axis=1) / np.sqrt(len(chance)) >= least)

    def _in_sleep(self, template: Template, before: dict[str, Sums], post: Sums) -> BoolArray:
        """The same for the test. The events' gain and its variance both grow with their rate."""
        test, plain = (Comparison(template, before["pre"], sums) for sums in (post, before["post"]))
        added = (test.post.beyond[0, :, PEAK] - plain.post.beyond[0, :, PEAK]) @ test.weights
        variances = plain.gain.error**2, max(test.gain.error**2 - plain.gain.error**2, 0)
        needed = plain.tested.margin(self.level / 2) / (plain.gain.error + 1e-12) + _POWER
        return np.asarray(
            _FACTORS * added >= needed * np.sqrt(variances[0] + _FACTORS * variances[1])
        )

    def _planted(self, group: Spikes, width: float, rng: np.random.Generator) -> Spikes:
        time = self.pieces["task"] | self.pieces["post"]
        elapsed = np.cumsum(time.durations)
        at = rng.uniform(0, elapsed[-1], round(_RATE * elapsed[-1]))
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
