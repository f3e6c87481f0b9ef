"""Print the processor seconds of nelpy's score on the events that `trajectories.py` saved."""

import importlib
import sys
import time

import numpy as np

# nelpy 0.2.1 imports its plots from where Matplotlib no longer has them.
for name in ("", ".inset_locator"):
    moved = importlib.import_module(f"mpl_toolkits.axes_grid1{name}")
    sys.modules.setdefault(f"mpl_toolkits.axes_grid{name}", moved)
nelpy = importlib.import_module("nelpy")
replay = importlib.import_module("nelpy.analysis.replay")

saved = np.load(sys.argv[1])
trains, rates = np.split(saved["times"], saved["offsets"][1:-1]), saved["rates"]
spikes = nelpy.SpikeTrainArray(trains, fs=10_000, support=nelpy.EpochArray(saved["events"]))
curves = nelpy.TuningCurve1D(ratemap=rates, extmin=0, extmax=rates.shape[1])
start = time.process_time()
replay.trajectory_score_bst(spikes.bin(ds=0.02), curves, w=3, n_shuffles=99)
print(time.process_time() - start)
