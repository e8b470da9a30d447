"""From a circuit's RegControls to the :class:`~cosim.network.regulators.Controls` that the simulation follows."""

from collections.abc import Sequence

import numpy as np

from cosim.common.arrays import Vector
from cosim.network.opendss.circuit import RegControl
from cosim.network.regulators import Controls


def controls_of(regulators: Sequence[RegControl]) -> Controls:
    def setting(name: str) -> Vector:
        return np.array([regulator.settings[name] for regulator in regulators])

    lowest, highest = np.array([regulator.tap_range for regulator in regulators], dtype=np.int64).T
    return Controls(
        names=tuple(regulator.name for regulator in regulators),
        target_v=setting("vreg"),
        band_v=setting("band"),
        limit_v=np.where(setting("vlimit") > 0, setting("vlimit"), np.inf),
        volts_per_tap=np.array([regulator.volts_per_tap for regulator in regulators]),
        picks=setting("ptphase"),
        delay_s=setting("delay"),
        tap_delay_s=setting("tapdelay"),
        inverse_time=setting("inversetime") > 0,
        most_at_once=setting("maxtapchange").astype(np.int64),
        lowest=lowest,
        highest=highest,
    )
