"""Results as JSON data, DataFrames and Neo objects."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cofire.results.fields import Declaration, Kind, declarations
from cofire.spikes.intervals import Intervals

if TYPE_CHECKING:
    import pandas as pd


def plain(item: Any) -> Any:
    """Nested lists, dicts and scalars, with ``None`` for NaN and infinity."""
    if isinstance(item, Intervals):
        return item.to_list()
    if isinstance(item, np.ndarray) and item.dtype.kind == "f":
        return np.where(np.isfinite(item), item.astype(object), np.array(None)).tolist()
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, float):
        return item if np.isfinite(item) else None
    if isinstance(item, list | tuple):
        return [plain(entry) for entry in item]
    if isinstance(item, Mapping):
        return {str(key): plain(entry) for key, entry in item.items()}
    if hasattr(item, "iloc") and item.ndim == 2:  # a DataFrame
        return plain(item.to_dict("records"))
    return item.to_dict() if hasattr(item, "to_dict") else item


def to_dict(result: Any) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for name, declared in declarations(result.__class__).items():
        if declared.json:
            content = plain(getattr(result, name))
            data.update((content or {}) if declared.inline else {name: content})
    for name in ("unit_ids", "intervals", "parameters", "seed", "warnings"):
        data[name] = plain(getattr(result, name))
    return data


def members(result: Any, *kinds: Kind) -> Iterator[tuple[str, Declaration, Any]]:
    """The present fields of these kinds, with a dict's entries named ``field_key``."""
    for name, declared in declarations(result.__class__).items():
        content = getattr(result, name)
        if declared.kind not in kinds or content is None or not declared.shown:
            continue
        if isinstance(content, Mapping):
            for key, entry in content.items():
                yield (key if declared.inline else f"{name}_{key}"), declared, entry
        elif declared.kind is Kind.PART and isinstance(content, tuple):
            for place, entry in enumerate(content, 1):
                yield f"{name}_{place}", declared, entry
        else:
            yield name, declared, content


def walk(result: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The result and all nested in it, each with a prefix for the names of what it holds."""
    yield prefix, result
    for name, _, nested in members(result, Kind.PART):
        yield from walk(nested, f"{prefix}{name}_")


def all_warnings(result: Any) -> list[str]:
    """The warnings of a result and of those nested in it, each once."""
    return list(dict.fromkeys(text for _, nested in walk(result) for text in nested.warnings))


def to_tables(root: Any) -> "dict[str, pd.DataFrame]":
    import pandas as pd

    return {
        prefix + name: pd.DataFrame(columns)
        for prefix, result in walk(root)
        for name, columns in _direct_tables(result).items()
    }


def _direct_tables(result: Any) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = {}
    ids = result.unit_ids
    for name, declared, content in members(result, Kind.VALUE):
        tables.setdefault(declared.table, {})[name] = [plain(content)]
    for name, declared, content in members(result, Kind.PER_UNIT):
        tables.setdefault(declared.table, {"unit_id": ids}).update(_flat(name, content))
    for name, declared, content in members(result, Kind.PER_PAIR):
        first, second = np.triu_indices(len(ids), 1)
        pairs = tables.setdefault(
            declared.table, {"unit_id_a": ids[first], "unit_id_b": ids[second]}
        )
        pairs[name] = content[first, second]
        if declared.directed:
            pairs[f"{name}_reverse"] = content[second, first]
    for name, declared, content in members(result, Kind.COLUMN):
        tables.setdefault(declared.table, {}).update(_flat(name, content))
    for name, _, frame in members(result, Kind.TABLE):
        tables[name] = {key: _cells(frame[key]) for key in frame}
    for name, _, course in members(result, Kind.SERIES):
        tables[name] = {"time": course.times, **_flat("value", course.values)}
    for name, _, intervals in members(result, Kind.PERIODS):
        tables[name] = {"start_time": intervals.starts, "stop_time": intervals.stops}
    return tables


def _cells(column: "pd.Series") -> Any:
    return plain(column.tolist()) if column.dtype == object else column.to_numpy()


def _flat(name: str, content: Any) -> dict[str, Any]:
    """One column, or one for each entry of the further axes, counted from 1."""
    if not isinstance(content, np.ndarray):
        return {name: plain(content)}
    return {
        "_".join([name, *(str(step + 1) for step in index)]): content[:, *index]
        for index in np.ndindex(content.shape[1:])
    }


def neo_epoch(intervals: Intervals, name: str, **annotations: Any) -> Any:
    import neo
    import quantities as pq

    return neo.Epoch(
        times=intervals.starts * pq.s,
        durations=intervals.durations * pq.s,
        labels=np.full(len(intervals), name),
        name=name,
        **annotations,
    )


def to_segment(root: Any) -> Any:
    import neo

    segment = neo.Segment(name=root._kind, unit_ids=root.unit_ids, warnings=all_warnings(root))
    for prefix, result in walk(root):
        for name, _, content in members(result, Kind.VALUE, Kind.PER_UNIT, Kind.PER_PAIR):
            segment.annotations[prefix + name] = content
        for name, declared, course in members(result, Kind.SERIES):
            for signal in course.to_neo(prefix + name):
                signal.description = declared.description
                segment.add(signal)
        for name, _, intervals in members(result, Kind.PERIODS):
            segment.add(neo_epoch(intervals, prefix + name))
    return segment
