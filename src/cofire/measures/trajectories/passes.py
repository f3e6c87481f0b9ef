"""Cut a tracked path into passes: runs from one turning point, stop or lift to the next."""

from itertools import pairwise
from math import dist

import numpy as np

from cofire.measures.trajectories.thresholds import SHORTEST_PASS, STRIDE, TURN_STRIDES
from cofire.runtime.arrays import FloatArray, IntArray

_LOOP_STRIDES = 8  # a loop of more corners is part of the track
_BACK = 1.2  # strides; a corner this near to an earlier one has turned by well over a right angle
_LOOPING_SHARE = 0.2


def find_passes(points: FloatArray, stretches: list[IntArray], arena: float) -> list[IntArray]:
    """The samples at the corners of each pass. No pass spans two stretches of samples."""
    passes = [
        part[corners]
        for samples in stretches
        for part in np.split(samples, _lifts(points[samples], arena))
        for corners in _between_turns(points[part].tolist(), STRIDE * arena)
    ]
    if points.shape[1] > 1:
        passes = _as_laps(points, passes, STRIDE * arena)
    reach = [np.linalg.norm(np.ptp(points[corners], axis=0)) for corners in passes]
    return [one for one, far in zip(passes, reach, strict=True) if far >= SHORTEST_PASS * arena]


def _lifts(points: FloatArray, arena: float) -> IntArray:
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return np.flatnonzero(steps > SHORTEST_PASS * arena) + 1


def _between_turns(points: list[list[float]], stride: float) -> list[list[int]]:
    """Lay a corner at each stride and take it up on the way back, which erases dawdling."""
    passes, path, longest, sample = [], [0], [0], 0
    while (sample := sample + 1) < len(points):
        here = points[sample]
        if dist(here, points[path[-1]]) < stride:
            continue
        recent = range(max(len(path) - _LOOP_STRIDES, 0), len(path) - 1)
        back = next((k for k in recent if dist(here, points[path[k]]) < _BACK * stride), None)
        path = [*path, sample] if back is None else path[: back + 1]
        if len(path) > len(longest):
            longest = path
        elif len(longest) - len(path) >= TURN_STRIDES:
            passes.append(_to_the_end(points, longest, stride))
            sample = passes[-1][-1]
            path = longest = [sample]
    return [*passes, _to_the_end(points, longest, stride)] if len(longest) > 1 else passes


def _to_the_end(points: list[list[float]], corners: list[int], stride: float) -> list[int]:
    """With the last corner moved on as far as the animal went, which is under a stride."""
    *earlier, last = corners
    stop = last
    while stop < len(points) and dist(points[stop], points[last]) < stride:
        stop += 1
    return [*earlier, max(range(last, stop), key=lambda k: dist(points[k], points[earlier[-1]]))]


def _as_laps(points: FloatArray, passes: list[IntArray], stride: float) -> list[IntArray]:
    """Where passes go round and round, cut all at one busy place where the animal lingers."""
    from scipy.spatial import KDTree

    looping = [one for one in passes if _repeats_itself(points[one], stride)]
    if sum(map(len, looping)) <= _LOOPING_SHARE * sum(map(len, passes)):
        return passes
    corners = points[np.concatenate(looping)]
    visits = KDTree(corners).query_ball_point(corners, 2 * stride, return_length=True)
    busy = corners[visits >= 0.8 * np.quantile(visits, 0.95)]
    busy = busy[:: len(busy) // 200 + 1]
    gate = busy[KDTree(points).query_ball_point(busy, stride, return_length=True).argmax()]
    laps = []
    for one in passes:
        gaps = np.pad(np.linalg.norm(points[one] - gate, axis=1), 1, constant_values=np.inf)
        nearest = (gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:]) & (gaps[1:-1] < 2 * stride)
        cuts = np.union1d(np.flatnonzero(nearest), [0, len(one) - 1])
        laps += [one[first : last + 1] for first, last in pairwise(cuts)]
    return laps


def _repeats_itself(corners: FloatArray, stride: float) -> bool:
    from scipy.spatial import KDTree

    if len(corners) <= _LOOP_STRIDES:
        return False
    earlier, later = KDTree(corners).query_pairs(stride, output_type="ndarray").T
    return len(set(later[later - earlier > _LOOP_STRIDES])) > _LOOPING_SHARE * len(corners)
