"""What goes where in the trace."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from cosim.aggregator.microgrid import Microgrid
from cosim.inputs.scenario import Scenario
from cosim.simulation.audit import Audit
from cosim.traces import layout
from cosim.traces.skeleton import Group, Regular
from cosim.traces.writer import TraceWriter

_USUAL_WATCHED_STEP = 30
_LIBRARIES = ("der-cosim", "h5py", "numba", "numpy", "pandapower", "pandas", "scipy", "simpy")


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}


def _path(microgrid: Microgrid) -> str:
    return f"microgrids/{layout.group_name(microgrid.name)}"


def _one_row(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.asarray(value)[None] for name, value in values.items()}


def _microgrid_group(microgrid: Microgrid, clocks: Mapping[str, Any], full: bool) -> Group:
    feeder = microgrid.network.feeder
    scales = {
        "der": microgrid.ders.names,
        "load": feeder.loads.names,
        "bus": [feeder.buses.label(position) for position in range(len(feeder.buses.node))],
        "branch": feeder.branches.labels,
        "end": np.arange(2),
    }
    series = layout.MICROGRID_FIXED | layout.MICROGRID_PERIODS | (layout.MICROGRID_STEPS if full else {})
    return Group(series, {**clocks, **scales}, {"name": microgrid.name})


def _watched_steps(scenario: Scenario, rounds: int) -> list[int]:
    """The negotiations to record. Unless told, one is, for the report: if it is small."""
    steps = scenario.experiment.traces.consensus_steps
    if steps is None:
        steps = [min(_USUAL_WATCHED_STEP, scenario.steps - 1)] if rounds * len(scenario.sites) <= 100_000 else []
    return sorted({step for step in steps if step < scenario.steps})


class Recorder:
    def __init__(self, scenario: Scenario, output: Path, method: str, rounds: int) -> None:
        experiment = scenario.experiment
        self._scenario = scenario
        self._full = experiment.traces.detail == "full"
        self.watched_steps = _watched_steps(scenario, rounds)
        scales = {
            "time_s": Regular(scenario.steps, experiment.signal.step_s),
            "period_start_s": Regular(scenario.periods, experiment.market.period_s),
            "microgrid": [microgrid.name for microgrid in scenario.microgrids],
            "step": np.array(self.watched_steps, dtype=np.int64),
            "round": np.arange(1, rounds + 1),
        }
        fleet = {"agc": layout.AGC, "market": layout.MARKET, "findings": layout.FINDINGS}
        groups = {path: Group(series, scales) for path, series in fleet.items()}
        groups["consensus"] = Group(layout.CONSENSUS if self.watched_steps and rounds else {}, scales)
        groups |= {_path(each): _microgrid_group(each, scales, self._full) for each in scenario.microgrids}
        resolved = experiment.model_dump() | {"duration_s": scenario.steps * experiment.signal.step_s}
        texts = {
            "experiment": resolved,
            "checksums": scenario.checksums,
            "versions": library_versions(),
            "notes": scenario.notes,
        }
        attributes = {name: json.dumps(value) for name, value in texts.items()} | {"method": method}
        self.writer = TraceWriter(output, groups, attributes)

    def write_feeders(self) -> None:
        for microgrid in self._scenario.microgrids:
            feeder = microgrid.network.feeder
            fixed = {
                "tie_node": feeder.tie,
                "bus_node": feeder.buses.node,
                "bus_limits_pu": np.column_stack([feeder.buses.vm_min_pu, feeder.buses.vm_max_pu]),
                "branch_nodes": np.column_stack([feeder.branches.from_node, feeder.branches.to_node]),
                "der_node": feeder.der_node,
            }
            self.writer.write(_path(microgrid), 0, fixed)

    def write_negotiation(self, step: int, series: Mapping[str, Any]) -> None:
        self.writer.write("consensus", self.watched_steps.index(step), _one_row(series))

    def write_period(
        self, period: int, agc: Mapping[str, Any], market: Mapping[str, Any], audits: Sequence[Audit]
    ) -> None:
        writer, first = self.writer, period * self._scenario.experiment.period_steps
        writer.write("agc", first, agc)
        writer.write("market", period, _one_row(market))
        writer.write("findings", period, {name: [[a.findings[name] for a in audits]] for name in layout.FINDINGS})
        for microgrid, audit in zip(self._scenario.microgrids, audits, strict=True):
            writer.write(_path(microgrid), period, _one_row(audit.period))
            if self._full:
                writer.write(_path(microgrid), first, audit.steps)
        writer.commit(first + len(agc["request_mw"]))
