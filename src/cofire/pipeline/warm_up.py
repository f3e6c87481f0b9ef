"""On a first run, compile the later analyses on a second core while the verdict is worked out.

Numba compiles under one lock, so it takes a process. That one analyses a tiny simulation, and
leaves the kernels in the cache on disk.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from cofire.measures.clustering.distances import sum_all_distances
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
# In running order, each with its number of units. Forty need the sampled solver.
_REHEARSED = {
    "ising": 40,
    "assemblies": 6,
    "dictionary": 6,
    "population_coupling": 6,
    "causal_entropy": 6,
    "clustering": 6,
}


def warming_up(runs_all: bool) -> AbstractContextManager[None]:
    """The last analysis's kernel tells whether all have run before."""
    is_first = runs_all and not is_cached(sum_all_distances)
    return in_background(_rehearse) if is_first else nullcontext()


def _rehearse() -> None:
    from cofire.simulate.assembly import simulate_assembly

    for name, n_units in _REHEARSED.items():
        made = simulate_assembly(n_units=n_units, group_size=3, duration=100)
        analyze(made.recording, only=name, config=_QUICK)
