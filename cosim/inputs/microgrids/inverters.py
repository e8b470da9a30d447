"""The DERs' laws of reactive power, and the active power that their ratings leave."""

from collections.abc import Sequence

import numpy as np

from cosim.common.errors import listed
from cosim.config.microgrid import DerConfig
from cosim.inputs.files.notes import Notes
from cosim.network.inverters import Inverters


def inverters_of(placed: Sequence[DerConfig]) -> Inverters:
    positions = [position for position, der in enumerate(placed) if der.reactive == "volt-var"]
    curves = [placed[position].curve for position in positions]
    points = max(map(len, curves), default=2)
    padded = np.array([curve + curve[-1:] * (points - len(curve)) for curve in curves], float).reshape(-1, points, 2)
    return Inverters(
        q_per_p=np.array([der.q_per_p or 0.0 for der in placed], dtype=float),
        der=np.array(positions, dtype=np.int64),
        s_max_mva=np.array([placed[position].rating_mva for position in positions], dtype=float),
        curve_pu=padded[..., 0].copy(),
        curve_share=padded[..., 1].copy(),
    )


def _cut(der: DerConfig, holds_ac: bool) -> DerConfig:
    # A charging site has promised its cars their energy, so it cannot wait to see the voltage.
    follows_voltage = der.reactive == "volt-var" and holds_ac and der.sessions is None
    most_mw = der.rating_mva if follows_voltage else der.sure_mw
    if -most_mw <= der.p_min_mw and der.p_max_mw <= most_mw:
        return der
    limits = {"p_min_mw": max(der.p_min_mw, -most_mw), "p_max_mw": min(der.p_max_mw, most_mw)}
    return der.model_copy(update=limits | {"s_max_mva": der.rating_mva})


def within_ratings(placed: Sequence[DerConfig], holds_ac: bool, notes: Notes) -> list[DerConfig]:
    """With their power limits cut to their ratings. Under ``ac``, the flow tells what a volt-var curve leaves."""
    cut = [_cut(der, holds_ac) for der in placed]
    wary = [
        f'"{der.name}"'
        for der in cut
        if der.reactive == "volt-var" and max(-der.p_min_mw, der.p_max_mw) == der.sure_mw < der.rating_mva
    ]
    if wary and not holds_ac:
        notes.add(
            f"a lossless network_model knows no voltage, so the power of {listed(wary)} is held to what the "
            'largest reactive power of the volt-var curve leaves. Use "ac", or raise s_max_mva.'
        )
    return cut
