"""What the records of buses, loads, generators, shunts and lines mean."""

import math

from pyomo_orpd.formats.egret import labels
from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.psse.conversion import Attributes, Conversion, Origin, is_on
from pyomo_orpd.formats.psse.layout import BLOCKS
from pyomo_orpd.formats.psse.names import element_name
from pyomo_orpd.formats.psse.records import Record

BUS_TYPES = {1: "PQ", 2: "PV", 3: "ref", 4: "isolated"}
_LIMITS = {"nvhi": "v_max", "nvlo": "v_min", "evhi": "v_max_emergency", "evlo": "v_min_emergency"}
_LOCKED, _DISCRETE, _CONTINUOUS = 0, 1, 2  # modes of a switched shunt. Others follow equipment
_SYMMETRIC, _FIXED_FACTOR, _INFEED = 2, 3, 4  # modes of a wind machine
_TRACE = 1e-9  # MW or MVAr: stands for a load whose parts cancel, so that they can be shares of it


def add_bus(case: Conversion, record: Record) -> None:
    name, kind = record.bus("ibus"), BUS_TYPES[record.code("ide", range(1, 5))]
    if name in case.elements["bus"]:
        raise record.error("ibus", f"repeats bus {name}")
    bus: Attributes = {"name": record.text("name"), "base_kv": record.number("baskv")}
    bus |= {"matpower_bustype": kind, "in_service": kind != "isolated"}
    bus |= {key: record.text(key) for key in ("area", "zone")}
    bus |= {key: record.number(key) for key in ("vm", "va")}
    bus |= {key: record.number(field) for field, key in _LIMITS.items() if record.text(field)}
    case.add("bus", name, record, bus, vm=Origin(record, "vm"), va=Origin(record, "va"))
    if record.number("gl", 0) or record.number("bl", 0):  # version 30 has no fixed shunt data
        add_fixed_shunt(case, record)


def add_places(case: Conversion) -> None:
    """Give the buses their owners, and the file's names for their substations, areas and zones."""
    document = case.document
    areas = {each.text("iarea"): each.text("arname") for each in document["area"]}
    zones = {each.text("izone"): each.text("zoname") for each in document["zone"]}
    names = {each.text("isub"): each.text("name") for each in document["sub"]}
    stations = {each.text("ibus"): names.get(each.text("isub")) for each in document["subnode"]}
    owners = {each.bus("ibus"): each.text("owner") for each in document["bus"]}
    for name, bus in case.elements["bus"].items():
        area, zone = areas.get(bus.get("area", "")), zones.get(bus.get("zone", ""))
        station, owner = (each.get(name.partition(".")[0]) for each in (stations, owners))
        bus |= labels.placed(station=station, area=area, zone=zone, owner=owner)


def add_load(case: Conversion, record: Record) -> None:
    """YQ is a susceptance, so its sign is the opposite of the others'."""
    load: Attributes = {"bus": case.bus(record, "ibus"), "in_service": is_on(record)}
    has_generation = record.number("dgenm", 0) or record.number("dgenf", 0)
    for part, sign in ("p", 1), ("q", -1):
        power = record.number(f"{part}l") - (record.number(f"dgen{part}") if has_generation else 0)
        parts = {
            "current": record.number(f"i{part}"),
            "impedance": sign * record.number(f"y{part}"),
        }
        total = power + sum(parts.values())
        load[f"{part}_load"] = total = total or _TRACE * any(parts.values())
        load |= {f"{part}_{kind}_share": value / total for kind, value in parts.items() if value}
    case.add("load", element_name([record.bus("ibus")], record.text("loadid")), record, load)


def add_fixed_shunt(case: Conversion, record: Record) -> None:
    shunt: Attributes = {"bus": case.bus(record, "ibus"), "in_service": is_on(record)}
    shunt |= {"shunt_type": "fixed", "gs": record.number("gl"), "bs": record.number("bl")}
    shunt[ATTRIBUTE] = {"locked": True}
    name = element_name([record.bus("ibus")], record.text("shntid") or "1") + " fixed"
    case.add("shunt", name, record, shunt, gs=Origin(record, "gl"), bs=Origin(record, "bl"))


