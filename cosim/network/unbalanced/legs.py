"""The currents that loads and DERs draw. Each is one or more *legs*, between two nodes or between a node and earth.

The loads' laws are OpenDSS's. Between ``vminpu`` and ``vmaxpu`` a load is a mix of constant impedance, current and
power. Above that it is an impedance. Below it, its current falls in a straight line to that of its rated impedance at
``vlowpu``.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Complex, Indices, Matrix, Vector
from cosim.common.compiled import kernel
from cosim.network.inverters import Inverters, curve_mvar, room_mw
from cosim.solvers.relaxation import relax

_DROPOUT_STEEPNESS = 500.0  # per pu
_HERE, _REAL_NUDGED, _IMAG_NUDGED = range(3)  # the cases from which slopes are taken


class Law(NamedTuple):
    """By leg: the shares of its active or its reactive power."""

    impedance: Vector
    current: Vector
    power: Vector
    exponent: Vector  # other than 0 where the constant power is also multiplied by this power of the voltage


class Legs(NamedTuple):
    start: Indices
    end: Indices  # negative for earth
    base_pu: Complex  # its voltage at the base case
    rated_pu: Vector
    active: Law
    reactive: Law
    low: Vector  # with the next three, as a share of its rated voltage
    least: Vector
    most: Vector
    dropout: Vector  # below which it draws nothing; 0 for none


class Owners(NamedTuple):
    """Whose power each leg carries. DERs at one site share their legs, except inverters."""

    fixed_mva: Complex  # by leg: what it draws whatever the case
    load: Indices  # by leg of a load, which come first
    load_mva_per_mw: Complex
    der_leg: Indices  # by DER: the first of its legs
    der_legs: Indices  # how many it has
    inverters: Inverters


class Parts(NamedTuple):
    """The real and imaginary parts of something, each leg × case."""

    real: Matrix
    imag: Matrix


@kernel
def empty_parts(rows: int, cases: int) -> Parts:
    return Parts(np.zeros((rows, cases)), np.zeros((rows, cases)))


class Damping(NamedTuple):
    """What an iteration on leg × case parts keeps, to shorten the steps that swing on a steep volt-var curve."""

    before: Matrix  # the real parts, and then the imaginary
    solved: Matrix
    last_step: Matrix
    relaxation: Vector


@kernel
def damping_from(parts: Parts, needed: bool) -> Damping:
    count, cases = len(parts.real) if needed else 0, parts.real.shape[1]
    before = np.concatenate((parts.real[:count], parts.imag[:count]))
    return Damping(before, np.empty_like(before), np.zeros_like(before), np.ones(cases))


@kernel
def damp(damping: Damping, parts: Parts) -> None:
    """Shorten the last step of ``parts`` in place."""
    (before, solved, last_step, relaxation), count = damping, len(damping.before) // 2
    for leg in range(count):
        for case in range(len(relaxation)):
            solved[leg, case], solved[count + leg, case] = parts.real[leg, case], parts.imag[leg, case]
    relax(before, solved, last_step, relaxation)
    for leg in range(count):
        for case in range(len(relaxation)):
            parts.real[leg, case] = before[leg, case] = solved[leg, case]
            parts.imag[leg, case] = before[count + leg, case] = solved[count + leg, case]


@kernel
def wanted_mva(owners: Owners, der_mw: Matrix, load_mw: Matrix) -> Parts:
    """What each leg would draw at its rated voltage, from case × DER and case × load."""
    cases = len(der_mw)
    mw, mvar = power = empty_parts(len(owners.fixed_mva), cases)
    for leg in range(len(mw)):
        for case in range(cases):
            mw[leg, case], mvar[leg, case] = owners.fixed_mva[leg].real, owners.fixed_mva[leg].imag
    for leg in range(len(owners.load)):
        load, per_mw = owners.load[leg], owners.load_mva_per_mw[leg]
        for case in range(cases):
            mw[leg, case] += per_mw.real * load_mw[case, load]
            mvar[leg, case] += per_mw.imag * load_mw[case, load]
    for der in range(len(owners.der_leg)):
        share, q_per_p = 1 / owners.der_legs[der], owners.inverters.q_per_p[der]
        for leg in range(owners.der_leg[der], owners.der_leg[der] + owners.der_legs[der]):
            for case in range(cases):
                mw[leg, case] -= share * der_mw[case, der]
                mvar[leg, case] -= share * der_mw[case, der] * q_per_p
    return power


@kernel
def follow_curves(legs: Legs, owners: Owners, change_pu: Parts, wanted: Parts, power: Parts, cut: bool) -> None:
    """Give each inverter's legs the reactive power of their own voltages. If ``cut``, active power gives way to it."""
    inverters = owners.inverters
    for inverter, der in enumerate(inverters.der):
        share = 1 / owners.der_legs[der]
        for leg in range(owners.der_leg[der], owners.der_leg[der] + owners.der_legs[der]):
            base, per_pu = legs.base_pu[leg], 1 / legs.rated_pu[leg]
            for case in range(power.real.shape[1]):
                e, f = base.real + change_pu.real[leg, case], base.imag + change_pu.imag[leg, case]
                mvar = curve_mvar(inverters, inverter, np.sqrt(e * e + f * f) * per_pu)
                power.imag[leg, case] = -share * mvar
                if cut:
                    most_mw = share * room_mw(inverters.s_max_mva[inverter], mvar)
                    power.real[leg, case] = min(max(wanted.real[leg, case], -most_mw), most_mw)


