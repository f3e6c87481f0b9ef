"""The columns of the trials as variables, each tested in several windows of a trial."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cofire.measures.coding import thresholds
from cofire.measures.coding.places import tuning
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.spikes.binning import BinGrid
from cofire.stats.consistency import Evidence
from cofire.stats.drift import Timeline, drift_p_value

if TYPE_CHECKING:
    import pandas as pd

START, STOP = "start_time", "stop_time"
_OUTCOMES = ("correct", "rewarded", "successful")  # a flag of this name describes its trials
_MEMORIES = (2, 8, 30)  # of the drift, in trials
_MOST_TRIALS = 1200  # the cost grows with their cube
_PHASES = np.array([0, 1, 2, 3, 5, 10])  # seconds from a trial's edge


class Window(NamedTuple):
    """From `first` seconds after the edge `opens`, to `last` seconds after the edge `closes`."""

    when: str
    words: str
    opens: str
    first: float
    closes: str
    last: float


WINDOWS = (
    Window("before", "in the 3 s before", START, -3, START, 0),
    Window("at the start of", "in the first 2 s of", START, 0, START, 2),
    Window("during", "during", START, 0, STOP, 0),
    Window("at the end of", "in the last 2 s of", STOP, -2, STOP, 0),
    Window("after", "in the 2 s after", STOP, 0, STOP, 2),
    Window("after", "in the 10 s after", STOP, 0, STOP, 10),
)


class Trials:
    """The timed trials of the task, in order, and the steps of each one's windows."""

    def __init__(self, table: "pd.DataFrame", grid: BinGrid) -> None:
        starts, stops = (table[edge].to_numpy(dtype=np.float64) for edge in (START, STOP))
        inside = (stops > starts) & grid.intervals.contains(np.nan_to_num((starts + stops) / 2))
        self.n_timed = int(inside.sum())
        every = self.n_timed // (_MOST_TRIALS + 1) + 1
        self.table = table[inside].sort_values(START, kind="stable")[::every]
        self.edges = {edge: self.table[edge].to_numpy(dtype=np.float64) for edge in (START, STOP)}
        self._times = grid.centers()
        bounds = [(self.edges[w.opens] + w.first, self.edges[w.closes] + w.last) for w in WINDOWS]
        self._steps = np.searchsorted(self._times, bounds)
        self._timelines: dict[bytes, Timeline] = {}

    def sums(self, by_step: FloatArray) -> FloatArray:
        """By window and trial."""
        return np.diff(np.append(0, np.cumsum(by_step))[self._steps], axis=1)[:, 0]

    def timeline(self, known: BoolArray) -> Timeline:
        if (key := known.tobytes()) not in self._timelines:
            times = self.edges[START][known]
            spacing = np.median(np.diff(times)) or 1.0
            self._timelines[key] = Timeline(times / spacing, np.ones(len(times)), _MEMORIES)
        return self._timelines[key]

    @cached_property
    def phases(self) -> tuple[IntArray, IntArray]:
        """For each step, the trial that it belongs to or follows, and its part of that trial."""
        starts, stops, times = self.edges[START], self.edges[STOP], self._times
        trial = np.searchsorted(starts, times, "right") - 1
        third = (3 * (times - starts[trial]) / (stops - starts)[trial]).astype(np.int64)
        phase = np.where(
            times < stops[trial], third, 2 + np.searchsorted(_PHASES, times - stops[trial], "right")
        )
        upcoming = np.minimum(trial + 1, len(starts) - 1)
        ahead = (
            (times >= stops[trial]) & (starts[upcoming] > times) & (starts[upcoming] - times < 3)
        )
        ahead &= times - stops[trial] > starts[upcoming] - times
        return np.where(ahead, upcoming, trial), np.where(ahead, 3 + len(_PHASES), phase)


