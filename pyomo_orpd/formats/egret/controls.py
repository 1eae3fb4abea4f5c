"""What an Egret case says of its own devices and controls."""

from collections.abc import Iterator

from egret.data.model_data import ModelData

from pyomo_orpd.network.control_tables import ControlTables, Table

ATTRIBUTE = "orpd"  # on Egret's elements and system
# The section of the controls for each kind of element.
_SECTIONS = {"branch": "tap", "shunt": "shunt", "bus": "bus", "generator": "generator"}


def add_stated_controls(tables: ControlTables, data: ModelData, case_name: str) -> None:
    """The system's, overlaid with Egret's attributes for shunts, and then with the elements'."""
    tables.add(data.data.get("system", {}).get(ATTRIBUTE, {}), case_name)
    tables.add({"shunt": dict(_variable_shunts(data))}, case_name)
    for kind, section in _SECTIONS.items():
        own = {name: each[ATTRIBUTE] for name, each in data.elements(kind) if ATTRIBUTE in each}
        tables.add({section: own}, case_name)


def _variable_shunts(data: ModelData) -> Iterator[tuple[str, Table]]:
    keys = {key: key for key in ("bs_min", "bs_max", "gs_min", "gs_max")} | {"steps": "step_count"}
    for name, shunt in data.elements("shunt"):
        table = {ours: shunt[key] for ours, key in keys.items() if shunt.get(key) is not None}
        if table.get("steps") == 0:  # with no step to take, it stays as it is
            del table["steps"]
            table["locked"] = True
        if table:
            yield name, table
