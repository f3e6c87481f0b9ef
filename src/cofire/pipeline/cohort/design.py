"""The user's table of each recording's animal and conditions. A file's name never tells them."""

import csv
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from cofire.measures.cohort.sentences import listed
from cofire.nwb.store.runs import DEFAULT_RUN
from cofire.pipeline.cohort.subject import animal_name
from cofire.pipeline.configuration.options import PathLike
from cofire.runtime.errors import InputError, suggest
from cofire.runtime.notices import tell

DesignLike: TypeAlias = PathLike | pd.DataFrame | Mapping[str, Any]
_EVERY_RUN = ""
_OTHER_NAMES = {"subject": "animal", "subject_id": "animal", "animal_id": "animal"}
_KEYS = ("recording", "run", "animal")


@dataclass
class Design:
    """All cells are text. `cells` are by column, then by recording and run, in the file's order."""

    animals: dict[str, str] = field(default_factory=dict)
    cells: dict[str, dict[tuple[str, str], str]] = field(default_factory=dict)

    def cell(self, column: str, recording: str, run: str) -> str:
        cells = self.cells[column]
        return cells.get((recording, run)) or cells.get((recording, _EVERY_RUN), "")

    @property
    def tasks(self) -> set[tuple[str, str]]:
        """The recordings and runs of the rows that name a run."""
        return {key for cells in self.cells.values() for key in cells if key[1] != _EVERY_RUN}


def read_design(
    named: Mapping[str, str], design: DesignLike | None = None, animals: DesignLike | None = None
) -> Design:
    """Both tables in one, by the recordings' names in the cohort. `named` gives their sources."""
    whole = Design()
    if animals is not None:
        place, entries = _entries(animals, "animals", ("recording", "animal"))
        _add(whole, place, entries, named)
        if not whole.animals:
            raise InputError(
                f"{place} gives no recording of this cohort an animal. Name each one's animal."
            )
    if design is not None:
        place, entries = _entries(design, "design", ("recording",))
        if lacking := sorted(named.keys() - _add(whole, place, entries, named)):
            tell([f"{place}: has no row for {', '.join(lacking)}."])
    return whole


def _add(
    design: Design, place: str, entries: list[dict[str, str]], named: Mapping[str, str]
) -> set[str]:
    """Enter the rows, and return the recordings that have one."""
    spellings, used, unused = _spellings(named), set(), []
    for entry in entries:
        key = entry["recording"].strip()
        forms = (key, os.path.abspath(key), os.path.abspath(Path(place).parent / key))
        name = next((spellings[form] for form in forms if form in spellings), None)
        if name is None:
            unused.append(key or "a row without a recording")
            continue
        used.add(name)
        animal = animal_name(entry.get("animal", ""))
        if animal and (first := design.animals.setdefault(name, animal)) != animal:
            raise InputError(f"{place}: {name} is given to {first} and {animal}. Keep one.")
        _add_cells(design, place, (name, _run(entry.get("run", ""))), entry)
    if not used:
        advice = suggest(unused[0], named) if unused else "Give each one a row."
        raise InputError(f"{place} names no recording of this cohort. {advice}")
    if unused:
        tell([f"{place}: not in this cohort, and so not used: {', '.join(unused)}."])
    for column in dict.fromkeys(key for entry in entries for key in entry if key != "recording"):
        texts = {entry.get(column, "") for entry in entries}
        if padded := sorted(repr(t) for t in texts if t != t.strip() != "" and t.strip() in texts):
            tell([f"{place}: in {column}, read {listed(padded)} without the spaces at the ends."])
    return used


def _add_cells(design: Design, place: str, task: tuple[str, str], entry: Mapping[str, str]) -> None:
    for column in (column for column in entry if column not in _KEYS):
        cells, text = design.cells.setdefault(column, {}), entry[column].strip()
        if text and (first := cells.setdefault(task, text)) != text:
            raise InputError(
                f"{place}: {task[0]} has both {first} and {text} as its {column}. Keep one, or if "
                "they are tasks of one day, number them in a column named run."
            )


def _spellings(named: Mapping[str, str]) -> dict[str, str]:
    """The cohort's name for each way of naming a recording that fits only one."""
    owners = defaultdict(set)
    for name, source in named.items():
        for form in (source, os.path.basename(source), f"{name}.nwb"):
            owners[form].add(name)
    unique = {form: names.pop() for form, names in owners.items() if len(names) == 1}
    return unique | {name: name for name in named}


def _run(text: str) -> str:
    if not (match := re.fullmatch(r"(?:task)?\s*0*(\d+)", text.strip().casefold())):
        return text.strip()
    return DEFAULT_RUN if match[1] == "1" else f"task{match[1]}"


