"""The units that switch on together when one Ising model is driven."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.ising.drive import Coexistence, jumps, sweep
from cofire.ising.model import IsingModel
from cofire.measures.couplings.epoch_models import convergence_warnings
from cofire.measures.couplings.results import flagged
from cofire.measures.drive.naming import THRESHOLDS, survivors
from cofire.measures.groups import total_within
from cofire.results.base import Result
from cofire.results.display import counted
from cofire.results.fields import column, per_pair, per_unit, stored_only, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray
from cofire.runtime.checks import require_between, require_whole
from cofire.runtime.errors import InputError, suggest
from cofire.spikes.container import format_ids

_LEAST_RELIABLE = 0.2
_SEARCHES = ("downward", "silence")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DriveResponse(Result, kind="drive_response"):
    """One model's self-sustaining states under a drive: its jumps, and what survives its fall."""

    converged: bool = value("Whether the Ising fit converged.")
    J: FloatArray = per_pair("The model's coupling.", json=False)
    rises: FloatArray | None = per_unit(
        "The rise of the unit's conditional mean across each jump.", json=False
    )
    drives: FloatArray = column("states", "The drive H that is added to every field.", json=False)
    fewest_active: IntArray = column("states", "The size of the least active state.", json=False)
    most_active: IntArray = column("states", "The size of the most active state.", json=False)
    members: tuple[IntArray, ...] = column("jumps", "The ids of the assembly's units.")
    drive: FloatArray = column("jumps", "The drive at which the jump is strongest.")
    first_drive: FloatArray = column("jumps", "The lowest drive at which it was found.")
    last_drive: FloatArray = column("jumps", "The highest drive at which it was found.")
    delta_log_p: FloatArray = column("jumps", "The gain in log P from all couplings.", "nats")
    members_delta_log_p: FloatArray = column("jumps", "Its part within the assembly.", "nats")
    reliable_delta_log_p: FloatArray = column(
        "jumps", "Its part from couplings beyond 3 error bars.", "nats"
    )
    low_state: tuple[IntArray, ...] = column("jumps", "The ids of the units active before it.")
    high_state: tuple[IntArray, ...] = column("jumps", "The ids of the units active after it.")
    subgroup_jump: IntArray = column("subgroups", "The jump's row, counted from 0.", json=False)
    subgroups: tuple[IntArray, ...] = column(
        "subgroups", "The ids left as the weakest member is dropped again and again.", json=False
    )
    subgroup_delta_log_p: FloatArray = column(
        "subgroups", "The gain in log P within the subgroup.", "nats", json=False
    )
    survivors: tuple[IntArray, ...] | None = column(
        "survivors", "The ids of the units that a state holds on to the last.", optional=True
    )
    is_group: BoolArray | None = column(
        "survivors", "Whether it survives below its limit, and so is named.", optional=True
    )
    survival_drive: FloatArray | None = column(
        "survivors", "The lowest drive at which the state survives.", optional=True
    )
    onset_drive: FloatArray | None = column(
        "survivors", "The mean drive at which its units switch on alone.", optional=True
    )
    limit_drive: FloatArray | None = column(
        "survivors", "Noise or shared coupling could hold it down to this drive.", optional=True
    )
    survivor_delta_log_p: FloatArray | None = column(
        "survivors", "Its gain in log P from couplings over the low state.", "nats", optional=True
    )
    thresholds: dict[str, float] | None = stored_only("The fixed numbers that named the groups.")

    def assemblies(self) -> list[dict[str, Any]]:
        """The named groups; after a search from silence, the jumps that lift at least two units.

        Returns
        -------
        list of dict
            In order of drive, each with ``unit_ids``, ``drive`` and ``delta_log_p`` (nats). A
            group's drive is the lowest at which it survives, and a jump's that of its peak.
        """
        columns: tuple[Any, ...]
        if self.is_group is None:
            listed = [len(members) >= 2 for members in self.members]
            columns = self.members, self.drive, self.delta_log_p, listed
        else:
            columns = self.survivors, self.survival_drive, self.survivor_delta_log_p, self.is_group
        return [
            {"unit_ids": members.tolist(), "drive": float(drive), "delta_log_p": float(gain)}
            for members, drive, gain, named in zip(*columns, strict=True)
            if named
        ]

    def delta_log_p_within(self, group: Sequence[int] | IntArray) -> FloatArray:
        """For each jump, the gain in log P from the couplings within a group.

        Parameters
        ----------
        group : sequence of int
            The ids of its units.

        Returns
        -------
        ndarray of float
            One gain for each jump, in nats.
        """
        if len(unknown := np.setdiff1d(group, self.unit_ids)):
            raise InputError(
                f"The model has no unit {format_ids(unknown)}. "
                f"Choose from {format_ids(self.unit_ids)}."
            )
        inside = np.isin(self.unit_ids, group)
        high, low = (
            [total_within(self.J, inside & np.isin(self.unit_ids, state)) for state in states]
            for states in (self.high_state, self.low_state)
        )
        return np.subtract(high, low)

    def summary(self) -> str:
        return flagged(
            f"{counted(len(self.drive), 'jump')}; assemblies: {listed_assemblies(self)}",
            self.converged,
        )


