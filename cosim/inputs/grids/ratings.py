"""The user's own ratings and voltage limits, laid over a grid's."""

from dataclasses import replace

import numpy as np

from cosim.config.microgrid import GridLimitsConfig
from cosim.errors import InputError, listed, suggestion
from cosim.inputs.notes import Notes
from cosim.inputs.text import folded
from cosim.network.feeder import Feeder


def _branches_called(key: str, called: dict[str, list[int]], labels: tuple[str, ...]) -> list[int]:
    if folded(key) not in called:
        raise InputError(f'limits.ratings_mva: no branch in service is called "{key}".{suggestion(key, labels, 0.4)}')
    return called[folded(key)]


def with_limits(feeder: Feeder, config: GridLimitsConfig, notes: Notes) -> Feeder:
    branches, buses = feeder.branches, feeder.buses
    rating_mva = branches.rating_mva.copy()
    if config.unrated_mva is not None:
        rating_mva[:, np.isinf(branches.limit_mw)] = config.unrated_mva
    called: dict[str, list[int]] = {}
    for number, label in enumerate(branches.labels if config.ratings_mva else ()):
        kind, index, *_ = label.split()
        name = label.partition('"')[2].rpartition('"')[0]
        for key in {label, f"{kind} {index}", name, index if kind == "line" else name}:
            called.setdefault(folded(key), []).append(number)
    for key, mva in config.ratings_mva.items():
        rating_mva[:, _branches_called(key, called, branches.labels)] = mva
    branches = replace(branches, rating_mva=rating_mva)
    # The grid connection holds its own voltage, whatever the limits.
    free = buses.node != feeder.tie
    low_pu = np.where(
        free, config.vm_min_pu or buses.vm_min_pu, np.minimum(buses.vm_min_pu, abs(feeder.voltage_pu[feeder.tie]))
    )
    high_pu = np.where(
        free, config.vm_max_pu or buses.vm_max_pu, np.maximum(buses.vm_max_pu, abs(feeder.voltage_pu[feeder.tie]))
    )
    for position in np.flatnonzero(low_pu > high_pu)[:1]:
        raise InputError(f"{buses.label(position)}: its lowest allowed voltage is above its highest.")
    unrated = [label for label, mw in zip(branches.labels, branches.limit_mw, strict=True) if np.isinf(mw)]
    if unrated:
        notes.add(
            f"{len(unrated)} of {len(branches.labels)} branches are unrated and limit nothing ({listed(unrated, 2)}). "
            "Set limits.unrated_mva to rate them."
        )
    return replace(feeder, branches=branches, buses=replace(buses, vm_min_pu=low_pu, vm_max_pu=high_pu))
