"""The campus loop as a competent engineer would first write it, for the benchmark to race.

Each microgrid has parametrised CVXPY problems that are compiled once, with all sampled prices in one
solve. Consensus is push-sum in NumPy, and the AC flow is ``runpp`` with ``recycle`` and Numba. It is
handed the awards and the load draws, and keeps no trace and no central optimum.
"""

import cvxpy as cp
import numpy as np
import pandapower as pp

PRICES = 16
RECYCLE = {"bus_pq": True, "trafo": False, "gen": False}


class PlainMicrogrid:
    def __init__(self, net, ders, step_s):
        self.net, self.ders = net, ders
        self.ramp_mw = ders.ramp_mw_per_s.to_numpy() * step_s
        self.base_mw = ders.p_base_mw.to_numpy()
        self.power_mw = self.base_mw.copy()
        self.forecast_mw = net.load.p_mw.to_numpy().copy()
        self.mvar_per_mw = net.load.q_mvar.to_numpy() / self.forecast_mw
        pp.create_sgens(net, ders.bus, self.base_mw)
        pp.runpp(net)

        # On a tree, a branch carries what is injected behind it. Branches point away from the tie.
        starts, ends = [*net.trafo.hv_bus, *net.line.from_bus], [*net.trafo.lv_bus, *net.line.to_bus]
        behind = np.zeros((len(ends), len(net.bus)))
        for bus in net.bus.index:
            at = bus
            while at in ends:
                behind[ends.index(at), bus] = 1
                at = starts[ends.index(at)]
        line_mw = np.sqrt(3) * net.bus.vn_kv[net.line.from_bus].to_numpy() * net.line.max_i_ka * net.line.parallel
        movable = behind[:, ders.bus].any(axis=1)
        self.limit_mw = np.concatenate([net.trafo.sn_mva * net.trafo.parallel, line_mw])[movable, None]
        self.of_ders, self.of_loads = behind[movable][:, ders.bus], behind[movable][:, net.load.bus]

        self.low, self.high = cp.Parameter((len(ders), 1)), cp.Parameter((len(ders), 1))
        self.flow = cp.Parameter((len(self.limit_mw), 1))
        self.prices, self.total = cp.Parameter(PRICES), cp.Parameter()
        self.samples, self.move = cp.Variable((len(ders), PRICES)), cp.Variable((len(ders), 1))
        profit = cp.sum(self.samples, axis=0) @ self.prices - self._cost(self.samples)
        self.sampling = cp.Problem(cp.Maximize(profit), self._limits(self.samples))
        balance = cp.sum(self.move) == self.total
        self.dispatching = cp.Problem(cp.Minimize(self._cost(self.move)), [*self._limits(self.move), balance])

    def _cost(self, moves):
        return cp.sum(self.ders.cost_quadratic.to_numpy() @ cp.square(moves))

    def _limits(self, moves):
        flow = self.flow + self.of_ders @ moves
        return [moves >= self.low, moves <= self.high, flow <= self.limit_mw, flow >= -self.limit_mw]

    def observe(self, load_mw):
        self.load_mw, self.error_mw = load_mw, np.sum(load_mw - self.forecast_mw)
        low_mw = np.maximum(self.ders.p_min_mw.to_numpy(), self.power_mw - self.ramp_mw)
        high_mw = np.minimum(self.ders.p_max_mw.to_numpy(), self.power_mw + self.ramp_mw)
        self.low.value, self.high.value = (low_mw - self.base_mw)[:, None], (high_mw - self.base_mw)[:, None]
        self.flow.value = (self.of_ders @ self.base_mw - self.of_loads @ load_mw)[:, None]

    def supply_mw(self, prices, down_mw, up_mw):
        """The first and the last price are high enough to give the ends of the range."""
        self.prices.value = prices
        self.sampling.solve(solver=cp.CLARABEL)
        supply_mw = self.samples.value.sum(axis=0) - self.error_mw
        return np.clip(np.clip(supply_mw, -down_mw, up_mw), supply_mw[0], supply_mw[-1])

    def dispatch(self, setpoint_mw):
        """Returns the cost per hour and the AC import."""
        self.total.value = setpoint_mw + self.error_mw
        cost_per_h = self.dispatching.solve(solver=cp.CLARABEL)
        self.power_mw = self.base_mw + self.move.value[:, 0]
        self.net.sgen["p_mw"] = self.power_mw
        self.net.load["p_mw"], self.net.load["q_mvar"] = self.load_mw, self.load_mw * self.mvar_per_mw
        pp.runpp(self.net, recycle=RECYCLE)
        return cost_per_h, self.net.res_ext_grid.p_mw.sum()


def negotiate(microgrids, mixing, rounds, request_mw, down_mw, up_mw):
    """Two stages of push-sum on sampled supply curves."""
    positions = np.arange(PRICES)
    prices = np.tile(np.sinh(np.linspace(-1, 1, PRICES) * np.arcsinh(500)), (len(microgrids), 1))
    for _ in range(2):
        supply_mw = np.array([m.supply_mw(*row) for m, *row in zip(microgrids, prices, down_mw, up_mw, strict=True)])
        excess_mw = supply_mw.copy()
        excess_mw[0] -= request_mw
        for _ in range(rounds):
            excess_mw = mixing @ excess_mw
        crossings = [np.interp(0, excess, positions) for excess in excess_mw]
        for own, crossing in zip(prices, crossings, strict=True):
            own[1:-1] = np.interp(crossing + np.linspace(-0.6, 0.6, PRICES - 2), positions, own)
    return np.array([np.interp(at, positions, own) for at, own in zip(crossings, supply_mw, strict=True)])


def step(microgrids, mixing, rounds, request_mw, down_mw, up_mw, loads_mw):
    """One AGC step. Returns rows of set points, costs per hour and AC imports."""
    for microgrid, load_mw in zip(microgrids, loads_mw, strict=True):
        microgrid.observe(load_mw)
    setpoints_mw = negotiate(microgrids, mixing, rounds, request_mw, down_mw, up_mw)
    results = [microgrid.dispatch(mw) for microgrid, mw in zip(microgrids, setpoints_mw, strict=True)]
    return np.vstack([setpoints_mw, np.transpose(results)])
