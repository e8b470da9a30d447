"""Small fleets and records for the tests of markets."""

import numpy as np
from feeders import der, entry, feeder, signal_file


def ideal(mw=1.0, **keys):
    """It follows at once, for ever, and for nothing."""
    return der(1, -mw, mw, 0, quadratic=0, **keys)


def battery(mw, mwh, bus=1, **keys):
    """Lossless and free, unless ``keys`` say otherwise."""
    return der(bus, -mw, mw, 0, quadratic=0, energy_mwh=mwh, charge_efficiency=1, discharge_efficiency=1) | keys


def fleet(folder, market, ders, signal=None, step_s=10, scale_mw=1.0, net=None, **keys):
    """One microgrid, metered at its DERs. ``signal`` is a source's name, or its values at each step."""
    source = (
        {} if signal is None else {"source": signal if isinstance(signal, str) else signal_file(folder, signal, step_s)}
    )
    return {
        "signal": source | {"step_s": step_s, "scale_mw": scale_mw},
        "market": market,
        "microgrid": [entry(folder, "m", net or feeder([(0, 1, 50)], {}), ders, **{"meter": "ders"} | keys)],
    }


def wave(duration_s, step_s=10):
    time_s = np.arange(0, duration_s, step_s)
    return 0.6 * np.sin(2 * np.pi * time_s / 730) + 0.4 * np.sin(2 * np.pi * time_s / 190 + 1)


def said(summary):
    return " ".join(summary["verdict"] + summary["notes"])
