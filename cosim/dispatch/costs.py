"""The DERs' costs, a·d² + b·|d|, in the form that the solvers take."""

import numpy as np

from cosim.common.arrays import Vector
from cosim.resources.ders import Ders
from cosim.solvers.allocation import Costs

# Free DERs pay this much per MWh, so that they stay at their baselines rather than offset each other.
TOKEN_PRICE = 1e-9
_LONGEST_RAMP = 100.0  # times the widest range. A larger scale of prices would blur the real ones


def marginal_prices(ders: Ders, longest_mw: Vector) -> Vector:
    """By DER: the most that one more MWh can cost, in a move up to this long."""
    return np.asarray(2 * ders.cost_quadratic * longest_mw + ders.cost_linear)


def exact_costs(ders: Ders, longest_mw: Vector | None = None, token_price: float = TOKEN_PRICE) -> Costs:
    """The longest moves set the scale of prices. By default they are a bid's, whose ramp may go past power limits."""
    if longest_mw is None:
        longest_mw = np.maximum(ders.width_mw, np.minimum(ders.ramp_mw, _LONGEST_RAMP * ders.span_mw))
    free = (ders.cost_quadratic == 0) & (ders.cost_linear == 0)
    dearest = max(float(marginal_prices(ders, longest_mw).max()), token_price)
    return Costs.plain(2 * ders.cost_quadratic, np.where(free, token_price, ders.cost_linear), dearest)


def nearness_costs(wanted_mw: Vector) -> Costs:
    """For moves between zero and ``wanted_mw``. Each gives up a share in proportion to its effect on what binds."""
    curvature = np.divide(1, np.abs(wanted_mw), np.ones(len(wanted_mw)), where=wanted_mw != 0)
    return Costs.plain(curvature, np.zeros(len(wanted_mw)), 1.0)._replace(tilt=-np.sign(wanted_mw))
