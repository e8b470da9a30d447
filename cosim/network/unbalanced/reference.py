"""AC flows by the OpenDSS engine: the reference, and the solver of last resort."""

import hashlib
import pickle

import numpy as np

from cosim.common.arrays import Complex, Matrix, Vector
from cosim.network.flows import AcFlows
from cosim.network.opendss import session
from cosim.network.opendss.circuit import Cases, Circuit, Solutions, Start
from cosim.network.opendss.process import in_engine
from cosim.network.opendss.statements import Script
from cosim.network.unbalanced.meters import Meters, measure

_CASES_AT_ONCE = 64  # so that no call comes near the engine's time limit


def loads_mva(rated_mva: Complex, load_mw: Matrix) -> Complex:
    """Case × load. Reactive power follows active power, and a load that has none of that keeps its own."""
    is_reactive = rated_mva.real == 0
    return np.where(is_reactive, load_mw + rated_mva, load_mw * rated_mva / np.where(is_reactive, 1, rated_mva.real))


class Engine:
    """One script with its DERs, in the engine's process. It is built again there if that has let it go."""

    def __init__(self, script: Script, start: Start) -> None:
        self.start = start
        self._which = hashlib.sha256(pickle.dumps((script, start))).hexdigest(), script, start
        self.circuit: Circuit = in_engine(session.circuit_at_start, *self._which)

    def solve(self, cases: Cases) -> Solutions:
        return in_engine(session.solutions, *self._which, cases)


class EngineFlow:
    """At one set of taps. The engine gives the voltages and the import, and our meters read the rest from those."""

    def __init__(self, engine: Engine, meters: Meters, rated_mva: Complex, ratios: Vector) -> None:
        self._engine, self._meters, self._rated_mva, self._ratios = engine, meters, rated_mva, ratios

    def _part(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        circuit, meters, count = self._engine.circuit, self._meters, len(der_mw)
        found = self._engine.solve(
            Cases(der_mw, loads_mva(self._rated_mva, load_mw), np.tile(self._ratios, (count, 1)))
        )
        base_v = np.where(meters.base_pu != 0, circuit.base_v[circuit.node_bus], np.inf)
        change_pu = np.ascontiguousarray(found.voltage_v / base_v - meters.base_pu)
        flows = AcFlows.unsolved(meters.rows, count)
        measure(meters, np.ascontiguousarray(change_pu.view(float).T), flows, 0)
        legs = self._engine.start.legs
        for inverter, der in enumerate(dict.fromkeys(leg.der for leg in legs if leg.volt_var is not None)):
            own = [number for number, leg in enumerate(legs) if leg.der == der]
            largest_mvar = np.abs(found.der_mvar[:, own]).max(axis=1)
            flows.inverter_mvar[inverter] = found.der_mvar[:, own].sum(axis=1)
            room_mw2 = np.maximum(legs[own[0]].s_max_mva ** 2 - largest_mvar**2, 0)
            flows.inverter_room_mw[inverter] = len(own) * np.sqrt(room_mw2)
        return flows._replace(import_mw=found.import_mw)

    def solve(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        parts = [np.s_[first : first + _CASES_AT_ONCE] for first in range(0, len(der_mw), _CASES_AT_ONCE)]
        flows = [self._part(der_mw[part], load_mw[part]) for part in parts]
        return AcFlows.joining(flows) if flows else AcFlows.unsolved(self._meters.rows, 0)
