"""How well each event follows a route, how often shuffles do, and which route it favours."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from cofire.measures.trajectories import thresholds as limits
from cofire.measures.trajectories.events import Firing
from cofire.measures.trajectories.maps import Maps
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.parallel import fast_kernel, parallel_map

_CHUNK = 256  # events in one task of a thread
_FEWEST_REACHING = 10
_PERMUTED, _MOST_ROUNDS = 2000, 20  # events, with repeats; they give the rate to half a percent
_TIE = 1e-9
_RESCALED_EVERY = 16  # factors, long before their product could underflow


@dataclass(frozen=True, eq=False)
class Scores:
    """`sums` is events by routes by the posterior's sums of 1, t, x, tt, tx and xx."""

    p_values: FloatArray
    sums: FloatArray


@dataclass(frozen=True, eq=False)
class Scorer:
    """The maps of the cells with fields, and the settings of the test."""

    maps: Maps
    bin_size: float
    alpha: float

    def score(self, firing: Firing, n_shuffles: int, rng: np.random.Generator) -> Scores:
        """NaN for an event with too few cells or bins. Each event has a seed of its own."""
        rates = np.maximum(self.maps.rates[self.maps.has_field], limits.RATE_FLOOR)
        total = rates.sum(axis=0)
        # No shuffle changes the chance of silence, so the posterior is that times a product of
        # rates. That spares an exponential for every place, which would be most of the work.
        model = (
            np.ascontiguousarray(rates / rates.max(axis=1, keepdims=True)),
            np.maximum(np.exp(-self.bin_size / 2 * (total - total.min())), 1e-50),
            np.array(self.maps.places["distance"], dtype=np.float64),
            self.maps.bounds,
        )
        firsts = np.searchsorted(firing.event, np.arange(firing.n_events + 1))
        spikes = firsts, firing.cell, firing.bins(self.bin_size / 2)
        seeds = rng.integers(2**63, size=firing.n_events, dtype=np.uint64)
        p_values = np.full(firing.n_events, np.nan)
        sums = np.full((firing.n_events, len(self.maps.routes), 6), np.nan)
        events = np.flatnonzero(firing.can_be_scored(self.bin_size))
        enough = max(int(self.alpha * (n_shuffles + 1)) + 1, _FEWEST_REACHING)
        parallel_map(
            lambda chunk: _test(chunk, spikes, model, seeds, n_shuffles, enough, p_values, sums),
            [events[first : first + _CHUNK] for first in range(0, len(events), _CHUNK)],
            "events",
        )
        return Scores(p_values, sums)

    def passes(self, firing: Firing, rng: np.random.Generator) -> FloatArray:
        """1, 0 or NaN for each event, from as few shuffles as a share of many events needs."""
        p_values = self.score(firing, int(np.ceil(5 / self.alpha)) - 1, rng).p_values
        return np.where(np.isnan(p_values), np.nan, p_values <= self.alpha)

    def false_positive_rate(self, firing: Firing, rng: np.random.Generator) -> float:
        """The share of events that pass once all cells have exchanged maps, anew in each event."""
        scored = np.flatnonzero(firing.can_be_scored(self.bin_size))
        passed: list[float] = []
        while (n_lacking := min(_PERMUTED, _MOST_ROUNDS * len(scored)) - len(passed)) > 0:
            chosen = np.sort(rng.permutation(scored)[:n_lacking])
            few = firing.keeping(np.isin(firing.event, chosen))
            names = rng.permuted(np.tile(np.arange(firing.n_cells), (len(chosen), 1)), axis=1)
            permuted = replace(few, cell=names[np.searchsorted(chosen, few.event), few.cell])
            passed.extend(self.passes(permuted, rng)[chosen])
        return float(np.mean(passed))


@fast_kernel
def _test(
    events: IntArray,
    spikes: tuple[IntArray, IntArray, IntArray],
    model: tuple[FloatArray, FloatArray, FloatArray, IntArray],
    seeds: Any,
    n_shuffles: int,
    enough: int,
    p_values: FloatArray,
    observed: FloatArray,
) -> None:
    """Shuffling stops once `enough` reach the event, which is exact (Besag and Clifford 1991)."""
    (firsts, cells, bins), n_cells = spikes, len(model[0])
    n_places, sums = len(model[1]), np.empty((observed.shape[1], 6))
    scratch = np.empty(n_places), np.empty(n_places), np.empty((len(sums), 3))
    identity, active = np.empty(n_cells, np.int64), np.empty(n_cells, np.int64)
    for event in events:
        first, last, n_active = firsts[event], firsts[event + 1], 0
        identity[:] = -1
        for cell in cells[first:last]:
            if identity[cell] < 0:
                identity[cell] = active[n_active] = cell
                n_active += 1
        times, fired = bins[first:last], cells[first:last]
        bar = _score(times, fired, identity, model, scratch, observed[event]) - _TIE
        state, reaching, drawn = seeds[event], 0, 0
        while drawn < n_shuffles and reaching < enough:
            for k in range(n_active - 1, 0, -1):
                # Knuth's linear congruential generator, of which the high bits are used.
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                a, b = active[k], active[np.int64(state >> np.uint64(33)) % (k + 1)]
                identity[a], identity[b] = identity[b], identity[a]
            reaching += _score(times, fired, identity, model, scratch, sums) >= bar
            drawn += 1
        p_values[event] = reaching / drawn if reaching == enough else (reaching + 1) / (drawn + 1)


