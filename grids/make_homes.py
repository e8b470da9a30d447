"""Writes the DERs of the ``homes`` experiment, which are made up."""

from pathlib import Path

import numpy as np
import pandapower.networks as pn
import pandas as pd

HERE = Path(__file__).parent
BATTERIES, ROOF_KW = 2000, 3.0
MODELS = [(0.6, 1.0), (0.8, 2.0), (1.2, 3.0)]  # kW and kWh of plug-in batteries


def ders():
    net, rng = pn.ieee_european_lv_asymmetric(), np.random.default_rng(907)
    power_kw, energy_kwh = rng.choice(MODELS, BATTERIES).T
    batteries = {
        "name": [f"battery {number}" for number in range(1, BATTERIES + 1)],
        "bus": rng.choice(net.bus.index[net.bus.vn_kv < 1], BATTERIES),
        "p_min_kw": -power_kw,
        "p_max_kw": power_kw,
        "energy_kwh": energy_kwh,
        "soc_initial": rng.uniform(0.3, 0.7, BATTERIES).round(2),
        "soc_target": 0.5,
        "wear_cost": 20.0,
        "cost_linear": 0.0,
    }
    roofs = {
        "name": [f"roof {number}" for number in range(1, len(net.asymmetric_load) + 1)],
        "bus": net.asymmetric_load.bus,
        "p_min_kw": 0.0,
        "p_max_kw": ROOF_KW,
        "cost_linear": 40.0,
        "profile": "summer-roof",
        "forecast_sigma": 0.05,
    }
    return pd.concat([pd.DataFrame(batteries), pd.DataFrame(roofs)])


if __name__ == "__main__":
    ders().to_csv(HERE / "homes-ders.csv", index=False)
