"""From the tables of a pandapower network to an Egret case."""

from collections.abc import Callable, Iterable
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.egret.elements import FURTHER_NOTES, READING_NOTES
from pyomo_orpd.formats.egret.iron_losses import IRON_LOSSES
from pyomo_orpd.formats.egret.labels import titled
from pyomo_orpd.formats.pandapower import (
    controllers,
    costs,
    injections,
    lines,
    shunts,
    supply,
    transformers,
)
from pyomo_orpd.formats.pandapower.conversion import NetConversion
from pyomo_orpd.formats.pandapower.tables import TableRow, rows
from pyomo_orpd.formats.pandapower.windings import SIDES

Meanings = dict[str, Callable[[NetConversion, TableRow], None]]  # of the rows of some tables

_OF_THE_GRID: Meanings = {
    "bus": lines.add_bus,
    "line": lines.add_line,
    "trafo": transformers.add_two_winding,
    "trafo3w": transformers.add_three_winding,
    "impedance": lines.add_impedance,
    "switch": lines.add_switch,
    "shunt": shunts.add_shunt,
}
# External grids come last of the generators, as the last of a bus has the say on its voltage.
_OF_INJECTIONS: Meanings = {
    **dict.fromkeys(injections.SIGNS, injections.add_power),
    "motor": injections.add_motor,
    **dict.fromkeys(["asymmetric_load", "asymmetric_sgen"], injections.add_asymmetric),
    **dict.fromkeys(["ward", "xward"], injections.add_ward),
    "dcline": injections.add_dc_line,
    "gen": injections.add_gen,
    "ext_grid": injections.add_external_grid,
    "poly_cost": costs.add_polynomial,
    "pwl_cost": costs.add_piecewise,
}
# The kind of element that each table becomes, for the tables whose names messages may need.
_TITLED_OF_THE_GRID = dict.fromkeys(["line", "trafo", "trafo3w", "impedance"], "branch")
_TITLED_OF_THE_GRID["shunt"] = "shunt"
_TITLED_INJECTIONS = dict.fromkeys(["gen", "ext_grid", "sgen", "storage"], "generator")
_POWERS = "p_mw", "q_mvar", "scaling"
_LEFT_OUT = "svc ssc tcsc vsc vsc_stacked vsc_bipolar line_dc load_dc source_dc".split()  # noqa: SIM905
# The options of its power flow that change the equations, with the values that are assumed.
_OPTIONS = {
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "calculate_voltage_angles": True,
    "voltage_depend_loads": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "neglect_open_switch_branches": False,
    "tdpf": False,
}


def convert(net: Any) -> dict[str, Any]:
    """Return the dictionary of a case. The network is not changed."""
    return Converter(net).at(net)


class Converter:
    """Converts the buses, branches and shunts of a network once, for all its periods."""

    def __init__(self, net: Any) -> None:
        self._grid, self._flow = NetConversion(net), supply.RepeatedFlow()
        _add(self._grid, _OF_THE_GRID)
        controllers.add_regulators(self._grid)
        _add_titles(self._grid, _TITLED_OF_THE_GRID)

    @staticmethod
    def serves(changed: Iterable[tuple[str, str]]) -> bool:
        """Tell whether periods may differ in these tables and columns."""
        return all(table in supply.CHANGING and column in _POWERS for table, column in changed)

    def at(self, net: Any) -> dict[str, Any]:
        """Return the case of one period. It shares its branches and shunts with the others."""
        case = self._grid.continued_with(net)
        _add(case, _OF_INJECTIONS)
        _add_titles(case, _TITLED_INJECTIONS)
        if not case.elements["bus"]:
            raise CaseError("the network has no buses")
        supply.add_references(case, self._flow)
        return _finished(case)


def _add(case: NetConversion, meanings: Meanings) -> None:
    for table, add in meanings.items():
        for row in rows(case.net, table):
            try:
                add(case, row)
            except ArithmeticError:
                raise row.error("a value is too large or too small to work with") from None


def _add_titles(case: NetConversion, kinds: dict[str, str]) -> None:
    for table, kind in kinds.items():
        endings = [f" {side}" for side in SIDES] if table == "trafo3w" else [""]
        for row in rows(case.net, table):
            for name in (row.name + end for end in endings):
                if name in case.elements[kind]:
                    case.elements[kind][name] |= titled(row.text("name"), row.name)


def _finished(case: NetConversion) -> dict[str, Any]:
    supply.add_voltage_dependence(case)
    supply.name_generators_beside_grids(case)
    _name_what_is_left_out(case)
    _name_what_is_not_clipped(case)

    notes = {note: list(dict.fromkeys(names)) for note, names in case.notes.items()}
    system = {"baseMVA": case.base_mva, "model_name": str(case.net.get("name") or "pandapower")}
    system |= {READING_NOTES: notes, ATTRIBUTE: {"taps": {"phase_shifters": False}}}
    if case.further_notes:
        system[FURTHER_NOTES] = dict(case.further_notes)
    conductances = [case.conductances.get(name, 0.0) for name in case.elements["branch"]]
    system["matpower_fields"] = {IRON_LOSSES: [[each] for each in conductances]}
    return {"elements": case.elements, "system": system}


def _name_what_is_left_out(case: NetConversion) -> None:
    notes = dict.fromkeys(_LEFT_OUT, "FACTS and DC grids are not modelled, and are left out")
    notes["controller"] = "controllers are not modelled, and may undo the settings if they are run"
    for table, note in notes.items():
        for row in rows(case.net, table):
            if row.is_on:
                case.notes[note].append(row.name)
    options = case.net.get("user_pf_options")
    for key, value in options.items() if isinstance(options, dict) else ():
        if value != _OPTIONS.get(key, value):
            case.notes["pandapower's defaults are used in place of user_pf_options"].append(key)


def _name_what_is_not_clipped(case: NetConversion) -> None:
    """Note where `enforce_p_lims` and `enforce_q_lims` make pandapower's state another."""
    options = case.net.get("user_pf_options")
    options = options if isinstance(options, dict) else {}
    for table, column in ("gen", "p_mw"), ("sgen", "p_mw"), ("sgen", "q_mvar"):
        option = f"enforce_{column[0]}_lims"
        for row in rows(case.net, table) if options.get(option) else ():
            if row.is_on and not row.allows(column, row.number(column, 0)):
                note = f"{option} is not followed, so the state before keeps {column} beyond its "
                case.further_notes[note + "limits on"].append(row.name)
    if options.get("enforce_q_lims") is False:
        note = "enforce_q_lims is false, but the state before keeps the reactive limits of"
        for row in rows(case.net, "gen"):
            if row.is_on and (row.has("min_q_mvar") or row.has("max_q_mvar")):
                case.further_notes[note].append(row.name)