def listed_assemblies(response: DriveResponse) -> str:
    groups = response.assemblies()
    largest = max((len(assembly["unit_ids"]) for assembly in groups), default=0)
    if len(groups) > 3 or largest > 15:
        return f"{len(groups)} of up to {largest} units"
    return " and ".join(f"[{format_ids(assembly['unit_ids'])}]" for assembly in groups) or "none"


@measure
def drive_response(
    model: IsingModel,
    *,
    drive_step: float = 0.02,
    n_runs: int = 300,
    active_share: float = 0.5,
    min_rise: float = 0.2,
    search: str = "downward",
    seed: int = 0,
) -> DriveResponse:
    """Add a rising drive to every field of a model, and find the units that switch on together.

    From silence, random units that disagree with the sign of their input are flipped until none
    does. If runs at one drive end in states two or more active units apart, that is a jump. Its
    assembly is the units whose conditional mean rises across it, and delta log P is the change in
    the sum of J_ij s_i s_j.

    A strong group switches on in every run, and leaves no jump. So active states are also followed
    as the drive falls. The units that one holds on to the last are named as a group if it survives
    to a lower drive than noise in the couplings, or a coupling shared by all units, could explain.

    Parameters
    ----------
    model : IsingModel
        From `fit_ising` or `fit_ising_moments`.
    drive_step : float, default 0.02
        The step by which the drive rises from 0.
    n_runs : int, default 300
        The runs from silence at each drive.
    active_share : float, default 0.5
        The drive stops rising once every run ends with this share of the units active.
    min_rise : float, default 0.2
        A unit belongs to the assembly if its conditional mean rises by more than this.
    search : {"downward", "silence"}, default "downward"
        ``"silence"`` is the preprint's search alone, whose assemblies are those of the jumps.
    seed : int, default 0
        Seeds the order of the flips.

    Returns
    -------
    DriveResponse
        The least and most active state at each drive, and each jump's ``members``, ``drive`` and
        ``delta_log_p`` (nats). ``assemblies()`` lists the named groups.

    References
    ----------
    Tavoni et al., "Inferred model of the prefrontal cortex activity unveils cell assemblies and
    memory replay" (preprint).

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=16, seed=4).recording
    >>> model = cofire.fit_ising(recording.spikes, intervals=recording.epochs["task"])
    >>> cofire.drive_response(model).assemblies()[0]["unit_ids"]
    [8, 9, 10, 11, 16]
    """
    require_model(model)
    if search not in _SEARCHES:
        raise InputError(
            f"There is no search {search!r}. {suggest(str(search), _SEARCHES)}", option="search"
        )
    require_between(drive_step, "drive_step", 1e-4)
    require_whole(n_runs, "n_runs", 2)
    require_between(active_share, "active_share", 0, 1)
    require_between(min_rise, "min_rise", 0, 1)
    ids, J = model.unit_ids, model.J
    states = sweep(model.h, J, drive_step, n_runs, active_share, seed)
    leaps = jumps(states, J)
    best = [jump.strongest for jump in leaps]
    rises = [pair.rise(model.h, J) for pair in best]
    members = [rise > min_rise for rise in rises]
    gains = np.array([pair.delta_log_p(J) for pair in best])
    reliable_couplings = np.where(np.abs(J) > 3 * model.J_error, J, 0.0)
    reliable = np.array([pair.delta_log_p(reliable_couplings) for pair in best])
    epoch = next(iter(model.intervals), "the model")
    warnings = convergence_warnings({epoch: model})
    if search == "silence":
        warnings += _noise_warnings(epoch, members, reliable < _LEAST_RELIABLE * gains)
    return DriveResponse(
        unit_ids=ids,
        intervals=model.intervals,
        converged=model.converged,
        J=J,
        rises=np.transpose(rises) if rises else None,
        drives=np.array([pair.drive for pair in states], dtype=np.float64),
        fewest_active=np.array([pair.low.sum() for pair in states]),
        most_active=np.array([pair.high.sum() for pair in states]),
        members=tuple(ids[inside] for inside in members),
        drive=np.array([pair.drive for pair in best], dtype=np.float64),
        first_drive=np.array([jump.first_drive for jump in leaps], dtype=np.float64),
        last_drive=np.array([jump.last_drive for jump in leaps], dtype=np.float64),
        delta_log_p=gains,
        reliable_delta_log_p=reliable,
        members_delta_log_p=np.array(
            [total_within(pair.terms(J), members[row]) for row, pair in enumerate(best)]
        ),
        low_state=tuple(ids[pair.low] for pair in best),
        high_state=tuple(ids[pair.high] for pair in best),
        **_subgroup_columns(model, best, members),
        warnings=warnings,
        **(_survivor_columns(model, states) if search == "downward" else {}),
    )


