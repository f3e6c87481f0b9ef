"""Read a MATLAB file.

SciPy and HDF5 can crash the interpreter on a damaged file, so they run in a process of their own.
"""

import io
import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cofire_converters.errors import reading

_LOADER = Path(__file__).with_name("loader.py")


@dataclass(frozen=True)
class Unreadable:
    """A value that is not read: `sparse`, `complex`, or an `object` such as a table or string."""

    kind: str


class Cells(list[Any]):
    """A cell array or an array of structs, flat in MATLAB's order, with its dimensions."""

    shape: tuple[int, ...] = ()


def read_mat(path: Path, *fields: str) -> dict[str, Any]:
    """The variables of a MATLAB file of any version, or only `fields` such as `spikes.times`.

    Numbers are arrays of MATLAB's shape, so with at least two axes; whole doubles may have an
    integer type. Text is a str, a struct a dict, and a cell array or an array of structs
    `Cells`. Anything else is `Unreadable`. A field that the file lacks is absent, and the case
    of `fields` makes no difference.
    """
    with reading(path, "a MATLAB file"):
        path.open("rb").close()
        # -P keeps the loader's folder, whose modules could hide others, off the import path.
        command = [sys.executable, "-P", str(_LOADER), str(path), *fields]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
        if done.returncode:
            lines = done.stderr.decode(errors="replace").splitlines() * (done.returncode == 1)
            raise ValueError(lines[-1].split(": ", 1)[-1] if lines else "it crashed the reader")
        stream = io.BytesIO(done.stdout)
        variables: dict[str, Any] = _decoded(json.loads(stream.readline()), stream)
        return variables


def field(value: Any, path: str) -> Any:
    """The value at a path such as `SleepState.ints`, in any case, or ``None`` if there is none."""
    for key in path.split("."):
        if not isinstance(value, dict):
            return None
        alike = (inner for name, inner in value.items() if name.casefold() == key.casefold())
        value = value[key] if key in value else next(alike, None)
    return value


def _decoded(node: Any, stream: io.BytesIO) -> Any:
    if isinstance(node, list):
        return [_decoded(item, stream) for item in node]
    if isinstance(node, str):
        return node
    if "struct" in node:
        return {key: _decoded(value, stream) for key, value in node["struct"].items()}
    if "cells" in node:
        cells = Cells(_decoded(node["cells"], stream))
        cells.shape = tuple(node["shape"])
        return cells
    if "array" in node:
        array = np.empty(node["shape"], node["array"])
        stream.readinto(array.reshape(-1).view(np.uint8).data)
        return array
    return Unreadable(node["unreadable"])
