"""How much the potentiated group depends on the noise of the couplings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cofire.measures.couplings.changes import Couplings, coupling_changes
from cofire.measures.couplings.group_growth import completed_groups
from cofire.measures.groups import separate_groups, top_component
from cofire.runtime.arrays import BoolArray, FloatArray
from cofire.runtime.parallel import parallel_map
from cofire.runtime.seeds import generator

# In resampled SDs. Closer than this, noise swaps the two eigenvectors more than once in 40.
LEAST_GAP = 2.0


def group_stability(
    epochs: Sequence[Couplings], significance: float, threshold: float, n_resamples: int, seed: int
) -> dict[str, Any]:
    """The fields of `Potentiation` that come from couplings drawn within their error bars."""
    if not n_resamples:
        return {}

    def terms_of(couplings: Sequence[Couplings]) -> FloatArray:
        pre, task, post = couplings
        return coupling_changes(pre, task, post, significance).terms

    eigenvalues, vectors = np.linalg.eigh(terms_of(epochs))
    second, first = vectors[:, -2:].T

    def resample(index: int) -> tuple[BoolArray, BoolArray, float]:
        rng = generator(seed, "resampled couplings", index)
        drawn = [_drawn(epoch, rng) for epoch in epochs]
        terms, sized = terms_of(drawn), np.zeros(len(first), np.bool_)
        for group in completed_groups(separate_groups(terms, 1.0)[:1], drawn, significance):
            sized[group] = True
        # Along the observed eigenvectors, since sorted eigenvalues could never change places.
        gap = first @ terms @ first - second @ terms @ second
        return top_component(terms)[1] > threshold, sized, float(gap)

    in_group, in_sized, gaps = zip(*parallel_map(resample, range(n_resamples)), strict=True)
    gap, spread = float(eigenvalues[-1] - eigenvalues[-2]), float(np.std(gaps))
    has_rival = eigenvalues[-2] > 1e-9 * eigenvalues[-1] > 0
    return {
        "group_frequency": np.mean(in_group, axis=0),
        "size_aware_frequency": np.mean(in_sized, axis=0),
        "eigenvalue_gap": gap,
        "eigenvalue_gap_sd": spread,
        "group_ambiguous": bool(has_rival and gap < LEAST_GAP * spread),
        "least_gap": LEAST_GAP,
    }


def _drawn(epoch: Couplings, rng: np.random.Generator) -> Couplings:
    noise = np.triu(rng.standard_normal(epoch.J.shape), 1)
    return Couplings(epoch.J + epoch.error * (noise + noise.T), epoch.error)
