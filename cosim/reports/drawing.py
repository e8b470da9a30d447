"""A feeder drawn as a tree from its tie, with the worst loadings and voltages of a run."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from cosim.common.arrays import Indices, Matrix
from cosim.common.errors import listed
from cosim.traces.layout import KINDS
from cosim.traces.trace import Trace

_FINE, _BUSY, _NEAR, _BEYOND, _UNRATED, _INK = "#8fb8d6", "#0072B2", "#E69F00", "#C1272D", "#b4bcc6", "#1c2430"
_NEAR_PU = 0.01
_MOST_DERS_NAMED = 12
_WIDTH, _HEIGHT = 400, 230


class Mark(NamedTuple):
    path: str
    fill: str
    stroke: str
    width: float
    tip: str


@dataclass(frozen=True)
class Drawing:
    name: str
    caption: str
    marks: list[Mark]
    width = _WIDTH
    height = _HEIGHT
    key = (
        ("━", _FINE, "loading under 50%"),
        ("━", _BUSY, "to 90%"),
        ("━", _NEAR, "to 100%"),
        ("━", _BEYOND, "overloaded"),
        ("━", _UNRATED, "unrated"),
        ("●", _BUSY, "voltage within limits"),
        ("●", _NEAR, f"within {_NEAR_PU} pu of one"),
        ("●", _BEYOND, "outside"),
        ("◇", _INK, "DER"),
        ("■", _INK, "tie"),
    )


def _positions(ends: Indices, tie: int) -> Matrix:
    """Depth runs to the right. Leaves are spread evenly, and a node lies level with its children's middle."""
    tree = nx.bfs_tree(nx.Graph(ends.tolist()), tie)
    depth, height, leaves = np.zeros(ends.max() + 1), np.zeros(ends.max() + 1), 0
    for node, hops in nx.single_source_shortest_path_length(tree, tie).items():
        depth[node] = hops
    for node in nx.dfs_postorder_nodes(tree, tie):
        children = height[list(tree[node])]
        height[node] = (children.min() + children.max()) / 2 if len(children) else leaves + 0.5
        leaves += not len(children)
    return np.column_stack([depth * (_WIDTH / max(depth.max(), 1)), height * (_HEIGHT / leaves)]).round(1)


def _branch_look(percent: float) -> tuple[str, float]:
    if np.isnan(percent):
        return _UNRATED, 1.5
    grade = int(np.searchsorted([50, 90, 100.5], percent))
    return (_FINE, _BUSY, _NEAR, _BEYOND)[grade], 1.5 + grade


def _ders_by_node(trace: Trace, group: str) -> dict[int, str]:
    """The names of a node's DERs, or of many their number by kind."""
    names, members = trace.array(f"{group}/der"), dict[int, list[int]]()
    kinds = trace.array(f"{group}/kind") if f"{group}/kind" in trace else None
    for der, node in enumerate(trace.array(f"{group}/der_node").tolist()):
        members.setdefault(node, []).append(der)

    def label(ders: list[int]) -> str:
        if len(ders) <= _MOST_DERS_NAMED or kinds is None:
            return listed(names[ders], _MOST_DERS_NAMED)
        return "\n".join(f"{KINDS.get(kind, kind)}: {count:,}" for kind, count in Counter(kinds[ders]).most_common())

    return {node: label(ders) for node, ders in members.items()}


def draw_feeder(trace: Trace, name: str) -> Drawing:
    group = trace.group(name)
    ends, tie, nodes = (trace.array(f"{group}/{part}") for part in ("branch_nodes", "tie_node", "bus_node"))
    percent = np.fmax.reduce(trace.array(f"{group}/branch_loading_max_percent"))
    low_pu = np.fmin.reduce(trace.array(f"{group}/bus_vm_min_pu"))
    high_pu = np.fmax.reduce(trace.array(f"{group}/bus_vm_max_pu"))
    least_pu, most_pu = trace.array(f"{group}/bus_limits_pu").T
    room_pu = np.minimum(low_pu - least_pu, most_pu - high_pu)
    place, size = _positions(ends, int(tie)), round(min(1.0, 9 / np.sqrt(len(nodes))), 2)
    marks = []
    for (a, b), label, loading in zip(ends, trace.array(f"{group}/branch"), percent, strict=True):
        colour, width = _branch_look(loading)
        tip = f"{label}: " + ("unrated" if np.isnan(loading) else f"up to {loading:.1f}%")
        marks.append(Mark("M{} {}L{} {}".format(*place[a], *place[b]), "none", colour, round(width * size, 2), tip))
    diamond = "m0 -{0}l{0} {0}l-{0} {0}l-{0} -{0}z".format(round(7 * size, 1))
    for node, label in _ders_by_node(trace, group).items():
        marks.append(Mark("M{} {}".format(*place[node]) + diamond, "#fff", _INK, size, label))
    radius = round(3 * size, 1)
    circle = f"m-{radius} 0a{radius} {radius} 0 1 0 {2 * radius} 0a{radius} {radius} 0 1 0 -{2 * radius} 0"
    for bus, label in enumerate(trace.array(f"{group}/bus")):
        colour = _BUSY if room_pu[bus] > _NEAR_PU else _NEAR if room_pu[bus] >= -0.001 else _BEYOND
        tip = f"{label}: {low_pu[bus]:.3f} to {high_pu[bus]:.3f} pu"
        marks.append(Mark("M{} {}".format(*place[nodes[bus]]) + circle, colour, "none", 0, tip))
    marks.append(Mark("M{} {}m-5 -5h10v10h-10z".format(*place[tie]), _INK, "none", 0, "tie"))
    worst = np.fmax.reduce(percent)
    caption = f"{np.fmin.reduce(low_pu):.3f} to {np.fmax.reduce(high_pu):.3f} pu, "
    return Drawing(name, caption + ("unrated" if np.isnan(worst) else f"loading up to {worst:.0f}%"), marks)
