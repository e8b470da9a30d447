"""Times the campus loop beside the plain version, on the same steps, and checks that they agree."""

import argparse
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from unittest.mock import patch

import h5py
import numpy as np
import pandapower as pp
import pandas as pd
import plain

from cosim.bidding.bidder import Bidder
from cosim.coordination.consensus import Consensus
from cosim.dispatch.fleet import FleetDispatch
from cosim.inputs.scenario import load_scenario
from cosim.market.rules.caiso import Caiso
from cosim.network.batch import BatchFlow
from cosim.network.reference import PandapowerFlow
from cosim.simulation.run import Run
from cosim.simulation.simulate import simulate
from cosim.simulation.timeline import Timeline
from cosim.traces import template
from cosim.traces.writer import TraceWriter

AGREEMENT = 1e-3  # of the signal's scale, or of the cost


def timed(work, *arguments):
    start = perf_counter()
    work(*arguments)
    return perf_counter() - start


def plain_fleet(scenario):
    microgrids = []
    for config in scenario.experiment.microgrid:
        net, ders = pp.from_json(scenario.files[config.grid]), pd.read_csv(scenario.files[config.ders.source])
        net.load[["p_mw", "q_mvar"]] *= config.load.scale
        ders["bus"] = pd.Index(net.bus.name).get_indexer(ders.bus)
        microgrids.append(plain.PlainMicrogrid(net, ders, scenario.experiment.signal.step_s))
    return microgrids


def race_plain(scenario, path):
    """Runs the plain version on a trace's requests, awards and loads. Returns its seconds and its gaps."""
    graph, names = scenario.links.graph, [microgrid.name for microgrid in scenario.microgrids]
    mixing = np.eye(graph.agents)
    mixing[graph.receiver, graph.sender] = 1
    mixing /= mixing.sum(axis=0)
    with h5py.File(path) as trace:
        agc = {name: series[()] for name, series in trace["agc"].items()}
        down_mw, up_mw = (trace[f"market/award_{way}_mw"][()] for way in ("down", "up"))
        loads_mw = np.stack([trace[f"microgrids/{name}/load_mw"] for name in names], axis=1)
        import_mw = sum(trace[f"microgrids/{name}/ac_import_mw"][()] for name in names)
    periods = np.arange(scenario.clock.steps) // scenario.experiment.period_steps
    inputs = list(zip(agc["rounds"], agc["request_mw"], down_mw[periods], up_mw[periods], loads_mw, strict=True))

    microgrids = plain_fleet(scenario)
    plain.step(microgrids, mixing, *inputs[0])  # compiles the CVXPY problems and pandapower's kernels
    for microgrid in microgrids:
        microgrid.power_mw = microgrid.base_mw.copy()
    start = perf_counter()
    results = np.array([plain.step(microgrids, mixing, *step) for step in inputs])
    seconds = perf_counter() - start
    setpoint_mw, cost_per_h, plain_import_mw = results.transpose(1, 0, 2)
    scale_mw = scenario.experiment.signal.scale_mw
    return seconds, {
        "cost over the run": abs(cost_per_h.sum() / agc["cost_per_h"].sum() - 1),
        "set points, mean": np.abs(setpoint_mw - agc["setpoint_mw"]).mean() / scale_mw,
        "fleet AC import, mean": np.abs(plain_import_mw.sum(axis=1) - import_mw).mean() / scale_mw,
    }


PARTS = {
    "supply curves and dispatch": [(FleetDispatch, name) for name in ("__init__", "supply", "dispatch")],
    "consensus": [(Consensus, "begin"), (Run, "negotiate")],
    "batch AC flows": [(BatchFlow, "solve")],
    "checks by pandapower": [(PandapowerFlow, "solve")],
    "bids and market": [(Bidder, "tender"), (Bidder, "backing"), (Caiso, "clear"), (Caiso, "settle")],
    "trace": [
        (template, "lay_out"),
        *((TraceWriter, name) for name in ("__enter__", "write", "write_row", "__exit__")),
    ],
}


def shares_s(scenario, path):
    """The seconds spent in each part of one more run, and in SimPy with nothing to do."""
    spent_s = dict.fromkeys(PARTS, 0.0)

    def clocked(part, function):
        def call(*arguments):
            start = perf_counter()
            result = function(*arguments)
            spent_s[part] += perf_counter() - start
            return result

        return call

    with ExitStack() as stack:
        for part, methods in PARTS.items():
            for owner, name in methods:
                stack.enter_context(patch.object(owner, name, clocked(part, getattr(owner, name))))
        total_s = timed(simulate, scenario, path)
    idle = SimpleNamespace(
        scenario=scenario,
        rounds=1,
        rounds_per_event=1,
        clear=lambda period: SimpleNamespace(steps=scenario.clock.steps_of(period)),
        **dict.fromkeys(("settle", "request", "negotiate", "dispatch", "record"), lambda *_: None),
    )
    spent_s["SimPy"] = timed(Timeline(idle).play)
    return spent_s | {"loads, findings and the rest": total_s - sum(spent_s.values())}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration-s", type=float, default=2400)
    scenario = load_scenario("campus", {"duration_s": parser.parse_args().duration_s})
    day = load_scenario("campus", {"duration_s": 86_400, "signal.source": "synthetic-regd"})

    def fresh():
        """A scenario keeps its first bids for later runs. A copy has none, as a lone run would not."""
        return replace(scenario)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        first_s = timed(simulate, scenario, path)
        before_s = [timed(simulate, fresh(), path) for _ in range(5)]
        parts_s = shares_s(fresh(), path)
        plain_s, gaps = race_plain(scenario, path)
        ours_s = float(np.median(before_s + [timed(simulate, fresh(), path) for _ in range(5)]))
        day_step_s = timed(simulate, day, path) / day.clock.steps
    print(f"campus, {scenario.clock.steps} steps")
    print(f"  compiling or loading kernels  {first_s - ours_s:8.2f} s, once")
    print(f"  der-cosim                     {1e3 * ours_s / scenario.clock.steps:8.3f} ms a step")
    print(f"  plain                         {1e3 * plain_s / scenario.clock.steps:8.3f} ms a step")
    print(f"  ratio                         {plain_s / ours_s:8.0f}")
    day_ratio = plain_s / scenario.clock.steps / day_step_s
    print(f"  a whole day of ours takes {1e3 * day_step_s:.3f} ms a step, a ratio of {day_ratio:.0f}")
    for part, seconds in parts_s.items():
        print(f"    {part:30}{1e6 * seconds / scenario.clock.steps:6.0f} µs a step")
    floor_s = parts_s["SimPy"] + parts_s["batch AC flows"]
    print(f"  the floor, SimPy and the AC flows: {1e6 * floor_s / scenario.clock.steps:.0f} µs a step")
    for name, gap in gaps.items():
        print(f"  difference in {name}: {gap:.1e}")
    if max(gaps.values()) > AGREEMENT:
        raise SystemExit("the two versions disagree")


if __name__ == "__main__":
    main()
