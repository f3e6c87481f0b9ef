"""The scorer on signals with artefacts, quiet wake, drifting gains, hum and a dead channel."""

import neo
import numpy as np
import pytest
import quantities as pq
from labelled_lfp import chen_scored
from scipy.io import loadmat
from simulated_lfp import sleep_cycles, stage_agreement
from simulated_sleep import ACCELEROMETER_RATE, EMG_RATE, simulate_sleep_signals

from cofire import InputError, Intervals, score_sleep

RATE = 800
WITH_TONE = ("two regions and emg", "cortex and emg", "accelerometer", "several channels")
ALL = (*WITH_TONE, "cortex alone", "hippocampus alone")


def score(day, way):
    cortex, hippocampus = day.lfp[:, 1], day.lfp[:, 2]
    emg = {"emg": day.emg, "emg_rate": EMG_RATE}
    head = {"accelerometer": day.accelerometer, "accelerometer_rate": ACCELEROMETER_RATE}
    lfp, options = {
        "two regions and emg": (cortex, {"theta_lfp": hippocampus, **emg}),
        "cortex and emg": (cortex, emg),
        "accelerometer": (hippocampus, head),
        "several channels": (day.lfp, {}),
        "cortex alone": (cortex, {}),
        "hippocampus alone": (hippocampus, {}),
    }[way]
    return score_sleep(lfp, RATE, **options)


def share(scoring, *stages):
    return sum(scoring.stages[s].duration for s in stages) / scoring.intervals["recorded"].duration


@pytest.fixture(scope="module", params=[0, 1], ids=["mixed", "sleepy"])
def day(request):
    return simulate_sleep_signals(
        sleep_cycles(1500, request.param, sleepy=bool(request.param)), RATE, seed=request.param
    )


@pytest.fixture(scope="module")
def awake():
    states = sleep_cycles(1200)
    states = {"active": states["active"] | states["rem"], "quiet": states["quiet"] | states["nrem"]}
    return simulate_sleep_signals(states, RATE)


@pytest.fixture(scope="module")
def asleep():
    return simulate_sleep_signals({"nrem": Intervals([0, 600])}, RATE)


@pytest.mark.parametrize("way", WITH_TONE)
def test_days_without_speed_agree(day, way):
    scoring = score(day, way)
    assert stage_agreement(day.stages, scoring.stages) >= 0.95
    assert "the animal is still" in scoring.evidence
    assert not scoring.warnings


@pytest.mark.parametrize("way", ALL)
def test_wake_alone_holds_no_sleep(awake, way):
    scoring = score(awake, way)
    assert share(scoring, "nrem", "rem") <= 0.02
    assert scoring.evidence.startswith("No NREM was found, since")


@pytest.mark.parametrize("way", ALL)
def test_nrem_alone_is_not_wake(asleep, way):
    assert share(score(asleep, way), "wake", "rem") <= 0.02


def test_real_wake_holds_no_sleep(shared, theta_lfp):
    mouse = loadmat(shared / "data/lfp/misleep-eeg-emg.mat", simplify_cells=True)["data"]
    for scoring in (
        score_sleep(mouse["EEG_P"], 305),
        score_sleep(mouse["EEG_P"], 305, emg=mouse["EMG_DIFF"]),
        score_sleep(theta_lfp, 1250),
    ):
        assert share(scoring, "nrem", "rem") == 0
        assert share(scoring, "wake") > 0.9


def test_sleep_that_is_far_clearer_than_usual_is_still_sleep():
    t = np.arange(300_000) / 1000
    slow_waves = 5 * np.sin(2 * np.pi * 2 * t) + np.sin(2 * np.pi * 13 * t)
    lfp = np.where(t < 100, 3 * np.sin(2 * np.pi * 8 * t), slow_waves)
    lfp += np.random.default_rng(0).normal(size=t.size)
    assert score_sleep(lfp, 1000).stages["nrem"] == Intervals([100, 300])


def test_slow_waves_count_only_while_the_neck_is_slack():
    times = np.arange(60_000) / 100
    noise = np.random.default_rng(0).normal(size=(2, len(times)))
    slow = (times > 200) & (times < 400)
    lfp = noise[0] + slow * (5 * np.sin(2 * np.pi * 2 * times) + np.sin(2 * np.pi * 13 * times))
    slack, tense = (score_sleep(lfp, 100, emg=noise[1] * (1 + 3 * on)) for on in (~slow, slow))
    np.testing.assert_allclose(slack.stages["nrem"].to_array(), [[200, 400]], atol=2)
    assert not tense.stages["nrem"]
    assert (tense.stages["wake"] & Intervals([200, 400])).duration > 195


