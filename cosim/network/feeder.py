"""A feeder as plain arrays.

Buses are the user's. Nodes are the electrical points: closed bus-bus switches join buses into one
node, and three-winding transformers, wards and open line ends add nodes that are no bus. An unbalanced
feeder has one node for each of the user's buses, and each phase of that counts as a bus here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cosim.common.arrays import Flags, Indices, Matrix, Vector
from cosim.network.geography import Geography


@dataclass(frozen=True, eq=False)
class Buses:
    """The buses that the tie supplies, in the grid's order."""

    index: Indices
    names: tuple[str, ...]
    node: Indices
    vm_min_pu: Vector
    vm_max_pu: Vector

    def label(self, position: int) -> str:
        return element_label("bus", self.index[position], self.names[position])


@dataclass(frozen=True, eq=False)
class Switches:
    """Closed switches that limit the current of a line or a transformer."""

    labels: tuple[str, ...]
    branch: Indices
    ends: Flags  # (from end, to end) × switch: whose current it carries
    rating_mva: Vector  # at 1 pu voltage


@dataclass(frozen=True, eq=False)
class Branches:
    """Lines, transformer windings and impedances in service."""

    labels: tuple[str, ...]
    from_node: Indices
    to_node: Indices
    susceptance_mw: Vector  # per radian
    shift_rad: Vector
    rating_mva: Matrix  # (from end, to end) × branch, at 1 pu voltage; infinite where unrated
    rates_power: Flags  # whether the rating limits apparent power, at any voltage, rather than current
    switches: Switches

    @cached_property
    def current_limit_mva(self) -> Matrix:
        """End × branch, at 1 pu voltage: the least of a rated current and those of the switches."""
        limit_mva = np.where(self.rates_power, np.inf, self.rating_mva)
        for end, carried in enumerate(self.switches.ends):
            np.minimum.at(limit_mva[end], self.switches.branch[carried], self.switches.rating_mva[carried])
        return limit_mva

    @cached_property
    def power_limit_mva(self) -> Matrix:
        """End × branch."""
        return np.where(self.rates_power, self.rating_mva, np.inf)

    @cached_property
    def limit_mw(self) -> Vector:
        """The limit of the DC abstraction: the rating at 1 pu and unity power factor."""
        return np.asarray(np.minimum(self.current_limit_mva, self.power_limit_mva).min(axis=0))


@dataclass(frozen=True, eq=False)
class Loads:
    """Every load of the grid, in its order. One that is off or cut off has zero power. Powers are those at 1 pu."""

    index: Indices
    names: tuple[str, ...]
    on: Flags
    node: Indices
    p_mw: Vector
    q_mvar: Vector

    @cached_property
    def mvar_per_mw(self) -> Vector:
        return np.asarray(np.divide(self.q_mvar, self.p_mw, np.zeros_like(self.p_mw), where=self.p_mw != 0))


class Sites(NamedTuple):
    """The nodes that have DERs."""

    node: Indices  # by site
    of_der: Indices


@dataclass(frozen=True, eq=False)
class Feeder:
    """One microgrid's network with its DERs in place, as a single line.

    Its *base case* has the grid's own loads, scaled, and the baselines that the user gave. It stays the same for the
    whole run.
    """

    tie: int
    buses: Buses
    branches: Branches
    loads: Loads
    der_node: Indices
    der_base_mw: Vector
    injection_mw: Vector  # by node at the base case, as the DC flow sees it
    level_branch: Indices  # by loading level of its AC network: the branch that it is on, or is a phase of
    geography: Geography
    regulator_names: tuple[str, ...]

    @property
    def nodes(self) -> int:
        return len(self.injection_mw)

    @cached_property
    def sites(self) -> Sites:
        return Sites(*np.unique(self.der_node, return_inverse=True))

    @property
    def is_tree(self) -> bool:
        return len(self.branches.labels) == self.nodes - 1

    @property
    def radial(self) -> bool:
        """Whether it is a tree once parallel branches count as one."""
        ends = zip(self.branches.from_node.tolist(), self.branches.to_node.tolist(), strict=True)
        return len({frozenset((one, other)) for one, other in ends if one != other}) == self.nodes - 1

    def placement(self, node: Indices) -> sparse.csr_array:
        """The node × element matrix that adds up elements' powers by node."""
        return sparse.csr_array((np.ones(len(node)), (node, np.arange(len(node)))), (self.nodes, len(node)))


def element_label(kind: str, index: int, name: str) -> str:
    """How messages call an element: ``line 4``, or ``line 4 "East"`` if it has a name of its own."""
    return f'{kind} {index} "{name}"' if name and name != str(index) else f"{kind} {index}"
