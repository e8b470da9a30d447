"""An OpenDSS feeder as a microgrid's grid: its buses and phases by name, the user's limits, and its regulators."""

import re
from collections.abc import Sequence

from cosim.common.arrays import Vector
from cosim.common.errors import InputError, listed, located, suggestion
from cosim.config.microgrid import GridLimitsConfig
from cosim.inputs.files import limits
from cosim.inputs.files.finding import Files, look_up, read_bytes
from cosim.inputs.files.notes import Notes
from cosim.inputs.files.text import decode, folded
from cosim.inputs.grids.ratings import note_unrated
from cosim.inputs.scripts.script import is_script, read_script
from cosim.network.feeder import Loads
from cosim.network.inverters import Inverters
from cosim.network.opendss.process import in_engine
from cosim.network.opendss.session import circuit_as_written
from cosim.network.unbalanced.network import UnbalancedCircuit
from cosim.network.unbalanced.placing import Connection
from cosim.network.unbalanced.single_line import OwnLimits, feeder_loads
from cosim.network.unbalanced.wiring import Wiring


def names_script(name: str, files: Files) -> bool:
    """Whether an experiment's ``grid`` is an OpenDSS script. One that cannot be read is left to the other readers."""
    path = files.delivered.get(name) or look_up(name, files.folder, "grids")
    if path is None or path.suffix.lower() in (".dss", ".json", ".m", ".mat", ".xlsx"):
        return path is not None and path.suffix.lower() == ".dss"
    try:
        return is_script(path, decode(read_bytes(path), Notes()))
    except InputError:
        return False


class ScriptGrid:
    def __init__(self, name: str, tie: int | str | None, files: Files, notes: Notes) -> None:
        if tie is not None:
            raise InputError("an OpenDSS feeder takes no tie: all its sources count. Disable any other in its script.")
        self._name, self._notes = name, notes
        self._script = read_script(name, files, notes)
        with located(name):
            self.wiring = Wiring(in_engine(circuit_as_written, self._script))
            limits.at_most(len(self.wiring.circuit.bus_names), limits.BUSES, "buses")
            self.wiring.check_bases()
        self._buses = {bus: number for number, bus in enumerate(self.wiring.circuit.bus_names)}
        self._connections: dict[Connection, int] = {}
        self._note_what_is_held()

    def _note_what_is_held(self) -> None:
        circuit, notes = self.wiring.circuit, self._notes
        for text in circuit.notes:
            notes.add(text)
        if dead := sorted(set(self._buses) - {circuit.bus_names[bus] for bus in circuit.node_bus[self.wiring.live]}):
            notes.add(f"{len(dead)} of {len(self._buses)} buses are cut off, and were left out ({listed(dead, 3)}).")
        hot = self.wiring.hot
        if unfed := [load.name for load in circuit.loads if not all(hot[one] or hot[two] for one, two in load.legs)]:
            notes.add(f"{len(unfed):,} load(s) are on a bus or a phase that nothing feeds ({listed(unfed, 3)}).")
        if circuit.generation:
            total_kw = -1000 * sum(each.power_mva.real for each in circuit.generation)
            labels = listed(dict.fromkeys(each.label for each in circuit.generation), 2)
            notes.add(f"its own generation is held at its snapshot's {total_kw:,.1f} kW ({labels}), and is no DER.")
        if both_ways := [
            each.name for each in circuit.regulators if each.settings["reversible"] or each.settings["cogen"]
        ]:
            notes.add(f"the regulators {listed(both_ways, 3)} keep their forward settings when their flow reverses.")

    def index(self, bus: int | str, may_be_index: bool = False) -> int:
        """The number of a DER's connection, such as ``675``, ``675.1`` or ``646.2.3``."""
        text = str(bus).strip().lower()
        if re.fullmatch(r"\d+,\d", text):  # a spreadsheet with decimal commas took 675.1 for a number
            text = text.replace(",", ".")
        name, *numbers = text.split(".")
        if name not in self._buses:
            raise InputError(f'bus "{name}" is not in {self._name}.{suggestion(name, self._buses, 0.5)}')
        if not all(re.fullmatch("[0-9]{1,4}", number) for number in numbers):
            raise InputError(f'bus "{bus}" needs numbers for its phases, as in "{name}.1" or "{name}.2.3".')
        connection = self.wiring.connection(self._buses[name], [] if numbers == ["0"] else list(map(int, numbers)))
        return self._connections.setdefault(connection, len(self._connections))

    def loads(self, scale: float) -> Loads:
        return feeder_loads(self.wiring, scale)

    def _own_limits(self, config: GridLimitsConfig) -> OwnLimits:
        elements = [element for element in self.wiring.circuit.elements if len(set(element.buses)) > 1]
        called: dict[str, list[str]] = {}
        for element in elements if config.ratings_mva else ():
            for key in (element.label, f"{element.kind}.{element.name}", element.name):
                called.setdefault(folded(key), []).append(element.label)
        for key in (key for key in config.ratings_mva if folded(key) not in called):
            hint = suggestion(key, (element.label for element in elements), 0.4)
            raise InputError(f'limits.ratings_mva: no branch in service is called "{key}".{hint}')
        ratings_mva = {label: mva for key, mva in config.ratings_mva.items() for label in called[folded(key)]}
        return OwnLimits(config.vm_min_pu, config.vm_max_pu, config.unrated_mva, ratings_mva)

    def circuit(
        self,
        connections: Sequence[int],
        inverters: Inverters,
        start: tuple[Vector, Vector],
        load_scale: float,
        config: GridLimitsConfig,
    ) -> UnbalancedCircuit:
        """With DERs at these numbers of :meth:`index`, settled at the ``start``'s powers by DER and by load."""
        known = list(self._connections)
        with located(self._name):
            legs, own = [known[number] for number in connections], self._own_limits(config)
            circuit = UnbalancedCircuit(self._script, self.wiring, legs, inverters, start, load_scale, own)
        note_unrated(circuit.feeder.branches, self._notes)
        return circuit
