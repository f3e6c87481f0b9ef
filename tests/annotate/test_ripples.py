import h5py
import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st
from labelled_lfp import liu_scores
from scipy import signal
from simulated_lfp import MOUSE_RIPPLES, detection_f1, plant_ripples

from cofire import InputError, InsufficientDataError, Intervals, detect_ripples, limit_threads
from cofire.annotate import ripples as ripple_module
from cofire.annotate import trace
from cofire.annotate.channels import ripple_quality
from cofire.annotate.envelopes import envelope_step, envelopes
from cofire.spikes.recording import Ripples


def noise(duration, rate=1000, seed=0):
    return np.random.default_rng(seed).normal(size=int(duration * rate))


def with_bursts(lfp, peaks, rate=1000, *, frequency=190, width=0.02, height=6):
    lags = np.arange(len(lfp)) / rate - np.reshape(peaks, (-1, 1))
    bursts = np.exp(-0.5 * (lags / width) ** 2) * np.cos(2 * np.pi * frequency * lags)
    return lfp + height * bursts.sum(axis=0)


@pytest.mark.parametrize("rate", [600, 1017.25, 1250, 31250])
@pytest.mark.parametrize("frequency", [150, 250])
def test_envelope_of_a_gaussian_burst_has_the_closed_form(rate, frequency):
    lfp = with_bursts(np.zeros(int(4 * rate)), [2], rate, frequency=frequency, width=0.1, height=3)
    found = envelopes(lfp, rate, (150, 250), 0.006)
    lags = np.arange(len(found.ripple)) * envelope_step(rate, (150, 250)) / rate - 2
    width = np.hypot(0.1, 0.006)
    expected = 3 * 0.1 / width * np.exp(-0.5 * (lags / width) ** 2)
    np.testing.assert_allclose(found.ripple, expected, atol=0.05)
    assert max(found.above.max(), found.below.max()) < 1e-3


@pytest.mark.parametrize("rate", [1000, 1250, 2000])
def test_ripples_planted_in_real_theta_at_five_sd(theta_lfp, rate):
    background = signal.resample_poly(theta_lfp, rate, 1250)
    scores = []
    for seed in range(3):
        lfp, truth = plant_ripples(background, rate, 5, seed=seed)
        scores.append(detection_f1(truth, Intervals(detect_ripples(lfp, rate))))
    assert np.mean(scores) >= 0.9


def test_the_real_artefact_is_no_ripple(theta_lfp):
    def near_artefact(**options):
        return np.sum(abs(detect_ripples(theta_lfp, 1250, **options).peak_time - 249.9) < 0.5)

    assert near_artefact() == 0
    assert near_artefact(artifact_threshold=1e3, max_broadband=1e3, max_gamma=1e3) > 0


def test_real_mouse_ripples_are_found_and_running_keeps_the_usual_band(shared, theta_lfp):
    recall, precision = liu_scores(shared)
    assert recall >= 0.8
    assert precision >= 0.7
    running = detect_ripples(theta_lfp, 1250)
    assert running.parameters["band"] == [150, 250]
    assert len(running.peak_time) <= 48


def test_the_band_follows_the_ripples_and_a_given_one_holds():
    lfp, truth = plant_ripples(noise(120), 1000, 8, frequencies=MOUSE_RIPPLES)
    chosen = detect_ripples(lfp, 1000, baseline=[0, 120])
    low, high = chosen.parameters["band"]
    assert 90 <= low <= 105
    assert detection_f1(truth, Intervals(chosen)) >= 0.95
    assert f"at {low:g}-{high:g} Hz, since" in chosen.summary()
    assert not chosen.warnings
    again = detect_ripples(lfp, 1000, **chosen.parameters)
    np.testing.assert_array_equal(again.peak_time, chosen.peak_time)
    given = detect_ripples(lfp, 1000, baseline=[0, 120], band=(170, 250))
    assert given.parameters["peak_threshold"] == 5
    assert "implausibly few" in given.warnings[0]
    many = plant_ripples(noise(70), 1000, 12, per_second=3.3)[0]
    assert "implausibly many" in detect_ripples(many, 1000, baseline=[0, 70]).warnings[0]


def test_bursts_of_gamma_do_not_draw_the_band_down():
    lfp = plant_ripples(noise(120), 1000, 8, frequencies=(55, 90))[0]
    assert "at 150-250 Hz, the usual band" in detect_ripples(lfp, 1000).summary()


