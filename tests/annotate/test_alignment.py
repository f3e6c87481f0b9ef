from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cofire
from cofire.annotate.alignment import Fault, check_alignment
from cofire.pipeline.analyze import recording_warnings
from cofire.spikes.recording import Ripples

DURATION = 3000


def night(seed, lag=0.0, spikes_per_ripple=0.4, n_units=10):
    """Units at 1 Hz that also fire around each ripple, and the ripples' peaks."""
    rng = np.random.default_rng(seed)
    peaks = np.sort(rng.uniform(10, DURATION - 10, 900))
    trains = []
    for _ in range(n_units):
        joined = np.repeat(peaks, rng.poisson(spikes_per_ripple, len(peaks)))
        bursts = joined + rng.normal(lag, 0.025, len(joined))
        trains.append(np.sort(np.r_[bursts, rng.uniform(0, DURATION, DURATION)]))
    return trains, peaks


@pytest.mark.parametrize("lag", [-0.02, 0, 0.02])
def test_a_peak_near_the_ripples_is_no_fault(lag):
    result = check_alignment(*night(0, lag), hippocampal=True)
    assert result.fault is None
    assert result.lags == pytest.approx([lag] * 6, abs=0.011)


@pytest.mark.parametrize(("lag", "hippocampal"), [(0.06, True), (-0.8, False), (3.5, True)])
def test_an_offset_is_measured(lag, hippocampal):
    result = check_alignment(*night(1, lag), hippocampal=hippocampal)
    assert result.fault is Fault.OFFSET
    assert np.median(result.lags) == pytest.approx(lag, abs=0.01)


def test_a_drift_is_measured():
    trains, peaks = night(2)
    result = check_alignment(trains, peaks * (1 - 4e-5), hippocampal=True)
    assert result.fault is Fault.DRIFT
    assert result.lags == pytest.approx(np.multiply(result.times, 4e-5), abs=0.015)


def test_only_enough_hippocampal_data_must_show_a_peak():
    trains, peaks = night(3, spikes_per_ripple=0)
    assert check_alignment(trains, peaks, hippocampal=True).fault is Fault.NO_PEAK
    assert check_alignment(trains, peaks, hippocampal=False).fault is None
    assert check_alignment(trains[:2], peaks, hippocampal=True).fault is None
    assert check_alignment(trains, peaks[:40], hippocampal=True).fault is None
    cortex = night(3, lag=0.08, spikes_per_ripple=0.04, n_units=100)
    assert check_alignment(*cortex, hippocampal=False).fault is None


@pytest.mark.parametrize(("region", "n_warnings"), [("CA1", 1), ("unknown", 1), ("PFC", 0)])
def test_a_run_warns_by_the_units_region(region, n_warnings):
    trains, peaks = night(4, lag=0.5)
    recording = cofire.Recording.from_spiketrains(trains)
    info = pd.DataFrame({"region": region}, index=recording.spikes.unit_ids)
    ripples = Ripples(peaks - 0.02, peaks, peaks + 0.02)
    warnings = recording_warnings(replace(recording, ripples=ripples, unit_info=info))
    assert sum("peaks 500 ms after the ripples" in line for line in warnings) == n_warnings
