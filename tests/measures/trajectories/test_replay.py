"""Maps, scores and the comparison: against plain code, on planted truth, and on a real day."""

from dataclasses import replace
from io import BytesIO
from itertools import permutations

import numpy as np
import pandas as pd
import pynwb
import pytest
from matplotlib.figure import Figure

import cofire
from cofire.measures.trajectories import thresholds
from cofire.measures.trajectories.comparison import gain_over_blocks, matched, wilson_interval
from cofire.measures.trajectories.events import Firing
from cofire.measures.trajectories.maps import given_maps, posterior, spatial_information
from cofire.measures.trajectories.scores import Scorer, describe
from cofire.runtime.errors import InputError

pytestmark = pytest.mark.xdist_group("trajectories")
PLACES = np.arange(30) + 0.5
FIELDS = 0.2 + 20 * np.exp(-0.5 * ((PLACES - np.linspace(2, 28, 6)[:, None]) / 3) ** 2)
MAPS = {"out": FIELDS, "other way": FIELDS[[2, 5, 0, 3, 1, 4], :24]}


def of(recording, **options):
    given = {"position": recording.position, "trials": recording.trials}
    given |= {"nrem": recording.sleep_stages.get("nrem"), "ripples": recording.ripples}
    return cofire.trajectories(recording.spikes, **recording.epochs, **given | options)


@pytest.fixture(scope="module")
def maze():
    return cofire.simulate_maze(n_units=60, durations=(900, 600, 900), replay_share=(0, 0.4))


@pytest.fixture(scope="module")
def result(maze):
    return of(maze.recording, n_shuffles=99)


def test_the_posterior_equals_pynapples():
    import pynapple as nap
    import xarray

    rng = np.random.default_rng(0)
    trains = [np.sort(rng.uniform(0, 1, 30)) for _ in FIELDS]
    time = nap.IntervalSet(0, 1)
    group = nap.TsGroup({k: nap.Ts(train) for k, train in enumerate(trains)}, time_support=time)
    curves = xarray.DataArray(FIELDS, coords={"unit": range(6), "place": PLACES})
    expected = nap.decode_bayes(curves, group, time, 0.02)[1].values
    counts = np.array([np.histogram(train, 50, (0, 1))[0] for train in trains]).T
    np.testing.assert_allclose(posterior(counts, FIELDS, 0.02), expected, atol=1e-9)


def plain_score(trains):
    """The signed correlation of the event that starts at 0, on the route with most mass."""
    middles = np.arange(0, 0.2, 0.01)
    counts = np.array([[np.sum(abs(t - middle) < 0.01) for t in trains] for middle in middles])
    weights = posterior(counts, np.hstack([*MAPS.values()]), 0.02) * counts.sum(1, keepdims=True)
    route = max(np.split(weights, [30], axis=1), key=np.sum)
    spread = np.cov(np.indices(route.shape).reshape(2, -1), aweights=route.ravel())
    return spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1])


@pytest.mark.parametrize("most_spikes", [3, 300])
def test_the_score_and_p_value_are_those_of_plain_code_over_all_orders(most_spikes):
    rng = np.random.default_rng(most_spikes)
    middles = [0.03, 0.07, 0.05, 0.11, 0.09]
    trains = [np.sort(rng.uniform(m, m + 0.03, rng.integers(1, most_spikes))) for m in middles]
    firing = Firing.of(cofire.Spikes.from_trains([*trains, []]), np.array([[0, 0.18]]))
    scorer = Scorer(given_maps(MAPS, 6, 0), 0.02, alpha=0.99)
    event = describe(scorer.score(firing, 9999, rng), scorer.maps, np.array([0.18]), 0.02)
    scores = np.abs([plain_score([*order, np.empty(0)]) for order in permutations(trains)])
    assert event["score"][0] == pytest.approx(scores[0])
    assert event["p_value"][0] == pytest.approx(np.mean(scores >= scores[0] - 1e-9), abs=0.015)


