"""From a circuit's loads and generation, and a microgrid's DERs, to the legs that the kernels take."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Complex, Indices, Vector
from cosim.network.inverters import Inverters
from cosim.network.opendss.circuit import EARTH, JUMPING_MODELS, UNFED_PU, DerLeg, Load
from cosim.network.unbalanced.legs import Law, Legs, Owners
from cosim.network.unbalanced.wiring import Leg, Wiring

Connection = tuple[Leg, ...]
_Shares = tuple[float, float, float, float]  # one leg's fields of a ``Law``
_IMPEDANCE, _CURRENT, _POWER = (1.0, 0.0, 0.0, 0.0), (0.0, 1.0, 0.0, 0.0), (0.0, 0.0, 1.0, 0.0)
_NO_EDGES = (0.0, 0.0, np.inf, 0.0)


class _Placed(NamedTuple):
    leg: Leg
    fixed_mva: complex = 0j
    active: _Shares = _POWER
    reactive: _Shares = _POWER
    edges: tuple[float, float, float, float] = _NO_EDGES  # low, least, most and dropout


def _laws(load: Load) -> tuple[_Shares, _Shares]:
    """Of its active and its reactive power, by OpenDSS's number of its model."""
    if load.model == 4:
        return (0.0, 0.0, 1.0, load.cvr[0]), (0.0, 0.0, 1.0, load.cvr[1])
    if load.model == 8:
        p_z, p_i, p_p, q_z, q_i, q_p = load.zipv[:6]
        return (p_z, p_i, p_p, 0.0), (q_z, q_i, q_p, 0.0)
    mixed = (_POWER, _IMPEDANCE)
    return {2: (_IMPEDANCE, _IMPEDANCE), 3: mixed, 5: (_CURRENT, _CURRENT), 7: mixed}.get(load.model, (_POWER, _POWER))


def _edges(load: Load) -> tuple[float, float, float, float]:
    if load.model in JUMPING_MODELS:
        return UNFED_PU, UNFED_PU, np.inf, 0.0
    return load.vlowpu, max(load.vminpu, load.vlowpu), load.vmaxpu, load.zipv[6] if load.model == 8 else 0.0


def _from_a_node(nodes: tuple[int, int], rated_pu: float) -> Leg:
    start, end = nodes
    return Leg(end, start, rated_pu) if start == EARTH else Leg(start, end, rated_pu)


def live_legs(wiring: Wiring, load: Load) -> list[Leg]:
    legs = [nodes for nodes in load.legs if nodes[0] != nodes[1] and wiring.live[max(nodes)]]
    return [_from_a_node(nodes, load.rated_v / wiring.base_v[max(nodes)]) for nodes in legs]


def sites_of(connections: Sequence[Connection], inverters: Inverters) -> Indices:
    """By DER. A megawatt does the same for all that have the same legs and the same fixed power factor."""
    numbers: dict[tuple[Connection, float], int] = {}
    keys = zip(connections, inverters.q_per_p.tolist(), strict=True)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def legs_of(
    wiring: Wiring, connections: Sequence[Connection], inverters: Inverters, rated_mva: Complex
) -> tuple[Legs, Owners]:
    """``rated_mva`` is by load. One without active power keeps that reactive power."""
    placed, owner, mva_per_mw = [], [], []
    for number, (load, mva) in enumerate(zip(wiring.circuit.loads, rated_mva.tolist(), strict=True)):
        share, mw = 1 / len(load.legs), mva.real
        for leg in live_legs(wiring, load):
            placed.append(_Placed(leg, 0j if mw else share * mva, *_laws(load), _edges(load)))
            owner.append(number)
            mva_per_mw.append(share * (mva / mw if mw else 1.0))
    generation = [each for each in wiring.circuit.generation if wiring.live[max(each.leg)]]
    placed += [_Placed(_from_a_node(each.leg, 1.0), each.power_mva) for each in generation]
    der_leg, shared, alone = [], dict[Connection, int](), set(inverters.der.tolist())
    for der, connection in enumerate(connections):
        der_leg.append(len(placed) if der in alone else shared.setdefault(connection, len(placed)))
        if der_leg[-1] == len(placed):
            placed += map(_Placed, connection)

    def columns(rows: list[_Shares]) -> list[Vector]:
        return list(np.array(rows, dtype=float).reshape(-1, 4).T.copy())

    start, end = np.array([each.leg[:2] for each in placed], dtype=np.int64).reshape(-1, 2).T.copy()
    legs = Legs(
        start,
        end,
        wiring.voltage_pu[start] - wiring.voltage_pu[end],
        np.array([each.leg.rated_pu for each in placed], dtype=float),
        Law(*columns([each.active for each in placed])),
        Law(*columns([each.reactive for each in placed])),
        *columns([each.edges for each in placed]),
    )
    return legs, Owners(
        fixed_mva=np.array([each.fixed_mva for each in placed], dtype=complex),
        load=np.array(owner, dtype=np.int64),
        load_mva_per_mw=np.array(mva_per_mw, dtype=complex),
        der_leg=np.array(der_leg, dtype=np.int64),
        der_legs=np.array(list(map(len, connections)), dtype=np.int64),
        inverters=inverters,
    )


def engine_legs(wiring: Wiring, connections: Sequence[Connection], inverters: Inverters) -> tuple[DerLeg, ...]:
    """The same DERs as the engine takes them, each with legs of its own."""
    legs, inverter_of = [], {der: inverter for inverter, der in enumerate(inverters.der.tolist())}
    for der, connection in enumerate(connections):
        share, at = 1 / len(connection), inverter_of.get(der)
        s_max_mva = np.inf if at is None else share * float(inverters.s_max_mva[at])
        curve = None if at is None else (inverters.curve_pu[at], inverters.curve_share[at])
        for start, end, rated_pu in connection:
            rated_v, q_per_p = rated_pu * wiring.base_v[start], float(inverters.q_per_p[der])
            legs.append(DerLeg(der, (start, end), rated_v, share, q_per_p, s_max_mva, curve))
    return tuple(legs)
