"""The key under which finished work is known again, by a single run and by a cohort alike."""

import inspect
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from cofire.analysis.registry import analyses
from cofire.results.base import VERSION
from cofire.spikes.intervals import Intervals

_PACKAGES = ("cofire", "cofire_converters", "ndx_cofire")
_LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "elephant")


def resume_key(data: Any, config: Mapping[str, Any], seed: int) -> str:
    """A digest of all that decides a result: the data, the settings and the program."""
    return digest(_program(), data, config, seed)


@cache
def _program() -> str:
    """The code itself counts, since a checkout changes while its version stays."""
    added = (inspect.unwrap(analysis.main).__module__ for analysis in analyses().values())
    packages = sorted({*_PACKAGES, *(module.partition(".")[0] for module in added)})
    code = [sha256(path.read_bytes()).digest() for name in packages for path in _sources(name)]
    return digest(VERSION, code, [version(name) for name in _LIBRARIES], sys.version)


def _sources(package: str) -> list[Path]:
    spec: Any = find_spec(package)
    if spec.submodule_search_locations is None:  # a single module
        return [Path(spec.origin)]
    return sorted(p for top in spec.submodule_search_locations for p in Path(top).rglob("*.py"))


def digest(*items: Any) -> str:
    total = sha256()
    for piece in _pieces(items):
        total.update(b"%d:" % len(piece))
        total.update(piece)
    return total.hexdigest()[:32]


def _pieces(item: Any) -> Iterator[Any]:
    """Every value in `item`, as bytes."""
    parts: Any
    if isinstance(item, np.ndarray) and not item.dtype.hasobject:
        yield np.ascontiguousarray(item).reshape(-1).view(np.uint8)
        parts = [item.dtype.str, item.shape]
    elif isinstance(item, np.ndarray):
        parts = item.tolist()
    elif isinstance(item, Intervals):
        parts = [item.starts, item.stops]
    elif is_dataclass(item):
        parts = [getattr(item, part.name) for part in fields(item)]
    elif isinstance(item, Mapping):
        parts = list(item.items())
    elif isinstance(item, list | tuple):
        parts = item
    elif hasattr(item, "columns"):  # a DataFrame
        parts = [item.index.to_numpy(), *((key, cells.to_numpy()) for key, cells in item.items())]
    else:
        yield ascii(item).encode()
        return
    yield b"[%d" % len(parts)
    for part in parts:
        yield from _pieces(part)
