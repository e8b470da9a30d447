"""Experiments of any size for the benchmarks."""

import numpy as np


def many_aggregators(count, duration_s):
    """Microgrids on case33bw with three DERs each, whose sizes, ramps and costs are drawn at random."""
    rng = np.random.default_rng(0)

    def der(bus):
        return {
            "bus": bus,
            "p_min_mw": -rng.uniform(0.1, 0.4),
            "p_max_mw": rng.uniform(0.1, 0.4),
            "ramp_mw_per_s": rng.uniform(0.005, 0.05),
            "cost_quadratic": rng.uniform(2, 40),
            "cost_linear": rng.uniform(0, 10),
        }

    return {
        "duration_s": duration_s,
        "signal": {"source": "synthetic-regd", "scale_mw": 0.5 * count},
        "coordination": {"graph": "random", "degree": 4},
        "traces": {"detail": "fleet"},
        "microgrid": [
            {"name": f"m{n}", "grid": "case33bw", "load": {"sigma": 0.05}, "der": [der(bus) for bus in (1, 2, 3)]}
            for n in range(count)
        ],
    }


def matpower_feeder(path, buses, loops=0):
    """A random 20 kV feeder with 20 MW of load. Each line is rated at twice its load, plus 1 MVA."""
    rng = np.random.default_rng(buses)
    parents = [int(rng.integers(bus // 2, bus)) for bus in range(1, buses)]
    behind_mw = np.full(buses, 20 / buses)
    for bus in range(buses - 1, 0, -1):
        behind_mw[parents[bus - 1]] += behind_mw[bus]
    lines = [(parent, bus, 2 * behind_mw[bus] + 1) for bus, parent in enumerate(parents, 1)]
    lines += [(*rng.choice(buses, 2, replace=False), 3) for _ in range(loops)]
    bus_rows = (f"{n} {1 if n else 3} {20 / buses} {5 / buses} 0 0 1 1 0 20 1 1.1 0.9" for n in range(buses))
    line_rows = (f"{a} {b} {0.02 / mva} {0.03 / mva} 0 {mva} 0 0 0 0 1" for a, b, mva in lines)
    tables = {"bus": bus_rows, "gen": ["0 0 0 0 0 1.02 10 1 0 0"], "branch": line_rows}
    text = "".join(f"mpc.{name} = [\n" + ";\n".join(rows) + "];\n" for name, rows in tables.items())
    path.write_text("mpc.baseMVA = 10;\n" + text)


def home_batteries(path, buses, count, power_kw):
    """A table of like batteries, of 2.7 hours each, at buses drawn from these."""
    rows = (
        f"{bus},{-power_kw},{power_kw},{2.7 * power_kw},20" for bus in np.random.default_rng(0).choice(buses, count)
    )
    path.write_text("bus,p_min_kw,p_max_kw,energy_kwh,wear_cost\n" + "\n".join(rows) + "\n")
