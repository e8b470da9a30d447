"""The :class:`~cosim.bidding.region.Region` of the lossless models: the feasible set of the paper's Lemma IV.1."""

import numpy as np

from cosim.bidding.margins import limit_margin
from cosim.bidding.region import TOLERANCE_MW, Reach
from cosim.common.arrays import Flags, Indices, Matrix, Range, Vector
from cosim.coordination.supply import SupplyCurve, plain_blocks
from cosim.dispatch.costs import exact_costs, nearness_costs
from cosim.dispatch.meshed import lossless_rows, padded
from cosim.resources.microgrid import Microgrid
from cosim.solvers.allocation import CostCurve
from cosim.solvers.laminar import LaminarCurve
from cosim.solvers.sampled_curve import SampledCurve


class DcRegion:
    """Every ``box_mw`` here bounds each DER's move. The *variables* are those moves, and then any free loop flows."""

    def __init__(self, microgrid: Microgrid) -> None:
        lines, ders = self.lines, self.ders = microgrid.lines, microgrid.ders
        loads = microgrid.loads
        self._sigma_mw = 0.0 if microgrid.meters_ders else loads.total_sigma_mw
        self._limit_mw = lines.limit_mw - limit_margin(loads.flow_sigma_mw(lines.flow), microgrid.line_risk)
        flow_mw = lines.flow.at(ders.p_base_mw[None], loads.mean_mw[None])
        (self._flow_mw,) = flow_mw  # by branch, at the baselines
        self.room_mw = lines.room_mw(flow_mw, self._limit_mw).part(0)  # by row

    def _curve(self, box_mw: Range) -> CostCurve:
        lines, costs = self.lines, exact_costs(self.ders)
        if lines.laminar is not None:
            return LaminarCurve(lines.laminar, costs, box_mw, self.room_mw)
        rows = lossless_rows(lines.column, len(self.ders.names), lines.rows, self.room_mw)
        return SampledCurve(padded(costs, len(lines.column)), lines.with_loops(box_mw, self.room_mw), rows)

    def _flow_at_mw(self, variables_mw: Vector) -> Vector:
        return np.asarray(self._flow_mw + self.lines.factors @ np.bincount(self.lines.column, variables_mw))

    def supply_curve(self, box_mw: Range) -> SupplyCurve:
        curve = self._curve(box_mw)
        return SupplyCurve(plain_blocks(curve.blocks), curve.least, curve.least + float(curve.blocks["width"].sum()))

    def cheapest_mw(self, totals_mw: Vector) -> Matrix:
        """Total × DER: the least-cost moves that give each total, or the nearest total."""
        curve, count = self._curve(self.ders.range_mw), len(self.ders.names)
        return np.array([curve.values_at(total_mw)[:count] for total_mw in totals_mw]).reshape(-1, count)

    def overloaded(self, box_mw: Range) -> Indices:
        """The branches that no move in the box holds, worst first."""
        excess_mw = np.abs(self._flow_at_mw(self._curve(box_mw).values_at(0.0))) - self._limit_mw
        return np.argsort(-excess_mw, kind="stable")[: np.count_nonzero(excess_mw > TOLERANCE_MW)]

    def why_empty(self) -> str:
        for branch in self.overloaded(self.ders.range_mw):
            return f"{self.lines.feeder.branches.labels[branch]}, which no dispatch keeps within its limit"
        return ""

    def holds(self, move_mw: Matrix) -> Flags:
        flow_mw = self._flow_mw + self.lines.flow.of_ders(move_mw)
        allowed_mw = np.maximum(self._limit_mw, np.abs(self._flow_mw)) + TOLERANCE_MW
        return np.asarray((np.abs(flow_mw) <= allowed_mw).all(axis=1))

    def nearest_mw(self, wanted_mw: Vector) -> Vector:
        lines, count, costs = self.lines, len(wanted_mw), nearness_costs(wanted_mw)
        box_mw = Range(np.minimum(wanted_mw, 0), np.maximum(wanted_mw, 0))
        room_mw = Range(np.minimum(self.room_mw.low, 0), np.maximum(self.room_mw.high, 0))
        if lines.laminar is not None:
            return LaminarCurve(lines.laminar, costs, box_mw, room_mw).cheapest()
        return SampledCurve(costs, box_mw, lossless_rows(lines.column[:count], count, lines.rows, room_mw)).cheapest()

    def _obstacles(self, variables_mw: Vector, sign: int) -> list[str]:
        """The full lines that a DER with room to spare would load further."""
        count, flow_mw = len(self.ders.names), self._flow_at_mw(variables_mw)
        held_back = np.abs(variables_mw[:count] - self.ders.range_mw.end(sign)) > TOLERANCE_MW
        site_factors, loop_factors = np.hsplit(self.lines.factors, [len(self.lines.feeder.sites.node)])
        outward = sign * np.sign(flow_mw)[:, None] * site_factors[:, np.unique(self.lines.column[:count][held_back])]
        in_the_way = (outward > 0).any(axis=1) | loop_factors.any(axis=1)
        full = np.abs(flow_mw) - self._limit_mw > -TOLERANCE_MW
        labels = self.lines.feeder.branches.labels
        return [labels[branch] for branch in np.flatnonzero(full & in_the_way & held_back.any())]

    def reach(self, sign: int) -> Reach:
        variables_mw = self._curve(self.ders.range_mw).values_at(sign * np.inf)
        move_mw = variables_mw[: len(self.ders.names)]
        return Reach(
            move_mw=move_mw,
            total_mw=float(move_mw.sum()),
            sigma_mw=self._sigma_mw,
            worth=np.ones(len(move_mw)),
            ramp_mw=self.ramp_mw(move_mw, sign),
            obstacles=self._obstacles(variables_mw, sign),
        )

    def ramp_mw(self, move_mw: Vector, sign: int) -> float:
        """ℛ: how far the total can go in one step from these moves. As in the paper, power limits play no part."""
        furthest_mw = self._curve(self.ders.one_step_from(move_mw)).values_at(sign * np.inf)[: len(move_mw)]
        change_mw = float(sign * np.sum(furthest_mw - move_mw))
        return change_mw if change_mw > TOLERANCE_MW else 0.0
