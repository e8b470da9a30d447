"""From an experiment's ``[[microgrid]]`` tables to microgrids, reading each file once."""

import copy
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cosim.bidding.aggregator import Aggregator
from cosim.common.arrays import Vector
from cosim.common.clock import Clock
from cosim.common.errors import InputError, located
from cosim.common.piecewise import Scaled
from cosim.config.base import CONTROLLABLE
from cosim.config.experiment import Experiment
from cosim.config.microgrid import DerRow, MicrogridConfig, SessionsConfig
from cosim.config.sources import ProfileConfig
from cosim.inputs.files.finding import Files
from cosim.inputs.files.notes import Notes
from cosim.inputs.grids.checks import BusFinder
from cosim.inputs.grids.controllable import take_controllable
from cosim.inputs.grids.prepare import prepare, unsupplied_buses
from cosim.inputs.grids.ratings import with_limits
from cosim.inputs.grids.sources import read_grid
from cosim.inputs.microgrids.der_tables import read_der_table
from cosim.inputs.microgrids.ders import absences_of, ders_of, placed_ders, resources_of
from cosim.inputs.microgrids.inverters import inverters_of, within_ratings
from cosim.inputs.microgrids.loads import load_model_of
from cosim.inputs.microgrids.sites import sites_of
from cosim.inputs.series.profiles import ProfileFile
from cosim.inputs.sessions.log import read_log
from cosim.inputs.sessions.placing import sessions_in_run
from cosim.inputs.tables.times import WrittenTime, parse_moment
from cosim.market.rule_book import terms_of
from cosim.network.balanced import BalancedNetwork
from cosim.network.inverters import Inverters
from cosim.network.line_limits import LineLimits
from cosim.resources.charging.site import Sessions
from cosim.resources.der_model import DerModel
from cosim.resources.microgrid import Microgrid

Value = TypeVar("Value")


class _Grid(NamedTuple):
    net: Any
    finder: BusFinder
    controllable: list[DerRow]
    own_loads: int  # motors and asymmetric loads come after these


