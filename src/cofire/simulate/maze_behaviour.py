"""An animal that runs trials on a T-maze, and rests in a box beside it. Lengths are in cm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cofire.runtime.arrays import FloatArray, IntArray
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse

if TYPE_CHECKING:
    import pandas as pd

FRAME = 1 / 30
_STEM, _ARM, _BIN, _JITTER = 100, 80, 2, 0.4
_BOX_CORNER, _BOX_BIN, _BOX_BINS = np.array([-80.0, 0.0]), 4, 10
_CYCLE = 200.0  # seconds of moving, stillness and NREM

_UP, _OUT = np.arange(_BIN / 2, _STEM, _BIN), np.arange(_BIN / 2, _ARM, _BIN)
PLACES = np.column_stack([np.r_[0 * _UP, -_OUT, _OUT], np.r_[_UP, np.full(2 * len(_OUT), _STEM)]])
ROUTES = np.array([np.flatnonzero(side * PLACES[:, 0] >= 0) for side in (-1, 1)])
BOX = _BOX_CORNER + _BOX_BIN * (np.indices((_BOX_BINS, _BOX_BINS)).reshape(2, -1).T + 0.5)


@dataclass(frozen=True)
class Behaviour:
    """`codes` has each frame's row of `PLACES` and then `BOX`, or one more where it is at rest."""

    position: TimeCourse
    codes: IntArray
    trials: "pd.DataFrame"
    nrem: Intervals
    still: Intervals
    rewards: FloatArray


def behave(
    edges: FloatArray,
    nrem_share: Sequence[float],
    moving_share: Sequence[float],
    waits_in_box: bool,
    rng: np.random.Generator,
) -> Behaviour:
    """The day whose three epochs lie between these edges."""
    import pandas as pd

    times = np.arange(0, edges[-1], FRAME)
    bouts = []
    for k, nrem, moving in zip((0, 2), nrem_share, moving_share, strict=True):
        length = edges[k + 1] - edges[k]
        parts = rng.dirichlet(np.full(max(1, round(length / _CYCLE)), 6.0), 3).T
        ends = np.append(0, np.cumsum(parts * [moving, max(1 - moving - nrem, 0), nrem]))
        ends = (edges[k] + length * ends).round(3).clip(edges[k], edges[k + 1])
        bouts.append(np.column_stack([ends[:-1], ends[1:]]).reshape(-1, 3, 2))
    roaming, still, asleep = (
        Intervals(rows[rows[:, 1] > rows[:, 0]]) for rows in np.concatenate(bouts).swapaxes(0, 1)
    )

    # A trial is a wait, a run and a pause at the goal. Then the animal is lifted back.
    n = int((edges[2] - edges[1]) / 15) + 1
    spans = rng.uniform([5, 4, 6], [10, 8, 12], (n, 3))
    marks = edges[1] + np.append(0, np.cumsum(spans))[1:].reshape(n, 3)
    marks = marks[marks[:, 2] <= edges[2]]
    correct = rng.random(len(marks)) < 0.75  # the rule is to alternate
    right = np.cumsum(correct) % 2
    waits = Intervals(np.column_stack([np.r_[edges[1], marks[:, 2]], np.r_[marks[:, 0], edges[2]]]))
    if waits_in_box:
        roaming |= waits
    else:
        still |= waits

    moves = roaming.contains(times)
    legs = np.cumsum(moves) * FRAME / 1.5  # straight from one random spot to the next
    spots = rng.uniform(0, _BOX_BIN * _BOX_BINS, (2, int(legs[-1]) + 2))
    xy = np.column_stack([np.interp(legs, np.arange(len(axis)), axis) for axis in spots])
    codes = np.where(moves, len(PLACES) + (xy // _BOX_BIN) @ [_BOX_BINS, 1], len(PLACES) + len(BOX))
    xy += _BOX_CORNER
    xy[waits.contains(times) & ~moves] = 0
    for (start, arrival, stop), side in zip(marks, right, strict=True):
        frames = slice(*np.searchsorted(times, [start, stop]))
        paces = np.append(0, np.cumsum(rng.gamma(8.0, size=6)))
        way = np.interp(times[frames], np.linspace(start, arrival, 7), paces / paces[-1])
        run = way * (_STEM + _ARM)
        xy[frames, 0] = (2 * side - 1) * np.maximum(run - _STEM, 0)
        xy[frames, 1] = np.minimum(run, _STEM)
        codes[frames][way < 1] = ROUTES[side, (run[way < 1] / _BIN).astype(int)]

    arm = np.array(["left", "right"])[right]
    trials = {"start_time": marks[:, 0], "stop_time": marks[:, 2], "arm": arm, "correct": correct}
    return Behaviour(
        TimeCourse(times, xy + rng.normal(0, _JITTER, xy.shape), FRAME),
        codes.astype(np.int64),
        pd.DataFrame(trials),
        asleep,
        still | Intervals(marks[:, 1:]),
        rng.uniform(marks[correct, 1], marks[correct, 2], (8, correct.sum())).ravel(),
    )