def _entries(given: Any, option: str, needed: tuple[str, ...]) -> tuple[str, list[dict[str, str]]]:
    place = str(given) if isinstance(given, str | os.PathLike) else option
    header, *rows = (
        _read(Path(given)) if isinstance(given, str | os.PathLike) else _rows(given, option)
    )
    names = _column_names(header)
    _check_header(place, names, needed)
    rows = [row + [""] * (len(names) - len(row)) for row in rows if "".join(row).strip()]
    for row in rows:
        if "".join(row[len(names) :]).strip():
            raise InputError(
                f"{place}: the line of {row[0]} has more values than the first. Quote a value that "
                "holds the delimiter."
            )
    if any(row[i].strip() for row in rows for i, name in enumerate(names) if not name):
        tell([f"{place}: did not use a column without a name."])
    return place, [{k: cell for k, cell in zip(names, row, strict=False) if k} for row in rows]


def _check_header(place: str, names: list[str], needed: tuple[str, ...]) -> None:
    if any(names.count(name) != 1 for name in needed):
        raise InputError(
            f"{place}: has no column{'s' * (len(needed) > 1)} named {' and '.join(needed)}, or one "
            "of them twice. Make its first line `recording,animal` and any further names, with a "
            "line for each recording below."
        )
    folded = [name.casefold() for name in names]
    if twice := [name for name in names if name and folded.count(name.casefold()) > 1]:
        raise InputError(f"{place}: has two columns named {twice[0]}. Rename one.")


def _column_names(header: list[str]) -> list[str]:
    folded = ["_".join(name.casefold().split()) for name in header]
    if "animal" not in folded:
        folded = [_OTHER_NAMES.get(name, name) for name in folded]
    return [key if key in _KEYS else name.strip() for key, name in zip(folded, header, strict=True)]


def _rows(given: Any, option: str) -> list[list[str]]:
    """A table that is in memory, as text with its header first."""
    if not hasattr(given, "items"):
        raise InputError(
            f"{option} is {given!r}. Give a table's path, a DataFrame, or a mapping such as "
            "{'day1': 'rat1'} or {'day1': {'animal': 'rat1', 'condition': 'drug'}}."
        )
    if isinstance(given, pd.DataFrame):
        table = given if _has_header([map(str, given.columns)]) else given.reset_index()
    elif pd.api.types.is_list_like(dict(given).get("recording")):
        table = pd.DataFrame({key: pd.Series(cells, dtype=object) for key, cells in given.items()})
    else:
        rows = [
            {**(row if isinstance(row, Mapping) else {"animal": row}), "recording": key}
            for key, row in given.items()
        ]
        table = pd.DataFrame(rows, dtype=object)
    return [[_text(cell) for cell in row] for row in (table.columns, *table.astype(object).values)]


def _text(cell: Any) -> str:
    if pd.isna(cell) is True:
        return ""
    # One empty cell makes pandas hold a column of ids as floats.
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _has_header(rows: Any) -> bool:
    return any(cell.strip().casefold() == "recording" for row in rows for cell in row)


def _read(path: Path) -> list[list[str]]:
    """The rows from the header on. The converters' tables would find that by the numbers below it,
    and a design may have none."""
    from cofire_converters import ConversionError

    try:
        sheets = dict(_sheets(path))
    except ConversionError as error:
        raise InputError(str(error)) from None
    fitting = [name for name, rows in sheets.items() if _has_header(rows)]
    fitting = [name for name in fitting if name.casefold() == "design"] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the design could be in any of the sheets {listed(fitting)}. Name just one of "
            "them design."
        )
    if not fitting:
        return [[]]
    rows = sheets.pop(fitting[0])
    start = next(index for index, row in enumerate(rows) if _has_header([row]))
    unused = [f"the sheet {name}" for name, other in sheets.items() if any(map(any, other))]
    if unused := unused + ["what stands above its header"] * any(map(any, rows[:start])):
        tell([f"{path}: did not use {listed(unused)}."])
    return rows[start:]


def _sheets(path: Path) -> Iterator[tuple[str, list[list[str]]]]:
    from cofire_converters import read_text
    from cofire_converters.text.containers import WORKBOOK_ENDINGS, read_sheets

    if path.suffix.casefold() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: this kind of workbook is not read. Save it as .xlsx or .csv.")
    if path.suffix.casefold() in WORKBOOK_ENDINGS:
        for name, text in read_sheets(path).items():
            yield name, [line.split("\t") for line in text.split("\n")]
        return
    text = read_text(path)
    header = re.search(r'(?im)^.*(^|[,;\t])[ "]*recording[ "]*([,;\t]|$).*', text)
    delimiter = max(",;\t", key=(header[0] if header else "").count)
    lines = csv.reader(StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        yield "", list(lines)
    except csv.Error as error:
        raise InputError(f"{path}, line {lines.line_num}: {error}. Check its quotes.") from None
