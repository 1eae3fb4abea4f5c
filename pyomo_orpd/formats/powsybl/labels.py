"""Names, places, regulators and the last load flow's outputs, which no equation needs."""

from pyomo_orpd.formats.egret import labels
from pyomo_orpd.formats.powsybl.conversion import Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import SIDES, Row, is_given, named_rows
from pyomo_orpd.formats.powsybl.transformers import branch_name
from pyomo_orpd.formats.powsybl.versions import RATIO_TAPS, SHUNTS, Regulator, regulators

_TITLED = {
    "branch": ("lines", "2_windings_transformers", "boundary_lines"),
    "generator": ("generators", "batteries", "vsc_converter_stations"),
    "shunt": (SHUNTS, "static_var_compensators"),
}
_ELSEWHERE = "its regulator follows a flow for which no target can be written"
_LIMITER = "it moves when a current passes its threshold, which the dispatch does not observe"


def add_labels(case: IidmConversion) -> None:
    for kind, tables in _TITLED.items():
        for table in tables:
            columns = ("name", "p", "q") if kind == "generator" else ("name",)
            for row in named_rows(case.network, table, *columns):
                element = case.elements[kind].get(row["id"], {})
                element |= labels.titled(row["name"], row["id"])
                if kind == "generator" and is_given(row["p"]) and is_given(row["q"]):
                    element[labels.STORED_OUTPUT] = {"pg": -row["p"], "qg": -row["q"]}
    for row in named_rows(case.network, "3_windings_transformers", "name"):
        for name in (branch_name(row["id"], side) for side in SIDES):
            case.elements["branch"][name] |= labels.titled(row["name"], row["id"])
    _add_places(case)
    _add_regulators(case)


def own_flow(row: Row, letter: str) -> tuple[str, str] | None:
    """Return the branch and the flow that a tap changer follows, if it is its transformer's own."""
    if (side := row.get("regulated_side")) not in SIDES:
        return None
    end = "f" if row["side"] or side == "ONE" else "t"
    return branch_name(row["id"], side if row["side"] else ""), letter + end


def _add_places(case: IidmConversion) -> None:
    """An area is one of PowSyBl's areas, and failing that the country. A zone is a CGMES region."""
    stations = {row["id"]: row for row in case.rows("substations")}
    areas = {row["id"]: row["name"] or row["id"] for row in case.rows("areas")}
    area_of = {
        row["voltage_level_id"]: areas[row["id"]] for row in case.rows("areas_voltage_levels")
    }
    for row in case.rows("bus_breaker_view_buses"):
        level = case.levels[row["voltage_level_id"]]
        station = stations.get(level["substation_id"], {})
        case.buses[row["id"]] |= labels.placed(
            station=station.get("name") or station.get("id"),
            area=area_of.get(level["id"]) or station.get("country"),
            zone=station.get("geo_tags"),
        )
        if not row["name"]:
            case.buses[row["id"]] |= labels.titled(level["name"], row["id"])


def _add_regulators(case: IidmConversion) -> None:
    member = {merged: bus for bus, merged in case.merged.items()}
    for each in regulators(case.network, SHUNTS):
        case.elements["shunt"][each.row["id"]] |= _of_voltage(case, each, member)
    for row in case.rows("phase_tap_changers"):
        branch = case.elements["branch"][branch_name(row["id"], row["side"])]
        if row["regulating"] and row["regulation_mode"] == "ACTIVE_POWER_CONTROL":
            branch |= _of_flow(row, "p")
        elif row["regulating"] and row["regulation_mode"] == "CURRENT_LIMITER":
            branch |= labels.regulator_to_lock(_LIMITER)
    for each in regulators(case.network, RATIO_TAPS):
        row = each.row
        found = _of_voltage(case, each, member)
        if row["regulating"] and not each.voltage:
            found = _of_flow(row, "q")
        case.elements["branch"][branch_name(row["id"], row["side"])] |= found


def _of_voltage(case: IidmConversion, regulator: Regulator, member: dict[str, str]) -> Attributes:
    bus = member.get(regulator.row["regulating_bus_id"])
    if not (regulator.voltage and bus and is_given(regulator.voltage.value)):
        return {}
    band = _band(regulator.row, regulator.voltage.value)
    return labels.regulator("vm", bus, *(kv / case.buses[bus]["base_kv"] for kv in band))


def _of_flow(row: Row, letter: str) -> Attributes:
    if "regulation_value" not in row or (flow := own_flow(row, letter)) is None:
        return labels.regulator_to_lock(_ELSEWHERE)
    return labels.regulator(flow[1], flow[0], *_band(row, row["regulation_value"]))


def _band(row: Row, target: float) -> tuple[float, float]:
    half = row["target_deadband"] / 2 if is_given(row["target_deadband"]) else 0.0
    return target - half, target + half
