"""Does Pot rest on one unit, or on the sleeps' unequal make-up?"""

from collections.abc import Callable

import numpy as np

from cofire.ising.enumeration import AUTO_UNITS
from cofire.ising.model import IsingModel
from cofire.measures.couplings.changes import Couplings, coupling_changes
from cofire.measures.couplings.epoch_models import convergence_warnings, fitted_bins, refit
from cofire.measures.couplings.potentiation import epoch_couplings, three_fits
from cofire.measures.couplings.results import DurationMatched, IsingFits, LeaveOneOut
from cofire.measures.groups import total_within
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InsufficientDataError
from cofire.runtime.parallel import parallel_map
from cofire.runtime.seeds import child_seed, generator
from cofire.spikes.adapters import SpikesLike
from cofire.spikes.binning import Binned
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.recording import EPOCHS, SLEEPS

_STAGES = ("nrem", "rem", "other")


@measure
def leave_one_out_potentiation(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    fits: IsingFits | None = None,
    significance: float | None = None,
    max_refit_units: int = 20,
    seed: int = 0,
) -> LeaveOneOut:
    """Pot with each unit left out in turn, and the three models refitted.

    Pot falls where the unit belongs to the potentiated group.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    pre, task, post : IntervalsLike, optional
        The earlier sleep, the task and the later sleep. They are fitted with default options. Each
        is a (start, stop) pair in seconds, or several.
    fits : IsingFits, optional
        In place of the epochs: their models, from `fit_ising_epochs`.
    significance : float, optional
        A coupling is reliable if it lies this many error bars from zero. By default, as in
        `potentiation`.
    max_refit_units : int, default 20
        Refits cost three fits per unit. With more units than this, each one is instead summed out
        of the fitted models: its partners' couplings gain what it passed between them, and their
        error bars stay. The result then names the method ``marginal``.
    seed : int, default 0
        The seed of the fits.

    Returns
    -------
    LeaveOneOut
        ``pot_without`` each unit, beside ``pot`` of all units.

    References
    ----------
    Tavoni, Ferrari, Battaglia, Cocco and Monasson (2017), Network Neuroscience 1:275-301.

    Examples
    --------
    >>> import cofire
    >>> simulated = cofire.simulate_assembly(n_units=8, group_size=3)
    >>> recording = simulated.recording
    >>> result = cofire.leave_one_out_potentiation(recording.spikes, **recording.epochs)
    >>> bool(result.unit_ids[result.pot_without.argmin()] in simulated.group)
    True
    """
    level = _checked_significance(significance)
    require_whole(max_refit_units, "max_refit_units", 0)
    fits = three_fits(spiketrains, fits, seed, pre=pre, task=task, post=post)
    ids = fits.unit_ids
    if len(ids) < 3:
        raise InsufficientDataError("leaving a unit out needs at least 3 units.")
    refitted = len(ids) <= max_refit_units
    marginal_pot = _marginal_pot([fits.models[name] for name in EPOCHS], level)

    def without(unit: int) -> tuple[float, dict[str, IsingModel]]:
        rest = np.delete(np.arange(len(ids)), unit)
        if not refitted:
            return marginal_pot(unit), {}
        models = {}
        for name in EPOCHS:
            whole = fits.models[name]
            moments = whole.frequencies[np.ix_(rest, rest)]
            unit_seed = child_seed(seed, name, unit)
            models[name] = refit(whole, moments, whole.n_bins, ids[rest], unit_seed)
        failed = {f"{k} without unit {ids[unit]}": m for k, m in models.items() if not m.converged}
        return coupling_changes(*epoch_couplings(models), level).pot, failed

    refits = parallel_map(without, range(len(ids)), "Leaving out each unit")
    models = {**fits.models, **{name: m for _, failed in refits for name, m in failed.items()}}
    return LeaveOneOut(
        unit_ids=ids,
        intervals=fits.intervals,
        pot=coupling_changes(*epoch_couplings(fits.models), level).pot,
        method="refit" if refitted else "marginal",
        converged=all(model.converged for model in models.values()),
        pot_without=np.array([pot for pot, _ in refits]),
        parameters={"significance": level},
        warnings=convergence_warnings(models),
    )


def _checked_significance(significance: float | None) -> float:
    # Its default is None so that a configuration has one significance, that of Pot itself.
    level = 3.0 if significance is None else significance
    require_between(level, "significance")
    return float(level)


def _marginal_pot(models: list[IsingModel], significance: float) -> Callable[[int], float]:
    """Gives Pot with one unit summed out of the models of pre, task and post.

    That multiplies P by 1 + the unit's odds. The factor's pairwise part adds log(1 + v_i v_j) to
    each coupling, so the pairs that are then reliable in the task are found without a logarithm.
    """
    task = models[1]
    low, high = (
        np.expm1(np.minimum(side * significance * task.J_error - task.J, 700)) for side in (-1, 1)
    )

    def passed_on(model: IsingModel, unit: int) -> FloatArray:
        rate, gains = model.frequencies[unit, unit], np.expm1(model.J[unit])
        return np.sqrt(rate * (1 - rate)) * gains / (1 + rate * gains)

    def pot(unit: int) -> float:
        vectors = [passed_on(model, unit) for model in models]
        products = np.outer(vectors[1], vectors[1])
        first, second = np.nonzero((products < low) | (products > high))
        kept = (first < second) & (first != unit) & (second != unit)
        pairs = first[kept], second[kept]
        before, during, after = (
            Couplings(model.J[pairs] + np.log1p(v[pairs[0]] * v[pairs[1]]), model.J_error[pairs])
            for model, v in zip(models, vectors, strict=True)
        )
        return coupling_changes(before, during, after, significance).pot

    return pot


