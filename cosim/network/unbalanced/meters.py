"""Everything that a flow reports is a linear form of the voltages. These are its rows, and the kernel that reads them.

The rows come in this order: the voltages and the conductors' currents, which are the levels, then the regulators'
sensors, the sources' currents, and two sequence voltages for each three-phase bus with limits.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Complex, Indices, Matrix, Vector
from cosim.common.compiled import kernel
from cosim.network.flows import AcFlows, Rows
from cosim.network.opendss.circuit import EARTH, RegControl
from cosim.network.unbalanced.forms import Currents, Form, Forms
from cosim.network.unbalanced.single_line import SingleLine
from cosim.network.unbalanced.wiring import Wiring

_TURN = np.exp(2j * np.pi / 3)


class Meters(NamedTuple):
    rows: Rows
    first: Indices  # by row, and then the end: where its entries start
    node: Indices  # by entry
    weight: Complex
    base: Complex  # by row: its value at the base case's voltages
    base_pu: Complex  # by node
    percent_per_mva: Vector  # by conductor; 0 where unrated
    conductor_node: Indices
    conductor_branch: Indices
    conductor_sign: Vector
    source_node: Indices  # by source's conductor


def _across(leg: tuple[int, int], factor: float) -> Form:
    return Form.plain({leg[0]: factor, leg[1]: -factor})


def compared_phases(regulators: tuple[RegControl, ...]) -> int:
    return max((len(regulator.conductors) for regulator in regulators), default=1)


def _sensors(wiring: Wiring, currents: Currents, regulator: RegControl, phase: int) -> list[Form]:
    """In volts: ``COMPENSATED``, ``DROP``, ``COMPARED`` and ``LOCAL`` of :mod:`cosim.network.regulators`."""
    phase, settings = min(phase, len(regulator.conductors) - 1), regulator.settings
    winding = regulator.windings[phase]
    local = _across(winding, wiring.base_v[max(winding)] / settings["ptratio"])
    if regulator.remote:
        at_bus = _across(regulator.remote, wiring.base_v[max(regulator.remote)] / settings["remoteptratio"])
        return [at_bus, local.times(0), at_bus, local]
    element = wiring.circuit.elements[regulator.element]
    position = regulator.terminal * element.nodes.shape[1] + regulator.conductors[phase]
    amperes_per_mva = 1e6 / wiring.base_v[element.nodes.flat[position]]
    # The current is that into the winding, so adding its drop looks down the line.
    current = currents.of(element)[position].times(amperes_per_mva / settings["ctprim"])
    drop_v = complex(settings["r"], settings["x"])
    if settings["ldc_z"] > 0 or (drop_v and settings["ldc_z"]):
        return [local, current.times(settings["ldc_z"]), local, local]
    return [local.plus(current.times(drop_v)), local.times(0), local, local]


def _sequences(wiring: Wiring, line: SingleLine) -> list[Form]:
    """Which of the two is the positive one depends on the order of the bus's phases."""
    forms = []
    for legs in (legs for legs, served in zip(wiring.phases, line.served, strict=True) if served and len(legs) == 3):
        corners = list(dict.fromkeys([leg.start for leg in legs] + [leg.end for leg in legs]))[:3]  # one may be earth
        forms += [Form.plain({node: _TURN ** (way * n) for n, node in enumerate(corners)}) for way in (1, 2)]
    return forms


