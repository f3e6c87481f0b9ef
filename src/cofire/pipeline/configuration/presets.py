"""Named sets of parameters. A recording may ask for one, and a configuration overrides it."""

from typing import Any

from cofire.simulate.stdp import STIMULATED_IDS
from cofire.simulate.stdp_dynamics import STEPS_PER_SECOND

# Feldt et al. (2010) analyse their network with windows of 400 time steps and bins of one.
_STEP, _WINDOW = 1 / STEPS_PER_SECOND, 400 / STEPS_PER_SECOND

PRESETS: dict[str, dict[str, Any]] = {
    "none": {},
    "stdp": {
        "min_epoch_duration": 1.0,
        # Two seconds of rest and of sleep are too little for these, and 600 cells too many.
        "skip": [
            "reactivation_strength",
            "replayed_assemblies",
            "assembly_coding",
            "ising",
            "sleep_depth",
            "potentiation",
            "coactivation",
            "assemblies",
            "ripple_response",
            "reactivation",
            "dictionary",
            "population_coupling",
            "behavior",
            "verdict",
        ],
        "causal_entropy": {
            "units": list(STIMULATED_IDS),
            "bin_size": _STEP,
            "max_delay": _WINDOW,
            "delta_p": 0.005,
            "jitter_window": _WINDOW,
            "n_times": 110,  # one every 0.1 s, like the weights
            "test": {"block_duration": 1.0},
        },
        "clustering": {
            "units": list(STIMULATED_IDS),
            "jitter_window": _WINDOW,
            "test": {"block_duration": 1.0},
        },
    },
}
