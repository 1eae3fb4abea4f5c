"""pandapower's JSON. It can name Python objects, so pandapower is only shown its plain tables."""

import json
import re
import warnings
from types import SimpleNamespace
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.egret.json_text import parse_json
from pyomo_orpd.formats.other_tools.extras import require
from pyomo_orpd.formats.pandapower.applying import edits
from pyomo_orpd.formats.pandapower.to_egret import convert

SOURCE = "pandapower_source"  # in `system`: the text of the file
_MARK = re.compile(r'(?<!\\)"_class"\s*:\s*"pandapowerNet"')  # but not within a string


def is_pandapower(text: str) -> bool:
    return _MARK.search(text) is not None


def from_text(text: str) -> dict[str, Any]:
    data = convert(_network(parse_json(text)))
    data["system"][SOURCE] = text
    return data


def network_with_series(text: str) -> Any:
    """With its profiles, and plain stand-ins for the controllers that hold data."""
    net, parts = _network(document := parse_json(text)), document["_object"]
    if isinstance(parts.get("profiles"), dict):
        net["profiles"] = {name: _frame(name, each) for name, each in parts["profiles"].items()}
    if "controller" in parts and "object" in net.controller:
        objects = _frame("controller", parts["controller"])["object"]
        net.controller["object"] = [_stand_in(each) for each in objects]
    return net


def _frame(name: str, item: Any) -> Any:
    import pandas as pd

    try:
        return pd.DataFrame(**_cells(name, item if isinstance(item, dict) else {}))
    except (TypeError, ValueError) as error:
        raise CaseError(f"table {name} is damaged: {error}") from None


def _stand_in(item: Any) -> Any:
    """The data of a saved object. Nothing that it names is imported."""
    if isinstance(item, list):
        return list(map(_stand_in, item))
    if not (isinstance(item, dict) and "_class" in item):
        return item
    content = item.get("_object")
    if item["_class"] == "DataFrame":
        return _frame("of a controller", item)
    if isinstance(content, str) and content.startswith(("{", "[")):
        content = parse_json(content)
    if isinstance(content, dict):
        return SimpleNamespace(**{key: _stand_in(each) for key, each in content.items()})
    return _stand_in(content)


def encode(data: ModelData) -> str:
    """The file that the case came from, with its settings in the cells that they change."""
    case = Elements(data)
    document, tables = parse_json(str(case.system[SOURCE])), {}
    for row, column, value in edits(case, _network(document)):
        if row.table not in tables:
            tables[row.table] = _cells(row.table, document["_object"][row.table])
        table = tables[row.table]
        if column not in table["columns"] or row.index not in table["index"]:
            raise case.error(
                f"the file has no cell for {column} of {row.name}; "
                "open and save it with this version of pandapower first"
            )
        table["data"][table["index"].index(row.index)][table["columns"].index(column)] = value
        types = document["_object"][row.table].get("dtype")
        if isinstance(types, dict) and not isinstance(value, int):
            types[column] = "object" if isinstance(value, str) else "float64"
    for name, table in tables.items():
        document["_object"][name]["_object"] = json.dumps(table, separators=(",", ":"))
    return json.dumps(document, indent=2) + "\n"


def _network(document: Any) -> Any:
    pandapower = require("pandapower")
    if not isinstance(document, dict) or not isinstance(document.get("_object"), dict):
        raise CaseError("this is not one network; save it with to_json of pandapower 2.1 or later")
    plain = {}
    for name, item in document["_object"].items():
        if isinstance(item, dict) and item.get("_class") == "DataFrame":
            if not name.startswith("res_") and item.get("orient") == "split":
                plain[name] = _plain_table(name, item)
        elif _is_plain(item):
            plain[name] = item
    text = json.dumps(
        {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pandapower.from_json_string(text, convert=True)
    except Exception as error:  # of many kinds, for data that it cannot use
        raise CaseError(f"pandapower cannot read it: {error}") from None


def _plain_table(name: str, frame: dict[str, Any]) -> dict[str, Any]:
    table = _cells(name, frame)
    table["data"] = [[cell if _is_plain(cell) else None for cell in row] for row in table["data"]]
    plain = {"_module": "pandas.core.frame", "_class": "DataFrame", "orient": "split"}
    types = frame.get("dtype")
    return plain | {"_object": json.dumps(table), "dtype": types if _is_plain(types) else None}


def _cells(name: str, frame: dict[str, Any]) -> dict[str, Any]:
    text = frame.get("_object")
    try:
        table = parse_json(text) if isinstance(text, str) else None
    except CaseError as error:
        raise CaseError(f"table {name}: {error}") from None
    keys = "columns", "index", "data"
    parts: list[Any] = [table.get(key) if isinstance(table, dict) else None for key in keys]
    if not all(isinstance(each, list) for each in parts) or not (
        _is_plain(parts[:2]) and all(isinstance(row, list) for row in parts[2])
    ):
        raise CaseError(f"table {name} is damaged: it needs lists of columns, index and data")
    return dict(zip(keys, parts, strict=True))


def _is_plain(item: Any) -> bool:
    """Whether it names no object: not even in a string, which pandapower may parse again."""
    if isinstance(item, dict):
        return "_module" not in item and all(map(_is_plain, item.values()))
    if isinstance(item, list):
        return all(map(_is_plain, item))
    return not (isinstance(item, str) and ("_module" in item or "\\u" in item))
