"""Charging sites for the tests."""

import numpy as np
from feeders import entry, feeder, signal_file

HOUR_S = 3600


def log_file(folder, sessions, name="cars.csv"):
    """``sessions`` are (arrival in s, departure in s, kWh, kW)."""
    rows = "".join(",".join(repr(float(value)) for value in session) + "\n" for session in sessions)
    (folder / name).write_text("arrival_s,departure_s,energy_kwh,power_kw\n" + rows)
    return str(folder / name)


def site(folder, sessions, connection_kw=1000, name="site", bus=1, **keys):
    log = log_file(folder, sessions, f"{name}.csv")
    return {"name": name, "bus": bus, "sessions": log, "p_min_mw": -connection_kw / 1000, "p_max_mw": 0.0} | keys


def random_sessions(seed, count, hours):
    """At odd seconds. Some need all of their stay, some more, and some nothing."""
    rng = np.random.default_rng(seed)
    arrival_s = np.sort(rng.uniform(0, 0.7 * hours * HOUR_S, count))
    departure_s = np.minimum(arrival_s + rng.uniform(0.02, 0.8, count) * hours * HOUR_S, hours * HOUR_S)
    power_kw, share = rng.choice([7.0, 11.0, 50.0], count), rng.choice([0, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.1], count)
    return np.column_stack([arrival_s, departure_s, share * power_kw * (departure_s - arrival_s) / HOUR_S, power_kw])


def experiment(folder, ders, signal, step_s=60, line_mw=50, market=None, **keys):
    """One microgrid "m" behind one line, which takes a price for all that it offers."""
    return {
        "signal": {"source": signal_file(folder, signal, step_s), "step_s": step_s, "scale_mw": 5},
        "market": {"period_s": 900, "minimum_offer_mw": 0, "prices": 1000} | (market or {}),
        "microgrid": [entry(folder, "m", feeder([(0, 1, line_mw)], {1: 0.01}), ders, **keys)],
    }