@kernel
def _unusual_factors(legs: Legs, leg: int, vm: float) -> tuple[float, float]:
    """For its active and its reactive power: those of the exponential law, and of dropping out."""
    if legs.dropout[leg] > 0:
        kept = (1 + np.tanh(_DROPOUT_STEEPNESS * (vm - legs.dropout[leg]))) / 2 if vm > legs.low[leg] else 1.0
        return kept, kept
    logarithm = np.log(vm)
    return np.exp(legs.active.exponent[leg] * logarithm), np.exp(legs.reactive.exponent[leg] * logarithm)


@kernel
def draw(legs: Legs, change_pu: Parts, power: Parts, current: Parts) -> None:
    """Write the ``current`` from each leg's start to its end, at voltages that differ so from the base case's."""
    active, reactive, cases = legs.active, legs.reactive, power.real.shape[1]
    active_factor, reactive_factor, were_unusual = np.ones(cases), np.ones(cases), False
    for signed in range(len(legs.start)):
        leg = np.uint64(signed)  # unsigned, as in ``sweep``
        base, per_pu, low, least, most = (
            legs.base_pu[leg],
            1 / legs.rated_pu[leg],
            legs.low[leg],
            legs.least[leg],
            legs.most[leg],
        )
        unusual = legs.dropout[leg] > 0 or active.exponent[leg] != 0 or reactive.exponent[leg] != 0
        for case in range(cases if unusual or were_unusual else 0):
            e, f = base.real + change_pu.real[leg, case], base.imag + change_pu.imag[leg, case]
            factors = _unusual_factors(legs, signed, np.sqrt(e * e + f * f) * per_pu) if unusual else (1.0, 1.0)
            active_factor[case], reactive_factor[case] = factors
        were_unusual = unusual
        current_slope, power_slope = (1 - low) / (least - low), (1 / least - low) / (least - low)
        p_z, p_i, p_p = active.impedance[leg], active.current[leg], active.power[leg]
        q_z, q_i, q_p = reactive.impedance[leg], reactive.current[leg], reactive.power[leg]
        for case in range(cases):
            e, f = base.real + change_pu.real[leg, case], base.imag + change_pu.imag[leg, case]
            vm = np.sqrt(e * e + f * f) * per_pu
            inverse = 1 / min(vm, most)
            # The admittances of constant current and of constant power, over that at the rated voltage.
            of_current = inverse if vm > least else (low + current_slope * (vm - low)) * inverse
            of_power = inverse * inverse if vm > least else (low + power_slope * (vm - low)) * inverse
            of_current, of_power = (of_current, of_power) if vm > low else (1.0, 1.0)
            g = power.real[leg, case] * active_factor[case] * (p_z + p_i * of_current + p_p * of_power) * per_pu**2
            b = power.imag[leg, case] * reactive_factor[case] * (q_z + q_i * of_current + q_p * of_power) * per_pu**2
            current.real[leg, case], current.imag[leg, case] = g * e + b * f, g * f - b * e


@kernel
def _copied(parts: Parts, cases: int) -> Parts:
    """The first case, so many times."""
    copy = empty_parts(len(parts.real), cases)
    for leg in range(len(parts.real)):
        for case in range(cases):
            copy.real[leg, case], copy.imag[leg, case] = parts.real[leg, 0], parts.imag[leg, 0]
    return copy


class Slopes(NamedTuple):
    """By leg: the change of its current with the real and with the imaginary part of its voltage."""

    by_real: Complex
    by_imag: Complex


@kernel
def current_slopes(legs: Legs, owners: Owners, change_pu: Parts, power: Parts, curves: bool) -> Slopes:
    """At the first case, by differences. Unless it follows the ``curves``, inverters keep their reactive power."""
    nudge_pu, count = 1e-7, len(legs.start)
    nudged, powers, current = _copied(change_pu, 3), _copied(power, 3), empty_parts(count, 3)
    for leg in range(count):
        nudged.real[leg, _REAL_NUDGED] += nudge_pu
        nudged.imag[leg, _IMAG_NUDGED] += nudge_pu
    if curves:
        follow_curves(legs, owners, nudged, powers, powers, False)
    draw(legs, nudged, powers, current)
    slopes = Slopes(np.empty(count, np.complex128), np.empty(count, np.complex128))
    for leg in range(count):
        here = complex(current.real[leg, _HERE], current.imag[leg, _HERE])
        real_nudged = complex(current.real[leg, _REAL_NUDGED], current.imag[leg, _REAL_NUDGED])
        imag_nudged = complex(current.real[leg, _IMAG_NUDGED], current.imag[leg, _IMAG_NUDGED])
        slopes.by_real[leg] = (real_nudged - here) * (1 / nudge_pu)
        slopes.by_imag[leg] = (imag_nudged - here) * (1 / nudge_pu)
    return slopes
