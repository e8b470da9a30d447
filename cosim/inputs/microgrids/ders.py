"""DERs from the experiment, a table or the grid itself, checked and placed on the grid."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from cosim.common.arrays import Range, Vector
from cosim.common.errors import InputError, located
from cosim.common.piecewise import Scaled
from cosim.config.microgrid import DerConfig, DerRow
from cosim.config.sources import ProfileConfig
from cosim.inputs.experiment.validation import validated
from cosim.inputs.files import limits
from cosim.resources.absences import Absences
from cosim.resources.ders import Ders
from cosim.resources.kinds.battery import Battery
from cosim.resources.kinds.dispatchable import Dispatchable
from cosim.resources.kinds.solar import Solar
from cosim.resources.resource import Nameplate, Resource
from cosim.resources.storage import Storage

ReadProfile = Callable[[ProfileConfig, float], Scaled]  # for a DER of some rating in MW


class Finder(Protocol):
    def index(self, bus: int | str, may_be_index: bool = False) -> int:
        """The grid's own number for where a DER is connected."""


def _bus_of(row: dict[str, Any], finder: Finder, from_table: bool) -> int:
    """Takes the bus out of ``row``. A table's cell does not say whether 7 is an index or a name."""
    index, name, either = row.pop("bus_index", None), row.pop("bus_name", None), row.pop("bus", None)
    if index is not None:
        if not index.isdecimal():
            raise InputError(f'bus_index "{index}" is not a whole number.')
        return finder.index(int(index))
    if name is None and either is None:
        raise InputError("the bus is missing.")
    return finder.index(either if name is None else name, may_be_index=from_table and name is None)


def placed_ders(
    tabled: Sequence[DerRow], inline: Sequence[DerRow], defaults: Mapping[str, Any], finder: Finder
) -> list[DerConfig]:
    """Each with a name of its own, and the finder's number for its bus."""
    limits.at_most(len(tabled) + len(inline), limits.DERS, "DERs")
    ders: dict[str, DerConfig] = {}
    for number, (place, given) in enumerate([*tabled, *inline], 1):
        with located(place):
            row = {"name": f"der {number}", **defaults, **given}
            bus = _bus_of(row, finder, from_table=number <= len(tabled))
            if row["name"] in ders:
                raise InputError(f'two DERs are named "{row["name"]}".')
            ders[row["name"]] = validated(DerConfig, row | {"bus": bus})
    return list(ders.values())


def _column(configs: Sequence[DerConfig], key: str) -> Vector:
    """NaN stands for a key that was left out."""
    return np.array([getattr(der, key) for der in configs], dtype=float)


def ders_of(configs: Sequence[DerConfig], step_s: float) -> Ders:
    low_mw, high_mw, wear_cost = (_column(configs, key) for key in ("p_min_mw", "p_max_mw", "wear_cost"))
    ramp_mw = _column(configs, "ramp_mw_per_s") * step_s
    return Ders(
        names=tuple(str(der.name) for der in configs),
        p_min_mw=low_mw,
        p_max_mw=high_mw,
        p_base_mw=_column(configs, "p_base_mw"),
        ramp_mw=np.where(np.isnan(ramp_mw), high_mw - low_mw, ramp_mw),
        cost_quadratic=_column(configs, "cost_quadratic"),
        cost_linear=_column(configs, "cost_linear") + wear_cost,
        wear_cost=wear_cost,
    )


def _nameplate(configs: Sequence[DerConfig], positions: list[int]) -> Nameplate:
    power_mw = Range(_column(configs, "p_min_mw"), _column(configs, "p_max_mw"))
    return Nameplate(np.array(positions, dtype=np.int64), power_mw, _column(configs, "p_base_mw"))


def _battery(configs: Sequence[DerConfig], nameplate: Nameplate, sustain_s: float) -> Battery:
    size_mwh, initial, target = (_column(configs, key) for key in ("energy_mwh", "soc_initial", "soc_target"))
    return Battery(
        nameplate=nameplate,
        storage=Storage(
            size_mwh=size_mwh,
            least_mwh=size_mwh * _column(configs, "soc_min"),
            most_mwh=size_mwh * _column(configs, "soc_max"),
            initial_mwh=size_mwh * initial,
            target_mwh=size_mwh * np.where(np.isnan(target), initial, target),
            charge_efficiency=_column(configs, "charge_efficiency"),
            discharge_efficiency=_column(configs, "discharge_efficiency"),
            sustain_s=np.full(len(configs), float(sustain_s)),
        ),
        recovery_s=_column(configs, "recovery_s"),
    )


def _solar(configs: Sequence[DerConfig], nameplate: Nameplate, peaks_mw: Vector, read: ReadProfile) -> Solar:
    profiles_mw = []
    for der, peak_mw in zip(configs, peaks_mw.tolist(), strict=True):
        if der.profile is not None:
            with located(f'der "{der.name}", profile'):
                profiles_mw.append(read(der.profile, peak_mw))
    return Solar(nameplate, profiles_mw, _column(configs, "forecast_sigma"), _column(configs, "headroom"))


def _kind(der: DerConfig) -> str:
    if der.energy_mwh is not None:
        return "battery"
    return "dispatchable" if der.profile is None else "solar"


def resources_of(
    configs: Sequence[DerConfig], peaks_mw: Vector, sustain_s: float, read: ReadProfile
) -> tuple[Resource, ...]:
    """One for each kind that the microgrid has. ``peaks_mw`` is by DER: ``p_max_mw`` before any cut to its rating."""
    makers: dict[str, Callable[[Sequence[DerConfig], Nameplate], Resource]] = {
        "dispatchable": lambda these, nameplate: Dispatchable(nameplate),
        "battery": lambda these, nameplate: _battery(these, nameplate, sustain_s),
        "solar": lambda these, nameplate: _solar(these, nameplate, peaks_mw[nameplate.positions], read),
    }
    resources = []
    for kind, make in makers.items():
        if positions := [position for position, der in enumerate(configs) if _kind(der) == kind]:
            these = [configs[position] for position in positions]
            resources.append(make(these, _nameplate(these, positions)))
    return tuple(resources)


def absences_of(configs: Sequence[DerConfig], clock_s: float) -> Absences:
    """``clock_s`` is the time of day at which the run starts. A charging site's are in its cars' schedules instead."""
    always = DerConfig(bus=0, p_max_mw=0.0)
    configs = [der if der.sessions is None else always for der in configs]
    start_s, end_s = _column(configs, "outage_start_s"), _column(configs, "outage_end_s")
    open_end_s = np.where(np.isnan(start_s), 0.0, np.inf)  # with neither key there is no outage
    return Absences(
        outage_start_s=np.nan_to_num(start_s),
        outage_end_s=np.where(np.isnan(end_s), open_end_s, end_s),
        available_from_h=_column(configs, "available_from_h"),
        available_to_h=_column(configs, "available_to_h"),
        away_mw=_column(configs, "p_unavailable_mw"),
        clock_s=clock_s,
    )