@measure
def duration_matched_potentiation(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    fits: IsingFits | None = None,
    nrem: IntervalsLike | None = None,
    rem: IntervalsLike | None = None,
    significance: float | None = None,
    group: IntArray | None = None,
    n_draws: int = 4,
    n_sampled_draws: int = 1,
    max_refit_units: int = 60,
    seed: int = 0,
) -> DurationMatched:
    """Pot after both sleeps are cut to the same time of NREM, of REM and of the rest.

    For each stage, bins are drawn at random from the sleep that has more of it, and the sleeps'
    models are refitted. Without stages, the total durations are matched.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    pre, task, post : IntervalsLike, optional
        The earlier sleep, the task and the later sleep. They are fitted with default options. Each
        is a (start, stop) pair in seconds, or several.
    fits : IsingFits, optional
        In place of the epochs: their models, from `fit_ising_epochs`.
    nrem, rem : IntervalsLike, optional
        The sleep stages.
    significance : float, optional
        A coupling is reliable if it lies this many error bars from zero. By default, as in
        `potentiation`.
    group : sequence of int, optional
        The ids of the units whose part of Pot is followed; by default the potentiated group.
    n_draws : int, default 4
        The number of random draws, for up to 22 units.
    n_sampled_draws : int, default 1
        The number for more units, whose fits are sampled and slower.
    max_refit_units : int, default 60
        More units than this are refused, since each draw costs two fits.
    seed : int, default 0
        Seeds the draws and the fits.

    Returns
    -------
    DurationMatched
        ``pot_matched``, the mean over the draws, beside ``pot`` of the whole sleeps, and the
        ``durations`` that were kept, in seconds.

    References
    ----------
    Tavoni, Ferrari, Battaglia, Cocco and Monasson (2017), Network Neuroscience 1:275-301.

    Examples
    --------
    >>> import cofire
    >>> spikes = cofire.simulate_assembly(n_units=6, duration=300).recording.spikes
    >>> result = cofire.duration_matched_potentiation(
    ...     spikes, pre=(0, 300), task=(300, 600), post=(600, 800)
    ... )
    >>> result.durations.tolist()
    [0.0, 0.0, 200.0]
    """
    level = _checked_significance(significance)
    require_whole(n_draws, "n_draws")
    require_whole(n_sampled_draws, "n_sampled_draws")
    require_whole(max_refit_units, "max_refit_units", 0)
    fits = three_fits(spiketrains, fits, seed, pre=pre, task=task, post=post)
    ids = fits.unit_ids
    if len(ids) > max_refit_units:
        raise InsufficientDataError(
            f"each draw costs two more fits of {len(ids)} units. To run it, raise max_refit_units "
            f"from {max_refit_units}."
        )
    whole = coupling_changes(*epoch_couplings(fits.models), level)
    members = whole.group() if group is None else np.isin(ids, group)
    binned = {name: fitted_bins(spiketrains, fits.models[name]) for name in SLEEPS}
    strata = {name: _bins_by_stage(binned[name], nrem, rem) for name in SLEEPS}
    sizes = np.min([list(map(len, strata[name])) for name in SLEEPS], axis=0)
    if not sizes.any():
        raise InsufficientDataError("the two sleeps have no stage in common.")

    models, totals = dict(fits.models), []
    for draw in range(n_draws if len(ids) <= AUTO_UNITS else n_sampled_draws):
        matched = dict(fits.models)
        for name in SLEEPS:
            if sizes.sum() < binned[name].n_bins:
                subseed = child_seed(seed, name, draw)
                matched[name] = _thinned(matched[name], binned[name], strata[name], sizes, subseed)
                models[f"draw {draw + 1} of {name}"] = matched[name]
        changes = coupling_changes(*epoch_couplings(matched), level)
        totals.append((changes.pot, changes.adj, total_within(changes.terms, members)))
    pots, adjs, group_pots = np.transpose(totals)
    return DurationMatched(
        unit_ids=ids,
        intervals=fits.intervals,
        pot=whole.pot,
        pot_matched=float(pots.mean()),
        converged=all(model.converged for model in models.values()),
        stages=np.array(_STAGES),
        durations=sizes * binned["pre"].grid.bin_size,
        pots=pots,
        adjs=adjs,
        group_pots=group_pots,
        parameters={"significance": level, "group": ids[members].tolist()},
        warnings=convergence_warnings(models),
    )


def _bins_by_stage(
    binned: Binned, nrem: IntervalsLike | None, rem: IntervalsLike | None
) -> list[IntArray]:
    centers = binned.grid.centers()
    inside = [Intervals(() if time is None else time).contains(centers) for time in (nrem, rem)]
    stage = np.select(inside, [0, 1], 2)
    return [np.flatnonzero(stage == index) for index in range(len(_STAGES))]


def _thinned(
    model: IsingModel, binned: Binned, strata: list[IntArray], sizes: IntArray, seed: int
) -> IsingModel:
    """The model of so many random bins of each stage."""
    rng = generator(seed, "bins")
    drawn = [rng.permutation(bins)[:size] for bins, size in zip(strata, sizes, strict=True)]
    active = binned.matrix(binary=True)[:, np.sort(np.concatenate(drawn))]
    n_bins = active.shape[1]
    return refit(model, (active @ active.T).toarray() / n_bins, n_bins, model.unit_ids, seed)
