"""Tabulates every method's rounds, messages, cost gap and tracking error, on good and bad links."""

import argparse
import tempfile
from pathlib import Path

from fleets import many_aggregators

import cosim

DISTRIBUTED = ("consensus", "gdac", "saddle-point")
CAMPUS_LINKS = {
    "ring with chords": {},
    "directed ring": {"graph": "directed-ring"},
    "30% loss": {"loss": 0.3},
    "20 ms a round": {"substep_s": 0.02},
    "50 ms delay": {"delay_s": 0.05},
    "98% loss": {"loss": 0.98},
}
FLEET_LINKS = {"1,000": {}, "1,000, 30% loss": {"loss": 0.3}, "1,000, 20 ms a round": {"substep_s": 0.02}}


def row(label, method, experiment, overrides, links):
    overrides = overrides | {f"coordination.{key}": value for key, value in (links | {"method": method}).items()}
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = cosim.run(experiment, Path(folder, "run.h5"), overrides=overrides)
        except cosim.InputError:
            return f"| {label} | `{method}` | refused | | | | | |"
    rounds, messages, _, payload = (count / run["steps"] for count in run["communication"].values())
    error = run["tracking"]["feasible_error_max_mw"] / run["scale_mw"]
    figures = f"{rounds:,.0f} | {messages:,.0f} | {payload / 1e3:,.0f} | {run['cost']:.2f}"
    return f"| {label} | `{method}` | {figures} | {100 * run['cost_gap']:z.4f} | {100 * error:.4f} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--signal", default="reg-d", help="the campus runs' signal")
    signal = {"signal.source": parser.parse_args().signal}
    print("| Links | Method | Rounds | Messages | kB | Cost, $ | Gap, % | Worst error, % |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for method in ("central", "proportional"):
        print(row("none", method, "campus", signal, {}), flush=True)
    for label, links in CAMPUS_LINKS.items():
        for method in DISTRIBUTED:
            print(row(label, method, "campus", signal, links), flush=True)
    fleet = many_aggregators(1000, duration_s=240)
    for label, links in FLEET_LINKS.items():
        for method in ("consensus",) if links else DISTRIBUTED:
            print(row(label, method, fleet, {}, links), flush=True)


if __name__ == "__main__":
    main()
