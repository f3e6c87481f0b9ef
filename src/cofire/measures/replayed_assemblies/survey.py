"""The whole search: in the task, in its running and in its still time, and again on less data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from cofire.measures.groups import jaccard
from cofire.measures.replayed_assemblies import thresholds
from cofire.measures.replayed_assemblies.correlograms import Stream
from cofire.measures.replayed_assemblies.data import ComparedTime
from cofire.measures.replayed_assemblies.pair_scores import score_pairs
from cofire.measures.replayed_assemblies.search import (
    MOST_PAIRS,
    Candidate,
    find_candidates,
    given_candidate,
    is_new,
)
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.parallel import parallel_map
from cofire.runtime.seeds import generator
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals
from cofire.spikes.movement import RUNNING

# A repeated search takes the groups' cells and their nearest rivals, up to this many units.
_MOST_REPEATED_UNITS = 100
# Repeats stop after the first batch if it is unanimous.
_FIRST_REPEATS, _ALL_REPEATS = 8, 32


@dataclass(frozen=True)
class Findings:
    """`free` marks the pairs in no candidate, and `diffuse_z` is each pair's z in the task."""

    candidates: list[Candidate]
    given: list[Candidate]
    free: BoolArray
    more: bool
    population_wide: bool
    diffuse_z: np.ndarray
    diffuse_timescale: float


@dataclass(frozen=True)
class Survey:
    """The settings of a search. `onsets` count a burst once."""

    onsets: Spikes
    time: ComparedTime
    timescales: FloatArray
    max_lag: float
    min_size: int
    most: int

    @property
    def stretches(self) -> dict[str, Intervals]:
        """The whole task, and each state that is long enough and is not nearly all of it."""
        task = self.time.pieces["task"]
        longest = task.duration - thresholds.LEAST_DURATION
        states = self.time.states.items()
        return {"task": task} | {
            name: time
            for name, time in states
            if len(time) > 2 and thresholds.LEAST_STATE_DURATION <= time.duration <= longest
        }

    def search(self, groups: Mapping[str, IntArray]) -> Findings:
        offered: list[list[Candidate]] = []
        free, more, wide = ~np.eye(len(self.onsets), dtype=bool), False, {}
        for name, pieces in self.stretches.items():
            scales = score_pairs(Stream.of(self.onsets, pieces), self.timescales, self.max_lag)
            candidates, unused, left = find_candidates(scales, self.min_size, self.most)
            if name == "task":
                given = [given_candidate(*group, scales) for group in groups.items()]
                given = [replace(group, scores=group.scores.without_pairs()) for group in given]
                nearest = np.argmin(np.abs(np.log(self.timescales / thresholds.DIFFUSE_TIMESCALE)))
                diffuse = scales[nearest].z[..., 0].copy(), scales[nearest].timescale
            offered.append([replace(g, scores=g.scores.without_pairs()) for g in candidates])
            free, more, wide[name] = free & unused, more or left, scales[0].population_wide
            del scales, candidates
        chosen, cut = self._merged(offered) if len(wide) > 1 else (offered[0], False)
        # Most cells join the ripples of a pause, which says nothing of the task's groups.
        return Findings(chosen, given, free, more or cut, wide.get(RUNNING, wide["task"]), *diffuse)

    def _merged(self, offered: list[list[Candidate]]) -> tuple[list[Candidate], bool]:
        """Each group once, from the stretch that shows it best; and whether any had to be cut.

        The stretches take turns, or the many place fields of running would crowd out all else.
        """
        ranked = [(rank, group) for listed in offered for rank, group in enumerate(listed)]
        ranked.sort(key=lambda item: (len(item[1].members) < self.min_size, -item[1].score))
        kept: list[Candidate] = []
        for _, group in ranked:
            if is_new(group, kept):
                kept.append(group)
        # A group takes the best place that any stretch gives to it, or to most of its cells.
        places = [
            min(rank for rank, other in ranked if not is_new(other, [group])) for group in kept
        ]
        kept = [kept[k] for k in np.argsort(places, kind="stable")]
        groups = [group for group in kept if len(group.members) >= self.min_size]
        pairs = [group for group in kept if len(group.members) < self.min_size]
        return groups[: self.most] + pairs[:MOST_PAIRS], len(groups) > self.most

    def recovery(self, groups: list[Candidate], closeness: np.ndarray, seed: int) -> FloatArray:
        """How often a search without a tenth of the units and of the task finds each group."""
        members = np.unique(np.concatenate([group.members for group in groups]))
        rivalry = closeness[members].max(axis=0)
        rivalry[members] = np.inf
        units = np.argsort(-rivalry, kind="stable")[: max(_MOST_REPEATED_UNITS, len(members))]

        def repeat(draw: int) -> list[float]:
            return self._repeat(groups, units, generator(seed, "recovery", draw))

        hits = np.array(parallel_map(repeat, range(_FIRST_REPEATS)))
        if (((hits == 0).any(0) & (hits == 1).any(0)) | np.isnan(hits).all(0)).any():
            hits = np.vstack([hits, parallel_map(repeat, range(_FIRST_REPEATS, _ALL_REPEATS))])
        return np.nansum(hits, axis=0) / np.maximum(np.isfinite(hits).sum(axis=0), 1)

    def _repeat(
        self, groups: list[Candidate], units: IntArray, rng: np.random.Generator
    ) -> list[float]:
        """Whether each is found. Their own stretches come first, and the rest only if need be."""
        n_kept = round(thresholds.RECOVERY_SHARE * len(self.onsets))
        kept = np.intersect1d(rng.permutation(len(self.onsets))[:n_kept], units)
        task = self.time.pieces["task"]
        start = rng.uniform(0, thresholds.RECOVERY_SHARE) * task.duration
        lost = task.portion(start, start + (1 - thresholds.RECOVERY_SHARE) * task.duration)
        spikes, offered = self.onsets.select(self.onsets.unit_ids[kept]), []
        shown_in = [group.scores.pieces for group in groups]
        for pieces in sorted(self.stretches.values(), key=lambda time: time not in shown_in):
            bounds = pieces.to_array()
            stream = Stream.of(spikes, Intervals(bounds[~lost.contains(bounds.mean(axis=1))]))
            scales = score_pairs(stream, self.timescales, self.max_lag)
            offered.append(find_candidates(scales, self.min_size, self.most, n_kept)[0])
            again = [kept[group.members] for group in self._merged(offered)[0]]
            hits = [self._is_among(group.members, kept, again) for group in groups]
            if 0 not in hits:
                break
        return hits

    def _is_among(self, members: IntArray, kept: IntArray, groups: list[IntArray]) -> float:
        """1 or 0; NaN if too few of its cells were kept to make a group."""
        left = np.intersect1d(members, kept)
        if len(left) < min(self.min_size, len(members)):
            return np.nan
        return float(any(jaccard(left, ids) >= thresholds.RECOVERED_JACCARD for ids in groups))