def test_confidence_is_near_the_share_that_is_right(day):
    sure, unsure = (score(day, way) for way in (WITH_TONE[0], "cortex alone"))
    stated = np.average(sure.confidence, weights=sure.stop_time - sure.start_time)
    assert stated == pytest.approx(stage_agreement(day.stages, sure.stages), abs=0.1)
    unconfirmed = unsure.confidence[unsure.stage == "rem"]
    assert len(unconfirmed)
    assert (unconfirmed <= 0.7).all()


def test_a_real_mouse_is_scored_as_its_lab_did(shared):
    mouse, truth = chen_scored(shared)
    scoring = score_sleep(mouse["eeg"], 200, emg=mouse["emg"])
    assert stage_agreement(truth, scoring.stages) >= 0.92
    for stage in ("nrem", "rem"):
        assert stage_agreement({stage: truth[stage]}, scoring.stages) >= 0.85
    assert not scoring.warnings
    mouse = np.load(shared / "data/lfp/chen-unscored.npz")
    assert share(score_sleep(mouse["eeg"], 200, emg=mouse["emg"]), "nrem") > 0.5


def test_an_example_settles_what_one_state_is(shared):
    eeg = chen_scored(shared)[0]["eeg"][: 600 * 200]  # all of it is NREM
    assert share(score_sleep(eeg, 200), "wake") <= 0.02
    assert share(score_sleep(eeg, 200, examples={"nrem": [100, 220]}), "nrem") >= 0.95
    assert share(score_sleep(eeg, 200, examples={"wake": [100, 220]}), "nrem") <= 0.02


def test_examples_are_kept_exactly_and_teach_the_rest(shared):
    mouse, truth = chen_scored(shared)
    examples = {
        "nrem": Intervals([[100.3, 220.7], [1000.2, 1000.9]]),
        "wake": Intervals([1100, 1221]),
    }
    scoring = score_sleep(mouse["eeg"], 200, emg=mouse["emg"], examples=examples)
    assert scoring.examples == examples
    for stage, bouts in scoring.stages.items():
        assert bouts & (examples["nrem"] | examples["wake"]) == examples.get(stage, Intervals())
    assert scoring.confidence[scoring.start_time == 1000.2] == [1]
    assert stage_agreement(truth, scoring.stages) >= 0.92
    assert stage_agreement({"rem": truth["rem"]}, scoring.stages) > 0.5  # it kept its prior


def test_every_form_of_an_emg_gives_the_same(day):
    lfp, times = day.lfp[:, 1], 50 + np.arange(len(day.emg)) / EMG_RATE
    signal = neo.AnalogSignal(day.emg, "mV", sampling_rate=EMG_RATE * pq.Hz, t_start=50 * pq.s)
    plain = score_sleep(lfp, RATE, t_start=50, emg=day.emg, emg_rate=EMG_RATE).stages
    for emg in (signal, (times, 1e-6 * day.emg)):
        assert score_sleep(lfp, RATE, t_start=50, emg=emg).stages == plain


def test_a_useless_emg_is_reported_and_does_no_harm(day):
    lfp = day.lfp[:, 1]
    alone = score_sleep(lfp, RATE).stages
    loose = np.random.default_rng(0).normal(size=len(lfp))
    for emg, words in ((0 * lfp, "EMG is missing or flat"), (loose, "cannot confirm sleep")):
        scoring = score_sleep(lfp, RATE, emg=emg)
        assert scoring.stages["nrem"] == alone["nrem"]
        assert words in scoring.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"emg": np.ones(500)}, "emg has 500 samples and the LFP has 6000"),
        ({"emg_rate": 100}, "without emg"),
        ({"emg": np.ones(500), "emg_rate": -1}, "emg: sampling_rate"),
        ({"emg": ["a"] * 6000}, "Give numbers"),
        ({"accelerometer": np.ones((3, 6000))}, "time on the first axis"),
        ({"theta_lfp": np.ones((6000, 2))}, "Give one"),
        ({"distant_channels": np.ones((6000, 2))}, "500 Hz"),
    ],
)
def test_bad_signals_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        score_sleep(np.random.default_rng(0).normal(size=6000), 100, **options)


def test_delta_without_spindles_may_be_sleep_only_if_theta_stops():
    times = np.arange(60_000) / 100
    slow, noise = (times > 200) & (times < 400), np.random.default_rng(0).normal(size=len(times))
    lfp, theta = (
        noise + 10 * slow * np.sin(2 * np.pi * 2 * times),
        3 * np.sin(2 * np.pi * 8 * times),
    )
    wake = score_sleep(lfp + theta * ~slow, 100).stages["wake"]
    assert (wake & Intervals([202, 398])).duration == 0
    assert not score_sleep(lfp + theta, 100).stages["nrem"]
