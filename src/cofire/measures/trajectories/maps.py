"""Each cell's rate by place, which cells have fields, and how well those decode running."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cofire.measures.polylines import points_along
from cofire.measures.trajectories import thresholds as limits
from cofire.measures.trajectories.routes import Path, Route
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.errors import InputError, UnsuitableOptionError
from cofire.spikes.container import Spikes
from cofire.spikes.movement import STEP

if TYPE_CHECKING:
    import pandas as pd

_FOLDS = 6  # even, so that odd and even passes fall in different folds
_FIELD_PASS = 10.0  # seconds of running in an open field that stand in for a pass
_MOST_PLACES = 5000


@dataclass(frozen=True, eq=False)
class Maps:
    """`rates` is units by places, in Hz. The places of a route stand together, in order.

    `places` has each one's ``route`` and ``distance``, and where known its ``x`` and ``y``.
    Places that were never visited are absent.
    """

    places: "pd.DataFrame"
    rates: FloatArray
    has_field: BoolArray
    in_odds: BoolArray
    stability: FloatArray | None = None
    information: FloatArray | None = None

    @property
    def routes(self) -> list[str]:
        return list(dict.fromkeys(self.places["route"]))

    @property
    def bounds(self) -> IntArray:
        return route_bounds(self.places)


def route_bounds(places: "pd.DataFrame") -> IntArray:
    """The first place of each route, and the end of the last."""
    names = places["route"].to_numpy()
    return np.r_[0, np.flatnonzero(names[1:] != names[:-1]) + 1, len(names)]


@dataclass(frozen=True, eq=False)
class Decoding:
    """The true and the decoded place in windows of held-out running, and the median errors."""

    windows: "pd.DataFrame"
    error: float
    chance: float

    @property
    def is_good(self) -> bool:
        enough = len(self.windows) >= limits.LEAST_WINDOWS
        return enough and self.error <= limits.MOST_ERROR * self.chance


@dataclass(frozen=True, eq=False)
class Visits:
    """The samples of running in order of time, with the place, the point and the fold of each."""

    places: "pd.DataFrame"
    smoothing: FloatArray
    times: FloatArray
    place: IntArray
    points: FloatArray
    fold: IntArray


def visits_of(path: Path, routes: list[Route], size: float) -> Visits:
    """Cut the routes, or without any the open field, into places of about this size."""
    import pandas as pd

    if routes:
        size = size or max(route.length for route in routes) / limits.PLACES_PER_ROUTE
        samples = np.concatenate([route.samples for route in routes])
        on = np.repeat(np.arange(len(routes)), [len(route.samples) for route in routes])
        cells = np.concatenate([route.distances for route in routes])[:, None] // size
        points = np.vstack([points_along(route.line, route.distances) for route in routes])
        fold = np.concatenate([route.passes.index(path.times[route.samples]) for route in routes])
    else:
        samples = np.flatnonzero(path.running)
        size = size or path.arena / np.sqrt(2) / limits.PLACES_PER_SIDE
        points, on = path.points[samples], np.zeros(len(samples), dtype=np.int64)
        cells, fold = points // size, np.arange(len(samples)) // round(_FIELD_PASS / STEP)
    keys, place = np.unique(np.column_stack([on, cells]), axis=0, return_inverse=True)
    if not 2 * max(len(routes), 1) < len(keys) <= _MOST_PLACES:
        raise UnsuitableOptionError(
            f"place_size is {size:g}, which gives {len(keys):,} places in an arena "
            f"{path.arena:.3g} across. Give it in the position's unit, or 0 to have it chosen.",
            option="place_size",
        )
    route_of, centres = keys[:, 0].astype(int), (keys[:, 1:] + 0.5) * size
    table: dict[str, Any] = {"route": "field", "distance": np.nan}
    if routes:
        table = {"route": [routes[k].name for k in route_of], "distance": centres[:, 0]}
        lines = (points_along(r.line, centres[route_of == k, 0]) for k, r in enumerate(routes))
        centres = np.vstack(list(lines))
    table |= dict(zip("xy", centres.T, strict=False))
    squares = sum((axis[:, None] - axis) ** 2 for axis in keys[:, 1:].T)
    smoothing = np.exp(-0.5 * np.minimum(squares, 100)) * (squares <= 16)
    smoothing *= route_of[:, None] == route_of
    order = np.argsort(samples)
    return Visits(
        pd.DataFrame(table),
        smoothing,
        path.times[samples[order]],
        place.ravel()[order],
        points[order],
        fold[order] % _FOLDS,
    )


def measure_maps(task: Spikes, visits: Visits) -> tuple[Maps, Decoding]:
    """The maps of all running, and the decoding of each fold by the maps of the others."""
    import pandas as pd

    n_places, edges = len(visits.places), visits.times + np.array([[-STEP], [STEP]]) / 2
    fired = np.array(
        [np.diff(np.searchsorted(train, edges), axis=0)[0] for train in task], np.int32
    )
    slots, shape = visits.fold * n_places + visits.place, (_FOLDS, n_places)
    stay = STEP * np.bincount(slots, minlength=_FOLDS * n_places).reshape(shape)
    counts = np.array([np.bincount(slots, row, _FOLDS * n_places).reshape(shape) for row in fired])
    smooth_counts, smooth_stay = counts @ visits.smoothing, stay @ visits.smoothing
    slow = task.counts < limits.FASTEST_MEAN * task.support.duration

    def fit(folds: BoolArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        odd = np.arange(_FOLDS) % 2 == 1
        with np.errstate(invalid="ignore"):
            rates, *halves = (
                smooth_counts[:, used].sum(axis=1) / smooth_stay[used].sum(axis=0)
                for used in (folds, folds & odd, folds & ~odd)
            )
        stability = _correlations(*halves)
        peaked = np.nan_to_num(rates).max(axis=1) >= limits.LEAST_PEAK
        return rates, stability, slow & peaked & (stability >= limits.LEAST_STABILITY)

    windows = _windows(visits)
    middles, decoded = windows[:, windows.shape[1] // 2], np.full(len(windows), -1)
    for fold in range(_FOLDS):
        # The cells too are chosen without the passes that they will decode.
        rates, _, cells = fit(np.arange(_FOLDS) != fold)
        held = np.flatnonzero(visits.fold[middles] == fold)
        if cells.any():
            seen = fired[cells][:, windows[held]].sum(axis=2).T
            known = np.flatnonzero(np.isfinite(rates[0]))
            best = posterior(seen, rates[cells][:, known], limits.RUNNING_WINDOW).argmax(axis=1)
            decoded[held] = np.where(seen.any(axis=1), known[best], -1)
    middles, decoded = middles[decoded >= 0], decoded[decoded >= 0]
    guesses = visits.places.filter(["x", "y"]).to_numpy()[decoded]
    errors = np.linalg.norm(guesses - visits.points[middles], axis=1)
    thin = slice(None, None, len(errors) // 500 + 1)
    unpaired = np.linalg.norm(guesses[thin, None] - visits.points[middles][thin], axis=2)
    table = {"time": visits.times[middles], "place": visits.place[middles], "decoded": decoded}
    medians = (float(np.median(gaps)) if gaps.size else np.nan for gaps in (errors, unpaired))

    rates, stability, has_field = fit(np.ones(_FOLDS, dtype=bool))
    in_odds = slow & (fired.sum(axis=1) >= limits.ODDS_LEAST_SPIKES)
    information = spatial_information(rates, stay.sum(axis=0))
    maps = Maps(visits.places, rates, has_field, in_odds, stability, information)
    return maps, Decoding(pd.DataFrame(table | {"error": errors}), *medians)


def _windows(visits: Visits) -> IntArray:
    """Rows of consecutive samples of one fold, without overlap."""
    width, rows = round(limits.RUNNING_WINDOW / STEP), np.arange(len(visits.times))
    begins = np.r_[True, (np.diff(visits.times) > 1.5 * STEP) | (np.diff(visits.fold) != 0)]
    rank = rows - np.maximum.accumulate(rows * begins)
    return rows[rank % width == width - 1, None] + np.arange(1 - width, 1)


def _correlations(first: FloatArray, second: FloatArray) -> FloatArray:
    both = np.isfinite(first[0] + second[0])
    with np.errstate(invalid="ignore"):
        a, b = (m[:, both] - m[:, both].sum(axis=1)[:, None] / both.sum() for m in (first, second))
        return (a * b).sum(axis=1) / np.sqrt((a**2).sum(axis=1) * (b**2).sum(axis=1))


def spatial_information(rates: FloatArray, stay: FloatArray) -> FloatArray:
    """In bits per spike (Skaggs et al. 1993); NaN for a silent cell."""
    from scipy.special import xlogy

    share = stay / stay.sum()
    with np.errstate(invalid="ignore"):
        relative = rates / (rates @ share)[:, None]
    return xlogy(relative, relative) @ share / np.log(2)


def posterior(counts: Any, rates: FloatArray, duration: float) -> FloatArray:
    """Bins by places, from counts of bins by cells, for Poisson cells and a flat prior."""
    floored = np.maximum(rates, limits.RATE_FLOOR)
    logs = counts @ np.log(floored) - duration * floored.sum(axis=0)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def given_maps(rate_maps: Any, n_units: int, size: float) -> Maps:
    """The user's maps. A place that is NaN for every cell was never visited."""
    import pandas as pd

    wanted = f"a row of rates in Hz for each of the {n_units} units, and a column for each place"
    if not isinstance(rate_maps, Mapping) or not rate_maps:
        raise InputError(f"rate_maps must be a dict by route. Give each route {wanted}.")
    tables, blocks = [], []
    for name, given in rate_maps.items():
        try:
            rates = np.asarray(given, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"rate_maps[{name!r}] is no array. Give {wanted}.") from None
        if rates.ndim != 2 or len(rates) != n_units:
            raise InputError(f"rate_maps[{name!r}] has shape {rates.shape}. Give {wanted}.")
        visited = np.flatnonzero(~np.isnan(rates).all(axis=0))
        if len(visited) < 2 or (rates < 0).any() or np.isinf(rates).any():
            raise InputError(
                f"rate_maps[{name!r}] has negative or infinite rates, or under two places. "
                f"Give {wanted}."
            )
        tables.append(pd.DataFrame({"route": str(name), "distance": (visited + 0.5) * (size or 1)}))
        blocks.append(np.nan_to_num(rates[:, visited]))
    rates = np.hstack(blocks)
    fires = rates.max(axis=1) > 0
    return Maps(pd.concat(tables, ignore_index=True), rates, fires, fires)
