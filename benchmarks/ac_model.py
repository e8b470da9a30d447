"""Times ``ac`` runs beside the same runs with ``dc``."""

import tempfile
from pathlib import Path
from time import perf_counter

from cosim.inputs.scenario import load_scenario
from cosim.simulation.simulate import simulate

HOURS = {"duration_s": 4 * 3600, "signal.source": "synthetic-regd"}


def seconds(experiment, overrides, model):
    scenario, times = load_scenario(experiment, overrides | {"microgrid.network_model": model}), []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(4):
            start = perf_counter()
            simulate(scenario, Path(folder, "run.h5"))
            times.append(perf_counter() - start)
    return sorted(times[1:])[1]  # the first run loads the kernels


if __name__ == "__main__":
    for experiment, overrides in (("case33bw", HOURS), ("batteries", HOURS), ("campus", {})):
        dc_s, ac_s = (seconds(experiment, overrides, model) for model in ("dc", "ac"))
        scenario = load_scenario(experiment, overrides)
        added_ms = 1e3 * (ac_s - dc_s) / (scenario.clock.steps * len(scenario.aggregators))
        print(f"{experiment}: dc {dc_s:.2f} s, ac {ac_s:.2f} s, ratio {ac_s / dc_s:.1f}", end="; ")
        print(f"each microgrid adds {added_ms:.2f} ms a step", flush=True)
