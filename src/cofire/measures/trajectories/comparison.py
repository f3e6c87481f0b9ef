"""The shares of events that pass, and the later sleep's against the earlier's."""

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cofire.measures.trajectories import thresholds as limits
from cofire.measures.trajectories.events import Firing
from cofire.measures.trajectories.scores import Scorer
from cofire.runtime.arrays import BoolArray, FloatArray

if TYPE_CHECKING:
    import pandas as pd

ANY = "(any)"
_Z = 1.959964  # for 95%


class Gain(NamedTuple):
    pre: float
    post: float
    interval: FloatArray
    p_value: float


def shares(
    events: "pd.DataFrame", epochs: list[str], routes: list[str], alpha: float
) -> "pd.DataFrame":
    """Of each epoch's scored events, those that pass with each route and direction."""
    import pandas as pd

    rows, passes = [], events["p_value"].to_numpy() <= alpha
    scored = events["p_value"].notna().to_numpy()
    epoch_of, route_of, way_of = events[["epoch", "route", "direction"]].to_numpy(dtype=object).T
    for epoch, route, way in product(epochs, [ANY, *routes], [ANY, "forward", "reverse"]):
        among = scored & (epoch_of == epoch)
        alike = ((route_of == route) | (route == ANY)) & ((way_of == way) | (way == ANY))
        if n := int(among.sum()):
            count = int(np.sum(among & passes & alike))
            rows.append((epoch, route, way, n, count, count / n, *wilson_interval(count, n)))
    names = ["epoch", "route", "direction", "n_events", "n_significant", "share", "low", "high"]
    return pd.DataFrame(dict(zip(names, zip(*rows, strict=True), strict=False)))


def wilson_interval(count: int, n: int) -> tuple[float, float]:
    middle, half = count + _Z**2 / 2, _Z * np.sqrt(count * (n - count) / n + _Z**2 / 4)
    return max((middle - half) / (n + _Z**2), 0.0), min((middle + half) / (n + _Z**2), 1.0)


def matched(firing: Firing, pre: BoolArray, post: BoolArray, rng: np.random.Generator) -> Firing:
    """The two sleeps' events, less cells at random until each joins an equal share of both."""
    joins = firing.counts() > 0
    lower = np.minimum(joins[pre].mean(axis=0), joins[post].mean(axis=0))
    kept = np.zeros_like(joins)
    for sleep, cell in product((pre, post), range(firing.n_cells)):
        joined = np.flatnonzero(sleep & joins[:, cell])
        # Rounding at random keeps a rare cell's share right where one sleep has few events.
        kept[rng.permutation(joined)[: int(lower[cell] * sleep.sum() + rng.random())], cell] = True
    return firing.keeping(kept[firing.event, firing.cell])


def compare_sleeps(
    firing: Firing, sleeps: list[np.ndarray], scorer: Scorer, rng: np.random.Generator
) -> Gain | None:
    """`sleeps` has the scored events of each in order of time. ``None`` if they are too few."""
    if min(map(len, sleeps)) < limits.LEAST_EVENTS:
        return None
    pre, post = (np.isin(np.arange(firing.n_events), rows) for rows in sleeps)
    n_draws = min(limits.MATCHINGS, limits.MATCHED_EVENTS // sum(map(len, sleeps)) + 1)
    draws = [scorer.passes(matched(firing, pre, post, rng), rng) for _ in range(n_draws)]
    passed, tried = np.nansum(draws, axis=0), np.isfinite(draws).sum(axis=0)
    sleeps = [rows[tried[rows] > 0] for rows in sleeps]
    if min(map(len, sleeps)) < limits.LEAST_EVENTS:
        return None
    return gain_over_blocks([passed[rows] for rows in sleeps], [tried[rows] for rows in sleeps])


def gain_over_blocks(passed: list[FloatArray], tried: list[FloatArray]) -> Gain:
    """Student's t over blocks, from each sleep's counts by event. Only a rise is significant."""
    from scipy.special import stdtr, stdtrit

    share, variances = [], []
    for hits, tries in zip(passed, tried, strict=True):
        share.append(float(hits.sum() / tries.sum()))
        blocks = [part.sum() for part in np.array_split(hits - share[-1] * tries, limits.BLOCKS)]
        variances.append(limits.BLOCKS * np.var(blocks, ddof=1) / tries.sum() ** 2)
    # A short sleep in which nothing passes has no spread at all. So the error is at least what
    # independent events with one share would give.
    hits, tries = np.concatenate(passed), np.concatenate(tried)
    spread = np.sum((hits - hits.sum() / tries.sum() * tries) ** 2) / tries.sum()
    least = spread * sum(1 / part.sum() for part in tried)
    error, gain = np.sqrt(max(sum(variances), least)), share[1] - share[0]
    if not error:
        low, high = wilson_interval(0, min(map(len, tried)))
        return Gain(share[0], share[1], np.array([low - high, high - low]), 1.0)
    squares = np.square(variances).sum()
    freedom = (limits.BLOCKS - 1) * (sum(variances) ** 2 / squares if squares else 1)
    interval = gain + stdtrit(freedom, 0.975) * error * np.array([-1, 1])
    return Gain(share[0], share[1], interval, min(2 * float(stdtr(freedom, -gain / error)), 1.0))
