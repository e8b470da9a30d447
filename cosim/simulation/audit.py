"""The AC check of a microgrid's period: what the meter saw, and what the DC abstraction missed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.errors import CosimError
from cosim.common.streams import stream
from cosim.network.ac import AcNetwork, AcSolver
from cosim.network.flows import AcFlows
from cosim.network.inverters import Inverters
from cosim.resources.draws import Draw
from cosim.resources.microgrid import Microgrid
from cosim.simulation.impact import Twins, bus_range_pu, least, most
from cosim.simulation.meter import Meter
from cosim.simulation.violations import violations
from cosim.traces.records import Findings, MicrogridPeriod, NetworkSteps

AGREEMENT_PU = 1e-5
_OVERLOAD_MW = 1e-6


class Audit(NamedTuple):
    moved_mw: Vector  # by step: the DERs' total move
    lossless_mw: Vector  # that less the load error, if the meter sees it
    steps: NetworkSteps
    period: MicrogridPeriod
    findings: Findings


def steps_to_check(microgrids: Sequence[Microgrid], steps: int, count: int, seed: int) -> list[Indices]:
    """For each microgrid, the steps to hold against the reference: ``count`` per distinct network."""
    sharing: dict[AcNetwork, list[int]] = {}
    for number, microgrid in enumerate(microgrids):
        sharing.setdefault(microgrid.network, []).append(number)
    chosen = [np.zeros(0, dtype=np.int64)] * len(microgrids)
    for numbers in sharing.values():
        cases = len(numbers) * steps
        picks = stream(seed, "checks", microgrids[min(numbers)].name).choice(cases, min(count, cases), replace=False)
        for place in np.unique(picks // steps):
            chosen[numbers[place]] = picks[picks // steps == place] % steps
    return chosen


def _check(name: str, reference: AcSolver, der_mw: Matrix, load_mw: Matrix, vm_pu: Matrix) -> float:
    """The largest difference between these bus × case voltages and the reference's, at case × DER and case × load."""
    error_pu = float(most(np.abs(reference.solve(der_mw, load_mw).vm_pu - vm_pu), axis=None))
    if error_pu > AGREEMENT_PU:
        raise CosimError(
            f'microgrid "{name}": the batch AC solver differs from its reference by {error_pu:.1e} pu. '
            'Set ac.solver = "pandapower", which solves every flow with the reference (for an OpenDSS feeder, the '
            "OpenDSS engine), and please report it."
        )
    return error_pu


def _der_mvar(inverters: Inverters, der_mw: Matrix, flows: AcFlows) -> Matrix | None:
    """Step × DER, or None if no DER has a law."""
    if not inverters.any_law:
        return None
    der_mvar = der_mw * inverters.q_per_p + 0.0  # without negative zeros
    der_mvar[:, inverters.der] = flows.inverter_mvar.T
    return der_mvar


def audit(draw: Draw, meter: Meter, der_mw: Matrix, idle_mw: Matrix, checks: Indices, twins: Twins) -> Audit:
    """``der_mw`` and ``idle_mw`` are step × DER: the powers as they were, and as they would have been unmoved.

    ``checks`` are the period's steps to solve with the reference as well.
    """
    schedule, microgrid, load_mw = draw.schedule, draw.schedule.microgrid, draw.load_mw
    flows, rated = meter.flows(der_mw), microgrid.network.limits.rated
    idle = meter.idle_flows(idle_mw) if microgrid.holds_ac else None
    found = violations(draw, meter, flows, idle_mw, idle)
    moved_mw = (der_mw - schedule.base_mw).sum(axis=1)
    at_tie_mw = schedule.by_step(meter.scheduled.import_mw) - flows.import_mw
    dc_flow_mw = np.ascontiguousarray(microgrid.lines.dc.at(der_mw, load_mw).T)  # laid out like the AC flows
    limited, bus_pu = microgrid.network.limits.limited, bus_range_pu(flows)
    counted = True if limited.all() else limited[:, None]  # a mask slows a reduction down
    steps = NetworkSteps(
        load_mw=load_mw,
        ac_import_mw=flows.import_mw,
        metered_mw=meter.regulation_mw(flows, der_mw),
        vm_min_pu=least(flows.vm_pu, where=counted),
        vm_max_pu=most(flows.vm_pu, where=counted),
        loading_max_percent=most(flows.loading_percent) if rated.any() else np.full(len(der_mw), np.nan),
        tie_error_mw=at_tie_mw - (moved_mw - draw.load_error_mw),
        flow_error_mw=most(np.abs(flows.flow_mw - dc_flow_mw)),
        overload_mw=(np.abs(dc_flow_mw) - microgrid.lines.limit_mw[:, None]).max(axis=0, initial=0.0),
        converged=flows.converged,
        violation=found.kind,
        der_mvar=_der_mvar(microgrid.network.inverters, der_mw, flows),
    )
    period = MicrogridPeriod(
        der_base_mw=microgrid.ders.p_base_mw,
        baseline_import_mw=float(meter.scheduled.import_mw @ schedule.steps / len(der_mw)),
        bus_vm_min_pu=bus_pu.low,
        bus_vm_max_pu=bus_pu.high,
        branch_loading_max_percent=np.where(rated, most(flows.loading_percent, axis=1), np.nan),
    )
    error_pu = 0.0 if meter.is_reference else np.nan
    if len(checks) and not meter.is_reference:
        cases = der_mw[checks], load_mw[checks], flows.vm_pu[:, checks]
        error_pu = _check(microgrid.name, meter.reference(checks), *cases)
    findings = Findings(
        vm_min_pu=least(steps.vm_min_pu),
        vm_max_pu=most(steps.vm_max_pu),
        loading_max_percent=most(steps.loading_max_percent),
        tie_error_max_mw=most(np.abs(steps.tie_error_mw)),
        flow_error_max_mw=most(steps.flow_error_mw),
        unconverged_steps=int(np.count_nonzero(~flows.converged)),
        violation_steps=int(np.count_nonzero(found.kind)),
        caused_violation_steps=found.caused_steps,
        baseline_violation_steps=found.baseline_steps,
        caused_limit=found.caused_limit,
        baseline_limit=found.baseline_limit,
        load_limit=found.load_limit,
        baseline_der=found.baseline_der,
        curtailed_mwh=schedule.curtailed_mwh,
        overload_steps=int(np.count_nonzero(steps.overload_mw > _OVERLOAD_MW)),
        checked_steps=len(der_mw) if meter.is_reference else len(checks),
        check_error_pu=error_pu,
        comparison=twins.compare(flows, bus_pu, idle, meter.taps) if idle else None,
    )
    return Audit(moved_mw, moved_mw - draw.metered_error_mw, steps, period, findings)
