"""From a pypowsybl network to Egret data."""

from typing import Any

from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.egret.iron_losses import IRON_LOSSES
from pyomo_orpd.formats.powsybl.conversion import IidmConversion, add_buses
from pyomo_orpd.formats.powsybl.frames import extensions, in_physical_units
from pyomo_orpd.formats.powsybl.injections import add_injections
from pyomo_orpd.formats.powsybl.labels import add_labels
from pyomo_orpd.formats.powsybl.lines import add_boundary_lines, add_lines, add_switches
from pyomo_orpd.formats.powsybl.regulation import choose_references, share_regulation
from pyomo_orpd.formats.powsybl.shunts import add_shunts
from pyomo_orpd.formats.powsybl.static_var_compensators import (
    add_static_var_compensators,
    settle_static_var_compensators,
)
from pyomo_orpd.formats.powsybl.transformers import add_transformers
from pyomo_orpd.formats.powsybl.versions import SVCS, regulators

_UNMODELLED_TABLES = {
    "voltage_source_converters": "converters of detailed DC grids",
    "dc_nodes": "detailed DC grids",
    "grounds": "grounds",
    "voltage_angle_limits": "limits on voltage angles",
}
# By extension: what it is, and the column that says whether it is in use, if there is one.
_UNMODELLED_EXTENSIONS = {
    "hvdcAngleDroopActivePowerControl": ("AC emulations of HVDC lines", "enabled"),
    "standbyAutomaton": ("standby automata of SVCs", None),
}


def convert(network: Any, settles_svcs: bool = True) -> dict[str, Any]:
    """Convert the working variant of a network, which is not changed.

    Without `settles_svcs` no power flow is run, and SVCs keep the state of the last load flow.
    """
    with in_physical_units(network):
        case = IidmConversion(network)
        add_buses(case)
        add_switches(case)
        add_lines(case)
        add_transformers(case)
        add_boundary_lines(case)
        add_injections(case)
        add_shunts(case)
        add_static_var_compensators(case)
        choose_references(case)
        share_regulation(case)
        _note_unmodelled(case)
        add_labels(case)
        case.system[ATTRIBUTE] = {"taps": {"phase_shifters": False}}
        if any(case.iron_losses.values()):
            conductances = [case.iron_losses.get(name, 0.0) for name in case.elements["branch"]]
            case.system["matpower_fields"] = {IRON_LOSSES: conductances}
        if settles_svcs:
            settle_static_var_compensators(case)
    return {"elements": case.elements, "system": case.system}


def _note_unmodelled(case: IidmConversion) -> None:
    for table, what in _UNMODELLED_TABLES.items():
        for row in case.rows(table):
            case.note(f"{what} are not modelled", row["id"])
    for extension, (what, is_on) in _UNMODELLED_EXTENSIONS.items():
        for row in extensions(case.network, extension):
            if is_on is None or row[is_on]:
                case.note(f"{what} are not modelled", row["id"])
    for svc in regulators(case.network, SVCS):
        if svc.has_slope:
            case.note("slopes of SVCs are not modelled", svc.row["id"])
    for (element, _), limits in case.limits.items():
        if any(limit["acceptable_duration"] >= 0 for limit in limits):
            case.note("temporary limits are left out, and the permanent ones always hold", element)
