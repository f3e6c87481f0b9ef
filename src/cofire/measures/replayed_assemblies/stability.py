"""A candidate in blocks of the task: its correlogram, and how often each cell is a member."""

from dataclasses import replace

import numpy as np

from cofire.measures.replayed_assemblies.correlograms import Stream
from cofire.measures.replayed_assemblies.pair_scores import root_deviance
from cofire.measures.replayed_assemblies.search import Candidate, standing
from cofire.measures.replayed_assemblies.sleep import (
    PEAK,
    Sums,
    Template,
    block_bounds,
    count_blocks,
)
from cofire.runtime.arrays import FloatArray
from cofire.runtime.parallel import kernel

_ENTRIES_AT_ONCE = 2**20


def sums_alone(template: Template, members: Stream, step: float) -> Sums:
    """The counts of a template's cells, without the others. `members` holds them in its order."""
    size = len(template.members)
    template = replace(template, members=np.arange(size))
    edges, nobody = block_bounds(0, len(members.pieces)), np.zeros((size, size), dtype=bool)
    return Sums(count_blocks(members, edges, [template], step, nobody, np.empty(0)), template)


def member_stability(
    candidate: Candidate, sums: Sums, n_resamples: int, rng: np.random.Generator
) -> FloatArray:
    """The rule for membership, applied at the same lags to blocks drawn with replacement."""
    scores, n_blocks = candidate.scores, len(sums.durations)
    first, second = np.triu_indices(len(candidate.members), 1)
    a, b = candidate.members[first], candidate.members[second]
    shared = scores.shared[np.abs(candidate.steps[second] - candidate.steps[first])]
    draws = rng.multinomial(n_blocks, np.full(n_blocks, 1 / n_blocks), n_resamples)
    counts, expected = draws @ sums.observed[..., PEAK], draws @ sums.expected[..., PEAK]
    expected *= 1 + shared * scores.loadings[a] * scores.loadings[b]
    size = len(candidate.members)
    by_pair = np.array([_deviances(counts, expected, scores.dispersion[a, b]), counts - expected])
    kept, step = np.zeros(size), max(_ENTRIES_AT_ONCE // size**2, 1)
    for start in range(0, n_resamples, step):
        batch = by_pair[:, start : start + step]
        ties = np.zeros((*batch.shape[:2], size, size))
        ties[..., first, second] = ties[..., second, first] = batch
        kept += np.sum(standing(ties[0], ties[1], candidate.least_z) >= 1, axis=0)
    return kept / n_resamples


@kernel
def _deviances(counts: FloatArray, expected: FloatArray, dispersion: FloatArray) -> FloatArray:
    z = np.empty(counts.shape)
    for draw in range(len(counts)):
        for pair in range(len(dispersion)):
            z[draw, pair] = root_deviance(
                counts[draw, pair], expected[draw, pair], dispersion[pair]
            )
    return z
