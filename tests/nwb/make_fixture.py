"""Write the file that later versions must still read: ``python tests/nwb/make_fixture.py``.

Run it once for each format version, at the release that introduces it, and never again.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import cofire
from cofire.analysis.registry import analyses
from cofire.nwb.build import recording_to_nwb
from cofire.nwb.files.writer import write_nwb
from cofire.nwb.store.results import write_results
from cofire.nwb.store.runs import FORMAT_VERSION
from cofire.pipeline.analyze import analyze
from cofire.simulate.assembly import simulate_assembly
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse

FOLDER = Path(__file__).parent / "fixtures"
DURATION = 200.0
OFF = {"enabled": False}
SMALL = {
    "replayed_assemblies": {
        "max_candidates": 1,
        "min_size": 2,
        "coactivation": OFF,
        "ripple_response": OFF,
    },
    "ising": {"validation": OFF, "block_errors": OFF},
}


def tiny_recording():
    """A simulated assembly, with the simulated trials and position that other analyses need."""
    simulated = simulate_assembly(n_units=7, group_size=3, duration=DURATION, event_rate=0.6)
    starts = DURATION + np.arange(2.0, DURATION - 8, 8)
    correct = (np.arange(len(starts)) >= 10) | (np.arange(len(starts)) % 3 == 0)
    trials = pd.DataFrame(
        {
            "start_time": starts,
            "stop_time": starts + 5,
            "rule": "left",
            "correct": correct,
            "choice": np.where(correct, "left", "right"),
            "light": np.resize(["left", "right"], len(starts)),
        }
    )
    times = np.arange(DURATION, 2 * DURATION, 0.25)
    along = 50 * np.abs(times % 20 - 10) / 10
    return replace(
        simulated.recording,
        trials=trials,
        windows={
            "early": Intervals((DURATION, 1.5 * DURATION)),
            "late": Intervals((1.5 * DURATION, 2 * DURATION)),
        },
        position=TimeCourse(times, np.column_stack([along, np.zeros_like(along)]), 0.25),
        linear_position=TimeCourse(times, along, 0.25),
    )


def write_analysed(path):
    recording = tiny_recording()
    write_nwb(recording_to_nwb(recording), path, overwrite=True)
    return write_results(analyze(recording, only=list(analyses())), path, recording=recording)


def write_new_in_format(path):
    """Only what the files of earlier formats lack, so that this one stays small."""
    recording = cofire.simulate_maze(
        n_units=14, durations=(DURATION, 2 * DURATION, DURATION), replay_share=(0, 0.8), assembly=1
    ).recording
    write_nwb(recording_to_nwb(recording), path, overwrite=True)
    new = ["reactivation_strength", "assembly_coding", "trajectories", "ising"]
    results = analyze(recording, only=new, config=SMALL)
    assert set(new) <= set(results)
    return cofire.write_results(results, path, recording=recording)


if __name__ == "__main__":
    print(write_new_in_format(FOLDER / f"format-{FORMAT_VERSION}.nwb"))
