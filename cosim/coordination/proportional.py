"""Current practice: shares follow the mileage awards, whatever they cost (the paper's CP2)."""

from cosim.common.arrays import DOWN, UP, UpDown, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.scratch import empty
from cosim.coordination.method import Negotiation, Problem
from cosim.coordination.supply import Curves
from cosim.solvers.knapsack import BLOCK, Blocks, fill

_AFTER_MILEAGE = 2.0  # above the "price" of any agent that has a mileage award


@kernel
def _one_way(
    sign: int, lower_mw: Vector, upper_mw: Vector, award_mw: Vector, mileage_mw: Vector, blocks: Blocks
) -> None:
    """Write a block for each agent's range on one side of zero."""
    scale = 0.0  # brings every price into [0, 1]
    for i in range(len(blocks)):
        if mileage_mw[i] > 0.0:
            scale = max(scale, award_mw[i] / mileage_mw[i])
    for i in range(len(blocks)):
        blocks[i]["first_price"] = blocks[i]["last_price"] = blocks[i]["width"] = 0.0
        near_mw = max(min(sign * lower_mw[i], sign * upper_mw[i]), 0.0)
        far_mw = max(sign * lower_mw[i], sign * upper_mw[i], 0.0)
        if far_mw > near_mw and award_mw[i] > 0.0:
            weight = scale * mileage_mw[i] if mileage_mw[i] > 0.0 else award_mw[i]
            offset = 0.0 if mileage_mw[i] > 0.0 else _AFTER_MILEAGE
            near, far = sign * (offset + near_mw / weight), sign * (offset + far_mw / weight)
            blocks[i]["first_price"], blocks[i]["last_price"] = min(near, far), max(near, far)
            blocks[i]["width"] = far_mw - near_mw


@routine
def proportional_split(
    curves: Curves, request_mw: float, award_mw: UpDown[Vector], mileage_award_mw: UpDown[Vector]
) -> Vector:
    """Share by mileage award, pass on what one cannot take, and then share by capacity award. Vectors are by agent.

    This is a merit order too, in which an agent's "price" is its output per MW of mileage awarded.
    """
    lower_mw, upper_mw, scratch = curves.lower_mw, curves.upper_mw, curves.scratch
    agents, scratch.used = len(lower_mw), 0
    blocks, taken_mw = empty(scratch, 2 * agents, BLOCK), empty(scratch, 2 * agents)
    _one_way(UP, lower_mw, upper_mw, award_mw.up, mileage_award_mw.up, blocks[0::2])
    _one_way(DOWN, lower_mw, upper_mw, award_mw.down, mileage_award_mw.down, blocks[1::2])
    fill(blocks, request_mw - lower_mw.sum(), taken_mw, scratch)
    setpoint_mw = empty(scratch, agents)
    for i in range(agents):
        setpoint_mw[i] = lower_mw[i] + taken_mw[2 * i] + taken_mw[2 * i + 1]
    return setpoint_mw


class Proportional:
    rounds = 0

    def begin(self, problem: Problem) -> Negotiation:
        setpoint_mw = proportional_split(problem.curves, problem.request_mw, problem.award_mw, problem.mileage_award_mw)
        return Negotiation(lambda: setpoint_mw)
