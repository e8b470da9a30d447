"""The inverters' ratings in a search. They narrow its box to the room of the latest flow, and so add no row."""

import numpy as np

from cosim.common.arrays import Range, Vector
from cosim.network.inverters import Inverters

_AT_EDGE_MW = 1e-9


class RatedBox:
    def __init__(self, inverters: Inverters, whole_mw: Range) -> None:
        """``whole_mw`` is by DER, on its move. Its owner may change it in place."""
        self._inverters, self._whole_mw = inverters, whole_mw
        self.box_mw = Range(whole_mw.low.copy(), whole_mw.high.copy()) if len(inverters.der) else whole_mw

    def narrow(self, move_mw: Vector, base_mw: Vector, room_mw: Vector) -> tuple[Vector, float]:
        """To the room, by inverter, of the flow at these moves. A rating overrules a ramp or any other limit.

        Gives the moves that really flowed, and how much further those that stood at the last box's edge may now go.
        """
        der = self._inverters.der
        if not len(der):
            return move_mw, 0.0
        rated = Range(-room_mw, room_mw).less(base_mw[der])
        before, after = self.box_mw.part(der), self._whole_mw.part(der).within(rated)
        for end_mw, whole_mw, narrowed_mw in zip(self.box_mw, self._whole_mw, after, strict=True):
            end_mw[:] = whole_mw
            end_mw[der] = narrowed_mw
        own_mw, flowed_mw = move_mw[der], move_mw.copy()
        flowed_mw[der] = rated.clip(own_mw)
        above_mw = np.where(own_mw >= before.high - _AT_EDGE_MW, after.high - before.high, 0.0)
        below_mw = np.where(own_mw <= before.low + _AT_EDGE_MW, before.low - after.low, 0.0)
        return flowed_mw, float(np.maximum(np.maximum(above_mw, below_mw), 0.0).sum())
