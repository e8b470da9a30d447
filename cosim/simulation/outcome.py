"""What came of a period: for each microgrid, and then for the operator and the trace."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Flags, Matrix, Range, UpDown, Vector, row_blocks
from cosim.market.availability import RESPONSE_S, Capability, sold_request_mw, usable_mw
from cosim.market.rule_book import Service
from cosim.resources.der_model import DerModel
from cosim.resources.draws import Draw
from cosim.simulation.audit import Audit
from cosim.simulation.error_causes import Response, error_causes
from cosim.simulation.state import Period, StepLog
from cosim.traces.records import DerSteps, Findings, FleetSteps


class DerPeriod(NamedTuple):
    """One microgrid's DERs. Tables are step × DER, and vectors by step."""

    steps: DerSteps
    optimal_power_mw: Matrix
    idle_mw: Matrix  # what they would give unmoved: their baselines, unless they are out or lack sun or charge
    reach_mw: Range  # the total moves that their limits, charge and sunshine allowed
    usable_mw: UpDown[Vector]
    lasting_mw: UpDown[Vector]  # see ``Capability``
    box_mw: Range  # the moves that their ramps allowed as well


class Outcome(NamedTuple):
    """What one microgrid did, by step."""

    moved_mw: Vector  # its DERs' total move
    lossless_mw: Vector  # that less its load error, if the meter sees it
    import_mw: Vector  # through the tie
    metered_mw: Vector  # NaN without an AC solution
    tracked_mw: Vector  # whichever of the two its dispatch aims at the set point
    cost_per_h: Vector
    optimal_cost_per_h: Vector
    reach_mw: Range  # the total moves that its DERs' limits, charge and sunshine allowed
    ramped_reach_mw: Range  # the same, within one step's ramp
    usable_mw: UpDown[Vector]
    lasting_mw: UpDown[Vector]
    lags_unknown: bool
    tapped: Flags
    findings: Findings


def der_period(log: StepLog, columns: slice, draw: Draw, model: DerModel, watches_energy: bool) -> DerPeriod:
    """Unless the market ``watches_energy``, all that is usable counts as lasting."""
    power_mw, stored_mwh = np.ascontiguousarray(log.power_mw[:, columns]), log.stored_mwh[:, columns]
    base_mw, covered = draw.schedule.base_mw, model.covered_share(RESPONSE_S)
    idle_mw, (low_mw, high_mw, up_mw, down_mw) = np.empty(power_mw.shape), np.empty((4, len(power_mw)))
    last_mwh, lasting_mw = log.first_stored_mwh[columns], UpDown(up_mw, down_mw)
    if watches_energy:
        lasting_mw = lasting_mw.each(np.empty_like)
    for steps in row_blocks(*power_mw.shape):
        before_mwh, last_mwh = np.concatenate([last_mwh[None], stored_mwh[steps][:-1]]), stored_mwh[steps][-1]
        range_mw = model.power_range_mw(draw.limits.during(steps), before_mwh)
        moves_mw = range_mw.less(base_mw[steps])
        idle_mw[steps] = range_mw.clip(base_mw[steps])
        low_mw[steps], high_mw[steps] = moves_mw.sum(axis=1)
        up_mw[steps], down_mw[steps] = usable_mw(moves_mw, covered)
        if watches_energy:
            held_mw = range_mw.within(model.storage.sustainable_mw(before_mwh, model.storage.sustain_s))
            for each in draw.schedule.charging:
                at = each.site.position
                held_mw.low[:, at], held_mw.high[:, at] = each.power_range_mw(each.offered_mw).part(steps)
            lasting_mw.up[steps], lasting_mw.down[steps] = usable_mw(held_mw.less(base_mw[steps]), covered)
    return DerPeriod(
        steps=DerSteps(power_mw, base_mw, stored_mwh, draw.limits.hard_high_mw),
        optimal_power_mw=log.optimal_power_mw[:, columns],
        idle_mw=idle_mw,
        reach_mw=Range(low_mw, high_mw),
        usable_mw=UpDown(up_mw, down_mw),
        lasting_mw=lasting_mw,
        box_mw=log.box_mw.part(np.s_[:, columns]),
    )