@dataclass(frozen=True)
class TrialColumn:
    """`levels` has each trial's place in `labels`, or -1. A scale's levels are its two halves."""

    name: str
    trials: Trials
    levels: IntArray
    labels: tuple[str, ...]
    design: FloatArray  # by trial

    def test_window(
        self,
        window: int,
        counts: FloatArray,
        expected: FloatArray,
        other: "TrialColumn | None" = None,
    ) -> Evidence:
        """Beyond `expected`, and beyond what the column `other` tells."""
        events, chance = self.trials.sums(counts)[window], self.trials.sums(expected)[window]
        known = self.levels >= 0
        events, chance = (
            events[known],
            chance[known] * events[known].sum() / (chance[known].sum() + 1e-12),
        )
        # Freeman and Tukey's residuals have about a variance of one, however many events there are.
        residuals = np.sqrt(events) + np.sqrt(events + 1) - np.sqrt(4 * chance + 1)
        given = np.column_stack([np.ones(len(known)), *([other.design] if other else [])])[known]
        tested = self.design[known]
        apart = tested - given @ np.linalg.lstsq(given, tested, rcond=None)[0]
        explained = apart @ np.linalg.lstsq(apart, residuals, rcond=1e-9)[0]
        p_value = drift_p_value(self.trials.timeline(known), residuals, tested, given, least=1.0)
        return Evidence(float(explained @ explained), p_value)

    def expectation(self, counts: FloatArray) -> FloatArray:
        trial, phase = self.trials.phases
        level, n_phases = self.levels[trial], 4 + len(_PHASES)
        bins = np.where((trial >= 0) & (level >= 0), level * n_phases + phase, -1)
        return tuning(counts, bins, np.eye(len(self.labels) * n_phases))

    def means(self, window: int, by_step: FloatArray) -> FloatArray:
        """For each level, the mean over its trials of the sum in the window."""
        sums, known = self.trials.sums(by_step)[window], self.levels >= 0
        return np.bincount(self.levels[known], sums[known]) / np.bincount(self.levels[known])


def trial_columns(trials: Trials) -> tuple[list[TrialColumn], list[str]]:
    """The columns that tell trials apart, and the names of those that cannot be tested."""
    names = [name for name in trials.table.columns if name not in (START, STOP)]
    columns = {str(name): _column(str(name), trials.table[name], trials) for name in names}
    return [*filter(None, columns.values())], [name for name in columns if not columns[name]]


def _column(name: str, cells: "pd.Series", trials: Trials) -> TrialColumn | None:
    known = (cells.notna() & cells.map(np.isscalar) & (cells.astype(str) != "")).to_numpy(
        dtype=bool
    )
    sizes = cells[known].value_counts()
    if len(sizes) > thresholds.MOST_LEVELS and cells.dtype.kind in "fiu":
        ranks = cells[known].rank().to_numpy()
        if abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) > thresholds.IN_STEP_WITH_TIME:
            return None
        levels, design = np.full(len(cells), -1), np.zeros((len(cells), 1))
        levels[known], design[known, 0] = ranks > ranks.mean(), ranks / len(ranks)
        return TrialColumn(
            name, trials, levels, (f"trials with low {name}", f"trials with high {name}"), design
        )
    common = sizes.index[sizes >= thresholds.LEAST_TRIALS].tolist()
    values = sorted(common, key=None if cells.dtype.kind in "fiub" else str)
    if not 2 <= len(values) <= thresholds.MOST_LEVELS:
        return None
    levels = np.full(len(cells), -1)
    levels[known] = [values.index(cell) if cell in values else -1 for cell in cells[known]]
    design = (levels[:, None] == np.arange(1, len(values))).astype(np.float64)
    return TrialColumn(name, trials, levels, _labels(name, values), design)


def _labels(name: str, values: list[Any]) -> tuple[str, ...]:
    if name.casefold() in _OUTCOMES and values == [0, 1]:
        return "other trials", f"{name.casefold()} trials"
    shown = (f"{value:g}" if isinstance(value, float) else value for value in values)
    return tuple(f"trials with {name} = {value}" for value in shown)
