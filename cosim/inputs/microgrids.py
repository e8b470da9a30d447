"""From an experiment's ``[[microgrid]]`` tables to microgrids, reading each file once."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cosim.aggregator.lines import LineLimits
from cosim.aggregator.loads import LoadForecast
from cosim.aggregator.microgrid import Microgrid
from cosim.config import Experiment, MicrogridConfig
from cosim.errors import located
from cosim.inputs.ders import Placed, ders_of, read_ders
from cosim.inputs.files import find
from cosim.inputs.grid_checks import BusFinder, check_connection, check_elements
from cosim.inputs.grids import locate_grid, read_grid
from cosim.network.network import Network


class MicrogridReader:
    def __init__(self, folder: Path, nets: Mapping[str, Any] | None = None) -> None:
        """``nets`` are pandapower networks that are already in memory, by name."""
        self._folder, self._nets = folder, nets or {}
        self.files: dict[str, Path] = {}
        self._grids: dict[str, tuple[Any, BusFinder]] = {}
        self._tables: dict[str, list[Placed]] = {}
        self._networks: dict[tuple[object, ...], Network] = {}
        self._lines: dict[tuple[Network, str], LineLimits] = {}

    def _grid(self, name: str) -> tuple[Any, BusFinder]:
        if name not in self._grids:
            with located("grid"):
                source = name if name in self._nets else locate_grid(name, self._folder)
            net = self._nets[name] if name in self._nets else read_grid(source)
            with located(name):
                check_elements(net)
                check_connection(net)
            if isinstance(source, Path):
                self.files[name] = source
            self._grids[name] = net, BusFinder(net, name)
        return self._grids[name]

    def _placed(self, config: MicrogridConfig) -> list[Placed]:
        inline = [(f'der "{d.name}"' if d.name else f"der number {n}", d) for n, d in enumerate(config.der, 1)]
        if config.ders is None:
            return inline
        if config.ders not in self._tables:
            with located("ders"):
                self.files[config.ders] = find(config.ders, self._folder, "grids")
            self._tables[config.ders] = read_ders(self.files[config.ders])
        return self._tables[config.ders] + inline

    def microgrid(self, config: MicrogridConfig, experiment: Experiment) -> Microgrid:
        net, finder = self._grid(config.grid)
        placed = self._placed(config)
        ders = ders_of(placed, experiment.signal.step_s)
        buses = []
        for place, der in placed:
            with located(place):
                buses.append(finder.index(der.bus))
        key = (config.grid, config.load.scale, *buses, *ders.p_base_mw)
        if key not in self._networks:
            with located(config.grid):
                self._networks[key] = Network(net, np.array(buses), ders.p_base_mw, config.load.scale)
        network, model = self._networks[key], config.network_model
        if (network, model) not in self._lines:
            self._lines[network, model] = LineLimits(network, transport=model == "transport")
        return Microgrid(
            name=config.name,
            network=network,
            lines=self._lines[network, model],
            ders=ders,
            loads=LoadForecast.relative(network.feeder.loads.p_mw, config.load.sigma, config.load.correlation),
            capacity_risk=config.risk.capacity,
            line_risk=config.risk.line,
            mileage_steps=experiment.period_steps if config.mileage_steps is None else config.mileage_steps,
            mileage_price=config.mileage_price,
        )
