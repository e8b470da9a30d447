"""Every series in a trace. docs/traces.md is checked against this."""

import re
from collections.abc import Mapping
from typing import NamedTuple

# By ``traces.detail``: the oldest version that can hold such a trace, so that older releases open all that they can.
VERSIONS = {"full": 1, "fleet": 1, "periods": 2}
FORMAT_VERSION = max(VERSIONS.values())
STEPS_DONE = "steps_done"
TEXT = "S200"
DIRECTIONS = ("up", "down")
# Why the fleet's response differed from what it had sold, in the order of the series ``error_cause``.
ERROR_CAUSES = {
    "no_answer": "an aggregator was cut off or had no answer",
    "der_limits": "the DERs ran out of power, charge or sun",
    "load_error": "load errors used up the DERs' range",
    "ramp": "the DERs could not ramp fast enough",
    "network": "a line or voltage limit was in the way",
    "coordination": "the agreed set points did not add up to the request",
    "lag": "the DERs lagged behind their commands",
    "ac_flow": "no AC flow was found that meets the set point",
    "taps": "a regulator's tap moved, and the loads and losses with it",
}
# The kinds of DER, in the order of the scale ``kind``, as a table heads them.
KINDS = {
    "battery": "Batteries",
    "pv": "PV",
    "ev": "EV charging",
    "generator": "Generators",
    "load": "Flexible loads",
    "other": "Others",
}
# The spread of the batteries' charge: the share of them that lies below each figure.
QUANTILES = {"lowest": 0.0, "p10": 0.1, "median": 0.5, "p90": 0.9, "highest": 1.0}
SPREAD = (*QUANTILES, "mean")
AREA_TWINS = ("", "_without_fleet")


class Series(NamedTuple):
    dimensions: tuple[str, ...]
    units: str  # a trace has its own currency in place of $
    description: str
    dtype: str = "f8"


_STEP, _PERIOD = ("time_s",), ("period_start_s",)
_STEP_EACH, _PERIOD_EACH = (*_STEP, "microgrid"), (*_PERIOD, "microgrid")

AGC = {
    "request_mw": Series(_STEP, "MW", "The operator's request; up is positive"),
    "delivered_mw": Series(_STEP, "MW", "The fleet's regulation, without losses"),
    "metered_mw": Series(_STEP, "MW", "Import at the baseline less import now, as metered"),
    "tracked_mw": Series(_STEP, "MW", "What follows the request: metered for ac microgrids, lossless for others"),
    "optimal_cost_per_h": Series(_STEP, "$/h", "Cost of the central optimum from the same state"),
    "rounds": Series(_STEP, "1", "Sub-steps of the negotiation", "i4"),
    "messages": Series(_STEP, "1", "Messages sent", "i8"),
    "messages_lost": Series(_STEP, "1", "Messages dropped by loss or an outage", "i8"),
    "bytes": Series(_STEP, "B", "Payload sent", "i8"),
    "setpoint_mw": Series(_STEP_EACH, "MW", "The agreed set point"),
    "lower_mw": Series(_STEP_EACH, "MW", "The lowest set point within reach and award"),
    "upper_mw": Series(_STEP_EACH, "MW", "The highest set point within reach and award"),
    "cost_per_h": Series(_STEP_EACH, "$/h", "Cost of the DERs' moves"),
    "online": Series(_STEP_EACH, "1", "0 where the aggregator had dropped out", "i1"),
    "fallback": Series(_STEP_EACH, "1", "1 where the aggregator had no answer and made for its schedule", "i1"),
    "error_cause": Series(_STEP, "1", "The main cause of the error, from 0: " + ", ".join(ERROR_CAUSES), "i1"),
}

