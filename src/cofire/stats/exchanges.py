"""Long blocks of the two sleeps, and the test that exchanges them.

If the task changed nothing, a block of the later sleep is like a block of the earlier one in the
same stage. Whole blocks keep their bursts and their up and down states, and exchanging them only
within a stage keeps each sleep's share of NREM.
"""

from dataclasses import dataclass
from math import comb, prod

import numpy as np

from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.binning import BinGrid
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.timebase import Time, positive_seconds
from cofire.stats.blocks import equal_blocks

# A unit that nearly stops firing would otherwise turn its few spikes into large values.
_LARGEST_GAIN = 4.0
_ROUNDING = 1e-3  # seconds


@dataclass(frozen=True, eq=False)
class SleepBlocks:
    """Blocks of about equal length. A block is one or more `pieces` of one stage of one sleep."""

    pieces: Intervals
    block_of_piece: IntArray
    in_post: BoolArray
    stages: IntArray
    warnings: tuple[str, ...]

    @classmethod
    def cut(
        cls,
        pre: Intervals,
        post: Intervals,
        block_duration: Time,
        nrem: IntervalsLike | None = None,
        rem: IntervalsLike | None = None,
        task: IntervalsLike | None = None,
    ) -> "SleepBlocks":
        length = positive_seconds(block_duration, "block_duration")
        if (pre & post).duration > 0:
            raise InsufficientDataError("the two sleeps overlap. Give them separate times.")
        nrem, rem, task = (Intervals(() if time is None else time) for time in (nrem, rem, task))
        if (shared := ((pre | post) & task).duration) > _ROUNDING:
            raise InsufficientDataError(
                f"{shared:.3g} s of sleep are also part of the task, which they then resemble by "
                "construction. Give the epochs separate times."
            )
        warnings: tuple[str, ...] = ()
        if bool(nrem & pre) != bool(nrem & post):
            nrem = rem = Intervals()
            warnings = ("Only one sleep has NREM bouts, so the test cannot match sleep stages.",)
        rows, in_post = [], []
        stages: list[int] = []
        for later, sleep in enumerate((pre, post)):
            for stage, time in enumerate((sleep & nrem, (sleep & rem) - nrem, sleep - nrem - rem)):
                for block in equal_blocks(time, length):
                    rows += [(start, stop, len(stages)) for start, stop in block]
                    in_post.append(later)
                    stages.append(stage)
        table = np.array(sorted(rows))
        return cls(
            Intervals(table[:, :2]),
            table[:, 2].astype(np.int64),
            np.array(in_post, dtype=bool),
            np.array(stages),
            warnings,
        )

    def __len__(self) -> int:
        return len(self.stages)

    @property
    def has_nrem(self) -> bool:
        return bool((self.stages == 0).any())

    def first_bins(self, grid: BinGrid) -> IntArray:
        """The first bin of each piece, and then the number of bins."""
        later = grid.bins_before(self.pieces.starts[1:])
        return np.concatenate([[0], later, [grid.n_bins]])

    def of_bins(self, grid: BinGrid) -> IntArray:
        """The block of each bin."""
        return np.repeat(self.block_of_piece, np.diff(self.first_bins(grid)))

    def alternate(self) -> BoolArray:
        """Every second block of each stage in each sleep."""
        groups = 2 * self.stages + self.in_post
        first = np.maximum.accumulate(np.arange(len(self)) * (np.diff(groups, prepend=-1) != 0))
        return (np.arange(len(self)) - first) % 2 == 1

    def exchanges(
        self, n_exchanges: int, rng: np.random.Generator, among: BoolArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Which blocks count as pre and as post, in rows: first the truth, then each exchange."""
        require_whole(n_exchanges, "n_exchanges")
        among = np.ones(len(self), dtype=bool) if among is None else among
        later = np.tile(self.in_post, (n_exchanges + 1, 1))
        for stage in np.unique(self.stages):
            chosen = np.flatnonzero(among & (self.stages == stage))
            later[1:, chosen] = rng.permuted(later[1:, chosen], axis=1)
        return (among & ~later).astype(np.float64), (among & later).astype(np.float64)

    def least_p_value(self, n_exchanges: int, among: BoolArray | None = None) -> float:
        """The smallest p-value that so few blocks, or exchanges, can give."""
        chosen = slice(None) if among is None else among
        stages, later = self.stages[chosen], self.in_post[chosen]
        ways = prod(comb(int(sum(stages == s)), int(sum(later[stages == s]))) for s in set(stages))
        return 1 / min(ways, n_exchanges + 1)

    def gains(self, counts: FloatArray, n_bins: FloatArray) -> FloatArray:
        """By block and unit, the factor that brings its sleep's rate to that of both sleeps."""
        gains = np.ones_like(counts)
        for stage in np.unique(self.stages):
            both = self.stages == stage
            pooled = counts[both].sum(axis=0) / max(n_bins[both].sum(), 1)
            for side in (both & self.in_post, both & ~self.in_post):
                rate = counts[side].sum(axis=0) / max(n_bins[side].sum(), 1)
                gains[side] = pooled / np.maximum(rate, pooled / _LARGEST_GAIN + 1e-300)
        return gains


def few_blocks_warning(least_p_value: float) -> tuple[str, ...]:
    if least_p_value <= 0.05:
        return ()
    return (f"The sleeps are too short for this test: it cannot give p below {least_p_value:.2g}.",)
