"""pandapower's JSON files, as the table of formats reads and writes them."""

import json
import re
from typing import Any

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.elements import Elements
from pyomo_orpd.formats.egret.json_text import parse_json
from pyomo_orpd.formats.pandapower.applying import edits
from pyomo_orpd.formats.pandapower.decoding import (
    decode_network,
    network_entries,
    raw_frame,
    stand_in,
    table_cells,
)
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
    if "controller" in entries and "object" in net.controller:
        objects = raw_frame("controller", entries["controller"])["object"]
        try:
            net.controller["object"] = [stand_in(each) for each in objects]
        except RecursionError:
            raise CaseError("table controller is damaged: its objects nest too deeply") from None
    return net


def encode(data: ModelData) -> str:
    """The file that the case came from, with its settings in the cells that they change."""
    case = Elements(data)
    document, tables = parse_json(str(case.system[SOURCE])), {}
    for row, column, value in edits(case, decode_network(document)):
        if row.table not in tables:
            tables[row.table] = table_cells(row.table, document["_object"][row.table])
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
