"""In the engine's process: a script's loads, and its generators, PV systems and stores, as legs."""

from typing import Any

import numpy as np

from cosim.common.arrays import Complex, Indices
from cosim.common.errors import InputError, located
from cosim.network.opendss.circuit import EARTH, JUMPING_MODELS, Generation, Load
from cosim.network.opendss.reading import Numbering, complex_of, enabled, property_of

_VARIABLE = 0  # the status of a load that takes the script's multiplier
_IMPEDANCE_MODEL, _ZIPV_MODEL, _FIXED_KVAR_MODELS = 2, 8, (6, 7)


def _legs(nodes: Indices, phases: int, delta: bool) -> tuple[tuple[int, int], ...]:
    """Of one terminal's nodes. The last is a wye's star point."""
    ends = [(n + 1) % len(nodes) if delta else len(nodes) - 1 for n in range(phases)]
    return tuple((int(nodes[n]), int(nodes[end])) for n, end in enumerate(ends))


def _is_open(active: Any) -> bool:
    if not active.IsOpen(1, 0):
        return False
    if not all(active.IsOpen(1, phase + 1) for phase in range(active.NumPhases)):
        raise InputError("only some of its conductors are open. Give each phase a load of its own.")
    return True


def _load(circuit: Any, name: str, numbering: Numbering) -> Load:
    """The active one, with the script's multiplier."""
    load = circuit.Loads
    phases, model, delta = load.Phases, int(load.Model), load.IsDelta
    legs = _legs(numbering.terminals()[1][0], phases, delta)
    if not delta and legs[0][1] != EARTH and load.Rneut >= 0:
        raise InputError(
            "OpenDSS's flow ignores a load's Rneut once it has converged. Take that out, and earth the star point "
            "with a Reactor."
        )
    edges_pu = float(property_of(circuit, "vlowpu")), load.Vminpu, load.Vmaxpu
    if model == _IMPEDANCE_MODEL:
        edges_pu = 0.5, 0.95, 1.05  # they change nothing, so the script's may be anything
    elif model not in JUMPING_MODELS and not max(*edges_pu[:2], 1e-3) <= edges_pu[2]:
        raise InputError(f"its vmaxpu of {edges_pu[2]:g} must be above 0, its vminpu and its vlowpu.")
    zipv = tuple(load.ZIPV) if model == _ZIPV_MODEL else ()
    if model == _ZIPV_MODEL and not any(zipv):
        raise InputError("it has model=8, but no ZIPV.")
    factor = circuit.Solution.LoadMult if int(load.Status) == _VARIABLE else 1.0
    power_kva = complex(factor * load.kW, load.kvar * (1.0 if model in _FIXED_KVAR_MODELS else factor))
    rated_v = 1000 * load.kV / (3**0.5 if phases in (2, 3) and not delta else 1.0)
    if not (rated_v > 0 and np.isfinite(power_kva)):
        raise InputError("it needs a kV above 0, and a power factor from -1 to 1 other than 0.")
    return Load(name, legs, power_kva / 1000, rated_v, model, *edges_pu, (load.CVRwatts, load.CVRvars), zipv)


def loads_of(circuit: Any, numbering: Numbering) -> list[Load]:
    """One that the script has opened is disabled."""
    loads = []
    for name in enabled(circuit, "load"):
        circuit.Loads.Name = name
        with located(f"load {name}"):
            if _is_open(circuit.ActiveCktElement):
                circuit.ActiveCktElement.Enabled = False
            else:
                loads.append(_load(circuit, name, numbering))
    return loads


def _delta_powers_va(voltage_v: Complex, current_a: Complex, phases: int) -> Complex:
    """By leg. The current that circles a closed delta cannot be seen: take the one that makes the legs most alike."""
    across_v, leg_a = (voltage_v - np.roll(voltage_v, -1))[:phases], np.cumsum(current_a)[:phases]
    powers_va = across_v * np.conj(leg_a)
    if phases == len(voltage_v) and across_v.any():
        powers_va -= across_v * np.vdot(across_v, powers_va) / np.vdot(across_v, across_v)
    return np.asarray(powers_va)


def generation_of(circuit: Any, label: str, numbering: Numbering) -> list[Generation]:
    """Of the active element: the legs that carry power."""
    active, delta = circuit.ActiveCktElement, property_of(circuit, "conn") in ("delta", "ll")
    legs = _legs(numbering.terminals()[1][0], active.NumPhases, delta)
    voltage_v, current_a = complex_of(active.Voltages), complex_of(active.Currents)
    if delta:
        powers_va = _delta_powers_va(voltage_v, current_a, len(legs))
    else:
        powers_va = (voltage_v[:-1] - voltage_v[-1]) * np.conj(current_a[:-1])
    by_leg = zip(legs, np.nan_to_num(powers_va).tolist(), strict=True)
    return [Generation(label, leg, power_va / 1e6) for leg, power_va in by_leg if power_va]
