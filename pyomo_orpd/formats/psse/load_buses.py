"""Machines at buses of type 1. PSS/E ignores them, but other tools that write its format do not."""

from egret.data.model_data import ModelData

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.reader import build_network
from pyomo_orpd.formats.psse.conversion import Conversion
from pyomo_orpd.messages import collected_warnings
from pyomo_orpd.network.merging import merged
from pyomo_orpd.network.power_flow import stored_mismatches

_BALANCED = 0.01  # of the machines' power: what a solved file's digits may leave at their buses
_COUNTED = (
    "PSS/E ignores machines at buses of type 1, but the file's voltages were solved with these, so "
    "they are counted; give their buses type 2 before PSS/E reads it"
)
_LEFT_OUT = "as in PSS/E, machines at buses of type 1 are left out"


def settle_machines_at_load_buses(case: Conversion, machines: list[str]) -> None:
    """Leave them out, unless the voltages in the file show that its writer counted them."""
    units, buses = case.elements["generator"], case.elements["bus"]
    names = [
        name
        for name in machines
        if units[name]["in_service"] and buses[units[name]["bus"]]["matpower_bustype"] == "PQ"
    ]
    are_counted = bool(names) and _balances_with(case, names)
    for name in names:
        units[name]["in_service"] = are_counted
        case.further_note(_COUNTED if are_counted else _LEFT_OUT, name)


def _balances_with(case: Conversion, names: list[str]) -> bool:
    try:
        with collected_warnings(pass_on=False):
            data = ModelData({"elements": case.elements, "system": case.system})
            network = merged(build_network(data))
    except CaseError:  # building the model will report it
        return False
    sizes, units = stored_mismatches(network), [network.generators.get(name) for name in names]
    power = sum(abs(complex(unit.pg, unit.qg)) for unit in units if unit)
    return sum(sizes[bus] for bus in {unit.bus for unit in units if unit}) < _BALANCED * power
