"""Which animal each recording of a cohort comes from. A file's name is never used to guess it."""

import csv
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import pandas as pd

from cofire.measures.cohort.rows import Row
from cofire.nwb.files.sources import open_root
from cofire.pipeline.configuration.options import PathLike
from cofire.runtime.errors import InputError, suggest
from cofire.runtime.notices import tell

# What people write where a tool demands a subject. It would make one animal of them all.
_NO_NAME = {"", "unknown", "none", "na", "n/a", "nan", "unspecified", "-", "?"}


def subject_of(path: Path) -> str | None:
    with open_root(path) as root:
        return _animal(root.string("general/subject/subject_id"))


def given_animals(
    animals: Mapping[str, Any] | PathLike | None, named: Mapping[str, str]
) -> dict[str, str]:
    """The user's animals, by the recordings' names in the cohort. `named` gives their sources."""
    if animals is None:
        return {}
    if isinstance(animals, str | os.PathLike):
        place, pairs = str(animals), _read(Path(animals))
    elif hasattr(animals, "items"):
        place, pairs = "animals", [(str(key), item) for key, item in animals.items()]
    else:
        raise InputError(
            f"animals is {animals!r}. Give a table's path, or a mapping such as {{'day1': 'rat1'}}."
        )
    by_source = {source: name for name, source in named.items()}
    by_name: dict[str, str] = {}
    unused = []
    for key, item in pairs:
        choices = (key, by_source.get(key), by_source.get(os.path.abspath(key)))
        name = next((form for form in (*choices, key.removesuffix(".nwb")) if form in named), None)
        if name is None:
            unused.append(key)
        elif (animal := _animal(item)) and by_name.setdefault(name, animal) != animal:
            raise InputError(f"{place}: {name} is given to {by_name[name]} and {animal}. Keep one.")
    if not by_name:
        advice = suggest(unused[0], named) if unused else "Name each one's animal."
        raise InputError(f"{place} gives no recording of this cohort an animal. {advice}")
    if unused:
        tell([f"{place}: not in this cohort, and so not used: {', '.join(unused)}."])
    return by_name


def with_animal(row: Row, name: str, given: Mapping[str, str]) -> Row:
    if name not in given:
        return row
    if row.animal not in (None, given[name]):
        tell([f"{name} counts as animal {given[name]}, as given; its file says {row.animal}."])
    return replace(row, animal=given[name])


def _animal(item: Any) -> str | None:
    text = "" if pd.isna(item) is True else str(item).strip()
    return None if text.casefold() in _NO_NAME else text


def _read(path: Path) -> list[tuple[str, Any]]:
    """The converters' tables find a header by the numbers below it, and these are all names."""
    from cofire_converters import ConversionError, read_text

    try:
        text = read_text(path).lstrip("\n")
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        lines = csv.reader(StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
        header, *rows = [[cell.strip() for cell in row] for row in lines] or [[]]
    except ConversionError as error:
        raise InputError(str(error)) from None
    except csv.Error as error:
        raise InputError(f"{path}, line {lines.line_num}: {error}. Check its quotes.") from None
    names = [re.sub("^subject(_id)?$", "animal", name.casefold()) for name in header]
    if names.count("recording") != 1 or names.count("animal") != 1:
        raise InputError(
            f"{path}: has no columns named recording and animal, or one of them twice. Make its "
            "first line `recording,animal`, with a line for each recording below."
        )
    for row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}: the line of {row[0]} has more values than the first. Quote a name that "
                f"holds {delimiter!r}."
            )
    if others := [repr(name) for name in names if name not in ("recording", "animal", "")]:
        tell([f"{path}: did not use {', '.join(others)}."])
    entries = [dict(zip(names, row, strict=False)) for row in rows if any(row)]
    return [(entry.get("recording", ""), entry.get("animal")) for entry in entries]
