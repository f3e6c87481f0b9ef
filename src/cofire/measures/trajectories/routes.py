"""The routes that the animal runs: each a line, its passes, and the distance along it."""

from collections import Counter
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING

import numpy as np

from cofire.measures.polylines import arc_lengths, points_along, project
from cofire.measures.trajectories import thresholds as limits
from cofire.measures.trajectories.passes import find_passes
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.intervals import Intervals
from cofire.spikes.movement import STEP, Motion

if TYPE_CHECKING:
    import pandas as pd

_CORNERS = 32  # of a route's line
_MOST_CLUSTERED = 600


class Source(StrEnum):
    """Where the routes come from."""

    TRIALS = "trials"
    POSITION = "position"
    TRACK_GRAPH = "track_graph"
    RATE_MAPS = "rate_maps"
    OPEN_FIELD = "open_field"


@dataclass(frozen=True, eq=False)
class Path:
    """The task's samples of position, `STEP` apart, and the size of the space that is run in."""

    times: FloatArray
    points: FloatArray
    running: BoolArray
    arena: float

    @classmethod
    def of(cls, motion: Motion, task: Intervals, running_speed: float) -> "Path":
        from scipy.ndimage import median_filter

        inside = task.contains(motion.place.times)
        times = motion.place.times[inside]
        running = motion.running.contains(times)
        if running_speed:
            running = motion.speed.values[inside] > running_speed
        # The median removes the tracker's brief jumps, which would end a pass.
        points = median_filter(motion.place.values[inside], (5, 1), mode="nearest")
        ran = points[running]
        enough = len(ran) * STEP >= limits.LEAST_WINDOWS * limits.RUNNING_WINDOW
        if not enough or not (span := np.ptp(np.percentile(ran, [1, 99], axis=0), axis=0)).any():
            raise InsufficientDataError(
                f"the animal is tracked while it runs for {len(ran) * STEP:.0f} s of the task, "
                "which is too little for place fields."
            )
        return cls(times, points, running, float(np.linalg.norm(span)))

    def passes(self, within: Intervals) -> list[IntArray]:
        part = within.index(self.times)
        cuts = np.flatnonzero((np.diff(part) != 0) | (np.diff(self.times) > 1.5 * STEP)) + 1
        stretches = [rows for rows in np.split(np.arange(len(part)), cuts) if part[rows[0]] >= 0]
        return find_passes(self.points, stretches, self.arena)


@dataclass(frozen=True, eq=False)
class Route:
    """`samples` are those of the `Path` that run onward along the line, each in one of `passes`."""

    name: str
    line: FloatArray
    passes: Intervals
    samples: IntArray
    distances: FloatArray

    @property
    def length(self) -> float:
        return float(arc_lengths(self.line)[-1])


def find_routes(
    path: Path, awake: Intervals, trials: "pd.DataFrame | None", drawn: dict[str, FloatArray]
) -> tuple[list[Route], Source, list[str]]:
    """The routes of the trials, or else of all running; none in an open field. Also warnings."""
    lines = drawn
    if path.points.shape[1] == 1:
        if drawn:
            raise InputError("track_graph needs x and y, and position has one column. Give both.")
        ends = np.percentile(path.points[path.running], [0.2, 99.8], axis=0)
        lines = {"increasing": ends, "decreasing": ends[::-1]}
    warnings = []
    for table in [None] if trials is None else [trials, None]:
        passes = path.passes(awake if table is None else _trial_time(table))
        routes = _routes(path, passes, lines or _common_lines(path, passes))
        if not routes:
            continue
        if n_other := len(passes) - sum(len(route.passes) for route in routes):
            warnings.append(f"{n_other} of {len(passes)} runs follow no route, and are left out.")
        if table is None and trials is not None:
            warnings.append("The trials hold no repeated route, so all running is used.")
        source = Source.POSITION if table is None else Source.TRIALS
        routes = (
            routes if lines else [replace(r, name=f"route_{k}") for k, r in enumerate(routes, 1)]
        )
        routes = routes if table is None else _named(routes, table)
        return routes, Source.TRACK_GRAPH if drawn else source, warnings
    if lines:
        remedy = " Give its nodes in the unit of the position." if drawn else ""
        raise InsufficientDataError(
            f"the animal does not run {limits.LEAST_PASSES} times along the track.{remedy}"
        )
    return [], Source.OPEN_FIELD, warnings


def _trial_time(trials: "pd.DataFrame") -> Intervals:
    rows = trials[["start_time", "stop_time"]].to_numpy(dtype=np.float64)
    return Intervals(rows[np.isfinite(rows).all(axis=1) & (rows[:, 1] > rows[:, 0])])


