"""What crosses to and from the engine's process: plain arrays, in volts, amperes and siemens unless named otherwise.

A *node* is one conductor of one bus. A *leg* draws power between two nodes, or between a node and earth.
"""

from typing import NamedTuple

from cosim.common.arrays import Complex, Indices, Matrix, Vector

EARTH = -1
WOUND = ("transformer", "autotrans")
JUMPING_MODELS = (3, 4, 6, 7)  # of loads: in OpenDSS their power jumps at vminpu and vmaxpu
UNFED_PU = 0.2  # they keep their law down to this. Below it, as on an open phase, they are an impedance


class Coil(NamedTuple):
    """One phase of a winding or of a source."""

    terminal: int
    start: int
    end: int
    rated_v: float


class Element(NamedTuple):
    """A line, a transformer, a capacitor, a source or anything else that is linear."""

    kind: str
    name: str
    buses: tuple[int, ...]  # by terminal
    nodes: Indices  # terminal × conductor
    phases: int
    admittance_s: Complex  # over those nodes, row by row
    rated_a: Vector  # by terminal; infinite where unrated
    length_km: float = 0.0  # NaN if it has no unit
    coils: tuple[Coil, ...] = ()
    earthed_stars: tuple[int, ...] = ()  # its windings' star points that have an impedance of their own to earth

    @property
    def label(self) -> str:
        return f"{self.kind} {self.name}"


class Source(NamedTuple):
    """A voltage behind an impedance, as its Norton equivalent."""

    element: Element
    current_a: Complex  # into each of its nodes


class Load(NamedTuple):
    """Its legs share its power equally. The last six fields are OpenDSS's properties."""

    name: str
    legs: tuple[tuple[int, int], ...]
    power_mva: complex  # at its rated voltage
    rated_v: float  # of a leg
    model: int
    vlowpu: float
    vminpu: float
    vmaxpu: float
    cvr: tuple[float, float]
    zipv: tuple[float, ...]


class Generation(NamedTuple):
    """One leg of a generator, a PV system or a store of the script, held at the power that it settled at."""

    label: str
    leg: tuple[int, int]
    power_mva: complex  # drawn


class RegControl(NamedTuple):
    name: str
    element: int  # the transformer
    terminal: int  # whose voltage and current it measures
    windings: tuple[tuple[int, int], ...]  # the legs across which it measures, one for each phase that it compares
    remote: tuple[int, int] | None  # the one at the regulated bus
    conductors: tuple[int, ...]  # of that terminal, for the current of each of those phases
    settings: dict[str, float]  # OpenDSS's properties. ``ptphase`` is 1 for the highest phase, and −1 for the lowest
    tap: int
    tap_range: tuple[int, int]
    ratio: float  # at that tap
    ratio_per_tap: float
    volts_per_tap: float  # at the control; negative if it taps another winding than it measures
    # With u = 1 / ratio, the transformer's admittances change by slope·Δu + curvature·Δu².
    slope_s: Complex
    curvature_s: Complex


class Circuit(NamedTuple):
    """With its controls settled, and its solution."""

    bus_names: tuple[str, ...]
    base_v: Vector  # by bus, from a phase to earth
    node_bus: Indices
    node_number: Indices  # as in "675.1"
    voltage_v: Complex  # by node
    limits_pu: tuple[float, float]
    elements: tuple[Element, ...]
    sources: tuple[Source, ...]
    loads: tuple[Load, ...]
    generation: tuple[Generation, ...]
    regulators: tuple[RegControl, ...]
    notes: tuple[str, ...]


class DerLeg(NamedTuple):
    der: int
    nodes: tuple[int, int]
    rated_v: float
    share: float  # of the DER's power
    q_per_p: float
    s_max_mva: float  # its share of the DER's
    volt_var: tuple[Vector, Vector] | None  # pu, and shares of that


class Start(NamedTuple):
    """The DERs to add to a script, and the powers at which its controls settle."""

    legs: tuple[DerLeg, ...]
    der_mw: Vector
    load_mva: Complex  # by load


class Cases(NamedTuple):
    der_mw: Matrix  # case × DER
    load_mva: Complex  # case × load
    ratios: Matrix  # case × regulator


class Solutions(NamedTuple):
    """NaN for a case without one."""

    voltage_v: Complex  # case × node
    import_mw: Vector
    der_mvar: Matrix  # case × DER leg, injected
