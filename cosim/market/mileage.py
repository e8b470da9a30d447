"""How far each microgrid's set point moved in each direction, and how well its meter followed."""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import SIGNS, Matrix, UpDown, Vector
from cosim.market.rule_book import Awards, Service

_ROUNDING_MW = 1e-9  # a set point that moves by less has not turned


class Performance(NamedTuple):
    """In one direction and period, by microgrid."""

    available_mw: Vector  # the mean of the award that was there
    mileage_mw: Vector
    accuracy: Vector


def accuracy(setpoint_mw: Matrix, response_mw: Matrix) -> Vector:
    """Of step × participant: one less the error as a share of what was asked; NaN where nothing was asked."""
    asked_mw, error_mw = np.abs(setpoint_mw).sum(axis=0), np.abs(setpoint_mw - response_mw).sum(axis=0)
    missed = np.divide(error_mw, asked_mw, np.full_like(asked_mw, np.nan), where=asked_mw > 1e-9)
    return np.asarray(np.maximum(0.0, 1 - missed))


def paid_mileage_mw(setpoint_mw: Matrix, response_mw: Matrix) -> Vector:
    """Of step × participant: the distance that the set points moved, less under-response.

    When a set point turns back before it was reached, the distance never covered comes off the
    next move. The first row is where both stood before.
    """
    change_mw = np.diff(setpoint_mw, axis=0)
    distance_mw = np.abs(change_mw)
    heading = np.sign(change_mw) * (distance_mw > _ROUNDING_MW)
    last_move = np.maximum.accumulate(np.where(heading != 0, np.arange(len(heading))[:, None], 0))
    before = np.take_along_axis(heading, last_move, axis=0)[:-1]
    short_mw = np.minimum(np.maximum(before * (setpoint_mw - response_mw)[1:-1], 0), distance_mw[1:])
    return np.asarray(distance_mw.sum(axis=0) - (short_mw * (before * heading[1:] < 0)).sum(axis=0))


class MileageMeter:
    """It remembers where each microgrid stood, so that the move into a period counts too."""

    def __init__(self, microgrids: int) -> None:
        self._last_setpoint_mw = self._last_metered_mw = np.zeros(microgrids)

    def measure(self, awards: Awards, service: Service, available_mw: UpDown[Matrix]) -> UpDown[Performance]:
        """``available_mw`` is step × microgrid. Each direction counts its own side of zero."""
        # The set points of one that is absent only drift with its load, which is no mileage.
        has_award = (awards.capacity_mw.up > 0) | (awards.capacity_mw.down > 0)
        present = (available_mw.up > 0) | (available_mw.down > 0) | ~has_award
        setpoint_mw = np.vstack([self._last_setpoint_mw, service.setpoint_mw * present])
        metered_mw = np.vstack([self._last_metered_mw, service.metered_mw * present])
        self._last_setpoint_mw, self._last_metered_mw = setpoint_mw[-1], metered_mw[-1]

        def one_way(sign: int) -> Performance:
            asked_mw, given_mw = np.maximum(sign * setpoint_mw, 0), np.maximum(sign * metered_mw, 0)
            there_mw = available_mw.toward(sign).mean(axis=0)
            mileage_mw = paid_mileage_mw(asked_mw, given_mw) * (there_mw > 0)
            return Performance(there_mw, mileage_mw, accuracy(asked_mw[1:], given_mw[1:]))

        return SIGNS.each(one_way)
