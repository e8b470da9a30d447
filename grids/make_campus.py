"""Builds the synthetic campus feeder and its DER tables. README.md gives the reasoning.

Run it from anywhere: python grids/make_campus.py
"""

from pathlib import Path

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd

HERE = Path(__file__).parent
KV = 12.47
MEAN_LOAD_MW = 34.4
EV_STATION_MW = 0.3
POWER_FACTOR = 0.97
SIGMA, SIGMAS_OF_HEADROOM = 0.5, 4.5
TURBINE_DUTY_MVA = 0.8 * 13.5
CABLES = [f"NA2XS2Y 1x{area} RM/25 12/20 kV" for area in (95, 150, 185, 240)]

# Nodes are numbered from 1 as in the paper. Node 1 is the tie, and node 2 the substation's busbar.
GAS_TURBINES, STEAM_TURBINE = (19, 20), 27
PV_MW = {29: 0.4, 30: 0.3, 32: 0.3, 34: 0.25, 38: 0.25, 39: 0.25, 41: 0.25}
EV_STATIONS = (14, 15, 17)
CHAINS = [
    (2, 3, 4, 5, 6, 7),
    (4, 8, 9),
    (2, 10, 11, 12, 13, 14),
    (11, 15),
    (12, 16, 17),
    (2, 18, 19),
    (2, 21, 20),
    (21, 22),
    (2, 23, 24, 25, 26, 27),
    (24, 28, 29),
    (28, 30),
    (2, 31, 33, 35, 36, 37, 38),
    (31, 32),
    (33, 34),
    (36, 39),
    (2, 40, 42, 43, 44, 45),
    (40, 41),
    (42, 46, 47, 48),
]

# Per group: share of the mean load, the turbines' baselines in MW, and a factor on all costs.
GROUPS = {
    "a": (1.0, (7.0, 7.0, 2.0), 1.0),
    "b": (0.9, (6.5, 7.0, 1.5), 0.7),
    "c": (1.1, (7.5, 7.0, 2.0), 1.5),
    "d": (0.8, (6.0, 6.5, 1.5), 2.0),
}


def der_table(baselines_mw, cost_factor):
    rows = [
        ("gas turbine 1", GAS_TURBINES[0], 2.7, 13.5, baselines_mw[0], 0.2, 1.0),
        ("gas turbine 2", GAS_TURBINES[1], 2.7, 13.5, baselines_mw[1], 0.2, 1.2),
        ("steam turbine", STEAM_TURBINE, 0.6, 3.0, baselines_mw[2], 0.02, 4.0),
    ]
    rows += [(f"pv {n}", node, 0.0, mw, 0.7 * mw, mw / 10, 12.0) for n, (node, mw) in enumerate(PV_MW.items(), 1)]
    table = pd.DataFrame(
        rows, columns=["name", "bus", "p_min_mw", "p_max_mw", "p_base_mw", "ramp_mw_per_s", "cost_quadratic"]
    )
    table["cost_quadratic"] *= cost_factor
    return table.round(6)


def mean_loads_mw(rng):
    taken = {1, *GAS_TURBINES, STEAM_TURBINE, *PV_MW, *EV_STATIONS}
    buildings = [node for node in range(1, 49) if node not in taken]
    sizes = rng.lognormal(0, 0.4, len(buildings))
    sizes *= (MEAN_LOAD_MW - EV_STATION_MW * len(EV_STATIONS)) / sizes.sum()
    return dict(zip(buildings, sizes.round(3), strict=True)) | dict.fromkeys(EV_STATIONS, EV_STATION_MW)


def duty_mva(nodes, loads_mw):
    """What a cable must carry to these nodes at any group's baseline, with headroom for load errors."""
    behind_mw = np.array([loads_mw.get(node, 0.0) for node in nodes])
    duties = []
    for share, baselines_mw, _ in GROUPS.values():
        ders = der_table(baselines_mw, 1.0)
        net_mw = share * behind_mw.sum() - ders.p_base_mw[ders.bus.isin(nodes)].sum()
        headroom_mw = SIGMAS_OF_HEADROOM * SIGMA * share * np.linalg.norm(behind_mw)
        duties.append(np.hypot(abs(net_mw) + headroom_mw, share * behind_mw.sum() * np.tan(np.arccos(POWER_FACTOR))))
    return max(*duties, TURBINE_DUTY_MVA * len(set(nodes) & set(GAS_TURBINES)))


def smallest_cable(net, mva):
    """The type and number of parallel cables with the least rating that carries ``mva``."""
    ratings = {
        (cable, count): np.sqrt(3) * KV * pp.load_std_type(net, cable)["max_i_ka"] * count
        for cable in CABLES
        for count in (1, 2, 3, 4)
    }
    return min((choice for choice in ratings if ratings[choice] >= mva), key=ratings.get)


def campus():
    rng = np.random.default_rng(48)
    loads_mw = mean_loads_mw(rng)
    net = pp.create_empty_network("synthetic campus", f_hz=60)
    for node in range(1, 49):
        pp.create_bus(net, 69.0 if node == 1 else KV, name=f"node {node}", min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, vm_pu=1.02, name="utility")
    pp.create_transformer_from_parameters(
        net,
        0,
        1,
        20.0,
        69.0,
        KV,
        vkr_percent=0.4,
        vk_percent=8.0,
        pfe_kw=14,
        i0_percent=0.07,
        parallel=3,
        name="substation",
    )
    tree = nx.DiGraph()
    for chain in CHAINS:
        nx.add_path(tree, chain)
    for start, end in tree.edges:
        cable, count = smallest_cable(net, duty_mva([end, *sorted(nx.descendants(tree, end))], loads_mw))
        length_km = round(rng.uniform(0.15, 0.6), 2)
        pp.create_line(net, start - 1, end - 1, length_km, cable, parallel=count, name=f"{start}-{end}")
    for node, p_mw in sorted(loads_mw.items()):
        name = f"{'EV station' if node in EV_STATIONS else 'building'} {node}"
        pp.create_load(net, node - 1, p_mw, round(p_mw * np.tan(np.arccos(POWER_FACTOR)), 3), name=name)
    return net


if __name__ == "__main__":
    pp.to_json(campus(), HERE / "campus.json")
    for group, (_, baselines_mw, cost_factor) in GROUPS.items():
        table = der_table(baselines_mw, cost_factor)
        table["bus"] = "node " + table.bus.astype(str)
        table.to_csv(HERE / f"campus-ders-{group}.csv", index=False)
