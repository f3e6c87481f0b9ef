"""Effective potentiation: couplings that follow the task from one sleep to the next."""

from collections.abc import Mapping

import numpy as np

from cofire.ising.model import IsingModel
from cofire.ising.validation import correlation_index
from cofire.measures.couplings.changes import (
    CLASS_NAMES,
    Couplings,
    class_counts,
    class_tests,
    coupling_changes,
    mismatched_null,
)
from cofire.measures.couplings.epoch_models import convergence_warnings, fits_for
from cofire.measures.couplings.group_growth import completed_groups
from cofire.measures.couplings.results import IsingFits, Potentiation, ambiguity_warnings
from cofire.measures.couplings.stability import group_stability
from cofire.measures.groups import separate_groups, top_component, total_within
from cofire.results.recorded import measure
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.adapters import SpikesLike
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.recording import EPOCHS

_THRESHOLDS = np.arange(15, 36) / 100


@measure
def potentiation(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    fits: IsingFits | None = None,
    significance: float = 3.0,
    threshold: float = 0.22,
    min_group_strength: float = 0.25,
    n_resamples: int = 100,
    seed: int = 0,
) -> Potentiation:
    """Sum the changes in coupling between two sleeps that go the way of the task.

    Over pairs whose coupling is reliably nonzero in both task and post, Pot sums J_post - J_pre
    where J_task > J_pre, negative potentiation sums it where J_task < J_pre, and Adj is the first
    less the second. The group is the units with large entries in the top eigenvector of the matrix
    of Pot's terms. Pot is biased upward and one positive pair makes a group, so neither is a
    finding without `potentiation_test`, which `analyze` runs to fill `p_value`.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    pre, task, post : IntervalsLike, optional
        The earlier sleep, the task and the later sleep. They are fitted with default options. Each
        is a (start, stop) pair in seconds, or several.
    fits : IsingFits, optional
        In place of the epochs: their models, from `fit_ising_epochs`.
    significance : float, default 3.0
        A coupling is reliable if it lies this many error bars from zero.
    threshold : float, default 0.22
        The eigenvector entry above which a unit belongs to `group`.
    min_group_strength : float, default 0.25
        A further entry of `groups` needs this share of the first one's eigenvalue.
    n_resamples : int, default 100
        How often the couplings are drawn anew within their error bars, to see how firmly each unit
        belongs to the group. 0 leaves that out.
    seed : int, default 0
        The seed of the fits and of those draws.

    Returns
    -------
    Potentiation
        ``pot``, ``adj``, the ids of the potentiated ``group``, each pair's part of Pot in
        ``terms``, and the couplings of each epoch.

    References
    ----------
    Tavoni, Ferrari, Battaglia, Cocco and Monasson (2017), Network Neuroscience 1:275-301.

    Adj: Tavoni et al., "Inferred model of the prefrontal cortex activity unveils cell assemblies
    and memory replay" (preprint).

    Examples
    --------
    >>> import cofire
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> trains = [rng.uniform(0, 900, 2000) for _ in range(4)]
    >>> events = rng.uniform(300, 900, 300)
    >>> trains[1:3] = [np.append(train, events) for train in trains[1:3]]
    >>> trains = [np.sort(train) for train in trains]
    >>> result = cofire.potentiation(trains, pre=(0, 300), task=(300, 600), post=(600, 900))
    >>> result.group.tolist()
    [1, 2]
    """
    require_between(significance, "significance")
    require_between(threshold, "threshold", 0, 1)
    require_between(min_group_strength, "min_group_strength", 0, 1)
    require_whole(n_resamples, "n_resamples", 0)
    fits = three_fits(spiketrains, fits, seed, pre=pre, task=task, post=post)
    before, during, after = epochs = epoch_couplings(fits.models)
    changes = coupling_changes(before, during, after, significance)
    swapped = coupling_changes(after, during, before, significance)
    ids = fits.unit_ids
    weights = top_component(changes.terms)[1]
    negative_weights = top_component(-changes.negative_terms)[1]
    groups, negative_groups = (
        completed_groups(
            separate_groups(sign * terms, min_group_strength), epochs, significance, sign
        )
        for sign, terms in ((1, changes.terms), (-1, changes.negative_terms))
    )
    counts = class_counts(*epochs, significance)
    expected, p_values = class_tests(counts)
    null, n_pairs = mismatched_null(*epochs, significance), int(counts.sum())
    stability = group_stability(epochs, significance, threshold, n_resamples, seed)
    return Potentiation(
        unit_ids=ids,
        intervals=fits.intervals,
        pot=changes.pot,
        pot_swapped=swapped.pot,
        adj=changes.adj,
        adj_swapped=swapped.adj,
        negative_pot=changes.negative_pot,
        group=ids[weights > threshold],
        group_pot=total_within(changes.terms, weights > threshold),
        size_aware_group=ids[groups[0]] if groups else ids[:0],
        negative_group=ids[negative_weights > threshold],
        negative_size_aware_group=ids[negative_groups[0]] if negative_groups else ids[:0],
        converged=fits.converged,
        pot_null_mean=n_pairs * null.pot_mean,
        pot_null_sd=n_pairs**0.5 * null.pot_sd,
        adj_null_mean=n_pairs * null.adj_mean,
        adj_null_sd=n_pairs**0.5 * null.adj_sd,
        weights=weights,
        negative_weights=negative_weights,
        terms=changes.terms,
        negative_terms=changes.negative_terms,
        J_pre=before.J,
        J_task=during.J,
        J_post=after.J,
        CI_pre=correlation_index(fits.models["pre"].frequencies),
        CI_task=correlation_index(fits.models["task"].frequencies),
        CI_post=correlation_index(fits.models["post"].frequencies),
        class_names=np.array(CLASS_NAMES),
        class_counts=counts,
        class_expected=expected,
        class_p_values=p_values,
        thresholds=_THRESHOLDS.copy(),
        threshold_groups=tuple(ids[weights > level] for level in _THRESHOLDS),
        groups=tuple(ids[members] for members in groups),
        group_pots=np.array([total_within(changes.terms, members) for members in groups]),
        warnings=convergence_warnings(fits.models)
        + ambiguity_warnings(stability.get("group_ambiguous")),
        **stability,
    )


def three_fits(
    spiketrains: SpikesLike, fits: IsingFits | None, seed: int, **epochs: IntervalsLike | None
) -> IsingFits:
    """The fits of pre, task and post: the given ones, or else default ones."""
    have = fits.models if isinstance(fits, IsingFits) else epochs
    if missing := [name for name in EPOCHS if have.get(name) is None]:
        raise InsufficientDataError(
            f"potentiation compares three epochs, and there is no {' or '.join(missing)}. "
            "Give pre, task and post, or fits of all three."
        )
    return fits_for(spiketrains, fits, seed, **epochs)


def epoch_couplings(models: Mapping[str, IsingModel]) -> tuple[Couplings, Couplings, Couplings]:
    """The couplings of pre, task and post."""
    pre, task, post = (Couplings(models[name].J, models[name].J_error) for name in EPOCHS)
    return pre, task, post