def test_given_events_keep_their_order_and_bounds_and_sweeps_their_direction():
    trains = [
        [1.01 + 0.02 * k, 1.011 + 0.02 * k, 2.11 - 0.02 * k, 2.111 - 0.02 * k] for k in range(6)
    ]
    given = [(2, 2.12), (1, 1.12), (1, 1.02), (5, 5.1), (1.5, 1.5)]
    events = cofire.trajectories(trains, rate_maps=MAPS, events=given, place_size=2).events
    assert list(zip(events["start_time"], events["stop_time"], strict=True)) == given
    assert events["direction"][:2].tolist() == ["reverse", "forward"]
    assert events["speed"][:2].tolist() == pytest.approx([2 * 5.2 / 0.02] * 2, rel=0.25)
    assert events["p_value"].isna().tolist() == [False, False, True, True, True]
    assert events["z_out"].isna().tolist() == [False, False, False, True, True]


def test_closed_forms():
    rates = np.array([[8.0, 0, 0, 0], [2, 2, 2, 2]])
    np.testing.assert_allclose(spatial_information(rates, np.ones(4)), [2, 0])
    assert wilson_interval(10, 100) == pytest.approx((0.0552, 0.1744), abs=1e-4)


def test_maps_and_decoding_recover_the_fields(maze, result):
    assert (result.routes, result.searched) == (("left", "right"), "nrem")
    is_planted = np.isin(result.unit_ids, maze.fields.index)
    assert np.mean(result.has_field == is_planted) > 0.9
    peaks = result.places[["x", "y"]].to_numpy()[result.rate_maps[is_planted].argmax(axis=1)]
    assert np.median(np.linalg.norm(peaks - maze.fields[["x", "y"]], axis=1)) < 4
    assert result.decoding_error < 5 < 40 < result.chance_error


def test_replays_are_found_with_their_route_and_others_pass_by_chance(maze):
    truth = maze.events
    result = of(maze.recording, events=truth, n_shuffles=99)
    events, passes = result.events, result.events["p_value"] <= 0.05
    assert passes[~truth["replay"]].mean() == pytest.approx(0.05, abs=0.025)
    assert result.false_positive_rate == pytest.approx(0.05, abs=0.015)
    assert passes[truth["replay"]].mean() > 0.5
    for column in ("route", "direction"):
        named = passes & truth["replay"] & events[column].notna()
        assert (events[column] == truth[column])[named].mean() > 0.97
    assert ((events["z_left"] > 0) == (truth["route"] == "left"))[truth["replay"]].mean() > 0.8


def test_the_later_sleep_gains_and_an_earlier_one_is_not_claimed(maze, result):
    assert result.outcome == "increased"
    assert 0 < result.gain_interval[0] < result.gain < result.gain_interval[1]
    assert result.summary().endswith("p < 0.001).")
    epochs = maze.recording.epochs
    swapped = epochs | {"pre": epochs["post"], "post": epochs["pre"]}
    reverse = of(replace(maze.recording, epochs=swapped), n_shuffles=19)
    assert (reverse.outcome, reverse.p_value) == ("no_increase", 1)


def test_matching_gives_each_cell_one_share_of_both_sleeps():
    rng, later = np.random.default_rng(0), np.arange(900) >= 300
    joins = rng.random((900, 4)) < np.where(later[:, None], [0.8, 0.1, 0.3, 0], 0.3)
    event, cell = np.nonzero(joins)
    kept = matched(Firing(900, 4, event, cell, 0.0 * event), ~later, later, rng).counts()
    lower = np.minimum(joins[later].mean(axis=0), joins[~later].mean(axis=0))
    for sleep in (later, ~later):
        np.testing.assert_allclose(kept[sleep].mean(axis=0), lower, atol=1 / 300)


@pytest.mark.parametrize("sizes", [(400, 400), (40, 1000), (1000, 40)])
def test_equal_sleeps_of_any_length_seldom_differ(sizes):
    rng, tried = np.random.default_rng(0), [np.ones(n) for n in sizes]
    gains = [gain_over_blocks([rng.random(n) < 0.05 for n in sizes], tried) for _ in range(400)]
    assert np.mean([gain.p_value <= 0.05 for gain in gains]) <= 0.05


def test_a_sample_of_ripples_does_not_limit_the_events(maze, result):
    few = of(maze.recording, ripples=maze.recording.ripples.peaks[::30], nrem=None, n_shuffles=19)
    assert (few.with_ripples, few.searched) == (False, "still")
    assert "spikes alone" in few.warnings[0]
    assert len(few.events) > 0.8 * len(result.events)