def outcome_of(draw: Draw, model: DerModel, ders: DerPeriod, audit: Audit, tapped: Flags) -> Outcome:
    microgrid, base_mw, metered_mw = draw.schedule.microgrid, draw.schedule.base_mw, audit.steps.metered_mw

    cost_per_h, optimal_cost_per_h = np.empty((2, len(base_mw)))
    for steps in row_blocks(*base_mw.shape):
        # Steering is no choice of the dispatch, so its wear counts the same in both.
        steering_per_h = microgrid.ders.steering_wear_per_h(ders.steps.power_mw[steps], base_mw[steps])
        for total_per_h, power_mw in ((cost_per_h, ders.steps.power_mw), (optimal_cost_per_h, ders.optimal_power_mw)):
            total_per_h[steps] = microgrid.ders.cost_per_h(power_mw[steps] - base_mw[steps]) + steering_per_h

    return Outcome(
        moved_mw=audit.moved_mw,
        lossless_mw=audit.lossless_mw,
        import_mw=audit.steps.ac_import_mw,
        metered_mw=metered_mw,
        tracked_mw=np.nan_to_num(metered_mw) if microgrid.holds_ac else audit.lossless_mw,
        cost_per_h=cost_per_h,
        optimal_cost_per_h=optimal_cost_per_h,
        reach_mw=ders.reach_mw,
        ramped_reach_mw=ders.box_mw.sum(axis=1),
        usable_mw=ders.usable_mw,
        lasting_mw=ders.lasting_mw,
        lags_unknown=model.lags_unknown,
        tapped=tapped,
        findings=audit.findings,
    )


def _side_by_side(pairs: Sequence[tuple[Vector, Vector]]) -> tuple[Matrix, Matrix]:
    """From a pair of vectors for each microgrid to a pair of step × microgrid."""
    return np.column_stack([one for one, _ in pairs]), np.column_stack([other for _, other in pairs])


def service_of(period: Period, outcomes: Sequence[Outcome]) -> Service:
    metered_mw = np.column_stack([outcome.metered_mw for outcome in outcomes])
    capability = Capability(
        serving=~period.log.fallback & np.isfinite(metered_mw),
        moved_mw=np.column_stack([outcome.moved_mw for outcome in outcomes]),
        usable_mw=UpDown(*_side_by_side([outcome.usable_mw for outcome in outcomes])),
        lasting_mw=UpDown(*_side_by_side([outcome.lasting_mw for outcome in outcomes])),
        planned_mw=UpDown(*_side_by_side([backing.planned_mw for backing in period.backings])),
        ceiling_mw=UpDown(*_side_by_side([backing.ceiling_mw for backing in period.backings])),
    )
    return Service(period.log.request_mw, period.log.setpoint_mw, np.nan_to_num(metered_mw), capability)


def fleet_steps(period: Period, outcomes: Sequence[Outcome], rounds: int) -> FleetSteps:
    log, metered_mw = period.log, np.sum([outcome.metered_mw for outcome in outcomes], axis=0)
    response = Response(
        moved_mw=np.column_stack([outcome.moved_mw for outcome in outcomes]),
        tracked_mw=np.column_stack([outcome.tracked_mw for outcome in outcomes]),
        reach_mw=Range(*_side_by_side([outcome.reach_mw for outcome in outcomes])),
        ramped_reach_mw=Range(*_side_by_side([outcome.ramped_reach_mw for outcome in outcomes])),
        lags_unknown=np.array([outcome.lags_unknown for outcome in outcomes]),
        tapped=np.column_stack([outcome.tapped for outcome in outcomes]),
        solved=np.isfinite(metered_mw),
    )
    messages, messages_lost, sent_bytes = np.transpose(log.traffic)
    return FleetSteps(
        request_mw=log.request_mw,
        delivered_mw=np.sum([outcome.lossless_mw for outcome in outcomes], axis=0),
        metered_mw=metered_mw,
        tracked_mw=np.sum([outcome.tracked_mw for outcome in outcomes], axis=0),
        optimal_cost_per_h=np.sum([outcome.optimal_cost_per_h for outcome in outcomes], axis=0),
        rounds=np.full(len(period.steps), rounds),
        messages=messages,
        messages_lost=messages_lost,
        bytes=sent_bytes,
        setpoint_mw=log.setpoint_mw,
        lower_mw=log.lower_mw,
        upper_mw=log.upper_mw,
        cost_per_h=np.column_stack([outcome.cost_per_h for outcome in outcomes]),
        online=log.online,
        fallback=log.fallback,
        error_cause=error_causes(period, sold_request_mw(log.request_mw, period.awards.capacity_mw), response),
    )