_EACH_DIRECTION = {
    "requirement_{}_mw": Series(_PERIOD, "MW", "Capacity that the operator wants"),
    "mileage_requirement_{}_mw": Series(_PERIOD, "MW", "Expected mileage, capped at what is offered"),
    "shortage_{}_mw": Series(_PERIOD, "MW", "Capacity not bought"),
    "capacity_price_{}": Series(_PERIOD, "$/MW/h", "Capacity price; under pay-as-bid, the mean"),
    "mileage_price_{}": Series(_PERIOD, "$/MW", "Uniform mileage price; under PJM-style rules, per hour"),
    "offer_{}_mw": Series(_PERIOD_EACH, "MW", "Capacity offered"),
    "offer_mileage_{}_mw": Series(_PERIOD_EACH, "MW", "Mileage offered"),
    "offer_price_{}": Series(_PERIOD_EACH, "$/MW/h", "Price of the capacity offered"),
    "limited_by_{}": Series(_PERIOD_EACH, "", "What limits the offer, as UTF-8 text", TEXT),
    "award_{}_mw": Series(_PERIOD_EACH, "MW", "Capacity awarded"),
    "award_mileage_{}_mw": Series(_PERIOD_EACH, "MW", "Mileage awarded"),
    "available_{}_mw": Series(_PERIOD_EACH, "MW", "The mean of the award that was there, and is paid"),
    "mileage_{}_mw": Series(_PERIOD_EACH, "MW", "Mileage of the set points, less under-response"),
    "accuracy_{}": Series(_PERIOD_EACH, "1", "Meter against set point; NaN if nothing was asked"),
    "capacity_payment_{}": Series(_PERIOD_EACH, "$", "Pay for capacity"),
    "mileage_payment_{}": Series(_PERIOD_EACH, "$", "Pay for mileage"),
}
MARKET = {name.format(way): series for name, series in _EACH_DIRECTION.items() for way in DIRECTIONS} | {
    "score": Series(
        _PERIOD, "1", "The fleet's score: of the period, or under PJM-style rules of its hour or half-hour"
    ),
    "mileage_ratio": Series(_PERIOD, "1", "The signal's mileage over RegA's or its own mean; only in PJM's rules"),
    "outside_energy_rule_s": Series(_PERIOD, "s", "Time in which the award could not have been held; only in FCR"),
    "due_mwh": Series(_PERIOD, "MWh", "The least that had to be delivered, which weighs the score; only in aFRR"),
    "dearest_der": Series(_PERIOD_EACH, "1", "The DER that costs most per MW offered; -1 if none stands out", "i4"),
}

ENERGY = {
    "price": Series(_PERIOD, "$/MWh", "The mean energy price"),
    "exported_mwh": Series(_PERIOD_EACH, "MWh", "Metered export, beyond that with the DERs undisturbed"),
    "payment": Series(_PERIOD_EACH, "$", "Pay for that energy, at the price of each step"),
    "stored_change_mwh": Series(_PERIOD_EACH, "MWh", "What batteries gained, and cars beyond charging at once"),
}

EV = {
    "sessions": Series(_PERIOD_EACH, "1", "Cars that arrived, or were there when the run began", "i4"),
    "delivered_mwh": Series(_PERIOD_EACH, "MWh", "The energy that cars were given"),
    "unmet_sessions": Series(_PERIOD_EACH, "1", "Cars that left without all of their energy", "i4"),
    "unmet_mwh": Series(_PERIOD_EACH, "MWh", "What those cars lacked"),
}

PLAN = {
    "baseline_mw": Series(_PERIOD_EACH, "MW", "The DERs' planned total, less their undisturbed total"),
    "offer_up_mw": Series(_PERIOD_EACH, "MW", "What the plan wanted to offer, before the bid cut it"),
    "offer_down_mw": Series(_PERIOD_EACH, "MW", "What the plan wanted to offer, before the bid cut it"),
    "revenue": Series(_PERIOD_EACH, "$", "The pay for regulation that it expected"),
    "energy_revenue": Series(_PERIOD_EACH, "$", "The pay for energy that it expected"),
    "cost": Series(_PERIOD_EACH, "$", "The cost of the DERs' moves that it expected"),
    "stored_change_mwh": Series(_PERIOD_EACH, "MWh", "What it expected the stored energy to gain"),
    "fallback": Series(_PERIOD_EACH, "1", "1 where no plan was found, and the bid was that of the cost strategy", "i1"),
}

_EACH_AREA = {
    "frequency{}_hz": Series(_STEP, "Hz", "Frequency at the start of the step"),
    "frequency_min{}_hz": Series(_STEP, "Hz", "Lowest frequency during the step"),
    "ace{}_mw": Series(_STEP, "MW", "Area control error"),
    "cps1{}_percent": Series(_PERIOD, "%", "Control performance standard 1"),
}
AREA = {name.format(twin): series for name, series in _EACH_AREA.items() for twin in AREA_TWINS} | {
    "load_mw": Series(_STEP, "MW", "The area's load disturbance")
}

