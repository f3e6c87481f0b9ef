import itertools

import neo
import numpy as np
import pytest
import quantities as pq
from simulated_lfp import simulate_lfp, sleep_cycles, stage_agreement

from cofire import InputError, InsufficientDataError, Intervals, TimeCourse, score_sleep
from cofire.annotate.band_power import Rhythms, rhythm_rows
from cofire.annotate.markov import smoothed_states
from cofire.annotate.movement import moving_time
from cofire.spikes.movement import motion_of

RATE = 600


def simulate(**states):
    return simulate_lfp({name: Intervals(bouts) for name, bouts in states.items()}, RATE, depth=0.4)


@pytest.fixture(scope="module")
def nap():
    return simulate(
        active=[[0, 100], [430, 500]], quiet=[100, 150], nrem=[150, 350], rem=[350, 430]
    )


@pytest.mark.parametrize("rate", [100, 1017.25])
def test_band_power_of_sines_is_half_their_squared_amplitude(rate):
    times = np.arange(round(2 * rate)) / rate
    waves = sum(a * np.cos(2 * np.pi * f * times) for a, f in ((3, 2.5), (2, 7.5), (1, 12.5)))
    rhythms = Rhythms.of(rhythm_rows(waves + 40, rate))
    powers = 10 ** np.array([rhythms.delta, rhythms.theta_ratio, rhythms.spindles]) * [3, 4.5, 4.5]
    np.testing.assert_allclose(powers, [4.5, 2, 0.5], rtol=0.03)


@pytest.mark.parametrize("n_steps", [1, 2, 5, 6])
def test_the_posterior_is_the_sum_over_all_paths(n_steps):
    random = np.random.default_rng(n_steps)
    first, moves = random.dirichlet(np.ones(3)), random.dirichlet(np.ones(3), (n_steps - 1, 3))
    evidence, steps, sums = (
        random.normal(0, 3, (n_steps, 3)),
        np.arange(n_steps),
        np.zeros((n_steps, 3)),
    )
    for path in map(np.array, itertools.product(range(3), repeat=n_steps)):
        prior = first[path[0]] * moves[steps[:-1], path[:-1], path[1:]].prod()
        sums[steps, path] += prior * np.exp(evidence[steps, path].sum())
    posterior, log_likelihood = smoothed_states(first, moves, evidence)
    np.testing.assert_allclose(posterior, sums / sums[0].sum())
    assert log_likelihood == pytest.approx(np.log(sums[0].sum()))


@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_simulated_truth(seed):
    truth = simulate_lfp(sleep_cycles(1800, seed), RATE, seed=seed)
    scoring = score_sleep(truth.samples, RATE, speed=truth.speed)
    assert stage_agreement(truth.stages, scoring.stages) >= 0.9
    assert sum(bouts.duration for bouts in scoring.stages.values()) == pytest.approx(1800)


def test_speed_parts_rem_from_waking_and_its_absence_is_stated(nap):
    tracked = score_sleep(nap.samples, RATE, speed=(nap.speed.times, 37 * nap.speed.values))
    np.testing.assert_allclose(tracked.stages["rem"].to_array(), [[350, 430]], atol=6)
    assert not tracked.warnings
    untracked = score_sleep(nap.samples, RATE)
    np.testing.assert_allclose(untracked.stages["nrem"].to_array(), [[150, 350]], atol=6)
    assert untracked.speed_threshold is None
    assert "no head speed" in untracked.warnings[0]


def test_movement_is_never_sleep(nap):
    times = nap.speed.times
    speed = np.where((times > 200) & (times < 240), 10, nap.speed.values)
    scoring = score_sleep(nap.samples, RATE, speed=(times, speed), speed_threshold=2)
    assert (scoring.stages["wake"] & Intervals([202, 238])).duration == pytest.approx(36)


def test_real_theta_holds_no_sleep(theta_lfp, shared):
    for lfp in (theta_lfp, np.load(shared / "data/lfp/ca1.npy")):
        stages = score_sleep(lfp, 1250).stages
        assert not stages["nrem"]
        assert not stages["rem"]
        assert stages["wake"].duration > 0.9 * len(lfp) / 1250


