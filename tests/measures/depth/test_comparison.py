from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import ttest_ind

import cofire
from cofire import Intervals
from cofire.report.text import run_warnings
from cofire.stats.blocks import equal_blocks

SLEEPS = {"pre": (0, 400), "post": (800, 1200)}
EPOCHS = {**SLEEPS, "task": (400, 800)}
WHOLE = Intervals((0, 1200))


def population(downs=(0.4, 0.4), rates=(4, 4), nrem=WHOLE, n_units=20, seed=0):
    """Poisson units that share silences of 0.2 s in NREM. Pairs of values are for pre and post."""
    rng = np.random.default_rng(seed)

    def draw(pre, task, post):
        rates = enumerate((pre, task, post))
        return np.concatenate([400 * (k + rng.random(rng.poisson(400 * r))) for k, r in rates])

    starts = draw(downs[0], 0, downs[1])
    silent = Intervals(np.column_stack([starts, starts + 0.2])) & nrem
    trains = [np.sort(draw(rates[0], 4, rates[1])) for _ in range(n_units)]
    return [train[~silent.contains(train)] for train in trains]


@cache
def deeper():
    return population(downs=(0.3, 0.9))


def test_more_down_states_are_deeper_whichever_sleep_has_them():
    found = cofire.sleep_depth(deeper(), **SLEEPS)
    assert (found.outcome, found.differs, found.deeper) == ("post_deeper", True, "post")
    assert found.sign_differs.all()
    assert found.ripple_rate is None
    swapped = cofire.sleep_depth(deeper(), pre=SLEEPS["post"], post=SLEEPS["pre"])
    assert (swapped.outcome, swapped.deeper) == ("pre_deeper", "pre")
    np.testing.assert_allclose(swapped.p_values, found.p_values)


def test_synchrony_is_the_variance_of_the_shared_gain():
    found = cofire.sleep_depth(deeper(), **SLEEPS)
    for name, rate in (("pre", 0.3), ("post", 0.9)):
        # Silences of length L at rate r: the gain's covariance at lag s is exp(r (L - s)) - 1.
        lags = np.linspace(0, 0.1, 1001)
        exact = np.average(np.expm1(rate * (0.2 - lags)), weights=0.1 - lags)
        error = getattr(found, f"{name}_error")[1]
        assert found.synchrony[name] == pytest.approx(exact, abs=3 * error)
        assert error < 0.12 * exact


def test_the_down_state_share_is_that_of_randomly_thinned_spikes():
    trains, rng = population(rates=(8, 4)), np.random.default_rng(1)
    found = cofire.sleep_depth(trains, **SLEEPS).down_state_share
    pre, post = (
        sum(np.histogram(train, 40_000, time)[0] > 0 for train in trains)
        for time in SLEEPS.values()
    )
    for name, counts in (("pre", rng.binomial(pre, post.sum() / pre.sum())), ("post", post)):
        quiet = np.convolve(counts, np.ones(10), "valid") <= 0.15 * 10 * post.mean()
        assert found[name] == pytest.approx(quiet.mean(), rel=0.05 if name == "pre" else 1e-9)


@pytest.mark.parametrize("rates", [(4, 4), (6, 2), (2, 6)])
def test_equal_sleeps_seldom_differ_whatever_their_rates(rates):
    found = [cofire.sleep_depth(population(rates=rates, seed=k), **SLEEPS) for k in range(20)]
    assert sum(own.differs for own in found) <= 3


@pytest.mark.parametrize(("n_units", "group_size"), [(8, 4), (20, 5)])
def test_a_new_assembly_is_not_deeper_sleep(n_units, group_size):
    recording = cofire.simulate_assembly(
        n_units=n_units, group_size=group_size, duration=600, event_rate=0.6, participation=0.9
    ).recording
    sleeps = {name: recording.epochs[name] for name in SLEEPS}
    found = cofire.sleep_depth(recording.spikes, **sleeps, nrem=recording.sleep_stages["nrem"])
    assert (found.outcome, found.deeper, found.nrem_only) == ("no_difference", None, True)


def test_more_nrem_is_deeper_only_without_stages():
    nrem = Intervals([(300, 400), (850, 1200)])
    trains = population(downs=(0.6, 0.6), nrem=nrem)
    assert cofire.sleep_depth(trains, **SLEEPS).deeper == "post"
    assert not cofire.sleep_depth(trains, **SLEEPS, nrem=nrem).differs
    one_sided = cofire.sleep_depth(trains, **SLEEPS, nrem=(850, 1200))
    assert one_sided.warnings == ("Whole sleep epochs are compared, since pre has 0 s of NREM.",)


