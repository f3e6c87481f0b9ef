"""The configuration: every option of every analysis, with defaults read from the functions."""

import json
import math
import os
import re
import sys
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from typing_extensions import TypeAliasType

from cofire.analysis.registry import analyses
from cofire.pipeline.configuration.cost import check_cost
from cofire.pipeline.configuration.presets import PRESETS
from cofire.results.export import plain
from cofire.results.recorded import options_of
from cofire.runtime.checks import require_between
from cofire.runtime.errors import InputError, suggest
from cofire.spikes.timebase import to_seconds

ConfigLike = TypeAliasType("ConfigLike", Mapping[str, Any] | str | os.PathLike[str] | None)

_UNIT_IDS = ("group", "units")
_PROBABILITIES = ("alpha", "confidence", "train_share")
_ABOVE_ZERO = ("bin_size", "bin_sizes", "block_duration", "n_exchanges", "n_shifts")

_LARGEST_FILE = 2**20
_MOST_DOTS = 200

_HEADER = """\
# Times are in seconds. Keep only the lines that you change.
# Each key is the argument of that name in the Python function, where it is explained.
"""


def default_config() -> dict[str, Any]:
    """Every option of every analysis with its default, nested as a configuration file is.

    Returns
    -------
    dict
        A new copy, which can be edited and given to `analyze` as ``config``.

    Examples
    --------
    >>> import cofire
    >>> cofire.default_config()["min_epoch_duration"]
    60.0
    """
    config: dict[str, Any] = {"preset": "auto", "min_epoch_duration": 60.0, "skip": []}
    for name, analysis in analyses().items():
        config[name] = plain(options_of(analysis.main))
        for step, function in analysis.steps.items():
            enabled = step not in analysis.off_by_default
            config[name][step] = {"enabled": enabled, **plain(options_of(function))}
    return config


def load_config(config: ConfigLike) -> Mapping[str, Any]:
    """What the user changes, read once and checked."""
    given, place = _load(config)
    _resolved(given, place, None)
    return given


def resolve_config(config: ConfigLike, recording_preset: str | None = None) -> dict[str, Any]:
    """The defaults, then the preset, then the user's configuration."""
    return _resolved(*_load(config), recording_preset)


def _resolved(given: Mapping[str, Any], place: str, recording_preset: str | None) -> dict[str, Any]:
    preset = _merged(default_config(), given, place)["preset"]
    if preset == "auto":
        preset = recording_preset or "none"
    if preset not in PRESETS:
        raise InputError(f"{place}: there is no preset {preset!r}. {suggest(preset, PRESETS)}")
    base = _merged(default_config(), PRESETS[preset], f"The {preset} preset")
    resolved = {**_merged(base, given, place), "preset": preset}
    try:
        check_cost(resolved)
    except InputError as error:
        raise error.at(place) from None
    return resolved


def changed_options(config: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
    """The part of `config` that differs from `base`."""
    return {
        key: changed_options(item, base[key]) if isinstance(item, dict) else item
        for key, item in config.items()
        if key in base and item != base[key]  # the package of an analysis may be gone
    }


def as_toml(config: Mapping[str, Any], header: bool = True) -> str:
    return (_HEADER if header else "") + "\n".join(_toml_lines(config, ())).strip() + "\n"


def _toml_lines(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    if path:
        yield f"\n[{'.'.join(path)}]"
    for key, item in table.items():
        if not isinstance(item, Mapping):
            yield f"{key} = {json.dumps(item, ensure_ascii=False)}"
    for key, item in table.items():
        if isinstance(item, Mapping):
            yield from _toml_lines(item, (*path, key))


def _load(config: ConfigLike) -> tuple[Mapping[str, Any], str]:
    if config is None or isinstance(config, Mapping):
        return config or {}, "config"
    from cofire_converters import ConversionError, read_text

    try:
        text = read_text(Path(config), max_bytes=_LARGEST_FILE)
        # The parser's time and memory grow with the square of the parts in a dotted key.
        if any(part.count(".") > _MOST_DOTS for part in re.split("[,\n]", text)):
            raise RecursionError
        return tomllib.loads(text), str(config)
    except ConversionError as error:
        raise InputError(str(error)) from None
    except (ValueError, RecursionError) as error:  # a number of 5,000 digits is a plain ValueError
        cause = (
            "its keys or lists are nested too deeply"
            if isinstance(error, RecursionError)
            else error
        )
        raise InputError(
            f"{config} is not valid TOML: {cause}. `cofire config` prints a valid file to edit."
        ) from None


def _merged(
    base: Mapping[str, Any], given: Mapping[str, Any], place: str, path: str = ""
) -> dict[str, Any]:
    result = dict(base)
    by_lower_case = {key.lower(): key for key in base}
    for typed, item in given.items():
        key = by_lower_case.get(str(typed).lower())
        if key is None:
            raise InputError(f"{place}: there is no key {path + typed!r}. {suggest(typed, base)}")
        if isinstance(base[key], dict):
            if not isinstance(item, Mapping):
                raise InputError(f"{place}: {path}{key} is a section. Write [{path}{key}].")
            result[key] = _merged(base[key], item, place, f"{path}{key}.")
        else:
            try:
                result[key] = _like(base[key], item, path + key)
                _require_range(key, result[key], path + key)
            except InputError as error:
                raise InputError(str(error), option=path + key).at(place) from None
    return result


def _require_range(key: str, item: Any, name: str) -> None:
    """The limits that follow from an option's name. Finer ones are checked by its measure."""
    for number in item if isinstance(item, list) else [item]:
        if type(number) not in (int, float) or key in _UNIT_IDS:
            continue
        if key in _PROBABILITIES:
            require_between(number, name, 0, 1)
        elif key in _ABOVE_ZERO:
            require_between(number, name)
        elif number < 0:
            raise InputError(f"{name} is {number!r}. It cannot be negative.")


def _like(default: Any, item: Any, name: str) -> Any:
    """`item` in the default's type."""
    item = plain(to_seconds(item, name)) if hasattr(item, "dimensionality") else item
    if isinstance(default, list):
        if isinstance(item, str) or not hasattr(item, "__iter__"):
            raise InputError(f"{name} is {item!r}. Give a list in square brackets.")
        return [_like(default[0], entry, name) if default else plain(entry) for entry in item]
    kind, cleaned = type(default), plain(item)
    if kind is float and type(cleaned) is int and abs(cleaned) <= sys.float_info.max:
        cleaned = float(cleaned)
    if type(cleaned) is not kind or (kind is float and not math.isfinite(cleaned)):
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
        raise InputError(
            f"{name} is {item!r}. Give {wanted[kind]}; the default is {json.dumps(default)}."
        )
    return cleaned
