"""Tables inside other files: the sheets of a workbook, and NumPy's and MATLAB's arrays."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from datetime import time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters import limits
from cofire_converters.errors import ConversionError, nearest, reading
from cofire_converters.matlab.arrays import leaves
from cofire_converters.matlab.files import Unreadable, read_mat
from cofire_converters.text.grid import array_grid, text_grid
from cofire_converters.text.headings import heading
from cofire_converters.text.reading import Named
from cofire_converters.text.tables import Table

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".tab")
WORKBOOK_ENDINGS = (".xlsx", ".xlsm")
ARRAY_ENDINGS = (".npy", ".npz", ".mat")
ENDINGS = (*TEXT_ENDINGS, *WORKBOOK_ENDINGS, *ARRAY_ENDINGS)
_MOST_ROWS = 2**20
_MOST_CELLS = 50_000_000
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)""")
Arrays = dict[str, np.ndarray]
Parts = tuple[dict[str, Table], list[str]]  # a file's tables by name, and what else it holds
Tests = Sequence[Callable[[str, Table], bool]]


def array_table(
    path: Path, kind: str, name: str, columns: Any, header: Sequence[str] = ()
) -> Table:
    """Arrays of one length as the columns of a table."""
    place = f"{path}, array {name!r}" if name else str(path)
    return Table(path, grid=array_grid(place, list(columns), header), kind=kind)


def open_tables(path: Path, named: Named | None = None, kind: str = "") -> Parts:
    """The tables of a file, or only those of the chosen sheet, array or struct."""
    ending, choice = path.suffix.casefold(), (named or {}).get("part")
    if ending in (".xls", ".ods", ".numbers"):
        raise ConversionError(f"{path}: workbooks of this kind are not read. Save it as .xlsx.")
    if ending in WORKBOOK_ENDINGS:
        sheets, others = _chosen(path, read_sheets(path), choice, "sheet")
        grids = {x: text_grid(f"{path}, sheet {x!r}", sheets[x][0], "\t") for x in sheets}
        for name, grid in grids.items():
            grid.formats = sheets[name][1]
        return {name: Table(path, grid=grid, kind=kind) for name, grid in grids.items()}, others
    if ending in ARRAY_ENDINGS:
        arrays, others = read_arrays(path)
        arrays, passed = _chosen(path, arrays, choice, "array")
        return _array_tables(
            path, kind, arrays, np.hstack([[], *(named or {}).values()])
        ), others + passed
    return {"": Table(path, kind=kind)}, []


def one_table(path: Path, what: str, tests: Tests, parts: Parts | None = None) -> Table:
    """The only table of a file, or the only one that is left by as many of `tests` as can hold."""
    tables, others = parts or open_tables(path)
    # A lone number among arrays is a setting, such as a sampling rate.
    fitting = [name for name, x in tables.items() if len(x) * x.width > x.is_array]
    unused = [*(name for name, table in tables.items() if len(table)), *others]
    if not fitting:
        but = f" that can be read, only {listed(unused)}" if unused else ""
        raise ConversionError(f"{path}: holds no {what}{but}. Check that this is the right file.")
    for test in tests:
        fitting = [name for name in fitting if test(name, tables[name])] or fitting
    table = tables[fitting[0]]
    if len(fitting) > 1:
        raise undecided(table, what, fitting)
    unused.remove(fitting[0])
    table.notices += [f"{path.name}: did not use {listed(unused)}."] * bool(unused)
    return table


def undecided(table: Table, what: str, parts: Sequence[str]) -> ConversionError:
    """The refusal of a file in which several sheets or arrays fit, of which `table` is one."""
    first = re.split("[{,]", parts[0])[0]
    flag = table.flag(part=first if first.isalnum() else f'"{first}"')
    remedy = f"Choose one, as in {flag}" if table.kind else "Save it in a file of its own"
    return ConversionError(
        f"{table.path}: the {what} could be in any of {listed(parts)}. {remedy}."
    )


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
    arrays, others = {}, []
    for name, value in leaves(content):
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufUS" and value.ndim <= 2:
            arrays[name] = _checked_text(path, value) if value.dtype.kind in "US" else value
        elif isinstance(value, Unreadable) and value.kind == "object":
            others.append(f"{name} (a MATLAB table or object: export it with writetable)")
        else:
            others.append(name or "an array that is no table of real numbers")
    return arrays, others


