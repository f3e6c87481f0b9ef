import numpy as np
import pytest

from cofire.annotate import tone

RATE = 1250
BOUNDS = np.arange(10)[:, None] * 2.0 + [0, 2]
TIMES = np.arange(20 * RATE) / RATE
HUM = sum(30 * np.sin(2 * np.pi * mains * TIMES) for mains in (50, 60, 350, 420))


def signal(samples, rate=RATE):
    return tone.as_signal(samples, "test", rate)


def test_emg_tone_is_the_rms_without_mains_slow_waves_or_dead_wires():
    muscle = 3 * np.sin(2 * np.pi * 133 * TIMES) + 50 * np.sin(2 * np.pi * 3 * TIMES) + HUM
    found = tone.emg_tone(signal(np.column_stack([muscle, 0 * muscle])), BOUNDS)
    np.testing.assert_allclose(10**found, 3 / np.sqrt(2), rtol=1e-3)


def test_a_slow_emg_is_an_amplitude_already():
    found = tone.emg_tone(signal(np.repeat([1.0, 5.0], 20), 2), BOUNDS)
    np.testing.assert_allclose(10**found, np.repeat([1, 5], 5))


def test_acceleration_ignores_gravity():
    shaking = np.outer(np.sin(2 * np.pi * 5 * TIMES), [3, 4, 0]) + np.array([0, 0, 9.8])
    np.testing.assert_allclose(10 ** tone.acceleration(signal(shaking), BOUNDS), 5 / np.sqrt(2))


@pytest.mark.parametrize("shared", [0, 0.5, 2])
def test_correlation_follows_the_shared_amplitude(shared):
    noise = np.random.default_rng(0).normal(size=(len(TIMES), 5))
    channels = (noise[:, 1:] + shared * noise[:, :1] + HUM[:, None]) * [1, 7, 0.1, 0]
    odds = 100 ** tone.correlation_tone(signal(channels), BOUNDS)
    correlations = (1.05 * odds - 0.05) / (1 + odds)
    # One window's correlation has an SD of about 0.03.
    assert correlations.mean() == pytest.approx(shared**2 / (1 + shared**2), abs=0.03)


def test_columns_of_columns_in_pieces(monkeypatch):
    monkeypatch.setattr(tone, "_VALUES_PER_READ", 20)
    data = np.arange(900).reshape(100, 9)
    chosen = signal(data).columns([1, 4, 8]).columns([0, 2])
    np.testing.assert_array_equal(chosen.block(7, 200), data[7:, [1, 8]].T)


@pytest.mark.parametrize("form", ["rectified", "envelope", "raw on an offset"])
def test_an_emg_is_recognised_as_an_amplitude_or_as_raw(form):
    level = np.where(TIMES < 10, 1.0, 3.0)
    muscle = level * np.random.default_rng(0).normal(size=len(TIMES))
    samples, expected = {
        "rectified": (np.abs(muscle), np.sqrt(2 / np.pi)),
        "envelope": (level * (1 + 0.1 * np.sin(2 * np.pi * 3 * TIMES)), 1),
        # The band from 30 to 500 Hz, less the mains, holds 0.62 of white noise's power.
        "raw on an offset": (muscle + 2048, np.sqrt(0.62)),
    }[form]
    measured = 10 ** tone.emg_tone(signal(samples), BOUNDS)
    np.testing.assert_allclose(measured, expected * np.repeat([1, 3], 5), rtol=0.08)
