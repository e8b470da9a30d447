"""AC flows by pandapower's ``runpp``: the reference, and the solver of last resort."""

import copy
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandapower as pp

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.errors import InputError
from cosim.network.balanced_feeder import Demand
from cosim.network.convert import bus_voltages_pu, feeder_of, largest_admittance_pu, voltage_dependence, voltages_pu
from cosim.network.flows import AcFlows
from cosim.network.inverters import Inverters
from cosim.network.ratings import numbers_of
from cosim.network.recycled import RecycledFlow
from cosim.network.reference_curves import CurveSearch

# pandapower's own Numba code is compiled anew in every process, which takes seconds.
_SOLVER = {"numba": False, "lightsim2grid": False, "max_iteration": 30, "voltage_depend_loads": False}
_TOLERANCE_PU, _LOOSEST_MVA = 1e-8, 1e-6
_ROUNDING = 16 * np.finfo(float).eps
_MOST_LOAD_ROUNDS = 100
_SAGGING_PU = 0.7


@contextmanager
def _quietly() -> Iterator[None]:
    """A diverging Newton step warns of singular matrices, or raises."""
    with warnings.catch_warnings(), suppress(pp.LoadflowNotConverged, FloatingPointError):
        warnings.simplefilter("ignore")
        yield


class PandapowerFlow:
    """A private copy of a network, with the DERs added as static generators.

    The network's ``user_pf_options`` hold, but for voltage-dependent loads. pandapower gives all the power
    at a bus, DERs included, the mean dependence of the loads there. Here each load has its own, by
    fixed-point iteration on flows at constant power. The inverters' curves are met by Newton's method on such flows.
    """

    def __init__(
        self, net: Any, der_bus: Indices, der_base_mw: Vector, load_scale: float, inverters: Inverters
    ) -> None:
        self._net = net = copy.deepcopy(net)
        self._dependence = voltage_dependence(net)
        # Despite its name, pandapower's tolerance is in per unit.
        self._options = net.user_pf_options | _SOLVER | {"tolerance_mva": min(_TOLERANCE_PU, _LOOSEST_MVA / net.sn_mva)}
        net.user_pf_options = {}
        scaling = numbers_of(net.load, "scaling") * load_scale
        demand = Demand(numbers_of(net.load, "p_mw") * scaling, numbers_of(net.load, "q_mvar") * scaling)
        net.load["p_mw"], net.load["q_mvar"], net.load["scaling"] = *demand, 1.0
        self._first_der, self._inverters = len(net.sgen), inverters
        self._inverter_bus = der_bus[inverters.der]
        if len(der_bus):
            pp.create_sgens(net, der_bus, p_mw=der_base_mw)
        self._recycled: RecycledFlow | None = None
        self._import_mw = np.nan  # of the last flow, whose voltages are in pandapower's model
        self._solve_base_case(demand)
        self.feeder = feeder_of(net, der_bus, der_base_mw, demand, self._dependence, inverters)
        self._base_case_load_pu = self._load_voltages_pu()
        # A flow that is recycled keeps the last one's compensators, DC lines and pinned generators.
        if not (self.feeder.batch_obstacle or len(net.dcline) or self._options.get("enforce_q_lims")):
            self._recycled = RecycledFlow(net, self.feeder)
        self._curves = CurveSearch(self.feeder) if len(inverters.der) else None
        self._lock = threading.Lock()  # the threads of one Dask worker share a network

    def _solve_base_case(self, demand: Demand) -> None:
        net = self._net
        try:
            solved = self._converges_afresh()
            # Across a tiny impedance, rounding alone leaves a mismatch above the usual tolerance.
            rounding_pu = _ROUNDING * largest_admittance_pu(net)
            if self._options["tolerance_mva"] < rounding_pu < np.inf:
                self._options["tolerance_mva"] = rounding_pu
                solved = solved or self._converges_afresh()
            if len(self._dependence.dependent):  # loads that give way can be beyond the reach of constant power
                guess_pu = self._load_voltages_pu() if solved else np.full(len(net.load), _SAGGING_PU)
                solved = self._settles(demand, guess_pu)
        except Exception as error:  # pandapower reports a faulty network in many types
            raise InputError(f"pandapower cannot solve this grid: {error}") from error
        if not solved:
            raise InputError(
                "the AC power flow does not converge at the baseline. "
                "Check the units of the loads, the impedances and the DERs' p_base_mw."
            )
        if "V" not in net._ppc["internal"]:
            raise InputError("the grid connection supplies no line or transformer.")

    def _converges(self, **options: object) -> bool:
        net, generators = self._net, len(self._net.gen)
        with _quietly():
            pp.runpp(net, **(self._options | options))
            self._import_mw = net.res_ext_grid.p_mw.sum()
            return True
        net.gen = net.gen.iloc[:generators].copy()  # without those that stood in for DC lines
        return False

    def _converges_afresh(self) -> bool:
        # The usual start is a DC flow, which fails on a branch without reactance.
        return self._converges() or self._converges(init="flat")

    def _converges_at(self, demand: Demand) -> bool:
        net = self._net
        net.load["p_mw"], net.load["q_mvar"] = demand
        with _quietly():
            if self._recycled and (import_mw := self._recycled.import_mw()) is not None:
                self._import_mw = import_mw
                return True
        return self._converges_afresh()

    def _load_voltages_pu(self) -> Vector:
        return np.nan_to_num(bus_voltages_pu(self._net, self._net.load.bus), nan=1.0)

    def _settles(self, demand: Demand, vm_pu: Vector) -> bool:
        """Solve for loads that draw ``demand`` at 1 pu. ``vm_pu`` is a guess of their voltages."""
        dependence = self._dependence
        if not len(dependence.dependent):
            return self._converges_at(demand)
        damping, last_error_pu = 1.0, np.inf
        for _ in range(_MOST_LOAD_ROUNDS):
            drawn = Demand(demand.p_mw * dependence.p_factor(vm_pu), demand.q_mvar * dependence.q_factor(vm_pu))
            if not self._converges_at(drawn):
                return False
            step_pu = self._load_voltages_pu() - vm_pu
            error_pu = np.abs(step_pu).max()
            if error_pu < _TOLERANCE_PU:
                return True
            if error_pu > last_error_pu / 2:  # on a weak feeder the rounds overshoot
                damping = 0.5
            vm_pu, last_error_pu = vm_pu + damping * step_pu, error_pu
        return False

    def _solves(self, demand: Demand, der_mw: Vector, der_mvar: Vector) -> bool:
        sgen = self._net.sgen
        for column, values in (("p_mw", der_mw), ("q_mvar", der_mvar)):
            sgen[column] = np.concatenate([sgen[column].to_numpy()[: self._first_der], values])
        return self._settles(demand, self._base_case_load_pu)

    def _inverters_mvar(self, demand: Demand, der_mw: Vector) -> Vector | None:
        """Solve one case. None if it has no solution."""
        inverters = self._inverters
        fixed_mvar = inverters.q_per_p * der_mw
        if self._curves is None:
            return np.zeros(0) if self._solves(demand, der_mw, fixed_mvar) else None

        def voltages(own_mw: Vector, own_mvar: Vector) -> Vector | None:
            all_mw, all_mvar = der_mw.astype(float), fixed_mvar.copy()
            all_mw[inverters.der], all_mvar[inverters.der] = own_mw, own_mvar
            if not self._solves(demand, all_mw, all_mvar):
                return None
            return bus_voltages_pu(self._net, self._inverter_bus)

        return self._curves.settled_mvar(der_mw[inverters.der], voltages)

    def solve(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        net, feeder = self._net, self.feeder
        loads = feeder.loads
        flows = AcFlows.unsolved(feeder.rows, len(der_mw))
        for case in range(len(der_mw)):
            load_mvar = loads.q_mvar + (load_mw[case] - loads.p_mw) * loads.mvar_per_mw
            with self._lock:
                mvar = self._inverters_mvar(Demand(load_mw[case], load_mvar), der_mw[case])
                if mvar is not None:
                    flows.inverter_mvar[:, case] = mvar
                    flows.inverter_room_mw[:, case] = np.sqrt(np.maximum(self._inverters.s_max_mva**2 - mvar**2, 0))
                    flows.import_mw[case] = self._import_mw
                    flows.vm_pu[:, case] = bus_voltages_pu(net, feeder.buses.index)
                    flows.flow_mw[:, case], flows.loading_percent[:, case] = feeder.flows_at(voltages_pu(net))
        return flows
