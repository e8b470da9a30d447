"""AC flows by pandapower's ``runpp``: the reference, and the solver of last resort."""

import copy
import threading
import warnings
from typing import Any

import numpy as np
import pandapower as pp

from cosim.arrays import Indices, Matrix, Vector
from cosim.errors import InputError
from cosim.network.convert import branch_powers_mva, feeder_of
from cosim.network.flows import AcFlows

_RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}


def _converges(net: Any, **options: object) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a diverging Newton step warns of singular matrices
        try:
            # pandapower's own Numba code is compiled anew in every process, which takes seconds.
            pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=30, **options)
        except (pp.LoadflowNotConverged, FloatingPointError):
            return False
    return True


def _converges_afresh(net: Any) -> bool:
    # The usual start is a DC flow, which fails on a branch without reactance.
    return _converges(net) or _converges(net, init="flat")


def _copied(model: dict[str, Any]) -> dict[str, Any]:
    """pandapower's internal model, with its own copy of every array that a flow changes."""
    copies = {name: part.copy() for name, part in model.items() if isinstance(part, np.ndarray)}
    return model | copies | ({"internal": _copied(model["internal"])} if "internal" in model else {})


class PandapowerFlow:
    """A private copy of a network, with the DERs added as static generators at unity power factor."""

    def __init__(self, net: Any, der_bus: Indices, der_base_mw: Vector, load_scale: float) -> None:
        self._net = net = copy.deepcopy(net)
        net.user_pf_options = {}
        net.load["scaling"] *= load_scale
        self._first_der = len(net.sgen)
        if len(der_bus):
            pp.create_sgens(net, der_bus, p_mw=der_base_mw)
        try:
            solved = _converges_afresh(net)
        except Exception as error:  # pandapower reports a faulty network in many types
            raise InputError(f"pandapower cannot solve this grid: {error}") from error
        if not solved:
            raise InputError(
                "the AC power flow does not converge at the baseline. "
                "Check the units of the loads, the impedances and the DERs' p_base_mw."
            )
        if "V" not in net._ppc["internal"]:
            raise InputError("the grid connection supplies no line or transformer.")
        self.feeder = feeder_of(net, der_bus, der_base_mw)
        net.load["scaling"] = 1.0
        self._baseline = None if self.feeder.batch_obstacle or len(net.dcline) else _copied(net._ppc)
        self._lock = threading.Lock()  # the threads of one Dask worker share a network

    def _converges(self, der_mw: Vector, load_mw: Vector) -> bool:
        net, loads = self._net, self.feeder.loads
        net.load["p_mw"] = load_mw
        net.load["q_mvar"] = loads.q_mvar + (load_mw - loads.p_mw) * loads.mvar_per_mw
        net.sgen["p_mw"] = np.concatenate([net.sgen.p_mw.to_numpy()[: self._first_der], der_mw])
        if self._baseline is not None:
            # A recycled flow starts from the last one. Starting from the baseline instead makes each
            # result independent of those before it, failures included.
            net._ppc = _copied(self._baseline)
            if _converges(net, recycle=_RECYCLE):
                return True
        return _converges_afresh(net)

    def solve(self, der_mw: Matrix, load_mw: Matrix) -> AcFlows:
        net, feeder = self._net, self.feeder
        flows = AcFlows.unsolved(feeder, len(der_mw))
        for case in range(len(der_mw)):
            with self._lock:
                if self._converges(der_mw[case], load_mw[case]):
                    flows.import_mw[case] = net.res_ext_grid.p_mw.sum()
                    flows.vm_pu[:, case] = net.res_bus.vm_pu.loc[feeder.buses.index]
                    flows.flow_mw[:, case], current_mva = branch_powers_mva(net)
                    flows.loading_percent[:, case] = 100 * (current_mva / feeder.branches.rating_mva).max(axis=0)
        return flows
