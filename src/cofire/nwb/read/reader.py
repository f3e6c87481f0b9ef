"""Read a recording from any NWB 2 file."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cofire.nwb.files.nodes import Node, contents, missing_link, text
from cofire.nwb.files.sources import (
    Source,
    in_memory,
    is_nwb,
    is_url,
    location,
    open_root,
    open_source,
    stem,
)
from cofire.nwb.read.clock import course_in_seconds, in_seconds
from cofire.nwb.read.codes import StageCodes, codes_text
from cofire.nwb.read.epochs import with_epochs
from cofire.nwb.read.events import read_events
from cofire.nwb.read.position import read_position
from cofire.nwb.read.sleep import find_ripples, find_sleep_stages
from cofire.nwb.read.timed import intervals_of, timed_nodes
from cofire.nwb.read.trials import read_trials
from cofire.nwb.read.units import find_units_table, read_units, without_time
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals, IntervalsLike
from cofire.spikes.recording import Recording, observed_time
from cofire.spikes.silence import SHORTEST_SILENCE

__all__ = ["CHOICES", "PRESET_KEYWORD", "is_nwb", "open_source", "read_nwb"]
from ndx_cofire.names import PLACEHOLDER_WARNING

PRESET_KEYWORD = "cofire preset: "
# The arguments that choose among a file's tables and series. `Recording.source` keeps them.
CHOICES = (
    "units_table",
    "sleep_table",
    "ripple_table",
    "stage_codes",
    "position",
    "linear_position",
)


def read_nwb(
    source: Source,
    *,
    units: Any = None,
    where: str | Sequence[str] | None = None,
    units_table: str | None = None,
    pre: IntervalsLike | str | None = None,
    task: IntervalsLike | str | None = None,
    post: IntervalsLike | str | None = None,
    early: IntervalsLike | str | None = None,
    late: IntervalsLike | str | None = None,
    sleep_table: str | None = None,
    ripple_table: str | None = None,
    stage_codes: StageCodes | None = None,
    position: str | None = None,
    linear_position: str | None = None,
) -> Recording:
    """Read the units and their annotations. Raw signals are left unread, and the file is closed.

    Annotations are looked for under the names that labs commonly use. ``origins`` says what was
    chosen. Where several could be meant none is chosen, and ``warnings`` lists them.

    Parameters
    ----------
    source : str, path-like or pynwb.NWBFile
        The path of an HDF5 file or a Zarr folder, an HTTP(S) URL, or a ``pynwb.NWBFile``.
    units : str or iterable of int, optional
        The ids to keep, or text such as ``"1-20,25"``. Units that are marked as noise are left
        out, unless this or `where` names them.
    where : str or sequence of str, optional
        Keep the units that meet every condition, such as ``"region=CA1,PFC"``, ``"quality!=mua"``
        or ``"rate<10"``. The columns are those of `Recording.unit_info`.
    units_table : str, optional
        The name or path of the Units table, if there are several.
    pre, task, post : str or intervals, optional
        The epochs: a tag, ``"TABLE"``, ``"TABLE:COLUMN=VALUE"``, ``"START:STOP"`` in seconds
        (several as ``"0:600,900:1500"``), or intervals.
    early, late : str or intervals, optional
        The windows of exploration, in the same forms.
    sleep_table : str, optional
        The table or series of sleep stages.
    ripple_table : str, optional
        The table of ripples, as ``"TABLE"`` or ``"TABLE:COLUMN=VALUE"``.
    stage_codes : str or dict, optional
        What the codes of the sleep stages mean, as ``"1=wake,3=nrem,5=rem"`` or ``{3: "nrem"}``.
    position, linear_position : str, optional
        The series of x and y, and those of the position along the track: names or paths with
        commas between them, in which ``*`` stands for any text.

    Returns
    -------
    Recording
        The spikes, and whichever epochs, sleep stages, ripples, trials, position and other events
        were found. Times are in seconds.

    Examples
    --------
    >>> import cofire
    >>> nwbfile = cofire.recording_to_nwb(cofire.simulate_assembly(duration=60).recording)
    >>> cofire.read_nwb(nwbfile, units="1-3", task="60:90").epochs["task"]
    Intervals([[60.0, 90.0]])
    """
    given = {"pre": pre, "task": task, "post": post, "early": early, "late": late}
    codes = None if stage_codes is None else codes_text(stage_codes)
    named = (units_table, sleep_table, ripple_table, codes, position, linear_position)
    with open_root(source) as root:
        try:
            return _read(source, root, units, where, given, dict(zip(CHOICES, named, strict=True)))
        except InputError as error:
            place = f"{location(source)}: "
            raise InputError(place + str(error).removeprefix(place)) from None


def _read(
    source: Source,
    root: Node,
    units: Any,
    where: str | Sequence[str] | None,
    given: Mapping[str, IntervalsLike | str | None],
    named: Mapping[str, str | None],
) -> Recording:
    notes: list[str] = []
    broken: dict[str, str] = {}
    nodes = contents(root, broken)
    table = find_units_table(nodes, named["units_table"], broken)
    chosen = read_units(root, table, units, where, notes)
    # Raw signals are often kept apart, and are not needed here.
    notes += [missing_link(*link) for link in broken.items() if not link[0].startswith("acqui")]
    timed = in_seconds(timed_nodes(nodes, named["sleep_table"]), chosen.span, notes)
    invalid = Intervals()
    for node in timed:
        if node.path == "intervals/invalid_times":
            invalid = intervals_of(node, None, notes)
    chosen = without_time(chosen, invalid, notes)
    origins = {"units": table.path}
    stages, origins["sleep_stages"] = find_sleep_stages(
        timed, named["sleep_table"], notes, named["stage_codes"]
    )
    ripples, origins["ripples"] = find_ripples(timed, named["ripple_table"], notes)
    trials, origins["trials"] = read_trials(timed, notes)
    courses = {}
    for key in ("position", "linear_position"):
        course, origins[key] = read_position(
            nodes, notes, linear=key != "position", name=named[key]
        )
        courses[key] = course_in_seconds(course, chosen.span, origins[key], notes)
    identity = {
        "location": _full_location(source),
        "identifier": root.string("identifier"),
        "object_id": text(root.attribute("object_id", "")),
        **named,
        "units_table": table.path,
    }
    unnamed = in_memory(source) and not source.container_source
    recording = Recording(
        spikes=chosen.spikes,
        name=(root.string("general/session_id") or "recording") if unnamed else stem(source),
        description=root.string("session_description").removesuffix(f" {PLACEHOLDER_WARNING}"),
        sleep_stages=stages,
        ripples=ripples,
        trials=trials,
        position=courses["position"],
        linear_position=courses["linear_position"],
        events=read_events(timed, nodes, notes),
        observed=chosen.observed,
        unit_info=chosen.info,
        preset=_preset(root),
        origins={key: place for key, place in origins.items() if place},
        source={key: value for key, value in identity.items() if value},
        warnings=tuple(dict.fromkeys(notes)),
    )

    def with_population(some: Recording) -> Recording:
        """Only the other units can tell whether the chosen ones fell silent, or all did."""
        chose = units is not None or where is not None
        if chose and some.population is None and _has_long_gap(some):
            with suppress(InputError):
                return replace(some, population=read_units(root, table, None, None, []).spikes)
        return some

    # The search for epochs weighs silences, and the epochs can reach past the chosen spikes.
    recording = with_population(with_epochs(with_population(recording), timed, nodes, given))
    # A table is checked when it is first read, which the search for the epochs may have done.
    return replace(recording, warnings=tuple(dict.fromkeys([*notes, *recording.warnings])))


def _has_long_gap(recording: Recording) -> bool:
    time = observed_time(recording)
    marks = np.sort(np.r_[recording.spikes.times, time.starts, time.stops])
    gaps = np.flatnonzero(np.diff(marks) > SHORTEST_SILENCE)
    return bool(time.contains((marks[gaps] + marks[gaps + 1]) / 2).any())


def _full_location(source: Source) -> str:
    if in_memory(source):
        return str(source.container_source or "")
    return location(source) if is_url(source) else os.path.abspath(source)


def _preset(root: Node) -> str | None:
    if root.dataset("general/keywords") is None:
        return None
    keywords = map(text, root.array("general/keywords").ravel())
    asked = (k.removeprefix(PRESET_KEYWORD) for k in keywords if k.startswith(PRESET_KEYWORD))
    return next(asked, None)
