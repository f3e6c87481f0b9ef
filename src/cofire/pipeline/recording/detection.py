"""Score sleep and detect ripples in an open NWB file, and word the origin of each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from cofire.annotate.movement import moving_time
from cofire.annotate.ripples import detect_ripples
from cofire.annotate.sleep import score_sleep
from cofire.nwb.files.nodes import Node
from cofire.nwb.read.clock import in_seconds, spike_span
from cofire.nwb.read.signals import find_lfp, find_speed
from cofire.nwb.read.sleep_signals import SleepChoices, find_sleep_signals
from cofire.nwb.read.timed import intervals_of
from cofire.pipeline.recording.new_annotations import Examples
from cofire.results.base import Result
from cofire.runtime.errors import InsufficientDataError
from cofire.spikes.intervals import Intervals
from cofire.spikes.recording import ReleasedMark, Ripples
from cofire.spikes.timebase import clock_span
from cofire.spikes.timecourse import TimeCourse
from ndx_cofire import names

_USES = {
    "theta_lfp": "theta from",
    "emg": "muscle tone from",
    "distant_channels": "muscle tone from the correlation of",
    "accelerometer": "movement from",
}
_LEAST_NREM_BASELINE = 30.0  # seconds


class Detector:
    """The detectors on one file's LFP. What the user should know is added to `lines`.

    The whole results, from which figures are drawn, are added to `checks`.
    """

    def __init__(
        self,
        root: Node,
        nodes: Sequence[Node],
        lfp: str | None,
        lines: list[str],
        checks: dict[str, Result],
    ):
        self.lfp = find_lfp(root, nodes, lfp)
        self._root, self._nodes, self._lines = root, nodes, lines
        self.checks = checks
        invalid = [node for node in nodes if node.path == "intervals/invalid_times"]
        invalid = invalid and in_seconds(invalid, spike_span(nodes), [])
        self._invalid = intervals_of(invalid[0], None, []) if invalid else Intervals()
        if n_untimed := self.lfp.data.shape[0] - np.diff(self.lfp.clock.stretches).sum():
            lines.append(f"{n_untimed} samples of {self.lfp.path} have no time, and count as gaps.")

    @cached_property
    def _speed(self) -> tuple[TimeCourse | None, str]:
        return find_speed(self._nodes)

    def use_speed(self, speed: TimeCourse, place: str) -> None:
        """That of a position which is not in the file yet, or which the user named."""
        self._speed = speed, place

    def sleep(
        self, choices: SleepChoices, examples: Examples | None, seed: int
    ) -> tuple[dict[str, Intervals], str]:
        """The bouts of each stage, and their origin."""
        signals = find_sleep_signals(self._root, self._nodes, self.lfp, choices)
        speed, speed_path = self._speed
        arguments: dict[str, Any] = signals.arguments
        scoring = score_sleep(
            **arguments, speed=speed, examples=examples.stages if examples else None, seed=seed
        )
        by_person = Intervals(
            [bout for bouts in (scoring.examples or {}).values() for bout in bouts]
        )
        invalid = self._invalid - by_person
        stages = {stage: bouts - invalid for stage, bouts in scoring.stages.items()}
        self.checks[names.SLEEP_STAGES] = replace(scoring, stages=stages)
        place = signals.places["lfp"]
        if not any(stages.values()):
            raise InsufficientDataError(
                f"{place} shows neither wake nor sleep. {scoring.evidence} Try another with "
                "--sleep-channel, score a few minutes for --sleep-examples, or import a scoring "
                "with --sleep."
            )
        sources = [f"{use} {signals.places[key]}" for key, use in _USES.items() if key in arguments]
        movement = "no head speed"
        if scoring.speed_threshold is not None:
            movement = f"moving above {scoring.speed_threshold:.3g}, by {speed_path}"
        evidence = f" {scoring.evidence}" if stages[names.NREM] else ""
        summary = self.checks[names.SLEEP_STAGES].summary()
        self._lines.append(f"Scored sleep on {'; '.join([place, *sources])}: {summary}.{evidence}")
        self._lines += [*signals.notes, *scoring.warnings]
        facts = [place, *sources, movement, f"seed {seed}"]
        if examples:
            spans = ", ".join(clock_span(start, stop) for start, stop in by_person.merged())
            facts.append(f"a person scored {spans} (in {examples.file_name}), and cofire the rest")
        origin = _origin("score_sleep", scoring, facts)
        return {stage: bouts for stage, bouts in stages.items() if bouts}, origin

    def ripples(
        self,
        given_channel: int | None,
        band: tuple[float, float] | None,
        stages: Mapping[str, Intervals],
    ) -> tuple[Ripples, str]:
        """The ripples outside REM and movement, and their origin."""
        valid = self.lfp.clock.covered - self._invalid
        nrem = stages.get(names.NREM, Intervals()) & valid
        channel = self.lfp.ripple_channel(nrem, band) if given_channel is None else given_channel
        moving = moving_time(self._speed[0], nrem)
        rem = stages.get(names.REM, Intervals())
        searched = valid - (moving | rem)
        asleep = nrem.duration >= _LEAST_NREM_BASELINE
        detection = detect_ripples(
            self.lfp.trace(channel),
            intervals=searched,
            baseline=nrem if asleep else None,
            band=band,
        )
        self.checks[names.RIPPLES] = detection
        place = self.lfp.describe(channel)
        if not len(detection.peak_time):
            raise InsufficientDataError(
                f"{place} has {detection.summary()}. Try another with --ripple-channel, or "
                "another band with --ripple-band."
            )
        self._lines.append(f"Detected on {place}: {detection.summary()}.")
        self._lines += detection.warnings
        left_out = " and ".join(word for word, time in (("REM", rem), ("movement", moving)) if time)
        facts = [
            self._channel(channel, given_channel),
            detection.band_words(),
            f"searched outside {left_out}" if left_out else "searched throughout",
            f"z-scored over {'NREM' if asleep else 'the searched time'}",
        ]
        ripples = Ripples(detection.start_time, detection.peak_time, detection.stop_time)
        return ripples, _origin("detect_ripples", detection, facts)

    def _channel(self, channel: int, given: int | None) -> str:
        return f"{self.lfp.describe(channel)} ({'chosen' if given is None else 'given'})"


def _origin(function: str, result: Result, facts: Sequence[str]) -> str:
    parameters = ", ".join(f"{name}={setting}" for name, setting in result.parameters.items())
    return f"{ReleasedMark.OURS} {result.version}, {function}({parameters}) on {'; '.join(facts)}"
