"""What goes where in the trace."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cosim.agc.area import AreaRecord
from cosim.bidding.aggregator import Aggregator
from cosim.bidding.bidder import Tender
from cosim.common.arrays import SIGNS, Indices, Matrix, Vector, row_blocks
from cosim.common.clock import Clock
from cosim.common.currency import DOLLARS
from cosim.config.experiment import Experiment
from cosim.market.rule_book import Awards, Settlement
from cosim.network.feeder import Feeder
from cosim.planning.bidder import PlanPeriod
from cosim.resources.charging.site import Site
from cosim.resources.der_model import DerModel
from cosim.traces import layout
from cosim.traces.records import (
    ChargingPeriod,
    Comparison,
    DerSteps,
    EnergyPeriod,
    Findings,
    FleetSteps,
    Impact,
    MicrogridPeriod,
    NetworkSteps,
)
from cosim.traces.skeleton import Group, Regular
from cosim.traces.totals import Totals
from cosim.traces.writer import TraceWriter

_USUAL_WATCHED_STEP = 30
_NO_PLAN = PlanPeriod._make([np.nan] * (len(PlanPeriod._fields) - 1) + [False])
_NO_IMPACT = Impact._make([np.nan] * len(Impact._fields))
_LIBRARIES = ("der-cosim", "h5py", "numba", "numpy", "pandapower", "pandas", "scipy", "simpy")


class Heading(NamedTuple):
    """What is known of a run before it starts."""

    experiment: Experiment
    clock: Clock
    checksums: Mapping[str, str]
    notes: Sequence[str]
    method: str
    rounds: int
    has_area: bool


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}


def _path(aggregator: Aggregator) -> str:
    return f"microgrids/{layout.group_name(aggregator.nominal.name)}"


def _in_currency(table: Mapping[str, layout.Series], currency: str | None) -> dict[str, layout.Series]:
    sign = "$" if currency in (None, DOLLARS) else str(currency)
    return {name: series._replace(units=series.units.replace("$", sign)) for name, series in table.items()}


def _geography(feeder: Feeder) -> dict[str, Any]:
    """Those of its series that say something."""
    (x, y), node_km, phase = feeder.geography.node_xy.T, feeder.geography.node_km, feeder.geography.bus_phase
    by_node = {"node_x": x, "node_y": y, "node_km": node_km}
    known = {name: values for name, values in by_node.items() if np.isfinite(values).any()}
    return known | ({"bus_phase": phase} if phase.any() else {})


def _microgrid_group(aggregator: Aggregator, clocks: Mapping[str, Any], full: bool) -> Group:
    microgrid, model = aggregator.nominal, aggregator.der_model
    scales = {
        "der": microgrid.ders.names,
        "load": microgrid.feeder.loads.names,
        "bus": microgrid.network.limits.bus_labels,
        "branch": microgrid.network.limits.branch_labels,
        "node": np.arange(microgrid.feeder.nodes),
        "regulator": microgrid.feeder.regulator_names,
        "end": np.arange(2),
        "session": [
            f"{microgrid.ders.names[site.position]}, {name}"
            for site in model.sites.each
            for name in site.sessions.names
        ],
    }
    no_pv = not len(model.profiled)
    absent = {"soc": not model.storage.any, "available_mw": no_pv, "pv_base_mw": no_pv}
    absent["der_mvar"] = not microgrid.network.inverters.any_law
    steps = {name: series for name, series in layout.MICROGRID_STEPS.items() if full and not absent.get(name)}
    series = layout.MICROGRID_FIXED | layout.MICROGRID_PERIODS | steps
    series |= {name: layout.MICROGRID_GEOGRAPHY[name] for name in _geography(microgrid.feeder)}
    series |= layout.MICROGRID_IDLE if microgrid.holds_ac else {}
    series |= layout.MICROGRID_TAPS if microgrid.holds_ac and microgrid.feeder.regulator_names else {}
    series |= layout.MICROGRID_SESSIONS if model.sites.session_count else {}
    return Group(series, {**clocks, **scales}, {"name": microgrid.name})


def _der_series(model: DerModel, ders: DerSteps, steps: slice) -> dict[str, Matrix]:
    series = {"der_mw": ders.power_mw[steps]}
    if model.storage.any:
        series["soc"] = ders.stored_mwh[steps] / model.storage.size_mwh
    if len(model.profiled):
        is_pv = np.isin(np.arange(len(model.lag_s)), model.profiled)
        series["available_mw"] = np.where(is_pv, ders.available_mw[steps], np.nan)
        series["pv_base_mw"] = np.where(is_pv, ders.base_mw[steps], np.nan)
    return series


def _session_series(site: Site) -> dict[str, Any]:
    """As they stand before the run."""
    sessions, count = site.sessions, len(site.sessions.names)
    return {
        "session_der": np.full(count, site.position),
        "session_arrival_s": sessions.arrival_s,
        "session_departure_s": sessions.departure_s,
        "session_asked_mwh": sessions.asked_mwh,
        "session_delivered_mwh": np.zeros(count),
    }


def _watched_steps(heading: Heading) -> list[int]:
    """The negotiations to record. Unless told, one is, for the report: if it is small."""
    steps, last = heading.experiment.traces.consensus_steps, heading.clock.steps - 1
    if steps is None:
        small = heading.rounds * len(heading.experiment.microgrid) <= 100_000
        steps = [min(_USUAL_WATCHED_STEP, last)] if small else []
    return sorted({step for step in steps if step <= last}) if heading.rounds else []


class Recorder:
    """Enter its ``writer`` before writing. Microgrids are numbered in the experiment's order."""

    def __init__(self, output: Path, heading: Heading, aggregators: Sequence[Aggregator]) -> None:
        experiment, clock = heading.experiment, heading.clock
        self._aggregators, self._clock, self._full = aggregators, clock, experiment.traces.detail == "full"
        self.watched_steps = _watched_steps(heading)
        self._totals = Totals([aggregator.der_model for aggregator in aggregators])
        scales = {
            "time_s": Regular(clock.steps, clock.step_s),
            "period_start_s": Regular(clock.periods, experiment.market.period_s),
            "microgrid": [aggregator.nominal.name for aggregator in aggregators],
            "kind": self._totals.kinds,
            "step": np.array(self.watched_steps, dtype=np.int64),
            "round": np.arange(1, heading.rounds + 1),
        }
        fleet = {"agc": layout.AGC, "market": layout.MARKET, "findings": layout.FINDINGS, "ders": self._totals.series}
        fleet |= {"area": layout.AREA} if heading.has_area else {}
        fleet |= {} if experiment.market.energy_prices is None else {"energy": layout.ENERGY}
        fleet |= {"impact": layout.IMPACT} if any(each.nominal.holds_ac for each in aggregators) else {}
        fleet |= {"ev": layout.EV} if "ev" in self._totals.kinds else {}
        fleet |= {"plan": layout.PLAN} if experiment.plans else {}
        groups = {
            path: Group(_in_currency(series, experiment.market.currency), scales) for path, series in fleet.items()
        }
        groups["consensus"] = Group(layout.CONSENSUS if self.watched_steps else {}, scales)
        groups |= {_path(aggregator): _microgrid_group(aggregator, scales, self._full) for aggregator in aggregators}
        texts = {
            "experiment": experiment.model_dump() | {"duration_s": clock.duration_s},
            "checksums": heading.checksums,
            "versions": library_versions(),
            "notes": heading.notes,
        }
        attributes = {name: json.dumps(value) for name, value in texts.items()} | {"method": heading.method}
        self.writer = TraceWriter(output, groups, attributes)

    def _write_row(self, group: str, row: int, values: Mapping[str, Any]) -> None:
        self.writer.write(group, row, {name: np.asarray(value)[None] for name, value in values.items()})

    def _write_steps(self, group: str, period: int, series: Mapping[str, Any]) -> None:
        self.writer.write(group, self._clock.steps_of(period).start, series)

    def write_fixed(self) -> None:
        """The feeders and the DERs, as they stand throughout."""
        self.writer.write("ders", 0, self._totals.fixed())
        for aggregator in self._aggregators:
            feeder = aggregator.nominal.feeder
            fixed = {
                "tie_node": feeder.tie,
                "bus_node": feeder.buses.node,
                "bus_limits_pu": np.column_stack(aggregator.nominal.network.limits.vm_pu),
                "branch_nodes": np.column_stack([feeder.branches.from_node, feeder.branches.to_node])[
                    feeder.level_branch
                ],
                "der_node": feeder.der_node,
                "kind": aggregator.der_model.kinds,
            }
            self.writer.write(_path(aggregator), 0, fixed | _geography(feeder))
            for site in (site for site in aggregator.der_model.sites.each if site.sessions.names):
                self.writer.write(_path(aggregator), site.first_session, _session_series(site))

    def write_negotiation(self, step: int, setpoints_mw: Sequence[Vector], optimum_mw: Vector) -> None:
        """The set points after each round of a watched step."""
        row = self.watched_steps.index(step)
        self._write_row("consensus", row, {"setpoint_mw": setpoints_mw, "optimum_mw": optimum_mw})

    def write_microgrid(
        self, number: int, period: int, whole: MicrogridPeriod, network: NetworkSteps, ders: DerSteps
    ) -> None:
        aggregator = self._aggregators[number]
        self._write_row(_path(aggregator), period, whole._asdict())
        if self._full:
            given = {name: rows for name, rows in network._asdict().items() if rows is not None}
            self._write_steps(_path(aggregator), period, given)
            for steps in row_blocks(*ders.power_mw.shape):
                first = self._clock.steps_of(period).start + steps.start
                self.writer.write(_path(aggregator), first, _der_series(aggregator.der_model, ders, steps))

    def write_totals(self, period: int, power_mw: Matrix, stored_mwh: Matrix, bases_mw: Sequence[Matrix]) -> None:
        """From the whole fleet's step × DER tables, and each microgrid's baselines."""
        self._write_steps("ders", period, self._totals.by_step(power_mw, stored_mwh, bases_mw))

    def write_awards(self, awards: Awards, tenders: Sequence[Tender]) -> None:
        row: dict[str, Any] = {"dearest_der": [tender.dearest_der for tender in tenders]}
        for way, sign in SIGNS._asdict().items():
            offers, clearing = awards.offers.toward(sign), awards.clearings.toward(sign)
            row |= {
                f"requirement_{way}_mw": awards.requirement_mw.toward(sign),
                f"mileage_requirement_{way}_mw": clearing.mileage_requirement_mw,
                f"shortage_{way}_mw": clearing.shortage_mw,
                f"capacity_price_{way}": clearing.capacity_price,
                f"mileage_price_{way}": clearing.mileage_price,
                f"offer_{way}_mw": offers.capacity_mw,
                f"offer_mileage_{way}_mw": offers.mileage_mw,
                f"offer_price_{way}": offers.capacity_price,
                f"limited_by_{way}": [getattr(tender.bids, way).limited_by.encode() for tender in tenders],
                f"award_{way}_mw": clearing.award_mw,
                f"award_mileage_{way}_mw": clearing.mileage_award_mw,
            }
        self._write_row("market", awards.period, row)

    def write_settlement(self, settlement: Settlement) -> None:
        row: dict[str, Any] = {
            name: getattr(settlement, name) for name in ("score", "mileage_ratio", "outside_energy_rule_s", "due_mwh")
        }
        for way, payment in settlement.payments._asdict().items():
            row |= {
                f"available_{way}_mw": payment.available_mw,
                f"mileage_{way}_mw": payment.mileage_mw,
                f"accuracy_{way}": payment.accuracy,
                f"capacity_payment_{way}": payment.for_capacity,
                f"mileage_payment_{way}": payment.for_mileage,
            }
        self._write_row("market", settlement.period, row)

    def write_energy(self, period: int, energy: EnergyPeriod) -> None:
        self._write_row("energy", period, energy._asdict())

    def write_charging(self, period: int, charging: ChargingPeriod) -> None:
        self._write_row("ev", period, charging._asdict())

    def write_sessions(self, number: int, changed: Indices, delivered_mwh: Vector) -> None:
        """``delivered_mwh`` is by session of one microgrid, and ``changed`` rises."""
        if len(changed):
            rows = {"session_delivered_mwh": delivered_mwh[changed[0] : changed[-1] + 1]}
            self.writer.write(_path(self._aggregators[number]), int(changed[0]), rows)

    def write_plan(self, period: int, plans: Sequence[PlanPeriod | None]) -> None:
        """By microgrid, with None for one that makes no plan."""
        if any(plans):
            columns = zip(*(plan or _NO_PLAN for plan in plans), strict=True)
            self._write_row("plan", period, dict(zip(PlanPeriod._fields, columns, strict=True)))

    def write_area(self, period: int, area: AreaRecord) -> None:
        self._write_steps("area", period, {"load_mw": area.load_mw})
        for twin, seen in (("", area.with_fleet), ("_without_fleet", area.without_fleet)):
            steps = {
                f"frequency{twin}_hz": seen.frequency_hz,
                f"frequency_min{twin}_hz": seen.frequency_min_hz,
                f"ace{twin}_mw": seen.ace_mw,
            }
            self._write_steps("area", period, steps)
            self._write_row("area", period, {f"cps1{twin}_percent": area.cps1_percent(seen)})

    def _write_comparisons(self, period: int, comparisons: Sequence[Comparison | None]) -> None:
        """By microgrid, with None for a lossless one."""
        for field, twin in layout.TWINS.items():
            columns = zip(*(getattr(each, field) if each else _NO_IMPACT for each in comparisons), strict=True)
            names = (name.format(twin) for name in layout.EACH_IMPACT)
            self._write_row("impact", period, dict(zip(names, columns, strict=True)))
        for aggregator, comparison in zip(self._aggregators, comparisons, strict=True):
            if comparison is None:
                continue
            row: dict[str, Any] = dict(zip(layout.MICROGRID_IDLE, comparison.bus_idle_pu, strict=True))
            if taps := comparison.taps:
                self._write_steps(_path(aggregator), period, {"tap": taps.tap, "tap_idle": taps.tap_idle})
                row |= {"tap_operations": taps.tap_operations, "tap_operations_idle": taps.tap_operations_idle}
            self._write_row(_path(aggregator), period, row)

    def write_fleet(self, period: int, steps: FleetSteps, findings: Sequence[Findings]) -> None:
        self._write_steps("agc", period, steps._asdict())
        self._write_row(
            "findings", period, {name: [getattr(each, name) for each in findings] for name in layout.FINDINGS}
        )
        if any(comparisons := [each.comparison for each in findings]):
            self._write_comparisons(period, comparisons)

    def finish_period(self, period: int) -> None:
        """Readers see nothing of a period before this."""
        self.writer.commit(self._clock.steps_of(period).stop)