FINDINGS = {
    "vm_min_pu": Series(_PERIOD_EACH, "pu", "Lowest voltage of a bus with limits"),
    "vm_max_pu": Series(_PERIOD_EACH, "pu", "Highest voltage of a bus with limits"),
    "loading_max_percent": Series(_PERIOD_EACH, "%", "Highest AC loading; NaN if no branch is rated"),
    "tie_error_max_mw": Series(_PERIOD_EACH, "MW", "Largest gap between the tie's AC and lossless regulation"),
    "flow_error_max_mw": Series(_PERIOD_EACH, "MW", "Largest gap between a branch's AC and DC flows"),
    "unconverged_steps": Series(_PERIOD_EACH, "1", "Steps without an AC solution", "i4"),
    "violation_steps": Series(_PERIOD_EACH, "1", "Steps with a voltage or loading out of limits", "i4"),
    "caused_violation_steps": Series(_PERIOD_EACH, "1", "Those that the DERs' moves caused or worsened", "i4"),
    "baseline_violation_steps": Series(_PERIOD_EACH, "1", "Of the others, those that the baselines caused", "i4"),
    "caused_limit": Series(_PERIOD_EACH, "1", "The bus, or then branch, that the moves broke most; -1 if none", "i4"),
    "baseline_limit": Series(_PERIOD_EACH, "1", "The same for the baselines", "i4"),
    "load_limit": Series(_PERIOD_EACH, "1", "The same for the loads and the grid itself", "i4"),
    "baseline_der": Series(_PERIOD_EACH, "1", "The DER whose baseline did most to break it; -1 if none", "i4"),
    "curtailed_mwh": Series(_PERIOD_EACH, "MWh", "Taken off the baselines of PV to hold a limit"),
    "overload_steps": Series(_PERIOD_EACH, "1", "Steps with a DC flow over its limit", "i4"),
    "checked_steps": Series(_PERIOD_EACH, "1", "Steps held against, or solved by, the reference solver", "i4"),
    "check_error_pu": Series(_PERIOD_EACH, "pu", "Largest voltage difference in those checks"),
}

# Each is one of ``records.Impact``, where {} is "_idle" without regulation.
EACH_IMPACT = {
    "vm_min{}_pu": Series(_PERIOD_EACH, "pu", "Lowest voltage of a bus with limits"),
    "vm_max{}_pu": Series(_PERIOD_EACH, "pu", "Highest voltage of a bus with limits"),
    "loading_max{}_percent": Series(_PERIOD_EACH, "%", "Highest AC loading; NaN if no branch is rated"),
    "unbalance_max{}_percent": Series(_PERIOD_EACH, "%", "Highest voltage unbalance; NaN on a balanced feeder"),
    "vm_step_max{}_pu": Series(_PERIOD_EACH, "pu", "Largest change of such a voltage from one step to the next"),
    "tap_operations{}": Series(_PERIOD_EACH, "1", "Operations of all its regulators; NaN without any"),
}
TWINS = {"regulating": "", "idle": "_idle"}
IMPACT = {name.format(twin): series for name, series in EACH_IMPACT.items() for twin in TWINS.values()}

DERS = {
    "count": Series(("kind",), "1", "How many DERs there are", "i8"),
    "p_min_mw": Series(("kind",), "MW", "The total of their least powers, by nameplate"),
    "p_max_mw": Series(("kind",), "MW", "The total of their greatest powers, by nameplate"),
    "energy_mwh": Series(("kind",), "MWh", "The total that they can store"),
    "power_mw": Series((*_STEP, "kind"), "MW", "Their total power; injection is positive"),
    "base_mw": Series((*_STEP, "kind"), "MW", "The total of their baselines"),
}

CHARGE = {
    "soc_lowest": Series(_STEP, "1", "State of charge of the emptiest battery, after the step"),
    "soc_p10": Series(_STEP, "1", "A tenth of the batteries are below this"),
    "soc_median": Series(_STEP, "1", "Half of them are below this"),
    "soc_p90": Series(_STEP, "1", "Nine tenths of them are below this"),
    "soc_highest": Series(_STEP, "1", "That of the fullest"),
    "soc_mean": Series(_STEP, "1", "All the stored energy, over all that can be stored"),
    "discharged_mwh": Series(_STEP, "MWh", "Taken out of storage in the step, summed battery by battery"),
}

