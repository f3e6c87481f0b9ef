"""What an analysis is given when it runs."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

from cofire.results.recorded import options_of
from cofire.runtime.errors import InputError, InsufficientDataError, UnsuitableOptionError
from cofire.spikes.container import Spikes
from cofire.spikes.intervals import Intervals
from cofire.spikes.observation import Observation, observe
from cofire.spikes.recording import EPOCHS, SLEEPS, Recording
from cofire.spikes.sleep_time import sleep_time

Returned = TypeVar("Returned")


class OptionError(InputError):
    """A value in the configuration that is wrong whatever the recording."""


@contextmanager
def configured_under(section: str, options: Collection[str]) -> Iterator[None]:
    """Name the configuration's key in an error about one of this section's `options`."""
    try:
        yield
    except InputError as error:
        if error.option not in options or isinstance(error, InsufficientDataError):
            raise
        kind = type(error) if isinstance(error, UnsuitableOptionError) else OptionError
        keyed = kind(str(error), option=f"{section}.{error.option}", cause=error.cause)
        raise keyed.at(f"In the configuration, under [{section}]") from None


class Declared(Protocol):
    """What a context needs to know of its analysis."""

    @property
    def name(self) -> str: ...
    @property
    def main(self) -> Callable[..., Any]: ...
    @property
    def steps(self) -> Mapping[str, Callable[..., Any]]: ...


@dataclass
class Context:
    """The recording, the earlier results and the configuration, as one analysis sees them.

    `causes` is shared by the run. It says why each analysis, or step such as
    ``"potentiation.test"``, was skipped, without the skipped analyses in between.
    """

    analysis: Declared
    recording: Recording
    results: Mapping[str, Any]
    options: Mapping[str, Any]
    seed: int
    min_epoch_duration: float
    keep_movement: bool = False
    groups: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    causes: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def call(self, function: Callable[..., Returned], /, *args: Any, **kwargs: Any) -> Returned:
        """Call the analysis's main function, or a step, with its configured options and seed."""
        if function is self.analysis.main:
            key, section = self.analysis.name, self.options
        else:
            step = self._step_name(function)
            key, section = f"{self.analysis.name}.{step}", self.options[step]
        configured = {name: section[name] for name in options_of(function)}
        if "seed" in inspect.signature(function).parameters:
            configured["seed"] = self.seed
        with configured_under(key, options_of(function).keys() - kwargs.keys()):
            return function(*args, **{**configured, **kwargs})

    def step(
        self, function: Callable[..., Returned], /, *args: Any, **kwargs: Any
    ) -> Returned | None:
        """As `call`, but give ``None`` if the step is disabled or lacks data, and say why."""
        if not self.enabled(function):
            return None
        try:
            return self.call(function, *args, **kwargs)
        except InsufficientDataError as reason:
            step = self._step_name(function)
            self.warnings.append(f"Skipped {step}: {reason}")
            self.causes[f"{self.analysis.name}.{step}"] = reason.cause
            return None

    def enabled(self, function: Callable[..., Any]) -> bool:
        return bool(self.options[self._step_name(function)]["enabled"])

    def _step_name(self, function: Callable[..., Any]) -> str:
        return next(name for name, step in self.analysis.steps.items() if step is function)

    def epochs(
        self, *, compare: bool = False, nrem: bool = False, trials: bool = False
    ) -> tuple[Spikes, dict[str, Intervals]]:
        """The well-observed units, and the time to analyse in each usable epoch.

        Without epochs there is one, named ``all``. `compare` demands pre, task and post. `nrem`
        narrows the sleeps to their NREM bouts if both have enough, and `trials` narrows the task
        to its trials if it has any.
        """
        recording = self.recording
        periods = {name: recording.epochs[name] for name in EPOCHS if name in recording.epochs}
        if compare and (missing := [name for name in EPOCHS if name not in periods]):
            flags = " and ".join(f"--{name}" for name in missing)
            raise InsufficientDataError(
                f"it compares three epochs, and the recording has no {' or '.join(missing)} "
                f"epoch. Name the time with {flags}."
            )
        if not periods:
            times = recording.spikes.times
            periods = {"all": Intervals((times.min(), times.max()) if len(times) else ())}
        periods = self._long_enough(self._observe(periods, quietly=True).periods, compare, periods)
        if nrem:
            periods.update(self._nrem(periods))
        if trials and "task" in periods:
            in_task = recording.trial_intervals & periods["task"]
            if in_task:
                periods["task"] = in_task
            else:
                self.warnings.append("The task has no timed trials, so its whole epoch is used.")
        observation = self._observe(periods)
        return observation.spikes, observation.periods

    def observed(self, periods: Mapping[str, Intervals]) -> tuple[Spikes, dict[str, Intervals]]:
        """The well-observed units, and the part of each period in which all are observed."""
        observation = self._observe(periods)
        return observation.spikes, observation.periods

    def _observe(self, periods: Mapping[str, Intervals], quietly: bool = False) -> Observation:
        # The run reports repairs to the spikes once, not in every result.
        spikes = replace(self.recording.spikes, warnings=())
        observation = observe(spikes, self.recording.observed, periods)
        if not quietly:
            self.warnings.extend(observation.warnings)
        return observation

    def _long_enough(
        self, seen: dict[str, Intervals], compare: bool, periods: dict[str, Intervals]
    ) -> dict[str, Intervals]:
        short = [name for name in seen if seen[name].duration < self.min_epoch_duration]
        if not short:
            return periods
        lengths = " and ".join(_length(name, seen[name], periods[name]) for name in short)
        remedy = "Give more time, or lower that in the configuration."
        if silent := sum((self.recording.unrecorded & periods[name]).duration for name in short):
            remedy = f"No unit fires for {silent:,.0f} s, which count as unrecorded. {remedy}"
        reason = (
            f"{lengths}, under the {self.min_epoch_duration:g} s of min_epoch_duration. {remedy}"
        )
        if compare or len(short) == len(seen):
            raise InsufficientDataError(reason)
        self.warnings.append(f"Left out {' and '.join(short)}: {reason}")
        return {name: period for name, period in periods.items() if name not in short}

    def _nrem(self, periods: Mapping[str, Intervals]) -> dict[str, Intervals]:
        sleeps = {name: periods[name] for name in SLEEPS if name in periods}
        chosen = sleep_time(
            sleeps, self.recording.sleep_stages.get("nrem"), self.min_epoch_duration
        )
        if lacking := [
            f"{name} has {seconds:.3g} s of NREM" if seconds else f"{name} has no NREM bout"
            for name, seconds in chosen.too_little_nrem.items()
        ]:
            self.warnings.append(f"Whole sleep epochs are used, since {' and '.join(lacking)}.")
        return chosen.periods


def _length(name: str, seen: Intervals, whole: Intervals) -> str:
    what = "the recording" if name == "all" else f"the {name} epoch"
    partly = " with all units observed" if seen.duration < whole.duration - 1 else ""
    return f"{what} lasts {seen.duration:.3g} s{partly}"
