"""The metadata file: facts for the NWB file, and the settings that some formats need."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from cofire_converters import limits
from cofire_converters.errors import ConversionError, nearest, shorten
from cofire_converters.text import numerals
from cofire_converters.text.decoding import encoding_notices, normal_name, read_text_and_encoding
from ndx_cofire import names

_Keys = tuple[str, ...]
_MAX_DEPTH = 6
_MAX_VALUES = 100_000


def _text(value: Any) -> str:
    if isinstance(value, Mapping | list | tuple) or "\0" in str(value):
        raise ValueError("one piece of text; put it in quotes if it holds a colon or brackets")
    return str(value).strip().encode(errors="replace").decode()


def _texts(value: Any) -> list[str]:
    return [_text(item) for item in (value if isinstance(value, list | tuple) else [value])]


def _number(value: Any) -> float:
    text = _text(value)
    if "," in text and numerals.is_ambiguous(text):
        raise ValueError("a number without a comma, which could mark decimals or thousands")
    number = numerals.parse_number(text, numerals.decimal_mark([text]) or ".")
    if number is None or not abs(number) <= limits.MAX_TIME:
        raise ValueError("a number, without a unit")
    return number


def _positive(value: Any) -> float:
    if _number(value) <= 0:
        raise ValueError("a number above 0")
    return _number(value)


def _rate(value: Any) -> float:
    if not 1 <= _number(value) <= limits.MAX_SAMPLING_RATE:
        raise ValueError(f"a rate in Hz from 1 to {limits.MAX_SAMPLING_RATE:,.0f}")
    return _number(value)


def _one_of(meanings: Mapping[str, Any], expected: str) -> Callable[[Any], Any]:
    def choose(value: Any) -> Any:
        if normal_name(value) not in meanings:
            raise ValueError(expected)
        return meanings[normal_name(value)]

    return choose


_flag = _one_of(
    dict.fromkeys(("true", "yes", "on", "1"), True)
    | dict.fromkeys(("false", "no", "off", "0"), False),
    "true or false",
)
_sex = _one_of(
    {
        key: word[0].upper()
        for word in ("male", "female", "unknown", "other")
        for key in (word, word[0])
    },
    "M, F, U (unknown) or O (other)",
)


def _moment(value: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(_text(value).upper())
    except ValueError:
        moment = datetime.min
    if not 1900 <= moment.year < 3000:
        raise ValueError("a date with the year first, such as 2007-12-29T14:30:00+01:00")
    return moment


def _age(value: Any) -> str:
    age = _text(value).upper()
    if spelled := re.fullmatch(r"(\d+(?:\.\d+)?) *(D|W|M|Y)(?:AY|EEK|ONTH|EAR)S?", age):
        return f"P{spelled[1]}{spelled[2]}"
    duration = r"P(?=.)(\d+(\.\d+)?[YMWD])*(T(\d+(\.\d+)?[HMS])+)?"
    if not re.fullmatch(f"{duration}(/({duration})?)?|/{duration}", age):
        raise ValueError(
            "an ISO 8601 duration such as P90D, a range such as P90D/P120D, or 90 days"
        )
    return age


def _time_unit(value: Any) -> str:
    unit = numerals.known_time_unit(_text(value))
    if unit is None:
        raise ValueError(f"one of {', '.join(numerals.TIME_UNITS)}")
    return unit


def _intervals(value: Any) -> Any:
    """Seconds as an (n, 2) array, or else the names of intervals in the source."""
    items = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(items, str) and re.fullmatch(r"[\d.]+ *: *[\d.]+", items):
        items = items.split(":")
    if not isinstance(items, list | tuple):
        return _texts(items)
    if all(isinstance(item, str) and not numerals.is_number(item) for item in items):
        return _texts(items)
    expected = "[start, stop] in seconds with start before stop, a list of such pairs, or a name"
    pairs = items if isinstance(items[0], list | tuple) else [items]
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
        raise ValueError(expected)
    bounds = np.array([[_number(bound) for bound in pair] for pair in pairs])
    if (np.diff(bounds) <= 0).any() or np.ptp(bounds) > limits.MAX_SPAN:
        raise ValueError(f"{expected}, within {limits.MAX_DAYS} days")
    return bounds


def _regions(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ValueError("a region for each tetrode, such as {1: CA1, 2: CA3}")
    return {_text(group): _text(region) for group, region in value.items()}


FILE_FACTS: dict[str, Any] = {
    "session_description": _text,
    "session_start_time": _moment,
    "session_id": _text,
    "identifier": _text,
    "experimenter": _texts,
    "institution": _text,
    "lab": _text,
    "experiment_description": _text,
    "keywords": _texts,
    "related_publications": _texts,
    "notes": _text,
}
# Keys that mean something to every format.
COMMON_KEYS: dict[str, Any] = {
    **FILE_FACTS,
    "subject": {
        **dict.fromkeys(("subject_id", "species", "strain", "genotype"), _text),
        **dict.fromkeys(("weight", "description"), _text),
        "sex": _sex,
        "age": _age,
        "date_of_birth": _moment,
    },
    "device": _text,
    "region": _text,
    "regions": _regions,
    "epochs": dict.fromkeys((names.PRE, names.TASK, names.POST), _intervals),
    "sleep_stages": dict.fromkeys((names.NREM, names.REM, names.WAKE), _intervals),
    "exploration_window": _positive,
    "position_unit": _text,
}
FORMAT_SETTINGS: dict[str, Any] = {
    "time_unit": _time_unit,
    "table": {
        "layout": _one_of({x: x for x in ("spikes", "columns", "rows")}, "spikes, columns or rows"),
        "unit": _texts,
        **dict.fromkeys(("time", "part", "clock_start"), _text),
    },
    "sampling_rate": _rate,
    "include_doubtful": _flag,
    "include_unsorted": _flag,
    "lfp_channels": _texts,
    "emg_channels": _texts,
    "accelerometer_channels": _texts,
    "lfp_start": _number,
    "sorted_files": _texts,
}


class MetadataError(ConversionError):
    """A mistake in what the user asked for, and not in the source."""


@dataclass
class Metadata:
    """Checked values by key. It remembers which keys were asked for."""

    values: dict[str, Any] = field(default_factory=dict)
    source: str = "the metadata"
    lines: dict[_Keys, int] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    _asked: set[str] = field(default_factory=set)

    def get(self, key: str, default: Any = None) -> Any:
        self._asked.add(key)
        return self.values.get(key, default)

    def unused_settings(self) -> list[str]:
        return [key for key in FORMAT_SETTINGS if key in self.values and key not in self._asked]

    def error(self, keys: _Keys, message: str) -> ConversionError:
        """An error that points at the line of a key."""
        line = f", line {self.lines[keys]}" if keys in self.lines else ""
        return MetadataError(f"{self.source}{line}: {message}")


def load_metadata(source: str | os.PathLike[str] | Mapping[str, Any] | None) -> Metadata:
    """Read and check a YAML or JSON file, or check a mapping with the same keys."""
    metadata = Metadata()
    given: Any = source
    if source is not None and not isinstance(source, Mapping):
        metadata.source = str(source)
        given = _read_yaml(Path(source), metadata)
    if given is not None:
        metadata.values = _checked(given, COMMON_KEYS | FORMAT_SETTINGS, (), metadata)
    return metadata


def _checked(
    given: Any, schema: Mapping[str, Any], at: _Keys, metadata: Metadata
) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise metadata.error(
            at,
            f"{'.'.join(at) or 'the file'} must hold `key: value` lines, with a space after each "
            f"colon. Its keys are: {', '.join(schema)}.",
        )
    values = {}
    for written, value in given.items():
        key = normal_name(written)
        keys = (*at, key)
        if key not in schema:
            homes = [
                name for name, inner in schema.items() if isinstance(inner, dict) and key in inner
            ]
            hint = f"Indent it under `{homes[0]}:`." if homes else nearest(key, schema)
            raise metadata.error(keys, f"{shorten(str(written))!r} is not a known key. {hint}")
        if value is None or (isinstance(value, str | list) and not value):
            continue
        if isinstance(schema[key], dict):
            values[key] = _checked(value, schema[key], keys, metadata)
            continue
        try:
            values[key] = schema[key](value)
        except ValueError as expected:
            message = f"{'.'.join(keys)} is {shorten(str(value))!r}. Give {expected}."
            raise metadata.error(keys, message) from None
    return values


def _read_yaml(path: Path, metadata: Metadata) -> Any:
    """Every scalar stays text, so that YAML turns neither 010 into 8 nor `no` into False."""
    text, encoding = read_text_and_encoding(path, limits.MAX_SETTINGS_BYTES)
    metadata.notices += encoding_notices(path, encoding)
    text = text.replace("\u00a0", " ").expandtabs(4)
    # Aliases can make a small file expand without end, in its values or in their letters.
    n_values = n_letters = 0

    def plain(node: yaml.Node, at: _Keys, depth: int) -> Any:
        nonlocal n_values, n_letters
        n_values += 1
        n_letters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        if depth > _MAX_DEPTH or n_values > _MAX_VALUES or n_letters > limits.MAX_SETTINGS_BYTES:
            where = f" in {shorten('.'.join(at))}" if at else ""
            raise metadata.error(
                at, f"values are nested or repeated too often{where}. Write them out, or fewer."
            )
        if isinstance(node, yaml.ScalarNode):
            is_null = node.style is None and node.value.casefold() in ("null", "~")
            return "" if is_null else node.value
        if isinstance(node, yaml.SequenceNode):
            return [plain(item, at, depth + 1) for item in node.value]
        mapping = {}
        for key_node, value_node in node.value:
            key = str(plain(key_node, at, depth + 1))
            keys = (*at, normal_name(key))
            repeated = keys in metadata.lines
            metadata.lines[keys] = key_node.start_mark.line + 1
            if repeated:
                raise metadata.error(keys, f"{shorten(key)!r} is given twice. Keep one.")
            mapping[key] = plain(value_node, keys, depth + 1)
        return mapping

    try:
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise ConversionError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: is not valid YAML "
            f"({getattr(error, 'problem', None) or shorten(str(error), 80)}). "
            "Check the indentation, and put text that holds a colon in quotes."
        ) from None
    return None if root is None else plain(root, (), 0)