def test_the_channel_with_slow_ripples_is_chosen():
    slow = plant_ripples(noise(60), 1000, 8, frequencies=(100, 115))[0]
    weak = plant_ripples(noise(60, seed=1), 1000, 4)[0]
    samples, clock = np.column_stack([weak, slow]), trace.Clock.regular(60_000, 1000, 0)
    assert ripple_quality(samples, clock, Intervals(), None).argmax() == 1
    assert ripple_quality(samples, clock, Intervals(), (150, 250)).argmax() == 0


@pytest.mark.parametrize("mains", [50, 60])
def test_bursts_of_hum_are_rejected_and_steady_hum_costs_no_ripple(mains):
    times, peaks = np.arange(60_000) / 1000, np.arange(2, 59, 3)
    hum = sum(4 / k * np.sin(2 * np.pi * mains * k * times) for k in (1, 3))
    lfp = with_bursts(noise(60), peaks, frequency=3 * mains + 2)
    bursting = detect_ripples(lfp + 2 * hum * ((times + 2.5) % 3 < 0.15), 1000)
    assert bursting.rejected["hum"] >= 15  # of 20; an earlier rule may take the others
    for detection in (bursting, detect_ripples(lfp + hum / 4, 1000)):
        np.testing.assert_allclose(detection.peak_time, peaks, atol=0.01)


def test_pulses_are_rejected_where_the_rate_hides_their_broad_band():
    lfp = with_bursts(noise(60, 600), [5, 15], 600)
    lfp[600 * np.arange(20, 50)] += 25
    detection = detect_ripples(lfp, 600, artifact_threshold=100)
    np.testing.assert_allclose(detection.peak_time, [5, 15], atol=0.01)
    assert detection.rejected["step"] >= 10


def test_noise_holds_no_ripples():
    assert len(detect_ripples(noise(300), 1000).peak_time) <= 1


def test_each_rule_rejects_its_own_impostor():
    lfp = with_bursts(noise(40), [5, 10, 15, 20])
    lfp = with_bursts(lfp, [10], frequency=400)
    lfp = with_bursts(lfp, [15], frequency=95, height=12)
    lfp = with_bursts(lfp, [20.15], frequency=0, height=100)
    lfp = with_bursts(lfp, [30], width=0.3)
    found = detect_ripples(lfp, 1000, artifact_threshold=30)
    np.testing.assert_allclose(found.peak_time, [5], atol=0.01)
    assert found.rejected == {"artifact": 1, "broadband": 1, "gamma": 1, "duration": 1}
    assert found.summary().startswith("1 ripple")


def test_pieces_and_threads_do_not_change_the_result(monkeypatch):
    peaks = [7.0, 59.999, 70.001, 120.0]
    lfp = with_bursts(noise(130, 1250), peaks, 1250)
    with limit_threads(1):
        whole = detect_ripples(lfp, 1250)
    monkeypatch.setattr(ripple_module, "_PIECE", 7.0008)
    with limit_threads(3):
        cut = detect_ripples(lfp, 1250)
    np.testing.assert_allclose(whole.peak_time, peaks, atol=0.01)
    np.testing.assert_array_equal(Intervals(cut).to_array(), Intervals(whole).to_array())


def test_neo_and_hdf5_give_what_an_array_gives(tmp_path):
    lfp = with_bursts(noise(20), [4, 9])
    expected = detect_ripples(lfp, 1000, t_start=100).peak_time
    np.testing.assert_allclose(expected, [104, 109], atol=0.01)
    analog = neo.AnalogSignal(lfp, units="uV", sampling_rate=1 * pq.kHz, t_start=1e5 * pq.ms)
    irregular = neo.IrregularlySampledSignal(analog.times, lfp, units="uV")
    with h5py.File(tmp_path / "lfp.h5", "w") as file:
        file["lfp"], file["times"] = lfp * 1e-6, 100 + np.arange(len(lfp)) / 1000
        stored = detect_ripples(file["lfp"], times=file["times"])
    for found in (stored, detect_ripples(irregular), detect_ripples(analog, smoothing=6 * pq.ms)):
        np.testing.assert_allclose(found.peak_time, expected, atol=0.003)


