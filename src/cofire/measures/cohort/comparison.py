"""One value compared between levels, or along a number, with the animal as the unit."""

from dataclasses import dataclass
from enum import Enum
from itertools import combinations

import numpy as np
import pandas as pd

from cofire.measures.cohort import permutation
from cofire.measures.cohort.permutation import Inference

ENOUGH_WITHIN = 6  # animals; with fewer, sign flips cannot reach p < 0.05
MOST_LEVELS_IN_PAIRS = 5  # more give over ten pairs, so each is set against the first alone


class Method(Enum):
    DIFFERENCES = "sign-flip test of the differences within animals"
    SLOPES = "sign-flip test of the slopes within animals"
    GROUPS = "permutation test of Welch's t between animals"
    CORRELATION = "permutation test of the correlation between animals"
    LEVELS_WITHIN = "sign-flip test of all levels within animals"
    LEVELS_BETWEEN = "permutation test of Welch's F between animals"


@dataclass(frozen=True, eq=False)
class Comparison:
    """`points` has a row for each recording and level that entered, and `levels` is empty for a
    number. The animals that are `left_out` have values, but none that fit the method."""

    method: Method
    levels: tuple[str, ...]
    inference: Inference
    points: pd.DataFrame
    left_out: tuple[str, ...]

    @property
    def is_within(self) -> bool:
        return self.method in (Method.DIFFERENCES, Method.SLOPES, Method.LEVELS_WITHIN)

    @property
    def is_omnibus(self) -> bool:
        return len(self.levels) > 2

    @property
    def n_animals(self) -> int:
        return int(self.points["animal"].nunique())


def compare(table: pd.DataFrame, seed: int = 0) -> Comparison | None:
    """Compare ``value`` by ``level``, in a table that also has ``animal`` and ``recording``.

    A categorical level is compared in its order, and any other as a number. Further columns are
    averaged along. Rows that lack one of the four are not used; without two levels, it gives None.
    """
    keys = ["animal", "recording", "level"]
    known = table[np.isfinite(table["value"])].dropna(subset=keys)
    points = known.groupby(keys, observed=True, as_index=False).mean()
    if points["level"].nunique() < 2:
        return None
    is_number = not isinstance(points["level"].dtype, pd.CategoricalDtype)
    is_within, used = _usable(points, is_number)
    means = animal_means(used)
    levels: tuple[str, ...] = ()
    if is_number:
        method, inference = _along_number(means, is_within, seed)
    else:
        present = means["level"].cat.remove_unused_categories().cat
        levels = tuple(present.categories)
        method, inference = _between_levels(means, present.codes.to_numpy(int), is_within, seed)
    left_out = tuple(sorted(set(points["animal"]) - set(used["animal"])))
    return Comparison(method, levels, inference, used, left_out)


def pairwise(table: pd.DataFrame, seed: int = 0) -> list[Comparison]:
    levels = table["level"].cat.remove_unused_categories().cat.categories
    pairs = list(combinations(levels, 2))
    if len(levels) > MOST_LEVELS_IN_PAIRS:
        pairs = pairs[: len(levels) - 1]
    compared = (compare(table[table["level"].isin(pair)], seed) for pair in pairs)
    return [pair for pair in compared if pair]


def animal_means(points: pd.DataFrame) -> pd.DataFrame:
    return points.groupby(["animal", "level"], observed=True, as_index=False)["value"].mean()


def _usable(points: pd.DataFrame, is_number: bool) -> tuple[bool, pd.DataFrame]:
    """Whether to compare within animals, and the rows for that. No value has a say in it."""
    varies = points.groupby("animal")["level"].transform("nunique") > 1
    within, single = points[varies], points[~varies]
    n_within, n_single = within["animal"].nunique(), single["animal"].nunique()
    if n_within >= min(ENOUGH_WITHIN, n_single):
        return True, within
    if is_number:  # an animal enters at the mean of its numbers
        spread = animal_means(points).groupby("animal")["level"].mean().nunique()
        return (False, points) if spread > 1 else (True, within)
    # An animal in two groups would count twice, and a group of one has no spread.
    filled = single[single.groupby("level", observed=True)["animal"].transform("nunique") > 1]
    if filled["level"].nunique() > 1:
        return False, filled
    return (True, within) if n_within else (False, single)


def _along_number(means: pd.DataFrame, is_within: bool, seed: int) -> tuple[Method, Inference]:
    animals = means.groupby("animal")[["level", "value"]]
    if not is_within:
        numbers, values = animals.mean().to_numpy().T
        return Method.CORRELATION, permutation.slope(values, numbers, seed)
    x, y = (means[["level", "value"]] - animals.transform("mean")).to_numpy().T
    owner = animals.ngroup().to_numpy()
    slopes = np.bincount(owner, x * y) / np.bincount(owner, x * x)
    return Method.SLOPES, permutation.sign_flips(slopes, seed)


def _between_levels(
    means: pd.DataFrame, codes: np.ndarray, is_within: bool, seed: int
) -> tuple[Method, Inference]:
    values = means["value"].to_numpy(float)
    if codes.max() == 1:
        if is_within:  # the rows are sorted by animal
            differences = values[codes == 1] - values[codes == 0]
            return Method.DIFFERENCES, permutation.sign_flips(differences, seed)
        return Method.GROUPS, permutation.two_groups(values, codes == 1, seed)
    if is_within:
        profiles = means.assign(level=codes).pivot(index="animal", columns="level", values="value")
        return Method.LEVELS_WITHIN, permutation.repeated_levels(profiles.to_numpy(float), seed)
    if np.bincount(codes).min() < 2:
        return Method.LEVELS_BETWEEN, Inference()
    return Method.LEVELS_BETWEEN, permutation.several_groups(values, codes, seed)