def test_a_rat_that_only_runs_and_rests_does_not_sleep():
    awake = simulate(active=[[0, 200], [400, 600]], quiet=[[200, 400], [600, 800]])
    assert not score_sleep(awake.samples, RATE, speed=awake.speed).stages["nrem"]


@pytest.mark.parametrize(
    "shape",
    [lambda f: 1 + 0 * f, lambda f: f**-0.5, lambda f: 1 / f, lambda f: 1 / (1 + (f / 8) ** 2)],
)
def test_noise_of_any_colour_stays_unscored(shape):
    terms = np.fft.rfft(np.random.default_rng(0).normal(size=100_000))
    noise = np.fft.irfft(terms * shape(np.fft.rfftfreq(100_000, 0.01).clip(0.1)))
    scoring = score_sleep(noise * np.linspace(1, 3, len(noise)), 100)
    assert not any(scoring.stages.values())
    assert "1000 s without theta" in scoring.warnings[0]


def test_gaps_dropouts_and_saturation_stay_unscored(nap):
    lfp, times = nap.samples.copy(), np.arange(len(nap.samples)) / RATE
    lfp[(times >= 20) & (times < 40)] = 0
    lfp[(times >= 50) & (times < 60)] = np.nan
    lfp[(times >= 110) & (times < 130)] *= 1000
    kept = (times < 240) | (times >= 261)
    scoring = score_sleep(lfp[kept], times=times[kept] + 5000)
    unscored = Intervals(np.array([[20, 40], [50, 60], [110, 130], [240, 261]]) + 5000)
    assert all((bouts & unscored).duration < 0.01 for bouts in scoring.stages.values())
    expected = [[5150, 5240], [5261, 5350]]
    np.testing.assert_allclose(scoring.stages["nrem"].to_array(), expected, atol=6)
    assert "stay unscored" in scoring.warnings[-1]


def test_neo_signals_and_any_unit_give_the_same(nap):
    lfp = neo.AnalogSignal(nap.samples * 1e-4, units="V", sampling_rate=RATE * pq.Hz)
    speed = neo.AnalogSignal(nap.speed.values, units="cm/s", sampling_rate=20 * pq.Hz)
    plain = score_sleep(nap.samples, RATE, speed=nap.speed)
    assert score_sleep(lfp, speed=speed, min_nrem=20_000 * pq.ms).stages == plain.stages


def test_head_speed_ignores_jitter_and_lost_frames():
    times = np.arange(3000) / 30
    path = np.column_stack([3 * times.clip(51), 4 * times.clip(51)])
    path += np.random.default_rng(0).normal(0, 0.2, path.shape)
    path[2100:2400] = np.nan
    speed = motion_of(TimeCourse(times, path)).speed
    assert np.median(speed.values[speed.times > 52]) == pytest.approx(5, abs=0.1)
    assert speed.values[speed.times < 49].max() < 0.7
    assert moving_time(speed, Intervals([0, 40])).to_list() == [[50, 70], [80, 100]]


@pytest.mark.parametrize(
    ("seconds", "options", "error", "message"),
    [
        (10, {}, InsufficientDataError, "needs 30 s"),
        (60, {"sampling_rate": 30}, InsufficientDataError, "too slowly"),
        (60, {"speed": [1, 2, 3]}, InputError, "speed cannot be read"),
        (60, {"examples": {"sws": [0, 9]}}, InputError, "nrem, rem or wake"),
        (60, {"examples": [[0, 9]]}, InputError, "by name"),
        (60, {"examples": {"rem": [0, 9], "wake": [8, 20]}}, InputError, "both rem and wake"),
        (60, {"examples": {"nrem": [4000, 9000]}}, InputError, "outside the LFP"),
        (60, {"slow_wave_contrast": 0.5}, InputError, "slow_wave_contrast"),
    ],
)
def test_bad_input_is_explained(seconds, options, error, message):
    lfp = np.random.default_rng(0).normal(size=100 * seconds)
    with pytest.raises(error, match=message):
        score_sleep(lfp, **{"sampling_rate": 100, **options})
