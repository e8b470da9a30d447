"""The inverters' volt-var curves in the reference flow, written apart from the batch solver's.

It seeks the voltages at which the curves give powers that a flow turns into those same voltages. Each round solves
that on a linear model of the feeder, which takes no flow. Only the speed depends on that model.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.common.arrays import Complex, Vector
from cosim.network.balanced_feeder import BalancedFeeder

Flow = Callable[[Vector, Vector], Vector | None]  # by inverter: from MW and Mvar to pu, or None without a solution

_TOLERANCE_PU = 1e-9
_ENOUGH_PU = 1e-7  # where the flows' own rounding allows no better
_MOST_ROUNDS, _MOST_STEPS = 60, 50
_NUDGE_PU = 1e-9
_SHARES = 0.5 ** np.arange(20)


class CurveSearch:
    """Every vector here is by inverter."""

    def __init__(self, feeder: BalancedFeeder) -> None:
        self._inverters = feeder.inverters
        node = feeder.der_node[feeder.inverters.der]
        self._start_pu = np.abs(feeder.voltage_pu[node])
        # The polar Jacobian, with the unknowns: angles but at the tie, then magnitudes that nothing holds.
        voltage, size = sparse.diags_array(feeder.voltage_pu), sparse.diags_array(1 / np.abs(feeder.voltage_pu))
        own = voltage @ sparse.diags_array(np.conj(feeder.admittance_mva @ feeder.voltage_pu))
        mutual = voltage @ (feeder.admittance_mva @ voltage).conj()
        by_angle, by_size = 1j * (own - mutual), (own + mutual) @ size
        whole = sparse.block_array([[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]], format="csr")
        free = np.arange(feeder.nodes) != feeder.tie
        unknown = np.flatnonzero(np.concatenate([free, free & np.isnan(feeder.set_point_pu)]))
        self._jacobian = whole[unknown][:, unknown].tocsc()
        self._of_mw = sparse.vstack([feeder.placement(node), 0 * feeder.placement(node)], format="csr")[unknown]
        self._of_mvar = sparse.vstack([0 * feeder.placement(node), feeder.placement(node)], format="csr")[unknown]

    def _powers_mva(self, wanted_mw: Vector, vm_pu: Vector) -> Complex:
        laws = self._inverters
        widths_pu = np.maximum(np.diff(laws.curve_pu), 1e-12)
        passed = np.clip((vm_pu[:, None] - laws.curve_pu[:, :-1]) / widths_pu, 0, 1)
        share = laws.curve_share[:, 0] + np.sum(passed * np.diff(laws.curve_share), axis=1)
        most_mw = laws.s_max_mva * np.sqrt(np.maximum(1 - share**2, 0))
        return np.asarray(np.clip(wanted_mw, -most_mw, most_mw) + 1j * share * laws.s_max_mva)

    def _rise_pu(self, factors: Callable[[Vector], Vector], change_mva: Complex) -> Vector:
        return np.asarray(self._of_mvar.T @ factors(self._of_mw @ change_mva.real + self._of_mvar @ change_mva.imag))

    def _on_model(self, wanted_mw: Vector, guess_pu: Vector, found_pu: Vector) -> Vector:
        """The solution on the model through the flow that gave ``found_pu``, by Newton's method with backtracking."""
        plain, at_guess_mva = splu(self._jacobian).solve, self._powers_mva(wanted_mw, guess_pu)

        def error_pu(vm_pu: Vector) -> Vector:
            return found_pu + self._rise_pu(plain, self._powers_mva(wanted_mw, vm_pu) - at_guess_mva) - vm_pu

        vm_pu, error = guess_pu, found_pu - guess_pu
        for _ in range(_MOST_STEPS):
            nudge_pu = np.copysign(_NUDGE_PU, error)
            slope = (self._powers_mva(wanted_mw, vm_pu + nudge_pu) - self._powers_mva(wanted_mw, vm_pu)) / nudge_pu
            answer = self._of_mw @ sparse.diags_array(slope.real) + self._of_mvar @ sparse.diags_array(slope.imag)
            step_pu = error + self._rise_pu(
                splu((self._jacobian - answer @ self._of_mvar.T).tocsc()).solve, slope * error
            )
            trials = (vm_pu + share * step_pu for share in _SHARES)
            better = (trial for trial in trials if np.linalg.norm(error_pu(trial)) < np.linalg.norm(error))
            vm_pu = next(better, vm_pu + _SHARES[5] * error)  # at a kink, Newton's step may lead nowhere
            error = error_pu(vm_pu)
            if np.abs(error).max() < _TOLERANCE_PU / 10:
                break
        return vm_pu

    def settled_mvar(self, wanted_mw: Vector, flow: Flow) -> Vector | None:
        """None without a solution. Otherwise the last call of ``flow`` was at the solution."""
        laws = self._inverters
        # Where the first guess collapses, the most that the curves can inject may yet hold the voltage up.
        for guess_pu in (self._start_pu, laws.curve_pu[:, 0]):
            power_mva = self._powers_mva(wanted_mw, guess_pu)
            if (found_pu := flow(power_mva.real, power_mva.imag)) is not None:
                break
        else:
            return None
        share, last_error_pu = 1.0, np.inf
        for _ in range(_MOST_ROUNDS):
            error_pu = np.abs(found_pu - guess_pu).max()
            if error_pu < _TOLERANCE_PU or last_error_pu <= error_pu < _ENOUGH_PU:
                return power_mva.imag
            if error_pu > 0.9 * last_error_pu:  # far from the base case, the model is too stiff
                share = max(share / 2, 0.25)
            next_pu = guess_pu + share * (self._on_model(wanted_mw, guess_pu, found_pu) - guess_pu)
            power_mva = self._powers_mva(wanted_mw, next_pu)
            if (found_pu := flow(power_mva.real, power_mva.imag)) is None:
                return None
            guess_pu, last_error_pu = next_pu, error_pu
        return None