def drawn(result):
    for name in cofire.plot_names(result):
        cofire.plot(result, name, ax=Figure().add_subplot()).savefig(BytesIO(), dpi=30)
    return cofire.plot_names(result)


def test_maps_that_cannot_decode_score_nothing(maze, monkeypatch):
    monkeypatch.setattr(thresholds, "MOST_ERROR", 0.01)
    result = of(maze.recording, events=maze.events[:9])
    assert "cannot decode running" in result.summary()
    assert result.events["p_value"].isna().tolist() == [True] * 9
    assert drawn(result) == ["fields", "decoding"]


def test_an_open_field_gets_maps_and_no_sequences(tmp_path):
    day = cofire.simulate_maze(
        n_units=24, durations=(600, 60, 60), moving_share=(1, 0), nrem_share=(0, 0)
    ).recording
    day = replace(day, epochs={"task": day.epochs["pre"]}, trials=None)
    path = cofire.write_results(
        cofire.analyze(day, only="trajectories"), tmp_path / "a.nwb", recording=day
    )
    result = cofire.read_results(path)["trajectories"]
    assert "sequences need routes" in result.summary()
    assert np.mean(result.has_field == day.unit_info["place_cell"]) > 0.9
    assert result.events.empty
    assert result.decoding_error < thresholds.MOST_ERROR * result.chance_error
    assert drawn(result) == ["fields"]


def test_it_is_skipped_without_position_or_fields(maze):
    day = maze.recording
    shifted = cofire.TimeCourse(day.position.times, np.roll(day.position.values, 9000, axis=0))
    for position, reason in ((None, "no position"), (shifted, "cells with place fields")):
        results = cofire.analyze(replace(day, position=position), only="trajectories")
        assert reason in results.skipped["trajectories"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate_maps": {"out": FIELDS.T}}, r"shape \(30, 6\)"),
        ({"rate_maps": {"out": -FIELDS}}, "negative"),
        ({"rate_maps": FIELDS}, "dict by route"),
        ({"rate_maps": MAPS, "events": [(2, 1)]}, "later stop"),
        ({}, "Give position or rate_maps"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        cofire.trajectories([[1.0, 2.0]] * 6, **options)


def test_pynapple_opens_the_events_with_their_columns(maze, result, tmp_path):
    import pynapple

    results = cofire.Results(analyses={"trajectories": result})
    path = cofire.write_results(results, tmp_path / "maze.nwb", recording=maze.recording)
    with pynwb.NWBHDF5IO(path) as io:
        nwbfile = io.read()
        events = pynapple.NWBFile(nwbfile)["replay_events"]
        maps = nwbfile.processing["cofire"]["place_maps"].to_dataframe()
    np.testing.assert_allclose(events.start, result.events["start_time"])
    np.testing.assert_array_equal(events["z_left"], result.events["z_left"])
    assert set(events["route"]) == {"left", "right", "unclear"}
    np.testing.assert_array_equal(maps["rate"], result.rate_maps[result.has_field].ravel())


def test_a_real_day_decodes_running_and_leans_as_the_lab_found(shared):
    import cofire_converters

    notes = shared / "data/annotations"
    day = cofire.read_nwb(cofire_converters.convert(shared / "data/tetrode/mclust-R042").nwbfile)
    epochs, position, trials = (
        pd.read_csv(notes / f"R042-{name}.csv") for name in ("epochs", "position", "trials")
    )
    lab = pd.read_csv(shared / "reference/mclust-R042-decoding.csv")
    result = cofire.trajectories(
        day.spikes,
        **{row.name: (row.start, row.stop) for row in epochs.itertuples()},
        position=(position["time"], position[["x", "y"]]),
        trials=trials.rename(columns={"start": "start_time", "stop": "stop_time"}),
        events=lab[["time"]].to_numpy() + np.array([-0.025, 0.025]),
    )
    assert {name: len(runs) for name, runs in result.passes.items()} == {"left": 9, "right": 9}
    assert result.decoding_error <= 7
    # Far beyond chance for a thousand events. The lab also had clusters that are not shared.
    assert result.events["z_left"].corr(lab["z_left"], method="spearman") > 0.3
