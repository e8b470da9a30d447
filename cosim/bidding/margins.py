"""The chance constraints of Srivastava et al., Lemma IV.1, as margins that a bid keeps back."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from cosim.bidding.region import TOLERANCE_MW, Reach
from cosim.common.arrays import DOWN, Vector
from cosim.resources.ders import Ders

_SKIES = np.linspace(-7, 7, 2801)  # standard normal values, to integrate over


def limit_margin(sigma: Vector, risk: float) -> Vector:
    """What to keep free, in the unit of ``sigma``, so that a limit is broken with probability ``risk`` at most.

    Either side can be broken, and each gets half the risk.
    """
    return -float(ndtri(risk / 2)) * sigma


def capacity_margin_mw(ders: Ders, reach: Reach, sign: int, risk: float) -> float:
    """What is kept back to cover load errors, and upward a lack of sun, with probability ``1 - risk``.

    A lack of sun is not Gaussian. The risk of a margin is then integrated over the sky, and solved by Brent's method.
    """
    for_loads_mw = -float(ndtri(risk)) * reach.sigma_mw
    if sign == DOWN or not np.any(ders.available_sigma_mw):
        return for_loads_mw

    def lacking_mw(sky: Vector) -> Vector:
        return ders.lacking_mw(ders.p_base_mw + reach.move_mw, sky, reach.worth[:, None])[:, 0]

    if reach.sigma_mw < TOLERANCE_MW:
        return float(lacking_mw(ndtri([risk])).item())
    lack_mw, weight = lacking_mw(_SKIES), np.exp(-(_SKIES**2) / 2)

    def excess_risk(margin_mw: float) -> float:
        return float(np.average(ndtr((lack_mw - margin_mw) / reach.sigma_mw), weights=weight)) - risk

    return float(brentq(excess_risk, for_loads_mw - reach.sigma_mw, for_loads_mw + reach.sigma_mw + lack_mw.max()))
