import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import cofire
from cofire.report.figure_one import activity
from cofire.report.figure_one.groups import shown_groups
from cofire.report.html import Picture
from cofire.report.page import Reproduction, recording_page
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse

pytestmark = pytest.mark.xdist_group("figure one")
PLANTED = {"n_units": 14, "duration": 400, "event_rate": 0.5, "jitter": 0.002}


@pytest.fixture(scope="module")
def planted():
    return cofire.simulate_assembly(**PLANTED, member_lags=[0.02], track=True)


@pytest.fixture(scope="module")
def results(planted):
    return cofire.analyze(planted.recording, only="replayed_assemblies")


@pytest.fixture
def tile(planted, results):
    def draw(name, recording=planted.recording):
        axes = Figure().add_subplot()
        cofire.plot(results, f"assembly_1_{name}", recording=recording, ax=axes)
        return axes

    return draw


def line(axes, label):
    [found] = [own for own in axes.lines if own.get_label() == label]
    return found.get_xydata()


def test_the_rasters_have_the_members_on_top_in_their_order(planted, tile):
    axes = tile("events")
    axes.figure.draw_without_rendering()
    labels = [text.get_text() for text in axes.get_yticklabels()]
    assert labels == [*map(str, planted.group), "9\nothers"]
    assert np.nanmax(line(axes, "other units")[:, 1]) < np.nanmin(line(axes, "task")[:, 1])
    assert all(len(line(axes, name)) for name in ("sleep before", "task", "sleep after"))


def test_the_strongest_moments_are_planted_events_where_there_are_any(planted, results):
    [group] = shown_groups(results)
    for epoch in ("task", "post"):
        moments = activity.strongest_moments(planted.recording.spikes, group, epoch, 0.2)
        assert list(moments.values()) == [True] * 3
        assert planted.recording.epochs[epoch].contains(list(moments)).all()
        middles = planted.event_times + 0.04
        assert np.abs(np.subtract.outer(list(moments), middles)).min(axis=1).max() < 0.02
    none = replace(group.assembly, event_starts=np.empty(0), event_strengths=np.empty(0))
    moments = activity.strongest_moments(
        planted.recording.spikes, replace(group, assembly=none), "pre", 0.2
    )
    assert list(moments.values()) == [False] * 3


def test_event_rates_count_recorded_time_alone():
    time = Intervals([(0, 15), (30, 40)])
    edges, rates = activity.event_rates(np.array([1, 2, 12, 17, 35.0]), time, 10)
    assert edges.tolist() == [0, 10, 20, 30, 40]
    np.testing.assert_allclose(rates, [12, 12, np.nan, 6])


def test_events_get_no_place_while_tracking_is_lost():
    track = TimeCourse(np.array([0, 1, 2, 50.0]), np.array([[0], [10], [20], [30.0]]))
    placed = activity.event_places(track, np.array([0.9, 1.4, 20, 50.5, 60]))
    assert (placed.times.tolist(), placed.values.ravel().tolist()) == (
        [0.9, 1.4, 50.5],
        [10, 10, 30],
    )


def test_the_tiles_show_the_measured_values(results, tile):
    [own] = results["verdict"].assemblies
    effect = tile("effect")
    assert line(effect, "effect")[0, 1] == own.effect
    assert line(effect, "95% interval")[:, 1].tolist() == own.effect_interval.tolist()
    assert line(effect, "other groups")[:, 1].tolist() == own.other_effects.tolist()
    for name, width in (("correlograms", 6), ("ripples", 0.09)):
        before, after = (line(axes, epoch) for axes in [tile(name)] for epoch in ("pre", "post"))
        assert abs(after[after[:, 1].argmax(), 0]) < width
        assert after[:, 1].max() > 1.5 * before[:, 1].max()
    x, y = np.median(line(tile("places"), "events"), axis=0)
    assert (x, y) == (pytest.approx(0, abs=8), pytest.approx(50, abs=5))


def test_what_the_recording_lacks_is_not_drawn(planted, results, tile):
    bare = replace(planted.recording, position=None, sleep_stages={})
    assert "assembly_1_places" not in cofire.plot_names(results, recording=bare)
    assert "NREM" not in [text.get_text() for text in tile("day", bare).get_yticklabels()]
    assert "NREM" in [text.get_text() for text in tile("day").get_yticklabels()]
    position = planted.recording.position
    linear = replace(bare, linear_position=TimeCourse(position.times, position.values[:, 0]))
    assert tile("places", linear).get_xlabel() == "Place along the track"