@fast_kernel
def _multiply(product: FloatArray, rates: FloatArray, cells: IntArray, identity: IntArray) -> None:
    for spike in range(len(cells)):
        rate = rates[identity[cells[spike]]]
        for place in range(len(product)):
            product[place] *= rate[place]
        if spike % _RESCALED_EVERY == _RESCALED_EVERY - 1:
            total = 0.0
            for place in range(len(product)):
                total += product[place]
            for place in range(len(product)):
                product[place] /= total


@fast_kernel
def _score(
    halves: IntArray,
    cells: IntArray,
    identity: IntArray,
    model: tuple[FloatArray, FloatArray, FloatArray, IntArray],
    scratch: tuple[FloatArray, FloatArray, FloatArray],
    sums: FloatArray,
) -> float:
    """Fill `sums`, and give the absolute weighted correlation on the route with most mass.

    Bin t is the halves t - 1 and t. It weighs as much as it has spikes: otherwise a stray spike at
    an event's edge would pull as hard as its core, and a sixth fewer replays would be found.
    """
    (rates, silence, distances, bounds), (earlier, later, moments) = model, scratch
    sums[:] = 0.0
    for place in range(len(silence)):
        earlier[place] = silence[place]
    begins = last = 0
    for half in range(halves[0], halves[-1] + 2):
        first = last
        while last < len(halves) and halves[last] == half:
            last += 1
        for place in range(len(silence)):
            later[place] = silence[place]
        _multiply(later, rates, cells[first:last], identity)
        total = 0.0
        for route in range(len(sums)):
            mass = along = squared = 0.0
            # Unsigned indices need no check for a count from the end, so the loop vectorises.
            for at in range(np.uint64(bounds[route]), np.uint64(bounds[route + 1])):
                weight = earlier[at] * later[at]
                mass += weight
                along += weight * distances[at]
                squared += weight * distances[at] * distances[at]
            moments[route, 0], moments[route, 1], moments[route, 2] = mass, along, squared
            total += mass
        for route in range(len(sums)):
            mass, along, squared = moments[route, 0], moments[route, 1], moments[route, 2]
            terms = mass, mass * half, along, mass * half * half, along * half, squared
            for k, term in enumerate(terms):
                sums[route, k] += term * (last - begins) / total
        begins, earlier, later = first, later, earlier
    best = 0
    for route in range(len(sums)):
        best = route if sums[route, 0] > sums[best, 0] else best
    n, t, x = sums[best, 0], sums[best, 1], sums[best, 2]
    in_time, in_place = n * sums[best, 3] - t * t, n * sums[best, 5] - x * x
    if in_time <= _TIE * t * t or in_place <= _TIE * x * x:
        return 0.0
    return abs(n * sums[best, 4] - t * x) / np.sqrt(in_time * in_place)


