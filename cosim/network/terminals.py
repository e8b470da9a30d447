"""A network as a meter at the DERs' terminals sees it. Its limits are the same, but loads and losses do not count."""

from dataclasses import dataclass

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.structs import Struct
from cosim.network.ac import AcNetwork, AcSolver, OperatingPoint, Reading
from cosim.network.flows import AcFlows
from cosim.network.inverters import Inverters, cut_mw
from cosim.network.limits import AcLimits


def at_terminals(flows: AcFlows, der_mw: Matrix, inverters: Inverters) -> AcFlows:
    """With the import that case × DER powers alone would make. A case without a solution still has none.

    What the flows have cut from the inverters' powers does not count.
    """
    der_mw = inverters.flowing_mw(der_mw, flows.inverter_room_mw)
    return flows._replace(import_mw=np.where(flows.converged, -der_mw.sum(axis=1), np.nan))


@kernel
def _flowing_mw(der_mw: Vector, inverter_der: Indices, room_mw: Vector) -> float:
    """The DERs' total, with each inverter's power cut to its room."""
    total_mw = der_mw.sum()
    for k, der in enumerate(inverter_der):
        total_mw -= cut_mw(der_mw[der], room_mw[k])
    return float(total_mw)


@dataclass(frozen=True, eq=False)
class _Point(Struct):
    point: OperatingPoint
    inverter_der: Indices

    @routine
    def read(self, der_mw: Vector, load_mw: Vector) -> Reading | None:
        reading = self.point.read(der_mw, load_mw)
        if reading is None:
            return None
        room_mw = reading.inverter_room_mw
        return Reading(reading.percent, -_flowing_mw(der_mw, self.inverter_der, room_mw), room_mw)

    @routine
    def slopes(self, levels: Indices) -> Matrix:
        slopes = self.point.slopes(levels)
        slopes[0].fill(-1.0)
        return slopes


@dataclass(frozen=True)
class _Solver:
    solver: AcSolver
    inverters: Inverters

    def solve(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        return at_terminals(self.solver.solve(der_mw, load_mw), der_mw, self.inverters)


@dataclass(frozen=True)
class AtTerminals:
    """An :class:`~cosim.network.ac.AcNetwork` whose import is what the DERs take, and nothing else."""

    network: AcNetwork

    @property
    def limits(self) -> AcLimits:
        return self.network.limits

    @property
    def der_site(self) -> Indices:
        return self.network.der_site

    @property
    def inverters(self) -> Inverters:
        return self.network.inverters

    @property
    def reference(self) -> AcSolver:
        return _Solver(self.network.reference, self.inverters)

    @property
    def needs_reference(self) -> bool:
        return self.network.needs_reference

    def solve(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        return at_terminals(self.network.solve(der_mw, load_mw), der_mw, self.inverters)

    def solve_quickly(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        return at_terminals(self.network.solve_quickly(der_mw, load_mw), der_mw, self.inverters)

    def operating_point(self) -> OperatingPoint:
        return _Point(self.network.operating_point(), self.inverters.der)

    def loss_curvature(self, moves_mw: Matrix) -> Matrix:
        return np.zeros_like(moves_mw)
