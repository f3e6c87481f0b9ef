"""What the fits of epochs, potentiation and their controls return."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cofire.ising.model import IsingModel
from cofire.measures.depth.results import OUTCOME_OF_DEPTH, with_depth
from cofire.results.base import Result
from cofire.results.display import counted, number, p_number, p_text, tested
from cofire.results.fields import column, part, per_pair, per_unit, stored_only, value
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.spikes.container import units_text

TOO_CLOSE = "the two top eigenvalues are too close to name one group"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BlockErrors(Result, kind="block_errors"):
    """Error bars of one model's couplings, from the scatter between long blocks."""

    n_blocks: int = value("The number of blocks; use Student's t with one degree of freedom less.")
    median_ratio: float = value("The median over pairs of the ratio to the model's own error bar.")
    largest_ratio: float = value("The largest such ratio.")
    converged: bool = value("Whether the Ising fit converged.")
    J_error: FloatArray = per_pair("The model's error bar times the ratio, if that is above 1.")
    ratio: FloatArray = per_pair("The scatter between blocks over that of free bins.", json=False)

    def summary(self) -> str:
        text = (
            f"error bars from {self.n_blocks} blocks are {number(self.median_ratio)} times the "
            f"model's at the median, and up to {number(self.largest_ratio)} times"
        )
        return flagged(text, self.converged)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IsingValidation(Result, kind="ising_validation"):
    """Shares of bins in the training data, the held-out data, the model and independent units.

    Without cross-validation, the training data are all data and the held-out fields are absent.
    """

    converged: bool = value("Whether the model, and its refit to the training data, converged.")
    n_train_bins: int = value("The number of bins that the model was fitted to.")
    n_test_bins: int = value("The number of held-out bins, which come last in time.")
    n_samples: int | None = value("The patterns drawn from the model; absent for exact sums.")
    gain_train: float = value("Log-likelihood per training bin, less independent units'.", "nats")
    gain_test: float | None = value("The same per held-out bin; negative is worse.", "nats")
    subset: IntArray = value("The ids of the units whose patterns are listed; the first is bit 0.")
    singles_train: FloatArray = per_unit("The share of training bins with a spike.", json=False)
    singles_test: FloatArray | None = per_unit("The same in held-out bins.", json=False)
    singles_model: FloatArray = per_unit("The same in the model.", json=False)
    pairs_train: FloatArray = per_pair("The share of training bins where both fire.", json=False)
    pairs_test: FloatArray | None = per_pair("The same in held-out bins.", json=False)
    pairs_model: FloatArray = per_pair("The same in the model.", json=False)
    correlation_index: FloatArray = per_pair("f_ij / (f_i f_j) over all bins.", json=False)
    triplets: IntArray = column("triplets", "The ids of three units.", json=False)
    triplets_train: FloatArray = column("triplets", "How often all fire in training.", json=False)
    triplets_test: FloatArray | None = column("triplets", "In held-out bins.", json=False)
    triplets_model: FloatArray = column("triplets", "In the model.", json=False)
    triplets_independent: FloatArray = column("triplets", "For independent units.", json=False)
    n_active: IntArray = column("activity", "A number k of units active in one bin.")
    p_k_train: FloatArray = column("activity", "The share of training bins with k active.")
    p_k_test: FloatArray | None = column("activity", "The same in held-out bins.")
    p_k_model: FloatArray = column("activity", "The same in the model.")
    p_k_independent: FloatArray = column("activity", "The same for independent units.")
    patterns_train: FloatArray = column(
        "patterns", "The share of training bins with the subset's pattern of this row.", json=False
    )
    patterns_test: FloatArray | None = column("patterns", "In held-out bins.", json=False)
    patterns_model: FloatArray = column("patterns", "In the model.", json=False)
    patterns_independent: FloatArray = column("patterns", "For independent units.", json=False)

    def summary(self) -> str:
        test = "not cross-validated" if self.gain_test is None else number(self.gain_test)
        return flagged(
            f"log-likelihood above independent units, in nats per bin: training "
            f"{number(self.gain_train)}; held out: {test}",
            self.converged,
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IsingFits(Result, kind="ising_fits"):
    """The Ising models of several epochs, as in ``fits.models["task"]``."""

    models: Mapping[str, IsingModel] = part("The model of each epoch.", inline=True)
    converged: bool = value("Whether the fit of every epoch converged.")
    excluded_unit_ids: IntArray = value(
        "The units left out for firing too seldom, or always, in some epoch."
    )
    block_errors: Mapping[str, BlockErrors] | None = part(
        "Each epoch's error bars from blocks, which allow for bursts and drift.", optional=True
    )
    validation: Mapping[str, IsingValidation] | None = part(
        "What the model of each epoch predicts, beside the data.", optional=True
    )

    def summary(self) -> str:
        failed = [name for name, model in self.models.items() if not model.converged]
        first = next(iter(self.models.values()))
        return (
            f"{len(self.unit_ids)} units fitted in {', '.join(self.models)} (solver: "
            f"{first.solver}); {'NOT CONVERGED in ' + ', '.join(failed) if failed else 'converged'}"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PotentiationTest(Result, kind="potentiation_test"):
    """Pot and Adj against exchanges of blocks between the two sleeps."""

    p_value: float = value("The p-value of Pot: the larger of the relative and the absolute one.")
    adj_p_value: float = value("The same for Adj.")
    p_relative: float = value("Pot's p-value with coincidences measured against the units' rates.")
    p_absolute: float = value("Pot's p-value with coincidences measured per unit of time.")
    least_p_value: float = value("The smallest p-value that these blocks and exchanges can give.")
    n_blocks: int = value("The number of blocks in the two sleeps.")
    n_reliable_pairs: int = value("The pairs whose coupling is reliably nonzero in the task.")
    refitted_pot: float = value("Pot by the quick refit behind p_relative.")
    refitted_adj: float = value("Adj by that refit.")
    converged: bool = value("Whether the three Ising fits converged.")
    sleep_depth: str | None = value(OUTCOME_OF_DEPTH, optional=True)
    null_pot: FloatArray = column("exchanges", "That Pot after an exchange.", json=False)
    null_adj: FloatArray = column("exchanges", "That Adj after an exchange.", json=False)

    def summary(self) -> str:
        text = f"{p_text(self.p_value)} for Pot and {p_number(self.adj_p_value)} for Adj"
        return flagged(with_depth(text, self.sleep_depth), self.converged)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LeaveOneOut(Result, kind="potentiation_leave_one_out"):
    """Pot with each unit taken out of the three models."""

    pot: float = value("Pot with all units.")
    method: str = value("refit, or marginal where the unit was summed out of the fitted models.")
    converged: bool = value("Whether every Ising fit converged.")
    pot_without: FloatArray = per_unit("Pot without this unit.")

    def summary(self) -> str:
        lowest = np.argmin(self.pot_without)
        return flagged(
            f"Pot {number(self.pot)}; lowest without unit {self.unit_ids[lowest]}: "
            f"{number(self.pot_without[lowest])} ({self.method})",
            self.converged,
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DurationMatched(Result, kind="potentiation_duration_matched"):
    """Pot from sleeps that hold equal times of each stage."""

    pot: float = value("Pot with both sleeps whole.")
    pot_matched: float = value("The mean of Pot over the matched draws.")
    converged: bool = value("Whether every Ising fit converged.")
    stages: np.ndarray = column("stages", "The stage; other is all the remaining time.")
    durations: FloatArray = column("stages", "The time of it that is kept in each sleep.", "s")
    pots: FloatArray = column("draws", "Pot in one random draw of bins.")
    adjs: FloatArray = column("draws", "Adj in that draw.")
    group_pots: FloatArray = column("draws", "The part of Pot within the whole sleeps' group.")

    def summary(self) -> str:
        return flagged(
            f"Pot {number(self.pot)}; {number(self.pot_matched)} with {self.durations.sum():.0f} s "
            f"of each sleep, matched by stage ({counted(len(self.pots), 'draw')})",
            self.converged,
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Potentiation(Result, kind="potentiation"):
    """Pot, its controls, and the groups of units that carry it."""

    pot: float = value("Pot: the sum of J_post - J_pre over reliable pairs that the task raised.")
    p_value: float | None = value("The p-value of Pot, from `test`.", optional=True)
    pot_swapped: float = value("Pot with the two sleeps exchanged.")
    adj: float = value("Adj: the sum of J_post - J_pre, signed by the change in the task.")
    adj_swapped: float = value("Adj with the two sleeps exchanged.")
    negative_pot: float = value("The sum of J_post - J_pre over reliable pairs the task lowered.")
    group: IntArray = value("The ids of the units above the threshold in the top eigenvector.")
    group_pot: float = value("The part of Pot that comes from pairs within the group.")
    size_aware_group: IntArray = value("The strongest group by the size-aware rule.")
    negative_group: IntArray = value("The group of negative potentiation, by the threshold.")
    negative_size_aware_group: IntArray = value("The same by the size-aware rule.")
    converged: bool = value("Whether the three Ising fits converged.")
    pot_null_mean: float = value("The mean of Pot if its three couplings come from any pairs.")
    pot_null_sd: float = value("The SD of Pot under that mismatched-pair null.")
    adj_null_mean: float = value("The mean of Adj under the mismatched-pair null.")
    adj_null_sd: float = value("The SD of Adj under the mismatched-pair null.")
    weights: FloatArray = per_unit("The top eigenvector of the matrix of Pot's terms.")
    negative_weights: FloatArray = per_unit("The same for negative potentiation.")
    terms: FloatArray = per_pair("The pair's term in Pot.", json=False)
    negative_terms: FloatArray = per_pair("The pair's term in negative potentiation.", json=False)
    J_pre: FloatArray = per_pair("The coupling in the earlier sleep.", json=False)
    J_task: FloatArray = per_pair("The coupling in the task.", json=False)
    J_post: FloatArray = per_pair("The coupling in the later sleep.", json=False)
    CI_pre: FloatArray = per_pair("The correlation index in the earlier sleep.", json=False)
    CI_task: FloatArray = per_pair("The correlation index in the task.", json=False)
    CI_post: FloatArray = per_pair("The correlation index in the later sleep.", json=False)
    class_names: np.ndarray = column("classes", "The coupling's class in pre, task and post.")
    class_counts: IntArray = column("classes", "The number of pairs in the class.")
    class_expected: FloatArray = column("classes", "That number if the task did not matter.")
    class_p_values: FloatArray = column("classes", "The two-tailed binomial test, uncorrected.")
    thresholds: FloatArray = column("thresholds", "A threshold on the top eigenvector.")
    threshold_groups: tuple[IntArray, ...] = column("thresholds", "The ids of the units above it.")
    groups: tuple[IntArray, ...] = column("groups", "The unit ids of a separate size-aware group.")
    group_pots: FloatArray = column("groups", "The part of Pot from pairs within that group.")
    group_frequency: FloatArray | None = per_unit(
        "The share of resampled couplings that put the unit in the paper's group.", optional=True
    )
    size_aware_frequency: FloatArray | None = per_unit(
        "The same for the size-aware group.", optional=True
    )
    eigenvalue_gap: float | None = value(
        "The largest eigenvalue of Pot's terms less the second.", optional=True
    )
    eigenvalue_gap_sd: float | None = value("Its SD over resampled couplings.", optional=True)
    group_ambiguous: bool | None = value(
        "Whether those eigenvalues are too close to name one group.", optional=True
    )
    least_gap: float | None = stored_only("The gap, in SDs, under which they are too close.")
    test: PotentiationTest | None = part("The calibrated test of Pot and Adj.", optional=True)
    leave_one_out: LeaveOneOut | None = part("Pot without each unit.", optional=True)
    duration_matched: DurationMatched | None = part(
        "Pot with sleep stages of equal length.", optional=True
    )

    def summary(self) -> str:
        pot = tested(f"Pot {number(self.pot)}", self.p_value)
        text = (
            f"{with_depth(pot, self.test.sleep_depth if self.test else None)} (sleeps swapped "
            f"{number(self.pot_swapped)}), Adj {number(self.adj)}; group: {units_text(self.group)}"
        )
        if not np.array_equal(self.group, self.size_aware_group):
            text += f" (size-aware: {units_text(self.size_aware_group)})"
        if self.group_ambiguous:
            text += f"; {TOO_CLOSE}"
        return flagged(text, self.converged)


def ambiguity_warnings(group_ambiguous: bool | None) -> tuple[str, ...]:
    """What every result that is built on the potentiated group must say."""
    if not group_ambiguous:
        return ()
    return (
        f"The potentiated group is uncertain: {TOO_CLOSE}, and noise could put other units first. "
        "See each unit's group_frequency, and the separate groups, in the result of potentiation.",
    )


def flagged(summary: str, converged: bool | None) -> str:
    return f"{summary} (Ising fit NOT CONVERGED)" if converged is False else summary
