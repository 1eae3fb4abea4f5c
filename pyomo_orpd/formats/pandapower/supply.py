"""What depends on how the buses are connected: what is supplied, and from where."""

import copy
from collections import defaultdict
from functools import partial
from statistics import fmean
from types import SimpleNamespace
from typing import Any

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.egret.records import is_switch
from pyomo_orpd.formats.other_tools.extras import require
from pyomo_orpd.formats.pandapower import injections
from pyomo_orpd.formats.pandapower.conversion import Attributes, NetConversion
from pyomo_orpd.formats.pandapower.tables import TableRow, rows
from pyomo_orpd.messages import hidden_warnings
from pyomo_orpd.network.islands import find_islands

CHANGING = (*injections.SIGNS, "gen")
_OF_GENS = ["p_mw", "scaling"]
_SHARES = {
    f"{part}_{ours}_share": f"const_{theirs}_{part}_percent"
    for part in "pq"
    for ours, theirs in (("current", "i"), ("impedance", "z"))
}


class RepeatedFlow:
    """pandapower's power flow, of periods that differ only in the powers of `CHANGING` tables."""

    def __init__(self) -> None:
        self._solved: Any = None

    def solve(self, net: Any) -> Any:
        """Return a solved copy of the network. It raises what pandapower raises."""
        run = partial(require("pandapower").runpp, numba=False)  # compiling would take longer
        solved, self._solved = self._solved, None
        with hidden_warnings():
            if solved is None or not solved.gen[_OF_GENS].equals(net.gen[_OF_GENS]):
                run(solved := copy.deepcopy(net))
            else:
                for table in injections.SIGNS:
                    solved[table] = net[table].copy()
                run(solved, recycle={"bus_pq": True, "gen": False, "trafo": False})
        self._solved = None if len(net.dcline) else solved  # those need a whole run
        return solved


def add_references(case: NetConversion, flow: RepeatedFlow) -> None:
    """As in pandapower, what no external grid or slack reaches is dead.

    Several external grids of one island start from the power that their angles now give them, and
    share any change equally.
    """
    buses, island_of = case.elements["bus"], _groups(case, only_switches=False)
    slacks = [row for row in rows(case.net, "gen") if row.flag("slack")]
    by_island: dict[int, list[TableRow]] = defaultdict(list)
    for row in *slacks, *rows(case.net, "ext_grid"):
        if row.is_on and case.bus(row) in island_of:
            by_island[island_of[case.bus(row)]].append(row)
    if not by_island:
        raise CaseError("nothing supplies the network; add an ext_grid, or make a gen the slack")

    for first, *_ in by_island.values():
        angle = first.number("va_degree", 0)
        buses[case.bus(first)] |= {"matpower_bustype": "ref", "va": angle}
        buses[case.bus(first)]["vm"] = first.number("vm_pu")
    for name, island in island_of.items():
        if island not in by_island:
            buses[name]["in_service"] = False
            if not buses[name].get("is_star_point"):
                case.notes["buses that no external grid or slack supplies are left out"].append(
                    name
                )
    if shared := [sources for sources in by_island.values() if len(sources) > 1]:
        _schedule(case, shared, flow)


def add_voltage_dependence(case: NetConversion) -> None:
    """pandapower's power flow gives all at a bus the mean of the shares of its loads."""
    by_bus: dict[str, list[dict[str, float]]] = defaultdict(list)
    for row in rows(case.net, "load"):
        if row.is_on:
            by_bus[case.bus(row)].append({k: row.number(c, 0) / 100 for k, c in _SHARES.items()})
    if not any(any(shares.values()) for loads in by_bus.values() for shares in loads):
        return
    node_of = _groups(case, only_switches=True)
    means = {  # where switches join buses, the last prevails
        node_of.get(bus): {key: fmean(shares[key] for shares in by_bus[bus]) for key in _SHARES}
        for bus in case.elements["bus"]
        if bus in by_bus
    }
    for load in case.elements["load"].values():
        if load.keys().isdisjoint(_SHARES):
            load |= {k: v for k, v in means.get(node_of.get(load["bus"]), {}).items() if v}
    for name, unit in case.elements["generator"].items():
        has_set_power = unit["in_service"] and "vg" not in unit
        if has_set_power and any(means.get(node_of.get(unit["bus"]), {}).values()):
            note = "pandapower's power flow will differ, as it makes the power of these follow the "
            case.notes[note + "voltage like the loads at their bus"].append(name)


def name_generators_beside_grids(case: NetConversion) -> None:
    node_of, units = _groups(case, only_switches=True), case.elements["generator"]
    grids = {node_of.get(case.bus(row)) for row in rows(case.net, "ext_grid") if row.is_on} - {None}
    for row in rows(case.net, "gen"):
        is_limited = not units[row.name].keys().isdisjoint(("q_min", "q_max", "capability_curve"))
        if row.is_on and is_limited and node_of.get(case.bus(row)) in grids:
            note = "pandapower's power flow books an external grid's reactive power to the gens at "
            case.notes[note + "its bus, so it may show these beyond their limits"].append(row.name)


def _groups(case: NetConversion, only_switches: bool) -> dict[str, int]:
    """A number for each bus in service, which it shares with those that it is connected to."""
    live = {name: bus for name, bus in case.elements["bus"].items() if bus["in_service"]}

    def joins(branch: Attributes) -> bool:
        is_live = branch["in_service"] and branch["from_bus"] in live and branch["to_bus"] in live
        return is_live and (not only_switches or is_switch(branch))

    links: Any = [
        SimpleNamespace(**each) for each in case.elements["branch"].values() if joins(each)
    ]
    return {bus: k for k, group in enumerate(find_islands(live, links)) for bus in group}


def _schedule(case: NetConversion, islands: list[list[TableRow]], flow: RepeatedFlow) -> None:
    require("pandapower")
    further = [row for sources in islands for row in sources[1:]]
    for row in further:
        if row.table == "gen":
            raise row.error("it is a second slack of its island; set its slack to False")
    try:
        net = flow.solve(case.net)
    except Exception as error:  # of many kinds, for data that it cannot use
        raise further[0].error(
            "it shares an island with another external grid, so its power comes from pandapower's "
            f"power flow, and that fails ({error}); mend that, or make this one a gen"
        ) from None
    for row in (row for sources in islands for row in sources):
        power = float(net[f"res_{row.table}"].p_mw[row.index])
        case.elements["generator"][row.name] |= {"pg": power, "slack_share": 1.0}
    for row in further:
        case.elements["bus"][case.bus(row)]["va"] = row.number("va_degree", 0)
        note = "further external grids of an island share in the slack, and get a new angle"
        case.notes[note].append(row.name)
