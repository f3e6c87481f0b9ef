"""What an input to a few chosen units switches on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cofire.ising.drive import Coexistence
from cofire.ising.model import IsingModel
from cofire.ising.survival import Landscape
from cofire.measures.couplings.epoch_models import convergence_warnings
from cofire.measures.couplings.results import flagged
from cofire.measures.drive.naming import THRESHOLDS, judged
from cofire.measures.drive.response import require_model
from cofire.results.base import Result
from cofire.results.display import counted
from cofire.results.fields import column, stored_only, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.errors import InputError
from cofire.spikes.container import format_ids


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TargetedDrive(Result, kind="targeted_drive"):
    """The units that stay on after an input to each target."""

    converged: bool = value("Whether the Ising fit converged.")
    targets: tuple[IntArray, ...] = column("targets", "The ids of the units that get the input.")
    ignition_drive: FloatArray = column(
        "targets", "The lowest uniform drive at which it leaves two units on; undefined if none."
    )
    members: tuple[IntArray, ...] = column("targets", "The ids of the units that it leaves on.")
    delta_log_p: FloatArray = column("targets", "Their gain in log P from couplings.", "nats")
    groups: tuple[IntArray, ...] = column(
        "targets", "The ids of the group that is left as the drive falls; empty if it is noise."
    )
    thresholds: dict[str, float] | None = stored_only("The fixed numbers that named the groups.")

    def summary(self) -> str:
        lit = sum(len(group) > 0 for group in self.groups)
        text = f"a group is switched on by {lit} of {counted(len(self.targets), 'target')}"
        return flagged(text, self.converged)


@measure
def targeted_drive(
    model: IsingModel, targets: Sequence[int | Sequence[int]] | IntArray | None = None
) -> TargetedDrive:
    """Give a passing input to chosen units, and find the units that stay on after it.

    The input holds a target's units on while the others settle. The uniform drive of
    `drive_response` is raised until the state then outlasts the input, with at least two units that
    the drive alone leaves off. That state is followed as the drive falls, and named as there.

    Parameters
    ----------
    model : IsingModel
        From `fit_ising` or `fit_ising_moments`.
    targets : sequence, optional
        Each entry is one target: a unit's id, or a list of ids that get the input together. By
        default each unit in turn.

    Returns
    -------
    TargetedDrive
        For each target the ``ignition_drive``, the ``members`` that stay on, and its ``groups``.

    References
    ----------
    Tavoni et al., "Inferred model of the prefrontal cortex activity unveils cell assemblies and
    memory replay" (preprint).

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=16, seed=4).recording
    >>> model = cofire.fit_ising(recording.spikes, intervals=recording.epochs["task"])
    >>> cofire.targeted_drive(model, [[8, 9]]).groups[0].tolist()
    [8, 9, 10, 11, 16]
    """
    require_model(model)
    ids = model.unit_ids
    chosen = _checked_targets(ids if targets is None else targets, ids)
    landscape = Landscape(model.h, model.J)
    lit = [landscape.ignition(target) for target in chosen]

    def group(pair: Coexistence) -> IntArray:
        for core in landscape.cores([landscape.just_holding(pair.high)]):
            # A group that the drive alone had switched on owes nothing to the target.
            if judged(model, core).named and pair.held[core.held].mean() > 0.5:
                return ids[core.held]
        return ids[:0]

    return TargetedDrive(
        unit_ids=ids,
        intervals=model.intervals,
        converged=model.converged,
        targets=tuple(ids[target] for target in chosen),
        ignition_drive=np.array([pair.drive if pair else np.nan for pair in lit]),
        members=tuple(ids[pair.held] if pair else ids[:0] for pair in lit),
        delta_log_p=np.array([pair.delta_log_p(model.J) if pair else np.nan for pair in lit]),
        groups=tuple(group(pair) if pair else ids[:0] for pair in lit),
        thresholds=dict(THRESHOLDS),
        warnings=convergence_warnings({next(iter(model.intervals), "the model"): model}),
    )


def _checked_targets(targets: object, ids: IntArray) -> list[BoolArray]:
    listed = targets.tolist() if isinstance(targets, np.ndarray) else targets
    rows = [np.ravel(row) for row in listed] if isinstance(listed, Sequence) else []
    if not rows or not all(row.dtype.kind in "iu" and np.isin(row, ids).all() for row in rows):
        raise InputError(
            f"targets is {targets!r}. Give a list of unit ids, or of lists of them, from "
            f"{format_ids(ids)}.",
            option="targets",
        )
    return [np.isin(ids, row) for row in rows]
