"""pandapower's JSON and xlsx files, of any version, without the objects that would load code.

pandapower imports whatever module a file names. So only plain data is let through; controllers and
geometry, which no power flow here uses, are dropped.
"""

import io
import json
import warnings
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.file_io import _from_excel_old
from pandapower.io_utils import from_dict_of_dfs

from cosim.errors import InputError
from cosim.inputs.notes import Notes
from cosim.inputs.tables.workbook import opened_workbook

_CONTAINERS = {
    ("pandapower.auxiliary", "pandapowerNet"),
    ("pandapower.network", "pandapowerNet"),
    ("pandas.core.frame", "DataFrame"),
    ("pandas.core.series", "Series"),
    ("pandas", "DataFrame"),
    ("pandas", "Series"),
}
_NUMPY_VALUES = {"array", "bool", "bool_", "float32", "float64", "int32", "int64", "uint32", "uint64"}
_PLAIN = {("numpy", name) for name in _NUMPY_VALUES} | {("builtins", name) for name in ("tuple", "set", "frozenset")}
_UNUSED_PACKAGES = ("pandapower", "pandas", "geopandas", "shapely", "networkx", "geojson")
_UNUSED_TABLES = ("controller", "output_writer", "protection", "characteristic", "bus_geodata", "line_geodata")
_OBJECT_COLUMNS = ["object", "recycle", "geo", "q_max_characteristic", "q_min_characteristic"]
_TABLE_OPTIONS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_NAME_OPTIONS = {"index_name", "index_names", "column_name", "column_names"}


def _data_only(value: Any) -> Any:
    if isinstance(value, list):
        return [_data_only(item) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value and "_class" not in value:
        kept = ((key, _data_only(item)) for key, item in value.items() if key not in _UNUSED_TABLES)
        return {key: item for key, item in kept if item is not None or value[key] is None}
    kind = (str(value.get("_module")), str(value.get("_class")))
    if kind in _CONTAINERS | _PLAIN:
        inner = value.get("_object")
        packed = kind in _CONTAINERS and isinstance(inner, str)
        inner = json.dumps(_data_only(json.loads(inner))) if packed else _data_only(inner)  # type: ignore[arg-type]
        return {key: item for key, item in value.items() if key in _TABLE_OPTIONS | _NAME_OPTIONS} | {"_object": inner}
    if kind[0].partition(".")[0] in _UNUSED_PACKAGES:
        return None
    raise InputError(f"it names the Python object {kind[0]}.{kind[1]}. Grid files are read as data and never run.")


def _note_controllers(present: bool, notes: Notes) -> None:
    if present:
        notes.add("its controllers were left out, so taps and set points stay as saved.")


def net_of_json(text: str, notes: Notes) -> Any:
    try:
        plain = _data_only(json.loads(text))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the file's age
            net = pp.from_json_string(json.dumps(plain))
            if type(net) is dict and "bus" in net:  # the oldest files are a bare dictionary of tables
                net = pp.from_json(io.StringIO(json.dumps(plain)), convert=False)
            if not isinstance(net, pp.pandapowerNet):
                raise InputError("this JSON file holds no pandapower network.")
            pp.convert_format(net)
    except InputError:
        raise
    except Exception as error:  # pandapower reports a faulty file in many types
        raise InputError(f"this is not a readable pandapower JSON file: {error}") from error
    _note_controllers("pandapower.control" in text, notes)
    return net


def net_of_workbook(data: bytes, notes: Notes) -> Any:
    with opened_workbook(data) as book:
        if not {"bus", "parameters"} <= set(book.names):
            raise InputError(
                'this workbook is not from pandapower\'s to_excel: it lacks the sheet "bus" or "parameters".'
            )
        filled = {name for name in book.names if len(book.rows(name)) > 1}  # this also holds each sheet to the limits
        _note_controllers("controller" in filled, notes)
        wanted = [name for name in book.names if name not in _UNUSED_TABLES and not name.startswith("res_")]
        sheets = pd.read_excel(io.BytesIO(data), sheet_name=wanted, index_col=0, engine="openpyxl")
        sheets = {name: table.drop(columns=_OBJECT_COLUMNS, errors="ignore") for name, table in sheets.items()}
        net = _from_excel_old(sheets) if "parameter" in sheets["parameters"] else from_dict_of_dfs(sheets)
        for name in ("bus", "line"):
            net[name]["geo"] = None
        pp.convert_format(net)
    return net
