"""Where a drawing puts a feeder's nodes: on the grid's own coordinates, or else as a tree from its tie."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import dijkstra

from cosim.common.arrays import Flags, Matrix
from cosim.reports.stored_feeder import StoredFeeder

WIDTH = 400
_LEAST_HEIGHT, _TREE_HEIGHT, _MOST_HEIGHT = 120, 230, 340
_LEAST_KNOWN = 0.25  # of the nodes. Many files place the primary buses only
_MOST_AT_ORIGIN = 2
_FEEDER_DEGREES = 2.0  # no feeder is wider


class Placing(NamedTuple):
    xy: Matrix  # node × (right, down)
    height: float
    remark: str


def _as_tree(feeder: StoredFeeder) -> Placing:
    """Depth runs to the right. Leaves are spread evenly, and a node lies level with its children's middle."""
    graph = nx.Graph(feeder.branch_nodes.tolist())
    graph.add_node(feeder.tie)
    tree, (depth, _), height, leaves = nx.bfs_tree(graph, feeder.tie), feeder.tree, np.zeros(feeder.nodes), 0
    for node in nx.dfs_postorder_nodes(tree, feeder.tie):
        children = height[list(tree[node])]
        height[node] = (children.min() + children.max()) / 2 if len(children) else leaves + 0.5
        leaves += not len(children)
    xy = np.column_stack([depth * (WIDTH / max(depth.max(), 1)), height * (_TREE_HEIGHT / leaves)])
    return Placing(xy.round(1), _TREE_HEIGHT, "a schematic")


def _known(xy: Matrix) -> Flags:
    """Files put the buses that they cannot place at (0, 0). That is believed only of a few, and near the others."""
    given, at_origin = np.isfinite(xy).all(axis=1), (xy == 0).all(axis=1)
    others = xy[given & ~at_origin]
    if not len(others):
        return np.zeros(len(xy), dtype=bool)
    gap = np.maximum(others.min(axis=0), -others.max(axis=0)).max()
    believed = at_origin.sum() <= _MOST_AT_ORIGIN and gap <= np.ptp(others, axis=0).max()
    return np.asarray(given & (believed | ~at_origin))


def _flattened(xy: Matrix) -> Matrix:
    """Longitude and latitude show as a small patch far from the origin. A degree east is shorter than one north."""
    span, middle = np.ptp(xy, axis=0).max(), xy.mean(axis=0)
    degrees = span < _FEEDER_DEGREES and 5 * span < abs(middle[1]) < 85 and abs(middle[0]) <= 360
    return xy * [np.cos(np.deg2rad(middle[1])), 1] if degrees else xy


def placing_of(feeder: StoredFeeder) -> Placing:
    """A node without coordinates stands at the nearest one that has them."""
    known = _known(feeder.node_xy)
    if known.mean() < _LEAST_KNOWN or np.ptp(feeder.node_xy[known], axis=0).max() < 1e-9:
        return _as_tree(feeder)
    sources = np.flatnonzero(known)
    *_, nearest = dijkstra(feeder.graph, False, sources, return_predecessors=True, unweighted=True, min_only=True)
    xy = _flattened(feeder.node_xy[np.where(nearest < 0, sources[0], nearest)]) * [1, -1]
    span = np.ptp(xy, axis=0)
    scale = 1 / np.max(span / [WIDTH, _MOST_HEIGHT])
    height = round(max(span[1] * scale, _LEAST_HEIGHT))
    xy = (xy - xy.min(axis=0) - span / 2) * scale + [WIDTH / 2, height / 2]
    remark = "on the grid's own coordinates"
    if not known.all():
        remark += f", but for {np.sum(~known):,} of {len(known):,} nodes, which stand at the nearest that has them"
    return Placing(xy.round(1), height, remark)
