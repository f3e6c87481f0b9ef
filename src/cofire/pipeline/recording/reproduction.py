"""The command that repeats a stored run, checked against what the file holds now."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from cofire.nwb.files.sources import is_url, location, stem
from cofire.nwb.read.reader import CHOICES, read_nwb
from cofire.nwb.store.results import list_runs
from cofire.pipeline.configuration.config import as_toml, changed_options, resolve_config
from cofire.pipeline.configuration.flags import analyze_command, spelled_out
from cofire.pipeline.configuration.options import PathLike
from cofire.pipeline.recording.stale import annotations_of
from cofire.report.page import Reproduction
from cofire.results.base import Results
from cofire.runtime.errors import InputError
from cofire.spikes.recording import Recording


def reproduction(path: PathLike, used: Recording, results: Results) -> Reproduction:
    """How to repeat the run in `path` that analysed `used`, and what no flag can bring back."""
    settings = results.settings
    if "config" not in settings:  # single results, wrapped by hand
        return Reproduction()
    selection, reread = _selection(path, used, results)
    config = _config(settings["config"], reread.preset)
    # A run that does not state this is from a release that kept every silence.
    kept = settings.get("keep_silence", True) and bool(reread.without_silence().unrecorded)
    flags: dict[str, Any] = {
        "name": _free_name(list_runs(path)),
        **selection,
        "only": ",".join(settings["only"]),
        "skip": ",".join(settings["skip"]),
        "config": config and "cofire.toml",
        "keep_silence": kept,
        "keep_movement": settings.get("keep_movement", False),
        "group": [
            f"{k}={','.join(map(str, ids))}" for k, ids in settings.get("groups", {}).items()
        ],
        "seed": str(settings["seed"]),
    }
    file = location(path) if is_url(path) else Path(path).name
    others = tuple(
        analyze_command(file, {"name": run, "output": f"{stem(path)}-{run}.html"}, "report")
        for run, task in ((entry["name"], entry["task"]) for entry in results.day)
        if task != results.recording["epochs"]["task"]
    )
    differences = _differences(reread, used, results)
    return Reproduction(analyze_command(file, flags), config, differences, others)


def _selection(
    path: PathLike, used: Recording, results: Results
) -> tuple[dict[str, str], Recording]:
    """The flags that come closest to the run's data, and the recording that they give.

    Those that were typed may no longer do: a companion lacks its source's tags and tables, and
    annotations can be replaced after a run.
    """
    spelled = spelled_out(used)
    tables = {key: used.source[key] for key in CHOICES if used.source.get(key)}
    units_table = {key: name for key, name in tables.items() if key == "units_table"}
    typed = results.settings.get("selection")
    choices: list[dict[str, Any]] = [] if typed is None else [typed]
    choices += [spelled | tables, spelled | units_table, spelled]
    tried = []
    for selection in choices:
        with suppress(InputError):
            reread = read_nwb(path, **selection)
            if not (differences := _differences(reread, used, results)):
                return selection, reread
            tried.append((len(differences), selection, reread))
    if not tried:  # as when an epoch that was given in Python lies outside the spikes
        return spelled, Recording(spikes=used.spikes)
    return min(tried, key=lambda attempt: attempt[0])[1:]


def _differences(reread: Recording, used: Recording, results: Results) -> tuple[str, ...]:
    def contents(recording: Recording) -> dict[str, Any]:
        return {
            "units": recording.spikes.unit_ids.tolist(),
            **annotations_of(recording),
            "movement": recording.movement,
            "spikes": len(recording.spikes.times),
            "trials": 0 if recording.trials is None else len(recording.trials),
        }

    # A run keeps no spikes or trials of its own, only their numbers.
    then = contents(used) | {key: results.recording[f"n_{key}"] for key in ("spikes", "trials")}
    return tuple(key for key, now in contents(reread).items() if now != then[key])


def _config(options: Mapping[str, Any], file_preset: str | None) -> str:
    """What differs from the run's preset, and the preset unless there is none on either side."""
    preset = {"preset": options["preset"]}
    changed = changed_options(options, resolve_config(preset))
    if options["preset"] != "none" or file_preset:
        changed = preset | changed
    return as_toml(changed, header=False) if changed else ""


def _free_name(runs: list[str]) -> str:
    names = ("repeat" if number == 1 else f"repeat{number}" for number in count(1))
    return next(name for name in names if name not in runs)
