"""The :class:`~cosim.network.ac.OperatingPoint` of a three-phase feeder, with its slopes by the adjoint method.

In the terms of ``batch``, let J be the frozen matrix and C the legs' true slopes less D. For a level with the gradient
c, solve Jᵀ·z = c − A·Cᵀ·Aᵀ·z by iteration. Its slope in a leg's power is then −(Aᵀ·z)·∂I/∂P.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Complex, Indices, Matrix, Vector
from cosim.common.compiled import bound, kernel
from cosim.network.ac import Reading
from cosim.network.flows import AcFlows
from cosim.network.unbalanced.batch import Chord, Model, iterate, measure_inverters
from cosim.network.unbalanced.legs import Legs, Parts, current_slopes, damp, damping_from, empty_parts, wanted_mva
from cosim.network.unbalanced.meters import Meters, evaluate, measure
from cosim.solvers.sparse_lu import Factors, sweep

_TOLERANCE_PU = 1e-7
_SLOPE_TOLERANCE = 1e-4  # of a level's steepest, on the last iteration's step


class _Workspace(NamedTuple):
    """The last flow, as one case."""

    change_pu: Parts
    power: Parts
    state: Matrix
    flows: AcFlows
    site_der: Indices  # by site: one of its DERs


@kernel
def _read(model: Model, chord: Chord, work: _Workspace, der_mw: Vector, load_mw: Vector) -> tuple[Vector, float]:
    """The levels and then the sensors, and the import, which is NaN without a solution."""
    wanted = wanted_mva(model.owners, der_mw.reshape((1, len(der_mw))), load_mw.reshape((1, len(load_mw))))
    flows, rows = work.flows, model.meters.rows
    for leg in range(len(wanted.real)):
        work.power.real[leg, 0], work.power.imag[leg, 0] = wanted.real[leg, 0], wanted.imag[leg, 0]
    values = np.empty(rows.voltages + rows.loadings + rows.sensors)
    if not iterate(model, chord, wanted, work.power, work.change_pu, work.state, _TOLERANCE_PU)[0]:
        work.change_pu.real[:], work.change_pu.imag[:] = 0.0, 0.0
        return values, np.nan
    measure(model.meters, work.state, flows, 0)
    measure_inverters(model.owners, work.power, flows, 0)
    for row in range(rows.voltages):
        values[row] = 100 * flows.vm_pu[row, 0]
    for row in range(rows.loadings):
        values[rows.voltages + row] = flows.loading_percent[row, 0]
    for row in range(rows.sensors):
        values[rows.voltages + rows.loadings + row] = flows.sensed_v[row, 0]
    return values, flows.import_mw[0]


@kernel
def _add(factors: Factors, gradient: Matrix, lane: int, node: int, weight: complex) -> None:
    """Add the gradient of Re(weight·V) at this node, as the transposed factors take it."""
    gradient[factors.unknown_row[2 * node], lane] += factors.scale[2 * node] * weight.real
    gradient[factors.unknown_row[2 * node + 1], lane] -= factors.scale[2 * node + 1] * weight.imag


@kernel
def _gradients(meters: Meters, factors: Factors, state: Matrix, levels: Indices) -> Matrix:
    """Row of the factorisation × lane: those of the import, and then of each level."""
    rows, gradient, real, imag = meters.rows, np.zeros((len(state), 1 + len(levels))), np.empty(1), np.empty(1)
    for k, node in enumerate(meters.source_node):
        row = rows.voltages + rows.loadings + rows.sensors + k
        evaluate(meters, row, state, real, imag)
        voltage = meters.base_pu[node] + complex(state[2 * node, 0], state[2 * node + 1, 0])
        _add(factors, gradient, 0, node, -complex(real[0], -imag[0]))
        for entry in range(meters.first[row], meters.first[row + 1]):
            _add(factors, gradient, 0, meters.node[entry], -voltage.conjugate() * meters.weight[entry])
    for k, row in enumerate(levels):
        evaluate(meters, row, state, real, imag)
        scale = 100.0 if row < rows.voltages else 1.0
        if 0 <= row - rows.voltages < rows.loadings:
            scale = meters.percent_per_mva[row - rows.voltages]
        along = complex(real[0], -imag[0]) * (scale / max(np.hypot(real[0], imag[0]), 1e-12))
        for entry in range(meters.first[row], meters.first[row + 1]):
            _add(factors, gradient, k + 1, meters.node[entry], along * meters.weight[entry])
    return gradient


@kernel
def _across(legs: Legs, factors: Factors, adjoint: Matrix, across: Parts) -> None:
    """Aᵀ·z."""
    place = factors.equation_row
    for leg in range(len(legs.start)):
        start, end, counts = legs.start[leg], max(legs.end[leg], 0), 1.0 if legs.end[leg] >= 0 else 0.0
        start_e, start_f = np.uint64(place[2 * start]), np.uint64(place[2 * start + 1])
        end_e, end_f = np.uint64(place[2 * end]), np.uint64(place[2 * end + 1])
        for lane in range(adjoint.shape[1]):
            across.real[leg, lane] = adjoint[start_e, lane] - counts * adjoint[end_e, lane]
            across.imag[leg, lane] = adjoint[start_f, lane] - counts * adjoint[end_f, lane]


@kernel
def _at_sites(model: Model, work: _Workspace, per_mw: Complex, across: Parts, slopes: Matrix) -> bool:
    """Write lane × site ``slopes``, and tell whether they stood still."""
    owners, settled = model.owners, True
    for lane in range(len(slopes)):
        steepest = change = 0.0
        for site, der in enumerate(work.site_der):
            slope, turn = 0.0, complex(1.0, -owners.inverters.q_per_p[der]) * (1 / owners.der_legs[der])
            for leg in range(owners.der_leg[der], owners.der_leg[der] + owners.der_legs[der]):
                current = turn * per_mw[leg]
                slope += across.real[leg, lane] * current.real + across.imag[leg, lane] * current.imag
            steepest, change = max(steepest, abs(slope)), max(change, abs(slope - slopes[lane, site]))
            slopes[lane, site] = slope
        settled &= change <= _SLOPE_TOLERANCE * steepest + 1e-9
    return settled


@kernel
def _slopes(
    model: Model, chord: Chord, transposed: Factors, work: _Workspace, levels: Indices, across: Parts
) -> Matrix:
    """It starts from ``across``, which is Aᵀ·z as leg × lane, and leaves the last there."""
    legs, factors, lanes = model.legs, chord.factors, 1 + len(levels)
    gradient, slopes = _gradients(model.meters, factors, work.state, levels), np.zeros((lanes, len(work.site_der)))
    true, per_mw = current_slopes(legs, model.owners, work.change_pu, work.power, True), np.empty_like(legs.base_pu)
    for leg in range(len(per_mw)):
        voltage = legs.base_pu[leg] + complex(work.change_pu.real[leg, 0], work.change_pu.imag[leg, 0])
        per_mw[leg] = voltage * (1 / (voltage.real**2 + voltage.imag**2))
    _at_sites(model, work, per_mw, across, slopes)
    damping = damping_from(across, len(model.owners.inverters.der) > 0)
    for _ in range(chord.most_iterations):
        rows = gradient.copy()
        for leg in range(len(per_mw)):
            by_real, by_imag = (
                true.by_real[leg] - chord.frozen.by_real[leg],
                true.by_imag[leg] - chord.frozen.by_imag[leg],
            )
            for node, sign in ((legs.start[leg], -1.0), (legs.end[leg], 1.0)):
                for unknown, slope in ((2 * node, by_real), (2 * node + 1, by_imag)):
                    row, weight = np.uint64(factors.unknown_row[unknown]), sign * factors.scale[unknown]
                    for lane in range(lanes if node >= 0 else 0):
                        rows[row, lane] += weight * (
                            slope.real * across.real[leg, lane] + slope.imag * across.imag[leg, lane]
                        )
        sweep(transposed, rows)
        _across(legs, factors, rows, across)
        if _at_sites(model, work, per_mw, across, slopes):
            break
        if len(damping.before):
            damp(damping, across)
            _at_sites(model, work, per_mw, across, slopes)
    return slopes


class Method(NamedTuple):
    chord: Chord
    transposed: Factors


class _Bound(NamedTuple):
    read: Callable[..., tuple[Vector, float]]
    slopes: Callable[..., Matrix]


class UnbalancedPoint:
    """Its levels go on, after those of the limits, with the regulators' sensors in volts if it is ``sensing``."""

    def __init__(
        self, model: Model, methods: Callable[[int], Method | None], site_der: Indices, sensing: bool = False
    ) -> None:
        """``methods`` gives those to try in turn, from 0, until there are no more."""
        legs, rows = len(model.legs.start), model.meters.rows
        state = np.zeros((2 * len(model.meters.base_pu), 1))
        self._work = _Workspace(empty_parts(legs, 1), empty_parts(legs, 1), state, AcFlows.unsolved(rows, 1), site_der)
        self._model, self._methods, self._bound = model, methods, list[_Bound]()
        self._count = rows.voltages + rows.loadings + sensing * rows.sensors
        self._used = 0  # the method of the last reading
        self._levels, self._across = b"", empty_parts(legs, 1)

    def _method(self, number: int) -> _Bound | None:
        if number == len(self._bound) and (method := self._methods(number)):
            model, work = self._model, self._work
            self._bound.append(_Bound(bound(_read, model, method.chord, work), bound(_slopes, model, *method, work)))
        return self._bound[number] if number < len(self._bound) else None

    def read(self, der_mw: Vector, load_mw: Vector) -> Reading | None:
        number = 0
        while method := self._method(number):
            values, import_mw = method.read(der_mw, load_mw)
            if not math.isnan(import_mw):
                self._used = number
                return Reading(values[: self._count], import_mw, self._work.flows.inverter_room_mw[:, 0].copy())
            number += 1
        return None

    def slopes(self, levels: Indices) -> Matrix:
        if levels.tobytes() != self._levels:  # else the last adjoint is a good start
            shape = len(self._across.real), 1 + len(levels)
            self._levels, self._across = levels.tobytes(), Parts(np.zeros(shape), np.zeros(shape))
        return self._bound[self._used].slopes(levels, self._across)
