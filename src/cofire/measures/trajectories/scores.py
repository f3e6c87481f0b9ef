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
_MOST_PERMUTED = 2000  # events, which give the rate to half a percent
_TIE = 1e-9
_RESCALED_EVERY = 32  # factors, long before their product could underflow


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
            np.maximum(np.exp(-self.bin_size * (total - total.min())), 1e-100),
            np.array(self.maps.places["distance"], dtype=np.float64),
            self.maps.bounds,
        )
        spikes = firing.in_windows(self.bin_size)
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
        chosen = np.sort(rng.permutation(scored)[:_MOST_PERMUTED])
        few = firing.keeping(np.isin(firing.event, chosen))
        identities = rng.permuted(np.tile(np.arange(firing.n_cells), (len(chosen), 1)), axis=1)
        permuted = replace(few, cell=identities[np.searchsorted(chosen, few.event), few.cell])
        return float(self.passes(permuted, rng)[chosen].mean())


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
    """Draw 0 is the event itself. Drawing stops once `enough` reach it (Besag and Clifford 1991)."""
    (firsts, cells, bins), n_cells = spikes, len(model[0])
    weights, sums = np.empty(len(model[1])), np.empty((observed.shape[1], 6))
    identity, active = np.empty(n_cells, np.int64), np.empty(n_cells, np.int64)
    for event in events:
        first, last, n_active = firsts[event], firsts[event + 1], 0
        identity[:] = -1
        for cell in cells[first:last]:
            if identity[cell] < 0:
                identity[cell] = active[n_active] = cell
                n_active += 1
        times, fired = bins[first:last], cells[first:last]
        bar = _score(times, fired, identity, model, weights, observed[event]) - _TIE
        state, reaching, drawn = seeds[event], 0, 0
        while drawn < n_shuffles and reaching < enough:
            for k in range(n_active - 1, 0, -1):
                # Knuth's linear congruential generator, of which the high bits are used.
                state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                a, b = active[k], active[np.int64(state >> np.uint64(33)) % (k + 1)]
                identity[a], identity[b] = identity[b], identity[a]
            reaching += _score(times, fired, identity, model, weights, sums) >= bar
            drawn += 1
        p_values[event] = reaching / drawn if reaching == enough else (reaching + 1) / (drawn + 1)


@fast_kernel
def _score(
    bins: IntArray,
    cells: IntArray,
    identity: IntArray,
    model: tuple[FloatArray, FloatArray, FloatArray, IntArray],
    weights: FloatArray,
    sums: FloatArray,
) -> float:
    """Fill `sums`, and give the absolute weighted correlation on the route with most mass."""
    rates, silence, distances, bounds = model
    sums[:] = 0.0
    n_factors = 0
    for spike in range(len(bins)):
        rate = rates[identity[cells[spike]]]
        if n_factors:
            for place in range(len(weights)):
                weights[place] *= rate[place]
        else:
            for place in range(len(weights)):
                weights[place] = silence[place] * rate[place]
        n_factors += 1
        closes = spike + 1 == len(bins) or bins[spike + 1] != bins[spike]
        if not closes and n_factors % _RESCALED_EVERY:
            continue
        total = 0.0
        for place in range(len(weights)):
            total += weights[place]
        if not closes:
            for place in range(len(weights)):
                weights[place] /= total
            continue
        scale, t = n_factors / total, float(bins[spike])
        n_factors = 0
        for route in range(len(sums)):
            w, x = weights[bounds[route] : bounds[route + 1]], distances[bounds[route] :]
            mass = along = squared = 0.0
            for place in range(len(w)):
                mass += w[place]
                along += w[place] * x[place]
                squared += w[place] * x[place] * x[place]
            for k, term in enumerate((mass, mass * t, along, mass * t * t, along * t, squared)):
                sums[route, k] += term * scale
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

    An event is one bin. A swap deals each cell's maps out to the routes at random, so the z is free
    of a route's having more or stronger fields. It is NaN without spikes, or with one route.
    """
    n_routes, n_cells = len(maps.routes), firing.n_cells
    if n_routes < 2 or not len(firing.event):
        return np.full((firing.n_events, n_routes), np.nan)
    rates = np.maximum(_on_common_places(maps), limits.ODDS_FLOOR).astype(np.float32)
    logs, counts = np.log(rates), firing.counts()
    seen = np.column_stack([counts, -durations]).astype(np.float32)
    same = np.tile(np.arange(n_routes), (n_cells, 1))
    others = ~np.eye(n_routes, dtype=bool)

    def log_odds(deal: IntArray) -> FloatArray:
        dealt = np.arange(n_cells)[:, None], deal
        terms = np.vstack([logs[dealt], rates[dealt].sum(axis=0)[None]]).reshape(n_cells + 1, -1)
        likely = (terms.T @ seen.T).reshape(n_routes, -1, len(seen))
        top = likely.max(axis=1)
        likely -= top[:, None]
        evidence = top + np.log(np.exp(likely.clip(-50, out=likely), out=likely).sum(axis=1))
        return (evidence - [np.logaddexp.reduce(evidence[rest]) for rest in others]).T

    deals = [same, *(rng.permuted(same, axis=1) for _ in range(limits.ODDS_SWAPS))]
    observed, *swapped = parallel_map(log_odds, deals, "swaps")
    mean, spread = np.mean(swapped, axis=0, dtype=float), np.std(swapped, axis=0, dtype=float)
    defined = counts.any(axis=1)[:, None] & (spread > 1e-4)  # above what rounding gives
    return (observed - mean) / np.where(defined, spread, np.nan)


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
