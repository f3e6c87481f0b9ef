"""A recording in memory: spikes and the annotations that analyses use."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from cofire.runtime.arrays import FloatArray
from cofire.spikes.adapters import SpikesLike
from cofire.spikes.container import Spikes
from cofire.spikes.day import Day, Task
from cofire.spikes.events import EPOCHS as EPOCHS
from cofire.spikes.events import SLEEPS as SLEEPS
from cofire.spikes.events import Ripples as Ripples
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.movement import motion_of
from cofire.spikes.position import PositionLike
from cofire.spikes.silence import describe_silences, find_silences
from cofire.spikes.timecourse import TimeCourse

if TYPE_CHECKING:
    import pandas as pd


class ReleasedMark(StrEnum):
    """Text that is the only mark of a fact in released files and Neo blocks. Never reword it."""

    DETECTED = "detected"  # anywhere in an origin
    OURS = "detected by cofire"  # begins the origin of what cofire detected
    DERIVED = "derived"  # begins the origin of windows that follow from the task epoch
    SIMULATED = "simulated"  # in an origin or the description
    GIVEN = "given with"  # begins the origin of an epoch that a flag put in the file
    CONVERTED = "Sorted units, from "  # begins the description of a converted Units table
    IN_SECONDS = "pre: given in seconds; task: given in seconds; post: given in seconds"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recording:
    """Spike-sorted units and what is known about the time they were recorded in.

    What the source lacks is empty or ``None``.

    Attributes
    ----------
    spikes
        Every spike of every unit. Pass it to any measure.
    epochs
        The `Intervals` of ``pre``, ``task`` and ``post``.
    day
        What the search for the tasks in a file gave. `epochs` are those of the first of `tasks`.
    windows
        Those of ``early`` and ``late`` exploration.
    sleep_stages
        Those of ``nrem``, ``rem`` and ``wake``. Other time is unscored.
    trials
        One row per trial, with ``start_time`` and ``stop_time``.
    position
        x and y over time.
    linear_position
        Position along the track over time.
    events
        The times of other events by name, such as ``down_states``, ``spindles`` or a stimulus.
    observed
        The time in which a unit was observed, by unit id, for units that state it.
    unrecorded
        The silences that `without_silence` left out.
    population
        All units of the source, if `spikes` holds only some and the others are needed to tell when
        nothing was recorded.
    unit_info
        The units' other columns, indexed by unit id. `read_nwb` adds ``rate`` in Hz and, where the
        file gives them, ``region``, ``cell_type`` and ``electrode_group``.
    preset
        The set of parameters that the source asks for, such as ``stdp`` for the simulated network.
    origins
        Where each of the above was found, in words.
    source
        The identity of the file: its location, identifier and Units table.
    warnings
        What had to be repaired or assumed.
    """

    spikes: Spikes
    name: str = "recording"
    description: str = ""
    # The values of these three are `Intervals`. Declared so, a type checker would try them against
    # every keyword in `measure(spikes, **recording.epochs)`, and refuse the call.
    epochs: Mapping[str, Any] = field(default_factory=dict)
    windows: Mapping[str, Any] = field(default_factory=dict)
    sleep_stages: Mapping[str, Any] = field(default_factory=dict)
    ripples: Ripples | None = None
    trials: "pd.DataFrame | None" = None
    position: TimeCourse | None = None
    linear_position: TimeCourse | None = None
    events: Mapping[str, FloatArray] = field(default_factory=dict)
    observed: Mapping[int, Intervals] = field(default_factory=dict)
    unrecorded: Intervals = field(default_factory=Intervals)
    population: Spikes | None = None
    unit_info: "pd.DataFrame | None" = None
    preset: str | None = None
    origins: Mapping[str, str] = field(default_factory=dict)
    source: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    day: Day = field(default_factory=Day)

    def __repr__(self) -> str:
        epochs = ", ".join(self.epochs) or "none"
        return f"<Recording {self.name!r}: {len(self.spikes)} units; epochs: {epochs}>"

    @property
    def tasks(self) -> tuple[Task, ...]:
        """Each task with sleep on both sides, as ``pre``, ``task``, ``post`` and a ``reason``."""
        if self.day.tasks and self.day.tasks[0].epochs == dict(self.epochs):
            return self.day.tasks
        if not self.epochs.keys() >= set(EPOCHS):
            return ()
        pre, task, post = (self.epochs[name] for name in EPOCHS)
        origin = self.origins.get("epochs", "")
        in_seconds = self.day.given_in_seconds or origin == ReleasedMark.IN_SECONDS
        return (Task(pre, task, post, origin, in_seconds),)

    @property
    def detected(self) -> frozenset[str]:
        """The keys of ``origins`` that a detector gave, be it cofire's or the lab's."""
        return frozenset(key for key, at in self.origins.items() if ReleasedMark.DETECTED in at)

    @property
    def movement(self) -> dict[str, Intervals]:
        """The `Intervals` of ``running`` and ``still``, from the position. Empty without one."""
        motion = motion_of(self.position or self.linear_position)
        return motion.states if motion else {}

    @property
    def trial_intervals(self) -> Intervals:
        """The trials that have a valid start and stop."""
        if self.trials is None:
            return Intervals()
        rows = self.trials[["start_time", "stop_time"]].to_numpy(dtype=np.float64)
        return Intervals(rows[np.isfinite(rows).all(axis=1) & (rows[:, 1] > rows[:, 0])])

    def select(self, unit_ids: Any) -> "Recording":
        """The same recording with only these units.

        Parameters
        ----------
        unit_ids : array_like of int
            The ids of the units to keep, in the order wanted.

        Returns
        -------
        Recording
            Those units, with all epochs and annotations.
        """
        spikes = self.spikes.select(unit_ids)
        kept = spikes.unit_ids.tolist()
        return replace(
            self,
            spikes=spikes,
            population=self.spikes if self.population is None else self.population,
            observed={key: self.observed[key] for key in kept if key in self.observed},
            unit_info=None if self.unit_info is None else self.unit_info.loc[kept],
        )

    def without_silence(self) -> "Recording":
        """The same recording, not observed while all units are silent for far too long.

        Such a silence, of over 10 s, is a pause in the recording and would look like correlation.
        `analyze` does this by itself. Do it before you pass `spikes` to a single measure.

        Returns
        -------
        Recording
            With that time in ``unrecorded``, cut from the spikes' support, and told of in
            ``warnings``.

        Examples
        --------
        >>> import cofire, numpy as np
        >>> train = np.r_[np.arange(0, 100, 0.25), np.arange(300, 400, 0.25)]
        >>> cofire.Recording.from_spiketrains([train] * 3).without_silence().unrecorded
        Intervals([[99.75, 300.0]])
        """
        everyone = self.spikes if self.population is None else self.population
        silences = find_silences(everyone, observed_time(self))
        if not silences:
            return self
        rest = leaving_out(self, silences)
        told = describe_silences(silences, self.spikes, rest.spikes.support)
        return replace(rest, warnings=(*self.warnings, told))

    def to_neo(self) -> Any:
        """A ``neo.Block`` with one segment, on whose spike trains Elephant's functions run.

        Each train is annotated with its ``unit_id``, its ``obs_intervals`` and the unit's other
        columns. Epochs, windows, sleep stages, ripples and trials are ``neo.Epoch`` objects.

        Returns
        -------
        neo.Block
            A copy of the recording, with times in seconds.

        Examples
        --------
        >>> import cofire
        >>> block = cofire.simulate_assembly(n_units=8, duration=60).recording.to_neo()
        >>> block.segments[0].spiketrains[0].annotations["unit_id"]
        1
        """
        from cofire.spikes.interop import to_block

        return to_block(self)

    @classmethod
    def from_neo(
        cls,
        block: Any,
        *,
        pre: IntervalsLike | str | None = None,
        task: IntervalsLike | str | None = None,
        post: IntervalsLike | str | None = None,
        early: IntervalsLike | str | None = None,
        late: IntervalsLike | str | None = None,
    ) -> "Recording":
        """A recording from a ``neo.Block`` or ``neo.Segment``.

        Segments, epochs and epoch labels named pre, task, post, early, late, nrem, rem or wake are
        taken as such, and so are epochs named ripples and trials.

        Parameters
        ----------
        block : neo.Block or neo.Segment
            Several segments must hold the same units, on one clock.
        pre, task, post, early, late : IntervalsLike or str, optional
            Intervals in seconds, or the name of a segment, an epoch or a label.

        Returns
        -------
        Recording
            The units, and the annotations that were found or given.

        Examples
        --------
        >>> import cofire
        >>> block = cofire.simulate_assembly(n_units=8, duration=60).recording.to_neo()
        >>> list(cofire.Recording.from_neo(block).epochs)
        ['pre', 'task', 'post']
        """
        from cofire.spikes.interop import fields_from_block

        given = {"pre": pre, "task": task, "post": post, "early": early, "late": late}
        return cls(**fields_from_block(block, given))

    @classmethod
    def from_spiketrains(
        cls,
        spiketrains: SpikesLike,
        *,
        pre: IntervalsLike | None = None,
        task: IntervalsLike | None = None,
        post: IntervalsLike | None = None,
        early: IntervalsLike | None = None,
        late: IntervalsLike | None = None,
        nrem: IntervalsLike | None = None,
        rem: IntervalsLike | None = None,
        wake: IntervalsLike | None = None,
        ripples: Any = None,
        trials: Any = None,
        unit_ids: Any = None,
        name: str = "recording",
        position: PositionLike = None,
        events: Mapping[str, Any] | None = None,
    ) -> "Recording":
        """A recording from spike trains and intervals in memory.

        Parameters
        ----------
        spiketrains : SpikesLike
            A list of ``neo.SpikeTrain`` or of arrays in seconds, a dict of either by unit id, a
            pynapple ``TsGroup``, or `Spikes`.
        pre, task, post : IntervalsLike, optional
            The epochs in seconds, as anything that `Intervals` takes.
        early, late : IntervalsLike, optional
            The windows of exploration, in seconds.
        nrem, rem, wake : IntervalsLike, optional
            The scored bouts, in seconds.
        ripples : array_like, optional
            Peak times in seconds, or rows of start and stop, whose middles are taken as the peaks.
        trials : IntervalsLike or DataFrame, optional
            Intervals in seconds, or a DataFrame with ``start_time``, ``stop_time`` and further
            columns.
        unit_ids : array_like of int, optional
            The units' ids, in place of those that the trains carry or of 0, 1, 2, ...
        name : str, default "recording"
            The name in messages and reports.
        position : PositionLike, optional
            ``(times, xy)`` or a pynapple ``TsdFrame``, in any unit, with NaN for lost frames. One
            column is the place along a track. Times on another clock are refused.
        events : dict, optional
            The times of other events by name, such as ``{"spindles": times}``.

        Returns
        -------
        Recording
            What `analyze` and `write_nwb` take.

        Examples
        --------
        >>> import cofire
        >>> cofire.Recording.from_spiketrains([[0.1, 2.5], [1.2]], task=(0, 3))
        <Recording 'recording': 2 units; epochs: task>
        """
        from cofire.spikes.interop import fields_from_trains

        periods = {"pre": pre, "task": task, "post": post, "early": early, "late": late}
        periods |= {"nrem": nrem, "rem": rem, "wake": wake}
        given = periods, ripples, trials, position, events
        return cls(name=name, **fields_from_trains(spiketrains, unit_ids, *given))


def observed_time(recording: Recording) -> Intervals:
    """The time in which any unit counts as observed."""
    spikes = recording.spikes
    time = spikes.support
    if spikes.inferred:  # then annotations that reach past the spikes are taken at their word
        periods = [*recording.epochs.values(), *recording.windows.values()]
        parts = [part for part in (time, *periods) if part]
        if parts:
            time = Intervals((min(part.start for part in parts), max(part.stop for part in parts)))
    if recording.observed and len(recording.observed) == len(spikes):
        time &= reduce(Intervals.__or__, set(recording.observed.values())).merged()
    return time


def leaving_out(recording: Recording, silences: Intervals) -> Recording:
    """The recording with no unit observed in these silences."""
    if not silences:
        return recording
    spikes = replace(recording.spikes, support=observed_time(recording) - silences, inferred=False)
    return replace(recording, spikes=spikes, unrecorded=recording.unrecorded | silences)