def test_gaps_nan_and_dropouts_make_no_ripples_and_shift_none():
    lfp = with_bursts(noise(60), [5, 20, 25, 55])
    lfp[20_000:] += 500
    lfp[30_000:33_000] = np.nan
    lfp[35_000:52_000] = 0
    times = np.arange(60_000) / 1000 + np.repeat([0, 1000, 1000], 20_000)
    times[-1] += 5
    found = detect_ripples(lfp, times=times)
    np.testing.assert_allclose(found.peak_time, [5, 1025, 1055], atol=0.01)
    assert len(found.intervals["searched"]) == 3


def test_intervals_select_and_baseline_sets_the_scale():
    lfp = with_bursts(noise(60) * np.repeat([1, 8], 30_000), [5, 15])
    quiet = detect_ripples(lfp, 1000, intervals=[10, 25], baseline=[0, 30])
    np.testing.assert_allclose(quiet.peak_time, [15], atol=0.01)
    assert not len(detect_ripples(lfp, 1000, intervals=[10, 25], baseline=[30, 60]).peak_time)


def test_a_rate_without_room_above_the_band_warns():
    assert "nothing above the ripple band" in detect_ripples(noise(10, 600), 600).warnings[0]


@given(st.lists(st.tuples(st.integers(3, 700), st.floats(0.01, 50)), min_size=1, max_size=6))
def test_clock_recovers_stretches_and_times(stretches):
    steps = np.concatenate([[gap] + [0.001] * (count - 1) for count, gap in stretches])
    times = np.cumsum(steps)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trace, "_TIMES_PER_READ", 301)
        clock = trace.Clock.from_times(times)
    assert np.diff(clock.stretches)[:, 0].tolist() == [count for count, _ in stretches]
    np.testing.assert_allclose(clock.times(np.arange(len(times))), times, atol=1e-9, rtol=0)
    assert clock.rate == pytest.approx(1000)


def test_f1_counts_hits_misses_and_false_alarms():
    peaks = np.array([1.0, 1.1, 5.0, 9.0])
    truth = Ripples(peaks - 0.02, peaks, peaks + 0.02)
    assert detection_f1(truth, Intervals([[0.9, 1.2], [4.9, 5.1], [7, 7.1]])) == 2 * 2 / (4 + 3)


@pytest.mark.parametrize(
    ("lfp", "options", "error", "message"),
    [
        (noise(5), {}, InputError, "no clock"),
        (np.zeros((5000, 2)), {"sampling_rate": 1000}, InputError, "one channel"),
        (["a", "b"], {"sampling_rate": 1000}, InputError, "Give numbers"),
        (noise(5), {"sampling_rate": -1}, InputError, "sampling_rate"),
        (noise(5), {"sampling_rate": 400}, InsufficientDataError, "at least 530 Hz"),
        (np.zeros(5000), {"sampling_rate": 1000}, InsufficientDataError, "too little live"),
        (noise(5), {"sampling_rate": 1000, "intervals": [9, 10]}, InputError, "clocks agree"),
        (noise(5), {"sampling_rate": 1000, "band": (250, 150)}, InputError, "high edge"),
        (noise(5), {"times": np.arange(4)}, InputError, "one time for each"),
        (noise(5), {"times": np.arange(5000) % 4000}, InputError, "at sample 4000"),
    ],
)
def test_bad_input_is_explained(lfp, options, error, message):
    with pytest.raises(error, match=message):
        detect_ripples(lfp, **options)


def test_examples_hold_the_weakest_and_some_rejected():
    noise = np.random.default_rng(0).normal(size=60_000)
    lfp, _ = plant_ripples(noise, 1000, 8)
    lfp[30_000:30_020] += 60 * noise[:20]
    found = detect_ripples(lfp, 1000)
    assert len(found.example_kind) == 12
    weakest = found.example_z[found.example_kind == "weakest"]
    np.testing.assert_array_equal(weakest[::-1], np.sort(found.peak_z)[:3])
    artifact = found.example_bounds[found.example_kind == "artifact"][0]
    assert artifact[1] == pytest.approx(30, abs=0.03)
    middle = round(1000 * found.example_bounds[0, 1])
    assert np.ptp(found.example_raw[0] - lfp[middle - 150 : middle + 151]) < 1e-9
    assert found.lag[found.mean_filtered.argmin()] == 0
    assert found.mean_filtered.min() < -6 * np.sqrt(0.2)  # the band holds a fifth of the noise
