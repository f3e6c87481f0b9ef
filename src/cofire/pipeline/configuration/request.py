"""A request is parsed once, at the door, and each step gets the part that it needs.

A mistake is thus refused before any work is done, and once for a whole cohort.
"""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

from cofire.analysis.registry import asked_names, checked_names
from cofire.nwb.read.codes import parse_codes
from cofire.nwb.read.selectors import conditions, id_ranges
from cofire.nwb.store.runs import DEFAULT_RUN
from cofire.pipeline.configuration.config import ConfigLike, load_config
from cofire.pipeline.configuration.options import PathLike, RunOptions, check_options
from cofire.runtime.errors import InputError
from cofire.runtime.notices import tell
from cofire.runtime.seeds import generator
from cofire.spikes.events import EPOCHS
from cofire_converters.formats.recorders.finding import holds_recording
from ndx_cofire import names

FILE_OPTIONS = (
    "metadata",
    "epochs",
    "sleep",
    "sleep_examples",
    "ripples",
    "trials",
    "frame_times",
    "config",
)
_FILE_NAME = re.compile(
    r"\.(csv|tsv|txt|dat|tab|xls[xm]?|np[yz]|mat|h5|hdf5|slp|nwb)$|^[.~]+[/\\]", re.I
)


def is_position_file(position: Any) -> bool:
    """Whether --position names a file to import, and not series of an NWB file."""
    if not isinstance(position, str):
        return isinstance(position, os.PathLike)
    return os.path.isfile(position) or bool(_FILE_NAME.search(position))


def file_options(given: Mapping[str, Any]) -> list[str]:
    """Those of the options that name a file."""
    keys = [key for key in FILE_OPTIONS if isinstance(given.get(key), str | os.PathLike)]
    return keys + ["position"] * is_position_file(given.get("position"))


