import numpy as np
import pytest

from cofire import InputError, Intervals, Recording
from cofire.spikes.movement import motion_of
from cofire.spikes.position import require_same_clock, require_trials_fit
from cofire.spikes.timecourse import TimeCourse

# Ten times over, 10 s of running round a circle at 30 cm/s, and then 20 s of rest.
RUNS = Intervals([(start, start + 10) for start in range(0, 300, 30)])
RESTS = Intervals((0, 300)) - RUNS


def laps(rate=30, jitter=0.2):
    times = np.arange(300 * rate) / rate
    angle = np.cumsum(RUNS.contains(times)) * 30 / rate / 60
    xy = 60 * np.column_stack([np.cos(angle), np.sin(angle)])
    return times, xy + np.random.default_rng(0).normal(0, jitter, xy.shape), angle


def check(times, values, rests=RESTS):
    motion = motion_of(TimeCourse(times, values))
    for bouts, truth in ((motion.running, RUNS), (motion.still, rests)):
        assert (bouts & truth).duration > 0.92 * truth.duration
        assert (bouts - truth).duration < 0.08 * truth.duration
    return motion


@pytest.mark.parametrize("rate", [5, 10, 25, 30, 50, 120, 240])
def test_any_frame_rate(rate):
    motion = check(*laps(rate)[:2])
    assert motion.running_speed == pytest.approx(9, rel=0.1)
    assert len(motion.running) == len(motion.still) == 10


@pytest.mark.parametrize("scale", [1e-5, 0.01, 3.7, 1e4])
def test_any_unit_gives_the_same_intervals(scale):
    times, xy, _ = laps()
    assert check(times, (xy + 100) * scale).states == check(times, xy).states


def test_lost_frames_are_bridged_unless_they_last():
    times, xy, _ = laps()
    xy[np.random.default_rng(1).random(len(xy)) < 0.4] = np.nan
    xy[(times > 40) & (times < 60)] = np.nan
    motion = check(times, xy, RESTS - Intervals((40, 60)))
    assert not (motion.still | motion.running) & Intervals((40.2, 59.8))


@pytest.mark.parametrize(("rate", "frames"), [(5, 1), (30, 1), (30, 3), (30, 20), (120, 9)])
def test_slips_of_the_tracker_break_neither_a_rest_nor_a_run(rate, frames):
    times, xy, _ = laps(rate)
    for first in np.arange(2, 300, 4.4) * rate:
        xy[int(first) : int(first) + frames] += [35, -25]
    motion = check(times, xy)
    assert len(motion.still) == len(motion.running) == 10


def test_a_lift_by_hand_is_not_rest_and_leaves_the_thresholds():
    times, xy, _ = laps()
    xy[:, 0] += np.interp(times, [49, 51], [0, 500])
    motion = check(times, xy)
    assert not (motion.still | motion.running).contains(np.array([49.5, 50.0, 50.5])).any()
    assert motion.running_speed == pytest.approx(9, rel=0.15)


@pytest.mark.parametrize("repeats", [2, 3, 6])
def test_repeated_frames(repeats):
    times, xy, _ = laps()
    check(times, np.repeat(xy[::repeats], repeats, axis=0))
    check(np.repeat(times, repeats), np.repeat(xy, repeats, axis=0))


@pytest.mark.parametrize("pixels", [False, True])
def test_an_animal_that_never_moves(pixels):
    times = np.arange(9000) / 30
    rng = np.random.default_rng(2)
    xy = rng.normal(50, 0.3, (9000, 2))
    if pixels:  # it sits on the edge between two
        xy = 50.0 + np.cumsum(rng.random((9000, 2)) < 0.03, axis=0) % 2
    motion = motion_of(TimeCourse(times, xy))
    assert not motion.running
    assert motion.still.duration > 295


def test_an_animal_that_never_stops():
    times = np.arange(9000) / 30
    motion = motion_of(TimeCourse(times, np.column_stack([np.cos(times / 2), np.sin(times / 2)])))
    assert not motion.still
    assert motion.running.duration > 299


def test_linear_and_circular_tracks():
    times, _, angle = laps()
    noise = np.random.default_rng(3).normal(0, 0.003, len(times))
    check(times, np.abs(angle % 10 - 5) + noise)
    check(times, (angle + noise) % (2 * np.pi))
    check(times, (angle + noise) % 5)  # it rests just where the track wraps


def test_no_tracking_gives_no_movement():
    times = np.arange(100.0) / 30
    for values in (np.full((100, 2), np.nan), np.ones((100, 2))):
        assert motion_of(TimeCourse(times, values)) is None


def test_the_real_rat(shared):
    rows = np.genfromtxt(shared / "data/annotations/R042-position.csv", delimiter=",")[1:]
    motion = motion_of(TimeCourse(rows[:, 0], rows[:, 1:]))
    assert (motion.still_speed, motion.running_speed) == pytest.approx((4.7, 9.4), rel=0.05)
    trials = np.loadtxt(
        shared / "data/annotations/R042-trials.csv", delimiter=",", skiprows=1, usecols=(0, 1)
    )
    assert all((motion.running & Intervals(trial)).duration > 3 for trial in trials)
    assert (motion.still & Intervals((5657, 6563))).duration > 600


SPIKES = Intervals((2000, 6500))
FRAMES = np.arange(2000, 6500, 1 / 30)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (FRAMES * 1e3, "milliseconds"),
        ((FRAMES - 2000) * 1e3, "milliseconds"),
        (FRAMES * 1e6, "microseconds"),
        (FRAMES / 60, "minutes"),
        (np.arange(12_000.0), "frame numbers"),
        (FRAMES + 1.7e9, "Unix time. "),
        ((FRAMES + 1.7e9) * 1e3, "Unix time in milliseconds"),
        (FRAMES - 2000, "count from 0"),
        (FRAMES + 50_000, "another clock"),
    ],
)
def test_frames_on_another_clock(times, cause):
    with pytest.raises(InputError, match=cause):
        require_same_clock(times, SPIKES, "position")


@pytest.mark.parametrize(
    "times",
    [(0, 6500, 0.04), (0, 40_000, 0.1), (3000, 3100, 0.02), (2000, 6500, 1), (2e3, 3e3, 1e-3)],
)
def test_a_camera_may_run_longer_or_shorter(times):
    times = np.arange(*times)
    recording = Recording.from_spiketrains([[2000, 6500]], position=(times, np.sin(times)))
    assert len(recording.linear_position) == len(times)


def test_trials_on_another_clock():
    starts = np.arange(3200.0, 5600, 100)
    require_trials_fit(starts, SPIKES, "trials")
    wrong = {"millis": starts * 1e3, "from 0": starts - 2000, "Unix": starts + 1.7e9}
    for cause, times in (wrong | {"minutes": starts / 60}).items():
        with pytest.raises(InputError, match=cause):
            require_trials_fit(times, SPIKES, "trials")
