"""Run a cofire command of any release, and note the time and memory of each analysis.

Usage: ``python _probe.py NOTES.json COMMAND ...``. Memory is sampled, and only on Linux.
"""

import json
import os
import sys
import threading
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

STATM = Path("/proc/self/statm")
peak = [0.0]


def gigabytes():
    pages = int(STATM.read_text().split()[1]) if STATM.exists() else 0
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e9


def watch_memory():
    while True:
        peak[0] = max(peak[0], gigabytes())
        time.sleep(0.02)


def remarks(context, result):
    """What a time must not be quoted without."""
    n_used, n_units = np.size(getattr(result, "unit_ids", ())), len(context.recording.spikes)
    subset = any("would cost too much" in text for text in context.warnings)
    unconverged = getattr(result, "converged", None) is False
    return [f"on {n_used} of {n_units} units"] * subset + ["NOT CONVERGED"] * unconverged


def noted(name, run, notes):
    def wrapper(context):
        note = {"name": name, "start": time.time(), "cpu": -time.process_time(), "ran": False}
        peak[0] = gigabytes()
        try:
            result = run(context)
            note |= {"ran": True, "remarks": remarks(context, result)}
            return result
        finally:
            note["cpu"] += time.process_time()
            notes.append(note | {"stop": time.time(), "gigabytes": max(peak[0], gigabytes())})

    return wrapper


if __name__ == "__main__":
    from cofire.cli.main import main

    places = ["cofire.pipeline.catalog", "cofire.pipeline.analyses.catalog"]  # in the releases
    catalog = next(filter(find_spec, places), "cofire.analysis.registry")
    notes = []
    for name, analysis in import_module(catalog).analyses().items():
        object.__setattr__(analysis, "run", noted(name, analysis.run, notes))
    threading.Thread(target=watch_memory, daemon=True).start()
    status = main(sys.argv[2:])
    Path(sys.argv[1]).write_text(json.dumps(notes))
    raise SystemExit(status)
