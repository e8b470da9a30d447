"""Where a feeder's nodes are, for drawing it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cosim.common.arrays import Indices, Matrix, Vector

_NO_LENGTH_KM = 1e-12  # a sparse matrix would drop a branch of length 0


class Geography(NamedTuple):
    node_xy: Matrix  # node × (x, y), in the grid's own units; NaN where it gives none
    node_km: Vector  # along the lines from the tie; NaN if their lengths are not known
    bus_phase: Indices  # by voltage level: 1, 2 or 3; 12, 23 or 31 between two; 0 on a balanced feeder


def distances_km(nodes: int, tie: int, from_node: Indices, to_node: Indices, length_km: Vector) -> Vector:
    """By node, along the shortest way over these branches. NaN throughout if some length is not known."""
    if not np.isfinite(length_km).all():
        return np.full(nodes, np.nan)
    by_length = np.argsort(length_km, kind="stable")  # of parallel branches, the first is kept
    ends, first = np.unique(np.sort([from_node[by_length], to_node[by_length]], axis=0), axis=1, return_index=True)
    graph = sparse.csr_array((length_km[by_length][first] + _NO_LENGTH_KM, tuple(ends)), (nodes, nodes))
    return np.asarray(dijkstra(graph, directed=False, indices=tie).round(8))