class MeterPlan:
    """The meters at any taps."""

    def __init__(self, wiring: Wiring, line: SingleLine, branches: int, inverters: int) -> None:
        circuit, currents, conductors = wiring.circuit, Currents(wiring), line.conductors
        levels = [_across(leg[:2], 1 / leg.rated_pu) for leg in line.phases]
        levels += [currents.of(each.element)[each.position] for each in conductors]
        phases = range(compared_phases(circuit.regulators))
        sensors = [form for each in circuit.regulators for n in phases for form in _sensors(wiring, currents, each, n)]
        source_node = np.concatenate([source.element.nodes.ravel() for source in circuit.sources])
        wired = source_node != EARTH
        sources = [form for source in circuit.sources for form in currents.of(source.element)]
        sources, sequences = [sources[n] for n in np.flatnonzero(wired)], _sequences(wiring, line)
        forms = levels + sensors + sources + sequences
        self._forms = Forms(forms, np.arange(len(forms)), (len(forms), len(wiring.live)))
        source_a = np.concatenate([source.current_a for source in circuit.sources])
        self.source_mva = (source_a * wiring.base_v[source_node] / 1e6)[wired]  # by source's conductor
        self._constant = np.concatenate([np.zeros(len(levels + sensors)), -self.source_mva, np.zeros(len(sequences))])
        self._meters = Meters(
            rows=Rows(len(line.phases), len(conductors), branches, inverters, len(sequences) // 2, len(sensors)),
            first=self._forms.first,
            node=self._forms.column,
            weight=np.zeros(0, complex),
            base=np.zeros(0, complex),
            base_pu=wiring.voltage_pu[:-1].copy(),
            percent_per_mva=np.array([100 / each.rated_mva for each in conductors]),
            conductor_node=np.array([each.node for each in conductors], dtype=np.int64),
            conductor_branch=np.array([each.branch for each in conductors], dtype=np.int64),
            conductor_sign=np.array([each.sign for each in conductors]),
            source_node=source_node[wired],
        )

    def at(self, change: Vector) -> Meters:
        """See :meth:`Forms.weights`."""
        weight = self._forms.weights(change)
        base = self._forms.matrix(weight) @ self._meters.base_pu + self._constant
        return self._meters._replace(weight=weight, base=base)


@kernel
def evaluate(meters: Meters, row: int, state: Matrix, real: Vector, imag: Vector) -> None:
    """Write one row's value in each case. ``state`` has two rows for each node: its voltage less the base case's."""
    for case in range(len(real)):
        real[case], imag[case] = meters.base[row].real, meters.base[row].imag
    for entry in range(meters.first[row], meters.first[row + 1]):
        weight, node = meters.weight[entry], meters.node[entry]
        at_e, at_f = np.uint64(2 * node), np.uint64(2 * node + 1)
        for case in range(len(real)):
            real[case] += weight.real * state[at_e, case] - weight.imag * state[at_f, case]
            imag[case] += weight.real * state[at_f, case] + weight.imag * state[at_e, case]


@kernel
def _write_size(real: Vector, imag: Vector, scale: float, table: Matrix, row: int, first: int) -> None:
    for case in range(len(real)):
        table[np.uint64(row), np.uint64(first + case)] = scale * np.sqrt(real[case] ** 2 + imag[case] ** 2)


@kernel
def _add_power(
    meters: Meters, node: int, state: Matrix, real: Vector, imag: Vector, sign: float, total_mw: Vector
) -> None:
    """That of this current at this node."""
    base, at_e, at_f = meters.base_pu[node], np.uint64(2 * node), np.uint64(2 * node + 1)
    for case in range(len(real)):
        e, f = base.real + state[at_e, case], base.imag + state[at_f, case]
        total_mw[case] += sign * (e * real[case] + f * imag[case])


@kernel
def measure(meters: Meters, state: Matrix, flows: AcFlows, first: int) -> None:
    """Write the results of ``state`` into ``flows``, from case ``first`` on, except those of the inverters."""
    rows, cases = meters.rows, state.shape[1]
    real, imag, sequences = np.empty(cases), np.empty(cases), np.empty((2, cases))
    flow_mw, import_mw = np.zeros((rows.branches, cases)), flows.import_mw[first : first + cases]
    for row in range(rows.voltages):
        evaluate(meters, row, state, real, imag)
        _write_size(real, imag, 1.0, flows.vm_pu, row, first)
    for k in range(rows.loadings):
        evaluate(meters, rows.voltages + k, state, real, imag)
        _write_size(real, imag, meters.percent_per_mva[k], flows.loading_percent, k, first)
        node, sign = meters.conductor_node[k], meters.conductor_sign[k]
        _add_power(meters, node, state, real, imag, sign, flow_mw[meters.conductor_branch[k]])
    for branch in range(rows.branches):
        for case in range(cases):
            flows.flow_mw[np.uint64(branch), np.uint64(first + case)] = flow_mw[branch, case]
    row = rows.voltages + rows.loadings
    for sensor in range(rows.sensors):
        evaluate(meters, row + sensor, state, real, imag)
        _write_size(real, imag, 1.0, flows.sensed_v, sensor, first)
    row, import_mw[:] = row + rows.sensors, 0.0
    for k, node in enumerate(meters.source_node):
        evaluate(meters, row + k, state, real, imag)
        _add_power(meters, node, state, real, imag, -1.0, import_mw)
    row += len(meters.source_node)
    for bus in range(rows.unbalances):
        for way in range(2):
            evaluate(meters, row + 2 * bus + way, state, real, imag)
            _write_size(real, imag, 1.0, sequences, way, 0)
        for case in range(cases):
            one, other = sequences[0, case], sequences[1, case]
            flows.unbalance_percent[bus, first + case] = 100 * min(one, other) / max(one, other)