class MicrogridReader:
    def __init__(
        self,
        experiment: Experiment,
        clock: Clock,
        files: Files,
        notes: Notes,
        nets: Mapping[str, Any] | None = None,
    ) -> None:
        """``nets`` are pandapower networks that are already in memory, by name."""
        self._experiment, self._clock, self._files, self._notes = experiment, clock, files, notes
        self._nets, self._terms = nets or {}, terms_of(experiment.market.model_dump())
        self._made: dict[tuple[object, ...], Any] = {}

    def _once(self, make: Callable[[], Value], *key: object) -> Value:
        if key not in self._made:
            self._made[key] = make()
        made: Value = self._made[key]
        return made

    def _grid(self, config: MicrogridConfig) -> _Grid:
        name, notes = config.grid, self._notes.at(Path(config.grid).name)
        net = copy.deepcopy(self._nets[name]) if name in self._nets else read_grid(name, self._files, notes)
        with located(name):
            own_loads = prepare(net, config.tie, notes)
            dead = unsupplied_buses(net)
            if dead:
                notes.add(f"{len(dead)} of {len(net.bus)} buses are off or cut off from the tie, and were left out.")
            taken = take_controllable(net, dead, notes) if config.takes_controllable else []
        return _Grid(net, BusFinder(net, name, dead), taken, own_loads)

    def _table(self, config: MicrogridConfig) -> list[DerRow]:
        table = config.ders
        if table is None or table.source == CONTROLLABLE:
            return []
        with located("ders"):
            path = self._files.find(table.source, "grids")
        return self._once(lambda: read_der_table(path, table, self._notes), "ders", table)

    def _profile(self, config: ProfileConfig, rated_mw: float) -> Scaled:
        def read() -> ProfileFile:
            path = self._files.find(config.source, "profiles")
            return ProfileFile(path, config.starting(self._experiment.start), self._clock.duration_s, self._notes)

        reading = config.model_dump_json(exclude={"scale", "fit", "loads"})
        return self._once(read, "profile", type(config), reading).in_mw(config, rated_mw)

    def _sessions(self, config: SessionsConfig, charger_mw: float | None) -> Sessions:
        path = self._files.find(config.source)
        notes, start = self._notes.at(path.name), self._experiment.start if config.start is None else config.start
        with located(path):
            log = self._once(lambda: read_log(path, config, notes), "log", config.model_dump_json(exclude={"start"}))
            return sessions_in_run(log, start, self._clock.duration_s, charger_mw, notes)

    def _hold_s(self, sustain_s: float) -> float:
        """How long a charging site's range must last. A watched energy rule holds in a period's last step too."""
        period_s = self._clock.period_s
        return sustain_s + period_s if self._terms.watches_energy else max(sustain_s, period_s)

    def _network(
        self, config: MicrogridConfig, grid: _Grid, buses: list[int], base_mw: Vector, inverters: Inverters
    ) -> BalancedNetwork:
        notes = self._notes.at(Path(config.grid).name)
        with located(config.grid):
            return BalancedNetwork(
                grid.net,
                np.array(buses),
                base_mw,
                config.load.scale,
                lambda f: with_limits(f, config.limits, notes),
                inverters,
            )

    def _note_clock(self, start: WrittenTime) -> None:
        if self._experiment.start is None:
            self._notes.add("hours of availability count from a run that starts at midnight. Set the top-level start.")
        elif start.names_utc:
            self._notes.add("start is in UTC, and so are the hours of availability. Give start its local offset.")

    def aggregator(self, config: MicrogridConfig) -> Aggregator:
        experiment = self._experiment
        grid_key = (config.grid, config.tie, config.takes_controllable)
        grid = self._once(lambda: self._grid(config), "grid", *grid_key)
        inline = [
            (
                f'der "{der.name}"' if der.name else f"der number {number}",
                der.model_dump(exclude_unset=True, exclude_none=True),
            )
            for number, der in enumerate(config.der, 1)
        ]
        defaults = config.der_defaults.model_dump(exclude_none=True)
        given = placed_ders(self._table(config), grid.controllable + inline, defaults, grid.finder)
        notes = self._notes.at(f'microgrid "{config.name}"')
        placed, inverters = within_ratings(given, config.network_model == "ac", notes), inverters_of(given)
        ders, buses = ders_of(placed, experiment.signal.step_s), [int(der.bus) for der in placed]
        laws = tuple(table.tobytes() for table in inverters)
        key = (*grid_key, config.load.scale, config.limits.model_dump_json(), laws, *buses, *ders.p_base_mw)
        network = self._once(lambda: self._network(config, grid, buses, ders.p_base_mw, inverters), "network", *key)
        transport = config.network_model == "transport"
        load_model = load_model_of(
            config.load, network.feeder.loads, grid.own_loads, self._profile, self._files, self._notes
        )
        if config.network_model == "ac" and network.feeder.batch_obstacle:
            raise InputError(
                f'network_model = "ac" cannot take the {network.feeder.batch_obstacle} of this grid. Use "dc".'
            )
        with located("start"):
            start = parse_moment(experiment.start or "0:00")
        if any(der.available_to_h - der.available_from_h < 24 for der in placed):
            self._note_clock(start)
        (first_totals_mw,) = load_model.totals_mw(self._clock.period_edges_s[:2])
        nominal = Microgrid(
            name=config.name,
            network=network,
            lines=self._once(lambda: LineLimits(network.feeder, transport), "lines", network, transport),
            ders=ders,
            loads=load_model.at(first_totals_mw),
            capacity_risk=config.risk.capacity,
            line_risk=config.risk.line,
            mileage_steps=experiment.period_steps if config.mileage_steps is None else config.mileage_steps,
            mileage_price=config.mileage_price,
            holds_ac=config.network_model == "ac",
            soc_band=config.soc_band,
            meters_ders=config.meter == "ders",
        )
        sustain_s, clock_s = config.sustain_s or self._terms.sustain_s, start.clock_s or 0.0
        der_model = DerModel(
            rated=ders,
            resources=resources_of(placed, np.array([der.p_max_mw for der in given]), sustain_s, self._profile),
            absences=absences_of(placed, clock_s),
            lag_s=np.array([der.lag_s for der in placed], dtype=float),
            compensates_lag=config.compensate_lag,
            clock=self._clock,
            sites=sites_of(placed, self._clock, clock_s, self._hold_s(sustain_s), self._sessions, notes),
        )
        return Aggregator(nominal, load_model, der_model)