# The next four are the series of ``/periods``.
_PERIOD_KIND = (*_PERIOD, "kind")
FLEET_FIGURES = {
    "request_min_mw": Series(_PERIOD, "MW", "The lowest request"),
    "request_max_mw": Series(_PERIOD, "MW", "The highest request"),
    "metered_min_mw": Series(_PERIOD, "MW", "The lowest metered regulation"),
    "metered_max_mw": Series(_PERIOD, "MW", "The highest metered regulation"),
    "asked_mwh": Series(_PERIOD, "MWh", "The requests, up and down alike"),
    "shortfall_mwh": Series(_PERIOD, "MWh", "The gap between the request and what follows it"),
    "metered_error_mwh": Series(_PERIOD, "MWh", "The gap between the request and the meters"),
    "scored_error_mwh": Series(_PERIOD, "MWh", "The same, but 0 where the fleet had no part in the signal"),
    "feasible_steps": Series(_PERIOD, "1", "Steps whose request was within reach and award", "i4"),
    "feasible_error_max_mw": Series(_PERIOD, "MW", "The largest shortfall in those steps; NaN without any"),
    "feasible_metered_error_mwh": Series(_PERIOD, "MWh", "The meters' gap in those steps"),
    "missed_steps": Series(_PERIOD, "1", "Steps in which the fleet missed what it had sold", "i4"),
    "missed_by_cause": Series((*_PERIOD, "cause"), "1", "Those steps, by their main cause", "i4"),
    "fallback_steps": Series(_PERIOD, "1", "Steps in which some aggregator had no answer", "i4"),
    "setpoint_mwh": Series(_PERIOD_EACH, "MWh", "The set points, up and down alike"),
    "cost": Series(_PERIOD_EACH, "$", "Cost of the DERs' moves"),
    "optimal_cost": Series(_PERIOD, "$", "Cost of the central optimum from the same states"),
    **{
        name: AGC[name]._replace(dimensions=_PERIOD, dtype="i8")
        for name in ("rounds", "messages", "messages_lost", "bytes")
    },
}

DER_FIGURES = {
    "net_mwh": Series(_PERIOD_KIND, "MWh", "The energy that they injected"),
    "up_mwh": Series(_PERIOD_KIND, "MWh", "What they gave above their baselines"),
    "down_mwh": Series(_PERIOD_KIND, "MWh", "What they gave below their baselines"),
}

CHARGE_FIGURES = {
    "soc_min": Series(_PERIOD, "1", "The lowest state of charge of any battery"),
    "soc_max": Series(_PERIOD, "1", "The highest state of charge of any battery"),
    **{f"soc_end_{name}": Series(_PERIOD, "1", f"soc_{name} of /ders after the last step") for name in SPREAD},
    "discharged_mwh": Series(_PERIOD, "MWh", "Taken out of storage, summed battery by battery"),
}

_EACH_AREA_FIGURE = {
    "frequency_min{}_hz": Series(_PERIOD, "Hz", "Lowest frequency"),
    "frequency_max{}_hz": Series(_PERIOD, "Hz", "Highest frequency at the start of a step"),
    "ace_max{}_mw": Series(_PERIOD, "MW", "Largest area control error, of either sign"),
}
AREA_FIGURES = {name.format(twin): series for name, series in _EACH_AREA_FIGURE.items() for twin in AREA_TWINS}

MICROGRID_STEPS = {
    "der_mw": Series((*_STEP, "der"), "MW", "DER power; injection is positive"),
    "der_mvar": Series((*_STEP, "der"), "Mvar", "DER reactive power; only where some DER has a law for it"),
    "load_mw": Series((*_STEP, "load"), "MW", "The load draw; consumption is positive"),
    "soc": Series((*_STEP, "der"), "1", "State of charge after the step; only where there are batteries"),
    "available_mw": Series((*_STEP, "der"), "MW", "PV power available; only where there is PV"),
    "pv_base_mw": Series((*_STEP, "der"), "MW", "The baseline of PV, which follows the sun; only where there is PV"),
    "ac_import_mw": Series(_STEP, "MW", "AC power through the tie"),
    "metered_mw": Series(_STEP, "MW", "Import at the baseline less import now, as metered"),
    "vm_min_pu": Series(_STEP, "pu", "Lowest voltage of a bus with limits"),
    "vm_max_pu": Series(_STEP, "pu", "Highest voltage of a bus with limits"),
    "loading_max_percent": Series(_STEP, "%", "Highest AC loading; NaN if no branch is rated"),
    "tie_error_mw": Series(_STEP, "MW", "AC less lossless regulation at the tie"),
    "flow_error_mw": Series(_STEP, "MW", "Largest gap between a branch's AC and DC flows"),
    "overload_mw": Series(_STEP, "MW", "Largest excess of a DC flow over its limit"),
    "converged": Series(_STEP, "1", "0 where the AC flow has no solution, and its results are NaN", "i1"),
    "violation": Series(_STEP, "1", "0 none; 1 there without the DERs' moves too; 2 caused by them", "i1"),
}

