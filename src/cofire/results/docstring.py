"""The Attributes section of a result's docstring, written from its field declarations."""

import inspect
import textwrap
from dataclasses import Field
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np
from typing_extensions import TypeAliasType

from cofire.results.fields import Declaration, Kind
from cofire.runtime.arrays import BoolArray, FloatArray, IntArray

_HEADING = "Attributes\n----------\n"
_ARRAYS: dict[Any, str] = {
    FloatArray: "ndarray of float",
    IntArray: "ndarray of int",
    BoolArray: "ndarray of bool",
}


def with_attributes(result_type: type, base: type) -> str:
    """The docstring of a class that `dataclass` has yet to see, with every field listed.

    Its own fields come first, and then those that the docstring of `base` lists.
    """
    entries = [
        f"{name} : {_type_name(annotation)}\n{_meaning(declared.metadata['cofire'])}\n"
        for name, annotation in inspect.get_annotations(result_type).items()
        if isinstance(declared := vars(result_type).get(name), Field)
        and "cofire" in declared.metadata
    ]
    inherited = inspect.cleandoc(base.__doc__ or "").partition(_HEADING)[2]
    text = inspect.cleandoc(result_type.__doc__ or "A result.")
    return f"{text}\n\n{_HEADING}{''.join(entries)}{inherited}"


def _type_name(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation is NoneType:
        return "None"
    if isinstance(annotation, TypeAliasType):
        return _ARRAYS.get(annotation) or _type_name(annotation.__value__)
    if origin is None:
        return str(getattr(annotation, "__name__", annotation))
    if origin in (Union, UnionType):
        return " or ".join(map(_type_name, arguments))
    if origin is np.ndarray:
        return "ndarray"
    named = [_type_name(argument) for argument in arguments if argument is not Ellipsis]
    if origin is tuple:
        return f"tuple of {' and '.join(named)}"
    return f"{origin.__name__.lower()} of {' to '.join(named)}"


def _meaning(declared: Declaration) -> str:
    shape = {
        Kind.PER_UNIT: "One row for each of `unit_ids`.",
        Kind.PER_PAIR: f"A {'directed' if declared.directed else 'symmetric'} matrix over "
        "`unit_ids`.",
        Kind.COLUMN: f"A column of the table ``{declared.table}``.",
    }.get(declared.kind)
    unit = declared.unit and f"Unit: {declared.unit}."
    text = " ".join(filter(None, (declared.description, unit, shape)))
    return textwrap.indent(textwrap.fill(text, 84, break_on_hyphens=False), "    ")
