"""Assemblies as the independent components of the significant principal subspace."""

import warnings

import numpy as np

from cofire.measures.epoch_arguments import bin_epochs, epochs_of, require_result
from cofire.measures.groups import oriented, size_aware_members
from cofire.measures.reactivation.results import IcaAssemblies, Reactivation
from cofire.measures.reactivation.significant_components import drift_free_blocks
from cofire.measures.reactivation.zscores import ZScores, inverse_root
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray
from cofire.runtime.checks import require_whole
from cofire.runtime.errors import InsufficientDataError
from cofire.runtime.seeds import child_seed
from cofire.spikes.adapters import SpikesLike
from cofire.spikes.binning import Binned
from cofire.spikes.recording import SLEEPS


@measure
def ica_assemblies(
    spiketrains: SpikesLike, result: Reactivation, *, max_iterations: int = 500, seed: int = 0
) -> IcaAssemblies:
    """Separate the significant components into assemblies, which may share units.

    Principal components are orthogonal, so they mix assemblies that overlap or are alike in
    strength. FastICA rotates the significant drift-free components until their time courses are as
    independent as can be. An assembly's weights w say how each unit follows one such time course,
    and its activation is half the sum over i != j of y_i w_i w_j y_j.

    Parameters
    ----------
    spiketrains : SpikesLike
        The spike trains from which `result` was computed: Neo spike trains, a pynapple ``TsGroup``,
        or one array of times in seconds for each unit.
    result : Reactivation
        From `reactivation`. It gives the units, epochs, bin size and number of assemblies.
    max_iterations : int, default 500
        When FastICA gives up.
    seed : int, default 0
        Seeds the start of FastICA.

    Returns
    -------
    IcaAssemblies
        The ``weights`` of each assembly, the ids of its ``members``, and its ``activation`` over
        time.

    References
    ----------
    The principal components that are rotated: Peyrache et al. (2009), "Replay of rule-learning
    related neural patterns in the prefrontal cortex during sleep", Nature Neuroscience,
    doi:10.1038/nn.2337.

    Examples
    --------
    >>> import cofire, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> trains = [rng.uniform(0, 300, 600) for _ in range(20)]
    >>> for group in ([0, 1, 2], [2, 3, 4]):
    ...     events = rng.uniform(0, 300, 200)
    ...     for unit in group:
    ...         trains[unit] = np.append(trains[unit], events)
    >>> assemblies = cofire.ica_assemblies(trains, cofire.reactivation(trains))
    >>> sorted(ids.tolist() for ids in assemblies.members)
    [[0, 1, 2], [2, 3, 4]]
    """
    require_result(result, "reactivation")
    require_whole(max_iterations, "max_iterations")
    if result.significant_components is None:
        raise InsufficientDataError("no component is significant, so there is no assembly.")
    binned = bin_epochs(epochs_of(spiketrains, result), result.parameters["bin_size"])
    subspace = result.significant_components
    projected = _project(binned[result.template], subspace, result.parameters["drift_window"])
    mixing, converged = _mixing(projected, max_iterations, seed)
    patterns = subspace @ mixing
    weights = np.apply_along_axis(oriented, 0, patterns / np.linalg.norm(patterns, axis=0))
    pairs = result.correlation_template - np.diag(np.diag(result.correlation_template))
    weights = weights[:, np.argsort(-np.sum(weights * (pairs @ weights), axis=0), kind="stable")]
    activation = {name: ZScores(b).pattern_replay(weights) for name, b in binned.items()}
    means = {name: course.values.mean(axis=0) for name, course in activation.items()}
    pre, post = (means.get(name) if name != result.template else None for name in SLEEPS)
    signs = [np.sign(w) * size_aware_members(np.abs(w)) for w in weights.T]
    unsettled = (
        f"The ICA did not converge in {max_iterations} iterations, so its assemblies may be "
        "mixtures. Raise max_iterations, or see whether another seed finds the same."
    )
    return IcaAssemblies(
        unit_ids=result.unit_ids,
        intervals=result.intervals,
        parameters={"bin_size": result.parameters["bin_size"]},
        warnings=() if converged else (unsettled,),
        template=result.template,
        converged=converged,
        weights=weights,
        members=tuple(result.unit_ids[sign > 0] for sign in signs),
        opposed=tuple(result.unit_ids[sign < 0] for sign in signs),
        mean_activation_template=means[result.template],
        mean_activation_pre=pre,
        mean_activation_post=post,
        activation=activation,
    )


def _project(binned: Binned, subspace: FloatArray, drift_window: float) -> FloatArray:
    """The drift-free z-scores on the subspace, bins by components."""
    squares = sum((block**2).sum(axis=1) for block in drift_free_blocks(binned, drift_window))
    scaled = subspace * inverse_root(np.asarray(squares) / binned.n_bins)[:, None]
    return np.vstack([block.T @ scaled for block in drift_free_blocks(binned, drift_window)])


def _mixing(projected: FloatArray, max_iterations: int, seed: int) -> tuple[FloatArray, bool]:
    if projected.shape[1] == 1:
        return np.ones((1, 1)), True
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    ica = FastICA(fun=_cube, max_iter=max_iterations, random_state=child_seed(seed, "ica"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the result reports it
        ica.fit(projected)
    return ica.mixing_, bool(ica.n_iter_ < max_iterations)


def _cube(values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The contrast of kurtosis, which responds to rare, strong events, and its mean slope.

    FastICA's own "cube" takes a general power, which is most of its time.
    """
    squares = values * values
    return squares * values, 3 * squares.mean(axis=-1)
