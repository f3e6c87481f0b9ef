"""The lines between the ends of a track that the user has drawn."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np

from cofire.runtime.arrays import FloatArray
from cofire.runtime.errors import InputError


def lines_between_ends(graph: Any) -> dict[str, FloatArray]:
    """The shortest way from each node with one edge to each other, named as ``0_to_3``."""
    from scipy.sparse.csgraph import shortest_path

    names, nodes, edges = _parts(graph)
    lengths = np.zeros((len(nodes), len(nodes)))
    for first, second in edges:
        lengths[first, second] = max(float(np.linalg.norm(nodes[first] - nodes[second])), 1e-6)
    lengths = np.maximum(lengths, lengths.T)
    previous = shortest_path(lengths, return_predecessors=True)[1]
    lines = {}
    for start, end in permutations(np.flatnonzero(np.count_nonzero(lengths, axis=0) == 1), 2):
        way = [end]
        while previous[start, way[-1]] >= 0:
            way.append(previous[start, way[-1]])
        if len(way) > 1:
            lines[f"{names[start]}_to_{names[end]}"] = nodes[way[::-1]]
    return lines


def _parts(graph: Any) -> tuple[list[Any], FloatArray, list[tuple[int, int]]]:
    try:
        if hasattr(graph, "edges"):
            graph = {name: graph.nodes[name]["pos"] for name in graph.nodes}, graph.edges()
        given, pairs = graph
        places = dict(given if isinstance(given, Mapping) else enumerate(given))
        rows = {name: row for row, name in enumerate(places)}
        nodes = np.array(list(places.values()), dtype=np.float64).reshape(len(places), 2)
        edges = [(rows[first], rows[second]) for first, second in pairs]
        if edges and np.isfinite(nodes).all():
            return list(places), nodes, edges
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        "track_graph cannot be read. Give (nodes, edges), with x and y for each node and a pair "
        "of nodes for each edge, or a networkx graph whose nodes have pos."
    )
