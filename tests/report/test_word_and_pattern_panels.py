from importlib import import_module

import pytest
from matplotlib.figure import Figure

from cofire.analysis.section import panels
from cofire.pipeline.analyze import analyze
from cofire.simulate.assembly import simulate_assembly


def assert_drawn(results):
    drawn = set()
    for name, result in results.items():
        assert import_module(f"cofire.report.sections.{name}").SECTION.methods(result).endswith(".")
        for panel in panels(result):
            axes = Figure().subplots()
            panel.draw(axes)
            assert axes.has_data(), panel.name
            assert axes.get_ylabel(), panel.name
            assert (name, panel.name) not in drawn
            drawn.add((name, panel.name))
    return {panel for _, panel in drawn}


@pytest.mark.parametrize("unit_ids", [(18, 15), range(1, 9)])
def test_real_results_are_drawn(unit_ids, pfc6_recording):
    only = "reactivation,dictionary,population_coupling,behavior"
    drawn = assert_drawn(analyze(pfc6_recording("201229").select(unit_ids), only=only))
    assert {"raster", "shuffled_change", "locations_terciles_1", "task_post", "strategies"} <= drawn


def test_assemblies_and_ripples_are_drawn():
    recording = simulate_assembly(n_units=10, duration=300).recording
    drawn = assert_drawn(analyze(recording, only="reactivation"))
    assert {"ica_weights", "events_times", "ripples_assembly_1"} <= drawn
