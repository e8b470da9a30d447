"""A second kind of AC network: a backward/forward sweep on a chain of lines. It shares no solver with the package."""

import numpy as np

from cosim.common.arrays import Range
from cosim.network.ac import Reading
from cosim.network.flows import AcFlows, Rows
from cosim.network.inverters import Inverters
from cosim.network.limits import AcLimits


class SweepNetwork:
    """For a ``feeders.feeder`` whose line k runs from bus k to bus k + 1."""

    needs_reference = False

    def __init__(self, net, der_bus, reference):
        self.reference, buses, kv = reference, len(net.bus), net.bus.vn_kv[0]
        self._impedance_pu = (net.line.r_ohm_per_km + 1j * net.line.x_ohm_per_km).to_numpy() / kv**2
        self._rating_mw = net.line.max_i_ka.to_numpy() * np.sqrt(3) * kv
        self._of_ders, self._of_loads = np.eye(buses)[der_bus], np.eye(buses)[net.load.bus]
        self._site_bus, self.der_site = np.unique(der_bus, return_inverse=True)
        self.inverters = Inverters.none(len(der_bus))
        self.limits = AcLimits(
            bus_labels=tuple(f"pole {n}" for n in range(buses)),
            vm_pu=Range(np.full(buses, 0.9), np.full(buses, 1.1)),
            branch_labels=tuple(f"span {n}" for n in range(buses - 1)),
            rated=np.ones(buses - 1, dtype=bool),
        )

    def solve(self, der_mw, load_mw):
        taken_mw = load_mw @ self._of_loads - der_mw @ self._of_ders
        voltage = np.ones(taken_mw.shape, dtype=complex)
        for _ in range(60):
            before = voltage.copy()
            current = np.cumsum(np.conj(taken_mw / voltage)[:, ::-1], axis=1)[:, ::-1]  # into each bus
            voltage[:, 1:] = 1 - np.cumsum(self._impedance_pu * current[:, 1:], axis=1)
        unsolved = np.where(np.abs(voltage - before).max(axis=1) < 1e-10, 0, np.nan)
        return AcFlows.unsolved(Rows(0, 0, 0), len(der_mw))._replace(
            import_mw=current[:, 0].real + unsolved,
            vm_pu=np.abs(voltage).T + unsolved,
            loading_percent=(100 * np.abs(current[:, 1:]) / self._rating_mw).T + unsolved,
            flow_mw=(voltage[:, :-1] * np.conj(current[:, 1:])).real.T + unsolved,
        )

    solve_quickly = solve

    def operating_point(self):
        return _NudgedPoint(self)

    def loss_curvature(self, moves_mw):
        shared_pu = np.append(0, np.cumsum(self._impedance_pu.real))[np.minimum.outer(self._site_bus, self._site_bus)]
        return 2 * shared_pu @ moves_mw


class _NudgedPoint:
    def __init__(self, network):
        self._network = network

    def read(self, der_mw, load_mw):
        self._der_mw, self._load_mw = der_mw, load_mw
        flows = self._network.solve(der_mw[None], load_mw[None])
        reading = Reading(flows.levels_percent[:, 0].copy(), flows.import_mw.item(), np.zeros(0))
        return reading if flows.converged.all() else None

    def slopes(self, levels):
        _, one_at_each_site = np.unique(self._network.der_site, return_index=True)
        nudge_mw = 1e-5
        cases_mw = np.vstack([self._der_mw, self._der_mw + nudge_mw * np.eye(len(self._der_mw))[one_at_each_site]])
        flows = self._network.solve(cases_mw, np.tile(self._load_mw, (len(cases_mw), 1)))
        rows = np.vstack([flows.import_mw, flows.levels_percent[levels]])
        return (rows[:, 1:] - rows[:, :1]) / nudge_mw
