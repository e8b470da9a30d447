"""A summary's totals by kind, spread of charge and charging sessions in words, for the terminal and the page."""

from typing import Any

from cosim.common.phrases import counted, figure, megawatts
from cosim.traces.layout import KINDS


def kind_table(kinds: dict[str, Any]) -> list[list[str]]:
    """The first row is the header."""
    small = max(max(each["p_max_mw"], -each["p_min_mw"]) for each in kinds.values()) < 0.1
    unit, per_mw = ("kW", 1000) if small else ("MW", 1)
    keys = ("p_min_mw", "p_max_mw", "net_mwh", "up_mwh", "down_mwh")
    return [["Kind", "DERs", f"Least {unit}", f"Most {unit}", f"Net {unit}h", f"Up {unit}h", f"Down {unit}h"]] + [
        [KINDS.get(kind, kind), f"{each['count']:,}", *(figure(per_mw * each[key], ",.3f") for key in keys)]
        for kind, each in kinds.items()
    ]


def charge_lines(run: dict[str, Any]) -> list[str]:
    """For a run with batteries."""
    charge, batteries = run["charge"], run["kinds"]["battery"]
    end = {name: figure(soc, ".0%") for name, soc in charge["end"].items()}
    lines = [f"{end['mean']} of {figure(batteries['energy_mwh'], ',.3f')} MWh at the end"]
    if batteries["count"] > 1:
        middle = f"; four in five from {end['p10']} to {end['p90']}" * (batteries["count"] >= 10)
        lines.append(f"emptiest {end['lowest']}, median {end['median']}, fullest {end['highest']}{middle}")
    lines.append(f"between {figure(charge['lowest'], '.0%')} and {figure(charge['highest'], '.0%')} throughout")
    if (cycles := charge["equivalent_full_cycles"]) is not None:
        lines.append(f"{cycles:,.2f} equivalent full cycles")
    return lines


def session_lines(ev: dict[str, Any]) -> list[str]:
    """For a run with charging sites."""
    unmet = "no car left short of its energy"
    if ev["unmet_sessions"]:
        unmet = f"{counted(ev['unmet_sessions'], 'car')} left short, by {_energy(ev['unmet_mwh'])} in all"
    return [f"{counted(ev['sessions'], 'session')}, with {_energy(ev['delivered_mwh'])} delivered", unmet]


def _energy(mwh: float) -> str:
    return f"{megawatts(mwh)}h"
