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
