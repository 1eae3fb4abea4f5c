"""What switches, lines, boundary lines and tie lines become."""

from pyomo_orpd.formats.egret.controls import ATTRIBUTE
from pyomo_orpd.formats.powsybl.conversion import BASE_MVA, Attributes, IidmConversion
from pyomo_orpd.formats.powsybl.frames import Row
from pyomo_orpd.formats.powsybl.ratings import ratings

# Per unit. It stands for no impedance where a ratio forbids merging the buses: small enough to
# move a voltage by about 1e-6, and large enough for the solvers.
SMALL_REACTANCE = 1e-6


def add_switches(case: IidmConversion) -> None:
    """Those that are not retained lie within a bus."""
    for row in case.rows("switches"):
        near, far = row["bus_breaker_bus1_id"], row["bus_breaker_bus2_id"]
        if near != far and near in case.buses and far in case.buses:
            switch: Attributes = {"from_bus": near, "to_bus": far, "in_service": not row["open"]}
            switch |= {"branch_type": "line", "resistance": 0.0, "reactance": 0.0}
            case.add("branch", row["id"], switch | {"is_switch": True})


def add_lines(case: IidmConversion) -> None:
    for row in case.rows("lines"):
        fed_from = case.feeding_bus((row, "1"), (row, "2"))
        ends = case.end(row, "1", fed_from), case.end(row, "2", fed_from)
        shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
        sides = ("ONE", case.nominal_kv(row, "1")), ("TWO", case.nominal_kv(row, "2"))
        _add_line(case, row, ends, shunts, fed_from, ratings(case, row["id"], *sides))


def add_boundary_lines(case: IidmConversion) -> None:
    """Two that are paired meet at a bus named after their tie line, which takes no power."""
    halves = {row["id"]: row for row in case.rows("boundary_lines")}
    for tie in case.rows("tie_lines"):
        pair = [halves.pop(tie[f"boundary_line{n}_id"]) for n in "12"]
        fed_from = case.feeding_bus(*((half, "") for half in pair))
        middle = case.add_inner_bus(tie["id"], case.nominal_kv(pair[0]), fed_from)
        for half in pair:
            _add_half(case, half, middle, fed_from)

    generation = {row["id"]: row for row in case.rows("boundary_lines_generation")}
    for name, row in halves.items():
        fed_from = case.feeding_bus((row, ""))
        boundary = case.add_inner_bus(f"{name} boundary", case.nominal_kv(row), fed_from)
        _add_half(case, row, boundary, fed_from)
        place = {"bus": boundary, "in_service": fed_from is not None}
        case.add("load", name, place | {"p_load": row["p0"], "q_load": row["q0"]})
        if name in generation:
            _add_generation(case, generation[name], place)


def series_impedance(case: IidmConversion, name: str, impedance: complex) -> Attributes:
    """Of a branch with a ratio, in per unit."""
    if not impedance:
        case.note(f"a ratio without impedance gets a reactance of {SMALL_REACTANCE} p.u.", name)
    return {
        "resistance": impedance.real,
        "reactance": impedance.imag if impedance else SMALL_REACTANCE,
    }


def end_shunt(end: str, power: complex) -> Attributes:
    """`power` is the admittance in MW and MVAr at a voltage of 1."""
    parts = {f"{end}_gs": power.real, f"{end}_bs": power.imag}
    return {key: value for key, value in parts.items() if value}


def _add_half(case: IidmConversion, row: Row, boundary: str, fed_from: str | None) -> None:
    """All its admittance to earth is at the network's end."""
    ends, shunts = (case.end(row, "", fed_from), boundary), (complex(row["g"], row["b"]), 0j)
    limits = ratings(case, row["id"], ("NONE", case.nominal_kv(row)))
    _add_line(case, row, ends, shunts, fed_from, limits)


def _add_generation(case: IidmConversion, row: Row, place: Attributes) -> None:
    """It stands for the neighbour's grid, so it is not ours to dispatch."""
    name, power, bus = row["id"], row["target_p"], case.buses[place["bus"]]
    if not row["voltage_regulator_on"]:
        load = {"p_load": -power, "q_load": -row["target_q"]}
        case.add("load", f"{name} generation", place | load)
        return
    voltage = row["target_v"] / bus["base_kv"]
    bus |= dict.fromkeys(["vm", "v_min", "v_max"], voltage)
    unit = dict.fromkeys(["pg", "p_min", "p_max"], power) | {"vg": voltage, "holds_voltage": True}
    case.add("generator", name, place | unit | {"qg": 0.0, "is_load": False})
    case.note("a boundary that holds its voltage does so without reactive limits", name)


def _add_line(
    case: IidmConversion,
    row: Row,
    ends: tuple[str, str],
    shunts: tuple[complex, complex],
    fed_from: str | None,
    limits: Attributes,
) -> None:
    """Between two nominal voltages it needs a ratio in per unit, which is no tap changer."""
    name, (near_kv, far_kv) = row["id"], (case.buses[bus]["base_kv"] for bus in ends)
    impedance = complex(row["r"], row["x"]) * BASE_MVA / far_kv**2
    near, far = shunts[0] * near_kv**2, shunts[1] * far_kv**2
    line: Attributes = {"from_bus": ends[0], "to_bus": ends[1], "in_service": fed_from is not None}
    if ends[0] == ends[1]:
        line["in_service"] = False
        case.note("branches from a bus to itself are left out", name)
    if near_kv == far_kv:
        charging = min(near.imag, far.imag, key=abs)
        near, far = near - 1j * charging, far - 1j * charging
        line |= {"branch_type": "line", "resistance": impedance.real, "reactance": impedance.imag}
        line["charging_susceptance"] = 2 * charging / BASE_MVA
    else:
        line |= {"branch_type": "transformer", "transformer_tap_ratio": far_kv / near_kv}
        line |= {"transformer_phase_shift": 0.0, "charging_susceptance": 0.0}
        line |= series_impedance(case, name, impedance) | {ATTRIBUTE: {"locked": True}}
    case.add("branch", name, line | end_shunt("from", near) | end_shunt("to", far) | limits)
