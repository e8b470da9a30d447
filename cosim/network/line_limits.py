"""A feeder's line limits in the lossless models, ``dc`` and ``transport``, as linear rows."""

from functools import cached_property

import numpy as np

from cosim.common.arrays import Matrix, Range, Vector
from cosim.common.compiled import kernel
from cosim.network.dc import DcFlow
from cosim.network.feeder import Feeder
from cosim.network.matrices import loops
from cosim.solvers.laminar import as_laminar


@kernel
def widest_loop_mw(box_mw: Range, room_mw: Range) -> float:
    """No loop need carry more than all the overloads that there can be. The box is by DER, and the room by row."""
    moved_mw = widest_mw = 0.0
    for j in range(len(box_mw.low)):
        moved_mw += max(-box_mw.low[j], box_mw.high[j])
    for row in range(len(room_mw.low)):
        widest_mw += moved_mw + abs(min(max(0.0, room_mw.low[row]), room_mw.high[row]))
    return widest_mw


class LineLimits:
    """A *row* is the change of flow on a rated branch that some variable affects.

    The *variables* are the DERs' moves. Under ``transport`` on a mesh, the paper's free loop flows follow them.
    The DERs of one site share a *column* of the rows.
    """

    def __init__(self, feeder: Feeder, transport: bool) -> None:
        self.feeder = feeder
        self._free_loops = transport and not feeder.is_tree
        self.flow = DcFlow(feeder, unit_weights=self._free_loops)  # the flows that the model assumes
        self.limit_mw = feeder.branches.limit_mw
        loop_factors = loops(feeder) if self._free_loops else np.zeros((len(self.limit_mw), 0))
        self.factors = np.hstack([self.flow.site_factors, loop_factors])  # branch × column
        self.loops = loop_factors.shape[1]
        self.column = np.append(feeder.sites.of_der, len(feeder.sites.node) + np.arange(self.loops))  # by variable
        self.branches = np.flatnonzero(np.isfinite(self.limit_mw) & self.factors.any(axis=1))  # by row
        self.rows = np.ascontiguousarray(self.factors[self.branches])
        # On a radial feeder each line limits the sum of the DERs behind it, so the rows are laminar.
        self.laminar = None if self._free_loops else as_laminar(self.rows, self.column)

    @cached_property
    def dc(self) -> DcFlow:
        """The lossless flows that obey the voltage law, whatever the model assumes."""
        return DcFlow(self.feeder) if self._free_loops else self.flow

    def with_loops(self, box_mw: Range, room_mw: Range) -> Range:
        """From a box by DER to one by variable."""
        if not self.loops:
            return box_mw
        widest_mw = np.full(self.loops, widest_loop_mw(box_mw, room_mw))
        return Range(np.concatenate([box_mw.low, -widest_mw]), np.concatenate([box_mw.high, widest_mw]))

    def room_mw(self, flow_mw: Matrix, limit_mw: Vector) -> Range:
        """Case × row: how far each flow may change, from case × branch flows and a limit by branch."""
        flow_mw, limit_mw = np.ascontiguousarray(flow_mw[:, self.branches]), limit_mw[self.branches]
        return Range(-limit_mw - flow_mw, limit_mw - flow_mw)