def test_no_text_of_the_whole_figure_is_clipped_or_overlaps_another(planted, results):
    figure = cofire.plot(results, recording=planted.recording)
    figure.draw_without_rendering()
    texts = list(figure.texts)
    for axes in figure.axes:
        texts += [*axes.texts, axes.xaxis.label, axes.yaxis.label]
        assert all(figure.bbox.padded(1).contains(*at) for at in axes.get_tightbbox().corners())
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in texts]
    boxes = [(name, box) for name, box in boxes if name]
    pyplot.close(figure)
    assert len(figure.axes) == 2 + 6
    assert not [
        (a, b) for k, (a, one) in enumerate(boxes) for b, two in boxes[:k] if one.overlaps(two)
    ]


def test_without_an_assembly_the_best_candidate_is_shown_with_its_reason():
    old = cofire.simulate_assembly(**PLANTED, active_in=("pre", "task"))
    results = cofire.analyze(old.recording, only="replayed_assemblies")
    best = shown_groups(results)[0]
    assert (best.label, best.assembly.unit_ids.tolist()) == ("Candidate 1", old.group.tolist())
    first_screen = recording_page(old.recording, results, Reproduction(), {}).partition("<nav>")[0]
    assert "Not accepted: weaker after the task than before" in first_screen
    assert "Assembly 1" not in first_screen
    assert len(re.findall('alt="Candidate 1: ', first_screen)) == 6


def test_the_quality_table_leads_with_a_marked_member(planted, results):
    trains, member = list(planted.recording.spikes), planted.group[-1]
    trains[member - 1] = trains[member - 1][trains[member - 1] > 600]
    lost = replace(planted.recording, spikes=cofire.Spikes.from_trains(trains, range(1, 15)))
    table = recording_page(lost, results, Reproduction(), {}).partition('id="quality"')[2]
    assert f"an assembly holds unit {member}." in table
    assert re.search(r"<tr><td>(\d+)</td><td><mark>", table)[1] == str(member)


def test_figure_one_is_exported_from_the_file_alone(planted, results, tmp_path):
    path = cofire.write_results(results, tmp_path / "rat.nwb", recording=planted.recording)
    assert tmp_path / "figure_1.svg" in cofire.export_figures(path, tmp_path)
    drawn = (tmp_path / "figure_1.svg").read_text()
    assert all(f">{text}</text>" in drawn for text in ("Assembly 1", "NREM", "On the maze"))


def test_a_page_that_would_be_too_large_leaves_off_folded_figures(planted, monkeypatch):
    def huge(panels, ready):
        return {
            key: [Picture(own, "x" * 700_000) for own in found] for key, found in panels.items()
        }

    monkeypatch.setattr("cofire.report.page.pictures", huge)
    results = cofire.analyze(planted.recording, only="population_coupling")
    page = recording_page(planted.recording, results, Reproduction(), {}, full=True)
    assert 4e6 < len(page) < 5e6
    assert re.search(r"Left off this page to keep it small: \d figures?\.", page)
    assert "Each unit&#39;s population coupling" in page


def test_a_file_of_the_first_release_has_its_report_and_its_own_rule(tmp_path, monkeypatch):
    monkeypatch.setattr("cofire.report.page.pictures", lambda own, _: dict.fromkeys(own, ()))
    old = Path(__file__).parents[1] / "nwb" / "fixtures" / "format-1.nwb"
    page = cofire.write_report(old, tmp_path / "old.html").read_text(encoding="utf-8")
    assert "Cells 1, 4, 5 fire together" in page
    assert "from an earlier version of cofire" in page
    assert "only if the test of Pot" in page


def test_a_figure_that_cannot_be_drawn_says_why(planted, results):
    recording = planted.recording
    other = cofire.analyze(recording, only="population_coupling")
    assert "figure_1" not in cofire.plot_names(other, recording=recording)
    for arguments, options, cause in [
        ((results, "figure_1"), {}, "recording=recording"),
        ((other,), {"recording": recording}, "replayed_assemblies did not run"),
        ((results,), {"recording": recording.select([1, 2])}, "lacks units 3-14"),
        ((results, "figure_1"), {"recording": recording, "ax": Figure().add_subplot()}, "whole"),
        ((results["verdict"],), {"recording": recording}, "Results of a whole run"),
    ]:
        with pytest.raises(cofire.InputError, match=cause):
            cofire.plot(*arguments, **options)