def _checked_text(path: Path, values: np.ndarray) -> np.ndarray:
    """NumPy takes any four bytes for a letter, and Python then fails on those that are none."""
    with reading(path, "an array of text"):
        text = values.astype(str)
        text.astype(text.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
    return text


def _chosen(path: Path, parts: dict[str, Any], choice: str | None, kind: str) -> tuple[Any, Any]:
    if choice is None:
        return parts, []
    inside = re.compile(re.escape(choice) + r"($|[.{])", re.I)
    kept = {name: part for name, part in parts.items() if inside.match(name)}
    if not kept:
        raise ConversionError(f"{path}: has no {kind} {choice!r}. {nearest(choice, parts)}")
    return kept, [name for name in parts if name not in kept]


def _array_tables(path: Path, kind: str, arrays: Arrays, given: Iterable[str]) -> dict[str, Table]:
    """A table for each matrix. Vectors of one length that are named as columns form one."""
    tables: dict[str, Table] = {}
    vectors: dict[tuple[str, int], Arrays] = {}
    for name, array in arrays.items():
        if array.ndim == 2 and min(array.shape) > 1:
            is_lying = array.shape[0] < array.shape[1] and array.shape[1] > 3
            is_lying &= array.dtype.kind != "U"
            tables[name] = array_table(path, kind, name, array if is_lying else array.T)
        else:
            parent, _, last = name.rpartition(".")
            vectors.setdefault((parent, array.size), {})[last] = array.reshape(-1)
    for (parent, _), columns in vectors.items():
        roles = {heading(name).role for name in columns if "{" not in name}
        if len(roles - {None}) > 1 or len(columns.keys() & given) > 1:
            name = parent or ", ".join(columns)
            tables[name] = array_table(path, kind, parent, columns.values(), list(columns))
            continue
        for last, vector in columns.items():
            name = f"{parent}.{last}".lstrip(".")
            tables[name] = array_table(
                path, kind, name, [vector], [last.partition("{")[0]] * bool(last)
            )
    return tables


def _check_unpacked_size(path: Path, limit: int) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.check_count(path, size, limit, "unpacked bytes")


def read_sheets(path: Path) -> dict[str, tuple[str, dict[tuple[int, int], str]]]:
    """Each sheet as tab-separated text, and the number formats of its clock times."""
    import openpyxl

    with reading(path, "an .xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        _check_unpacked_size(path, limits.MAX_TEXT_BYTES)
        sheets = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state a wrong size
            rows, width, formats = list[list[str]](), 0, dict[tuple[int, int], str]()
            for row in sheet.rows:  # which fills in every row up to a stated number
                rows.append([_cell_text(cell.value) for cell in row])
                clocks = [cell for cell in row if isinstance(cell.value, time | timedelta)]
                formats |= {(len(rows), cell.column - 1): cell.number_format for cell in clocks}
                width = max(width, len(row))
                if len(rows) > _MOST_ROWS:
                    raise ValueError(f"sheet {sheet.title!r} has more rows than Excel allows")
                limits.check_count(path, width * len(rows), _MOST_CELLS, "cells or more")
            rows = [row + [""] * (width - len(row)) for row in rows]
            with sheet._get_source() as xml:  # openpyxl lists merged cells only by loading all
                _fill_merged(rows, _MERGED.findall(xml.read()))
            sheets[sheet.title] = "".join("\t".join(row) + "\n" for row in rows), formats
    return sheets


def _fill_merged(rows: list[list[str]], ranges: list[bytes]) -> None:
    """Repeat a merged cell in the rows that hold anything else, so that a title stays one."""
    from openpyxl.utils import range_boundaries

    counts, filled = [sum(map(bool, row)) for row in rows], 0
    for left, top, right, bottom in map(range_boundaries, map(bytes.decode, ranges)):
        for at in range(top - 1, min(bottom, len(rows))):
            filled += (size := len(rows[at][left - 1 : right])) + 1
            if filled > 2 * len(rows) * len(rows[0]) + len(ranges):
                raise ValueError("its merged cells overlap")
            if counts[at] > (at < top):
                rows[at][left - 1 : right] = rows[top - 1][left - 1 : left] * size


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    text = "" if value is None else str(value)
    return re.sub(r'[\s"\0]+', " ", text)
