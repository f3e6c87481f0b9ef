"""What a file says of each unit, under the names that labs give it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from cofire.nwb.files.nodes import MemoryNode, Node, text
from cofire.nwb.read.timed import words
from cofire.runtime.arrays import IntArray
from cofire.runtime.errors import InputError
from ndx_cofire.curation import Decision, author_of, decide, label_column

UNKNOWN = re.compile(r"(unknown|unspecified|none|null|n/?a|nan|brain|not .*|\W*)$", re.IGNORECASE)

_EPHYS = "general/extracellular_ephys"
# Column names without case and separators, the most telling first.
_REGION = (
    "region brainregion brainarea area location structure structureacronym ecephysstructureacronym"
    " acronym brainlocation anatomicallocation unitlocation unitregion cellregion brainstructure"
)
_CELL_TYPE = "celltype putativecelltype neurontype celltypelabel cellclass putativetype"
_GROUP = (
    "electrodegroup electrodegroupvalue tetrode tetrodeid tetrodenumber ntrode ntrodeid shank"
    " shankid shanknumber channelgroup chgroup groupname"
)
_PROBE = "probe probeid probename"
_PEAK = "maxelectrode peakelectrode peakchannel maxchannel"
_CHANNEL = f"{_PEAK} electrodes electrode"
_CHANNEL_ID = "peakchannelid"
_FLAGGED_TYPE = re.compile(r"(?:is)?(excitatory|inhibitory|pyramidal|interneuron|fastspiking)")


def electrodes_table(root: Node) -> Node | None:
    if isinstance(root, MemoryNode):
        table = root.content.electrodes
        return None if table is None else MemoryNode(table, "electrodes")
    return root.group(f"{_EPHYS}/electrodes")


def unit_columns(root: Node, table: Node, notes: list[str]) -> dict[str, np.ndarray]:
    """The table's plain columns, with ``region``, ``cell_type`` and ``electrode_group`` if known.

    An empty text stands for a unit of which that is not known.
    """
    plain = {name: table.plain_column(name) for name in table.columns if name != "spike_times"}
    columns = {name: values for name, values in plain.items() if values is not None}
    for name in table.columns:  # as one text, a list of labels also reaches a companion file
        if name not in columns and author_of(name) and (lists := table.labels(name)):
            columns[name] = np.array([", ".join(row) for row in lists], dtype=object)
    wires = _electrodes_of(root, table, columns, notes)
    groups, group_places = _referenced_groups(root, table, "electrode_group")
    facts = {
        "region": [*_texts(columns, _REGION), wires.get("location"), group_places],
        "cell_type": [*_texts(columns, _CELL_TYPE), _flagged_types(columns)],
        "electrode_group": [groups, _named_groups(columns), wires.get("group")],
    }
    facts["region"].append(wires.get("group_location"))
    columns.pop("electrode_group_value", None)  # as cofire stores it where it has no electrodes
    for name, sources in facts.items():
        known = [[_known(x) for x in source] for source in sources if source is not None]
        merged = [next(filter(None, row), "") for row in zip(*known, strict=True)]
        prior = columns.get(name, np.full(len(merged), "", dtype=object))
        if any(merged) and prior.dtype == object:
            kept = [_known(mine) or new or mine for mine, new in zip(prior, merged, strict=True)]
            columns[name] = np.array(kept, dtype=object)
    return columns


def decisions(columns: dict[str, np.ndarray], rows: IntArray, notes: list[str]) -> list[Decision]:
    """What their labels say of the units in these rows."""
    labels = (label_column(name, values.tolist()) for name, values in columns.items())
    of_all = decide(filter(None, labels), len(next(iter(columns.values()))), notes)
    return [of_all[row] for row in rows]


def _key(name: str) -> str:
    return "".join(words(name))


def _known(value: Any) -> str:
    label = f"{value:.15g}" if isinstance(value, float) else str(value).strip()
    return "" if UNKNOWN.match(label) else label


def _is_flag(values: np.ndarray) -> bool:
    return values.dtype != object and bool(np.isin(values, (0, 1)).all())


def _named(columns: Sequence[str], wanted: str) -> list[str]:
    return [name for key in wanted.split() for name in columns if _key(name) == key]


def _texts(columns: dict[str, np.ndarray], wanted: str) -> list[Any]:
    return [columns[n] for n in _named(list(columns), wanted) if columns[n].dtype == object]


def _flagged_types(columns: dict[str, np.ndarray]) -> list[str] | None:
    """The type of each unit that just one column such as ``is_excitatory`` claims."""
    flags = {
        " ".join(word for word in words(name) if word != "is"): values
        for name, values in columns.items()
        if _FLAGGED_TYPE.fullmatch(_key(name)) and _is_flag(values)
    }
    claims = [
        np.array(list(flags))[np.array(row, bool)] for row in zip(*flags.values(), strict=True)
    ]
    return [str(claim[0]) if len(claim) == 1 else "" for claim in claims] or None


def _named_groups(columns: dict[str, np.ndarray]) -> list[str] | None:
    """The tetrode or shank. Its number may start again on each probe."""
    named = _named(list(columns), _GROUP)
    if not named:
        return None
    groups = [_known(group) for group in columns[named[0]].tolist()]
    probes = _named(list(columns), _PROBE)
    if not probes or len(set(columns[probes[0]])) < 2 or _key(named[0]).startswith("electrode"):
        return groups
    pairs = zip(columns[probes[0]].tolist(), groups, strict=True)
    return [group and f"{_known(probe)}/{group}" for probe, group in pairs]


def _referenced_groups(root: Node, table: Node, column: str) -> tuple[Any, Any]:
    """The name and location of the electrode group that each row refers to."""
    references = table.dataset(column)
    if references is None or table.is_ragged(column) or len(references) != len(table.array("id")):
        return None, None
    groups = [_group(root, table, reference) for reference in references[:]]
    return [name for name, _ in groups], [place for _, place in groups]


def _group(root: Node, table: Node, reference: Any) -> tuple[str, str]:
    if hasattr(reference, "location"):
        return reference.name, str(reference.location)
    group = None
    with suppress(KeyError, ValueError, TypeError, AttributeError):  # a null or stale reference
        if isinstance(reference, str | bytes):
            named = root.group(f"{_EPHYS}/{text(reference)}") if text(reference) else None
            return text(reference), text(named.attribute("location", "")) if named else ""
        if isinstance(reference, dict):  # Zarr
            group = root.content[reference["path"]]
        else:
            group = table.content.file[reference]
    if group is None:
        return "", ""
    return (group.name or "").rpartition("/")[2], text(group.attrs.get("location", ""))


def _electrodes_of(
    root: Node, table: Node, columns: dict[str, np.ndarray], notes: list[str]
) -> dict[str, list[str]]:
    """For each unit, the location and group on which its electrodes agree."""
    by_row, by_id = _named(table.columns, _CHANNEL), _named(list(columns), _CHANNEL_ID)
    # A plain column of that name may count channels in some other way.
    by_row = [n for n in by_row if n == "electrodes" or table.dataset_attribute(n, "table")]
    if not (by_row or by_id):
        return {}
    electrodes = electrodes_table(table.file_root() or root)
    if electrodes is None:
        return {}
    try:
        ids = electrodes.array("id").tolist()
        rows = _referenced_rows(table, by_row[0], len(ids)) if by_row else []
        if by_id and not _named(by_row, _PEAK):
            rows = _peak_rows(columns[by_id[0]].tolist(), ids, rows)
    except InputError as error:
        notes.append(f"The units' electrodes give no regions: {error}")
        return {}
    return {
        name: ["/".join(sorted({_known(values[row]) for row in wires} - {""})) for wires in rows]
        for name, values in _electrode_facts(root, electrodes).items()
        if values is not None
    }


def _electrode_facts(root: Node, electrodes: Node) -> dict[str, Any]:
    stated = {name: electrodes.plain_column(name) for name in electrodes.columns}
    places = _texts({name: cells for name, cells in stated.items() if cells is not None}, _REGION)
    column = "group_name" if electrodes.dataset("group") is None else "group"  # Zarr pickles that
    groups, group_places = _referenced_groups(root, electrodes, column)
    return {
        "location": [next(filter(_known, row), "") for row in zip(*places, strict=True)] or None,
        "group": groups,
        "group_location": group_places,
    }


def _peak_rows(peaks: list[Any], ids: list[int], wires: list[list[int]]) -> list[list[int]]:
    """The row of each unit's peak electrode, or else those of all its `wires`."""
    row_of = {key: [row] for row, key in enumerate(ids)}
    return [row_of.get(peak, wires[unit] if wires else []) for unit, peak in enumerate(peaks)]


def _referenced_rows(table: Node, column: str, n_electrodes: int) -> list[list[int]]:
    flat = table.numbers(column).ravel().astype(np.int64)
    if table.is_ragged(column):
        rows = [flat[place].tolist() for place in table.row_slices(column)]
    else:
        rows = [[row] for row in flat.tolist()]
    if len(rows) != len(table.array("id")) or ((flat < 0) | (flat >= n_electrodes)).any():
        raise InputError(f"{table.path}/{column} refers to electrodes that the file lacks.")
    return rows