def add_switched_shunt(case: Conversion, record: Record) -> None:
    blocks = []
    for n in BLOCKS:
        count, size = record.code(f"n{n}", range(100)), record.number(f"b{n}")
        if not (count and size):
            break
        blocks += [[count, size]] * bool(record.whole(f"s{n}", 1))
    mode = record.whole("modsw")
    controls: Attributes = {"blocks": blocks} if blocks else {}
    flags = {
        "locked": mode == _LOCKED or not blocks,
        "continuous": mode == _CONTINUOUS,
        "any_order": record.whole("adjm", 0) == 1,
    }
    shunt: Attributes = {"bus": case.bus(record, "ibus"), "in_service": is_on(record)}
    shunt |= {"shunt_type": "variable", "gs": 0.0, "bs": record.number("binit")}
    shunt[ATTRIBUTE] = controls | {key: True for key, is_set in flags.items() if is_set}
    name = element_name([record.bus("ibus")], record.text("shntid") or "1")
    name = case.add("shunt", name, record, shunt, bs=Origin(record, "binit"))
    if blocks and mode in (_DISCRETE, _CONTINUOUS):
        held = record.bus("swreg") if record.bus("swreg") in case.elements["bus"] else shunt["bus"]
        case.add_regulator(("shunt", name), record, ("vm", held), ("vswlo", "vswhi"))
    elif blocks and mode != _LOCKED:
        why = f"it follows the reactive power of other equipment (MODSW {mode})"
        case.elements["shunt"][name] |= labels.regulator_to_lock(why)


def add_generator(case: Conversion, record: Record) -> None:
    fields = {"pg": "pg", "qg": "qg", "vg": "vs"}
    limits = {"p_min": "pb", "p_max": "pt", "q_min": "qb", "q_max": "qt"}
    unit: Attributes = {"bus": case.bus(record, "ibus"), "in_service": is_on(record)}
    unit |= {key: record.number(field) for key, field in (fields | limits).items()}
    unit |= {"generator_type": "thermal", "is_load": False, **_wind_limits(record)}
    name = element_name([record.bus("ibus")], record.text("machid"))
    origins = {key: Origin(record, field) for key, field in fields.items()}
    add_regulating(case, name, record, unit, origins, ("ireg", "rmpct"))


def add_source(case: Conversion, bus: Record) -> None:
    """For the swing bus of a case without machines, such as a feeder."""
    name = bus.bus("ibus")
    source = {"bus": name, "in_service": True, "vg": bus.number("vm")}
    case.add("generator", f"{name} source", bus, source)
    case.note("no machine is in service, so there is a source without limits at swing buses", name)


def add_regulating(
    case: Conversion,
    name: str,
    record: Record,
    unit: Attributes,
    origins: dict[str, Origin],
    fields: tuple[str, str],
) -> None:
    """Add a generator. `fields` give the bus that it holds, and its percentage of the effort."""
    held, percent = record.bus(fields[0]), record.number(fields[1])
    if held in case.elements["bus"] and held != unit["bus"].partition(".")[0]:
        unit["regulated_bus"] = held
    elif held not in case.elements["bus"] and held != "0":
        case.note("the regulated bus is not in the file, so these hold their own", name)
    unit["regulation_share"] = percent / 100 if percent > 0 else 1.0
    origins["regulated_bus"] = Origin(record, fields[0])
    origins["regulation_share"] = Origin(record, fields[1], 100)
    case.add("generator", name, record, unit, **origins)


def reactive_at(power: float, factor: float) -> float:
    """At a power factor, whose sign is that of the reactive power against the active."""
    return (
        power * math.copysign(math.tan(math.acos(min(abs(factor), 1))), factor) if factor else 0.0
    )


def _wind_limits(record: Record) -> Attributes:
    mode = record.whole("wmod")
    if mode not in (_SYMMETRIC, _FIXED_FACTOR, _INFEED):
        return {}
    if mode == _INFEED:
        return dict.fromkeys(["q_min", "q_max"], record.number("qg"))
    q = reactive_at(record.number("pg"), record.number("wpf"))
    ratio = reactive_at(1, record.number("wpf"))
    if mode == _SYMMETRIC:
        return {"q_min": -abs(q), "q_max": abs(q), labels.MOST_Q_PER_P: abs(ratio)}
    return {"q_min": q, "q_max": q, labels.Q_PER_P: ratio}


def add_line(case: Conversion, record: Record) -> None:
    """Or a switching device, which is a line with a reactance alone."""
    line = line_between(case, record, complex(record.number("rpu", 0), record.number("xpu")))
    line |= {"charging_susceptance": record.number("bpu", 0), "in_service": is_on(record)}
    shunts = {"from_gs": "gi", "from_bs": "bi", "to_gs": "gj", "to_bs": "bj"}
    line |= {k: case.base_mva * y for k, field in shunts.items() if (y := record.number(field, 0))}
    name = element_name(map(record.bus, ("ibus", "jbus")), record.text("ckt"))
    if line["from_bus"] == line["to_bus"] and line["in_service"]:
        line["in_service"] = False
        case.note("branches from a bus to itself are left out", name)
    case.add("branch", name, record, line | case.ratings(record, "", "nxfrat"))


def line_between(case: Conversion, record: Record, impedance: complex) -> Attributes:
    line: Attributes = {"from_bus": case.bus(record, "ibus"), "to_bus": case.bus(record, "jbus")}
    line |= {"branch_type": "line", "resistance": impedance.real, "reactance": impedance.imag}
    is_switch = not impedance.real and abs(impedance.imag) <= case.document.zero_impedance
    return line | ({"is_switch": True} if is_switch else {})