def require_model(model: IsingModel) -> None:
    if not isinstance(model, IsingModel):
        raise InputError(f"model is a {type(model).__name__}. Give what fit_ising returns.")
    if not (np.isfinite(model.h).all() and np.isfinite(model.J).all()):
        raise InputError("The model has fields or couplings that are not finite. Fit it again.")


def _noise_warnings(epoch: str, members: list[BoolArray], weak: BoolArray) -> tuple[str, ...]:
    listed = np.array([inside.sum() >= 2 for inside in members], dtype=np.bool_)
    if not (doubtful := np.count_nonzero(listed & weak)):
        return ()
    return (
        f"{doubtful} of the {listed.sum()} assemblies in {epoch} may be noise: under "
        f"{_LEAST_RELIABLE:.0%} of their delta log P comes from couplings beyond 3 error bars.",
    )


def _subgroup_columns(
    model: IsingModel, best: list[Coexistence], members: list[BoolArray]
) -> dict[str, Any]:
    subgroups = [
        (row, *subgroup)
        for row, pair in enumerate(best)
        for subgroup in _shrinking(pair, model.J, members[row])
    ]
    return {
        "subgroup_jump": np.array([row for row, _, _ in subgroups], dtype=np.int64),
        "subgroups": tuple(model.unit_ids[places] for _, places, _ in subgroups),
        "subgroup_delta_log_p": np.array([gain for _, _, gain in subgroups]),
    }


def _survivor_columns(model: IsingModel, states: list[Coexistence]) -> dict[str, Any]:
    rows = survivors(model, (pair for pair in states if pair.held.sum() >= 2))
    return {
        "survivors": tuple(model.unit_ids[row.states.held] for row in rows),
        "is_group": np.array([row.named for row in rows], dtype=np.bool_),
        "survival_drive": np.array([row.states.drive for row in rows]),
        "onset_drive": np.array([row.onset for row in rows]),
        "limit_drive": np.array([row.limit for row in rows]),
        "survivor_delta_log_p": np.array([row.states.delta_log_p(model.J) for row in rows]),
        "thresholds": dict(THRESHOLDS),
    }


def _shrinking(
    pair: Coexistence, J: FloatArray, members: BoolArray
) -> list[tuple[IntArray, float]]:
    """The assembly and its subgroups down to a pair, each less its weakest unit, with gains."""
    terms, places, nested = pair.terms(J), np.flatnonzero(members), []
    while len(places) >= 2:
        shares = terms[np.ix_(places, places)].sum(axis=0)
        nested.append((places, float(shares.sum() / 2)))
        places = np.delete(places, np.argmin(shares))
    return nested
