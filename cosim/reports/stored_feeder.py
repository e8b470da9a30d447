"""One microgrid's feeder as its trace has it, with the worst that each part saw in the run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cosim.common.arrays import Flags, Indices, Matrix, Range, Vector, row_blocks
from cosim.traces.trace import Trace


@dataclass(frozen=True, eq=False)
class StoredFeeder:
    """On an unbalanced feeder, each phase of a bus or a branch counts as one."""

    name: str
    tie: int
    bus_labels: list[str]
    bus_node: Indices
    bus_phase: Indices
    limits_pu: Range
    vm_pu: Range
    idle_vm_pu: Range | None
    branch_labels: list[str]
    branch_nodes: Indices  # branch × end
    loading_percent: Vector
    node_xy: Matrix
    node_km: Vector

    @property
    def nodes(self) -> int:
        return len(self.node_km)

    @property
    def limited(self) -> Flags:
        return np.asarray(np.isfinite(self.limits_pu).any(axis=0))

    def room_pu(self, vm_pu: Range) -> Vector:
        """By bus: how far these voltages stayed from the nearer limit. Negative beyond it."""
        return np.asarray(np.minimum(vm_pu.low - self.limits_pu.low, self.limits_pu.high - vm_pu.high))

    @cached_property
    def graph(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.branch_nodes)), tuple(self.branch_nodes.T)), (self.nodes, self.nodes))

    @cached_property
    def tree(self) -> tuple[Vector, Indices]:
        """By node: how many branches lie between it and the tie, and the next node that way, negative if none."""
        hops, parent = dijkstra(self.graph, False, self.tie, return_predecessors=True, unweighted=True)
        return np.nan_to_num(hops, posinf=0), parent


def _extreme(trace: Trace, group: str, name: str, extreme: Any) -> Vector:
    """Over the periods, a few at a time, unless the trace has only that."""
    if not trace.has_steps:
        return np.asarray(trace.array(f"{group}/run_{name}"))
    path = f"{group}/{name}"
    blocks = row_blocks(trace.periods, trace.array(path, slice(1)).size)
    return np.asarray(extreme.reduce([extreme.reduce(trace.array(path, rows)) for rows in blocks]))


def has_idle_twin(trace: Trace, microgrid: str) -> bool:
    return any(f"{trace.group(microgrid)}/{prefix}bus_vm_min_idle_pu" in trace for prefix in ("", "run_"))


def stored_feeder(trace: Trace, name: str) -> StoredFeeder:
    group = trace.group(name)

    def series(part: str, otherwise: Any = None) -> Any:
        return trace.array(f"{group}/{part}") if f"{group}/{part}" in trace else otherwise

    def voltages_pu(twin: str) -> Range:
        low, high = (f"bus_vm_{end}{twin}_pu" for end in ("min", "max"))
        return Range(_extreme(trace, group, low, np.fmin), _extreme(trace, group, high, np.fmax))

    bus_node, branch_nodes = series("bus_node"), series("branch_nodes")
    unknown = np.full(len(series("node", range(max(bus_node.max(), branch_nodes.max(initial=0)) + 1))), np.nan)
    return StoredFeeder(
        name=name,
        tie=int(series("tie_node")),
        bus_labels=list(series("bus")),
        bus_node=bus_node,
        bus_phase=series("bus_phase", np.zeros_like(bus_node)).astype(np.int64),
        limits_pu=Range(*series("bus_limits_pu").T),
        vm_pu=voltages_pu(""),
        idle_vm_pu=voltages_pu("_idle") if has_idle_twin(trace, name) else None,
        branch_labels=list(series("branch")),
        branch_nodes=branch_nodes,
        loading_percent=_extreme(trace, group, "branch_loading_max_percent", np.fmax),
        node_xy=np.column_stack([series("node_x", unknown), series("node_y", unknown)]),
        node_km=series("node_km", unknown),
    )
