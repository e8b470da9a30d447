"""The numbers behind the paper's five result figures, on the synthetic campus."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.bidding.bids import make_bids
from cosim.bidding.dc_region import DcRegion
from cosim.bidding.functions import least_cost_per_h, ramp_at_mw
from cosim.common.arrays import DOWN, UP, UpDown
from cosim.config.coordination import CoordinationConfig, GdacConfig
from cosim.config.experiment import Experiment
from cosim.coordination.choice import named_method
from cosim.coordination.method import Problem, write_safe_setpoints
from cosim.coordination.supply import Curves, cheapest_split_mw, clip_curves
from cosim.inputs.experiment.links import links_of
from cosim.inputs.files.finding import bundled
from cosim.inputs.scenario import Scenario, load_scenario
from cosim.market.offers import offers_of
from cosim.simulation.simulate import simulate
from cosim.traces.reader import TraceReader

REQUEST_MW = -50.0
ROUNDS = 100_000
STEPS = 100

# Saddle-point is absent from the directed ring, here as in the paper: it needs two-way links.
CONTESTANTS = {
    "consensus": CoordinationConfig(method="consensus"),
    "gdac": CoordinationConfig(method="gdac"),
    "gdac, paper's start": CoordinationConfig(method="gdac", gdac=GdacConfig(start="paper")),
    "saddle-point": CoordinationConfig(method="saddle-point"),
}


def _capacities(campus: Scenario) -> pd.DataFrame:
    rows = []
    for config, microgrid in zip(campus.experiment.microgrid, campus.microgrids, strict=True):
        bids, sigma = make_bids(microgrid), config.load.sigma
        risks = (config.risk.capacity, config.risk.line) if sigma else (np.nan, np.nan)
        rows.append((microgrid.name, microgrid.name[0], sigma, *risks, bids.up.capacity_mw, bids.down.capacity_mw))
    return pd.DataFrame(rows, columns=["microgrid", "group", "sigma", "capacity_risk", "line_risk", "up_mw", "down_mw"])


def _functions(campus: Scenario) -> Iterator[pd.DataFrame]:
    """R and f of each group's constant-load microgrid."""
    for microgrid in campus.microgrids:
        if not microgrid.loads.total_sigma_mw:
            bids, region = make_bids(microgrid), DcRegion(microgrid)
            x = np.linspace(-bids.down.capacity_mw, bids.up.capacity_mw, 401)
            ramps = {"ramp_up_mw": ramp_at_mw(region, x, UP), "ramp_down_mw": ramp_at_mw(region, x, DOWN)}
            cost_per_h = least_cost_per_h(region, x)
            yield pd.DataFrame({"group": microgrid.name[0], "regulation_mw": x, **ramps, "cost_per_h": cost_per_h})


def _history(experiment: Experiment, problem: Problem) -> tuple[list[int], list[np.ndarray]]:
    links = links_of(experiment)
    method = named_method(experiment.coordination, replace(links, step_ticks=ROUNDS * links.round_ticks))
    negotiation = method.begin(problem)
    marks, setpoints_mw = np.unique(np.geomspace(1, method.rounds, 300).round().astype(int)).tolist(), []
    for done, mark in zip([0, *marks], marks, strict=False):
        negotiation.advance(done, mark - done)
        setpoints_mw.append(np.empty(len(problem.optimum_mw)))
        write_safe_setpoints(problem.curves, negotiation.setpoints_mw(), setpoints_mw[-1])
    return marks, setpoints_mw


def _convergence(campus: Scenario) -> Iterator[pd.DataFrame]:
    """One instant from rest, within the capacity bids and without ramp limits, as in the paper."""
    regions = [DcRegion(microgrid) for microgrid in campus.microgrids]
    curves = Curves.joining([region.supply_curve(region.ders.range_mw) for region in regions])
    offers = offers_of([make_bids(microgrid) for microgrid in campus.microgrids])
    offers_mw = UpDown(offers.up.capacity_mw, offers.down.capacity_mw)
    clip_curves(curves, -offers_mw.down, offers_mw.up)
    problem = Problem(0, REQUEST_MW, curves, offers_mw, offers_mw, cheapest_split_mw(curves, REQUEST_MW))
    for graph in ("ring-with-chords", "directed-ring"):
        for name, config in CONTESTANTS.items():
            if (name, graph) == ("saddle-point", "directed-ring"):
                continue
            changes = {"coordination": config.model_copy(update={"graph": graph})}
            rounds, history = _history(campus.experiment.model_copy(update=changes), problem)
            setpoint_mw = np.array([*history, problem.optimum_mw])
            cost = np.sum([least_cost_per_h(r, x.copy()) for r, x in zip(regions, setpoint_mw.T, strict=True)], axis=0)
            columns = {"graph": graph, "method": name, "round": rounds, "request_mw": REQUEST_MW}
            results = {"total_mw": setpoint_mw[:-1].sum(axis=1), "cost_per_h": cost[:-1]}
            yield pd.DataFrame(columns | results | {"optimal_cost_per_h": cost[-1]})


def _tracking(campus: Scenario) -> Iterator[pd.DataFrame]:
    groups = np.array([microgrid.name[0] for microgrid in campus.microgrids])
    for method in ("consensus", "gdac", "proportional"):
        coordination = campus.experiment.coordination.model_copy(update={"method": method})
        experiment = campus.experiment.model_copy(update={"coordination": coordination})
        with tempfile.TemporaryDirectory() as folder:
            simulate(replace(campus, experiment=experiment), Path(folder, "run.h5"))
            with TraceReader(Path(folder, "run.h5")) as trace:
                columns = {name: trace.array(f"agc/{name}") for name in ("time_s", "request_mw", "delivered_mw")}
                setpoint_mw, cost_per_h = trace.array("agc/setpoint_mw"), trace.array("agc/cost_per_h")
        columns |= {f"group_{group}_mw": setpoint_mw[:, groups == group].sum(axis=1) for group in np.unique(groups)}
        cost = np.cumsum(cost_per_h.sum(axis=1)) * experiment.signal.step_s / 3600
        yield pd.DataFrame({"method": method, **columns, "cumulative_cost": cost})


def paper_tables(signal: Path | None) -> dict[str, pd.DataFrame]:
    """A table for each figure, by the figure's name."""
    overrides = {"duration_s": 2 * STEPS} | ({"signal.source": signal} if signal else {})
    campus = load_scenario(bundled("experiments")["campus"], overrides)
    functions = pd.concat(_functions(campus))
    return {
        "capacities": _capacities(campus),
        "ramps": functions.drop(columns="cost_per_h"),
        "costs": functions[["group", "regulation_mw", "cost_per_h"]],
        "convergence": pd.concat(_convergence(campus)),
        "tracking": pd.concat(_tracking(campus)),
    }
