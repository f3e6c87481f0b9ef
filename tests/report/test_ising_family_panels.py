from dataclasses import replace
from importlib import import_module

import pytest
from matplotlib.figure import Figure

from cofire.analysis.section import panels
from cofire.pipeline.analyze import analyze
from cofire.simulate.assembly import simulate_assembly

NAMES = ["ising", "potentiation", "coactivation", "assemblies", "ripple_response"]


@pytest.mark.parametrize(("n_units", "group_size", "ripples"), [(2, 2, False), (16, 5, True)])
def test_every_panel_draws_with_labelled_axes(n_units, group_size, ripples):
    recording = simulate_assembly(n_units=n_units, group_size=group_size, event_rate=0.6).recording
    results = analyze(recording if ripples else replace(recording, ripples=None), only=NAMES)
    for name in NAMES:
        result = results[name]
        assert import_module(f"cofire.report.sections.{name}").SECTION.methods(result).endswith(".")
        found = panels(result)
        assert len({panel.name for panel in found}) == len(found) > 0
        for panel in found:
            axes = Figure().add_subplot()
            panel.draw(axes)
            assert axes.has_data(), panel.name
            assert axes.get_xlabel() or axes.get_ylabel(), panel.name
        if name != "ising":
            assert "NOT CONVERGED" in panels(replace(result, converged=False))[0].title
    assert ("rr" in [panel.name for panel in found]) == ripples
