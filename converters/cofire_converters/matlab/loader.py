"""The script that parses a MATLAB file: `python loader.py FILE [FIELD ...]`.

It writes a line of JSON with the values, and then the bytes of their arrays. It imports nothing of
this package, so that it starts quickly.

pymatreader would do, but it gives a cell of one element the type of that element, and reads an
empty array in such a cell as the two numbers of its shape.
"""

import json
import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

_MAX_BYTES = 8 * 2**30
_MAX_VALUES = 2_000_000  # references can make a small file expand without end
_HDF5_START = b"\x89HDF\r\n\x1a\n"
_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
Wanted = list[list[str]]  # paths of fields; none means everything


class _Encoder:
    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._values = self._bytes = 0

    def count(self, n_bytes: int = 0) -> None:
        self._values += 1
        self._bytes += n_bytes
        if self._values > _MAX_VALUES or self._bytes > _MAX_BYTES:
            raise ValueError("it holds more than any recording's spikes could need")

    def array(self, values: np.ndarray) -> Any:
        if values.dtype.kind not in "biuf":
            return {"unreadable": "complex"}
        values = values.astype(np.uint8) if values.dtype.kind == "b" else values
        self.arrays.append(values.astype(values.dtype.newbyteorder("="), copy=False))
        return {"array": self.arrays[-1].dtype.str, "shape": values.shape}

    def struct(self, keys: Iterable[str], wanted: Wanted, get: Callable[[str, Wanted], Any]) -> Any:
        fields = {}
        for key in keys:
            inner = [path[1:] for path in wanted if path[0].casefold() == key.casefold()]
            if inner or not wanted:
                fields[key] = get(key, inner if all(inner) else [])
        return {"struct": fields}

    def classic(self, value: Any, wanted: Wanted) -> Any:
        """A value from SciPy, which reads versions 4 to 7."""
        self.count()
        if value is None:  # a struct without fields
            return {"struct": {}}
        if type(value) is not np.ndarray:
            return {"unreadable": "sparse" if hasattr(value, "tocsr") else "object"}
        if value.dtype.kind == "U":
            return _one_or_all([str(row) for row in value.ravel()] or [""])
        if value.dtype.names:
            items = [self._classic_struct(item, wanted) for item in value.ravel(order="F")]
            return items[0] if len(items) == 1 else _cells(items, value.shape)
        if value.dtype.kind == "O":
            if value.size == 1 and value.item() is None:
                return {"struct": {}}
            return _cells([self.classic(x, wanted) for x in value.ravel(order="F")], value.shape)
        return self.array(value)

    def _classic_struct(self, item: Any, wanted: Wanted) -> Any:
        return self.struct(item.dtype.names, wanted, lambda k, inner: self.classic(item[k], inner))

    def hdf5(self, node: Any, wanted: Wanted) -> Any:
        """A value of version 7.3, which is HDF5 with the axes of each array reversed."""
        kind = node.attrs.get("MATLAB_class", b"struct" if node.name == "/" else b"unknown")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        self.count(getattr(node, "nbytes", 0))
        if "MATLAB_sparse" in node.attrs:
            return {"unreadable": "sparse"}
        if kind not in {*_NUMBERS, "char", "cell", "struct", "canonical empty"}:
            return {"unreadable": "object"}
        if hasattr(node, "keys"):
            return self._hdf5_struct(node, wanted)
        if node.external or node.is_virtual:
            raise ValueError("it takes values from another file")
        if node.attrs.get("MATLAB_empty"):  # what is stored is the shape
            if kind in ("char", "cell", "struct"):
                return "" if kind == "char" else []
            shape = node[()].ravel().tolist()
            return self.array(np.empty((0, 0) if math.prod(shape) else shape))
        if kind == "cell":
            items = [self.hdf5(node.file[item], wanted) for item in node[()].ravel()]
            return _cells(items, node.shape[::-1])
        if kind == "char":
            code = "utf-32-le" if node.dtype.itemsize == 4 else "utf-16-le"
            rows = np.atleast_2d(node[()].T).astype("<u4" if "32" in code else "<u2")
            return _one_or_all([row.tobytes().decode(code, "replace") for row in rows])
        return self.array(np.atleast_2d(node[()].T))

    def _hdf5_struct(self, group: Any, wanted: Wanted) -> Any:
        import h5py

        keys = [key for key in group if not key.startswith("#")]
        if not all(isinstance(group.get(key, getlink=True), h5py.HardLink) for key in keys):
            raise ValueError("it links to other places")
        # Each field of an array of structs is a bare list of references, one for each element.
        first = group[keys[0]] if keys else group
        if getattr(first, "dtype", None) != h5py.ref_dtype or "MATLAB_class" in first.attrs:
            return self.struct(keys, wanted, lambda key, inner: self.hdf5(group[key], inner))
        columns = {key: group[key][()].ravel() for key in keys}

        def element(row: int) -> Any:
            return self.struct(
                keys, wanted, lambda key, inner: self.hdf5(group.file[columns[key][row]], inner)
            )

        items = [element(row) for row in range(len(columns[keys[0]]))]
        return items[0] if len(items) == 1 else _cells(items, first.shape[::-1])


def _cells(items: list[Any], shape: tuple[int, ...]) -> Any:
    return {"cells": items, "shape": shape}


def _one_or_all(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else items


def _main(path: str, *fields: str) -> None:
    wanted, encoder = [field.split(".") for field in fields], _Encoder()
    with open(path, "rb") as file:
        is_hdf5 = file.read(520)[512:] == _HDF5_START
        file.seek(0)
        if is_hdf5:
            import h5py

            with h5py.File(file, "r") as root:
                tree = encoder.hdf5(root, wanted)
        else:
            from scipy.io import loadmat

            content = loadmat(file)
            # SciPy lists MATLAB's objects, such as tables, under the name "None".
            keys = [key for key in content if not key.startswith("__")]
            tree = encoder.struct(keys, wanted, lambda k, inner: encoder.classic(content[k], inner))
    sys.stdout.buffer.write(json.dumps(tree).encode() + b"\n")
    for array in encoder.arrays:
        sys.stdout.buffer.write(array.tobytes())


if __name__ == "__main__":
    _main(*sys.argv[1:])
