"""Lossless branch flows, by one sparse factorisation."""

from functools import cached_property

import numpy as np
from scipy import sparse

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.network.feeder import Feeder
from cosim.network.matrices import factorising, incidence
from cosim.solvers.sparse_lu import decomposed

_DENSE_ENTRIES = 40_000  # up to here a product with the dense shift factors beats a sparse solve
_LOADS_AT_ONCE = 256
_STIFF_RATIO = 1e5  # of susceptances, from which rounding shows in the flows


class DcFlow:
    """The DC power flow, with the tie as slack. Flows are positive from a branch's first node.

    With ``unit_weights`` every branch has the same susceptance. That gives the least-norm flows,
    which are the paper's M⁺.
    """

    def __init__(self, feeder: Feeder, unit_weights: bool = False) -> None:
        self._feeder = feeder
        branches = feeder.branches
        self._free = np.arange(feeder.nodes) != feeder.tie
        weight = np.ones(len(branches.labels)) if unit_weights else branches.susceptance_mw
        full = incidence(feeder)
        self._angle_to_flow = sparse.csr_array(sparse.diags_array(weight) @ full[self._free].T)
        laplacian = (full[self._free] @ self._angle_to_flow).tocsc()
        with factorising():
            self._factors = decomposed(laplacian) if feeder.nodes > 1 else None
        self._incidence = full[self._free]
        self._stiff = np.abs(weight).max(initial=0.0) > _STIFF_RATIO * np.abs(weight).min(initial=np.inf)
        shifted_mw = -weight * (0.0 if unit_weights else branches.shift_rad)
        injection_mw = feeder.injection_mw - full @ shifted_mw
        self.base_case_mw: Vector = self._solve(injection_mw[:, None])[:, 0] + shifted_mw
        self.site_factors = self.shift_factors(feeder.sites.node)
        self._at_sites = feeder.placement(feeder.der_node)[feeder.sites.node]

    def _solve(self, injection_mw: Matrix) -> Matrix:
        """From node × case to branch × case."""
        if self._factors is None:
            return np.zeros((len(self._feeder.branches.labels), injection_mw.shape[1]))
        injection_mw = injection_mw[self._free]
        flow_mw = self._angle_to_flow @ self._factors.solve(injection_mw)
        if self._stiff:  # one step of iterative refinement
            flow_mw += self._angle_to_flow @ self._factors.solve(injection_mw - self._incidence @ flow_mw)
        return np.asarray(flow_mw)

    def shift_factors(self, node: Indices) -> Matrix:
        """Branch × element: the flow caused by 1 MW injected at each of these nodes (the PTDF)."""
        factors = self._solve(self._feeder.placement(node).toarray())
        whole = np.round(factors)
        # Factors outside loops are whole numbers, and the dispatch relies on that.
        return np.where(np.abs(factors - whole) < 1e-8, whole, factors)

    @cached_property
    def _load_factors(self) -> Matrix:
        return np.ascontiguousarray(-self.shift_factors(self._feeder.loads.node).T)

    @cached_property
    def _der_factors(self) -> Matrix:
        return np.ascontiguousarray(self.site_factors[:, self._feeder.sites.of_der].T)

    def of_loads(self, extra_mw: Matrix) -> Matrix:
        """Case × branch: the flows caused by extra load, given as case × load."""
        feeder = self._feeder
        if feeder.nodes * len(feeder.loads.node) <= _DENSE_ENTRIES:
            return extra_mw @ self._load_factors
        return -self._solve(feeder.placement(feeder.loads.node) @ extra_mw.T).T

    def of_ders(self, extra_mw: Matrix) -> Matrix:
        """Case × branch: the flows caused by extra power, given as case × DER."""
        if len(self.site_factors) * extra_mw.shape[1] <= _DENSE_ENTRIES:
            return extra_mw @ self._der_factors
        return np.asarray((self.site_factors @ (self._at_sites @ extra_mw.T)).T)

    def at(self, der_mw: Matrix, load_mw: Matrix) -> Matrix:
        """Case × branch: the flows at these DER powers and loads, given as case × DER and case × load."""
        of_ders = self.of_ders(der_mw - self._feeder.der_base_mw)
        return np.asarray(self.base_case_mw + of_ders + self.of_loads(load_mw - self._feeder.loads.p_mw))

    def variance_mw2(self, load_variance_mw2: Vector) -> Vector:
        """By branch: the variance of its flow, from that of each of the independent loads."""
        if self._feeder.is_tree:  # a branch's factors are all 0 or all the same ±1
            return np.asarray(np.abs(self.of_loads(load_variance_mw2[None])[0]))
        total = np.zeros(len(self.base_case_mw))
        for first in range(0, len(load_variance_mw2), _LOADS_AT_ONCE):
            part = slice(first, first + _LOADS_AT_ONCE)
            total += self.shift_factors(self._feeder.loads.node[part]) ** 2 @ load_variance_mw2[part]
        return total
