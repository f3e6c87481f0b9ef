"""Tables inside other files: the sheets of a workbook, and NumPy's and MATLAB's arrays."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cofire_converters import limits
from cofire_converters.errors import ConversionError, nearest, reading
from cofire_converters.matlab.files import Unreadable, read_mat
from cofire_converters.text.headings import heading
from cofire_converters.text.tables import Table

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab")
WORKBOOK_ENDINGS = (".xlsx", ".xlsm")
ARRAY_ENDINGS = (".npy", ".npz", ".mat")
ENDINGS = (*TEXT_ENDINGS, *WORKBOOK_ENDINGS, *ARRAY_ENDINGS)
_MOST_ROWS = 2**20
_MOST_CELLS = 50_000_000
Arrays = dict[str, NDArray[Any]]


class ArrayTable(Table):
    """Arrays of one length as the columns of a table."""

    row_word = "row"

    def __init__(
        self, path: Path, name: str, columns: Sequence[NDArray[Any]], header: Sequence[str] = ()
    ) -> None:
        self.path, self.place = path, f"{path}, array {name!r}" if name else str(path)
        self.notices, self.remarks, self.delimiter = [], {}, "\t"
        self.width, self.header = len(columns), list(header)
        self._columns = columns
        self._numbers = {}

    def __len__(self) -> int:
        return len(self._columns[0]) if self.width else 0

    def line_numbers(self) -> NDArray[np.int64]:
        return np.arange(1, len(self) + 1)

    def head(self, column: int) -> list[str]:
        return _as_text(self._columns[column][:200])

    def is_empty(self, column: int) -> bool:
        return False

    def labels(self, column: int) -> list[str]:
        return _as_text(self._columns[column])

    def categories(self, column: int) -> tuple[list[str], NDArray[np.intp]]:
        distinct, codes = np.unique(self._columns[column], return_inverse=True)
        return _as_text(distinct), codes

    def _blocks(self, column: int) -> Iterator[str]:
        yield "\n".join(self.labels(column))

    def _parse(self, column: int, what: str) -> NDArray[np.float64]:
        values = self._columns[column]
        return super()._parse(column, what) if values.dtype.kind == "U" else values.astype(float)


def open_tables(path: Path, choice: str | None = None) -> tuple[dict[str, Table], list[str]]:
    """The tables of a file by name, or only the chosen one; and what else the file holds."""
    ending = path.suffix.casefold()
    if ending in (".xls", ".ods", ".numbers"):
        raise ConversionError(
            f"{path}: is a workbook of a kind that is not read. Save it as .xlsx."
        )
    if ending in WORKBOOK_ENDINGS:
        sheets, others = _chosen(path, read_sheets(path), choice, "sheet")
        return {name: Table(path, sheet=(name, text)) for name, text in sheets.items()}, others
    if ending in ARRAY_ENDINGS:
        arrays, others = read_arrays(path)
        arrays, passed = _chosen(path, arrays, choice, "array")
        return _array_tables(path, arrays), others + passed
    return {"": Table(path)}, []


def one_table(path: Path, what: str, tests: Sequence[Callable[[str, Table], bool]]) -> Table:
    """The only table of a file, or the only one that is left by as many of `tests` as can hold."""
    tables, others = open_tables(path)
    tables = {name: table for name, table in tables.items() if len(table)}
    if path.suffix.casefold() in ARRAY_ENDINGS:  # a lone number is a setting
        others += [name for name, table in tables.items() if len(table) * table.width == 1]
        tables = {name: table for name, table in tables.items() if name not in others}
    if not tables:
        but = f" that can be read, only {listed(others)}" if others else ""
        raise ConversionError(f"{path}: holds no {what}{but}. Check that this is the right file.")
    fitting = list(tables)
    for test in tests:
        fitting = [name for name in fitting if test(name, tables[name])] or fitting
    if len(fitting) != 1:
        raise ConversionError(
            f"{path}: the {what} could be in any of {listed(fitting)}. Name just "
            f"one of them {what!r}, or save it in a file of its own."
        )
    table = tables.pop(fitting[0])
    if unused := [*tables, *others]:
        table.notices.append(f"{path.name}: did not use {listed(unused)}.")
    return table


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names for a message."""
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def read_arrays(path: Path) -> tuple[Arrays, list[str]]:
    """The arrays of a NumPy or MATLAB file by their dotted names, and the names of the rest."""
    if path.suffix.casefold() == ".mat":
        content = read_mat(path)
    else:
        with reading(path, "a NumPy file of plain numbers; pickled objects are never loaded"):
            if zipfile.is_zipfile(path) and path.suffix.casefold() == ".npz":
                _check_unpacked_size(path, limits.MAX_UNPACKED_BYTES)
                with np.load(path, allow_pickle=False) as archive:
                    content = dict(archive)
            else:  # mapping it checks the header's shape against the size of the file
                content = {"": np.array(np.lib.format.open_memmap(path, "r"))}
    arrays: Arrays = {}
    others: list[str] = []

    def walk(name: str, value: Any) -> None:
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {key: value[key] for key in value.dtype.names}
        if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
            value = np.array(value)
        if isinstance(value, Mapping):
            for key, inner in value.items():
                walk(f"{name}.{key}".lstrip("."), inner)
        elif isinstance(value, list):
            for number, inner in enumerate(value, 1):
                walk(f"{name}{{{number}}}", inner)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufUS" and value.ndim <= 2:
            arrays[name] = _checked_text(path, value) if value.dtype.kind in "US" else value
        elif isinstance(value, Unreadable) and value.kind == "object":
            others.append(f"{name} (a MATLAB table or object: export it with writetable)")
        else:
            others.append(name or "an array that is no table of real numbers")

    walk("", content)
    return arrays, others


