"""The OpenDSS engine, used as its own users would: DERs are generators, and its own voltages and currents are read."""

from pathlib import Path

import numpy as np
from feeders import real_file
from scipy.optimize import minimize
from stored import ROOT

from cosim.inputs.files.finding import Files
from cosim.inputs.files.notes import Notes
from cosim.inputs.scripts.script import read_script
from cosim.network.opendss.process import new_engine
from cosim.network.opendss.statements import run_statements

MASTERS = {
    "ieee13": "ieee13/IEEE13Nodeckt.dss",
    "ieee34": "ieee34/ieee34Mod1.dss",
    "ieee37": "ieee37/ieee37.dss",
    "ieee123": "ieee123/IEEE123Master.dss",
    "eulv": "eulv/Master.dss",
    "ckt5": "ckt5/Master_ckt5.dss",
    "ieee8500": "ieee8500/Master.dss",
    "smartds": "smartds/substations/p1uhs23_1247/p1uhs23_1247--p1udt21301/Master.dss",
    "nando_lv": "nando_lv/Master.txt",
}


def master(name):
    return ROOT / "grids" / "valley.dss" if name == "valley" else real_file(f"opendss/{MASTERS[name]}")


def microgrid_on(name, buses, der_mw, **keys):
    ders = [{"bus": bus, "p_min_mw": -der_mw, "p_max_mw": der_mw, "cost_linear": 1 + n} for n, bus in enumerate(buses)]
    return {"name": "m", "grid": str(master(name)), "der": ders, **keys}


class PlainEngine:
    """Settled with its DERs at zero, and then frozen. Loads whose power jumps have their edges moved away."""

    def __init__(self, name, buses=(), vm_pu=(0.95, 1.05)):
        self.engine, self._vm_pu = new_engine(), vm_pu
        run_statements(self.engine, read_script(str(master(name)), Files(Path()), Notes()))
        circuit = self.circuit = self.engine.ActiveCircuit
        for load in [load.Name for load in circuit.Loads if load.Model in (3, 4)]:
            self.do(f"edit load.{load} vlowpu=0.1 vminpu=0.2 vmaxpu=2")
        for number, bus in enumerate(buses):
            circuit.SetActiveBus(bus.partition(".")[0])
            kv, dots = circuit.ActiveBus.kVBase, bus.count(".")
            wiring = (f"phases=3 kv={kv * 3**0.5}", f"phases=1 kv={kv}", f"phases=1 conn=delta kv={kv * 3**0.5}")[dots]
            self.do(f"new generator.der{number} bus1={bus} {wiring} kw=0 pf=1 vminpu=0.3 vmaxpu=2")
        self.do("set tolerance=1e-10 maxiterations=500 maxcontroliter=100")
        self.do("solve")
        self.do("set controlmode=off")
        self.load_mva = np.array([complex(load.kW, load.kvar) / 1000 for load in circuit.Loads])
        served = {circuit.ActiveCktElement.BusNames[0].partition(".")[0].lower() for _ in circuit.Loads}
        served |= {bus.partition(".")[0] for bus in buses}
        self._served = np.array([name.partition(".")[0] in served for name in circuit.AllNodeNames])
        self._rated = [f"transformer.{each.Name}" for each in circuit.Transformers]
        self._rated += [f"line.{line.Name}" for line in circuit.Lines if line.NormAmps != 400]

    def do(self, command):
        self.engine.Text.Command = command

    def solve(self, der_mw, load_mw=None):
        """Gives the import."""
        for generator, mw in zip(self.circuit.Generators, der_mw, strict=False):
            generator.kW = 1000 * mw
        for load, mva, mw in zip(self.circuit.Loads, self.load_mva, () if load_mw is None else load_mw, strict=False):
            load.kW, load.kvar = 1000 * mw, 1000 * mw * mva.imag / mva.real
        self.circuit.Solution.SolveSnap()
        assert self.circuit.Solution.Converged
        return -self.circuit.TotalPower[0] / 1000

    def voltages_pu(self):
        """Complex, by node name."""
        circuit, volts = self.circuit, self.circuit.AllBusVolts.view(complex)
        return dict(zip(circuit.AllNodeNames, volts / np.abs(volts) * circuit.AllBusVmagPu, strict=True))

    def taps(self):
        return [control.TapNumber for control in self.circuit.RegControls]

    def excess(self):
        """How far each limit is broken, in units of what counts as a violation: 0.001 pu, or 0.5% of a rating."""
        vm_pu, (low_pu, high_pu), percent = self.circuit.AllBusVmagPu[self._served], self._vm_pu, []
        for name in self._rated:
            self.circuit.SetActiveElement(name)
            element = self.circuit.ActiveCktElement
            percent += list(100 * element.CurrentsMagAng[: 2 * element.NumPhases : 2] / element.NormalAmps)
        return np.concatenate([(low_pu - vm_pu) / 0.001, (vm_pu - high_pu) / 0.001, (np.array(percent) - 100) / 0.5])

    def most_mw(self, count, der_mw, sign):
        """The greatest change of import at frozen taps, by SLSQP from several starts. No broken limit may get worse."""
        rest_mw, allowed = self.solve(np.zeros(count)), np.maximum(self.excess(), 0)
        allowed[2 * self._served.sum() :] += 0.5 * (allowed[2 * self._served.sum() :] > 0)  # an overload may, a little

        def gain_mw(shares):
            return sign * (rest_mw - self.solve(der_mw * shares))

        def room(shares):
            self.solve(der_mw * shares)
            return (allowed + 0.01 - self.excess()) / 10

        found = [
            minimize(
                lambda shares: -gain_mw(shares) / der_mw,
                np.full(count, start * sign),
                method="SLSQP",
                bounds=[(-1, 1)] * count,
                constraints={"type": "ineq", "fun": room},
                options={"eps": 1e-4, "ftol": 1e-7},
            ).x
            for start in (0.0, 0.5)
        ]
        return max(gain_mw(shares) for shares in found if room(shares).min() > -1e-3)

    def follow(self, der_mw, load_mw=None, step_s=2):
        """With its own controls in time. Gives step × regulator taps, and step × limit excesses."""
        self.do("set controlmode=time")
        taps, excess = [], []
        for step, powers_mw in enumerate(der_mw):
            self.circuit.Solution.Hour, self.circuit.Solution.Seconds = divmod(step * step_s, 3600)
            self.solve(powers_mw, None if load_mw is None else load_mw[step])
            taps.append(self.taps())
            excess.append(self.excess())
        return np.array(taps), np.array(excess)


def operations(first_taps, taps):
    return int(np.abs(np.diff(np.vstack([first_taps, taps]), axis=0)).sum())
