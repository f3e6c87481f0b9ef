"""Read back what `encode` laid out."""

from collections.abc import Iterable
from dataclasses import MISSING, fields, make_dataclass
from functools import cache
from importlib import import_module
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from cofire.analysis.registry import analyses
from cofire.nwb.files.nodes import Node, series_times, text
from cofire.nwb.store.exact_json import loads
from cofire.results.base import RESULT_TYPES, Result, UnknownResult
from cofire.results.fields import column, part, per_pair, periods, series, table, value
from cofire.runtime.errors import InputError
from cofire.spikes.intervals import Intervals
from cofire.spikes.timecourse import TimeCourse

_PACKAGES_WITH_RESULTS = ("ising", "measures", "annotate", "simulate", "pipeline")
UPGRADE = "Upgrade with: pip install --upgrade cofire"


def json_attribute(node: Node, name: str) -> Any:
    return loads(text(node.attribute(name)))


def member(parent: Node, name: str) -> Node:
    group = parent.group(name)
    if group is None:
        raise KeyError(f"{parent.path}/{name} is missing")
    return group


def decode(module: Node, name: str) -> Result:
    """The result whose summary has this name."""
    summary = member(module, name)
    layout = json_attribute(summary, "layout")
    kind, version = (text(summary.attribute(key)) for key in ("result_kind", "cofire_version"))
    result_type = _result_type(kind, layout["module"]) or _stand_in(kind, layout["fields"])
    known = {f.name: f.default is MISSING for f in fields(result_type) if "cofire" in f.metadata}
    if unknown := layout["fields"].keys() - known.keys():
        raise InputError(
            f"its {kind} result, from cofire {version}, has fields that this version does not "
            f"know ({', '.join(sorted(unknown))}). {UPGRADE}"
        )
    if lacking := [key for key, needed in known.items() if needed and key not in layout["fields"]]:
        raise InputError(
            f"its {kind} result, from cofire {version}, lacks {', '.join(lacking)}. "
            "Analyse the file again with --overwrite."
        )
    n_units = len(layout["unit_ids"])
    intervals = json_attribute(summary, "analysed_intervals")
    return result_type(
        unit_ids=layout["unit_ids"],
        intervals={epoch: Intervals(np.array(rows)) for epoch, rows in intervals.items()},
        parameters=json_attribute(summary, "parameters"),
        seed=json_attribute(summary, "seed"),
        warnings=tuple(json_attribute(summary, "warnings")),
        version=version,
        **{key: _field(module, entry, n_units) for key, entry in layout["fields"].items()},
    )


def _field(module: Node, entry: dict[str, Any], n_units: int) -> Any:
    match entry:
        case {"value": content}:
            return content
        case {"entries": entries}:
            return {key: _field(module, inner, n_units) for key, inner in entries.items()}
        case {"frame": columns}:
            import pandas as pd

            cells = {key: _field(module, inner, n_units) for key, inner in columns.items()}
            return pd.DataFrame(
                {k: list(v) if isinstance(v, tuple) else v for k, v in cells.items()}
            )
        case {"sequence": entries}:
            return tuple(_field(module, inner, n_units) for inner in entries)
        case {"part": name}:
            return decode(module, name)
        case {"empty_series": [times, values]}:
            return TimeCourse(times, values, entry["sampling_period"])
        case {"series": name}:
            return _series(member(module, name), entry["sampling_period"])
        case {"periods": name}:
            rows = member(module, name)
            return Intervals(np.column_stack([rows.array("start_time"), rows.array("stop_time")]))
        case {"pairs": pairs}:
            upper = _field(module, pairs, n_units)
            matrix = np.empty((n_units, n_units, *upper.shape[1:]), dtype=upper.dtype)
            first, second = np.triu_indices(n_units, 1)
            matrix[first, second] = upper
            matrix[second, first] = _field(module, entry.get("reverse", {"value": upper}), n_units)
            matrix[np.diag_indices(n_units)] = _field(module, entry["diagonal"], n_units)
            return matrix
    return _column(member(module, entry["table"]), entry)


def _series(node: Node, sampling_period: float | None) -> TimeCourse:
    clock = series_times(node)
    if clock is None:
        raise KeyError(f"{node.path} has no times")
    times = clock[0]
    if node.dataset("time_rounding") is not None:
        times = times + node.array("time_rounding")
    return TimeCourse(times, node.array("data"), sampling_period)


def _column(table: Node, entry: dict[str, Any]) -> Any:
    data = table.array(entry["column"])
    if "container" not in entry:
        return data.astype(entry["dtype"], copy=False)
    rows = data.tolist()
    if "row_dtypes" in entry:
        places = zip(table.row_slices(entry["column"]), cycle(entry["row_dtypes"]))
        rows = [data[place].astype(dtype) for place, dtype in places]
    return rows if entry["container"] == "list" else tuple(rows)


def _result_type(kind: str, module: str) -> type[Result] | None:
    # The file's word on the module only saves time: nothing but cofire's own modules is imported.
    likely_first: Iterable[str] = sorted(_cofire_modules(), key=lambda name: name != module)
    for name in likely_first:
        if kind in RESULT_TYPES:
            break
        import_module(name)
    if kind not in RESULT_TYPES:
        analyses()  # imports the packages that add analyses
    return RESULT_TYPES.get(kind)


def _stand_in(kind: str, layout: dict[str, Any]) -> type[Result]:
    """A type for a result whose package is not installed, with the fields that the file lists."""
    if any(name.startswith("_") or hasattr(Result, name) for name in layout):
        raise ValueError(f"its {kind} result has a field that no result can have")
    declared = [(name, Any, _declaration(entry)) for name, entry in layout.items()]
    stand_in: Any = make_dataclass(
        "UnknownResult",
        declared,
        bases=(UnknownResult,),
        frozen=True,
        kw_only=True,
        eq=False,
        repr=False,
    )
    stand_in._kind = kind
    return stand_in


def _declaration(entry: dict[str, Any]) -> Any:
    about = "As stored in the file."
    match entry:
        case {"entries": entries} if entries:
            return _declaration(next(iter(entries.values())))
        case {"part": _} | {"sequence": _}:
            return part(about)
        case {"series": _} | {"empty_series": _}:
            return series(about)
        case {"periods": _}:
            return periods(about)
        case {"pairs": _}:
            return per_pair(about, directed="reverse" in entry)
        case {"frame": _}:
            return table(about)
        case {"table": name}:
            return column(name, about)
    return value(about)


@cache
def _cofire_modules() -> list[str]:
    root = Path(__file__).parents[2]
    return [
        ".".join(("cofire", *path.relative_to(root).with_suffix("").parts))
        for package in _PACKAGES_WITH_RESULTS
        for path in sorted((root / package).rglob("[a-z]*.py"))
    ]
