"""A feeder's drawing, with the worst loadings and voltages of a run."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.errors import listed
from cosim.network.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from cosim.reports.placing import WIDTH, placing_of
from cosim.reports.stored_feeder import StoredFeeder
from cosim.traces.layout import KINDS
from cosim.traces.trace import Trace

_FINE, _BUSY, _NEAR, _BEYOND, _UNRATED, _INK = "#8fb8d6", "#0072B2", "#E69F00", "#C1272D", "#b4bcc6", "#1c2430"
_NEAR_PU = 0.01
_MOST_DERS_NAMED = 12
_MOST_TIPS = 600  # of branches, and of buses. The others share a few paths, which keeps a large feeder quick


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
    height: float
    width = WIDTH
    key = (
        ("━", _FINE, "loading under 50%"),
        ("━", _BUSY, "to 90%"),
        ("━", _NEAR, "to 100%"),
        ("━", _BEYOND, "overloaded"),
        ("━", _UNRATED, "unrated"),
        ("◯", _BEYOND, "transformer or short line over 90%"),
        ("●", _BUSY, "voltage within limits"),
        ("●", _NEAR, f"within {_NEAR_PU} pu of one"),
        ("●", _BEYOND, "outside"),
        ("●", _UNRATED, "no limits"),
        ("◇", _INK, "DER"),
        ("■", _INK, "tie"),
    )


def _worst_in_each_place(places: Matrix, stress: Vector) -> Indices:
    """Of the things that would be drawn over one another, the most stressed. They come worst last, to lie on top."""
    order = np.argsort(-np.nan_to_num(stress, nan=-np.inf), kind="stable")
    return order[np.sort(np.unique(places[order], axis=0, return_index=True)[1])][::-1]


def _thinned(marks: list[Mark]) -> list[Mark]:
    """All but the last are joined by their looks, and lose their tips."""
    paths: dict[Mark, list[str]] = {}
    for mark in marks[:-_MOST_TIPS]:
        paths.setdefault(mark._replace(path="", tip=""), []).append(mark.path)
    return [look._replace(path="".join(parts)) for look, parts in paths.items()] + marks[-_MOST_TIPS:]


def _branch_marks(feeder: StoredFeeder, xy: Matrix, size: float) -> list[Mark]:
    ends, marks = xy[np.sort(feeder.branch_nodes)].reshape(-1, 4), []
    for branch in _worst_in_each_place(ends, feeder.loading_percent):
        percent, colour, grade, seen = feeder.loading_percent[branch], _UNRATED, 0, "unrated"
        if not np.isnan(percent):
            grade = int(np.searchsorted([50, 90, 100 + LOADING_TOLERANCE_PERCENT], percent))
            colour, seen = (_FINE, _BUSY, _NEAR, _BEYOND)[grade], f"up to {percent:.1f}%"
        path, width = "M{:g} {:g}L{:g} {:g}".format(*ends[branch]), (1.5 + grade) * max(size, 0.4)
        if colour in (_NEAR, _BEYOND) and math.dist(ends[branch, :2], ends[branch, 2:]) < 6 * size:
            # A transformer has next to no length on a map.
            radius, width = round(9 * max(size, 0.4), 1), width / 2
            path += f"m-{radius} 0a{radius} {radius} 0 1 0 {2 * radius} 0a{radius} {radius} 0 1 0 -{2 * radius} 0"
        marks.append(Mark(path, "none", colour, round(width, 2), f"{feeder.branch_labels[branch]}: {seen}"))
    return _thinned(marks)


def _bus_marks(feeder: StoredFeeder, xy: Matrix, size: float) -> list[Mark]:
    """A dot is a line of no length with round ends."""
    places, room_pu, marks = xy[feeder.bus_node], feeder.room_pu(feeder.vm_pu), []
    buses_at: dict[int, list[int]] = {}
    for bus, node in enumerate(feeder.bus_node.tolist()):
        buses_at.setdefault(node, []).append(bus)
    for bus in _worst_in_each_place(places, -room_pu):
        colour = _BUSY if room_pu[bus] > _NEAR_PU else _NEAR if room_pu[bus] >= -VOLTAGE_TOLERANCE_PU else _BEYOND
        width = 6 * (size if colour == _BUSY else max(size, 0.45))
        if np.isinf(room_pu[bus]):
            colour, width = _UNRATED, 3.5 * size
        tip = "\n".join(
            f"{feeder.bus_labels[each]}: {feeder.vm_pu.low[each]:.3f} to {feeder.vm_pu.high[each]:.3f} pu"
            for each in buses_at[feeder.bus_node[bus]][:_MOST_DERS_NAMED]
        )
        marks.append(Mark("M{:g} {:g}h0".format(*places[bus]), "none", colour, round(width, 2), tip))
    return _thinned(marks)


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


def _size(count: int) -> float:
    """Of marks, so that this many leave room for one another."""
    return round(float(np.clip(9 / np.sqrt(max(count, 1)), 0.25, 1.0)), 2)


def draw_feeder(trace: Trace, feeder: StoredFeeder) -> Drawing:
    xy, height, remark = placing_of(feeder)
    ders, size = _ders_by_node(trace, trace.group(feeder.name)), _size(feeder.nodes)
    der_size = max(size, 0.7 * _size(len(ders)))
    diamond = "m0 -{0}l{0} {0}l-{0} {0}l-{0} -{0}z".format(round(7 * der_size, 1))
    diamonds = [Mark("M{:g} {:g}".format(*xy[node]) + diamond, "none", _INK, der_size, ders[node]) for node in ders]
    tie = Mark("M{:g} {:g}m-5 -5h10v10h-10z".format(*xy[feeder.tie]), _INK, "none", 0, "tie")
    branches, buses = _branch_marks(feeder, xy, size), _bus_marks(feeder, xy, size)
    # A DER's bus shows within its diamond, unless other buses would bury that.
    marks = [*branches, *diamonds, *buses] if der_size == size else [*branches, *buses, *diamonds]
    low_pu, high_pu = feeder.vm_pu.part(feeder.limited)
    worst = np.fmax.reduce(feeder.loading_percent, initial=np.nan)
    caption = f"{np.fmin.reduce(low_pu, initial=np.nan):.3f} to {np.fmax.reduce(high_pu, initial=np.nan):.3f} pu, "
    caption += "unrated" if np.isnan(worst) else f"loading up to {worst:.0f}%"
    return Drawing(feeder.name, f"{caption}; {remark}", [*marks, tie], height)