class _Part:
    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        keys = (item.name for item in fields(cls))  # type: ignore[arg-type]
        return cls(**{key: options[key] for key in keys if options.get(key) is not None})

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set, as keyword arguments."""
        return {key: option for key, option in vars(self).items() if option is not None}


@dataclass(frozen=True)
class Conversion(_Part):
    """How a raw source is read. Here `lfp` is a recording whose signals are added."""

    format: str | None = None
    metadata: PathLike | Mapping[str, Any] | None = None
    time_unit: str | None = None
    keep_silence: bool = False
    lfp: PathLike | None = None


@dataclass(frozen=True)
class Annotation(_Part):
    """What is imported or detected; see `annotate_file`."""

    epochs: PathLike | None = None
    sleep: PathLike | None = None
    ripples: PathLike | None = None
    trials: PathLike | None = None
    position: PathLike | None = None
    frame_rate: float | None = None
    frame_start: float | None = None
    frame_times: PathLike | None = None
    individual: str | None = None
    time_unit: str | None = None
    columns: str | Mapping[str, Any] | None = None
    spike_flags: tuple[str, ...] | None = None  # those that a table of spikes has taken already
    clock_start: str | None = None
    scoring_epoch: float | None = None
    stage_codes: str | Mapping[Any, str] | None = None
    lfp: str | None = None
    sleep_channel: int | None = None
    theta_channel: int | None = None
    emg: str | int | None = None
    accelerometer: str | int | None = None
    sleep_examples: PathLike | None = None
    ripple_channel: int | None = None
    ripple_band: str | tuple[float, float] | None = None
    detect: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        if (band := self.band) is not None:  # as text, it can stand in a command that we suggest
            object.__setattr__(self, "ripple_band", f"{band[0]:.12g}:{band[1]:.12g}")

    @property
    def band(self) -> tuple[float, float] | None:
        if (given := self.ripple_band) is None:
            return None
        try:
            low, high = map(float, given.split(":") if isinstance(given, str) else given)
        except (TypeError, ValueError):
            low = high = 0.0
        if not 0 < low < high < float("inf"):
            raise InputError(f"--ripple-band is {given!r}. Give LOW:HIGH in Hz, as in 100:200.")
        return low, high

    @property
    def imports(self) -> bool:
        tables = self.epochs, self.sleep, self.sleep_examples, self.ripples, self.trials
        return bool(any(tables) or self.position_file)

    @property
    def position_file(self) -> Path | None:
        return Path(self.position or "") if is_position_file(self.position) else None

    @property
    def position_series(self) -> str | None:
        return None if self.position is None or self.position_file else str(self.position)


@dataclass(frozen=True)
class Selection(_Part):
    """Which units and times are analysed; see `read_nwb`."""

    units: str | Iterable[int] | None = None
    where: Any = None
    units_table: str | None = None
    pre: Any = None
    task: Any = None
    post: Any = None
    early: Any = None
    late: Any = None
    sleep_table: str | None = None
    ripple_table: str | None = None
    stage_codes: str | Mapping[Any, str] | None = None
    position: str | None = None
    linear_position: str | None = None

    @property
    def epochs(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in EPOCHS}


@dataclass(frozen=True)
class Analyses:
    """What is computed; see `analyze`. `config` holds what the user changed."""

    only: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    seed: int = 0
    keep_silence: bool = False
    config: Mapping[str, Any] = field(default_factory=dict)
    keep_movement: bool = False
    groups: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(
        cls,
        only: str | Iterable[str] | None = None,
        skip: str | Iterable[str] | None = None,
        seed: int = 0,
        keep_silence: bool = False,
        config: ConfigLike = None,
        keep_movement: bool = False,
        groups: Mapping[str, Any] | Iterable[str] | None = None,
    ) -> Self:
        asked, unwanted = tuple(asked_names(only)), tuple(checked_names(skip))
        generator(seed)  # refuses a bad seed
        if only is not None and not asked:
            tell(["only is an empty list, which is taken as no choice: every analysis runs."])
        changed, chosen = load_config(config), _groups(groups or {})
        return cls(
            asked, unwanted, int(seed), bool(keep_silence), changed, bool(keep_movement), chosen
        )


@dataclass(frozen=True)
class Output:
    """Where the results go: a folder for `run`, and a file, if any, for `analyze_file`.

    `file_name` fixes the name of a run's files, and `resume_key` marks the run as a cohort's.
    """

    path: PathLike | None = None
    overwrite: bool = False
    report: bool = False
    run_name: str = DEFAULT_RUN
    file_name: str | None = None
    resume_key: str | None = None


@dataclass(frozen=True)
class Request:
    """`typed` are the options as they were given, for the commands that we suggest."""

    conversion: Conversion
    annotation: Annotation
    selection: Selection
    analyses: Analyses
    output: Output
    typed: Mapping[str, Any]

    @classmethod
    def parse(
        cls, options: Mapping[str, Any], allowed: type = RunOptions, output: Output | None = None
    ) -> Self:
        check_options(options, allowed)
        given = {key: option for key, option in options.items() if option is not None}
        _check_files(given)
        _check_selection(given)
        computed = (item.name for item in fields(Analyses))
        analyses = Analyses.parse(**{key: given[key] for key in computed if key in given})
        if both := [name for name in analyses.only if name in analyses.skip]:
            raise InputError(f"--only and --skip both name {both[0]}. Leave it out of one.")
        # The codes are those of the imported table if there is one, and else those of the NWB file.
        no_codes = given | {"stage_codes": None}
        has_table = "sleep" in given or "sleep_examples" in given
        lfp = given.get("lfp")
        imported = {"position": None} if is_position_file(given.get("position")) else {}
        return cls(
            Conversion.of(given | {"lfp": lfp if _names_a_recording(lfp) else None}),
            Annotation.of(given if has_table else no_codes),
            Selection.of((no_codes if has_table else given) | imported),
            analyses,
            output or Output(),
            given,
        )

    def writing(self, **changes: Any) -> Self:
        return replace(self, output=replace(self.output, **changes))

    @property
    def files(self) -> list[Path]:
        """The files that the options name."""
        return [Path(self.typed[key]) for key in file_options(self.typed)]


def _groups(given: Mapping[str, Any] | Iterable[str]) -> dict[str, Any]:
    """Ids by name, from a mapping or from texts such as ``left=5,14,20``."""
    texts = [given] if isinstance(given, str) else given
    pairs = (
        given.items() if isinstance(given, Mapping) else (str(t).partition("=")[::2] for t in texts)
    )
    groups: dict[str, Any] = {}
    for name, ids in ((str(name).strip(), ids) for name, ids in pairs):
        if not name or name in groups or (isinstance(ids, str) and not ids):
            raise InputError(f"--group {name}: give each group a name of its own, as left=5,14,20.")
        ranges = id_ranges(ids, f"--group {name}")
        if len(set(ranges)) < 2 and ranges[0][0] == ranges[0][1]:
            raise InputError(f"--group {name}: a group needs at least two units.")
        groups[name] = ",".join(f"{a}" if a == b else f"{a}-{b}" for a, b in ranges)
    return groups


def _check_files(given: Mapping[str, Any]) -> None:
    for key in file_options(given):
        if not os.path.exists(given[key]):
            raise InputError(
                f"--{key.replace('_', '-')} {given[key]}: no such file. Check the path."
            )


def _check_selection(given: Mapping[str, Any]) -> None:
    if isinstance(given.get("units"), str):
        id_ranges(given["units"])
    conditions(given.get("where"))
    if "stage_codes" in given:
        parse_codes(given["stage_codes"])


def _names_a_recording(lfp: PathLike | None) -> bool:
    """For a raw source, --lfp is a recording to convert, or else the name of its own series."""
    if lfp is None or isinstance(lfp, os.PathLike):
        return lfp is not None
    if lfp.strip("/") in (names.LFP_SERIES, names.LFP_PATH):
        return lfp != names.LFP_PATH and holds_recording(Path(lfp))
    return os.path.exists(lfp) or bool(re.search(r"[./\\]", lfp))