def _checked_text(path: Path, values: np.ndarray) -> np.ndarray:
    """NumPy takes any four bytes for a letter, and Python then fails on those that are none."""
    with reading(path, "an array of text"):
        text = values.astype(str)
        text.astype(text.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
    return text


def _chosen(
    path: Path, parts: dict[str, Any], choice: str | None, kind: str
) -> tuple[dict[str, Any], list[str]]:
    if choice is None:
        return parts, []
    inside = re.compile(re.escape(choice) + r"($|[.{])", re.I)
    kept = {name: part for name, part in parts.items() if inside.match(name)}
    if not kept:
        raise ConversionError(f"{path}: has no {kind} {choice!r}. {nearest(choice, parts)}")
    return kept, [name for name in parts if name not in kept]


def _array_tables(path: Path, arrays: Arrays) -> dict[str, Table]:
    """A table for each matrix. Vectors of one length that are named as columns form one."""
    tables: dict[str, Table] = {}
    vectors: dict[tuple[str, int], Arrays] = {}
    for name, array in arrays.items():
        if array.ndim == 2 and min(array.shape) > 1:
            is_lying = array.shape[0] < array.shape[1] and array.shape[1] > 3
            tables[name] = ArrayTable(path, name, list(array if is_lying else array.T))
        else:
            parent, _, last = name.rpartition(".")
            vectors.setdefault((parent, array.size), {})[last] = array.reshape(-1)
    for (parent, _), columns in vectors.items():
        roles = {heading(name).role for name in columns if "{" not in name}
        if len(roles - {None}) > 1:
            name = parent or ", ".join(columns)
            tables[name] = ArrayTable(path, parent, list(columns.values()), list(columns))
            continue
        for last, vector in columns.items():
            name = f"{parent}.{last}".lstrip(".")
            tables[name] = ArrayTable(path, name, [vector], [last] * bool(last))
    return tables


def _as_text(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "U":
        return [value.strip().replace("\n", " ") for value in values.tolist()]
    return [repr(value).removesuffix(".0") for value in values.astype(float).tolist()]


def _check_unpacked_size(path: Path, limit: int) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.check_count(path, size, limit, "unpacked bytes")


def read_sheets(path: Path) -> dict[str, str]:
    """Each sheet as tab-separated text, with one line for each of its rows."""
    import openpyxl

    with reading(path, "an .xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        _check_unpacked_size(path, limits.MAX_TEXT_BYTES)
        sheets = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size
            rows, width = list[list[str]](), 0
            for row in sheet.values:  # which fills in every row up to a stated number
                rows.append([_cell_text(value) for value in row])
                width = max(width, len(row))
                if len(rows) > _MOST_ROWS:
                    raise ValueError(f"sheet {sheet.title!r} has more rows than Excel allows")
                if width * len(rows) > _MOST_CELLS:
                    limits.check_count(path, width * len(rows), _MOST_CELLS, "cells or more")
            sheets[sheet.title] = "".join(
                "\t".join(row) + "\t" * (width - len(row)) + "\n" for row in rows
            )
    return sheets


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = "" if value is None else str(value)
    return re.sub(r'[\s"\0]+', " ", text)
