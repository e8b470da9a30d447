"""The user's own ratings and voltage limits, laid over a grid's."""

from dataclasses import replace

import numpy as np

from cosim.common.errors import InputError, listed, suggestion
from cosim.config.microgrid import GridLimitsConfig
from cosim.inputs.files.notes import Notes
from cosim.inputs.files.text import folded
from cosim.network.balanced_feeder import BalancedFeeder
from cosim.network.feeder import Branches


def _with_ratings(branches: Branches, config: GridLimitsConfig) -> Branches:
    """The user's ratings are those of currents, in MVA at 1 pu. A switch keeps its own unless it is named."""
    switches, count = branches.switches, len(branches.labels)
    labels = (*branches.labels, *switches.labels)
    given_mva = np.full(len(labels), np.nan)
    if config.unrated_mva is not None:
        given_mva[:count][np.isinf(branches.rating_mva).all(axis=0)] = config.unrated_mva
    called: dict[str, list[int]] = {}
    for number, label in enumerate(labels if config.ratings_mva else ()):
        kind, index, *_ = label.split()
        name = label.partition('"')[2].rpartition('"')[0]
        for key in {label, f"{kind} {index}", name, index if kind == "line" else name}:
            called.setdefault(folded(key), []).append(number)
    for key, mva in config.ratings_mva.items():
        if folded(key) not in called:
            raise InputError(
                f'limits.ratings_mva: no branch in service is called "{key}".{suggestion(key, labels, 0.4)}'
            )
        given_mva[called[folded(key)]] = mva
    kept = np.isnan(given_mva)
    return replace(
        branches,
        rating_mva=np.where(kept[:count], branches.rating_mva, given_mva[:count]),
        rates_power=branches.rates_power & kept[:count],
        switches=replace(switches, rating_mva=np.where(kept[count:], switches.rating_mva, given_mva[count:])),
    )


def _note_tighter_switches(branches: Branches, notes: Notes) -> None:
    switches = branches.switches
    tighter = np.flatnonzero(switches.rating_mva < branches.rating_mva.min(axis=0)[switches.branch])
    if len(tighter):
        pairs = (
            f"{switches.labels[n]} holds {branches.labels[switches.branch[n]]} to {switches.rating_mva[n]:.3g} MVA"
            for n in tighter
        )
        notes.add(f"a switch is rated below its branch: {listed(pairs, 3)}.")


def note_unrated(branches: Branches, notes: Notes) -> None:
    unrated = [label for label, mw in zip(branches.labels, branches.limit_mw, strict=True) if np.isinf(mw)]
    if unrated:
        notes.add(
            f"{len(unrated)} of {len(branches.labels)} branches are unrated and limit nothing ({listed(unrated, 2)}). "
            "Set limits.unrated_mva to rate them."
        )


def with_limits(feeder: BalancedFeeder, config: GridLimitsConfig, notes: Notes) -> BalancedFeeder:
    branches, buses = _with_ratings(feeder.branches, config), feeder.buses
    _note_tighter_switches(branches, notes)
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
    note_unrated(branches, notes)
    return replace(feeder, branches=branches, buses=replace(buses, vm_min_pu=low_pu, vm_max_pu=high_pu))
