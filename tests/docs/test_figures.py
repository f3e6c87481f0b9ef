"""Each plot that the validation page names for a paper's figure exists."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cofire

PAGE = (Path(__file__).parents[2] / "docs" / "validation.md").read_text()
ROWS = re.findall(r"(?m)^\|.*", PAGE.partition("## The papers' figures")[2].partition("\n## ")[0])
NAMED = sorted(set(re.findall(r"`(\w+)\.(\w+)`", " ".join(ROWS))))
pytestmark = pytest.mark.xdist_group("figures")


@pytest.fixture(scope="module")
def sources():
    recording = cofire.simulate_assembly(
        n_units=8, group_size=5, duration=320, event_rate=0.6, participation=1.0, jitter=0.001
    ).recording
    starts, clock = np.arange(330.0, 630, 20), np.arange(320, 640, 0.1)
    trials = {"start_time": starts, "stop_time": starts + 15, "correct": True, "choice": "left"}
    track = cofire.TimeCourse(clock, clock % 10 / 10)
    recording = replace(recording, trials=pd.DataFrame(trials), linear_position=track)
    quick = {"n_surrogates": 20, "test": {"enabled": False}}
    config = {"causal_entropy": quick, "clustering": quick, "dictionary": {"bin_sizes": [0.005]}}
    wanted = {source for source, _ in NAMED} - {"recording", "weight_asymmetry"}
    results = cofire.analyze(recording, only=sorted(wanted), config=config)
    asymmetry = cofire.weight_asymmetry(results["causal_entropy"], np.tri(8), time=900)
    return {**results, "recording": recording, "weight_asymmetry": asymmetry}


def test_every_named_plot_exists(sources):
    assert len(NAMED) > 50
    offered = {(name, plot) for name in sources for plot in cofire.plot_names(sources[name])}
    assert set(NAMED) - offered == set()
