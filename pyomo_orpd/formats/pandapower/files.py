"""pandapower's JSON files, as the table of formats reads and writes them."""

import json
import re
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.egret.json_text import parse_json
from pyomo_orpd.formats.pandapower.applying import CHARACTERISTIC, edits
from pyomo_orpd.formats.pandapower.decoding import (
    decode_network,
    network_entries,
    raw_frame,
    table_cells,
)
from pyomo_orpd.formats.pandapower.tables import TableRow
from pyomo_orpd.formats.pandapower.to_egret import convert

SOURCE = "pandapower_source"  # in `system`: the text of the file
_MARK = re.compile(r'(?<!\\)"_class"\s*:\s*"pandapowerNet"')  # but not within a string


def is_pandapower(text: str) -> bool:
    return _MARK.search(text) is not None


def from_text(text: str) -> dict[str, Any]:
    data = convert(decode_network(parse_json(text)))
    data["system"][SOURCE] = text
    return data


def network_with_series(text: str) -> Any:
    """Return the network with its profiles, and with plain stand-ins for its controllers."""
    net, entries = decode_network(document := parse_json(text)), network_entries(document)
    if isinstance(profiles := entries.get("profiles"), dict):
        net["profiles"] = {name: raw_frame(name, each) for name, each in profiles.items()}
    return net


def encode(data: ModelData) -> str:
    """The file that the case came from, with its settings in the cells that they change."""
    case = Elements(data)
    document = parse_json(str(case.system[SOURCE]))
    document["_object"] = entries = network_entries(document)
    net, tables = decode_network(document), dict[str, Any]()

    def cells_of(row: TableRow, column: str) -> tuple[list[Any], int]:
        """Return the saved cells of a row, and the place of a column among them."""
        if row.table not in tables:
            tables[row.table] = table_cells(row.table, entries.get(row.table))
        table = tables[row.table]
        if column not in table["columns"] or row.index not in table["index"]:
            raise case.error(
                f"the file has no cell for {column} of {row.name}; "
                "open and save it with this version of pandapower first"
            )
        return table["data"][table["index"].index(row.index)], table["columns"].index(column)

    found = edits(case, net)
    for row, column, value in found.cells:
        cells, place = cells_of(row, column)
        cells[place], types = value, entries[row.table].get("dtype")
        if isinstance(types, dict) and not isinstance(value, int):
            types[column] = "object" if isinstance(value, str) else "float64"
    for row, index, characteristic in found.copies:
        cells, place = cells_of(row, CHARACTERISTIC)
        tables[row.table]["index"].append(index)
        tables[row.table]["data"].append([*cells[:place], characteristic, *cells[place + 1 :]])
    for row, attribute, setting in found.controllers:
        columns = table_cells(row.table, entries[row.table])["columns"]
        cells, place = cells_of(row, "object" if "object" in columns else "controller")
        _set_attribute(cells[place], attribute, setting)
    for name, table in tables.items():
        entries[name]["_object"] = json.dumps(table, separators=(",", ":"))
    return json.dumps(document, indent=2) + "\n"


def _set_attribute(saved: dict[str, Any], name: str, value: float | list[float]) -> None:
    """Change a saved object, whose attributes are a dictionary or the text of one."""
    content, array = saved["_object"], {"_module": "numpy", "_class": "array", "dtype": "float64"}
    attributes = parse_json(content) if isinstance(content, str) else content
    state = attributes.get("_state", attributes)  # where a file of version 2.1 has them
    state[name] = array | {"_object": value} if isinstance(value, list) else value
    saved["_object"] = json.dumps(attributes) if isinstance(content, str) else attributes
