"""pandapower's ``runpp`` on the model that it built for the base case, without its tables of results.

Each of its Newton iterations takes longer than all the rest, so it is started from a close guess. It accepts that only
if the mismatch in its own model is within its tolerance, and else iterates. Only the speed depends on the guess.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower import idx_bus, idx_gen
from scipy.sparse.linalg import splu

from cosim.common.arrays import Complex
from cosim.network.balanced_feeder import BalancedFeeder

_RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}
_MOST_GUESSES = 60
_SETTLED_PU = 1e-12


def _copied(model: dict[str, Any]) -> dict[str, Any]:
    """pandapower's internal model, with its own copy of every array that a flow changes."""
    copies = {name: part.copy() for name, part in model.items() if isinstance(part, np.ndarray)}
    return model | copies | ({"internal": _copied(model["internal"])} if "internal" in model else {})


class RecycledFlow:
    """Every flow starts again from the base case, so none depends on those before it, failures included."""

    def __init__(self, net: Any, feeder: BalancedFeeder) -> None:
        """``runpp`` has just converged on ``net``, whose last static generators are the feeder's DERs."""
        self._net, self._feeder, self._base_case = net, feeder, _copied(net._ppc)
        model = self._base_case["internal"]
        self._others_pu = model["Sbus"] - self._loads_and_ders_pu()
        self._free, self._impedance = model["pq"], None
        if not len(model["pv"]):  # the guess knows of no generator that holds its voltage
            with suppress(RuntimeError):  # singular
                self._impedance = splu(model["Ybus"][self._free][:, self._free].tocsc())

    def _loads_and_ders_pu(self) -> Complex:
        """By node: what they inject, as the network's tables now stand."""
        net, feeder = self._net, self._feeder
        load_mva, sgen_mva = (each.p_mw.to_numpy() + 1j * each.q_mvar.to_numpy() for each in (net.load, net.sgen))
        injected_mva = np.zeros(feeder.nodes, dtype=complex)
        np.subtract.at(injected_mva, feeder.loads.node, load_mva * feeder.loads.on)
        np.add.at(injected_mva, feeder.der_node, sgen_mva[len(sgen_mva) - len(feeder.der_node) :])
        return np.asarray(injected_mva / self._base_case["baseMVA"])

    def _guess_pu(self) -> Complex | None:
        """By free node, from the Z-bus method. None unless that settles."""
        if self._impedance is None:
            return None
        model, power_pu = self._base_case["internal"], (self._others_pu + self._loads_and_ders_pu())[self._free]
        base_pu, base_current_pu = model["V"][self._free], (model["Ybus"] @ model["V"])[self._free]
        guess_pu = base_pu
        for _ in range(_MOST_GUESSES):
            last_pu = guess_pu
            guess_pu = base_pu + self._impedance.solve(np.conj(power_pu / last_pu) - base_current_pu)
            if np.abs(guess_pu - last_pu).max() < _SETTLED_PU:
                return np.asarray(guess_pu)
        return None

    def import_mw(self) -> float | None:
        """Solve at the powers in the network's tables, and leave the voltages in its model. None without a solution."""
        net = self._net
        net._ppc = _copied(self._base_case)
        if (guess_pu := self._guess_pu()) is not None:
            net._ppc["bus"][self._free, idx_bus.VM] = np.abs(guess_pu)
            net._ppc["bus"][self._free, idx_bus.VA] = np.angle(guess_pu, deg=True)
        net._options["only_v_results"] = True  # a recycled flow takes its options from here, and not from the call
        pp.runpp(net, recycle=_RECYCLE)
        if not net._ppc["success"]:
            return None
        model = net._ppc["internal"]
        # The grid connection gives what the model assumed of it, and makes up the mismatch at its node.
        mismatch_pu = (model["V"] * np.conj(model["Ybus"] @ model["V"]) - model["Sbus"])[self._feeder.tie]
        return float(model["gen"][model["ref_gens"], idx_gen.PG].sum() + mismatch_pu.real * model["baseMVA"])
