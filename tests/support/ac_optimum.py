"""The cheapest AC dispatch on a radial pandapower grid of plain lines, by SLSQP. It shares no code with the package."""

import networkx as nx
import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits


class RadialOptimum:
    def __init__(self, net, der_bus, vm_pu=(0.9, 1.1)):
        lines, kv = net.line[net.line.in_service], net.bus.vn_kv[0]
        graph = nx.Graph((line.from_bus, line.to_bus, {"row": row}) for row, line in enumerate(lines.itertuples()))
        self._behind = np.zeros((len(lines), len(net.bus)))  # line × bus
        for bus, path in nx.shortest_path(graph, 0).items():
            self._behind[[graph.edges[pair]["row"] for pair in nx.utils.pairwise(path)], bus] = 1
        self._impedance_pu = ((lines.r_ohm_per_km + 1j * lines.x_ohm_per_km) * lines.length_km).to_numpy() / kv**2
        self._rating_mva = lines.max_i_ka.to_numpy() * np.sqrt(3) * kv
        self._of_ders, self._of_loads = np.eye(len(net.bus))[list(der_bus)], np.eye(len(net.bus))[net.load.bus]
        self._mva_per_mw, self._vm_pu = 1 + 1j * (net.load.q_mvar / net.load.p_mw).to_numpy(), vm_pu

    def flow(self, der_mw, load_mw):
        """For case × DER: the import, and the room to each limit in per cent."""
        taken = (load_mw * self._mva_per_mw) @ self._of_loads - der_mw @ self._of_ders
        voltage = np.ones_like(taken)
        for _ in range(25):
            drawn = np.conj(taken / voltage)
            current = drawn @ self._behind.T
            voltage = 1 - (current * self._impedance_pu) @ self._behind
        vm_pu, (low, high) = np.abs(voltage), self._vm_pu
        room = np.hstack([vm_pu - low, high - vm_pu, 1 - np.abs(current) / self._rating_mva])
        return drawn.sum(axis=1).real, 100 * room

    @threadpool_limits.wrap(1, "blas")
    def least_cost(self, import_mw, load_mw, low_mw, high_mw, quadratic, linear, starts_mw):
        """The best from each of these starts, since more import can be had at several local optima. Baselines are 0."""
        count, size_mw = len(linear), np.max(high_mw - low_mw)
        split = size_mw * np.hstack([np.eye(count), -np.eye(count)]).T  # from the parts up and down
        price = max(linear.mean() + quadratic.mean() * size_mw, 1e-9) * size_mw

        def rules(parts):
            found_mw, room = self.flow(np.atleast_2d(parts) @ split, load_mw)
            return np.column_stack([(found_mw - import_mw) / size_mw, room])

        def slopes(parts):
            nudges = 1e-5 * np.eye(2 * count)
            return ((rules(parts + nudges) - rules(parts - nudges)) / 2e-5).T

        def cost(parts):
            move_mw = parts @ split
            value = quadratic @ move_mw**2 + size_mw * np.tile(linear, 2) @ parts
            return value / price, (split @ (2 * quadratic * move_mw) + size_mw * np.tile(linear, 2)) / price

        constraints = [
            {"type": "eq", "fun": lambda x: rules(x)[0, :1], "jac": lambda x: slopes(x)[:1]},
            {"type": "ineq", "fun": lambda x: rules(x)[0, 1:], "jac": lambda x: slopes(x)[1:]},
        ]
        bounds, costs = [(0, end / size_mw) for end in (*high_mw, *-low_mw)], []
        for start_mw in starts_mw:
            start = np.append(np.maximum(start_mw, 0), np.maximum(-start_mw, 0)) / size_mw
            options = {"ftol": 1e-9, "maxiter": 300}
            best = minimize(
                cost, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options
            )
            miss, *room = rules(best.x)[0]
            if abs(miss) < 1e-6 and min(room) > -1e-4:
                costs.append(best.fun * price)
        return min(costs, default=np.nan)
