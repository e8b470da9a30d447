"""What a simulation hands over to be stored. Each field is a series that ``layout`` describes."""

from typing import NamedTuple

from cosim.common.arrays import Flags, Indices, Matrix, Range, Vector


class FleetSteps(NamedTuple):
    """Vectors are by step, and tables step × microgrid."""

    request_mw: Vector
    delivered_mw: Vector
    metered_mw: Vector
    tracked_mw: Vector
    optimal_cost_per_h: Vector
    rounds: Indices
    messages: Indices
    messages_lost: Indices
    bytes: Indices
    setpoint_mw: Matrix
    lower_mw: Matrix
    upper_mw: Matrix
    cost_per_h: Matrix
    online: Flags
    fallback: Flags
    error_cause: Indices


class DerSteps(NamedTuple):
    """One microgrid's DERs, step × DER."""

    power_mw: Matrix
    base_mw: Matrix
    stored_mwh: Matrix
    available_mw: Matrix


class NetworkSteps(NamedTuple):
    """One microgrid's flows, by step."""

    load_mw: Matrix  # step × load
    ac_import_mw: Vector
    metered_mw: Vector
    vm_min_pu: Vector
    vm_max_pu: Vector
    loading_max_percent: Vector
    tie_error_mw: Vector
    flow_error_mw: Vector
    overload_mw: Vector
    converged: Flags
    violation: Indices
    der_mvar: Matrix | None  # step × DER; None unless some DER has a law of reactive power


class TapRecord(NamedTuple):
    """One microgrid's regulators in one period, with regulation and in its idle twin."""

    tap: Indices  # step × regulator, in steps from neutral
    tap_idle: Indices
    tap_operations: Indices  # by regulator
    tap_operations_idle: Indices


class Impact(NamedTuple):
    """What a utility asks of one feeder in one period. A figure is NaN where the feeder has no such thing."""

    vm_min_pu: float
    vm_max_pu: float
    loading_max_percent: float
    unbalance_max_percent: float
    vm_step_max_pu: float
    tap_operations: float


class Comparison(NamedTuple):
    """One microgrid in one period, with regulation and without."""

    regulating: Impact
    idle: Impact
    bus_idle_pu: Range  # each bus's voltages without regulation
    taps: TapRecord | None


class MicrogridPeriod(NamedTuple):
    der_base_mw: Vector
    baseline_import_mw: float
    bus_vm_min_pu: Vector
    bus_vm_max_pu: Vector
    branch_loading_max_percent: Vector


class EnergyPeriod(NamedTuple):
    """Vectors are by microgrid."""

    price: float
    exported_mwh: Vector
    payment: Vector
    stored_change_mwh: Vector


class ChargingPeriod(NamedTuple):
    """By microgrid."""

    sessions: Indices
    delivered_mwh: Vector
    unmet_sessions: Indices
    unmet_mwh: Vector


class Findings(NamedTuple):
    """Of one microgrid in one period."""

    vm_min_pu: float
    vm_max_pu: float
    loading_max_percent: float
    tie_error_max_mw: float
    flow_error_max_mw: float
    unconverged_steps: int
    violation_steps: int
    caused_violation_steps: int
    baseline_violation_steps: int
    caused_limit: int
    baseline_limit: int
    load_limit: int
    baseline_der: int
    curtailed_mwh: float
    overload_steps: int
    checked_steps: int
    check_error_pu: float
    comparison: Comparison | None  # only under ``ac``, and stored apart
