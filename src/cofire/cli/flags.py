"""Flags that several commands share. Each reaches the pipeline as the option of its name."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Option

Command = TypeVar("Command", bound=Callable[..., None])

Overwrite = Annotated[bool, Option("--overwrite", help="Replace what exists.")]
Verbose = Annotated[
    bool, Option("--verbose", "-v", help="Print every note, warning and main value.")
]
Seed = Annotated[int, Option(metavar="N", help="Seeds everything random.")]
RunName = Annotated[
    str | None, Option("--name", metavar="RUN", help="The run, if the file holds several.")
]
OutputFolder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to fill.")]
OutputFile = Annotated[Path, Option("--output", "-o", metavar="FILE.nwb", help="The new file.")]


def _flag(name: str, kind: Any, metavar: str, text: str) -> inspect.Parameter:
    return _parameter(name, Annotated[kind | None, Option(metavar=metavar, help=text)], None)


def _parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


_KEEP_SILENCE = _parameter(
    "keep_silence",
    Annotated[
        bool,
        Option("--keep-silence", help="Count long silences of all units as recorded time."),
    ],
    False,
)
_STAGE_CODES = _flag(
    "stage_codes", str, "CODES", "What the codes of sleep stages mean: 1=wake,3=nrem,5=rem."
)
CONVERSION = (
    _flag("format", str, "NAME", "The source's format, if it is not detected."),
    _flag("metadata", Path, "FILE.yaml", "Subject, date, regions and other facts."),
    _KEEP_SILENCE,
)
ANNOTATION = (
    _flag("epochs", Path, "FILE", "Import epochs from a table."),
    _flag("sleep", Path, "FILE", "Import sleep stages from a table or buzcode states."),
    _flag("ripples", Path, "FILE", "Import ripples from a table or an .evt file."),
    _flag("trials", Path, "FILE", "Import trials from a table, with all its columns."),
    _flag(
        "position",
        str,
        "FILE|NAMES",
        "Import position from a table, DeepLabCut or SLEAP. Or name the series of x and y.",
    ),
    _flag("frame_rate", float, "HZ", "The frames per second, if the position counts frames."),
    _flag("frame_start", float, "SECONDS", "The time of frame 0, with --frame-rate."),
    _flag("frame_times", Path, "FILE", "The time of each frame, in place of --frame-rate."),
    _flag("individual", str, "NAME", "The recorded animal, if several are tracked."),
    _flag("time_unit", str, "UNIT", "The unit of times in plain tables: s, ms, min, 30000Hz..."),
    _flag("columns", str, "ROLE=COLUMN", "Name the columns of tables: start=2,sleep.stop=End."),
    _flag("clock_start", str, "HH:MM:SS", "When the recording began, if tables give times of day."),
    _flag("scoring_epoch", float, "SECONDS", "How long one row of the --sleep table lasts."),
    _STAGE_CODES,
    _flag(
        "lfp",
        str,
        "PATH|NAME",
        "For raw spikes, a SpikeGLX, Open Ephys, Intan, NeuroScope or EDF recording to add. "
        "In an NWB file, the LFP series, if there are several.",
    ),
    _flag("sleep_channel", int, "N", "The LFP channel on which sleep is scored."),
    _flag("theta_channel", int, "N", "The LFP channel for theta, if it is another."),
    _flag("emg", str, "NAME", "The EMG: a series, NAME:COLUMNS, columns of the LFP, or none."),
    _flag("accelerometer", str, "NAME", "The accelerometer, as for --emg."),
    _flag("sleep_examples", Path, "FILE", "A few scored minutes, from which to score the rest."),
    _flag("ripple_channel", int, "N", "The LFP channel on which ripples are detected."),
    _flag("ripple_band", str, "LOW:HIGH", "The ripple band in Hz. By default it is found."),
    _parameter(
        "detect",
        Annotated[bool, Option(help="Detect from the LFP what is not imported.")],
        True,
    ),
)
SELECTION = (
    _flag("units", str, "IDS", "The units to use, such as 1-20,25."),
    _flag(
        "where",
        list[str],
        "CONDITION",
        "Use the units with region=CA1,PFC or 'quality!=mua' or 'rate<10'. Repeat it to ask more.",
    ),
    _flag("units_table", str, "NAME", "The Units table, if there are several."),
    _flag(
        "pre",
        str,
        "TIME",
        "The earlier sleep: an epoch tag, TABLE, TABLE:COLUMN=VALUE, or START:STOP in seconds.",
    ),
    _flag("task", str, "TIME", "The task, as for --pre."),
    _flag("post", str, "TIME", "The later sleep, as for --pre."),
    _flag("early", str, "TIME", "Early exploration, as for --pre."),
    _flag("late", str, "TIME", "Late exploration, as for --pre."),
    _flag("sleep_table", str, "NAME", "The table of sleep stages, if there are several."),
    _flag("ripple_table", str, "NAME", "The table of ripples, if there are several."),
    _STAGE_CODES,
    _flag("position", str, "NAMES", "The series of x and y, if there are several."),
    _flag("trials", Path, "FILE", "Print the command that imports these trials."),
    _flag("linear_position", str, "NAMES", "The series of the position along the track."),
)
ANALYSIS = (
    _flag("only", str, "A,B", "Run these analyses and those that they need."),
    _flag("skip", str, "A,B", "Leave out these analyses."),
    _parameter("seed", Seed, 0),
    _parameter(
        "groups",
        Annotated[
            list[str] | None,
            Option("--group", metavar="NAME=IDS", help="Test these cells too, as in left=5,14,20."),
        ],
        None,
    ),
    _parameter(
        "keep_movement",
        Annotated[bool, Option("--keep-movement", help="Count movement in the rests as sleep.")],
        False,
    ),
    _flag("config", Path, "FILE.toml", "Parameters to change; `cofire config` prints them all."),
    _KEEP_SILENCE,
)


def with_flags(*groups: tuple[inspect.Parameter, ...]) -> Callable[[Command], Command]:
    """Show Typer these flags in place of the command's ``**options``."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        named = [item for item in signature.parameters.values() if item.kind != item.VAR_KEYWORD]
        parameters = [*named, *{flag.name: flag for group in groups for flag in group}.values()]
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {item.name: item.annotation for item in parameters}
        return command

    return decorate
