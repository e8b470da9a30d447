"""Prices, sunshine and random fleets for the tests of plans."""

import numpy as np
import pandas as pd

START = "2024-03-05 00:00"


def series_file(path, values, header, step_s=3600, start=START):
    times = pd.date_range(start, periods=len(values), freq=f"{step_s}s")
    pd.DataFrame({"time": times, header: values}).to_csv(path, index=False)
    return str(path)


def market(folder, rules, capacity, energy, start=START, **keys):
    """With hourly prices, and no least offer unless ``keys`` give one."""
    return {
        "rules": rules,
        "prices": series_file(folder / "capacity.csv", capacity, "price", start=start),
        "energy_prices": series_file(folder / "energy.csv", energy, "price", start=start),
        "minimum_offer_mw": 0.0,
    } | keys


def random_der(rng, folder, kind, mw, hours):
    der = {"bus": int(rng.choice([1, 5, 17, 21, 24, 32]))}
    if kind == "battery":
        return der | {
            "p_min_mw": -mw * rng.choice([1, 0.6]),
            "p_max_mw": mw,
            "energy_mwh": mw * rng.uniform(0.7, 3),
            "soc_initial": rng.uniform(0.1, 0.9),
            "wear_cost": rng.choice([0.0, 10, 60]),
            "charge_efficiency": rng.choice([0.85, 1.0]),
        }
    if kind == "pv":
        sun = np.clip(np.sin(np.linspace(0.3, 3.4, 4 * hours)) + rng.normal(0, 0.1, 4 * hours), 0, 1)
        profile = {"source": series_file(folder / "sun.csv", sun, "PV (kW)", 900), "fit": "peak"}
        return der | {"p_max_mw": mw, "profile": profile, "forecast_sigma": rng.choice([0.0, 0.05])}
    sign = 1 if kind == "engine" else -1
    costs = {"cost_linear": rng.choice([0.0, 15, 150]), "cost_quadratic": rng.choice([0.0, 20 / mw])}
    hours_of_day = {"available_from_h": 1.2} if rng.random() < 0.3 else {}
    limits = {
        "p_min_mw": min(0, sign * mw),
        "p_max_mw": max(0, sign * mw),
        "p_base_mw": sign * mw * rng.uniform(0.1, 0.3),
    }
    return der | limits | costs | hours_of_day


def random_experiment(folder, seed, rules, model, hours=6):
    """One or two microgrids on case33bw, of kilowatts or of megawatts, at prices that are sometimes negative."""
    rng = np.random.default_rng(seed)
    mw = rng.choice([0.005, 0.7])

    def microgrid(name):
        kinds = rng.choice(["battery", "battery", "pv", "engine", "load"], rng.integers(1, 5))
        return {
            "name": name,
            "grid": "case33bw",
            "strategy": "profit",
            "network_model": model,
            "meter": str(rng.choice(["tie", "ders"])) if model == "ac" else "ders",
            "limits": {"unrated_mva": 4.8},
            "load": {"sigma": rng.choice([0.0, 0.03 * mw])},
            "der": [random_der(rng, folder, kind, mw * rng.uniform(0.5, 1), hours) for kind in kinds],
        }

    prices = rng.gamma(2, 12, hours), rng.normal(50, 50, hours)
    return {
        "seed": seed,
        "start": START,
        "duration_s": 3600 * hours,
        "signal": {"step_s": 10, "scale_mw": 4 * mw} | ({} if rules == "fcr" else {"source": "synthetic-regd"}),
        "market": market(folder, rules, *prices, minimum_offer_mw=rng.choice([0.0, 0.3 * mw])),
        "coordination": {"method": "central"},
        "microgrid": [microgrid(name) for name in "ab"[: rng.choice([1, 1, 2])]],
    }