def test_ripple_rates_are_compared_by_welchs_t_and_can_disagree_with_the_spikes():
    rng = np.random.default_rng(0)
    peaks = np.append(rng.uniform(0, 400, 300), rng.uniform(800, 1200, 150))
    counts = [np.histogram(peaks, 20, time)[0] for time in SLEEPS.values()]
    alone = cofire.sleep_depth(deeper()[:2], **SLEEPS, ripples=peaks)
    assert alone.ripple_rate == {"pre": 0.75, "post": 0.375}
    assert alone.p_values == pytest.approx([ttest_ind(*counts, equal_var=False).pvalue], rel=1e-9)
    assert [text.split(":")[0] for text in alone.warnings] == [
        "Left out down states",
        "Left out synchrony",
    ]
    both = cofire.sleep_depth(deeper(), **SLEEPS, ripples=peaks)
    assert (both.outcome, both.differs, both.deeper) == ("mixed", True, None)


def test_ripples_of_one_sleep_alone_are_not_compared():
    found = cofire.sleep_depth(population(), **SLEEPS, ripples=np.arange(800, 1200))
    assert found.ripple_rate is None
    assert "may not have been searched" in found.warnings[0]


@pytest.mark.parametrize(
    ("n_units", "post", "reason"),
    [(3, (800, 1200), "no sign of depth"), (20, (800, 830), "30 s"), (20, (0, 400), "overlap")],
)
def test_too_little_data_is_refused(n_units, post, reason):
    with pytest.raises(cofire.InsufficientDataError, match=reason):
        cofire.sleep_depth(deeper()[:n_units], pre=SLEEPS["pre"], post=post)


def test_the_tests_warn_when_called_directly_and_keep_their_p_values():
    trains = deeper()[:10]
    fits = cofire.fit_ising_epochs(trains, **EPOCHS)
    alike = replace(cofire.sleep_depth(trains, **SLEEPS), differs=False, outcome="no_difference")
    for run in (
        lambda **given: cofire.potentiation_test(trains, fits, n_exchanges=99, **given),
        lambda **given: cofire.reactivation_test(trains, **EPOCHS, **given),
    ):
        warned, quiet = run(), run(depth=alike)
        assert warned.sleep_depth == "post_deeper"
        assert "CAUTION: the later sleep is deeper" in warned.summary()
        assert any("no evidence of learning" in text for text in warned.warnings)
        assert "deeper" not in repr(quiet)
        assert warned.p_value == quiet.p_value
        with pytest.raises(cofire.InputError, match=r"what cofire\.sleep_depth returns"):
            run(depth=True)


@pytest.mark.parametrize("name", ["potentiation", "reactivation"])
def test_an_analysis_on_its_own_warns_of_more_ripples(name):
    peaks = np.append(np.arange(1, 400, 4), np.arange(801, 1200, 2))
    recording = cofire.Recording.from_spiketrains(population(n_units=6), **EPOCHS, ripples=peaks)
    results = cofire.analyze(recording, only=[name])
    assert "sleep_depth" not in results
    assert "CAUTION: the later sleep is deeper" in results[name].summary()
    assert any("ripples 15.0 to 30.0 per minute" in line.text for line in run_warnings(results))


def test_a_gap_in_the_recording_is_no_down_state():
    trains = [train[(train < 900) | (train >= 1020)] for train in population()]
    found = cofire.sleep_depth(trains, **SLEEPS)
    assert not found.differs
    assert found.down_state_share["post"] < 0.1
    assert found.warnings[0].startswith("Left out 120 s of post")


@pytest.mark.parametrize("name", ["201229", "200206"])
def test_halves_of_one_real_sleep_are_alike(pfc6_recording, name):
    recording = pfc6_recording(name)
    blocks = equal_blocks(recording.epochs["pre"] & recording.sleep_stages["nrem"], 10)
    odd, even = (np.vstack([block.to_array() for block in blocks[k::2]]) for k in (0, 1))
    found = cofire.sleep_depth(recording.spikes, pre=odd, post=even)
    assert found.signs.tolist() == ["down_state_share", "synchrony"]
    assert not found.differs
