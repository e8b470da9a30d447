"""The types of a DER's keys for reactive power."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field

DEFAULT_VOLT_VAR = [[0.92, 0.44], [0.98, 0.0], [1.02, 0.0], [1.08, -0.44]]  # IEEE 1547's category B in OpenDER
_NARROWEST_PU = 0.005  # on a weak feeder, the flow may not settle on a steeper step


def _volt_var_curve(points: list[list[float]]) -> list[list[float]]:
    if len(points) < 2 or any(len(point) != 2 for point in points):
        raise ValueError(f"give two or more points of [voltage in pu, share of s_max_mva], such as {DEFAULT_VOLT_VAR}")
    for vm_pu, share in points:
        if not 0 < vm_pu < 2:
            raise ValueError(f"the voltage {vm_pu:g} is not in per unit, between 0 and 2")
        if abs(share) > 1:
            raise ValueError(f"the share {share:g} of s_max_mva is outside -1 to 1")
    for before, after in pairwise(points):
        (before_pu, before_share), (after_pu, after_share) = before, after
        if after != before and round(after_pu - before_pu, 9) < _NARROWEST_PU:
            raise ValueError(
                f"the voltages must rise by at least {_NARROWEST_PU} pu, but {after_pu:g} follows {before_pu:g}"
            )
        if after_share > before_share:
            raise ValueError(
                f"the share rises from {before_share:g} to {after_share:g}, which would drive the voltage away. "
                "Injection is positive, so the shares must fall as the voltage rises"
            )
    return points


Rating = Annotated[float, Field(ge=1e-6, le=1e7)]
MvarPerMw = Annotated[float, Field(ge=-10, le=10)]
VoltVarCurve = Annotated[list[list[float]], Field(max_length=32), AfterValidator(_volt_var_curve)]
