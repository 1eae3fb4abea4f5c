"""From the JSON that pandapower saves to a network, without importing anything that it names.

pandapower saves a Python object as `{"_module": ..., "_class": ..., "_object": ...}`, and its
decoder imports the module of every such object that it meets. The decoder therefore never sees the
file. It gets one table at a time, which we build anew from the few shapes that a cell may have. We
read all other values ourselves, and leave out any object whose shape we do not know.
"""

import json
import re
from types import SimpleNamespace
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.json_text import parse_json
from pyomo_orpd.formats.other_tools.extras import require
from pyomo_orpd.messages import hidden_warnings

_RESAVE = "save it with to_json of pandapower 2.1 or later"
_SCALARS = str, int, float, type(None)
_GEOMETRIES = "Point", "LineString"  # the GeoJSON of a bus and of a line
_NUMPY_NUMBER = re.compile(r"(u?int|float)(8|16|32|64)")
# pandas infers any other type of column. Some names of types make it load a library or a file.
_COLUMN_TYPE = re.compile(r"(u?int|float)(8|16|32|64)?|bool(ean)?|object|str(ing)?|category", re.I)


def network_entries(document: Any) -> dict[str, Any]:
    """Return the tables and the settings of a parsed file, by name."""
    entries = document.get("_object") if _class_of(document) == "pandapowerNet" else None
    if isinstance(entries, str):  # some versions save the tables as text within the text
        entries = parse_json(entries)
    if not isinstance(entries, dict):
        raise CaseError(f"this is not one network; {_RESAVE}")
    if _is_object(entries):
        raise CaseError(f"it holds a Python object in place of the network's tables; {_RESAVE}")
    return entries


def decode_network(document: Any) -> Any:
    """Return the network of a parsed file, in the format of the installed pandapower."""
    entries, pandapower = network_entries(document), require("pandapower")
    needed = require("pandapower.toolbox").pp_elements(other_elements=False, cost_tables=True)
    try:
        with hidden_warnings():
            net = pandapower.create_empty_network()
            for name, item in entries.items():
                if name.startswith(("_", "res_")):
                    continue
                if _class_of(item) == "DataFrame" and item.get("orient") == "split":
                    net[name] = _table(name, item)
                elif name in needed:
                    raise CaseError(f"{name} is not a table with a plain index; {_RESAVE}")
                elif _is_data(item):
                    net[name] = item
                elif name in ("sn_mva", "f_hz"):
                    net[name] = _numpy_number(name, item)
            net = pandapower.convert_format(net)
            return _with_stand_ins(net, entries)
    except CaseError:
        raise
    except Exception as error:  # of many kinds, for data that it cannot use
        raise CaseError(f"pandapower cannot read it: {error}") from None


def _with_stand_ins(net: Any, entries: dict[str, Any]) -> Any:
    """Give the network a plain stand-in for each of its controllers and curves."""
    for name in "controller", "characteristic":
        if _class_of(entries.get(name)) == "DataFrame" and len(net.get(name, ())):
            saved = raw_frame(name, entries[name])
            try:
                net[name]["object"] = list(map(stand_in, saved.get("object", saved.get(name))))
            except RecursionError:
                raise CaseError(f"table {name} is damaged: its objects nest too deeply") from None
    return net


def table_cells(name: str, frame: Any) -> dict[str, Any]:
    """Return the lists `columns`, `index` and `data` of a saved table."""
    text = frame.get("_object") if isinstance(frame, dict) else None
    try:
        table = parse_json(text) if isinstance(text, str) else None
    except CaseError as error:
        raise CaseError(f"table {name}: {error}") from None
    keys = "columns", "index", "data"
    parts: list[Any] = [table.get(key) if isinstance(table, dict) else None for key in keys]
    if not all(isinstance(each, list) for each in parts) or not (
        _is_scalars(parts[:2]) and all(isinstance(row, list) for row in parts[2])
    ):
        raise CaseError(f"table {name} is damaged: it needs lists of columns, index and data")
    return dict(zip(keys, parts, strict=True))


def raw_frame(name: str, frame: Any) -> Any:
    """Return a saved table as a DataFrame whose cells are as JSON gives them."""
    import pandas as pd

    try:
        return pd.DataFrame(**table_cells(name, frame))
    except (TypeError, ValueError) as error:
        raise CaseError(f"table {name} is damaged: {error}") from None


def stand_in(item: Any) -> Any:
    """Return the data of a saved object, with a plain namespace in place of each instance."""
    if isinstance(item, list):
        return list(map(stand_in, item))
    if not _is_object(item):
        return item
    if _class_of(item) == "DataFrame":
        return raw_frame("of a controller", item)
    content = item.get("_object")
    if isinstance(content, str) and content.startswith(("{", "[")):
        content = parse_json(content)
    if isinstance(content, dict):
        return SimpleNamespace(**{key: stand_in(each) for key, each in content.items()})
    return stand_in(content)


def _table(name: str, frame: dict[str, Any]) -> Any:
    """Have pandapower decode a copy of a table that holds only the shapes that we know."""
    cells, types = table_cells(name, frame), _known_types(frame.get("dtype"))
    cells["data"] = [list(map(_known_cell, row)) for row in cells["data"]]
    saved = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
    saved_text = json.dumps(saved | {"_object": json.dumps(cells), "dtype": types})
    table = require("pandapower").from_json_string(saved_text, convert=False)
    if isinstance(table, dict):  # the decoder hides a TypeError, and returns its input
        raise CaseError(f"table {name} is damaged: its cells do not fit its columns")
    if name == "controller":  # converting an old format needs instances
        table = table.drop(columns="controller", errors="ignore")  # their column's first name
        table["object"] = [SimpleNamespace() for _ in table.index]
    return table


def _known_types(types: Any) -> dict[str, str] | None:
    """Keep the types of columns that we know. The decoder must not take them for an object."""
    if not isinstance(types, dict) or _is_object(types):
        return None
    names = {column: name for column, name in types.items() if isinstance(name, str)}
    return {column: name for column, name in names.items() if _COLUMN_TYPE.fullmatch(name)}


def _known_cell(cell: Any) -> Any:
    """Keep a scalar, a list of scalars or a geometry. Any other cell becomes empty."""
    if _is_scalars(cell):
        return cell
    if isinstance(cell, dict) and cell.get("type") in _GEOMETRIES:
        geometry = {key: cell.get(key) for key in ("type", "coordinates")}
        return geometry if _is_scalars(geometry["coordinates"]) else None
    return None


def _numpy_number(name: str, item: Any) -> float:
    value = item.get("_object") if _NUMPY_NUMBER.fullmatch(str(_class_of(item))) else None
    if not isinstance(value, int | float):
        raise CaseError(f"{name} is a Python object; give it a plain number")
    return value


def _is_scalars(item: Any) -> bool:
    """Tell whether an item is a scalar, or lists that hold only scalars."""
    return isinstance(item, _SCALARS) or (isinstance(item, list) and all(map(_is_scalars, item)))


def _is_data(item: Any) -> bool:
    """Tell whether an item consists only of scalars, lists and ordinary dictionaries."""
    if isinstance(item, dict):
        return not _is_object(item) and all(map(_is_data, item.values()))
    return all(map(_is_data, item)) if isinstance(item, list) else True


def _is_object(item: Any) -> bool:
    return isinstance(item, dict) and ("_module" in item or "_class" in item)


def _class_of(item: Any) -> Any:
    return item.get("_class") if isinstance(item, dict) else None
