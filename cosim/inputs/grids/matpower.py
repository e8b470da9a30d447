"""From a MATPOWER case to a pandapower network with the same admittances.

pandapower's own converter drops the ratings of branches between voltage levels, and moves the tap
of a transformer that is listed from its low-voltage side.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I, BUS_TYPE, GS, NONE, PD, PQ, QD, REF, VA, VMAX, VMIN
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, PG, PMAX, PMIN, QG, VG

from cosim.arrays import Matrix
from cosim.errors import InputError
from cosim.inputs import limits
from cosim.inputs.notes import Notes

_UNRATED = 99_999.0
_NEEDED = {"bus": range(VMIN + 1), "branch": range(BR_STATUS + 1), "gen": (GEN_BUS, PG, QG, VG, GEN_STATUS)}
_WIDTH = {"bus": VMIN + 1, "branch": BR_STATUS + 1, "gen": PMIN + 1}


def case_in(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """The fields of the one case among a file's variables."""
    structs: dict[str, dict[str, Any]] = {"": {}}
    for name, value in variables.items():
        owner, _, field = name.rpartition(".")
        structs.setdefault(owner, {})[field] = value
        if isinstance(value, dict):
            structs[name] = value
    cases = [fields for fields in structs.values() if {"baseMVA", *_NEEDED} <= fields.keys()]
    if len(cases) != 1:
        raise InputError(
            f"it holds {len(cases)} MATPOWER cases, each with baseMVA, bus, gen and branch; one is needed."
        )
    return cases[0]


def _matrix(case: Mapping[str, Any], name: str) -> Matrix:
    try:
        matrix = np.array(case[name], dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a matrix of numbers.") from error
    if matrix.ndim != 2 or matrix.shape[1] < _WIDTH[name]:
        raise InputError(f"the {name} matrix needs at least {_WIDTH[name]} columns.")
    for row, column in np.argwhere(~(np.abs(matrix[:, list(_NEEDED[name])]) < 1e15))[:1]:
        if (name, column) not in (("branch", RATE_A),):
            raise InputError(f"{name} row {row + 1}, column {_NEEDED[name][column] + 1} is not a finite number.")
    return matrix


def _add_branches(net: Any, branch: Matrix) -> None:
    start, end = branch[:, [F_BUS, T_BUS]].T.astype(int)
    start_kv, end_kv = net.bus.vn_kv[start].to_numpy(), net.bus.vn_kv[end].to_numpy()
    tap, on = np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP]), branch[:, BR_STATUS] > 0
    rated = (branch[:, RATE_A] > 0) & (branch[:, RATE_A] < _UNRATED)
    names = np.array([f"{a}-{b}" for a, b in zip(start, end, strict=True)], dtype=object)
    r, x, b = branch[:, [BR_R, BR_X, BR_B]].T
    line = (start_kv == end_kv) & (tap == 1) & (branch[:, SHIFT] == 0)
    ohm, rated_ka = end_kv**2 / net.sn_mva, np.where(rated, branch[:, RATE_A] / np.sqrt(3) / end_kv, _UNRATED)
    c_nf = b / ohm / (2 * np.pi * net.f_hz) * 1e9
    if line.any():
        per_km = (values[line] for values in (r * ohm, x * ohm, c_nf, rated_ka))
        pp.create_lines_from_parameters(
            net, start[line], end[line], 1.0, *per_km, name=names[line], in_service=on[line]
        )
    if not line.all():
        sn_mva = np.where(rated, branch[:, RATE_A], _UNRATED)
        percent = 100 * sn_mva / net.sn_mva
        # MATPOWER's tap sits at the first bus, so that is the "high-voltage" side whatever its voltage.
        columns = (start, end, sn_mva, start_kv * tap, end_kv, r * percent, np.copysign(np.hypot(r, x), x) * percent)
        more = {"shift_degree": branch[~line, SHIFT], "name": names[~line], "in_service": on[~line]}
        pp.create_transformers_from_parameters(net, *(column[~line] for column in columns), 0.0, 0.0, **more)
        charged = ~line & on & (b != 0)
        for buses, share in ((start, 0.5 / tap**2), (end, 0.5)) if charged.any() else ():
            pp.create_shunts(net, buses[charged], q_mvar=-(b * share * net.sn_mva)[charged])


def _add_generators(net: Any, bus: Matrix, gen: Matrix) -> None:
    rows = {int(row[BUS_I]): row for row in bus}
    holding: set[int] = set()
    for row in gen[gen[:, GEN_STATUS] > 0]:
        at, limits_mw = int(row[GEN_BUS]), {"min_p_mw": row[PMIN], "max_p_mw": row[PMAX], "controllable": True}
        if rows[at][BUS_TYPE] == PQ or at in holding:
            pp.create_sgen(net, at, row[PG], row[QG], **limits_mw)
        elif rows[at][BUS_TYPE] == REF:
            pp.create_ext_grid(net, at, row[VG], rows[at][VA])
        else:
            pp.create_gen(net, at, row[PG], row[VG], **limits_mw)
        holding.add(at)


def net_of_case(case: Mapping[str, Any], notes: Notes) -> Any:
    bus, branch, gen = (_matrix(case, name) for name in ("bus", "branch", "gen"))
    limits.at_most(len(bus), limits.BUSES, "buses")
    limits.at_most(len(gen), limits.DERS, "generators")
    if np.size(case.get("dcline", [])):
        raise InputError("it has DC lines, which cannot be read.")
    base_mva = np.ravel(case["baseMVA"])
    if base_mva.dtype.kind not in "fiu" or len(base_mva) != 1 or not 0 < base_mva[0] < np.inf:
        raise InputError("baseMVA is not a positive number.")
    numbers = bus[:, BUS_I].astype(int)
    if (
        len(set(numbers)) < len(numbers)
        or (numbers != bus[:, BUS_I]).any()
        or not 0 <= numbers.min() <= numbers.max() < 1e8
    ):
        raise InputError("the bus numbers must be whole, distinct and below 100,000,000.")
    for name, ends in (("branch", branch[:, [F_BUS, T_BUS]]), ("gen", gen[:, [GEN_BUS]])):
        for row, column in np.argwhere(~np.isin(ends, numbers))[:1]:
            raise InputError(f"{name} row {row + 1}: bus {ends[row, column]:g} is not in the bus matrix.")
    if (bus[:, BASE_KV] <= 0).any():
        notes.add("some buses have no base voltage; 1 kV stands in, which changes no result in pu or MW.")
    net, names = pp.create_empty_network(sn_mva=float(base_mva[0]), add_stdtypes=False), case.get("bus_name", [])
    pp.create_buses(
        net,
        len(bus),
        np.where(bus[:, BASE_KV] > 0, bus[:, BASE_KV], 1.0),
        index=numbers,
        name=[str(name) for name in names] if np.shape(names) == numbers.shape else None,
        in_service=bus[:, BUS_TYPE] != NONE,
        min_vm_pu=bus[:, VMIN],
        max_vm_pu=bus[:, VMAX],
    )
    loaded, shunted = bus[:, [PD, QD]].any(axis=1), bus[:, [GS, BS]].any(axis=1)
    if loaded.any():
        pp.create_loads(
            net, numbers[loaded], bus[loaded, PD], bus[loaded, QD], name=[f"bus {n}" for n in numbers[loaded]]
        )
    if shunted.any():
        pp.create_shunts(net, numbers[shunted], q_mvar=-bus[shunted, BS], p_mw=bus[shunted, GS])
    _add_branches(net, branch)
    _add_generators(net, bus, gen)
    notes.add("buses keep their MATPOWER numbers.")
    return net
