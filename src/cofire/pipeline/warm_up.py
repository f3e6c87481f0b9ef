"""On a first run, compile on a second core what the run will need later.

Numba compiles under one lock, so it takes a process. That one analyses a tiny simulation, and
leaves the kernels in the cache on disk.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from cofire.measures.clustering.distances import sum_all_distances
from cofire.measures.coactivation.ratio import coactivation
from cofire.measures.coding.coding import assembly_coding
from cofire.pipeline.analyze import analyze
from cofire.runtime.forked import in_background
from cofire.runtime.parallel import is_cached

_OFF = {"enabled": False}
# Little work, so that it takes no time beside the compiling.
_QUICK: dict[str, Any] = {
    "ising": {"validation": {"n_samples": 1000}},
    "assemblies": {"n_runs": 2},
    "dictionary": {"bin_sizes": [0.005], "n_resamples": 2, "test": {"n_exchanges": 19}},
    "causal_entropy": {"n_surrogates": 3, "n_times": 2, "test": _OFF},
    "clustering": {"n_surrogates": 20, "test": _OFF},
}


def warming_up(runs_all: bool) -> AbstractContextManager[None]:
    """The last analysis's kernel tells whether all have run before."""
    is_first = runs_all and not is_cached(sum_all_distances)
    return in_background(_rehearse) if is_first else nullcontext()


def _rehearse() -> None:
    """In the order in which the run will need them. It compiles the search itself meanwhile."""
    from cofire.simulate.assembly import simulate_assembly
    from cofire.simulate.maze import simulate_maze

    few = simulate_assembly(n_units=6, group_size=3, duration=100).recording
    assembly_coding(few.spikes, {"some": [1, 2, 3]}, nrem=few.sleep_stages["nrem"])
    coactivation(few.spikes, group=[1, 2, 3], n_random_groups=1)
    analyze(simulate_maze(n_units=30, durations=(60, 200, 60)).recording, only="trajectories")
    # So many units need the sampled solver.
    analyze(simulate_assembly(n_units=40, duration=100).recording, only="ising", config=_QUICK)
    rest = ("assemblies", "dictionary", "population_coupling", "causal_entropy", "clustering")
    analyze(few, only=rest, config=_QUICK)
