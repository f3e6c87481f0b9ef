"""Principal components of the task's correlations, and their replay in sleep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cofire.measures.epoch_arguments import bin_epochs, require_firing_pair, split_epochs, supports
from cofire.measures.groups import size_aware_members
from cofire.measures.reactivation.results import (
    Reactivation,
)
from cofire.measures.reactivation.significant_components import component_test
from cofire.measures.reactivation.zscores import ZScores, principal_components
from cofire.results.recorded import measure
from cofire.runtime.arrays import FloatArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.adapters import SpikesLike, as_spikes
from cofire.spikes.binning import bin_spikes
from cofire.spikes.container import Spikes, format_ids
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.observation import silence_warning
from cofire.spikes.recording import EPOCHS, SLEEPS
from cofire.spikes.surrogates import SurrogateSource
from cofire.spikes.timebase import Time, positive_seconds, seconds

RASTER_SECONDS = 10.0
_TRAJECTORY_COMPONENTS = 3


@measure
def reactivation(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    bin_size: Time = 0.1,
    n_components: int = 3,
    member_threshold: float = 0.2,
    n_surrogates: int = 99,
    alpha: float = 0.05,
    drift_window: Time = 10.0,
    seed: int = 0,
) -> Reactivation:
    """Find the task's principal components, and follow their replay in sleep.

    Counts are z-scored within each epoch, and the task's correlation matrix C is the template. The
    replay in a bin is half the sum over i != j of y_i C_ij y_j, and its mean over a sleep is that
    sleep's total replay. Beside the Marchenko-Pastur bound, which bursts and drift exceed on their
    own, components are counted against circular shifts.

    Parameters
    ----------
    spiketrains : SpikesLike
        The spike trains of at least two units: Neo spike trains, a pynapple ``TsGroup``, or one
        array of times in seconds for each unit.
    pre, task, post : IntervalsLike, optional
        The epochs. A single one is its own template, and without any the whole recording is. Each
        is a (start, stop) pair in seconds, or several.
    intervals : IntervalsLike, optional
        The time to use, to which the epochs are cut.
    t_start, t_stop : float or Quantity, optional
        The start and end of the time to use, in seconds.
    bin_size : float or Quantity, default 0.1
        The width of a bin, in seconds.
    n_components : int, default 3
        How many leading components get a time course.
    member_threshold : float, default 0.2
        The size of weight above which a unit is a member of a component.
    n_surrogates : int, default 99
        The number of circular shifts.
    alpha : float, default 0.05
        The accepted chance of calling any component of independent units significant.
    drift_window : float or Quantity, default 10.0
        The width of the running mean that the test of components removes, in seconds.
    seed : int, default 0
        Seeds the shifts and the permutation of bins.

    Returns
    -------
    Reactivation
        The ``eigenvalues``, ``components`` and their ``members``, ``n_significant``, each sleep's
        ``total_replay``, and the time courses in ``replay``. To test post against pre, use
        `reactivation_test`.

    References
    ----------
    Peyrache et al. (2009), "Replay of rule-learning related neural patterns in the prefrontal
    cortex during sleep", Nature Neuroscience, doi:10.1038/nn.2337.

    Cocco et al., Methods for Data Driven Modelling, tutorial 3: "Replay of the neural activity
    during sleep after a task".

    Examples
    --------
    >>> import cofire, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> trains = [rng.uniform(0, 300, 600) for _ in range(30)]
    >>> events = rng.uniform(100, 300, 200)
    >>> trains[:3] = [np.append(train, events) for train in trains[:3]]
    >>> result = cofire.reactivation(trains, pre=(0, 100), task=(100, 200), post=(200, 300))
    >>> result.n_significant, result.members[0].tolist()
    (1, [0, 1, 2])
    >>> assert result.total_replay is not None  # it is None without epochs
    >>> result.total_replay["post"] > result.total_replay["pre"]
    True
    """
    drift_window = seconds(drift_window, "drift_window")
    bin_size = positive_seconds(bin_size, "bin_size")
    require_whole(n_components, "n_components")
    require_between(member_threshold, "member_threshold", 0, 1)
    spikes = as_spikes(spiketrains, intervals=intervals, t_start=t_start, t_stop=t_stop)
    epochs = split_epochs(spikes, pre, task, post)
    template = template_epoch(supports(epochs), len(spikes))
    scores = {name: ZScores(b) for name, b in bin_epochs(epochs, bin_size, least=3).items()}
    require_firing_pair({template: epochs[template]})
    matrices = {name: z.correlation for name, z in scores.items()}
    eigenvalues, vectors = principal_components(matrices[template])
    root_ratio = float(np.sqrt(len(spikes) / scores[template].binned.n_bins))
    permuted = SurrogateSource(epochs[template], "bin_permutation", bin_size, seed).draw(0)
    test = component_test(scores[template].binned, drift_window, n_surrogates, alpha, seed)
    n_significant = test.n_significant
    leading = vectors[:, : max(n_components, n_significant)]
    sleeps = {
        name: matrices[name]
        for name in SLEEPS
        if name in matrices and name != template and np.count_nonzero(epochs[name].counts) >= 2
    }
    return Reactivation(
        unit_ids=spikes.unit_ids,
        intervals=supports(epochs),
        warnings=_warnings(epochs, root_ratio),
        template=template,
        n_bins={name: z.binned.n_bins for name, z in scores.items()},
        marchenko_pastur={"lower": (1 - root_ratio) ** 2, "upper": (1 + root_ratio) ** 2},
        n_above_marchenko_pastur=int(np.count_nonzero(eigenvalues > (1 + root_ratio) ** 2)),
        n_significant=n_significant,
        first_component_p_value=float(test.p_values[0]),
        shift_threshold=test.threshold,
        **_compare_epochs(matrices[template], sleeps),
        eigenvalues=eigenvalues,
        shuffled_eigenvalues=principal_components(
            ZScores(bin_spikes(permuted, bin_size)).correlation
        )[0],
        drift_free_eigenvalues=test.eigenvalues,
        components=leading,
        significant_components=test.components[:, :n_significant] if n_significant else None,
        members=tuple(spikes.unit_ids[np.abs(v) > member_threshold] for v in leading.T),
        size_aware_members=tuple(spikes.unit_ids[size_aware_members(np.abs(v))] for v in leading.T),
        correlation_template=matrices[template],
        correlation_pre=sleeps.get("pre"),
        correlation_post=sleeps.get("post"),
        replay={name: z.replay(matrices[template]) for name, z in scores.items()},
        component_replay={
            name: z.pattern_replay(vectors[:, :n_components]) for name, z in scores.items()
        },
        trajectories={
            name: z.projection(vectors[:, :_TRAJECTORY_COMPONENTS]) for name, z in scores.items()
        },
        **_raster(epochs),
    )


def template_epoch(epochs: Mapping[str, Intervals], n_units: int) -> str:
    """The task, or the only epoch. Refuses data that have no correlations to follow."""
    if n_units < 2:
        raise InsufficientDataError(f"correlations need two units, and there is {n_units}.")
    if "task" not in epochs and len(epochs) > 1:
        raise InsufficientDataError(
            "the sleeps are matched to the task, and there is no task epoch with enough recorded "
            "time. Name its time."
        )
    return "task" if "task" in epochs else next(iter(epochs))


def explained_variance(pre: FloatArray, task: FloatArray, post: FloatArray) -> dict[str, float]:
    """EV and REV from each epoch's pair correlations; NaN with under four pairs."""
    if len(task) < 4:
        return {"ev": np.nan, "rev": np.nan}
    with np.errstate(divide="ignore", invalid="ignore"):
        matrix = np.asarray(np.corrcoef([pre, task, post]))
        task_pre, pre_post, task_post = matrix[np.triu_indices(3, 1)]

        def squared_partial(with_match: float, with_control: float) -> float:
            unexplained = (1 - with_control**2) * (1 - pre_post**2)
            if not unexplained > 1e-12:
                return np.nan
            return float((with_match - with_control * pre_post) ** 2 / unexplained)

        return {
            "ev": squared_partial(task_post, task_pre),
            "rev": squared_partial(task_pre, task_post),
        }


