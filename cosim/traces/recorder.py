"""Writing each period's results to their places in the trace."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.agc.area import AreaRecord
from cosim.bidding.bidder import Tender
from cosim.common.arrays import SIGNS, Indices, Matrix, Vector, row_blocks
from cosim.config.experiment import Experiment
from cosim.market.rule_book import Awards, Settlement
from cosim.planning.bidder import PlanPeriod
from cosim.resources.der_model import DerModel
from cosim.traces import layout
from cosim.traces.figures import Sale, area_figures, der_figures, fleet_figures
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
from cosim.traces.template import Template, experiment_text
from cosim.traces.writer import TraceWriter

_NO_PLAN = PlanPeriod._make([np.nan] * (len(PlanPeriod._fields) - 1) + [False])
_NO_IMPACT = Impact._make([np.nan] * len(Impact._fields))
_IMPACT_NAMES = {field: [name.format(twin) for name in layout.EACH_IMPACT] for field, twin in layout.TWINS.items()}
_COMPRESSED_FROM = 200  # periods. A shorter trace is mostly structure


def _der_series(model: DerModel, ders: DerSteps, steps: slice) -> dict[str, Matrix]:
    series = {"der_mw": ders.power_mw[steps]}
    if model.storage.any:
        series["soc"] = ders.stored_mwh[steps] / model.storage.size_mwh
    if len(model.profiled):
        is_pv = np.isin(np.arange(len(model.lag_s)), model.profiled)
        series["available_mw"] = np.where(is_pv, ders.available_mw[steps], np.nan)
        series["pv_base_mw"] = np.where(is_pv, ders.base_mw[steps], np.nan)
    return series


def _as_one_period(series: Mapping[str, Any]) -> dict[str, Any]:
    return {name: rows[None] for name, rows in series.items()}


class Recorder:
    """Enter its ``writer`` before writing. Microgrids are numbered in the experiment's order.

    ``experiment`` may differ from the template's in its seed.
    """

    def __init__(self, output: Path, template: Template, experiment: Experiment, durable: bool) -> None:
        self._template, self._clock, self._paths = template, template.heading.clock, template.paths
        self._full, self._has_steps = experiment.traces.detail == "full", experiment.traces.detail != "periods"
        self._run_extremes: dict[str, dict[str, Vector]] = {}  # by group and series
        self.watched_steps = template.watched_steps
        compressed = not self._has_steps and self._clock.periods >= _COMPRESSED_FROM
        text = experiment_text(experiment, self._clock)
        self.writer = TraceWriter(output, template.skeleton, text, compressed, durable)

    def _write_steps(self, group: str, period: int, series: Mapping[str, Any]) -> None:
        if self._has_steps:
            self.writer.write(group, period * self._clock.period_steps, series)

    def _write_microgrid_row(self, path: str, period: int, row: Mapping[str, Any]) -> None:
        """Without steps, a table by bus or branch is kept only as its extreme so far."""
        if not self._has_steps:
            extremes = self._run_extremes.setdefault(path, {})
            for name, values in row.items():
                if (of_run := f"run_{name}") in layout.RUN_EXTREMES:
                    extreme = np.fmin if "_min_" in name else np.fmax
                    extremes[of_run] = extreme(extremes.get(of_run, values), values)
            row = {name: values for name, values in row.items() if name in self._template.skeleton.slots[path]}
        self.writer.write_row(path, period, row)

    def write_negotiation(self, step: int, setpoints_mw: Sequence[Vector], optimum_mw: Vector) -> None:
        """The set points after each round of a watched step."""
        row = self.watched_steps.index(step)
        self.writer.write_row("consensus", row, {"setpoint_mw": setpoints_mw, "optimum_mw": optimum_mw})

    def write_microgrid(
        self, number: int, period: int, whole: MicrogridPeriod, network: NetworkSteps, ders: DerSteps
    ) -> None:
        path = self._paths[number]
        self._write_microgrid_row(path, period, whole._asdict())
        if self._full:
            self._write_steps(
                path, period, {name: rows for name, rows in network._asdict().items() if rows is not None}
            )
            for steps in row_blocks(*ders.power_mw.shape):
                first = self._clock.steps_of(period).start + steps.start
                self.writer.write(path, first, _der_series(self._template.der_models[number], ders, steps))

    def write_totals(self, period: int, power_mw: Matrix, stored_mwh: Matrix, bases_mw: Sequence[Matrix]) -> None:
        """From the whole fleet's step × DER tables, and each microgrid's baselines."""
        series = self._template.totals.by_step(power_mw, stored_mwh, bases_mw)
        self._write_steps("ders", period, series)
        self.writer.write("periods", period, der_figures(_as_one_period(series), self._clock.step_s))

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
        self.writer.write_row("market", awards.period, row)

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
        self.writer.write_row("market", settlement.period, row)

    def write_energy(self, period: int, energy: EnergyPeriod) -> None:
        self.writer.write_row("energy", period, energy._asdict())

    def write_charging(self, period: int, charging: ChargingPeriod) -> None:
        self.writer.write_row("ev", period, charging._asdict())

    def write_sessions(self, number: int, changed: Indices, delivered_mwh: Vector) -> None:
        """``delivered_mwh`` is by session of one microgrid, and ``changed`` rises."""
        if len(changed):
            rows = {"session_delivered_mwh": delivered_mwh[changed[0] : changed[-1] + 1]}
            self.writer.write(self._paths[number], int(changed[0]), rows)

    def write_plan(self, period: int, plans: Sequence[PlanPeriod | None]) -> None:
        """By microgrid, with None for one that makes no plan."""
        if any(plans):
            columns = zip(*(plan or _NO_PLAN for plan in plans), strict=True)
            self.writer.write_row("plan", period, dict(zip(PlanPeriod._fields, columns, strict=True)))

    def write_area(self, period: int, area: AreaRecord) -> None:
        series = {"load_mw": area.load_mw}
        for twin, seen in zip(layout.AREA_TWINS, (area.with_fleet, area.without_fleet), strict=True):
            series |= {
                f"frequency{twin}_hz": seen.frequency_hz,
                f"frequency_min{twin}_hz": seen.frequency_min_hz,
                f"ace{twin}_mw": seen.ace_mw,
            }
            self.writer.write_row("area", period, {f"cps1{twin}_percent": area.cps1_percent(seen)})
        self._write_steps("area", period, series)
        self.writer.write("periods", period, area_figures(_as_one_period(series)))

    def _write_comparisons(self, period: int, comparisons: Sequence[Comparison | None]) -> None:
        """By microgrid, with None for a lossless one."""
        for field, names in _IMPACT_NAMES.items():
            columns = zip(*(getattr(each, field) if each else _NO_IMPACT for each in comparisons), strict=True)
            self.writer.write_row("impact", period, dict(zip(names, columns, strict=True)))
        for path, comparison in zip(self._paths, comparisons, strict=True):
            if comparison is None:
                continue
            row: dict[str, Any] = dict(zip(layout.MICROGRID_IDLE, comparison.bus_idle_pu, strict=True))
            if taps := comparison.taps:
                self._write_steps(path, period, {"tap": taps.tap, "tap_idle": taps.tap_idle})
                row |= {"tap_operations": taps.tap_operations, "tap_operations_idle": taps.tap_operations_idle}
            self._write_microgrid_row(path, period, row)

    def write_fleet(self, awards: Awards, steps: FleetSteps, findings: Sequence[Findings]) -> None:
        period, series, heading = awards.period, steps._asdict(), self._template.heading
        self._write_steps("agc", period, series)
        sale = Sale(
            awards.capacity_mw.each(lambda mw: mw.sum(keepdims=True)), awards.requirement_mw.each(np.atleast_1d)
        )
        scale_mw = heading.experiment.signal.scale_mw
        figures = fleet_figures(_as_one_period(series), self._clock.step_s, sale, heading.terms, scale_mw)
        self.writer.write("periods", period, figures)
        columns = dict(zip(Findings._fields, zip(*findings, strict=True), strict=True))
        comparisons = columns.pop("comparison")
        self.writer.write_row("findings", period, columns)
        if any(comparisons):
            self._write_comparisons(period, comparisons)

    def finish_period(self, period: int) -> None:
        """Readers see nothing of a period before this."""
        for path, extremes in self._run_extremes.items():
            self.writer.write(path, 0, extremes)
        self.writer.commit(self._clock.steps_of(period).stop)
