"""Small OpenDSS circuits, as users reach them and as the engine solves them when it is used plainly."""

import numpy as np
import pytest
from feeders import der

import cosim

dss = pytest.importorskip("dss")

WIRE = "r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=10 c0=5 units=km"
SOURCE = "new circuit.c basekv=12.47 bus1=s\n"
TRUNK = f"{SOURCE}new line.trunk bus1=s bus2=a length=3 {WIRE}\n"


def with_bases(script, bases_kv="12.47"):
    return f"{script}\nset voltagebases=[{bases_kv}]\ncalcvoltagebases\n"


def written(folder, script):
    (folder / "feeder.dss").write_text(script, encoding="utf-8")
    return str(folder / "feeder.dss")


def microgrid(folder, script, ders=("a",), **site):
    """A DER is its bus, or all of its keys."""
    tables = [each if isinstance(each, dict) else der(each, -5, 5, 0) for each in ders]
    site = {"name": "m", "grid": written(folder, script), "der": tables} | site
    return cosim.microgrids({"microgrid": [site]})["m"]


def flow(ours, *der_mw):
    """By our own solver alone."""
    return ours.network.solve_quickly(np.array([der_mw], dtype=float), ours.loads.mean_mw[None])


def voltages_pu(ours, flows):
    return dict(zip(ours.feeder.buses.names, flows.vm_pu[:, 0].tolist(), strict=True))


def generator(bus, kv, kw, phases=1, conn="wye", name="der"):
    return f"new generator.{name} bus1={bus} phases={phases} conn={conn} kv={kv} kw={kw} pf=1 vminpu=0.1 vmaxpu=3\n"


class Plain:
    """The engine, with a script solved."""

    def __init__(self, script):
        self._engine = dss.DSS.NewContext()
        self.circuit = self._engine.ActiveCircuit
        self.run(f"{script}\nset tolerance=1e-9 maxiterations=1000 maxcontroliter=1000\nsolve")

    def run(self, commands):
        for command in commands.splitlines():
            self._engine.Text.Command = command

    def volts(self, nodes):
        """Of "bus.1" to earth, or of "bus.1.2" between the two."""
        bus, *numbers = nodes.split(".")
        self.circuit.SetActiveBus(bus)
        found = dict(zip(self.circuit.ActiveBus.Nodes, self.circuit.ActiveBus.Voltages.view(complex), strict=True))
        start, end = (found[int(number)] if int(number) else 0 for number in [*numbers, 0][:2])
        return abs(start - end)

    def to_earth_pu(self):
        return dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVmagPu.tolist(), strict=True))

    def element(self, name):
        self.circuit.SetActiveElement(name)
        return self.circuit.ActiveCktElement

    def amperes(self, name):
        """Terminal × conductor."""
        element = self.element(name)
        return np.abs(element.Currents.view(complex)).reshape(element.NumTerminals, -1)

    def mw(self, name):
        """Into each terminal."""
        element = self.element(name)
        return element.Powers[::2].reshape(element.NumTerminals, -1).sum(axis=1) / 1000

    def import_mw(self):
        return -sum(self.mw(f"vsource.{name}").sum() for name in self.circuit.Vsources.AllNames)