def _compare_epochs(template: FloatArray, sleeps: Mapping[str, FloatArray]) -> dict[str, Any]:
    upper = np.triu_indices(len(template), 1)
    task, pairs = template[upper], {name: matrix[upper] for name, matrix in sleeps.items()}
    totals = {name: float(pairs[name] @ task) if name in pairs else np.nan for name in SLEEPS}
    both = len(pairs) == len(SLEEPS)
    return {
        "total_replay": totals if pairs else None,
        "explained_variance": explained_variance(task=task, **pairs) if both else None,
    }


def _raster(epochs: Mapping[str, Spikes]) -> dict[str, Any]:
    openings = [e.restrict(e.support.portion(0, RASTER_SECONDS)) for e in epochs.values()]
    return {
        "raster_epochs": np.repeat(list(epochs), [len(opening.times) for opening in openings]),
        "raster_unit_ids": np.concatenate([np.repeat(o.unit_ids, o.counts) for o in openings]),
        "raster_times": np.concatenate([opening.times for opening in openings]),
    }


def _warnings(epochs: Mapping[str, Spikes], root_ratio: float) -> tuple[str, ...]:
    texts = [silence_warning(epoch, name) for name, epoch in epochs.items()]
    for name, epoch in epochs.items():
        if len(silent := epoch.unit_ids[epoch.counts == 0]):
            where = name if name in EPOCHS else "the recording"
            texts.append(f"Silent in {where}, so with a z-score of 0: unit {format_ids(silent)}.")
    if root_ratio >= 1:
        texts.append("The template has no more bins than units, so its spectrum is mostly noise.")
    return tuple(text for text in texts if text)
