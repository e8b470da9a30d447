"""What planning costs in time: a day's run under each strategy, and a year's valuation beside its simulation.

The prices are made up, and change every hour. Each pair is measured in one process, after a warm-up.
"""

import argparse
import tempfile
from pathlib import Path
from time import perf_counter
from unittest.mock import patch

import numpy as np
import pandas as pd
from fleets import home_batteries

import cosim
from cosim.simulation.run import Run

DAY_S = 86_400
START = "2025-01-01 00:00"


def prices(folder):
    rng, times = np.random.default_rng(0), pd.date_range(START, periods=366 * 24, freq="h")
    shape = np.sin(2 * np.pi * (times.hour.to_numpy() - 11) / 24)
    series = {"prices": rng.gamma(2, 15, len(times)), "energy_prices": 50 + 30 * shape + rng.normal(0, 12, len(times))}
    for key, values in series.items():
        pd.DataFrame({"time": times, "price": values}).to_csv(folder / f"{key}.csv", index=False)
    return {key: folder / f"{key}.csv" for key in series}


def experiment(folder, count, model):
    """Three batteries at the ends of case33bw, or more with as much power at random buses. Voltages bind under ac."""
    microgrid = {"name": "m", "grid": "case33bw", "network_model": model, "load": {"sigma": 0.05}}
    if count == 3:
        battery = {"p_min_mw": -1.0, "p_max_mw": 1.0, "energy_mwh": 2.0, "wear_cost": 20.0}
        microgrid["der"] = [battery | {"bus": bus} for bus in (17, 24, 32)]
    else:
        home_batteries(folder / "ders.csv", range(1, 33), count, 3000 / count)
        microgrid["ders"] = folder / "ders.csv"
    return {
        "start": START,
        "signal": {"source": "synthetic-regd", "scale_mw": 3.0},
        "market": {"rules": "pjm-2025"} | prices(folder),
        "traces": {"detail": "fleet"},
        "microgrid": [microgrid],
    }


def seconds(command, data, duration_s, *output, strategy="profit"):
    start = perf_counter()
    command(data, *output, overrides={"duration_s": duration_s, "microgrid.*.strategy": strategy})
    return perf_counter() - start


def a_day(data, output, strategy):
    """The seconds in all, those spent before the periods, and the mean award."""
    clear, before_s = Run.clear, []

    def clocked(run, period):
        start = perf_counter()
        cleared = clear(run, period)
        before_s.append(perf_counter() - start)
        return cleared

    with patch.object(Run, "clear", clocked):
        whole_s = seconds(cosim.run, data, DAY_S, output, strategy=strategy)
    return whole_s, sum(before_s), cosim.summary(output)["market"]["up"]["award_mw"]


def day(folder):
    """A fleet that sells more also has dearer steps, so the time before the periods is given apart."""
    print("| Batteries | Model | `cost`, s | Planning adds | `profit`, whole run | Mean MW sold: `cost`, `profit` |")
    print("|--:|---|--:|--:|--:|--:|")
    for count, model in ((3, "ac"), (3, "dc"), (2000, "ac"), (2000, "dc")):
        data, output = experiment(folder, count, model), folder / "run.h5"
        seconds(cosim.run, data, 3600, output)
        cost_s, bidding_s, cost_mw = a_day(data, output, "cost")
        profit_s, planning_s, profit_mw = a_day(data, output, "profit")
        shares = f"{(planning_s - bidding_s) / cost_s:.0%} | {profit_s / cost_s - 1:+.0%}"
        print(f"| {count:,} | `{model}` | {cost_s:.1f} | {shares} | {cost_mw:.2f}, {profit_mw:.2f} |", flush=True)


def year(folder, simulated_days=7):
    """The simulated year is worked out from a week, less the time that a run takes to start."""
    print("| Model | `cosim plan`, s | A simulated year, s | Ratio |\n|---|--:|--:|--:|")
    for model in ("ac", "dc"):
        data, output = experiment(folder, 3, model), folder / "run.h5"
        seconds(cosim.run, data, 900, output)
        fixed_s, week_s = (seconds(cosim.run, data, each_s, output) for each_s in (900, simulated_days * DAY_S))
        plan_s, run_s = seconds(cosim.plan, data, 365 * DAY_S), (week_s - fixed_s) * 365 / simulated_days
        print(f"| `{model}` | {plan_s:.1f} | {run_s:,.0f} | {run_s / plan_s:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["day", "year"], help="by default both")
    wanted = parser.parse_args().part
    with tempfile.TemporaryDirectory() as name:
        for part in (day, year):
            if wanted in (None, part.__name__):
                part(Path(name))
