"""Reading a grid: a pandapower JSON file, or a name from ``pandapower.networks``."""

import inspect
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks

from cosim.errors import InputError, located
from cosim.inputs.files import find, look_up, read_bytes


def stock_networks() -> dict[str, Any]:
    """The functions of ``pandapower.networks`` that make a network without arguments."""
    makers = {}
    for name, maker in inspect.getmembers(pandapower.networks, inspect.isfunction):
        needs = (p for p in inspect.signature(maker).parameters.values() if p.kind != p.VAR_KEYWORD)
        if maker.__module__.startswith("pandapower.networks") and all(p.default is not p.empty for p in needs):
            makers[name] = maker
    return makers


def locate_grid(name: str, folder: Path) -> Path | str:
    """The grid's file, or its name if it is one of pandapower's."""
    if look_up(name, folder, "grids") is None and name in stock_networks():
        return name
    return find(name, folder, "grids", stock_networks())


def read_grid(source: Path | str) -> Any:
    if isinstance(source, str):
        return stock_networks()[source]()
    with located(source):
        text = read_bytes(source)
        try:
            net = pp.from_json_string(text.decode("utf-8-sig"), convert=True)
        except Exception as error:  # pandapower reports a faulty file in many types
            raise InputError(f"this is not a pandapower JSON file: {error}") from error
        if not isinstance(net, pp.pandapowerNet):
            raise InputError("this JSON file holds no pandapower network.")
        return net
