from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenarios import CASES, real_recording

import cofire
from cofire.measures.strength import ties
from cofire.measures.strength.bursts import Bursts, Windows
from cofire.measures.strength.sharing import strength_terms

pytestmark = pytest.mark.xdist_group("strength")


def strength_of(recording, **changes):
    known = {"nrem": recording.sleep_stages.get("nrem"), "position": recording.position}
    return cofire.reactivation_strength(
        recording.spikes, **{**recording.epochs, **known, **changes}
    )


@pytest.fixture(scope="module")
def maze():
    return cofire.simulate_maze(n_units=60, replay_share=(0, 0.3)).recording


@pytest.fixture(scope="module")
def result(maze):
    return strength_of(maze)


@given(st.lists(st.lists(st.integers(0, 399), max_size=30), min_size=1, max_size=4))
def test_a_window_counts_its_cells_and_never_spans_a_gap(ticks):
    trains = [np.sort(unit) / 100 + 0.001 for unit in map(np.array, ticks)]
    time = cofire.Intervals([(0, 1), (2, 4)])
    sizes = Windows(cofire.Spikes.from_trains(trains, support=time), time, 0.2).sizes
    starts = np.r_[np.arange(20), 40 + np.arange(40)] * 0.05
    plain = [sum(((t >= a) & (t < a + 0.2)).any() for t in trains) for a in starts]
    assert sizes.tolist() == [*plain[:17], 0, 0, 0, *plain[20:57], 0, 0, 0]


def test_ties_are_correlations_about_local_means():
    rng = np.random.default_rng(0)
    shared = rng.uniform(0, 60, 80)
    trains = [np.sort(np.r_[shared[: 40 * k], rng.uniform(0, 30 + 15 * k, 200)]) for k in range(3)]
    roots = np.sqrt([np.histogram(t, 600, (0, 60))[0] for t in trains]).reshape(3, 2, 300)
    plain = np.corrcoef((roots - roots.mean(axis=2, keepdims=True)).reshape(3, -1))
    spikes = cofire.Spikes.from_trains(trains)
    assert ties.correlations(spikes, cofire.Intervals((0, 60)), 0.1) == pytest.approx(plain)


def test_the_strength_is_the_percentage_by_which_tied_pairs_share_more_bursts():
    """Every burst is one pair, and the three tied pairs of six cells come 6 times for 4."""
    tied = np.kron(np.eye(3), 1 - np.eye(2))
    pairs = [(i, j) for i in range(6) for j in range(i) for _ in range(4 + 2 * int(tied[i, j]))]
    active = np.eye(6, dtype=np.uint8)[pairs].sum(axis=1)
    bursts = Bursts(np.arange(len(pairs), dtype=float), active.sum(axis=1), active[None])
    usable = ~np.eye(6, dtype=bool)
    (terms,) = strength_terms(ties.scaled(tied, usable), usable, [bursts])
    assert terms.values.sum() == pytest.approx(100 * (6 / (len(pairs) / 15) - 1), rel=1e-4)


def test_planted_replay_gains_and_its_parts_add_up(result):
    assert result.p_value < 0.01
    assert result.doubt is None
    assert result.strength_intervals["pre"].prod() < 0 < result.gain_interval[0]
    assert result.gain == pytest.approx(result.post - result.pre)
    assert result.contributions.sum() == pytest.approx(result.gain, rel=1e-3)
    assert result.course.mean() == pytest.approx(result.post, rel=0.1)
    assert result.awake_p_value < 0.05
    assert result.ties_from == "running_away_from_rest"


def test_swapping_the_sleeps_turns_the_sign(maze, result):
    swapped = strength_of(maze, pre=maze.epochs["post"], post=maze.epochs["pre"])
    assert swapped.gain == pytest.approx(-result.gain)
    assert swapped.p_value == 1


def test_it_does_not_depend_on_the_clocks_origin(maze, result):
    def later(time):
        return cofire.Intervals(time.to_array() + 1024)

    moved = cofire.reactivation_strength(
        [train + 1024 for train in maze.spikes],
        **{name: later(time) for name, time in maze.epochs.items()},
        nrem=later(maze.sleep_stages["nrem"]),
        position=(maze.position.times + 1024, maze.position.values),
    )
    assert moved.gain == pytest.approx(result.gain, rel=0.05)


def test_only_the_region_of_the_place_cells_gains():
    made = cofire.simulate_maze(n_units=60, replay_share=(0, 0.4))
    regions = np.where(np.isin(made.recording.spikes.unit_ids, made.fields.index), "CA1", "PFC")
    result = strength_of(made.recording, regions=regions)
    p_values = dict(zip(result.regions, result.region_p_values, strict=True))
    assert p_values["CA1"] < 0.05 < min(p_values["PFC"], p_values["CA1-PFC"])


@pytest.mark.parametrize("name", ["maze_place_cells_fire_more", "maze_waiting_in_the_box"])
def test_no_gain_is_claimed_without_replay(name):
    made = (CASES["mazes"][name](np.random.default_rng(k), n_units=40) for k in range(3))
    assert min(strength_of(scenario.recording()).p_value for scenario in made) > 0.01


def test_shared_spikes_and_one_tetrode_are_left_out_and_reported(maze):
    trains = [*maze.spikes, maze.spikes[0] + 1e-4]
    copied = replace(maze, spikes=cofire.Spikes.from_trains(trains), unit_info=None)
    assert "1 pair with shared spikes" in " ".join(strength_of(copied).warnings)
    on_tetrodes = strength_of(maze, tetrodes=np.arange(60) // 2)
    assert "30 pairs on one tetrode" in " ".join(on_tetrodes.warnings)


def test_a_growing_rhythm_is_a_doubt_and_no_reactivation():
    scenario = CASES["confounds"]["delta_waves"](np.random.default_rng(0))
    verdict = cofire.analyze(scenario.recording(), only="replayed_assemblies")["verdict"]
    assert (verdict.reactivated, verdict.cause) == (None, "shared_state")


@pytest.mark.parametrize("name", ["R050", "R042", "200206"])
def test_real_recordings_are_reactivated_and_not_with_their_sleeps_swapped(shared, name):
    recording = real_recording(name)
    result = strength_of(recording)
    assert result.p_value < 0.05
    assert result.doubt is None
    epochs = recording.epochs
    assert strength_of(recording, pre=epochs["post"], post=epochs["pre"]).gain < 0