def _common_lines(path: Path, passes: list[IntArray]) -> dict[str, FloatArray]:
    """The median line of each cluster of passes, in the order in which they are first run."""
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(passes) < limits.LEAST_PASSES:
        return {}
    chosen = np.unique(np.linspace(0, len(passes) - 1, _MOST_CLUSTERED).astype(int))
    shapes = np.array([_evenly(path.points[passes[k]]) for k in chosen])
    apart = [
        np.linalg.norm(shapes[k + 1 :] - one, axis=2).max(axis=1) for k, one in enumerate(shapes)
    ]
    tree = linkage(np.concatenate(apart), "average")
    labels = fcluster(tree, limits.ROUTES_APART * path.arena, "distance")
    least = max(limits.LEAST_PASSES, limits.LEAST_PASS_SHARE * len(shapes))
    medians = {
        str(label): np.median(shapes[labels == label], axis=0)
        for label, size in Counter(labels.tolist()).items()
        if size >= least
    }
    # Runs that break off half way make a cluster, but no route.
    kept: list[str] = []
    for label in sorted(medians, key=lambda label: -arc_lengths(medians[label])[-1]):
        if all(_fit(medians[label], medians[other], path.arena) < 0.9 for other in kept):
            kept.append(label)
    return {label: line for label, line in medians.items() if label in kept}


def _evenly(line: FloatArray) -> FloatArray:
    return points_along(line, np.linspace(0, arc_lengths(line)[-1], _CORNERS))


def _onward(points: FloatArray, line: FloatArray, arena: float) -> tuple[FloatArray, BoolArray]:
    """The distances along the line, and which points are near it and move its way."""
    distances, gaps = project(points, line)
    return distances, (gaps <= limits.ON_ROUTE * arena) & (np.gradient(distances) > 0)


def _fit(corners: FloatArray, line: FloatArray, arena: float) -> float:
    return float(_onward(corners, line, arena)[1].mean())


def _routes(path: Path, passes: list[IntArray], lines: dict[str, FloatArray]) -> list[Route]:
    """Give each pass to the line that it fits best. Empty if most running follows none."""
    if not passes or not lines:
        return []
    fits = np.array(
        [[_fit(path.points[one], line, path.arena) for line in lines.values()] for one in passes]
    )
    choices = np.where(fits.max(axis=1) >= limits.LEAST_FIT, fits.argmax(axis=1), -1)
    routes, n_corners = [], 0
    for index, (name, line) in enumerate(lines.items()):
        members = [passes[k] for k in np.flatnonzero(choices == index)]
        if members and (route := _route(path, name, line, members)):
            routes.append(route)
            n_corners += sum(map(len, members))
    return routes if n_corners >= limits.LEAST_ON_ROUTES * sum(map(len, passes)) else []


def _route(path: Path, name: str, line: FloatArray, passes: list[IntArray]) -> Route | None:
    samples, distances, visits = [], [], np.zeros(10)
    for corners in passes:
        rows = np.arange(corners[0], corners[-1])
        if len(rows) > 1:
            along, onward = _onward(path.points[rows], line, path.arena)
            onward &= path.running[rows]
            samples.append(rows[onward])
            distances.append(along[onward])
            visits += np.histogram(along[onward], len(visits), (0, arc_lengths(line)[-1]))[0] > 0
    if np.mean(visits >= limits.LEAST_PASSES) < limits.LEAST_FIT:
        return None
    times = Intervals([path.times[corners[[0, -1]]] for corners in passes])
    return Route(name, line, times, np.concatenate(samples), np.concatenate(distances))


def _named(routes: list[Route], trials: "pd.DataFrame") -> list[Route]:
    """Named by the column that tells most routes apart, and does so most cleanly."""
    starts, stops = trials[["start_time", "stop_time"]].to_numpy(dtype=np.float64).T
    middles = [route.passes.starts + route.passes.durations / 2 for route in routes]
    rows = [((starts <= at[:, None]) & (at[:, None] < stops)).argmax(axis=1) for at in middles]
    best, names = (1, 1.0), [route.name for route in routes]
    for column in trials.columns.drop(["start_time", "stop_time"]):
        texts = np.array([_bare(value) for value in trials[column]])
        commonest = [Counter(texts[taken].tolist()).most_common(1)[0] for taken in rows]
        values = [value for value, _ in commonest]
        purity = min(count / len(taken) for (_, count), taken in zip(commonest, rows, strict=True))
        if all(values) and purity >= limits.LEAST_PURITY and (len(set(values)), purity) > best:
            best, names = (len(set(values)), purity), values
    # The way out and the way back of one trial share its value.
    unique: list[str] = []
    for name in names:
        numbered = (f"{name}_{k}" for k in range(2, len(names) + 2))
        free = (text for text in numbered if text not in unique + names)
        unique.append(next(free) if name in unique else name)
    named = [replace(route, name=name) for route, name in zip(routes, unique, strict=True)]
    return sorted(named, key=lambda route: route.name)


def _bare(value: object) -> str:
    """A cell of the trials as a name, or nothing if it is missing or holds several values."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float | np.floating):
        return f"{value:g}" if np.isfinite(value) else ""
    return str(value) if np.isscalar(value) else ""
