"""The recordings behind the calibration page hold what it says they do."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from dealing import dealt_out
from scenarios import NULLS, TRUTHS

import cofire


def recording_of(scenario):
    return cofire.Recording.from_spiketrains(scenario.trains, **scenario.annotations)


def nrem_of(recording, sleep):
    return recording.epochs[sleep] & recording.sleep_stages["nrem"]


def ripple_rate(recording, sleep):
    nrem = nrem_of(recording, sleep)
    return nrem.contains(recording.ripples.peaks).sum() / nrem.duration


def test_a_deeper_sleep_has_as_much_nrem_and_twice_the_ripples():
    recording = recording_of(NULLS["deeper_sleep"](np.random.default_rng(0)))
    assert [nrem_of(recording, name).duration for name in ("pre", "post")] == pytest.approx(
        [420] * 2
    )
    assert ripple_rate(recording, "post") / ripple_rate(recording, "pre") == pytest.approx(
        2, abs=0.4
    )


def coincidences_per_minute(recording, sleep, pair):
    nrem, (first, second) = nrem_of(recording, sleep), (recording.spikes[cell] for cell in pair)
    times = first[nrem.contains(first)]
    before, after = np.searchsorted(second, [times - 0.01, times + 0.01])
    return 60 * (after - before).sum() / nrem.duration


def test_the_stated_effect_is_the_gain_in_a_pairs_coincidences():
    gains = []
    for draw in range(3):
        scenario = TRUTHS["three"](np.random.default_rng(draw))
        recording = recording_of(scenario)
        for pair in (pair for cells in scenario.truth for pair in combinations(cells, 2)):
            pre, post = (coincidences_per_minute(recording, name, pair) for name in ("pre", "post"))
            gains.append(post - pre)
    assert np.mean(gains) == pytest.approx(scenario.effect, rel=0.25)


def test_dealing_evens_out_the_sleeps_and_keeps_what_belongs_together():
    scenario = TRUTHS["one_in_deeper_sleep"](np.random.default_rng(0))
    peaks = scenario.annotations["ripples"].mean(axis=1)
    scenario.trains.append(peaks)  # a unit that marks where each ripple goes
    scenario.annotations |= {"pre": (200, 600)}
    position = cofire.TimeCourse(peaks, np.column_stack([peaks, peaks]))
    source = replace(recording_of(scenario), position=position)
    dealt = dealt_out(source, np.random.default_rng(1), 10)

    task = source.epochs["task"]
    assert dealt.epochs["task"] == task
    assert np.array_equal(dealt.spikes.restrict(task).times, source.spikes.restrict(task).times)
    assert len(dealt.spikes.times) == (source.spikes.times >= 200).sum()
    durations = [nrem_of(dealt, name).duration for name in ("pre", "post")]
    assert durations == pytest.approx([350, 350], abs=5)
    assert ripple_rate(dealt, "post") / ripple_rate(dealt, "pre") == pytest.approx(1, abs=0.3)
    assert dealt.sleep_stages["nrem"].contains(dealt.ripples.peaks).all()
    assert np.array_equal(dealt.ripples.peaks, dealt.spikes[-1])
    assert np.array_equal(dealt.position.times, dealt.spikes[-1])
    former_times = dealt.position.values[:, 0]
    assert np.array_equal(np.sort(former_times), peaks[peaks >= 200])
    assert (former_times[dealt.position.times < task.start] > task.stop).any()
