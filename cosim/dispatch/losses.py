"""How a network's losses curve in the DERs' moves, in a form whose size does not grow with the square of their number.

With flat costs it is this curvature that decides who moves: the DER with the least losses would take everything, and
lose that place by it. A few *modes* hold most of it, since neighbours share the lines to the tie.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Matrix, Vector
from cosim.network.ac import AcNetwork

_MODES = 8  # each is a row of every stride
_PROBES = 14  # a few more directions than modes, so that two iterations find those well
_FAINT = 1e-6  # of a DER's worth, over its range


class Losses(NamedTuple):
    """Moves d, whose sums by site are x, lose at most about ½·|modes·x|² + ½·Σ rest·d² more than a tangent says."""

    modes: Matrix  # mode × site
    rest: Vector  # by DER, per MW


def losses_of(network: AcNetwork, width_mw: Vector) -> Losses:
    """By subspace iteration, with each site weighted by the ranges ``width_mw`` of its DERs, which are positive."""
    root = np.sqrt(np.bincount(network.der_site, width_mw))[:, None]

    def curvature(directions: Matrix) -> Matrix:
        return np.asarray(root * network.loss_curvature(root * directions))

    basis = np.eye(len(root), min(len(root), _PROBES))
    if len(root) > _PROBES:
        basis = np.random.default_rng(0).standard_normal(basis.shape)
        for _ in range(2):
            basis, _ = np.linalg.qr(curvature(basis))
    sizes, shapes = np.linalg.eigh(basis.T @ curvature(basis))
    rest = max(sizes[-1 - _MODES], 0.0) if len(sizes) > _MODES else 0.0
    kept = sizes > rest + _FAINT
    modes = basis @ shapes[:, kept] * np.sqrt(sizes[kept] - rest) / root
    return Losses(np.ascontiguousarray(modes.T), rest / width_mw)
