"""Find the LFP and the head speed in any NWB file, and choose channels. Samples stay unread."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cofire.annotate.channels import MOST_COMPARED, ripple_quality, spread
from cofire.annotate.tone import Signal
from cofire.annotate.trace import Clock, Trace
from cofire.nwb.files.nodes import Node, series_times
from cofire.nwb.read.clock import course_in_seconds, spike_span
from cofire.nwb.read.position import read_position
from cofire.nwb.read.regions import BODY, CA1, EEG, HIPPOCAMPUS
from cofire.nwb.read.unit_facts import UNKNOWN, electrodes_table
from cofire.runtime.errors import InputError, InsufficientDataError, suggest
from cofire.spikes.intervals import Intervals
from cofire.spikes.movement import motion_of
from cofire.spikes.timecourse import TimeCourse
from ndx_cofire import names

_HIGHEST_LFP_RATE = 5000.0  # Hz; a faster series is raw data, too large to read unasked
_CHANNEL_NAMES = ("location", "channel_name", "label", "group_name")
_ONE_BAND = re.compile(r"delta|theta|spindle|gamma|ripple|phase|power|envelope", re.IGNORECASE)
_SPEED = re.compile(r"speed|velocity", re.IGNORECASE)
_NOT_HEAD_SPEED = re.compile(r"eye|pupil|angular|stim", re.IGNORECASE)


class NoLfpError(InsufficientDataError):
    """The file holds no field potential at all."""


@dataclass(frozen=True)
class Lfp:
    """A series of an open file. Channels are its columns, counted from 0."""

    path: str
    data: Any
    clock: Clock
    regions: Sequence[str]  # empty where the file does not say
    labels: Sequence[str]  # all that the file calls each channel

    @property
    def signal(self) -> Signal:
        return Signal(self.data, self.clock)

    def trace(self, channel: int) -> Trace:
        return self.signal.trace(channel)

    def describe(self, channel: int) -> str:
        region = self.regions[channel]
        return f"{self.path}, channel {channel}" + (f" in {region}" if region else "")

    def require_channel(self, channel: Any, option: str) -> None:
        whole = isinstance(channel, int | np.integer) and not isinstance(channel, bool)
        if not (whole and 0 <= channel < len(self.regions)):
            raise InputError(
                f"{option} is {channel!r}. Give a column of {self.path}, from 0 to "
                f"{len(self.regions) - 1}."
            )

    def ripple_channel(self, nrem: Intervals, band: tuple[float, float] | None = None) -> int:
        """The channel with the clearest ripples: in CA1, else hippocampal, else unplaced."""
        channels = self.within(CA1) or self.within(HIPPOCAMPUS)
        channels = channels or [c for c in self.brain_channels() if not self.regions[c]]
        if not channels:
            raise InsufficientDataError(
                f"No channel of {self.path} is in the hippocampus (they are in "
                f"{', '.join(list(dict.fromkeys(self.regions))[:6])}). To search one all the "
                "same, give --ripple-channel."
            )
        if len(channels) == 1:
            return channels[0]
        compared = spread(channels, MOST_COMPARED)
        quality = ripple_quality(self.signal.columns(compared).samples, self.clock, nrem, band)
        return compared[int(np.argmax(quality))]

    def within(self, region: re.Pattern[str]) -> list[int]:
        return [channel for channel, name in enumerate(self.regions) if region.search(name)]

    def body_channels(self, kind: str) -> list[int]:
        """The channels that are labelled as EMG, or as an accelerometer."""
        return [
            channel
            for channel, label in enumerate(self.labels)
            if any(BODY[kind].search(part) and not EEG.search(part) for part in label.split("\n"))
        ]

    def brain_channels(self) -> list[int]:
        body = {channel for kind in BODY for channel in self.body_channels(kind)}
        return [channel for channel in range(len(self.regions)) if channel not in body]


def find_lfp(root: Node, nodes: Sequence[Node], name: str | None) -> Lfp:
    """The series with this name or path, or else the one that is evidently the LFP."""
    series = sampled_series(nodes)
    node = _evident_lfp(series) if name is None else named_series(series, name, "--lfp")
    return as_lfp(root, node)


def sampled_series(nodes: Sequence[Node]) -> list[Node]:
    return [node for node in nodes if not node.columns and _samples(node) is not None]


def as_lfp(root: Node, node: Node) -> Lfp:
    data = _samples(node)
    n_channels = data.shape[1] if len(data.shape) == 2 else 1
    texts = [_channel_texts(root, node, n_channels, column) for column in _CHANNEL_NAMES]
    labels = ["\n".join(cells) for cells in zip(*texts, strict=True)]
    return Lfp(node.path, data, _clock(node, data.shape[0]), texts[0], labels)


def find_speed(nodes: Sequence[Node]) -> tuple[TimeCourse | None, str]:
    """Speed from the position, or else from the only series of speed, and its path."""
    for linear in (False, True):
        position, path = read_position(nodes, [], linear=linear)
        position = position and course_in_seconds(position, spike_span(nodes), path, [])
        if motion := motion_of(position):
            return motion.speed, path
    stated = [
        node
        for node in nodes
        if _SPEED.search(node.name) and not _NOT_HEAD_SPEED.search(node.path)
        if not node.columns and _samples(node) is not None
    ]
    if len(stated) == 1 and (clock := series_times(stated[0])):
        times, values = clock[0], stated[0].numbers("data")
        if len(times) == len(values):
            speeds = np.linalg.norm(values.reshape(len(times), -1), axis=1)
            timed = np.isfinite(times)
            return TimeCourse(times[timed], speeds[timed]), stated[0].path
    return None, ""


def _samples(node: Node) -> Any:
    """A series' data, if they are numbers by time and channel that can be read in pieces."""
    data = node.dataset("data")
    data = np.asarray(data) if isinstance(data, list | tuple) else data
    shape = list(getattr(data, "shape", None) or ())
    if len(shape) not in (1, 2) or shape[0] < 2 or 0 in shape or not hasattr(data, "__getitem__"):
        return None
    return data if data.dtype.kind in "fiu" else None


