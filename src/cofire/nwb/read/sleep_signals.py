"""Choose what sleep is scored on: channels for slow waves and theta, EMG and accelerometer."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from cofire.annotate.channels import sleep_channels
from cofire.annotate.tone import ACCELEROMETER, EMG, Signal
from cofire.nwb.files.nodes import Node
from cofire.nwb.read.regions import BODY, CORTEX, EEG, HIPPOCAMPUS
from cofire.nwb.read.signals import Lfp, as_lfp, named_series, sampled_series
from cofire.runtime.errors import InputError, InsufficientDataError
from ndx_cofire import names

_NONE = "none"
_OWN = {EMG: names.EMG_SERIES, ACCELEROMETER: names.ACCELEROMETER_SERIES}
# Another body part's series, or one that holds the brain's channels too.
_NOT_BODY = re.compile(r"eye|pupil|angular|stim|wheel|(?<!from)(?<!from_)(lfp|eeg|ecog)", re.I)
_COLUMNS = re.compile(r"(?:(?P<name>.+):)?(?P<columns>\d+(,\d+)*)")


@dataclass(frozen=True)
class SleepChoices:
    """What the user chose. `emg` and `accelerometer` are NAME, NAME:COLUMNS, COLUMNS or none."""

    sleep_channel: int | None = None
    theta_channel: int | None = None
    emg: str | int | None = None
    accelerometer: str | int | None = None


@dataclass
class SleepSignals:
    """The arguments of `score_sleep`, where each comes from, and what the user should know."""

    arguments: dict[str, Signal] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, argument: str, series: Lfp, channels: list[int], how: str = "") -> None:
        self.arguments[argument] = series.signal.columns(channels)
        place = f"{series.path}, channels {', '.join(map(str, channels))}"
        if len(channels) == 1:
            place = series.describe(channels[0])
        if len(channels) == len(series.regions) and not how:
            place = series.path
        self.places[argument] = f"{place} ({how})" if how else place


def find_sleep_signals(
    root: Node, nodes: Sequence[Node], lfp: Lfp, choices: SleepChoices
) -> SleepSignals:
    inputs, series = SleepSignals(), sampled_series(nodes)
    brain = lfp.brain_channels()
    for kind, given in ((EMG, choices.emg), (ACCELEROMETER, choices.accelerometer)):
        if str(given).casefold() == _NONE and given is not None:
            continue
        if given is None:
            body = _evident(kind, root, series, lfp, inputs.notes)
        else:
            body = _given(kind, str(given), root, series, lfp)
        if body:
            inputs.add(kind, *body)
            brain = [c for c in brain if body[0].path != lfp.path or c not in body[1]]
    if not brain:
        raise InsufficientDataError(f"No channel of {lfp.path} is the brain's. Give another --lfp.")
    cortex, hippocampus = ([c for c in lfp.within(r) if c in brain] for r in (CORTEX, HIPPOCAMPUS))
    chosen = sleep_channels(lfp.signal, brain, cortex, hippocampus)
    slow, theta, source = chosen.slow_waves, chosen.theta, lfp
    if choices.sleep_channel is not None:
        slow = theta = choices.sleep_channel
    elif hippocampus and not cortex and (eeg := _eeg(root, series, lfp, inputs.notes)):
        source, slow = eeg
    if choices.theta_channel is not None:
        theta = choices.theta_channel
    inputs.add("lfp", source, [slow], "chosen" if choices.sleep_channel is None else "given")
    if theta != slow or source is not lfp:
        inputs.add(
            "theta_lfp", lfp, [theta], "chosen" if choices.theta_channel is None else "given"
        )
    if EMG not in inputs.arguments and chosen.distant and choices.emg is None:
        inputs.add("distant_channels", lfp, chosen.distant)
    return inputs


def _given(
    kind: str, given: str, root: Node, series: Sequence[Node], lfp: Lfp
) -> tuple[Lfp, list[int]]:
    is_name = any(given.strip("/") in (node.name, node.path) for node in series)
    if is_name or not (match := _COLUMNS.fullmatch(given)):
        whole = as_lfp(root, named_series(series, given, f"--{kind}"))
        if whole.path == lfp.path:
            raise InputError(f"--{kind} {given} is the LFP. Name its columns, as in --{kind} 0,1.")
        return whole, list(range(len(whole.regions)))
    name, channels = match["name"], sorted(set(map(int, match["columns"].split(","))))
    source = as_lfp(root, named_series(series, name, f"--{kind}")) if name else lfp
    for channel in channels:
        source.require_channel(channel, f"--{kind}")
    return source, channels


def _evident(
    kind: str, root: Node, series: Sequence[Node], lfp: Lfp, notes: list[str]
) -> tuple[Lfp, list[int]] | None:
    """A series that is named for this kind, or else such channels of the LFP."""
    named = [
        node
        for node in series
        if BODY[kind].search(node.name) or BODY[kind].search(node.path.split("/")[-2])
        if not _NOT_BODY.search(node.name) and node.path != lfp.path
    ]
    named.sort(key=lambda node: node.name != _OWN[kind])
    for node in named:
        if readable := _readable(root, node, notes):
            if others := [other.path for other in named if other is not node]:
                notes.append(
                    f"{node.path} is used, and not {', '.join(others)}. Choose with --{kind}."
                )
            return readable, list(range(len(readable.regions)))
    channels = lfp.body_channels(kind)
    return (lfp, channels) if channels else None


def _eeg(root: Node, series: Sequence[Node], lfp: Lfp, notes: list[str]) -> tuple[Lfp, int] | None:
    """The best channel of a cortical EEG that stands beside the hippocampal LFP."""
    named = [node for node in series if EEG.search(node.name) and node.path != lfp.path]
    eeg = _readable(root, named[0], notes) if len(named) == 1 else None
    if eeg is None or eeg.within(HIPPOCAMPUS) or not eeg.brain_channels():
        return None
    if (lfp.clock.covered - eeg.clock.covered).duration > 0.05 * lfp.clock.covered.duration:
        notes.append(f"{eeg.path} is not used, as it covers only part of {lfp.path}.")
        return None
    return eeg, sleep_channels(eeg.signal, eeg.brain_channels()).slow_waves


def _readable(root: Node, node: Node, notes: list[str]) -> Lfp | None:
    try:
        return as_lfp(root, node)
    except InsufficientDataError as error:
        notes.append(f"A series is not used. {error}")
        return None