MICROGRID_PERIODS = {
    "der_base_mw": Series((*_PERIOD, "der"), "MW", "The DERs' baselines; for PV and charging sites the mean"),
    "baseline_import_mw": Series(_PERIOD, "MW", "Mean AC import at the baselines and forecast loads"),
    "bus_vm_min_pu": Series((*_PERIOD, "bus"), "pu", "Each bus's lowest voltage"),
    "bus_vm_max_pu": Series((*_PERIOD, "bus"), "pu", "Each bus's highest voltage"),
    "branch_loading_max_percent": Series((*_PERIOD, "branch"), "%", "Each branch's highest loading; NaN if unrated"),
}

MICROGRID_FIXED = {
    "tie_node": Series((), "1", "The node of the grid connection", "i8"),
    "bus_node": Series(("bus",), "1", "The electrical node of each bus", "i8"),
    "bus_limits_pu": Series(("bus", "end"), "pu", "Lowest and highest allowed voltage"),
    "branch_nodes": Series(("branch", "end"), "1", "The nodes that each branch joins", "i8"),
    "der_node": Series(("der",), "1", "The node of each DER", "i8"),
    "kind": Series(("der",), "", "The kind of each DER, as text", "S16"),
}

MICROGRID_GEOGRAPHY = {
    "node_x": Series(("node",), "", "The grid's own coordinate, such as a longitude; NaN where it gives none"),
    "node_y": Series(("node",), "", "The other coordinate, such as a latitude"),
    "node_km": Series(("node",), "km", "Distance from the tie along the lines"),
    "bus_phase": Series(("bus",), "1", "The phase of each voltage: 1, 2 or 3, or 12, 23 or 31 between two", "i1"),
}

MICROGRID_IDLE = {
    "bus_vm_min_idle_pu": Series((*_PERIOD, "bus"), "pu", "Each bus's lowest voltage without regulation"),
    "bus_vm_max_idle_pu": Series((*_PERIOD, "bus"), "pu", "Each bus's highest voltage without regulation"),
}

# With the detail "periods", each table by period and bus or branch gives way to its extreme over the run.
RUN_EXTREMES = {
    f"run_{name}": series._replace(dimensions=series.dimensions[1:])
    for name, series in (MICROGRID_PERIODS | MICROGRID_IDLE).items()
    if series.dimensions[-1] in ("bus", "branch")
}

MICROGRID_TAPS = {
    "tap": Series((*_STEP, "regulator"), "1", "The tap, in steps from neutral", "i2"),
    "tap_idle": Series((*_STEP, "regulator"), "1", "The same without regulation", "i2"),
    "tap_operations": Series((*_PERIOD, "regulator"), "1", "Tap operations", "i4"),
    "tap_operations_idle": Series((*_PERIOD, "regulator"), "1", "The same without regulation", "i4"),
}

MICROGRID_SESSIONS = {
    "session_der": Series(("session",), "1", "The DER that is its charging site", "i4"),
    "session_arrival_s": Series(("session",), "s", "When its car arrives; 0 if that was before the run"),
    "session_departure_s": Series(("session",), "s", "When its car leaves, which may be after the run"),
    "session_asked_mwh": Series(("session",), "MWh", "The energy that it needs from that arrival on"),
    "session_delivered_mwh": Series(("session",), "MWh", "The energy that it has been given"),
}

CONSENSUS = {
    "setpoint_mw": Series(("step", "round", "microgrid"), "MW", "Set points after each round; NaN before any news"),
    "optimum_mw": Series(("step", "microgrid"), "MW", "The central optimum of that step"),
}

SCALE_UNITS = {"time_s": "s", "period_start_s": "s"}


def without_steps(table: Mapping[str, Series]) -> dict[str, Series]:
    """Those of these series that the detail "periods" keeps."""
    wide = {"der_base_mw", *(name.removeprefix("run_") for name in RUN_EXTREMES)}
    return {name: series for name, series in table.items() if "time_s" not in series.dimensions and name not in wide}


def left_out(detail: str) -> set[str]:
    """The names that a trace lacks for its ``traces.detail``, in one group or another."""
    if detail != "periods":
        return set(MICROGRID_STEPS) if detail == "fleet" else set()
    tables = (AGC, AREA, DERS, CHARGE, MICROGRID_STEPS, MICROGRID_PERIODS, MICROGRID_IDLE, MICROGRID_TAPS)
    return {"agc", "time_s"}.union(*(table.keys() - without_steps(table).keys() for table in tables))


def group_name(name: str) -> str:
    """A microgrid's HDF5 group. Only what HDF5 cannot hold is escaped, as in a URL."""
    return "%2E" if name == "." else re.sub(r"/|%(?=2[5EF])", lambda match: f"%{ord(match[0]):02X}", name)
