"""DERs with reactive power, and a plain ``runpp`` of them that shares no code with ours."""

import copy

import numpy as np
import pandapower as pp
from scipy.optimize import root

from cosim.config.microgrid import DerConfig
from cosim.inputs.microgrids.inverters import inverters_of
from cosim.network.balanced import BalancedNetwork

CATEGORY_B = [[0.92, 0.44], [0.98, 0], [1.02, 0], [1.08, -0.44]]


def volt_var(bus, size_mw=1.0, **keys):
    return {"bus": bus, "p_min_mw": -size_mw, "p_max_mw": size_mw, "reactive": "volt-var", **keys}


def fixed(bus, q_per_p, size_mw=1.0, **keys):
    return volt_var(bus, size_mw, **keys) | {"reactive": "fixed", "q_per_p": q_per_p}


def network_with(net, ders):
    inverters = inverters_of([DerConfig(**der) for der in ders])
    return BalancedNetwork(net, np.array([der["bus"] for der in ders]), np.zeros(len(ders)), inverters=inverters)


class PlainFlow:
    """It cuts no power, so a rating is a limit to check. ``net`` holds the last solution."""

    def __init__(self, net, ders):
        self.net, self.ders, self.buses = copy.deepcopy(net), ders, [der["bus"] for der in ders]
        self.s_max_mva = np.array([der.get("s_max_mva", der["p_max_mw"]) for der in ders])
        pp.create_sgens(self.net, self.buses, 0.0)
        pp.runpp(self.net, numba=False)

    def wanted_mvar(self, p_mw, q_mvar):
        """What the laws ask for, at the voltages that these powers give."""
        self.net.sgen["p_mw"], self.net.sgen["q_mvar"] = p_mw, q_mvar
        pp.runpp(self.net, numba=False, tolerance_mva=1e-10, recycle={"bus_pq": True, "trafo": False, "gen": False})
        states = zip(self.ders, p_mw, self.net.res_bus.vm_pu[self.buses], self.s_max_mva, strict=True)
        return np.array(
            [
                s * np.interp(vm_pu, *np.transpose(der.get("volt_var", CATEGORY_B)))
                if der.get("reactive") == "volt-var"
                else der.get("q_per_p", 0) * p
                for der, p, vm_pu, s in states
            ]
        )

    def settled_mvar(self, p_mw):
        found = root(lambda q_mvar: self.wanted_mvar(p_mw, q_mvar) - q_mvar, np.zeros(len(p_mw)), options={"eps": 1e-8})
        assert np.abs(self.wanted_mvar(p_mw, found.x) - found.x).max() < 1e-6
        return found.x

    @property
    def import_mw(self):
        return self.net.res_ext_grid.p_mw.sum()
