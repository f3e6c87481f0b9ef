"""The assemblies of each epoch under a drive, and what became of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cofire.measures.couplings.epoch_models import fits_for
from cofire.measures.couplings.results import IsingFits, flagged
from cofire.measures.drive.response import DriveResponse, drive_response, listed_assemblies
from cofire.measures.drive.scenarios import scenarios
from cofire.results.base import Result
from cofire.results.fields import column, part, value
from cofire.results.recorded import measure
from cofire.runtime.arrays import IntArray
from cofire.runtime.seeds import child_seed
from cofire.spikes.adapters import SpikesLike
from cofire.spikes.intervals import IntervalsLike
from cofire.spikes.recording import EPOCHS
from cofire.spikes.timebase import Time


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Assemblies(Result, kind="assemblies"):
    """The assemblies of each epoch, as in ``result.responses["task"]``, and what became of them."""

    scenario: str | None = value(
        "replayed, merged, conserved or none, for the strongest task assembly that recurs in "
        "post; absent without all three epochs."
    )
    converged: bool = value("Whether every Ising fit converged.")
    task_assemblies: tuple[IntArray, ...] | None = column("scenarios", "A task assembly's ids.")
    task_scenarios: np.ndarray | None = column("scenarios", "That assembly's own scenario.")
    responses: Mapping[str, DriveResponse] = part("The states and jumps of each epoch.")

    def to_dict(self) -> dict[str, Any]:
        """The values as strict JSON data, led by each epoch's list of assemblies.

        Returns
        -------
        dict
            Under each epoch's name, what `DriveResponse.assemblies` gives; then the fields.
        """
        lists = {name: response.assemblies() for name, response in self.responses.items()}
        return lists | super().to_dict()

    def summary(self) -> str:
        text = "; ".join(
            f"{name}: {listed_assemblies(response)}" for name, response in self.responses.items()
        )
        scenario = f"; scenario: {self.scenario}" if self.scenario else ""
        return flagged(text + scenario, self.converged)


@measure
def assemblies(
    spiketrains: SpikesLike,
    *,
    pre: IntervalsLike | None = None,
    task: IntervalsLike | None = None,
    post: IntervalsLike | None = None,
    intervals: IntervalsLike | None = None,
    t_start: Time | None = None,
    t_stop: Time | None = None,
    fits: IsingFits | None = None,
    drive_step: float = 0.02,
    n_runs: int = 300,
    active_share: float = 0.5,
    min_rise: float = 0.2,
    search: str = "downward",
    seed: int = 0,
) -> Assemblies:
    """Find each epoch's assemblies with `drive_response`, and name the scenario across epochs.

    A task assembly that recurs in the later sleep is ``conserved`` if the earlier sleep had it too,
    ``merged`` if it has joined another assembly of the earlier sleep, and else ``replayed``. The
    scenario describes the models and is not a test.

    Parameters
    ----------
    spiketrains : SpikesLike
        Neo spike trains, a pynapple ``TsGroup``, or one array of times in seconds for each unit.
    pre, task, post : IntervalsLike, optional
        The epochs, fitted with default options. Without any, there is one, named ``all``. Each is a
        (start, stop) pair in seconds, or several.
    intervals : IntervalsLike, optional
        Only this time is used, in every epoch.
    t_start, t_stop : float or Quantity, optional
        The start and end of the time to use, in seconds.
    fits : IsingFits, optional
        In place of the epochs: their models, from `fit_ising_epochs`.
    drive_step : float, default 0.02
        The step by which the drive rises from 0.
    n_runs : int, default 300
        The runs from silence at each drive.
    active_share : float, default 0.5
        The drive stops rising once every run ends with this share of the units active.
    min_rise : float, default 0.2
        A unit belongs to an assembly if its conditional mean rises by more than this.
    search : {"downward", "silence"}, default "downward"
        ``"silence"`` is the preprint's search alone, whose assemblies are those of the jumps.
    seed : int, default 0
        Seeds the fits and the order of the flips.

    Returns
    -------
    Assemblies
        Each epoch's `DriveResponse` in ``responses``, and with all three epochs the ``scenario``.

    References
    ----------
    Tavoni et al., "Inferred model of the prefrontal cortex activity unveils cell assemblies and
    memory replay" (preprint).

    Examples
    --------
    >>> import cofire
    >>> recording = cofire.simulate_assembly(n_units=16, seed=4).recording
    >>> cofire.assemblies(recording.spikes, **recording.epochs).scenario
    'replayed'
    """
    time = {"intervals": intervals, "t_start": t_start, "t_stop": t_stop}
    fits = fits_for(spiketrains, fits, seed, pre=pre, task=task, post=post, **time)
    responses = {
        name: drive_response(
            model,
            drive_step=drive_step,
            n_runs=n_runs,
            active_share=active_share,
            min_rise=min_rise,
            search=search,
            seed=child_seed(seed, name),
        )
        for name, model in fits.models.items()
    }
    scenario = in_task = named = None
    if all(name in responses for name in EPOCHS):
        before, during, after = (_strongest_first(responses[name]) for name in EPOCHS)
        fates = scenarios(before, during, after)
        scenario = next((fate for fate in fates if fate != "none"), "none")
        in_task, named = tuple(np.array(sorted(ids)) for ids in during), np.array(fates, dtype=str)
    return Assemblies(
        unit_ids=fits.unit_ids,
        intervals=fits.intervals,
        scenario=scenario,
        converged=fits.converged,
        task_assemblies=in_task,
        task_scenarios=named,
        responses=responses,
        warnings=tuple(text for response in responses.values() for text in response.warnings),
    )


def _strongest_first(response: DriveResponse) -> list[set[int]]:
    ranked = response.assemblies()
    # Groups come by their survival drive already. Delta log P would favour the largest.
    if response.is_group is None:
        ranked.sort(key=lambda assembly: -assembly["delta_log_p"])
    return [set(assembly["unit_ids"]) for assembly in ranked]
