"""Time and memory from a table of ten hours of position at 120 Hz to running and still time."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.ndimage  # noqa: F401  (every run imports it anyway)
from _common import measured_python, show

from cofire.pipeline.configuration.request import Annotation
from cofire.pipeline.recording.behaviour import import_behaviour
from cofire.spikes.intervals import Intervals
from cofire.spikes.movement import motion_of

RATE, HOURS = 120, 10


def write_table(path: str) -> None:
    rng = np.random.default_rng(0)
    times = np.arange(HOURS * 3600 * RATE) / RATE
    angle = np.cumsum(times % 60 < 20) / RATE / 2
    xy = 60 * np.array([np.cos(angle), np.sin(angle)]) + rng.normal(0, 0.2, (2, len(times)))
    xy[:, rng.random(len(times)) < 0.02] = np.nan
    table = pd.DataFrame({"time": times.round(4), "x": xy[0].round(2), "y": xy[1].round(2)})
    table.to_csv(path, index=False)


def read(path: str) -> None:
    new = import_behaviour(Annotation(position=path), [])
    new.require_clock_of(Intervals((0, HOURS * 3600)))
    assert len(motion_of(new.position).running) == HOURS * 60


if __name__ == "__main__" and sys.argv[1:]:
    {"write": write_table, "read": read, "idle": len}[sys.argv[1]](sys.argv[2])
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        _, idle, busy = (
            measured_python(__file__, step, Path(folder, "position.csv"), cpu=True)
            for step in ("write", "idle", "read")
        )
    show("Ten hours at 120 Hz add", busy[0] - idle[0], "s of CPU", at_most=5)
    show("Ten hours at 120 Hz add", busy[1] - idle[1], "GB", at_most=0.3)
