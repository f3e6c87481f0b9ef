"""MATLAB's nested values as arrays under the names that MATLAB would use, such as `a.b{2,3}`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cofire_converters.matlab.files import Cells


def leaves(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Each value that holds no others. Cells or records of single values are one array."""
    if isinstance(value, Cells):
        value = _as_columns(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {key: value[key] for key in value.dtype.names}
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        value = np.array(value)
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from leaves(inner, f"{name}.{key}".lstrip("."))
    elif isinstance(value, list):
        for index, inner in zip(_indices(value), value, strict=True):
            yield from leaves(inner, f"{name}{{{index}}}")
    else:
        yield name, value


def _axes(cells: list[Any]) -> list[int]:
    return [size for size in getattr(cells, "shape", ()) if size != 1] or [len(cells)]


def _indices(cells: list[Any]) -> Iterator[str]:
    """The subscripts of each cell, in MATLAB's order, in which the first runs fastest."""
    for index in np.ndindex(*reversed(_axes(cells))) if cells else ():
        yield ",".join(str(at + 1) for at in reversed(index))


def _single(value: Any) -> str | None:
    if isinstance(value, np.ndarray):
        return repr(value.item()) if value.size == 1 else None
    return value if isinstance(value, str) else None


def _as_columns(cells: Cells) -> Any:
    """Records, or rows of cells, as columns of text. Other cells stay as they are."""
    if cells and all(isinstance(item, dict) and item.keys() == cells[0].keys() for item in cells):
        fields = {key: [_single(item[key]) for item in cells] for key in cells[0]}
        is_flat = all(None not in column for column in fields.values())
        return {key: np.array(column) for key, column in fields.items()} if is_flat else cells
    texts = list(map(_single, cells))
    if len(_axes(cells)) != 2 or None in texts:
        return cells
    rows = np.reshape(np.array(texts), _axes(cells), order="F")
    words = np.reshape([isinstance(item, str) for item in cells], rows.shape, order="F")
    if words[0].all() and not words[1].all() and len(set(rows[0])) == rows.shape[1]:
        return dict(zip(rows[0].tolist(), rows[1:].T, strict=True))
    return rows
