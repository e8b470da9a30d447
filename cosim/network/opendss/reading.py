"""In the engine's process: going through a circuit's elements, and numbering its buses and nodes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cosim.common.arrays import Complex, Indices
from cosim.common.errors import InputError
from cosim.network.opendss.circuit import EARTH

_WATCHING = ("regcontrol", "capcontrol", "swtcontrol", "fuse", "relay", "recloser", "energymeter", "sensor")


def complex_of(pairs: Any) -> Complex:
    return np.array(pairs, dtype=float).view(complex)


def enabled(circuit: Any, kind: str) -> Iterator[str]:
    """Makes each enabled element of a class the active one in turn, and gives its name."""
    circuit.SetActiveClass(kind)
    for name in circuit.ActiveClass.AllNames if circuit.ActiveClass.Count else ():
        circuit.SetActiveElement(f"{kind}.{name}")
        if circuit.ActiveCktElement.Enabled:
            yield name


def property_of(circuit: Any, name: str) -> str:
    """Of the active element."""
    return str(circuit.ActiveCktElement.Properties(name).Val).lower()


def check_watched_buses(engine: Any) -> None:
    """A node that only a control names has no admittance, and the engine then reports nonsense as a solution."""
    circuit = engine.ActiveCircuit
    starts = engine.YMatrix.GetCompressedYMatrix(factor=True)[2]
    if not len(empty := np.flatnonzero(np.diff(starts) == 0)):
        return
    bus, _, number = circuit.YNodeOrder[empty[0]].lower().rpartition(".")
    watching = (
        f"{kind} {name}"
        for kind in _WATCHING
        for name in enabled(circuit, kind)
        if circuit.ActiveCktElement.BusNames[0].partition(".")[0] == bus
    )
    if culprit := next(watching, None):
        raise InputError(f"{culprit} looks at {bus}.{number}, which no element in service reaches. Disable it too.")


class Numbering:
    """The buses and nodes as the script leaves them. The engine numbers its own anew when an element comes or goes."""

    def __init__(self, circuit: Any) -> None:
        self._circuit = circuit
        self.buses: dict[str, int] = {name: number for number, name in enumerate(circuit.AllBusNames)}
        self.node_names: list[str] = list(circuit.AllNodeNames)  # such as "675.1"
        self._nodes = {name: node for node, name in enumerate(self.node_names)}
        self._in_engine = np.arange(len(self._nodes))

    def follow_engine(self) -> None:
        """After it has built its matrix without some element."""
        self._in_engine = np.array([self._nodes[name] for name in self._circuit.AllNodeNames])

    def voltage_v(self) -> Complex:
        """By node, and then earth."""
        voltage_v = np.zeros(len(self._nodes) + 1, dtype=complex)
        voltage_v[self._in_engine] = complex_of(self._circuit.AllBusVolts)
        return voltage_v

    def terminals(self) -> tuple[tuple[int, ...], Indices]:
        """The active element's buses, and its terminal × conductor nodes."""
        active = self._circuit.ActiveCktElement
        names = [bus.partition(".")[0] for bus in active.BusNames]
        numbers = active.NodeOrder.reshape(len(names), -1).tolist()
        nodes = [[self.node(name, number) for number in own] for name, own in zip(names, numbers, strict=True)]
        return tuple(self.buses[name] for name in names), np.array(nodes, dtype=np.int64)

    def node(self, bus: str, number: int) -> int:
        return self._nodes.get(f"{bus}.{number}", EARTH)
