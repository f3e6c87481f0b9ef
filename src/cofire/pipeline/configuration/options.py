"""The keyword arguments that the functions on files share. Each is a flag of the command too."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypedDict

from cofire.nwb.files.writer import PathLike as PathLike
from cofire.runtime.errors import InputError, suggest


class ConversionOptions(TypedDict, total=False):
    """How a raw source is read."""

    format: str | None
    metadata: PathLike | Mapping[str, Any] | None
    time_unit: str | None
    keep_silence: bool


class AnnotationOptions(TypedDict, total=False):
    """Where epochs, stages, ripples, trials and position come from; see `annotate_file`."""

    epochs: PathLike | None
    sleep: PathLike | None
    ripples: PathLike | None
    trials: PathLike | None
    position: PathLike | None
    frame_rate: float | None
    frame_start: float | None
    frame_times: PathLike | None
    individual: str | None
    time_unit: str | None
    columns: str | Mapping[str, Any] | None
    clock_start: str | None
    scoring_epoch: float | None
    stage_codes: str | Mapping[Any, str] | None
    lfp: str | None
    sleep_channel: int | None
    theta_channel: int | None
    emg: str | int | None
    accelerometer: str | int | None
    sleep_examples: PathLike | None
    ripple_channel: int | None
    ripple_band: str | tuple[float, float] | None
    detect: bool


class SelectionOptions(TypedDict, total=False):
    """Which units and times are analysed; see `read_nwb`."""

    units: str | Iterable[int] | None
    where: str | Sequence[str] | None
    units_table: str | None
    pre: Any
    task: Any
    post: Any
    early: Any
    late: Any
    sleep_table: str | None
    ripple_table: str | None
    stage_codes: str | Mapping[Any, str] | None
    position: PathLike | None
    trials: PathLike | None  # answered with the command that imports them
    linear_position: str | None


class AnalysisOptions(TypedDict, total=False):
    """What is computed; see `analyze`."""

    only: str | Iterable[str] | None
    skip: str | Iterable[str] | None
    seed: int
    keep_movement: bool
    groups: Mapping[str, Any] | Sequence[str] | None
    keep_silence: bool
    config: PathLike | Mapping[str, Any] | None


class ConvertOptions(ConversionOptions, AnnotationOptions, total=False):
    """What `convert` takes."""


class AnalyzeOptions(SelectionOptions, AnalysisOptions, total=False):
    """What `analyze_file` takes."""


class ShowOptions(ConvertOptions, SelectionOptions, total=False):
    """What `show` takes."""


class RunOptions(ConvertOptions, AnalyzeOptions, total=False):
    """What `run` and `cohort` take."""


def check_options(options: Mapping[str, Any], allowed: type) -> None:
    for name in options:
        if name not in allowed.__annotations__:
            raise InputError(
                f"There is no option {name!r}. {suggest(name, allowed.__annotations__)}"
            )
