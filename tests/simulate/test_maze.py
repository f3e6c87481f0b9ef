import numpy as np
import pytest

import cofire

SMALL = {"n_units": 24, "durations": (600, 600, 600)}


def counts(maze, rows):
    bounds = rows[["start_time", "stop_time"]].to_numpy().T
    spikes = maze.recording.spikes
    return np.array([np.diff(np.searchsorted(train, bounds), axis=0)[0] for train in spikes])


def test_cells_fire_at_their_fields():
    maze = cofire.simulate_maze(**SMALL)
    recording = maze.recording
    running = recording.movement["running"] & recording.epochs["task"]
    misses = []
    for unit_id, field in maze.fields.iterrows():
        train = list(recording.spikes)[unit_id - 1]
        frames = np.searchsorted(recording.position.times, train[running.contains(train)])
        misses.append(np.hypot(*(np.median(recording.position.values[frames], 0) - field[:2])))
    assert np.median(misses) < 5


def test_replay_has_its_share_and_no_more_spikes_than_other_ripples():
    maze = cofire.simulate_maze(**SMALL, replay_share=(0, 0.5), ripple_rate=(1, 2))
    before, after = (maze.events[maze.events["epoch"] == name] for name in ("pre", "post"))
    assert not before["replay"].any()
    assert after["replay"].mean() == pytest.approx(0.5, abs=0.07)
    assert len(after) / len(before) == pytest.approx(2, rel=0.2)
    totals = counts(maze, after).sum(axis=0)
    assert totals[after["replay"]].mean() == pytest.approx(
        totals[~after["replay"]].mean(), rel=0.12
    )


def test_withholding_annotations_leaves_the_spikes_alone():
    full = cofire.simulate_maze(**SMALL, assembly=True, waits_in_box=True)
    bare = cofire.simulate_maze(
        **SMALL, assembly=True, waits_in_box=True, with_stages=False, with_ripples=False
    )
    assert bare.recording.ripples is None
    assert not bare.recording.sleep_stages
    assert len(bare.group) == 5
    assert all(map(np.array_equal, full.recording.spikes, bare.recording.spikes))


@pytest.mark.parametrize(
    "options", [{"replay_share": 0.2}, {"durations": (60, 60)}, {"moving_share": (0.6, 0)}]
)
def test_bad_options_are_named(options):
    with pytest.raises(cofire.InputError, match=next(iter(options))):
        cofire.simulate_maze(**options)
