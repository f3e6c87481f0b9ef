"""Routes from paths whose shape is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

from cofire import InputError, Intervals, TimeCourse
from cofire.measures.polylines import arc_lengths, points_along, project
from cofire.measures.trajectories.routes import Path, Source, find_routes
from cofire.measures.trajectories.track_graph import lines_between_ends
from cofire.spikes.movement import motion_of

BASE, FORK, LEFT, RIGHT = (0, 0), (0, 100), (-70, 100), (70, 100)
CIRCLE = [(60 * np.cos(a), 60 * np.sin(a)) for a in np.linspace(0, 2 * np.pi, 40)]
T_RUNS = [
    run for end in [LEFT, RIGHT, RIGHT, LEFT] * 3 for run in ([BASE, FORK, end], [end, FORK, BASE])
]


def walked(runs, pause=2.0, scale=1.0):
    """The position along these lines at uneven speeds, with sway, and the times of each run."""
    rng, parts = np.random.default_rng(0), []
    for run in runs:
        line = np.array(run, dtype=float)
        moving = np.arange(0, arc_lengths(line)[-1], rng.uniform(25, 45) / 30)
        parts.append(points_along(line, np.append(moving, np.full(int(30 * pause), np.inf))))
    xy = np.vstack(parts)
    xy += 12 * gaussian_filter1d(rng.standard_normal(xy.shape), 20, axis=0)
    xy += rng.normal(0, 0.3, xy.shape)
    edges = np.append(0, np.cumsum([len(part) for part in parts])) / 30
    trials = pd.DataFrame({"start_time": edges[:-1], "stop_time": edges[1:]})
    return TimeCourse(np.arange(len(xy)) / 30, scale * xy), trials


def routes_of(position, trials=None, graph=None):
    motion, task = motion_of(position), Intervals((0, position.times[-1]))
    drawn = {} if graph is None else lines_between_ends(graph)
    return find_routes(Path.of(motion, task, 0), task - motion.still, trials, drawn)


def test_projection_gives_the_distance_along_and_from_a_line():
    along, gaps = project(np.array([[3.0, 40], [-20, 96], [0, -5]]), np.array([BASE, FORK, LEFT]))
    np.testing.assert_allclose([along, gaps], [[40, 120, 0], [3, 4, 5]])


@pytest.mark.parametrize("scale", [0.01, 7])
@pytest.mark.parametrize("pause", [0, 8])
@pytest.mark.parametrize("track", [[BASE, (150, 80)], [BASE, FORK, RIGHT, (70, 0)], CIRCLE[:34]])
def test_a_track_run_both_ways_has_two_routes_in_any_unit(track, pause, scale):
    routes, source, _ = routes_of(walked([track, track[::-1]] * 6, pause, scale)[0])
    assert source is Source.POSITION
    assert [len(route.passes) for route in routes] == [6, 6]
    for route, start in zip(routes, (track[0], track[-1]), strict=True):
        assert route.length / scale == pytest.approx(arc_lengths(np.array(track))[-1], rel=0.1)
        assert np.linalg.norm(route.line[0] / scale - start) < 10


@pytest.mark.parametrize(
    ("runs", "pause", "n_routes"),
    [([CIRCLE] * 12, 0, 1), ([CIRCLE] * 12, 8, 1), ([CIRCLE] * 6 + [CIRCLE[::-1]] * 6, 0, 2)],
)
def test_laps_are_whole_routes(runs, pause, n_routes):
    routes = routes_of(walked(runs, pause)[0])[0]
    assert [route.length for route in routes] == pytest.approx([377] * n_routes, rel=0.1)


def test_a_figure_of_eight_has_a_route_for_each_side():
    laps = [[BASE, FORK, end, (end[0], 0), BASE] for end in [LEFT, RIGHT] * 8]
    routes = routes_of(walked(laps, 0)[0])[0]
    assert sorted(np.sign(route.line[:, 0].mean()) for route in routes) == [-1, 1]
    assert [route.length for route in routes] == pytest.approx([340, 340], rel=0.1)


def test_a_linear_position_has_a_route_for_each_direction():
    position = walked([[BASE, FORK], [FORK, BASE]] * 5)[0]
    routes = routes_of(TimeCourse(position.times, position.values[:, 1]))[0]
    assert {route.name: len(route.passes) for route in routes} == {"increasing": 5, "decreasing": 5}


def test_trials_with_dawdling_are_named_by_the_column_that_fits():
    dawdle = [BASE, (15, 5), (-10, 10), BASE, (0, 50), (0, 35)]
    sides = np.array([0, 1, 1, 0, 1, 0] * 2)
    runs = [[*(dawdle if k % 3 else [BASE]), FORK, (LEFT, RIGHT)[s]] for k, s in enumerate(sides)]
    position, trials = walked(runs)
    trials = trials.assign(number=range(12), correct=[True, False] * 6, side=sides.astype(float))
    routes, source, warnings = routes_of(position, trials)
    assert (source, warnings) == (Source.TRIALS, [])
    assert {r.name: np.sign(r.line[-1, 0]) for r in routes} == {"0": -1, "1": 1}
    assert [route.length for route in routes] == pytest.approx([170, 170], rel=0.1)
    unnamed = routes_of(position, trials.drop(columns="side"))[0]
    assert [route.name for route in unnamed] == ["route_1", "route_2"]


def test_a_t_maze_without_trials_has_ways_out_and_back_with_or_without_a_graph():
    position, nodes, edges = walked(T_RUNS)[0], [BASE, FORK, LEFT, RIGHT], [(0, 1), (1, 2), (1, 3)]
    assert [len(route.passes) for route in routes_of(position)[0]] == [6] * 4
    like_networkx = SimpleNamespace(
        nodes={k: {"pos": xy} for k, xy in enumerate(nodes)}, edges=lambda: edges
    )
    for graph in ((nodes, edges), like_networkx):
        routes = routes_of(position, graph=graph)[0]
        lengths = {route.name: route.length for route in routes}
        assert lengths == dict.fromkeys(["0_to_2", "0_to_3", "2_to_0", "3_to_0"], 170)
    with pytest.raises(InputError, match="unit of the position"):
        routes_of(position, graph=(np.array(nodes) / 100, edges))
    with pytest.raises(InputError, match="track_graph cannot be read"):
        lines_between_ends((nodes, [(0, 9)]))


@pytest.mark.parametrize("n_spots", [40, 400])
def test_an_open_field_has_no_routes(n_spots):
    spots = np.random.default_rng(1).uniform(0, 100, (n_spots, 2))
    assert routes_of(walked([spots])[0])[:2] == ([], Source.OPEN_FIELD)