def named_series(series: Sequence[Node], name: str, flag: str) -> Node:
    named = [node for node in series if name.strip("/") in (node.path, node.name)]
    if len(named) > 1:
        raise InputError(f"{flag} {name} is ambiguous. Write {' or '.join(n.path for n in named)}.")
    if not named:
        hint = suggest(name, [node.path for node in series][:20])
        if flag == "--lfp" and Path(name).suffix:
            hint += " A recording is added when raw spikes are converted: cofire convert --lfp."
        raise InputError(f"{flag}: there is no series {name!r}. {hint}")
    return named[0]


def _evident_lfp(series: Sequence[Node]) -> Node:
    electrical = [
        node
        for node in series
        if node.type == "ElectricalSeries"
        or (node.type == "TimeSeries" and ("lfp" in node.name.casefold() or EEG.search(node.name)))
    ]
    if not electrical:
        raise NoLfpError("There is no LFP.")
    broad = [node for node in electrical if not _ONE_BAND.search(node.path)]
    broad = [
        node
        for node in broad
        if EEG.search(node.name) or not any(body.search(node.path) for body in BODY.values())
    ]
    slow = [node for node in broad if 0 < _rate(node) <= _HIGHEST_LFP_RATE]
    candidates = (
        [node for node in broad if node.path == names.LFP_PATH]
        or [node for node in broad if "lfp" in node.path.casefold()]
        or [node for node in slow if node.type == "ElectricalSeries"]
        or slow
    )
    if len(candidates) != 1:
        cause = "Several series could be the LFP" if candidates else "No series is evidently an LFP"
        paths = ", ".join(node.path for node in (candidates or electrical)[:12])
        raise InsufficientDataError(f"{cause}. Name one with --lfp: {paths}.")
    return candidates[0]


def _rate(node: Node) -> float:
    times = node.dataset("timestamps")
    if times is None:
        return float(node.dataset_attribute("starting_time", "rate", 0.0))
    steps = np.diff(np.asarray(times[:1000], dtype=np.float64))
    step = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0.0
    return float(1 / step) if step > 0 else 0.0


def _clock(node: Node, n_samples: int) -> Clock:
    times = node.dataset("timestamps")
    if times is None and 0 < (rate := _rate(node)) < np.inf:
        return Clock.regular(n_samples, rate, node.numbers("starting_time").item())
    if times is None or len(times) != n_samples:
        raise InsufficientDataError(
            f"{node.path} has neither a rate nor one time for each of its {n_samples} samples. "
            "Export the file again, with time on the first axis."
        )
    try:
        return Clock.from_times(times)
    except InputError as error:
        raise InsufficientDataError(f"{node.path}: {error}") from None


def _channel_texts(root: Node, node: Node, n_channels: int, column: str) -> list[str]:
    table = electrodes_table(root)
    if table is None or table.dataset(column) is None or node.dataset("electrodes") is None:
        return [""] * n_channels
    locations, rows = table.array(column), node.numbers("electrodes").astype(np.int64)
    if rows.shape != (n_channels,) or rows.min() < 0 or rows.max() >= len(locations):
        return [""] * n_channels
    return ["" if UNKNOWN.match(name) else name for name in map(str, locations[rows])]
