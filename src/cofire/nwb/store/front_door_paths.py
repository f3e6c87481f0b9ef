"""The place fields and the candidate replays, as flat objects for a viewer."""

from typing import Any

import numpy as np

from cofire.measures.trajectories.results import EVENT_COLUMNS, Trajectories
from cofire.nwb.files.objects import Column, Table
from cofire.nwb.store.event_spacing import without_overlap

_PLACE_COLUMNS = {
    "route": "The route, or field in an open field.",
    "distance": "The middle of the place along the route, in the position's unit.",
    "x": "Its x, or its linear position.",
    "y": "Its y.",
}


def path_objects(result: Any) -> list[Table]:
    """Nothing if `trajectories` did not run."""
    if not isinstance(result, Trajectories):
        return []
    return [table for table in (_maps(result), _events(result)) if table.n_rows]


def _plain(cells: Any) -> np.ndarray:
    numeric = cells.dtype.kind in "fi"
    return cells.to_numpy() if numeric else cells.fillna("unclear").to_numpy(dtype=object)


def _maps(result: Trajectories) -> Table:
    ids, rates = result.unit_ids[result.has_field], result.rate_maps[result.has_field]
    columns = {"unit_id": Column("The unit's id.", np.repeat(ids, len(result.places)))}
    for name, cells in result.places.dropna(axis=1, how="all").items():
        columns[str(name)] = Column(_PLACE_COLUMNS[str(name)], np.tile(_plain(cells), len(ids)))
    columns["rate"] = Column("The unit's rate there in running. Unit: Hz.", rates.ravel())
    meaning = "The maps of the cells with place fields, with a row for each cell and place."
    return Table("place_maps", "CofireTable", meaning, rates.size, columns)


def _events(result: Trajectories) -> Table:
    events = result.events.sort_values("start_time", kind="stable")
    if len(events):
        events["start_time"], events["stop_time"] = without_overlap(
            events["start_time"].to_numpy(), events["stop_time"].to_numpy()
        )
    columns = {name: Column(about, _plain(events[name])) for name, about in EVENT_COLUMNS.items()}
    passes = events["p_value"].to_numpy() <= result.parameters["alpha"]
    columns["significant"] = Column("Whether the event passes as a replayed path.", passes)
    for route in result.routes:
        # A route's name is the user's text, and pynapple takes only identifiers for columns.
        name = "z_" + "".join(c if c.isascii() and c.isalnum() else "_" for c in route)
        while name in columns or name.endswith(("_index", "_times")):
            name += "_"
        about = f"The log odds of the route {route}, as a z among swaps of each cell's maps."
        columns[name] = Column(about, events[f"z_{route}"].to_numpy())
    meaning = "The bursts of firing that were scored as paths, whether or not they pass."
    return Table("replay_events", "CofireIntervals", meaning, len(events), columns)
