"""What the reactivation measures return."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cofire.measures.depth.results import OUTCOME_OF_DEPTH, with_depth
from cofire.results.base import Result
from cofire.results.display import counted, number, p_text, tested
from cofire.results.fields import column, part, per_pair, per_unit, periods, series, value
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.spikes.container import format_ids
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ReactivationTest(Result, kind="reactivation_test"):
    """Replay in post against pre, block by block."""

    p_value: float = value("That post replays more: the larger of the two p-values below.")
    p_relative: float = value("The p-value with covariances measured against the units' rates.")
    p_absolute: float = value("The p-value with covariances measured per unit of time.")
    least_p_value: float = value("The smallest p-value that these blocks and exchanges can give.")
    sleep_depth: str | None = value(OUTCOME_OF_DEPTH, optional=True)
    in_post: BoolArray = column("blocks", "Whether the block lies in the later sleep.", json=False)
    replay: FloatArray = column("blocks", "Its total replay, at both sleeps' rates.", json=False)

    def summary(self) -> str:
        text = f"{p_text(self.p_value)} for more replay in post than in pre"
        return with_depth(text, self.sleep_depth)


_MOST_LISTED = 4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IcaAssemblies(Result, kind="ica_assemblies"):
    """The template epoch's assemblies, the strongest first, and their activation in each epoch."""

    template: str = value("The epoch in which the assemblies were found.")
    converged: bool = value("Whether the ICA converged.")
    weights: FloatArray = per_unit("Each assembly's pattern, of unit length, in a column.")
    members: tuple[IntArray, ...] = column("assemblies", "The ids that fire in the assembly.")
    opposed: tuple[IntArray, ...] = column(
        "assemblies", "The ids whose weights are as large as the members', but negative."
    )
    mean_activation_template: FloatArray = column("assemblies", "Mean activation in the template.")
    mean_activation_pre: FloatArray | None = column("assemblies", "Mean activation in pre.")
    mean_activation_post: FloatArray | None = column("assemblies", "Mean activation in post.")
    activation: Mapping[str, TimeCourse] = series("R_k(t), one assembly in each column.")

    def summary(self) -> str:
        listed = "; ".join(format_ids(np.sort(ids)) for ids in self.members[:_MOST_LISTED])
        if (more := len(self.members) - _MOST_LISTED) > 0:
            listed += f"; and {more} more"
        return f"ICA assemblies of units {listed}" + ("" if self.converged else " (not converged)")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ActivationEvents(Result, kind="activation_events"):
    """Each pattern's events, and one row for each pattern in each epoch."""

    pattern: np.ndarray = column("rates", "The assembly or component, counted from 1.")
    epoch: np.ndarray = column("rates", "The epoch.")
    n_events: IntArray = column("rates", "The number of events.")
    rate: FloatArray = column("rates", "Events per second.", "Hz")
    chance_rate: FloatArray = column("rates", "The mean rate of circularly shifted units.", "Hz")
    chance_rate_sd: FloatArray = column("rates", "Its SD over the shifts.", "Hz")
    events: Mapping[str, Intervals] = periods("Runs of bins with activation above the threshold.")

    def summary(self) -> str:
        epochs = np.asarray(self.epoch)
        return "events per minute: " + ", ".join(
            f"{60 * self.rate[epochs == name].sum():.1f} in {name} (chance "
            f"{60 * self.chance_rate[epochs == name].sum():.1f})"
            for name in self.intervals
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RippleAverage(Result, kind="ripple_average"):
    """One epoch's activation around ripples, with a column or a row for each pattern."""

    n_ripples: int = value("The ripples that peak in the epoch's bins.")
    lags: FloatArray = column("curves", "The time from the bin that holds the ripple's peak.", "s")
    mean: FloatArray = column("curves", "The mean activation over ripples.")
    error: FloatArray = column("curves", "Its standard error.", json=False)
    at_ripple: FloatArray = column("patterns", "The mean activation at lag 0.")
    chance: FloatArray = column("patterns", "The same for circularly shifted ripple times.")
    p_value: FloatArray = column(
        "patterns", "The chance that shifted ripples reach at_ripple; one pattern at a time."
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RippleReactivation(Result, kind="ripple_reactivation"):
    """Ripple-triggered averages of each pattern's activation, by epoch."""

    patterns: tuple[str, ...] = value("The patterns in order: R(t), components and assemblies.")
    epochs: Mapping[str, RippleAverage] = part("The averages in each epoch.", inline=True)

    def summary(self) -> str:
        return f"{self.patterns[0].replace('_', ' ')} at ripples: " + ", ".join(
            f"{number(average.at_ripple[0])} in {name} (chance {number(average.chance[0])}, "
            f"{p_text(average.p_value[0])})"
            for name, average in self.epochs.items()
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reactivation(Result, kind="reactivation"):
    """The spectrum and components of the template epoch, and their replay in each epoch."""

    template: str = value("The epoch whose correlations are the template.")
    n_bins: Mapping[str, int] = value("The number of bins in each epoch.")
    marchenko_pastur: Mapping[str, float] = value("The lower and upper Marchenko-Pastur bounds.")
    n_above_marchenko_pastur: int = value("Eigenvalues above the upper Marchenko-Pastur bound.")
    n_significant: int = value("Components of the drift-free counts that beat circular shifts.")
    first_component_p_value: float = value("The p-value of the largest drift-free eigenvalue.")
    shift_threshold: float = value("What a drift-free eigenvalue must exceed to be significant.")
    total_replay: Mapping[str, float] | None = value(
        "The sum over pairs of a sleep's correlation times the task's."
    )
    p_value: float | None = value("That post replays more than pre, from `test`.", optional=True)
    explained_variance: Mapping[str, float] | None = value(
        "The squared partial correlation of the task's pair correlations with post's, given "
        "pre's (ev), and with pre's, given post's (rev)."
    )
    eigenvalues: FloatArray = column("spectrum", "Eigenvalues of the template's correlations.")
    shuffled_eigenvalues: FloatArray = column(
        "spectrum", "The same with each unit's bins permuted."
    )
    drift_free_eigenvalues: FloatArray = column(
        "spectrum", "Eigenvalues once each unit's running mean is removed."
    )
    components: FloatArray = per_unit("Weights of the leading components, one in each column.")
    significant_components: FloatArray | None = per_unit(
        "Weights of the significant drift-free components, one in each column.", json=False
    )
    members: tuple[IntArray, ...] = column(
        "membership", "For each leading component, the ids with |weight| above member_threshold."
    )
    size_aware_members: tuple[IntArray, ...] = column(
        "membership", "The ids whose equal weights come nearest to the component's |weights|."
    )
    correlation_template: FloatArray = per_pair("Pearson correlation in the template.", json=False)
    correlation_pre: FloatArray | None = per_pair("Pearson correlation in pre.", json=False)
    correlation_post: FloatArray | None = per_pair("Pearson correlation in post.", json=False)
    replay: Mapping[str, TimeCourse] = series("R(t): each bin's match to the template.")
    component_replay: Mapping[str, TimeCourse] = series("R_k(t), one component in each column.")
    trajectories: Mapping[str, TimeCourse] = series("Z-scores projected on components 1-3.")
    raster_epochs: np.ndarray = column("raster", "The epoch of the spike.", json=False)
    raster_unit_ids: IntArray = column("raster", "The id of the unit that fired.", json=False)
    raster_times: FloatArray = column(
        "raster", "Spikes in the first 10 s that are analysed of each epoch.", "s", json=False
    )
    test: ReactivationTest | None = part("The calibrated test of post against pre.", optional=True)
    ica: IcaAssemblies | None = part("Assemblies within the significant components.", optional=True)
    events: ActivationEvents | None = part("When those assemblies are active.", optional=True)
    ripples: RippleReactivation | None = part("Activation around ripples.", optional=True)

    def summary(self) -> str:
        text = (
            f"{counted(self.n_significant, 'significant component')} "
            f"({self.n_above_marchenko_pastur} above the Marchenko-Pastur bound)"
        )
        if self.total_replay:
            totals = (f"{number(total)} in {name}" for name, total in self.total_replay.items())
            text += tested(f"; total replay {', '.join(totals)}", self.p_value)
            text = with_depth(text, self.test.sleep_depth if self.test else None)
        if explained := self.explained_variance:
            text += f"; EV {number(explained['ev'])}, REV {number(explained['rev'])}"
        return text