def describe(scores: Scores, maps: Maps, durations: FloatArray, bin_size: float) -> dict[str, Any]:
    """The columns of the events that follow from the line through each posterior."""
    n, t, x, tt, tx, xx = np.moveaxis(scores.sums, 2, 0)
    scored, rows = np.isfinite(scores.p_values), np.arange(len(n))
    best = np.nan_to_num(n).argmax(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        in_time, in_place, joint = n * tt - t * t, n * xx - x * x, n * tx - t * x
        flat = (in_time <= _TIE * t * t) | (in_place <= _TIE * x * x)
        slopes = np.where(flat, 0, joint / in_time)
        score = np.where(flat, 0, np.abs(joint) / np.sqrt(in_time * in_place))[rows, best]
        mass, mean_bin, mean_place = n / n.sum(axis=1, keepdims=True), t / n, x / n
    slope = slopes[rows, best]
    # Forward on the way out is reverse on the way back, so the likely routes must agree.
    agreed = (mass * (slopes * slope[:, None] > 0)).sum(axis=1) > limits.CLEAR_MASS
    distances, bounds = maps.places["distance"].to_numpy(), maps.bounds
    ends = np.array([0 * durations, 2 * durations / bin_size]) - mean_bin[rows, best]
    start, stop = (mean_place[rows, best] + slope * ends).clip(
        distances[bounds[best]], distances[bounds[best + 1] - 1]
    )
    names = np.array(maps.routes)[best]
    return {
        "route": _where(mass[rows, best] > limits.CLEAR_MASS, names),
        "direction": _where(agreed, np.where(slope > 0, "forward", "reverse")),
        "score": score,
        "p_value": scores.p_values,
        "likeliest_route": _where(scored, names),
        "route_probability": mass[rows, best],
        "start_distance": start,
        "stop_distance": stop,
        "extent": np.abs(stop - start),
        "speed": 2 * np.abs(slope) / bin_size,
    }


def _where(known: Any, texts: np.ndarray) -> list[str | None]:
    return [
        text if is_known else None for is_known, text in zip(known, texts.tolist(), strict=True)
    ]


def route_z_scores(
    firing: Firing, durations: FloatArray, maps: Maps, rng: np.random.Generator
) -> FloatArray:
    """Events by routes: the log odds of each against the rest, as a z among swaps of the maps.

    The evidence of an event's bins adds up, whatever their order. A swap deals each cell's maps out
    to the routes at random. The z is NaN without spikes, or with one route.
    """
    from scipy.sparse import csr_array

    n_routes, n_cells = len(maps.routes), firing.n_cells
    if n_routes < 2 or not len(firing.event):
        return np.full((firing.n_events, n_routes), np.nan)
    rates = np.maximum(_on_common_places(maps), limits.ODDS_FLOOR).astype(np.float32)
    n_bins = np.maximum(np.round(durations / limits.ODDS_BIN), 1).astype(np.int64)
    firsts, widths, logs = np.cumsum(n_bins) - n_bins, durations / n_bins, np.log(rates)
    within = (
        (firing.delay / widths[firing.event]).astype(np.int64).clip(0, n_bins[firing.event] - 1)
    )
    # A bin's last column is its width, which multiplies the cells' summed rates.
    entries = np.r_[np.ones(len(within)), -np.repeat(widths, n_bins)].astype(np.float32)
    rows = np.r_[firsts[firing.event] + within, np.arange(n_bins.sum())]
    seen = csr_array((entries, (rows, np.r_[firing.cell, np.full(n_bins.sum(), n_cells)])))
    same, others = np.tile(np.arange(n_routes), (n_cells, 1)), ~np.eye(n_routes, dtype=bool)

    def log_odds(deal: IntArray) -> FloatArray:
        dealt = np.arange(n_cells)[:, None], deal
        terms = np.vstack([logs[dealt], rates[dealt].sum(axis=0)[None]]).reshape(n_cells + 1, -1)
        likely = (seen @ terms).reshape(seen.shape[0], n_routes, -1)
        top = likely.max(axis=2)
        likely -= top[..., None]
        by_bin = top + np.log(np.exp(likely.clip(-50, out=likely), out=likely).sum(axis=2))
        evidence = np.add.reduceat(by_bin, firsts).T
        return (evidence - [np.logaddexp.reduce(evidence[rest]) for rest in others]).T

    deals = [same, *(rng.permuted(same, axis=1) for _ in range(limits.ODDS_SWAPS))]
    observed, *swapped = parallel_map(log_odds, deals, "swaps")
    # Every deal is as likely as any other, so all routes have one mean, which is 0 for two.
    mean = np.mean(swapped, axis=(0, 2), dtype=float)[:, None]
    spread = np.sqrt(np.mean(np.square(swapped - mean), axis=(0, 2)))[:, None]
    fires = np.bincount(firing.event, minlength=firing.n_events)[:, None] > 0
    return (observed - mean) / np.where(fires & (spread > 1e-3), spread, np.nan)  # not rounding


def _on_common_places(maps: Maps) -> FloatArray:
    """Cells by routes by places, at equal shares of each route's length."""
    distances, rates = maps.places["distance"].to_numpy(), maps.rates[maps.in_odds]
    n_places = min(np.diff(maps.bounds).max(), 2 * limits.PLACES_PER_ROUTE)
    routes = []
    for first, last in pairwise(maps.bounds):
        along = distances[first:last]
        grid = np.linspace(along[0], along[-1], n_places)
        routes.append([np.interp(grid, along, row[first:last]) for row in rates])
    return np.swapaxes(routes, 0, 1)
