from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import beta

from cofire.measures.dictionary.bin_places import BinPlaces
from cofire.measures.dictionary.convergence import dictionary
from cofire.measures.dictionary.locations import jeffreys_interval, word_locations
from cofire.measures.dictionary.y_maze import linearize_y_maze
from cofire.pipeline.analyze import analyze
from cofire.runtime.errors import InputError, InsufficientDataError
from cofire.spikes.binning import BinGrid
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse

EPOCHS = {"pre": (0, 100), "task": (100, 200), "post": (200, 300)}
CLOCK = np.arange(100, 200, 0.02)
LAPS = (CLOCK, 1 - np.abs(CLOCK % 20 / 10 - 1))


def y_runs(sides, angle=0.7, first=0.0, turn=np.pi / 3):
    """Trials of 5 s on a rotated maze with arms of 85 cm, and the true linear position."""
    truth = np.tile(np.linspace(first, 1, 100), len(sides))
    heading = np.where(truth > 0.5, np.repeat(sides, 100) * turn, 0) + angle
    xy = 170 * (truth - 0.5)[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    xy += np.random.default_rng(0).normal(300, 1, xy.shape)
    trials = [(5 * k, 5 * k + 5) for k in range(len(sides))]
    return (0.01 + 0.05 * np.arange(len(truth)), xy), trials, truth


@pytest.mark.parametrize("sides", [[1, -1, 1, -1], [1, 1, 1, 1], [1] * 9 + [-1]])
@pytest.mark.parametrize("first", [0.0, 0.35])
def test_recovers_the_true_position(sides, first):
    position, trials, truth = y_runs(sides, first=first)
    maze = linearize_y_maze(position, trials)
    assert len(maze.goals) == len(set(sides))
    assert maze.junction == pytest.approx([300, 300], abs=2)
    assert maze.position.values == pytest.approx(truth, abs=0.03)


def test_reports_trials_that_lost_their_tracking():
    (times, xy), trials, _ = y_runs([1, -1, 1, -1, 1, 1])
    xy[:100] = xy[160:200] = np.nan
    maze = linearize_y_maze((times, xy), trials)
    assert len(maze.goals) == 2
    assert "1 of 6 trials" in maze.warnings[0]
    assert "ends short" in maze.warnings[1]


@pytest.mark.parametrize("shape", ["straight", "open field", "still"])
def test_refuses_what_is_no_y_maze(shape):
    (times, xy), trials, _ = y_runs([1, -1] * 6, turn=0)
    steps = np.random.default_rng(0).normal(size=xy.shape)
    xy = {"straight": xy, "open field": np.sin(0.1 * steps.cumsum(axis=0)), "still": 0 * xy}[shape]
    with pytest.raises(InsufficientDataError, match="do not follow a Y-maze"):
        linearize_y_maze((times, xy), trials)
    with pytest.raises(InsufficientDataError, match="no trials"):
        linearize_y_maze((times, xy), None)


@pytest.mark.parametrize("name", ["201229", "150708"])
def test_real_trials_rise_from_start_to_the_chosen_goal(name, pfc6_recording):
    recording = pfc6_recording(name)
    maze = linearize_y_maze(recording.position, recording.trials)
    trial = recording.trial_intervals.index(maze.position.times)
    runs = [maze.position.values[trial == k] for k in range(len(recording.trials))]
    assert all(run[-1] > 0.9 for run in runs)
    assert np.mean([run[0] < 0.45 for run in runs]) > 0.9
    assert np.median([np.corrcoef(run, np.arange(len(run)))[0, 1] for run in runs]) > 0.9
    assert sorted(maze.n_trials) == sorted(recording.trials["choice"].value_counts())


def test_agrees_with_plain_code():
    rng = np.random.default_rng(0)
    trains = [np.sort(rng.uniform(0, 300, n)) for n in (600, 900, 1500, 2000)]
    found = word_locations(trains, dictionary(trains, **EPOCHS), LAPS, bin_sizes=0.05)
    active = np.array([np.histogram(train, np.linspace(0, 300, 6001))[0] for train in trains]).T
    words = [tuple(np.flatnonzero(row).tolist()) for row in active]
    places = defaultdict(list)
    for k in range(2000, 4000):
        places[words[k]].append(np.interp(0.05 * k + 0.025, *LAPS))
    assert {tuple(units.tolist()) for units in found.word_units} == set(places)
    for row, units in enumerate(found.word_units):
        word = tuple(units.tolist())
        ours = [found.lower_quartile[row], found.median[row], found.upper_quartile[row]]
        assert ours == pytest.approx(np.quantile(places[word], [0.25, 0.5, 0.75]))
        pre, task, post = (words[k : k + 2000].count(word) for k in (0, 2000, 4000))
        gaps = abs(pre - task), abs(post - task)
        assert found.closeness[row] == pytest.approx((gaps[0] - gaps[1]) / max(sum(gaps), 1))
    assert np.trapezoid(found.density[:, 0], found.positions) == pytest.approx(1)


def test_goal_words_that_return_in_post_show_at_the_arm_end_and_not_in_shuffles():
    rng = np.random.default_rng(0)
    at_goal = CLOCK[LAPS[1] > 0.9] + 0.005
    in_post = rng.choice(np.arange(200, 300, 0.02), len(at_goal), replace=False) + 0.005
    joins = rng.random((5, len(at_goal))) < 0.5
    trains = [np.sort(np.concatenate([[50], at_goal[own], in_post[own]])) for own in joins]
    found = word_locations(trains, dictionary(trains, **EPOCHS), LAPS, bin_sizes=0.01)
    [row] = np.flatnonzero((found.segment == "arm_end") & (found.tercile == "post"))
    assert (found.count[row], found.share[row]) == (31, 1)
    assert found.density[85:].sum() > 3 * found.shuffled_density[85:].sum()


def test_jeffreys_intervals():
    low, high = jeffreys_interval(np.array([0, 3, 10, 0]), np.array([10, 10, 10, 0]), 0.99)
    assert (low[1], high[1]) == pytest.approx(beta(3.5, 7.5).interval(0.99))
    assert (low[0], high[2]) == (0, 1)
    assert np.isnan([low[3], high[3]]).all()


def test_position_is_not_invented_across_a_gap():
    trains = [[50, 110.001, 150.001, 250]]
    result = dictionary(trains, **EPOCHS)
    seen = np.abs(CLOCK - 150) > 10
    found = word_locations(trains, result, (CLOCK[seen], 200 * LAPS[1][seen]), bin_sizes=0.01)
    assert found.word_count[1] == 1
    assert "scaled" in found.warnings[0]
    assert "20% of the task has no position" in found.warnings[1]
    with pytest.raises(InputError, match="arm_end"):
        word_locations(trains, result, LAPS, arm_end=(0.9, 0.8))


def test_the_pipeline_prefers_the_files_linear_position(pfc6_recording):
    recording = pfc6_recording("201229").select([1, 2, 3, 4])
    fitted = analyze(recording, only="dictionary")["dictionary"]
    course = fitted.maze.position
    reverse = replace(recording, linear_position=TimeCourse(course.times, 1 - course.values))
    stated = analyze(reverse, only="dictionary")["dictionary"]
    assert stated.maze is None
    assert stated.locations.median == pytest.approx(1 - fitted.locations.median)


@given(st.sets(st.integers(0, 39)), st.integers(0, 2**16))
def test_quartiles_of_silence_come_from_the_bins_that_are_left(active, seed):
    rng = np.random.default_rng(seed)
    times = np.append(np.arange(2.0, 20), np.arange(25.0, 38))
    track = TimeCourse(times, rng.integers(3, size=len(times)) / 2)  # with many ties
    bins = rng.permutation(np.array(list(active), dtype=np.int64))
    word_of, middles = np.zeros(40, np.int64), np.arange(40) + 0.5
    word_of[bins] = rng.integers(1, 4, len(bins))
    places = BinPlaces(track, BinGrid.over(Intervals((0, 40)), 1.0), max_gap=2)
    labels, counts, quartiles = places.word_quartiles(bins, word_of[bins])
    tracked = np.isin(middles - 0.5, times) & np.isin(middles + 0.5, times)
    assert labels.tolist() == np.unique(word_of[tracked]).tolist()
    for label, count, ours in zip(labels, counts, quartiles.T, strict=True):
        plain = np.interp(middles[tracked & (word_of == label)], times, track.values)
        assert count == len(plain)
        assert ours == pytest.approx(np.quantile(plain, [0.25, 0.5, 0.75]))
