"""The inverters' ratings in a search. They narrow its box to the room of the latest flow, and so add no row."""

from cosim.common.arrays import Indices, Range, Vector
from cosim.common.routines import routine
from cosim.common.scratch import copy_into
from cosim.common.structs import Struct

_AT_EDGE_MW = 1e-9


class RatedBox(Struct):
    def __init__(self, inverter_der: Indices, whole_mw: Range) -> None:
        """``whole_mw`` is by DER, on its move. Its owner may change it in place."""
        self._der, self._whole_mw, self._last_mw = inverter_der, whole_mw, whole_mw.part(inverter_der)
        self.box_mw = Range(whole_mw.low.copy(), whole_mw.high.copy()) if len(inverter_der) else whole_mw

    @routine
    def narrow(self, move_mw: Vector, base_mw: Vector, room_mw: Vector) -> float:
        """To the room, by inverter, of the flow at these moves. A rating overrules a ramp or any other limit.

        It cuts the moves to what really flowed, and gives how much further those at the last box's edge may now go.
        """
        if not len(self._der):
            return 0.0
        box_mw, whole_mw, last_mw, freed_mw = self.box_mw, self._whole_mw, self._last_mw, 0.0
        copy_into(box_mw.low, whole_mw.low)
        copy_into(box_mw.high, whole_mw.high)
        for k, j in enumerate(self._der):
            least_mw, most_mw = -room_mw[k] - base_mw[j], room_mw[k] - base_mw[j]
            low_mw = min(max(whole_mw.low[j], least_mw), most_mw)
            high_mw = min(max(whole_mw.high[j], least_mw), most_mw)
            above_mw = high_mw - last_mw.high[k] if move_mw[j] >= last_mw.high[k] - _AT_EDGE_MW else 0.0
            below_mw = last_mw.low[k] - low_mw if move_mw[j] <= last_mw.low[k] + _AT_EDGE_MW else 0.0
            freed_mw += max(above_mw, below_mw, 0.0)
            box_mw.low[j], box_mw.high[j] = last_mw.low[k], last_mw.high[k] = low_mw, high_mw
            move_mw[j] = min(max(move_mw[j], least_mw), most_mw)
        return freed_mw
